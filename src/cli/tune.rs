//! `svrg tune`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::ValueEnum;
use serde_json::{Value, json};
use svrg::internal::{Stage, Watch, choose_loss, examples_for, fold_tolerance};
use svrg::{Control, Dataset, Examples, Model, Penalty, Progress, Settings};
use svrg::{Folds, Grid, Metric, Validation, grouped_folds, stratified_folds, validate_on};

use crate::checkpoint::CheckpointOptions;
use crate::exit::{Exit, Failure, Outcome};
use crate::grid::GridOptions;
use crate::method_options::MethodOptions;
use crate::options::{BudgetOptions, LossOptions, RunOptions};
use crate::plots::{WeightPaths, draw_search};
use crate::progress::{Bar, Problems};
use crate::summary::{Summary, warn};
use crate::train::{OutputOptions, print_summary};
use crate::training_data::TrainingData;
use crate::wording::{counted, digits};

const EXAMPLES: &str = "\
Examples:
  svrg tune data.svm --plot search.svg                 20 L2 penalties on 5 folds, by log loss
  svrg tune data.svm --l1-ratio 1 --rule one-se        the sparsest model that is about as good as the best
  svrg tune sales.csv --label price --loss squared --standardize --metric absolute-error

A penalty's strength is l1 + l2, beside the mean loss. The budget applies to each fit.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    output: OutputOptions,
    /// Draw the scores and the path of the largest weights as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    search: SearchOptions,
    #[command(flatten)]
    checkpoint: CheckpointOptions,
    #[command(flatten)]
    grid: GridOptions,
    #[command(flatten)]
    loss: LossOptions,
    #[command(flatten)]
    budget: BudgetOptions,
    #[command(flatten)]
    run: RunOptions,
    #[command(flatten)]
    method: MethodOptions,
    #[command(flatten)]
    data: TrainingData,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
struct SearchOptions {
    /// The number of folds, stratified by class
    #[arg(long, value_name = "K", default_value_t = 5, value_parser = clap::value_parser!(u32).range(2..))]
    folds: u32,
    /// Keep the rows that share a value of this column in one fold
    #[arg(long, value_name = "COLUMN")]
    fold_by: Option<String>,
    /// Score on this file, such as a later day's, in place of folds
    #[arg(long, value_name = "FILE", conflicts_with_all = ["folds", "fold_by"])]
    validation: Option<PathBuf>,
    /// log-loss, accuracy, auc, micro-f1, macro-f1 or precision-at-K for classes and labels; squared-error,
    /// absolute-error, r2, deviance or pinball for numbers [default: log-loss, deviance or pinball where the
    /// loss is that; else accuracy, micro-f1 for many labels, or squared-error]
    #[arg(long, value_name = "NAME")]
    metric: Option<Metric>,
    /// Which penalty to refit
    #[arg(long, value_enum, default_value_t = Rule::Best)]
    rule: Rule,
    /// The gap at which the folds' fits stop; the refit goes on to --tol [default: from 1e-4 to
    /// 1e-3 by the size of the data, tighter in proportion under a --tol below 1e-6, or --tol if larger]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    fold_tol: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Rule {
    /// The one with the best mean score
    Best,
    /// The strongest within one standard error of that
    OneSe,
}

/// A finished cross-validation.
struct Search {
    penalties: Vec<Penalty>,
    validation: Validation,
    seconds: f64,
}

