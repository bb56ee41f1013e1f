//! `svrg predict`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;
use svrg::internal::liblinear::ClassOrder;
use svrg::internal::{Notes, Tally, examples_for, has_probabilities, read_batches, write_atomically};
use svrg::{Dataset, Error, Metric, Model, Outputs, Predictions, Settings};

use crate::exit::{Exit, Failure, Outcome};
use crate::files::{check_outputs, is_standard_output};
use crate::input::InputArgs;

use crate::lines::{Kind, Layout};
use crate::summary::{metrics_json, metrics_text};
use crate::wording::{counted, digits};

/// The AUC needs every score. Past this many it is left out, so that memory stays bounded.
const MOST_SCORES_FOR_AUC: usize = 4_000_000;

/// From this many outputs on, scoring takes longer than reading, and has the threads in its place.
const MANY_OUTPUTS: usize = 16;

const EXAMPLES: &str = "\
Examples:
  svrg predict model.json test.svm
  svrg predict model.json new.csv --output probability --column-names -o chances.csv
  svrg predict tags.json test.svm --top 5              the five best labels of each row
  svrg predict model.json test.svm --json              only the test metrics

One line is written for each row. Where DATA has labels, test metrics go to standard error.
From a pipe, the rows so far are answered whenever it pauses.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A model written by `svrg train`, `tune` or `path`, or by LIBLINEAR
    model: PathBuf,
    /// The rows, in any format that `train` reads; they need no labels
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Where to write; columns are parted by commas in .csv, tabs in .tsv, and otherwise spaces
    /// [default: standard output]
    #[arg(short = 'o', value_name = "FILE")]
    file: Option<PathBuf>,
    /// What to write of each row
    #[arg(long, value_enum, value_name = "KIND", default_value_t = Kind::Label)]
    output: Kind,
    /// Write a row's K best labels or classes, best first, and measure the precision and the nDCG at K
    #[arg(long, value_name = "K", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    top: Option<usize>,
    /// Leave out the model's offset and exposure, which gives rates for an exposure of 1 and no metrics
    #[arg(long, conflicts_with_all = ["offset", "exposure"])]
    no_offset: bool,
    /// Columns of the table to write before each prediction, such as an ID
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    keep: Vec<String>,
    /// Begin with a line that names the columns
    #[arg(long)]
    column_names: bool,
    /// Print the test metrics as one JSON object; predictions are then written only with -o
    #[arg(long)]
    json: bool,
    /// Print no metrics or notes
    #[arg(short, long)]
    quiet: bool,
    /// The number of threads [default: every core that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    #[command(flatten)]
    input: InputArgs,
}

/// What has been seen of the rows so far.
struct Totals {
    rows: usize,
    unknown_classes: usize,
    has_labels: bool,
    /// `None` if no one wants metrics, or the labels cannot give any.
    tally: Option<Tally>,
    notes: Notes,
}

pub fn run(args: Args) -> Outcome {
    let mut settings = Settings::default();
    settings.threads = args.threads;
    settings.validate()?;
    let file = args.file.as_deref().or((!args.json).then_some("-".as_ref()));
    if args.json && file.is_some_and(is_standard_output) {
        return Err(Failure::Usage("--json takes standard output, so -o must name a file".into()));
    }
    let inputs: Vec<&Path> = args.data.iter().chain([&args.model]).map(PathBuf::as_path).collect();
    check_outputs(file.as_slice(), &inputs)?;
    let order =
        if args.output == Kind::Label && args.top.is_none() { ClassOrder::Tiebreak } else { ClassOrder::Sorted };
    let model = Model::load_as(&args.model, order)?;
    if args.output == Kind::Probability && !has_probabilities(model.loss()) {
        let loss = model.loss();
        return Err(Failure::Usage(format!("a model of the {loss} loss gives no probabilities; use --output score")));
    }
    if args.top.is_some() && !model.loss().is_classification() {
        return Err(Failure::Usage(format!("--top needs classes or labels, and the {} loss has none", model.loss())));
    }

    if let Some(fit) = model.provenance.as_ref().filter(|fit| !["converged", ""].contains(&fit.status.as_str())) {
        let (status, gap) =
            (fit.status.escape_debug(), fit.gap.map_or(String::new(), |gap| format!(", with a gap of {gap:.1e}")));
        note!("warning: the fit of {} did not converge: its status is {status}{gap}", args.model.display());
    }
    let threads = settings.thread_count();
    let totals = match file {
        Some(file) => write_atomically(file, |out| args.stream(&model, threads, Some(out)).map_err(io::Error::other)),
        None => args.stream(&model, threads, None),
    };
    args.report(totals?)?;
    Ok(Exit::Done)
}

