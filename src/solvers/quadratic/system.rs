//! The Newton system of one output, for row weights W > 0 and a diagonal D ≥ 0:
//!
//! X̃ᵀy + D·δ = pull, with the rows' responses y = W·(X̃δ + lead).
//!
//! Conjugate gradients run on whichever side has fewer unknowns that matter: on δ, or on y. Their
//! preconditioner starts cheap. Whenever the steps have cost as much as a better one would, that one
//! is built, up to an exact factor. So no conditioning costs more than a few times the best choice.

use super::preconditioner::{Plan, Preconditioner, Survey};
use crate::objective::{Context, ListedPass, Stop, conjugate_gradients};
use crate::runtime::zeros;
use crate::solvers::costs::Costs;

/// The work that the first preconditioner may take, in passes, and its growth from one to the next.
const FIRST_EFFORT: f64 = 8.0;
const GROWTH: f64 = 3.0;
/// Steps that any preconditioner is given, that an exact one needs against rounding, and that the last one gets.
const LEAST_STEPS: usize = 10;
const EXACT_STEPS: usize = 25;
const MOST_STEPS: usize = 1000;

/// The duality gap of the rows is about this many times what is really left to gain.
const LOOSENESS: f64 = 4.0;

/// A rough step is found sooner on the side of the columns, until that has proved to need this effort, in passes.
const ROUGH_EFFORT: f64 = 300.0;

/// What a system is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    /// A truncated Newton step, and perhaps a certificate: about two solves.
    Rough,
    /// About three solves, whose responses must be right.
    Tight,
}

/// How well to solve, in units of the objective.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// What is left to gain may be this share of what has been gained.
    pub share: f64,
    /// Or the duality gap of the quadratic model may be this.
    pub gap: f64,
}

pub(crate) struct Solution {
    pub step: Vec<f64>,
    /// y, for each of the rows.
    pub responses: Vec<f64>,
    /// Whether even an exact factor missed the goal, as it does where the system is singular to rounding.
    pub is_singular: bool,
}

pub(crate) struct System {
    survey: Survey,
    preconditioner: Preconditioner,
    /// The work that a preconditioner may take.
    pub effort: f64,
    /// How many solves are expected of it.
    uses: f64,
    pass: ListedPass,
}

impl System {
    /// An infinite entry of the `diagonal` holds its unknown at 0. `effort` is what an earlier system
    /// ended with. `None` if an entry is not finite.
    pub fn new(
        cx: &Context,
        costs: Costs,
        (rows, weights): (Vec<u32>, Vec<f64>),
        diagonal: Vec<f64>,
        (effort, usage): (f64, Usage),
    ) -> Option<Self> {
        let (mut survey, effort) =
            (Survey::new(cx, costs, rows, weights, diagonal)?, effort.max(FIRST_EFFORT * costs.pass()));
        let uses = if usage == Usage::Rough { 2.0 } else { 3.0 };
        survey.rows_from = if usage == Usage::Rough { ROUGH_EFFORT * costs.pass() } else { 0.0 };
        let preconditioner = Preconditioner::new(cx, &survey, survey.plan(effort * uses))?;
        Some(Self { survey, preconditioner, effort, uses, pass: ListedPass::default() })
    }

    /// `None` if a better preconditioner has an entry that is not finite.
    pub fn solve(&mut self, cx: &Context, pull: &[f64], lead: Option<&[f64]>, goal: Goal) -> Option<Solution> {
        loop {
            let (plan, better) = (self.preconditioner.plan, self.better_plan());
            let max_steps = match better {
                _ if plan.is_exact => EXACT_STEPS,
                Some((_, effort)) => LEAST_STEPS + (effort / GROWTH / self.survey.step_cost(plan)) as usize,
                None => MOST_STEPS,
            };
            let (solution, steps) = match plan.is_on_rows {
                true => self.solve_on_rows(cx, pull, lead, goal, max_steps),
                false => self.solve_on_columns(cx, pull, lead, goal, max_steps),
            };
            cx.meter.charge(steps.unwrap_or(max_steps) as f64 * self.survey.preconditioning_cost(plan));
            let Some((plan, effort)) = better.filter(|_| steps.is_none()) else { return Some(solution) };
            self.preconditioner = Preconditioner::default();
            (self.preconditioner, self.effort) = (Preconditioner::new(cx, &self.survey, plan)?, effort);
        }
    }

