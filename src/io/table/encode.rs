//! From a table's cells to rows of features.

use std::sync::Arc;

use super::answers::Answers;
use super::dictionary::Texts;
use super::heading::{Heading, Kind};
use super::oddities::Oddities;
use super::roles::Places;
use super::row::{EmptyRows, Row, Work};
use super::source::Body;
use crate::error::Result;
use crate::io::blocks::block::{Block, Sink};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::dataset::terms::cross::{self, Members};
use crate::io::dataset::terms::{self, Coded, Number, Style, Term};
use crate::io::message::{Notes, quote};
use crate::io::options::ReadOptions;
use crate::io::pipeline::map_jobs;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::missing::Missing;
use crate::io::spelling::precision::Precision;
use crate::io::spelling::value::Value;

/// In a list of features by spelling, one that must be looked at.
const NO_FEATURE: u32 = u32::MAX;
/// Fewer spellings are not worth a second thread.
const MANY_SPELLINGS: usize = 10_000;

/// A column's place in the table at hand, how that is written, and how its cells are read if they are numbers.
#[derive(Clone, Copy)]
struct Input {
    place: usize,
    style: Style,
    number: Option<Number>,
}

/// A column that features are made of.
struct Placed<'a, 's> {
    input: Input,
    /// Its own term. Without one, it is only looked at for gaps.
    term: Option<&'a Term<'s>>,
    /// The feature of each spelling that a survey has kept, unless this file has fewer rows than all have spellings.
    by_code: Vec<u32>,
}

/// A cross, or a hashed column, with its seed if it is hashed.
struct Joined<'a, 's> {
    term: &'a Term<'s>,
    texts: Vec<usize>,
    numbers: Vec<Input>,
    seed: u64,
}

/// A piece of a table, coded.
#[derive(Default)]
pub(super) struct Piece {
    pub block: Block,
    odd: Oddities,
    /// For spelling a cell that is not text, and a combination.
    buffers: [String; 2],
    /// The open row's hashed entries.
    hashed: Vec<(u64, f64)>,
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

    pub(super) fn prepare(&self) {
        self.terms.iter().for_each(Term::prepare);
    }
}

