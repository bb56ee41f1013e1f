//! From paths to blocks of rows, and from there to a data set.

use std::path::Path;

use super::blocks::block::{Block, Sink, Streamed};
use super::blocks::census::Census;
use super::blocks::collect::Collector;
use super::dataset::features::Features;
use super::dataset::join::join_parts;
use super::dataset::labels::LabelKind;
use super::dataset::rows::{Dataset, is_weight};
use super::dataset::share::Outline;
use super::file::atomic::scratch_folder;
use super::file::parts;
use super::file::source::{self, Source, name_of};
use super::file::text::{Chunk, Text, whole_lines};
use super::message::{at_line, counted, quote};
use super::options::{ReadOptions, TextFormat};
use super::pipeline::{each_piece, in_order, thread_count};
use super::spelling::number;
use super::table::source::{FRAME, Unread};
use super::table::typed::Frame;
use super::{libsvm, mapped, sniff, table};
use crate::error::{Error, Result};

/// An input whose kind is known.
#[allow(clippy::large_enum_variant)] // Only one exists at a time.
pub(super) enum Input {
    Libsvm(Text),
    Table(Unread<'static>),
    Mapped(std::sync::Arc<str>, Dataset),
}

/// The inputs, each opened only when its turn comes.
pub(super) type Inputs<'a> = std::iter::Peekable<Box<dyn Iterator<Item = Result<Input>> + 'a>>;

impl Dataset {
    /// Reads one file of any format with the default options.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(&[path], &ReadOptions::default())
    }

