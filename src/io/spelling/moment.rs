//! Dates, times of day and durations, as numbers.

use std::fmt::Write;
use std::str::FromStr;

use chrono::{DateTime, NaiveDate, NaiveTime};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::names::choose;

const NANOS_PER_SECOND: i64 = 1_000_000_000;
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// The first year that two digits stand for: in POSIX, and in spreadsheets.
const FIRST_SHORT_YEARS: [u16; 2] = [1969, 1930];

/// The first of January 2030, from which on those two differ.
const FIRST_DOUBTFUL_DAY: f64 = 21_915.0;

/// What the number of a date or a time counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    /// Days since 1970-01-01 00:00 UTC, for dates with or without a time.
    Days,
    /// Hours, for times of day and durations.
    Hours,
}

impl Unit {
    fn seconds(self) -> i64 {
        if self == Unit::Days { DAY } else { HOUR }
    }

    /// A count of ticks in this unit. One instant gives the same bits however fine its ticks are.
    #[inline]
    pub fn of_ticks(self, ticks: i64, per_second: i64) -> f64 {
        let per_unit = per_second * self.seconds();
        ticks.div_euclid(per_unit) as f64 + ticks.rem_euclid(per_unit) as f64 / per_unit as f64
    }

    fn of_seconds(self, seconds: i64, nanos: i64) -> f64 {
        let rest = seconds.rem_euclid(self.seconds()) * NANOS_PER_SECOND + nanos;
        seconds.div_euclid(self.seconds()) as f64 + self.of_ticks(rest, NANOS_PER_SECOND)
    }

    /// Writes a number of this unit as [`Moment::read`] reads it, to the microsecond.
    pub(crate) fn spell(self, number: f64, out: &mut String) {
        let micros = |units: f64| (units * self.seconds() as f64 * 1e6).round() as i64;
        let micros = micros(number.floor()).saturating_add(micros(number - number.floor()));
        // Writing to a string cannot fail.
        let _ = match (self, DateTime::from_timestamp_micros(micros).map(|moment| moment.naive_utc())) {
            (_, None) => write!(out, "{number}"),
            (Unit::Days, Some(moment)) if moment.time() == NaiveTime::MIN => write!(out, "{}", moment.date()),
            (Unit::Days, Some(moment)) => write!(out, "{moment}"),
            (Unit::Hours, Some(moment)) => match micros.div_euclid(DAY * 1_000_000) {
                0 => write!(out, "{}", moment.time()),
                days => write!(out, "{days} days {}", moment.time()),
            },
        };
    }
}

/// Which of its first two numbers is the day in a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// That is 1 February.
    #[serde(rename = "dmy")]
    DayFirst,
    /// That is January 2.
    #[serde(rename = "mdy")]
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Ok(choose("date order", name, &[("dmy", Self::DayFirst), ("mdy", Self::MonthFirst)], |choice| choice.0)?.1)
    }
}

/// A date or a time, as far as its text tells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    pub unit: Unit,
    /// The number under each [`DateOrder`] that allows one. Most spellings give the same under both.
    pub numbers: [Option<f64>; 2],
}

impl Moment {
    pub fn plain(unit: Unit, number: f64) -> Self {
        Self { unit, numbers: [Some(number); 2] }
    }

    pub fn read(text: &str) -> Option<Self> {
        Self::read_from(text, None)
    }

    /// Whether its year has two digits that programs place in different centuries. `text` is what it was read from.
    pub fn has_doubtful_century(self, text: &str) -> bool {
        self.numbers.into_iter().flatten().any(|day| day >= FIRST_DOUBTFUL_DAY - 1.0)
            && Self::read_from(text, Some(FIRST_SHORT_YEARS[1])) != Some(self)
    }

    /// Years of two digits stand for the hundred from `first_year` on.
    pub fn read_from(text: &str, first_year: Option<u16>) -> Option<Self> {
        let is_digit = |letter: char| letter.is_ascii_digit();
        let clock_start = text.find(':').map_or(text.len(), |colon| text[..colon].trim_end_matches(is_digit).len());
        let (date, clock) = text.split_at(clock_start);
        let Clock { seconds, nanos, offset } = if clock.is_empty() { Clock::default() } else { Clock::read(clock)? };
        if let Some(days) = if date.is_empty() && !clock.is_empty() { Some(0) } else { elapsed_days(date) } {
            return offset
                .is_none()
                .then(|| Self::plain(Unit::Hours, Unit::Hours.of_seconds(days * DAY + seconds, nanos)));
        }
        let date = if clock.is_empty() { date } else { date.strip_suffix([' ', 'T'])?.trim_end_matches([' ', ',']) };
        let number = |days: i64| Unit::Days.of_seconds(days * DAY + seconds - offset.unwrap_or(0), nanos);
        let numbers =
            days_since_1970(date, first_year.unwrap_or(FIRST_SHORT_YEARS[0]).into())?.map(|days| days.map(number));
        (numbers != [None; 2] && seconds <= DAY).then_some(Self { unit: Unit::Days, numbers })
    }

