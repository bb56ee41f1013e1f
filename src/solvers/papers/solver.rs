//! Makes a solver of a method's update rule: it takes the snapshots, runs the workers and certifies.

use rand::Rng;

use super::setup::Setup;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot};
use crate::runtime::{ensure_memory, zeros};
use crate::solvers::method::{Knob, LoopLength, Method, Tuning};
use crate::solvers::papers::inner::{PROBE_STREAM, SnapshotView, Split, Worker, Workers};
use crate::solvers::solver::{Advance, Description, Solver};

/// About how many numbers a method keeps for each weight.
const VECTORS: usize = 10;
/// The most epochs for which a method that takes no snapshots goes without a certificate, which costs it a pass.
/// More would save passes on the way, and overshoot the tolerance by more at the end.
const MOST_UNASSESSED: f64 = 7.0;
/// How far a probe goes, as a share of the point's size: above rounding, and too near to move a margin by much.
const PROBE_DISTANCE: f64 = 1e-3;

/// What a method needs before its next epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wants {
    /// The snapshot is then out of date.
    Nothing,
    Snapshot,
    /// A snapshot, and a call of `probed`.
    Probe,
}

/// A method, on one worker. Its vectors are the worker's portion, and its other state is the same on all.
pub(super) trait Rule: Send {
    /// Runs one epoch from the last point written, which is the snapshot, and writes the next.
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]);

    fn wants(&self) -> Wants {
        Wants::Snapshot
    }

    /// Writes the last iterate. It is called only if the recipe says that this is the answer.
    fn write_iterate(&mut self, _out: &mut [f64]) {}

    /// Is told ‖∇f(w) − ∇f(v)‖/‖w − v‖ for a random point v near the snapshot w.
    fn probed(&mut self, _smoothness: f64) {}
}

pub(crate) struct PaperSolver<'a> {
    setup: Setup,
    workers: Workers<'a, Option<Box<dyn Rule>>>,
    passes: Passes,
    /// Its point is always the current one, and the rest is if `is_evaluated`.
    snapshot: Snapshot,
    is_evaluated: bool,
    next: Vec<f64>,
    /// The paper's output where that is not the snapshot, and whether it is the point last assessed.
    answer: Option<Snapshot>,
    shows_answer: bool,
    epoch: usize,
    /// The epoch and the error of the last assessment, and the epoch of the next that is worth a pass.
    assessed: Option<(usize, f64)>,
    due: usize,
}

impl<'a> PaperSolver<'a> {
    pub fn new(method: Method, tuning: &Tuning, cx: &Context<'a>, start: Vec<f64>) -> Result<Self> {
        let passes = Passes::new(cx);
        let (setup, distribution) = Setup::new(method, tuning, cx, &passes)?;
        let copies = if setup.layout.split == Split::Rows { setup.layout.workers } else { 1 };
        let slots = cx.problem.x.rows() * cx.problem.outputs;
        let numbers =
            (VECTORS * copies) as u128 * start.len() as u128 + (4 + setup.layout.workers) as u128 * slots as u128;
        ensure_memory(8 * numbers, &format!("a fit by {method}"))?;
        let (mut workers, mut next) = (Workers::new(cx, distribution, setup.layout), zeros(start.len()));
        workers.run(cx, &mut next, &|worker, rule, _| {
            *rule =
                Some((super::recipe(method).build)(&setup, worker.portion(), &start[worker.portion().span.clone()]));
        });
        let snapshot = Snapshot::new(cx, start);
        let has_answer = setup.tuning.average || super::recipe(method).returns_iterate;
        Ok(Self {
            answer: has_answer.then(|| Snapshot::new(cx, zeros(next.len()))),
            shows_answer: false,
            setup,
            workers,
            passes,
            snapshot,
            is_evaluated: false,
            next,
            epoch: 0,
            assessed: None,
            due: 0,
        })
    }

    fn wants(&self) -> Wants {
        self.workers.first().as_ref().map_or(Wants::Nothing, |rule| rule.wants())
    }

    fn evaluate(&mut self, cx: &Context<'a>) {
        if !std::mem::replace(&mut self.is_evaluated, true) {
            self.snapshot.evaluate(cx, &mut self.passes);
        }
    }

    fn assess_answer(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        let answer = self.answer.as_mut()?;
        if !self.setup.tuning.average {
            self.workers
                .run(cx, &mut answer.point, &|_, rule, out| rule.iter_mut().for_each(|rule| rule.write_iterate(out)));
        }
        answer.evaluate(cx, &mut self.passes);
        let found = answer.assess(cx, &mut self.passes, need);
        self.schedule(cx, found);
        Some(found)
    }

    /// What can be said without a pass: the objective at zero weights, or that the point is no longer finite.
    fn assess_without_pass(&mut self, cx: &Context) -> Option<Assessment> {
        let Snapshot { point, margins, .. } = &mut self.snapshot;
        let (weights, intercepts) = point.split_at(cx.problem.weight_count());
        let objective = if self.epoch == 0 && weights.iter().all(|&weight| weight == 0.0) {
            margins.iter_mut().zip(intercepts.iter().cycle()).for_each(|(margin, intercept)| *margin = *intercept);
            cx.problem.offsets.into_iter().for_each(|offsets| cx.add_scaled(1.0, offsets, margins));
            self.passes.objective(cx, point, margins)
        } else {
            (!cx.isa.sum(point).is_finite()).then_some(f64::NAN)?
        };
        Some(Assessment::of(objective))
    }