    /// Reads the rows of some files in turn: LIBSVM text, tables (CSV, TSV, Parquet, Arrow) or mapped
    /// files, plain or compressed. The content tells which, `-` is standard input, and a folder stands for its files.
    ///
    /// Mapped files are used in place, unless there is text among them. They must not be changed while the data set
    /// lives; nor must an Arrow file while it is read.
    pub fn read(paths: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Self> {
        let (mut inputs, mut files) = (open_all(paths, options, false)?, Vec::new());
        while let Some(Ok(Input::Mapped(name, data))) = inputs.next_if(|input| matches!(input, Ok(Input::Mapped(..)))) {
            refuse_table_flags(&name, "a mapped file", options)?;
            files.push((name, data));
        }
        let (is_all, outline) = (inputs.peek().is_none(), outline_of(&files));
        if let Some(outline) = outline.filter(|_| is_all) {
            let (folder, parts) = (scratch_folder(&parts::expand(paths)?[0]), files.into_iter().map(|file| file.1));
            return Self::stacked(
                parts.collect(),
                &outline,
                (&folder, options.force_f64),
                thread_count(options.threads),
            );
        } else if is_all && files.len() == 1 {
            let (name, mut data) = files.remove(0);
            if options.force_f64 && data.form().bytes() == 4 {
                data.notes.tell(format!("{name} holds single precision; for double, convert the text with --f64"));
            }
            return Ok(data);
        }
        // What cannot be read in place is joined row by row, which also names the place of any fault.
        let opened = files.into_iter().map(|(name, data)| Ok(Input::Mapped(name, data)));
        let inputs = (Box::new(opened.chain(inputs)) as Box<dyn Iterator<Item = _>>).peekable();
        let mut collector = Collector::new(Census::new(options.force_f64));
        let streamed = stream(inputs, options, &mut |block| collector.add(block))?;
        finish(collector, streamed, paths, options)
    }

    /// Codes a table in memory, as [`read`](Self::read) does a file's.
    #[doc(hidden)]
    pub fn from_frame(frame: Frame, options: &ReadOptions) -> Result<Self> {
        let mut collector = Collector::new(Census::new(options.force_f64));
        let streamed =
            table::stream([Ok(Unread::Frame(frame))].into_iter(), options, &mut |block| collector.add(block))?;
        finish(collector, streamed, &[FRAME], options)
    }
}

/// What several mapped files have between them, if their labels and their features can be joined.
fn outline_of(files: &[(std::sync::Arc<str>, Dataset)]) -> Option<Outline> {
    let mut outlines = files.iter().take_while(|_| files.len() > 1).map(|(_, data)| Outline::of(data).ok());
    outlines.next()?.and_then(|first| outlines.try_fold(first, |all, next| all.join(next?).ok()))
}

pub(super) fn finish(
    mut collector: Collector,
    streamed: Streamed,
    paths: &[impl AsRef<Path>],
    options: &ReadOptions,
) -> Result<Dataset> {
    let groups =
        options.grouped().map(|(_, name)| name.clone()).zip(collector.groups.drain(..).map(|own| own.1)).collect();
    let mut data = Dataset { groups, ..collector.finish(streamed.features, thread_count(options.threads))? };
    if data.matrix().rows() == 0 {
        return Err(no_rows(paths));
    }
    data.notes = streamed.notes;
    if let Some(labels) = data.labels().filter(|labels| labels.kind() == LabelKind::Lists) {
        let note = format!("the labels are lists, so a row may have any of {}", counted(labels.names().len(), "label"));
        data.notes.tell(note);
    }
    Ok(data)
}

pub(super) fn no_rows(paths: &[impl AsRef<Path>]) -> Error {
    let names: Vec<_> = paths.iter().map(|path| name_of(path.as_ref())).collect();
    Error::Input(format!("{}: there are no rows", names.join(", ")))
}

pub(super) fn open_all<'a>(
    paths: &[impl AsRef<Path>],
    options: &'a ReadOptions,
    expects_table: bool,
) -> Result<Inputs<'a>> {
    crate::runtime::tell("reading", None);
    let files = parts::expand(paths)?;
    if files.is_empty() {
        return Err(Error::Setting("no data file was given".to_owned()));
    }
    // A folder that holds every part tells no rows apart, though a model may need its value.
    #[cfg_attr(not(feature = "arrow"), allow(unused_variables))]
    let shared = if expects_table { 0 } else { parts::shared_depth(&files) };
    let inputs = files.into_iter().map(move |path| match source::open(&path, options)? {
        Source::Mapped(name, file) => mapped::open(&name, &file, options).map(|data| Input::Mapped(name, data)),
        Source::Text(mut text, again) => Ok(match sniff::format_of(&text, options, expects_table)? {
            TextFormat::Libsvm => {
                text.start_line = sniff::after_counts(&text).unwrap_or(text.start_line);
                Input::Libsvm(text)
            }
            TextFormat::Table => Input::Table(Unread::Text(text, again)),
        }),
        #[cfg(feature = "arrow")]
        Source::Columnar(name, container, file, again) => {
            let within = std::path::PathBuf::from_iter(path.iter().skip(shared));
            super::arrow::open(&name, container, file, again, &within)
                .map(|table| Input::Table(Unread::Columnar(name, table)))
        }
        #[cfg(not(feature = "arrow"))]
        Source::Columnar(name, ..) => Err(Error::Input(format!(
            "{name}: this is a Parquet or Arrow file, and svrg was built without its feature `arrow`"
        ))),
    });
    Ok((Box::new(inputs) as Box<dyn Iterator<Item = _>>).peekable())
}

