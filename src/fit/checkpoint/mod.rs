//! What a job keeps on disk so that it can go on after it was stopped: every fit that has ended, and the point and the
//! dual variables of each that is under way. docs/guides/cluster.md describes it.
//!
//! A job that goes on runs from its beginning, and is handed each recorded fit in place of making it. So a path, a
//! search and many labels need nothing of their own.

mod digest;
mod store;

use std::collections::HashMap;
use std::hash::Hasher;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

#[cfg(feature = "cli")]
pub(crate) use self::digest::of_data as digest_of_data;
pub(super) use self::store::{End, Record};
use super::checks::{check_rows, together};
use super::task::Task;
use super::workspace::{Runner, Workspace};
use super::{Examples, Settings};
use crate::error::{Error, Result};
use crate::io::write_atomically;
use crate::objective::{Context, ElasticNet};
use crate::runtime::{Cluster, Team};
use crate::solvers::Memento;

/// A file that marks the folder as ours, and says whose job it holds.
const JOB: &str = "job";
const ENDED: &str = "ended-";
const LIVE: &str = "live-";
/// The last bits of a strength depend on the threads that made its grid.
const UNSURE_BITS: u32 = 12;

/// See [`Settings::checkpoint`].
#[derive(Clone)]
pub struct Checkpoint(Arc<Inner>);

struct Inner {
    folder: PathBuf,
    every: Duration,
    is_resumed: bool,
    state: Mutex<State>,
}

struct State {
    recalled: HashMap<u64, Vec<Record>>,
    /// Records that are yet to be written, and the scopes whose live files those will outdate.
    pending: Vec<u8>,
    ended: Vec<u64>,
    written: Instant,
    failure: Option<String>,
}

impl PartialEq for Checkpoint {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl std::fmt::Debug for Checkpoint {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.folder.fmt(formatter)
    }
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let all = folder.read_dir().and_then(|all| all.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let is_ours = |name: &str| name.starts_with(ENDED) || name.starts_with(LIVE);
    let mut files = all.map_err(Error::io(folder))?;
    files.retain(|path| path.file_name().and_then(|name| name.to_str()).is_some_and(is_ours));
    files.sort();
    Ok(files)
}

impl Checkpoint {
    /// Keeps the state of a job in the folder `FILE.state`, and writes to it at most once in `every`. With `resume`, a
    /// job goes on from what is there, which must be of the same rows and settings. Otherwise that is dropped, as it is if the
    /// file itself, which only marks the checkpoint, has been removed.
    pub fn open(
        file: impl AsRef<Path>,
        resume: bool,
        every: Duration,
        examples: &Examples,
        settings: &Settings,
    ) -> Result<Self> {
        let opened = Self::open_among(file.as_ref(), (resume, every), (examples, settings, ""), [None; 2])?;
        Self::mark(file.as_ref()).map(|()| opened)
    }

    /// `more` is what else defines the job. Of the clusters, the first has all its processes, and the second is set if they
    /// divide the rows.
    #[doc(hidden)]
    pub fn open_among(
        file: &Path,
        (resume, every): (bool, Duration),
        (examples, settings, more): (&Examples, &Settings, &str),
        [world, cluster]: [Option<&dyn Cluster>; 2],
    ) -> Result<Self> {
        together(cluster, check_rows(examples))?;
        let mut folder = file.as_os_str().to_owned();
        folder.push(".state");
        let (folder, data) =
            (PathBuf::from(folder), digest::of_data(examples, &Team::new(settings.thread_count(), false), cluster));
        let job = [
            format!("data {data:016x}"),
            format!("settings {:016x}", digest::of_settings(settings) ^ digest::of_text(more)),
        ];
        let earlier = std::fs::read_to_string(folder.join(JOB)).ok().filter(|_| resume && file.exists());
        let recall = || {
            let mut recalled = HashMap::<_, Vec<_>>::new();
            let Some(earlier) = &earlier else { return Ok(recalled) };
            let causes = ["other data", "other settings, or by another version"];
            if let Some((_, cause)) = job.iter().zip(causes).find(|(own, _)| !earlier.lines().any(|line| line == *own))
            {
                let remedy = "name another checkpoint, or leave out --resume to start afresh";
                return Err(Error::Input(format!(
                    "{}: the checkpoint was made with {cause}; {remedy}",
                    file.display()
                )));
            }
            for path in files_in(&folder)? {
                let damaged = || {
                    Error::Input(format!(
                        "{}: the checkpoint is damaged; remove this file, and go on without it",
                        path.display()
                    ))
                };
                let records =
                    store::records_of(&std::fs::read(&path).map_err(Error::io(&path))?).ok_or_else(damaged)?;
                records.into_iter().for_each(|record| recalled.entry(record.scope).or_default().push(record));
            }
            Ok(recalled)
        };
        let recalled = together(world, recall())?;
        let begin = || {
            std::fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
            files_in(&folder)?.iter().try_for_each(|path| std::fs::remove_file(path).map_err(Error::io(path)))?;
            write_atomically(folder.join(JOB), |out| writeln!(out, "{}", job.join("\n")))
        };
        let is_first = world.is_none_or(|world| world.rank() == 0);
        together(world, if earlier.is_none() && is_first { begin() } else { Ok(()) })?;
        let state = State { recalled, pending: Vec::new(), ended: Vec::new(), written: Instant::now(), failure: None };
        Ok(Self(Arc::new(Inner { folder, every, is_resumed: earlier.is_some(), state: state.into() })))
    }

