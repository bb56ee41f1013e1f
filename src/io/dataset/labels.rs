//! Labels as the file wrote them: numbers, classes, or both.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::array::Array;
use crate::error::{Error, Result};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use crate::io::message::list;

/// What the labels look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LabelKind {
    /// Whole numbers.
    Whole,
    /// Numbers, some with a fraction.
    Fractions,
    /// Text.
    Text,
}

/// One label a row.
#[derive(Debug)]
pub struct Labels {
    pub(crate) kind: LabelKind,
    /// Empty for text.
    pub(crate) reals: Array<f64>,
    /// Ascending. Empty, like `ids`, when there are too many to be classes.
    pub(crate) names: Vec<String>,
    pub(crate) ids: Array<u32>,
}

impl Labels {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.reals.len().max(self.ids.len())
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the labels are whole numbers, fractions or text.
    pub fn kind(&self) -> LabelKind {
        self.kind
    }

    /// The number of distinct labels, unless there are too many to be classes.
    pub fn class_count(&self) -> Option<usize> {
        Some(self.names.len()).filter(|&count| count > 0)
    }

    /// Each row's label as a number.
    pub fn reals(&self) -> Result<&[f64]> {
        if self.kind == LabelKind::Text {
            return Err(Error::Input(format!(
                "regression needs numbers, but the labels are text: {}",
                list(&self.names)
            )));
        }
        Ok(&self.reals)
    }

    /// The classes in ascending order, as first written, and each row's place among them.
    ///
    /// Equal numbers, such as `+1`, `1` and `1.0`, are one class.
    pub fn classes(&self) -> Result<(&[String], &[u32])> {
        if self.names.is_empty() {
            let limit = if self.kind == LabelKind::Fractions { MAX_FRACTIONAL_CLASSES } else { MAX_CLASSES };
            return Err(Error::Limit(format!(
                "the labels take more than {limit} values, the limit for classes; for regression, use --loss squared"
            )));
        }
        Ok((&self.names, &self.ids))
    }

    /// Each row's place among some other classes, such as a model's. Numbers compare as numbers.
    pub fn ids_among(&self, classes: &[String]) -> Vec<Option<u32>> {
        let by_name: HashMap<&str, u32> = classes.iter().map(String::as_str).zip(0..).collect();
        let by_value: HashMap<_, u32> =
            classes.iter().zip(0..).filter_map(|(name, id)| Some((identity(name, name.parse().ok()?), id))).collect();
        if self.names.is_empty() {
            return self.reals.iter().map(|&value| by_value.get(&identity("", value)).copied()).collect();
        }
        let find = |name: &String| by_name.get(&**name).or_else(|| by_value.get(&identity(name, name.parse().ok()?)));
        let places: Vec<_> = self.names.iter().map(|name| find(name).copied()).collect();
        self.ids.iter().map(|&id| places[id as usize]).collect()
    }
}

/// Equal for two spellings of one number. Whole numbers too long for an `f64` stay apart.
pub(crate) fn identity(spelling: &str, value: f64) -> (u64, i128) {
    ((value + 0.0).to_bits(), spelling.parse().unwrap_or(value as i128))
}
