//! The weights of all outputs, held sparsely if most of them are 0.

use std::sync::OnceLock;

use svrg_kernels::Matrix;

use super::by_column::{ByColumn, Columns, Held, interleaved, unpack};
use super::ranking::{Ranking, Wanted};
use super::scores::{by_blocks, check_shape, repays_interleaving, score_interleaved, score_rows};
use super::weights::{Weights, nonzeros_of};
use crate::error::{Error, Result};

/// One list of weights an output, all of one length and finite. It starts in one of three forms, and makes the others
/// only when they are asked for.
#[derive(Clone, Debug)]
pub struct WeightTable {
    cols: usize,
    outputs: usize,
    is_sparse: bool,
    sparse: OnceLock<Vec<Weights>>,
    dense: OnceLock<Vec<Vec<f64>>>,
    by_column: OnceLock<ByColumn>,
}

impl WeightTable {
    /// The table is sparse if some list is, and at most a third of all weights are not 0.
    pub fn new(lists: Vec<Weights>, cols: usize) -> Result<Self> {
        if let Some(fault) = lists.iter().find_map(|list| fault_of(list, cols)) {
            return Err(Error::Input(fault));
        }
        let (outputs, nonzeros) =
            (lists.len(), || lists.iter().map(|list| list.nonzeros().count() as u128).sum::<u128>());
        let is_sparse = outputs > 1
            && lists.iter().any(|list| matches!(list, Weights::Sparse { .. }))
            && 3 * nonzeros() <= outputs as u128 * cols as u128;
        let (sparse, dense) = match is_sparse {
            true => (lists.into(), OnceLock::new()),
            false => (OnceLock::new(), Vec::from_iter(lists.into_iter().map(Weights::into_dense)).into()),
        };
        Ok(Self { cols, outputs, is_sparse, sparse, dense, by_column: OnceLock::new() })
    }

    /// The weights must have been checked.
    pub(super) fn of_columns(by_column: ByColumn, cols: usize, outputs: usize) -> Self {
        let is_sparse = matches!(by_column, ByColumn::Sparse(_));
        Self { cols, outputs, is_sparse, sparse: OnceLock::new(), dense: OnceLock::new(), by_column: by_column.into() }
    }

    /// The number of lists.
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// Their length.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Whether only the nonzeros are held.
    pub fn is_sparse(&self) -> bool {
        self.is_sparse
    }

    /// Its weights by column, if it has them so already.
    pub(super) fn by_column(&self) -> Option<&ByColumn> {
        self.by_column.get()
    }

    /// Empty unless it is sparse.
    pub(super) fn sparse(&self) -> &[Weights] {
        self.sparse.get_or_init(|| self.columns().map_or(Vec::new(), |columns| columns.lists(self.outputs)))
    }

    /// `None` unless it is sparse.
    fn columns(&self) -> Option<&Columns> {
        let make = || ByColumn::Sparse(Columns::of(self.sparse(), self.cols));
        if let ByColumn::Sparse(columns) = self.is_sparse.then(|| self.by_column.get_or_init(make))? {
            Some(columns)
        } else {
            None
        }
    }

    /// Every weight. A sparse table grows by all of them.
    pub fn dense(&self) -> &[Vec<f64>] {
        self.dense.get_or_init(|| match self.by_column() {
            Some(ByColumn::Full(all)) => (0..self.outputs)
                .map(|output| all.iter().skip(output).step_by(self.outputs).copied().collect())
                .collect(),
            _ => self.sparse().iter().cloned().map(Weights::into_dense).collect(),
        })
    }

    /// A copy of one output's weights.
    pub fn list(&self, output: usize) -> Weights {
        self.sparse().get(output).cloned().unwrap_or_else(|| Weights::Dense(self.dense()[output].clone()))
    }

    /// A copy of every output's.
    pub fn lists(&self) -> Vec<Weights> {
        match self.by_column() {
            Some(ByColumn::Sparse(columns)) if self.sparse.get().is_none() => columns.lists(self.outputs),
            _ => (0..self.outputs).map(|output| self.list(output)).collect(),
        }
    }

    /// The column and the value of each of an output's weights that is not 0.
    pub fn nonzeros(&self, output: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        match self.sparse().get(output) {
            Some(Weights::Sparse { indices, values, .. }) => nonzeros_of(Some(indices), values),
            Some(Weights::Dense(all)) => nonzeros_of(None, all),
            None => nonzeros_of(None, &self.dense()[output]),
        }
    }

    /// Calls `visit` with the column, the output and the value of each weight that is not 0, in no fixed order.
    pub fn each_nonzero(&self, mut visit: impl FnMut(usize, usize, f64)) {
        if let Some(ByColumn::Sparse(columns)) = self.by_column() {
            let of_column =
                |col| columns.column(col).iter().map(unpack).for_each(|(output, weight)| visit(col, output, weight));
            return (0..self.cols).for_each(of_column);
        }
        (0..self.outputs).for_each(|output| self.nonzeros(output).for_each(|(col, weight)| visit(col, output, weight)));
    }

