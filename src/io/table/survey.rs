//! A first pass over a table, for what its rows cannot be coded without: the values of its text
//! columns, the means that fill its gaps, and the kind of a column that starts out empty.

use foldhash::HashSet;

use super::roles::Places;
use crate::error::{Error, Result};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::file::text::Text;
use crate::io::limits::MAX_TEXT_VALUES;
use crate::io::message::quote;
use crate::io::options::Missing;
use crate::io::spelling::cell::Cell;
use crate::io::table::csv::header::Guess;
use crate::io::table::csv::layout::{Layout, Rows};
use crate::io::table::csv::records::Cells;
use crate::runtime::ensure_memory;

/// Sums are kept scaled by 2⁻⁶⁴, so that none overflows.
pub(super) const SUM_SCALE: f64 = 1.0 / (1u128 << 64) as f64;
/// What a stored text value costs beyond its letters, in the set and later in the coding.
const BYTES_PER_VALUE: usize = 100;

#[derive(Clone, Default)]
struct Tally {
    numbers: u64,
    scaled_sum: f64,
    has_words: bool,
    values: HashSet<Box<str>>,
}

pub(super) struct Survey {
    /// For each column: what to tally, or nothing if it is no feature.
    kinds: Vec<Option<Guess>>,
    tallies: Vec<Tally>,
    value_bytes: usize,
    /// Whether each column goes if it turns out empty.
    unnamed: Vec<bool>,
}

impl Survey {
    /// `None` if the rows can be coded at once.
    pub fn if_needed(schema: &Schema, first: &Layout) -> Option<Self> {
        let kind = |(column, &guess): (&crate::io::dataset::coding::Column, &Guess)| match column.role {
            Role::Number { .. } => Some(guess),
            Role::Text { .. } => Some(Guess::Text),
            _ => None,
        };
        let kinds: Vec<_> = schema.columns.iter().zip(&first.guesses).map(kind).collect();
        let means = schema.missing == Missing::Mean;
        let kinds: Vec<_> =
            kinds.into_iter().map(|kind| kind.filter(|&kind| means || kind != Guess::Numbers)).collect();
        let tallies = vec![Tally::default(); kinds.len()];
        kinds.iter().any(Option::is_some).then(|| Self {
            kinds,
            tallies,
            value_bytes: 0,
            unnamed: first.unnamed.clone(),
        })
    }

    pub fn add(&mut self, text: Text, layout: &Layout, places: &Places, schema: &Schema, threads: usize) -> Result<()> {
        let wanted: Vec<(usize, usize, Guess)> =
            (0..places.len()).filter_map(|column| Some((column, places[column]?, self.kinds[column]?))).collect();
        let count = |rows: &mut Rows, tallies: &mut Vec<Tally>| {
            tallies.resize_with(wanted.len(), Tally::default);
            let mut cells = Cells::new();
            while rows.next(&mut cells)?.is_some() {
                for (tally, &(_, place, kind)) in tallies.iter_mut().zip(&wanted) {
                    tally.count(&cells[place], kind, layout.decimal);
                }
            }
            Ok(())
        };
        let merge = |tallies: &mut Vec<Tally>| {
            let before = self.value_bytes;
            for (part, &(column, ..)) in tallies.drain(..).zip(&wanted) {
                self.value_bytes += self.tallies[column].merge(part);
                if self.tallies[column].values.len() > MAX_TEXT_VALUES {
                    return Err(Error::Limit(format!(
                        "{}: the text column {} has more than {MAX_TEXT_VALUES} distinct values, the limit; \
                         leave it out with --drop",
                        layout.file,
                        quote(&schema.columns[column].name)
                    )));
                }
            }
            let grown = if self.value_bytes > before { self.value_bytes } else { 0 };
            ensure_memory(grown as u128, &format!("{}: coding the text columns (see --drop)", layout.file))
        };
        layout.walk(text, threads, count, merge).map(drop)
    }

    /// Completes the roles.
    pub fn settle(self, schema: &mut Schema) {
        for (at, (column, tally)) in schema.columns.iter_mut().zip(self.tallies).enumerate() {
            let Some(kind) = self.kinds[at] else { continue };
            // Words among numbers are left for the coding pass to report, with their line.
            column.role = if kind == Guess::Text || tally.has_words && tally.numbers == 0 {
                let mut values: Vec<String> = tally.values.into_iter().map(String::from).collect();
                values.sort_unstable();
                Role::Text { values }
            } else if self.unnamed[at] && tally.numbers == 0 && tally.values.is_empty() {
                Role::Dropped
            } else {
                Role::Number { mean: tally.scaled_sum / tally.numbers.max(1) as f64 / SUM_SCALE }
            };
        }
    }
}

impl Tally {
    fn count(&mut self, text: &str, kind: Guess, decimal: Option<char>) {
        let cell = if kind == Guess::Text && !text.is_empty() { Cell::Word } else { Cell::read(text, decimal) };
        match cell {
            Cell::Empty => {}
            Cell::Word | Cell::Mark if kind == Guess::Numbers => {}
            Cell::Word | Cell::Mark => {
                self.has_words |= cell == Cell::Word;
                if !self.values.contains(text) {
                    self.values.insert(text.into());
                }
            }
            Cell::Number(value, _) => {
                (self.numbers, self.scaled_sum) = (self.numbers + 1, self.scaled_sum + value * SUM_SCALE)
            }
            Cell::Doubtful | Cell::NonFinite => self.numbers += 1,
        }
    }

    /// Returns the bytes that the new values take.
    fn merge(&mut self, part: Tally) -> usize {
        self.numbers += part.numbers;
        self.scaled_sum += part.scaled_sum;
        self.has_words |= part.has_words;
        let bytes = |value: Box<str>| (value.len() + BYTES_PER_VALUE) * usize::from(self.values.insert(value));
        part.values.into_iter().map(bytes).sum()
    }
}