    /// The number in the order given, or with none the only number that it can be.
    pub fn number(self, order: Option<DateOrder>) -> Option<f64> {
        match (order, self.numbers) {
            (Some(order), numbers) => numbers[order as usize],
            (None, [Some(a), Some(b)]) => (a == b).then_some(a),
            (None, [a, b]) => a.or(b),
        }
    }

    /// The order, if only one makes this a date.
    pub fn order(self) -> Option<DateOrder> {
        match self.numbers {
            [Some(_), None] => Some(DateOrder::DayFirst),
            [None, Some(_)] => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }
}

/// A number that is written with so many digits.
fn digits(text: &str, count: std::ops::RangeInclusive<usize>) -> Option<i64> {
    (count.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().ok())?
}

/// The days before the clock in a duration of pandas or Python: `3 days`, `-1 days +`, `1 day, `.
fn elapsed_days(text: &str) -> Option<i64> {
    let (count, rest) = text.split_once(' ')?;
    let (sign, count) = count.strip_prefix('-').map_or((1, count), |count| (-1, count));
    matches!(rest.trim_end_matches([' ', ',', '+']), "day" | "days").then(|| Some(sign * digits(count, 1..=9)?))?
}

/// A date under each [`DateOrder`].
fn days_since_1970(text: &str, first_year: i64) -> Option<[Option<i64>; 2]> {
    const MARKS: [char; 5] = ['-', '/', '.', ' ', ','];
    let mut fields = text.split(MARKS).filter(|field| !field.is_empty());
    let (Some(a), Some(b), Some(c), None) = (fields.next(), fields.next(), fields.next(), fields.next()) else {
        return None;
    };
    let mark = text.strip_prefix(a)?.chars().next()?;
    let short = |field| digits(field, 1..=2);
    let year = |may_be_short: bool| {
        let short = digits(c, 2..=2).filter(|_| may_be_short);
        digits(c, 4..=4).or(short.map(|year| first_year + (year - first_year).rem_euclid(100)))
    };
    let days = |year: i64, month: i64, day: i64| {
        let date = NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32)?;
        Some(date.signed_duration_since(DateTime::UNIX_EPOCH.date_naive()).num_days())
    };
    let is_even = mark != ' '
        && mark != ','
        && text.len() == a.len() + b.len() + c.len() + 2
        && text[..text.len() - c.len()].ends_with(mark);
    Some(match (month_named(a), month_named(b), digits(a, 4..=4)) {
        (Some(month), ..) => [days(year(false)?, month, short(b)?); 2],
        (_, Some(month), Some(year)) => [days(year, month, short(c)?); 2],
        (_, Some(month), None) => [days(year(mark == '-')?, month, short(a)?); 2],
        _ if !is_even => return None,
        (.., Some(year)) => [days(year, short(b)?, short(c)?); 2],
        // No country writes the month first with dots.
        _ if mark == '.' => [days(year(false)?, short(b)?, short(a)?); 2],
        _ => {
            let (year, a, b) = (year(mark == '/')?, short(a)?, short(b)?);
            [days(year, b, a), days(year, a, b)]
        }
    })
}

fn month_named(word: &str) -> Option<i64> {
    let is_named = |month: &&str| word.eq_ignore_ascii_case(month) || word.eq_ignore_ascii_case(&month[..3]);
    word.starts_with(char::is_alphabetic).then(|| MONTHS.iter().position(is_named))?.map(|at| at as i64 + 1)
}

#[derive(Default)]
struct Clock {
    seconds: i64,
    nanos: i64,
    /// The seconds that its zone is ahead of UTC.
    offset: Option<i64>,
}

