//! The `svrg` command. It translates arguments, prints and draws progress; the library does the rest.

// `println!` panics on a closed pipe. `say!` and `note!` do not.
#![deny(clippy::print_stdout, clippy::print_stderr)]

#[macro_use]
mod console;

mod bench;
mod checkpoint;
mod coefficients;
mod convert;
mod exit;
mod experiment;
#[cfg(unix)]
mod fatal;
mod files;
mod generate;
mod grid;
mod info;
mod input;
mod launch;
mod liblinear;
mod lines;
mod log;
mod method_options;
mod model_info;
#[cfg(feature = "mpi")]
mod mpi;
mod options;
mod path;
mod plan;
mod plots;
mod predict;
mod progress;
mod shape;
mod signals;
mod study;
mod summary;
mod trace;
mod train;
mod training_data;
mod tune;
mod wording;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use exit::{Exit, Outcome};
use svrg::internal::Watch;

const AFTER_HELP: &str = "\
Examples:
  svrg train data.svm -o model.json
  svrg predict model.json test.svm
  svrg tune table.csv --label price --standardize

Exit status:
  0 done; 1 bad input, divergence or another failure; 2 wrong usage;
  3 a model was written but --tol was not reached; 130 interrupted (143 by SIGTERM)";

/// Fits regularised linear models on all cores, and proves each answer with a duality gap.
#[derive(Parser)]
#[command(name = "svrg", version, after_help = AFTER_HELP, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant)]
enum Command {
    /// Fit a model, and write it
    Train(train::Args),
    /// Apply a model to rows, and test it if they have labels
    Predict(predict::Args),
    /// Choose the penalty by cross-validation, and fit a model with it
    Tune(tune::Args),
    /// Fit a path of penalties, from an empty model to a full one, and write every step
    Path(path::Args),
    /// Show the theory's constants and settings for a problem, and what auto would do
    Plan(plan::Args),
    /// Stream data into a mapped file, which opens at once and may be larger than memory
    Convert(convert::Args),
    /// Show the shape, labels and value range of data, or what a model is and its largest weights
    Info(info::Args),
    /// Write seeded synthetic data of a chosen shape, sparsity, conditioning and noise
    Generate(generate::Args),
    /// Run methods side by side: gradients a second, and seconds and passes to each error
    #[command(after_help = bench::BENCH_HELP)]
    Bench(bench::Args),
    /// Time batch sizes, loop lengths, steps and thread counts, beside the theory's prediction
    #[command(after_help = bench::SWEEP_HELP)]
    Sweep(bench::Args),
    /// Time threads against batch sizes on generated data, with strong and weak scaling, within five minutes
    Scaling(bench::Scaling),
    /// Set two folders of results side by side, as of two machines or two commits
    Compare(bench::Compare),
    /// Repeat one of the papers' experiments on any data
    Study(study::Args),
    /// Stand in for LIBLINEAR's two programs, with their flags, model files and output
    #[command(subcommand)]
    Liblinear(liblinear::Program),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  svrg completions bash > ~/.local/share/bash-completion/completions/svrg")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn run(command: Command) -> Outcome {
    match command {
        #[cfg(feature = "mpi")]
        Command::Train(args) if args.mpi => mpi::run(args),
        Command::Train(args) => train::run(args),
        Command::Predict(args) => predict::run(args),
        Command::Tune(args) => tune::run(args),
        Command::Path(args) => path::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Info(args) => info::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Bench(args) => bench::run(args, "bench", svrg::internal::bench::compare),
        Command::Sweep(args) => bench::run(args, "sweep", svrg::internal::bench::sweep),
        Command::Scaling(args) => bench::scaling(args),
        Command::Compare(args) => bench::compare(args),
        Command::Study(args) => study::run(args),
        Command::Liblinear(program) => liblinear::run(program),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "svrg", &mut script);
    say!("{}", String::from_utf8_lossy(&script).trim_end())?;
    Ok(Exit::Done)
}

fn main() -> ExitCode {
    signals::install();
    #[cfg(feature = "arrow")]
    svrg::internal::hush_caught_panics();
    let command = liblinear::Program::by_own_name().map_or_else(|| Cli::parse().command, Command::Liblinear);
    let outcome = Watch::stopping(Some(&signals::is_requested)).over(|| run(command));
    log::stop();
    signals::status_of(outcome.unwrap_or_else(exit::Failure::report)).into()
}

#[test]
fn the_options_are_consistent() {
    Cli::command().debug_assert();
}
