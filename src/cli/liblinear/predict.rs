//! `svrg liblinear predict`.

use std::fs::File;
use std::io::{self, Write};

use svrg::internal::liblinear::{ModelFile, exact, g};
use svrg::internal::{decide, probabilities, read_batches, write_atomically};
use svrg::{Dataset, Error, Features, Indices, Loss};

use super::arguments::Predict;
use super::problem::read_options;
use crate::exit::Failure;
use crate::files::check_outputs;

pub fn run(arguments: &Predict) -> Result<(), Failure> {
    check_outputs(&[&arguments.output], &[&arguments.data, &arguments.model])?;
    let model = ModelFile::read(File::open(&arguments.model).map_err(Error::io(&arguments.model))?, &arguments.model)?;
    if arguments.probabilities && model.solver.loss != Loss::Logistic {
        return Err(Failure::Usage("probability output is only supported for logistic regression".into()));
    }
    let mut options = read_options(0);
    options.force_f64 = true;
    // Index 0 gets a column, so that a file counted from 0 is refused and not misread.
    let features = Features::Indices(Indices::range(0, model.features.len() + 1));
    let mut found = Agreement::default();
    write_atomically(&arguments.output, |out| {
        if arguments.probabilities {
            writeln!(out, "labels {}", model.labels.iter().map(i32::to_string).collect::<Vec<_>>().join(" "))?;
        }
        let each = |batch: &Dataset| predict_batch(arguments, &model, batch, &mut found, out);
        read_batches(&[&arguments.data], &options, &features, each).map_err(io::Error::other)
    })?;
    match (arguments.quiet, model.solver.is_regression()) {
        (true, _) => {}
        (_, true) => {
            say!("Mean squared error = {} (regression)", g(found.squared_error()))?;
            say!("Squared correlation coefficient = {} (regression)", g(found.squared_correlation()))?;
        }
        (_, false) => say!("Accuracy = {}% ({}/{})", g(found.percent_correct()), found.correct, found.rows)?,
    }
    Ok(())
}

fn predict_batch(
    arguments: &Predict,
    model: &ModelFile,
    batch: &Dataset,
    found: &mut Agreement,
    out: &mut dyn Write,
) -> svrg::Result<()> {
    let (x, mut scores) = (batch.matrix(), vec![0.0; model.weights.len()]);
    for (row, &target) in batch.require_labels()?.reals()?.iter().enumerate() {
        let refuse = |cause| Err(Error::Input(format!("{}: row {} {cause}", arguments.data.display(), found.rows + 1)));
        if x.row(row).next().is_some_and(|(index, value)| index == 0 && value != 0.0) {
            return refuse("has the index 0, and LIBLINEAR's start at 1");
        }
        // Summing in LIBLINEAR's order gives its very digits.
        for (score, weights) in scores.iter_mut().zip(&model.weights) {
            let entries = x.row(row).filter(|&(index, _)| index > 0);
            *score =
                entries.fold(0.0, |sum, (index, value)| sum + weights[index - 1] * value) + model.intercept(weights);
        }
        if scores.iter().any(|score| score.is_nan()) {
            return refuse("has values too large for the model");
        }
        let predicted = match model.labels[..] {
            [] => scores[0],
            [only] => f64::from(only),
            [first, second] => f64::from([second, first][decide(&scores)]),
            _ => f64::from(model.labels[decide(&scores)]),
        };
        found.add(predicted, target);
        let written = if arguments.probabilities {
            write_probabilities(out, predicted, &scores, model.labels.len())
        } else {
            writeln!(out, "{}", exact(predicted))
        };
        written.map_err(Error::io(&arguments.output))?;
    }
    Ok(())
}

fn write_probabilities(out: &mut dyn Write, label: f64, scores: &[f64], classes: usize) -> io::Result<()> {
    let mut chances = vec![1.0; classes];
    if classes == 2 {
        let first = 1.0 / (1.0 + (-scores[0]).exp());
        chances = vec![first, 1.0 - first];
    } else if classes > 2 {
        probabilities(Loss::Logistic, scores, &mut chances);
    }
    write!(out, "{}", g(label))?;
    chances.iter().try_for_each(|&chance| write!(out, " {}", g(chance)))?;
    writeln!(out)
}

/// LIBLINEAR's measures of predictions against labels.
#[derive(Default)]
pub struct Agreement {
    rows: usize,
    correct: usize,
    squared_residuals: f64,
    /// Of the predictions and of the labels.
    means: [f64; 2],
    /// Sums of products about those means: of the predictions, of the labels, and of the two.
    scatter: [f64; 3],
}

impl Agreement {
    pub fn of(predictions: impl Iterator<Item = f64>, targets: &[f64]) -> Self {
        let mut found = Self::default();
        predictions.zip(targets).for_each(|(predicted, &target)| found.add(predicted, target));
        found
    }

    fn add(&mut self, predicted: f64, target: f64) {
        self.rows += 1;
        self.correct += usize::from(predicted == target);
        self.squared_residuals += (predicted - target).powi(2);
        let (a, b, share) = (predicted - self.means[0], target - self.means[1], 1.0 / self.rows as f64);
        self.means = [self.means[0] + a * share, self.means[1] + b * share];
        self.scatter.iter_mut().zip([a * a, b * b, a * b]).for_each(|(sum, product)| *sum += product * (1.0 - share));
    }

    pub fn percent_correct(&self) -> f64 {
        self.correct as f64 / self.rows as f64 * 100.0
    }

    pub fn squared_error(&self) -> f64 {
        self.squared_residuals / self.rows as f64
    }

    pub fn squared_correlation(&self) -> f64 {
        self.scatter[2].powi(2) / (self.scatter[0] * self.scatter[1])
    }
}
