//! What `train` tells of each epoch as it ends: a line of the trace, and the metric on other rows.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::Path;
use std::time::Instant;

use svrg::internal::{Tally, is_standard_output};
use svrg::{Dataset, Epoch, Error, Metric, Model};

use crate::wording::Shortest;

const COLUMNS: &str = "problem,epoch,seconds,passes,gradients,paper_gradients,objective,gap,gradient_norm";

pub struct Trace<'p> {
    path: &'p Path,
    out: Box<dyn Write>,
    has_validation: bool,
    /// The first write that failed, after which there are no more.
    failure: Option<io::Error>,
}

impl<'p> Trace<'p> {
    /// A job that goes on adds to its earlier lines.
    pub fn begin(path: &'p Path, has_validation: bool, goes_on: bool) -> svrg::Result<Self> {
        let goes_on = goes_on && path.metadata().is_ok_and(|file| file.len() > 0);
        let out: Box<dyn Write> = match path {
            _ if is_standard_output(path) => Box::new(io::stdout()),
            _ if path.as_os_str() == "/dev/stderr" => Box::new(io::stderr()),
            _ if goes_on => Box::new(OpenOptions::new().append(true).open(path).map_err(Error::io(path))?),
            _ => Box::new(File::create(path).map_err(Error::io(path))?),
        };
        let mut trace = Self { path, out, has_validation, failure: None };
        (!goes_on).then(|| trace.write(format!("{COLUMNS}{}\n", if has_validation { ",validation" } else { "" })));
        Ok(trace)
    }

    fn write(&mut self, line: String) {
        self.failure = self.failure.take().or_else(|| self.out.write_all(line.as_bytes()).err());
    }

    pub fn add(&mut self, at: &Epoch, validation: Option<f64>) {
        let measures =
            [at.objective, at.gap, at.gradient_norm].into_iter().chain(self.has_validation.then_some(validation));
        let cells =
            Vec::from_iter(measures.map(|value| value.map_or(String::new(), |value| Shortest(value).to_string())));
        let work = format!("{},{},{},{}", Shortest(at.seconds), at.passes, at.gradients, at.paper_gradients);
        self.write(format!("{},{},{work},{}\n", at.problem, at.epoch, cells.join(",")));
    }

    pub fn end(self) -> svrg::Result<()> {
        self.failure.map_or(Ok(()), |failure| Err(Error::io(self.path)(failure)))
    }
}

/// Rows that are held out, and the metric that judges a model on them.
pub struct HeldOut {
    pub rows: Dataset,
    pub metric: Metric,
    pub threads: usize,
}

impl HeldOut {
    pub fn score(&self, model: &Model) -> svrg::Result<Option<f64>> {
        let mut tally = Tally::new(model.loss(), &[self.metric]);
        model.predict_in_blocks((&self.rows, (&self.rows).into()), tally.depth(), self.threads, |block| {
            block.tally(&self.rows, &mut tally).map(drop)
        })?;
        Ok(tally.results().first().map(|&(_, value)| value))
    }

    /// Whether the log could do with a newer figure than one that was taken then.
    pub fn is_stale(since: Option<Instant>) -> bool {
        crate::log::interval().is_some_and(|every| since.is_none_or(|since| since.elapsed() >= every / 2))
    }
}
