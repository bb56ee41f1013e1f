//! Fixed ways to pick rows and to divide them.

use std::ops::Range;

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Matrix;

/// What a row costs beyond its entries, in entries.
const ROW_COST: usize = 8;

/// Cuts the rows into ranges of about equal work.
pub(crate) fn balanced_rows(x: &Matrix, parts: usize) -> Vec<Range<usize>> {
    let work_before = |row: usize| x.entries_before(row) + ROW_COST * row;
    let bound = |part: usize| {
        let wanted = (work_before(x.rows()) as u128 * part as u128 / parts as u128) as usize;
        let (mut low, mut high) = (0, x.rows());
        while low < high {
            let middle = low.midpoint(high);
            if work_before(middle) < wanted { low = middle + 1 } else { high = middle }
        }
        low
    };
    (0..parts).map(|part| bound(part)..bound(part + 1)).collect()
}

/// Up to `count` of `0..len`, one from each of as many equal strata. The place within a stratum is
/// scrambled, so that no period of the data is in step with it; `salt` picks another sample.
pub(crate) fn spread(len: usize, count: usize, salt: u64) -> impl ExactSizeIterator<Item = usize> + Clone {
    let count = count.min(len);
    let width = len as f64 / count.max(1) as f64;
    (0..count).map(move |stratum| {
        let scrambled = (stratum as u64 + (salt << 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let scrambled = (scrambled ^ scrambled >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32;
        let (start, end) = ((stratum as f64 * width) as usize, (((stratum + 1) as f64 * width) as usize).min(len));
        start + ((scrambled * (end - start) as u64) >> 32) as usize
    })
}

/// Shuffles the order of the last sweep so that no item comes forward by more than half the length. A step on
/// a row that has only just had one gains little, so this takes fewer sweeps than independent orders do.
pub(crate) fn reshuffle<T>(items: &mut [T], random: &mut Pcg64Mcg) {
    /// Fewer items than this have too few orders to spare any.
    const LEAST_RESHUFFLED: usize = 16;
    let reach = if items.len() < LEAST_RESHUFFLED { items.len() } else { items.len() / 2 };
    for at in 0..items.len() {
        items.swap(at, at + random.random_range(0..reach.min(items.len() - at) as u32) as usize);
    }
}
