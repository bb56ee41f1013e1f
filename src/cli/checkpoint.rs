//! Saving the model at intervals, so that a killed fit can go on with `--warm-start`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;
use svrg::Model;
use svrg::internal::kept_as;

use crate::progress::Bar;

#[derive(Args)]
pub struct CheckpointOptions {
    /// Save the model to FILE at intervals; after a crash, give FILE to --warm-start
    #[arg(long, value_name = "FILE", value_parser = not_a_number)]
    checkpoint: Option<PathBuf>,
    /// The least time between checkpoints, which are taken at the end of an epoch
    #[arg(long, value_name = "SECONDS", default_value = "30", requires = "checkpoint", value_parser = seconds)]
    checkpoint_every: Duration,
}

pub struct Checkpoints<'a> {
    options: &'a CheckpointOptions,
    /// The file given or, if that could not be replaced, the one written in its stead.
    path: Option<PathBuf>,
    last: Instant,
    failing: bool,
}

impl CheckpointOptions {
    pub fn file(&self) -> Option<&Path> {
        self.checkpoint.as_deref()
    }

    pub fn start(&self) -> Checkpoints<'_> {
        Checkpoints { options: self, path: self.checkpoint.clone(), last: Instant::now(), failing: false }
    }
}

impl Checkpoints<'_> {
    /// A checkpoint that cannot be written is no reason to give up the fit.
    pub fn save_if_due(&mut self, model: impl FnOnce() -> svrg::Result<Model>, bar: &Bar) {
        let Some(path) = self.path.as_deref().filter(|_| self.last.elapsed() >= self.options.checkpoint_every) else {
            return;
        };
        let saved = model().and_then(|model| model.save(path));
        if let Err(error) = &saved
            && let Some(spare) = kept_as(error)
        {
            bar.note(&format!("warning: {error}, as later checkpoints will be"));
            self.path = Some(spare.to_owned());
        } else if let (Err(error), false) = (&saved, self.failing) {
            bar.note(&format!("warning: no checkpoint was written, and the fit goes on: {error}"));
        }
        (self.last, self.failing) = (Instant::now(), saved.is_err());
    }
}

fn not_a_number(text: &str) -> Result<PathBuf, &'static str> {
    if text.parse::<f64>().is_ok() {
        Err("give a file here, and the seconds to --checkpoint-every")
    } else {
        Ok(text.into())
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).ok_or("not a number of 0 or more")
}
