//! The model itself.

use std::collections::{HashMap, HashSet};

use svrg_kernels::Matrix;

use super::{Given, Predictions, Provenance, Wanted, WeightTable, Weights};
use crate::error::{Error, Result};
use crate::io::{Dataset, Features};
use crate::objective::Loss;
use crate::runtime::{all_cores, ensure_memory};

/// A block of predictions holds about this many scores.
const SCORES_AT_ONCE: usize = 1 << 21;
/// It allows a row so many positive labels.
const USUAL_LABELS: usize = 64;

/// What a model's outputs stand for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outputs {
    /// One number.
    Number,
    /// A row has one of these classes. Two have one output, where a positive score means the later; more have
    /// one each.
    Classes(Vec<String>),
    /// A number for each of these targets.
    Targets(Vec<String>),
    /// A row has any of these labels: those whose score is positive.
    Labels(Vec<String>),
}

impl Outputs {
    /// The classes, the targets or the labels.
    pub fn names(&self) -> &[String] {
        match self {
            Self::Number => &[],
            Self::Classes(names) | Self::Targets(names) | Self::Labels(names) => names,
        }
    }

    /// The name of an output, unless it is the only one of a number or of two classes.
    pub fn name_of(&self, output: usize) -> Option<&str> {
        let is_named = !matches!(self, Self::Classes(names) if names.len() == 2);
        self.names().get(output).filter(|_| is_named).map(String::as_str)
    }

    fn count(&self) -> usize {
        if self.name_of(0).is_some() { self.names().len() } else { 1 }
    }

    fn fault(&self, loss: Loss) -> Option<String> {
        let (count, mut seen) = (self.names().len(), HashSet::new());
        match (self, loss.is_classification()) {
            (Self::Number | Self::Classes(_), true) if count < 2 => {
                Some(format!("a {loss} model needs two classes or more, not {count}"))
            }
            (Self::Classes(_) | Self::Labels(_), false) => {
                Some(format!("a model of the {loss} loss has no classes, but {count} are listed"))
            }
            (Self::Targets(_), true) => {
                Some(format!("a model of the {loss} loss has classes or labels, and no targets"))
            }
            (Self::Labels(_), _) if loss == Loss::Multinomial => {
                Some("a multinomial model gives a row one class, and no list of labels".into())
            }
            (Self::Targets(_) | Self::Labels(_), _) if count == 0 => Some("the model has no outputs".into()),
            _ => self.names().iter().find(|&name| !seen.insert(name)).map(|name| format!("{name:?} is listed twice")),
        }
    }
}

