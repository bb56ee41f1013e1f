//! From a table's cells to rows of features.

use foldhash::HashMap;

use super::roles::Places;
use crate::error::{Error, Result};
use crate::io::blocks::block::{Block, Sink};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::file::text::Text;
use crate::io::message::{counted, quote};
use crate::io::options::{Missing, ReadOptions};
use crate::io::spelling::cell::Cell;
use crate::io::spelling::number::finite;
use crate::io::table::csv::layout::{Layout, Rows};
use crate::io::table::csv::records::Cells;

/// A column that yields features, from `first_key` on.
struct Feature<'a> {
    place: usize,
    first_key: u64,
    /// For text, each value's place in the coding.
    values: Option<HashMap<&'a str, u32>>,
    /// For numbers, what stands in for a missing one.
    fill: f64,
}

/// What was odd in some rows.
#[derive(Default)]
struct Oddities {
    filled: u64,
    dropped: u64,
    unseen: u64,
    first_unseen: Option<String>,
}

pub(super) struct Encoder<'a> {
    layout: &'a Layout,
    options: &'a ReadOptions,
    features: Vec<Feature<'a>>,
    label: Option<usize>,
    weight: Option<usize>,
    missing: Missing,
    predicting: bool,
}

impl<'a> Encoder<'a> {
    pub fn new(
        schema: &'a Schema,
        layout: &'a Layout,
        places: &Places,
        options: &'a ReadOptions,
        predicting: bool,
    ) -> Result<Self> {
        // A row to predict is never dropped, as the lines of output would then belong to other rows.
        let missing = match (options.missing, schema.missing) {
            (Missing::Error | Missing::Drop, Missing::Drop) | (Missing::Drop, Missing::Error) if predicting => {
                Missing::Error
            }
            (Missing::Error | Missing::Drop, remembered) => remembered,
            (given, _) => given,
        };
        let mut encoder =
            Self { layout, options, features: Vec::new(), label: None, weight: None, missing, predicting };
        let mut first_key = 0;
        for (column, &place) in schema.columns.iter().zip(places) {
            match (&column.role, place) {
                (&Role::Number { mean }, Some(place)) => {
                    let fill = if missing == Missing::Mean { mean } else { 0.0 };
                    encoder.features.push(Feature { place, first_key, values: None, fill });
                }
                (Role::Text { values }, Some(place)) => {
                    let values = Some(values.iter().map(String::as_str).zip(0..).collect());
                    encoder.features.push(Feature { place, first_key, values, fill: 0.0 });
                }
                (Role::Label, _) if !options.no_label => encoder.label = place,
                (Role::Weight, _) if !predicting => encoder.weight = place,
                _ => {}
            }
            first_key += column.role.width() as u64;
        }
        if predicting {
            encoder.take_given_columns()?;
        }
        Ok(encoder)
    }

    /// A file to predict may call its label otherwise. The flags of training may also be repeated
    /// for one that has no label at all, and a number must then not turn a feature into one.
    fn take_given_columns(&mut self) -> Result<()> {
        let given = |flag, name: &Option<String>| name.as_ref().map(|name| self.layout.column(flag, name));
        let is_spare = |place: &usize| self.features.iter().all(|feature| feature.place != *place);
        let label = given("--label", &self.options.label).and_then(Result::ok).filter(is_spare);
        self.weight = given("--weight-column", &self.options.weight_column).transpose()?;
        self.label = label.or(self.label);
        Ok(())
    }

    /// Passes the rows to `sink`, and returns the notes.
    pub fn stream(&self, text: Text, sink: Sink) -> Result<Vec<String>> {
        let mut all = Oddities::default();
        let encode = |rows: &mut Rows, (block, odd): &mut (Block, Oddities)| {
            block.reset(&self.layout.file);
            let mut cells = Cells::new();
            while let Some(line) = rows.next(&mut cells)? {
                if !self.encode_row(line, &cells, block, odd)? {
                    block.rewrite_row([]);
                    odd.dropped += 1;
                }
            }
            Ok(())
        };
        let encoding = self.layout.walk(text, self.options.threads, encode, |(block, odd)| {
            all.merge(std::mem::take(odd));
            sink(block)
        })?;
        let notes = all.notes(self.missing).map(|note| format!("{}: {note}", self.layout.file));
        Ok(self.layout.notes.iter().cloned().chain(encoding).chain(notes).collect())
    }

    /// Returns false if the row is to be dropped.
    fn encode_row(&self, line: u64, cells: &Cells, block: &mut Block, odd: &mut Oddities) -> Result<bool> {
        for feature in &self.features {
            let text = &*cells[feature.place];
            match &feature.values {
                Some(values) if !text.is_empty() => {
                    match values.get(text) {
                        Some(&value) => block.push(feature.first_key + u64::from(value), 1.0, true),
                        None => odd.count_unseen(text, &self.layout.names[feature.place]),
                    }
                    continue;
                }
                _ => {}
            }
            match (Cell::read(text, self.layout.decimal), self.missing) {
                (Cell::Number(value, short), _) => block.push(feature.first_key, value, short),
                (Cell::Empty | Cell::Mark, Missing::Drop) => return Ok(false),
                (Cell::Empty | Cell::Mark, Missing::Zero | Missing::Mean) => {
                    block.push(feature.first_key, feature.fill, false);
                    odd.filled += 1;
                }
                (cell, _) => return Err(self.bad_feature(line, feature.place, text, cell)),
            }
        }
        let weight = self.weight.map(|place| self.read_weight(line, place, &cells[place])).transpose()?;
        let label =
            self.label.map_or(Ok(Some(("".into(), f64::NAN))), |place| self.read_label(line, place, &cells[place]))?;
        let (Some((spelling, number)), false) = (label, weight == Some(None)) else { return Ok(false) };
        block.weights.extend(weight.flatten());
        block.end_row(line, &spelling, number);
        Ok(true)
    }

