//! The cells of a row that are no features: its labels, its weight, its offset, its groups, and those to keep.

use std::borrow::Cow;

use super::heading::Heading;
use super::roles::Places;
use super::row::Row;
use crate::error::Result;
use crate::io::blocks::block::Block;
use crate::io::dataset::coding::{Role, Schema};
use crate::io::options::ReadOptions;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::meaning::{canonical, tidied};
use crate::io::spelling::missing::Missing;
use crate::io::spelling::number::finite;
use crate::io::spelling::text_key::TextKey;
use crate::io::spelling::value::Value;

/// Where a table has them.
pub(super) struct Answers<'a> {
    heading: &'a Heading,
    options: &'a ReadOptions,
    missing: Missing,
    predicting: bool,
    label: Option<usize>,
    /// By output. A table to predict may lack some, and if it lacks all there are none.
    targets: Vec<Option<usize>>,
    weight: Option<usize>,
    offset: Option<usize>,
    exposure: Option<usize>,
    trials: Option<usize>,
    groups: Vec<usize>,
    kept: Vec<usize>,
}

impl<'a> Answers<'a> {
    pub fn new(
        schema: &Schema,
        heading: &'a Heading,
        places: &Places,
        options: &'a ReadOptions,
        (missing, predicting): (Missing, bool),
    ) -> Result<Self> {
        let placed = || schema.columns.iter().map(|column| &column.role).zip(places.iter().copied());
        let place_of = |wanted: Role| placed().find(|(role, _)| **role == wanted).and_then(|(_, place)| place);
        let [label, weight, offset, exposure] = [Role::Label, Role::Weight, Role::Offset, Role::Exposure].map(place_of);
        let mut targets = Vec::from_iter(placed().filter_map(|(role, place)| match role {
            Role::Target { output } => Some((*output, place)),
            _ => None,
        }));
        targets.sort_unstable();
        let targets = targets.into_iter().map(|(_, place)| place).collect();
        let groups = options
            .grouped()
            .filter(|_| !predicting)
            .map(|(flag, name)| heading.column(flag, name))
            .collect::<Result<_>>()?;
        let kept = options.keep.iter().map(|name| heading.column("--keep", name)).collect::<Result<_>>()?;
        let trials = place_of(Role::Trials);
        let mut answers = Self {
            heading,
            options,
            missing,
            predicting,
            label,
            targets,
            weight,
            offset,
            exposure,
            trials,
            groups,
            kept,
        };
        if options.no_label {
            (answers.label, answers.targets) = (None, Vec::new());
        }
        if predicting {
            answers
                .take_given_columns(|place| placed().any(|(role, own)| role.is_input(false) && own == Some(place)))?;
        }
        // Successes mean nothing without their trials, nor those without them.
        if placed().any(|(role, _)| *role == Role::Trials) && answers.trials.zip(answers.label).is_none() {
            (answers.trials, answers.label) = (None, None);
        }
        answers.targets.truncate(if answers.targets.iter().any(Option::is_some) { usize::MAX } else { 0 });
        Ok(answers)
    }

    /// A file to predict may call its columns otherwise. The flags of training may also be repeated
    /// for one that has no label at all, and a number must then not turn a feature into one.
    fn take_given_columns(&mut self, is_feature: impl Fn(usize) -> bool) -> Result<()> {
        let (heading, options) = (self.heading, self.options);
        let given = |flag, name: &Option<String>| name.as_ref().map(|name| heading.column(flag, name)).transpose();
        self.weight = given("--weight-column", &options.weight_column)?.or(self.weight);
        if !options.keeps_offsets() {
            (self.offset, self.exposure) =
                (given("--offset", &options.offset)?, given("--exposure", &options.exposure)?);
        }
        let labels = options.label.as_ref().and_then(|names| heading.label_columns(names).ok()).unwrap_or_default();
        match labels[..] {
            _ if labels.iter().any(|&place| is_feature(place)) => {}
            [label] if self.targets.is_empty() => self.label = Some(label),
            // Columns that were found by name keep their outputs, in whatever order they are given now.
            _ if labels.len() == self.targets.len() && self.targets.contains(&None) => {
                self.targets = labels.into_iter().map(Some).collect()
            }
            _ => {}
        }
        Ok(())
    }

    pub fn places(&self) -> impl Iterator<Item = usize> {
        let single = [self.label, self.weight, self.offset, self.exposure, self.trials].into_iter();
        single.chain(self.targets.iter().copied()).flatten().chain(self.groups.iter().chain(&self.kept).copied())
    }

