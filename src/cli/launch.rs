//! What the process has been given to run on, beside what was asked for.

use svrg::Settings;

/// The variables in which launchers say how many processes they have started.
const RANKS: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

fn count_in(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.parse().ok()
}

/// The processes that were launched together with this one, if they are several.
pub fn ranks() -> Option<usize> {
    RANKS.into_iter().find_map(count_in).filter(|&ranks| ranks > 1)
}

/// Of so many threads, those that can really run.
pub fn threads_used(threads: usize) -> usize {
    threads.min(Settings::default().thread_count())
}

/// Each rank may have a job of its own, so this is no error.
pub fn warn_of_lone_ranks() {
    if let Some(ranks) = ranks() {
        note!(
            "warning: this is one of {ranks} ranks, and each works alone on all that it is given; `svrg train --mpi` shares one fit"
        );
    }
}

pub fn warn_of_binding(settings: &Settings) {
    let asked = settings.threads.map(|threads| ("--threads", threads));
    let asked = asked.or_else(|| Some(("SLURM_CPUS_PER_TASK", count_in("SLURM_CPUS_PER_TASK")?)));
    if let Some((source, asked)) = asked.filter(|&(_, asked)| asked > 1 && threads_used(asked) == 1) {
        let remedy = "see `mpirun --bind-to none`, `srun --cpus-per-task`, `taskset` or the container's limit";
        note!("warning: {source} is {asked}, but this process is bound to one core; {remedy}");
    }
}

/// The most bytes that have been resident, the pages of mapped files included.
pub fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(1024 * kibibytes.parse::<u64>().ok()?)
}
