//! `svrg study`: one of the papers' experiments.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use svrg::internal::bench::{Study, StudyOptions, study};
use svrg::{Dataset, Loss, Settings};

use crate::exit::Outcome;
use crate::experiment::{ExperimentOptions, data_name};
use crate::input::InputArgs;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  svrg study batch-size ijcnn1.svm a9a.svm -o results
  svrg study tuning-free data.svm --loss logistic --batch 64
  svrg study rates

As in the papers, no intercept is fitted. The report says of each of the paper's findings whether it held.")]
pub struct Args {
    /// The experiment
    #[arg(value_name = "NAME", value_parser = names(), ignore_case = true)]
    study: Study,
    /// Data sets, each studied on its own; interpolation, rates and convex-rates can generate theirs
    #[arg(value_name = "DATA")]
    paths: Vec<PathBuf>,
    /// Smooth losses, separated by commas; a regression loss reads two classes as ±1 [default: the paper's, as
    /// far as the labels allow]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', help_heading = "Problem")]
    loss: Vec<Loss>,
    /// Strengths of the L2 penalty [default: the paper's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_negative_numbers = true, help_heading = "Problem")]
    l2: Vec<f64>,
    /// Batch sizes, for batch-size, tuning-free, step-robustness and interpolation [default: the paper's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Problem")]
    batch: Vec<usize>,
    /// Step sizes, for tuning-free, step-robustness, interpolation and epoch-length [default: the study's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_negative_numbers = true, help_heading = "Problem")]
    step: Vec<f64>,
    /// The number of threads [default: every core that the process may use]
    #[arg(long, value_name = "N", help_heading = "Running")]
    threads: Option<usize>,
    #[command(flatten)]
    experiment: ExperimentOptions,
    #[command(flatten)]
    input: InputArgs,
}

fn names() -> impl TypedValueParser<Value = Study> {
    let names = Study::ALL.iter().map(|study| PossibleValue::new(study.name()).help(study.subject()));
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Study>())
}

pub fn run(args: Args) -> Outcome {
    let options = StudyOptions { losses: args.loss, strengths: args.l2, batches: args.batch, steps: args.step };
    args.study.validate(&options, args.paths.len())?;
    let mut settings = Settings::default();
    settings.threads = args.threads;
    let inputs: Vec<_> = args.paths.iter().map(PathBuf::as_path).collect();
    let folder = args.experiment.check(args.study.name(), &settings, &inputs)?;
    let mut data = Vec::new();
    for path in inputs {
        let dataset = Dataset::read(&[path], &args.input.options(settings.thread_count()))?;
        dataset.notes().iter().filter(|_| !args.experiment.quiet).for_each(|line| note!("note: {line}"));
        data.push((data_name(path), dataset));
    }
    args.experiment.conduct(&folder, settings, |lab| study(lab, args.study, &data, &options))
}
