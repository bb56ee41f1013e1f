//! `svrg train`.

use std::path::{Path, PathBuf};

use svrg::internal::{Cluster, Weights, compact_start, model_of, write_atomically};
use svrg::{Coefficients, Control, Dataset, Model, Progress, ReadOptions, Report, Settings, Status, Trained};

use crate::checkpoint::CheckpointOptions;
use crate::coefficients::{self, InferenceOptions};
use crate::exit::{Exit, Failure, Outcome};
use crate::files::{check_outputs, is_standard_output, named_after, same_file, save_own};
use crate::method_options::MethodOptions;
use crate::options::{BudgetOptions, ProblemOptions, RunOptions};
use crate::progress::{Bar, Problems};
use crate::summary::{Shared, Summary, warn};
use crate::training_data::{Loaded, TrainingData};
use crate::wording::Shortest;

const EXAMPLES: &str = "\
Examples:
  svrg train data.svm                                  logistic regression with C = 1
  svrg train data.svm.xz --loss hinge -C 0.1           a linear SVM
  svrg train sales.csv --label price --loss squared --l1 0.01 --standardize
  svrg train claims.csv --label claims --exposure years --loss poisson --standard-errors
  svrg train wages.csv --label wage --absorb worker,firm --cluster firm
  svrg train june.csv --like may.json --warm-start may.json --anchor
  svrg train big.csr --checkpoint part.json            after a crash, add --warm-start part.json

Ctrl-C or SIGTERM saves the best model so far. A second Ctrl-C ends at once.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    pub output: OutputOptions,
    /// Write the objective and the gap of each epoch as CSV
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Draw them as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Start from this model's weights, matched by index or by name
    #[arg(long, value_name = "MODEL")]
    warm_start: Option<PathBuf>,
    /// Let the L2 penalty pull towards that model's weights, and keep those of its features that the data lacks
    #[arg(long, requires = "warm_start")]
    anchor: bool,
    #[command(flatten)]
    checkpoint: CheckpointOptions,
    #[command(flatten)]
    problem: ProblemOptions,
    #[command(flatten)]
    inference: InferenceOptions,
    #[command(flatten)]
    budget: BudgetOptions,
    #[command(flatten)]
    run: RunOptions,
    /// Under mpirun, share one fit among the ranks (needs a build with --features mpi)
    #[arg(long, help_heading = "Running")]
    pub mpi: bool,
    #[command(flatten)]
    method: MethodOptions,
    #[command(flatten)]
    pub data: TrainingData,
}

/// Where a model goes, and what is said of it.
#[derive(clap::Args)]
pub struct OutputOptions {
    /// Where to write the model [default: DATA's name + .model.json, in the current folder]
    #[arg(short, long, value_name = "MODEL")]
    output: Option<PathBuf>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Print no summary, notes or progress
    #[arg(short, long)]
    pub quiet: bool,
}

impl OutputOptions {
    pub fn model_path(&self, data: &TrainingData) -> PathBuf {
        self.path(data, ".model.json")
    }

    pub fn path(&self, data: &TrainingData, suffix: &str) -> PathBuf {
        self.output.clone().unwrap_or_else(|| named_after(data.files()[0], suffix))
    }

    /// Checks the outputs, and returns whether one of them takes standard output from the summary.
    pub fn check(&self, outputs: &[&Path], inputs: &[&Path]) -> Result<bool, Failure> {
        let piped = outputs.iter().filter(|path| is_standard_output(path)).count();
        if piped + usize::from(self.json) > 1 {
            return Err(Failure::Usage("only one output, --json included, can go to standard output".into()));
        }
        check_outputs(outputs, inputs).map(|()| piped > 0)
    }
}

pub fn run(args: Args) -> Outcome {
    if args.mpi {
        let remedy = "install Open MPI or MPICH, and build it again with `--features mpi`";
        return Err(Failure::Usage(format!("this svrg was built without MPI; {remedy}")));
    }
    let mut settings = args.settings()?;
    let model_path = args.output.model_path(&args.data);
    let piped = args.check_files(&model_path)?;
    let start = args.start()?;
    let loaded = args.data.load_with(&args.reading(&settings, start.as_ref())?, &mut settings, args.output.quiet)?;
    let start = start.map(|model| args.start_at(model, &loaded.dataset, &settings)).transpose()?;
    let trained = args.fit(&loaded.dataset, &settings, start.as_ref(), None)?;
    args.conclude(&trained, &loaded, &settings, None, (&model_path, piped))
}

/// A warm start on the data's own features, and its model if that is the anchor.
pub struct Start(pub Coefficients<Weights>, Option<Model>);

/// A reader that has gone must not hide how the fit ended.
pub fn print_summary(text: &str, on_standard_error: bool) -> Result<(), Failure> {
    crate::signals::stop_catching();
    if on_standard_error {
        note!("{text}");
        return Ok(());
    }
    match say!("{text}").map_err(Failure::from) {
        Err(Failure::ClosedPipe) => Ok(()),
        printed => printed,
    }
}

impl Args {
    pub fn settings(&self) -> Result<Settings, Failure> {
        let mut settings = self.data.settings()?;
        self.inference.apply(&mut settings)?;
        self.problem.apply(&mut settings)?;
        self.budget.apply(&mut settings);
        self.run.apply(&mut settings);
        self.method.apply(&mut settings)?;
        settings.full_trace = self.trace.is_some() || self.plot.is_some();
        settings.validate()?;
        if self.anchor && settings.standard_errors.is_some() {
            return Err(Failure::Usage(
                "there are no standard errors for an anchored fit, which has the anchor's too".into(),
            ));
        }
        Ok(settings)
    }

