//! AdaGrad: Duchi, Hazan and Singer (2011), "Adaptive subgradient methods for online learning and
//! stochastic optimization".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n convex functions, smooth or not.
//!
//! x ← x − η·G^(−1/2)·∇f_S(x), where G is never reset. An epoch is one pass.
//!
//! Unless η is given, a stochastic Armijo search sets it, as in the experiments of AdaSVRG. The search
//! is for the step without its decay by G, and starts each time from the last result times 2^(b/n), so
//! η can double in a pass where the loss flattens.
//!
//! Departure: the decay is counted from the end of a warm-up, and not from G = 1, so that the units of
//! the data do not matter. In the warm-up the search starts afresh at each step, as one small first
//! gradient would otherwise hold η down. A loss with a kink gets no search, and the η that makes the
//! warm-up's steps 1/(2𝓛).

use super::ada_scaling::{NoiseTest, Scaler, eager_work};
use super::iterate_at;
use super::setup::{Recipe, Setup, whole_steps};
use super::solver::{Rule, Wants};
use crate::solvers::papers::inner::{Iterate, Portion, SnapshotView, Tracks, Worker};

/// The warm-up, in passes and at least in steps. A longer one measures G better, and delays the decay.
const WARM_UP_PASSES: f64 = 0.1;
const LEAST_WARM_UP_STEPS: usize = 8;
/// The warm-up's step in units of 1/𝓛: one that the search nearly always cuts, or one that is safe without it.
const SEARCHED_FIRST_STEP: f64 = 4.0;
const UNSEARCHED_FIRST_STEP: f64 = 0.5;
/// Where the gradient is 0 every step passes the search. This many first steps is still one that it can cut back.
const MOST_GROWTH: f64 = 1e12;

pub(super) static RECIPE: Recipe = Recipe {
    eager_work,
    is_step_fixed: false,
    ..Recipe::new(|setup, portion, start| Box::new(Adagrad::new(setup, portion, start)))
};

pub(super) struct Adagrad {
    x: Iterate,
    scaler: Scaler,
    eta: f64,
    /// The steps left in which η starts afresh, from the one that gives `first_size`.
    fresh_steps: usize,
    first_size: f64,
    /// √G at the end of the warm-up.
    first_root: f64,
    /// The factor from one search's result to the next one's start, if there is a search.
    growth: Option<f64>,
    steps: usize,
}

impl Adagrad {
    pub fn new(setup: &Setup, portion: &Portion, start: &[f64]) -> Self {
        let given = setup.tuning.step;
        Self {
            x: iterate_at(portion, Tracks { sum: false, gradient: true }, start),
            scaler: Scaler::new(&setup.tuning),
            eta: given.unwrap_or(0.0),
            fresh_steps: if given.is_some() {
                0
            } else {
                whole_steps(setup.pass() * WARM_UP_PASSES).max(LEAST_WARM_UP_STEPS)
            },
            first_size: if setup.is_smooth { SEARCHED_FIRST_STEP } else { UNSEARCHED_FIRST_STEP }
                / setup.expected.smoothness,
            first_root: 0.0,
            growth: (given.is_none() && setup.is_smooth).then(|| setup.pass().recip().exp2()),
            steps: whole_steps(setup.pass()),
        }
    }

    /// `unit` is the step along the formed direction for η = 1.
    fn choose_eta(&mut self, worker: &mut Worker, unit: f64) {
        let root = self.scaler.trace.sqrt();
        if self.fresh_steps > 0 {
            (self.eta, self.first_root, self.fresh_steps) = (self.first_size * root, root, self.fresh_steps - 1);
        } else if let Some(growth) = self.growth {
            self.eta = (growth * self.eta).min(MOST_GROWTH * self.first_size * self.first_root);
        }
        let undecayed = unit * root / self.first_root;
        if self.growth.is_some() && self.eta * undecayed > 0.0 {
            self.eta = self.x.armijo(worker, self.eta * undecayed) / undecayed;
        }
    }

    /// Runs one pass, or less if the test fires, and says whether it did.
    pub fn run(&mut self, worker: &mut Worker, mut test: Option<&mut NoiseTest>, next: &mut [f64]) -> bool {
        let (mut steps, mut has_fired) = (0, false);
        while steps < self.steps && !has_fired && worker.draw() {
            self.x.evaluate(worker);
            worker.use_plain_gradient();
            let unit = self.scaler.accumulate(worker, &mut self.x);
            if self.scaler.trace > 0.0 {
                self.choose_eta(worker, unit);
            }
            self.scaler.descend(worker, &mut self.x, self.eta * unit);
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

    fn epoch(&mut self, worker: &mut Worker, _: &SnapshotView, next: &mut [f64]) {
        self.run(worker, None, next);
    }
}
