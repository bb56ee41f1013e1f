//! The short ways in for a Rust program. Each is built from parts that are public too.

mod builder;
mod constants;
mod evaluate;
mod search;

pub use builder::SettingsBuilder;
pub use search::{CrossValidated, cross_validate, path};