    /// How many weights are not 0.
    pub fn count_nonzeros(&self) -> usize {
        let mut count = 0;
        self.each_nonzero(|_, _, _| count += 1);
        count
    }

    /// The table of other columns, each with the weights of its source here, or with 0.
    pub(super) fn gather(&self, sources: &[Option<usize>]) -> Result<Self> {
        if !self.is_sparse {
            let gather = |all: &Vec<f64>| {
                Weights::Dense(sources.iter().map(|source| source.map_or(0.0, |col| all[col])).collect())
            };
            return Self::new(self.dense().iter().map(gather).collect(), sources.len());
        }
        // The places that take one column form a chain.
        let (mut first, mut next) = (vec![None; self.cols], vec![None; sources.len()]);
        for (place, col) in sources.iter().enumerate().filter_map(|(place, source)| Some((place, (*source)?))) {
            next[place] = first[col].replace(place as u32);
        }
        let gather = |list: Weights| {
            let places = |col: usize| std::iter::successors(first[col], |&place| next[place as usize]);
            let mut taken =
                Vec::from_iter(list.nonzeros().flat_map(|(col, weight)| places(col).map(move |place| (place, weight))));
            taken.sort_unstable_by_key(|&(place, _)| place);
            let (indices, values) = taken.into_iter().unzip();
            Weights::Sparse { len: sources.len(), indices, values }
        };
        Self::new(self.lists().into_iter().map(gather).collect(), sources.len())
    }

    /// Makes the form that is the fastest for scoring rows with so many entries.
    pub(super) fn prepare(&self, entries: usize) {
        if self.columns().is_none() && self.outputs > 1 && repays_interleaving(entries, self.cols, self.outputs) {
            self.by_column.get_or_init(|| ByColumn::Full(Held::Owned(interleaved(self.dense(), 0..self.cols))));
        }
    }

    /// Adds an entry's terms to its row's scores.
    pub(super) fn add(&self, col: usize, value: f64, scores: &mut [f64]) {
        match self.by_column() {
            Some(ByColumn::Sparse(columns)) => columns.add(col, value, scores),
            Some(ByColumn::Full(all)) => {
                scores.iter_mut().zip(&all[col * self.outputs..]).for_each(|(score, weight)| *score += value * weight)
            }
            None => scores.iter_mut().zip(self.dense()).for_each(|(score, weights)| *score += value * weights[col]),
        }
    }

    /// As [`score_rows`], with these weights.
    pub fn scores(&self, x: &Matrix, intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
        check_shape(x, std::iter::repeat_n(self.cols, self.outputs), intercepts)?;
        let (Some(columns), k) = (self.columns(), self.outputs) else {
            return match self.by_column() {
                Some(ByColumn::Full(all)) => score_interleaved(x, all, intercepts, threads),
                _ => score_rows(x, self.dense(), intercepts, threads),
            };
        };
        if x.is_transposed() {
            return by_blocks(x, intercepts, (x.rows(), 1), &|_, scores| {
                for col in 0..x.cols() {
                    x.stored().each_entry(col, |row, value| columns.add(col, value, &mut scores[row * k..][..k]));
                }
            });
        }
        by_blocks(x, intercepts, (1, threads), &|rows, scores| {
            x.each_entry(rows.start, |col, value| columns.add(col, value, scores))
        })
    }

    /// Each row's best outputs. The table must be sparse, and the matrix stored by rows. `sources` has the table's column for
    /// each of the matrix's, unless they are the same.
    pub(super) fn rank(
        &self,
        (x, sources): (&Matrix, Option<&[Option<usize>]>),
        intercepts: &[f64],
        wanted: Wanted,
        threads: usize,
    ) -> Result<Ranking> {
        Ranking::of((x, sources), (self.columns().expect("only a sparse table ranks"), intercepts), wanted, threads)
    }
}

impl PartialEq for WeightTable {
    fn eq(&self, other: &Self) -> bool {
        (self.cols, self.outputs()) == (other.cols, other.outputs())
            && (0..self.outputs()).all(|output| self.nonzeros(output).eq(other.nonzeros(output)))
    }
}

fn fault_of(list: &Weights, cols: usize) -> Option<String> {
    let (indices, values) = match list {
        Weights::Dense(all) => (None, all),
        Weights::Sparse { indices, values, .. } => (Some(indices), values),
    };
    match indices {
        _ if list.columns() != cols => {
            Some(format!("the model has {cols} features, but a list of {} weights", list.columns()))
        }
        Some(indices) if indices.len() != values.len() => {
            Some(format!("a sparse list of weights has {} columns for {} values", indices.len(), values.len()))
        }
        Some(indices)
            if !indices.is_sorted_by(|a, b| a < b) || indices.last().is_some_and(|&at| at as usize >= cols) =>
        {
            Some(format!("the columns of a sparse list of weights must ascend, and be below {cols}"))
        }
        _ => values.iter().find(|value| !value.is_finite()).map(|value| format!("a weight is {value}")),
    }
}