    /// The next plan that more effort would buy, and that effort.
    fn better_plan(&self) -> Option<(Plan, f64)> {
        const MAX_RISES: usize = 16;
        let efforts = std::iter::successors(Some(GROWTH * self.effort), |effort| Some(GROWTH * effort)).take(MAX_RISES);
        let mut plans = efforts.map(|effort| (self.survey.plan(effort * self.uses), effort));
        plans.find(|&(plan, _)| plan != self.preconditioner.plan).filter(|_| !self.preconditioner.plan.is_exact)
    }

    /// (X̃ᵀWX̃ + D)·δ = pull − X̃ᵀW·lead.
    fn solve_on_columns(
        &mut self,
        cx: &Context,
        pull: &[f64],
        lead: Option<&[f64]>,
        goal: Goal,
        max_steps: usize,
    ) -> (Solution, Option<usize>) {
        let Self { survey, preconditioner, pass, .. } = self;
        let respond = |lead: Option<&[f64]>, at: std::ops::Range<usize>, moves: &mut [f64]| {
            at.zip(moves)
                .for_each(|(at, moved)| *moved = survey.weights[at] * (*moved + lead.map_or(0.0, |lead| lead[at])));
        };
        let (mut step, mut residual) = (zeros(pull.len()), zeros(pull.len()));
        if let Some(lead) = lead {
            let responses: Vec<_> = lead.iter().zip(&survey.weights).map(|(lead, weight)| lead * weight).collect();
            pass.image(cx, &survey.rows, &responses, &mut residual);
        }
        let from_pull = |image: &mut [f64]| image.iter_mut().zip(pull).for_each(|(image, pull)| *image = pull - *image);
        from_pull(&mut residual);
        // An exact factor solves it at once, and the pass that gives the responses also checks them.
        let (is_exact, mut first_gain) = (preconditioner.plan.is_exact, 0.0);
        if is_exact {
            step.copy_from_slice(&residual);
            preconditioner.on_columns(cx, &mut step);
            first_gain = 0.5 * cx.inner(&step, &residual);
            pass.run(cx, &survey.rows, Some(&step), &|at, moves| respond(lead, at, moves), &mut residual);
            survey.add_diagonal(cx, &step, &mut residual);
            from_pull(&mut residual);
        }
        let is_met = |residual: &[f64], size: f64, gained: f64| {
            let is_spent = size <= (if is_exact { goal.share } else { 0.0 }).max(1e-26) * (first_gain + gained);
            is_spent || (size <= goal.gap && survey.gap_of_columns(cx, residual) <= goal.gap)
        };
        let mut responses = std::mem::take(&mut pass.responses);
        let times = |vector: &[f64], out: &mut [f64]| {
            pass.run(cx, &survey.rows, Some(vector), &|at, moves| respond(None, at, moves), out);
            survey.add_diagonal(cx, vector, out);
        };
        let stop = Stop { share: goal.share, is_met: &is_met, max_steps };
        let steps =
            conjugate_gradients(cx, times, |vector| preconditioner.on_columns(cx, vector), (&mut step, residual), stop);
        // Only a caller that sets a gap has a use for the responses.
        if goal.gap > 0.0 && (!is_exact || steps != Some(0)) {
            responses.resize(survey.rows.len(), 0.0);
            ListedPass::moves(cx, &survey.rows, &step, &mut responses);
            respond(lead, 0..responses.len(), &mut responses);
        }
        (Solution { step, responses, is_singular: is_exact && steps.is_none() }, steps)
    }

