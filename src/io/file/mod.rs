//! Bytes in and out: opening, unpacking and decoding an input, and replacing an output whole.

pub(crate) mod atomic;
pub(crate) mod source;
pub(crate) mod text;
