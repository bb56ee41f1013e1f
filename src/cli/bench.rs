//! `svrg bench` and `svrg sweep`, which take the same lists and differ in what they draw; and `scaling` and `compare`.

use std::path::PathBuf;

use svrg::internal::bench::{FILES, Grid, Lab, compare_results, server};
use svrg::internal::{Isa, choose_loss, examples_for};
use svrg::{Batch, Examples, LoopLength, Method, Settings};

use crate::exit::{Exit, Failure, Outcome};
use crate::experiment::{ExperimentOptions, data_name};
use crate::method_options::VariantOptions;
use crate::options::ProblemOptions;
use crate::training_data::TrainingData;

pub const BENCH_HELP: &str = "\
Examples:
  svrg bench data.svm -o results
  svrg bench data.svm --method auto,saga,katyusha --threads 1,2 --l2 1e-4 --seeds 5

Every combination of the lists is run. An option goes to the methods that have it.";

pub const SWEEP_HELP: &str = "\
Examples:
  svrg sweep data.svm -o results
  svrg sweep data.svm --threads              how a fit scales, from one core to all
  svrg sweep data.svm --batch 1,8,64,shared --threads 1,2,4
  svrg sweep data.svm --method svrg --batch 1 --step 0.01,0.1,1

Every combination of the lists is run, and so is each method's default.";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    data: TrainingData,
    /// Methods, separated by commas [default: auto, free-svrg, l-svrg-d, svrg, saga and katyusha for bench;
    /// free-svrg for sweep]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', help_heading = "Method")]
    method: Vec<Method>,
    /// Batch sizes: numbers, optimal or shared [default: the method's own; for a sweep of nothing else, 1, 2, 4
    /// and so on]
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = "Method")]
    batch: Vec<Batch>,
    /// Loop lengths: numbers, optimal, adaptive or growing [default: the method's own]
    #[arg(long = "loop", value_name = "LIST", value_delimiter = ',', help_heading = "Method")]
    loops: Vec<LoopLength>,
    /// Step sizes [default: from the method's theory]
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_negative_numbers = true, help_heading = "Method")]
    step: Vec<f64>,
    #[command(flatten)]
    variant: VariantOptions,
    #[command(flatten)]
    problem: ProblemOptions,
    /// Thread counts. With no list, they double up to all cores, and a sweep times just that, for auto and
    /// free-svrg [default: all cores; for sweep, 1, 2, 4 and so on up to them]
    #[arg(long, value_name = "LIST", value_delimiter = ',', num_args = 0..=1, help_heading = "Running")]
    threads: Option<Vec<usize>>,
    /// Instruction sets, out of portable, avx2 and avx512 [default: SVRG_ISA, or the fastest]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = tier, help_heading = "Running")]
    isa: Vec<Isa>,
    #[command(flatten)]
    experiment: ExperimentOptions,
}

fn tier(name: &str) -> Result<Isa, String> {
    let found = Isa::available().into_iter().find(|isa| name.eq_ignore_ascii_case(isa.name()));
    found.ok_or_else(|| {
        format!("this CPU runs only {}", Vec::from_iter(Isa::available().into_iter().map(Isa::name)).join(", "))
    })
}

#[derive(clap::Args)]
pub struct Scaling {
    /// The most threads [default: every core that the process may use]
    #[arg(long, value_name = "N", help_heading = "Running")]
    threads: Option<usize>,
    /// The rows of 512 columns, for strong scaling. Weak scaling gives each thread an eighth as many
    #[arg(long, value_name = "N", default_value_t = 50_000, value_parser = clap::value_parser!(u32).range(200..))]
    rows: u32,
    #[command(flatten)]
    experiment: ExperimentOptions,
}

pub fn scaling(args: Scaling) -> Outcome {
    let mut settings = Settings::default();
    settings.threads = args.threads;
    let folder = args.experiment.check("scaling", &settings, &[])?;
    args.experiment.conduct(&folder, settings, |lab| server(lab, args.rows as usize))
}

#[derive(clap::Args)]
pub struct Compare {
    /// A folder of results, such as those of the older commit
    a: PathBuf,
    /// Another. A ratio is its seconds over those of the first
    b: PathBuf,
    /// The folder for report.html and comparison.json
    #[arg(short, long, value_name = "FOLDER", default_value = "svrg-compare")]
    output: PathBuf,
    /// Print comparison.json in place of the summary
    #[arg(long)]
    json: bool,
}

pub fn compare(Compare { a, b, output, json }: Compare) -> Outcome {
    if output.as_os_str() == "-" || output.join(FILES[0]).exists() {
        return Err(Failure::Usage(
            "-o must name a folder that holds no results, as their report would be overwritten".into(),
        ));
    }
    let (all, summary) = compare_results([&a, &b], &output)?;
    say!("{}", if json { all.to_string() } else { summary })?;
    Ok(Exit::Done)
}

pub fn run(mut args: Args, name: &str, work: fn(&mut Lab, &str, Examples, &Grid) -> svrg::Result<()>) -> Outcome {
    let mut settings = args.data.settings()?;
    let (penalties, samplings) = (args.problem.take_list(), std::mem::take(&mut args.variant.sampling));
    args.problem.apply(&mut settings)?;
    args.variant.apply(&mut settings)?;
    let (is_scaling, threads) = (args.threads.as_ref().is_some_and(Vec::is_empty), args.threads.unwrap_or_default());
    let grid = Grid {
        methods: args.method,
        batches: args.batch,
        loops: args.loops,
        steps: args.step,
        threads,
        is_scaling,
        isas: args.isa,
        samplings,
        penalties,
    };
    grid.validate(&settings)?;
    settings.threads = grid.threads.iter().copied().max();
    let folder = args.experiment.check(name, &settings, &args.variant.inputs(&args.data))?;
    // The variant belongs to the trials' methods, and `auto`, for which the problem is checked, would refuse it.
    let variant = std::mem::take(&mut settings.tuning);
    let dataset = args.data.load(&mut settings, args.experiment.quiet)?.dataset;
    settings.tuning = variant;
    let examples = examples_for(&dataset, choose_loss(&dataset, &settings)?)?;
    let name = match &args.data.paths[..] {
        [first, second] => format!("{} + {}", data_name(first), data_name(second)),
        [first, rest @ ..] if !rest.is_empty() => format!("{} + {} more", data_name(first), rest.len()),
        all => data_name(&all[0]),
    };
    args.experiment.conduct(&folder, settings, |lab| work(lab, &name, examples, &grid))
}
