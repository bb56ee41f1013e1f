//! Labels as the file wrote them: numbers, classes, or both.

use std::cmp::Ordering;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::array::Array;
use super::block::{Block, Row};
use super::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use super::message::{at_line, list, quote};
use crate::error::{Error, Result};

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
    pub(super) kind: LabelKind,
    /// Empty for text.
    pub(super) reals: Array<f64>,
    /// Ascending. Empty, like `ids`, when there are too many to be classes.
    pub(super) names: Vec<String>,
    pub(super) ids: Array<u32>,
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
fn identity(spelling: &str, value: f64) -> (u64, i128) {
    ((value + 0.0).to_bits(), spelling.parse().unwrap_or(value as i128))
}

/// Numbers the labels' spellings as they come, in bounded memory.
#[derive(Default)]
pub(super) struct LabelCoder {
    /// Whether text may stand among numbers, which then count as text too.
    lenient: bool,
    ids: HashMap<Box<str>, u32>,
    spellings: Vec<(String, f64)>,
    too_many: bool,
    fractions: bool,
    /// Where a row first had no label, a number and text, and how that label was spelled.
    first: [Option<(String, String)>; 3],
}

/// The classes, once all labels are in.
pub(super) struct LabelCodes {
    pub kind: LabelKind,
    pub names: Vec<String>,
    /// The class of each id that the coder gave.
    pub classes: Vec<u32>,
}

const NONE: usize = 0;
const NUMBER: usize = 1;
const TEXT: usize = 2;

impl LabelCoder {
    pub fn lenient() -> Self {
        Self { lenient: true, ..Self::default() }
    }

    /// The provisional id of a row's label.
    pub fn id(&mut self, block: &Block, row: &Row) -> Result<u32> {
        let label = block.label(row);
        let sort = if label.is_empty() { NONE } else { NUMBER + usize::from(row.number.is_nan()) };
        if self.first[sort].is_none() {
            self.first[sort] = Some((format!("{}, line {}", block.file, row.line), quote(label)));
            self.check_mixture()?;
        }
        self.fractions |= sort == NUMBER && row.number.fract() != 0.0;
        if sort == NONE || self.too_many && sort == NUMBER {
            return Ok(0);
        }
        if let Some(&id) = self.ids.get(label) {
            return Ok(id);
        }
        if self.too_many || self.spellings.len() >= MAX_CLASSES {
            if self.first[TEXT].is_some() {
                let cause = format!("the labels take more than {MAX_CLASSES} values, the limit for classes");
                return Err(Error::Limit(at_line(&block.file, row.line, cause).to_string()));
            }
            self.too_many = true;
            return Ok(0);
        }
        self.too_many = self.fractions && self.first[TEXT].is_none() && self.ids.len() >= MAX_FRACTIONAL_CLASSES;
        self.ids.insert(label.into(), self.spellings.len() as u32);
        self.spellings.push((label.to_owned(), row.number));
        Ok(self.spellings.len() as u32 - 1)
    }

    fn check_mixture(&self) -> Result<()> {
        match &self.first {
            [Some((bare, _)), Some((place, _)), _] | [Some((bare, _)), _, Some((place, _))] => {
                Err(Error::Input(format!("{bare}: the row has no label, but that of {place} has one")))
            }
            [_, Some((place, number)), Some((odd, text))] if !self.lenient => Err(Error::Input(format!(
                "{odd}: the label {text} is not a number, unlike {number} in {place}; \
                 if both are classes, pass --text-labels"
            ))),
            _ => Ok(()),
        }
    }

    /// `None` if the rows had no labels.
    pub fn finish(self) -> Option<LabelCodes> {
        let kind = match self.first {
            [_, _, Some(_)] => LabelKind::Text,
            [_, None, None] => return None,
            _ if self.fractions => LabelKind::Fractions,
            _ => LabelKind::Whole,
        };
        let mut codes = LabelCodes { kind, names: Vec::new(), classes: vec![0; self.spellings.len()] };
        if self.too_many || kind == LabelKind::Fractions && self.spellings.len() > MAX_FRACTIONAL_CLASSES {
            return Some(codes);
        }
        let compare = |&a: &usize, &b: &usize| {
            let ((a, x), (b, y)) = (&self.spellings[a], &self.spellings[b]);
            let by_value = || (x + 0.0).total_cmp(&(y + 0.0)).then_with(|| identity(a, *x).1.cmp(&identity(b, *y).1));
            if kind == LabelKind::Text { a.cmp(b) } else { by_value() }
        };
        let mut order: Vec<usize> = (0..self.spellings.len()).collect();
        order.sort_by(compare);
        for class in order.chunk_by(|a, b| compare(a, b) == Ordering::Equal) {
            class.iter().for_each(|&id| codes.classes[id] = codes.names.len() as u32);
            codes.names.push(self.spellings[class[0]].0.clone());
        }
        Some(codes)
    }
}

impl LabelCodes {
    /// The labels of rows with these values and provisional ids.
    pub fn into_labels(self, mut reals: Vec<f64>, mut ids: Vec<u32>) -> Labels {
        if self.kind == LabelKind::Text {
            reals.clear();
        }
        if self.names.is_empty() {
            ids.clear();
        }
        ids.iter_mut().for_each(|id| *id = self.classes[*id as usize]);
        Labels { kind: self.kind, reals: reals.into(), names: self.names, ids: ids.into() }
    }
}
