//! What is said of a finished fit: a few lines for a person, or JSON for a script.

use std::path::Path;
use std::time::Instant;

use serde_json::{Map, Value, json};
use svrg::internal::{Cluster, Tally, Truth, Watch, examples_for};
use svrg::{Dataset, Error, Metric, Outputs, Report, Settings, Status, Trained};

use crate::exit::Failure;
use crate::launch::{peak_memory, threads_used};
use crate::training_data::Loaded;
use crate::wording::{counted, digits};

/// The time that the metrics get after a fit that has used all of its own.
const GRACE_SECONDS: f64 = 0.7;

pub struct Summary<'a> {
    pub trained: &'a Trained,
    pub loaded: &'a Loaded,
    pub settings: &'a Settings,
    /// Where the model went, if it was written.
    pub output: Option<&'a Path>,
    pub shared: Option<&'a Shared>,
    /// On the rows held out.
    pub validation: Option<(Metric, f64)>,
}

/// What is known of a fit that several ranks shared.
pub struct Shared {
    pub ranks: usize,
    pub traffic: Traffic,
    /// On the rows of all ranks.
    pub metrics: Vec<(Metric, f64)>,
}

/// Reductions, the bytes that one rank put into them, and the time that it spent in them.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub rounds: u64,
    pub bytes: u64,
    pub seconds: f64,
}

/// On the training rows. They are left out after an interruption, and if they would outlast `--max-seconds`.
pub fn training_metrics(
    Trained { model, report, .. }: &Trained,
    dataset: &Dataset,
    settings: &Settings,
    cluster: Option<&dyn Cluster>,
) -> Result<Vec<(Metric, f64)>, Failure> {
    if matches!(report.status, Status::Interrupted | Status::Diverged) {
        return Ok(Vec::new());
    }
    let own = Metric::default_for(model.loss());
    let metrics: &[Metric] = match model.outputs() {
        Outputs::Labels(_) => &[Metric::PrecisionAt(1), Metric::MicroF1],
        _ if matches!(own, Metric::Deviance | Metric::Pinball) => &[own],
        _ => &[Metric::Accuracy, Metric::SquaredError, Metric::R2],
    };
    let mut tally = Tally::new(model.loss(), metrics);
    let (began, left) = (Instant::now(), settings.max_seconds.map(|most| (most - report.seconds).max(GRACE_SECONDS)));
    let is_late = || left.is_some_and(|left| began.elapsed().as_secs_f64() > left);
    let score = || {
        if let Some(margins) = report.margins.as_ref().filter(|_| model.intercepts().len() == 1) {
            let (targets, weights) = (examples_for(dataset, model.loss())?.targets, dataset.weights());
            for (row, margin) in margins.chunks(1).enumerate() {
                tally.add(margin, Truth::of(targets, row), weights.map_or(1.0, |weights| weights[row]));
            }
            return Ok(());
        }
        let given = if report.allows_rounding { dataset.matrix().into() } else { dataset.into() };
        model.predict_in_blocks((dataset, given), tally.depth(), settings.thread_count(), |block| {
            block.tally(dataset, &mut tally).map(drop)
        })
    };
    let mut is_cut = match Watch::stopping(Some(&is_late)).over(score) {
        Err(Error::Interrupted) => [1.0],
        scored => scored.map(|()| [0.0])?,
    };
    cluster.into_iter().for_each(|cluster| cluster.max(&mut is_cut));
    if is_cut == [1.0] {
        return Ok(Vec::new());
    } else if let Some(cluster) = cluster {
        tally.pool(model.outputs().names().len().max(1), |sums| cluster.sum(sums));
    }
    Ok(tally.results())
}

