//! Opening a mapped file. Nothing in it is believed before it has been checked against its size.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use crc32fast::Hasher;
use crossbeam::queue::SegQueue;
use memmap2::Mmap;
use svrg_kernels::Visit;

use super::header::{Description, Header, SECTIONS, Section, damaged, header_bytes};
use crate::error::{Error, Result};
use crate::io::dataset::array::Array;
use crate::io::dataset::features::{Features, Indices};
use crate::io::dataset::keys::may_be_consecutive;
use crate::io::dataset::labels::{LabelKind, Labels};
use crate::io::dataset::rows::{Dataset, Entries, Stored, is_weight};
use crate::io::limits::{MAX_CLASSES, MAX_FEATURES, make_room};
use crate::io::options::ReadOptions;
use crate::io::pipeline::{each_piece, thread_count};
use crate::io::spelling::number::finite;
use crate::io::spelling::precision::Form;

/// A piece stays in cache between its checksum and the check of its values.
const PIECE_BYTES: usize = 1 << 19;

pub fn open(name: &str, file: &File, options: &ReadOptions) -> Result<Dataset> {
    let mut data = Mapped::new(name, file)?.check(options).map_err(|error| match error {
        Error::Input(_) | Error::Matrix(_) => Error::Input(format!("{name}: {}", damaged(error))),
        other => other,
    })?;
    data.origin.file = Some(name.to_owned());
    Ok(data)
}

/// A file of which only the header has been checked.
pub struct Mapped {
    map: Arc<Mmap>,
    pub(super) header: Header,
    spans: [Range<usize>; SECTIONS],
}

fn require(holds: bool, cause: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Input(cause())) }
}

impl Mapped {
    pub fn new(name: &str, file: &File) -> Result<Self> {
        if cfg!(target_endian = "big") {
            return Err(Error::Limit(format!("{name}: mapped files are little-endian, and this machine is not")));
        }
        let map = Arc::new(crate::io::file::map::map(name, file)?);
        let header = Header::parse(&map).map_err(|cause| Error::Input(format!("{name}: {cause}")))?;
        let spans = header.spans().map(|span| span.start as usize..span.end as usize);
        Ok(Self { map, header, spans })
    }

    pub(super) fn array<T: Pod>(&self, section: Section) -> Array<T> {
        Array::Mapped(self.map.clone(), self.spans[section as usize].clone())
    }

    fn has(&self, section: Section) -> bool {
        !self.spans[section as usize].is_empty()
    }

    fn check(&self, options: &ReadOptions) -> Result<Dataset> {
        self.check_lengths()?;
        // Plain columns get their checksum during the check of their structure, so that they are read once.
        let sums_later = !options.no_verify && self.has(Section::Columns) && !self.has(Section::ColumnOrder);
        for section in Section::ALL.into_iter().filter(|&section| !(sums_later && section == Section::Columns)) {
            if !options.no_verify || section == Section::Description {
                self.verify(section, options.threads)?;
            }
        }
        let description: Description = serde_json::from_slice(&self.array::<u8>(Section::Description))
            .map_err(|error| Error::Input(format!("its description is unreadable ({error})")))?;
        let (features, columns, sums) =
            (self.features(&description)?, self.array::<u32>(Section::Columns), SegQueue::new());
        let sum_up = |entries: Range<usize>| {
            let mut hasher = Hasher::new();
            hasher.update(bytemuck::cast_slice(&columns[entries.clone()]));
            sums.push((entries.start, hasher));
        };
        let visit: Visit = if sums_later { &sum_up } else { &drop };
        let data = Dataset::new(self.entries()?, features, thread_count(options.threads), visit);
        if sums_later && data.is_ok() {
            let (mut sums, mut whole) = (Vec::from_iter(sums), Hasher::new());
            sums.sort_by_key(|sum| sum.0);
            sums.iter().for_each(|sum| whole.combine(&sum.1));
            self.compare(Section::Columns, whole)?;
        } else if sums_later {
            self.verify(Section::Columns, options.threads)?;
        }
        let mut data = data?;
        require(data.matrix().is_sorted() || data.matrix().packed().is_some(), || {
            "a row's columns do not ascend".into()
        })?;
        data.file_checksum = Some(self.header.digest());
        data.labels = self.labels(description)?;
        data.weights = self.has(Section::Weights).then(|| self.array(Section::Weights));
        let weights = data.weights().unwrap_or_default();
        require(weights.iter().all(|&weight| is_weight(weight)), || "a weight is negative or not finite".into())?;
        data.offsets = self.has(Section::MarginOffsets).then(|| self.array(Section::MarginOffsets));
        let has_column = matches!(data.features(), Features::Table(coding) if coding.has_offsets());
        let is_sound = data.offsets().map_or(!has_column, |offsets| has_column && all(offsets, f64::is_finite));
        require(is_sound, || "its margin offsets are not finite, or do not fit their description".into())?;
        Ok(data)
    }

