//! The logistic loss of a share p of successes, for the target t = 2p − 1.
//!
//! It is that of the nearer class y = ±1 plus s·z, with s = (y − t)/2. So its dual variables are that class's plus s,
//! and its gaps are the same.

use svrg_kernels::Isa;

use super::logistic::Logistic;
use super::{Bend, CHUNK, LossFunction};
use crate::runtime::blocks;

pub(crate) struct Binomial;

/// The class y, and s.
fn nearer(target: f64) -> (f64, f64) {
    let class = 1f64.copysign(target);
    (class, 0.5 * (class - target))
}

/// Calls `work` with each chunk of positions, its classes, and their own dual variables.
fn by_class(targets: &[f64], duals: &[f64], mut work: impl FnMut(std::ops::Range<usize>, &[f64], &mut [f64])) {
    let (mut classes, mut own) = ([0.0; CHUNK], [0.0; CHUNK]);
    for chunk in blocks(0..targets.len(), CHUNK) {
        for (at, (class, own)) in chunk.clone().zip(classes.iter_mut().zip(&mut own)) {
            let (y, shift) = nearer(targets[at]);
            (*class, *own) = (y, -y * (-y * (duals.get(at).copied().unwrap_or(0.0) - shift)).clamp(0.0, 1.0));
        }
        work(chunk.clone(), &classes[..chunk.len()], &mut own[..chunk.len()]);
    }
}

fn shift_back(targets: &[f64], own: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(own.iter().zip(targets)).for_each(|(out, (own, &target))| *out = own + nearer(target).1);
}

impl LossFunction for Binomial {
    fn bend(&self) -> Bend {
        Logistic.bend()
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        let linear = |at: usize| nearer(targets[at]).1 * margins[at] * weights.map_or(1.0, |weights| weights[at]);
        let mut total = (0..targets.len()).map(linear).sum();
        by_class(targets, &[], |chunk, classes, own| {
            total +=
                Logistic.evaluate(isa, &margins[chunk.clone()], classes, weights.map(|all| &all[chunk.clone()]), own);
            shift_back(&targets[chunk.clone()], own, &mut out[chunk]);
        });
        total
    }

    fn curvatures(&self, isa: Isa, margins: &[f64], targets: &[f64], derivatives: &[f64], out: &mut [f64]) {
        by_class(targets, derivatives, |chunk, classes, own| {
            Logistic.curvatures(isa, &margins[chunk.clone()], classes, own, &mut out[chunk])
        });
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        by_class(targets, duals, |chunk, classes, own| {
            Logistic.gaps(isa, &margins[chunk.clone()], classes, own, &mut out[chunk])
        });
    }

    fn dual_steps(&self, isa: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        let before = duals.to_vec();
        by_class(targets, &before, |chunk, classes, own| {
            Logistic.dual_steps(isa, &margins[chunk.clone()], classes, &couplings[chunk.clone()], own);
            shift_back(&targets[chunk.clone()], own, &mut duals[chunk]);
        });
    }

    fn confine(&self, target: f64, duals: &[f64], changes: &mut [f64]) {
        let (class, shift) = nearer(target);
        Logistic.confine(class, &[duals[0] - shift], changes);
    }

    fn link(&self, mean: f64) -> f64 {
        Logistic.link(mean)
    }

    fn escape(&self, target: f64, _: usize) -> f64 {
        target.trunc()
    }
}