impl Args {
    fn metrics(&self, model: &Model) -> Vec<Metric> {
        use Metric::*;
        let mut depths = Vec::from_iter(self.top.map(|count| count.min(model.classes().len())));
        let others: &[Metric] = match model.outputs() {
            Outputs::Labels(names) => {
                depths.extend([1, 3, 5].into_iter().filter(|&count| count <= names.len()));
                &[MicroF1, MacroF1]
            }
            _ => &[Deviance, Pinball, Accuracy, LogLoss, Auc, SquaredError, AbsoluteError, R2],
        };
        depths.sort_unstable();
        depths.dedup();
        let gains = depths.iter().copied().filter(|&count| count > 1).map(NdcgAt);
        depths.iter().copied().map(PrecisionAt).chain(others.iter().copied()).chain(gains).collect()
    }

    fn stream(&self, model: &Model, threads: usize, mut out: Option<&mut (dyn Write + Send)>) -> svrg::Result<Totals> {
        let (reading, threads) = if model.intercepts().len() < MANY_OUTPUTS { (threads, 1) } else { (1, threads) };
        let mut options = self.input.options(reading);
        (options.force_f64, options.no_offset, options.counts_from_one) =
            (true, self.no_offset, model.counts_array_from_one);
        options.keep.clone_from(&self.keep);
        let tally =
            ((self.json || !self.quiet) && !self.no_offset).then(|| Tally::new(model.loss(), &self.metrics(model)));
        let mut totals = Totals { rows: 0, unknown_classes: 0, has_labels: false, tally, notes: Notes::default() };
        let target = self.file.as_deref().filter(|file| !is_standard_output(file));
        let layout = Layout::new(model, self.output, self.top, target);
        let mut text = if self.column_names { layout.kept(&self.keep) + &layout.column_names() } else { String::new() }
            .into_bytes();
        let notes = read_batches(&self.data, &options, model.features(), |batch| {
            let mut kept = batch.kept.chunks(self.keep.len().max(1));
            if let Some(tally) = &mut totals.tally
                && (totals.rows + batch.matrix().rows()) * model.intercepts().len() > MOST_SCORES_FOR_AUC
            {
                tally.drop_auc();
            }
            let depths =
                [out.as_ref().map_or(Some(0), |_| layout.depth()), totals.tally.as_ref().map_or(Some(0), Tally::depth)];
            model.predict_in_blocks(
                (batch, batch.into()),
                depths[0].zip(depths[1]).map(|(a, b)| a.max(b)),
                threads,
                |predictions| {
                    totals.count(predictions, batch, model);
                    let Some(out) = &mut out else { return Ok(()) };
                    let written = (0..predictions.rows()).try_for_each(|row| {
                        kept.next().into_iter().for_each(|cells| text.extend(layout.kept(cells).bytes()));
                        layout.write_row(&mut text, predictions, row)
                    });
                    let written = written.and_then(|()| out.write_all(&text)).and_then(|()| out.flush());
                    text.clear();
                    written.map_err(Error::io(target.unwrap_or("standard output".as_ref())))
                },
            )
        })?;
        totals.notes.all.extend(notes.all);
        totals.notes.unseen = notes.unseen;
        Ok(totals)
    }

    fn report(&self, Totals { rows, unknown_classes, has_labels, tally, notes }: Totals) -> Result<(), Failure> {
        let (tally, Notes { all: mut notes, unseen, .. }) = (tally.filter(|_| has_labels), notes);
        let (covered, means) = tally.as_ref().map_or((0, None), |tally| (tally.rows(), tally.means()));
        let metrics = tally.map_or(Vec::new(), Tally::results);
        if unknown_classes > 0 {
            notes.push(format!("the model does not know the label of {}", counted(unknown_classes, "row")));
        }
        notes.iter().filter(|_| !self.quiet).for_each(|line| note!("note: {line}"));
        if self.json {
            let report = json!({
                "rows": rows,
                "metrics": metrics_json(&metrics),
                "rows_in_metrics": covered,
                "mean_prediction": means.map(|means| means[0]),
                "mean_label": means.map(|means| means[1]),
                "unseen": unseen,
                "notes": notes,
            });
            say!("{report:#}")?;
        } else if !metrics.is_empty() {
            let some = if covered < rows { format!("{covered} of ") } else { String::new() };
            note!("{some}{}: {}", counted(rows, "row"), metrics_text(&metrics));
            means
                .into_iter()
                .for_each(|[own, label]| note!("mean prediction {}, mean label {}", digits(own, 4), digits(label, 4)));
        }
        Ok(())
    }
}

impl Totals {
    /// Labels are no part of a prediction, so unusable ones cost only the metrics.
    fn count(&mut self, predictions: &Predictions, batch: &Dataset, model: &Model) {
        self.rows += predictions.rows();
        self.has_labels |= batch.labels().is_some();
        let Some(tally) = &mut self.tally else { return };
        let in_domain =
            batch.labels().filter(|_| model.loss().has_log_link()).map(|_| examples_for(batch, model.loss()));
        match in_domain.transpose().and_then(|_| predictions.tally(batch, tally)) {
            Ok(unknown) => self.unknown_classes += unknown,
            Err(error) => {
                self.notes.all.push(format!("there are no metrics: {error}"));
                self.tally = None;
            }
        }
    }
}