    /// (W⁻¹ + X·D⁻¹·Xᵀ)·y − X_hot·δ_hot = lead + X·D⁻¹·pull, over the cold columns X. The unknowns are y and
    /// then δ_hot, and the preconditioner keeps the hot columns' own equations true throughout.
    fn solve_on_rows(
        &mut self,
        cx: &Context,
        pull: &[f64],
        lead: Option<&[f64]>,
        goal: Goal,
        max_steps: usize,
    ) -> (Solution, Option<usize>) {
        let Self { survey, preconditioner, pass, .. } = self;
        let (count, hot) = (survey.rows.len(), &preconditioner.hot);
        // Turns X̃ᵀy into the step that the unknowns imply under `scale` times the pull.
        let to_step = |unknowns: &[f64], scale: f64, image: &mut [f64]| {
            cx.team.update(image, &|range, image| {
                let terms = image.iter_mut().zip(pull[range.clone()].iter().zip(&preconditioner.inverses[range]));
                terms.for_each(|(image, (pull, inverse))| *image = (scale * pull - *image) * inverse);
            });
            hot.iter().zip(&unknowns[count..]).for_each(|(&col, step)| image[col as usize] = *step);
        };
        // Writes scale·lead + X̃δ − W⁻¹y, and zeros.
        let unmet = |unknowns: &[f64], scale: f64, step: &[f64], out: &mut [f64]| {
            ListedPass::moves(cx, &survey.rows, step, &mut out[..count]);
            out[..count]
                .iter_mut()
                .zip(unknowns.iter().zip(&survey.weights))
                .for_each(|(out, (y, weight))| *out -= y / weight);
            lead.into_iter().for_each(|lead| cx.add_scaled(scale, lead, &mut out[..count]));
            out[count..].fill(0.0);
        };
        let (zero, mut step) = (zeros(count + hot.len()), zeros(pull.len()));
        let [mut unknowns, mut residual] = [zero.clone(), zero.clone()];
        to_step(&zero, 1.0, &mut step);
        unmet(&zero, 1.0, &step, &mut unknowns);
        unknowns[count..].iter_mut().zip(hot).for_each(|(out, &col)| *out = pull[col as usize]);
        preconditioner.on_rows(cx, &mut unknowns);
        pass.image(cx, &survey.rows, &unknowns[..count], &mut step);
        to_step(&unknowns, 1.0, &mut step);
        unmet(&unknowns, 1.0, &step, &mut residual);

        // By duality no step gains more than this, less what conjugate gradients gain.
        let most = survey.energy(cx, &step, &unknowns[..count]);
        let is_met = |residual: &[f64], _: f64, gained: f64| {
            let gap: f64 =
                residual.iter().zip(&survey.weights).map(|(residual, weight)| 0.5 * weight * residual * residual).sum();
            gap <= goal.gap.max(LOOSENESS * goal.share * (most - gained))
        };
        let mut scratch = zeros(pull.len());
        let times = |vector: &[f64], out: &mut [f64]| {
            pass.image(cx, &survey.rows, &vector[..count], &mut scratch);
            to_step(vector, 0.0, &mut scratch);
            unmet(vector, 0.0, &scratch, out);
            out.iter_mut().for_each(|out| *out = -*out);
        };
        let (stop, mut further) = (Stop { share: 0.0, is_met: &is_met, max_steps }, zero);
        let steps =
            conjugate_gradients(cx, times, |vector| preconditioner.on_rows(cx, vector), (&mut further, residual), stop);
        // They have also made up for the rounding of the first step, which a step worked out afresh would have again.
        if steps != Some(0) {
            pass.image(cx, &survey.rows, &further[..count], &mut scratch);
            to_step(&further, 0.0, &mut scratch);
            cx.add_scaled(1.0, &scratch, &mut step);
            cx.add_scaled(1.0, &further, &mut unknowns);
        }
        unknowns.truncate(count);
        (Solution { step, responses: unknowns, is_singular: preconditioner.plan.is_exact && steps.is_none() }, steps)
    }
}
