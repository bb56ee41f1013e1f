//! From the labels as they come to numbered classes.

use std::cmp::Ordering;

use foldhash::HashMap;

use super::block::{Block, Row};
use crate::error::{Error, Result};
use crate::io::dataset::labels::{LabelKind, Labels, identity};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use crate::io::message::{at_line, quote};

/// Numbers the labels' spellings as they come, in bounded memory.
#[derive(Default)]
pub(crate) struct LabelCoder {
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
