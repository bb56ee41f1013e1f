//! AdaGrad: Duchi, Hazan and Singer (2011), "Adaptive subgradient methods for online learning and
//! stochastic optimization".
//!
//! x ← x − η·G^(−1/2)·∇f_S(x), where G is never reset. An epoch is one pass.
//!
//! Unless η is given, it is set by an Armijo search on each batch, which may only lower it. As one
//! small first gradient would then fix a small η for good, the search starts afresh at each step of
//! the first tenth of a pass (at least 8 steps). A loss with a kink gets no search, and the η that
//! makes those first steps 1/(2𝓛).

use super::ada_scaling::{NoiseTest, Scaler, eager_work};
use super::adapter::{Rule, Wants};
use super::iterate_at;
use super::setup::{Recipe, Setup, whole_steps};
use crate::solvers::papers::inner::{Anchor, Extras, Iterate, Lane, Share};

pub(super) static RECIPE: Recipe = Recipe {
    eager_work,
    is_step_fixed: false,
    ..Recipe::new(|setup, share, start| Box::new(Adagrad::new(setup, share, start)))
};

pub(super) struct Adagrad {
    x: Iterate,
    scaler: Scaler,
    eta: f64,
    /// The steps left in which η starts afresh, from the one that gives `first_size`.
    fresh_steps: usize,
    first_size: f64,
    searches: bool,
    steps: usize,
}

impl Adagrad {
    pub fn new(setup: &Setup, share: &Share, start: &[f64]) -> Self {
        let given = setup.tuning.step;
        Self {
            x: iterate_at(share, Extras { sum: false, gradient: true }, start),
            scaler: Scaler::new(&setup.tuning),
            eta: given.unwrap_or(0.0),
            fresh_steps: if given.is_some() { 0 } else { whole_steps(setup.pass() / 10.0).max(8) },
            first_size: if setup.is_smooth { 4.0 } else { 0.5 } / setup.expected.smoothness,
            searches: given.is_none() && setup.is_smooth,
            steps: whole_steps(setup.pass()),
        }
    }

    /// Runs one pass, or less if the test fires, and says whether it did.
    pub fn run(&mut self, lane: &mut Lane, mut test: Option<&mut NoiseTest>, next: &mut [f64]) -> bool {
        let (mut steps, mut has_fired) = (0, false);
        while steps < self.steps && !has_fired && lane.draw() {
            self.x.evaluate(lane);
            lane.aim();
            let unit = self.scaler.accumulate(lane, &mut self.x);
            if self.fresh_steps > 0 && self.scaler.trace > 0.0 {
                (self.eta, self.fresh_steps) = (self.first_size * self.scaler.trace.sqrt(), self.fresh_steps - 1);
            }
            let mut size = self.eta * unit;
            if self.searches && size > 0.0 {
                size = self.x.armijo(lane, size);
                self.eta = size / unit;
            }
            self.scaler.descend(lane, &mut self.x, size);
            has_fired = test.as_mut().is_some_and(|test| test.fires(self.scaler.trace));
            steps += 1;
        }
        self.x.write(next);
        has_fired
    }
}

impl Rule for Adagrad {
    fn wants(&self) -> Wants {
        Wants::Nothing
    }

    fn epoch(&mut self, lane: &mut Lane, _: &Anchor, next: &mut [f64]) {
        self.run(lane, None, next);
    }
}
