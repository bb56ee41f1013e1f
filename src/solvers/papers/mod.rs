//! The methods of the papers, one file each: a [`Recipe`] for the defaults and a `Rule` for the update.
//!
//! All solve min F(x) = f(x) + λ₁‖x‖₁, where f is the weighted mean of the rows' losses plus (λ₂/2)‖x‖².
//! In their files, x is the iterate, w the snapshot, and ∇f_S the unbiased estimate of ∇f from a batch S
//! of b rows, in which the L2 term is exact. A loop has m steps of size α, and with λ₁ > 0 each ends in
//! the prox of the L1 term. L, μ, 𝓛 and ρ are the constants of `theory`.

mod ada_hybrid;
mod ada_scaling;
mod ada_svrg;
mod adagrad;
mod forecast;
mod free_svrg;
mod gd;
pub(crate) mod inner;
mod katyusha;
mod l_svrg;
mod metric;
mod preconditioned;
mod s2gd;
mod sag;
mod saga;
mod sarah;
mod setup;
mod sgd;
mod sm_svrg;
mod solver;
mod svrg;
mod svrg_bb;
mod svrg_plus_plus;
#[cfg(test)]
mod tests;

use self::setup::Recipe;
use crate::solvers::method::Method;
use crate::solvers::papers::inner::{Iterate, Portion, SnapshotView, Tracks, Worker};
pub use forecast::{Forecast, Prediction};
pub(super) use preconditioned::Preconditioned;
pub(super) use solver::PaperSolver;

/// `auto` and its engines get Free-SVRG's, which is what `auto` runs once it is given a tuning.
fn recipe(method: Method) -> &'static Recipe {
    match method {
        Method::Auto
        | Method::PreconditionedSvrg
        | Method::Sdca
        | Method::WorkingSet
        | Method::FreeSvrg
        | Method::QuasiNewton
        | Method::NewtonCg
        | Method::InteriorPoint
        | Method::Gram => &free_svrg::RECIPE,
        Method::LSvrgD => &l_svrg::DECREASING,
        Method::LSvrg => &l_svrg::CONSTANT,
        Method::Svrg => &svrg::RECIPE,
        Method::AdaSvrg | Method::AdaSvrgMultistage => &ada_svrg::RECIPE,
        Method::AdaHybrid => &ada_hybrid::RECIPE,
        Method::Adagrad => &adagrad::RECIPE,
        Method::SmSvrg | Method::SmSvrgPlus => &sm_svrg::RECIPE,
        Method::SvrgPlusPlus => &svrg_plus_plus::RECIPE,
        Method::S2gd => &s2gd::RECIPE,
        Method::SvrgBb => &svrg_bb::RECIPE,
        Method::Sarah => &sarah::RECIPE,
        Method::Sag => &sag::RECIPE,
        Method::Saga => &saga::RECIPE,
        Method::Katyusha => &katyusha::RECIPE,
        Method::Gd => &gd::PLAIN,
        Method::Nag => &gd::ACCELERATED,
        Method::Sgd => &sgd::RECIPE,
    }
}

const PLAIN: Tracks = Tracks { sum: false, gradient: false };
const WITH_MEAN: Tracks = Tracks { sum: true, gradient: false };

fn iterate_at(portion: &Portion, tracks: Tracks, start: &[f64]) -> Iterate {
    let mut x = Iterate::new(portion, tracks);
    if start.iter().any(|&value| value != 0.0) {
        x.restart(Some(start), None);
    }
    x
}

/// The worker's portion of ∇f at the snapshot.
fn full_gradient<'r>(portion: &Portion, snapshot: &SnapshotView<'r>) -> impl Iterator<Item = f64> + use<'r> {
    let (weights, l2) = (portion.weights, portion.penalty.l2);
    let pairs = snapshot.gradient.iter().zip(snapshot.point).enumerate();
    pairs.map(move |(at, (gradient, w))| if at < weights { gradient + l2 * w } else { *gradient })
}

/// The differences s between successive snapshots and y between their gradients.
#[derive(Default)]
struct Secant {
    last: Option<Vec<(f64, f64)>>,
}

impl Secant {
    /// Moves on to this snapshot, and returns [s·s, s·y, y·y] unless it is the first.
    fn reach(&mut self, worker: &mut Worker, snapshot: &SnapshotView) -> Option<[f64; 3]> {
        let here = snapshot.point.iter().copied().zip(full_gradient(worker.portion(), snapshot));
        let Some(last) = &mut self.last else {
            self.last = Some(here.collect());
            return None;
        };
        let products = last.iter_mut().zip(here).fold([0.0; 3], |[ss, sy, yy], (last, here)| {
            let (s, y) = (here.0 - last.0, here.1 - last.1);
            *last = here;
            [ss + s * s, sy + s * y, yy + y * y]
        });
        Some(worker.summed_over_columns(products))
    }
}
