//! What a few thousand entries show of sparse rows.

use crate::design::spread;
use crate::objective::Context;

/// Those whose column occurs once among so many are about those outside the first few hundred columns.
const ENTRIES: usize = 3000;
const LEAST_ROWS: usize = 8;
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
        let (lines, row_len) = (x.stored(), totals.nonzeros as f64 / totals.rows as f64);
        let drawn = spread(lines.rows(), (ENTRIES * lines.rows() / x.nonzeros().max(1)).max(LEAST_ROWS), 3);
        lines.read_sample_ahead(drawn.clone());
        let mut entries = Vec::from_iter(drawn.flat_map(|line| lines.row(line).take(ENTRIES)));
        entries.sort_unstable_by_key(|entry| entry.0);
        let lone =
            entries.chunk_by(|a, b| a.0 == b.0).filter(|column| column.len() == 1 || x.is_transposed()).flatten();
        let (lone, square) = lone.fold((0.0, 0.0), |(count, square), (_, value)| (count + 1.0, square + value * value));
        let ones = entries.iter().filter(|entry| entry.1 == 1.0).count() as f64;
        let [lone, square, ones, all] = cx.summed([lone, square, ones, entries.len() as f64]);
        let [largest] = cx.largest([entries.iter().fold(0.0, |largest: f64, entry| largest.max(entry.1.abs()))]);
        let (all, share) = (all.max(1.0), if x.is_transposed() { USUAL_SHARE } else { 1.0 });
        Self {
            uncommon: share * lone / all,
            uncommon_square: share * row_len * square / all,
            ones: ones / all,
            largest,
        }
    }
}
