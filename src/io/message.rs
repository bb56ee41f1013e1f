//! The wording that the readers' errors and notes share.

use std::fmt::Display;

use crate::error::Error;

/// An error at a line of a file.
pub(super) fn at_line(file: &str, line: u64, cause: impl Display) -> Error {
    Error::Input(format!("{file}, line {line}: {cause}"))
}

/// `data.csv, line 3`, or `data.parquet, row 3` for a file that has no lines.
pub(super) fn place(file: &str, counts_rows: bool, number: u64) -> String {
    format!("{file}, {} {number}", if counts_rows { "row" } else { "line" })
}

/// What a reader decided that the user should know, a sentence each.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// In the order that they were made.
    pub all: Vec<String>,
    /// Those that tell of data which was changed, ignored or taken for something else.
    pub cautions: Vec<String>,
    /// In rows for a model, how many values of each column or cross it does not list.
    pub unseen: std::collections::BTreeMap<String, u64>,
}

impl Notes {
    pub(crate) fn tell(&mut self, note: String) {
        self.all.push(note);
    }

    pub(crate) fn caution(&mut self, note: String) {
        self.cautions.push(note.clone());
        self.all.push(note);
    }

    pub(crate) fn append(&mut self, later: Self) {
        self.all.extend(later.all);
        self.cautions.extend(later.cautions);
        later.unseen.into_iter().for_each(|(name, count)| *self.unseen.entry(name).or_default() += count);
    }
}

/// A piece of a file in quotes, cut short and with control characters escaped.
pub(super) fn quote(text: impl AsRef<[u8]>) -> String {
    const SHOWN: usize = 48;
    let text = text.as_ref();
    let mut shown = String::from("'");
    for letter in String::from_utf8_lossy(&text[..text.len().min(4 * SHOWN + 4)]).chars().enumerate() {
        match letter {
            (SHOWN, _) => return shown + "...'",
            (_, letter) if letter.is_control() => shown.extend(letter.escape_default()),
            (_, letter) => shown.push(letter),
        }
    }
    shown + "'"
}

/// The first few of some names, quoted.
pub(super) fn list<T: AsRef<[u8]>>(names: impl IntoIterator<Item = T>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(16).map(quote).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// `1 row`, `2 rows`.
pub(super) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
