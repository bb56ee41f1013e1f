//! The mapped file: a data set laid out as the solver reads it. `docs/formats.md` is its specification.

mod header;
mod open;
mod rows;
mod spool;
mod write;

pub(super) use open::open;
pub(super) use rows::Rows;
pub(super) use write::Converter;
