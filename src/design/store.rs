//! A converted copy of a matrix's values, which shares its indices.

use memmap2::Mmap;
use svrg_kernels::{Matrix, OwnedMatrix, Values};

use super::{LEAST_WORK, balanced_rows, select};
use crate::error::Result;
use crate::io::spill;
use crate::runtime::{Workers, free_memory, split, zeros};

/// A larger copy goes to a temporary file, which the system can page out.
pub(super) const MOST_VALUES_IN_MEMORY: usize = 1 << 25;

pub(crate) enum Store {
    Memory(Vec<f64>),
    File(Mmap),
}

impl Store {
    /// The decimals that single-precision values stand for.
    pub fn of_decimals(workers: Workers, x: &Matrix) -> Result<Self> {
        Self::new(workers, x, |_, value| crate::io::short_decimal(value as f32), MOST_VALUES_IN_MEMORY)
    }

    /// `convert` is given each entry's column and value.
    pub(super) fn new(
        workers: Workers,
        given: &Matrix,
        convert: impl Fn(usize, f64) -> f64 + Sync,
        most_in_memory: usize,
    ) -> Result<Self> {
        let (x, is_transposed) = (given.stored(), given.is_transposed());
        let convert = |line: usize, index: usize, value: f64| convert(if is_transposed { line } else { index }, value);
        // A view of some rows keeps its places in the arrays of the whole matrix.
        let (first, length) = (if x.rows() == 0 { 0 } else { x.span(0).start }, x.stored_len());
        if length > most_in_memory {
            let values =
                (0..x.rows()).flat_map(|line| x.row(line).map(move |(index, value)| convert(line, index, value)));
            return Ok(Store::File(spill(&std::env::temp_dir(), values, first, length)?));
        }
        let (mut values, parts) = (zeros(length), balanced_rows(&x, workers.team.parts_for(length, LEAST_WORK)));
        let spans: Vec<_> = parts.iter().map(|part| x.entries_before(part.start)..x.entries_before(part.end)).collect();
        workers.team.each(&mut split(&mut values[first..], &spans, 1), |part, out| {
            let mut out = out.iter_mut();
            for line in parts[part].clone() {
                x.each_entry(line, |index, value| {
                    out.next().into_iter().for_each(|out| *out = convert(line, index, value))
                });
            }
        });
        Ok(Store::Memory(values))
    }

    /// The matrix that it was made from, with these values.
    pub fn view<'a>(&'a self, x: Matrix<'a>) -> Result<Matrix<'a>> {
        Ok(x.with_values(Values::F64(match self {
            Store::Memory(values) => values,
            Store::File(map) => bytemuck::cast_slice(map),
        }))?)
    }
}

/// A copy of some rows, with the decimals that their single-precision values stand for.
pub(crate) struct DecimalRows(OwnedMatrix, Store);

impl DecimalRows {
    /// How many rows of a matrix to copy at a time: a million entries, or fewer where memory is short.
    pub fn at_once(x: &Matrix) -> usize {
        const BYTES_OF_ENTRY: usize = 64;
        let entries = free_memory((BYTES_OF_ENTRY << 20) as u128) as usize / BYTES_OF_ENTRY;
        entries / (1 + x.nonzeros() / x.rows().max(1)) + 1
    }

    /// `None` stands for all rows.
    pub fn new(workers: Workers, x: &Matrix, rows: Option<&[u32]>) -> Result<Self> {
        let copy = select(workers, x, rows, None);
        Store::of_decimals(workers, &copy.view()).map(|values| Self(copy, values))
    }

    pub fn view(&self) -> Result<Matrix<'_>> {
        self.1.view(self.0.view())
    }
}
