//! Outputs that are problems of their own: classes against the rest, labels and targets. They go side by side.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::gathering::{Finished, Gathering, Observer};
use super::walk::{Start, Walk, most_at_once};
use super::workspace::{Posed, Runner};
use super::{Timing, shortfall};
use crate::error::{Error, Result};
use crate::model::Weights;
use crate::objective::{ElasticNet, Passes};
use crate::runtime::{Job, blocks, free_memory, is_interrupted, side_by_side};
use crate::solvers::support::{Label, Outcome, Shared, Work};
use crate::solvers::{self, Description, Ending, Epoch, Method, Status};

/// So many entries are read in well under a second.
const QUICK_ENTRIES: usize = 1 << 26;

enum Message {
    Epoch(Epoch),
    Finished(Box<Finished>),
    Failed(Error),
}

type Receive<'r> = &'r mut dyn FnMut(Message) -> ControlFlow<()>;

/// One penalty of a walk, which is the first of so many fits.
#[derive(Clone, Copy)]
struct Step<'s> {
    walk: &'s Walk<'s>,
    strengths: ElasticNet,
    fits: usize,
    /// Each problem's output. The first so many have ended in an earlier run.
    outputs: &'s [usize],
    ended: usize,
    start: Start<'s>,
}

impl Walk<'_> {
    pub(super) fn fit_separately(
        &self,
        runner: Runner,
        (strengths, fits): (ElasticNet, usize),
        (outputs, ended, start): (&[usize], usize, Start),
        gathering: &mut Gathering,
        observer: Observer,
    ) -> Result<()> {
        let (step, mut failure) = (Step { walk: self, strengths, fits, outputs, ended, start }, None);
        let mut receive = |message: Message| {
            match message {
                Message::Epoch(entry) => gathering.add_epoch(entry, &Vec::new, observer),
                Message::Finished(finished) => gathering.add(*finished, observer),
                Message::Failed(error) => failure = failure.take().or(Some(error)),
            }
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        if !step.on_supports(runner, &mut receive)? {
            step.in_blocks(runner, &mut receive)?;
        }
        failure.map_or(Ok(()), Err)
    }
}

