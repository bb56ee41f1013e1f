//! Files made on the spot, and data sets in a form that can be compared.

use std::path::{Path, PathBuf};

use svrg::internal::{Output, Truth, convert};
use svrg::{Dataset, ReadOptions, Result};
use tempfile::TempDir;

pub fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("datasets").join(name)
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Converts some text to a mapped file.
    pub fn mapped(&self, name: &str, content: impl AsRef<[u8]>, options: &ReadOptions) -> PathBuf {
        convert(&[self.file("source", content)], options, &self.path(name), Output::Mapped, None).unwrap();
        self.path(name)
    }
}

pub fn options(set: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    set(&mut options);
    options
}

pub fn labelled(column: &str) -> ReadOptions {
    options(|options| options.label = Some(column.to_owned()))
}

/// Reads a file called `input`.
pub fn read_with(content: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Dataset> {
    Dataset::read(&[Folder::new().file("input", content)], options)
}

pub fn read(content: impl AsRef<[u8]>) -> Result<Dataset> {
    read_with(content, &ReadOptions::default())
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: Result<T>, parts: &[&str]) {
    let message = result.expect_err(&format!("an error with {parts:?}")).to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

#[track_caller]
pub fn assert_noted(notes: &[String], part: &str) {
    assert!(notes.iter().any(|note| note.contains(part)), "{notes:?} lacks {part:?}");
}

/// A row's label, or its list of labels or of targets.
fn label(data: &Dataset, row: usize) -> String {
    let Some(labels) = data.labels() else { return "?".to_owned() };
    let examples = if labels.class_count().is_some() { data.classification() } else { data.regression() };
    let name = |&id: &u32| labels.names()[id as usize].clone();
    match Truth::of(examples.unwrap().targets, row) {
        Truth::Class(class) => labels.names()[class].clone(),
        Truth::Labels(ids) => Vec::from_iter(ids.iter().map(name)).join(","),
        Truth::Reals(numbers) => Vec::from_iter(numbers.iter().map(f64::to_string)).join(","),
        Truth::UnknownClass | Truth::Rate(_) => unreachable!(),
    }
}

/// Each row as `label+offset*weight feature:value ...`, with the values exactly as stored.
pub fn rows(data: &Dataset) -> Vec<String> {
    let (x, names) = (data.matrix(), data.features().names());
    let single = matches!(x.value_type(), svrg::Values::F32(_));
    let row = |row: usize| {
        let mut text = label(data, row);
        text.extend(data.offsets().map(|offsets| format!("+{}", offsets[row])));
        text.extend(data.weights().map(|weights| format!("*{}", weights[row])));
        for (column, value) in x.row(row).filter(|entry| entry.1 != 0.0) {
            let value = if single { (value as f32).to_string() } else { value.to_string() };
            text += &format!(" {}:{value}", names[column]);
        }
        text
    };
    (0..x.rows()).map(row).collect()
}

/// Sets words of a mapped file's header, and then the checksum that would give the change away.
pub fn with_words(mut file: Vec<u8>, words: &[(usize, u64)]) -> Vec<u8> {
    words.iter().for_each(|&(at, word)| file[8 * at..][..8].copy_from_slice(&word.to_le_bytes()));
    let end = match file[8] {
        2 => 296,
        3 => 344,
        _ => 248,
    };
    let checksum = u64::from(crc32fast::hash(&file[..end]));
    file[end..][..8].copy_from_slice(&checksum.to_le_bytes());
    file
}

/// Overwrites part of a section, with checksums to match.
pub fn with_bytes(mut file: Vec<u8>, section: usize, at: usize, bytes: &[u8]) -> Vec<u8> {
    let word = |at: usize| u64::from_le_bytes(file[8 * at..][..8].try_into().unwrap()) as usize;
    let (start, length) = (word(7 + 3 * section), word(8 + 3 * section));
    file[start + at..][..bytes.len()].copy_from_slice(bytes);
    let checksum = crc32fast::hash(&file[start..][..length]);
    with_words(file, &[(9 + 3 * section, checksum.into())])
}

pub fn bytes_of(text: &str, options: &ReadOptions) -> Vec<u8> {
    std::fs::read(Folder::new().mapped("data.csr", text, options)).unwrap()
}
