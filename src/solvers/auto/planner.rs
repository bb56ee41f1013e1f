//! Collects the engines' offers, and puts them in order.

use crate::error::{Error, Result};
use crate::objective::Context;
use crate::solvers::batches::offer as batches;
use crate::solvers::costs::Costs;
use crate::solvers::effects::offer as effects;
use crate::solvers::gram::offer as gram;
use crate::solvers::interior::offer as interior;
use crate::solvers::method::Method;
use crate::solvers::newton::offer as newton;
use crate::solvers::offer::{Bidder, Offer};
use crate::solvers::reduction::offer as reduction;
use crate::solvers::row_space::offer as row_space;
use crate::solvers::sdca::offer as sdca;
use crate::solvers::survey::{Scope, Survey};
use crate::solvers::working_set::offer as working_set;

/// The engines for one problem, and those that fit several separate outputs as one. Ties go to the earlier.
const ENGINES: &[Bidder] = &[
    newton::whole,
    gram::offer,
    newton::shared,
    newton::by_class,
    newton::iterative,
    effects::offer,
    working_set::offer,
    sdca::offer,
    batches::offer,
    row_space::offer,
    interior::offer,
    reduction::offer,
];
const FOR_SEPARATE_OUTPUTS: &[Bidder] = &[gram::offer, sdca::bundles];

/// An offer, with its engine's place in the list.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub engine: usize,
    pub offer: Offer,
}

pub(super) struct Plan {
    pub costs: Costs,
    pub first: Candidate,
    /// Cheapest first.
    pub others: Vec<Candidate>,
    /// For separate outputs, the work that one would take by itself.
    pub alone: f64,
}

impl Plan {
    /// `None` if separate outputs have been put together which no engine takes together.
    pub fn new(cx: &Context, scope: Scope) -> Result<Option<Self>> {
        let problem = &cx.problem;
        if problem.is_separable() {
            let targets: Vec<_> = problem.targets.iter().step_by(problem.outputs).copied().collect();
            let one = Context { problem: problem.alone(&targets), ..*cx };
            let plan = Self::together(&mut Survey::new(&one, scope), problem.outputs, 1)?;
            return Ok(plan.and_then(|Self { first, others, alone, .. }| {
                let first =
                    [first].into_iter().chain(others).find(|candidate| candidate.offer.outputs == problem.outputs)?;
                Some(Self { costs: Costs::new(cx), first, others: Vec::new(), alone })
            }));
        }
        let cause = "cannot put the outputs of a loss with a kink in one group for so many features: use a smooth loss";
        let refusal = || Error::Setting(format!("{} {cause}", scope.method));
        Self::of(&Survey::new(cx, scope), ENGINES)?.ok_or_else(refusal).map(Some)
    }

    /// For so many outputs like the survey's, in blocks that so many threads can take.
    pub fn together(survey: &mut Survey, outputs: usize, threads: usize) -> Result<Option<Self>> {
        let alone = Self::of(survey, ENGINES)?.map_or(f64::INFINITY, |plan| plan.first.offer.work);
        (survey.outputs, survey.block_threads) = (outputs, threads);
        Ok(Self::of(survey, FOR_SEPARATE_OUTPUTS)?.map(|plan| Self { alone, ..plan }))
    }

    fn of(survey: &Survey, engines: &[Bidder]) -> Result<Option<Self>> {
        let (asked, mut candidates) = (survey.scope.method, Vec::new());
        for (engine, bidder) in engines.iter().enumerate() {
            let offer = bidder(survey)?.filter(|offer| asked == Method::Auto || offer.serves.contains(&asked));
            let leads = |offer: &Offer| if asked == Method::Auto { offer.leads } else { offer.method == asked };
            candidates.extend(offer.map(|offer| Candidate { engine, offer: Offer { leads: leads(&offer), ..offer } }));
        }
        candidates.sort_by(|a, b| b.offer.leads.cmp(&a.offer.leads).then(a.offer.work.total_cmp(&b.offer.work)));
        let mut others = candidates.into_iter();
        let Some(first) = others.next() else { return Ok(None) };
        // Those that a leader has passed over are not believed to be cheaper than it.
        let mut others = Vec::from_iter(others);
        others.iter_mut().for_each(|other| other.offer.work = other.offer.work.max(first.offer.work));
        Ok(Some(Self { costs: survey.costs, first, others, alone: first.offer.work }))
    }
}