impl Clock {
    /// `8:30`, `08:30:15.25`, `8:30 PM`, with perhaps a zone such as `Z` or `+01:00`.
    fn read(text: &str) -> Option<Self> {
        let end = text.find(|letter: char| !letter.is_ascii_digit() && !":.,".contains(letter)).unwrap_or(text.len());
        let (time, rest) = (&text[..end], text[end..].trim_start());
        let (time, fraction) = time.split_once(['.', ',']).map_or((time, None), |(time, part)| (time, Some(part)));
        let (hours, minutes) = time.split_once(':')?;
        let (minutes, seconds) = minutes.split_once(':').or(fraction.is_none().then_some((minutes, "00")))?;
        let sixtieth = |text| digits(text, 2..=2).filter(|&part| part < 60);
        let nanos = fraction.map_or(Some(0), |part| Some(digits(part, 1..=9)? * 10i64.pow(9 - part.len() as u32)))?;
        let hours = digits(hours, 1..=4)?;
        let half =
            ["AM", "PM"].iter().position(|half| rest.get(..2).is_some_and(|word| word.eq_ignore_ascii_case(half)));
        let (hours, zone) = match half {
            Some(half) => ((1..=12).contains(&hours).then_some(hours % 12 + 12 * half as i64)?, rest[2..].trim_start()),
            None => (hours, rest),
        };
        let offset = match zone {
            "" => None,
            "Z" | "UTC" | "GMT" => Some(0),
            _ => {
                let (sign, size) =
                    zone.strip_prefix('+').map(|size| (1, size)).or(zone.strip_prefix('-').map(|size| (-1, size)))?;
                let (hours, minutes) = size.split_at_checked(2)?;
                let minutes =
                    if minutes.is_empty() { 0 } else { sixtieth(minutes.strip_prefix(':').unwrap_or(minutes))? };
                Some(sign * (digits(hours, 2..=2)? * HOUR + minutes * 60))
            }
        };
        Some(Self { seconds: hours * HOUR + sixtieth(minutes)? * 60 + sixtieth(seconds)?, nanos, offset })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(text: &str) -> Option<(Unit, f64)> {
        Moment::read(text).and_then(|moment| Some((moment.unit, moment.number(None)?)))
    }

    #[test]
    fn each_spelling_of_a_date_gives_its_day() {
        // `date -ud 2024-02-29 +%s` prints 1709164800, which is 19782 days.
        let days = ["2024-02-29", "2024/2/29", "29.02.2024", "29/02/2024", "2/29/24", "29-Feb-24", "February 29, 2024"];
        let evenings =
            ["2024-02-29 18:00", "2024-02-29T18:00:00.000Z", "2/29/2024 6:00 PM", "2024-03-01 00:30:00+06:30"];
        days.into_iter().for_each(|text| assert_eq!(number(text), Some((Unit::Days, 19782.0)), "{text}"));
        evenings.into_iter().for_each(|text| assert_eq!(number(text), Some((Unit::Days, 19782.75)), "{text}"));
        assert_eq!(number("1969-12-31 12:00:00"), Some((Unit::Days, -0.5)));
    }

    #[test]
    fn times_and_durations_count_hours() {
        let times =
            [("08:30", 8.5), ("12:15:00 AM", 0.25), ("12:15 pm", 12.25), ("0:00:04.5", 0.00125), ("100:30", 100.5)];
        let durations = [("2 days", 48.0), ("1 day, 2:00:00", 26.0), ("-1 days +23:00:00", -1.0)];
        for (text, hours) in times.into_iter().chain(durations) {
            assert_eq!(number(text), Some((Unit::Hours, hours)), "{text}");
        }
    }

    #[test]
    fn what_is_no_date_or_could_be_two_has_no_number() {
        for text in [
            "",
            "2023-02-29",
            "1.2.3",
            "1.2.24",
            "2024-01",
            "2024-01/02",
            "2:1",
            "1:75",
            "13:00 PM",
            "May",
            "1:30.5",
            ":",
        ] {
            assert_eq!(Moment::read(text), None, "{text}");
        }
        let either = Moment::read("01/02/1970").unwrap();
        assert_eq!(
            [None, Some(DateOrder::DayFirst), Some(DateOrder::MonthFirst)].map(|order| either.number(order)),
            [None, Some(31.0), Some(1.0)]
        );
    }

    #[test]
    fn a_number_is_spelt_as_it_is_read() {
        for text in ["2024-02-29", "1901-12-13 20:45:52.000001", "08:30:00", "-2 days 01:00:00.250"] {
            let ((unit, value), mut spelt) = (number(text).unwrap(), String::new());
            unit.spell(value, &mut spelt);
            assert_eq!(spelt, text);
        }
    }
}
