//! The binary model file, whose weights are mapped and not parsed. docs/model.md describes it.

use std::fs::File;
use std::io::{self, Write};
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use bytemuck::{Pod, cast_slice};
use crc32fast::Hasher;
use memmap2::Mmap;

use super::by_column::{ByColumn, Columns, Entry, Held, entries_of, interleaved, starts_of, unpack};
use super::{Model, WeightTable};
use crate::error::{Error, Result};
use crate::io::{Features, MAX_FEATURES};
use crate::runtime::{all_cores, blocks, ensure_memory, even_parts, spread_jobs};

pub(super) const MARK: [u8; 8] = *b"\x89SVRGM\r\n";
const VERSION: u64 = 1;
/// The format of the JSON within it.
const DESCRIPTION: u64 = 3;
const HEADER: usize = 64;
/// Weights that must be laid out by column are written about this many at a time, and checked so.
const AT_ONCE: usize = 1 << 22;

/// Whether a model of this name is written so.
pub fn is_binary(path: &std::path::Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svrg"))
}

pub(super) fn write(model: &Model, out: &mut dyn Write) -> io::Result<()> {
    let (table, mut description, mut checksum) = (model.weight_table(), Vec::new(), Hasher::new());
    model.write_description(DESCRIPTION, &mut description)?;
    description.extend(b"\n}");
    description.resize(description.len().next_multiple_of(8), b' ');
    let indices = if let Features::Indices(all) = model.features() { all.iter().collect() } else { Vec::new() };
    let (cols, outputs) = (table.cols(), table.outputs());
    let starts = match table.by_column() {
        Some(ByColumn::Sparse(columns)) => columns.starts.to_vec(),
        _ if table.is_sparse() => starts_of(table.sparse(), cols),
        _ => Vec::new(),
    };
    let weights = starts.last().map_or(cols * outputs, |&end| end as usize);
    let sizes = [outputs, cols, description.len(), indices.len(), starts.len(), weights].map(|size| size as u64);
    let mut put = |bytes: &[u8]| {
        checksum.update(bytes);
        out.write_all(bytes)
    };
    [&MARK, &VERSION.to_le_bytes(), cast_slice(&sizes), &description[..], cast_slice(&indices), cast_slice(&starts)]
        .into_iter()
        .try_for_each(&mut put)?;
    match table.by_column() {
        Some(ByColumn::Sparse(columns)) => put(cast_slice(&columns.entries))?,
        Some(ByColumn::Full(all)) => put(cast_slice(all))?,
        None if table.is_sparse() => {
            slabs(&starts).try_for_each(|cols| put(cast_slice(&entries_of(table.sparse(), &starts, cols))))?
        }
        None => blocks(0..cols, AT_ONCE.div_ceil(outputs))
            .try_for_each(|cols| put(cast_slice(&interleaved(table.dense(), cols))))?,
    }
    out.write_all(&checksum.finalize().to_le_bytes())
}

/// Ranges of columns that have about `AT_ONCE` entries each. The starts must not fall.
fn slabs(starts: &[u64]) -> impl Iterator<Item = Range<usize>> {
    let from = move |first: usize| {
        let end = starts.partition_point(|&start| start <= starts[first] + AT_ONCE as u64).min(starts.len() - 1);
        (first < end).then_some(first..end)
    };
    std::iter::successors(from(0), move |last| from(last.end))
}

pub(super) fn open(name: &str, file: &File) -> Result<Model> {
    let map = Arc::new(crate::io::map(name, file)?);
    read(&map, Some(&map))
}

/// What `work` makes of each item, in order, on all cores.
fn spread<T: Send, R: Default + Send>(items: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let mut found = Vec::from_iter(items.iter().map(|_| R::default()));
    let job = |(item, found): (T, &mut R), _: &dyn Fn(())| *found = work(item);
    spread_jobs(all_cores(), items.into_iter().zip(&mut found).collect(), &job, &mut ControlFlow::Continue);
    found
}

