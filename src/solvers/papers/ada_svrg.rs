//! AdaSVRG: Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022), "SVRG meets
//! AdaGrad: painless variance reduction", algorithms 1 to 3.
//!
//! From x = w and with G reset, AdaGrad's steps along g = ∇f_S(x) − ∇f_S(w) + ∇f(w). Unless η is
//! given it is ‖∇f(w)‖/(√2·max Lₖ), where Lₖ = ‖∇f(wₖ) − ∇f(wₖ₋₁)‖/‖wₖ − wₖ₋₁‖ and w₋₁ is a random
//! point nearby. A loop is one pass; or it ends when the test for noise fires, within ten passes; or
//! in stage i = 1, 2, ... of the multistage method there are three loops of 2ⁱ⁺¹ steps.
//!
//! Departures: the snapshot is by default the last iterate, as in the paper's experiments. The paper
//! has no L1 penalty; with it, G and η take g plus the penalty's subgradient that leaves the least
//! of ∇f(w), as they must vanish at the optimum.

use super::ada_scaling::{NoiseTest, Scaler, eager_work};
use super::adapter::{Rule, Wants};
use super::setup::{Recipe, Setup, whole_steps};
use super::svrg::steps_to_snapshot;
use super::{Secant, full_gradient};
use crate::solvers::method::{LoopLength, Method, SnapshotRule};
use crate::solvers::papers::inner::{Anchor, Extras, Iterate, Lane, Share};

const LOOPS_PER_STAGE: usize = 3;

pub(super) static RECIPE: Recipe = Recipe { eager_work, is_step_fixed: false, ..Recipe::new(build) };

pub(super) fn build(setup: &Setup, share: &Share, _: &[f64]) -> Box<dyn Rule> {
    let snapshot = setup.tuning.snapshot.unwrap_or(SnapshotRule::Last);
    let x = Iterate::new(share, Extras { sum: snapshot == SnapshotRule::Mean, gradient: true });
    let (scaler, secant) = (Scaler::new(&setup.tuning), Secant::default());
    Box::new(AdaSvrg { x, scaler, secant, snapshot, smoothness: None, loops: 0, setup: setup.clone() })
}

struct AdaSvrg {
    x: Iterate,
    scaler: Scaler,
    secant: Secant,
    snapshot: SnapshotRule,
    /// max Lₖ.
    smoothness: Option<f64>,
    loops: usize,
    setup: Setup,
}

impl AdaSvrg {
    fn eta(&mut self, lane: &mut Lane, anchor: &Anchor) -> f64 {
        let (share, offset) = (lane.share(), &mut self.scaler.offset);
        offset.clear();
        if share.penalty.l1 > 0.0 {
            let (l1, pairs) = (share.penalty.l1, anchor.point.iter().zip(anchor.gradient).take(share.weights));
            offset.extend(pairs.map(|(&w, slope)| if w == 0.0 { -slope.clamp(-l1, l1) } else { l1.copysign(w) }));
        }
        if let Some(eta) = self.setup.tuning.step {
            return eta;
        }
        let least = full_gradient(share, anchor).zip(offset.iter().chain(std::iter::repeat(&0.0)));
        let square = least.map(|(gradient, offset)| (gradient + offset).powi(2)).sum();
        let secant = self.secant.reach(lane, anchor).map_or(0.0, |[ss, _, yy]| (yy / ss).sqrt());
        let smoothness = self.smoothness.insert(self.smoothness.unwrap_or(0.0).max(secant));
        (lane.summed_over_columns([square])[0] / 2.0).sqrt() / *smoothness
    }
}

impl Rule for AdaSvrg {
    fn wants(&self) -> Wants {
        if self.smoothness.or(self.setup.tuning.step).is_some() { Wants::Snapshot } else { Wants::Probe }
    }

    fn probed(&mut self, smoothness: f64) {
        // Where the loss is straight or flat, the probe learns nothing.
        let l = self.setup.constants.l;
        self.smoothness = Some(if smoothness > 1e-12 * l { smoothness } else { l });
    }

    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        let (eta, pass) = (self.eta(lane, anchor), self.setup.pass());
        let (steps, mut test) = match (self.setup.method, self.setup.tuning.loop_length) {
            (Method::AdaSvrgMultistage, _) => (whole_steps(4.0 * ((self.loops / LOOPS_PER_STAGE) as f64).exp2()), None),
            (_, Some(LoopLength::Adaptive)) => (whole_steps(10.0 * pass), Some(NoiseTest::new(pass))),
            _ => (self.setup.steps, None),
        };
        self.x.restart(Some(anchor.point), Some(anchor.gradient));
        self.scaler.reset();
        for _ in 0..steps_to_snapshot(lane, self.snapshot, steps) {
            if !lane.draw() {
                break;
            }
            self.x.evaluate(lane);
            lane.aim_against(anchor.derivatives);
            let size = eta * self.scaler.accumulate(lane, &mut self.x);
            if test.as_mut().is_some_and(|test| test.fires(self.scaler.trace)) {
                break;
            }
            self.scaler.descend(lane, &mut self.x, size);
            if self.snapshot == SnapshotRule::Mean {
                self.x.count(lane.isa, 1.0);
            }
        }
        self.x.write_mean(lane, next);
        self.loops += 1;
    }
}
