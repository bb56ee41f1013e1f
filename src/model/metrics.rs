//! The measures of predictions, by name.

use std::{fmt, str::FromStr};

use super::scores::has_probabilities;
use crate::error::{Error, Result};
use crate::names::choose;
use crate::objective::Loss;

/// A measure of predictions. Each is a mean by the weights of the rows. For several targets or labels it is the
/// mean of each one's, unless it says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The share of rows given their true class.
    Accuracy,
    /// Minus the logarithm of the true class's probability.
    LogLoss,
    /// The area under the ROC curve; with several classes, its mean over each against the rest.
    Auc,
    /// The squared residual.
    SquaredError,
    /// The absolute residual.
    AbsoluteError,
    /// The share of the targets' variance that is explained.
    R2,
    /// The deviance of a loss with a log link, which is twice that loss.
    Deviance,
    /// The quantile loss.
    Pinball,
    /// The share of a row's k best labels that it has, where k is the number held.
    PrecisionAt(usize),
    /// The gain of a row's k best labels, where a hit at rank r gains 1/log₂(r + 1), as a share of the most that it could be.
    /// A row that has no label counts as 0.
    NdcgAt(usize),
    /// F1 of the decisions on all labels or classes together.
    MicroF1,
    /// The mean of each label's F1, or of each class's.
    MacroF1,
}

impl Metric {
    /// Every metric, with the precision and the nDCG at 1.
    pub const ALL: &[Metric] = &[
        Metric::Accuracy,
        Metric::LogLoss,
        Metric::Auc,
        Metric::SquaredError,
        Metric::AbsoluteError,
        Metric::R2,
        Metric::Deviance,
        Metric::Pinball,
        Metric::PrecisionAt(1),
        Metric::MicroF1,
        Metric::MacroF1,
        Metric::NdcgAt(1),
    ];

    /// The name that `parse` reads. It also reads `precision-at-3`, as `Display` writes it.
    pub fn name(self) -> &'static str {
        match self {
            Metric::Accuracy => "accuracy",
            Metric::LogLoss => "log-loss",
            Metric::Auc => "auc",
            Metric::SquaredError => "squared-error",
            Metric::AbsoluteError => "absolute-error",
            Metric::R2 => "r2",
            Metric::Deviance => "deviance",
            Metric::Pinball => "pinball",
            Metric::PrecisionAt(_) => "precision",
            Metric::NdcgAt(_) => "ndcg",
            Metric::MicroF1 => "micro-f1",
            Metric::MacroF1 => "macro-f1",
        }
    }

    /// The usual metric for a loss.
    pub fn default_for(loss: Loss) -> Metric {
        match loss {
            _ if has_probabilities(loss) => Metric::LogLoss,
            _ if loss.is_classification() => Metric::Accuracy,
            _ if loss.has_log_link() => Metric::Deviance,
            Loss::Quantile(_) => Metric::Pinball,
            _ => Metric::SquaredError,
        }
    }

    /// The same for a search. Most rows lack most labels, so a model of many that gave none would be accurate.
    #[doc(hidden)]
    pub fn for_search(loss: Loss, targets: crate::examples::Targets) -> Metric {
        match (Self::default_for(loss), targets) {
            (Metric::Accuracy, crate::examples::Targets::Labels { .. }) => Metric::MicroF1,
            (usual, _) => usual,
        }
    }

    /// Whether it has a meaning for the scores of a loss.
    pub fn suits(self, loss: Loss) -> bool {
        match self {
            Metric::LogLoss => has_probabilities(loss),
            Metric::Deviance => loss.has_log_link(),
            Metric::Pinball => matches!(loss, Loss::Quantile(_)),
            Metric::Accuracy
            | Metric::Auc
            | Metric::PrecisionAt(_)
            | Metric::NdcgAt(_)
            | Metric::MicroF1
            | Metric::MacroF1 => loss.is_classification(),
            Metric::SquaredError | Metric::AbsoluteError | Metric::R2 => !loss.is_classification(),
        }
    }

    /// Whether more is better.
    pub fn is_gain(self) -> bool {
        !matches!(
            self,
            Metric::LogLoss | Metric::SquaredError | Metric::AbsoluteError | Metric::Deviance | Metric::Pinball
        )
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Metric::PrecisionAt(count) | Metric::NdcgAt(count) => formatter.pad(&format!("{}-at-{count}", self.name())),
            _ => formatter.pad(self.name()),
        }
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let plain = name.to_ascii_lowercase().replace('_', "-");
        match ["precision-at-", "precision@", "p@", "ndcg-at-", "ndcg@"]
            .iter()
            .find_map(|start| plain.strip_prefix(start))
            .map(str::parse)
        {
            Some(Ok(count @ 1..)) if plain.starts_with("ndcg") => Ok(Metric::NdcgAt(count)),
            Some(Ok(count @ 1..)) => Ok(Metric::PrecisionAt(count)),
            Some(_) => Err(Error::Setting(format!("the metric '{name}' must end in a number of labels, 1 or more"))),
            None if plain == "f1" => Ok(Metric::MicroF1),
            None => choose("metric", name, Self::ALL, Self::name),
        }
    }
}