    /// The model, the checkpoint and the warm start may all be one file. The rest must differ.
    pub fn check_files(&self, model: &Path) -> Result<bool, Failure> {
        let checkpoint = self.checkpoint.file().filter(|checkpoint| !same_file(checkpoint, model));
        let reports: Vec<&Path> =
            self.trace.iter().chain(&self.plot).map(PathBuf::as_path).chain(self.inference.file()).collect();
        check_outputs(&reports, self.warm_start.as_deref().as_slice())?;
        self.output.check(&[&[model], checkpoint.as_slice(), &reports].concat(), &self.method.inputs(&self.data))
    }

    pub fn start(&self) -> Result<Option<Model>, Failure> {
        Ok(self.warm_start.as_deref().map(Model::load).transpose()?)
    }

    pub fn reading(&self, settings: &Settings, start: Option<&Model>) -> Result<ReadOptions, Failure> {
        self.data.reading(settings, start.map(|model| (model, self.anchor)))
    }

    pub fn start_at(&self, model: Model, dataset: &Dataset, settings: &Settings) -> Result<Start, Failure> {
        let point = compact_start(&model, dataset, settings)?;
        if self.anchor {
            // What would refuse the finished model does so now.
            model_of(dataset, model.loss(), point.clone())?.completed_by(&model)?;
        }
        Ok(Start(point, self.anchor.then_some(model)))
    }

    pub fn fit(
        &self,
        dataset: &Dataset,
        settings: &Settings,
        start: Option<&Start>,
        cluster: Option<&dyn Cluster>,
    ) -> Result<Trained, Failure> {
        let loss = svrg::internal::choose_loss(dataset, settings)?;
        let bar = Bar::new(self.output.quiet);
        crate::signals::catch_requests();
        let (mut checkpoints, problems) = (self.checkpoint.start(), Problems::of(dataset, settings));
        let mut observer = |progress: &Progress| {
            bar.show_epoch(progress.epoch, settings, problems);
            if progress.epoch.epoch > 0 && cluster.is_none_or(|cluster| cluster.rank() == 0) {
                checkpoints.save_if_due(|| model_of(dataset, loss, progress.compact()), &bar);
            }
        };
        let mut control = Control::default();
        (control.compact_start, control.anchor) = (start.map(|start| &start.0), self.anchor);
        control.cluster = cluster;
        control.observer = Some(&mut observer);

        let mut trained = svrg::train_with(dataset, settings, control)?;
        if let Some(Start(_, Some(anchor))) = start {
            trained.model = trained.model.completed_by(anchor)?;
        }
        Ok(trained)
    }

    /// Writes the model and the reports, and prints the summary: on standard error if `piped`.
    pub fn conclude(
        &self,
        trained: &Trained,
        loaded: &Loaded,
        settings: &Settings,
        shared: Option<&Shared>,
        (model_path, piped): (&Path, bool),
    ) -> Outcome {
        let report = &trained.report;
        let output = (report.status != Status::Diverged).then_some(model_path);
        output.map(|path| save_own(path, &trained.model)).transpose()?;
        warn(report, settings, self.output.quiet);
        self.trace.as_deref().map(|path| write_trace(path, report)).transpose()?;
        self.plot.as_deref().map(|path| crate::plots::draw_trace(path, trained)).transpose()?;

        let (summary, table) =
            (Summary { trained, loaded, settings, output, shared }, self.inference.tabulate(trained)?);
        if self.output.json {
            let mut all = summary.json()?;
            table.iter().for_each(|table| self.inference.describe(table, trained, settings, &mut all));
            print_summary(&format!("{all:#}"), false)?;
        } else {
            // The table was asked for, so a quiet user gets it unless it has gone to a file.
            let table = table.filter(|_| !self.output.quiet || self.inference.file().is_none());
            let summary = (!self.output.quiet).then(|| summary.text()).transpose()?;
            let parts = Vec::from_iter(
                summary.into_iter().chain(table.map(|table| coefficients::text(&table, trained, settings))),
            );
            (!parts.is_empty()).then(|| print_summary(&parts.join("\n\n"), piped)).transpose()?;
        }
        let lacks_errors = settings.standard_errors.is_some() && trained.standard_errors.is_none();
        Ok(Exit::from(if lacks_errors { report.status.max(Status::Budget) } else { report.status }))
    }
}

fn write_trace(path: &Path, report: &Report) -> svrg::Result<()> {
    let cell = |value: Option<f64>| value.map_or(String::new(), |value| Shortest(value).to_string());
    write_atomically(path, |out| {
        writeln!(out, "problem,epoch,seconds,passes,gradients,paper_gradients,objective,gap,gradient_norm")?;
        report.trace.iter().try_for_each(|at| {
            let measures = [at.objective, at.gap, at.gradient_norm].map(cell).join(",");
            let work = format!("{},{},{},{}", Shortest(at.seconds), at.passes, at.gradients, at.paper_gradients);
            writeln!(out, "{},{},{work},{measures}", at.problem, at.epoch)
        })
    })
}
