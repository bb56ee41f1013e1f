//! What the docs of a release let a program or a script do, it can still do.
//!
//! A failure here is a break for users, so change the product and not the test.

mod command;
mod files;
mod manual;
mod names;
mod usage;

use std::path::{Path, PathBuf};

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
