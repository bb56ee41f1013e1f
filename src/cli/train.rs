//! `svrg train`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use svrg::internal::{Cluster, Weights, choose_loss, compact_start, examples_for, model_of, provenance_of};
use svrg::{
    Checkpoint, Coefficients, Control, Dataset, Metric, Model, Progress, ReadOptions, Settings, Status, Trained,
};

use crate::checkpoint::{CheckpointOptions, Checkpoints};
use crate::coefficients::{self, InferenceOptions};
use crate::exit::{Exit, Failure, Outcome};
use crate::files::{check_outputs, is_standard_output, named_after, same_file, save_trained};
use crate::method_options::MethodOptions;
use crate::options::{BudgetOptions, ProblemOptions, RunOptions};
use crate::progress::{Bar, Problems};
use crate::summary::{Shared, Summary, metrics_text, warn};
use crate::trace::{HeldOut, Trace};
use crate::training_data::{Loaded, TrainingData};

const EXAMPLES: &str = "\
Examples:
  svrg train data.svm                                  logistic regression with C = 1
  svrg train data.svm.xz --loss hinge -C 0.1           a linear SVM
  svrg train sales.csv --label price --loss squared --l1 0.01 --standardize
  svrg train claims.csv --label claims --exposure years --loss poisson --standard-errors
  svrg train wages.csv --label wage --absorb worker,firm --cluster firm
  svrg train june.csv --like may.json --warm-start may.json --anchor
  svrg train big.csr --checkpoint part.json --resume   goes on, if it was stopped

Ctrl-C or SIGTERM saves the best model so far, but never over a finished one. A second Ctrl-C ends at once.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    pub output: OutputOptions,
    /// Write the objective and the gap of each epoch as CSV, as the fit goes
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Draw them as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Judge the model on this file too, in the log, the trace and the summary
    #[arg(long, value_name = "FILE")]
    validation: Option<PathBuf>,
    /// Start from this model's weights, matched by index or by name
    #[arg(long, value_name = "MODEL")]
    warm_start: Option<PathBuf>,
    /// Let the L2 penalty pull towards that model's weights, and keep those of its features that the data lacks
    #[arg(long, requires = "warm_start")]
    anchor: bool,
    #[command(flatten)]
    pub checkpoint: CheckpointOptions,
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
    /// Where to write the model; a name that ends in .svrg gets a binary one [default: DATA's name + .model.json, in the current folder]
    #[arg(short, long, value_name = "MODEL")]
    output: Option<PathBuf>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub json: bool,
    /// Print no summary, notes or progress
    #[arg(short, long)]
    pub quiet: bool,
    /// Where standard error is no terminal, write a line of progress this often
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = crate::checkpoint::seconds)]
    log_every: std::time::Duration,
}

impl OutputOptions {
    /// Begins the log, and warns of a launch that cannot be what was meant.
    pub fn begin(&self, settings: &Settings, shares_ranks: bool) {
        (!self.quiet).then(|| crate::log::start(self.log_every));
        (!shares_ranks).then(crate::launch::warn_of_lone_ranks);
        crate::launch::warn_of_binding(settings);
    }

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
    args.output.begin(&settings, false);
    let start = args.start()?;
    let loaded = args.data.load_with(&args.reading(&settings, start.as_ref())?, &mut settings, args.output.quiet)?;
    let start = args.start_on(start, &loaded.dataset, &mut settings, [None; 2])?;
    let mut watching = args.watching(&loaded, &settings, true)?;
    let trained = args.fit(&loaded.dataset, &settings, start.as_ref(), &mut watching, None)?;
    args.conclude((&trained, watching), &loaded, &settings, None, (&model_path, piped))
}

/// What follows a fit as it goes.
pub struct Watching<'a> {
    trace: Option<Trace<'a>>,
    held_out: Option<HeldOut>,
    checkpoints: Option<Checkpoints<'a>>,
}

/// A warm start on the data's own features, and its model if that is the anchor.
pub struct Start(pub Coefficients<Weights>, Option<Model>);

