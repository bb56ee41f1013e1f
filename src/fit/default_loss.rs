//! The loss that some labels call for, and those that they rule out.

use super::Settings;
use crate::error::{Error, Result};
use crate::io::{Dataset, LabelKind};
use crate::objective::Loss;

/// All that the choice goes by, so that it is the same for a file and for an array.
#[derive(Clone, Copy, Debug)]
pub struct LabelFacts {
    /// How they are written.
    pub kind: LabelKind,
    /// How many different ones there are, unless they are too many to be classes.
    pub count: Option<usize>,
    /// Whether all are 0 or 1, if a row has several; and else whether all lie from 0 to 1.
    pub are_chances: bool,
}

impl LabelFacts {
    /// The classes are those of every process, where the rows are only this one's.
    pub(super) fn of(dataset: &Dataset) -> Result<Self> {
        let labels = dataset.require_labels()?;
        let is_rate = |name: &String| name.parse::<f64>().is_ok_and(|rate| (0.0..=1.0).contains(&rate));
        let are_chances = match labels.kind() {
            LabelKind::Lists | LabelKind::Columns => labels.lists().is_ok(),
            _ => labels.names().iter().all(is_rate),
        };
        Ok(Self { kind: labels.kind(), count: labels.class_count(), are_chances })
    }

    /// The loss that is given, if it suits them, or else the one that they call for.
    pub fn loss(self, given: Option<Loss>) -> Result<Loss> {
        let cause = match (given, self.kind, self.count) {
            (Some(Loss::Logistic), LabelKind::Fractions, Some(3..)) if self.are_chances => {
                "the labels are rates from 0 to 1, and the logistic loss would make a class of each: give the successes \
                 and the failures a weighted row each, or read them as text (see --text-labels) if they are classes".into()
            }
            (Some(loss), ..) => return Ok(loss),
            (None, LabelKind::Lists | LabelKind::Columns, _) => {
                return Ok(if self.are_chances { Loss::Logistic } else { Loss::Squared });
            }
            (None, _, Some(0 | 1)) => {
                "every row has the same label, and a classifier needs two classes; for a regression, give --loss squared".into()
            }
            (None, _, Some(2)) => return Ok(Loss::Logistic),
            (None, LabelKind::Text, _) => return Ok(Loss::Multinomial),
            (None, LabelKind::Fractions, _) => return Ok(Loss::Squared),
            (None, LabelKind::Whole, count) => format!(
                "the labels are {} different whole numbers: give --loss multinomial if they are classes, or --loss squared \
                 if they are quantities",
                count.map_or("many".into(), |count| count.to_string())
            ),
        };
        Err(Error::Input(cause))
    }
}

/// The loss of the settings, or else the one that the labels call for.
pub fn choose_loss(dataset: &Dataset, settings: &Settings) -> Result<Loss> {
    dataset.require_labels()?;
    settings
        .loss
        .or(dataset.has_trials().then_some(Loss::Logistic))
        .map_or_else(|| LabelFacts::of(dataset)?.loss(None), Ok)
}
