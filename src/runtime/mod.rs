//! Threads, processes, the clock and the machine's memory. Nothing here knows what is computed.

mod cluster;
mod memory_limit;
mod meter;
mod pool;
mod team;

pub use cluster::Cluster;
pub use memory_limit::{ensure_memory, show_bytes};
pub(crate) use meter::Meter;
pub(crate) use team::{Team, blocks, split};
