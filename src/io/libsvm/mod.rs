//! LIBSVM text: `label index:value ...`.

mod parse;
mod write;

pub(super) use parse::{content, parse};
pub(super) use write::write_libsvm;
