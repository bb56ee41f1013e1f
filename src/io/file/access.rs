//! Who may read a new file: those who could read the one that it replaces, and all that it was made from.

use std::fs::{File, Metadata};
use std::path::Path;

/// The files whose content a new one holds.
#[derive(Default)]
pub(crate) struct Sources(Vec<Metadata>);

impl Sources {
    pub fn of(paths: &[impl AsRef<Path>]) -> Self {
        Self(paths.iter().filter_map(|path| path.as_ref().metadata().ok().filter(Metadata::is_file)).collect())
    }

    /// Where a group cannot be given, its permissions go to no other. Some file systems have none to set.
    #[cfg(unix)]
    pub(super) fn restrict(&self, file: &File, old: Option<Metadata>) {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        const GROUP: u32 = 0o070;
        const OTHERS: u32 = 0o007;
        const READ: u32 = 0o444;

        let Ok(new) = file.metadata() else { return };
        let private = || self.0.iter().filter(|source| source.mode() & OTHERS & READ == 0);
        let mut mode = old.as_ref().unwrap_or(&new).mode() & 0o7777;
        let group = old.as_ref().or(private().next()).unwrap_or(&new).gid();
        if group != new.gid() && fchown(file, None, Some(group)).is_err() {
            mode &= !GROUP | (mode & OTHERS) << 3;
            mode &= if private().next().is_some() { !GROUP } else { !0 };
        }
        for source in private() {
            mode &= !OTHERS & if source.mode() & GROUP & READ == 0 || source.gid() != group { !GROUP } else { !0 };
        }
        let _ = file.set_permissions(PermissionsExt::from_mode(mode));
    }

    #[cfg(not(unix))]
    pub(super) fn restrict(&self, file: &File, old: Option<Metadata>) {
        let _ = old.map(|old| file.set_permissions(old.permissions()));
    }
}
