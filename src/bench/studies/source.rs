//! A data set as the studies read it.

use crate::error::{Error, Result};
use crate::fit::{Examples, Settings, Targets, choose_loss, examples_for};
use crate::io::Dataset;
use crate::objective::Loss;

pub(super) struct Source<'a> {
    pub name: &'a str,
    dataset: &'a Dataset,
    /// The losses asked for, or else the one that the labels call for.
    pub losses: Vec<Loss>,
    /// Two classes as ±1, which is how the papers fit them by a regression loss.
    signs: Option<Vec<f64>>,
}

impl<'a> Source<'a> {
    /// Fails at once, naming the data, if a loss does not suit its labels.
    pub fn new(name: &'a str, dataset: &'a Dataset, losses: &[Loss]) -> Result<Self> {
        Self::checked(name, dataset, losses).map_err(|error| match error {
            Error::Input(cause) => Error::Input(format!("{name}: {cause}")),
            other => other,
        })
    }

    fn checked(name: &'a str, dataset: &'a Dataset, losses: &[Loss]) -> Result<Self> {
        let labels = dataset.require_labels()?;
        let ids = (labels.class_count() == Some(2)).then(|| labels.classes()).transpose()?;
        let signs = ids.map(|(_, ids)| ids.iter().map(|&id| 2.0 * f64::from(id) - 1.0).collect());
        let losses =
            if losses.is_empty() { vec![choose_loss(dataset, &Settings::default())?] } else { losses.to_vec() };
        let source = Self { name, dataset, losses, signs };
        source.losses.iter().try_for_each(|&loss| source.examples(loss).map(drop))?;
        Ok(source)
    }

    pub fn rows(&self) -> usize {
        self.dataset.matrix().rows()
    }

    pub fn examples(&self, loss: Loss) -> Result<Examples<'_>> {
        match &self.signs {
            Some(signs) if !loss.is_classification() => {
                Ok(Examples { targets: Targets::Real(signs), ..self.dataset.classification()? })
            }
            _ => examples_for(self.dataset, loss),
        }
    }
}
