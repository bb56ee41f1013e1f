//! How an engine answers for itself: what it needs, its price, its memory, and how it starts.

use super::costs::Costs;
use super::method::{Batch, Method};
use super::solver::Engine;
use super::survey::Survey;
use crate::error::Result;
use crate::objective::Context;

pub(crate) type Started<'a> = Box<dyn Engine<'a> + 'a>;

/// An engine's offer for a problem, if it takes it. It is an error if the engine was asked for by name, and cannot.
pub(crate) type Bidder = fn(&Survey) -> Result<Option<Offer>>;

#[derive(Clone, Copy)]
pub(crate) struct Offer {
    /// What a report calls it, and what a plan says that it does.
    pub method: Method,
    pub summary: &'static str,
    /// The methods for which it runs when they are asked for by name. Where it is not that method, it only stands in.
    pub serves: &'static [Method],
    /// The predicted work, in the units of the [cost model](super::costs).
    pub work: f64,
    /// Whether it goes first, whatever the others cost.
    pub leads: bool,
    /// The memory that it is sure to need, beside a copy of the data by rows.
    pub bytes: f64,
    /// Whether it reads a matrix that is stored by columns where it lies.
    pub reads_columns: bool,
    pub temper: Temper,
    pub resumes: Resumes,
    /// How many separate outputs it fits as one problem.
    pub outputs: usize,
    pub start: for<'a> fn(&Context<'a>, Start) -> Started<'a>,
}

/// How an engine copes with ill-conditioned data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Temper {
    /// It may be far slower than its price, so its pace is watched.
    Sensitive,
    /// Its speed is much the same, but rounding may stall it where another engine can go on.
    Steady,
    /// It solves exact systems. Where it stalls, rounding has the last word.
    Exact,
}

/// What it gains by an earlier fit on the same rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Resumes {
    FromPoint,
    /// It starts from the dual variables that it left.
    FromDuals,
    /// So little that the engines which gave way to it are tried again at the next penalty.
    Hardly,
}

/// What an engine starts from.
pub(crate) struct Start {
    pub point: Vec<f64>,
    pub costs: Costs,
    /// The method of its offer.
    pub method: Method,
    pub remembered: Option<Remembered>,
    /// Its own [gears](Engine::gears), if it only goes on with the same problem. Otherwise none.
    pub gears: Vec<f64>,
    /// The batch that the user has set.
    pub batch: Option<Batch>,
    /// For separate outputs that are fitted together, the work that one would take by itself.
    pub alone: f64,
    pub nested: Nested,
}

/// Starts the cheapest engine on a smaller problem, from a point.
pub(crate) type Nested = for<'a> fn(&Context<'a>, Vec<f64>) -> Result<Started<'a>>;

/// What a fit leaves for one of another penalty.
pub(crate) struct Remembered {
    pub duals: Vec<f64>,
    pub l2: f64,
}

impl Offer {
    /// That of a sensitive engine for one problem, which reads rows and serves no method by name.
    pub fn new(
        (method, summary): (Method, &'static str),
        (work, bytes): (f64, f64),
        start: for<'a> fn(&Context<'a>, Start) -> Started<'a>,
    ) -> Self {
        let (temper, resumes) = (Temper::Sensitive, Resumes::FromPoint);
        Self {
            method,
            summary,
            serves: &[],
            work,
            leads: false,
            bytes,
            reads_columns: false,
            temper,
            resumes,
            outputs: 1,
            start,
        }
    }
}
