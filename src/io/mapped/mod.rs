//! The mapped file: a data set laid out as the solver reads it. `docs/formats.md` is its specification.

mod header;
mod open;
mod pack;
mod rows;
mod sections;
mod spool;
mod write;

pub(super) use open::{Mapped, open};
pub(super) use pack::write_packed;
pub(super) use rows::Rows;
pub(super) use write::Converter;
