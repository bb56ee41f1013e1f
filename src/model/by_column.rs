//! A model's weights by feature, so that a row's scores cost only the weights that its entries meet.

use std::ops::{Deref, Range};
use std::sync::{Arc, OnceLock};

use bytemuck::Pod;
use foldhash::HashMap;
use memmap2::Mmap;
use svrg_kernels::Isa;

use super::Weights;
use crate::runtime::{blocks, fits_in_memory, zeros};

/// Numbers in memory, or among these bytes of a mapped file.
#[derive(Clone, Debug)]
pub(super) enum Held<T> {
    Owned(Vec<T>),
    Mapped(Arc<Mmap>, Range<usize>),
}

impl<T: Pod> Deref for Held<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::Owned(all) => all,
            Self::Mapped(map, bytes) => bytemuck::cast_slice(&map[bytes.clone()]),
        }
    }
}

/// An output, and the low and the high half of its weight.
pub(super) type Entry = [u32; 3];

#[inline(always)]
pub(super) fn unpack(&[output, low, high]: &Entry) -> (usize, f64) {
    (output as usize, f64::from_bits(u64::from(high) << 32 | u64::from(low)))
}

#[derive(Clone, Debug)]
pub(super) enum ByColumn {
    /// Every output's weight for one column after another.
    Full(Held<f64>),
    Sparse(Columns),
}

/// Those that are not 0. A column's entries go by rising output, from its start up to the next.
#[derive(Clone, Debug)]
pub(super) struct Columns {
    pub starts: Held<u64>,
    pub entries: Held<Entry>,
    /// The columns that most outputs weigh, each written out in full once a row has needed it.
    crowded: OnceLock<HashMap<usize, OnceLock<Vec<f64>>>>,
}

/// A column is crowded if it has an entry for one in so many outputs, and these are at least the second figure.
const CROWDED: (usize, usize) = (4, 256);

/// The weights of some columns, as [`ByColumn::Full`] has them.
pub(crate) fn interleaved(lists: &[Vec<f64>], cols: Range<usize>) -> Vec<f64> {
    let (k, mut all) = (lists.len(), zeros(cols.len() * lists.len()));
    // The lines that a tile writes stay in the cache until they are full.
    for (tile, out) in blocks(cols, 128).zip(all.chunks_mut(128 * k)) {
        for (output, list) in lists.iter().enumerate() {
            out[output..].iter_mut().step_by(k).zip(&list[tile.clone()]).for_each(|(place, &weight)| *place = weight);
        }
    }
    all
}

/// Where each column's entries start, and last where they end.
pub(super) fn starts_of(lists: &[Weights], cols: usize) -> Vec<u64> {
    let mut starts = zeros(cols + 1);
    lists.iter().for_each(|list| list.nonzeros().for_each(|(col, _)| starts[col + 1] += 1));
    (0..cols).for_each(|col| starts[col + 1] += starts[col]);
    starts
}

/// The entries of some columns.
pub(super) fn entries_of(lists: &[Weights], starts: &[u64], cols: Range<usize>) -> Vec<Entry> {
    let mut next = Vec::from_iter(starts[cols.clone()].iter().map(|start| (start - starts[cols.start]) as usize));
    let mut entries = zeros((starts[cols.end] - starts[cols.start]) as usize);
    for (list, output) in lists.iter().zip(0..) {
        for (col, weight) in list.nonzeros_in(cols.clone()) {
            let (at, bits) = (&mut next[col - cols.start], weight.to_bits());
            (entries[*at], *at) = ([output, bits as u32, (bits >> 32) as u32], *at + 1);
        }
    }
    entries
}

impl Columns {
    pub fn of(lists: &[Weights], cols: usize) -> Self {
        let starts = starts_of(lists, cols);
        Self::new(Held::Owned(entries_of(lists, &starts, 0..cols)), Held::Owned(starts))
    }

    pub fn new(entries: Held<Entry>, starts: Held<u64>) -> Self {
        Self { starts, entries, crowded: OnceLock::new() }
    }

    /// As `add`, to the same bits, for one of many rows.
    pub fn add_in_bulk(&self, isa: Isa, col: usize, value: f64, scores: &mut [f64]) {
        let outputs = scores.len();
        let is_crowded = |&col: &usize| outputs >= CROWDED.1 && CROWDED.0 * self.column(col).len() >= outputs;
        let list = || {
            let all = Vec::from_iter((0..self.starts.len() - 1).filter(is_crowded));
            let has_room = fits_in_memory(16 * all.len() as u128 * outputs as u128);
            all.into_iter().filter(|_| has_room).map(|col| (col, OnceLock::new())).collect()
        };
        let Some(full) = is_crowded(&col).then(|| self.crowded.get_or_init(list).get(&col)).flatten() else {
            return self.add(col, value, scores);
        };
        let full = full.get_or_init(|| {
            let mut full = zeros(outputs);
            self.add(col, 1.0, &mut full);
            full
        });
        isa.run(
            #[inline(always)]
            || {
                for (score, weight) in scores.iter_mut().zip(full) {
                    *score += value * weight
                }
            },
        );
    }

    #[inline]
    pub fn column(&self, col: usize) -> &[Entry] {
        let ends = &self.starts[col..col + 2];
        &self.entries[ends[0] as usize..ends[1] as usize]
    }

    /// Adds an entry's terms to its row's scores.
    #[inline]
    pub fn add(&self, col: usize, value: f64, scores: &mut [f64]) {
        for (output, weight) in self.column(col).iter().map(unpack) {
            scores[output] += value * weight;
        }
    }

    /// The same weights by output.
    pub fn lists(&self, outputs: usize) -> Vec<Weights> {
        let (len, mut counts) = (self.starts.len() - 1, vec![0; outputs]);
        self.entries.iter().for_each(|entry| counts[entry[0] as usize] += 1);
        let mut lists = Vec::from_iter(counts.iter().map(|&count| (zeros(count), zeros(count))));
        for col in (0..len).rev() {
            for (output, weight) in self.column(col).iter().map(unpack) {
                counts[output] -= 1;
                (lists[output].0[counts[output]], lists[output].1[counts[output]]) = (col as u32, weight);
            }
        }
        lists.into_iter().map(|(indices, values)| Weights::Sparse { len, indices, values }).collect()
    }
}
