//! From the labels as they come to numbered classes.
//!
//! Whether the labels are lists is known only at the end, so every row is coded as one: a run of provisional ids.
//! All but the first of a run have the bit [`FURTHER`], and a row without a label has [`NO_LABEL`].

use std::ops::Range;

use foldhash::HashMap;

use super::block::{Block, Row};
use crate::error::{Error, Result};
use crate::io::dataset::features::Features;
use crate::io::dataset::labels::{LabelKind, Labels, sort_classes};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use crate::io::message::quote;
use crate::io::spelling::number::finite;

const FURTHER: u32 = 1 << 31;
const NO_LABEL: u32 = FURTHER - 1;

/// Numbers the labels' spellings as they come, in bounded memory.
#[derive(Default)]
pub(crate) struct LabelCoder {
    /// Whether text may stand among numbers, which then count as text too.
    lenient: bool,
    ids: HashMap<Box<str>, u32>,
    spellings: Vec<String>,
    too_many: bool,
    fractions: bool,
    has_lists: bool,
    has_targets: bool,
    /// Where a row first had no label, a number and text, and how that label was spelled.
    first: [Option<(String, String)>; 3],
    rows: usize,
    labels: usize,
    /// As [`Origin`](crate::io::dataset::rows::Origin) has them.
    lowest: [Option<(usize, String)>; 2],
}

/// The classes, once all labels are in.
pub(crate) struct LabelCodes {
    pub kind: LabelKind,
    pub names: Vec<String>,
    /// How many labels the rows have between them.
    pub total: usize,
    pub lowest: [Option<(usize, String)>; 2],
    /// The class of each id that the coder gave.
    classes: Vec<u32>,
}

const NONE: usize = 0;
const NUMBER: usize = 1;
const TEXT: usize = 2;

/// The run of each row.
pub(crate) fn runs(ids: &[u32]) -> impl Iterator<Item = &[u32]> {
    ids.chunk_by(|_, next| next & FURTHER != 0)
}

impl LabelCoder {
    pub fn lenient() -> Self {
        Self { lenient: true, ..Self::default() }
    }

    /// Appends the runs of some of a block's rows.
    pub fn add(&mut self, block: &Block, rows: Range<usize>, ids: &mut Vec<u32>) -> Result<()> {
        self.has_lists |= block.has_lists;
        self.has_targets |= !block.targets.is_empty();
        let mut list = Vec::new();
        for (at, row) in rows.clone().zip(&block.rows[rows]) {
            for &number in block.numbers(at).iter().filter(|&&number| number <= 0.0) {
                self.lowest[usize::from(number == 0.0)].get_or_insert_with(|| (self.rows, block.place(row)));
            }
            self.rows += 1;
            let label = block.label(row);
            if !block.has_lists || !label.contains(',') {
                ids.push(self.id(label, row.number, (block, row))?);
                self.labels += usize::from(!label.is_empty());
                continue;
            }
            list.clear();
            for label in label.split(',') {
                list.push(self.id(
                    label,
                    finite(label.as_bytes()).map_or(f64::NAN, |number| number.value),
                    (block, row),
                )?);
            }
            list.sort_unstable();
            list.dedup();
            self.labels += list.len();
            ids.extend(list.iter().enumerate().map(|(place, id)| if place == 0 { *id } else { id | FURTHER }));
        }
        // No table has lists, which would explain a mixture.
        if block.width.is_some() { self.check_mixture() } else { Ok(()) }
    }

    /// The provisional id of one of a row's labels.
    fn id(&mut self, label: &str, number: f64, (block, row): (&Block, &Row)) -> Result<u32> {
        let sort = if label.is_empty() { NONE } else { NUMBER + usize::from(number.is_nan()) };
        self.first[sort].get_or_insert_with(|| (block.place(row), quote(label)));
        self.fractions |= sort == NUMBER && number.fract() != 0.0;
        if sort == NONE {
            return Ok(NO_LABEL);
        }
        if self.too_many && sort == NUMBER && !self.has_lists {
            return Ok(0);
        }
        if let Some(&id) = self.ids.get(label) {
            return Ok(id);
        }
        if self.too_many || self.spellings.len() >= MAX_CLASSES {
            if self.first[TEXT].is_some() || self.has_lists {
                self.check_mixture()?;
                return Err(Error::Limit(format!("{}: {}", block.place(row), self.excess())));
            }
            self.too_many = true;
            return Ok(0);
        }
        self.too_many = self.fractions && self.first[TEXT].is_none() && self.ids.len() >= MAX_FRACTIONAL_CLASSES;
        self.ids.insert(label.into(), self.spellings.len() as u32);
        self.spellings.push(label.to_owned());
        Ok(self.spellings.len() as u32 - 1)
    }

    fn excess(&self) -> String {
        let limit = if self.spellings.len() < MAX_CLASSES { MAX_FRACTIONAL_CLASSES } else { MAX_CLASSES };
        format!("the labels take more than {limit} values, the limit for classes")
    }

    fn check_mixture(&self) -> Result<()> {
        match &self.first {
            _ if self.has_lists => Ok(()),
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

    /// `None` if the rows, which have these features, had no labels.
    pub fn finish(self, features: &Features) -> Result<Option<LabelCodes>> {
        self.check_mixture()?;
        let kind = match self.first {
            _ if self.has_targets => LabelKind::Columns,
            [_, None, None] => return Ok(None),
            _ if self.has_lists && self.too_many => return Err(Error::Limit(self.excess())),
            _ if self.has_lists => LabelKind::Lists,
            [_, _, Some(_)] => LabelKind::Text,
            _ if self.fractions => LabelKind::Fractions,
            _ => LabelKind::Whole,
        };
        let (names, classes) = match features {
            Features::Table(coding) if self.has_targets => (coding.targets(), Vec::new()),
            _ if self.too_many || kind == LabelKind::Fractions && self.spellings.len() > MAX_FRACTIONAL_CLASSES => {
                Default::default()
            }
            _ => sort_classes(kind, &Vec::from_iter(self.spellings.iter().map(String::as_str))),
        };
        Ok(Some(LabelCodes { kind, names, total: self.labels, lowest: self.lowest, classes }))
    }
}

impl LabelCodes {
    /// Appends the classes of a row's run, ascending; none if the labels are no classes.
    pub fn classes_of(&self, run: impl IntoIterator<Item = u32>, classes: &mut Vec<u32>) {
        let first = classes.len();
        classes.extend(run.into_iter().filter_map(|id| self.classes.get((id & !FURTHER) as usize)));
        classes[first..].sort_unstable();
    }

    /// The labels of rows with these numbers and runs.
    pub fn into_labels(self, mut reals: Vec<f64>, mut ids: Vec<u32>) -> Labels {
        if matches!(self.kind, LabelKind::Text | LabelKind::Lists) {
            reals.clear();
        }
        if self.kind != LabelKind::Lists {
            ids.truncate(if self.classes.is_empty() { 0 } else { ids.len() });
            ids.iter_mut().for_each(|id| *id = self.classes[*id as usize]);
            return Labels::new(self.kind, reals.into(), self.names, ids.into());
        }
        let (mut starts, mut classes) = (vec![0], Vec::with_capacity(self.total));
        for run in runs(&ids) {
            self.classes_of(run.iter().copied(), &mut classes);
            starts.push(classes.len() as u64);
        }
        Labels { starts: starts.into(), ..Labels::new(self.kind, reals.into(), self.names, classes.into()) }
    }
}
