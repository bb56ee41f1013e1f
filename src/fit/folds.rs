//! Which rows each fold of a cross-validation trains on, and which it holds out.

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