impl Step<'_> {
    /// Fits each output on its own few rows, and returns false if that does not suit.
    fn on_supports(&self, runner: Runner, receive: Receive) -> Result<bool> {
        let (Walk { workspace, task, goal, .. }, settings) = (*self.walk, self.walk.workspace.settings);
        let is_free = settings.method.given(&settings.tuning) == Method::Auto && goal.is_none();
        if !is_free || !Shared::LOSSES.contains(&task.loss) {
            return Ok(false);
        }
        let (posed, positives) = (Posed::new(task, runner, &self.outputs[..1]), task.positives());
        let cx = workspace.context(task, &posed, self.strengths, runner);
        if !Shared::suits(&cx, task.loss, &Vec::from_iter(self.outputs.iter().map(|&output| positives[output].len()))) {
            return Ok(false);
        } else if workspace.is_rounded {
            // Beside so many fits it costs nothing to have the decimals back, and no proof need allow for their rounding.
            return workspace.with_decimals(runner, &mut |workspace| {
                Step { walk: &Walk { workspace, ..*self.walk }, ..*self }.on_supports(runner, receive)
            });
        }
        let shift = (0..cx.problem.x.cols())
            .map(|col| workspace.units.shift(col).powi(2) / workspace.units.scale(col).powi(2))
            .sum::<f64>()
            .sqrt();
        let Some(shared) = Shared::new(&cx, task.loss, task.row_weights(), shift) else {
            return Ok(false);
        };
        let (count, threads, each) = (self.outputs.len(), runner.team.threads(), shared.bytes_a_thread());
        let threads = threads.min(count - self.ended).min((free_memory(each * threads as u128) / each) as usize).max(1);
        let taken = AtomicUsize::new(self.ended);
        let take = || Some(taken.fetch_add(1, Ordering::Relaxed)).filter(|&problem| problem < count);
        let label = |problem: usize| {
            let output = self.outputs[problem];
            let start = self.start.filter(|start| !start.is_unfitted(output)).map(|start| {
                let intercept = if settings.intercept { start.intercepts[output] } else { 0.0 };
                workspace.enter_sparse(&start.weights[output], intercept)
            });
            Label { problem, positives: positives[output].clone(), factors: task.factors_of(output), start }
        };
        let mut by_size = Vec::from_iter(0..count);
        let typical = *by_size.select_nth_unstable_by_key(count / 2, |&at| (positives[self.outputs[at]].len(), at)).1;
        let is_spent =
            |at: &Epoch| at.passes >= settings.max_passes || settings.max_epochs.is_some_and(|most| at.epoch >= most);
        let should_stop = || is_interrupted() || runner.meter.is_late();
        let trial = Work { next: &|| None, at_once: 1, is_spent: &is_spent, should_stop: &should_stop };
        if !shared.bears_out(&cx, Label { start: None, ..label(typical) }, trial) {
            return Ok(false);
        }
        let work = |job: Job<Message>| {
            let runner = Runner { team: job.team, meter: job.meter, cluster: None };
            let should_stop = || is_interrupted() || job.meter.is_late();
            let next = || if should_stop() { None } else { take().map(label) };
            let at_once = (count - self.ended).div_ceil(threads);
            let work = Work { next: &next, at_once, is_spent: &is_spent, should_stop: &should_stop };
            let cx = workspace.context(task, &posed, self.strengths, runner);
            shared.fit_each(&cx, work, &mut |problem, outcome, trace| {
                self.conclude(runner, (problem, outcome, trace), shared.describe(), job.send)
                    .unwrap_or_else(|error| (job.send)(Message::Failed(error)))
            });
            std::iter::from_fn(take).for_each(|problem| (job.send)(self.never_begun(runner, problem)));
        };
        side_by_side((runner.team, runner.meter), (threads, threads), &work, receive);
        Ok(true)
    }

    /// Passes on how an output has ended on its support, or has another engine fit it.
    fn conclude(
        &self,
        runner: Runner,
        (problem, outcome, trace): (usize, Outcome, Vec<Epoch>),
        description: Description,
        send: &dyn Fn(Message),
    ) -> Result<()> {
        let (workspace, output, last) = (self.walk.workspace, self.outputs[problem], trace.last().copied());
        trace.into_iter().for_each(|entry| send(Message::Epoch(Epoch { seconds: runner.meter.seconds(), ..entry })));
        match (outcome, last) {
            (Outcome::Ended(status, point), Some(Epoch { objective: Some(objective), gap: Some(gap), epoch, .. })) => {
                let ending = Ending { status, point: Vec::new(), objective, gap, epochs: epoch, shortfall: None };
                let (weights, intercept) = workspace.leave_sparse(point);
                let outputs = vec![(output, weights, intercept)];
                let (note, description) = (shortfall::of_budget(workspace, &ending), Some(description));
                let timing = Timing::default();
                send(Message::Finished(Box::new(Finished {
                    problem,
                    note,
                    needs_decimals: false,
                    ending,
                    outputs,
                    description,
                    timing,
                })));
            }
            (Outcome::GivenUp, Some(last)) => {
                runner.meter.rewind(Default::default());
                runner.meter.count(last.gradients as usize, last.paper_gradients as usize);
                let start = || self.walk.point_of(&[output], self.start);
                send(Message::Finished(Box::new(self.alone(runner, (problem, last.epoch), &start, send)?)));
            }
            _ => send(self.never_begun(runner, problem)),
        }
        Ok(())
    }

    fn in_blocks(&self, runner: Runner, receive: Receive) -> Result<()> {
        let (Walk { workspace, task, goal, .. }, settings) = (*self.walk, self.walk.workspace.settings);
        let size = if task.balances_labels || settings.full_trace || goal.is_some() {
            1
        } else {
            let posed = Posed::new(task, runner, &self.outputs[..1]);
            let cx = workspace.context(task, &posed, self.strengths, runner);
            solvers::outputs_at_once(
                (settings.method, &settings.tuning),
                &cx,
                self.outputs.len() - self.ended,
                self.fits,
            )
        };
        let blocks = Vec::from_iter(blocks(self.ended..self.outputs.len(), size));
        if runner.cluster.is_some() {
            let receive = std::cell::RefCell::new(receive);
            return blocks.into_iter().try_for_each(|block| {
                runner.meter.rewind(Default::default());
                self.fit_block(runner, block, &|message| _ = receive.borrow_mut()(message))
            });
        }
        // Telling a start's objective takes a pass for each output, which is spared only if they are many.
        let may_skip = self.start.is_none() || task.totals.nonzeros.saturating_mul(blocks.len()) > QUICK_ENTRIES;
        let work = |job: Job<Message>| {
            let (runner, block) =
                (Runner { team: job.team, meter: job.meter, cluster: None }, blocks[job.index].clone());
            if job.index > 0 && may_skip && (is_interrupted() || runner.meter.is_late()) {
                return block.for_each(|problem| (job.send)(self.never_begun(runner, problem)));
            }
            self.fit_block(runner, block, job.send).unwrap_or_else(|error| (job.send)(Message::Failed(error)));
        };
        side_by_side((runner.team, runner.meter), (blocks.len(), most_at_once(workspace, size)), &work, receive);
        Ok(())
    }

    /// Fits some of the task's problems as one. An output that stalls among the others goes on by itself.
    fn fit_block(&self, runner: Runner, block: Range<usize>, send: &dyn Fn(Message)) -> Result<()> {
        let (walk, outputs) = (self.walk, &self.outputs[block.clone()]);
        let found = {
            let posed = Posed::new(walk.task, runner, outputs);
            let cx = walk.workspace.context(walk.task, &posed, self.strengths, runner);
            let mut watch = |entry: &Epoch, _: &dyn Fn() -> Vec<f64>| {
                send(Message::Epoch(Epoch { problem: block.start + entry.problem, ..*entry }))
            };
            let found =
                walk.fit(&cx, &mut None, (&|| walk.point_of(outputs, self.start), None, self.fits), None, &mut watch)?;
            walk.finished(&cx, runner, found, outputs, block.start)?
        };
        let together = runner.meter.counts();
        for mut finished in found {
            let is_left = finished.ending.status == Status::Stalled && outputs.len() > 1;
            if is_left && runner.cluster.is_none() && (is_interrupted() || runner.meter.is_late()) {
                finished.ending.status = if is_interrupted() { Status::Interrupted } else { Status::Budget };
                finished.note = shortfall::of_budget(walk.workspace, &finished.ending);
            } else if is_left {
                let (_, weights, intercept) = &finished.outputs[0];
                let resumed = || walk.workspace.enter([(weights.clone().into_dense(), *intercept)].into_iter());
                runner.meter.rewind(together);
                finished = self.alone(runner, (finished.problem, finished.ending.epochs), &resumed, send)?;
            }
            send(Message::Finished(Box::new(finished)));
        }
        Ok(())
    }

    /// Fits a problem by itself, after so many epochs among others.
    fn alone(
        &self,
        runner: Runner,
        (problem, epochs): (usize, usize),
        start: &dyn Fn() -> Vec<f64>,
        send: &dyn Fn(Message),
    ) -> Result<Finished> {
        let (walk, posed) = (self.walk, Posed::new(self.walk.task, runner, &self.outputs[problem..=problem]));
        let cx = walk.workspace.context(walk.task, &posed, self.strengths, runner);
        let mut watch = |entry: &Epoch, _: &dyn Fn() -> Vec<f64>| {
            send(Message::Epoch(Epoch { problem, epoch: epochs + 1 + entry.epoch, ..*entry }))
        };
        let found = walk.fit(&cx, &mut None, (start, None, self.fits), None, &mut watch)?;
        let mut alone = walk.finished(&cx, runner, found, posed.outputs, problem)?.swap_remove(0);
        alone.ending.epochs += epochs + 1;
        Ok(alone)
    }

    /// An output that the fit had no time for stays at its start. Nothing is proven of it, and its objective is
    /// known only at 0. A class or a label that has no weights gets its score and its objective when it is gathered.
    fn never_begun(&self, runner: Runner, problem: usize) -> Message {
        let Walk { workspace, task, .. } = *self.walk;
        let (output, x) = (self.outputs[problem], &workspace.examples.x);
        let objective = || {
            let posed = Posed::new(task, runner, &self.outputs[problem..=problem]);
            let cx = workspace.context(task, &posed, self.strengths, runner);
            Passes::new(&cx).derivatives(&cx, &vec![0.0; x.rows()], &mut vec![0.0; x.rows()])
        };
        let objective = if self.start.is_some() || task.loss.is_classification() { f64::NAN } else { objective() };
        let status = if is_interrupted() { Status::Interrupted } else { Status::Budget };
        let ending = Ending { status, point: Vec::new(), objective, gap: 1.0, epochs: 0, shortfall: None };
        let (weights, intercept) = self
            .start
            .filter(|start| !start.is_unfitted(output))
            .map_or((Weights::zeros(x.cols()), 0.0), |start| (start.weights[output].clone(), start.intercepts[output]));
        let (outputs, note, timing) =
            (vec![(output, weights, intercept)], shortfall::of_budget(workspace, &ending), Timing::default());
        Message::Finished(Box::new(Finished {
            problem,
            note,
            needs_decimals: false,
            ending,
            outputs,
            description: None,
            timing,
        }))
    }
}
