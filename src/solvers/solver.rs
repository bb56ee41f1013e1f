//! What the driver asks of a method.

use super::method::Method;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Advance {
    Moved,
    /// The solver has nothing left to try.
    Stalled,
}

/// How a large batch was sized: by b̄ = nμ/L, once the data's stiffest directions are treated exactly.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Sizing {
    /// How many columns or directions are treated so.
    pub exact: usize,
    /// L with them.
    pub smoothness_before: f64,
    /// L without them.
    pub smoothness: f64,
    /// μ, which momentum raises above λ₂.
    pub strong_convexity: f64,
    /// b̄.
    pub batch_shared: usize,
    /// The b that was chosen.
    pub batch: usize,
    /// The threads that a step of b̄ rows has work for.
    pub threads: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Description {
    pub method: &'static str,
    pub batch: usize,
    pub loop_length: Option<usize>,
    pub step: Option<f64>,
    /// Whether a soaring objective means failure. A dual method passes through such points.
    pub can_diverge: bool,
    pub sizing: Option<Sizing>,
    /// The threads that share a step, unless they are all.
    pub step_threads: Option<usize>,
}

impl Description {
    /// Of an engine each of whose steps sees `batch` rows.
    pub fn of_engine(method: Method, batch: usize) -> Self {
        Self {
            method: method.name(),
            batch,
            loop_length: None,
            step: None,
            can_diverge: false,
            sizing: None,
            step_threads: None,
        }
    }

    /// Of an engine whose every epoch is one step on all the rows.
    pub fn of_steps(method: Method, rows: usize) -> Self {
        Self { loop_length: Some(1), ..Self::of_engine(method, rows) }
    }
}

/// The engine of `auto` that was running, by its place in the planner's list, and its dual variables if it starts from such.
#[derive(Clone)]
pub(crate) struct Memento {
    pub engine: usize,
    pub duals: Vec<f64>,
    /// See [`Engine::gears`].
    pub gears: Vec<f64>,
}

/// The driver calls `assess` and `advance` in turn, beginning with `assess`. It may call `assess`
/// again, with a certain need, before it ends.
pub(crate) trait Solver<'a> {
    /// Assesses `point`, or declines to if the need allows.
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment>;

    /// The same for each output of a separable problem. Those that are not `open` have finished.
    fn assess_each(&mut self, cx: &Context<'a>, need: Need, _open: &[bool]) -> Vec<Option<Assessment>> {
        vec![self.assess(cx, need)]
    }

    /// Runs one epoch, or less once `cx.should_stop()`, and counts its work on the meter.
    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance>;

    /// The current point. It is read after `assess`, whether or not that declined.
    fn point(&self) -> &[f64];

    fn describe(&self) -> Description;

    /// What it would need beside its point to go on in another process.
    fn memento(&mut self, _cx: &Context<'a>) -> Option<Memento> {
        None
    }

    /// Goes on from its point to the same problem under the context's new strengths, with all that it has
    /// learnt. False if it cannot.
    fn retarget(&mut self, _cx: &Context<'a>) -> bool {
        false
    }
}

/// A solver that `auto` can watch and replace.
pub(crate) trait Engine<'a>: Solver<'a> {
    /// A rough figure for (F − F*)/F that costs nothing. Only an engine whose pace is watched needs one.
    fn error_estimate(&self) -> f64 {
        1.0
    }

    /// Whether it speeds itself up when it proves slow, so that its early pace says little.
    fn has_gears(&self) -> bool {
        false
    }

    /// Whether it has found that its price did not hold for this problem, so that another engine should take over.
    fn is_ailing(&self) -> bool {
        false
    }

    /// What else it needs to go on with the same problem, such as its momentum, in a form of its own.
    fn gears(&self, _cx: &Context) -> Vec<f64> {
        Vec::new()
    }

    /// Its best dual variables, if it keeps any.
    fn duals(&mut self, _cx: &Context<'a>) -> Option<Vec<f64>> {
        None
    }
}
