//! `svrg path`.

use std::cell::Cell;
use std::io::{self, Seek, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};
use svrg::internal::{choose_loss, examples_for, scratch_folder, train_along, write_atomically};
use svrg::{Control, Dataset, Epoch, Error, Grid, Penalty, Progress, Report, Settings, Status, Trained};

use crate::checkpoint::CheckpointOptions;
use crate::exit::{Exit, Outcome};
use crate::grid::GridOptions;
use crate::lines::{cell, separator_of};
use crate::method_options::MethodOptions;
use crate::options::{BudgetOptions, LossOptions, RunOptions};
use crate::plots::{MOST_DRAWN, WeightPaths, draw_path};
use crate::progress::{Bar, Problems};
use crate::summary::gap;
use crate::train::{OutputOptions, print_summary};
use crate::training_data::TrainingData;
use crate::wording::{Shortest, counted, digits};

const EXAMPLES: &str = "\
Examples:
  svrg path data.svm --plot path.svg                   100 steps of the lasso
  svrg path sales.csv --label price --standardize --l1-ratio 0.5 -o weights.csv
  svrg path data.svm --strengths 0.1,0.01 --models steps

A penalty's strength is l1 + l2, beside the mean loss. Every step is fitted to --tol, and has the whole budget.";

const OUTPUT_HELP: &str = "Where to write the steps: a line for each weight that is not 0, as CSV or TSV; or, if FILE \
    ends in .json, a list of models [default: DATA's name + .path.csv, in the current folder]";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("output", |output| output.value_name("FILE").help(OUTPUT_HELP)))]
