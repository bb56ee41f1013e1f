//! Runs a solver on one problem, and decides when to stop.

use svrg_kernels::zeros;

use super::Settings;
use super::outcome::{Epoch, Status};
use super::standing::Standing;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot};
use crate::solvers::{Advance, Solver};

/// Shown each entry of the trace, with the best point so far or, where that is out of date, the
/// current one.
pub(super) type Watcher<'w> = &'w mut dyn FnMut(&Epoch, &[f64]);

pub(super) struct Ending {
    pub status: Status,
    pub standing: Standing,
    pub epochs: usize,
    pub note: Option<String>,
}

pub(super) fn drive<'a>(
    cx: &Context<'a>,
    solver: &mut dyn Solver<'a>,
    settings: &Settings,
    (index, goal): (usize, Option<f64>),
    watcher: Watcher,
) -> Result<Ending> {
    let mut standing = Standing::new(cx, settings.tol, solver.describe().can_diverge);
    let mut onlooker = None;
    let (mut epoch, mut advance) = (0, Advance::Moved);
    loop {
        let (forced, mut assessment) = (limit_reached(cx, settings, epoch, advance), None);
        let mut assess = |need: Need, standing: &mut Standing| {
            let Some(found) = solver.assess(cx, need) else { return standing.verdict(cx, epoch) };
            standing.record(cx, epoch, found, solver.point());
            assessment = Some(found);
            standing.verdict(cx, epoch)
        };
        let is_polishing = cx.target < settings.tol && standing.is_near();
        let need = if forced.is_some() || is_polishing { Need::Certain } else { Need::Worthwhile };
        let mut verdict = assess(need, &mut standing);
        if need == Need::Worthwhile && verdict == Some(Status::Stalled) {
            verdict = assess(Need::Certain, &mut standing);
        }
        let mut entry = trace_entry(cx, index, epoch, assessment);
        if settings.full_trace {
            cx.meter.unmetered(|| complete(cx, &mut onlooker, solver.point(), goal.is_none(), &mut entry));
        }
        let is_known = assessment.is_some() && !standing.point().is_empty();
        watcher(&entry, if is_known { standing.point() } else { solver.point() });
        let reached = entry.objective.filter(|&objective| goal.is_some_and(|goal| objective <= goal));
        if let Some(objective) = reached.filter(|_| assessment.is_none()) {
            standing.record(cx, epoch, Assessment { objective, gap: None, estimate: None }, solver.point());
        }
        if let Some(status) = verdict.or(forced).or(reached.map(|_| Status::Converged)) {
            let status =
                if standing.meets_tolerance() && status != Status::Diverged { Status::Converged } else { status };
            let note = standing.explain(status, settings);
            return Ok(Ending { status, standing, epochs: epoch, note });
        }
        advance = solver.advance(cx)?;
        epoch += 1;
    }
}

fn limit_reached(cx: &Context, settings: &Settings, epoch: usize, advance: Advance) -> Option<Status> {
    let [interrupted, late] = [cx.meter.is_interrupted(), cx.meter.is_late()].map(|flag| f64::from(u8::from(flag)));
    // Processes pool their budgets of passes, or the one with the fewest rows would end the fit.
    let [interrupted, late, balance] = cx.summed([interrupted, late, cx.meter.balance()]);
    if interrupted > 0.0 {
        Some(Status::Interrupted)
    } else if late > 0.0 || balance <= 0.0 || settings.max_epochs.is_some_and(|most| epoch >= most) {
        Some(Status::Budget)
    } else {
        (advance == Advance::Stalled).then_some(Status::Stalled)
    }
}

fn trace_entry(cx: &Context, problem: usize, epoch: usize, assessment: Option<Assessment>) -> Epoch {
    let counts = cx.meter.counts();
    let [gradients, paper_gradients] = cx.summed([counts.gradients as f64, counts.paper_gradients as f64]);
    let relative = |error: fn(Assessment) -> Option<f64>| {
        assessment.and_then(|found| Some(super::standing::relative(error(found)?, found.objective)))
    };
    Epoch {
        problem,
        epoch,
        seconds: cx.meter.seconds(),
        passes: gradients / cx.problem.totals.rows as f64,
        gradients: gradients as u64,
        paper_gradients: paper_gradients as u64,
        objective: assessment.map(|found| found.objective),
        gap: relative(|found| found.gap),
        estimated_error: relative(|found| found.estimate),
        gradient_norm: None,
    }
}

/// Fills in what the solver did not say, from a snapshot that the solver never sees.
fn complete<'a>(
    cx: &Context<'a>,
    onlooker: &mut Option<(Snapshot, Passes<'a>)>,
    point: &[f64],
    with_gap: bool,
    entry: &mut Epoch,
) {
    let (snapshot, passes) = onlooker.get_or_insert_with(|| (Snapshot::new(cx, zeros(point.len())), Passes::new(cx)));
    cx.team.copy(point, &mut snapshot.point);
    snapshot.evaluate(cx, passes);
    entry.objective = Some(snapshot.objective);
    entry.gradient_norm = Some(snapshot.gradient_norm(cx));
    if with_gap && entry.gap.is_none() {
        let gap = snapshot.assess(cx, passes, Need::Certain).gap;
        entry.gap = gap.map(|gap| super::standing::relative(gap, snapshot.objective));
    }
}
