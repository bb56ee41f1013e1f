//! Copies of some columns, which coordinate descent needs and rows cannot give.

use std::ops::Range;

use svrg_kernels::{Ints, Matrix, Values, zeros};

use crate::objective::{Context, balanced_rows};

/// The columns that one scan of some rows copied, with rows counted from the first of them. They
/// serve only in a Hessian, for which single precision is enough.
struct Scan {
    offsets: Vec<u64>,
    rows: Vec<u32>,
    values: Vec<f32>,
    /// The values as `Shard::scaled` last left them.
    scaled: Vec<f32>,
}

impl Scan {
    fn new(offsets: Vec<u64>, rows: Vec<u32>, values: Vec<f32>) -> Self {
        Self { offsets, scaled: zeros(rows.len()), rows, values }
    }

    fn span(&self, at: usize) -> Range<usize> {
        self.offsets[at] as usize..self.offsets[at + 1] as usize
    }
}

/// One thread's rows.
pub(super) struct Shard {
    pub rows: Range<usize>,
    scans: Vec<Scan>,
}

/// Where a column is kept: in which scan, and at which place of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub scan: usize,
    pub at: usize,
}

impl Shard {
    pub fn column(&self, place: Place) -> (&[u32], &[f32]) {
        let scan = &self.scans[place.scan];
        (&scan.rows[scan.span(place.at)], &scan.values[scan.span(place.at)])
    }

    /// For each scan, a matrix whose rows are its columns. Those at `places` are scaled by a factor
    /// for each of the shard's rows, and the others are not to be used.
    pub fn scaled(&mut self, factors: &[f32], places: impl Iterator<Item = Place>) -> Vec<Matrix<'_>> {
        for place in places {
            let scan = &mut self.scans[place.scan];
            let span = scan.span(place.at);
            let entries = scan.rows[span.clone()].iter().zip(&scan.values[span.clone()]);
            scan.scaled[span]
                .iter_mut()
                .zip(entries)
                .for_each(|(out, (&row, value))| *out = value * factors[row as usize]);
        }
        let view = |scan| {
            let Scan { offsets, rows, scaled, .. }: &Scan = scan;
            let view = Matrix::sparse(factors.len(), Ints::U64(offsets), Ints::U32(rows), Values::F32(scaled), 1);
            view.expect("a scan lists each row of a column once")
        };
        self.scans.iter().map(view).collect()
    }
}

pub(super) struct Columns {
    pub shards: Vec<Shard>,
    places: std::collections::HashMap<usize, Place>,
}

impl Columns {
    /// Holds the intercept's column of ones, under the number after the last column.
    pub fn new(cx: &Context, shards: usize) -> Self {
        let shard = |rows: Range<usize>| {
            let ones = Scan::new(vec![0, rows.len() as u64], (0..rows.len() as u32).collect(), vec![1.0; rows.len()]);
            Shard { rows, scans: vec![ones] }
        };
        let shards = balanced_rows(&cx.problem.x, shards).into_iter().map(shard).collect();
        Self { shards, places: [(cx.problem.x.cols(), Place { scan: 0, at: 0 })].into() }
    }

    pub fn place(&self, col: usize) -> Option<Place> {
        self.places.get(&col).copied()
    }

    /// Copies those of `cols` that are not held yet, in one scan.
    pub fn fetch(&mut self, cx: &Context, mut cols: Vec<usize>) {
        cols.retain(|col| !self.places.contains_key(col));
        cols.sort_unstable();
        cols.dedup();
        if cols.is_empty() {
            return;
        }
        let (x, scan) = (&cx.problem.x, self.shards[0].scans.len());
        let wanted = Wanted::new(x.cols(), &cols);
        cx.team.each(&mut self.shards, |_, shard| shard.scans.push(wanted.scan(&x.slice_rows(shard.rows.clone()))));
        self.places.extend(cols.iter().enumerate().map(|(at, &col)| (col, Place { scan, at })));
    }
}

/// A set of columns as bits, which stay in cache where a table of places would not.
struct Wanted<'c> {
    cols: &'c [usize],
    bits: Vec<u64>,
    /// The position in `cols` of each column that is there.
    places: Vec<u32>,
}

impl<'c> Wanted<'c> {
    fn new(width: usize, cols: &'c [usize]) -> Self {
        let mut bits = vec![0u64; width.div_ceil(64)];
        cols.iter().for_each(|col| bits[col / 64] |= 1 << (col % 64));
        let mut places = zeros(width);
        (0..).zip(cols).for_each(|(place, &col)| places[col] = place);
        Self { cols, bits, places }
    }

    fn scan(&self, x: &Matrix) -> Scan {
        // Room for every entry costs nothing until it is touched, and spares growing.
        let most = x.entries_before(x.rows()).min(x.rows() * self.cols.len());
        let (mut found, mut ends) = (zeros::<u64>(most.min(1 << 26)), Vec::with_capacity(x.rows()));
        found.clear();
        for row in 0..x.rows() {
            let span = x.span(row);
            match x.values() {
                Values::F64(values) => self.find(x, span, |at| values[at] as f32, &mut found),
                Values::F32(values) => self.find(x, span, |at| values[at], &mut found),
                _ => self.find(x, span, |_| 1.0, &mut found),
            }
            ends.push(found.len());
        }
        let mut offsets = vec![0; self.cols.len() + 2];
        found.iter().for_each(|entry| offsets[(entry >> 32) as usize + 2] += 1);
        (2..offsets.len()).for_each(|at| offsets[at] += offsets[at - 1]);
        let (mut rows, mut values, mut start) = (zeros(found.len()), zeros(found.len()), 0);
        for (row, end) in (0..).zip(ends) {
            for &entry in &found[std::mem::replace(&mut start, end)..end] {
                let next = &mut offsets[(entry >> 32) as usize + 1];
                (rows[*next as usize], values[*next as usize]) = (row, f32::from_bits(entry as u32));
                *next += 1;
            }
        }
        offsets.pop();
        Scan::new(offsets, rows, values)
    }

    /// Appends each wanted entry of a row, as its column's place above its value's bits.
    fn find(&self, x: &Matrix, span: Range<usize>, value: impl Fn(usize) -> f32, found: &mut Vec<u64>) {
        let entry = |place: usize, at: usize| (place as u64) << 32 | u64::from(value(span.start + at).to_bits());
        match x.structure() {
            Some((_, Ints::U32(indices))) => self.find_among(&indices[span.clone()], entry, found),
            Some((_, Ints::U64(indices))) => self.find_among(&indices[span.clone()], entry, found),
            _ => found.extend(
                self.cols.iter().enumerate().map(|(place, &col)| entry(place, col)).filter(|&entry| entry as u32 != 0),
            ),
        }
    }

    fn find_among<I: Copy + Into<u64>>(
        &self,
        indices: &[I],
        entry: impl Fn(usize, usize) -> u64,
        found: &mut Vec<u64>,
    ) {
        for (first, chunk) in (0..).step_by(64).zip(indices.chunks(64)) {
            // Hits are too frequent for a branch to predict, so they are gathered as bits.
            let is_wanted = |col: u64| self.bits[col as usize / 64] >> (col % 64) & 1;
            let mut hits = chunk.iter().rev().fold(0, |hits, &col| 2 * hits + is_wanted(col.into()));
            while hits != 0 {
                let at = hits.trailing_zeros() as usize;
                found.push(entry(self.places[chunk[at].into() as usize] as usize, first + at));
                hits &= hits - 1;
            }
        }
    }
}
