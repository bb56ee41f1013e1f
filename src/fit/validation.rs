//! Choosing a penalty by its score on the rows held out.

use std::ops::ControlFlow;

use svrg_kernels::Matrix;

use super::checks::check_rows;
use super::settings::DEFAULT_TOL;
use super::task::Task;
use super::{Control, Examples, FoldFit, Folds, Penalty, Settings, Split, Status, Trained};
use super::{choose_loss, train_along, unless_interrupted};
use crate::error::{Error, Result};
use crate::io::Dataset;
use crate::model::{Metric, Tally, Truth, Weights};
use crate::objective::Loss;
use crate::runtime::heed;

/// A tolerance that suffices for folds of any size.
const FOLD_TOL: f64 = 1e-4;
const LOOSEST_FOLD_TOL: f64 = 1e-3;
/// With fewer stored entries, a search is too quick for a looser tolerance to be worth anything.
const QUICK_ENTRIES: usize = 100_000;

/// The tolerance for the folds of a matrix. A mean over n rows is uncertain by about 1/√n of itself,
/// so a relative gap of a tenth of that is lost in the scores' own noise.
/// A `tol` for the last fit that is tighter than usual tightens it in proportion.
pub fn fold_tolerance(x: &Matrix, tol: f64) -> f64 {
    let loosest = if x.nonzeros() < QUICK_ENTRIES { FOLD_TOL } else { LOOSEST_FOLD_TOL };
    ((0.1 / (x.rows() as f64).sqrt()).clamp(FOLD_TOL, loosest) * (tol / DEFAULT_TOL).min(1.0)).max(tol)
}

/// The scores of a cross-validation. The lists have one entry a penalty.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Validation {
    /// What was measured.
    pub metric: Metric,
    /// One list a fold. A fold on which the metric is undefined has NaN, and is left out of the means.
    pub scores: Vec<Vec<f64>>,
    /// The mean over the folds.
    pub means: Vec<f64>,
    /// The standard error of that mean.
    pub standard_errors: Vec<f64>,
    /// The mean number of weights that are not 0.
    pub nonzeros: Vec<f64>,
    /// The number of folds whose fit did not reach the tolerance.
    pub unconverged: Vec<usize>,
    /// The passes over the data, summed over the folds.
    pub passes: Vec<f64>,
    /// The penalty with the best mean: the first, among equals.
    pub best: usize,
    /// The first penalty whose mean is within one standard error of the best.
    pub one_standard_error: usize,
}

struct Judged {
    score: f64,
    nonzeros: usize,
    converged: bool,
    passes: f64,
}

impl<W> FoldFit<W> {
    /// A metric of the rows held out, or NaN where it is undefined.
    pub fn score(&self, examples: &Examples, split: &Split, metric: Metric) -> f64 {
        let outputs = self.solution.coefficients.intercepts.len();
        let mut tally = Tally::new(self.solution.report.loss, &[metric]);
        for (&row, scores) in split.test.iter().zip(self.scores.chunks(outputs)) {
            tally.add(scores, Truth::of(examples.targets, row), examples.weights.map_or(1.0, |weights| weights[row]));
        }
        tally.results().first().map_or(f64::NAN, |&(_, score)| score)
    }
}

impl Folds<'_> {
    /// Scores each penalty, strongest first, by `metric`. `None` means that it was interrupted.
    pub fn validate(&self, penalties: &[Penalty], metric: Metric) -> Result<Option<Validation>> {
        check_rows(self.examples)?;
        require_suited(metric, Task::new(self.examples, self.settings, None, false)?.loss)?;
        let (examples, splits) = (self.examples, self.splits);
        let judge = |fit: FoldFit<Weights>| {
            let solution = &fit.solution;
            Judged {
                score: fit.score(examples, &splits[fit.fold], metric),
                nonzeros: solution.coefficients.weights.iter().flat_map(Weights::nonzeros).count(),
                converged: solution.report.status == Status::Converged,
                passes: solution.report.passes,
            }
        };
        self.walk_compactly(penalties, judge)?.map(|judged| summarize(&judged, metric)).transpose()
    }
}

fn require_suited(metric: Metric, loss: Loss) -> Result<()> {
    let suited = Vec::from_iter(Metric::ALL.iter().filter(|other| other.suits(loss)).map(|other| other.name()));
    let refusal =
        || Error::Setting(format!("the {loss} loss has no metric {metric}; choose from {}", suited.join(", ")));
    metric.suits(loss).then_some(()).ok_or_else(refusal)
}

