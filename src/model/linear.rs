//! The model itself.

use std::collections::{HashMap, HashSet};

use svrg_kernels::Matrix;

use super::{Predictions, Provenance, score_rows};
use crate::error::{Error, Result};
use crate::io::{Dataset, Features};
use crate::objective::Loss;
use crate::runtime::ensure_memory;

/// Weights and intercepts, with the names of the features and classes that they belong to.
///
/// There is one output for regression and for two classes, where a positive score means the later
/// class. With more classes there is one output a class.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    loss: Loss,
    classes: Vec<String>,
    features: Features,
    weights: Vec<Vec<f64>>,
    intercepts: Vec<f64>,
    pub(crate) provenance: Option<Provenance>,
}

impl Model {
    /// Checks that the parts agree and are finite. `classes` is empty for regression, and `weights`
    /// holds one list an output, parallel to `features`.
    pub fn new(
        loss: Loss,
        classes: Vec<String>,
        features: Features,
        weights: Vec<Vec<f64>>,
        intercepts: Vec<f64>,
    ) -> Result<Self> {
        let model = Self { loss, classes, features, weights, intercepts, provenance: None };
        loss.validate().map_err(|error| Error::Input(error.to_string()))?;
        model.fault().map_or(Ok(model), |fault| Err(Error::Input(fault)))
    }

    fn fault(&self) -> Option<String> {
        let (loss, classes, features) = (self.loss, self.classes.len(), self.features.len());
        let outputs = if classes > 2 { classes } else { 1 };
        let mut seen = HashSet::new();
        if loss.is_classification() && classes < 2 {
            Some(format!("a {loss} model needs two classes or more, not {classes}"))
        } else if !loss.is_classification() && classes > 0 {
            Some(format!("a model of the {loss} loss has no classes, but {classes} are listed"))
        } else if let Some(class) = self.classes.iter().find(|&class| !seen.insert(class)) {
            Some(format!("the class {class:?} is listed twice"))
        } else if self.weights.len() != outputs || self.intercepts.len() != outputs {
            let (lists, intercepts) = (self.weights.len(), self.intercepts.len());
            Some(format!("the model has {outputs} outputs, but {lists} lists of weights and {intercepts} intercepts"))
        } else if let Some(list) = self.weights.iter().find(|list| list.len() != features) {
            Some(format!("the model has {features} features, but a list of {} weights", list.len()))
        } else {
            let number = self.weights.iter().flatten().chain(&self.intercepts).find(|number| !number.is_finite())?;
            Some(format!("a weight or an intercept is {number}"))
        }
    }

    /// The loss that it was fitted with.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// The classes as the data wrote them; none for regression.
    pub fn classes(&self) -> &[String] {
        &self.classes
    }

    /// What each weight belongs to.
    pub fn features(&self) -> &Features {
        &self.features
    }

    /// One list an output, parallel to the features.
    pub fn weights(&self) -> &[Vec<f64>] {
        &self.weights
    }

    /// One an output.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// Scores a matrix whose columns are the model's features, in order.
    pub fn predict_matrix(&self, x: &Matrix) -> Result<Predictions<'_>> {
        self.predict_on_threads(x, all_cores())
    }

    /// As [`predict_matrix`](Self::predict_matrix), on at most this many threads.
    #[doc(hidden)]
    pub fn predict_on_threads(&self, x: &Matrix, threads: usize) -> Result<Predictions<'_>> {
        Predictions::new(self, score_rows(x, &self.weights, &self.intercepts, threads)?)
    }

    /// Scores a data set. LIBSVM features are matched by index, and those that the model has not
    /// seen are ignored. A table must be coded as the model's was, which
    /// [`Dataset::read_matching`] sees to.
    pub fn predict(&self, dataset: &Dataset) -> Result<Predictions<'_>> {
        match (&self.features, dataset.features()) {
            (own, theirs) if own == theirs => self.predict_matrix(&dataset.matrix()),
            (Features::Indices(_), theirs @ Features::Indices(_)) => {
                let weights = self.weights_for(theirs)?;
                Predictions::new(self, score_rows(&dataset.matrix(), &weights, &self.intercepts, all_cores())?)
            }
            _ => Err(Error::Input("the data is not coded as the model's was; use Dataset::read_matching".into())),
        }
    }

    /// The weights of other features, matched by index or by name, and 0 where there is no match.
    pub(crate) fn weights_for(&self, features: &Features) -> Result<Vec<Vec<f64>>> {
        ensure_memory(8 * (self.weights.len() as u128 + 2) * features.len() as u128, "matching the model's features")?;
        let sources: Vec<Option<usize>> = match (&self.features, features) {
            (Features::Indices(own), Features::Indices(theirs)) => theirs.iter().map(|key| own.column(key)).collect(),
            (Features::Table(own), Features::Table(theirs)) => {
                theirs.features_in(own).into_iter().map(|at| at.map(|at| at as usize)).collect()
            }
            (own, theirs) => {
                let columns: HashMap<String, usize> = own.names().into_iter().zip(0..).collect();
                theirs.names().iter().map(|name| columns.get(name).copied()).collect()
            }
        };
        let gather = |list: &Vec<f64>| sources.iter().map(|source| source.map_or(0.0, |col| list[col])).collect();
        Ok(self.weights.iter().map(gather).collect())
    }
}

fn all_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
