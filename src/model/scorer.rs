//! A model that is ready to score one row at a time, in a time that does not grow with its size.

use super::{Model, Outputs, has_probabilities, log_chances};
use crate::error::{Error, Result};
use crate::io::{Features, RowCoder, Value};

/// See [`Model::scorer`].
pub struct Scorer<'m> {
    model: &'m Model,
    /// `None` if the features are numbered.
    coder: Option<RowCoder<'m>>,
}

impl Model {
    /// Makes the tables with which single rows are scored. That takes about as long as loading the model.
    ///
    /// ```
    /// use svrg::{Coding, Features, Loss, Model, Value};
    ///
    /// let features = Features::Table(Coding::numeric(vec!["age".into()])?);
    /// let model = Model::new(Loss::Squared, Vec::new(), features, vec![vec![2.0]], vec![1.0])?;
    /// assert_eq!(model.scorer().scores(&[Value::Text("20")])?, [41.0]);
    /// # Ok::<(), svrg::Error>(())
    /// ```
    pub fn scorer(&self) -> Scorer<'_> {
        self.weight_table().prepare(0);
        Scorer {
            model: self,
            coder: if let Features::Table(coding) = self.features() { Some(RowCoder::new(coding)) } else { None },
        }
    }
}

impl Scorer<'_> {
    /// The columns whose cells a row must have, in order. A model of numbered features has none.
    pub fn columns(&self) -> &[String] {
        self.coder.as_ref().map_or(&[], RowCoder::columns)
    }

    /// x·w + c + offset for each output, from a cell for each of the [`columns`](Self::columns).
    pub fn scores(&self, cells: &[Value]) -> Result<Vec<f64>> {
        let (mut scores, wanted) = (self.model.intercepts().to_vec(), self.columns().len());
        let Some(coder) = self.coder.as_ref().filter(|_| cells.len() == wanted) else {
            return Err(Error::Input(format!(
                "the model has {wanted} named columns, and the row has {} cells",
                cells.len()
            )));
        };
        scores[0] += coder.code(cells, |col, value| self.model.weight_table().add(col, value, &mut scores))?;
        finite(scores)
    }

    /// The same for a model of numbered features, from indices as a LIBSVM file writes them. Unseen ones are ignored.
    pub fn scores_of_entries(&self, entries: &[(u64, f64)]) -> Result<Vec<f64>> {
        let mut scores = self.model.intercepts().to_vec();
        match self.model.features() {
            _ if self.model.counts_array_from_one && entries.iter().any(|entry| entry.0 == 0) => {
                Err(crate::io::counts_from_zero("the row"))
            }
            Features::Indices(indices) => {
                let known = entries.iter().filter_map(|&(index, value)| Some((indices.column(index)?, value)));
                known.for_each(|(col, value)| self.model.weight_table().add(col, value, &mut scores));
                finite(scores)
            }
            _ => Err(Error::Input("the model has named columns, and no numbered features".into())),
        }
    }

    /// One for each class or label, or `None` unless the loss is logistic or multinomial.
    pub fn probabilities(&self, scores: &[f64]) -> Option<Vec<f64>> {
        let (model, mut logs) = (self.model, vec![0.0; self.model.classes().len()]);
        has_probabilities(model.loss())
            .then(|| log_chances(model.loss(), matches!(model.outputs(), Outputs::Labels(_)), scores, &mut logs))?;
        Some(logs.into_iter().map(f64::exp).collect())
    }
}

fn finite(scores: Vec<f64>) -> Result<Vec<f64>> {
    let refusal = || Error::Input("the row's score is not a number: a value is NaN, or too large for the model".into());
    Some(scores).filter(|scores| !scores.iter().any(|score| score.is_nan())).ok_or_else(refusal)
}
