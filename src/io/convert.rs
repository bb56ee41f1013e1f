//! From any input to a mapped file or to LIBSVM text, in bounded memory.

use std::path::Path;
use std::str::FromStr;

use super::dataset::coding::Role;
use super::dataset::features::Features;
use super::dataset::rows::no_labels;
use super::file::access::Sources;
use super::file::atomic::{check_writable, scratch_folder, write_seeking};
use super::file::parts;
use super::libsvm::write_libsvm;
use super::mapped::{self, Converter, Mapped, write_packed};
use super::message::quote;
use super::options::ReadOptions;
use super::read::{no_rows, open_all, stream};
use crate::error::{Error, Result};
use crate::names::choose;

/// The kinds of data file that can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// The mapped format.
    Mapped,
    /// The same, with sparse rows packed.
    Packed,
    /// LIBSVM text, compressed if the name ends in `.gz`, `.bz2`, `.xz` or `.zst`.
    Libsvm,
}

impl Output {
    /// The kind that a file's name asks for, if any.
    pub fn named_by(path: &Path) -> Result<Option<Self>> {
        let name = path.to_string_lossy().to_ascii_lowercase();
        let packed = [".gz", ".bz2", ".xz", ".zst"].into_iter().find_map(|ending| name.strip_suffix(ending));
        match Path::new(packed.unwrap_or(&name)).extension().and_then(|ending| ending.to_str()) {
            Some("csr") if packed.is_none() => Ok(Some(Self::Mapped)),
            Some("csr" | "csv" | "tsv" | "parquet" | "arrow" | "feather") => Err(Error::Setting(format!(
                "{}: only mapped files (.csr) and LIBSVM text (.svm, which may be compressed) can be written",
                path.display()
            ))),
            Some("svm" | "libsvm" | "txt") => Ok(Some(Self::Libsvm)),
            _ => Ok(packed.map(|_| Self::Libsvm)),
        }
    }
}

impl FromStr for Output {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let choices = [("mapped", Self::Mapped), ("csr", Self::Mapped), ("libsvm", Self::Libsvm)];
        Ok(choose("output format", name, &choices, |choice| choice.0)?.1)
    }
}

/// What a conversion wrote.
#[derive(Debug, serde::Serialize)]
#[allow(missing_docs)]
pub struct Conversion {
    pub rows: usize,
    pub features: usize,
    pub nonzeros: usize,
    pub notes: Vec<String>,
}

/// Joins the rows of `paths` into one file, in order or shuffled by a seed.
pub fn convert(
    paths: &[impl AsRef<Path>],
    options: &ReadOptions,
    to: &Path,
    output: Output,
    shuffle: Option<u64>,
) -> Result<Conversion> {
    let options = &ReadOptions { is_frugal: true, ..options.clone() };
    let inputs = open_all(paths, options, false)?;
    let sources = Sources::of(&parts::expand(paths)?);
    check_writable(to)?;
    let mut converter = Converter::new(to, options.force_f64)?;
    let streamed = stream(inputs, options, &mut |block| converter.add(block))?;
    let converted = converter.finish(streamed.features)?;
    let shape = &converted.shape;
    let is_table = matches!(shape.features, Features::Table(_));
    if shape.rows == 0 {
        return Err(no_rows(paths));
    }
    // The label would otherwise be stored as a feature, which no later flag can undo.
    if is_table && shape.labels.is_none() && !options.no_label {
        return Err(Error::Input(format!("{}; or pass --no-label", no_labels(&shape.features))));
    }
    if let (Features::Table(coding), Output::Libsvm) = (&shape.features, output)
        && let Some(column) = coding
            .schema()
            .columns
            .iter()
            .find(|column| matches!(column.role, Role::Text { .. } | Role::Member { text: true }))
    {
        return Err(Error::Input(format!(
            "LIBSVM text cannot hold the values of the text column {}, and another table would number them otherwise; \
         write a mapped file, or pass --drop",
            quote(&column.name)
        )));
    }
    if output == Output::Libsvm && matches!(&shape.features, Features::Table(coding) if coding.has_trials()) {
        return Err(Error::Input("LIBSVM text cannot hold trials; write a mapped file".into()));
    }
    let can_pack = !shape.dense && shape.nonzeros > 0;
    let mut done = Conversion {
        rows: shape.rows,
        features: shape.features.len(),
        nonzeros: shape.nonzeros,
        notes: streamed.notes.all,
    };
    if output == Output::Packed && !can_pack {
        done.notes.push("the rows are dense or empty, so there is nothing to pack".into());
    }
    if output == Output::Mapped || output == Output::Packed && !can_pack {
        return write_seeking(to, &sources, |file| converted.write(file, shuffle)).map(|()| done);
    }
    let (file, name) = (tempfile::tempfile_in(scratch_folder(to)).map_err(Error::io(to))?, to.display().to_string());
    converted.write(&file, shuffle).map_err(Error::io(to))?;
    if output == Output::Packed {
        let plain = Mapped::new(&name, &file)?;
        write_seeking(to, &sources, |file| write_packed(&plain, (to, file), options.threads))?;
    } else {
        let data = mapped::open(&name, &file, options)?;
        let rows = mapped::Rows::as_given(name.into(), &data);
        write_libsvm(to, &sources, rows.pieces(), options.threads, is_table.into(), |piece, block| {
            rows.fill(piece, block)
        })?;
    }
    Ok(done)
}
