//! AdaSVRG: Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022), "SVRG meets
//! AdaGrad: painless variance reduction", algorithms 1 to 3.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! From x₁ = w and with G reset, m of AdaGrad's steps along g = ∇f_S(x) − ∇f_S(w) + ∇f(w). The next w
//! is the mean of x₁..xₘ in the theory, and the last iterate in the experiments. Unless η is given it
//! is ‖∇f(w)‖/(√2·max Lₖ), where Lₖ = ‖∇f(wₖ) − ∇f(wₖ₋₁)‖/‖wₖ − wₖ₋₁‖ and w₋₁ is a random point nearby.
//!
//! - A fixed loop is one pass. Theorem 1 is about the mean of all snapshots, which `average` returns.
//! - An adaptive loop ends when the test for noise fires, within ten passes.
//! - A growing loop has theorem 3's m = ν/(f(w) − f*), with η = D/√2 for a ball of diameter D.
//! - Stage i = 1, 2, ... of the multistage method is three loops of 2ⁱ⁺¹ steps, and the next stage
//!   starts from the mean of their snapshots.
//!
//! Departures: as f* is unknown, a growing loop takes the lower bound ‖∇f(w)‖²/(2L) for f(w) − f*, and
//! so is never shorter than the theorem asks. The paper has no L1 penalty. With it, G and η take g plus
//! the penalty's subgradient that leaves the least of ∇f(w), as they must vanish at the optimum; and the
//! mean is of x₂..xₘ₊₁, as one with w in it would never reach an exact zero.

use std::f64::consts::SQRT_2;

use super::ada_scaling::{DELTA, NoiseTest, Scaler, eager_work};
use super::setup::{Recipe, Setup, whole_steps};
use super::solver::{Rule, Wants};
use super::svrg::steps_to_snapshot;
use super::{Secant, full_gradient};
use crate::solvers::method::{LoopLength, Method, Scaling, SnapshotRule};
use crate::solvers::papers::inner::{Iterate, Portion, SnapshotView, Tracks, Worker};

/// The paper's K. Three is the fewest that its theorem 2 allows; more would spend snapshots on short loops.
const LOOPS_PER_STAGE: usize = 3;
/// The paper's limit on an adaptive loop, in case the test never fires.
const MOST_ADAPTIVE_PASSES: f64 = 10.0;
/// A probe that finds less than this share of L has met a straight stretch of the loss, and is ignored.
const LEAST_PROBED_SHARE: f64 = 1e-12;

pub(super) static RECIPE: Recipe = Recipe { eager_work, is_step_fixed: false, ..Recipe::new(build) };

pub(super) fn build(setup: &Setup, portion: &Portion, _: &[f64]) -> Box<dyn Rule> {
    let diameter =
        setup.tuning.radius.filter(|_| setup.tuning.loop_length == Some(LoopLength::Growing)).map(|r| 2.0 * r);
    let snapshot_rule =
        setup.tuning.snapshot.unwrap_or(if diameter.is_some() { SnapshotRule::Mean } else { SnapshotRule::Last });
    let x = Iterate::new(portion, Tracks { sum: snapshot_rule == SnapshotRule::Mean, gradient: true });
    let (scaler, secant) = (Scaler::new(&setup.tuning), Secant::default());
    let (fixed_eta, stage_sum) = (setup.tuning.step.or(diameter.map(|diameter| diameter / SQRT_2)), Vec::new());
    let setup = setup.clone();
    Box::new(AdaSvrg {
        x,
        scaler,
        secant,
        snapshot_rule,
        fixed_eta,
        diameter,
        smoothness: None,
        loops: 0,
        stage_sum,
        setup,
    })
}

struct AdaSvrg {
    x: Iterate,
    scaler: Scaler,
    secant: Secant,
    snapshot_rule: SnapshotRule,
    fixed_eta: Option<f64>,
    /// D, if the loops grow.
    diameter: Option<f64>,
    /// max Lₖ.
    smoothness: Option<f64>,
    loops: usize,
    /// The sum of this stage's snapshots.
    stage_sum: Vec<f64>,
    setup: Setup,
}

