//! Gathers the outputs of a fit as they finish, in any order, into one solution and one trace.

use std::collections::BTreeMap;

use super::checkpoint::{End, Record, Scope};
use super::task::{ABSENT_SCORE, Task};
use super::workspace::{Runner, Workspace};
use super::{Coefficients, Progress, Report, Solution, Timing};
use crate::model::Weights;
use crate::objective::ElasticNet;
use crate::solvers::{Description, Ending, Epoch, Method, Status};

/// An output with no weights and a larger gap than this has not been fitted.
const UNFITTED_GAP: f64 = 0.01;

/// One finished problem: one separate output, or all the outputs of a joint fit.
pub(super) struct Finished {
    /// Its place among the task's problems.
    pub problem: usize,
    /// Its point has been taken.
    pub ending: Ending,
    pub outputs: Vec<(usize, Weights, f64)>,
    pub note: Option<String>,
    /// Whether the rounding of the data's decimals alone keeps it from the tolerance.
    pub needs_decimals: bool,
    /// `None` if it was never begun.
    pub description: Option<Description>,
    pub timing: Timing,
}

pub(super) struct Gathering<'c> {
    pub scope: Option<Scope<'c>>,
    /// The objective of an output that is given the score of an unfitted one.
    cost_unfitted: Box<dyn Fn(usize) -> f64 + 'c>,
    is_joint: bool,
    pub needs_decimals: bool,
    /// The intercept of an output that has no weights yet. A class or a label must not then outrank those that have.
    unfitted: f64,
    prune: f64,
    solution: Solution<Weights>,
    /// The problem whose entries go into the trace now, the work of those before it, and all that waits for its turn.
    current: usize,
    before: (f64, u64, u64),
    waiting: BTreeMap<usize, (Vec<Epoch>, Option<Finished>)>,
}

pub(super) type Observer<'o, 'f> = &'o mut Option<&'f mut dyn FnMut(&Progress)>;

impl<'c> Gathering<'c> {
    pub fn new(workspace: &Workspace, task: &'c Task, strengths: ElasticNet, runner: Runner) -> Self {
        let report = Report {
            status: Status::Converged,
            loss: task.loss,
            l2: strengths.l2,
            l1: strengths.l1,
            objective: 0.0,
            gap: Some(0.0),
            gaps: vec![0.0; if task.is_joint { 1 } else { task.fixed_scores.len() }],
            estimated_error: None,
            method: workspace.settings.method.name(),
            batch: 0,
            loop_length: None,
            step: None,
            sizing: None,
            threads: runner.team.threads(),
            step_threads: None,
            isa: workspace.isa.name(),
            rows: task.totals.rows,
            nonzeros: task.totals.nonzeros,
            epochs: 0,
            passes: 0.0,
            gradients: 0,
            seconds: 0.0,
            timing: Timing { setup: runner.meter.seconds(), ..Timing::default() },
            trace: Vec::new(),
            sample: None,
            notes: Vec::new(),
            margins: None,
            allows_rounding: false,
        };
        let mut intercepts = task.fixed_scores.clone();
        let unfitted = if task.loss.is_classification() && !task.is_joint { ABSENT_SCORE } else { 0.0 };
        task.fitted.iter().for_each(|&output| intercepts[output] = unfitted);
        let weights = vec![Weights::zeros(workspace.examples.x.cols()); intercepts.len()];
        let solution = Solution { coefficients: Coefficients { weights, intercepts }, report, standard_errors: None };
        let (prune, isa) = (workspace.settings.prune, workspace.isa);
        Self {
            scope: None,
            cost_unfitted: Box::new(move |output| task.objective_unfitted(isa, output)),
            is_joint: task.is_joint,
            needs_decimals: false,
            unfitted,
            prune,
            solution,
            current: 0,
            before: (0.0, 0, 0),
            waiting: BTreeMap::new(),
        }
    }

    /// Outputs that have yet to finish are shown at their start.
    pub fn start_from(&mut self, outputs: &[usize], start: &Coefficients<Weights>) {
        outputs.iter().filter(|&&output| !start.is_unfitted(output)).for_each(|&output| {
            self.solution.coefficients.set((output, start.weights[output].clone(), start.intercepts[output]))
        });
    }

    /// `latest` gives outputs that have moved since they were last stored.
    pub fn add_epoch(&mut self, mut entry: Epoch, latest: &dyn Fn() -> Vec<(usize, Weights, f64)>, observer: Observer) {
        if entry.problem != self.current {
            return self.waiting.entry(entry.problem).or_default().0.push(entry);
        }
        let (passes, gradients, paper_gradients) = self.before;
        (entry.passes, entry.gradients, entry.paper_gradients) =
            (entry.passes + passes, entry.gradients + gradients, entry.paper_gradients + paper_gradients);
        self.solution.report.trace.push(entry);
        let strengths = (self.solution.report.l2, self.solution.report.l1);
        let current = || {
            let mut current = self.solution.coefficients.clone();
            latest().into_iter().for_each(|output| current.set(output));
            current
        };
        observer.iter_mut().for_each(|observer| observer(&Progress { epoch: &entry, current: &current, strengths }));
    }

