//! A *term* makes a run of features from a table's columns. Each kind has a file, which says how its features are
//! named and what a row gives them.

pub(crate) mod cross;
pub(crate) mod hashed;
mod number;
mod one_hot;

use self::cross::Cross;
use self::hashed::Hashed;
pub(crate) use self::number::Number;
pub(crate) use self::one_hot::OneHot;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::moment::DateOrder;

pub(crate) struct Term<'a> {
    pub name: std::borrow::Cow<'a, str>,
    /// The coding's column that it is made of or, if it has several, a number past the last that is its own.
    pub column: usize,
    /// The place of its first feature among all.
    pub first: usize,
    pub kind: Kind<'a>,
}

pub(crate) enum Kind<'a> {
    Number,
    OneHot(OneHot<'a>),
    Cross(Cross<'a>),
    Hashed(Hashed),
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
    /// A value that the coding does not know, with the feature that such values share, if any.
    Unseen(Option<usize>),
    /// A gap, or a cell that cannot be read.
    Unread(Cell),
}

impl Term<'_> {
    pub fn width(&self) -> usize {
        match &self.kind {
            Kind::Number => 1,
            Kind::OneHot(term) => term.values.len() + usize::from(term.has_rest),
            Kind::Cross(term) => term.width(),
            Kind::Hashed(term) => 1 << term.bits,
        }
    }

    pub fn names(&self) -> Vec<String> {
        match &self.kind {
            Kind::OneHot(term) => one_hot::names(&self.name, term.values, term.has_rest),
            Kind::Cross(term) if !term.members.texts.is_empty() => {
                one_hot::names(&self.name, &term.stored.values, term.stored.rest)
            }
            Kind::Hashed(_) => (0..self.width()).map(|at| format!("#{at}")).collect(),
            _ => vec![self.name.to_string()],
        }
    }

    /// The feature that unseen values share.
    pub fn rest(&self) -> Option<usize> {
        let has_rest = matches!(&self.kind, Kind::OneHot(term) if term.has_rest)
            || matches!(&self.kind, Kind::Cross(term) if term.stored.rest);
        has_rest.then(|| self.first + self.width() - 1)
    }

    /// Makes its tables now, and not when a row first needs them.
    pub fn prepare(&self) {
        match &self.kind {
            Kind::OneHot(term) => term.levels().prepare(),
            Kind::Cross(term) => _ = term.places(),
            _ => {}
        }
    }
}
