//! Rows packed for large mini-batches, in *runs* that are always stepped on together.
//!
//! A common column has a *slot* of 16 bits, so that the weights which are read most lie together in the cache. A row's
//! slots are padded to fours. The entries of a run's rare columns form one list, whose loop has no branch on a row's
//! length and so keeps many misses of the cache under way. No values are stored if all are 1.

use crate::algebra::Real;
use crate::ints::Ints;
use crate::isa::Isa;
use crate::matrix::Matrix;
use crate::memory::{prefetch, zeros};
use crate::post::Post;
use crate::storage::prefetch_all;
use crate::values::Values;

const FOUR: usize = 4;
/// A run has at most this many rows.
const LONGEST: usize = 64;

/// So many entries of a row are fetched ahead. The hardware follows up the rest.
const MOST_FETCHED: usize = 128;

/// A slot, a column and a value.
type Entry<T> = (u16, u32, T);

/// The slots of the common columns.
pub struct Slots {
    of_column: Vec<u16>,
    count: usize,
    /// What the square of an entry in each of the first slots adds to its row's two sizes. The last pair is for all others.
    shares: Vec<[f64; 2]>,
}

impl Slots {
    pub const MOST: usize = u16::MAX as usize - FOUR;

    /// Gives each of `common` its place in that list. A row's *sizes* are the square of its entries outside the first
    /// slots, and the sum of the squares within them times their `leverages`.
    pub fn new(cols: usize, common: &[u32], leverages: &[f64]) -> Self {
        assert!(common.len() <= Self::MOST);
        let mut of_column = vec![u16::MAX; cols + 1];
        common.iter().zip(0..).for_each(|(&col, slot)| of_column[col as usize] = slot);
        let shares = leverages.iter().map(|&leverage| [0.0, leverage]).chain([[1.0, 0.0]]).collect();
        Self { of_column, count: common.len(), shares }
    }

    /// The length of a vector by slots. The last few are those of the padding, whose weights must be 0.
    pub fn width(&self) -> usize {
        self.count + FOUR
    }

    /// For the entries of one row. The columns `next` are looked up next.
    #[inline(always)]
    fn look_up<const ONES: bool, I: Copy + Into<u64>, T: Real>(
        &self,
        (indices, values): (&[I], Values),
        next: &[I],
        out: &mut [Entry<T>],
    ) -> ([f64; 2], bool) {
        for &col in next.iter().take(MOST_FETCHED) {
            prefetch(self.of_column.as_ptr().wrapping_add(col.into() as usize));
        }
        let cols = indices.iter().map(|&col| col.into() as usize);
        match values {
            Values::F64(own) => self.look_up_each::<ONES, T>(cols.zip(own.iter().copied()), out),
            Values::F32(own) => self.look_up_each::<ONES, T>(cols.zip(own.iter().map(|&value| value.into())), out),
            Values::Ones => self.look_up_each::<ONES, T>(cols.map(|col| (col, 1.0)), out),
        }
    }

    /// Returns the row's sizes, and whether its values bear `ONES` out. No place that is written to depends on a look-up,
    /// so many of those are under way at once.
    #[inline(always)]
    fn look_up_each<const ONES: bool, T: Real>(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        out: &mut [Entry<T>],
    ) -> ([f64; 2], bool) {
        let (of_column, shares, mut sums, mut are_ones) = (&self.of_column[..], &self.shares[..], [0.0; 2], true);
        for ((col, value), out) in entries.zip(out) {
            let slot = of_column[col];
            let (share, square) =
                (shares[usize::from(slot).min(shares.len() - 1)], if ONES { 1.0 } else { value * value });
            sums = [sums[0] + square * share[0], sums[1] + square * share[1]];
            are_ones &= !ONES || value.to_bits() == 1f64.to_bits();
            *out = (slot, col as u32, if ONES { out.2 } else { T::narrow(value) });
        }
        (sums, are_ones)
    }
}

