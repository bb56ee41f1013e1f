//! CSV, TSV and their kin, as spreadsheets and scripts save them.

pub(super) mod dialect;
pub(super) mod header;
pub(super) mod layout;
pub(super) mod records;
