//! A lane's share of the iterate, and the step that nearly every method takes:
//!
//! x ← prox(x − α·(λ₂·x + drift + Σ factor·row)).
//!
//! The drift is the dense part of the gradient estimate: a snapshot's gradient, a table's mean, or 0.

use svrg_kernels::{Isa, soft_threshold, zeros};

use super::gradient::Pull;
use super::lazy::{Extras, Lazy, Step};
use super::{Anchor, Lane, Share};
use crate::objective::Regulariser;

/// The least ratio between the weights of successive iterates in a mean. Only a step far too long
/// asks for less.
const LEAST_RATIO: f64 = 1e-3;

pub(crate) struct Iterate {
    /// The weights, if the layout is lazy.
    pub(super) lazy: Option<Lazy>,
    /// The rest of the share, of which the first `penalised` numbers are weights.
    pub(super) x: Vec<f64>,
    pub(super) penalised: usize,
    pub(super) drift: Vec<f64>,
    sum: Vec<f64>,
    /// The sum of the weights in `sum`.
    counted: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) pull: Option<Pull>,
    pub(super) penalty: Regulariser,
    scaled: Vec<f64>,
}

impl Iterate {
    /// Zero, with no drift.
    pub fn new(share: &Share, extras: Extras) -> Self {
        let (k, penalty) = (share.outputs, share.penalty);
        let lazy = share.layout.is_lazy.then(|| Lazy::new(share.weights / k, k, penalty.l1, extras));
        let penalised = if lazy.is_some() { 0 } else { share.weights };
        let vector = || zeros(share.span.len() - share.weights + penalised);
        let pull = (extras.gradient && lazy.is_some()).then(Pull::default);
        let [x, drift, sum, gradient] = [vector(), vector(), vector(), vector()];
        Self { lazy, x, penalised, drift, sum, counted: 0.0, gradient, pull, penalty, scaled: Vec::new() }
    }

    /// Shows `visit` each place in the share with its value, drift and sum, to read or change.
    #[inline(always)]
    fn for_each(&mut self, mut visit: impl FnMut(usize, [&mut f64; 3])) {
        let (first, l2) = (self.lazy.as_ref().map_or(0, Lazy::len), self.penalty.l2);
        match (&mut self.lazy, &mut self.pull) {
            (Some(lazy), Some(pull)) => {
                let mut square = 0.0;
                lazy.fold(|at, [x, drift, sum]| {
                    visit(at, [x, drift, sum]);
                    square += (l2 * *x + *drift).powi(2);
                });
                pull.square = square;
            }
            (Some(lazy), None) => lazy.fold(&mut visit),
            (None, _) => {}
        }
        let dense = self.x.iter_mut().zip(&mut self.drift).zip(&mut self.sum);
        (first..).zip(dense).for_each(|(at, ((x, drift), sum))| visit(at, [x, drift, sum]));
    }

    /// Starts a loop: moves to `point` and takes `drift`, each if given, and empties the mean.
    pub fn restart(&mut self, point: Option<&[f64]>, drift: Option<&[f64]>) {
        self.for_each(|at, [x, g, sum]| {
            (*x, *g, *sum) = (point.map_or(*x, |point| point[at]), drift.map_or(*g, |drift| drift[at]), 0.0);
        });
        self.counted = 0.0;
    }

    pub fn write(&mut self, out: &mut [f64]) {
        self.for_each(|at, [x, _, _]| out[at] = *x);
    }

    /// Writes the iterate, and returns this lane's part of its squared distance from what was there.
    pub fn write_over(&mut self, out: &mut [f64]) -> f64 {
        let mut square = 0.0;
        self.for_each(|at, [x, _, _]| square += (*x - std::mem::replace(&mut out[at], *x)).powi(2));
        square
    }

    /// Writes the mean of the iterates counted; but the iterate itself if none was, or the loop was cut.
    pub fn write_mean(&mut self, lane: &Lane, out: &mut [f64]) {
        if lane.is_cut() || self.counted == 0.0 {
            return self.write(out);
        }
        let per_count = self.counted.recip();
        self.for_each(|at, [_, _, sum]| out[at] = *sum * per_count);
    }

    /// Takes the iterate into the mean, in which all earlier ones lose weight by `ratio`.
    #[inline]
    pub fn count(&mut self, isa: Isa, ratio: f64) {
        let ratio = ratio.max(LEAST_RATIO);
        self.counted = ratio * self.counted + 1.0;
        self.lazy.iter_mut().for_each(|lazy| lazy.count(ratio));
        each_pair(isa, &mut self.sum, &self.x, |sum, x| ratio * sum + x);
    }

