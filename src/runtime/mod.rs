//! Threads, processes, the clock and the machine's memory. Nothing here knows what is computed.

mod chain;
mod cluster;
mod coarse;
mod factor;
mod halt;
mod memory;
mod meter;
mod pool;
mod sparse_factor;
mod team;
mod topology;
mod watch;
mod workers;

pub use chain::longest_chain;
pub use cluster::Cluster;
pub(crate) use coarse::{Job, abandonable, side_by_side, spread_jobs};
pub(crate) use factor::{Factor, add_lower_product, divide_by_lower, factor_in_place};
pub(crate) use halt::{Halt, unless_stopped, within_memory};
pub use memory::{Bytes, ensure_memory};
pub(crate) use memory::{fits_in_memory, free_memory, room_for_pages, zeros};
pub(crate) use meter::Meter;
pub(crate) use sparse_factor::{Graph, SparseFactor};
pub(crate) use team::{Near, Team, blocks, even_parts, share, split};
pub(crate) use topology::all_cores;
pub use watch::{Stage, Watch, is_interrupted};
pub(crate) use watch::{heed, tell};
pub(crate) use workers::Workers;