/// Invariants: every slot is below `width`, and every rare column below `cols`.
pub struct Runs<T> {
    length: usize,
    width: usize,
    cols: usize,
    /// Where each run's slots and rare entries begin, and the last one's end.
    starts: Vec<(usize, usize)>,
    /// Each row's slots, in fours.
    fours: Vec<u16>,
    slots: Vec<u16>,
    values: Option<Vec<T>>,
    rare: Vec<u32>,
    /// The place of each rare entry's row in its run.
    places: Vec<u8>,
    rare_values: Vec<T>,
}

fn reach<T: Copy + Default>(list: &mut Vec<T>, len: usize) {
    if list.len() < len {
        list.resize(len + len / 8, T::default());
    }
}

#[inline(always)]
fn prefetch_row(x: &Matrix, row: usize) {
    let span = x.span(row);
    let (len, (indices, values)) = (span.len().min(MOST_FETCHED), x.entries(span));
    match indices {
        Some(Ints::U32(own)) => prefetch_all(own.as_ptr(), len),
        Some(Ints::U64(own)) => prefetch_all(own.as_ptr(), len),
        None => {}
    }
    match values {
        Values::F64(own) => prefetch_all(own.as_ptr(), len),
        Values::F32(own) => prefetch_all(own.as_ptr(), len),
        Values::Ones => {}
    }
}

impl<T: Real> Runs<T> {
    pub const LONGEST: usize = LONGEST;

    /// Packs some rows in runs of `length`, and writes their [sizes](Slots::new). `entries` are about how many common and
    /// rare ones they have.
    pub fn pack(
        x: &Matrix,
        (rows, length): (&[u32], usize),
        slots: &Slots,
        entries: [usize; 2],
        sizes: &mut [[T; 2]],
    ) -> Self {
        assert!((1..=LONGEST).contains(&length) && sizes.len() == rows.len() && !x.is_transposed());
        Self::packed::<true>(x, (rows, length), slots, entries, sizes)
            .or_else(|| Self::packed::<false>(x, (rows, length), slots, entries, sizes))
            .expect("rows with values can always be packed")
    }

    /// `None` as soon as a value belies `ONES`.
    fn packed<const ONES: bool>(
        x: &Matrix,
        (rows, length): (&[u32], usize),
        table: &Slots,
        [common, rare]: [usize; 2],
        sizes: &mut [[T; 2]],
    ) -> Option<Self> {
        const AHEAD: usize = 6;
        let (common, valued) = (common + 2 * rows.len(), usize::from(!ONES));
        let (mut slots, mut values) = (zeros(common), zeros(valued * common));
        let (mut cols, mut places, mut rare_values) = (zeros(rare), zeros(rare), zeros(valued * rare));
        let (mut starts, mut fours, mut ends) = (Vec::new(), Vec::with_capacity(rows.len()), (0, 0));
        let mut looked_up: Vec<Entry<T>> = Vec::new();
        let count = table.count;
        for (position, (&row, size)) in rows.iter().zip(sizes).enumerate() {
            rows.get(position + 3 * AHEAD).into_iter().for_each(|&row| x.prefetch_span(row as usize));
            rows.get(position + AHEAD).into_iter().for_each(|&row| prefetch_row(x, row as usize));
            if starts.len() * length == position {
                starts.push(ends);
            }
            let (len, place) = (x.span(row as usize).len(), position + length - starts.len() * length);
            reach(&mut looked_up, len);
            let next = rows.get(position + 1).map_or(0..0, |&row| x.span(row as usize));
            let ((indices, of_row), own) = (x.entries(x.span(row as usize)), &mut looked_up[..len]);
            let (sums, are_ones) = match indices.zip(x.entries(next).0).filter(|_| x.first_col == 0) {
                Some((Ints::U32(indices), Ints::U32(next))) => {
                    table.look_up::<ONES, _, _>((indices, of_row), next, own)
                }
                Some((Ints::U64(indices), Ints::U64(next))) => {
                    table.look_up::<ONES, _, _>((indices, of_row), next, own)
                }
                _ => table.look_up_each::<ONES, _>(x.row(row as usize), own),
            };
            if !are_ones {
                return None;
            }
            let room = len + FOUR;
            if ends.0 + room > slots.len() || ends.1 + room > cols.len() {
                reach(&mut slots, ends.0 + room);
                reach(&mut cols, ends.1 + room);
                places.resize(cols.len(), 0);
                values.resize(valued * slots.len(), T::default());
                rare_values.resize(valued * cols.len(), T::default());
            }
            let (slots, values) = (&mut slots[ends.0..][..room], &mut values[valued * ends.0..][..valued * room]);
            let (cols, rare_values) =
                (&mut cols[ends.1..][..room], &mut rare_values[valued * ends.1..][..valued * room]);
            let (mut commons, mut rares) = (0, 0);
            for &(slot, col, value) in &looked_up[..len] {
                // Each entry is written to both lists, and kept in one.
                // SAFETY: both counts are below `len`, and each list that is written to is longer.
                unsafe {
                    (*slots.get_unchecked_mut(commons), *cols.get_unchecked_mut(rares)) = (slot, col);
                    if !ONES {
                        (*values.get_unchecked_mut(commons), *rare_values.get_unchecked_mut(rares)) = (value, value);
                    }
                }
                let is_common = usize::from(usize::from(slot) < count);
                (commons, rares) = (commons + is_common, rares + 1 - is_common);
            }
            places[ends.1..][..rares].fill(place as u8);
            slots[commons..][..FOUR].copy_from_slice(&[0, 1, 2, 3].map(|at| (count + at) as u16));
            fours.push(commons.div_ceil(FOUR) as u16);
            (ends, *size) = ((ends.0 + commons.next_multiple_of(FOUR), ends.1 + rares), sums.map(T::narrow));
        }
        starts.push(ends);
        let (width, values) = (table.width(), (!ONES).then_some(values));
        Some(Self { length, width, cols: x.cols(), starts, fours, slots, values, rare: cols, places, rare_values })
    }

