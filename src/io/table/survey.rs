//! A first pass over a table, for what its rows cannot be coded without: what its words are, the
//! values of its text columns, and the means that fill its gaps.

use std::sync::{Arc, Mutex, PoisonError};

use super::dictionary::{Cells, Dictionary, Texts, each_locked};
use super::heading::{Heading, Kind};
use super::kept::{Kept, LOOSE, Piece};
use super::roles::Places;
use super::row::{Row, Work};
use super::source::Body;
use super::tally::{Spelling, Tally};
use crate::error::{Error, Result};
use crate::io::dataset::coding::{Column, Role, Schema};
use crate::io::dataset::features::check_count;
use crate::io::dataset::levels::{Counted, Levels, join_spellings};
use crate::io::message::{Notes, quote};
use crate::io::options::ReadOptions;
use crate::io::pipeline::map_jobs;
use crate::io::spelling::missing::Missing;
use crate::runtime::{ensure_memory, free_memory};

/// With more values than this, a text column in which hardly any recurs names its rows.
const MOST_NAMES: usize = 100;
/// With so many different words, and so many for each other cell, a column is taken to be text until it ends.
const WORDY: (usize, u64) = (16, 4);
/// Of a column that will be hashed, so many spellings tell what it is.
const MOST_HASHED: usize = 4096;
/// A table's cells are kept only if few more of its columns than this are numbers, whose text would take more room than
/// they will; and only while they take this share of the free memory, or these bytes if memory is to be bounded.
const MOST_LOOSE: usize = 16;
const KEPT_SHARE: u128 = 4;
const FRUGAL_BYTES: usize = 32 << 20;
/// Fewer values are not worth a second thread.
pub(super) const MANY_VALUES: usize = 10_000;

/// What is asked of a column.
#[derive(Clone, PartialEq)]
enum Question {
    /// The mean of its numbers, or of its dates or times.
    Mean,
    /// Every spelling in it. It is a feature for certain if it was declared or named as one.
    Values { is_named: bool },
    /// What it holds, given how it starts. Numbers and dates are counted but not kept, as they may all differ.
    Nature(Kind),
}

struct Asked {
    column: usize,
    question: Question,
    dictionary: Mutex<Dictionary>,
}

pub(super) struct Survey {
    asked: Vec<Asked>,
    tallies: Vec<Tally>,
    spelling: Spelling,
    /// Whether each column goes if it turns out empty.
    unnamed: Vec<bool>,
    /// The columns whose cells later passes will want, if this one is to keep them, and what those have taken so far.
    wanted: Option<Vec<usize>>,
    kept_bytes: usize,
}

impl Survey {
    /// `None` if the rows can be coded at once.
    pub fn if_needed(schema: &Schema, first: &Heading, options: &ReadOptions) -> Result<Option<Self>> {
        let question = |(column, kind): (&Column, &Kind)| match (&column.role, kind) {
            (Role::Text { .. }, _) => Some(Question::Values { is_named: true }),
            (Role::Number { .. }, Kind::Strings | Kind::Words | Kind::Unknown) => Some(Question::Nature(kind.clone())),
            (Role::Number { .. }, Kind::Numbers | Kind::Moments(_)) if schema.missing == Missing::Mean => {
                Some(Question::Mean)
            }
            _ => None,
        };
        let questions = Vec::from_iter(schema.columns.iter().zip(&first.kinds).map(question));
        let grouped: Vec<_> = options.grouped().map(|(flag, name)| first.column(flag, name)).collect::<Result<_>>()?;
        let wanted = Vec::from_iter(
            (0..questions.len()).filter(|at| schema.columns[*at].role != Role::Dropped || grouped.contains(at)),
        );
        let texts = questions.iter().flatten().filter(|question| **question != Question::Mean).count();
        let wanted = Some(wanted).filter(|wanted| wanted.len() <= 2 * texts + MOST_LOOSE);
        let survey = Self::asking(questions, (first.decimal, options.first_year), first.unnamed.clone());
        Ok(survey.map(|survey| Self { wanted, ..survey }))
    }

