//! A table's cell, whatever it was read from.

use std::fmt::Write;

use super::cell::Cell;
use super::meaning::truth;
use super::moment::{Moment, Unit};

/// Whole numbers below this have at most six digits.
const SHORT: u64 = 1_000_000;

/// A cell. Those of a text file are all `Text`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
#[non_exhaustive]
// With a tag of one byte, a value is copied in odd pieces, and reading it back stalls.
#[repr(u64)]
pub enum Value<'a> {
    Null,
    /// With no blanks around it.
    Text(&'a str),
    Double(f64),
    Single(f32),
    Signed(i64),
    Unsigned(u64),
    Truth(bool),
    Moment(Unit, f64),
}

impl<'a> Value<'a> {
    /// Text as a text file's cell would hold it.
    #[inline]
    pub fn text(text: &'a str) -> Self {
        let is_bare = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
        Self::Text(if is_bare(text.as_bytes().first()) && is_bare(text.as_bytes().last()) { text } else { text.trim() })
    }

    /// Whether there is nothing in the cell. A mark such as `NA` is something.
    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) => text.is_empty(),
            Self::Double(number) => number.is_nan(),
            Self::Single(number) => number.is_nan(),
            _ => false,
        }
    }

    /// The cell where a number is expected. The words `true` and `false` are still words.
    #[inline(always)]
    pub(crate) fn cell(self, decimal: Option<char>) -> Cell {
        let real = |number: f64| match number {
            _ if number.is_finite() => Cell::Number(number, false),
            _ if number.is_nan() => Cell::Mark,
            _ => Cell::NonFinite,
        };
        match self {
            Self::Text(text) => Cell::read(text, decimal),
            Self::Double(number) => real(number),
            Self::Single(number) => real(number.into()),
            Self::Signed(number) => Cell::Number(number as f64, number.unsigned_abs() < SHORT),
            Self::Unsigned(number) => Cell::Number(number as f64, number < SHORT),
            Self::Null => Cell::Empty,
            Self::Truth(_) | Self::Moment(..) => Cell::Word,
        }
    }

    /// As [`cell`](Self::cell), but true is 1 and false is 0.
    #[inline(always)]
    pub(crate) fn number(self, decimal: Option<char>) -> Cell {
        match (self.cell(decimal), self) {
            (Cell::Word, Self::Truth(truth)) => Cell::Number(truth.into(), true),
            (Cell::Word, Self::Text(text)) => truth(text).map_or(Cell::Word, |truth| Cell::Number(truth.into(), true)),
            (cell, _) => cell,
        }
    }

    pub(crate) fn moment(self, first_year: Option<u16>) -> Option<Moment> {
        match self {
            Self::Text(text) => Moment::read_from(text, first_year),
            Self::Moment(unit, number) => Some(Moment::plain(unit, number)),
            _ => None,
        }
    }

    /// The cell as a text file would hold it, for which `buffer` may be used.
    #[inline]
    pub(crate) fn spelling<'b>(self, buffer: &'b mut String) -> &'b str
    where
        'a: 'b,
    {
        match self {
            Self::Text(text) => text,
            _ => self.spell(buffer),
        }
    }

    fn spell(self, out: &mut String) -> &str {
        out.clear();
        // Writing to a string cannot fail.
        let _ = match self {
            Self::Null => Ok(()),
            Self::Text(text) => out.write_str(text),
            Self::Double(number) => write!(out, "{number}"),
            Self::Single(number) => write!(out, "{number}"),
            Self::Signed(number) => out.write_str(itoa::Buffer::new().format(number)),
            Self::Unsigned(number) => out.write_str(itoa::Buffer::new().format(number)),
            Self::Truth(truth) => out.write_str(if truth { "True" } else { "False" }),
            Self::Moment(unit, number) => {
                unit.spell(number, out);
                Ok(())
            }
        };
        out
    }
}