    /// Starts fetching a run, or the head of a long one, and the place of the run after it.
    #[inline]
    pub fn prefetch(&self, run: usize, after: usize) {
        prefetch_all(self.starts.as_ptr().wrapping_add(after), 2);
        const MOST_ENTRIES: usize = 256;
        let [(common, rare), ends] = [self.starts[run], self.starts[run + 1]];
        let (commons, rares) = ((ends.0 - common).min(MOST_ENTRIES), (ends.1 - rare).min(MOST_ENTRIES));
        prefetch_all(&self.fours[run * self.length], self.length);
        prefetch_all(self.slots.as_ptr().wrapping_add(common), commons);
        prefetch_all(self.rare.as_ptr().wrapping_add(rare), rares);
        prefetch_all(self.places.as_ptr().wrapping_add(rare), rares);
        if let Some(values) = &self.values {
            prefetch_all(values.as_ptr().wrapping_add(common), commons);
            prefetch_all(self.rare_values.as_ptr().wrapping_add(rare), rares);
        }
    }

    /// Each of a run's rows, as its slots and their values, which are none under `ONES`.
    #[inline(always)]
    fn rows<const ONES: bool>(&self, run: usize) -> impl Iterator<Item = (&[[u16; FOUR]], &[[T; FOUR]])> {
        let mut slots = self.slots[self.starts[run].0..].as_chunks().0;
        let mut values = self.values.as_ref().map_or(&[][..], |values| values[self.starts[run].0..].as_chunks().0);
        self.fours[run * self.length..].iter().take(self.length).map(move |&fours| {
            let (own, valued);
            (own, slots) = slots.split_at(fours.into());
            (valued, values) = values.split_at(if ONES { 0 } else { fours.into() });
            (own, valued)
        })
    }

    /// A run's rare entries, as their rows' places, their columns and their values.
    #[inline(always)]
    fn rare<const ONES: bool>(&self, run: usize) -> impl Iterator<Item = (usize, u32, T)> {
        let span = self.starts[run].1..self.starts[run + 1].1;
        let (cols, places) = (&self.rare[span.clone()], &self.places[span.clone()]);
        let values = if ONES { &[] } else { &self.rare_values[span] };
        let value = move |at: usize| if ONES { T::narrow(1.0) } else { values[at] };
        cols.iter()
            .zip(places)
            .enumerate()
            .map(move |(at, (&col, &place))| (usize::from(place) % LONGEST, col, value(at)))
    }