impl Summary<'_> {
    fn metrics(&self) -> Result<Vec<(Metric, f64)>, Failure> {
        match self.shared {
            Some(shared) => Ok(shared.metrics.clone()),
            None => training_metrics(self.trained, &self.loaded.dataset, self.settings, None),
        }
    }

    pub fn json(&self) -> Result<Value, Failure> {
        let Trained { model, report, .. } = self.trained;
        let (timing, notes) = (report.timing, self.loaded.dataset.notes().iter().chain(&report.notes));
        let mut summary = json!({
            "status": report.status.name(),
            "objective": report.objective,
            "gap": report.gap,
            "estimated_error": report.estimated_error,
            "loss": report.loss.name(),
            "l2": report.l2,
            "l1": report.l1,
        "prune": self.settings.prune,
            "method": report.method,
            "batch": report.batch,
            "loop": report.loop_length,
            "step": report.step,
        "sizing": report.sizing,
            "threads": report.threads,
        "threads_used": threads_used(report.threads),
        "peak_memory": peak_memory(),
            "isa": report.isa,
            "seed": self.settings.seed,
            "rows": report.rows,
            "features": model.features().len(),
            "nonzeros": report.nonzeros,
            "classes": matches!(model.outputs(), Outputs::Classes(_)).then(|| model.classes()),
            "nonzero_weights": model.weight_table().count_nonzeros(),
            "epochs": report.epochs,
            "passes": report.passes,
            "gradients": report.gradients,
            "seconds": report.seconds,
            "timing": { "setup": timing.setup, "snapshots": timing.snapshots, "inner": timing.inner },
            "load_seconds": self.loaded.seconds,
            "training": metrics_json(&self.metrics()?),
            "model": self.output.map(Path::to_string_lossy),
            "notes": notes.collect::<Vec<_>>(),
        });
        if self.validation.is_some() {
            summary["validation"] = metrics_json(self.validation.as_slice()).into();
        }
        if let Some((name, value)) = model.loss().parameter() {
            summary[name] = (*value).into();
        }
        if let outputs @ (Outputs::Labels(names) | Outputs::Targets(names)) = model.outputs() {
            summary[if matches!(outputs, Outputs::Labels(_)) { "labels" } else { "targets" }] = json!(names);
            summary["gaps"] = json!(report.gaps);
        }
        if let Some(Shared { ranks, traffic: Traffic { rounds, bytes, seconds }, .. }) = self.shared {
            summary["mpi"] = json!({ "ranks": ranks, "rounds": rounds, "bytes": bytes, "seconds": seconds });
        }
        Ok(summary)
    }

    pub fn text(&self) -> Result<String, Failure> {
        let Trained { model, report, .. } = self.trained;
        let (rows, features, nonzeros) = (report.rows, model.features().len(), report.nonzeros);
        let (epochs, threads) = (counted(report.epochs, "epoch"), counted(threads_used(report.threads), "thread"));
        let threads = if threads_used(report.threads) < report.threads {
            format!("{threads} of {} asked for", report.threads)
        } else {
            threads
        };
        let (rows, features, load) =
            (counted(rows, "row"), counted(features, "feature"), digits(self.loaded.seconds, 2));
        let (status, passes, seconds) = (report.status, report.passes, digits(report.seconds, 2));
        let mut lines = vec![
            ("data", format!("{rows}, {features}, {}, read in {load} s", counted(nonzeros, "nonzero"))),
            ("problem", self.problem()),
            ("method", format!("{}, batch {}, {threads}, {}", report.method, report.batch, report.isa)),
            ("status", format!("{status} after {epochs}, {passes:.1} passes and {seconds} s")),
            ("objective", digits(report.objective, 10)),
            ("gap", gap(report) + if self.settings.prune > 0.0 { ", before pruning" } else { "" }),
        ];
        if let Some(sizing) = &report.sizing {
            lines.insert(3, ("batch", crate::wording::sized(sizing, report.method)));
        }
        if let Some(Shared { ranks, traffic, .. }) = self.shared {
            let (ranks, bytes) = (counted(*ranks, "rank"), svrg::internal::Bytes(traffic.bytes.into()));
            let (rounds, seconds) = (counted(traffic.rounds as usize, "round"), digits(traffic.seconds, 2));
            lines.push(("mpi", format!("{ranks}, which reduced {bytes} in {rounds} and {seconds} s")));
        }
        let is_sparse = report.l1 > 0.0 || self.settings.prune > 0.0 || model.weight_table().is_sparse();
        if is_sparse || self.settings.lower.is_some() || self.settings.upper.is_some() {
            let all = model.features().len() * model.intercepts().len();
            lines.push(("weights", format!("{} of {all} are not 0", model.weight_table().count_nonzeros())));
        }
        let metrics = self.metrics()?;
        lines.extend((!metrics.is_empty()).then(|| ("training", metrics_text(&metrics))));
        lines.extend(self.validation.map(|found| ("validation", metrics_text(&[found]))));
        lines.extend(
            peak_memory().map(|bytes| ("memory", format!("{} at its peak", svrg::internal::Bytes(bytes.into())))),
        );
        lines.extend(self.output.map(|path| ("model", path.display().to_string())));
        Ok(lines.iter().map(|(name, value)| format!("{name:<10} {value}")).collect::<Vec<_>>().join("\n"))
    }

    fn problem(&self) -> String {
        let Trained { model, report, .. } = self.trained;
        let mut parts = vec![format!("{} loss", report.loss)];
        parts.extend(model.loss().parameter().map(|(name, value)| format!("{name} {value}")));
        parts.extend(match model.outputs() {
            Outputs::Classes(names) => Some(format!("{} classes", names.len())),
            Outputs::Labels(names) => Some(counted(names.len(), "label")),
            Outputs::Targets(names) => Some(counted(names.len(), "target")),
            _ => None,
        });
        let strengths = [("l2", report.l2), ("l1", report.l1)].into_iter().filter(|&(_, strength)| strength > 0.0);
        parts.extend(strengths.map(|(name, strength)| format!("{name} {}", digits(strength, 4))));
        let settings = self.settings;
        let remarks = [
            (report.l2 == 0.0 && report.l1 == 0.0, "no penalty"),
            (!settings.absorb.is_empty(), "fixed effects"),
            (settings.penalty_factors.is_some(), "penalty factors"),
            (settings.groups.is_some() || settings.group_outputs, "groups"),
            (settings.lower.is_some() || settings.upper.is_some(), "bounds"),
            (self.loaded.dataset.offsets().is_some(), "offsets"),
            (!settings.intercept, "no intercept"),
            (settings.standardize, "standardized"),
        ];
        parts.extend(remarks.into_iter().filter(|remark| remark.0).map(|remark| remark.1.to_owned()));
        parts.join(", ")
    }
}