    /// Closes the open row of `block`. Returns false if it is to be dropped instead.
    #[inline]
    pub fn end_row(&self, row: &impl Row, block: &mut Block, buffer: &mut String) -> Result<bool> {
        // A gap that drops the row is NaN.
        let read = |place: Option<usize>, what, holds| {
            place.map(|place| self.read_number(row, place, what, holds)).transpose()
        };
        let weight = match read(self.weight, "weight", |weight| weight >= 0.0) {
            // A weight that nobody asked for is no part of a prediction. Without it, the row is none of the metrics.
            Err(_) if self.predicting && self.options.weight_column.is_none() => Some(0.0),
            weight => weight?,
        };
        let (offset, exposure) =
            (read(self.offset, "offset", |_| true)?, read(self.exposure, "exposure", |size| size > 0.0)?);
        let offset = offset.into_iter().chain(exposure.map(f64::ln)).reduce(|a, b| a + b);
        let known = block.groups.len();
        for &place in &self.groups {
            let value = row.value(place);
            if !value.is_empty() && value.cell(None) != Cell::Mark {
                block.groups.push(TextKey::of(&canonical(value.spelling(buffer))));
            } else if self.missing != Missing::Drop {
                return Err(self.heading.bad_cell(
                    row,
                    place,
                    "group",
                    value.cell(None),
                    "pass --missing drop to leave such rows out",
                ));
            }
        }
        let (label, weight) = match (self.label, self.trials) {
            (Some(label), Some(trials)) => {
                let (rate, trials) = self
                    .read_rate(row, [label, trials])
                    .or_else(|error| self.predicting.then_some((0.0, 0.0)).ok_or(error))?;
                (Some((rate.to_string().into(), rate)), Some(weight.unwrap_or(1.0) * trials))
            }
            (Some(place), None) => (self.read_label(row, place, buffer)?, weight),
            _ => (Some(("".into(), f64::NAN)), weight),
        };
        let first = block.targets.len();
        for &place in &self.targets {
            let target = read(place, "label", |_| true);
            // Labels are no part of a prediction.
            block.targets.push(if self.predicting { target.unwrap_or(None) } else { target? }.unwrap_or(f64::NAN));
        }
        let targets = if self.predicting { &[] } else { &block.targets[first..] };
        let has_gap = weight.iter().chain(&offset).chain(targets).any(|number| number.is_nan())
            || block.groups.len() < known + self.groups.len();
        let (Some((spelling, number)), false) = (label, has_gap) else {
            block.targets.truncate(first);
            block.groups.truncate(known);
            return Ok(false);
        };
        let cell = |&place: &usize| {
            Some(row.value(place))
                .filter(|value| !value.is_empty())
                .map_or(String::new(), |value| value.spelling(&mut String::new()).into())
        };
        block.kept.extend(self.kept.iter().map(cell));
        block.weights.extend(weight);
        block.offsets.extend(offset);
        block.end_row(row.number(), &spelling, number);
        Ok(true)
    }

    /// The share of successes, and the trials. Those are NaN if the row is to be dropped.
    fn read_rate(&self, row: &impl Row, [label, trials]: [usize; 2]) -> Result<(f64, f64)> {
        let successes = self.read_number(row, label, "count of successes", |count| count >= 0.0)?;
        match self.read_number(row, trials, "count of trials", |count| count >= 0.0)? {
            trials if successes > trials => {
                Err(self.heading.fault(row, label, &format!("{successes} successes are more than the {trials} trials")))
            }
            trials => Ok((if successes > 0.0 { successes / trials } else { 0.0 }, trials + 0.0 * successes)),
        }
    }

    /// The label's spelling and value, or `None` if its row is to be dropped.
    fn read_label<'c>(
        &self,
        row: &'c dyn Row,
        place: usize,
        buffer: &'c mut String,
    ) -> Result<Option<(Cow<'c, str>, f64)>> {
        let value = row.value(place);
        let text = value.spelling(buffer);
        let is_class = self.options.text_labels && !value.is_empty() || text.eq_ignore_ascii_case("none");
        // A single-precision label is the decimal that it is spelt as, so that it is the same class in a text file.
        let value = if let Value::Single(_) = value { Value::Text(text) } else { value };
        match if is_class { Cell::Word } else { value.cell(self.heading.decimal) } {
            Cell::Word => Ok(Some((tidied(text), f64::NAN))),
            Cell::Number(value, _) if finite(text.as_bytes()).is_some_and(|plain| plain.value == value) => {
                Ok(Some((text.into(), value)))
            }
            Cell::Number(value, _) => Ok(Some((value.to_string().into(), value))),
            Cell::Empty | Cell::Mark if self.predicting => Ok(Some(("".into(), f64::NAN))),
            Cell::Empty | Cell::Mark if self.missing == Missing::Drop => Ok(None),
            cell => {
                let other = if row.value(place).is_empty() { "" } else { ", or --text-labels if it is a class" };
                Err(self.heading.bad_cell(
                    row,
                    place,
                    "label",
                    cell,
                    &format!("pass --missing drop to leave such rows out{other}"),
                ))
            }
        }
    }

    /// A number of which something `holds`, or NaN if the row is to be dropped.
    fn read_number(&self, row: &impl Row, place: usize, what: &str, holds: fn(f64) -> bool) -> Result<f64> {
        let cell = row.value(place).number(self.heading.decimal);
        let remedy = match cell {
            Cell::Number(number, _) if holds(number) => return Ok(number),
            Cell::Empty | Cell::Mark if self.missing == Missing::Drop => return Ok(f64::NAN),
            Cell::Word if what == "label" => "several label columns must hold numbers or truth values",
            Cell::Empty | Cell::Mark if !self.predicting => "pass --missing drop to leave such rows out",
            _ => "correct it",
        };
        Err(self.heading.bad_cell(row, place, what, cell, remedy))
    }
}
