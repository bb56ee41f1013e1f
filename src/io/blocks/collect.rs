//! Gathers blocks into a data set in memory, without ever holding the entries twice.

use foldhash::HashMap;

use super::block::Block;
use super::census::Census;
use crate::error::{Error, Result};
use crate::io::dataset::features::Features;
use crate::io::dataset::keys::Numbering;
use crate::io::dataset::rows::{Dataset, Entries, Stored};
use crate::io::limits::make_room;
use crate::io::spelling::precision::Form;
use crate::io::spelling::text_key::TextKey;
use crate::runtime::Bytes;

const WHAT: &str = "holding more";
/// The items that a change of type moves before it gives their memory back.
const MOVED_AT_ONCE: usize = 1 << 20;

/// Arrays that start narrow and widen when an entry needs it.
pub(crate) struct Collector {
    census: Census,
    /// The width, for as long as a table's rows have suited dense storage. They then have no keys.
    dense_width: Option<usize>,
    offsets: Vec<u64>,
    /// The low halves of the keys, which become the column numbers in place.
    keys: Vec<u32>,
    /// The high halves, or nothing while all are 0.
    high_keys: Vec<u32>,
    /// At most one of these two is in use, as the census's precision says.
    singles: Vec<f32>,
    doubles: Vec<f64>,
    reals: Vec<f64>,
    label_ids: Vec<u32>,
    weights: Vec<f64>,
    margin_offsets: Vec<f64>,
    /// For each column whose groups are kept, the number of each value, and that of each row.
    pub groups: Vec<(HashMap<TextKey, u32>, Vec<u32>)>,
}

impl Collector {
    pub fn new(census: Census) -> Self {
        Self {
            census,
            dense_width: None,
            offsets: vec![0],
            keys: Vec::new(),
            high_keys: Vec::new(),
            singles: Vec::new(),
            doubles: Vec::new(),
            reals: Vec::new(),
            label_ids: Vec::new(),
            weights: Vec::new(),
            margin_offsets: Vec::new(),
            groups: Vec::new(),
        }
    }

    pub fn add(&mut self, block: &Block) -> Result<()> {
        let before = self.census.precision.form();
        self.census.add(block)?;
        self.store(block, before).map_err(|error| {
            let held = Bytes(self.bytes() as u128);
            let place = block.rows.last().map_or_else(|| block.file.to_string(), |row| block.place(row));
            Error::Limit(format!(
                "{place}: after {held} of rows, {error}; `svrg convert` writes a mapped file, which needs almost none"
            ))
        })
    }

    /// What the entries, the offsets and the labels take.
    fn bytes(&self) -> usize {
        let Census { rows, nonzeros, precision, .. } = self.census;
        let value = precision.form().bytes();
        self.dense_width.map_or(nonzeros * (4 + value), |width| rows * width * value) + rows * 20
    }

    fn store(&mut self, block: &Block, before: Form) -> Result<()> {
        let (form, start) = (self.census.precision.form(), self.census.nonzeros - block.keys.len());
        let suits_dense = |width: &usize| self.census.suits_dense(*width);
        match self.dense_width {
            None if self.offsets.len() == 1 => self.dense_width = block.width.filter(suits_dense),
            Some(width) if !suits_dense(&width) => self.make_sparse(width, start)?,
            _ => {}
        }
        if form == Form::F64 && !self.singles.is_empty() {
            self.widen(before)?;
        }
        match form {
            Form::Ones => {}
            Form::F64 => store_values(&mut self.doubles, block, start, self.dense_width, |value| value)?,
            _ => store_values(&mut self.singles, block, start, self.dense_width, |value| value as f32)?,
        }
        if self.dense_width.is_none() {
            self.store_keys(&block.keys, start)?;
        }
        append(&mut self.offsets, block.rows.iter().map(|row| (start + row.entries.end) as u64))?;
        match block.targets.is_empty() {
            true => append(&mut self.reals, block.rows.iter().map(|row| row.number))?,
            false => append(&mut self.reals, block.targets.iter().copied())?,
        }
        let each = block.groups.len() / block.rows.len().max(1);
        self.groups.resize_with(each.max(self.groups.len()), Default::default);
        for (at, (numbers, groups)) in self.groups.iter_mut().enumerate().take(each) {
            let number = |key: &TextKey| {
                let next = numbers.len() as u32;
                *numbers.entry(*key).or_insert(next)
            };
            append(groups, block.groups[at..].iter().step_by(each).map(number))?;
        }
        append(&mut self.margin_offsets, block.offsets.iter().copied())?;
        append(&mut self.label_ids, self.census.label_ids.iter().copied())?;
        append(&mut self.weights, block.weights.iter().copied())
    }

    fn store_keys(&mut self, keys: &[u64], start: usize) -> Result<()> {
        if !self.high_keys.is_empty() || keys.iter().fold(0, |all, key| all | key) >> 32 != 0 {
            pad(&mut self.high_keys, start, 0)?;
            append(&mut self.high_keys, keys.iter().map(|key| (key >> 32) as u32))?;
        }
        append(&mut self.keys, keys.iter().map(|&key| key as u32))
    }