    /// Whether it goes on from an earlier run.
    pub fn is_resumed(&self) -> bool {
        self.0.is_resumed
    }

    /// Why some of the state could not be written, which is no reason to give up a fit.
    pub fn failure(&self) -> Option<String> {
        self.state().failure.clone()
    }

    /// Writes a file that stands for the checkpoint, where no model does.
    #[doc(hidden)]
    pub fn mark(file: &Path) -> Result<()> {
        let text = "This marks a checkpoint of svrg. Its state is in the folder of the same name that ends in .state.";
        if file.exists() { Ok(()) } else { write_atomically(file, |out| writeln!(out, "{text}")) }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn live_file(&self, scope: u64) -> PathBuf {
        self.0.folder.join(format!("{LIVE}{scope:016x}"))
    }

    /// Writes the records that wait.
    pub(super) fn flush(&self) {
        let mut state = self.state();
        if state.pending.is_empty() {
            return;
        }
        // Later files sort later, and no two processes choose one name.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let name = format!("{ENDED}{now:020}-{:08x}", crc32fast::hash(&state.pending));
        match store::write(&self.0.folder.join(name), &std::mem::take(&mut state.pending)) {
            Ok(()) => state.ended.drain(..).for_each(|scope| drop(std::fs::remove_file(self.live_file(scope)))),
            Err(error) => state.failure = Some(error.to_string()),
        }
        state.written = Instant::now();
    }
}

/// The checkpoint as one task sees it at one penalty.
#[derive(Clone, Copy)]
pub(super) struct Scope<'c> {
    checkpoint: &'c Checkpoint,
    id: u64,
    /// Of processes that divide the rows, only the first writes.
    writes: bool,
}

impl<'c> Scope<'c> {
    /// What tells a task from the job's others, such as its folds.
    pub fn digest_of(workspace: &Workspace, task: &Task, runner: Runner) -> u64 {
        let (rows, own) = (task.examples.x.rows(), [task.row_weights(), task.examples.offsets]);
        let rows = digest::of_rows(runner.team, runner.cluster, rows, |row, mixer| {
            own.into_iter().flatten().for_each(|all| mixer.write_u64(all[row].to_bits()))
        });
        digest::of_text(&format!("{rows} {:?} {}", task.examples.omitted, workspace.settings.tol))
    }

    pub fn new(checkpoint: &'c Checkpoint, task: u64, strengths: ElasticNet, runner: Runner) -> Self {
        let [l2, l1] = [strengths.l2, strengths.l1].map(|strength| strength.to_bits() >> UNSURE_BITS);
        let writes = runner.cluster.is_none_or(|cluster| cluster.rank() == 0);
        Self { checkpoint, id: digest::of_text(&format!("{task} {l2} {l1}")), writes }
    }

    /// What earlier runs have left, in the order that they wrote it.
    pub fn recall(&self) -> Vec<Record> {
        self.checkpoint.state().recalled.remove(&self.id).unwrap_or_default()
    }

    /// Notes a problem that has ended, or a separate output that was stopped.
    pub fn note(&self, end: Option<End>, outputs: Vec<(usize, crate::model::Weights, f64)>) {
        if !self.writes {
            return;
        }
        let mut state = self.checkpoint.state();
        Record { scope: self.id, end, outputs, memento: None }.append_to(&mut state.pending);
        (state.ended.last() != Some(&self.id)).then(|| state.ended.push(self.id));
        let is_due = state.written.elapsed() >= self.checkpoint.0.every;
        drop(state);
        is_due.then(|| self.checkpoint.flush());
    }

    /// Whether a joint problem that was last kept then is to be kept again. All processes get the same answer.
    pub fn is_due(&self, cx: &Context, last: Instant) -> bool {
        cx.anywhere(last.elapsed() >= self.checkpoint.0.every)
    }

    /// Keeps a joint problem that is under way. The dual variables of all processes are joined.
    pub fn keep(&self, cx: &Context, outputs: Vec<(usize, crate::model::Weights, f64)>, mut memento: Option<Memento>) {
        if cx.cluster.is_some() {
            let ((first, rows), k) = (digest::place_among(cx.cluster, cx.problem.x.rows()), cx.problem.outputs);
            let lacks = cx.anywhere(memento.as_ref().is_none_or(|own| own.duals.len() != cx.problem.x.rows() * k));
            if let Some(Memento { duals, .. }) = &mut memento {
                let own = std::mem::replace(duals, crate::runtime::zeros(if lacks { 0 } else { rows * k }));
                (!lacks).then(|| duals[first * k..][..own.len()].copy_from_slice(&own));
                (!lacks).then(|| cx.share_sums(duals));
            }
        }
        if self.writes {
            let mut bytes = Vec::new();
            Record { scope: self.id, end: None, outputs, memento }.append_to(&mut bytes);
            self.checkpoint.flush();
            if let Err(error) = store::write(&self.checkpoint.live_file(self.id), &bytes) {
                self.checkpoint.state().failure = Some(error.to_string());
            }
        }
    }

    /// This process's part of a memento of all.
    pub fn own_part(cx: &Context, Memento { engine, duals, gears }: Memento) -> Memento {
        let (first, k) = (digest::place_among(cx.cluster, cx.problem.x.rows()).0, cx.problem.outputs);
        Memento {
            engine,
            gears,
            duals: duals.get(first * k..(first + cx.problem.x.rows()) * k).unwrap_or_default().to_vec(),
        }
    }
}
