//! Data sets that are brought onto the same features and classes: several mapped files as one, or one process's shard.
//!
//! A part's arrays stay where they lie, unless it numbers its columns in another way than the whole, or stores its values
//! in a narrower type. Only the array that differs is written anew.

use std::path::Path;

use super::array::Array;
use super::features::Features;
use super::labels::Labels;
use super::rows::{Arrays, Dataset, Entries, Stored};
use super::share::{Outline, relabel};
use crate::error::{Error, Result};
use crate::io::message::counted;
use crate::io::spelling::precision::{Form, Precision};
use crate::runtime::{Bytes, ensure_memory, fits_in_memory};

/// New arrays are kept in memory only if it has room for them so many times, as the fit needs some too.
const MEMORY_FOR_EACH_BYTE: u128 = 3;

/// What must be written anew of one part.
struct Change {
    /// Where its columns go, unless their numbers can stay.
    places: Option<Vec<u32>>,
    form: Option<Form>,
}

impl Change {
    fn bytes(&self, part: &Dataset) -> u128 {
        let each = self.places.as_ref().map_or(0, |_| 4) + self.form.map_or(0, Form::bytes);
        each as u128 * part.matrix.nonzeros() as u128
    }
}

/// The narrowest form that keeps the values of all parts.
fn common_form(parts: &[Dataset]) -> Form {
    let widest = parts.iter().map(|part| part.form).max_by_key(|&form| form as u8).unwrap_or(Form::Ones);
    let are_decimals = |part: &Dataset| {
        let (x, mut precision) = (part.matrix, Precision::default());
        (0..x.rows()).for_each(|row| x.each_entry(row, |_, value| precision.observe(value, false)));
        precision.keeps_decimals()
    };
    let mut exact = parts.iter().filter(|part| part.form == Form::ExactF32);
    if widest == Form::DecimalF32 && !exact.all(are_decimals) { Form::F64 } else { widest }
}

/// Each of a part's columns among those of the whole, unless they are the same.
fn places(own: &Features, all: &Features) -> Result<Option<Vec<u32>>> {
    let places = match (own, all) {
        _ if own.len() == all.len() && (own == all || matches!(own, Features::Table(_))) => return Ok(None),
        (Features::Indices(own), Features::Indices(all)) => {
            own.iter().filter_map(|key| all.column(key)).map(|column| column as u32).collect()
        }
        (Features::Table(own), Features::Table(all)) => own.features_in(all).into_iter().flatten().collect(),
        _ => Vec::new(),
    };
    if places.len() != own.len() {
        return Err(Error::Input("the outline lacks some of the shard's features".into()));
    }
    Ok(Some(places).filter(|places| !places.iter().copied().eq(0..own.len() as u32)))
}

/// The numbers that each part has for its rows, one after another.
fn joined<'p, T: bytemuck::Pod + Default>(parts: impl Iterator<Item = &'p [T]> + Clone) -> Result<Array<T>> {
    Array::gathered(parts.clone().map(<[T]>::len).sum(), parts.flatten().copied(), None)
}

fn joined_labels(parts: &[Labels]) -> Result<Labels> {
    let (reals, ids) = (joined(parts.iter().map(|part| &*part.reals))?, joined(parts.iter().map(|part| &*part.ids))?);
    let mut starts = Vec::from_iter(parts[0].starts.first().copied());
    for part in parts {
        let before = starts.last().copied().unwrap_or(0);
        starts.extend(part.starts.iter().skip(1).map(|start| before + start));
    }
    Ok(Labels { starts: starts.into(), ..Labels::new(parts[0].kind, reals, parts[0].names.clone(), ids) })
}

impl Dataset {
    /// The rows of labelled data sets in turn. `folder` is for new arrays that do not fit in memory.
    /// With `is_double` the values are widened whatever they are.
    pub(crate) fn stacked(
        mut parts: Vec<Self>,
        outline: &Outline,
        (folder, is_double): (&Path, bool),
        threads: usize,
    ) -> Result<Self> {
        let labels = parts.iter_mut().filter_map(|part| part.labels.take()).map(|own| relabel(own, outline));
        let labels = Some(joined_labels(&labels.collect::<Result<Vec<_>>>()?)?);
        let weights = parts[0].weights().map(|_| joined(parts.iter().filter_map(Self::weights))).transpose()?;
        let offsets = parts[0].offsets().map(|_| joined(parts.iter().filter_map(Self::offsets))).transpose()?;
        let form = if is_double { Form::F64 } else { common_form(&parts) };
        Ok(Self { labels, weights, offsets, ..Self::on_features(parts, (outline.features()?, form), folder, threads)? })
    }

