//! A first pass over a table, for what its rows cannot be coded without: what its words are, the
//! values of its text columns, and the means that fill its gaps.

use super::heading::{Heading, Kind};
use super::roles::Places;
use super::row::{Row, Work};
use super::source::Body;
use crate::error::{Error, Result};
use crate::io::dataset::coding::{Column, Role, Schema};
use crate::io::dataset::levels::join_spellings;
use crate::io::limits::MAX_TEXT_VALUES;
use crate::io::message::{Notes, quote};
use crate::io::options::{Missing, ReadOptions};
use crate::io::spelling::cell::Cell;
use crate::io::spelling::meaning::{tidied, truth};
use crate::io::spelling::moment::{DateOrder, Moment, Unit};
use crate::io::spelling::text_map::TextMap;
use crate::io::spelling::value::Value;
use crate::runtime::ensure_memory;

/// Sums are kept scaled by 2⁻⁶⁴, so that none overflows.
pub(super) const SUM_SCALE: f64 = 1.0 / (1u128 << 64) as f64;
/// What a stored text value costs beyond its letters, in the set and later in the coding.
const BYTES_PER_VALUE: usize = 100;

/// With more values than this, a text column in which hardly any recurs names its rows.
const MOST_NAMES: usize = 100;

/// In typed text, whole numbers up to this beside a word are grades, as in `1`, `2` and `3+`.
const LARGEST_GRADE: f64 = 12.0;

/// What is asked of a column.
#[derive(Clone)]
enum Question {
    /// The mean of its numbers, or of its dates or times.
    Mean,
    /// Every spelling in it. It is a feature for certain if it was declared or named as one.
    Values { is_named: bool },
    /// What it holds, given how it starts. Numbers and dates are counted but not kept, as they may all differ.
    Nature(Kind),
}

#[derive(Clone, Copy, Default)]
struct Sum {
    count: u64,
    scaled: f64,
}

#[derive(Clone, Default)]
struct Tally {
    /// How often each occurs.
    spellings: TextMap<Box<str>, u64>,
    numbers: Sum,
    /// Numbers that are infinite, or whose decimal mark is in doubt.
    bad_numbers: u64,
    has_fractions: bool,
    largest: f64,
    has_more_than_0_and_1: bool,
    /// By [`Unit`].
    moment_counts: [u64; 2],
    /// Of the dates and times that are sound under each [`DateOrder`].
    moments: [Sum; 2],
    order_matters: bool,
}

pub(super) struct Survey {
    questions: Vec<Option<Question>>,
    tallies: Vec<Tally>,
    value_bytes: usize,
    /// Whether each column goes if it turns out empty.
    unnamed: Vec<bool>,
}

impl Survey {
    /// `None` if the rows can be coded at once.
    pub fn if_needed(schema: &Schema, first: &Heading) -> Option<Self> {
        let question = |(column, kind): (&Column, &Kind)| match (&column.role, kind) {
            (Role::Text { .. }, _) => Some(Question::Values { is_named: true }),
            (Role::Number { .. }, Kind::Strings | Kind::Words | Kind::Unknown) => Some(Question::Nature(kind.clone())),
            (Role::Number { .. }, Kind::Numbers | Kind::Moments(_)) if schema.missing == Missing::Mean => {
                Some(Question::Mean)
            }
            _ => None,
        };
        Self::asking(schema.columns.iter().zip(&first.kinds).map(question).collect(), first.unnamed.clone())
    }

    fn asking(questions: Vec<Option<Question>>, unnamed: Vec<bool>) -> Option<Self> {
        let tallies = vec![Tally::default(); questions.len()];
        questions.iter().any(Option::is_some).then_some(Self { questions, tallies, value_bytes: 0, unnamed })
    }

    pub fn add(&mut self, heading: &Heading, body: &mut Body, places: &Places, options: &ReadOptions) -> Result<()> {
        let asked = |column: usize| Some((column, places[column]?, self.questions[column].as_ref()?));
        let counter = Counter {
            asked: (0..places.len()).filter_map(asked).collect(),
            spelling: (heading.decimal, options.first_year),
        };
        let merge = |(parts, _): &mut (Vec<Tally>, String)| {
            let before = self.value_bytes;
            for (part, &(column, place, _)) in parts.drain(..).zip(&counter.asked) {
                self.value_bytes += self.tallies[column].merge(part);
                if self.tallies[column].spellings.len() > MAX_TEXT_VALUES {
                    return Err(Error::Limit(format!(
                        "{}: the text column {} has more than {MAX_TEXT_VALUES} distinct values, the limit; \
                         leave it out with --drop",
                        heading.file,
                        quote(&heading.names[place])
                    )));
                }
            }
            let grown = if self.value_bytes > before { self.value_bytes } else { 0 };
            ensure_memory(grown as u128, &format!("{}: coding the text columns (see --drop)", heading.file))
        };
        body.walk(heading, options, &counter, merge).map(drop)
    }