    /// Finds the batch's derivatives here.
    #[inline]
    pub fn evaluate(&mut self, lane: &mut Lane) {
        lane.evaluate(|lane, margins| {
            self.lazy.iter_mut().for_each(|lazy| lazy.margins(lane.touched(), margins));
            lane.dots(&self.x, margins);
        });
    }

    /// Draws a batch and steps along ∇f_S(x) − ∇f_S(w) + ∇f(w), where the drift must be the
    /// anchor's gradient. False if the lane would draw no more.
    #[inline]
    pub fn svrg_step(&mut self, lane: &mut Lane, anchor: &Anchor, size: f64) -> bool {
        if !lane.draw() {
            return false;
        }
        self.evaluate(lane);
        lane.aim_against(anchor.derivatives);
        self.step(lane, size);
        true
    }

    /// Takes that many such steps, and if `counts`, takes each new iterate into an even mean.
    pub fn svrg_steps(&mut self, lane: &mut Lane, anchor: &Anchor, size: f64, steps: usize, counts: bool) {
        for _ in 0..steps {
            if !self.svrg_step(lane, anchor, size) {
                break;
            }
            if counts {
                self.count(lane.isa, 1.0);
            }
        }
    }

    /// Takes steps along the mean of a table of gradients, which is the drift and which each batch
    /// updates first. If `is_unbiased`, the batch's change counts in full.
    pub fn table_steps(&mut self, lane: &mut Lane, table: &mut [f64], size: f64, steps: usize, is_unbiased: bool) {
        for _ in 0..steps {
            if !lane.draw() {
                break;
            }
            self.evaluate(lane);
            lane.enter_in(table);
            self.take(lane, size, is_unbiased, true);
        }
    }

    /// Steps as the lane is aimed.
    #[inline]
    pub fn step(&mut self, lane: &mut Lane, size: f64) {
        self.take(lane, size, true, false);
    }

    /// Changes the drift as the lane says, and stays.
    pub fn follow(&mut self, lane: &mut Lane) {
        self.take(lane, 0.0, false, true);
    }

    /// Steps along the drift alone.
    pub fn glide(&mut self, lane: &mut Lane, size: f64) {
        self.take(lane, size, false, false);
    }

    pub fn write_drift(&mut self, out: &mut [f64]) {
        self.for_each(|at, [_, drift, _]| out[at] = *drift);
    }

    #[inline]
    fn take(&mut self, lane: &mut Lane, size: f64, is_aimed: bool, follows: bool) {
        let (isa, shrink) = (lane.isa, 1.0 - size * self.penalty.l2);
        if let Some(lazy) = &mut self.lazy {
            let (factors, to_drift) =
                (is_aimed.then_some(&*lane.batch.factors), follows.then_some(&*lane.batch.to_drift));
            lazy.step(lane.touched(), Step { shrink, size, factors, to_drift });
        }
        if self.x.is_empty() {
            return;
        }
        if follows {
            self.scaled.clone_from(&lane.batch.to_drift);
            lane.add_rows(&self.scaled, &mut self.drift);
        }
        if size == 0.0 {
            return;
        }
        let (weights, intercepts) = self.x.split_at_mut(self.penalised);
        each_pair(isa, weights, &self.drift, |x, drift| shrink * x - size * drift);
        intercepts.iter_mut().zip(&self.drift[self.penalised..]).for_each(|(x, drift)| *x -= size * drift);
        if is_aimed {
            self.scaled.clear();
            self.scaled.extend(lane.batch.factors.iter().map(|factor| -size * factor));
            lane.add_rows(&self.scaled, &mut self.x);
        }
        self.threshold(isa, size);
    }

    /// The prox of the L1 penalty, on the dense weights.
    #[inline]
    pub(super) fn threshold(&mut self, isa: Isa, size: f64) {
        let (threshold, weights) = (size * self.penalty.l1, &mut self.x[..self.penalised]);
        if threshold > 0.0 && !weights.is_empty() {
            isa.run(|| weights.iter_mut().for_each(|x| *x = soft_threshold(*x, threshold)));
        }
    }
}

/// `a[j] = rule(a[j], b[j])`. A few numbers, such as a lazy iterate's intercept, are not worth a dispatch.
#[inline(always)]
pub(super) fn each_pair(isa: Isa, a: &mut [f64], b: &[f64], rule: impl Fn(f64, f64) -> f64) {
    match a {
        [] => {}
        [a] => *a = rule(*a, b[0]),
        _ => isa.run(|| a.iter_mut().zip(b).for_each(|(a, &b)| *a = rule(*a, b))),
    }
}
