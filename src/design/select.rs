//! Copies of some rows and columns, in double precision and with any shifts applied.

use std::ops::Range;

use svrg_kernels::{Ints, Matrix, OwnedMatrix, Real, Rows, Serial, Values};

use super::LEAST_WORK;
use crate::runtime::{Workers, blocks, even_parts, split, zeros};

/// The part of `x` in some rows and columns, stored by rows. `None` stands for all. Columns must ascend.
pub(crate) fn select(workers: Workers, x: &Matrix, rows: Option<&[u32]>, cols: Option<&[u32]>) -> OwnedMatrix {
    if x.is_transposed() && !x.is_dense() {
        let whole = match cols {
            Some(cols) => transpose(workers, &columns_of(workers, x, cols).view(), None),
            None => transpose(workers, &x.stored(), None),
        };
        return if rows.is_some() { select(workers, &whole.view(), rows, None) } else { whole };
    }
    let (rows, width) = (rows.map_or(Rows::range(0..x.rows()), Rows::list), cols.map_or(x.cols(), <[u32]>::len));
    x.read_sample_ahead(rows.iter());
    let row_len = if x.is_dense() { width } else { x.nonzeros() / x.rows().max(1) };
    let parts = even_parts(rows.len(), workers.team.parts_for(rows.len() * row_len, LEAST_WORK));
    if x.is_dense() {
        let (isa, mut values) = (workers.isa, zeros(rows.len() * width));
        workers.team.each(&mut split(&mut values, &parts, width), |part, out| match cols {
            None => f64::pack(isa, x, rows.part(parts[part].clone()), None, out),
            Some(cols) => {
                for (position, out) in parts[part].clone().zip(out.chunks_exact_mut(width.max(1))) {
                    out.iter_mut().zip(cols).for_each(|(out, &col)| *out = x.get(rows.get(position), col as usize));
                }
            }
        });
        return OwnedMatrix::dense(rows.len(), width, values);
    }
    let wanted = cols.map(|cols| Wanted::new(x.cols(), cols));
    let mut pieces = workers.team.map(parts, |part| {
        let Entries { offsets, indices, values } = Entries::of(x, rows.part(part), wanted.as_ref());
        OwnedMatrix::sparse(width, offsets, indices, values, &Serial)
    });
    let mut all = pieces.remove(0);
    all.append(pieces, workers.team);
    all
}

/// Some columns of `x`, as the rows of a new matrix. They must ascend.
pub(crate) fn columns_of(workers: Workers, x: &Matrix, cols: &[u32]) -> OwnedMatrix {
    /// Dense columns that are gathered together, as each row's page is then looked up once for all.
    const GATHERED: usize = 16;
    if !x.is_dense() {
        return if x.is_transposed() {
            select(workers, &x.stored(), Some(cols), None)
        } else {
            transpose(workers, x, Some(cols))
        };
    }
    let (n, mut values) = (x.rows(), zeros(cols.len() * x.rows()));
    let parts = even_parts(cols.len(), workers.team.parts_for(values.len(), LEAST_WORK / 8));
    workers.team.each(&mut split(&mut values, &parts, n), |part, out| {
        let together = if x.is_transposed() { 1 } else { GATHERED };
        for (cols, out) in cols[parts[part].clone()].chunks(together).zip(out.chunks_mut((together * n).max(1))) {
            for row in 0..n {
                cols.iter().enumerate().for_each(|(at, &col)| out[at * n + row] = x.get(row, col as usize));
            }
        }
    });
    OwnedMatrix::dense(cols.len(), n, values)
}

/// Some columns of sparse rows, or all, as the rows of a new matrix.
fn transpose(workers: Workers, x: &Matrix, cols: Option<&[u32]>) -> OwnedMatrix {
    let (width, wanted) = (cols.map_or(x.cols(), <[u32]>::len), cols.map(|cols| Wanted::new(x.cols(), cols)));
    let parts = super::balanced_rows(x, workers.team.parts_for(x.nonzeros(), LEAST_WORK.max(8 * width)));
    let pieces = workers.team.map(parts, |rows| Entries::of(x, Rows::range(rows), wanted.as_ref()));
    by_columns(workers, pieces, width)
}

/// The transpose of some sparse rows, which may come in any order.
pub(crate) fn transposed_rows(workers: Workers, x: &Matrix, rows: &[u32]) -> OwnedMatrix {
    let parts = even_parts(rows.len(), workers.team.parts_for(x.nonzeros(), LEAST_WORK.max(8 * x.cols())));
    by_columns(workers, workers.team.map(parts, |part| Entries::of(x, Rows::list(&rows[part]), None)), x.cols())
}

