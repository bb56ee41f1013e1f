//! The rows that fixed effects fit by themselves.
//!
//! A level with one row, a *singleton*, fits it exactly. A level whose rows all lie to one side, as counts that are all 0
//! do, *separates* them: its effect is infinite. Either kind of row tells nothing of the other columns, and taking it away
//! may leave further levels so.

use super::{Set, one_way};
use crate::runtime::zeros;

#[derive(Default)]
pub(super) struct Peeled {
    pub singletons: Vec<u32>,
    pub separated: Vec<u32>,
    /// The set, the level and the side of each infinite effect.
    pub infinite: Vec<(usize, usize, f64)>,
}

/// A level's rows that escape downwards, not at all, and upwards.
type Counts = [u32; 3];

fn is_peeled([down, level, up]: Counts) -> bool {
    let all = down + level + up;
    all == 1 || (all > 0 && down.max(up) == all)
}

/// Where each level's rows begin, and the rows.
fn members(set: &Set, counts: &[Counts], is_left: &[bool]) -> (Vec<u32>, Vec<u32>) {
    let mut end = 0;
    let mut starts = Vec::from_iter(counts.iter().chain(&[[0; 3]]).map(|own| (end += own.iter().sum::<u32>(), end).1));
    let mut rows = zeros(end as usize);
    for (row, &level) in set.levels.iter().enumerate().filter(|&(row, _)| is_left[row]) {
        starts[level as usize] -= 1;
        rows[starts[level as usize] as usize] = row as u32;
    }
    (starts, rows)
}

/// Clears such rows in `is_left`, and those that two sets separate together. `side` is where a row's loss vanishes: ±1, or
/// 0 if it has a least value.
pub(super) fn peel(sets: &[Set], is_left: &mut [bool], side: &dyn Fn(usize) -> f64) -> Peeled {
    let (kinds, mut peeled) =
        (Vec::from_iter((0..is_left.len()).map(|row| (side(row) + 1.0) as u8)), Peeled::default());
    peel_levels(sets, is_left, &kinds, &mut peeled);
    let pairs = (0..sets.len()).flat_map(|a| (0..a).map(move |b| [&sets[a], &sets[b]]));
    for pair in pairs.filter(|_| kinds.iter().any(|&kind| kind != 1)) {
        let rows = one_way::separated(pair, is_left, &kinds);
        rows.iter().for_each(|&row| is_left[row as usize] = false);
        (!rows.is_empty()).then(|| peel_levels(sets, is_left, &kinds, &mut peeled));
        peeled.separated.extend(rows);
    }
    peeled
}

fn peel_levels(sets: &[Set], is_left: &mut [bool], kinds: &[u8], peeled: &mut Peeled) {
    let count = |set: &Set| {
        let mut counts = zeros::<Counts>(set.columns.len() + 1);
        for ((&level, &kind), &is_left) in set.levels.iter().zip(kinds).zip(&*is_left) {
            counts[level as usize][kind as usize] += u32::from(is_left);
        }
        counts
    };
    let mut counts = Vec::from_iter(sets.iter().map(count));
    let levels = counts.iter().enumerate().flat_map(|(set, counts)| (0..counts.len()).map(move |level| (set, level)));
    let mut waiting = Vec::from_iter(levels.filter(|&(set, level)| is_peeled(counts[set][level])));
    if waiting.is_empty() {
        return;
    }
    let members = Vec::from_iter(sets.iter().zip(&counts).map(|(set, counts)| members(set, counts, is_left)));
    while let Some((set, level)) = waiting.pop() {
        let (own @ [down, finite, _], (starts, rows)) = (counts[set][level], &members[set]);
        if !is_peeled(own) {
            continue;
        } else if finite == 0 {
            peeled.infinite.push((set, level, if down > 0 { -1.0 } else { 1.0 }));
        }
        for &row in &rows[starts[level] as usize..starts[level + 1] as usize] {
            if !std::mem::take(&mut is_left[row as usize]) {
                continue;
            }
            if finite == 0 { &mut peeled.separated } else { &mut peeled.singletons }.push(row);
            for (other, (set, counts)) in sets.iter().zip(&mut counts).enumerate() {
                let level = set.levels[row as usize] as usize;
                let was_peeled = is_peeled(counts[level]);
                counts[level][kinds[row as usize] as usize] -= 1;
                waiting.extend((is_peeled(counts[level]) && !was_peeled).then_some((other, level)));
            }
        }
    }
}