/// Passes all rows to `sink`, with the features that the inputs themselves have.
pub(super) fn stream(mut inputs: Inputs, options: &ReadOptions, sink: Sink) -> Result<Streamed> {
    if matches!(inputs.peek(), Some(Ok(Input::Table(_)))) {
        let tables = inputs.map(|input| match input? {
            Input::Table(table) => Ok(table),
            Input::Libsvm(Text { name, .. }) | Input::Mapped(name, _) => Err(unlike_the_others(&name)),
        });
        return table::stream(tables, options, sink);
    }
    if matches!(inputs.peek(), Some(Ok(Input::Mapped(_, data))) if matches!(data.features(), Features::Table(_))) {
        return stream_mapped_tables(inputs, options, sink);
    }
    for input in inputs {
        match input? {
            Input::Mapped(name, data) if matches!(data.features(), Features::Table(_)) => {
                return Err(unlike_the_others(&name));
            }
            Input::Mapped(name, data) => {
                refuse_table_flags(&name, "a mapped file", options)?;
                let rows = mapped::Rows::as_given(name, &data);
                each_piece(rows.pieces(), options.threads, |piece, block| rows.fill(piece, block), &mut *sink)?;
            }
            Input::Libsvm(mut text) => {
                let name = text.name.clone();
                refuse_table_flags(&name, "LIBSVM text (see --format)", options)?;
                let parse = |chunk: &mut Chunk, block: &mut Block| libsvm::parse(&name, chunk, options, block);
                in_order(options.threads, |chunk| text.next(chunk, whole_lines), parse, &mut *sink)?;
            }
            Input::Table(table) => return Err(unlike_the_others(&table.name())),
        }
    }
    Ok(Streamed::default())
}

/// Tables that were converted apart get a coding that has the values of them all.
fn stream_mapped_tables(inputs: Inputs, options: &ReadOptions, sink: Sink) -> Result<Streamed> {
    let (mut files, mut joined, mut rows) = (Vec::new(), None, 0);
    for input in inputs {
        let (name, data) = match input? {
            Input::Mapped(name, data) => (name, data),
            Input::Libsvm(Text { name, .. }) => return Err(unlike_the_others(&name)),
            Input::Table(table) => return Err(unlike_the_others(&table.name())),
        };
        refuse_table_flags(&name, "a mapped file", options)?;
        let Features::Table(own) = data.features().clone() else { return Err(unlike_the_others(&name)) };
        rows += data.matrix().rows();
        let join = |joined| join_parts(&joined, &own, data.matrix().rows() as f64 / rows as f64);
        joined = Some(
            joined.map_or_else(|| Ok(own.clone()), join).map_err(|error| Error::Input(format!("{name}: {error}")))?,
        );
        files.push((name, data, own));
    }
    for ((name, data, own), joined) in files.into_iter().zip(joined.iter().cycle()) {
        let (rows, columns) =
            (mapped::Rows::as_given(name, &data), (own.len() < joined.len()).then(|| own.features_in(joined)));
        let fill = |piece, block: &mut Block| {
            rows.fill(piece, block).map(|()| {
                columns.iter().for_each(|columns| block.renumber(|key| columns[key as usize], &mut Vec::new()))
            })
        };
        each_piece(rows.pieces(), options.threads, fill, &mut *sink)?;
    }
    Ok(Streamed { features: joined.map(Features::Table), ..Streamed::default() })
}

fn refuse_table_flags(name: &str, kind: &str, options: &ReadOptions) -> Result<()> {
    options
        .table_flag()
        .map_or(Ok(()), |flag| Err(Error::Input(format!("{name}: {flag} is for tables, but this is {kind}"))))
}

fn unlike_the_others(name: &str) -> Error {
    Error::Input(format!(
        "{name}: its features are of another kind than those of the files before it; \
         tables go only with tables, and are converted together"
    ))
}

/// Reads row weights, one a line. Blank lines and `#` comments are passed over.
pub fn read_weights(path: impl AsRef<Path>) -> Result<Vec<f64>> {
    let Source::Text(mut text, _) = source::open(path.as_ref(), &ReadOptions::default())? else {
        return Err(Error::Input(format!("{}: weights are text, one number a line", name_of(path.as_ref()))));
    };
    let (mut weights, mut chunk) = (Vec::new(), Chunk::default());
    while text.next(&mut chunk, whole_lines)? {
        for (line, token) in chunk.lines().map(|(line, text)| (line, libsvm::content(text))) {
            let fault = match number::finite(token) {
                Some(weight) if is_weight(weight.value) => {
                    weights.push(weight.value);
                    continue;
                }
                None if token.is_empty() => continue,
                Some(_) => "is negative",
                None => number::fault(token),
            };
            return Err(at_line(&text.name, line, format!("the weight {} {fault}", quote(token))));
        }
    }
    Ok(weights)
}
