//! A table's rows, whatever they were read from.

use crate::error::Result;
use crate::io::spelling::value::Value;

pub(super) trait Row {
    /// The line that it starts at or, in a file that has no lines, its number from 1.
    fn number(&self) -> u64;

    /// The cell of a column that is among the work's `places`.
    fn value(&self, place: usize) -> Value<'_>;

    /// The place of that cell among the spellings that a survey has kept of its column, or a number past them.
    fn code(&self, _place: usize) -> u32 {
        u32::MAX
    }

    /// The nonzeros of the work's `sparse_places`, each with its column's position among those.
    fn nonzeros(&self) -> &[(usize, f64)] {
        &[]
    }
}

/// Which rows of a text file count though all their cells are empty.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EmptyRows {
    Skipped,
    /// Those above a filled row, whose line of output they would otherwise move.
    Inner,
    All,
}

/// What is done with each row of a table, a piece of the rows at a time and on any thread.
pub(super) trait Work: Sync {
    /// What a piece yields. It is used again for later pieces.
    type Output: Default;

    /// The columns whose cells it asks for.
    fn places(&self) -> Vec<usize>;

    /// Sparse columns of which it takes only the nonzeros.
    fn sparse_places(&self) -> Vec<usize> {
        Vec::new()
    }

    fn empty_rows(&self) -> EmptyRows {
        EmptyRows::Skipped
    }

    fn begin(&self, output: &mut Self::Output);

    fn add(&self, row: &impl Row, output: &mut Self::Output) -> Result<()>;

    fn end(&self, _: &mut Self::Output) {}
}
