//! The one budget of memory: the tightest limit of the machine, the container and the process, less what is in use.
//!
//! A stage that knows its need asks [`ensure_memory`] before it begins, and is refused in its own words. A vector that
//! grows with the input comes from [`zeros`], which [halts](super::halt) where the system would abort or kill.

use std::fmt;
use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use super::halt::Halt;
use crate::error::{Error, Result};

/// Needs below this are granted without asking the system, unless the process has a limit of its own.
const NEGLIGIBLE: u128 = 4 << 20;
/// What is kept back for the many small allocations that ask nobody.
const RESERVE: u128 = 4 << 20;
/// A thread's stack, and the start of its heap.
const PER_THREAD: u128 = 3 << 20;

/// A bound on private memory, what counts against it now, and the words that introduce it.
struct Limit {
    bytes: u128,
    used: u128,
    holder: &'static str,
}

impl Limit {
    fn free(&self) -> u128 {
        self.bytes.saturating_sub(self.used + RESERVE)
    }
}

/// The bytes that the process may still take, or `wanted` if that is less.
pub(crate) fn free_memory(wanted: u128) -> u128 {
    let is_negligible = wanted < NEGLIGIBLE / 16 || wanted < NEGLIGIBLE && process_limits() == [None; 2];
    if is_negligible { wanted } else { tightest().free().min(wanted) }
}

pub(crate) fn fits_in_memory(bytes: u128) -> bool {
    free_memory(bytes) == bytes
}

/// The bytes of a mapped file that the system could now keep for this process, beside what others hold.
pub(crate) fn room_for_pages() -> u128 {
    let resident = in_use().unwrap_or_default()[0];
    let of_holders = MACHINE_AND_CONTAINER.into_iter().flatten().map(|bytes| bytes.saturating_sub(resident));
    of_holders.chain(memory_figure("MemAvailable:")).min().unwrap_or(u128::MAX)
}

/// Refuses work that needs so many more `bytes`, with "`what` needs 12 GB of memory, but ...".
pub fn ensure_memory(bytes: u128, what: &str) -> Result<()> {
    if fits_in_memory(bytes) { Ok(()) } else { Err(shortage(bytes, what)) }
}

pub(super) fn shortage(need: u128, what: &str) -> Error {
    let Limit { bytes, used, holder } = tightest();
    let in_use = if need <= bytes { format!(", of which {} is in use", Bytes(used + RESERVE)) } else { String::new() };
    Error::Limit(format!("{what} needs {} of memory, but {holder} {}{in_use}", Bytes(need), Bytes(bytes)))
}

/// Zeros whose pages belong to the thread that first touches them. It halts if there is no room for them.
pub(crate) fn zeros<T: Copy + Default>(len: usize) -> Vec<T> {
    let bytes = len as u128 * size_of::<T>() as u128;
    if fits_in_memory(bytes) { svrg_kernels::zeros(len) } else { Halt::OutOfMemory(bytes).raise() }
}

/// How many of so many new threads there is room for.
pub(super) fn room_for_threads(threads: usize) -> usize {
    let is_limited = process_limits() != [None; 2];
    if is_limited { (free_memory(threads as u128 * PER_THREAD) / PER_THREAD) as usize } else { threads }
}

/// A size for a person: `1.5 GB`. Printing it allocates nothing.
pub struct Bytes(pub u128);

impl fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let units = ["bytes", "kB", "MB", "GB", "TB", "PB"];
        let unit = (self.0.max(1).ilog10() as usize / 3).min(units.len() - 1);
        let size = self.0 as f64 / 1000f64.powi(unit as i32);
        write!(formatter, "{size:.*} {}", usize::from(unit > 0 && size < 100.0), units[unit])
    }
}

static MACHINE_AND_CONTAINER: LazyLock<[Option<u128>; 2]> = LazyLock::new(|| {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    [memory_and_swap(), container_limit(&groups, Path::new("/sys/fs/cgroup"))]
});

