//! What is left of a solver that was stopped in the middle of a step: its point.

use super::solver::{Advance, Description, Engine, Memento, Solver};
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot, null_point};
use crate::runtime::{unless_stopped, zeros};

/// It assesses its point once, and never moves.
pub(super) struct Resting {
    point: Vec<f64>,
    description: Description,
    found: Vec<Option<Assessment>>,
}

impl Resting {
    pub fn at(point: Vec<f64>, description: Description) -> Self {
        Self { point, description, found: Vec::new() }
    }

    /// A step that was left may have spoilt the solver's point. Any finite one is safe, as it is assessed afresh.
    pub fn after(cx: &Context, solver: &dyn Solver) -> Self {
        let is_whole = solver.point().len() == cx.problem.point_len() && cx.isa.sum(solver.point()).is_finite();
        Self::at(if is_whole { solver.point().to_vec() } else { null_point(cx) }, solver.describe())
    }
}

impl<'a> Solver<'a> for Resting {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.assess_each(cx, need, &[true])[0]
    }

    fn assess_each(&mut self, cx: &Context<'a>, _: Need, open: &[bool]) -> Vec<Option<Assessment>> {
        if self.found.is_empty() {
            let (mut passes, k) = (Passes::new(cx), open.len());
            cx.problem.penalty.project(&mut self.point);
            if k == 1 {
                let mut here = Snapshot::new(cx, self.point.clone());
                here.evaluate(cx, &mut passes);
                self.found.push(Some(here.assess(cx, &mut passes, Need::Certain)));
            } else {
                // A gap would take a pass for each output.
                let mut margins = zeros(cx.problem.targets.len());
                passes.margins(cx, &self.point, &mut margins);
                self.found.extend((0..k).map(|output| {
                    let [point, margins, targets] = [&self.point[..], &margins, cx.problem.targets]
                        .map(|all| Vec::from_iter(all.iter().skip(output).step_by(k).copied()));
                    let alone = Context { problem: cx.problem.alone(&targets), ..*cx };
                    Some(Assessment::of(passes.objective(&alone, &point, &margins)))
                }));
            }
        }
        self.found.clone()
    }

    fn advance(&mut self, _: &Context<'a>) -> Result<Advance> {
        Ok(Advance::Stalled)
    }

    fn point(&self) -> &[f64] {
        &self.point
    }

    fn describe(&self) -> Description {
        self.description
    }
}

impl Engine<'_> for Resting {}

/// A solver that comes to rest if it is stopped at a checkpoint.
pub(super) struct Stoppable<'a>(pub Box<dyn Solver<'a> + 'a>);

impl<'a> Stoppable<'a> {
    fn call<T>(&mut self, cx: &Context<'a>, call: impl Fn(&mut dyn Solver<'a>) -> T) -> T {
        unless_stopped(|| call(self.0.as_mut())).unwrap_or_else(|| {
            self.0 = Box::new(Resting::after(cx, self.0.as_ref()));
            call(self.0.as_mut())
        })
    }
}

impl<'a> Solver<'a> for Stoppable<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.call(cx, |solver| solver.assess(cx, need))
    }

    fn assess_each(&mut self, cx: &Context<'a>, need: Need, open: &[bool]) -> Vec<Option<Assessment>> {
        self.call(cx, |solver| solver.assess_each(cx, need, open))
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        self.call(cx, |solver| solver.advance(cx))
    }

    fn point(&self) -> &[f64] {
        self.0.point()
    }

    fn describe(&self) -> Description {
        self.0.describe()
    }

    fn memento(&mut self, cx: &Context<'a>) -> Option<Memento> {
        self.0.memento(cx)
    }

    fn retarget(&mut self, cx: &Context<'a>) -> bool {
        self.call(cx, |solver| solver.retarget(cx))
    }
}
