//! Reading and storing data.

#[cfg(all(feature = "cli", unix))]
mod commands;
mod generate;
mod libsvm;
mod mapped;
mod matching;
mod packed;
mod properties;
mod resaved;
#[cfg(feature = "arrow")]
mod seeds;
mod several;
mod spellings;
mod support;
mod tables;
mod writing;