pub(super) struct Encoder<'a, 's> {
    heading: &'a Heading,
    options: &'a ReadOptions,
    columns: Vec<Placed<'a, 's>>,
    joined: Vec<Joined<'a, 's>>,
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
        let first_year = options.first_year.or(schema.spelling.first_year);
        let input = |column: usize| {
            let (place, number) = (places[column]?, schema.columns[column].role.as_number());
            // Only a model whose own dates had no order goes by those of the table.
            let shown = heading.date_orders[place].filter(|_| predicting);
            let order = options.date_order.or(number.and_then(|own| own.order)).or(shown);
            Some(Input { place, style: Style { decimal: heading.decimal, first_year, order }, number })
        };
        let (mut columns, mut joined, mut sparse) = (Vec::new(), Vec::new(), Vec::new());
        for term in terms {
            let join = |members: &Members, seed: u64| {
                let texts = members.texts.iter().filter_map(|&column| places[column]).collect();
                Joined { term, texts, numbers: members.numbers.iter().filter_map(|own| input(own.0)).collect(), seed }
            };
            match &term.kind {
                terms::Kind::Cross(own) => joined.push(join(&own.members, 0)),
                terms::Kind::Hashed(own) => {
                    joined.extend(own.sources.iter().map(|(members, seed)| join(members, *seed)))
                }
                _ => match input(term.column) {
                    Some(Input { place, number: Some(Number { unit: None, .. }), .. })
                        if heading.kinds[place] == Kind::Sparse =>
                    {
                        sparse.push((place, term.first as u64))
                    }
                    input => columns.extend(input.map(|input| Placed { input, term: Some(term), by_code: Vec::new() })),
                },
            }
        }
        let members = (0..schema.columns.len())
            .filter(|&at| matches!(schema.columns[at].role, Role::Hashed | Role::Member { .. }));
        columns.extend(members.filter_map(input).map(|input| Placed { input, term: None, by_code: Vec::new() }));
        let width = terms.last().map_or(0, |last| last.first + last.width());
        Ok(Self { heading, options, columns, joined, sparse, width, answers, missing, predicting })
    }

    /// Passes the rows to `sink`, and returns the notes.
    pub fn stream(mut self, body: &mut Body, sink: Sink) -> Result<Notes> {
        if let Some(kept) = body.kept() {
            let rows: usize = kept.pieces.iter().map(|piece| piece.lines.len()).sum();
            let is_worth_listing = |own: &&Arc<Texts>| own.len() <= rows;
            let is_many =
                kept.spellings.iter().filter(is_worth_listing).map(|own| own.len()).sum::<usize>() > MANY_SPELLINGS;
            map_jobs(
                if is_many { self.options.threads } else { 1 },
                self.columns.iter_mut().collect(),
                |Placed { input, term, by_code }| {
                    let Some(Term { kind: terms::Kind::OneHot(own), first, .. }) = term else { return };
                    let feature = |text| match own.code(Value::Text(text), input.style, &mut String::new()) {
                        Coded::Feature(at, ..) | Coded::Unseen(Some(at)) => (first + at) as u32,
                        _ => NO_FEATURE,
                    };
                    *by_code = kept
                        .spellings
                        .get(kept.slots[input.place])
                        .filter(is_worth_listing)
                        .into_iter()
                        .flat_map(|own| own.iter())
                        .map(feature)
                        .collect();
                },
            );
        }
        let mut all = Oddities::default();
        let encoding = body.walk(self.heading, self.options, &self, |Piece { block, odd, .. }| {
            all.merge(std::mem::take(odd));
            sink(block)
        })?;
        let mut notes = self.heading.notes.clone();
        notes.all.extend(encoding);
        all.tell(&self.heading.file, self.missing, &mut notes);
        Ok(notes)
    }

    /// Returns false if the row is to be dropped.
    #[inline]
    fn encode_row(&self, row: &impl Row, piece: &mut Piece) -> Result<bool> {
        let Piece { block, odd, buffers: [buffer, _], .. } = piece;
        row.nonzeros().iter().for_each(|&(at, value)| block.push(self.sparse[at].1, value, false));
        for &Placed { ref input, term, ref by_code } in &self.columns {
            if let Some(&feature) =
                by_code.get(row.code(input.place) as usize).filter(|&&feature| feature != NO_FEATURE)
            {
                block.push(feature.into(), 1.0, true);
                continue;
            }
            let value = row.value(input.place);
            let coded = match (&input.number, term.map(|term| &term.kind)) {
                (Some(number), _) => number.code(value, input.style),
                (_, Some(terms::Kind::OneHot(own))) => own.code(value, input.style, buffer),
                _ if value.is_empty() => Coded::Unread(Cell::Empty),
                _ => continue,
            };
            match (coded, term) {
                (Coded::Feature(at, number, is_short), Some(term)) => {
                    block.push((term.first + at) as u64, number, is_short)
                }
                (Coded::Unseen(rest), Some(term)) => {
                    self.unseen(term, (value.spelling(buffer), rest), 1.0, (block, odd))
                }
                (Coded::Unread(cell), _) => {
                    let Some(filled) = self.fill(row, input, cell)? else { return Ok(false) };
                    term.into_iter().for_each(|term| block.push(term.first as u64, filled, false));
                    odd.filled += 1;
                }
                _ => {}
            }
        }
        if !self.joined.is_empty() {
            self.encode_joined(row, piece)?;
        }
        self.answers.end_row(row, &mut piece.block, &mut piece.buffers[0])
    }

    /// Every gap in the row is by now known to be filled. One in text gives no feature.
    fn encode_joined(
        &self,
        row: &impl Row,
        Piece { block, odd, buffers: [buffer, spelt], hashed }: &mut Piece,
    ) -> Result<()> {
        for Joined { term, texts, numbers, seed } in &self.joined {
            let mut product = 1.0;
            for input in numbers {
                product *= match input.number.map(|number| number.code(row.value(input.place), input.style)) {
                    Some(Coded::Feature(_, number, _)) => number,
                    _ => self.fill(row, input, Cell::Empty)?.unwrap_or(0.0),
                };
                if !product.is_finite() {
                    return Err(self.heading.fault(
                        row,
                        input.place,
                        "the product of a cross is too large for a number",
                    ));
                }
            }
            if !cross::spell(texts.iter().map(|&place| row.value(place)), buffer, spelt) {
                continue;
            }
            match &term.kind {
                terms::Kind::Hashed(own) => hashed.push(((term.first + own.feature(*seed, spelt)) as u64, product)),
                terms::Kind::Cross(own) => match own.code(spelt) {
                    Coded::Feature(at, ..) => block.push((term.first + at) as u64, product, false),
                    Coded::Unseen(rest) => self.unseen(term, (spelt, rest), product, (block, odd)),
                    _ => {}
                },
                _ => {}
            }
        }
        hashed.sort_unstable_by_key(|entry| entry.0);
        hashed
            .chunk_by(|a, b| a.0 == b.0)
            .for_each(|same| block.push(same[0].0, same.iter().map(|entry| entry.1).sum(), false));
        hashed.clear();
        Ok(())
    }

    /// In training, a value that is not listed is a rare one, or one of a row that is dropped.
    fn unseen(
        &self,
        term: &Term,
        (text, rest): (&str, Option<usize>),
        value: f64,
        (block, odd): (&mut Block, &mut Oddities),
    ) {
        rest.into_iter().for_each(|rest| block.push((term.first + rest) as u64, value, false));
        if self.predicting || rest.is_none() && self.missing != Missing::Drop {
            odd.count_unseen(text, term, rest.is_some());
        }
    }

    /// The number that stands for a cell which gave none, or `None` if its row is to be dropped.
    #[cold]
    fn fill(&self, row: &dyn Row, &Input { place, style, number }: &Input, cell: Cell) -> Result<Option<f64>> {
        match (cell, self.missing) {
            (Cell::Empty | Cell::Mark, Missing::Drop) => return Ok(None),
            (Cell::Empty | Cell::Mark, Missing::Zero) => return Ok(Some(0.0)),
            (Cell::Empty | Cell::Mark, Missing::Mean) => return Ok(Some(number.map_or(0.0, |number| number.mean))),
            _ => {}
        }
        let name = quote(&self.heading.names[place]);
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
        let crossed = self.joined.iter().flat_map(|joined| &joined.numbers).map(|input| input.place);
        self.columns.iter().map(|placed| placed.input.place).chain(crossed).chain(self.answers.places()).collect()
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
