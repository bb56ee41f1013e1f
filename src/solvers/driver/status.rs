//! How a fit is going, and how it ended.

use std::fmt;

/// How a fit ended. Later variants are worse, and several problems end as the worst of them did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// The gap is at most the tolerance.
    Converged,
    /// The passes, epochs or seconds ran out.
    Budget,
    /// No further progress was to be had: rounding has the last word, or there is no optimum.
    Stalled,
    /// The caller asked to stop.
    Interrupted,
    /// The objective blew up. The weights are the best that were seen before.
    Diverged,
}

impl Status {
    /// The name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Status::Converged => "converged",
            Status::Budget => "budget",
            Status::Stalled => "stalled",
            Status::Interrupted => "interrupted",
            Status::Diverged => "diverged",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// The state of a fit after one epoch. Epoch 0 is the starting point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Epoch {
    /// Which of several separate outputs this is: a class against the rest, a label or a target. Otherwise 0.
    pub problem: usize,
    /// Epochs finished on this problem.
    pub epoch: usize,
    /// Seconds since the fit began.
    pub seconds: f64,
    /// Gradients so far, divided by the number of rows.
    pub passes: f64,
    /// Rows evaluated so far.
    pub gradients: u64,
    /// The same as the SVRG papers count them: a variance-reduced step of b rows counts 2b.
    pub paper_gradients: u64,
    /// The objective, if it was evaluated.
    pub objective: Option<f64>,
    /// A bound on (F − F*)/F, if one was computed.
    pub gap: Option<f64>,
    /// An unproven figure for the same, where the bound would have cost more.
    pub estimated_error: Option<f64>,
    /// The norm of the smallest subgradient, in a full trace.
    pub gradient_norm: Option<f64>,
}
