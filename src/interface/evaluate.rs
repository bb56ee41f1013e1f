//! Scores and metrics of a solution or a model, on any rows.

use svrg_kernels::Matrix;

use crate::error::{Error, Result};
use crate::fit::{Coefficients, Examples, Settings, Solution, Targets, check_rows};
use crate::io::Dataset;
use crate::model::{Given, Metric, Model, Tally, Truth, score_rows};
use crate::objective::Loss;

impl Coefficients {
    /// x·w + c for each output, row by row. Under a log link, the mean of a row is the exponential of its score
    /// plus its offset.
    pub fn scores(&self, x: &Matrix) -> Result<Vec<f64>> {
        score_rows(x, &self.weights, &self.intercepts, Settings::default().thread_count())
    }
}

impl Solution {
    /// A metric of some rows, with their weights and offsets. It is NaN where the rows do not define it, as one
    /// class does not the AUC.
    ///
    /// ```
    /// use svrg::{Dataset, Metric, Settings};
    ///
    /// let data = Dataset::open("datasets/breast-cancer.svm")?;
    /// let solution = svrg::solve(&data.classification()?, &Settings::default())?;
    /// assert!(solution.evaluate(&data.classification()?, Metric::Accuracy)? > 0.95);
    /// # Ok::<(), svrg::Error>(())
    /// ```
    pub fn evaluate(&self, examples: &Examples, metric: Metric) -> Result<f64> {
        check_rows(examples)?;
        let (loss, outputs, theirs) =
            (self.report.loss, self.coefficients.intercepts.len(), examples.targets.outputs());
        let has_numbers = matches!(examples.targets, Targets::Real(_) | Targets::Several { .. });
        if has_numbers == loss.is_classification() {
            let kind = if has_numbers { "real numbers" } else { "classes or labels" };
            return Err(Error::Input(format!("the fit has the {loss} loss, but the targets are {kind}")));
        } else if outputs != theirs {
            return Err(Error::Input(format!("the fit has {outputs} outputs, but the targets call for {theirs}")));
        }
        let mut tally = tally_of(loss, metric)?;
        let mut all = Given::from(examples)
            .exact_scores(outputs, Settings::default().thread_count(), &|x| self.coefficients.scores(x))?;
        for (row, scores) in all.chunks_exact_mut(outputs).enumerate() {
            scores[0] += examples.offsets.map_or(0.0, |offsets| offsets[row]);
            tally.add(scores, Truth::of(examples.targets, row), examples.weights.map_or(1.0, |weights| weights[row]));
        }
        Ok(value_of(tally))
    }
}

impl Model {
    /// A metric of a data set, as [`Solution::evaluate`] gives it. Features, classes and labels are matched as in
    /// [`predict`](Self::predict).
    ///
    /// ```
    /// use svrg::{Dataset, Metric, Settings};
    ///
    /// let data = Dataset::open("datasets/wine-alcohol.svm")?;
    /// let model = svrg::train(&data, &Settings::default())?.model;
    /// assert!(model.evaluate(&data, Metric::R2)? > 0.5);
    /// # Ok::<(), svrg::Error>(())
    /// ```
    pub fn evaluate(&self, dataset: &Dataset, metric: Metric) -> Result<f64> {
        dataset.require_labels()?;
        let mut tally = tally_of(self.loss(), metric)?;
        self.predict(dataset)?.tally(dataset, &mut tally)?;
        Ok(value_of(tally))
    }
}

fn tally_of(loss: Loss, metric: Metric) -> Result<Tally> {
    let unsuited = || Error::Setting(format!("the {loss} loss has no metric {metric}"));
    metric.suits(loss).then(|| Tally::new(loss, &[metric])).ok_or_else(unsuited)
}

fn value_of(tally: Tally) -> f64 {
    tally.results().first().map_or(f64::NAN, |&(_, value)| value)
}
