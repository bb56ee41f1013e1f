//! The inner loop that the papers' methods share.
//!
//! Every thread runs the same method on a [`Lane`] of its own, and draws the same batches. Lanes
//! split a step by columns or by rows and meet once in it to add up their parts, so a method reads
//! as if it were serial, and takes the paper's exact step on any number of threads.

mod constants;
mod cost;
mod coupled;
mod crew;
mod exchange;
mod gradient;
mod iterate;
mod lane;
mod lazy;
mod sampler;
mod scheme;

pub(crate) use crate::solvers::method::{Layout, Split};
pub(crate) use constants::Curvature;
pub(crate) use cost::Costs;
pub(crate) use coupled::{Coupled, Coupling};
pub(crate) use crew::Crew;
pub(crate) use iterate::Iterate;
pub(crate) use lane::{Anchor, Lane, Share};
pub(crate) use lazy::Extras;
#[cfg(test)]
pub(crate) use sampler::Sampler;
pub(crate) use scheme::{GivenProbabilities, Scheme};

/// The streams of a fit's random numbers.
pub(crate) const SAMPLE_STREAM: u64 = 101;
pub(crate) const COIN_STREAM: u64 = 102;
pub(crate) const PROBE_STREAM: u64 = 103;