/// A counting sort, in which each piece of the rows fills its own stretch of every column.
fn by_columns(workers: Workers, pieces: Vec<Entries>, width: usize) -> OwnedMatrix {
    const PAGE: usize = 4096;
    let team = workers.team;
    let counts = team.map(&pieces, |piece| {
        let mut counts = vec![0u32; width];
        piece.indices.iter().for_each(|&col| counts[col as usize] += 1);
        counts
    });
    let lengths = team.collect(width, |col| counts.iter().map(|counts| u64::from(counts[col])).sum::<u64>());
    let offsets: Vec<_> = [0]
        .into_iter()
        .chain(lengths.iter().scan(0, |end, len| Some(*end + len).inspect(|&next| *end = next)))
        .collect();
    let total = offsets[width] as usize;
    let (mut indices, mut values) = (zeros(total), zeros(total));
    // Ranges of columns are cut up side by side, and their pages touched, as the first piece would else touch them all.
    let bound = |entries: usize| {
        if entries == total && total > 0 { width } else { offsets.partition_point(|&end| end < entries as u64) }
    };
    let ranges: Vec<_> =
        even_parts(total, pieces.len()).iter().map(|part| bound(part.start)..bound(part.end)).collect();
    let spans: Vec<_> = ranges.iter().map(|cols| offsets[cols.start] as usize..offsets[cols.end] as usize).collect();
    let shares = split(&mut indices, &spans, 1).into_iter().zip(split(&mut values, &spans, 1)).zip(ranges);
    let mut by_range = team.map(shares, |((mut indices, mut values), cols)| {
        indices.iter_mut().step_by(PAGE / 4).for_each(|index| *index = 1);
        values.iter_mut().step_by(PAGE / 8).for_each(|value| *value = 1.0);
        let mut stretches: Vec<Vec<_>> = counts.iter().map(|_| Vec::with_capacity(cols.len())).collect();
        for col in cols {
            for (stretches, count) in stretches.iter_mut().zip(counts.iter().map(|counts| counts[col] as usize)) {
                let own = indices.split_off_mut(..count).unwrap_or_default().iter_mut();
                stretches.push((own, values.split_off_mut(..count).unwrap_or_default().iter_mut()));
            }
        }
        stretches.into_iter()
    });
    let mut rows = 0;
    let jobs = pieces.into_iter().map(|piece| {
        let (first, own) = (rows, Vec::from_iter(by_range.iter_mut().filter_map(Iterator::next)));
        rows += piece.rows();
        (piece, first, own)
    });
    team.map(jobs, |(piece, first, own)| {
        let mut stretches: Vec<_> = own.into_iter().flatten().collect();
        for row in 0..piece.rows() {
            for (&col, &value) in piece.indices[piece.span(row)].iter().zip(&piece.values[piece.span(row)]) {
                let (indices, values) = &mut stretches[col as usize];
                if let (Some(index), Some(place)) = (indices.next(), values.next()) {
                    (*index, *place) = ((first + row) as u32, value);
                }
            }
        }
    });
    drop(by_range);
    OwnedMatrix::sparse(rows, offsets, indices, values, team)
}

/// Compressed rows in the making.
struct Entries {
    offsets: Vec<u64>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Entries {
    fn of(x: &Matrix, rows: Rows, wanted: Option<&Wanted>) -> Self {
        /// Room costs nothing until it is touched, and spares growing. This much is reserved at most.
        const MOST_RESERVED: usize = 1 << 26;
        let most = (0..rows.len()).map(|at| x.row_len(rows.get(at))).sum::<usize>().min(MOST_RESERVED);
        let mut found = Self { offsets: vec![0], indices: zeros(most), values: zeros(most) };
        found.indices.clear();
        found.values.clear();
        for row in (0..rows.len()).map(|position| rows.get(position)) {
            match (wanted, x.entries(x.span(row))) {
                (Some(wanted), (Some(Ints::U32(indices)), values)) => found.add_wanted(wanted, indices, values),
                (Some(wanted), (Some(Ints::U64(indices)), values)) => found.add_wanted(wanted, indices, values),
                _ => x.each_entry(row, |col, value| {
                    found.indices.push(col as u32);
                    found.values.push(value);
                }),
            }
            found.offsets.push(found.values.len() as u64);
        }
        found
    }

    fn add_wanted<I: Copy + Into<u64>>(&mut self, wanted: &Wanted, indices: &[I], values: Values) {
        for chunk in blocks(0..indices.len(), 64) {
            // Hits are too frequent for a branch to predict, so they are gathered as bits.
            let mut hits =
                indices[chunk.clone()].iter().rev().fold(0, |hits, &col| 2 * hits + wanted.bit(col.into() as usize));
            while hits != 0 {
                let at = chunk.start + hits.trailing_zeros() as usize;
                self.indices.push(wanted.place(indices[at].into() as usize));
                self.values.push(match values {
                    Values::F64(values) => values[at],
                    Values::F32(values) => values[at].into(),
                    _ => 1.0,
                });
                hits &= hits - 1;
            }
        }
    }

    fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    fn rows(&self) -> usize {
        self.offsets.len() - 1
    }
}

/// A set of columns as bits, which stay in cache where a table of places would not.
struct Wanted {
    bits: Vec<u64>,
    /// How many columns are wanted before each word of bits.
    before: Vec<u32>,
}

impl Wanted {
    fn new(width: usize, cols: &[u32]) -> Self {
        debug_assert!(cols.is_sorted_by(|a, b| a < b));
        let mut bits = vec![0u64; width.div_ceil(64)];
        cols.iter().for_each(|&col| bits[col as usize / 64] |= 1 << (col % 64));
        let before =
            bits.iter().scan(0, |count, word| Some(std::mem::replace(count, *count + word.count_ones()))).collect();
        Self { bits, before }
    }

    #[inline]
    fn bit(&self, col: usize) -> u64 {
        self.bits[col / 64] >> (col % 64) & 1
    }

    #[inline]
    fn place(&self, col: usize) -> u32 {
        self.before[col / 64] + (self.bits[col / 64] & ((1 << (col % 64)) - 1)).count_ones()
    }
}
