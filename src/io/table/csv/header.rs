//! Finding where a table starts, and whether its first row names the columns.

use std::collections::HashSet;

use super::dialect::{Record, commonest};
use crate::io::spelling::cell::Cell;
use crate::io::table::heading::Kind;

/// A column is text if most of its cells are words.
pub(super) fn guess(rows: &[Record], column: usize) -> Kind {
    let (mut words, mut numbers) = (0, 0);
    for cell in rows.iter().take(100).map(|row| Cell::read(row.cell(column), None)) {
        words += usize::from(cell == Cell::Word);
        numbers += usize::from(cell.is_numeric());
    }
    match (words, numbers) {
        (0, 0) => Kind::Unknown,
        _ if words > numbers => Kind::Words,
        _ => Kind::Numbers,
    }
}

/// The first record of the table proper, and whether it is a header: `None` if it could be either.
///
/// `expected` holds names, in lower case, that a header would have: those of the options, or a model's.
pub(super) fn find(records: &[Record], expected: &HashSet<String>, given: Option<bool>) -> (usize, Option<bool>) {
    let (width, _) = commonest(records.iter().map(|record| record.cells.len()));
    let (filled, _) = commonest(records.iter().map(Record::filled));
    let is_title = |record: &Record| {
        let has_word = record.cells.iter().any(|cell| Cell::read(cell, None) == Cell::Word);
        let lone = record.filled() == 1 && filled > 1 && !record.cell(0).is_empty();
        let comment = record.cell(0).starts_with('#') && record.cells.len() != width;
        has_word && (lone || comment || 2 * record.filled() < filled || record.cells.len() + 1 < width)
    };
    let titles = records.iter().take_while(|record| is_title(record)).count().min(records.len() - 1);
    if given != Some(false)
        && let Some(named) = by_names(records, titles, expected)
    {
        return (named, Some(true));
    }
    let header = given.or_else(|| is_header(&records[titles], &records[titles + 1..]));
    // NumPy writes its header as a comment.
    let is_commented = |&at: &usize| records[at].cell(0) == "#" && records[at].cells.len() == width + 1;
    if let Some(at) = titles.checked_sub(1).filter(is_commented).filter(|_| given.is_none() && header == Some(false)) {
        return (at, Some(true));
    }
    // With no header below it, a full-width line that holds a number is a row with gaps, not a title.
    let has_number = |record: &Record| record.cells.iter().any(|cell| Cell::read(cell, None).is_numeric());
    let first_row = records[..titles].iter().position(|record| record.cells.len() == width && has_number(record));
    (first_row.filter(|_| header == Some(false)).unwrap_or(titles), header)
}

/// The record with the most expected names, among the titles, the first full record, and any
/// records of words alone that follow.
fn by_names(records: &[Record], titles: usize, expected: &HashSet<String>) -> Option<usize> {
    let is_wordy = |record: &&Record| !record.cells.iter().any(|cell| Cell::read(cell, None).is_numeric());
    let candidates = titles + records[titles..].iter().take_while(is_wordy).count().max(1);
    let matches = |record: &Record| {
        let is_name = |cell: &str| Cell::read(cell, None) == Cell::Word && expected.contains(&cell.to_lowercase());
        record.cells.iter().filter(|cell| is_name(cell)).count()
    };
    let scored = (0..candidates).rev().map(|at| (at, matches(&records[at])));
    scored.filter(|&(at, count)| count > usize::from(at < titles)).max_by_key(|&(_, count)| count).map(|(at, _)| at)
}

fn is_header(first: &Record, below: &[Record]) -> Option<bool> {
    // R leaves the column of row names without a header cell.
    let shift = usize::from(commonest(below.iter().map(Record::reach)).0 == first.cells.len() + 1);
    let (mut words, mut numbers, mut recurs, mut lone_word) = (0, Vec::new(), false, false);
    for (column, text) in first.cells.iter().enumerate() {
        let kind = if below.is_empty() { Kind::Unknown } else { guess(below, column + shift) };
        match (kind, Cell::read(text, None)) {
            (Kind::Numbers, Cell::Word) => words += 1,
            (_, Cell::Number(value, _)) => numbers.push(value),
            (_, Cell::Doubtful | Cell::NonFinite) => numbers.push(f64::NAN),
            (_, Cell::Word) => {
                let again = below.iter().any(|row| row.cell(column + shift) == text && row.cells != first.cells);
                recurs |= again;
                lone_word |= !again && below.len() >= 20;
            }
            _ => {}
        }
    }
    // Columns are often named by counting: 0, 1, 2 by pandas, or by years.
    let counts = numbers.len() >= 2 && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    match (words, numbers.len()) {
        (0, 0) => Some(!recurs),
        (words, numbers) if words > numbers => Some(true),
        (1.., _) => counts.then_some(true),
        (0, _) if counts && numbers[0] == 0.0 && first.cell(0).is_empty() => Some(true),
        (0, 3..) if counts && (numbers[0] == 0.0 || numbers[0] >= 1900.0 || lone_word) => None,
        (0, _) => Some(false),
    }
}