    /// Puts the next assessment halfway to the epoch at which the last two say the target is met.
    fn schedule(&mut self, cx: &Context, found: Assessment) {
        let error = found.gap.or(found.estimate).unwrap_or(f64::INFINITY);
        let to_go = self.assessed.map_or(0.0, |(epoch, earlier)| {
            let gain = (earlier / error).ln().max(0.0) / (self.epoch - epoch) as f64;
            (error / (cx.target * found.objective)).ln() / gain
        });
        self.due = self.epoch + 1 + (to_go / 2.0).min(MOST_UNASSESSED).min(self.epoch as f64 / 2.0) as usize;
        self.assessed = Some((self.epoch, error));
    }

    fn probe(&mut self, cx: &Context<'a>) -> f64 {
        let (problem, here, mut random) = (&cx.problem, &self.snapshot, cx.random(PROBE_STREAM));
        let free = self.setup.dimension;
        let mut offset: Vec<f64> = (0..free).map(|_| random.random::<f64>() - 0.5).collect();
        let distance =
            PROBE_DISTANCE * (cx.inner(&here.point, &here.point).sqrt() + self.setup.constants.l_max.sqrt().recip());
        let scale = distance / cx.inner(&offset, &offset).sqrt();
        offset.iter_mut().for_each(|offset| *offset *= scale);
        let mut near = Snapshot::new(cx, here.point.clone());
        cx.add_scaled(1.0, &offset, &mut near.point[..free]);
        near.evaluate(cx, &mut self.passes);
        let (change, weights) = (&mut near.loss_gradient, problem.weight_count());
        cx.add_scaled(-1.0, &here.loss_gradient, change);
        cx.add_scaled(problem.penalty.usual_ridge(), &offset[..weights], &mut change[..weights]);
        cx.inner(change, change).sqrt() / distance
    }
}

fn meets_target(cx: &Context, found: Assessment) -> bool {
    found.gap.or(found.estimate).is_some_and(|error| cx.target > 0.0 && error <= cx.target * found.objective)
}

impl<'a> Solver<'a> for PaperSolver<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        let is_wanted = need == Need::Certain || (cx.target > 0.0 && self.epoch >= self.due);
        let has_answer = self.answer.is_some() && self.epoch > 0;
        self.shows_answer = has_answer && (self.setup.tuning.average || need == Need::Certain);
        if self.shows_answer {
            return if is_wanted { self.assess_answer(cx, need) } else { None };
        }
        if self.wants() == Wants::Nothing && !is_wanted {
            // The driver must see one finite objective, to have a point to fall back on.
            let found = self.assess_without_pass(cx);
            if found.is_some() || self.epoch > 0 {
                return found;
            }
        }
        self.evaluate(cx);
        let found = self.snapshot.assess(cx, &mut self.passes, need);
        self.schedule(cx, found);
        // The snapshot's certificate is free, so the iterate gets a pass of its own only when the fit is about to end.
        let last = if has_answer && meets_target(cx, found) { self.assess_answer(cx, need) } else { None };
        let last = last.filter(|&last| meets_target(cx, last));
        self.shows_answer = last.is_some();
        last.or(Some(found))
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        let wants = self.wants();
        if wants != Wants::Nothing {
            self.evaluate(cx);
        }
        let smoothness = (wants == Wants::Probe).then(|| self.probe(cx));
        let Snapshot { point, loss_gradient, margins, derivatives, .. } = &self.snapshot;
        self.workers.run(cx, &mut self.next, &|worker, rule, next| {
            let (Some(rule), span) = (rule, worker.portion().span.clone()) else { return };
            smoothness.into_iter().for_each(|smoothness| rule.probed(smoothness));
            rule.epoch(
                worker,
                &SnapshotView { point: &point[span.clone()], gradient: &loss_gradient[span], margins, derivatives },
                next,
            );
        });
        std::mem::swap(&mut self.snapshot.point, &mut self.next);
        (self.epoch, self.is_evaluated, self.shows_answer) = (self.epoch + 1, false, false);
        if let Some(mean) = self.answer.as_mut().filter(|_| self.setup.tuning.average) {
            let (newest, share) = (&self.snapshot.point, (self.epoch as f64).recip());
            cx.team.update(&mut mean.point, &|range, mean| {
                mean.iter_mut().zip(&newest[range]).for_each(|(mean, w)| *mean += share * (w - *mean));
            });
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.answer.as_ref().filter(|_| self.shows_answer).unwrap_or(&self.snapshot).point
    }

    fn describe(&self) -> Description {
        let Setup { method, batch, steps, step, ref tuning, .. } = self.setup;
        let recipe = super::recipe(method);
        let is_loop_fixed =
            recipe.is_loop_fixed && !matches!(tuning.loop_length, Some(LoopLength::Adaptive | LoopLength::Growing));
        Description {
            method: method.name(),
            batch,
            loop_length: (is_loop_fixed && method.takes(Knob::Loop)).then_some(steps),
            step: if recipe.is_step_fixed { Some(step) } else { tuning.step },
            can_diverge: true,
            sizing: None,
            step_threads: Some(self.setup.layout.workers),
        }
    }
}
