//! Bytes in and out: opening, unpacking and decoding an input, and replacing an output whole.

pub(crate) mod atomic;
mod destination;
pub(crate) mod draft;
pub(crate) mod source;
pub(crate) mod text;
