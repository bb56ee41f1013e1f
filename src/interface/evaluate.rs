//! Scores and metrics of a solution, on any rows.

use svrg_kernels::Matrix;

use crate::error::{Error, Result};
use crate::fit::{Coefficients, Examples, FoldFit, Settings, Solution, Split, Targets, check_rows};
use crate::model::{Metric, score_rows};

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
        } else if !metric.suits(loss) {
            return Err(Error::Setting(format!("the {loss} loss has no metric {metric}")));
        }
        let mut scores = self.coefficients.scores(&examples.x)?;
        scores.iter_mut().zip(examples.offsets.unwrap_or(&[])).for_each(|(score, offset)| *score += offset);
        let every_row = Split { train: None, test: (0..examples.x.rows()).collect() };
        Ok(FoldFit { fold: 0, step: 0, solution: self.clone(), scores }.score(examples, &every_row, metric))
    }
}
