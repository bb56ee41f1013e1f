//! A table's columns: their names, and what is known of each before its rows are read.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use super::row::Row;
use crate::error::{Error, Result};
use crate::io::message::{Notes, list, place, quote};
use crate::io::spelling::cell::Cell;
use crate::io::spelling::moment::{DateOrder, Unit};

/// What a column holds, by its type or by the first rows of a text file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Numbers or truth values.
    Numbers,
    /// Finite numbers, of which only the nonzeros are stored.
    Sparse,
    /// Dates, times or durations.
    Moments(Unit),
    /// Values that are declared to be categories, whatever they look like.
    Categories,
    /// Text by its type, which may spell dates, truth values or fractions.
    Strings,
    /// Mostly words, in a text file.
    Words,
    /// Nothing yet: every cell so far is missing.
    Unknown,
    /// The row names that pandas stores.
    RowNames,
    /// A type that cannot be coded, by its name.
    Unusable(String),
}

pub(super) struct Heading {
    pub file: Arc<str>,
    /// A distinct name for each column.
    pub names: Vec<String>,
    places: OnceLock<HashMap<String, usize>>,
    /// Whether the table itself gives each column no name.
    pub unnamed: Vec<bool>,
    pub kinds: Vec<Kind>,
    pub has_header: bool,
    pub decimal: Option<char>,
    /// For each column, the order that its first dates show.
    pub date_orders: Vec<Option<DateOrder>>,
    /// Whether the table has no lines, so that messages count its rows.
    pub counts_rows: bool,
    /// Whether its numbers are kept to the bit, and not as the decimals that they may stand for.
    pub is_exact: bool,
    pub notes: Notes,
}

impl Heading {
    /// For a text file with a header and a decimal point. An empty name is none.
    pub fn new(file: Arc<str>, written: &[&str], kinds: Vec<Kind>) -> Self {
        let mut heading = Self {
            file,
            names: distinct_names(written),
            places: OnceLock::new(),
            unnamed: written.iter().map(|name| name.is_empty()).collect(),
            date_orders: vec![None; kinds.len()],
            kinds,
            has_header: true,
            decimal: Some('.'),
            counts_rows: false,
            is_exact: false,
            notes: Notes::default(),
        };
        if let Some(at) = (0..written.len()).find(|&at| !written[at].is_empty() && written[at] != heading.names[at]) {
            heading.note(format!("a second column {} is called {}", quote(written[at]), quote(&heading.names[at])));
        }
        heading
    }

    /// Refuses columns whose type cannot be coded.
    pub fn check_usable(&self, places: &[usize]) -> Result<()> {
        places.iter().try_for_each(|&place| match (&self.kinds[place], quote(&self.names[place])) {
            (Kind::Unusable(kind), name) => Err(Error::Input(format!(
                "{}, column {} ({name}): the type {kind} holds no single number, text, truth value or time; \
                 pass --drop {name}",
                self.file,
                place + 1
            ))),
            _ => Ok(()),
        })
    }

    pub fn caution(&mut self, note: impl std::fmt::Display) {
        self.notes.caution(format!("{}: {note}", self.file));
    }

    pub fn note(&mut self, note: impl std::fmt::Display) {
        self.notes.tell(format!("{}: {note}", self.file));
    }

    /// The column that an option gives by name, by number from 1, or as `last`.
    pub fn column(&self, flag: &str, given: &str) -> Result<usize> {
        let given = given.trim();
        let numbered = || match given {
            // Empty cells at the end of every row are no column.
            "last" | "-1" => (0..self.names.len()).rfind(|&at| !self.unnamed[at] || self.kinds[at] != Kind::Unknown),
            _ => given.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < self.names.len()),
        };
        let places = self.places.get_or_init(|| self.names.iter().cloned().zip(0..).collect());
        places.get(given).copied().or_else(numbered).or_else(|| self.alike(given)).ok_or_else(|| {
            let (file, given, count, names) = (&self.file, quote(given), self.names.len(), list(&self.names));
            Error::Input(format!(
                "{file}: {flag} {given} is no column; give a number from 1 to {count}, or one of {names}"
            ))
        })
    }

    /// The label columns that an option gives: several if it has commas, unless a column has that very name.
    pub fn label_columns(&self, given: &str) -> Result<Vec<usize>> {
        match self.column("--label", given) {
            Err(_) if given.contains(',') => given.split(',').map(|name| self.column("--label", name)).collect(),
            found => found.map(|place| vec![place]),
        }
    }

    /// `remedy` is for a cell that is missing or a word.
    pub fn bad_cell(&self, row: &dyn Row, place: usize, what: &str, cell: Cell, remedy: &str) -> Error {
        let shown = quote(row.value(place).spelling(&mut String::new()));
        let cause = match (cell, self.decimal) {
            (Cell::Empty, _) if self.counts_rows => {
                format!("the {what} is missing (null, NaN or empty); {remedy}")
            }
            (Cell::Empty, _) => format!("the {what} is missing (an empty cell); {remedy}"),
            (Cell::Mark, _) => format!("the {what} is missing ({shown}); {remedy}"),
            (Cell::Word, _) => format!("the {what} {shown} is not a number; {remedy}"),
            (Cell::NonFinite, _) => format!("the {what} {shown} is not finite"),
            (Cell::Number(0.0, _), _) => format!("the {what} is 0, and has no logarithm; leave such rows out"),
            (Cell::Number(..), _) => format!("the {what} {shown} is negative"),
            (Cell::Doubtful, None) => {
                format!(
                    "{shown} is ambiguous, as its mark may be decimal or for thousands; pass --decimal . or --decimal ,"
                )
            }
            (Cell::Doubtful, Some(mark)) => {
                format!("{shown} is no number with the decimal mark '{mark}' (see --decimal)")
            }
        };
        self.fault(row, place, &cause)
    }

    pub fn fault(&self, row: &dyn Row, at: usize, cause: &str) -> Error {
        let (row, name) = (place(&self.file, self.counts_rows, row.number()), quote(&self.names[at]));
        Error::Input(format!("{row}, column {} ({name}): {cause}", at + 1))
    }

    /// The one column that has this name in another case.
    pub fn alike(&self, name: &str) -> Option<usize> {
        let wanted = name.to_lowercase();
        let mut found = (0..self.names.len()).filter(|&at| self.names[at].to_lowercase() == wanted);
        found.next().filter(|_| found.next().is_none())
    }
}

fn distinct_names(written: &[&str]) -> Vec<String> {
    let (mut taken, mut copies) = (HashSet::new(), HashMap::new());
    let name = |(at, name): (usize, &&str)| {
        let base = if name.is_empty() { format!("column{}", at + 1) } else { name.to_string() };
        let mut name = base.clone();
        while !taken.insert(name.clone()) {
            let copy = copies.entry(base.clone()).or_insert(1usize);
            *copy += 1;
            name = format!("{base}.{copy}");
        }
        name
    };
    written.iter().enumerate().map(name).collect()
}
