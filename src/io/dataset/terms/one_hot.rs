//! A feature for each value of a text column, of which a row has one at most.

use std::sync::OnceLock;

use super::{Coded, Style};
use crate::io::dataset::levels::Levels;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::value::Value;

pub(crate) struct OneHot<'a> {
    pub values: &'a [String],
    base: Option<&'a String>,
    /// Whether a last feature stands for all other values.
    pub has_rest: bool,
    /// Made when the first cell is coded.
    levels: OnceLock<Box<Levels<'a>>>,
}

/// The names of the features of some values, and of the rest.
pub(super) fn names(term: &str, values: &[String], has_rest: bool) -> Vec<String> {
    values.iter().map(|value| [term, "=", value].concat()).chain(has_rest.then(|| format!("{term} (other)"))).collect()
}

impl<'a> OneHot<'a> {
    pub fn new(values: &'a [String], base: Option<&'a String>, has_rest: bool) -> Self {
        Self { values, base, has_rest, levels: OnceLock::new() }
    }

    #[inline(always)]
    pub fn levels(&self) -> &Levels<'a> {
        self.levels.get_or_init(|| Levels::with_base(self.values, self.base).into())
    }

    #[inline(always)]
    pub fn code(&self, value: Value, Style { decimal, .. }: Style, buffer: &mut String) -> Coded {
        if value.is_empty() {
            return Coded::Unread(Cell::Empty);
        }
        let levels = self.levels();
        match levels.find(value.spelling(buffer), decimal).map(|at| at as usize) {
            Some(at) if at < self.values.len() => Coded::Feature(at, 1.0, true),
            Some(_) => Coded::Base,
            None if value.cell(decimal) == Cell::Mark && levels.are_codes() => Coded::Unread(Cell::Mark),
            None => Coded::Unseen(self.has_rest.then_some(self.values.len())),
        }
    }
}
