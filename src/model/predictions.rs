//! What a model says of some rows.

use super::ranking::{Ranking, Scored, Wanted, not_a_number};
use super::scores::log_sigmoid;
use super::{Model, Outputs, Tally, Truth, decide, has_probabilities, log_chances};
use crate::error::{Error, Result};
use crate::io::{Dataset, LabelKind, Labels, classes_named};

/// The scores of some rows, from which their labels, values and probabilities follow.
///
/// The methods that take a row panic if there is no such row.
#[derive(Clone, Debug)]
pub struct Predictions<'a> {
    model: &'a Model,
    scores: Vec<f64>,
    /// In place of those, where only each row's best were asked for.
    ranking: Option<Ranking>,
    /// The place of the first row in its data set.
    first: usize,
}

impl<'a> Predictions<'a> {
    /// `offsets` are those of the whole data set.
    pub(super) fn new(model: &'a Model, mut scores: Vec<f64>, offsets: Option<&[f64]>, first: usize) -> Result<Self> {
        if let (Some(_), outputs @ 2..) = (offsets, model.intercepts().len()) {
            return Err(Error::Setting(format!("offsets need a model of one output, and this one has {outputs}")));
        }
        scores
            .iter_mut()
            .zip(offsets.map_or(&[][..], |all| &all[first..]))
            .for_each(|(score, offset)| *score += offset);
        if scores.iter().fold(false, |any, score| any | score.is_nan()) {
            return Err(not_a_number());
        }
        Ok(Self { model, scores, ranking: None, first })
    }

    pub(super) fn ranked(model: &'a Model, ranking: Ranking, first: usize) -> Self {
        Self { model, scores: Vec::new(), ranking: Some(ranking), first }
    }

    /// What is wanted of a row's classes or labels, best first.
    fn best(&self, row: usize, wanted: Wanted) -> Vec<Scored> {
        let mut best = Vec::new();
        match (&self.ranking, self.model.classes().len()) {
            (Some(ranking), _) => wanted.choose(ranking.row(row).iter().copied(), &mut best),
            (None, 2) if self.model.intercepts().len() == 1 => {
                wanted.choose([(0, -self.scores(row)[0]), (1, self.scores(row)[0])].into_iter(), &mut best)
            }
            (None, classes) => wanted.choose(self.scores(row)[..classes].iter().copied().enumerate(), &mut best),
        }
        best
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.ranking.as_ref().map_or(self.scores.len() / self.model.intercepts().len(), |ranking| ranking.rows)
    }

    /// x·w + c + offset, for each output.
    pub fn scores(&self, row: usize) -> &[f64] {
        let outputs = self.model.intercepts().len();
        &self.scores[row * outputs..][..outputs]
    }

