//! A feature for each combination of some text columns' values, times the numbers of other columns.

use std::sync::OnceLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Coded, Number};
use crate::io::spelling::meaning::canonical;
use crate::io::spelling::text_key::TextKey;
use crate::io::spelling::value::Value;

/// As a coding stores it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Crossed {
    /// In ascending order, so that `a:b` and `b:a` are one.
    pub columns: Vec<String>,
    /// Ascending. There are none if it has no text column, or is hashed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rest: bool,
}

impl Crossed {
    pub fn name(&self) -> String {
        self.columns.join(":")
    }
}

/// Columns by their places in the coding.
#[derive(Clone, Default)]
pub(crate) struct Members {
    pub texts: Vec<usize>,
    pub numbers: Vec<(usize, Number)>,
}

/// Writes a combination as its values with colons between, and a backslash before each of their own colons and
/// backslashes. False if a cell is empty.
#[inline]
pub(crate) fn spell<'v>(cells: impl Iterator<Item = Value<'v>>, buffer: &mut String, out: &mut String) -> bool {
    out.clear();
    for cell in cells {
        if cell.is_empty() {
            return false;
        }
        let text = canonical(cell.spelling(buffer));
        match text.bytes().any(|byte| byte == b':' || byte == b'\\') {
            true => out.push_str(&text.replace('\\', "\\\\").replace(':', "\\:")),
            false => out.push_str(&text),
        }
        out.push(':');
    }
    out.pop();
    true
}

pub(crate) struct Cross<'a> {
    pub members: Members,
    pub stored: &'a Crossed,
    places: OnceLock<HashMap<TextKey, u32>>,
}

impl<'a> Cross<'a> {
    pub fn new(members: Members, stored: &'a Crossed) -> Self {
        Self { members, stored, places: OnceLock::new() }
    }

    pub fn width(&self) -> usize {
        if self.members.texts.is_empty() { 1 } else { self.stored.values.len() + usize::from(self.stored.rest) }
    }

    pub fn places(&self) -> &HashMap<TextKey, u32> {
        self.places.get_or_init(|| self.stored.values.iter().map(|value| TextKey::of(value)).zip(0..).collect())
    }

    #[inline]
    pub fn code(&self, combination: &str) -> Coded {
        match self.places().get(&TextKey::of(combination)) {
            Some(&at) => Coded::Feature(at as usize, 1.0, true),
            None if self.members.texts.is_empty() => Coded::Feature(0, 1.0, true),
            None => Coded::Unseen(self.stored.rest.then_some(self.stored.values.len())),
        }
    }
}
