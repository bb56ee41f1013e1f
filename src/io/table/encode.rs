//! From a table's cells to rows of features.

use std::borrow::Cow;

use super::heading::{Heading, Kind};
use super::roles::Places;
use super::row::{Row, Value, Work};
use super::source::Body;
use crate::error::{Error, Result};
use crate::io::blocks::block::{Block, Sink};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::dataset::levels::Levels;
use crate::io::message::{Notes, counted, place, quote};
use crate::io::options::{Missing, ReadOptions};
use crate::io::spelling::cell::Cell;
use crate::io::spelling::meaning::tidied;
use crate::io::spelling::moment::{DateOrder, Unit};
use crate::io::spelling::number::finite;
use crate::io::spelling::precision::Precision;

/// A column that yields features, from `first_key` on.
struct Feature<'a> {
    place: usize,
    first_key: u64,
    content: Content<'a>,
    /// What stands in for a missing cell.
    fill: f64,
}

enum Content<'a> {
    Numbers,
    Moments(Unit, Option<DateOrder>),
    Text(Box<Levels<'a>>),
}

/// What was odd in some rows.
#[derive(Default)]
struct Oddities {
    filled: u64,
    dropped: u64,
    unseen: u64,
    first_unseen: Option<String>,
}

/// A piece of a table, coded.
#[derive(Default)]
pub(super) struct Coded {
    block: Block,
    odd: Oddities,
    /// For spelling a cell that is not text.
    buffer: String,
}

pub(super) struct Encoder<'a> {
    heading: &'a Heading,
    options: &'a ReadOptions,
    features: Vec<Feature<'a>>,
    /// The place and the key of each feature whose column is sparse.
    sparse: Vec<(usize, u64)>,
    width: usize,
    label: Option<usize>,
    weight: Option<usize>,
    missing: Missing,
    predicting: bool,
}

impl<'a> Encoder<'a> {
    pub fn new(
        schema: &'a Schema,
        heading: &'a Heading,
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
        let (features, sparse) = (Vec::new(), Vec::new());
        let mut encoder =
            Self { heading, options, features, sparse, width: 0, label: None, weight: None, missing, predicting };
        for (column, &place) in schema.columns.iter().zip(places) {
            place.into_iter().for_each(|place| encoder.take_column(&column.role, place));
            encoder.width += column.role.width();
        }
        if predicting {
            encoder.take_given_columns()?;
        }
        Ok(encoder)
    }

    fn take_column(&mut self, role: &'a Role, place: usize) {
        let first_key = self.width as u64;
        match *role {
            Role::Number { unit: None, .. } if self.heading.kinds[place] == Kind::Sparse => {
                self.sparse.push((place, first_key))
            }
            Role::Number { mean, unit, order } => {
                // A table to predict may come from another country than the model's did.
                let shown = self.heading.date_orders[place].filter(|_| self.predicting);
                let order = self.options.date_order.or(shown).or(order);
                let content = unit.map_or(Content::Numbers, |unit| Content::Moments(unit, order));
                let fill = if self.missing == Missing::Mean { mean } else { 0.0 };
                self.features.push(Feature { place, first_key, content, fill });
            }
            Role::Text { ref values } => {
                self.features.push(Feature {
                    place,
                    first_key,
                    content: Content::Text(Levels::new(values).into()),
                    fill: 0.0,
                });
            }
            Role::Label if !self.options.no_label => self.label = Some(place),
            Role::Weight if !self.predicting => self.weight = Some(place),
            _ => {}
        }
    }

    /// A file to predict may call its label otherwise. The flags of training may also be repeated
    /// for one that has no label at all, and a number must then not turn a feature into one.
    fn take_given_columns(&mut self) -> Result<()> {
        let given = |flag, name: &Option<String>| name.as_ref().map(|name| self.heading.column(flag, name));
        let taken = || self.features.iter().map(|feature| feature.place).chain(self.sparse_places());
        let label = given("--label", &self.options.label)
            .and_then(Result::ok)
            .filter(|&label| taken().all(|place| place != label));
        self.weight = given("--weight-column", &self.options.weight_column).transpose()?;
        self.label = label.or(self.label);
        Ok(())
    }