    /// The label's spelling and value, or `None` if its row is to be dropped.
    fn read_label<'c>(
        &self,
        line: u64,
        place: usize,
        text: &'c str,
    ) -> Result<Option<(std::borrow::Cow<'c, str>, f64)>> {
        let is_class = self.options.text_labels && !text.is_empty() || text.eq_ignore_ascii_case("none");
        match if is_class { Cell::Word } else { Cell::read(text, self.layout.decimal) } {
            Cell::Word => Ok(Some((text.into(), f64::NAN))),
            Cell::Number(value, _) if finite(text.as_bytes()).is_some_and(|plain| plain.value == value) => {
                Ok(Some((text.into(), value)))
            }
            Cell::Number(value, _) => Ok(Some((value.to_string().into(), value))),
            Cell::Empty | Cell::Mark if self.predicting => Ok(Some(("".into(), f64::NAN))),
            Cell::Empty | Cell::Mark if self.missing == Missing::Drop => Ok(None),
            cell => {
                let other = if text.is_empty() { "" } else { ", or --text-labels if it is a class" };
                Err(self.bad_cell(
                    line,
                    place,
                    "label",
                    text,
                    cell,
                    &format!("pass --missing drop to leave such rows out{other}"),
                ))
            }
        }
    }

    /// `None` if the row is to be dropped.
    fn read_weight(&self, line: u64, place: usize, text: &str) -> Result<Option<f64>> {
        match Cell::read(text, self.layout.decimal) {
            Cell::Number(weight, _) if weight >= 0.0 => Ok(Some(weight)),
            Cell::Empty | Cell::Mark if self.missing == Missing::Drop => Ok(None),
            Cell::Word => Err(self.bad_cell(line, place, "weight", text, Cell::Word, "correct it")),
            cell => Err(self.bad_cell(line, place, "weight", text, cell, "pass --missing drop to leave such rows out")),
        }
    }

    #[cold]
    fn bad_feature(&self, line: u64, place: usize, text: &str, cell: Cell) -> Error {
        let name = quote(&self.layout.names[place]);
        let remedy = match (cell, self.predicting) {
            (Cell::Word, true) => "the model has numbers in this column".to_owned(),
            (Cell::Word, false) => format!("correct it, or pass --categorical {name} or --drop {name}"),
            (_, true) => "pass --missing mean or --missing zero to fill such cells".to_owned(),
            (_, false) => "pass --missing mean or --missing zero to fill such cells, or --missing drop".to_owned(),
        };
        self.bad_cell(line, place, "value", text, cell, &remedy)
    }

    /// `remedy` is for a cell that is missing or a word.
    fn bad_cell(&self, line: u64, place: usize, what: &str, text: &str, cell: Cell, remedy: &str) -> Error {
        let shown = quote(text);
        let cause = match (cell, self.layout.decimal) {
            (Cell::Empty, _) => format!("the {what} is missing (an empty cell); {remedy}"),
            (Cell::Mark, _) => format!("the {what} is missing ({shown}); {remedy}"),
            (Cell::Word, _) => format!("the {what} {shown} is not a number; {remedy}"),
            (Cell::NonFinite, _) => format!("the {what} {shown} is not finite"),
            (Cell::Number(..), _) => format!("the {what} {shown} is negative"),
            (Cell::Doubtful, None) => {
                format!(
                    "{shown} is ambiguous, as its mark may be decimal or for thousands; pass --decimal . or --decimal ,"
                )
            }
            (Cell::Doubtful, Some(mark)) => {
                format!("{shown} is no number with the decimal mark '{mark}' (see --decimal)")
            }
        };
        let (file, name) = (&self.layout.file, quote(&self.layout.names[place]));
        Error::Input(format!("{file}, line {line}, column {} ({name}): {cause}", place + 1))
    }
}

impl Oddities {
    fn count_unseen(&mut self, text: &str, column: &str) {
        self.unseen += 1;
        self.first_unseen.get_or_insert_with(|| format!("{} in column {}", quote(text), quote(column)));
    }

    fn merge(&mut self, later: Self) {
        self.filled += later.filled;
        self.dropped += later.dropped;
        self.unseen += later.unseen;
        self.first_unseen = self.first_unseen.take().or(later.first_unseen);
    }

    fn notes(self, missing: Missing) -> impl Iterator<Item = String> {
        let fill = if missing == Missing::Mean { "the column's mean" } else { "0" };
        let filled = (self.filled > 0).then(|| format!("filled {} with {fill}", counted(self.filled, "missing cell")));
        let dropped =
            (self.dropped > 0).then(|| format!("left out {} with a missing cell", counted(self.dropped, "row")));
        let unseen = self
            .first_unseen
            .map(|first| format!("ignored {}, such as {first}", counted(self.unseen, "unseen text value")));
        [filled, dropped, unseen].into_iter().flatten()
    }
}
