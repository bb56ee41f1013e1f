//! A data set as the solver and the models see it: rows, labels, and what each column stands for.

pub(crate) mod array;
pub(crate) mod coding;
mod digest;
pub(crate) mod features;
mod groups;
pub(crate) mod interop;
pub(crate) mod join;
pub(crate) mod keys;
pub(crate) mod labels;
pub(crate) mod levels;
pub(crate) mod rows;
pub(crate) mod share;
mod stacked;
pub(crate) mod summary;
pub(crate) mod terms;
