//! The order in which pinned threads take the cores.
//!
//! Two threads of one core share its arithmetic, so every core gets one thread before any gets a second.
//! Neighbouring threads exchange the most, so they fill one memory node, and within it one last-level cache,
//! before the next. Only Linux says how its cores lie; elsewhere they keep the system's order.

use std::path::Path;

use core_affinity::CoreId;

#[derive(Clone, Copy)]
pub(super) struct Core {
    pub id: CoreId,
    /// Its memory node.
    pub node: usize,
}

/// How many cores this thread may use.
pub(crate) fn all_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The cores that this process may use.
pub(super) fn cores_in_order() -> Vec<Core> {
    let allowed = core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect();
    ordered(Path::new("/sys/devices/system/cpu"), allowed)
}

fn ordered(root: &Path, mut cpus: Vec<usize>) -> Vec<Core> {
    cpus.sort_unstable();
    let mut taken = std::collections::HashMap::new();
    let mut places = Vec::new();
    for cpu in cpus {
        let folder = root.join(format!("cpu{cpu}"));
        // A list such as "0-7,64-71" is known by its first member.
        let first_of = |file: &str| {
            let list = std::fs::read_to_string(folder.join(file)).ok()?;
            list.split(|c: char| !c.is_ascii_digit()).next()?.parse::<usize>().ok()
        };
        let mut entries = std::fs::read_dir(&folder).into_iter().flatten().flatten();
        let node = entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse::<usize>().ok());
        let siblings: &mut usize = taken.entry(first_of("topology/thread_siblings_list").unwrap_or(cpu)).or_default();
        places.push((*siblings, node, first_of("cache/index3/shared_cpu_list"), cpu));
        *siblings += 1;
    }
    places.sort_unstable();
    places.into_iter().map(|(_, node, _, id)| Core { id: CoreId { id }, node: node.unwrap_or(0) }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_come_before_their_siblings_and_node_by_node() {
        // Siblings are numbered side by side, and the cores alternate between two nodes.
        let root = tempfile::tempdir().unwrap();
        for cpu in 0..8 {
            let (folder, first) = (root.path().join(format!("cpu{cpu}")), cpu / 2 * 2);
            std::fs::create_dir_all(folder.join(format!("node{}", cpu / 2 % 2))).unwrap();
            std::fs::create_dir_all(folder.join("topology")).unwrap();
            std::fs::write(folder.join("topology/thread_siblings_list"), format!("{first}-{}\n", first + 1)).unwrap();
        }
        let ids = |root: &Path, cpus| Vec::from_iter(ordered(root, cpus).iter().map(|core| core.id.id));
        assert_eq!(ids(root.path(), (0..8).collect()), [0, 4, 2, 6, 1, 5, 3, 7]);
        assert!(ordered(root.path(), (0..8).collect()).iter().map(|core| core.node).eq([0, 0, 1, 1, 0, 0, 1, 1]));
        assert_eq!(ids(root.path(), vec![1, 2, 3]), [1, 2, 3], "a sibling stands in for a barred one");
        assert_eq!(ids(&root.path().join("absent"), vec![2, 0, 1]), [0, 1, 2]);
    }
}
