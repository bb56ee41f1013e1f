//! Reading rows for a model: their columns are its features, whatever the files have.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::blocks::block::{Block, Sink, Streamed};
use super::blocks::census::Census;
use super::blocks::collect::Collector;
use super::blocks::label_coder::LabelCoder;
use super::dataset::coding::{Coding, Role, Schema};
use super::dataset::features::Features;
use super::dataset::keys::{KeySet, Numbering};
use super::dataset::rows::{Dataset, Entries, Stored};
use super::dataset::terms::cross::Crossed;
use super::file::text::{Chunk, whole_lines};
use super::message::{Notes, counted, quote};
use super::options::ReadOptions;
use super::pipeline::{each_piece, in_order};
use super::read::{Input, Inputs, finish, open_all};
use super::spelling::precision::Form;
use super::table::Lookup;
use super::table::source::{FRAME, Unread};
use super::table::typed::Frame;
use super::{libsvm, mapped, table};
use crate::error::{Error, Result};

/// Unseen features are told apart only in this many entries, which bounds their memory.
const UNSEEN_ENTRIES_KEPT: usize = 1 << 20;

impl Dataset {
    /// Reads rows whose columns are `features`, such as a model's: by index as written, or by
    /// column name with the remembered coding. Other features are left out, and counted in a note.
    pub fn read_matching(paths: &[impl AsRef<Path>], options: &ReadOptions, features: &Features) -> Result<Self> {
        let mut collector = Collector::new(Census::new(options.force_f64).lenient());
        let notes = stream_matching(paths, options, features, &mut |block| collector.add(block))?;
        finish(collector, Streamed { features: Some(features.clone()), notes }, paths, options)
    }

    /// [`read_matching`](Self::read_matching) for a table in memory.
    #[doc(hidden)]
    pub fn from_frame_matching(frame: Frame, options: &ReadOptions, features: &Features) -> Result<Self> {
        let Features::Table(coding) = features else { return Err(not_numbered(FRAME)) };
        let mut collector = Collector::new(Census::new(options.force_f64).lenient());
        let notes =
            table::stream_matching(Unread::Frame(frame), &Lookup::new(coding.schema()), options, &mut |block| {
                collector.add(block)
            })?;
        finish(collector, Streamed { features: Some(features.clone()), notes }, &[FRAME], options)
    }
}

/// [`Dataset::read_matching`] in bounded memory: `each` gets the rows in order, a batch at a time, on
/// any thread. Either all rows of a batch have labels or none has, unless they are lists. Returns the notes.
pub fn read_batches(
    paths: &[impl AsRef<Path>],
    options: &ReadOptions,
    features: &Features,
    mut each: impl FnMut(&Dataset) -> Result<()> + Send,
) -> Result<Notes> {
    stream_matching(paths, &ReadOptions { is_live: true, ..options.clone() }, features, &mut |block| {
        let mut first = 0;
        for rows in
            block.rows.chunk_by(|a, b| block.has_lists || block.label(a).is_empty() == block.label(b).is_empty())
        {
            each(&batch(block, first..first + rows.len(), features)?)?;
            first += rows.len();
        }
        Ok(())
    })
}

