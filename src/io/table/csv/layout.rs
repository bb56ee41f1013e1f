//! One file's dialect, the names of its columns, and the walk over its rows.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::dialect::{self, Record, commonest};
use super::header;
use super::records::{BLANKS, Cells, Records, filled_records};
use super::strays::{are_joined_rows, is_comment};
use crate::error::{Error, Result};
use crate::io::dataset::coding::Schema;
use crate::io::file::text::{Chunk, Text, decode_leniently};
use crate::io::message::{at_line, counted, list, quote};
use crate::io::options::ReadOptions;
use crate::io::pipeline::in_order;
use crate::io::spelling::cell::Cell;
use crate::io::table::heading::{Heading, Kind};

use crate::io::spelling::value::Value;
use crate::io::table::row::{EmptyRows, Row, Work};

pub struct Layout {
    /// The header as written, if there is one.
    header: Option<Vec<String>>,
    width: usize,
    /// The cells that a row must have. Without a header, it may leave off those that the first rows left empty.
    least_width: usize,
    delimiter: u8,
    first_row_line: u64,
}

struct Line<'a, 'c>(u64, &'a Cells<'c>);

impl Row for Line<'_, '_> {
    fn number(&self) -> u64 {
        self.0
    }

    #[inline(always)]
    fn value(&self, place: usize) -> Value<'_> {
        Value::Text(&self.1[place])
    }
}

impl Layout {
    /// `None` if the file has nothing in it. `known` is the coding that its columns should fit.
    pub fn detect(text: &Text, options: &ReadOptions, known: Option<&Schema>) -> Result<Option<(Heading, Self)>> {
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
        let (cells, _) = commonest(rows.iter().map(|row| row.cells.len()));
        let reach = rows.iter().filter(|row| row.cells.len() == cells).map(Record::reach).max().unwrap_or(0);
        let written = match known {
            _ if has_header => column_names(first, rows, cells, reach),
            Some(schema) => vec![""; known_width(schema, options, reach..=cells)],
            None => vec![""; cells],
        };
        let kinds = (0..written.len()).map(|column| header::guess(rows, column)).collect();
        let mut heading = Heading::new(text.name.clone(), &written, kinds);
        heading.has_header = has_header;
        let remembered = known.map(|schema| schema.spelling.decimal.unwrap_or('.'));
        heading.decimal = given_decimal(options)?.or_else(|| dialect::decimal(rows, delimiter, remembered));
        for column in (0..written.len()).filter(|&column| heading.kinds[column] == Kind::Words) {
            heading.date_orders[column] = dialect::date_order(rows, column);
        }
        let layout = Self {
            header: has_header.then(|| first.cells[..first.reach()].iter().map(|cell| cell.to_string()).collect()),
            width: written.len(),
            least_width: if has_header { written.len() } else { reach },
            delimiter,
            first_row_line: match start {
                _ if has_header => first.next_line,
                0 => first_line,
                _ => first.line,
            },
        };
        if start > 0 {
            heading.note(format!(
                "skipped {} above the table, which starts at line {}",
                counted(start, "line"),
                first.line
            ));
        }
        if !has_header && options.header.is_none() && known.is_none() {
            heading.note("the first row looks like data, so the columns are column1, column2, ... (see --header)");
        }
        Ok(Some((heading, layout)))
    }

    /// Gives the chunks of rows to `work`, in parallel, and their outputs to `take`, in order.
    /// Returns a note if some text had to be read as Windows-1252.
    pub fn walk<W: Work>(
        &self,
        mut text: Text,
        threads: usize,
        work: &W,
        mut take: impl FnMut(&mut W::Output) -> Result<()> + Send,
    ) -> Result<Option<String>> {
        text.start_line = self.first_row_line;
        let (file, mut legacy) = (text.name.clone(), std::str::from_utf8(&text.head.text).is_err());
        in_order(
            threads,
            |chunk| text.next(chunk, |text| filled_records(text, self.delimiter)),
            |chunk: &mut Chunk, (output, recoded): &mut (W::Output, bool)| {
                let text = decode_leniently(&chunk.text);
                *recoded = text.len() != chunk.text.len();
                let (mut records, mut cells) = (Records::new(&text, chunk.first_line, self.delimiter), Cells::new());
                work.begin(output);
                while let Some(line) = self.next_row(&file, &mut records, &mut cells, work.empty_rows())? {
                    work.add(&Line(line, &cells), output)?;
                }
                work.end(output);
                Ok(())
            },
            |(output, recoded)| {
                legacy |= *recoded;
                take(output)
            },
        )?;
        Ok(legacy.then(|| format!("{file}: the text is not UTF-8, and was read as Windows-1252 (see --encoding)")))
    }