/// Fits each penalty, strongest first, and scores it on other rows, which count as one fold. A table must be coded as
/// the training rows were, which [`Dataset::read_matching`] sees to. `None` means that it was interrupted.
pub fn validate_on(
    (training, held_out): (&Dataset, &Dataset),
    settings: &Settings,
    penalties: &[Penalty],
    metric: Metric,
) -> Result<Option<Validation>> {
    held_out.require_labels()?;
    require_suited(metric, choose_loss(training, settings)?)?;
    let (mut judged, settings) = (Vec::new(), Settings { standard_errors: None, ..settings.clone() });
    let walked =
        train_along(training, &settings, penalties, Control::default(), &mut |Trained { model, report, .. }| {
            let mut tally = Tally::new(model.loss(), &[metric]);
            model.predict_in_blocks((held_out, held_out.into()), tally.depth(), settings.thread_count(), |block| {
                block.tally(held_out, &mut tally).map(drop)
            })?;
            let (score, nonzeros) =
                (tally.results().first().map_or(f64::NAN, |found| found.1), model.weight_table().count_nonzeros());
            judged.push(Judged {
                score,
                nonzeros,
                converged: report.status == Status::Converged,
                passes: report.passes,
            });
            heed().map(ControlFlow::Continue)
        });
    unless_interrupted(walked)?.filter(|()| !judged.is_empty()).map(|()| summarize(&[judged], metric)).transpose()
}

fn summarize(judged: &[Vec<Judged>], metric: Metric) -> Result<Validation> {
    let steps = 0..judged[0].len();
    let at = |step: usize| judged.iter().map(move |fold| &fold[step]);
    let (means, standard_errors) =
        steps.clone().map(|step| mean_and_standard_error(at(step).map(|fit| fit.score))).unzip();
    let gains = steps
        .clone()
        .map(|step| Vec::from_iter(at(step).map(|fit| if metric.is_gain() { fit.score } else { -fit.score })));
    let (best, near) = choose(&Vec::from_iter(gains))?;
    let mean_nonzeros = |step| at(step).map(|fit| fit.nonzeros as f64).sum::<f64>() / judged.len() as f64;
    Ok(Validation {
        metric,
        scores: judged.iter().map(|fold| fold.iter().map(|fit| fit.score).collect()).collect(),
        nonzeros: steps.clone().map(mean_nonzeros).collect(),
        unconverged: steps.clone().map(|step| at(step).filter(|fit| !fit.converged).count()).collect(),
        passes: steps.map(|step| at(step).map(|fit| fit.passes).sum()).collect(),
        best,
        one_standard_error: near[0],
        means,
        standard_errors,
    })
}

/// Of some candidates, each with its folds' scores, where more is better: the first with the best mean, and all whose
/// means are within one standard error of that. A score that is NaN does not count.
pub fn choose(scores: &[Vec<f64>]) -> Result<(usize, Vec<usize>)> {
    /// Means that differ by this share differ only by rounding, and are a tie.
    const TIE: f64 = 1e-12;
    let (means, errors): (Vec<_>, Vec<_>) =
        scores.iter().map(|own| mean_and_standard_error(own.iter().copied())).unzip();
    let top = means.iter().copied().fold(f64::NAN, f64::max);
    let from = |least: f64| Vec::from_iter((0..means.len()).filter(|&at| means[at] >= least || means[at] == top));
    let tie = top - TIE * top.abs();
    let undefined =
        || Error::Input("the score is undefined on the held-out rows of every fold; use fewer folds".into());
    let best = *from(tie).first().ok_or_else(undefined)?;
    Ok((best, from(tie - errors[best].max(0.0))))
}

fn mean_and_standard_error(scores: impl Iterator<Item = f64>) -> (f64, f64) {
    let scores: Vec<f64> = scores.filter(|score| !score.is_nan()).collect();
    let count = scores.len() as f64;
    let mean = scores.iter().sum::<f64>() / count;
    let variance = scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
    (mean, (variance / count).sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_rules_choose_as_worked_by_hand() {
        // The means are 9, 4, 3, 3, 5, each with a standard error of 1.5.
        let fold = |offset: f64| {
            let fit = |mean: f64| Judged { score: mean + offset, nonzeros: 0, converged: true, passes: 1.0 };
            [9.0, 4.0, 3.0, 3.0, 5.0].into_iter().map(fit).collect()
        };
        let judged = [fold(-1.5), fold(f64::NAN), fold(1.5)];
        let losses = summarize(&judged, Metric::SquaredError).unwrap();
        assert_eq!((losses.best, losses.one_standard_error, losses.standard_errors[2]), (2, 1, 1.5));
        assert_eq!(summarize(&judged, Metric::R2).unwrap().best, 0);
        assert!(summarize(&judged[1..2], Metric::R2).is_err());
    }
}
