//! A starting point from a fit of a few of the rows.
//!
//! Where rows far outnumber the unknowns, a small sample already shows roughly where the optimum
//! lies, and spares the Newton steps that would be spent on the way there.

use crate::design::{Design, select, spread};
use crate::objective::{Context, Problem, Totals};
use crate::solvers::offer::Start;
use crate::solvers::solver::Advance;

/// The sample has at most one row in this many, and this many for each unknown at least and at most.
const THINNING: usize = 16;
const LEAST_ROWS_PER_UNKNOWN: usize = 10;
const MOST_ROWS_PER_UNKNOWN: usize = 250;
const LEAST_ROWS: usize = 1024;
/// It is tried only if the sample's Hessian costs less than this many passes over all the rows.
const MOST_PASSES: f64 = 1.5;
/// The sample's optimum is off by about this many times the unknowns over its rows, so it is solved no better.
const SAMPLING_ERROR: f64 = 4.0;
const MAX_STEPS: usize = 12;

/// A point to try in place of `start`, if there are rows enough.
pub(super) fn head_start(cx: &Context, Start { point: start, costs, nested, .. }: &Start) -> Option<Vec<f64>> {
    let (problem, x) = (&cx.problem, &cx.problem.x);
    let count = (x.rows() / THINNING).min((MOST_ROWS_PER_UNKNOWN * start.len()).max(2 * LEAST_ROWS));
    let is_ample = count >= (LEAST_ROWS_PER_UNKNOWN * start.len()).max(LEAST_ROWS);
    let is_cheap = costs.hessian(problem.outputs, count as f64) < MOST_PASSES * costs.pass();
    if problem.loss.is_quadratic() || !is_ample || !is_cheap || cx.processes() > 1 || problem.penalty.is_none() {
        return None;
    }
    let rows: Vec<_> = spread(x.rows(), count, 6).map(|row| row as u32).collect();
    let pick = |all: &[f64]| cx.team.pick(all, &rows);
    let (sample, targets, weights, offsets) = (
        select(cx.workers(), x, Some(&rows), None),
        pick(problem.targets),
        problem.weights.map(pick),
        problem.offsets.map(pick),
    );
    let weight =
        Some(weights.as_ref().map_or(count as f64, |weights| cx.isa.sum(weights))).filter(|&weight| weight > 0.0)?;
    let design = Design::new(sample.view());
    let sampled = problem.on(&design, &targets, Totals { rows: count, nonzeros: sample.view().nonzeros(), weight });
    // Fewer rows overfit more, so the penalty is made stronger.
    let penalty = problem.penalty.times((x.rows() as f64 / count as f64).sqrt());
    let target = SAMPLING_ERROR * start.len() as f64 / count as f64;
    let smaller = Context {
        problem: Problem { weights: weights.as_deref(), offsets: offsets.as_deref(), penalty, ..sampled },
        target,
        ..*cx
    };

    // Nothing need be proven of it, so the steps alone say when to stop.
    let mut solver = nested(&smaller, start.to_vec()).ok()?;
    for _ in (0..MAX_STEPS).take_while(|_| !cx.should_stop()) {
        if !matches!(solver.advance(&smaller), Ok(Advance::Moved)) || solver.error_estimate() < target {
            break;
        }
    }
    solver.point().iter().all(|value| value.is_finite()).then(|| solver.point().to_vec())
}