/// Always sparse and in double precision, so that where the batches split changes no score of a single output, and only
/// the last bit of others.
fn batch(block: &Block, places: Range<usize>, features: &Features) -> Result<Dataset> {
    let rows = &block.rows[places.clone()];
    let span = rows[0].entries.start..rows[rows.len() - 1].entries.end;
    let offsets: Vec<_> = [0].into_iter().chain(rows.iter().map(|row| (row.entries.end - span.start) as u64)).collect();
    let columns: Vec<_> = block.keys[span.clone()].iter().map(|&column| column as u32).collect();
    let entries = Entries {
        packing: None,
        rows: rows.len(),
        nonzeros: span.len(),
        form: Form::F64,
        values: Stored::F64(block.values[span].to_vec().into()),
        sparse: Some((offsets.into(), columns.into())),
    };
    let mut data = Dataset::new(entries, features.clone(), 1, &drop)?;
    let (mut coder, mut ids) = (LabelCoder::lenient(), Vec::new());
    coder.add(block, places.clone(), &mut ids)?;
    if let Some(codes) = coder.finish(features)? {
        data.origin.lowest = codes.lowest.clone();
        data.labels = Some(codes.into_labels(places.clone().flat_map(|at| block.numbers(at)).copied().collect(), ids));
    }
    let each = block.kept.len() / block.rows.len();
    data.kept = block.kept[places.start * each..places.end * each].to_vec();
    [data.weights, data.offsets] =
        [&block.weights, &block.offsets].map(|all| all.get(places.clone()).map(|own| own.to_vec().into()));
    Ok(data)
}

/// Passes all rows to `sink`, with column numbers among `features` as their keys. Returns the notes.
fn stream_matching(
    paths: &[impl AsRef<Path>],
    options: &ReadOptions,
    features: &Features,
    sink: Sink,
) -> Result<Notes> {
    let inputs = open_all(paths, options, matches!(features, Features::Table(_)))?;
    let no_cells = || Error::Setting("--keep names columns of a table, and needs the table itself".into());
    let coding = match features {
        Features::Indices(_) if !options.keep.is_empty() => return Err(no_cells()),
        Features::Indices(_) if options.offset.is_some() || options.exposure.is_some() => {
            return Err(Error::Setting(
                "--offset and --exposure name columns of a table, and the model has none".into(),
            ));
        }
        Features::Indices(indices) => return by_index(inputs, options, &Numbering::new(indices)?, sink),
        Features::Table(coding) => coding,
    };
    let (mut notes, lookup) = (Notes::default(), Lookup::new(coding.schema()));
    for input in inputs {
        notes.append(match input? {
            Input::Table(table) => table::stream_matching(table, &lookup, options, sink)?,
            Input::Mapped(..) if !options.keep.is_empty() => return Err(no_cells()),
            Input::Mapped(name, data) => mapped_by_name(name, &data, coding, options, sink)?,
            Input::Libsvm(text) => return Err(not_named(&text.name)),
        });
    }
    Ok(notes)
}

fn by_index(inputs: Inputs, options: &ReadOptions, numbering: &Numbering, sink: Sink) -> Result<Notes> {
    let mut unseen = Unseen::default();
    let mut take = |(block, keys): &mut (Block, Vec<u64>)| {
        if options.counts_from_one && block.has_key_zero {
            return Err(counts_from_zero(&block.file));
        }
        unseen.count(keys).and_then(|()| sink(block))
    };
    for input in inputs {
        match input? {
            Input::Libsvm(mut text) => {
                let name = text.name.clone();
                let parse = |chunk: &mut Chunk, (block, keys): &mut (Block, Vec<u64>)| {
                    libsvm::parse(&name, chunk, options, block)
                        .map(|()| block.renumber(|key| numbering.column(key), keys))
                };
                in_order(options.threads, |chunk| text.next(chunk, whole_lines), parse, &mut take)?;
            }
            Input::Mapped(name, data) if matches!(data.features(), Features::Indices(_)) => {
                let rows = mapped::Rows::as_stored(name, &data);
                let fill = |piece, (block, keys): &mut (Block, Vec<u64>)| {
                    rows.fill(piece, block).map(|()| block.renumber(|key| numbering.column(key), keys))
                };
                each_piece(rows.pieces(), options.threads, fill, &mut take)?;
            }
            Input::Table(table) => return Err(not_numbered(&table.name())),
            Input::Mapped(name, _) => return Err(not_numbered(&name)),
        }
    }
    Ok(unseen.notes())
}

