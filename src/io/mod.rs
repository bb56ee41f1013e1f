//! Reading and storing data.
//!
//! Every reader (LIBSVM text, tables, mapped files, the generator) fills [`block::Block`]s in parallel,
//! which [`pipeline`] hands on in order. Every store takes such blocks: memory ([`collect`]), a mapped
//! file, LIBSVM text, or a caller's batches ([`matching`]).

mod array;
mod atomic;
mod block;
mod census;
mod coding;
mod collect;
mod convert;
mod dataset;
mod export;
mod features;
mod generate;
mod interop;
mod keys;
mod labels;
mod libsvm;
mod limits;
mod mapped;
mod matching;
mod message;
mod number;
mod options;
mod pipeline;
mod precision;
mod read;
mod share;
mod sniff;
mod source;
mod summary;
mod table;
mod text;

pub use atomic::{check_writable, write_atomically};
pub use coding::Coding;
pub use convert::{Conversion, Output, convert};
pub use dataset::Dataset;
pub use features::{Features, Indices};
pub use generate::{Synthetic, Task};
pub use interop::{as_sprs, from_sprs, to_sprs};
pub use labels::{LabelKind, Labels};
pub use limits::{MAX_CLASSES, MAX_FEATURES};
pub use matching::read_batches;
pub use options::{Missing, ReadOptions, TextFormat};
pub use read::read_weights;
pub use share::Outline;
pub use summary::Summary;
