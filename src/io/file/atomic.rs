//! Writing a file so that a crash or a full disk leaves the old one whole.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

enum Destination {
    Stdout,
    /// A device, a pipe or an inherited descriptor: renaming over it would destroy it.
    Stream,
    /// A regular file, present or not, with its links followed.
    File(PathBuf),
}

/// Writes through a buffer to a temporary name, syncs, and renames that to `path`.
///
/// A link is followed and an existing file keeps its permissions. Standard output (`-`), devices and
/// pipes are written directly. An [`Error`] that `write` wraps in [`io::Error::other`] comes back as itself.
pub fn write_atomically<T>(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>,
) -> Result<T> {
    let path = path.as_ref();
    let written = locate(path).and_then(|destination| match destination {
        Destination::Stdout => buffered(io::stdout(), write),
        Destination::Stream => buffered(OpenOptions::new().append(true).open(path)?, write),
        Destination::File(target) => replace(&target, |file| buffered(file, write)),
    });
    written.map_err(|error| unwrap_error(error, path))
}

/// Like [`write_atomically`], for a writer that seeks. A stream gets a copy of the finished file.
pub(crate) fn write_seeking(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
    if let Destination::File(target) = locate(path).map_err(Error::io(path))? {
        return replace(&target, write).map_err(|error| unwrap_error(error, path));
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
        Destination::File(target) => temporary_beside(&target).map(drop).map_err(Error::io(path)),
        Destination::Stdout | Destination::Stream => Ok(()),
    }
}

/// Where scratch files for the making of `path` belong: on its own disk, as `/tmp` may be memory.
pub(crate) fn scratch_folder(path: &Path) -> PathBuf {
    match locate(path) {
        Ok(Destination::File(target)) => folder_of(&target).to_owned(),
        _ => std::env::temp_dir(),
    }
}

fn unwrap_error(error: io::Error, path: &Path) -> Error {
    error.downcast::<Error>().unwrap_or_else(Error::io(path))
}

fn buffered<T>(out: impl Write + Send, write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<T>) -> io::Result<T> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let result = write(&mut out)?;
    out.flush()?;
    Ok(result)
}

fn locate(path: &Path) -> io::Result<Destination> {
    let mut path = path.to_owned();
    if path == Path::new("-") {
        return Ok(Destination::Stdout);
    }
    for _ in 0..MAX_LINKS {
        if ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].iter().any(|name| path == Path::new(name)) {
            return Ok(Destination::Stdout);
        }
        if path.starts_with("/dev/fd") || path.starts_with("/proc") {
            return Ok(Destination::Stream);
        }
        match fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => path = folder_of(&path).join(fs::read_link(&path)?),
            Ok(found) if found.is_dir() => return Err(io::Error::new(ErrorKind::IsADirectory, "is a folder")),
            Ok(found) if !found.is_file() => return Ok(Destination::Stream),
            // A rename needs no permission on the file, so ask for it: a read-only file stays as it is.
            Ok(_) => return OpenOptions::new().write(true).open(&path).map(|_| Destination::File(path)),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Destination::File(path)),
            Err(error) => return Err(error),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn temporary_beside(target: &Path) -> io::Result<NamedTempFile> {
    // Opened here, not by `tempfile`, for a new file's usual permissions and the system's plain error.
    let create = |path: &Path| OpenOptions::new().write(true).create_new(true).open(path);
    let temporary = tempfile::Builder::new().prefix(".svrg-").suffix(".tmp").make_in(folder_of(target), create)?;
    if let Ok(old) = fs::metadata(target) {
        // Some file systems have no permissions to set.
        let _ = temporary.as_file().set_permissions(old.permissions());
    }
    Ok(temporary)
}

fn replace<T>(target: &Path, write: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
    let temporary = temporary_beside(target)?;
    let result = write(temporary.as_file())?;
    temporary.as_file().sync_all()?;
    temporary.persist(target)?;
    // This makes the rename durable where folders can be synced. Either file is whole without it.
    let _ = File::open(folder_of(target)).and_then(|folder| folder.sync_all());
    Ok(result)
}
