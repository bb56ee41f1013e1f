//! What release 0.1.0 (commit 038d567) let a program or a script do, it can still do.
//!
//! These files pass against that commit too. A failure here is a break for users, so change the product and not
//! the test. `svrg::internal` and the items hidden from the docs were never promised, and are left out.

mod command;
mod files;
mod signatures;
mod traits;
mod types;
mod usage;

use std::path::{Path, PathBuf};

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