pub struct Args {
    #[command(flatten)]
    output: OutputOptions,
    /// Draw the weights along the path as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Also write each step as a model: FOLDER/step-1.json, and so on
    #[arg(long, value_name = "FOLDER")]
    models: Option<PathBuf>,
    #[command(flatten)]
    grid: GridOptions,
    #[command(flatten)]
    checkpoint: CheckpointOptions,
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

/// What is kept of a step once it is written.
struct Step {
    report: Report,
    nonzeros: usize,
}

/// Removes the models of an earlier path, which would pass for steps of this one.
fn remove_steps(folder: &Path) -> io::Result<()> {
    folder.read_dir()?.try_for_each(|entry| {
        let path = entry?.path();
        let number = path.file_name().and_then(|name| name.to_str()?.strip_prefix("step-")?.strip_suffix(".json"));
        // The first is replaced whole.
        if number.and_then(|number| number.parse::<usize>().ok()) > Some(1) {
            std::fs::remove_file(path)
        } else {
            Ok(())
        }
    })
}

pub fn run(args: Args) -> Outcome {
    let mut settings = args.data.settings()?;
    args.loss.apply(&mut settings)?;
    args.budget.apply(&mut settings);
    args.run.apply(&mut settings);
    args.method.apply(&mut settings)?;
    let grid = args.grid.apply(Grid::lasso(100), &mut settings)?;
    let file = args.output.path(&args.data, ".path.csv");
    let outputs: Vec<&Path> =
        args.plot.iter().chain([&file]).map(PathBuf::as_path).chain(args.checkpoint.file()).collect();
    let piped = args.output.check(&outputs, &args.method.inputs(&args.data))?;
    args.output.begin(&settings, false);
    let dataset = &args.data.load(&mut settings, args.output.quiet)?.dataset;
    args.models.iter().try_for_each(|folder| std::fs::create_dir_all(folder).map_err(Error::io(folder)))?;

    let began = Instant::now();
    let penalties = args.grid.penalties(&grid, &examples_for(dataset, choose_loss(dataset, &settings)?)?, &settings)?;
    args.checkpoint.open_marked(dataset, &mut settings, &format!("path {:?}", args.grid))?;
    crate::log::enter("fitting");
    let bar = Bar::new(args.output.quiet);
    crate::signals::catch_requests();
    let (mut steps, mut drawn, form) = (Vec::new(), WeightPaths::default(), Form::of(&file, dataset));
    let (status, file) = write_steps(&file, |out| {
        form.begin(out)?;
        let mut keep = |trained: Trained| {
            form.write(out, steps.len() + 1, &trained).map_err(Error::io(&file))?;
            if let Some(folder) = &args.models {
                if steps.is_empty() {
                    remove_steps(folder).map_err(Error::io(folder))?;
                }
                trained.model.save(folder.join(format!("step-{}.json", steps.len() + 1)))?;
            }
            if args.plot.is_some() {
                drawn.follow(&trained.model, MOST_DRAWN);
                drawn.add(&trained);
            }
            let mut step = Step { nonzeros: trained.model.weight_table().count_nonzeros(), report: trained.report };
            step.report.trace = Vec::new();
            steps.push(step);
            Ok(())
        };
        let status = walk(dataset, &settings, &penalties, &bar, &mut keep).map_err(io::Error::other)?;
        if steps.is_empty() && status == Status::Interrupted {
            return Err(io::Error::other(Error::Interrupted));
        }
        form.end(out).map(|()| status)
    })?;
    drop(bar);
    let seconds = began.elapsed().as_secs_f64();
    args.plot.as_deref().map(|plot| draw_path(plot, &drawn)).transpose()?;

    crate::checkpoint::warn_of_failure(&settings);
    warn(status, &steps, penalties.len());
    if args.output.json {
        let summary = json!({
            "status": status.name(),
            "loss": settings.loss.map(|loss| loss.name()),
            "rows": dataset.matrix().rows(),
            "features": dataset.features().len(),
            "seconds": seconds,
            "file": file.to_string_lossy(),
            "notes": dataset.notes(),
            "path": Vec::from_iter(steps.iter().map(Step::json)),
        });
        print_summary(&format!("{summary:#}"), false)?;
    } else if !args.output.quiet {
        let end =
            format!("{} in {} s, written to {}", counted(steps.len(), "step"), digits(seconds, 2), file.display());
        print_summary(&format!("{}{end}", table(&steps)), piped)?;
    }
    Ok(Exit::from(status))
}

/// Writes a path, and returns how it ended and where it is. One that is interrupted goes beside an earlier file, so until
/// that is known it waits in a temporary one.
fn write_steps(
    file: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<Status>,
) -> svrg::Result<(Status, PathBuf)> {
    let beside = crate::files::beside_finished(file, || true);
    if beside == file {
        return write_atomically(file, |out| write(out)).map(|status| (status, beside));
    }
    let mut waiting = io::BufWriter::new(tempfile::tempfile_in(scratch_folder(file)).map_err(Error::io(file))?);
    let status = write(&mut waiting).map_err(|error| error.downcast().unwrap_or_else(Error::io(file)))?;
    let place = if status == Status::Interrupted { beside } else { file.to_owned() };
    write_atomically(&place, |out| {
        waiting.rewind()?;
        io::copy(waiting.get_mut(), out)
    })?;
    if place != file {
        note!("warning: {} is left as it was, and the finished steps are in {}", file.display(), place.display());
    }
    Ok((status, place))
}

/// Hands `each` the fit at every penalty, up to one that is interrupted or diverges. Returns the worst status.
pub fn walk(
    dataset: &Dataset,
    settings: &Settings,
    penalties: &[Penalty],
    bar: &Bar,

    each: &mut dyn FnMut(Trained) -> svrg::Result<()>,
) -> svrg::Result<Status> {
    let (done, problems, mut worst) = (Cell::new(0), Problems::of(dataset, settings), Status::Converged);
    let mut observer = |progress: &Progress| {
        let ((share, name), step, steps) = (problems.place(progress.epoch), done.get(), penalties.len());
        let message = || {
            let Epoch { epoch, passes, gap, .. } = *progress.epoch;
            let gap = gap.map_or(String::new(), |gap| format!(", gap {gap:.1e}"));
            format!("step {} of {steps}, {name}epoch {epoch}, {passes:.1} passes{gap}", step + 1)
        };
        bar.show((step as f64 + share) / steps as f64, message);
    };
    let mut control = Control::default();

    control.observer = bar.is_seen().then_some(&mut observer);
    train_along(dataset, settings, penalties, control, &mut |trained| {
        worst = worst.max(trained.report.status);
        done.set(done.get() + 1);
        match trained.report.status {
            Status::Interrupted | Status::Diverged => Ok(ControlFlow::Break(())),
            _ => each(trained).map(ControlFlow::Continue),
        }
    })?;
    Ok(worst)
}

fn warn(status: Status, steps: &[Step], wanted: usize) {
    let mut short = steps.iter().zip(1..).filter(|(step, _)| step.report.status != Status::Converged);
    if let Some((first, number)) = short.next() {
        first.report.notes.iter().for_each(|line| note!("note: step {number}: {line}"));
        note!("warning: {} stopped short of --tol", counted(1 + short.count(), "step"));
    }
    if status >= Status::Interrupted {
        note!("warning: step {} of {wanted} ended as {status}; the steps before it are written", steps.len() + 1);
    }
}

fn table(steps: &[Step]) -> String {
    let line = |(Step { report, nonzeros }, number): (&Step, usize)| {
        let (strength, objective) = (report.l1 + report.l2, digits(report.objective, 8));
        let mark = if report.status == Status::Converged { String::new() } else { format!("  {}", report.status) };
        format!("{number:>4} {strength:>10.3e} {nonzeros:>9} {objective:>14} {:>8}{mark}\n", gap(report))
    };
    let head = format!("{:>4} {:>10} {:>9} {:>14} {:>8}\n", "step", "strength", "weights", "objective", "gap");
    head + &steps.iter().zip(1..).map(line).collect::<String>()
}

impl Step {
    fn json(&self) -> Value {
        let Report { l2, l1, status, objective, gap, method, passes, seconds, .. } = self.report;
        json!({
            "l2": l2,
            "l1": l1,
            "status": status.name(),
            "objective": objective,
            "gap": gap,
            "nonzero_weights": self.nonzeros,
            "method": method,
            "passes": passes,
            "seconds": seconds,
        })
    }
}

/// How the steps are written.
enum Form {
    Models,
    /// With the separator, and the features ready to print.
    Weights(char, Vec<String>),
}

impl Form {
    fn of(file: &Path, dataset: &Dataset) -> Self {
        if file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json")) {
            return Self::Models;
        }
        let mark = separator_of(file).unwrap_or(',');
        Self::Weights(mark, dataset.features().names().iter().map(|name| cell(name, mark).into()).collect())
    }

    fn begin(&self, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Self::Models => writeln!(out, "["),
            Self::Weights(mark, _) => {
                writeln!(out, "{}", "step,l1,l2,output,feature,weight".replace(',', &mark.to_string()))
            }
        }
    }

    fn write(&self, out: &mut dyn Write, step: usize, Trained { model, report, .. }: &Trained) -> io::Result<()> {
        let Self::Weights(mark, features) = self else {
            out.write_all(if step > 1 { b"," } else { b"" })?;
            return model.write(out);
        };
        for (output, &intercept) in model.intercepts().iter().enumerate() {
            let owner = cell(model.outputs().name_of(output).unwrap_or(""), *mark);
            let start = format!("{step}{mark}{}{mark}{}{mark}{owner}{mark}", Shortest(report.l1), Shortest(report.l2));
            let weights = model.nonzero_weights(output).map(|(col, weight)| (features[col].as_str(), weight));
            for (name, weight) in [("(intercept)", intercept)].into_iter().chain(weights) {
                writeln!(out, "{start}{name}{mark}{}", Shortest(weight))?;
            }
        }
        Ok(())
    }

    fn end(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(if matches!(self, Self::Models) { b"]\n" } else { b"" })
    }
}