    /// Passes the rows to `sink`, and returns the notes.
    pub fn stream(&self, body: &mut Body, sink: Sink) -> Result<Notes> {
        let mut all = Oddities::default();
        let encoding = body.walk(self.heading, self.options, self, |Coded { block, odd, .. }| {
            all.merge(std::mem::take(odd));
            sink(block)
        })?;
        let mut notes = self.heading.notes.clone();
        notes.all.extend(encoding);
        all.notes(self.missing).for_each(|note| notes.caution(format!("{}: {note}", self.heading.file)));
        Ok(notes)
    }

    /// Returns false if the row is to be dropped.
    #[inline]
    fn encode_row(&self, row: &impl Row, Coded { block, odd, buffer }: &mut Coded) -> Result<bool> {
        row.nonzeros().iter().for_each(|&(at, value)| block.push(self.sparse[at].1, value, false));
        let decimal = self.heading.decimal;
        for feature in &self.features {
            let value = row.value(feature.place);
            if let (Content::Numbers, Value::Double(number)) = (&feature.content, value)
                && number.is_finite()
            {
                block.push(feature.first_key, number, false);
                continue;
            }
            let cell = match &feature.content {
                Content::Numbers => value.number(decimal),
                &Content::Moments(unit, order) => moment(value, unit, order),
                Content::Text(_) if value.is_empty() => Cell::Empty,
                Content::Text(levels) => {
                    let text = value.spelling(buffer);
                    match levels.find(text, decimal) {
                        Some(at) => block.push(feature.first_key + u64::from(at), 1.0, true),
                        None if levels.are_codes && value.cell(decimal) == Cell::Mark => {
                            if !self.fill(row, feature, Cell::Mark, block, odd)? {
                                return Ok(false);
                            }
                        }
                        None => odd.count_unseen(text, &self.heading.names[feature.place]),
                    }
                    continue;
                }
            };
            match cell {
                Cell::Number(number, short) => block.push(feature.first_key, number, short),
                _ if self.fill(row, feature, cell, block, odd)? => {}
                _ => return Ok(false),
            }
        }
        let weight = self.weight.map(|place| self.read_weight(row, place)).transpose()?;
        let label = self.label.map_or(Ok(Some(("".into(), f64::NAN))), |place| self.read_label(row, place, buffer))?;
        let (Some((spelling, number)), false) = (label, weight == Some(None)) else { return Ok(false) };
        block.weights.extend(weight.flatten());
        block.end_row(row.number(), &spelling, number);
        Ok(true)
    }

