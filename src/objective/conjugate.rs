//! Preconditioned conjugate gradients for A·x = b.
//!
//! Each step moves x along p by (r·z)/(p·Ap), where r is the residual, z = P⁻¹r, and p is z plus the
//! multiple of the last p that makes the two conjugate.

use super::Context;
use crate::runtime::zeros;

/// When to stop.
pub(crate) struct Stop<'s> {
    /// Once the last step, times their number, has gained under this share of what all have: the
    /// truncation rule of Nash (2000).
    pub share: f64,
    /// Or once this holds of the residual, of r·z, and of what the steps have gained. It is first asked with an
    /// infinite r·z, which may spare the preconditioner.
    pub is_met: &'s dyn Fn(&[f64], f64, f64) -> bool,
    pub max_steps: usize,
}

impl Stop<'_> {
    pub fn at_share(share: f64, max_steps: usize) -> Self {
        Self { share, is_met: &|_, _, _| false, max_steps }
    }
}

/// Improves `solution`, whose residual b − A·x is given. Returns the steps taken, or `None` if they ran out.
pub(crate) fn conjugate_gradients(
    cx: &Context,
    mut times: impl FnMut(&[f64], &mut [f64]),
    mut precondition: impl FnMut(&mut [f64]),
    (solution, mut residual): (&mut [f64], Vec<f64>),
    stop: Stop,
) -> Option<usize> {
    let [mut search, mut work] = [(); 2].map(|()| zeros(solution.len()));
    let (mut size, mut gained) = (f64::INFINITY, 0.0);
    for step in 0..stop.max_steps {
        if (stop.is_met)(&residual, f64::INFINITY, gained) {
            return Some(step);
        }
        cx.team.copy(&residual, &mut work);
        precondition(&mut work);
        let before = std::mem::replace(&mut size, cx.inner(&residual, &work));
        if (stop.is_met)(&residual, size, gained) {
            return Some(step);
        }
        cx.add_scaled(size / before, &search, &mut work);
        std::mem::swap(&mut search, &mut work);
        times(&search, &mut work);
        let length = size / cx.inner(&search, &work);
        if !(length > 0.0 && length.is_finite()) {
            return Some(step);
        }
        cx.add_scaled(length, &search, solution);
        cx.add_scaled(-length, &work, &mut residual);
        let gain = 0.5 * length * size;
        gained += gain;
        if (step + 1) as f64 * gain <= stop.share * gained || cx.should_stop() {
            return Some(step + 1);
        }
    }
    None
}