impl AdaSvrg {
    fn eta(&mut self, worker: &mut Worker, snapshot: &SnapshotView) -> f64 {
        let (portion, offset) = (worker.portion(), &mut self.scaler.offset);
        offset.clear();
        if portion.penalty.l1 > 0.0 {
            let (l1, pairs) = (portion.penalty.l1, snapshot.point.iter().zip(snapshot.gradient).take(portion.weights));
            offset.extend(pairs.map(|(&w, slope)| if w == 0.0 { -slope.clamp(-l1, l1) } else { l1.copysign(w) }));
        }
        if let Some(eta) = self.fixed_eta {
            return eta;
        }
        let least = full_gradient(portion, snapshot).zip(offset.iter().chain(std::iter::repeat(&0.0)));
        let square = least.map(|(gradient, offset)| (gradient + offset).powi(2)).sum();
        let secant = self.secant.reach(worker, snapshot).map_or(0.0, |[ss, _, yy]| (yy / ss).sqrt());
        let smoothness = self.smoothness.insert(self.smoothness.unwrap_or(0.0).max(secant));
        (worker.summed_over_columns([square])[0] / 2.0).sqrt() / *smoothness
    }

    /// Theorem 3's ν, with 𝓛 for Lmax. Appendix theorem 6 has it for the diagonal and the full matrix.
    fn loop_constant(&self, diameter: f64, eta: f64) -> f64 {
        let (smoothness, dimension) = (self.setup.expected.smoothness, self.setup.dimension as f64);
        let rho = (diameter * diameter / eta + 2.0 * eta) * smoothness.sqrt();
        if self.setup.tuning.scaling.is_none_or(|scaling| scaling == Scaling::Scalar) {
            return 4.0 * rho * rho;
        }
        let (rho, start) = (rho * dimension.sqrt(), (dimension * DELTA / (4.0 * smoothness)).sqrt());
        ((2.0 * rho + (16.0 * rho * rho + 12.0 * rho * start).sqrt()) / 3.0).powi(2)
    }

    fn longest_loop(&self, worker: &mut Worker, snapshot: &SnapshotView, eta: f64) -> usize {
        if let Some(diameter) = self.diameter {
            let [square] = worker.summed_over_columns([full_gradient(worker.portion(), snapshot).map(|g| g * g).sum()]);
            return whole_steps(self.loop_constant(diameter, eta) * 2.0 * self.setup.constants.l / square).max(2);
        }
        match (self.setup.method, self.setup.tuning.loop_length) {
            (Method::AdaSvrgMultistage, _) => whole_steps(4.0 * ((self.loops / LOOPS_PER_STAGE) as f64).exp2()),
            (_, Some(LoopLength::Adaptive)) => whole_steps(MOST_ADAPTIVE_PASSES * self.setup.pass()),
            _ => self.setup.steps,
        }
    }

    /// Takes a new snapshot into its stage, and at the stage's end replaces it by their mean.
    fn average_stage(&mut self, next: &mut [f64]) {
        self.stage_sum.resize(next.len(), 0.0);
        self.stage_sum.iter_mut().zip(&*next).for_each(|(sum, w)| *sum += w);
        if self.loops.is_multiple_of(LOOPS_PER_STAGE) {
            next.iter_mut().zip(self.stage_sum.drain(..)).for_each(|(w, sum)| *w = sum / LOOPS_PER_STAGE as f64);
        }
    }
}

impl Rule for AdaSvrg {
    fn wants(&self) -> Wants {
        if self.smoothness.or(self.fixed_eta).is_some() { Wants::Snapshot } else { Wants::Probe }
    }

    fn probed(&mut self, smoothness: f64) {
        let l = self.setup.constants.l;
        self.smoothness = Some(if smoothness > LEAST_PROBED_SHARE * l { smoothness } else { l });
    }

    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        let (eta, is_adaptive) =
            (self.eta(worker, snapshot), self.setup.tuning.loop_length == Some(LoopLength::Adaptive));
        let (steps, mut test) =
            (self.longest_loop(worker, snapshot, eta), is_adaptive.then(|| NoiseTest::new(self.setup.pass())));
        let (is_mean, has_l1) = (self.snapshot_rule == SnapshotRule::Mean, worker.portion().penalty.l1 > 0.0);
        self.x.restart(Some(snapshot.point), Some(snapshot.gradient));
        self.scaler.reset();
        for _ in 0..steps_to_snapshot(worker, self.snapshot_rule, steps) {
            if !worker.draw() {
                break;
            }
            if is_mean && !has_l1 {
                self.x.add_to_mean(worker.isa, 1.0);
            }
            self.x.evaluate(worker);
            worker.use_reduced_gradient(snapshot.derivatives);
            let size = eta * self.scaler.accumulate(worker, &mut self.x);
            if test.as_mut().is_some_and(|test| test.fires(self.scaler.trace)) {
                break;
            }
            self.scaler.descend(worker, &mut self.x, size);
            if is_mean && has_l1 {
                self.x.add_to_mean(worker.isa, 1.0);
            }
        }
        self.x.write_mean(worker, next);
        self.loops += 1;
        if self.setup.method == Method::AdaSvrgMultistage && !worker.is_stopped() {
            self.average_stage(next);
        }
    }
}
