//! The check that work plainly exceeds the machine's memory.

use std::fs::read_to_string;
use std::path::Path;

use crate::error::{Error, Result};

/// Needs below this are granted without asking the system.
const NEGLIGIBLE_BYTES: u128 = 16 << 20;

/// Refuses work whose `bytes` exceed the machine's memory, the container's or the process's limit.
///
/// The message reads "`what` needs 12 GB of memory, but ...". Memory in use is not counted, so this
/// refuses only what cannot succeed.
pub fn ensure_memory(bytes: u128, what: &str) -> Result<()> {
    if bytes < NEGLIGIBLE_BYTES {
        return Ok(());
    }
    match ceilings().into_iter().min().filter(|&(ceiling, _)| bytes > ceiling) {
        Some((ceiling, holder)) => Err(Error::Limit(format!(
            "{what} needs {} of memory, but {holder} {}",
            show_bytes(bytes),
            show_bytes(ceiling)
        ))),
        None => Ok(()),
    }
}

/// The same as a question.
pub(crate) fn fits_in_memory(bytes: u128) -> bool {
    ensure_memory(bytes, "").is_ok()
}

/// A size for a person: `1.5 GB`.
pub fn show_bytes(bytes: u128) -> String {
    let units = ["bytes", "kB", "MB", "GB", "TB", "PB"];
    let unit = (bytes.max(1).ilog10() as usize / 3).min(units.len() - 1);
    let size = bytes as f64 / 1000f64.powi(unit as i32);
    format!("{size:.*} {}", usize::from(unit > 0 && size < 100.0), units[unit])
}

/// Each known bound on private memory, with the words that introduce it.
fn ceilings() -> Vec<(u128, &'static str)> {
    let figure = |text: &str, key: &str| -> Option<u128> {
        text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let [machine, process, groups] = ["/proc/meminfo", "/proc/self/limits", "/proc/self/cgroup"]
        .map(|path| read_to_string(path).unwrap_or_default());
    let mut found = vec![(isize::MAX as u128, "a process can address only")];
    let swap = figure(&machine, "SwapTotal:").unwrap_or(0);
    let memory = figure(&machine, "MemTotal:").map(|kib| (kib + swap) * 1024);
    #[cfg(any(target_os = "macos", windows))]
    let memory = memory.or_else(memory_and_swap);
    found.extend(memory.map(|bytes| (bytes, "this machine has")));
    for key in ["Max data size", "Max address space"] {
        found.extend(figure(&process, key).map(|bytes| (bytes, "this process is limited to")));
    }
    let container = container_limit(&groups, Path::new("/sys/fs/cgroup"));
    found.extend(container.map(|bytes| (bytes, "this container is limited to")));
    found
}

/// For systems that have no `/proc`.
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
        assert!(
            ceilings()
                .iter()
                .any(|&(bytes, holder)| holder == "this machine has" && (1 << 27..1 << 50).contains(&bytes))
        );
    }

    #[test]
    fn a_need_beyond_any_machine_is_refused_with_its_size() {
        let message = ensure_memory(20_000_000_000_000_000_000, "the fit").unwrap_err().to_string();
        assert!(message.starts_with("the fit needs 20000 PB of memory, but "), "{message}");
        ensure_memory(20 << 20, "the fit").unwrap();
    }
}
