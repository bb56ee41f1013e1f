//! Which rows each fold of a cross-validation trains on, and which it holds out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64Mcg;

use super::checks::check_rows;
use super::{Examples, Targets};
use crate::error::{Error, Result};

/// One division of the rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Split {
    /// The rows to fit, where a repeat counts again. `None` stands for all that are not held out.
    pub train: Option<Vec<usize>>,
    /// The rows held out.
    pub test: Vec<usize>,
}

impl Split {
    pub(super) fn validate(&self, rows: usize) -> Result<()> {
        match self.train.iter().flatten().chain(&self.test).find(|&&row| row >= rows) {
            Some(row) => Err(Error::Setting(format!("a fold names row {row}, but there are only {rows} rows"))),
            None => Ok(()),
        }
    }

    /// The fold as a view of the one matrix: each row's weight, or 0 if the fold leaves it out.
    pub(super) fn training_weights(&self, examples: &Examples) -> Vec<f64> {
        let rows = examples.x.rows();
        let mut weights = vec![f64::from(self.train.is_none()); rows];
        match &self.train {
            Some(train) => train.iter().for_each(|&row| weights[row] += 1.0),
            None => self.test.iter().for_each(|&row| weights[row] = 0.0),
        }
        weights.iter_mut().zip(examples.weights.unwrap_or(&[])).for_each(|(count, weight)| *count *= weight);
        weights
    }
}

/// Deals the shuffled rows of each class round `count` folds, so that the folds' sizes differ by at
/// most one, in all and in each class. Other targets count as one class.
///
/// Rows of weight 0 are never held out. Nor is the only row of a class, so every fold trains on
/// every class.
pub fn stratified_folds(examples: &Examples, count: usize, seed: u64) -> Result<Vec<Split>> {
    if count < 2 {
        return Err(Error::Setting(format!("the number of folds must be 2 or more, not {count}")));
    }
    check_rows(examples)?;
    let class_of = |row: usize| match examples.targets {
        Targets::Classes { ids, .. } => ids[row],
        _ => 0,
    };
    let counts = |&row: &usize| examples.weights.is_none_or(|weights| weights[row] > 0.0);
    let mut rows: Vec<usize> = (0..examples.x.rows()).filter(counts).collect();
    rows.shuffle(&mut Pcg64Mcg::seed_from_u64(seed));
    rows.sort_by_key(|&row| class_of(row));
    let classes = rows.chunk_by(|&a, &b| class_of(a) == class_of(b));
    let dealt: Vec<usize> = classes.filter(|class| class.len() > 1).flatten().copied().collect();
    if dealt.len() < count {
        let rows = dealt.len();
        return Err(Error::Input(format!("{count} folds need as many rows to hold out, and there are only {rows}")));
    }
    let fold = |first: usize| {
        let mut test: Vec<usize> = dealt[first..].iter().step_by(count).copied().collect();
        test.sort_unstable();
        Split { train: None, test }
    };
    Ok((0..count).map(fold).collect())
}

/// Folds that keep together the rows which share a value of a table's column. The groups are shuffled, and then go from
/// the largest down to the fold that has the fewest rows. The table must have been read with that column among
/// [`ReadOptions::groups`](crate::ReadOptions::groups), unless it is one-hot.
pub fn grouped_folds(examples: &Examples, column: &str, count: usize, seed: u64) -> Result<Vec<Split>> {
    check_rows(examples)?;
    let groups = examples.table("--fold-by")?.groups("--fold-by", column, 0)?;
    let rows = || groups.iter().enumerate().filter(|&(row, _)| examples.weights.is_none_or(|all| all[row] > 0.0));
    let mut sizes = vec![0usize; groups.iter().max().map_or(0, |&last| last as usize + 1)];
    rows().for_each(|(_, &group)| sizes[group as usize] += 1);
    let mut order = Vec::from_iter((0..sizes.len()).filter(|&group| sizes[group] > 0));
    if !(2..=order.len()).contains(&count) {
        let found = order.len();
        return Err(Error::Input(format!("the column {column:?} has {found} values, which cannot make {count} folds")));
    }
    order.shuffle(&mut Pcg64Mcg::seed_from_u64(seed));
    order.sort_by_key(|&group| Reverse(sizes[group]));
    let (mut folds, mut homes) =
        (BinaryHeap::from_iter((0..count).map(|fold| Reverse((0, fold)))), vec![0; sizes.len()]);
    for group in order {
        let Some(mut least) = folds.peek_mut() else { break };
        (homes[group], least.0.0) = (least.0.1, least.0.0 + sizes[group]);
    }
    let mut splits = vec![Split::default(); count];
    rows().for_each(|(row, &group)| splits[homes[group as usize]].test.push(row));
    Ok(splits)
}
