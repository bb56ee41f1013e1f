//! The methods of the papers, one file each: a [`Recipe`] for the defaults and a `Rule` for the update.
//!
//! Throughout, f includes the L2 penalty, whose gradient is never sampled; with the L1 penalty each
//! step ends in its prox; and ∇f_S is the estimate of ∇f from a batch S.

mod ada_hybrid;
mod ada_scaling;
mod ada_svrg;
mod adagrad;
mod adapter;
mod decrement;
mod forecast;
mod free_svrg;
mod gd;
pub(crate) mod inner;
mod katyusha;
mod l_svrg;
mod s2gd;
mod sag;
mod saga;
mod sarah;
mod setup;
mod sgd;
mod sm_svrg;
mod svrg;
mod svrg_bb;
mod svrg_plus_plus;
#[cfg(test)]
mod tests;

use self::setup::Recipe;
use crate::solvers::method::Method;
use crate::solvers::papers::inner::{Anchor, Extras, Iterate, Lane, Share};
pub(super) use adapter::Adapter;
pub use forecast::{Forecast, Prediction};

/// `auto` and its engines get Free-SVRG's, which is what `auto` runs once it is given a tuning.
fn recipe(method: Method) -> &'static Recipe {
    match method {
        Method::Auto | Method::PreconditionedSvrg | Method::Sdca | Method::WorkingSet | Method::FreeSvrg => {
            &free_svrg::RECIPE
        }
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

const PLAIN: Extras = Extras { sum: false, gradient: false };
const WITH_MEAN: Extras = Extras { sum: true, gradient: false };

fn iterate_at(share: &Share, extras: Extras, start: &[f64]) -> Iterate {
    let mut x = Iterate::new(share, extras);
    if start.iter().any(|&value| value != 0.0) {
        x.restart(Some(start), None);
    }
    x
}

/// The lane's span of ∇f at the anchor.
fn full_gradient<'r>(share: &Share, anchor: &Anchor<'r>) -> impl Iterator<Item = f64> + use<'r> {
    let (weights, l2) = (share.weights, share.penalty.l2);
    let pairs = anchor.gradient.iter().zip(anchor.point).enumerate();
    pairs.map(move |(at, (gradient, w))| if at < weights { gradient + l2 * w } else { *gradient })
}

/// The differences s between successive snapshots and y between their gradients.
#[derive(Default)]
struct Secant {
    last: Option<Vec<(f64, f64)>>,
}

impl Secant {
    /// Moves on to this anchor, and returns [s·s, s·y, y·y] unless it is the first.
    fn reach(&mut self, lane: &mut Lane, anchor: &Anchor) -> Option<[f64; 3]> {
        let here = anchor.point.iter().copied().zip(full_gradient(lane.share(), anchor));
        let Some(last) = &mut self.last else {
            self.last = Some(here.collect());
            return None;
        };
        let products = last.iter_mut().zip(here).fold([0.0; 3], |[ss, sy, yy], (last, here)| {
            let (s, y) = (here.0 - last.0, here.1 - last.1);
            *last = here;
            [ss + s * s, sy + s * y, yy + y * y]
        });
        Some(lane.summed_over_columns(products))
    }
}
