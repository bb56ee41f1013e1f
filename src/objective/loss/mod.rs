//! The losses. Each answers for itself through [`LossFunction`], and no solver asks which one it has.
//!
//! A row has one margin z, one derivative and one dual variable θ for each output. θ stands where
//! the derivative would, and equals it at the optimum. Every loss is 0 or more, and so θ = 0 is
//! always allowed, as is any θ between 0 and one that is.

mod binomial;
mod catalogue;
mod exponential;
mod gamma;
mod logistic;
mod multinomial;
mod piecewise;
mod poisson;
#[cfg(test)]
mod tests;
mod tweedie;

use svrg_kernels::Isa;

pub(crate) use binomial::Binomial;
pub use catalogue::Loss;
pub(crate) use piecewise::{Piecewise, Ramp};

/// Rows whose losses are summed at once from a buffer on the stack.
const CHUNK: usize = 64;

/// How a loss's second derivative behaves, which is what decides how it is best minimised.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Bend {
    /// It is this number everywhere.
    Constant(f64),
    /// It varies smoothly, and never exceeds this.
    Smooth(f64),
    /// It jumps between 0 and this.
    Jumping(f64),
    /// It varies smoothly, without bound.
    Unbounded,
    /// The first derivative jumps.
    Kinked,
}

/// A loss on a block of rows. Targets are ±1 for a binary loss and real numbers for a regression,
/// one for each margin. A loss that couples its outputs has one class number a row.
pub(crate) trait LossFunction: Sync {
    fn bend(&self) -> Bend;

    /// Writes the derivatives (at a kink, 0), and returns Σ weight · loss, with a weight for each target.
    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64;

    /// Writes the derivatives alone.
    fn derivatives(&self, isa: Isa, margins: &[f64], targets: &[f64], out: &mut [f64]) {
        self.evaluate(isa, margins, targets, None, out);
    }

    /// Writes h for each margin, given its derivative. A row's Hessian is diag(h), or for coupled
    /// outputs diag(h) − hhᵀ.
    fn curvatures(&self, isa: Isa, margins: &[f64], targets: &[f64], derivatives: &[f64], out: &mut [f64]);

    /// Writes for each target loss(z) + loss*(θ) − θ·z, or a bound above it. It is 0 exactly when θ is a derivative.
    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]);

    /// Moves each θ to where it is the derivative at z + q·(θ_old − θ), for its target's coupling q:
    /// the step of dual coordinate ascent.
    fn dual_steps(&self, isa: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]);

    /// Cuts the `changes` of one target's `duals` back until their sums lie in the domain of loss*.
    fn confine(&self, target: f64, duals: &[f64], changes: &mut [f64]);

    /// The best constant margin, or one near it, for targets with this mean. For coupled outputs the
    /// mean is a class's share of the rows.
    fn link(&self, mean: f64) -> f64;

    /// What a target must be, if this one is not.
    fn unmet_demand(&self, _target: f64) -> Option<&'static str> {
        None
    }

    /// Whether a row's loss is one function of all its margins, and not a sum over them.
    fn couples_outputs(&self) -> bool {
        false
    }

    /// The side, ±1, towards which an output's margin lowers this target's loss without ever reaching a least
    /// value, or 0 if there is none. For coupled outputs it is the margin's side against the row's own class.
    fn escape(&self, _target: f64, _output: usize) -> f64 {
        0.0
    }

    /// Whether every row has such a side.
    fn separates_every_row(&self) -> bool {
        self.escape(1.0, 0) != 0.0
    }

    /// Its pieces, if it is piecewise quadratic.
    fn pieces(&self) -> Option<Piecewise> {
        None
    }

    /// The least bound on the second derivative, if there is one.
    fn smoothness(&self) -> Option<f64> {
        match self.bend() {
            Bend::Constant(bound) | Bend::Smooth(bound) | Bend::Jumping(bound) => Some(bound),
            Bend::Unbounded | Bend::Kinked => None,
        }
    }

    fn is_quadratic(&self) -> bool {
        matches!(self.bend(), Bend::Constant(_))
    }

    fn has_kink(&self) -> bool {
        self.bend() == Bend::Kinked
    }
}

/// Σ weight · loss, where `fill` writes the losses of each chunk of positions.
#[inline(always)]
fn weighted_total(
    isa: Isa,
    len: usize,
    weights: Option<&[f64]>,
    mut fill: impl FnMut(std::ops::Range<usize>, &mut [f64]),
) -> f64 {
    let (mut total, mut losses) = (0.0, [0.0; CHUNK]);
    for chunk in crate::runtime::blocks(0..len, CHUNK) {
        let losses = &mut losses[..chunk.len()];
        fill(chunk.clone(), losses);
        total += weights.map_or_else(|| isa.sum(losses), |weights| isa.inner(&weights[chunk], losses));
    }
    total
}