/// A reader that has gone must not hide how the fit ended.
pub fn print_summary(text: &str, on_standard_error: bool) -> Result<(), Failure> {
    crate::signals::stop_catching();
    crate::log::stop();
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
        self.output.check(
            &[&[model], checkpoint.as_slice(), &reports].concat(),
            &[&self.method.inputs(&self.data), self.validation.as_deref().as_slice()].concat(),
        )
    }

    pub fn start(&self) -> Result<Option<Model>, Failure> {
        Ok(self.warm_start.as_deref().map(Model::load).transpose()?)
    }

    pub fn reading(&self, settings: &Settings, start: Option<&Model>) -> Result<ReadOptions, Failure> {
        self.data.reading(settings, start.map(|model| (model, self.anchor)))
    }

    /// Opens the checkpoint, and gives the point to start from. A checkpoint that has no state is a warm start.
    pub fn start_on(
        &self,
        given: Option<Model>,
        dataset: &Dataset,
        settings: &mut Settings,
        clusters: [Option<&dyn Cluster>; 2],
    ) -> Result<Option<Start>, Failure> {
        let anchor = given
            .as_ref()
            .filter(|_| self.anchor)
            .map(|model| (model.intercepts(), model.weight_table().count_nonzeros()));
        let resumes = self.checkpoint.resumes() && !self.anchor;
        self.checkpoint.open(dataset, settings, &format!("train {anchor:?}"), clusters)?;
        let is_bare = resumes && !settings.checkpoint.as_ref().is_some_and(Checkpoint::is_resumed);
        let earlier =
            self.checkpoint.file().filter(|file| is_bare && Model::is_model_file(file)).map(Model::load).transpose()?;
        earlier.or(given).map(|model| self.start_at(model, dataset, settings)).transpose()
    }

    /// Of ranks, only the first writes.
    pub fn watching(&self, loaded: &Loaded, settings: &Settings, writes: bool) -> Result<Watching<'_>, Failure> {
        let held_out = |path: &Path| -> Result<_, Failure> {
            let loss = choose_loss(&loaded.dataset, settings)?;
            let metric = Metric::for_search(loss, examples_for(&loaded.dataset, loss)?.targets);
            let rows = self.data.held_out(path, loaded, settings, self.output.quiet)?;
            Ok(HeldOut { rows, metric, threads: settings.thread_count() })
        };
        let held_out = self.validation.as_deref().filter(|_| writes).map(held_out).transpose()?;
        let goes_on = settings.checkpoint.as_ref().is_some_and(Checkpoint::is_resumed);
        let trace =
            self.trace.as_deref().filter(|_| writes).map(|path| Trace::begin(path, held_out.is_some(), goes_on));
        Ok(Watching { trace: trace.transpose()?, held_out, checkpoints: writes.then(|| self.checkpoint.start()) })
    }

    fn start_at(&self, model: Model, dataset: &Dataset, settings: &Settings) -> Result<Start, Failure> {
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
        Watching { trace, held_out, checkpoints }: &mut Watching,
        cluster: Option<&dyn Cluster>,
    ) -> Result<Trained, Failure> {
        let loss = choose_loss(dataset, settings)?;
        let bar = Bar::new(self.output.quiet);
        crate::signals::catch_requests();
        crate::log::enter("fitting");
        let (problems, mut judged, mut remark) = (Problems::of(dataset, settings), None, String::new());
        let mut observer = |progress: &Progress| {
            let model = || {
                let mut model = model_of(dataset, loss, progress.compact())?;
                model.provenance = Some(provenance_of(settings, settings.penalty_in_force(), progress.strengths));
                Ok(model)
            };
            let is_wanted = (trace.is_some() && problems.count == 1) || HeldOut::is_stale(judged);
            let found = held_out
                .as_ref()
                .filter(|_| is_wanted)
                .and_then(|rows| Some((rows.metric, rows.score(&model().ok()?).ok()??)));
            if let Some(found) = found {
                (judged, remark) = (Some(Instant::now()), format!(", validation {}", metrics_text(&[found])));
            }
            bar.show_epoch(progress.epoch, settings, problems, &remark);
            trace.iter_mut().for_each(|trace| trace.add(progress.epoch, found.map(|found| found.1)));
            checkpoints
                .iter_mut()
                .filter(|own| progress.epoch.epoch > 0 && own.is_due())
                .for_each(|own| own.save(model, &bar));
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
        (trained, watching): (&Trained, Watching),
        loaded: &Loaded,
        settings: &Settings,
        shared: Option<&Shared>,
        (model_path, piped): (&Path, bool),
    ) -> Outcome {
        let report = &trained.report;
        let output = save_trained(model_path, trained)?;

        let is_apart = self.checkpoint.file().is_some_and(|file| !same_file(file, model_path));
        let checkpoints = watching.checkpoints.filter(|_| is_apart && output.is_some());
        checkpoints.into_iter().for_each(|mut own| own.save(|| Ok(&trained.model), &Bar::new(true)));
        warn(report, settings, self.output.quiet);
        watching.trace.map(Trace::end).transpose()?;
        let judge = |rows: &HeldOut| rows.score(&trained.model).map(|score| score.map(|score| (rows.metric, score)));
        let held_out = watching.held_out.filter(|_| report.status < Status::Interrupted);
        let (output, validation) = (output.as_deref(), held_out.as_ref().map(judge).transpose()?.flatten());
        self.plot.as_deref().map(|path| crate::plots::draw_trace(path, trained)).transpose()?;

        let (summary, table) =
            (Summary { trained, loaded, settings, output, shared, validation }, self.inference.tabulate(trained)?);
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
