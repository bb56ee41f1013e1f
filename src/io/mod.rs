//! Reading and storing data.
//!
//! Every reader (LIBSVM text, tables, mapped files, the generator) fills [`blocks`] in parallel, which
//! [`pipeline`] hands on in order. Every store takes such blocks: memory, a mapped file, LIBSVM text,
//! or a caller's batches ([`matching`]). The files here join readers to stores.

#[cfg(feature = "arrow")]
mod arrow;
mod blocks;
mod convert;
mod dataset;
mod file;
mod generate;
mod libsvm;
mod limits;
mod mapped;
mod matching;
mod message;
mod options;
mod pipeline;
mod read;
mod sniff;
mod spelling;
mod table;

#[cfg(feature = "arrow")]
pub use arrow::{frame_of, hush_caught_panics};
pub use convert::{Conversion, Output, convert};
pub(crate) use dataset::array::spill;
pub use dataset::coding::Coding;
pub use dataset::features::{Features, Indices};
pub use dataset::interop::{as_sprs, from_ndarray, from_sprs, to_sprs};
pub use dataset::labels::{LabelKind, Labels, classes_named};
pub use dataset::rows::Dataset;
pub use dataset::share::Outline;
pub use dataset::summary::Summary;
pub use file::atomic::{check_writable, is_standard_output, scratch_folder, write_atomically};
#[cfg(unix)]
pub use file::draft::remove_drafts;
pub use file::draft::{kept_as, spare_names};
pub(crate) use file::map::map;
pub use file::map::with_mapped_names;
pub use generate::{Synthetic, Task};
pub use limits::{MAX_CLASSES, MAX_FEATURES};
pub(crate) use matching::counts_from_zero;
pub use matching::read_batches;
pub use message::Notes;
pub use options::{Likeness, ReadOptions, TextFormat};
pub use pipeline::each_piece;
pub use read::read_weights;
pub use spelling::missing::Missing;
pub use spelling::moment::{DateOrder, Unit};
pub(crate) use spelling::precision::short_decimal;
pub use spelling::value::Value;
pub use table::heading::Kind;
pub(crate) use table::one_row::RowCoder;
pub use table::typed::{Column, Frame};
