//! Labels as the file wrote them: numbers, classes, or both.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::array::Array;
use super::levels::Levels;
use crate::error::{Error, Result};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use crate::io::message::list;
use crate::io::spelling::meaning::truth;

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
    /// Equal numbers, such as `+1`, `1` and `1.0`, are one class, and so are `True` and `TRUE`.
    pub fn classes(&self) -> Result<(&[String], &[u32])> {
        if self.names.is_empty() {
            let limit = if self.kind == LabelKind::Fractions { MAX_FRACTIONAL_CLASSES } else { MAX_CLASSES };
            return Err(Error::Limit(format!(
                "the labels take more than {limit} values, the limit for classes; for regression, use --loss squared"
            )));
        }
        Ok((&self.names, &self.ids))
    }

    /// Each row's place among some other classes, such as a model's. Numbers compare as numbers, and
    /// `true` and `false` in any case, or as 1 and 0.
    pub fn ids_among(&self, classes: &[String]) -> Vec<Option<u32>> {
        let levels = Levels::new(classes);
        let by_value: HashMap<_, u32> =
            classes.iter().zip(0..).filter_map(|(name, id)| Some((identity(name, name.parse().ok()?), id))).collect();
        if self.names.is_empty() {
            return self.reals.iter().map(|&value| by_value.get(&identity("", value)).copied()).collect();
        }
        let as_number = |name: &String| by_value.get(&identity(name, name.parse().ok()?)).copied();
        let places: Vec<_> =
            self.names.iter().map(|name| levels.find(name, Some('.')).or_else(|| as_number(name))).collect();
        self.ids.iter().map(|&id| places[id as usize]).collect()
    }
}

/// The place among `classes` of the one that a label means, however it is spelt.
pub fn class_named(classes: &[String], label: &str) -> Option<usize> {
    let number = label.parse::<f64>().ok();
    let as_number = || classes.iter().position(|class| number.is_some() && class.parse().ok() == number);
    Levels::new(classes).find(label, Some('.')).map(|place| place as usize).or_else(as_number)
}

/// Equal for two spellings of one number. Whole numbers too long for an `f64` stay apart.
fn identity(spelling: &str, value: f64) -> (u64, i128) {
    ((value + 0.0).to_bits(), spelling.parse().unwrap_or(value as i128))
}

/// The classes that some spellings make, ascending and each under its first spelling; and each spelling's class.
pub(crate) fn sort_classes(kind: LabelKind, spellings: &[&str]) -> (Vec<String>, Vec<u32>) {
    let first_of = |wanted| spellings.iter().copied().find(|&text| truth(text) == Some(wanted));
    // The later class is the positive one, so `TRUE` must not come before `false`.
    let truths = match [false, true].map(first_of) {
        [Some(no), Some(yes)] if yes < no => ["False", "True"],
        first => first.map(Option::unwrap_or_default),
    };
    let names =
        Vec::from_iter(spellings.iter().map(|&text| truth(text).map_or(text, |truth| truths[usize::from(truth)])));
    let values = Vec::from_iter(names.iter().map(|name| name.parse().unwrap_or(f64::NAN) + 0.0));
    let compare = |&a: &usize, &b: &usize| match kind {
        LabelKind::Text => names[a].cmp(names[b]),
        _ => values[a]
            .total_cmp(&values[b])
            .then_with(|| identity(names[a], values[a]).1.cmp(&identity(names[b], values[b]).1)),
    };
    let mut order = Vec::from_iter(0..names.len());
    order.sort_by(compare);
    let (mut classes, mut ids) = (Vec::new(), vec![0; names.len()]);
    for class in order.chunk_by(|a, b| compare(a, b).is_eq()) {
        class.iter().for_each(|&at| ids[at] = classes.len() as u32);
        classes.push(names[class[0]].to_owned());
    }
    (classes, ids)
}
