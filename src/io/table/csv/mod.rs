//! CSV, TSV and their kin, as spreadsheets and scripts save them.

mod dialect;
mod header;
mod layout;
mod records;
mod strays;

pub(super) use layout::Layout;
