//! What the cells of a column are, as a survey counts them, and the role that follows.

use super::dictionary::Dictionary;
use super::heading::Kind;
use crate::io::dataset::coding::Role;
use crate::io::message::Notes;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::meaning::truth;
use crate::io::spelling::moment::{DateOrder, Moment, Unit};
use crate::io::spelling::value::Value;

/// Sums are kept scaled by 2⁻⁶⁴, so that none overflows.
pub(super) const SUM_SCALE: f64 = 1.0 / (1u128 << 64) as f64;
/// In typed text, whole numbers up to this beside a word are grades, as in `1`, `2` and `3+`.
const LARGEST_GRADE: f64 = 12.0;

/// The decimal mark, and the first year that two digits stand for.
pub(super) type Spelling = (Option<char>, Option<u16>);

#[derive(Clone, Copy, Default)]
struct Sum {
    count: u64,
    scaled: f64,
}

/// Of the cells whose spellings are not kept.
#[derive(Clone, Default)]
pub(super) struct Tally {
    pub words: u64,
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
    /// Counts a cell of a column of numbers, dates or times.
    pub fn count_for_mean(&mut self, value: Value, (decimal, first_year): Spelling) {
        match value.number(decimal) {
            Cell::Number(number, _) => self.numbers.add(number, 1),
            _ => value.moment(first_year).into_iter().for_each(|moment| self.count_moment(moment, 1)),
        }
    }

    /// Counts a cell, unless it is a word, a truth value or a mark.
    pub fn count(&mut self, text: &str, times: u64, (decimal, first_year): Spelling) -> bool {
        match Cell::read(text, decimal) {
            Cell::Number(number, _) => {
                self.numbers.add(number, times);
                self.has_fractions |= number.fract() != 0.0;
                self.largest = self.largest.max(number.abs());
                self.has_more_than_0_and_1 |= number != 0.0 && number != 1.0;
            }
            Cell::Doubtful | Cell::NonFinite => self.bad_numbers += times,
            _ => return Moment::read_from(text, first_year).map(|moment| self.count_moment(moment, times)).is_some(),
        }
        true
    }

    fn count_moment(&mut self, Moment { unit, numbers }: Moment, times: u64) {
        self.moment_counts[unit as usize] += times;
        self.order_matters |= numbers[0] != numbers[1];
        self.moments
            .iter_mut()
            .zip(numbers)
            .for_each(|(sum, number)| number.into_iter().for_each(|number| sum.add(number, times)));
    }

    pub fn merge(&mut self, part: Tally) {
        self.words += part.words;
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
    }

    /// The numbers, dates and times.
    pub fn counted(&self) -> u64 {
        self.numbers.count + self.bad_numbers + self.moment_counts.iter().sum::<u64>()
    }

    /// A role of numbers, dates or times, with its mean.
    pub fn with_mean(&self, role: &Role) -> Role {
        match *role {
            Role::Number { unit: unit @ Some(_), order, .. } => {
                Role::Number { mean: self.moments[0].mean(), unit, order }
            }
            _ => Role::number(self.numbers.mean()),
        }
    }

    /// The role of a column that has these other cells too, unless it is text.
    pub fn into_number(
        mut self,
        (kind, others): (&Kind, &Dictionary),
        (spelling, order): (Spelling, Option<DateOrder>),
        name: &str,
        notes: &mut Notes,
    ) -> Option<Role> {
        let (mut truths, mut words) = ([0; 2], self.words);
        let cells = self.counted() + words + others.counts.iter().sum::<u64>();
        for (text, times) in others.entries() {
            match truth(text) {
                _ if 2 * words > cells && *kind != Kind::Unknown => return None,
                Some(truth) => truths[usize::from(truth)] += times,
                None if Cell::read(text, None) == Cell::Mark || self.count(text, times, spelling) => {}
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
            _ => number.filter(|_| cells == 0),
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
