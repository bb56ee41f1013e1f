//! CSV, TSV and their kin, as spreadsheets and scripts save them.
//!
//! The first rows give the [`Layout`]. A table of numbers is then coded in one pass. Text columns and
//! filled means need a [`Survey`] first, for which a pipe is saved to a temporary file.

mod csv;
mod encode;
mod roles;
mod survey;

use std::fs::File;
use std::io::Seek;
use std::path::PathBuf;

use csv::layout::Layout;
use encode::Encoder;
use roles::Places;
use survey::{SUM_SCALE, Survey};

use crate::error::{Error, Result};
use crate::io::blocks::block::{Block, Sink, Streamed};
use crate::io::dataset::coding::{Coding, Role, Schema};
use crate::io::dataset::features::Features;
use crate::io::file::source::{self, Source};
use crate::io::file::text::Text;
use crate::io::message::{counted, quote};
use crate::io::options::{Missing, ReadOptions};

/// A table of which only the head has been read.
pub(super) struct Unread {
    pub text: Text,
    /// A path that gives the same text again.
    pub again: Option<PathBuf>,
}

/// A table whose columns have been found.
struct Located<T> {
    content: T,
    layout: Layout,
    places: Places,
}

/// A table that can be read any number of times.
enum Stored {
    Path(PathBuf),
    Copy(File),
}

impl Located<Stored> {
    fn open(&self, options: &ReadOptions) -> Result<Text> {
        let name = &self.layout.file;
        match &self.content {
            Stored::Path(path) => match source::open(path, options)? {
                Source::Text(text, _) => Ok(text),
                Source::Mapped(..) => Err(Error::Input(format!("{name}: the file changed while it was read"))),
            },
            Stored::Copy(file) => {
                let mut file = file.try_clone().map_err(Error::io(&**name))?;
                file.rewind().map_err(Error::io(&**name))?;
                Text::new(name.clone(), Box::new(file), options)
            }
        }
    }
}

/// Passes the rows of some tables to `sink`, under one coding. The first table gives the columns.
pub(super) fn stream(
    mut tables: impl Iterator<Item = Result<Unread>>,
    options: &ReadOptions,
    sink: Sink,
) -> Result<Streamed> {
    let (content, mut layout) = loop {
        let Some(table) = tables.next().transpose()? else { return Ok(Streamed::default()) };
        if let Some(layout) = Layout::detect(&table.text, options, None)? {
            break (table, layout);
        }
    };
    let draft = roles::assign(&mut layout, options)?;
    let survey = Survey::if_needed(&draft, &layout);
    let first = Located { content, places: (0..layout.names.len()).map(Some).collect(), layout };
    let locate = |table: Result<Unread>| {
        let content = table?;
        let Some(mut layout) = Layout::detect(&content.text, options, Some(&draft))? else { return Ok(None) };
        Ok(Some(Located { content, places: roles::locate(&draft, &mut layout, false)?, layout }))
    };
    let tables = std::iter::once(Ok(first)).chain(tables.map(locate).filter_map(Result::transpose));
    let mut schema = draft.clone();
    let Some(mut survey) = survey else {
        let texts = tables.map(|table| {
            table.map(|Located { content, layout, places }| Located { content: content.text, layout, places })
        });
        return encode_all(texts, schema, options, sink);
    };
    let mut stored = Vec::new();
    for table in tables {
        let Located { content: Unread { text, again }, layout, places } = table?;
        let content = again.map_or_else(|| text.save().map(Stored::Copy), |path| Ok(Stored::Path(path)))?;
        let table = Located { content, layout, places };
        survey.add(table.open(options)?, &table.layout, &table.places, &schema, options.threads)?;
        stored.push(table);
    }
    survey.settle(&mut schema);
    let reopen = |table: Located<Stored>| {
        Ok(Located { content: table.open(options)?, layout: table.layout, places: table.places })
    };
    encode_all(stored.into_iter().map(reopen), schema, options, sink)
}

fn encode_all(
    tables: impl Iterator<Item = Result<Located<Text>>>,
    mut schema: Schema,
    options: &ReadOptions,
    sink: Sink,
) -> Result<Streamed> {
    let mut sums = vec![0.0; schema.columns.iter().map(|column| column.role.width()).sum()];
    let (mut notes, mut rows) = (Vec::new(), 0);
    let mut count = |block: &mut Block| {
        block.keys.iter().zip(&block.values).for_each(|(&key, value)| sums[key as usize] += value * SUM_SCALE);
        rows += block.rows.len();
        sink(block)
    };
    for table in tables {
        let Located { content, layout, places } = table?;
        notes.extend(Encoder::new(&schema, &layout, &places, options, false)?.stream(content, &mut count)?);
    }
    // The means are kept even when nothing is missing now, as a file to predict may have gaps.
    let mut key = 0;
    for column in &mut schema.columns {
        match &mut column.role {
            Role::Number { mean } if schema.missing != Missing::Mean => {
                *mean = sums[key] / rows.max(1) as f64 / SUM_SCALE
            }
            Role::Text { values } => notes.push(one_hot_note(&column.name, values.len(), rows)),
            _ => {}
        }
        key += column.role.width();
    }
    Ok(Streamed { features: Some(Features::Table(Coding::try_from(schema).map_err(Error::Limit)?)), notes })
}

fn one_hot_note(name: &str, values: usize, rows: usize) -> String {
    let name = quote(name);
    let advice = if values >= 20 && 2 * values > rows {
        format!("; few rows share a value, so consider --drop {name}")
    } else {
        String::new()
    };
    format!("the text column {name} is one-hot coded as {}{advice}", counted(values, "feature"))
}

/// Passes a table's rows to `sink` under a known coding, in one pass. Returns the notes.
pub(super) fn stream_matching(text: Text, coding: &Coding, options: &ReadOptions, sink: Sink) -> Result<Vec<String>> {
    let Some(mut layout) = Layout::detect(&text, options, Some(coding.schema()))? else { return Ok(Vec::new()) };
    let places = roles::locate(coding.schema(), &mut layout, true)?;
    Encoder::new(coding.schema(), &layout, &places, options, true)?.stream(text, sink)
}