    /// Completes the roles. Returns a further survey if a text column has values that were only counted.
    pub fn settle(self, schema: &mut Schema, options: &ReadOptions, notes: &mut Notes) -> Option<Self> {
        let mut again = vec![None; self.questions.len()];
        let is_void = |at: usize| {
            matches!(self.questions[at], Some(Question::Nature(_))) && self.unnamed[at] && self.tallies[at].is_empty()
        };
        if !schema.header {
            schema.spelling.padding += (0..self.questions.len()).rev().take_while(|&at| is_void(at)).count();
        }
        for (at, (column, tally)) in schema.columns.iter_mut().zip(self.tallies).enumerate() {
            let Some(question) = &self.questions[at] else { continue };
            let name = quote(&column.name);
            let number = match (question, &column.role) {
                (Question::Values { .. }, _) => None,
                (Question::Nature(_), _) if self.unnamed[at] && tally.is_empty() => Some(Role::Dropped),
                (Question::Nature(kind), _) => tally.as_number(kind, options.date_order, &name, notes),
                (Question::Mean, &Role::Number { unit: unit @ Some(_), order, .. }) => {
                    Some(Role::Number { mean: tally.moments[0].mean(), unit, order })
                }
                (Question::Mean, _) => Some(Role::number(tally.numbers.mean())),
            };
            column.role = number.unwrap_or_else(|| {
                again[at] = (tally.only_counted() > 0).then_some(Question::Values { is_named: false });
                if again[at].is_none() && !matches!(question, Question::Values { is_named: true }) && tally.names_rows()
                {
                    notes.caution(format!(
        "the text column {name} has another value in each row, and was left out; pass --categorical {name} to keep it"
    ));
                    return Role::Dropped;
                }
                let (values, joined) =
                    join_spellings(tally.spellings.into_entries().map(|(text, _)| text.into()).collect());
                if let (Some([kept, other]), None) = (joined, &again[at]) {
                    notes.tell(format!("in the column {name}, {} is the same value as {}", quote(other), quote(kept)));
                }
                Role::Text { values, base: None }
            });
        }
        Self::asking(again, self.unnamed)
    }
}

/// Tallies a piece of a table.
struct Counter<'a> {
    /// The coding's column, the table's, and the question.
    asked: Vec<(usize, usize, &'a Question)>,
    /// The decimal mark, and the first year that two digits stand for.
    spelling: (Option<char>, Option<u16>),
}

impl Work for Counter<'_> {
    type Output = (Vec<Tally>, String);

    fn places(&self) -> Vec<usize> {
        self.asked.iter().map(|asked| asked.1).collect()
    }

    fn begin(&self, (tallies, _): &mut Self::Output) {
        tallies.resize_with(self.asked.len(), Tally::default);
    }

    fn add(&self, row: &impl Row, (tallies, buffer): &mut Self::Output) -> Result<()> {
        for (tally, &(_, place, question)) in tallies.iter_mut().zip(&self.asked) {
            let value = row.value(place);
            let known = if let Value::Text(text) = value { tally.spellings.get_mut(text) } else { None };
            match known {
                Some(count) => *count += 1,
                None => tally.count(value, question, self.spelling, buffer),
            }
        }
        Ok(())
    }
}

impl Sum {
    fn add(&mut self, number: f64, times: u64) {
        (self.count, self.scaled) = (self.count + times, self.scaled + number * times as f64 * SUM_SCALE);
    }

    fn merge(&mut self, other: Self) {
        (self.count, self.scaled) = (self.count + other.count, self.scaled + other.scaled);
    }

    fn mean(self) -> f64 {
        self.scaled / self.count.max(1) as f64 / SUM_SCALE
    }
}

impl Tally {
    fn count(
        &mut self,
        value: Value,
        question: &Question,
        (decimal, first_year): (Option<char>, Option<u16>),
        buffer: &mut String,
    ) {
        if matches!(question, Question::Mean) {
            match value.number(decimal) {
                Cell::Number(number, _) => self.numbers.add(number, 1),
                _ => value.moment(first_year).into_iter().for_each(|moment| self.count_moment(moment)),
            }
            return;
        }
        if value.is_empty() {
            return;
        }
        let text = value.spelling(buffer);
        if let Some(count) = self.spellings.get_mut(text) {
            *count += 1;
            return;
        }
        let is_kept = matches!(question, Question::Values { .. });
        match if is_kept { Cell::Word } else { value.cell(decimal) } {
            Cell::Number(number, _) => {
                self.numbers.add(number, 1);
                self.has_fractions |= number.fract() != 0.0;
                self.largest = self.largest.max(number.abs());
                self.has_more_than_0_and_1 |= number != 0.0 && number != 1.0;
            }
            Cell::Doubtful | Cell::NonFinite => self.bad_numbers += 1,
            _ => match if is_kept { None } else { value.moment(first_year) } {
                Some(moment) => self.count_moment(moment),
                None => *self.spellings.get_or_insert(tidied(text).into(), 0) += 1,
            },
        }
    }