    fn check_lengths(&self) -> Result<()> {
        let Header { rows, cols, nonzeros, form, dense, .. } = self.header;
        let claim = || format!("its header claims {rows} rows, {cols} features and {nonzeros} nonzeros");
        let possible = u128::from(nonzeros) <= u128::from(rows) * u128::from(cols) && rows > 0;
        let storable = cols <= MAX_FEATURES as u64 && !(dense && (form == Form::Ones || cols == 0));
        require(possible && storable, || format!("{}, which no mapped file holds", claim()))?;
        for section in Section::ALL {
            let optional = match section {
                Section::Offsets | Section::Columns | Section::Values => false,
                Section::PackedColumns => !self.has(Section::ColumnOrder),
                Section::ColumnOrder => !self.has(Section::PackedColumns),
                _ => true,
            };
            let length = self.header.lengths[section as usize];
            // With several labels a row, only the description tells how many there are.
            let fits = match section {
                Section::Reals if self.header.version > 1 => length.is_multiple_of(8),
                Section::Classes if self.header.version > 1 => length.is_multiple_of(4),
                _ => u128::from(length) == self.header.implied_length(section) || optional && length == 0,
            };
            require(fits, || format!("{}, but its {} take {length} bytes", claim(), section.name()))?;
        }
        Ok(())
    }

    /// Checks a section's checksum, and the padding before it.
    fn compare(&self, section: Section, found: Hasher) -> Result<()> {
        let at = section as usize;
        let before = at.checked_sub(1).map_or(header_bytes(self.header.version), |before| self.spans[before].end);
        let is_padded = self.map[before..self.spans[at].start].iter().all(|&byte| byte == 0);
        require(is_padded && found.finalize() == self.header.checksums[at], || {
            format!("the checksum of its {} is wrong", section.name())
        })
    }

    /// Reads a section for its checksum, and to see that values are finite.
    fn verify(&self, section: Section, threads: usize) -> Result<()> {
        let at = section as usize;
        let (bytes, mut whole, mut all_finite) = (&self.map[self.spans[at].clone()], Hasher::new(), true);
        let inspect = |piece: usize, (hasher, finite): &mut (Hasher, bool)| {
            let piece = &bytes[piece * PIECE_BYTES..bytes.len().min((piece + 1) * PIECE_BYTES)];
            hasher.reset();
            hasher.update(piece);
            *finite = match (section, self.header.form) {
                (Section::Values, Form::F64) => all(bytemuck::cast_slice(piece), f64::is_finite),
                (Section::Values, _) => all(bytemuck::cast_slice(piece), f32::is_finite),
                _ => true,
            };
            Ok(())
        };
        each_piece(0..bytes.len().div_ceil(PIECE_BYTES), threads, inspect, |(hasher, finite)| {
            whole.combine(hasher);
            all_finite &= *finite;
            Ok(())
        })?;
        self.compare(section, whole)?;
        require(all_finite, || "a value is not finite".into())
    }

