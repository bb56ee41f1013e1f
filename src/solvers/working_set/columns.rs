//! The columns that have been copied for the working set, and the weights that are in it.

use std::collections::HashMap;

use svrg_kernels::OwnedMatrix;

use crate::design::{balanced_rows, columns_of};
use crate::objective::{Context, Term};
use crate::solvers::quadratic::{Blocks, Slot};

/// The least entries that are worth a thread.
const LEAST_WORK: usize = 1 << 16;

pub(super) struct Columns {
    /// One row for each column. The first is the intercept's ones.
    pub copy: OwnedMatrix,
    pub mean_squares: Vec<f64>,
    places: HashMap<u32, usize>,
}

impl Columns {
    pub fn new(cx: &Context) -> Self {
        let (x, n) = (&cx.problem.x, cx.problem.x.rows());
        let copy = match x.is_dense() {
            true => OwnedMatrix::dense(1, n, vec![1.0; n]),
            false => OwnedMatrix::sparse(n, vec![0, n as u64], (0..n as u32).collect(), vec![1.0; n], cx.team),
        };
        Self { copy, mean_squares: vec![1.0], places: [(x.cols() as u32, 0)].into() }
    }

    /// The columns of some blocks that are not held yet.
    pub fn missing(&self, cx: &Context, blocks: &[usize]) -> Vec<u32> {
        let (mut cols, mut members) = (Vec::new(), Vec::new());
        for &block in blocks {
            cx.problem.penalty.block(block, &mut members);
            cols.extend(
                members.iter().map(|at| (at / cx.problem.outputs) as u32).filter(|col| !self.places.contains_key(col)),
            );
        }
        cols.sort_unstable();
        cols.dedup();
        cols
    }

    /// Copies them, in one scan of the data.
    pub fn fetch(&mut self, cx: &Context, cols: &[u32]) {
        let new = columns_of(cx.workers(), &cx.problem.x, cols);
        let (isa, rows, view) = (cx.isa, cx.problem.totals.rows as f64, new.view());
        let parts = balanced_rows(&view, cx.team.parts_for(view.nonzeros(), LEAST_WORK));
        let mean_square = |at: usize| isa.inner(new.row(at).1, new.row(at).1) / rows;
        let mut squares = cx.team.concat(cx.team.map(parts, |part| part.map(mean_square).collect()));
        cx.share_sums(&mut squares);
        self.places.extend(cols.iter().copied().zip(self.mean_squares.len()..));
        self.mean_squares.extend(squares);
        self.copy.append(vec![new], cx.team);
    }

    fn slot(&self, at: usize, outputs: usize) -> Slot {
        Slot { at, column: self.places[&((at / outputs) as u32)], output: at % outputs }
    }
}

/// The weights that may move. The intercepts come first, and then whole blocks in the order that they joined.
#[derive(Default)]
pub(super) struct Members {
    pub slots: Vec<Slot>,
    pub block_numbers: Vec<usize>,
}

impl Members {
    pub fn of_intercepts(cx: &Context, columns: &Columns) -> Self {
        let places = (cx.problem.weight_count()..cx.problem.point_len()).filter(|_| cx.problem.intercept);
        Self { slots: places.map(|at| columns.slot(at, cx.problem.outputs)).collect(), block_numbers: Vec::new() }
    }

    /// Their columns must have been fetched.
    pub fn extend(&mut self, cx: &Context, columns: &Columns, blocks: &[usize]) {
        let mut members = Vec::new();
        for &block in blocks {
            cx.problem.penalty.block(block, &mut members);
            self.slots.extend(members.iter().map(|&at| columns.slot(at, cx.problem.outputs)));
            self.block_numbers.push(block);
        }
    }

    /// Their blocks under the context's penalty.
    pub fn blocks(&self, cx: &Context) -> Blocks {
        let (mut blocks, mut members, mut next) =
            (Blocks::default(), Vec::new(), if cx.problem.intercept { cx.problem.outputs } else { 0 });
        (0..next).for_each(|slot| blocks.push(Term::FREE, [slot]));
        for &block in &self.block_numbers {
            blocks.push(cx.problem.penalty.block(block, &mut members), next..next + members.len());
            next += members.len();
        }
        blocks
    }

    /// Their numbers in a vector that is laid out as a point.
    pub fn gather(&self, all: &[f64]) -> Vec<f64> {
        self.slots.iter().map(|slot| all[slot.at]).collect()
    }

    pub fn scatter(&self, own: &[f64], all: &mut [f64]) {
        self.slots.iter().zip(own).for_each(|(slot, value)| all[slot.at] = *value);
    }
}
