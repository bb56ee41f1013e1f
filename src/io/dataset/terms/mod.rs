//! A *term* makes a run of features from a table's columns. Each kind has a file, which says how its features are
//! named and what a row gives them.

mod number;
mod one_hot;

pub(crate) use self::number::Number;
pub(crate) use self::one_hot::OneHot;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::moment::DateOrder;
use crate::io::spelling::value::Value;

pub(crate) struct Term<'a> {
    pub name: &'a str,
    /// The coding's column that it is made of.
    pub column: usize,
    /// The place of its first feature among all.
    pub first: usize,
    pub kind: Kind<'a>,
}

pub(crate) enum Kind<'a> {
    Number(Number),
    OneHot(OneHot<'a>),
}

/// How the table at hand writes a column.
#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub decimal: Option<char>,
    pub first_year: Option<u16>,
    pub order: Option<DateOrder>,
}

/// What a row gives a term.
pub(crate) enum Coded {
    /// One of its features by its place among them, that feature's value, and whether the value has few digits.
    Feature(usize, f64, bool),
    /// The value against which the others are measured.
    Base,
    /// A value that the coding does not know.
    Unseen,
    /// A gap, or a cell that cannot be read.
    Unread(Cell),
}

impl Term<'_> {
    pub fn width(&self) -> usize {
        match &self.kind {
            Kind::Number(_) => 1,
            Kind::OneHot(term) => term.values.len(),
        }
    }

    pub fn names(&self) -> Vec<String> {
        match &self.kind {
            Kind::Number(_) => vec![self.name.to_owned()],
            Kind::OneHot(term) => term.names(self.name),
        }
    }

    /// `buffer` serves to spell a cell that is not text.
    #[inline(always)]
    pub fn code(&self, value: Value, style: Style, buffer: &mut String) -> Coded {
        match &self.kind {
            Kind::Number(term) => term.code(value, style),
            Kind::OneHot(term) => term.code(value, style, buffer),
        }
    }
}
