//! The sums of a table's features, and the last row, which in a spreadsheet often holds them.

use super::tally::SUM_SCALE;
use crate::error::{Error, Result};
use crate::io::blocks::block::Block;
use crate::io::dataset::coding::{Role, Schema};
use crate::io::spelling::meaning::folded;

/// A total may have been rounded by this share.
const TOLERANCE: f64 = 1e-4;
const WORDS: [&str; 9] = ["total", "totals", "sum", "grand total", "subtotal", "gesamt", "summe", "totale", "totaal"];
/// With fewer rows, or smaller whole numbers, a row that is not called a total could be one by chance.
const LEAST_ROWS: usize = 6;
const LEAST_WHOLE_SUM: f64 = 10.0;

#[derive(Default)]
pub(super) struct Totals {
    /// By key, over all tables, and scaled. Only the keys of columns of numbers are summed.
    pub sums: Vec<f64>,
    is_number: Vec<bool>,
    /// A bit for each feature that some row has, if those are asked for.
    used: Vec<u64>,
    pub rows: usize,
    /// The key of each column of numbers, with its sum before this table.
    numbers: Vec<(usize, f64)>,
    table: Table,
}

/// What is known of the table that is being read.
#[derive(Default)]
struct Table {
    rows: usize,
    label_sum: f64,
    last_place: String,
    last_label: (String, f64),
    /// By ascending key.
    last_entries: Vec<(usize, f64)>,
}

/// Each column's role, with its first key.
fn keyed(schema: &Schema) -> impl Iterator<Item = (usize, &Role)> {
    schema
        .columns
        .iter()
        .scan(0, |key, column| Some((std::mem::replace(key, *key + column.role.width()), &column.role)))
}

impl Totals {
    pub fn new(schema: &Schema, finds_used: bool) -> Self {
        let numbers = Vec::from_iter(
            keyed(schema).filter(|(_, role)| matches!(role, Role::Number { .. })).map(|(key, _)| (key, 0.0)),
        );
        let mut is_number = vec![false; numbers.last().map_or(0, |last| last.0 + 1)];
        numbers.iter().for_each(|&(key, _)| is_number[key] = true);
        let width = if finds_used { schema.terms().map(|term| term.width()).sum::<usize>() } else { 0 };
        Self {
            sums: vec![0.0; is_number.len()],
            is_number,
            numbers,
            used: vec![0; width.div_ceil(64)],
            ..Self::default()
        }
    }

    pub fn is_used(&self, key: usize) -> bool {
        self.used[key / 64] >> (key % 64) & 1 == 1
    }

    /// How many features are, from this one on.
    pub fn used_from(&self, first: usize) -> usize {
        let before = (first / 64 * 64..first).filter(|&key| self.is_used(key)).count();
        self.used[first / 64..].iter().map(|word| word.count_ones() as usize).sum::<usize>() - before
    }

    pub fn add(&mut self, block: &Block) {
        let (table, Some(row)) = (&mut self.table, block.rows.last()) else { return };
        if !self.numbers.is_empty() {
            let entries = block
                .keys
                .iter()
                .zip(&block.values)
                .filter(|&(&key, _)| self.is_number.get(key as usize) == Some(&true));
            entries.for_each(|(&key, value)| self.sums[key as usize] += value * SUM_SCALE);
        }
        if !self.used.is_empty() {
            block.keys.iter().for_each(|&key| self.used[key as usize / 64] |= 1 << (key % 64));
        }
        (self.rows, table.rows) = (self.rows + block.rows.len(), table.rows + block.rows.len());
        table.label_sum += block.rows.iter().map(|row| row.number * SUM_SCALE).sum::<f64>();
        (table.last_place, table.last_label) = (block.place(row), (block.label(row).to_owned(), row.number));
        table.last_entries = row.entries.clone().map(|at| (block.keys[at] as usize, block.values[at])).collect();
    }

    /// Refuses a last row that is called a total and has one, or of whose numbers most are totals.
    pub fn end_table(&mut self, schema: &Schema) -> Result<()> {
        let Table { rows, label_sum, last_place, last_label, last_entries } = std::mem::take(&mut self.table);
        let entry = |key| last_entries.binary_search_by_key(&key, |entry| entry.0).ok().map(|at| last_entries[at].1);
        let mut pairs = Vec::from_iter(last_label.1.is_finite().then_some((last_label.1, label_sum)));
        for (key, before) in &mut self.numbers {
            pairs.push((entry(*key).unwrap_or(0.0), self.sums[*key] - std::mem::replace(before, self.sums[*key])));
        }
        // Two ones in a column of zeros are no sum.
        let sums =
            pairs.iter().filter(|&&(own, all)| own != 1.0 && (all / (2.0 * SUM_SCALE * own) - 1.0).abs() < TOLERANCE);
        let telling = sums.clone().filter(|(own, _)| own.abs() >= LEAST_WHOLE_SUM || own.fract() != 0.0).count();

        let is_word = |text: &str| WORDS.contains(&&*folded(text.trim_end_matches(':')));
        let has_word = |(first, role): (usize, &Role)| {
            let Role::Text { values, .. } = role else { return false };
            let own = &last_entries[last_entries.partition_point(|entry| entry.0 < first)..];
            own.first().and_then(|entry| values.get(entry.0 - first)).is_some_and(|value| is_word(value))
        };
        let is_named = is_word(&last_label.0) || keyed(schema).any(has_word);
        if is_named && rows > 2 && sums.count() > 0 || rows >= LEAST_ROWS && telling >= 2 && 2 * telling > pairs.len() {
            return Err(Error::Input(format!(
                "{last_place}: this is a row of totals, the sums of the rows above; remove it, or move it up if it is data"
            )));
        }
        Ok(())
    }
}
