//! How a caller starts, watches and stops a fit.

use super::outcome::Coefficients;
use crate::model::Weights;
use crate::runtime::Cluster;
use crate::solvers::Epoch;

/// What an observer is shown after each epoch.
#[non_exhaustive]
pub struct Progress<'a> {
    /// The entry just added to the trace.
    pub epoch: &'a Epoch,
    /// λ₂ and λ₁.
    #[doc(hidden)]
    pub strengths: (f64, f64),
    pub(crate) current: &'a dyn Fn() -> Coefficients<Weights>,
}

impl Progress<'_> {
    /// A copy of the weights as they stand, from which a later fit can start.
    pub fn coefficients(&self) -> Coefficients {
        (self.current)().into_dense()
    }

    /// The same, but sparse where they are mostly 0.
    #[doc(hidden)]
    pub fn compact(&self) -> Coefficients<Weights> {
        (self.current)()
    }
}

/// The parts of a fit that are no settings. Start from `Control::default()`.
#[derive(Default)]
#[non_exhaustive]
pub struct Control<'a> {
    /// The point to start from, in place of zero.
    pub warm_start: Option<&'a Coefficients>,
    /// The same, for a point that may be sparse.
    #[doc(hidden)]
    pub compact_start: Option<&'a Coefficients<Weights>>,
    /// Whether the L2 penalty pulls the weights towards that point, and not towards 0. For one output, and no L1 penalty.
    pub anchor: bool,
    /// Called after each epoch, on the calling thread.
    pub observer: Option<&'a mut dyn FnMut(&Progress)>,
    /// Asked on the calling thread, some twenty times a second, whether to stop.
    pub interrupt: Option<&'a dyn Fn() -> bool>,
    /// Ends the fit at the first entry of the trace whose objective is at most this. A caller
    /// who knows the optimum needs no gaps, so a full trace then computes none.
    #[doc(hidden)]
    pub goal: Option<f64>,
    /// The other processes of a distributed fit, each of which holds different rows.
    #[doc(hidden)]
    pub cluster: Option<&'a dyn Cluster>,
}
