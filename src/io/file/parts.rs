//! The files of a table that is a folder of parts, as Spark, Arrow and DuckDB write it.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// How the names start of the marks that jobs leave among their parts.
const MARKS: [&str; 5] = ["_SUCCESS", "_committed_", "_started_", "_metadata", "_common_metadata"];

fn starts_with(path: &Path, starts: &[&str]) -> bool {
    path.file_name()
        .is_some_and(|name| starts.iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes())))
}

/// The paths, with each folder's files in its place, by name. All are there, so that a wrong name at the end of
/// the list does not cost the time of reading the rest.
pub(crate) fn expand(paths: &[impl AsRef<Path>]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths.iter().map(AsRef::as_ref).filter(|path| paths.len() == 1 || !starts_with(path, &MARKS)) {
        let before = files.len();
        add(path, &mut files)?;
        if files.len() == before {
            return Err(Error::Input(format!("{}: the folder has no data files", path.display())));
        }
    }
    Ok(files)
}

fn add(path: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    if path == Path::new("-") || !path.metadata().map_err(Error::io(path))?.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    if path.join("_delta_log").exists() {
        let cause = "this is a Delta table, whose folder also has rows that were deleted; export it as Parquet";
        return Err(Error::Input(format!("{}: {cause}", path.display())));
    }
    let listed = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<_> = listed.map_err(Error::io(path))?;
    entries.sort();
    let is_partition = |entry: &Path| entry.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'='));
    entries.retain(|entry| !starts_with(entry, &["."]) && (is_partition(entry) || !starts_with(entry, &["_"])));
    entries.iter().try_for_each(|entry| add(entry, files))
}

/// The number of components that all the paths start with.
pub(crate) fn shared_depth(files: &[PathBuf]) -> usize {
    let shared = |file: &PathBuf| file.iter().zip(&files[0]).take_while(|(own, first)| own == first).count();
    files.iter().map(shared).min().unwrap_or(0)
}
