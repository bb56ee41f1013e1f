//! Writing a file so that a crash or a full disk leaves the old one whole.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use super::access::Sources;
use super::destination::{Destination, check_replaceable, folder_of, locate};
use super::draft::Draft;
use super::stream::Stream;
use crate::error::{Error, Result};

/// Writes through a buffer to a temporary file, syncs, and renames that to `path`.
///
/// A link is followed and an existing file keeps its permissions and group. Standard output (`-`), devices and
/// pipes are written directly. An [`Error`] that `write` wraps in [`io::Error::other`] comes back as itself.
pub fn write_atomically<T>(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>,
) -> Result<T> {
    write_from(path.as_ref(), &Sources::default(), write)
}

/// The same for a file that holds the content of others, and is no more readable than they are.
pub(crate) fn write_from<T>(
    path: &Path,
    sources: &Sources,
    write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>,
) -> Result<T> {
    let written = locate(path).and_then(|destination| match destination {
        Destination::Stdout => buffered(Stream::standard(io::stdout())?, write),
        Destination::Stream => buffered(Stream::new(OpenOptions::new().append(true).open(path)?), write),
        Destination::Held => overwrite(path, |file| buffered(file, write)),
        Destination::File(target) => replace(&target, sources, |file| buffered(file, write)),
    });
    written.map_err(Error::io(path))
}

/// Like [`write_from`], for a writer that seeks. A stream gets a copy of the finished file.
pub(crate) fn write_seeking(path: &Path, sources: &Sources, write: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
    if let Destination::File(target) = locate(path).map_err(Error::io(path))? {
        return replace(&target, sources, write).map_err(Error::io(path));
    }
    write_atomically(path, |out| {
        let mut file = tempfile::tempfile()?;
        write(&file)?;
        file.rewind()?;
        io::copy(&mut file, out).map(drop)
    })
}

/// Finds out now, before some long work, whether `path` could be written afterwards.
pub fn check_writable(path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    match locate(path).map_err(Error::io(path))? {
        Destination::File(target) => Draft::beside(&target, &Sources::default())
            .and_then(Draft::try_rename)
            .and_then(|()| check_replaceable(&target))
            .map_err(Error::io(path)),
        Destination::Stdout | Destination::Stream | Destination::Held => Ok(()),
    }
}

/// Whether writing to `path` is writing to this process's standard output.
pub fn is_standard_output(path: &Path) -> bool {
    matches!(locate(path), Ok(Destination::Stdout))
}

/// Where scratch files for the making of `path` belong: on its own disk, as `/tmp` may be memory.
pub fn scratch_folder(path: &Path) -> PathBuf {
    match locate(path) {
        Ok(Destination::File(target)) => folder_of(&target).to_owned(),
        _ => std::env::temp_dir(),
    }
}

fn buffered<T>(out: impl Write + Send, write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>) -> io::Result<T> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let written = write(&mut out).and_then(|result| out.flush().map(|()| result));
    // After a failure, dropping the buffer would try to write it once more.
    drop(out.into_parts());
    written
}

fn replace<T>(target: &Path, sources: &Sources, write: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
    let draft = Draft::beside(target, sources)?;
    let result = write(&draft.file)?;
    draft.finish().map(|()| result)
}

/// The old content stays until the new is whole, in a scratch file.
fn overwrite<T>(path: &Path, write: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
    let mut file = tempfile::tempfile()?;
    let result = write(&file)?;
    file.rewind()?;
    let mut held = OpenOptions::new().write(true).open(path)?;
    // On macOS this is the holder's own description, at its position.
    held.set_len(0).and_then(|()| held.rewind())?;
    io::copy(&mut file, &mut held).map(|_| result)
}
