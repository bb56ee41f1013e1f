//! The SIMD kernels of `svrg`, behind safe functions.
//!
//! An [`Isa`] proves that the CPU runs a tier (portable, AVX2 or AVX-512), and the kernels are its
//! methods. A [`Matrix`] proves that its indices are in range. Together they let the inner loops
//! go unchecked. This crate promises no stable interface beyond what `svrg` re-exports.

mod affinity;
mod ahead;
mod algebra;
mod axpys;
mod block_products;
mod bytes;
mod catch_up;
mod classes;
mod columns;
mod disk;
mod dots;
mod elementary;
mod fetch_ahead;
mod gram;
mod interleaved;
mod ints;
mod isa;
mod lanes;
mod logistic;
mod matrix;
mod memory;
mod narrow_gram;
mod norms;
mod outputs;
mod owned;
mod pack;
mod packing;
mod panels;
mod post;
mod runs;
mod single;
mod spread;
mod stack;
mod storage;
mod structure;
#[cfg(test)]
mod tests;
mod tiles;
mod values;
mod vectors;

pub use affinity::SavedAffinity;
pub use algebra::{Real, cholesky, eigen};
pub use catch_up::{CatchUp, RunningSums, soft_threshold};
pub use faer::{MatMut, MatRef};
pub use gram::Precision;
pub use interleaved::Fields;
pub use ints::{Ints, Packing};
pub use isa::{Isa, IsaError};
pub use matrix::Matrix;
pub use memory::{prefetch, zeros};
pub use outputs::{BUNDLE, Bundle};
pub use owned::OwnedMatrix;
pub use panels::{PanelCache, Panels};
pub use post::Post;
pub use runs::{Runs, Slots};
pub use spread::{Serial, Spread};
pub use stack::Stack;
pub use storage::Rows;
pub use structure::{MatrixError, Visit};
pub use values::Values;
