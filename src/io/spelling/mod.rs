//! From the way that a value is written to the value.

pub(crate) mod cell;
pub(crate) mod meaning;
pub(crate) mod missing;
pub(crate) mod moment;
pub(crate) mod number;
pub(crate) mod precision;
pub(crate) mod text_key;
pub(crate) mod value;