    fn features(&self, description: &Description) -> Result<Features> {
        let Header { cols, nonzeros, first_index, .. } = self.header;
        let features = match &description.coding {
            Some(coding) => Features::Table(coding.clone()),
            None if self.has(Section::Indices) => {
                let mut keys = Vec::new();
                make_room(&mut keys, cols as usize, "the list of features")?;
                keys.extend_from_slice(&self.array(Section::Indices));
                Features::Indices(Indices::new(keys)?)
            }
            // Consecutive indices take no room in the file, so only the nonzeros vouch for their number.
            None => {
                let credible =
                    may_be_consecutive(cols, nonzeros) && first_index.checked_add(cols.saturating_sub(1)).is_some();
                require(credible, || format!("its header claims {cols} features for {nonzeros} nonzeros"))?;
                Features::Indices(Indices::range(first_index, cols as usize))
            }
        };
        require(features.len() as u64 == cols, || {
            format!("its header claims {cols} features, but it names {}", features.len())
        })?;
        Ok(features)
    }

    fn entries(&self) -> Result<Entries> {
        let Header { rows, nonzeros, form, dense, .. } = self.header;
        let offsets: Array<u64> = self.array(Section::Offsets);
        let spanning = dense || offsets.first() == Some(&0) && offsets.last() == Some(&nonzeros);
        require(spanning, || "its row offsets do not span its entries".into())?;
        let values = match form {
            Form::Ones => Stored::Ones,
            Form::ExactF32 | Form::DecimalF32 => Stored::F32(self.array(Section::Values)),
            Form::F64 => Stored::F64(self.array(Section::Values)),
        };
        let sparse = (!dense).then(|| (offsets, self.array(Section::Columns)));
        let packing = self
            .has(Section::ColumnOrder)
            .then(|| (self.array(Section::PackedColumns), self.array(Section::ColumnOrder)));
        Ok(Entries { rows: rows as usize, nonzeros: nonzeros as usize, form, values, sparse, packing })
    }

    fn labels(&self, description: Description) -> Result<Option<Labels>> {
        let Some(kind) = description.labels else { return Ok(None) };
        let mut labels =
            Labels::new(kind, self.array(Section::Reals), description.classes, self.array(Section::Classes));
        labels.starts = self.array(Section::LabelStarts);
        let (Labels { names, reals, ids, starts, .. }, rows) = (&labels, self.header.rows as usize);
        let value = |name: &String| finite(name.as_bytes()).map(|number| number.value);
        let are_words = names.is_sorted_by(|a, b| a < b) && names.first().is_some_and(|name| !name.is_empty());
        let are_numbers =
            names.iter().all(|name| value(name).is_some()) && names.is_sorted_by(|a, b| a != b && value(a) <= value(b));
        let lengths = [reals.len(), ids.len(), starts.len()];
        let fits = match kind {
            LabelKind::Text => are_words && lengths == [0, rows, 0],
            LabelKind::Lists => {
                (are_words || are_numbers && !names.is_empty())
                    && lengths == [0, ids.len(), rows + 1]
                    && (starts[0], starts[rows]) == (0, ids.len() as u64)
                    && starts.is_sorted()
            }
            LabelKind::Columns => {
                !names.is_empty()
                    && description.coding.is_some_and(|coding| coding.targets() == *names)
                    && lengths == [rows.saturating_mul(names.len()), 0, 0]
            }
            _ => are_numbers && lengths == [rows, if names.is_empty() { 0 } else { rows }, 0],
        };
        let sound = fits
            && names.len() <= MAX_CLASSES
            && all(reals, f64::is_finite)
            && all(ids, |id| (id as usize) < names.len());
        require(sound, || "its labels do not fit their description".into())?;
        Ok(Some(labels))
    }
}

/// With no early exit, so that it vectorises.
fn all<T: Copy>(items: &[T], holds: impl Fn(T) -> bool) -> bool {
    items.iter().fold(true, |all, &item| all & holds(item))
}