fn tightest() -> Limit {
    let ([machine, container], [data, addresses]) = (*MACHINE_AND_CONTAINER, process_limits());
    let [resident, writable, mapped] = in_use().unwrap_or_default();
    let limits = [
        (machine, resident, "this machine has"),
        (container, resident, "this container is limited to"),
        (data, writable, "this process is limited to"),
        (addresses, mapped, "this process is limited to"),
    ];
    let widest = Limit { bytes: isize::MAX as u128, used: 0, holder: "a process can address only" };
    let known = limits.into_iter().filter_map(|(bytes, used, holder)| Some(Limit { bytes: bytes?, used, holder }));
    known.min_by_key(Limit::free).unwrap_or(widest)
}

/// The limits on data, and on all addresses.
fn process_limits() -> [Option<u128>; 2] {
    #[cfg(target_os = "linux")]
    return [rustix::process::Resource::Data, rustix::process::Resource::As]
        .map(|resource| rustix::process::getrlimit(resource).current.map(u128::from));
    #[cfg(not(target_os = "linux"))]
    [None; 2]
}

/// The private bytes that are resident, those that are writable, and all that are mapped. Only Linux tells.
fn in_use() -> Option<[u128; 3]> {
    #[cfg(target_os = "linux")]
    {
        let pages = read_to_string("/proc/self/statm").ok()?;
        let bytes =
            |at: usize| Some(pages.split(' ').nth(at)?.parse::<u128>().ok()? * rustix::param::page_size() as u128);
        Some([bytes(1)?.saturating_sub(bytes(2)?), bytes(5)?, bytes(0)?])
    }
    #[cfg(not(target_os = "linux"))]
    None
}

fn memory_figure(key: &str) -> Option<u128> {
    let text = read_to_string("/proc/meminfo").ok()?;
    Some(1024 * text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse::<u128>().ok()?)
}

#[cfg(not(any(target_os = "macos", windows)))]
fn memory_and_swap() -> Option<u128> {
    Some(memory_figure("MemTotal:")? + memory_figure("SwapTotal:").unwrap_or(0))
}

#[cfg(any(target_os = "macos", windows))]
fn memory_and_swap() -> Option<u128> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    (system.total_memory() > 0).then(|| u128::from(system.total_memory()) + u128::from(system.total_swap()))
}

/// The tightest memory limit of this process's control groups and their parents, in either version.
fn container_limit(groups: &str, root: &Path) -> Option<u128> {
    let of_group = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| read_to_string(root.join(group).join(file)).ok()?.trim().parse::<u128>().ok();
        // Version 1 also tells the limit of parents that a container cannot see.
        let inherited = |group: &Path| {
            let statistics = read_to_string(root.join(group).join("memory.stat")).ok()?;
            statistics.lines().find_map(|line| line.strip_prefix("hierarchical_memory_limit "))?.parse().ok()
        };
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .flat_map(|group| [limit(group), inherited(group)])
            .flatten()
            .min()
    };
    groups.lines().filter_map(of_group).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parent_group_limits_its_children() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("jobs/ours")).unwrap();
        std::fs::write(root.path().join("jobs/memory.max"), "4000000\n").unwrap();
        std::fs::write(root.path().join("jobs/ours/memory.max"), "max\n").unwrap();
        assert_eq!(container_limit("0::/jobs/ours\n", root.path()), Some(4_000_000));
        assert_eq!(container_limit("0::/other\n3:cpu:/jobs\n", root.path()), None);
        std::fs::create_dir(root.path().join("memory")).unwrap();
        std::fs::write(root.path().join("memory/memory.stat"), "cache 0\nhierarchical_memory_limit 2000000\n").unwrap();
        assert_eq!(container_limit("4:memory:/hidden\n", root.path()), Some(2_000_000));
    }

    #[cfg(any(target_os = "linux", target_os = "macos", windows))]
    #[test]
    fn the_size_of_the_machine_is_known() {
        assert!(memory_and_swap().is_some_and(|bytes| (1 << 27..1 << 50).contains(&bytes)));
    }

    #[test]
    fn a_need_beyond_any_machine_is_refused_with_its_size() {
        let message = ensure_memory(20_000_000_000_000_000_000, "the fit").unwrap_err().to_string();
        assert!(message.starts_with("the fit needs 20000 PB of memory, but "), "{message}");
        ensure_memory(20 << 20, "the fit").unwrap();
        assert_eq!(crate::runtime::within_memory(|| zeros::<f64>(1 << 50)), Err(8 << 50));
    }
}
