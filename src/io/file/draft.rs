//! A file in the making, which leaves nothing behind unless it is finished.
//!
//! On Linux it has no name until then, so not even a kill leaves it. Where the system or the file
//! system cannot do that, its name is listed for [`remove_drafts`].

use std::ffi::CString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::TempPath;

use super::access::Sources;
use super::destination::folder_of;
use crate::error::Error;

/// The spare names that are tried for a file that cannot have its own.
const MOST_SPARE_NAMES: usize = 1000;

/// The temporary names in use.
static NAMES: Mutex<Vec<CString>> = Mutex::new(Vec::new());

/// Removes every unfinished file, for a process that is about to end. A signal handler may call
/// this: it neither waits nor allocates.
#[cfg(unix)]
pub fn remove_drafts() {
    if let Ok(names) = NAMES.try_lock() {
        names.iter().for_each(|name| _ = rustix::fs::unlink(name.as_c_str()));
    }
}

/// A name's place in [`NAMES`].
struct Listed(CString);

impl Listed {
    fn new(path: &Path) -> io::Result<Self> {
        let name = CString::new(path.as_os_str().as_encoded_bytes())?;
        NAMES.lock().unwrap_or_else(PoisonError::into_inner).push(name.clone());
        Ok(Self(name))
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        NAMES.lock().unwrap_or_else(PoisonError::into_inner).retain(|name| *name != self.0);
    }
}

/// A fresh name in `folder`, under which `make` has put a file.
fn temporary_name<T>(folder: &Path, make: impl Fn(&Path) -> io::Result<T>) -> io::Result<(T, (TempPath, Listed))> {
    let listed = |path: &Path| Listed::new(path).and_then(|listed| Ok((make(path)?, listed)));
    let ((made, listed), path) =
        tempfile::Builder::new().prefix(".svrg-").suffix(".tmp").make_in(folder, listed)?.into_parts();
    Ok((made, (path, listed)))
}

pub(super) struct Draft<'a> {
    pub file: File,
    name: Option<(TempPath, Listed)>,
    target: &'a Path,
}

impl<'a> Draft<'a> {
    pub fn beside(target: &'a Path, sources: &Sources) -> io::Result<Self> {
        let draft = match nameless::create(folder_of(target)) {
            Some(file) => Self { file, name: None, target },
            None => Self::named(target)?,
        };
        sources.restrict(&draft.file, fs::metadata(target).ok());
        Ok(draft)
    }

    /// Finds out whether the folder allows a rename, as the mount of a bucket may not. One of nameless files does.
    pub fn try_rename(self) -> io::Result<()> {
        let Self { file, name: Some((path, _listed)), target } = self else { return Ok(()) };
        drop(file);
        temporary_name(folder_of(target), |other| fs::rename(&path, other)).map(drop).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("its folder allows no rename ({error}); write to a local disk, and copy the file"),
            )
        })
    }

    fn named(target: &'a Path) -> io::Result<Self> {
        // Opened here, not by `tempfile`, for a new file's usual permissions and the system's plain error.
        let create = |path: &Path| OpenOptions::new().write(true).create_new(true).open(path);
        let (file, name) = temporary_name(folder_of(target), create)?;
        Ok(Self { file, name: Some(name), target })
    }

    /// Syncs the file and renames it to its target. If that is refused, it is kept: see [`kept_as`].
    pub fn finish(self) -> io::Result<()> {
        let Self { file, name, target } = self;
        file.sync_all()?;
        let (path, _listed) = match name {
            Some(name) => name,
            None => temporary_name(folder_of(target), |path| nameless::link(&file, path))?.1,
        };
        drop(file);
        if let Err(refused) = path.persist(target) {
            let kept = Kept { path: keep(refused.path, target)?, cause: refused.error };
            return Err(io::Error::new(kept.cause.kind(), kept));
        }
        // This makes the rename durable where folders can be synced. Either file is whole without it.
        let _ = File::open(folder_of(target)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// Gives a finished file the first free one of its target's spare names, or else leaves it its own.
fn keep(mut path: TempPath, target: &Path) -> io::Result<PathBuf> {
    for spare in spare_names(target) {
        let Err(refused) = path.persist_noclobber(&spare) else { return Ok(spare) };
        path = refused.path;
        if refused.error.kind() != ErrorKind::AlreadyExists {
            break;
        }
    }
    Ok(path.keep()?)
}

/// `model.json.saved`, `model.json.saved-2` and so on.
pub fn spare_names(target: &Path) -> impl Iterator<Item = PathBuf> {
    (1..=MOST_SPARE_NAMES).map(|number| {
        let mut name = target.as_os_str().to_owned();
        name.push(if number == 1 { ".saved".to_owned() } else { format!(".saved-{number}") });
        name.into()
    })
}

#[derive(Debug, thiserror::Error)]
#[error("it could not be replaced ({cause}), so the new file is saved as {}", path.display())]
struct Kept {
    path: PathBuf,
    cause: io::Error,
}

/// Where the finished file is, if the error is that it could not take its own name.
pub fn kept_as(error: &Error) -> Option<&Path> {
    let Error::Io { source, .. } = error else { return None };
    source.get_ref()?.downcast_ref::<Kept>().map(|kept| kept.path.as_path())
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    fn path_of(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        path_of(&file).exists().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> std::io::Result<()> {
        Ok(rustix::fs::linkat(CWD, path_of(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use std::fs::File;
    use std::path::Path;

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_named_draft_is_finished_dropped_or_removed() {
        let folder = tempfile::tempdir().unwrap();
        let (target, files) = (folder.path().join("out"), || folder.path().read_dir().unwrap().count());
        let mut draft = Draft::named(&target).unwrap();
        draft.file.write_all(b"new").unwrap();
        draft.finish().unwrap();
        drop(Draft::named(&target).unwrap());
        assert_eq!((fs::read(&target).unwrap(), files()), (b"new".to_vec(), 1));
        let _open = Draft::named(&target).unwrap();
        assert_eq!(files(), 2);
        remove_drafts();
        assert_eq!(files(), 1);
    }
}

#[test]
fn a_refused_rename_is_told_before_any_work_and_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let target = folder.path().join("model.json");
    Draft::named(&target).unwrap().try_rename().unwrap();
    // No folder at hand refuses renames, but every one refuses that of a file that has gone.
    let draft = Draft::named(&target).unwrap();
    fs::remove_file(&draft.name.as_ref().unwrap().0).unwrap();
    assert!(draft.try_rename().unwrap_err().to_string().contains("its folder allows no rename"));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