    fn asking(questions: Vec<Option<Question>>, spelling: Spelling, unnamed: Vec<bool>) -> Option<Self> {
        let asked = |(column, question): (usize, Option<Question>)| {
            Some(Asked { column, question: question?, dictionary: Mutex::default() })
        };
        let asked = Vec::from_iter(questions.into_iter().enumerate().filter_map(asked));
        let tallies = vec![Tally::default(); asked.len()];
        (!asked.is_empty()).then_some(Self { asked, tallies, spelling, unnamed, wanted: None, kept_bytes: 0 })
    }

    pub fn add(&mut self, heading: &Heading, body: &mut Body, places: &Places, options: &ReadOptions) -> Result<()> {
        let is_asked = |column: &usize| self.asked.binary_search_by_key(column, |asked| asked.column).is_ok();
        let wanted = self.wanted.as_ref().filter(|_| matches!(body, Body::Text(..)));
        let others = wanted.into_iter().flatten().copied().filter(|column| !is_asked(column));
        let columns = self.asked.iter().map(|asked| asked.column).chain(others);
        let counter = Counter {
            asked: &self.asked,
            places: columns.filter_map(|column| places[column]).collect(),
            spelling: (heading.decimal, options.first_year),
            is_hashing: options.hash_bits.is_some(),
            keeps: wanted.is_some().into(),
        };
        let (mut pieces, mut value_bytes) = (Vec::new(), 0);
        let merge = |counted: &mut CountedPiece| {
            self.tallies.iter_mut().zip(counted.tallies.drain(..)).for_each(|(tally, part)| tally.merge(part));
            value_bytes += counted.new_bytes;
            let grown = if counted.new_bytes > 0 { value_bytes } else { 0 };
            ensure_memory(
                grown as u128,
                &format!("{}: listing the text values (see --hash-bits and --drop)", heading.file),
            )?;
            check_count(counted.most_values)?;
            if counter.keeps() {
                self.kept_bytes += counted.piece.bytes();
                pieces.push(Arc::new(std::mem::take(&mut counted.piece)));
                let room = KEPT_SHARE * self.kept_bytes as u128;
                if free_memory(room) < room || options.is_frugal && self.kept_bytes > FRUGAL_BYTES {
                    (pieces, _) = (Vec::new(), counter.keeps.store(false, std::sync::atomic::Ordering::Relaxed));
                }
            }
            Ok::<_, Error>(())
        };
        let note = body.walk(heading, options, &counter, merge)?;
        if let (Body::Text(_, content), true) = (body, counter.keeps()) {
            let mut slots = vec![0; heading.names.len()];
            counter.places.iter().enumerate().for_each(|(slot, &place)| slots[place] = slot);
            content.kept = Some(Kept { slots, spellings: Vec::new(), pieces, note });
        }
        Ok(())
    }

