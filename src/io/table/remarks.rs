//! What the user should know of a table's coding.

use foldhash::HashMap;

use super::survey::SUM_SCALE;
use crate::io::blocks::block::Block;
use crate::io::dataset::coding::{Role, Schema};
use crate::io::message::{counted, quote};
use crate::io::spelling::meaning::folded;
use crate::io::spelling::moment::Unit;

/// A total may have been rounded by this share.
const TOTAL_TOLERANCE: f64 = 1e-4;
const TOTAL_WORDS: [&str; 4] = ["total", "totals", "sum", "grand total"];

pub(super) fn on_moments(name: &str, unit: Unit) -> String {
    match unit {
        Unit::Days => format!("the date column {} became a number: the days since 1970-01-01 00:00 UTC", quote(name)),
        Unit::Hours => format!("the time column {} became a number of hours", quote(name)),
    }
}

pub(super) fn on_text(name: &str, values: &[String], base: Option<&str>, rows: usize) -> String {
    let (name, mut seen) = (quote(name), HashMap::default());
    let advice = if values.len() >= 20 && 2 * values.len() > rows {
        format!("; few rows share a value, so consider --drop {name}")
    } else {
        let alike = values.iter().find_map(|value| Some((seen.insert(folded(value), value)?, value)));
        alike.map_or(String::new(), |(one, other)| format!("; {} and {} count as different", quote(one), quote(other)))
    };
    let against = base.map_or(String::new(), |base| format!(", against the base {}", quote(base)));
    format!("the text column {name} is one-hot coded as {}{against}{advice}", counted(values.len(), "feature"))
}

/// The last row so far, which in a spreadsheet is often one of totals.
#[derive(Default)]
pub(super) struct LastRow {
    place: String,
    label: String,
    /// By ascending key.
    entries: Vec<(usize, f64)>,
}

impl LastRow {
    pub fn update(&mut self, block: &Block) {
        let Some(row) = block.rows.last().filter(|_| !block.counts_rows) else { return };
        let entries = row.entries.clone().map(|at| (block.keys[at] as usize, block.values[at]));
        *self = Self { place: block.place(row), label: block.label(row).to_owned(), entries: entries.collect() };
    }

    /// A remark if the row is called a total, and one of its numbers is. `sums` are over all rows, and scaled.
    pub fn on_totals(&self, schema: &Schema, sums: &[f64]) -> Option<String> {
        let is_named = |text: &str| TOTAL_WORDS.contains(&&*folded(text.trim_end_matches(':')));
        let entry = |key| self.entries.binary_search_by_key(&key, |entry| entry.0).ok().map(|at| self.entries[at].1);
        let (mut has_name, mut has_sum, mut key) = (is_named(&self.label), false, 0);
        for column in &schema.columns {
            match &column.role {
                Role::Text { values, .. } => {
                    has_name |= values.iter().zip(key..).any(|(value, key)| entry(key).is_some() && is_named(value));
                }
                Role::Number { .. } => {
                    let is_sum = |own: f64| (sums[key] / (2.0 * SUM_SCALE * own) - 1.0).abs() < TOTAL_TOLERANCE;
                    has_sum |= entry(key).is_some_and(is_sum);
                }
                _ => {}
            }
            key += column.role.width();
        }
        (has_name && has_sum)
            .then(|| format!("{}: this looks like a row of totals, and was read as data; remove it if so", self.place))
    }
}
