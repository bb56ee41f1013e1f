//! The weights of all outputs, held sparsely if most of them are 0.

use std::sync::OnceLock;

use svrg_kernels::Matrix;

use super::scores::{by_blocks, check_shape, score_rows};
use super::weights::{Weights, nonzeros_of};
use crate::error::{Error, Result};

/// One list of weights an output, all of one length and finite.
#[derive(Clone, Debug)]
pub struct WeightTable {
    cols: usize,
    /// Empty if the table is dense.
    sparse: Vec<Weights>,
    /// A sparse table makes these only when it is asked for them.
    dense: OnceLock<Vec<Vec<f64>>>,
    by_column: OnceLock<ByColumn>,
}

/// The nonzeros by column, so that a row's scores cost only the weights that its entries meet.
#[derive(Clone, Debug)]
pub(super) struct ByColumn {
    starts: Vec<usize>,
    outputs: Vec<u32>,
    values: Vec<f64>,
}

impl WeightTable {
    /// The table is sparse if some list is, and at most a third of all weights are not 0.
    pub fn new(lists: Vec<Weights>, cols: usize) -> Result<Self> {
        if let Some(fault) = lists.iter().find_map(|list| fault_of(list, cols)) {
            return Err(Error::Input(fault));
        }
        let nonzeros = || lists.iter().map(|list| list.nonzeros().count() as u128).sum::<u128>();
        let is_sparse = lists.len() > 1
            && lists.iter().any(|list| matches!(list, Weights::Sparse { .. }))
            && 3 * nonzeros() <= lists.len() as u128 * cols as u128;
        let (sparse, dense) = match is_sparse {
            true => (lists, OnceLock::new()),
            false => (Vec::new(), Vec::from_iter(lists.into_iter().map(Weights::into_dense)).into()),
        };
        Ok(Self { cols, sparse, dense, by_column: OnceLock::new() })
    }

    /// The number of lists.
    pub fn outputs(&self) -> usize {
        if self.is_sparse() { self.sparse.len() } else { self.dense().len() }
    }

    /// Whether only the nonzeros are held.
    pub fn is_sparse(&self) -> bool {
        !self.sparse.is_empty()
    }

    /// Every weight. A sparse table grows by all of them.
    pub fn dense(&self) -> &[Vec<f64>] {
        self.dense.get_or_init(|| self.sparse.iter().cloned().map(Weights::into_dense).collect())
    }

    /// A copy of one output's weights.
    pub fn list(&self, output: usize) -> Weights {
        self.sparse.get(output).cloned().unwrap_or_else(|| Weights::Dense(self.dense()[output].clone()))
    }

    /// The column and the value of each of an output's weights that is not 0.
    pub fn nonzeros(&self, output: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        match self.sparse.get(output) {
            Some(Weights::Sparse { indices, values, .. }) => nonzeros_of(Some(indices), values),
            Some(Weights::Dense(all)) => nonzeros_of(None, all),
            None => nonzeros_of(None, &self.dense()[output]),
        }
    }

    /// Calls `visit` with the column, the output and the value of each weight that is not 0, in no fixed order.
    pub fn each_nonzero(&self, mut visit: impl FnMut(usize, usize, f64)) {
        (0..self.outputs())
            .for_each(|output| self.nonzeros(output).for_each(|(col, weight)| visit(col, output, weight)));
    }

    /// How many weights are not 0.
    pub fn count_nonzeros(&self) -> usize {
        (0..self.outputs()).map(|output| self.nonzeros(output).count()).sum()
    }

    /// The table of other columns, each with the weights of its source here, or with 0.
    pub(super) fn gather(&self, sources: &[Option<usize>]) -> Result<Self> {
        let gather = |output| {
            let all = self.list(output).into_dense();
            let taken = sources.iter().map(|source| source.map_or(0.0, |col| all[col])).collect();
            if self.is_sparse() { Weights::compact(taken) } else { Weights::Dense(taken) }
        };
        Self::new((0..self.outputs()).map(gather).collect(), sources.len())
    }

    /// Makes the index that scoring needs.
    pub(super) fn prepare(&self) -> Option<&ByColumn> {
        self.is_sparse().then(|| self.by_column.get_or_init(|| ByColumn::of(&self.sparse, self.cols)))
    }

    /// Adds an entry's terms to its row's scores.
    pub(super) fn add(&self, col: usize, value: f64, scores: &mut [f64]) {
        match self.prepare() {
            Some(index) => index.add(col, value, scores),
            None => scores.iter_mut().zip(self.dense()).for_each(|(score, weights)| *score += value * weights[col]),
        }
    }

    /// As [`score_rows`], with these weights.
    pub fn scores(&self, x: &Matrix, intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
        if !self.is_sparse() {
            return score_rows(x, self.dense(), intercepts, threads);
        }
        check_shape(x, self.sparse.iter().map(Weights::columns), intercepts)?;
        let (index, k) = (self.by_column.get_or_init(|| ByColumn::of(&self.sparse, self.cols)), intercepts.len());
        if x.is_transposed() {
            return by_blocks(x, intercepts, (x.rows(), 1), &|_, scores| {
                for col in 0..x.cols() {
                    x.stored().each_entry(col, |row, value| index.add(col, value, &mut scores[row * k..][..k]));
                }
            });
        }
        by_blocks(x, intercepts, (1, threads), &|rows, scores| {
            x.each_entry(rows.start, |col, value| index.add(col, value, scores))
        })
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

impl ByColumn {
    fn of(lists: &[Weights], cols: usize) -> Self {
        let mut starts = vec![0; cols + 1];
        lists.iter().flat_map(Weights::nonzeros).for_each(|(col, _)| starts[col + 1] += 1);
        (0..cols).for_each(|col| starts[col + 1] += starts[col]);
        let (mut outputs, mut values, mut next) = (vec![0; starts[cols]], vec![0.0; starts[cols]], starts.clone());
        for (list, output) in lists.iter().zip(0..) {
            for (col, weight) in list.nonzeros() {
                (outputs[next[col]], values[next[col]]) = (output, weight);
                next[col] += 1;
            }
        }
        Self { starts, outputs, values }
    }

    /// Adds an entry's terms to its row's scores.
    #[inline]
    fn add(&self, col: usize, value: f64, scores: &mut [f64]) {
        let span = self.starts[col]..self.starts[col + 1];
        for (&output, weight) in self.outputs[span.clone()].iter().zip(&self.values[span]) {
            scores[output as usize] += value * weight;
        }
    }
}