    /// Completes the roles. Returns the spellings of the columns that it asked of, and a further survey if a text column
    /// has values that were only counted.
    pub fn settle(
        self,
        schema: &mut Schema,
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<(Vec<Arc<Texts>>, Option<Self>)> {
        let mut again = vec![None; schema.columns.len()];
        let absorbed = Vec::from_iter(schema.columns.iter().map(|column| options.absorb.contains(&column.name)));
        let owned = |(asked, tally): (Asked, Tally)| {
            (asked.column, asked.question, asked.dictionary.into_inner().unwrap_or_else(PoisonError::into_inner), tally)
        };
        let columns = Vec::from_iter(self.asked.into_iter().zip(self.tallies).map(owned));
        let threads =
            if columns.iter().map(|own| own.2.len()).sum::<usize>() < MANY_VALUES { 1 } else { options.threads };
        let is_void = |at: usize, question: &Question, dictionary: &Dictionary, tally: &Tally| {
            matches!(question, Question::Nature(_)) && self.unnamed[at] && dictionary.len() == 0 && tally.counted() == 0
        };
        if !schema.header {
            let last = columns.iter().rev().zip((0..schema.columns.len()).rev());
            schema.spelling.padding +=
                last.take_while(|(own, at)| own.0 == *at && is_void(own.0, &own.1, &own.2, &own.3)).count();
        }
        let settled = map_jobs(threads, columns, |(at, question, dictionary, tally)| {
            let (column, mut notes, has_lost) = (&schema.columns[at], Notes::default(), tally.counted() > 0);
            let dictionary = dictionary.closed();
            let number = match &question {
                Question::Values { .. } => None,
                _ if is_void(at, &question, &dictionary, &tally) => Some(Role::Dropped),
                Question::Nature(kind) => tally.into_number(
                    (kind, &dictionary),
                    (self.spelling, options.date_order),
                    &quote(&column.name),
                    &mut notes,
                ),
                Question::Mean => Some(tally.with_mean(&column.role)),
            };
            let is_crossed = schema.crosses.iter().any(|cross| cross.columns.contains(&column.name));
            let is_named = is_crossed || question == Question::Values { is_named: true };
            let role = match number {
                None if has_lost && schema.hash_bits.is_none() => None,
                None if !is_named && names_rows(&dictionary) => {
                    let name = quote(&column.name);
                    notes.caution(format!(
                        "the text column {name} has another value in each row, and was left out; pass --categorical {name} to keep it"
                    ));
                    Some(Role::Dropped)
                }
                None if schema.hash_bits.is_some() && !absorbed[at] => Some(Role::Hashed),
                None => Some(listed(
                    &column.name,
                    &dictionary,
                    schema.min_count.filter(|_| !absorbed[at]),
                    options,
                    &mut notes,
                )),
                number => number,
            };
            (at, role, notes, Arc::new(dictionary.spellings))
        });
        let mut spellings = Vec::new();
        for (at, role, own, texts) in settled {
            again[at] = role.is_none().then_some(Question::Values { is_named: false });
            (schema.columns[at].role, _, _) =
                (role.unwrap_or_else(Role::text), notes.append(own), spellings.push(texts));
        }
        crate::runtime::heed().map(|()| (spellings, Self::asking(again, self.spelling, self.unnamed)))
    }
}

/// A weight for each of such values would predict nothing, and would tell each row's label.
fn names_rows(Dictionary { counts, .. }: &Dictionary) -> bool {
    counts.len() > MOST_NAMES && 100 * counts.len() as u64 >= 99 * counts.iter().sum::<u64>()
}

/// The values that are common enough or `known`, and whether there are others.
pub(super) fn pooled(values: Vec<Counted>, least: Option<u64>, known: impl Fn(&str) -> bool) -> (Vec<String>, bool) {
    let all = values.len();
    let kept = values.into_iter().filter(|(value, count)| least.is_none_or(|least| *count >= least) || known(value));
    let kept = Vec::from_iter(kept.map(|(value, _)| value));
    let has_rest = kept.len() < all;
    (kept, has_rest)
}

/// The coding whose values keep their features however rare they are.
pub(super) fn anchor(options: &ReadOptions) -> Option<&Schema> {
    options.like.as_ref().filter(|(_, likeness)| likeness.values).map(|(coding, _)| coding.schema())
}

fn listed(name: &str, dictionary: &Dictionary, least: Option<u64>, options: &ReadOptions, notes: &mut Notes) -> Role {
    let (values, joined) = join_spellings(dictionary.values());
    if let Some([kept, other]) = joined {
        notes.tell(format!("in the column {}, {} is the same value as {}", quote(name), quote(other), quote(kept)));
    }
    let known = anchor(options).filter(|_| least.is_some()).and_then(|earlier| {
        match &earlier.columns[earlier.place_of(name)?].role {
            Role::Text { values, .. } => Some(Levels::new(values)),
            _ => None,
        }
    });
    let (values, rest) =
        pooled(values, least, |value| known.as_ref().is_some_and(|known| known.find(value, None).is_some()));
    Role::Text { values, base: None, rest }
}

/// Counts the cells of a piece of a table.
struct Counter<'a> {
    asked: &'a [Asked],
    /// The table's columns: those that are asked of, and then those that are only kept.
    places: Vec<usize>,
    spelling: Spelling,
    is_hashing: bool,
    keeps: std::sync::atomic::AtomicBool,
}

#[derive(Default)]
struct CountedPiece {
    cells: Vec<Cells>,
    tallies: Vec<Tally>,
    piece: Piece,
    /// What the new values take, and the most that any column now has.
    new_bytes: usize,
    most_values: usize,
    buffer: String,
}