    /// A regression's prediction for each target: its score, or under a log link the exponential of that.
    pub fn values(&self, row: usize) -> impl ExactSizeIterator<Item = f64> + '_ {
        let has_log_link = self.model.loss().has_log_link();
        self.scores(row).iter().map(move |&score| if has_log_link { score.exp() } else { score })
    }

    /// The predicted class's place among the model's classes, or `None` unless a row has one class.
    pub fn class(&self, row: usize) -> Option<usize> {
        matches!(self.model.outputs(), Outputs::Classes(_))
            .then(|| self.ranking.as_ref().map_or_else(|| decide(self.scores(row)), |ranking| ranking.row(row)[0].0))
    }

    /// The predicted class as the training data wrote it, or `None` unless a row has one class.
    pub fn label(&self, row: usize) -> Option<&'a str> {
        self.class(row).map(|class| self.model.classes()[class].as_str())
    }

    /// The labels whose score is positive, or the one predicted class; none for regression.
    pub fn labels(&self, row: usize) -> Vec<&'a str> {
        let Outputs::Labels(names) = self.model.outputs() else { return Vec::from_iter(self.label(row)) };
        let mut given = self.best(row, Wanted { count: 0, above: 0.0 });
        given.sort_unstable_by_key(|&(label, _)| label);
        given.into_iter().map(|(label, _)| names[label].as_str()).collect()
    }

    /// The places among the model's classes or labels of the `count` best, each with its score, best first.
    pub fn top(&self, row: usize, count: usize) -> Vec<(usize, f64)> {
        self.best(row, Wanted::best(count))
    }

    /// The same with their probabilities, which the loss must have.
    #[doc(hidden)]
    pub fn top_chances(&self, row: usize, count: usize) -> Vec<(usize, f64)> {
        let all = matches!(self.model.outputs(), Outputs::Classes(_)).then(|| self.probabilities(row)).flatten();
        let chance =
            |(place, score): Scored| (place, all.as_ref().map_or_else(|| log_sigmoid(score).exp(), |all| all[place]));
        self.top(row, count).into_iter().map(chance).collect()
    }

    /// One probability a class or label, or `None` unless the loss is logistic or multinomial. Those of classes
    /// sum to 1.
    pub fn probabilities(&self, row: usize) -> Option<Vec<f64>> {
        has_probabilities(self.model.loss()).then(|| {
            let (mut logs, are_labels) =
                (vec![0.0; self.model.classes().len()], matches!(self.model.outputs(), Outputs::Labels(_)));
            log_chances(self.model.loss(), are_labels, self.scores(row), &mut logs);
            logs.into_iter().map(f64::exp).collect()
        })
    }

    /// Counts the rows against the labels of the data that they came from, if it has any; to a model of many
    /// labels, no label is an empty list. Returns how many rows have a label that the model does not know.
    #[doc(hidden)]
    pub fn tally(&self, dataset: &Dataset, tally: &mut Tally) -> Result<usize> {
        let rows = self.first..self.first + self.rows();
        // Blocks of one data set come in order, and matching its labels costs as much as the model has.
        let has_classes = self.model.loss().is_classification() && !dataset.has_trials();
        if let (0, Some(labels), true) = (self.first, dataset.labels(), has_classes) {
            tally.places = match self.model.outputs() {
                Outputs::Labels(names) => classes_named(names, labels.names()),
                outputs => labels.ids_among(outputs.names()),
            }
            .into();
        }
        let places = tally.places.clone();
        let mut add = |row: usize, truth: Truth| {
            let weight = dataset.weights().map_or(1.0, |all| all[row]);
            match &self.ranking {
                Some(ranking) => {
                    tally.add_ranked(ranking.row(row - self.first), self.model.intercepts().len(), truth, weight)
                }
                None => tally.add(self.scores(row - self.first), truth, weight),
            }
        };
        let mut unknown = 0;
        match (self.model.outputs(), dataset.labels()) {
            (Outputs::Labels(_), None) => rows.for_each(|row| add(row, Truth::Labels(&[]))),
            (_, None) => {}
            (Outputs::Labels(_), Some(labels)) => {
                let ((starts, ids), mut own) = (labels.lists()?, Vec::new());
                for row in rows.filter(|&row| is_known(labels, row)) {
                    own.clear();
                    let listed = &ids[starts[row] as usize..starts[row + 1] as usize];
                    own.extend(listed.iter().map(|&id| places[id as usize].unwrap_or(u32::MAX)));
                    unknown += usize::from(own.contains(&u32::MAX));
                    add(row, Truth::Labels(&own));
                }
            }
            (Outputs::Classes(_), Some(labels)) if dataset.has_trials() => {
                let rates = labels.reals()?;
                rows.for_each(|row| add(row, Truth::Rate(rates[row])));
            }
            (Outputs::Classes(_), Some(labels)) => {
                labels.require_single()?;
                for (row, id) in rows.clone().zip(&places[rows]) {
                    unknown += usize::from(id.is_none());
                    add(row, id.map_or(Truth::UnknownClass, |id| Truth::Class(id as usize)));
                }
            }
            _ => {
                let (targets, outputs) = (dataset.regression()?.targets, self.model.intercepts().len());
                if targets.outputs() != outputs {
                    let found = targets.outputs();
                    return Err(Error::Input(format!("the model has {outputs} targets, and the data has {found}")));
                }
                rows.for_each(|row| add(row, Truth::of(targets, row)));
            }
        }
        Ok(unknown)
    }
}

/// A table to predict may have gaps in its label columns.
fn is_known(labels: &Labels, row: usize) -> bool {
    let count = labels.names().len();
    labels.kind() != LabelKind::Columns || !labels.reals[row * count..][..count].iter().any(|value| value.is_nan())
}
