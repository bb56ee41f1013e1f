//! Some consecutive rows on their way from a reader to a store.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::io::dataset::features::Features;
use crate::io::message::{Notes, place};
use crate::io::spelling::precision::Precision;
use crate::io::spelling::text_key::TextKey;

/// Takes each block in the order of the input, one at a time, on any thread.
pub(crate) type Sink<'a> = &'a mut (dyn FnMut(&mut Block) -> Result<()> + Send);

/// What is known once all the rows have passed.
#[derive(Default)]
pub(crate) struct Streamed {
    /// The features, if the keys were column numbers among them and not indices as written.
    pub features: Option<Features>,
    pub notes: Notes,
}

/// Rows in one form for all readers. A block is reused, so that its buffers stay in cache.
#[derive(Default)]
pub(crate) struct Block {
    /// The name of the file, for messages.
    pub file: Arc<str>,
    /// Whether the file has no lines, so that a row's `line` is its number from 1.
    pub counts_rows: bool,
    /// The number of columns, if the keys are column numbers of a table.
    pub width: Option<usize>,
    pub rows: Vec<Row>,
    /// Indices as written or, for a table, column numbers. They ascend within a row.
    pub keys: Vec<u64>,
    /// Finite, and never 0.
    pub values: Vec<f64>,
    /// One a row, or none.
    pub weights: Vec<f64>,
    /// Likewise.
    pub offsets: Vec<f64>,
    /// For several label columns, as many a row, in place of its label. In rows to predict, NaN is a gap.
    pub targets: Vec<f64>,
    /// As many a row as there are columns whose groups, or whose cells, are kept.
    pub groups: Vec<TextKey>,
    pub kept: Vec<String>,
    /// Whether the labels are lists, parted by commas.
    pub has_lists: bool,
    pub precision: Precision,
    /// The largest key of any entry, explicit zeros included.
    pub largest_key: Option<u64>,
    /// Whether any entry has the key 0, explicit zeros included: the file then counts from 0.
    pub has_key_zero: bool,
    spellings: String,
}

#[derive(Clone)]
pub(crate) struct Row {
    pub entries: Range<usize>,
    pub line: u64,
    /// The label's value, or NaN if it is text or absent.
    pub number: f64,
    spelling: Range<usize>,
}

impl Block {
    pub fn reset(&mut self, file: &Arc<str>) {
        self.file = file.clone();
        (self.counts_rows, self.width, self.has_lists) = (false, None, false);
        self.rows.clear();
        self.keys.clear();
        self.values.clear();
        self.weights.clear();
        self.offsets.clear();
        self.targets.clear();
        self.groups.clear();
        self.kept.clear();
        self.spellings.clear();
        (self.precision, self.largest_key, self.has_key_zero) = (Precision::default(), None, false);
    }

    /// Adds an entry to the open row, unless it is 0. For `short`, see [`Precision::observe`].
    #[inline(always)]
    pub fn push(&mut self, key: u64, value: f64, short: bool) {
        if value != 0.0 {
            self.keys.push(key);
            self.values.push(value);
            self.precision.observe(value, short);
        }
    }

    /// Where the open row's entries start.
    pub fn row_start(&self) -> usize {
        self.rows.last().map_or(0, |row| row.entries.end)
    }

    /// Closes the open row. An empty `label` is none.
    pub fn end_row(&mut self, line: u64, label: &str, number: f64) {
        let spelling = self.spellings.len()..self.spellings.len() + label.len();
        self.spellings.push_str(label);
        self.rows.push(Row { entries: self.row_start()..self.keys.len(), line, number, spelling });
    }

    /// Replaces the entries of the open row.
    pub fn rewrite_row(&mut self, entries: impl IntoIterator<Item = (u64, f64)>) {
        self.keys.truncate(self.row_start());
        self.values.truncate(self.keys.len());
        entries.into_iter().for_each(|(key, value)| self.push(key, value, false));
    }

    /// Where a row is, for messages.
    pub fn place(&self, row: &Row) -> String {
        place(&self.file, self.counts_rows, row.line)
    }

    pub fn label(&self, row: &Row) -> &str {
        &self.spellings[row.spelling.clone()]
    }

    /// The targets of the row at a place, or else the value of its label.
    pub fn numbers(&self, at: usize) -> &[f64] {
        match self.targets.len() / self.rows.len() {
            0 => std::slice::from_ref(&self.rows[at].number),
            each => &self.targets[at * each..][..each],
        }
    }

    /// Turns keys into columns. Entries that have no column leave the block, and their keys go to `unseen`.
    pub fn renumber(&mut self, column_of: impl Fn(u64) -> Option<u32>, unseen: &mut Vec<u64>) {
        unseen.clear();
        let mut kept = 0;
        for row in &mut self.rows {
            let start = kept;
            for at in row.entries.clone() {
                match column_of(self.keys[at]) {
                    Some(column) => {
                        (self.keys[kept], self.values[kept]) = (column.into(), self.values[at]);
                        kept += 1;
                    }
                    None => unseen.push(self.keys[at]),
                }
            }
            row.entries = start..kept;
        }
        self.keys.truncate(kept);
        self.values.truncate(kept);
    }

    /// Restores the order within each row, after a renumbering that did not keep it.
    pub fn sort_rows(&mut self) {
        for row in &self.rows {
            let (keys, values) = (&mut self.keys[row.entries.clone()], &mut self.values[row.entries.clone()]);
            if !keys.is_sorted() {
                let mut entries: Vec<_> = keys.iter().copied().zip(values.iter().copied()).collect();
                entries.sort_unstable_by_key(|entry| entry.0);
                entries.into_iter().enumerate().for_each(|(at, entry)| (keys[at], values[at]) = entry);
            }
        }
    }
}
