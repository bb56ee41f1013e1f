//! One file's dialect, the names of its columns, and the walk over its rows.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::dialect::{self, Record, commonest};
use super::header::{self, Guess};
use super::records::{BLANKS, Cells, Records, whole_records};
use crate::error::{Error, Result};
use crate::io::dataset::coding::Schema;
use crate::io::file::text::{Chunk, Text, decode_leniently};
use crate::io::message::{at_line, counted, list, quote};
use crate::io::options::ReadOptions;
use crate::io::pipeline::in_order;
use crate::io::spelling::cell::Cell;

pub(crate) struct Layout {
    pub file: Arc<str>,
    pub decimal: Option<char>,
    /// A distinct name for each column.
    pub names: Vec<String>,
    /// Whether the file itself gives each column no name.
    pub unnamed: Vec<bool>,
    pub guesses: Vec<Guess>,
    /// The header as written, if there is one.
    pub header: Option<Vec<String>>,
    pub notes: Vec<String>,
    delimiter: u8,
    first_row_line: u64,
}

impl Layout {
    /// `None` if the file has nothing in it. `known` is the coding that its columns should fit.
    pub fn detect(text: &Text, options: &ReadOptions, known: Option<&Schema>) -> Result<Option<Self>> {
        let decoded = decode_leniently(&text.head.text);
        let (head, first_line, delimiter) = choose_delimiter(&decoded, text.head.first_line, options)?;
        let (records, fault) = dialect::sample(head, first_line, delimiter);
        if records.is_empty() {
            return fault.map_or(Ok(None), |(line, cause)| Err(at_line(&text.name, line, cause)));
        }
        let (start, has_header) = header::find(&records, &expected_names(options, known), options.header);
        let first = &records[start];
        let has_header = has_header.ok_or_else(|| {
            let row = list(first.cells.iter().map(|cell| cell.as_bytes()));
            at_line(&text.name, first.line, format!("{row} could be names or data; pass --header or --no-header"))
        })?;
        let rows = &records[start + usize::from(has_header)..];
        let written = column_names(has_header.then_some(first), rows);
        let mut layout = Self {
            file: text.name.clone(),
            decimal: given_decimal(options)?.or_else(|| dialect::decimal(rows, delimiter)),
            names: distinct_names(&written),
            unnamed: written.iter().map(|name| name.is_empty()).collect(),
            guesses: (0..written.len()).map(|column| header::guess(rows, column)).collect(),
            header: has_header.then(|| first.cells[..first.reach()].iter().map(|cell| cell.to_string()).collect()),
            notes: Vec::new(),
            delimiter,
            first_row_line: if has_header { first.next_line } else { first.line },
        };
        if start > 0 {
            layout.note(format!(
                "skipped {} above the table, which starts at line {}",
                counted(start, "line"),
                first.line
            ));
        }
        if !has_header && options.header.is_none() && known.is_none() {
            layout.note("the first row looks like data, so the columns are column1, column2, ... (see --header)");
        }
        if let Some(at) = (0..written.len()).find(|&at| !written[at].is_empty() && written[at] != layout.names[at]) {
            layout.note(format!("a second column {} is called {}", quote(written[at]), quote(&layout.names[at])));
        }
        Ok(Some(layout))
    }

    pub fn note(&mut self, note: impl std::fmt::Display) {
        self.notes.push(format!("{}: {note}", self.file));
    }

    /// The column that an option gives by name, by number from 1, or as `last`.
    pub fn column(&self, flag: &str, given: &str) -> Result<usize> {
        let given = given.trim();
        let numbered = || match given {
            "last" | "-1" => Some(self.names.len() - 1),
            _ => given.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < self.names.len()),
        };
        self.names.iter().position(|name| name == given).or_else(numbered).or_else(|| self.alike(given)).ok_or_else(
            || {
                let (file, given, count, names) = (&self.file, quote(given), self.names.len(), list(&self.names));
                Error::Input(format!(
                    "{file}: {flag} {given} is no column; give a number from 1 to {count}, or one of {names}"
                ))
            },
        )
    }

    /// The one column that has this name in another case.
    pub fn alike(&self, name: &str) -> Option<usize> {
        let wanted = name.to_lowercase();
        let mut found = (0..self.names.len()).filter(|&at| self.names[at].to_lowercase() == wanted);
        found.next().filter(|_| found.next().is_none())
    }

    /// Gives each chunk of rows to `work`, in parallel, and its result to `take`, in order.
    /// Returns a note if some text had to be read as Windows-1252.
    pub fn walk<O: Default>(
        &self,
        mut text: Text,
        threads: usize,
        work: impl Fn(&mut Rows, &mut O) -> Result<()> + Sync,
        mut take: impl FnMut(&mut O) -> Result<()> + Send,
    ) -> Result<Option<String>> {
        text.start_line = self.first_row_line;
        let mut legacy = std::str::from_utf8(&text.head.text).is_err();
        in_order(
            threads,
            |chunk| text.next(chunk, |text| whole_records(text, self.delimiter)),
            |chunk: &mut Chunk, (output, recoded): &mut (O, bool)| {
                let text = decode_leniently(&chunk.text);
                *recoded = text.len() != chunk.text.len();
                work(&mut Rows { layout: self, records: Records::new(&text, chunk.first_line, self.delimiter) }, output)
            },
            |(output, recoded)| {
                legacy |= *recoded;
                take(output)
            },
        )?;
        Ok(legacy
            .then(|| format!("{}: the text is not UTF-8, and was read as Windows-1252 (see --encoding)", self.file)))
    }

    /// Whether a row is the header again, as in files joined by `cat`.
    fn repeats_header(&self, cells: &Cells) -> bool {
        self.header.as_ref().is_some_and(|header| {
            cells.len() >= header.len()
                && header.iter().zip(cells).all(|(name, cell)| name == cell)
                && header.iter().any(|name| Cell::read(name, None) == Cell::Word)
        })
    }
}

