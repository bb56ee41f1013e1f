//! The options by which a job that was stopped goes on, and the model that `train` saves meanwhile.

use std::borrow::Borrow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;
use svrg::internal::{Cluster, choose_loss, examples_for, is_standard_output, kept_as};
use svrg::{Checkpoint, Dataset, Model, Settings};

use crate::progress::Bar;

#[derive(Args)]
pub struct CheckpointOptions {
    /// Save what the job needs to go on, at intervals and when it is stopped: in FILE and the folder FILE.state
    #[arg(long, value_name = "FILE", value_parser = not_a_number)]
    checkpoint: Option<PathBuf>,
    /// The least time between checkpoints, which are taken at the end of an epoch
    #[arg(long, value_name = "SECONDS", default_value = "30", requires = "checkpoint", value_parser = seconds)]
    checkpoint_every: Duration,
    /// Go on from the checkpoint if there is one, and else start afresh
    #[arg(long, requires = "checkpoint")]
    resume: bool,
}

/// Saving the model takes at most one part in so many of a fit's time, unless that is under the second figure.
const LEAST_REST: u32 = 10;
const QUICK: Duration = Duration::from_millis(200);

pub struct Checkpoints<'a> {
    options: &'a CheckpointOptions,
    /// The file given or, if that could not be replaced, the one written in its stead.
    path: Option<PathBuf>,
    last: Instant,
    /// How long the last one took.
    took: Duration,
    failing: bool,
}

impl CheckpointOptions {
    pub fn file(&self) -> Option<&Path> {
        self.checkpoint.as_deref()
    }

    /// Whether the job goes on from what it finds.
    pub fn resumes(&self) -> bool {
        self.resume
    }

    /// Gives the settings their checkpoint. `more` is what else defines the job, and the clusters are those of `open_among`.
    pub fn open(
        &self,
        dataset: &Dataset,
        settings: &mut Settings,
        more: &str,
        clusters: [Option<&dyn Cluster>; 2],
    ) -> svrg::Result<()> {
        let Some(file) = self.file().filter(|file| !is_standard_output(file) && (file.is_file() || !file.exists()))
        else {
            return Ok(());
        };
        let examples = examples_for(dataset, choose_loss(dataset, settings)?)?;
        let opened = Checkpoint::open_among(
            file,
            (self.resumes(), self.checkpoint_every),
            (&examples, settings, more),
            clusters,
        )?;
        settings.checkpoint = Some(opened);
        Ok(())
    }

    /// The same for a job that has no model to save until its end.
    pub fn open_marked(&self, dataset: &Dataset, settings: &mut Settings, more: &str) -> svrg::Result<()> {
        self.open(dataset, settings, more, [None; 2])?;
        self.file().filter(|_| settings.checkpoint.is_some()).map_or(Ok(()), Checkpoint::mark)
    }

    pub fn start(&self) -> Checkpoints<'_> {
        Checkpoints {
            options: self,
            path: self.checkpoint.clone(),
            last: Instant::now(),
            took: Duration::ZERO,
            failing: false,
        }
    }
}

impl Checkpoints<'_> {
    pub fn is_due(&self) -> bool {
        let rest = if self.took > QUICK { LEAST_REST * self.took } else { Duration::ZERO };
        self.path.is_some() && self.last.elapsed() >= self.options.checkpoint_every.max(rest)
    }

    /// A checkpoint that cannot be written is no reason to give up the fit.
    pub fn save<M: Borrow<Model>>(&mut self, model: impl FnOnce() -> svrg::Result<M>, bar: &Bar) {
        let (Some(path), began) = (self.path.as_deref(), Instant::now()) else { return };
        let saved = model().and_then(|model| model.borrow().save(path));
        if let Err(error) = &saved
            && let Some(spare) = kept_as(error)
        {
            bar.note(&format!("warning: {error}, as later checkpoints will be"));
            self.path = Some(spare.to_owned());
        } else if let (Err(error), false) = (&saved, self.failing) {
            bar.note(&format!("warning: no checkpoint was written, and the fit goes on: {error}"));
        }
        (self.last, self.took, self.failing) = (Instant::now(), began.elapsed(), saved.is_err());
    }
}

/// Says so if some of a job's state could not be written.
pub fn warn_of_failure(settings: &Settings) {
    let failure = settings.checkpoint.as_ref().and_then(Checkpoint::failure);
    failure.into_iter().for_each(|cause| note!("warning: the checkpoint's state is not up to date: {cause}"));
}

fn not_a_number(text: &str) -> Result<PathBuf, &'static str> {
    if text.parse::<f64>().is_ok() {
        Err("give a file here, and the seconds to --checkpoint-every")
    } else {
        Ok(text.into())
    }
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).ok_or("not a number of 0 or more")
}
