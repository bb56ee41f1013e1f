//! What a model says of some rows.

use super::{Model, Tally, Truth, decide, has_probabilities, probabilities};
use crate::error::{Error, Result};
use crate::io::Dataset;

/// The scores of some rows, from which their labels and probabilities follow.
///
/// The methods that take a row panic if there is no such row.
#[derive(Clone, Debug)]
pub struct Predictions<'a> {
    model: &'a Model,
    scores: Vec<f64>,
}

impl<'a> Predictions<'a> {
    pub(super) fn new(model: &'a Model, scores: Vec<f64>) -> Result<Self> {
        if scores.iter().any(|score| score.is_nan()) {
            return Err(Error::Input("a row's score is not a number: its values are too large for the model".into()));
        }
        Ok(Self { model, scores })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.scores.len() / self.model.intercepts().len()
    }

    /// x·w + c, for each output. For regression the one score is the prediction.
    pub fn scores(&self, row: usize) -> &[f64] {
        let outputs = self.model.intercepts().len();
        &self.scores[row * outputs..][..outputs]
    }

    /// The predicted class's place among the model's classes, or `None` for regression.
    pub fn class(&self, row: usize) -> Option<usize> {
        self.model.loss().is_classification().then(|| decide(self.scores(row)))
    }

    /// The predicted class as the training data wrote it, or `None` for regression.
    pub fn label(&self, row: usize) -> Option<&'a str> {
        self.class(row).map(|class| self.model.classes()[class].as_str())
    }

    /// One probability a class, or `None` unless the loss is logistic or multinomial.
    pub fn probabilities(&self, row: usize) -> Option<Vec<f64>> {
        has_probabilities(self.model.loss()).then(|| {
            let mut found = vec![0.0; self.model.classes().len()];
            probabilities(self.model.loss(), self.scores(row), &mut found);
            found
        })
    }

    /// Counts the rows against the labels of the data that they came from, if it has any. Returns
    /// how many have a class that the model does not know.
    #[doc(hidden)]
    pub fn tally(&self, dataset: &Dataset, tally: &mut Tally) -> Result<usize> {
        let Some(labels) = dataset.labels() else { return Ok(0) };
        let mut add = |row, truth| tally.add(self.scores(row), truth, dataset.weights().map_or(1.0, |all| all[row]));
        if !self.model.loss().is_classification() {
            labels.reals()?.iter().enumerate().for_each(|(row, &target)| add(row, Truth::Real(target)));
            return Ok(0);
        }
        let ids = labels.ids_among(self.model.classes());
        for (row, id) in ids.iter().enumerate() {
            add(row, id.map_or(Truth::UnknownClass, |id| Truth::Class(id as usize)));
        }
        Ok(ids.iter().filter(|id| id.is_none()).count())
    }
}