/// Weights and intercepts, with the names of the features and the [`Outputs`] that they belong to.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    loss: Loss,
    outputs: Outputs,
    features: Features,
    weights: WeightTable,
    intercepts: Vec<f64>,
    /// How it was fitted.
    #[doc(hidden)]
    pub provenance: Option<Provenance>,
    /// Whether its classes are text even if they spell numbers.
    #[doc(hidden)]
    pub has_text_classes: bool,
    /// Whether it was fitted on an array whose first column it calls 1, so that no file for it has an index 0.
    #[doc(hidden)]
    pub counts_array_from_one: bool,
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
        let outputs = if classes.is_empty() { Outputs::Number } else { Outputs::Classes(classes) };
        Self::with_outputs(loss, outputs, features, weights.into_iter().map(Weights::Dense).collect(), intercepts)
    }

    /// As [`new`](Self::new), for any outputs, and for weights that may be sparse.
    #[doc(hidden)]
    pub fn with_outputs(
        loss: Loss,
        outputs: Outputs,
        features: Features,
        weights: Vec<Weights>,
        intercepts: Vec<f64>,
    ) -> Result<Self> {
        Self::with_table(loss, outputs, (WeightTable::new(weights, features.len())?, features), intercepts)
    }

    /// The table must have a column for each feature.
    pub(super) fn with_table(
        loss: Loss,
        outputs: Outputs,
        (weights, features): (WeightTable, Features),
        intercepts: Vec<f64>,
    ) -> Result<Self> {
        loss.validate().map_err(|error| Error::Input(error.to_string()))?;
        let (count, lists, given) = (outputs.count(), weights.outputs(), intercepts.len());
        let fault = if let Some(fault) = outputs.fault(loss) {
            fault
        } else if lists != count || given != count {
            format!("the model has {count} outputs, but {lists} lists of weights and {given} intercepts")
        } else if let Some(intercept) = intercepts.iter().find(|intercept| !intercept.is_finite()) {
            format!("an intercept is {intercept}")
        } else {
            let (provenance, has_text_classes, counts_array_from_one) = (None, false, false);
            return Ok(Self {
                loss,
                outputs,
                features,
                weights,
                intercepts,
                provenance,
                has_text_classes,
                counts_array_from_one,
            });
        };
        Err(Error::Input(fault))
    }

    /// The loss that it was fitted with.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// What it predicts.
    pub fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    /// The classes or the labels as the data wrote them; none for regression.
    pub fn classes(&self) -> &[String] {
        if self.loss.is_classification() { self.outputs.names() } else { &[] }
    }

    /// What each weight belongs to.
    pub fn features(&self) -> &Features {
        &self.features
    }

    /// One list an output, parallel to the features. A model of many outputs that holds only the weights that are
    /// not 0 must make all the others for this, which [`nonzero_weights`](Self::nonzero_weights) avoids.
    pub fn weights(&self) -> &[Vec<f64>] {
        self.weights.dense()
    }

    /// The place among the features, and the value, of each of an output's weights that is not 0.
    ///
    /// # Panics
    /// If there is no such output.
    pub fn nonzero_weights(&self, output: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.weights.nonzeros(output)
    }

    /// The weights as they are held.
    #[doc(hidden)]
    pub fn weight_table(&self) -> &WeightTable {
        &self.weights
    }

    /// One an output.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// Scores a matrix whose columns are the model's features, in order, with no offsets.
    pub fn predict_matrix(&self, x: &Matrix) -> Result<Predictions<'_>> {
        Predictions::new(self, self.weights.scores(x, &self.intercepts, all_cores())?, None, 0)
    }

    /// Scores a data set, with its offsets if it has any. LIBSVM features are matched by index, and those that
    /// the model has not seen are ignored. A table must be coded as the model's was, which
    /// [`Dataset::read_matching`] sees to.
    pub fn predict(&self, dataset: &Dataset) -> Result<Predictions<'_>> {
        let gathered = self.sources_for(dataset)?.map(|_| self.weights_for(dataset.features())).transpose()?;
        let scores =
            Given::from(dataset).scores(gathered.as_ref().unwrap_or(&self.weights), &self.intercepts, all_cores())?;
        Predictions::new(self, scores, dataset.offsets(), 0)
    }

    /// Its own feature for each of a data set's, unless they are the same.
    fn sources_for(&self, dataset: &Dataset) -> Result<Option<Vec<Option<usize>>>> {
        match (&self.features, dataset.features()) {
            (own, theirs) if own == theirs => Ok(None),
            (_, Features::Indices(theirs)) if self.counts_array_from_one && theirs.column(0).is_some() => {
                Err(crate::io::counts_from_zero("the data"))
            }
            (Features::Indices(_), theirs @ Features::Indices(_)) => Ok(Some(self.sources_of(theirs, true))),
            _ => Err(Error::Input("the data is not coded as the model's was; use Dataset::read_matching".into())),
        }
    }

    /// For each row, what [`Predictions::top`] gives: the places of its `count` best classes or labels, with their scores.
    /// It holds no score for every row and label, and where most weights are 0 it takes time only for those that a row meets.
    pub fn top(&self, dataset: &Dataset, count: usize) -> Result<Vec<Vec<(usize, f64)>>> {
        let features = self.sources_for(dataset)?.map(|_| dataset.features());
        self.top_of((dataset.into(), features), dataset.offsets(), count, all_cores())
    }

    /// The same for a matrix, whose columns are these features or else the model's.
    #[doc(hidden)]
    pub fn top_of(
        &self,
        rows: (Given, Option<&Features>),
        offsets: Option<&[f64]>,
        count: usize,
        threads: usize,
    ) -> Result<Vec<Vec<(usize, f64)>>> {
        if !self.loss.is_classification() {
            return Err(Error::Setting(format!(
                "a ranking needs classes or labels, and the {} loss has none",
                self.loss
            )));
        }
        ensure_memory(
            32 * rows.0.rows() as u128 * (1 + count.min(self.classes().len())) as u128,
            "the best of each row",
        )?;
        let mut all = Vec::new();
        self.in_blocks(rows, offsets, (Some(Wanted::best(count)), threads), &mut |block| {
            all.extend((0..block.rows()).map(|row| block.top(row, count)));
            Ok(())
        })?;
        Ok(all)
    }

    /// Scores rows that have the model's own features a block at a time, in bounded memory. Given a `depth`, the blocks
    /// may have just so many of each row's best classes or labels, and the labels that are positive.
    #[doc(hidden)]
    pub fn predict_in_blocks(
        &self,
        (dataset, given): (&Dataset, Given),
        depth: Option<usize>,
        threads: usize,
        mut each: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        let above = if matches!(self.outputs, Outputs::Labels(_)) { 0.0 } else { f64::INFINITY };
        let wanted = depth.filter(|_| self.loss.is_classification()).map(|count| Wanted { count: count.max(1), above });
        // An anchored model has more features than its own rows.
        let features = (dataset.matrix().cols() != self.features.len()).then(|| dataset.features());
        self.in_blocks((given, features), dataset.offsets(), (wanted, threads), &mut each)
    }

    fn in_blocks(
        &self,
        (given, features): (Given, Option<&Features>),
        offsets: Option<&[f64]>,
        (wanted, threads): (Option<Wanted>, usize),
        each: &mut dyn FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        let (x, cols, k) = (given.x, features.unwrap_or(&self.features).len(), self.intercepts.len());
        if x.cols() != cols {
            return Err(Error::Input(format!("the data has {} columns, but the model has {cols}", x.cols())));
        } else if let Some(wanted) =
            wanted.filter(|_| self.weights.is_sparse() && offsets.is_none() && !x.is_transposed())
        {
            let sources = features.map(|features| self.sources_of(features, true));
            return given.in_blocks(
                SCORES_AT_ONCE / wanted.count.min(k).max(USUAL_LABELS),
                threads,
                &mut |x, first| {
                    let ranking = self.weights.rank((x, sources.as_deref()), &self.intercepts, wanted, threads)?;
                    each(&Predictions::ranked(self, ranking, first))
                },
            );
        }
        let gathered = features.map(|features| self.weights_for(features)).transpose()?;
        let table = gathered.as_ref().unwrap_or(&self.weights);
        table.prepare(x.nonzeros());
        given.in_blocks(SCORES_AT_ONCE / k, threads, &mut |x, first| {
            each(&Predictions::new(self, table.scores(x, &self.intercepts, threads)?, offsets, first)?)
        })
    }

    /// The same model with those features of an earlier one that it lacks, at their weights there. An
    /// [anchored](crate::Control::anchor) fit would have left them so.
    pub fn completed_by(self, earlier: &Model) -> Result<Self> {
        if self.intercepts.len() != earlier.intercepts.len() {
            return Err(Error::Input("the two models have different numbers of outputs".into()));
        }
        let features = self.features.with_those_of(&earlier.features)?;
        let (sources, theirs) = (self.sources_of(&features, false), earlier.weights_for(&features)?);
        let list = |output: usize| {
            let (own, mut all) = (self.weights.list(output).into_dense(), theirs.list(output).into_dense());
            all.iter_mut().zip(&sources).for_each(|(weight, source)| *weight = source.map_or(*weight, |col| own[col]));
            Weights::compact(all)
        };
        let weights = WeightTable::new((0..self.intercepts.len()).map(list).collect(), features.len())?;
        Ok(Self { features, weights, ..self })
    }

    /// The weights of other features, matched by index or by name, and 0 where there is no match.
    #[doc(hidden)]
    pub fn weights_for(&self, features: &Features) -> Result<WeightTable> {
        let lists = if self.weights.is_sparse() { 1 } else { self.intercepts.len() as u128 };
        ensure_memory(8 * (lists + 2) * features.len() as u128, "matching the model's features")?;
        self.weights.gather(&self.sources_of(features, true))
    }

    /// Its own feature for each of others. A value that it does not list may `pool` with its column's rare ones.
    fn sources_of(&self, features: &Features, pool: bool) -> Vec<Option<usize>> {
        match (&self.features, features) {
            (Features::Indices(own), Features::Indices(theirs)) => theirs.iter().map(|key| own.column(key)).collect(),
            (Features::Table(own), Features::Table(theirs)) => {
                let found = if pool { theirs.features_for(own) } else { theirs.features_in(own) };
                found.into_iter().map(|at| at.map(|at| at as usize)).collect()
            }
            (own, theirs) => {
                let columns: HashMap<String, usize> = own.names().into_iter().zip(0..).collect();
                theirs.names().iter().map(|name| columns.get(name).copied()).collect()
            }
        }
    }
}
