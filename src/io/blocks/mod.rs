//! Rows on their way from any reader to any store, and the store in memory.

pub(crate) mod block;
pub(crate) mod census;
pub(crate) mod collect;
pub(crate) mod label_coder;
