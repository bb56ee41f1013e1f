//! A feature for each value of a text column, of which a row has one at most.

use std::sync::OnceLock;

use super::{Coded, Style};
use crate::io::dataset::levels::Levels;
use crate::io::spelling::cell::Cell;
use crate::io::spelling::value::Value;

pub(crate) struct OneHot<'a> {
    pub values: &'a [String],
    base: Option<&'a String>,
    /// Made when the first cell is coded.
    levels: OnceLock<Box<Levels<'a>>>,
}

impl<'a> OneHot<'a> {
    pub fn new(values: &'a [String], base: Option<&'a String>) -> Self {
        Self { values, base, levels: OnceLock::new() }
    }

    pub fn names(&self, column: &str) -> Vec<String> {
        self.values.iter().map(|value| format!("{column}={value}")).collect()
    }

    #[inline(always)]
    pub fn code(&self, value: Value, Style { decimal, .. }: Style, buffer: &mut String) -> Coded {
        if value.is_empty() {
            return Coded::Unread(Cell::Empty);
        }
        let levels = self.levels.get_or_init(|| Levels::with_base(self.values, self.base).into());
        match levels.find(value.spelling(buffer), decimal).map(|at| at as usize) {
            Some(at) if at < self.values.len() => Coded::Feature(at, 1.0, true),
            Some(_) => Coded::Base,
            None if levels.are_codes && value.cell(decimal) == Cell::Mark => Coded::Unread(Cell::Mark),
            None => Coded::Unseen,
        }
    }
}
