//! An L2 penalty that pulls towards given weights w₀. In v = w − w₀ it is the usual one, and x·w₀ is an offset.

use std::ops::ControlFlow;

use super::{Bound, Coefficients, Control, Examples, Penalty, Progress, Settings, Solution, solve_along};
use crate::error::{Error, Result};
use crate::model::{Given, Weights, score_rows};

/// As [`solve_along`]. `anchor` takes the place of the control's start.
pub(super) fn solve_anchored(
    (examples, settings, penalties): (&Examples, &Settings, &[Penalty]),
    anchor: Option<&Coefficients<Weights>>,
    control: Control,
    each: &mut dyn FnMut(Solution<Weights>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let refuse = |cause: &str| Err(Error::Setting(format!("--anchor {cause}")));
    let (weights, intercept) = match anchor {
        None => return refuse("needs a warm start, whose weights the penalty is to pull towards"),
        Some(_) if examples.targets.outputs() > 1 => {
            return refuse("needs a model of one output: a number, or two classes");
        }
        Some(_) if penalties.iter().any(|penalty| penalty.strengths(1.0).1 > 0.0) => {
            return refuse("takes no L1 penalty");
        }
        Some(anchor) if anchor.weights.len() != 1 || anchor.intercepts.len() != 1 => {
            return refuse("was given several outputs");
        }
        Some(anchor) => anchor.output(0),
    };
    let threads = settings.thread_count();
    let mut offsets = Given::from(examples)
        .exact_scores(1, threads, &|x| score_rows(x, std::slice::from_ref(&weights), &[0.0], threads))?;
    offsets.iter_mut().zip(examples.offsets.unwrap_or_default()).for_each(|(offset, own)| *offset += own);
    let moved = |bound: &Bound| match bound {
        Bound::All(limit) => Bound::Each(weights.iter().map(|weight| limit - weight).collect()),
        Bound::Each(limits) if limits.len() != weights.len() => bound.clone(),
        Bound::Each(limits) => Bound::Each(limits.iter().zip(&weights).map(|(limit, weight)| limit - weight).collect()),
    };
    let [lower, upper] = [&settings.lower, &settings.upper].map(|bound| bound.as_ref().map(moved));
    let limit = |bound: &Option<Bound>, col: usize| match bound {
        Some(Bound::All(limit)) => *limit,
        Some(Bound::Each(limits)) => limits[col],
        None => f64::NAN,
    };
    let restored = |mut found: Coefficients<Weights>| {
        let sums = found.output(0).0.into_iter().zip(&weights).map(|(moved, weight)| moved + weight).enumerate();
        let within = sums.map(|(col, sum)| sum.max(limit(&settings.lower, col)).min(limit(&settings.upper, col)));
        found.weights[0] = Weights::Dense(within.collect()).pruned(settings.prune);
        found
    };
    let start = Coefficients { weights: vec![Weights::zeros(weights.len())], intercepts: vec![intercept] };
    let Control { observer, interrupt, goal, cluster, .. } = control;
    let mut observer = observer.map(|observer| {
        |progress: &Progress| observer(&Progress { current: &|| restored(progress.compact()), ..*progress })
    });
    let observer = observer.as_mut().map(|observer| observer as _);
    let control = Control { compact_start: Some(&start), observer, interrupt, goal, cluster, ..Control::default() };
    solve_along(
        &examples.with_offsets(&offsets),
        &Settings { lower, upper, prune: 0.0, ..settings.clone() },
        penalties,
        control,
        &mut |solution| each(Solution { coefficients: restored(solution.coefficients), ..solution }),
    )
}
