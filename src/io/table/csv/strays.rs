//! Records that are not what they seem: comments, and rows that two stray quotes have joined.

use super::records::{BLANKS, Cells};
use crate::io::spelling::cell::Cell;

/// A table with no numbers shows joined rows only by their count, which must be more than an address has lines.
const LEAST_JOINED_ROWS: usize = 6;

fn is_number(text: &str) -> bool {
    Cell::read(text.trim(), None).is_numeric()
}

/// Whether a record that does not fit its table is a comment, and no broken row of an order such as `#1004`.
pub(super) fn is_comment(cells: &Cells, delimiter: u8) -> bool {
    let Some(rest) = cells[0].strip_prefix('#') else { return false };
    let is_set_off = rest.is_empty() || rest.starts_with([' ', '#']);
    let has_numbers = is_number(rest) || cells[1..].iter().any(|cell| is_number(cell));
    if delimiter == BLANKS { is_set_off || !has_numbers } else { !has_numbers && (is_set_off || cells.len() == 1) }
}

/// Whether each line of a record would be a row of its own, with numbers wherever the record has them.
pub(super) fn are_joined_rows(cells: &Cells, delimiter: u8) -> bool {
    let (delimiter, numeric) = (char::from(delimiter), Vec::from_iter(cells.iter().map(|cell| is_number(cell))));
    let text = cells.join(delimiter.encode_utf8(&mut [0; 4]) as &str);
    let has_numbers = numeric.contains(&true);
    let is_row = |line: &str| {
        let mut own =
            line.split(delimiter).zip(&numeric).filter(|pair| *pair.1).map(|pair| Cell::read(pair.0.trim(), None));
        line.split(delimiter).count() == cells.len()
            && own.clone().all(|cell| cell != Cell::Word)
            && (!has_numbers || own.any(Cell::is_numeric))
    };
    let lines = text.lines().count();
    cells.len() > 1 && lines >= if has_numbers { 2 } else { LEAST_JOINED_ROWS } && text.lines().all(is_row)
}
