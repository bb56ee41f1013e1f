//! Parquet files, Arrow files and Arrow streams, as typed tables.

mod columns;
mod guard;
mod ipc;
mod pages;
mod pandas;
mod parquet;
mod partition;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use columns::frame_of;
pub use guard::hush_caught_panics;

use super::file::source::Container;
use super::table::typed::Columnar;
use crate::error::Result;

/// `again` is a path that opens the same file, and `within` its path within a partitioned table.
pub(super) fn open(
    name: &Arc<str>,
    container: Container,
    file: File,
    again: Option<PathBuf>,
    within: &Path,
) -> Result<Box<dyn Columnar>> {
    let part: Box<dyn Columnar> = match container {
        Container::Parquet => Box::new(parquet::Parquet::open(name, file, again)?),
        Container::ArrowFile => Box::new(ipc::Ipc::open(name, &file, true)?),
        Container::ArrowStream => Box::new(ipc::Ipc::open(name, &file, false)?),
    };
    Ok(partition::with_folders(part, within))
}
