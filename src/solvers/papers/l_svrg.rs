//! Loopless SVRG. After each step x ← x − αₖ(∇f_S(x) − ∇f_S(w) + ∇f(w)), with probability p = 1/m
//! the x from before the step becomes w. An epoch here is the steps up to that event. The answer is
//! the last x.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! - L-SVRG: Kovalev, Horváth and Richtárik (2020), "Don't jump through hoops and remove those
//!   loops". The step is constant, 1/(6𝓛).
//! - L-SVRG-D: Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019), algorithm 2. The step returns to
//!   α = 1/(2ζ𝓛) with each new w, and otherwise shrinks by √(1 − p).

use super::setup::{Recipe, Setup};
use super::solver::Rule;
use super::{PLAIN, iterate_at};
use crate::solvers::method::Method;
use crate::solvers::papers::inner::{Iterate, Portion, SnapshotView, Worker};
use crate::theory::l_svrg_d;

pub(super) static CONSTANT: Recipe =
    Recipe { step: |expected, _| 1.0 / (6.0 * expected.smoothness), returns_iterate: true, ..Recipe::new(build) };

pub(super) static DECREASING: Recipe = Recipe {
    step: |expected, steps| l_svrg_d::step(expected, steps.recip()),
    best_loop: l_svrg_d::best_loop,
    best_batch: l_svrg_d::batch_optimal,
    returns_iterate: true,
    ..Recipe::new(build)
};

fn build(setup: &Setup, portion: &Portion, start: &[f64]) -> Box<dyn Rule> {
    let probability = (setup.steps as f64).recip();
    let shrink = if setup.method == Method::LSvrgD { (1.0 - probability).sqrt() } else { 1.0 };
    Box::new(Loopless { x: iterate_at(portion, PLAIN, start), probability, step: setup.step, shrink })
}

struct Loopless {
    x: Iterate,
    probability: f64,
    step: f64,
    shrink: f64,
}

impl Rule for Loopless {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        self.x.restart(None, Some(snapshot.gradient));
        let mut step = self.step;
        while worker.uniform() >= self.probability && self.x.svrg_step(worker, snapshot, step) {
            step *= self.shrink;
        }
        self.x.write(next);
        self.x.svrg_step(worker, snapshot, step);
    }

    fn write_iterate(&mut self, out: &mut [f64]) {
        self.x.write(out);
    }
}
