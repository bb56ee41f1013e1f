//! From the labels as they come to numbered classes.

use foldhash::HashMap;

use super::block::{Block, Row};
use crate::error::{Error, Result};
use crate::io::dataset::labels::{LabelKind, Labels, sort_classes};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use crate::io::message::quote;

/// Numbers the labels' spellings as they come, in bounded memory.
#[derive(Default)]
pub(crate) struct LabelCoder {
    /// Whether text may stand among numbers, which then count as text too.
    lenient: bool,
    ids: HashMap<Box<str>, u32>,
    spellings: Vec<String>,
    too_many: bool,
    fractions: bool,
    /// Where a row first had no label, a number and text, and how that label was spelled.
    first: [Option<(String, String)>; 3],
}

/// The classes, once all labels are in.
pub(crate) struct LabelCodes {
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
            self.first[sort] = Some((block.place(row), quote(label)));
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
                return Err(Error::Limit(format!("{}: {cause}", block.place(row))));
            }
            self.too_many = true;
            return Ok(0);
        }
        self.too_many = self.fractions && self.first[TEXT].is_none() && self.ids.len() >= MAX_FRACTIONAL_CLASSES;
        self.ids.insert(label.into(), self.spellings.len() as u32);
        self.spellings.push(label.to_owned());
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
        if self.too_many || kind == LabelKind::Fractions && self.spellings.len() > MAX_FRACTIONAL_CLASSES {
            return Some(LabelCodes { kind, names: Vec::new(), classes: vec![0; self.spellings.len()] });
        }
        let (names, classes) = sort_classes(kind, &Vec::from_iter(self.spellings.iter().map(String::as_str)));
        Some(LabelCodes { kind, names, classes })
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
