//! What a few thousand entries show of sparse rows.

use crate::design::Entries;
use crate::objective::Context;

/// The share that is taken for granted where the rows cannot be read as they lie.
const USUAL_SHARE: f64 = 0.4;

pub(crate) struct Glance {
    /// The share of the entries that are in uncommon columns, and a mean row's square in those.
    pub uncommon: f64,
    pub uncommon_square: f64,
    /// The share of the entries that are 1, and the largest.
    pub ones: f64,
    pub largest: f64,
}

impl Glance {
    pub fn new(cx: &Context) -> Self {
        let (x, totals) = (cx.problem.x, cx.problem.totals);
        let (Entries { lone, square, ones, all, largest }, row_len) =
            (cx.problem.design.entries(), totals.nonzeros as f64 / totals.rows as f64);
        let [lone, square, ones, all] = cx.summed([lone, square, ones, all]);
        let [largest] = cx.largest([largest]);
        let (all, share) = (all.max(1.0), if x.is_transposed() { USUAL_SHARE } else { 1.0 });
        Self {
            uncommon: share * lone / all,
            uncommon_square: share * row_len * square / all,
            ones: ones / all,
            largest,
        }
    }
}
