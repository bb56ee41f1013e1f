//! Telling a table's delimiter and decimal mark from its first records.

use std::collections::BTreeMap;

use memchr::memchr_iter;

use super::records::{BLANKS, Cells, Fault, Records};
use crate::error::{Error, Result};
use crate::io::limits::MAX_TABLE_COLUMNS;
use crate::io::spelling::cell::{Cell, formatted};
use crate::io::spelling::moment::{DateOrder, Moment};

/// The records that the layout of a table is told from.
const SAMPLE_RECORDS: usize = 120;
/// The cells of a record that the choice of a delimiter looks at.
const SAMPLE_CELLS: usize = 64;

/// A record of the head.
pub(super) struct Record<'a> {
    pub line: u64,
    pub next_line: u64,
    pub cells: Cells<'a>,
}

impl Record<'_> {
    pub fn cell(&self, at: usize) -> &str {
        self.cells.get(at).map_or("", |cell| cell)
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// The number of cells up to the last that is not empty.
    pub fn reach(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

/// The first records, and the fault that ended them early. That may be no more than the head's
/// ending inside a quoted cell.
pub(super) fn sample(head: &str, first_line: u64, delimiter: u8) -> (Vec<Record<'_>>, Option<Fault>) {
    let (mut records, mut found) = (Records::new(head, first_line, delimiter), Vec::new());
    while found.len() < SAMPLE_RECORDS {
        let mut cells = Cells::new();
        match records.next(&mut cells) {
            Ok(Some(_)) if cells.iter().all(|cell| cell.is_empty()) => {}
            Ok(Some(line)) => found.push(Record { line, next_line: records.line, cells }),
            Ok(None) => break,
            Err(fault) => return (found, Some(fault)),
        }
    }
    (found, None)
}

/// The commonest of some sizes (the largest, in a tie), and how often it occurs.
pub(super) fn commonest(sizes: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    sizes.for_each(|size| *counts.entry(size).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}

pub(super) fn given_delimiter(letter: char) -> Result<u8> {
    let usable = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(byte);
    u8::try_from(letter).ok().filter(usable).ok_or_else(|| {
        Error::Setting(format!("{letter:?} cannot be the delimiter; give one such as ',', ';', '|', tab or space"))
    })
}

/// The delimiter that gives the most records one width. Then more numbers win, which settles
/// `1,5;2,5`, and then the delimiter that is rarer in text.
pub(super) fn delimiter(head: &str, first_line: u64) -> u8 {
    let score = |delimiter: u8| {
        let (records, _) = sample(head, first_line, delimiter);
        let (width, count) = commonest(records.iter().map(|record| record.cells.len()).filter(|&width| width > 1));
        let even = records.iter().filter(|record| record.cells.len() == width);
        let cells = even.flat_map(|record| record.cells.iter().take(SAMPLE_CELLS));
        let numbers = cells.filter(|cell| Cell::read(cell, None).is_numeric()).count();
        let per_mille = 1000 * numbers / (count * width.min(SAMPLE_CELLS)).max(1);
        let credible = count > 0 && 3 * count >= records.len();
        credible.then_some(((delimiter != BLANKS || per_mille >= 500, count, per_mille), width))
    };
    let tabs = score(b'\t');
    let scored = [BLANKS, b',', b'|', b';', b'\t'].into_iter().filter_map(|delimiter| {
        let (own, width) = if delimiter == b'\t' { tabs } else { score(delimiter) }?;
        // Blanks that part no more cells than tabs do can only merge columns across an empty cell.
        let merges = delimiter == BLANKS && tabs.is_some_and(|((_, count, _), wide)| count >= own.1 && wide >= width);
        (!merges).then_some((own, delimiter))
    });
    // No record can be sampled from a table past the limit, which its own delimiter will report.
    let is_too_wide = |&delimiter: &u8| memchr_iter(delimiter, head.as_bytes()).count() >= MAX_TABLE_COLUMNS;
    let best = scored.max_by_key(|&(score, _)| score).map(|(_, delimiter)| delimiter);
    best.or_else(|| [b'\t', b';', b'|', b','].into_iter().find(is_too_wide)).unwrap_or(b',')
}

/// The mark that more cells can be read with alone. With no such cell it is the `remembered` comma, or stays
/// unknown unless nothing about the table suggests a comma. It is unknown too if it is not the remembered one,
/// so that no cell is read otherwise for the sake of another.
pub(super) fn decimal(rows: &[Record], delimiter: u8, remembered: Option<char>) -> Option<char> {
    let (mut points, mut commas, mut either) = (0, 0, false);
    for cell in rows.iter().flat_map(|row| &row.cells).filter(|cell| cell.contains(['.', ','])) {
        match (formatted(cell, '.'), formatted(cell, ',')) {
            (Some(_), None) => points += 1,
            (None, Some(_)) => commas += usize::from(cell.contains(',')),
            (Some(_), Some(_)) => either |= cell.contains(','),
            (None, None) => {}
        }
    }
    let shown = if commas > points { ',' } else { '.' };
    match (points, commas) {
        (0, 0) if remembered == Some(',') => remembered,
        (0, 0) if either || delimiter == b';' => None,
        _ => Some(shown).filter(|_| remembered.is_none_or(|mark| mark == shown)),
    }
}

/// The order that the first date of a column to allow only one has.
pub(super) fn date_order(rows: &[Record], column: usize) -> Option<DateOrder> {
    rows.iter().find_map(|row| Moment::read(row.cell(column))?.order())
}