impl Counter<'_> {
    fn keeps(&self) -> bool {
        self.keeps.load(std::sync::atomic::Ordering::Relaxed)
    }

    /// Writes the codes of a column's cells. Those that get none are left as they are, and tallied.
    fn code(
        &self,
        question: &Question,
        dictionary: &mut Dictionary,
        cells: &Cells,
        codes: &mut [u32],
        tally: &mut Tally,
    ) {
        let (mut unknown, room) = (Vec::new(), &mut [0; 16]);
        for (row, (&key, code)) in
            cells.keys.iter().zip(&mut *codes).enumerate().filter(|(_, (key, _))| !key.is_empty())
        {
            dictionary.count(key).map_or_else(|| unknown.push(row), |found| *code = found);
        }
        let (is_open, mut others) = (*question == Question::Nature(Kind::Unknown), Vec::new());
        let mut words = (cells.keys.len() - unknown.len()) as u64;
        let is_wordy = |dictionary: &Dictionary, words: u64, others: usize| {
            !is_open && dictionary.len() >= WORDY.0 && words > WORDY.1 * others as u64
        };
        let is_full = |dictionary: &Dictionary| {
            self.is_hashing && matches!(question, Question::Nature(_)) && dictionary.len() >= MOST_HASHED
        };
        for row in unknown {
            let text = cells.text(row, room);
            let is_word = matches!(question, Question::Values { .. }) || is_wordy(dictionary, words, others.len());
            if !is_word && tally.count(text, 1, self.spelling) {
                others.push(row);
            } else if is_full(dictionary) {
                (tally.words, words) = (tally.words + 1, words + 1);
            } else {
                (codes[row], words) = (dictionary.add(cells.keys[row], text), words + 1);
            }
        }
        if is_wordy(dictionary, words, others.len()) && !is_full(dictionary) {
            *tally = Tally::default();
            others.into_iter().for_each(|row| codes[row] = dictionary.add(cells.keys[row], cells.text(row, room)));
        }
    }
}

impl Work for Counter<'_> {
    type Output = CountedPiece;

    fn places(&self) -> Vec<usize> {
        self.places.clone()
    }

    fn begin(&self, counted: &mut CountedPiece) {
        counted.cells.resize_with(self.places.len(), Cells::default);
        counted.cells.iter_mut().for_each(Cells::clear);
        counted.tallies.resize_with(self.asked.len(), Tally::default);
        (counted.piece, counted.new_bytes) = (Piece::default(), 0);
    }

    fn add(&self, row: &impl Row, CountedPiece { cells, tallies, piece, buffer, .. }: &mut CountedPiece) -> Result<()> {
        piece.lines.push(row.number());
        for (slot, (cells, &place)) in cells.iter_mut().zip(&self.places).enumerate() {
            let value = row.value(place);
            if self.asked.get(slot).is_some_and(|asked| matches!(asked.question, Question::Mean)) {
                tallies[slot].count_for_mean(value, self.spelling);
                if !self.keeps() {
                    continue;
                }
            }
            cells.push(if value.is_empty() { "" } else { value.spelling(buffer) });
        }
        Ok(())
    }

    fn end(&self, CountedPiece { cells, tallies, piece, new_bytes, most_values, .. }: &mut CountedPiece) {
        let rows = piece.lines.len();
        piece.codes = vec![LOOSE; rows * cells.len()];
        let coded = self.asked.iter().enumerate().filter(|(_, asked)| asked.question != Question::Mean);
        each_locked(coded.map(|(slot, asked)| (slot, &asked.dictionary)), |slot, mut dictionary| {
            let (before, codes) = (dictionary.bytes(), &mut piece.codes[slot * rows..][..rows]);
            self.code(&self.asked[slot].question, &mut dictionary, &cells[slot], codes, &mut tallies[slot]);
            (*new_bytes, *most_values) = (*new_bytes + dictionary.bytes() - before, dictionary.len().max(*most_values));
        });
        piece.loose.push("");
        for (cells, codes) in cells.iter().zip(piece.codes.chunks_mut(rows.max(1))).filter(|_| self.keeps()) {
            for (row, code) in
                codes.iter_mut().enumerate().filter(|(row, code)| **code == LOOSE && !cells.keys[*row].is_empty())
            {
                *code += piece.loose.push(cells.text(row, &mut [0; 16]));
            }
        }
    }
}