    /// The same rows, on the features and the classes of an outline that covers them.
    #[doc(hidden)]
    pub fn conform(mut self, outline: &Outline, threads: usize) -> Result<Self> {
        let labels = self.labels.take().map(|own| relabel(own, outline)).transpose()?;
        let (weights, offsets, notes) = (self.weights.take(), self.offsets.take(), std::mem::take(&mut self.notes));
        let parts = match self.arrays {
            Arrays::Stacked { parts, .. } => parts,
            Arrays::Own(_) => vec![self],
        };
        let form = common_form(&parts);
        let rows = Self::on_features(parts, (outline.features()?, form), &std::env::temp_dir(), threads)?;
        Ok(Self { labels, weights, offsets, notes, ..rows })
    }

    fn on_features(
        parts: Vec<Self>,
        (features, form): (Features, Form),
        folder: &Path,
        threads: usize,
    ) -> Result<Self> {
        let is_dense = parts.iter().all(|part| part.matrix.is_dense() && part.features.len() == features.len());
        let change = |part: &Self| {
            let in_order = || (part.matrix.is_dense() != is_dense).then(|| (0..part.features.len() as u32).collect());
            let places = places(&part.features, &features)?.or_else(in_order);
            Ok(Change { places, form: (part.form.bytes() < form.bytes()).then_some(form) })
        };
        let changes = parts.iter().map(change).collect::<Result<Vec<_>>>()?;
        let sizes = Vec::from_iter(changes.iter().zip(&parts).map(|(change, part)| change.bytes(part)));
        let (bytes, count) = (sizes.iter().sum::<u128>(), sizes.iter().filter(|&&bytes| bytes > 0).count());
        let folder = Some(folder).filter(|_| !fits_in_memory(MEMORY_FOR_EACH_BYTE * bytes));
        let parts =
            parts.into_iter().zip(changes).map(|(part, change)| part.changed(change, &features, folder, threads));
        let mut parts = parts.collect::<Result<Vec<_>>>()?;
        ensure_memory(parts.iter().map(|part| 8 * part.matrix.rows() as u128).sum(), "the list of all files' rows")?;
        let mut whole = match parts.len() == 1 && parts[0].matrix.cols() == features.len() {
            true => Self { features, ..parts.remove(0) },
            false => Self::of_parts(parts, form, features),
        };
        if folder.is_some() {
            let (files, bytes) = (counted(count, "file"), Bytes(bytes));
            whole.notes.tell(format!(
                "to match the others' columns or values, {bytes} of {files} went to a temporary file; `svrg convert` joins them once"
            ));
        }
        Ok(whole)
    }

    fn changed(
        self,
        Change { places, form }: Change,
        all: &Features,
        folder: Option<&Path>,
        threads: usize,
    ) -> Result<Self> {
        let (x, own, len) = (self.matrix, self.form, self.matrix.nonzeros());
        let entries = || (0..x.rows()).flat_map(move |row| x.row(row));
        let values = match form {
            None => None,
            Some(Form::F64) => {
                Some(Stored::F64(Array::gathered(len, entries().map(|entry| own.restore(entry.1)), folder)?))
            }
            Some(_) => Some(Stored::F32(Array::gathered(len, entries().map(|entry| entry.1 as f32), folder)?)),
        };
        let renumbered = |places: &Vec<u32>| -> Result<_> {
            let offsets = Array::gathered(x.rows() + 1, (0..=x.rows()).map(|row| x.entries_before(row) as u64), None)?;
            Ok((offsets, Array::gathered(len, entries().map(|entry| places[entry.0]), folder)?))
        };
        let sparse = places.as_ref().map(renumbered).transpose()?;
        let old = match self.arrays {
            Arrays::Own(old) if values.is_some() || sparse.is_some() => old,
            _ => return Ok(self),
        };
        let (features, packing) = if sparse.is_some() { (all.clone(), None) } else { (self.features, old.packing) };
        let (values, sparse) = (values.unwrap_or(old.values), sparse.or(old.sparse));
        let entries = Entries { values, sparse, packing, form: form.unwrap_or(own), ..old };
        let changed = Self::new(entries, features, threads, &drop)?;
        Ok(Self { origin: self.origin, file_checksum: self.file_checksum, ..changed })
    }
}
