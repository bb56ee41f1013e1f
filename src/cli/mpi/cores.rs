//! How many threads each rank runs.

use svrg::Settings;
use svrg::internal::Cluster;

use super::network::World;
use crate::exit::Failure;

/// The thread count decides how sums are rounded, so it is the same on all ranks: the one asked
/// for, or else the least of the ranks' shares of their cores.
pub fn agree_on_threads(world: &World, settings: &Settings) -> Result<usize, Failure> {
    let host = mpi::environment::processor_name().unwrap_or_default();
    let cores: Vec<usize> = core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect();
    let (mut neighbours, mut rivals) = (0, 0);
    world.tell(&(host.clone(), cores.clone()), |_, (their_host, their_cores)| {
        neighbours += usize::from(their_host == host);
        rivals += usize::from(their_host == host && their_cores.iter().any(|core| cores.contains(core)));
        Ok(())
    })?;
    if settings.pin && rivals > 1 {
        return Err(Failure::Usage(
            "--pin would put several ranks on the same cores: give each its own, as with `mpirun --map-by slot:PE=N`"
                .into(),
        ));
    }
    let own = share(Settings::default().thread_count(), cores.len(), neighbours, rivals);
    let mut least = [-(within(world.threading, settings.threads, own)? as f64)];
    world.max(&mut least);
    Ok(settings.threads.unwrap_or(-least[0] as usize))
}

/// A rank's `share` of threads, if its MPI library bears any beside the one that calls it.
fn within(granted: mpi::Threading, asked: Option<usize>, share: usize) -> Result<usize, Failure> {
    match (granted, asked) {
        (mpi::Threading::Single, Some(asked @ 2..)) => Err(Failure::Usage(format!(
            "this MPI library allows no threads (MPI_THREAD_SINGLE), so --threads {asked} cannot be had; run a rank on each core"
        ))),
        (mpi::Threading::Single, _) => Ok(1),
        _ => Ok(share),
    }
}

#[test]
fn a_library_without_threads_gets_none() {
    use mpi::Threading::{Funneled, Single};
    assert!(matches!([within(Single, None, 8), within(Funneled, None, 8)], [Ok(1), Ok(8)]));
    assert!(matches!(within(Single, Some(4), 8), Err(Failure::Usage(cause)) if cause.contains("--threads 4")));
}

/// A rank may run on `cores` cores, as may `rivals` of the `neighbours` on its machine, itself
/// included. If fewer are `usable`, that is a container's limit, which all neighbours share.
fn share(usable: usize, cores: usize, neighbours: usize, rivals: usize) -> usize {
    let share = if usable == cores { cores / rivals } else { usable / neighbours };
    share.max(1)
}

#[test]
fn ranks_divide_the_cores_that_they_share() {
    let (unbound, by_socket, own_cores) = (share(64, 64, 4, 4), share(32, 32, 4, 2), share(16, 16, 4, 1));
    assert_eq!([unbound, by_socket, own_cores], [16; 3]);
    assert_eq!(share(8, 64, 4, 4), 2, "a container's limit");
    assert_eq!(share(2, 2, 16, 16), 1, "more ranks than cores");
}
