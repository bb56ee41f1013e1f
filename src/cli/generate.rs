//! `svrg generate`: seeded synthetic data.

use std::path::PathBuf;

use svrg::internal::{Output, Synthetic, Task};

use crate::exit::{Exit, Outcome};

#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  svrg generate -o dense.svm --rows 50000 --cols 100 --condition 1e4
  svrg generate -o words.csr --rows 1000000 --cols 500000 --density 1e-4 --skew 1 --unit-rows
  svrg generate -o tags.svm --task multilabel --classes 100 --cols 5000 --density 0.01 --informative 0.1
  svrg generate -o separable.svm --margin 0.1 --noise 0

The labels come from a planted linear model whose scores have a standard deviation near 1."
)]
pub struct Args {
    /// The file to write; - is standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// What to write, mapped or libsvm [default: mapped if FILE ends in .csr, otherwise libsvm]
    #[arg(long, value_name = "KIND")]
    to: Option<Output>,
    /// The number of rows
    #[arg(long, value_name = "N", default_value_t = Synthetic::default().rows)]
    rows: usize,
    /// The number of features
    #[arg(long, visible_alias = "features", value_name = "N", default_value_t = Synthetic::default().cols)]
    cols: usize,
    /// The share of each row that is not 0
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().density)]
    density: f64,
    /// classification, regression or multilabel [default: classification]
    #[arg(long)]
    task: Option<Task>,
    /// The number of classes, or of labels
    #[arg(long, value_name = "N", default_value_t = Synthetic::default().classes)]
    classes: usize,
    /// The ratio of the largest column variance to the smallest
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().condition)]
    condition: f64,
    /// The correlation of neighbouring entries in a row, which no scaling of columns undoes
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().correlation)]
    correlation: f64,
    /// The share of labels flipped (0 is separable), or the standard deviation of a target's error
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().noise)]
    noise: f64,
    /// The least planted score by which a row's class leads, before labels are flipped
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().margin)]
    margin: f64,
    /// The Zipf exponent of how often features occur; words have about 1
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().skew)]
    skew: f64,
    /// The share of features that the labels depend on
    #[arg(long, value_name = "X", default_value_t = Synthetic::default().informative)]
    informative: f64,
    /// Make every entry 1
    #[arg(long)]
    binary: bool,
    /// Scale every row to length 1
    #[arg(long)]
    unit_rows: bool,
    /// The same seed gives the same data on any number of threads
    #[arg(long, value_name = "N", default_value_t = Synthetic::default().seed)]
    seed: u64,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Print no summary
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(args: Args) -> Outcome {
    let Args { rows, cols, density, classes, condition, correlation, noise, margin, skew, .. } = args;
    let Args { informative, binary, unit_rows, seed, .. } = args;
    let (task, threads) = (args.task.unwrap_or(Synthetic::default().task), args.threads.unwrap_or(0));
    let recipe = Synthetic {
        rows,
        cols,
        density,
        task,
        classes,
        condition,
        correlation,
        noise,
        margin,
        skew,
        informative,
        binary,
        unit_rows,
        seed,
        threads,
    };
    let output = if args.to.is_some() { args.to } else { Output::named_by(&args.output)? }.unwrap_or(Output::Libsvm);
    recipe.write(&args.output, output)?;
    if !args.quiet {
        note!("wrote {}: {rows} rows, {cols} features", args.output.display());
    }
    Ok(Exit::Done)
}
