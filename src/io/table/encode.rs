//! From a table's cells to rows of features.

use super::answers::Answers;
use super::heading::{Heading, Kind};
use super::roles::Places;
use super::row::{EmptyRows, Row, Value, Work};
use super::source::Body;
use crate::error::{Error, Result};
use crate::io::blocks::block::{Block, Sink};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::dataset::levels::Levels;
use crate::io::message::{Notes, counted, quote};
use crate::io::options::{Missing, ReadOptions};
use crate::io::spelling::cell::Cell;
use crate::io::spelling::moment::{DateOrder, Unit};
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
    /// With how many of them have features.
    Text(&'a Levels<'a>, u32),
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

/// A coding with its text values made ready to look up, once for all the files.
pub(crate) struct Lookup<'a> {
    pub(super) schema: &'a Schema,
    levels: Vec<Option<Box<Levels<'a>>>>,
}

impl<'a> Lookup<'a> {
    pub fn new(schema: &'a Schema) -> Self {
        let levels = schema.columns.iter().map(|column| match &column.role {
            Role::Text { values, base } => Some(Levels::with_base(values, base.as_ref()).into()),
            _ => None,
        });
        Self { schema, levels: levels.collect() }
    }
}

pub(super) struct Encoder<'a> {
    heading: &'a Heading,
    options: &'a ReadOptions,
    features: Vec<Feature<'a>>,
    /// The place and the key of each feature whose column is sparse.
    sparse: Vec<(usize, u64)>,
    width: usize,
    answers: Answers<'a>,
    missing: Missing,
    predicting: bool,
    first_year: Option<u16>,
}

impl<'a> Encoder<'a> {
    pub fn new(
        Lookup { schema, levels }: &'a Lookup<'a>,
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
        let answers = Answers::new(schema, heading, places, options, (missing, predicting))?;
        let first_year = options.first_year.or(schema.spelling.first_year);
        let mut encoder =
            Self { heading, options, features, sparse, width: 0, answers, missing, predicting, first_year };
        for ((column, levels), &place) in schema.columns.iter().zip(levels).zip(places) {
            place.into_iter().for_each(|place| encoder.take_column(&column.role, levels.as_deref(), place));
            encoder.width += column.role.width();
        }
        Ok(encoder)
    }

    fn take_column(&mut self, role: &Role, levels: Option<&'a Levels<'a>>, place: usize) {
        let first_key = self.width as u64;
        match (role, levels) {
            (Role::Number { unit: None, .. }, _) if self.heading.kinds[place] == Kind::Sparse => {
                self.sparse.push((place, first_key))
            }
            (&Role::Number { mean, unit, order }, _) => {
                // Only a model whose own dates had no order goes by those of the table.
                let shown = self.heading.date_orders[place].filter(|_| self.predicting);
                let order = self.options.date_order.or(order).or(shown);
                let content = unit.map_or(Content::Numbers, |unit| Content::Moments(unit, order));
                let fill = if self.missing == Missing::Mean { mean } else { 0.0 };
                self.features.push(Feature { place, first_key, content, fill });
            }
            (_, Some(levels)) => {
                let content = Content::Text(levels, role.width() as u32);
                self.features.push(Feature { place, first_key, content, fill: 0.0 });
            }
            _ => {}
        }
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
                &Content::Moments(unit, order) => self.moment(row, feature.place, unit, order)?,
                Content::Text(..) if value.is_empty() => Cell::Empty,
                Content::Text(levels, width) => {
                    let text = value.spelling(buffer);
                    match levels.find(text, decimal) {
                        Some(at) if at < *width => block.push(feature.first_key + u64::from(at), 1.0, true),
                        Some(_base) => {}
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
        self.answers.end_row(row, block, buffer)
    }

    /// A cell where a date or a time is expected. One whose order is in doubt, or is wrong, is `Doubtful`.
    fn moment(&self, row: &dyn Row, place: usize, unit: Unit, order: Option<DateOrder>) -> Result<Cell> {
        let value = row.value(place);
        Ok(match (value.moment(self.first_year).filter(|moment| moment.unit == unit), value) {
            (Some(moment), Value::Text(text)) if self.first_year.is_none() && moment.has_doubtful_century(text) => {
                let remedy = "pass the first year that two digits stand for, as in --first-year 1930";
                return Err(self.heading.fault(
                    row,
                    place,
                    &format!("{} could be in either century; {remedy}", quote(text)),
                ));
            }
            (Some(moment), _) => moment.number(order).map_or(Cell::Doubtful, |number| Cell::Number(number, false)),
            (None, _) => {
                Some(value.cell(None)).filter(|cell| matches!(cell, Cell::Empty | Cell::Mark)).unwrap_or(Cell::Word)
            }
        })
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

    fn bad_feature(&self, row: &dyn Row, Feature { place, content, .. }: &Feature, cell: Cell) -> Error {
        let (name, shown) = (quote(&self.heading.names[*place]), quote(row.value(*place).spelling(&mut String::new())));
        let remedy = match (cell, content, self.predicting) {
            (Cell::Doubtful, Content::Moments(_, None), _) => {
                let cause = format!("{shown} could have its day or its month first; pass --date-order dmy or mdy");
                return self.heading.fault(row, *place, &cause);
            }
            (Cell::Doubtful, Content::Moments(_, Some(order)), _) => {
                let first = if *order == DateOrder::DayFirst { "day" } else { "month" };
                return self.heading.fault(
                    row,
                    *place,
                    &format!("{shown} is no date with the {first} first (see --date-order)"),
                );
            }
            (Cell::Word, Content::Moments(unit, _), _) => {
                let wanted = if *unit == Unit::Days { "date, such as 2024-01-31" } else { "time, such as 08:30" };
                let remedy =
                    if self.predicting { String::new() } else { format!("; correct it, or pass --categorical {name}") };
                return self.heading.fault(row, *place, &format!("the value {shown} is not a {wanted}{remedy}"));
            }
            (Cell::Word, _, true) => "the model has numbers in this column".to_owned(),
            (Cell::Word, _, false) => format!("correct it, or pass --categorical {name} or --drop {name}"),
            (.., true) => "pass --missing mean or --missing zero to fill such cells".to_owned(),
            (.., false) => "pass --missing mean or --missing zero to fill such cells, or --missing drop".to_owned(),
        };
        self.heading.bad_cell(row, *place, "value", cell, &remedy)
    }
}

impl Work for Encoder<'_> {
    type Output = Coded;

    fn places(&self) -> Vec<usize> {
        self.features.iter().map(|feature| feature.place).chain(self.answers.places()).collect()
    }

    fn sparse_places(&self) -> Vec<usize> {
        self.sparse.iter().map(|sparse| sparse.0).collect()
    }

    fn empty_rows(&self) -> EmptyRows {
        match self.missing {
            _ if !self.predicting => EmptyRows::Skipped,
            Missing::Zero | Missing::Mean => EmptyRows::All,
            Missing::Error | Missing::Drop => EmptyRows::Inner,
        }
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
