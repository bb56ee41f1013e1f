//! From a table's cells to rows of features.

use super::answers::Answers;
use super::heading::{Heading, Kind};
use super::roles::Places;
use super::row::{EmptyRows, Row, Work};
use super::source::Body;
use crate::error::Result;
use crate::io::blocks::block::{Block, Sink};
use crate::io::dataset::coding::Schema;
use crate::io::dataset::terms::{self, Coded, Style, Term};
use crate::io::message::{Notes, counted, quote};
use crate::io::options::{Missing, ReadOptions};
use crate::io::spelling::cell::Cell;

use crate::io::spelling::precision::Precision;

/// A term, with its column's place in the table at hand and how that is written.
struct Placed<'a, 's> {
    term: &'a Term<'s>,
    place: usize,
    style: Style,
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
pub(super) struct Piece {
    block: Block,
    odd: Oddities,
    /// For spelling a cell that is not text.
    buffer: String,
}

/// A coding with its terms, which are made ready once for all the files.
pub(crate) struct Lookup<'a> {
    pub(super) schema: &'a Schema,
    terms: Vec<Term<'a>>,
}

impl<'a> Lookup<'a> {
    pub fn new(schema: &'a Schema) -> Self {
        Self { schema, terms: schema.terms().collect() }
    }
}

pub(super) struct Encoder<'a, 's> {
    heading: &'a Heading,
    options: &'a ReadOptions,
    terms: Vec<Placed<'a, 's>>,
    /// The place and the key of each feature whose column is sparse.
    sparse: Vec<(usize, u64)>,
    width: usize,
    answers: Answers<'a>,
    missing: Missing,
    predicting: bool,
}

impl<'a, 's> Encoder<'a, 's> {
    pub fn new(
        Lookup { schema, terms }: &'a Lookup<'s>,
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
        let answers = Answers::new(schema, heading, places, options, (missing, predicting))?;
        let (mut placed, mut sparse, first_year) =
            (Vec::new(), Vec::new(), options.first_year.or(schema.spelling.first_year));
        for (term, place) in terms.iter().filter_map(|term| Some((term, places[term.column]?))) {
            let own = if let terms::Kind::Number(number) = term.kind { Some(number) } else { None };
            if heading.kinds[place] == Kind::Sparse && own.is_some_and(|own| own.unit.is_none()) {
                sparse.push((place, term.first as u64));
                continue;
            }
            // Only a model whose own dates had no order goes by those of the table.
            let shown = heading.date_orders[place].filter(|_| predicting);
            let order = options.date_order.or(own.and_then(|own| own.order)).or(shown);
            placed.push(Placed { term, place, style: Style { decimal: heading.decimal, first_year, order } });
        }
        let width = terms.last().map_or(0, |last| last.first + last.width());
        Ok(Self { heading, options, terms: placed, sparse, width, answers, missing, predicting })
    }

    /// Passes the rows to `sink`, and returns the notes.
    pub fn stream(&self, body: &mut Body, sink: Sink) -> Result<Notes> {
        let mut all = Oddities::default();
        let encoding = body.walk(self.heading, self.options, self, |Piece { block, odd, .. }| {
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
    fn encode_row(&self, row: &impl Row, Piece { block, odd, buffer }: &mut Piece) -> Result<bool> {
        row.nonzeros().iter().for_each(|&(at, value)| block.push(self.sparse[at].1, value, false));
        for placed @ &Placed { term, place, style } in &self.terms {
            let value = row.value(place);
            match term.code(value, style, buffer) {
                Coded::Feature(at, number, is_short) => block.push((term.first + at) as u64, number, is_short),
                Coded::Base => {}
                // The survey leaves out the values of the rows that are dropped.
                Coded::Unseen if self.missing == Missing::Drop && !self.predicting => {}
                Coded::Unseen => odd.count_unseen(value.spelling(buffer), &self.heading.names[place]),
                Coded::Unread(cell) if self.fill(row, placed, cell, block, odd)? => {}
                Coded::Unread(_) => return Ok(false),
            }
        }
        self.answers.end_row(row, block, buffer)
    }

    /// Deals with a cell that gave no feature. Returns false if its row is to be dropped.
    #[cold]
    fn fill(&self, row: &dyn Row, placed: &Placed, cell: Cell, block: &mut Block, odd: &mut Oddities) -> Result<bool> {
        let number = if let terms::Kind::Number(number) = placed.term.kind { Some(number) } else { None };
        match (cell, self.missing) {
            (Cell::Empty | Cell::Mark, Missing::Drop) => return Ok(false),
            (Cell::Empty | Cell::Mark, Missing::Zero | Missing::Mean) => {
                let mean = number.filter(|_| self.missing == Missing::Mean).map(|number| number.mean);
                block.push(placed.term.first as u64, mean.unwrap_or(0.0), false);
                odd.filled += 1;
                return Ok(true);
            }
            _ => {}
        }
        let (&Placed { place, style, .. }, name) = (placed, quote(&self.heading.names[placed.place]));
        let as_text =
            if self.predicting { String::new() } else { format!("; correct it, or pass --categorical {name}") };
        if let Some(cause) = number.and_then(|number| number.fault_of_moment(row.value(place), cell, style, &as_text)) {
            return Err(self.heading.fault(row, place, &cause));
        }
        let remedy = match (cell, self.predicting) {
            (Cell::Word, true) => "the model has numbers in this column".to_owned(),
            (Cell::Word, false) => format!("correct it, or pass --categorical {name} or --drop {name}"),
            (_, true) => "pass --missing mean or --missing zero to fill such cells".to_owned(),
            (_, false) => "pass --missing mean or --missing zero to fill such cells, or --missing drop".to_owned(),
        };
        Err(self.heading.bad_cell(row, place, "value", cell, &remedy))
    }
}

impl Work for Encoder<'_, '_> {
    type Output = Piece;

    fn places(&self) -> Vec<usize> {
        self.terms.iter().map(|placed| placed.place).chain(self.answers.places()).collect()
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

    fn begin(&self, Piece { block, .. }: &mut Piece) {
        block.reset(&self.heading.file);
        (block.counts_rows, block.width) = (self.heading.counts_rows, Some(self.width));
        if self.heading.is_exact {
            block.precision = Precision::BINARY;
        }
    }

    fn add(&self, row: &impl Row, coded: &mut Piece) -> Result<()> {
        if !self.encode_row(row, coded)? {
            coded.block.rewrite_row([]);
            coded.odd.dropped += 1;
        }
        Ok(())
    }

    fn end(&self, Piece { block, .. }: &mut Piece) {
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
