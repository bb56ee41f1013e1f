//! Writing a mapped file, in memory that grows with the features and the classes but not the rows.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::header::{Description, Header, SECTIONS, Section};
use super::sections::Sections;
use super::spool::{Record, Spool};
use crate::error::{Error, Result};
use crate::io::blocks::block::Block;
use crate::io::blocks::census::{Census, Shape};
use crate::io::dataset::features::Features;
use crate::io::dataset::labels::LabelKind;
use crate::io::file::atomic::scratch_folder;

/// Takes blocks, and parks them beside the file that is to be written.
pub struct Converter {
    path: PathBuf,
    census: Census,
    spool: Spool,
}

/// All the rows, ready to be written.
pub struct Converted {
    pub shape: Shape,
    spool: Spool,
}

impl Converter {
    pub fn new(path: &Path, force_f64: bool) -> Result<Self> {
        let spool = Spool::new(&scratch_folder(path)).map_err(Error::io(path))?;
        Ok(Self { path: path.to_owned(), census: Census::new(force_f64), spool })
    }

    pub fn add(&mut self, block: &Block) -> Result<()> {
        self.census.add(block)?;
        self.spool.add(block, &self.census.label_ids, self.census.precision.form()).map_err(Error::io(&self.path))
    }

    /// For `features`, see [`Census::finish`].
    pub fn finish(self, features: Option<Features>) -> Result<Converted> {
        Ok(Converted { shape: self.census.finish(features)?, spool: self.spool })
    }
}

impl Converted {
    /// Writes into an empty file, with the rows in order or shuffled by a seed.
    pub fn write(self, file: &File, shuffle: Option<u64>) -> io::Result<()> {
        let shape = &self.shape;
        let (indices, coding) = match &shape.features {
            Features::Indices(indices) => (Some(indices), None),
            Features::Table(coding) => (None, Some(coding.clone())),
        };
        let (labels, classes) = shape.labels.as_ref().map(|codes| (codes.kind, codes.names.clone())).unzip();
        let is_extended = coding.as_ref().is_some_and(|coding| coding.is_extended());
        let description = serde_json::to_vec(&Description { labels, classes: classes.unwrap_or_default(), coding })?;
        let listed = indices.and_then(|indices| indices.listed());
        let has_several = matches!(labels, Some(LabelKind::Lists | LabelKind::Columns));
        let mut header = Header {
            version: if is_extended { super::header::VERSION } else { 1 + u64::from(has_several || shape.has_offsets) },
            rows: shape.rows as u64,
            cols: shape.features.len() as u64,
            nonzeros: shape.nonzeros as u64,
            form: shape.form,
            dense: shape.dense,
            first_index: indices.map_or(0, |indices| indices.first()),
            lengths: [description.len() as u64; SECTIONS],
            checksums: [0; SECTIONS],
        };
        let (names, total) =
            shape.labels.as_ref().map_or((0, 0), |codes| (codes.names.len() as u64, codes.total as u64));
        header.lengths = Section::ALL.map(|section| {
            let times = match (section, labels) {
                (Section::Classes, Some(LabelKind::Lists)) => return 4 * total,
                (Section::Reals, Some(LabelKind::Columns)) => names,
                (Section::Reals, _) => matches!(labels, Some(LabelKind::Whole | LabelKind::Fractions)).into(),
                (Section::Classes, _) => (names > 0 && !has_several).into(),
                (Section::LabelStarts, _) => (labels == Some(LabelKind::Lists)).into(),
                (Section::Weights, _) => shape.weighted.into(),
                (Section::MarginOffsets, _) => shape.has_offsets.into(),
                (Section::PackedColumns | Section::ColumnOrder, _) => 0,
                (Section::Indices, _) => listed.is_some().into(),
                _ => 1,
            };
            times * header.implied_length(section) as u64
        });
        let mut writer = Writer::new(file, shape, &header);
        writer.sections.put(Section::Offsets, &0u64.to_le_bytes())?;
        writer.sections.put(Section::LabelStarts, &0u64.to_le_bytes())?;
        self.spool.drain(shuffle, &mut |record| writer.put_row(record))?;
        listed
            .unwrap_or_default()
            .iter()
            .try_for_each(|key| writer.sections.put(Section::Indices, &key.to_le_bytes()))?;
        writer.sections.put(Section::Description, &description)?;
        writer.sections.finish(header)
    }
}

/// Deals each row out to the sections.
struct Writer<'a> {
    shape: &'a Shape,
    sections: Sections<'a>,
    entries: u64,
    labels: u64,
    columns: Vec<u32>,
    classes: Vec<u32>,
    widened: Vec<u8>,
    dense_row: Vec<u8>,
}

impl<'a> Writer<'a> {
    fn new(file: &'a File, shape: &'a Shape, header: &Header) -> Self {
        let dense_row = vec![0; if shape.dense { shape.features.len() * shape.form.bytes() } else { 0 }];
        Self {
            shape,
            sections: Sections::new(file, header),
            entries: 0,
            labels: 0,
            columns: Vec::new(),
            classes: Vec::new(),
            widened: Vec::new(),
            dense_row,
        }
    }

    fn put_row(&mut self, record: Record) -> io::Result<()> {
        self.columns.clear();
        record.for_each_key(|key| self.columns.push(self.shape.numbering.known(key).to_le()));
        let (mut values, width) = (record.values_as(self.shape.form, &mut self.widened), self.shape.form.bytes());
        if self.shape.dense && self.columns.len() < self.shape.features.len() {
            self.dense_row.fill(0);
            for (&column, value) in self.columns.iter().zip(values.chunks_exact(width)) {
                self.dense_row[u32::from_le(column) as usize * width..][..width].copy_from_slice(value);
            }
            values = &self.dense_row;
        }
        self.sections.put(Section::Values, values)?;
        self.sections.put(Section::Columns, bytemuck::cast_slice(&self.columns))?;
        self.entries += record.entries() as u64;
        self.sections.put(Section::Offsets, &self.entries.to_le_bytes())?;
        self.classes.clear();
        self.shape.labels.iter().for_each(|codes| codes.classes_of(record.label_ids(), &mut self.classes));
        self.classes.iter().try_for_each(|class| self.sections.put(Section::Classes, &class.to_le_bytes()))?;
        self.labels += self.classes.len() as u64;
        self.sections.put(Section::LabelStarts, &self.labels.to_le_bytes())?;
        self.sections.put(Section::Reals, record.numbers())?;
        self.sections.put(Section::Weights, record.weight())?;
        self.sections.put(Section::MarginOffsets, record.offset())
    }
}
