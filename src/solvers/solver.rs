//! What the driver asks of a method.

use super::memory::Memory;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Advance {
    Moved,
    /// The solver has nothing left to try.
    Stalled,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Description {
    pub method: &'static str,
    pub batch: usize,
    pub loop_length: Option<usize>,
    pub step: Option<f64>,
    /// Whether a soaring objective means failure. A dual method passes through such points.
    pub can_diverge: bool,
}

/// The driver calls `assess` and `advance` in turn, beginning with `assess`. It may call `assess`
/// again, with a certain need, before it ends.
pub(crate) trait Solver<'a> {
    /// Assesses `point`, or declines to if the need allows.
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment>;

    /// Runs one epoch, or less once `cx.should_stop()`, and counts its work on the meter.
    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance>;

    /// The current point. It is read after `assess`, whether or not that declined.
    fn point(&self) -> &[f64];

    fn describe(&self) -> Description;

    /// Leaves what would help the next fit of the same rows.
    fn remember(&mut self, _memory: &mut Memory) {}
}
