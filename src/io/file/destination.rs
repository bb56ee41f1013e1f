//! What an output's path leads to, and whether a new file can take its place.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

pub(super) enum Destination {
    Stdout,
    /// A device, a pipe or standard error: renaming over it would destroy it.
    Stream,
    /// A regular file behind a descriptor, whose holder would not see a new file of the same name.
    Held,
    /// A regular file, present or not, with its links followed.
    File(PathBuf),
}

pub(super) fn locate(path: &Path) -> io::Result<Destination> {
    let mut path = path.to_owned();
    if path == Path::new("-") || path == Path::new("/dev/stdout") {
        return Ok(Destination::Stdout);
    }
    for _ in 0..MAX_LINKS {
        if let Some(descriptor) = descriptor(&path)? {
            return Ok(descriptor);
        }
        match fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => path = folder_of(&path).join(fs::read_link(&path)?),
            Ok(found) if found.is_dir() => return Err(io::Error::new(ErrorKind::IsADirectory, "is a folder")),
            Ok(found) if !found.is_file() => return Ok(Destination::Stream),
            // A rename needs no permission on the file, so ask for it: a read-only file stays as it is.
            Ok(_) => return OpenOptions::new().write(true).open(&path).map(|_| Destination::File(path)),
            Err(_) if path.to_string_lossy().trim_end_matches('.').ends_with(std::path::is_separator) => {
                return Err(io::Error::new(ErrorKind::IsADirectory, "names a folder; give the name of a file"));
            }
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Destination::File(path)),
            Err(error) => return Err(error),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// What a path such as `/dev/fd/3` or `/proc/self/fd/3` leads to.
fn descriptor(path: &Path) -> io::Result<Option<Destination>> {
    let Ok(folder) = folder_of(path).canonicalize() else { return Ok(None) };
    let is_own = folder == Path::new("/dev/fd")
        || Path::new("/proc/self").canonicalize().is_ok_and(|own| folder.starts_with(own));
    if !folder.ends_with("fd") || !is_own && !folder.starts_with("/proc") {
        return Ok(None);
    }
    Ok(Some(match path.file_name().and_then(|name| name.to_str()) {
        Some("1") if is_own => Destination::Stdout,
        Some("2") if is_own => Destination::Stream,
        _ if fs::metadata(path)?.is_file() => OpenOptions::new().write(true).open(path).map(|_| Destination::Held)?,
        _ => Destination::Stream,
    }))
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Refuses a file that may be written, but that no rename can replace.
#[cfg(target_os = "linux")]
pub(super) fn check_replaceable(target: &Path) -> io::Result<()> {
    use std::os::unix::fs::MetadataExt;

    use rustix::fs::{AtFlags, CWD, Mode, StatxAttributes, StatxFlags, statx};

    let Ok(found) = statx(CWD, target, AtFlags::empty(), StatxFlags::empty()) else { return Ok(()) };
    if found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT) {
        let cause = "is mounted on its own, so a new file cannot replace it; mount its folder, or choose another name";
        return Err(io::Error::new(ErrorKind::ResourceBusy, cause));
    }
    // Removing a file as a folder always fails, but Linux first asks what it asks before a rename.
    let is_sticky = fs::metadata(folder_of(target))?.mode() & Mode::SVTX.bits() != 0;
    if is_sticky && rustix::fs::rmdir(target) == Err(rustix::io::Errno::PERM) {
        let cause = "belongs to another user, and its sticky folder lets no one else replace it; choose another name";
        return Err(io::Error::new(ErrorKind::PermissionDenied, cause));
    }
    Ok(())
}

/// Other systems tell only when the rename is tried.
#[cfg(not(target_os = "linux"))]
pub(super) fn check_replaceable(_: &Path) -> io::Result<()> {
    Ok(())
}