    /// Books a problem that an earlier run has ended, as the next in turn.
    pub fn recall(&mut self, Record { end, outputs, .. }: Record, observer: Observer) {
        let Some(End { has_converged, objective, gap, method, note }) = end else { return };
        let status = if has_converged { Status::Converged } else { Status::Stalled };
        let ending = Ending { status, point: Vec::new(), objective, gap, epochs: 0, shortfall: None };
        let description = method.parse::<Method>().ok().map(|method| Description::of_engine(method, 0));
        let (problem, timing, scope) = (self.current, Timing::default(), self.scope.take());
        self.add(Finished { problem, ending, outputs, note, needs_decimals: false, description, timing }, observer);
        self.scope = scope;
    }

    fn record(&self, scope: Scope, Finished { ending, outputs, note, description, .. }: &Finished) {
        let Some(description) = description else { return };
        let end = matches!(ending.status, Status::Converged | Status::Stalled).then(|| End {
            has_converged: ending.status == Status::Converged,
            objective: ending.objective,
            gap: ending.gap,
            method: description.method.into(),
            note: note.clone(),
        });
        // A joint problem that has not ended is kept with its solver's state.
        if end.is_some() || (!self.is_joint && ending.status != Status::Diverged) {
            scope.note(end, outputs.clone());
        }
    }

    pub fn add(&mut self, mut finished: Finished, observer: Observer) {
        for (output, weights, intercept) in &mut finished.outputs {
            if self.unfitted != 0.0 && finished.ending.gap > UNFITTED_GAP && weights.nonzeros().next().is_none() {
                *intercept = self.unfitted;
                (finished.ending.objective, finished.ending.gap) = ((self.cost_unfitted)(*output), 1.0);
            }
            *weights = std::mem::replace(weights, Weights::zeros(0)).pruned(self.prune);
        }
        self.scope.filter(|_| !finished.needs_decimals).into_iter().for_each(|scope| self.record(scope, &finished));
        for (output, weights, intercept) in &mut finished.outputs {
            self.solution.coefficients.set((*output, std::mem::replace(weights, Weights::zeros(0)), *intercept));
        }
        self.needs_decimals |= finished.needs_decimals;
        let problem = finished.problem;
        self.waiting.entry(problem).or_default().1 = Some(finished);
        while let Some((_, Some(finished))) = self.waiting.remove(&self.current) {
            self.book(finished);
            self.before = self
                .solution
                .report
                .trace
                .last()
                .map_or(self.before, |last| (last.passes, last.gradients, last.paper_gradients));
            self.current += 1;
            let entries = self.waiting.get_mut(&self.current).map(|(entries, _)| std::mem::take(entries));
            entries.into_iter().flatten().for_each(|entry| self.add_epoch(entry, &Vec::new, observer));
        }
    }

    fn book(&mut self, Finished { ending, outputs, note, description, timing, .. }: Finished) {
        let report = &mut self.solution.report;
        if ending.status > report.status || report.notes.is_empty() {
            report.notes = note.into_iter().collect();
        }
        (report.status, report.epochs) = (report.status.max(ending.status), report.epochs.max(ending.epochs));
        report.gap = report.gap.map(|gap| gap.max(ending.gap));
        let place = if report.gaps.len() == 1 { 0 } else { outputs[0].0 };
        report.gaps[place] = ending.gap;
        report.objective += ending.objective;
        (report.timing.setup, report.timing.snapshots) =
            (report.timing.setup + timing.setup, report.timing.snapshots + timing.snapshots);
        if let Some(description) = description {
            Description {
                method: report.method,
                batch: report.batch,
                loop_length: report.loop_length,
                step: report.step,
                sizing: report.sizing,
                step_threads: report.step_threads,
                ..
            } = description;
        }
    }

    pub fn finish(mut self, seconds: f64) -> Solution<Weights> {
        let report = &mut self.solution.report;
        (report.passes, report.gradients, report.seconds) = (self.before.0, self.before.1, seconds);
        // Outputs that ran side by side can have spent more seconds between them than the fit took.
        let share = (seconds / (report.timing.setup + report.timing.snapshots)).min(1.0);
        let (setup, snapshots) = (share * report.timing.setup, share * report.timing.snapshots);
        report.timing = Timing { setup, snapshots, inner: (seconds - setup - snapshots).max(0.0) };
        self.solution
    }
}
