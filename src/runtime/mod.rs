//! Threads, processes, the clock and the machine's memory. Nothing here knows what is computed.

mod chain;
mod cluster;
mod factor;
mod memory_limit;
mod meter;
mod pool;
mod side_by_side;
mod sparse_factor;
mod team;
mod topology;
mod workers;

pub use chain::longest_chain;
pub use cluster::Cluster;
pub(crate) use factor::{Factor, add_lower_product, factor_in_place};
pub(crate) use memory_limit::fits_in_memory;
pub use memory_limit::{ensure_memory, show_bytes};
pub(crate) use meter::Meter;
pub(crate) use side_by_side::{Job, side_by_side};
pub(crate) use sparse_factor::SparseFactor;
pub(crate) use team::{Near, Team, blocks, even_parts, share, split};
pub(crate) use workers::Workers;
