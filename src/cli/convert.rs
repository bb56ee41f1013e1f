//! `svrg convert`: any data into a mapped file.

use std::path::PathBuf;

use svrg::internal::{Output, convert};

use crate::exit::{Exit, Failure, Outcome};
use crate::files::{check_outputs, is_standard_output};
use crate::input::InputArgs;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  svrg convert part-*.svm.gz -o all.csr --shuffle
  svrg convert houses.csv --label price -o houses.csr

Memory does not grow with the rows. While it runs, the output's disk needs room for the result twice.")]
pub struct Args {
    /// LIBSVM text, tables (CSV, TSV, Parquet, Arrow) or mapped files, plain or compressed; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// What to write, mapped or libsvm [default: libsvm if FILE ends in .svm, .libsvm or .txt, otherwise mapped]
    #[arg(long, value_name = "KIND")]
    to: Option<Output>,
    /// Also number the sparse columns by how common they are. Fits of wide text gain up to a fifth, and the file grows by 4 bytes a nonzero
    #[arg(long)]
    pack: bool,
    /// Put the rows in a random order
    #[arg(long)]
    shuffle: bool,
    /// The seed of that order
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Print no notes and no summary
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    input: InputArgs,
}

pub fn run(args: Args) -> Outcome {
    if args.json && is_standard_output(&args.output) {
        return Err(Failure::Usage("--json needs standard output to itself; give -o a file".to_owned()));
    }
    check_outputs(&[&args.output], &Vec::from_iter(args.data.iter().map(PathBuf::as_path)))?;
    let output = if args.to.is_some() { args.to } else { Output::named_by(&args.output)? }.unwrap_or(Output::Mapped);
    let output = match (output, args.pack) {
        (Output::Libsvm, true) => {
            return Err(Failure::Usage("--pack is for mapped files, and this one would be LIBSVM text".to_owned()));
        }
        (_, true) => Output::Packed,
        _ => output,
    };
    let options = args.input.options(args.threads.unwrap_or(0));
    let done = convert(&args.data, &options, &args.output, output, args.shuffle.then_some(args.seed))?;
    if args.json {
        say!("{}", serde_json::json!(done))?;
    } else if !args.quiet {
        done.notes.iter().for_each(|text| note!("note: {text}"));
        note!(
            "wrote {}: {} rows, {} features, {} nonzeros",
            args.output.display(),
            done.rows,
            done.features,
            done.nonzeros
        );
    }
    Ok(Exit::Done)
}
