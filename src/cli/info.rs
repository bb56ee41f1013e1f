//! `svrg info`: what a data file holds.

use std::path::PathBuf;

use svrg::internal::Summary;
use svrg::{Dataset, LabelKind};

use crate::exit::{Exit, Outcome};
use crate::input::InputArgs;
use crate::wording::{SHOWN, first_few};

#[derive(clap::Args)]
pub struct Args {
    /// LIBSVM text, tables or mapped files, plain or compressed; - is standard input. Or one model
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Check a mapped file's checksums, and say so
    #[arg(long, conflicts_with = "no_verify")]
    verify: bool,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
}

pub fn run(args: Args) -> Outcome {
    if let [path] = &args.data[..]
        && svrg::Model::is_model_file(path)
    {
        return crate::model_info::run(path, args.json);
    }
    let options = args.input.options(args.threads.unwrap_or(0));
    let data = Dataset::read(&args.data, &options)?;
    let summary = Summary::of(&data);
    let verified = summary.mapped && !options.no_verify;
    data.notes().iter().for_each(|text| note!("note: {text}"));
    if args.json {
        let mut object = serde_json::json!(summary);
        object["verified"] = verified.into();
        object["notes"] = data.notes().into();
        say!("{object}")?;
        return Ok(Exit::Done);
    }
    let checksums = args.verify.then_some(if verified { "correct" } else { "only a lone mapped file reports them" });
    let labels = data.require_labels().map_or_else(|why| why.to_string(), |_| describe_labels(&summary));
    let lines = [
        ("rows", Some(describe_rows(&summary))),
        ("features", Some(describe_features(&summary))),
        ("nonzeros", Some(format!("{} ({:.3}% of the matrix)", summary.nonzeros, 100.0 * summary.density))),
        ("values", summary.value_range.map(range)),
        ("labels", Some(labels)),
        ("weights", summary.weight_range.map(range)),
        ("offsets", summary.offset_range.map(range)),
        ("stored as", Some(describe_storage(&summary))),
        ("checksums", checksums.map(str::to_owned)),
    ];
    for (name, text) in lines.into_iter().filter_map(|(name, text)| Some((name, text?))) {
        say!("{name:<10} {text}")?;
    }
    Ok(Exit::Done)
}

fn range([least, greatest]: [f64; 2]) -> String {
    let show = |value: f64| match value.abs() {
        0.0 | 1e-5..1e16 => value.to_string(),
        _ => format!("{value:e}"),
    };
    if least == greatest {
        format!("all {}", show(least))
    } else {
        format!("from {} to {}", show(least), show(greatest))
    }
}

fn describe_rows(summary: &Summary) -> String {
    let empty = if summary.empty_rows > 0 { format!(" ({} empty)", summary.empty_rows) } else { String::new() };
    format!("{}{empty}", summary.rows)
}

fn describe_features(summary: &Summary) -> String {
    match (&summary.feature_names, summary.index_range) {
        (Some(names), _) => format!("{}: {}", summary.features, first_few(names.iter().cloned())),
        (_, Some([first, last])) => format!("{}, with indices from {first} to {last}", summary.features),
        _ => summary.features.to_string(),
    }
}

fn describe_labels(summary: &Summary) -> String {
    let classes = summary.classes.as_ref().zip(summary.class_counts.as_ref());
    if let Some(targets) = &summary.targets {
        return format!("{} columns: {}", targets.len(), first_few(targets.iter().cloned()));
    }
    let whole = summary.label_kind == Some(LabelKind::Whole);
    match (classes, summary.label_range) {
        (Some((names, _)), Some(span)) if names.len() > if whole { SHOWN } else { 2 } => {
            format!("{} distinct {}numbers {}", names.len(), if whole { "whole " } else { "" }, range(span))
        }
        (Some((names, counts)), _) => {
            let classes = names.iter().zip(counts).map(|(name, count)| format!("{name} ({count})"));
            let noun = match names.len() {
                _ if summary.label_kind == Some(LabelKind::Lists) => "in lists",
                1 => "class",
                _ => "classes",
            };
            format!("{} {noun}: {}", names.len(), first_few(classes))
        }
        (None, span) => format!("numbers {}", span.map(range).unwrap_or_default()),
    }
}

fn describe_storage(summary: &Summary) -> String {
    let layout = if summary.dense { "dense" } else { "sparse" };
    format!("{layout} rows of {}, {}", summary.value_type, if summary.mapped { "mapped" } else { "in memory" })
}