fn checksum_of(bytes: &[u8]) -> u32 {
    let of_part = |part: Range<usize>| {
        let mut own = Hasher::new();
        own.update(&bytes[part]);
        own
    };
    let (parts, mut whole) = (even_parts(bytes.len(), bytes.len().div_ceil(8 * AT_ONCE)), Hasher::new());
    spread(parts, of_part).iter().for_each(|part| whole.combine(part));
    whole.finalize()
}

fn held<T: Pod>(bytes: &[u8], map: Option<&Arc<Mmap>>, section: Range<usize>) -> Held<T> {
    match map {
        Some(map) => Held::Mapped(map.clone(), section),
        None => Held::Owned(bytemuck::pod_collect_to_vec(&bytes[section])),
    }
}

/// The bytes are those of the map, if there is one.
pub(super) fn read(bytes: &[u8], map: Option<&Arc<Mmap>>) -> Result<Model> {
    let damaged = |cause: &str| Err(Error::Input(format!("the binary model is damaged: {cause}")));
    let Some(header) = bytes.get(..HEADER) else { return damaged("it is cut short") };
    let [_, version, outputs, cols, described, indices, starts, weights]: [u64; 8] =
        bytemuck::pod_read_unaligned(header);
    if version != VERSION {
        let cause = format!("the binary model has version {version}, and this svrg reads version {VERSION}");
        return Err(Error::Input(format!("{cause}; it needs a later svrg")));
    }
    let weight_bytes = if starts == 0 { size_of::<f64>() } else { size_of::<Entry>() };
    let lengths = [(described, 1), (indices, 8), (starts, 8), (weights, weight_bytes)]
        .map(|(count, each)| u128::from(count) * each as u128);
    let is_whole =
        if starts == 0 { outputs.checked_mul(cols) == Some(weights) } else { starts - 1 == cols && outputs > 1 };
    if lengths.iter().sum::<u128>() + HEADER as u128 + 4 != bytes.len() as u128 {
        return damaged("it is cut short, or not as long as its header says");
    } else if !is_whole || described % 8 != 0 || outputs > described || cols > MAX_FEATURES as u64 {
        return damaged("its header contradicts itself");
    }
    let (body, stated) = bytes.split_at(bytes.len() - 4);
    if checksum_of(body).to_le_bytes() != stated {
        return damaged("it fails its checksum");
    }
    ensure_memory(
        32 * lengths[0] + lengths[1] + if map.is_some() { 0 } else { body.len() as u128 },
        "reading the model",
    )?;
    let mut end = HEADER;
    let [description, indices, of_starts, weights] = lengths.map(|length| {
        end += length as usize;
        end - length as usize..end
    });
    let by_column = match starts {
        0 => ByColumn::Full(held(bytes, map, weights)),
        _ => ByColumn::Sparse(Columns::new(held(bytes, map, weights), held(bytes, map, of_starts))),
    };
    if !is_sound(&by_column, outputs as usize) {
        return damaged("a weight is not finite, or is out of its place");
    }
    let table = WeightTable::of_columns(by_column, cols as usize, outputs as usize);
    Model::of_json(&bytes[description], Some((bytemuck::pod_collect_to_vec(&bytes[indices]), table)))
}

fn is_sound(by_column: &ByColumn, outputs: usize) -> bool {
    let columns = match by_column {
        ByColumn::Full(all) => {
            let are_finite = |some: &[f64]| some.iter().fold(true, |all, weight| all & weight.is_finite());
            return !spread(all.chunks(AT_ONCE).collect(), are_finite).contains(&false);
        }
        ByColumn::Sparse(columns) => columns,
    };
    let is_sound = |col: usize| {
        let step = |(least, is_sound): (usize, bool), (output, weight): (usize, f64)| {
            (output + 1, is_sound & (output >= least) & weight.is_finite() & (weight != 0.0))
        };
        let (end, is_sound) = columns.column(col).iter().map(unpack).fold((0, true), step);
        is_sound && end <= outputs
    };
    let starts = &columns.starts[..];
    starts.is_sorted()
        && [starts[0], starts[starts.len() - 1]] == [0, columns.entries.len() as u64]
        && !spread(slabs(starts).collect(), |mut cols| cols.all(is_sound)).contains(&false)
}