    /// Deals with a cell that gave no feature. Returns false if its row is to be dropped.
    #[cold]
    fn fill(
        &self,
        row: &dyn Row,
        feature: &Feature,
        cell: Cell,
        block: &mut Block,
        odd: &mut Oddities,
    ) -> Result<bool> {
        match (cell, self.missing) {
            (Cell::Empty | Cell::Mark, Missing::Drop) => Ok(false),
            (Cell::Empty | Cell::Mark, Missing::Zero | Missing::Mean) => {
                block.push(feature.first_key, feature.fill, false);
                odd.filled += 1;
                Ok(true)
            }
            _ => Err(self.bad_feature(row, feature, cell)),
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
                Err(self.bad_cell(
                    row,
                    place,
                    "label",
                    cell,
                    &format!("pass --missing drop to leave such rows out{other}"),
                ))
            }
        }
    }

    /// `None` if the row is to be dropped.
    fn read_weight(&self, row: &dyn Row, place: usize) -> Result<Option<f64>> {
        match row.value(place).number(self.heading.decimal) {
            Cell::Number(weight, _) if weight >= 0.0 => Ok(Some(weight)),
            Cell::Empty | Cell::Mark if self.missing == Missing::Drop => Ok(None),
            Cell::Word => Err(self.bad_cell(row, place, "weight", Cell::Word, "correct it")),
            cell => Err(self.bad_cell(row, place, "weight", cell, "pass --missing drop to leave such rows out")),
        }
    }

    fn bad_feature(&self, row: &dyn Row, Feature { place, content, .. }: &Feature, cell: Cell) -> Error {
        let (name, shown) = (quote(&self.heading.names[*place]), quote(row.value(*place).spelling(&mut String::new())));
        let remedy = match (cell, content, self.predicting) {
            (Cell::Doubtful, Content::Moments(_, None), _) => {
                let cause = format!("{shown} could have its day or its month first; pass --date-order dmy or mdy");
                return self.fault(row, *place, &cause);
            }
            (Cell::Doubtful, Content::Moments(_, Some(order)), _) => {
                let first = if *order == DateOrder::DayFirst { "day" } else { "month" };
                return self.fault(
                    row,
                    *place,
                    &format!("{shown} is no date with the {first} first (see --date-order)"),
                );
            }
            (Cell::Word, Content::Moments(unit, _), _) => {
                let wanted = if *unit == Unit::Days { "date, such as 2024-01-31" } else { "time, such as 08:30" };
                return self.fault(row, *place, &format!("the value {shown} is not a {wanted}"));
            }
            (Cell::Word, _, true) => "the model has numbers in this column".to_owned(),
            (Cell::Word, _, false) => format!("correct it, or pass --categorical {name} or --drop {name}"),
            (.., true) => "pass --missing mean or --missing zero to fill such cells".to_owned(),
            (.., false) => "pass --missing mean or --missing zero to fill such cells, or --missing drop".to_owned(),
        };
        self.bad_cell(row, *place, "value", cell, &remedy)
    }

    /// `remedy` is for a cell that is missing or a word.
    fn bad_cell(&self, row: &dyn Row, place: usize, what: &str, cell: Cell, remedy: &str) -> Error {
        let shown = quote(row.value(place).spelling(&mut String::new()));
        let cause = match (cell, self.heading.decimal) {
            (Cell::Empty, _) if self.heading.counts_rows => {
                format!("the {what} is missing (null, NaN or empty); {remedy}")
            }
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
        self.fault(row, place, &cause)
    }

    fn fault(&self, row: &dyn Row, at: usize, cause: &str) -> Error {
        let (row, name) =
            (place(&self.heading.file, self.heading.counts_rows, row.number()), quote(&self.heading.names[at]));
        Error::Input(format!("{row}, column {} ({name}): {cause}", at + 1))
    }
}

/// A cell where a date or a time is expected. One whose order is in doubt, or is wrong, is `Doubtful`.
fn moment(value: Value, unit: Unit, order: Option<DateOrder>) -> Cell {
    match value.moment().filter(|moment| moment.unit == unit) {
        Some(moment) => moment.number(order).map_or(Cell::Doubtful, |number| Cell::Number(number, false)),
        None => Some(value.cell(None)).filter(|cell| matches!(cell, Cell::Empty | Cell::Mark)).unwrap_or(Cell::Word),
    }
}

impl Work for Encoder<'_> {
    type Output = Coded;

    fn places(&self) -> Vec<usize> {
        self.features.iter().map(|feature| feature.place).chain(self.label).chain(self.weight).collect()
    }

    fn sparse_places(&self) -> Vec<usize> {
        self.sparse.iter().map(|sparse| sparse.0).collect()
    }

    fn begin(&self, Coded { block, .. }: &mut Coded) {
        block.reset(&self.heading.file);
        (block.counts_rows, block.width) = (self.heading.counts_rows, Some(self.width));
        if self.heading.is_exact {
            block.precision = Precision::BINARY;
        }
    }

    fn add(&self, row: &impl Row, coded: &mut Coded) -> Result<()> {
        if !self.encode_row(row, coded)? {
            coded.block.rewrite_row([]);
            coded.odd.dropped += 1;
        }
        Ok(())
    }

    fn end(&self, Coded { block, .. }: &mut Coded) {
        if !self.sparse.is_empty() {
            block.sort_rows();
        }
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