    /// Whether a row is the header again, as in files joined by `cat`.
    fn repeats_header(&self, cells: &Cells) -> bool {
        self.header.as_ref().is_some_and(|header| {
            cells.len() >= header.len()
                && header.iter().zip(cells).all(|(name, cell)| name == cell)
                && header.iter().any(|name| Cell::read(name, None) == Cell::Word)
        })
    }

    /// Reads the next row, which has a cell for every column, and returns its line.
    fn next_row<'a>(
        &self,
        file: &str,
        records: &mut Records<'a>,
        cells: &mut Cells<'a>,
        empty: EmptyRows,
    ) -> Result<Option<u64>> {
        let width = self.width;
        loop {
            let is_trailing = records.is_spent();
            let Some(line) = records.next(cells).map_err(|(line, cause)| at_line(file, line, cause))? else {
                return Ok(None);
            };
            let fits = cells.len() >= self.least_width && cells.iter().skip(width).all(|cell| cell.is_empty());
            let is_no_row = match empty {
                _ if cells.iter().any(|cell| !cell.is_empty()) => {
                    self.repeats_header(cells) || !fits && is_comment(cells, self.delimiter)
                }
                EmptyRows::Skipped => true,
                // Below a table of one column, a blank line is only the end of the file.
                _ => !fits || is_trailing && (empty == EmptyRows::Inner || cells.len() == 1),
            };
            if is_no_row {
                continue;
            }
            if records.line > line + 1 && are_joined_rows(cells, self.delimiter) {
                let last = records.line - 1;
                let cause = format!(
                    "a quote opens a cell that takes in the rows down to line {last}; remove both stray quotes"
                );
                return Err(at_line(file, line, cause));
            }
            if !fits {
                let delimiter = if self.delimiter == BLANKS { "blanks".into() } else { quote([self.delimiter]) };
                let found = counted(cells.len(), "cell");
                let cause = format!("the row has {found}, but the table has {width} columns, split at {delimiter}");
                return Err(at_line(file, line, cause + " (see --delimiter, --skip-lines and --format)"));
            }
            cells.resize(cells.len().max(width), "".into());
            return Ok(Some(line));
        }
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
    let single = [&options.label, &options.weight_column, &options.offset, &options.exposure, &options.trials]
        .into_iter()
        .flatten();
    let labels = options.label.iter().flat_map(|names| names.split(',').map(str::trim));
    let given = single
        .chain(&options.drop)
        .chain(&options.categorical)
        .chain(&options.absorb)
        .map(String::as_str)
        .chain(labels);
    let remembered = known.iter().filter(|schema| schema.header).flat_map(|schema| &schema.columns);
    let given = given.filter(|name| *name != "last");
    given.chain(remembered.map(|column| column.name.as_str())).map(|name| name.to_lowercase()).collect()
}

/// Empty cells at the end of every row may be padding or gaps. As many are padding as in the known table, if that
/// can be, and otherwise as few as can be.
fn known_width(schema: &Schema, options: &ReadOptions, possible: RangeInclusive<usize>) -> usize {
    let padded = possible.end().checked_sub(schema.spelling.padding).filter(|width| possible.contains(width));
    let mut widths = padded.into_iter().chain(possible.clone().rev());
    widths.find(|&width| schema.positions(width, options.keeps_offsets()).is_some()).unwrap_or(*possible.start())
}

/// What the header calls each column. Most rows have `width` cells, and are empty beyond `reach`.
fn column_names<'a>(header: &'a Record, rows: &[Record], width: usize, reach: usize) -> Vec<&'a str> {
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
    if reach == header.cells.len() + 1 && row_names && (counted || header::guess(rows, 0) == Kind::Words) {
        names.insert(0, "");
    }
    names
}
