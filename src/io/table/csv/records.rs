//! Splitting a table into records and cells.
//!
//! A quote opens a cell only at its start, where blanks may come first; anywhere else it is a letter.
//! The `csv` crate cannot find where records end without reading them, which parallel parsing needs,
//! and it takes a quote that never closes for a long cell.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter};

use crate::io::file::text::whole_lines;
use crate::io::limits::MAX_TABLE_COLUMNS;
use crate::io::spelling::meaning::HARD_SPACE;

/// As a delimiter, any run of spaces and tabs.
pub(super) const BLANKS: u8 = b' ';

/// The cells of a record, trimmed and without their quotes.
pub(super) type Cells<'a> = Vec<Cow<'a, str>>;

/// The line of a malformed record, and what is wrong with it.
pub(super) type Fault = (u64, String);

/// The length of the whole records in some text that starts with one, up to the last that is not empty. So only a
/// file's last chunk ends in empty records.
pub(super) fn filled_records(text: &[u8], delimiter: u8) -> Option<usize> {
    let whole = &text[..whole_records(text, delimiter)?];
    let filled = whole.len().checked_sub(empty_tail(whole, delimiter) + 1)?;
    Some(filled + memchr(b'\n', &whole[filled..])? + 1)
}

/// The number of bytes at the end that belong to no cell.
fn empty_tail(text: &[u8], delimiter: u8) -> usize {
    text.iter().rev().take_while(|&&byte| byte == delimiter || byte.is_ascii_whitespace()).count()
}

fn whole_records(text: &[u8], delimiter: u8) -> Option<usize> {
    let (mut end, mut at) = (None, 0);
    loop {
        let quote = memchr(b'"', &text[at..]).map_or(text.len(), |found| at + found);
        end = whole_lines(&text[at..quote]).map(|len| at + len).or(end);
        if quote == text.len() {
            return end;
        }
        let before = text[..quote].iter().rfind(|&&byte| !is_padding(byte, delimiter) || delimiter == BLANKS);
        at = match before.is_none_or(|&byte| ends_cell(byte, delimiter)) {
            true => match closing_quote(text, quote + 1) {
                Some(close) => close + 1,
                None => return end,
            },
            false => quote + 1,
        };
    }
}

fn is_padding(byte: u8, delimiter: u8) -> bool {
    matches!(byte, b' ' | b'\t') && (byte != delimiter || delimiter == BLANKS)
}

fn ends_cell(byte: u8, delimiter: u8) -> bool {
    byte == delimiter || byte == b'\n' || byte == b'\t' && delimiter == BLANKS
}

/// The first quote from `at` on that is not doubled.
fn closing_quote(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr(b'"', &text[at..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// The records of some text that ends in a line feed.
pub(super) struct Records<'a> {
    rest: &'a str,
    delimiter: u8,
    has_hard_spaces: bool,
    empty_tail: usize,
    /// The line that the next record starts at, or before.
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, first_line: u64, delimiter: u8) -> Self {
        Self {
            rest: text,
            delimiter,
            has_hard_spaces: memchr::memmem::find(text.as_bytes(), HARD_SPACE.as_bytes()).is_some(),
            empty_tail: empty_tail(text.as_bytes(), delimiter),
            line: first_line,
        }
    }

    /// Whether only empty records are left.
    pub fn is_spent(&self) -> bool {
        self.rest.len() <= self.empty_tail
    }

    /// Reads the next record, and returns its line.
    pub fn next(&mut self, cells: &mut Cells<'a>) -> Result<Option<u64>, Fault> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let line = self.line;
        self.rest = self.rest.strip_prefix('\u{feff}').unwrap_or(self.rest);
        cells.clear();
        while self.cell(cells)? {
            if cells.len() >= MAX_TABLE_COLUMNS {
                return Err((line, format!("the row has more than {MAX_TABLE_COLUMNS} columns, the limit")));
            }
        }
        self.line += 1;
        if self.has_hard_spaces {
            let hard = cells.iter_mut().filter(|cell| cell.contains(HARD_SPACE));
            hard.for_each(|cell| *cell = cell.replace(HARD_SPACE, " ").into());
        }
        Ok(Some(line))
    }

    /// Reads a cell, and tells whether the record goes on.
    #[inline]
    fn cell(&mut self, cells: &mut Cells<'a>) -> Result<bool, Fault> {
        let padding = self.rest.bytes().take_while(|&byte| is_padding(byte, self.delimiter)).count();
        self.rest = &self.rest[padding..];
        if self.rest.starts_with('"') {
            return self.quoted_cell(cells);
        }
        let (cell, more) = self.up_to_delimiter();
        if !cell.is_empty() || self.delimiter != BLANKS {
            cells.push(cell.into());
        }
        Ok(more)
    }

    /// The bytes before the cell's end. Cells are too short for `memchr` to pay, so this looks at eight at a time.
    #[inline(always)]
    fn cell_len(&self) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let (words, _) = self.rest.as_bytes().as_chunks();
        let marks = |word: u64, byte: u8| {
            (word ^ (ONES * u64::from(byte))).wrapping_sub(ONES) & !(word ^ (ONES * u64::from(byte))) & (ONES << 7)
        };
        let words = words.iter().map(|&word| u64::from_le_bytes(word)).take_while(|_| self.delimiter != BLANKS);
        let mut len = 0;
        for found in words.map(|word| marks(word, self.delimiter) | marks(word, b'\n')) {
            if found != 0 {
                return len + found.trailing_zeros() as usize / 8;
            }
            len += 8;
        }
        len + self.rest.as_bytes()[len..].iter().take_while(|&&byte| !ends_cell(byte, self.delimiter)).count()
    }

    #[inline(always)]
    fn up_to_delimiter(&mut self) -> (&'a str, bool) {
        let len = self.cell_len();
        let (cell, more) = (&self.rest[..len], self.rest.as_bytes().get(len).is_some_and(|&end| end != b'\n'));
        self.rest = self.rest.get(len + 1..).unwrap_or("");
        let is_bare = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
        (if is_bare(cell.as_bytes().first()) && is_bare(cell.as_bytes().last()) { cell } else { cell.trim() }, more)
    }

    fn quoted_cell(&mut self, cells: &mut Cells<'a>) -> Result<bool, Fault> {
        let line = self.line;
        let unclosed = || (line, "a quote opens a cell and does not close it".to_owned());
        let close = closing_quote(self.rest.as_bytes(), 1).ok_or_else(unclosed)?;
        let inside = &self.rest[1..close];
        self.rest = &self.rest[close + 1..];
        let (after, more) = self.up_to_delimiter();
        let breaks = memchr_iter(b'\n', inside.as_bytes()).count();
        // Two stray quotes would otherwise swallow the rows between them.
        if breaks > 0 && !after.is_empty() {
            return Err(unclosed());
        }
        self.line += breaks as u64;
        cells.push(match breaks > 0 || !after.is_empty() || inside.contains('"') {
            true => (inside.trim().replace("\"\"", "\"").replace("\r\n", "\n") + after).into(),
            false => inside.trim().into(),
        });
        Ok(more)
    }
}