/// A table that was converted on its own has its own coding, so its features are found by name.
fn mapped_by_name(name: Arc<str>, data: &Dataset, coding: &Coding, options: &ReadOptions, sink: Sink) -> Result<Notes> {
    let Features::Table(own) = data.features() else { return Err(not_named(&name)) };
    let roles: HashMap<_, _> = own.schema().columns.iter().map(|column| (&column.name, &column.role)).collect();
    let mut needed = coding.schema().columns.iter().filter(|column| column.role.is_input(false));
    if let Some(lost) = needed.find(|column| !roles.get(&column.name).is_some_and(|role| role.stands_for(&column.role)))
    {
        let cause = "is absent, or was coded otherwise; predict from the table itself";
        return Err(Error::Input(format!("{name}: the model's column {} {cause}", quote(&lost.name))));
    }
    let (ours, theirs) = (own.schema(), coding.schema());
    let has =
        |cross: &Crossed| ours.crosses.iter().any(|own| own == cross || own.columns == cross.columns && !own.rest);
    let hashed = |schema: &Schema| {
        (
            schema.hash_bits,
            schema.columns.iter().filter(|column| column.role == Role::Hashed).count(),
            schema.crosses.len(),
        )
    };
    if !theirs.crosses.iter().all(has)
        || theirs.hash_bits.is_some() && hashed(ours) != hashed(theirs)
        || own.has_trials() != coding.has_trials()
    {
        return Err(Error::Input(format!(
            "{name}: its crosses, hashing or trials are not the model's; predict from the table itself"
        )));
    }
    let wants_offsets = !options.no_offset && (coding.has_offsets() || !options.keeps_offsets());
    if wants_offsets && data.offsets().is_none() {
        let remedy = "convert the table with --offset or --exposure, or pass --no-offset";
        return Err(Error::Input(format!("{name}: the model needs offsets, and this file has none; {remedy}")));
    }
    let (columns, has_same_targets) = (own.features_for(coding), own.targets() == coding.targets());
    let (rows, mut unseen) = (mapped::Rows::as_stored(name, data), Unseen::default());
    let fill = |piece, (block, keys): &mut (Block, Vec<u64>)| {
        rows.fill(piece, block)?;
        block.renumber(|key| columns[key as usize], keys);
        block.sort_rows();
        block.offsets.retain(|_| wants_offsets);
        block.targets.retain(|_| has_same_targets);
        Ok(())
    };
    each_piece(rows.pieces(), options.threads, fill, |(block, keys)| unseen.count(keys).and_then(|()| sink(block)))?;
    Ok(unseen.notes())
}

/// For a model that was fitted on an array, whose first column it took for the index 1.
pub(crate) fn counts_from_zero(name: &str) -> Error {
    Error::Input(format!(
        "{name}: the indices here start at 0, but the model calls its array's first column 1; save it with zero_based=True"
    ))
}

fn not_named(name: &str) -> Error {
    Error::Input(format!(
        "{name}: this file has numbered features, but the model was fitted on the named columns of a table"
    ))
}

fn not_numbered(name: &str) -> Error {
    Error::Input(format!(
        "{name}: this has a table's columns, but the model was fitted on numbered features, as in LIBSVM text"
    ))
}

/// The entries whose features the model lacks.
#[derive(Default)]
struct Unseen {
    keys: KeySet,
    entries: usize,
}

impl Unseen {
    fn count(&mut self, keys: &[u64]) -> Result<()> {
        self.keys.extend(&keys[..keys.len().min(UNSEEN_ENTRIES_KEPT.saturating_sub(self.entries))])?;
        self.entries += keys.len();
        Ok(())
    }

    fn notes(&self) -> Notes {
        let bound = if self.entries > UNSEEN_ENTRIES_KEPT { "at least " } else { "" };
        let (features, values) = (counted(self.keys.len(), "unseen feature"), counted(self.entries, "value"));
        let mut notes = Notes::default();
        if self.entries > 0 {
            notes.caution(format!("ignored {bound}{features} ({values}) that the model lacks"));
        }
        notes
    }
}