    #[inline(always)]
    fn dots<const ONES: bool>(&self, run: usize, (common, rare): (&[T], &[T]), threshold: T, out: &mut [T]) {
        assert!(common.len() >= self.width && rare.len() >= self.cols);
        // Successive rare entries of a row go to different sums, so that none waits for the last.
        let (mut banks, floor) = ([[T::default(); FOUR]; LONGEST], T::default() - threshold);
        let cols = &self.rare[self.starts[run].1..self.starts[run + 1].1];
        let mut ahead = cols.chunks(cols.len().div_ceil(self.length).max(1));
        for ((slots, values), bank) in self.rows::<ONES>(run).zip(&mut banks) {
            // The rare weights are on their way while the common ones are read.
            for &col in ahead.next().unwrap_or_default() {
                prefetch(rare.as_ptr().wrapping_add(col as usize));
            }
            let mut sums = [T::default(); FOUR];
            for (at, slots) in slots.iter().enumerate() {
                for lane in 0..FOUR {
                    // SAFETY: each slot is below `width`.
                    let weight = unsafe { *common.get_unchecked(usize::from(slots[lane])) };
                    sums[lane] += if ONES { weight } else { weight * values[at][lane] };
                }
            }
            *bank = sums;
        }
        for (at, (place, col, value)) in self.rare::<ONES>(run).enumerate() {
            // SAFETY: the column is below `cols`.
            let weight = unsafe { *rare.get_unchecked(col as usize) };
            let capped = if weight < threshold { weight } else { threshold };
            banks[place][at % FOUR] += value * (weight - if capped > floor { capped } else { floor });
        }
        for (out, sums) in out.iter_mut().zip(&banks).take(self.length) {
            *out = (sums[0] + sums[2]) + (sums[1] + sums[3]);
        }
    }

    #[inline(always)]
    fn axpys<const ONES: bool>(
        &self,
        run: usize,
        factors: &[T; LONGEST],
        sums: &mut [T],
        (post, owners): (&mut Post<T>, &[u16]),
    ) {
        assert!(sums.len() >= self.width);
        for (place, col, value) in self.rare::<ONES>(run) {
            if factors[place] != T::default() {
                post.send(owners, col, factors[place] * value);
            }
        }
        for ((slots, values), &factor) in
            self.rows::<ONES>(run).zip(factors).filter(|(_, factor)| **factor != T::default())
        {
            for (at, &slots) in slots.iter().enumerate() {
                let changes = if ONES { [factor; FOUR] } else { values[at].map(|value| factor * value) };
                // SAFETY: each slot is below `width`.
                (0..FOUR)
                    .for_each(|lane| unsafe { *sums.get_unchecked_mut(usize::from(slots[lane])) += changes[lane] });
            }
        }
    }
}

impl Isa {
    /// Writes the products of a run's rows with the weights by slots and by rare columns. The rare ones are
    /// soft-thresholded as they are read.
    pub fn run_dots<T: Real>(self, runs: &Runs<T>, run: usize, weights: (&[T], &[T]), threshold: T, out: &mut [T]) {
        self.run(
            #[inline(always)]
            || match runs.values {
                None => runs.dots::<true>(run, weights, threshold, out),
                Some(_) => runs.dots::<false>(run, weights, threshold, out),
            },
        )
    }

    /// Adds a run's rows, times their factors, to sums by slots, and posts the rest to the owners of its columns.
    pub fn run_axpys<T: Real>(
        self,
        runs: &Runs<T>,
        run: usize,
        factors: &[T; LONGEST],
        sums: &mut [T],
        post: (&mut Post<T>, &[u16]),
    ) {
        self.run(
            #[inline(always)]
            || match runs.values {
                None => runs.axpys::<true>(run, factors, sums, post),
                Some(_) => runs.axpys::<false>(run, factors, sums, post),
            },
        )
    }
}