    /// Turns the dense rows so far into sparse ones, in place.
    fn make_sparse(&mut self, width: usize, nonzeros: usize) -> Result<()> {
        make_room(&mut self.keys, nonzeros, WHAT)?;
        squeeze(&mut self.singles, &mut self.keys, width);
        squeeze(&mut self.doubles, &mut self.keys, width);
        self.dense_width = None;
        Ok(())
    }

    /// Moves the singles over from their end, so that one array shrinks as the other grows.
    fn widen(&mut self, form: Form) -> Result<()> {
        while !self.singles.is_empty() {
            let moved = self.singles.drain(self.singles.len().saturating_sub(MOVED_AT_ONCE)..);
            append(&mut self.doubles, moved.rev().map(|single| form.restore(single.into())))?;
            self.singles.shrink_to_fit();
        }
        self.doubles.reverse();
        Ok(())
    }

    /// For `features`, see [`Census::finish`].
    pub fn finish(mut self, features: Option<Features>, threads: usize) -> Result<Dataset> {
        let shape = self.census.finish(features)?;
        renumber(&mut self.keys, self.high_keys, &shape.numbering);
        let sparse = if self.dense_width.is_some() {
            None
        } else if shape.dense {
            match shape.form {
                Form::F64 => spread(&mut self.doubles, &self.offsets, &self.keys, shape.features.len())?,
                _ => spread(&mut self.singles, &self.offsets, &self.keys, shape.features.len())?,
            }
            None
        } else {
            Some((self.offsets.into(), self.keys.into()))
        };
        let values = match shape.form {
            Form::Ones => Stored::Ones,
            Form::ExactF32 | Form::DecimalF32 => Stored::F32(self.singles.into()),
            Form::F64 => Stored::F64(self.doubles.into()),
        };
        let entries =
            Entries { rows: shape.rows, nonzeros: shape.nonzeros, form: shape.form, values, sparse, packing: None };
        let mut data = Dataset::new(entries, shape.features, threads, &drop)?;
        data.origin.lowest = shape.labels.as_ref().map(|codes| codes.lowest.clone()).unwrap_or_default();
        data.offsets = shape.has_offsets.then(|| self.margin_offsets.into());
        data.labels = shape.labels.map(|codes| codes.into_labels(self.reals, self.label_ids));
        data.weights = shape.weighted.then(|| self.weights.into());
        Ok(data)
    }
}

fn append<T>(items: &mut Vec<T>, more: impl ExactSizeIterator<Item = T>) -> Result<()> {
    make_room(items, more.len(), WHAT)?;
    items.extend(more);
    Ok(())
}

fn pad<T: Clone>(items: &mut Vec<T>, len: usize, item: T) -> Result<()> {
    append(items, std::iter::repeat_n(item, len - items.len()))
}

/// Appends a block's values, as dense rows if a width is given. `start` entries have come before.
fn store_values<T: Copy>(
    values: &mut Vec<T>,
    block: &Block,
    start: usize,
    width: Option<usize>,
    narrow: impl Fn(f64) -> T,
) -> Result<()> {
    let Some(width) = width else {
        // While all were 1, none was stored.
        pad(values, start, narrow(1.0))?;
        return append(values, block.values.iter().map(|&value| narrow(value)));
    };
    let first = values.len();
    pad(values, first + block.rows.len() * width, narrow(0.0))?;
    for (row, cells) in block.rows.iter().zip(values[first..].chunks_exact_mut(width)) {
        let entries = block.keys[row.entries.clone()].iter().zip(&block.values[row.entries.clone()]);
        entries.for_each(|(&key, &value)| cells[key as usize] = narrow(value));
    }
    Ok(())
}

/// Drops the zeros of dense rows, and lists the columns of the other values.
fn squeeze<T: Default + PartialEq>(values: &mut Vec<T>, columns: &mut Vec<u32>, width: usize) {
    let mut places = (0..width as u32).cycle();
    values.retain(|value| {
        let (column, is_kept) = (places.next(), *value != T::default());
        columns.extend(column.filter(|_| is_kept));
        is_kept
    });
}

fn renumber(keys: &mut [u32], high_keys: Vec<u32>, numbering: &Numbering) {
    match *numbering {
        // Columns are below 2³¹, so the low halves alone give the difference.
        Numbering::Consecutive { first, .. } => keys.iter_mut().for_each(|key| *key = key.wrapping_sub(first as u32)),
        Numbering::Listed { .. } => {
            for (key, high) in keys.iter_mut().zip(high_keys.into_iter().chain(std::iter::repeat(0))) {
                *key = numbering.known(u64::from(high) << 32 | u64::from(*key));
            }
        }
    }
}

/// Turns sparse values into dense ones in place. No entry moves to an earlier position, so the work
/// goes from the last entry to the first, and each leaves a zero behind.
fn spread<T: Copy + Default>(values: &mut Vec<T>, offsets: &[u64], columns: &[u32], cols: usize) -> Result<()> {
    let cells = (offsets.len() - 1) * cols;
    if values.len() == cells {
        return Ok(());
    }
    pad(values, cells, T::default())?;
    for (row, bounds) in offsets.windows(2).enumerate().rev() {
        for at in (bounds[0] as usize..bounds[1] as usize).rev() {
            values[row * cols + columns[at] as usize] = std::mem::take(&mut values[at]);
        }
    }
    Ok(())
}