pub fn run(args: Args) -> Outcome {
    let (mut settings, grid) = args.settings()?;
    let model_path = args.output.model_path(&args.data);
    let outputs: Vec<&Path> =
        args.plot.iter().chain([&model_path]).map(PathBuf::as_path).chain(args.checkpoint.file()).collect();
    let inputs = [&args.method.inputs(&args.data), args.search.validation.as_deref().as_slice()].concat();
    let (piped, mut reading) = (args.output.check(&outputs, &inputs)?, args.data.reading(&settings, None)?);
    args.output.begin(&settings, false);
    reading.groups.extend(args.search.fold_by.clone());
    let loaded = args.data.load_with(&reading, &mut settings, args.output.quiet)?;
    let held_out =
        args.search.validation.as_deref().map(|path| args.data.held_out(path, &loaded, &settings, args.output.quiet));
    let held_out = held_out.transpose()?;
    let loss = choose_loss(&loaded.dataset, &settings)?;
    let (examples, problems) = (examples_for(&loaded.dataset, loss)?, Problems::of(&loaded.dataset, &settings));
    let metric = args.search.metric.unwrap_or(Metric::for_search(loss, examples.targets));
    let penalties = args.grid.penalties(&grid, &examples, &settings)?;

    args.checkpoint.open_marked(
        &loaded.dataset,
        &mut settings,
        &format!("tune {} {:?} {:?}", args.search.folds, args.search.fold_by, args.grid),
    )?;
    crate::log::enter("searching");
    let bar = Bar::new(args.output.quiet);
    crate::signals::catch_requests();
    let Some(search) = args.search.run(
        (&examples, Some(&loaded.dataset).zip(held_out.as_ref())),
        &settings,
        (penalties, metric),
        &bar,
    )?
    else {
        bar.note("warning: interrupted before a penalty was chosen, and no model was written");
        args.output.json.then(|| print_summary(r#"{ "status": "interrupted" }"#, false)).transpose()?;
        return Ok(Exit::Interrupted);
    };
    let chosen =
        if args.search.rule == Rule::Best { search.validation.best } else { search.validation.one_standard_error };
    settings.penalty = search.penalties[chosen];
    crate::log::enter("fitting");
    let mut observer = |progress: &Progress| bar.show_epoch(progress.epoch, &settings, problems, "");
    let mut control = Control::default();
    control.observer = Some(&mut observer);

    let mut trained = svrg::train_with(&loaded.dataset, &settings, control)?;
    let output = crate::files::save_trained(&model_path, &trained)?;
    if let Some(plot) = &args.plot {
        let paths = args.search.weight_paths((&loaded.dataset, &examples), &settings, &search, &trained.model, &bar)?;
        draw_search(plot, &search.validation, &|step| search.strength(step), &paths)?;
    }
    drop(bar);

    trained.report.notes.extend(search.notes());
    warn(&trained.report, &settings, args.output.quiet);
    let summary = Summary {
        trained: &trained,
        loaded: &loaded,
        settings: &settings,
        output: output.as_deref(),
        shared: None,
        validation: None,
    };
    if args.output.json {
        let mut all = summary.json()?;
        all["search"] = search.json(chosen);
        print_summary(&format!("{all:#}"), false)?;
    } else if !args.output.quiet {
        print_summary(&format!("{}\n\n{}", search.table(), summary.text()?), piped)?;
    }
    Ok(trained.report.status.into())
}

impl Args {
    fn settings(&self) -> Result<(Settings, Grid), Failure> {
        let mut settings = self.data.settings()?;
        self.loss.apply(&mut settings)?;
        self.budget.apply(&mut settings);
        self.run.apply(&mut settings);
        self.method.apply(&mut settings)?;
        settings.validate()?;
        self.search.fold_tol.map_or(Ok(()), |tol| with_tolerance(&settings, tol).validate())?;
        let grid = self.grid.apply(Grid::default(), &mut settings)?;
        Ok((settings, grid))
    }
}

fn with_tolerance(settings: &Settings, tol: f64) -> Settings {
    let mut settings = settings.clone();
    settings.tol = tol;
    settings
}

impl SearchOptions {
    fn for_folds(&self, examples: &Examples, settings: &Settings) -> Settings {
        with_tolerance(settings, self.fold_tol.unwrap_or(fold_tolerance(&examples.x, settings.tol)))
    }

    fn run(
        &self,
        (examples, pair): (&Examples, Option<(&Dataset, &Dataset)>),
        settings: &Settings,
        (penalties, metric): (Vec<Penalty>, Metric),
        bar: &Bar,
    ) -> Result<Option<Search>, Failure> {
        let (began, settings) = (Instant::now(), &self.for_folds(examples, settings));
        let splits = &match &self.fold_by {
            _ if pair.is_some() => Vec::new(),
            Some(column) => grouped_folds(examples, column, self.folds as usize, settings.seed)?,
            None => stratified_folds(examples, self.folds as usize, settings.seed)?,
        };
        let progress = |stage: Stage| {
            let show = |(done, fits)| bar.show(done as f64 / fits as f64, || format!("{done} of {fits} fits"));
            stage.count.into_iter().for_each(show)
        };
        let validation = Watch { interrupt: None, progress: Some(&progress) }.over(|| match pair {
            Some(pair) => validate_on(pair, settings, &penalties, metric),
            None => Folds::new(examples, settings, splits).validate(&penalties, metric),
        })?;
        Ok(validation.map(|validation| Search { penalties, validation, seconds: began.elapsed().as_secs_f64() }))
    }

    /// The path on all the rows, of the weights that are largest in the chosen model.
    fn weight_paths(
        &self,
        (dataset, examples): (&Dataset, &Examples),
        settings: &Settings,
        search: &Search,
        model: &Model,
        bar: &Bar,
    ) -> Result<WeightPaths, Failure> {
        let mut paths = WeightPaths::of_largest(model);
        crate::path::walk(dataset, &self.for_folds(examples, settings), &search.penalties, bar, &mut |trained| {
            paths.add(&trained);
            Ok(())
        })?;
        Ok(paths)
    }
}

impl Search {
    /// (λ₂, λ₁).
    fn lambdas(&self, step: usize) -> (f64, f64) {
        self.penalties[step].strengths(1.0)
    }

    pub fn strength(&self, step: usize) -> f64 {
        let (l2, l1) = self.lambdas(step);
        l2 + l1
    }

    fn notes(&self) -> Vec<String> {
        let (found, last) = (&self.validation, self.penalties.len() - 1);
        let (unconverged, mut notes) = (found.unconverged.iter().sum::<usize>(), Vec::new());
        if last > 0 && found.best == last {
            notes.push("the weakest penalty scored best; a smaller --smallest may do better".into());
        } else if last > 0 && found.best == 0 {
            notes.push("the strongest penalty scored best; the features may tell little of the labels".into());
        }
        if unconverged > 0 {
            notes.push(format!("{} of the folds stopped short of --fold-tol", counted(unconverged, "fit")));
        }
        notes
    }

    fn table(&self) -> String {
        let found = &self.validation;
        let mut lines = vec![format!("{:>10} {:>15} {:>10} {:>9}", "strength", found.metric, "std. error", "weights")];
        lines.extend((0..self.penalties.len()).map(|step| {
            let (best, within) = (step == found.best, step == found.one_standard_error);
            let marks = [(best, "  best"), (within, "  one-se"), (found.unconverged[step] > 0, "  unconverged")];
            let marks: String = marks.iter().filter(|mark| mark.0).map(|mark| mark.1).collect();
            let (mean, error) = (digits(found.means[step], 5), digits(found.standard_errors[step], 2));
            format!("{:>10.3e} {mean:>15} {error:>10} {:>9.0}{marks}", self.strength(step), found.nonzeros[step])
        }));
        lines.push(format!("{} in {} s", counted(found.scores.len(), "fold"), digits(self.seconds, 2)));
        lines.join("\n")
    }

    fn json(&self, chosen: usize) -> Value {
        let found = &self.validation;
        let entry = |step: usize| {
            json!({
                "l2": self.lambdas(step).0,
                "l1": self.lambdas(step).1,
                "mean": found.means[step],
                "standard_error": found.standard_errors[step],
                "scores": found.scores.iter().map(|fold| fold[step]).collect::<Vec<_>>(),
                "nonzero_weights": found.nonzeros[step],
                "unconverged": found.unconverged[step],
                "passes": found.passes[step],
            })
        };
        json!({
            "metric": found.metric.to_string(),
            "folds": found.scores.len(),
            "seconds": self.seconds,
            "best": found.best,
            "one_standard_error": found.one_standard_error,
            "chosen": chosen,
            "path": (0..self.penalties.len()).map(entry).collect::<Vec<_>>(),
        })
    }
}
