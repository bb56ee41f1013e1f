//! The one loop that runs a solver, keeps its best point, and decides when to stop.

mod record;
mod status;

pub(crate) use self::record::Shortfall;
use self::record::{Record, relative};
pub use self::status::{Epoch, Status};
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot};
use crate::runtime::zeros;
use crate::solvers::solver::{Advance, Solver};

/// What ends a fit, beside the meter.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limits<'l> {
    /// The relative gap that counts as converged. The context's target may be tighter.
    pub tol: f64,
    pub max_epochs: Option<usize>,
    /// An objective that counts as converged.
    pub goal: Option<f64>,
    /// A further budget, for a fit within a fit.
    pub is_spent: Option<&'l dyn Fn() -> bool>,
    /// Whether each entry of the trace gets an objective, off the clock.
    pub full_trace: bool,
    /// Shown the solver between epochs.
    pub keeper: Option<Keeper<'l>>,
}

pub(crate) type Keeper<'k> = &'k dyn for<'a> Fn(&Context<'a>, &mut dyn Solver<'a>);

/// Shown each entry of the trace, with its output's best point so far or, where that is out of date,
/// the solver's current one. The entry's `problem` counts this problem's separate outputs.
pub(crate) type Watcher<'w> = &'w mut dyn FnMut(&Epoch, &dyn Fn() -> Vec<f64>);

/// How a problem, or one output of a separable problem, ended.
pub(crate) struct Ending {
    pub status: Status,
    /// The best point. It is empty if no objective was finite.
    pub point: Vec<f64>,
    pub objective: f64,
    /// A proven bound on (F − F*)/F.
    pub gap: f64,
    pub epochs: usize,
    pub shortfall: Option<Shortfall>,
}

/// Runs a fit within a fit, of which nobody wants a trace, to the context's target.
pub(crate) fn drive_quietly<'a>(cx: &Context<'a>, solver: &mut dyn Solver<'a>, limits: Limits) -> Result<Ending> {
    Ok(drive(cx, solver, Limits { tol: cx.target, ..limits }, &mut |_, _| {})?.swap_remove(0))
}

/// Returns one ending, or one for each output of a separable problem.
pub(crate) fn drive<'a>(
    cx: &Context<'a>,
    solver: &mut dyn Solver<'a>,
    limits: Limits,
    watcher: Watcher,
) -> Result<Vec<Ending>> {
    let count = if cx.problem.is_separable() { cx.problem.outputs } else { 1 };
    let record = |output| Record::new(cx, (output, count), limits.tol, solver.describe().can_diverge);
    let mut records: Vec<_> = (0..count).map(record).collect();
    let (mut statuses, mut onlooker) = (vec![None; count], None);
    let mut advance = Advance::Moved;
    for epoch in 0.. {
        let (forced, open) =
            (limit_reached(cx, limits, epoch, advance), Vec::from_iter(statuses.iter().map(Option::is_none)));
        let is_polishing = cx.target < limits.tol && records.iter().all(Record::is_near);
        let mut need = if forced.is_some() || is_polishing { Need::Certain } else { Need::Worthwhile };
        let mut latest = vec![None; count];
        let verdicts = loop {
            for (output, found) in
                solver.assess_each(cx, need, &open).into_iter().enumerate().filter(|&(output, _)| open[output])
            {
                found.into_iter().for_each(|found| records[output].note(cx, epoch, found, solver.point()));
                latest[output] = found.or(latest[output]);
            }
            let verdicts: Vec<_> =
                (0..count).map(|output| records[output].verdict(cx, epoch).filter(|_| open[output])).collect();
            // Nothing is given up before a whole certificate has been tried.
            if need == Need::Certain || !verdicts.contains(&Some(Status::Stalled)) {
                break verdicts;
            }
            need = Need::Certain;
        };
        for output in (0..count).filter(|&output| open[output]) {
            let (record, mut entry) = (&mut records[output], trace_entry(cx, output, epoch, latest[output]));
            if limits.full_trace && count == 1 {
                cx.meter.unmetered(|| complete(cx, &mut onlooker, solver.point(), limits.goal.is_none(), &mut entry));
            }
            let is_known = latest[output].is_some() && !record.point.is_empty();
            watcher(&entry, &|| {
                if is_known { record.point.clone() } else { record.own_part(solver.point()).collect() }
            });
            let reached = entry.objective.filter(|&objective| limits.goal.is_some_and(|goal| objective <= goal));
            if let Some(objective) = reached.filter(|_| latest[output].is_none()) {
                record.note(cx, epoch, Assessment::of(objective), solver.point());
            }
            statuses[output] =
                verdicts[output].or(forced).or(reached.map(|_| Status::Converged)).map(|status| (status, epoch));
        }
        if statuses.iter().all(Option::is_some) {
            break;
        }
        limits.keeper.filter(|_| epoch > 0).into_iter().for_each(|keep| keep(cx, solver));
        advance = solver.advance(cx)?;
    }
    Ok(records
        .into_iter()
        .zip(statuses.into_iter().flatten())
        .map(|(record, (status, epochs))| record.end(cx, status, epochs))
        .collect())
}

fn limit_reached(cx: &Context, limits: Limits, epoch: usize, advance: Advance) -> Option<Status> {
    let is_late = cx.meter.is_late() || limits.is_spent.is_some_and(|is_spent| is_spent());
    let [interrupted, late] = [crate::runtime::is_interrupted(), is_late].map(|flag| f64::from(u8::from(flag)));
    // Processes pool their budgets of passes, or the one with the fewest rows would end the fit.
    let [interrupted, late, balance] = cx.summed([interrupted, late, cx.meter.balance()]);
    if interrupted > 0.0 {
        Some(Status::Interrupted)
    } else if late > 0.0 || balance <= 0.0 || limits.max_epochs.is_some_and(|most| epoch >= most) {
        Some(Status::Budget)
    } else {
        (advance == Advance::Stalled).then_some(Status::Stalled)
    }
}

fn trace_entry(cx: &Context, problem: usize, epoch: usize, assessment: Option<Assessment>) -> Epoch {
    let counts = cx.meter.counts();
    let [gradients, paper_gradients] = cx.summed([counts.gradients as f64, counts.paper_gradients as f64]);
    let share = |error: fn(Assessment) -> Option<f64>| {
        assessment.and_then(|found| Some(relative(error(found)?, found.objective)))
    };
    Epoch {
        problem,
        epoch,
        seconds: cx.meter.seconds(),
        passes: gradients / cx.problem.totals.rows as f64,
        gradients: gradients as u64,
        paper_gradients: paper_gradients as u64,
        objective: assessment.map(|found| found.objective),
        gap: share(|found| found.gap),
        estimated_error: share(|found| found.estimate.filter(|_| found.gap.is_none())),
        gradient_norm: None,
    }
}

/// Fills in what the solver did not say, from a snapshot that the solver never sees.
fn complete<'a>(
    cx: &Context<'a>,
    onlooker: &mut Option<(Snapshot, Passes)>,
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
        entry.gap = snapshot.assess(cx, passes, Need::Certain).gap.map(|gap| relative(gap, snapshot.objective));
    }
}