/// Tells what the solver noticed. Without convergence that is said even to a quiet user.
pub fn warn(report: &Report, settings: &Settings, quiet: bool) {
    if !quiet || report.status != Status::Converged || settings.standard_errors.is_some() {
        report.notes.iter().for_each(|line| note!("note: {line}"));
    }
    crate::checkpoint::warn_of_failure(settings);
    let (gap, tol) = (gap(report), digits(settings.tol, 3));
    match report.status {
        Status::Converged => {}
        Status::Budget if settings.tol == 0.0 => {}
        Status::Budget => note!("warning: the budget ran out before --tol {tol} was reached; the gap is {gap}"),
        Status::Interrupted => note!("warning: interrupted; the best model so far is saved, and its gap is {gap}"),
        Status::Diverged => note!("error: the fit diverged, and no model was written"),
        status => note!("warning: the fit {status} before --tol {tol} was reached; the gap is {gap}"),
    }
}

pub fn gap(report: &Report) -> String {
    format!("{:.1e}", report.gap.unwrap_or(1.0))
}

pub fn metrics_json(metrics: &[(Metric, f64)]) -> Map<String, Value> {
    metrics.iter().map(|&(metric, value)| (metric.to_string().replace('-', "_"), value.into())).collect()
}

pub fn metrics_text(metrics: &[(Metric, f64)]) -> String {
    let text = |&(metric, value): &(Metric, f64)| match metric {
        Metric::Accuracy => format!("accuracy {:.2}%", 100.0 * value),
        _ => format!("{metric} {}", digits(value, 5)),
    };
    metrics.iter().map(text).collect::<Vec<_>>().join(", ")
}
