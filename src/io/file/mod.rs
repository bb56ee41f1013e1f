//! Bytes in and out: opening, unpacking and decoding an input, and replacing an output whole.

pub(crate) mod access;
pub(crate) mod atomic;
mod destination;
pub(crate) mod draft;
mod gzip;
pub(crate) mod map;
pub(crate) mod parts;
pub(crate) mod source;
mod stream;
pub(crate) mod text;