/// The rows of a chunk.
pub(crate) struct Rows<'a> {
    layout: &'a Layout,
    records: Records<'a>,
}

impl<'a> Rows<'a> {
    /// Reads the next row, which has a cell for every column, and returns its line.
    pub fn next(&mut self, cells: &mut Cells<'a>) -> Result<Option<u64>> {
        let (file, width) = (&self.layout.file, self.layout.names.len());
        while let Some(line) = self.records.next(cells).map_err(|(line, cause)| at_line(file, line, cause))? {
            let fits = cells.get(width..).is_some_and(|extra| extra.iter().all(|cell| cell.is_empty()));
            if self.layout.repeats_header(cells) || !fits && cells[0].starts_with('#') {
                continue;
            }
            if !fits {
                let delimiter =
                    if self.layout.delimiter == BLANKS { "blanks".into() } else { quote([self.layout.delimiter]) };
                let found = counted(cells.len(), "cell");
                let cause = format!("the row has {found}, but the table has {width} columns, split at {delimiter}");
                return Err(at_line(file, line, cause + " (see --delimiter, --skip-lines and --format)"));
            }
            return Ok(Some(line));
        }
        Ok(None)
    }
}

/// The head without Excel's `sep=;` line, its first line's number, and the delimiter.
fn choose_delimiter<'a>(head: &'a str, first_line: u64, options: &ReadOptions) -> Result<(&'a str, u64, u8)> {
    let (line, rest) = head.split_once('\n').unwrap_or_default();
    let declared = line.trim_matches(['"', '\r']).strip_prefix("sep=").filter(|rest| rest.len() == 1);
    let (head, first_line) = if declared.is_some() { (rest, first_line + 1) } else { (head, first_line) };
    let given = options.delimiter.or(declared.and_then(|rest| rest.chars().next()));
    let delimiter = given.map_or_else(|| Ok(dialect::delimiter(head, first_line)), dialect::given_delimiter)?;
    Ok((head, first_line, delimiter))
}

fn given_decimal(options: &ReadOptions) -> Result<Option<char>> {
    match options.decimal {
        None | Some('.' | ',') => Ok(options.decimal),
        Some(other) => Err(Error::Setting(format!("the decimal mark is '.' or ',', not {other:?}"))),
    }
}

fn expected_names(options: &ReadOptions, known: Option<&Schema>) -> HashSet<String> {
    let given = options.label.iter().chain(&options.weight_column).chain(&options.drop).chain(&options.categorical);
    let remembered = known.iter().filter(|schema| schema.header).flat_map(|schema| &schema.columns);
    let given = given.filter(|name| *name != "last");
    given.chain(remembered.map(|column| &column.name)).map(|name| name.to_lowercase()).collect()
}

/// What the header calls each column, or nothing. Empty cells at the end of every row are no columns.
fn column_names<'a>(header: Option<&'a Record>, rows: &[Record]) -> Vec<&'a str> {
    let (width, _) = commonest(rows.iter().map(|row| row.cells.len()));
    let reach = rows.iter().filter(|row| row.cells.len() == width).map(Record::reach).max().unwrap_or(0);
    let Some(header) = header else { return vec![""; reach] };
    let mut names: Vec<&str> =
        (0..header.reach().max(reach.min(header.cells.len()))).map(|at| header.cell(at)).collect();
    // NumPy writes its header as a comment, and pandas gives its row numbers this name when it reads them back.
    names[0] = names[0].strip_prefix("# ").unwrap_or(names[0]);
    if names[0] == "Unnamed: 0" {
        names[0] = "";
    }
    if names[0] == "#" && names.len() == width + 1 {
        names.remove(0);
    }
    // R gives its row names no header cell. They are all different, which a ragged table's cells seldom are.
    let row_names = rows.iter().map(|row| row.cell(0)).collect::<HashSet<_>>().len() == rows.len();
    let counted = rows.iter().zip(1..).all(|(row, number): (_, u64)| row.cell(0).parse() == Ok(number));
    if reach == header.cells.len() + 1 && row_names && (counted || header::guess(rows, 0) == Guess::Text) {
        names.insert(0, "");
    }
    names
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
