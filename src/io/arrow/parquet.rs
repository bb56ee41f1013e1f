//! Parquet files, read a page of each wanted column at a time.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema};
use parquet::basic::Type;
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};

use super::columns::{batch_of, fields_of};
use super::guard::{Cause, Guard};
use super::pages::checked_pages;
use crate::error::{Error, Result};
use crate::io::table::heading::Kind;
use crate::io::table::typed::{Batches, Columnar};

/// A batch has about this many cells, and rows within these bounds.
const BATCH_CELLS: usize = 1 << 18;
const BATCH_ROWS: (usize, usize) = (64, 8192);

pub(super) struct Parquet {
    guard: Guard,
    place: Place,
    metadata: Arc<ParquetMetaData>,
    schema: Schema,
}

/// A file that has a path is closed between readings, as a table may have thousands of parts.
enum Place {
    Path(PathBuf),
    Open(Arc<File>),
}

impl Parquet {
    pub fn open(name: &Arc<str>, file: File, again: Option<PathBuf>) -> Result<Self> {
        let guard = Guard { name: name.clone(), format: "Parquet" };
        let (metadata, schema) = guard.run(|| {
            // This checks the footer's length, and that of each list in it, against the bytes that there are.
            let metadata = ParquetMetaDataReader::new().parse_and_finish(&file)?;
            check_sizes(&metadata, file.metadata()?.len())?;
            let about = metadata.file_metadata();
            let schema = parquet_to_arrow_schema(about.schema_descr(), about.key_value_metadata())?;
            Ok((metadata, schema))
        })?;
        let place = again.map_or_else(|| Place::Open(file.into()), Place::Path);
        Ok(Self { guard, place, metadata: metadata.into(), schema })
    }
    /// The types to decode to, where those that the file suggests would fail or lose values.
    fn decoded_fields(&self) -> Fields {
        let stored = self.metadata.file_metadata().schema_descr().root_schema().get_fields();
        let decoded = self.schema.fields().iter().zip(stored).map(|(field, stored)| {
            let wanted = match field.data_type() {
                // Each row group has a dictionary of its own, and a batch may join several.
                DataType::Dictionary(_, values) if values.is_string() => {
                    DataType::Dictionary(DataType::Int32.into(), values.clone())
                }
                DataType::Dictionary(_, values) => DataType::clone(values),
                // Nanoseconds reach only from 1677 to 2262.
                DataType::Timestamp(_, zone) if stored.is_primitive() && stored.get_physical_type() == Type::INT96 => {
                    DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
                }
                other => other.clone(),
            };
            Field::clone(field).with_data_type(wanted)
        });
        decoded.collect()
    }
}

/// Holds what the footer says against itself, and against the length of the file.
fn check_sizes(metadata: &ParquetMetaData, file_bytes: u64) -> std::result::Result<(), Cause> {
    let rows: i128 = metadata.row_groups().iter().map(|group| i128::from(group.num_rows())).sum();
    let claimed = metadata.file_metadata().num_rows();
    if rows != claimed.into() || metadata.row_groups().iter().any(|group| group.num_rows() < 0) {
        return Err(format!("it claims {claimed} rows, and its row groups {rows}").into());
    }
    for group in metadata.row_groups() {
        for chunk in group.columns() {
            let (name, values) = (chunk.column_path(), chunk.num_values());
            let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
            let end = i128::from(start) + i128::from(chunk.compressed_size());
            if start < 0 || chunk.compressed_size() < 0 || end > file_bytes.into() {
                return Err(format!("the column {name} claims bytes {start} to {end} of {file_bytes}").into());
            }
            if chunk.column_descr().max_rep_level() == 0 && values != group.num_rows() {
                return Err(format!("the column {name} claims {values} values for {} rows", group.num_rows()).into());
            }
        }
    }
    Ok(())
}

impl Columnar for Parquet {
    fn fields(&self) -> Vec<(String, Kind)> {
        fields_of(&self.schema)
    }

    fn batches(&self, places: &[usize]) -> Result<Batches<'_>> {
        let file = match &self.place {
            Place::Path(path) => File::open(path).map_err(Error::io(path))?.into(),
            Place::Open(file) => file.clone(),
        };
        let groups = Groups { file, metadata: self.metadata.clone() };
        let mut reader = self.guard.run(|| {
            let stored = self.metadata.file_metadata().schema_descr();
            let wanted = ProjectionMask::roots(stored, places.iter().copied());
            let levels = parquet_to_arrow_field_levels(stored, wanted, Some(&self.decoded_fields()))?;
            let rows = (BATCH_CELLS / places.len().max(1)).clamp(BATCH_ROWS.0, BATCH_ROWS.1);
            Ok(ParquetRecordBatchReader::try_new_with_row_groups(&levels, &groups, rows, None)?)
        })?;
        let (claimed, width, mut found) = (groups.num_rows(), places.len(), 0);
        let mut next = move || {
            let batch = reader.next().transpose()?;
            found += batch.as_ref().map_or(0, |batch| batch.num_rows());
            if found > claimed || batch.is_none() && found < claimed {
                return Err(format!("it claims {claimed} rows, and its pages hold {found}").into());
            }
            if batch.as_ref().is_some_and(|batch| batch.num_columns() != width) {
                return Err("its schema has a group of no columns".into());
            }
            Ok(batch.map(|batch| batch_of(&batch)))
        };
        Ok(Box::new(std::iter::from_fn(move || self.guard.run(&mut next).transpose())))
    }
}

/// The row groups, whose pages reach the decoder through [`checked_pages`].
struct Groups {
    file: Arc<File>,
    metadata: Arc<ParquetMetaData>,
}

/// One column's chunk of each row group.
struct Chunks<I>(I);

impl<I: Iterator> Iterator for Chunks<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.0.next()
    }
}

impl<I: Iterator<Item = std::result::Result<Box<dyn PageReader>, ParquetError>> + Send> PageIterator for Chunks<I> {}

impl RowGroups for Groups {
    fn num_rows(&self) -> usize {
        self.metadata.file_metadata().num_rows() as usize
    }

    fn column_chunks(&self, column: usize) -> std::result::Result<Box<dyn PageIterator>, ParquetError> {
        let (file, metadata) = (self.file.clone(), self.metadata.clone());
        let groups = 0..metadata.num_row_groups();
        Ok(Box::new(Chunks(
            groups.map(move |group| checked_pages(file.clone(), metadata.row_group(group).column(column))),
        )))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(self.metadata.row_groups().iter())
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.metadata
    }
}
