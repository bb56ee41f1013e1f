//! The command, run as a user runs it, and the model files and searches behind it.

#![cfg(feature = "cli")]

mod claims;
mod labels;
mod liblinear;
mod library;
mod model;
mod path;
mod paths;
mod predict;
#[cfg(unix)]
mod running;
mod shape;
mod support;
mod train;
mod tune;
