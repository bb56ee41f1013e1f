//! Fixed effects: one-hot columns that no penalty holds, and of which only the other columns' coefficients are wanted.

mod one_way;
mod peel;
mod within;

use std::ops::Range;

use self::peel::peel;
pub(super) use self::within::{Omissions, Within, examine};
use super::{Examples, Settings, Solution};
use crate::error::Result;
use crate::model::Weights;
use crate::runtime::zeros;

/// What stands for an infinite effect. Its exponential is below the rounding of 1.
const INFINITE: f64 = 40.0;

/// One column's effects.
pub(super) struct Set {
    pub name: String,
    columns: Range<usize>,
    /// Each row's place among them, or their count if it has none.
    pub levels: Vec<u32>,
}

pub(super) struct Effects {
    pub sets: Vec<Set>,
    /// Whether each row counts towards the standard errors.
    pub counted: Vec<bool>,
    pub separated: Vec<u32>,
    /// They stay in the fit, which gives their levels an effect and changes nothing else.
    singletons: Vec<u32>,
    infinite: Vec<(usize, usize, f64)>,
}

/// The matrix's columns of each set.
pub(super) fn columns_of(examples: &Examples, settings: &Settings) -> Result<Vec<Range<usize>>> {
    settings.absorb.iter().map(|name| examples.table("--absorb")?.one_hot("--absorb", name)).collect()
}

impl Effects {
    /// `side` is where a row's loss vanishes: ±1, or 0 if it has a least value.
    pub fn new(
        examples: &Examples,
        settings: &Settings,
        weights: Option<&[f64]>,
        side: &dyn Fn(usize) -> f64,
    ) -> Result<Self> {
        let mut sets = Vec::<Set>::new();
        for (name, columns) in settings.absorb.iter().zip(columns_of(examples, settings)?) {
            if sets.iter().all(|set| set.columns != columns) {
                sets.push(Set {
                    name: name.clone(),
                    columns,
                    levels: examples.table("--absorb")?.groups("--absorb", name, settings.thread_count())?,
                });
            }
        }
        let mut counted = Vec::from_iter((0..examples.x.rows()).map(|row| weights.is_none_or(|all| all[row] > 0.0)));
        let peel::Peeled { singletons, separated, infinite } = peel(&sets, &mut counted, side);
        Ok(Self { sets, counted, separated, singletons, infinite })
    }

    pub fn holds(&self, col: usize) -> bool {
        self.sets.iter().any(|set| set.columns.contains(&col))
    }

    /// A constant can move between a set and the intercept. Each set gets the mean 0 over the rows that were fitted, so
    /// that a level which the model has not seen is an average one.
    pub fn settle(&self, solution: &mut Solution<Weights>, has_intercept: bool) {
        let mut weights = std::mem::replace(&mut solution.coefficients.weights[0], Weights::zeros(0)).into_dense();
        let fitted = (0..self.counted.len())
            .filter(|&row| self.counted[row])
            .chain(self.singletons.iter().map(|&row| row as usize));
        for (at, set) in self.sets.iter().enumerate() {
            let (effects, mut counts) = (&mut weights[set.columns.clone()], zeros::<f64>(set.columns.len() + 1));
            fitted.clone().for_each(|row| counts[set.levels[row] as usize] += 1.0);
            let is_whole = has_intercept && counts[effects.len()] == 0.0;
            let total: f64 = effects.iter().zip(&counts).map(|(effect, count)| effect * count).sum();
            let mean = if is_whole { total / counts.iter().sum::<f64>() } else { 0.0 };
            effects
                .iter_mut()
                .zip(&counts)
                .for_each(|(effect, &count)| *effect = if count > 0.0 { *effect - mean } else { 0.0 });
            solution.coefficients.intercepts[0] += mean;
            for &(_, level, side) in self.infinite.iter().filter(|&&(set, level, _)| set == at && counts[level] == 0.0)
            {
                effects.get_mut(level).into_iter().for_each(|effect| *effect = side * INFINITE);
            }
        }
        solution.coefficients.weights[0] = Weights::Dense(weights);
        let notes = [
            (self.separated.len(), "left out, as the fixed effects predict them perfectly"),
            (self.singletons.len(), "not counted, as singletons that a fixed effect of their own fits exactly"),
        ];
        let notes = notes.into_iter().filter(|note| note.0 > 0);
        solution.report.notes.extend(notes.map(|(rows, what)| format!("{rows} of the rows were {what}")));
    }
}