    fn count_moment(&mut self, Moment { unit, numbers }: Moment) {
        self.moment_counts[unit as usize] += 1;
        self.order_matters |= numbers[0] != numbers[1];
        self.moments
            .iter_mut()
            .zip(numbers)
            .for_each(|(sum, number)| number.into_iter().for_each(|number| sum.add(number, 1)));
    }

    /// Returns the bytes that the new values take.
    fn merge(&mut self, part: Tally) -> usize {
        self.numbers.merge(part.numbers);
        self.bad_numbers += part.bad_numbers;
        self.has_fractions |= part.has_fractions;
        self.largest = self.largest.max(part.largest);
        self.has_more_than_0_and_1 |= part.has_more_than_0_and_1;
        self.order_matters |= part.order_matters;
        for at in 0..2 {
            self.moment_counts[at] += part.moment_counts[at];
            self.moments[at].merge(part.moments[at]);
        }
        let bytes = |(value, times): (Box<str>, u64)| {
            let bytes = value.len() + BYTES_PER_VALUE;
            let count = self.spellings.get_or_insert(value, 0);
            *count += times;
            if *count == times { bytes } else { 0 }
        };
        part.spellings.into_entries().map(bytes).sum()
    }

    /// The cells whose spellings were not kept.
    fn only_counted(&self) -> u64 {
        self.numbers.count + self.bad_numbers + self.moment_counts.iter().sum::<u64>()
    }

    fn is_empty(&self) -> bool {
        self.only_counted() == 0 && self.spellings.len() == 0
    }

    /// A weight for each of such values would predict nothing, and would tell each row's label.
    fn names_rows(&self) -> bool {
        let (values, cells) = (self.spellings.len(), self.spellings.iter().map(|(_, &times)| times).sum::<u64>());
        values > MOST_NAMES && 100 * values as u64 >= 99 * cells
    }

    /// The column's role, unless it is text.
    fn as_number(&self, kind: &Kind, order: Option<DateOrder>, name: &str, notes: &mut Notes) -> Option<Role> {
        let (mut truths, mut words) = ([0; 2], 0);
        for (text, &times) in self.spellings.iter() {
            match truth(text) {
                Some(truth) => truths[usize::from(truth)] += times,
                None if Cell::read(text, None) == Cell::Mark => {}
                None => words += times,
            }
        }
        let mut all = self.numbers;
        all.add(0.0, truths[0]);
        all.add(1.0, truths[1]);
        let (has_numbers, has_truths) = (self.numbers.count + self.bad_numbers > 0, truths != [0; 2]);
        let has_moments = self.moment_counts != [0; 2];
        let number = Some(Role::number(all.mean()));
        match kind {
            // Words among numbers or dates are left for the coding pass to report, with their line.
            Kind::Unknown if has_numbers => number,
            Kind::Strings
                if words > 0 && self.numbers.count > words && (self.has_fractions || self.largest > LARGEST_GRADE) =>
            {
                number
            }
            _ if has_moments && !has_numbers && !has_truths && self.moment_counts.iter().sum::<u64>() > words => {
                self.as_moments(order)
            }
            _ if words > 0 || has_moments => None,
            _ if has_truths && self.bad_numbers == 0 && !self.has_more_than_0_and_1 => {
                notes.tell(format!("the column {name} holds truth values, and is coded as 1 for true and 0 for false"));
                number
            }
            Kind::Strings if has_numbers && !has_truths && self.has_fractions => {
                notes.caution(format!("the text column {name} holds numbers with fractions, and was read as numbers"));
                number
            }
            Kind::Strings if has_numbers && !has_truths => {
                notes.caution(format!(
                    "the column {name} holds whole numbers as text, which were taken for codes and not for quantities"
                ));
                None
            }
            Kind::Unknown => number,
            _ => number.filter(|_| self.is_empty()),
        }
    }

    fn as_moments(&self, given: Option<DateOrder>) -> Option<Role> {
        let (unit, count) = match self.moment_counts {
            [count, 0] => (Unit::Days, count),
            [0, count] => (Unit::Hours, count),
            _ => return None,
        };
        let order = match (given, self.moments.map(|sum| sum.count == count)) {
            _ if !self.order_matters => None,
            // A date that does not fit, or is in doubt, is left for the coding pass to report, with its line.
            (Some(order), _) => Some(order),
            (None, [true, false]) => Some(DateOrder::DayFirst),
            (None, [false, true]) => Some(DateOrder::MonthFirst),
            (None, _) => None,
        };
        let mean = self.moments[order.map_or(0, |order| order as usize)].mean();
        Some(Role::Number { mean, unit: Some(unit), order })
    }
}
