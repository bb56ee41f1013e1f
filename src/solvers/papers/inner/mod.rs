//! The inner loop that the papers' methods share.
//!
//! Every thread runs the same method through a [`Worker`] of its own, and draws the same batches.
//! Workers split a step by columns or by rows and meet once in it to add up their parts, so a method
//! reads as if it were serial, and takes the paper's exact step on any number of threads.
//!
//! | file | its job |
//! | --- | --- |
//! | `constants`, `distribution`, `sampler` | L, Lmax and μ; the law of a batch; the stream of batches |
//! | `cost` | the seconds of a step, and so its layout over the threads |
//! | `workers`, `worker`, `all_reduce` | starting the threads; one thread's batch; their sums |
//! | `iterate`, `gradient`, `coupled` | the steps of SVRG's, AdaGrad's and Katyusha's kind |
//! | `lazy` | weights whose step costs only the batch's nonzeros |

mod all_reduce;
mod constants;
mod cost;
mod coupled;
mod distribution;
mod gradient;
mod iterate;
mod lazy;
mod sampler;
mod worker;
mod workers;

pub(crate) use crate::solvers::method::{Layout, Split};
pub(crate) use constants::Curvature;
pub(crate) use cost::Costs;
pub(crate) use coupled::{Coupled, Coupling};
pub(crate) use distribution::{BatchDistribution, GivenProbabilities};
pub(crate) use iterate::Iterate;
pub(crate) use lazy::Tracks;
#[cfg(test)]
pub(crate) use sampler::Sampler;
pub(crate) use worker::{Portion, SnapshotView, Worker};
pub(crate) use workers::Workers;

/// The streams of a fit's random numbers.
pub(crate) const SAMPLE_STREAM: u64 = 101;
pub(crate) const COIN_STREAM: u64 = 102;
pub(crate) const PROBE_STREAM: u64 = 103;
