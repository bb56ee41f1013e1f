//! What `bench`, `sweep` and `study` share: their options, progress and output.

use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use svrg::Settings;
use svrg::internal::bench::{FILES, Lab, Protocol};
use svrg::internal::{Stage, Watch};

use crate::exit::{Exit, Failure, Outcome};
use crate::files::same_file;

#[derive(Args)]
pub struct ExperimentOptions {
    /// The folder for report.html, results.json, results.csv, traces.csv and the figures [default: svrg-bench,
    /// svrg-sweep, or svrg- and the study's name]
    #[arg(short, long, value_name = "FOLDER", help_heading = "Output")]
    output: Option<PathBuf>,
    /// Print results.json in place of the summary
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Print neither progress nor the summary
    #[arg(short, long, help_heading = "Output")]
    pub quiet: bool,
    /// The last ε, a relative error at which a run ends; 0 runs out the budget [default: 1e-10 for bench, 1e-6
    /// for sweep; a study has its own]
    #[arg(long, value_name = "X", allow_negative_numbers = true, help_heading = "Running")]
    tol: Option<f64>,
    /// The budget of one run in passes [default: 1000; a study has its own]
    #[arg(long, value_name = "N", allow_negative_numbers = true, help_heading = "Running")]
    max_passes: Option<f64>,
    /// The budget of one run in seconds [default: 60]
    #[arg(long, value_name = "X", allow_negative_numbers = true, help_heading = "Running")]
    max_seconds: Option<f64>,
    /// How many runs each trial gets, on consecutive seeds [default: 3, or 5 for a study]
    #[arg(long, value_name = "N", help_heading = "Running")]
    seeds: Option<usize>,
    /// The first seed [default: 0]
    #[arg(long, value_name = "N", help_heading = "Running")]
    seed: Option<u64>,
    /// Pin each thread to a core
    #[arg(long, help_heading = "Running")]
    pin: bool,
}

impl ExperimentOptions {
    fn protocol(&self, mut settings: Settings) -> Protocol {
        settings.seed = self.seed.unwrap_or(settings.seed);
        settings.pin |= self.pin;
        let Self { tol, seeds, max_passes, max_seconds, .. } = *self;
        Protocol { settings, tol, seeds, max_passes, max_seconds }
    }

    /// Checks what it can before any data is read, and gives the folder.
    pub fn check(&self, name: &str, settings: &Settings, inputs: &[&Path]) -> Result<PathBuf, Failure> {
        self.protocol(settings.clone()).validate()?;
        let folder = self.output.clone().unwrap_or_else(|| format!("svrg-{name}").into());
        if folder.as_os_str() == "-" {
            return Err(Failure::Usage("-o names a folder; for the results on standard output, give --json".into()));
        }
        match inputs.iter().find(|input| FILES.iter().any(|file| same_file(input, &folder.join(file)))) {
            Some(input) => Err(Failure::Usage(format!("{} is an input, and would be overwritten", input.display()))),
            None => Ok(folder),
        }
    }

    /// Runs an experiment, and says what it gave and where that is.
    pub fn conduct(
        &self,
        folder: &Path,
        settings: Settings,
        work: impl FnOnce(&mut Lab) -> svrg::Result<()>,
    ) -> Outcome {
        let spinner = spinner();
        crate::signals::catch_requests();
        let progress = |Stage { name: line, count }: Stage| match (self.quiet || count.is_some(), spinner.is_hidden()) {
            (true, _) => {}
            (false, true) => note!("{line}"),
            (false, false) => spinner.set_message(line.to_owned()),
        };
        let lab = Lab::open(folder, command_line(), self.protocol(settings))?;
        let results = Watch { interrupt: None, progress: Some(&progress) }.over(|| lab.conduct(work))?;
        crate::signals::stop_catching();
        drop(spinner);
        let report = folder.join("report.html");
        if results.is_empty() {
            note!("interrupted before any run had finished, so nothing was written");
        } else if !results.complete {
            note!("interrupted: what had finished is in {}", report.display());
        } else if !self.quiet {
            note!("wrote {}, with the tables and figures beside it", report.display());
        }
        if self.json {
            say!("{}", results.json())?;
        } else if !self.quiet && !results.is_empty() {
            say!("{}", results.summary())?;
        }
        Ok(if results.complete { Exit::Done } else { Exit::Interrupted })
    }
}

/// It is drawn only between runs, as a ticking thread would disturb their timing.
fn spinner() -> ProgressBar {
    let style =
        ProgressStyle::with_template("{elapsed:>4} {wide_msg}").unwrap_or_else(|_| ProgressStyle::default_spinner());
    ProgressBar::new_spinner().with_style(style).with_finish(ProgressFinish::AndClear)
}

/// The name of a data set in a report.
pub fn data_name(path: &Path) -> String {
    crate::files::named_after(path, "").to_string_lossy().into_owned()
}

/// This process's arguments, quoted for a shell.
fn command_line() -> String {
    let quoted = std::env::args_os().skip(1).map(|word| {
        let word = word.to_string_lossy();
        let is_plain =
            !word.is_empty() && word.chars().all(|letter| letter.is_alphanumeric() || "-_.,/=:+".contains(letter));
        if is_plain { format!(" {word}") } else { format!(" '{}'", word.replace('\'', r"'\''")) }
    });
    format!("svrg{}", quoted.collect::<String>())
}
