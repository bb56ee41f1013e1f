//! A problem whose optimum is known, so that the error of any iterate is.

use serde::Serialize;

use super::trial::Trial;
use crate::bench::wording::number;
use crate::error::{Error, Result};
use crate::fit::{Examples, Plan, Settings, Status, Targets, digest_of_data, plan, solve};
use crate::objective::Loss;
use crate::runtime::Team;
use crate::solvers::{Method, Tuning};
use crate::theory::Constants;

/// The gap asked of the reference solve, as a share of the last ε.
const MARGIN: f64 = 1e-3;
const TIGHTEST_GAP: f64 = 1e-14;
const REFERENCE_PASSES: f64 = 5000.0;
/// An optimum below this share of the starting objective counts as 0.
const NEGLIGIBLE: f64 = 1e-12;

pub(super) struct Case<'a> {
    pub examples: Examples<'a>,
    pub settings: Settings,
    pub facts: Facts,
}

/// What a report says of a case.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Facts {
    /// Its position in the report.
    pub id: usize,
    pub data: String,
    pub rows: usize,
    pub columns: usize,
    /// Stored entries: all of them, if the rows are dense.
    pub nonzeros: usize,
    /// What one pass reads of the matrix.
    pub bytes: usize,
    /// The weights of a column.
    pub outputs: usize,
    pub is_dense: bool,
    pub has_weights: bool,

    /// Of the rows, their targets and their weights, however they are stored.
    pub checksum: String,
    /// L, Lmax and μ, where a sweep has worked them out.
    #[serde(skip)]
    pub constants: Option<Constants>,
    pub loss: &'static str,
    pub l2: f64,
    pub l1: f64,
    pub intercept: bool,
    /// The objective that the reference solve reached.
    pub optimum: f64,
    /// Its relative duality gap. Without a penalty there is none.
    pub optimum_gap: Option<f64>,
    /// The lower bound on F* from which errors are measured, so that no ε is claimed too soon.
    pub floor: f64,
    /// What errors are divided by: the floor or, where that is 0, the starting objective.
    pub scale: f64,
}

impl<'a> Case<'a> {
    /// Solves the problem well past `epsilon`. Gives `None` if that is interrupted.
    pub fn solve(
        (id, data): (usize, &str),
        examples: Examples<'a>,
        settings: &Settings,
        epsilon: f64,
    ) -> Result<Option<Self>> {
        refuse_several_problems(&examples, settings)?;
        let settings = Settings { method: Method::Auto, tuning: Tuning::default(), ..settings.clone() };
        let tol = (epsilon * MARGIN).max(TIGHTEST_GAP);
        let exact = Settings { tol, max_passes: REFERENCE_PASSES, ..settings.clone() };
        let report = solve(&examples, &exact)?.report;
        if report.status == Status::Interrupted {
            return Ok(None);
        }
        let start = Settings { max_epochs: Some(0), ..exact };
        let start = solve(&examples, &start)?.report.objective;
        let floor = report.objective * (1.0 - report.gap.unwrap_or(1.0));
        let x = examples.x;
        let facts = Facts {
            id,
            data: data.replace(char::is_control, "\u{fffd}"),
            rows: x.rows(),
            columns: x.cols(),
            nonzeros: x.nonzeros(),
            bytes: x.nonzeros() * x.bytes_per_entry(),
            outputs: examples.targets.outputs(),
            is_dense: x.is_dense(),
            has_weights: examples.weights.is_some() || settings.class_weight != crate::fit::ClassWeight::Equal,
            checksum: format!("{:016x}", digest_of_data(&examples, &Team::new(settings.thread_count(), false), None)),
            constants: None,
            loss: report.loss.name(),
            l2: report.l2,
            l1: report.l1,
            intercept: settings.intercept,
            optimum: report.objective,
            optimum_gap: report.gap,
            floor,
            scale: if floor > NEGLIGIBLE * start { floor } else { start.max(f64::MIN_POSITIVE) },
        };
        Ok(Some(Self { examples, settings, facts }))
    }

    /// L, Lmax and μ.
    pub fn constants(&self) -> Result<Constants> {
        Ok(self.plan(&Trial::new(Method::FreeSvrg))?.constants)
    }

    /// What would save passes of the first of these trials that is Free-SVRG or L-SVRG-D as the papers have them.
    pub fn advice(&self, trials: &[Trial]) -> Vec<String> {
        let is_plain =
            |trial: &&Trial| matches!(trial.method, Method::FreeSvrg | Method::LSvrgD) && !trial.tuning.precondition;
        trials.iter().find(is_plain).and_then(|trial| self.plan(trial).ok()).map_or(Vec::new(), |plan| plan.advice)
    }

    /// What the theory and the cost model say of a trial.
    pub fn plan(&self, trial: &Trial) -> Result<Plan> {
        plan(&self.examples, &Settings { method: trial.method, tuning: trial.tuning.clone(), ..self.settings.clone() })
    }
}

fn refuse_several_problems(examples: &Examples, settings: &Settings) -> Result<()> {
    match (examples.targets, settings.loss) {
        (Targets::Classes { count, .. }, Some(loss)) if count > 2 && loss != Loss::Multinomial => {
            Err(Error::Setting(format!(
                "the {loss} loss makes {count} problems of {count} classes, and a benchmark times one: use the \
                 multinomial loss, or data with two classes"
            )))
        }
        _ => Ok(()),
    }
}

impl Facts {
    /// (F − F*)/F*, from above. It is infinite where the objective is not a number.
    pub fn error(&self, objective: f64) -> f64 {
        if objective.is_nan() { f64::INFINITY } else { ((objective - self.floor) / self.scale).max(0.0) }
    }

    pub fn title(&self) -> String {
        let strengths = [("λ₂", self.l2), ("λ₁", self.l1)].into_iter().filter(|&(_, strength)| strength > 0.0);
        let penalty: Vec<_> = strengths.map(|(name, strength)| format!("{name} = {}", number(strength))).collect();
        let penalty = if penalty.is_empty() { "no penalty".into() } else { penalty.join(", ") };
        format!("{}, {}, {penalty}", self.data, self.loss)
    }

    /// Whether the model can fit every row, so that F* is next to 0.
    pub fn is_interpolated(&self) -> bool {
        self.scale != self.floor
    }

    pub fn error_title(&self) -> &'static str {
        if self.is_interpolated() { "relative error (F − F*)/F(0)" } else { "relative error (F − F*)/F*" }
    }

    /// The size of the data, and what is known of the optimum.
    pub fn describe(&self, epsilon: f64) -> String {
        let proof = match self.optimum_gap.unwrap_or(1.0) {
            _ if self.is_interpolated() => "Its lower bound is next to 0, so errors are relative to F(0).".into(),
            gap if gap < epsilon => format!("Its relative duality gap is {gap:.1e}."),
            gap => format!("Its relative duality gap is only {gap:.1e}: a smaller ε shows as missed."),
        };
        let Self { rows, columns, nonzeros, optimum, .. } = self;
        let intercept = if self.intercept { "a free" } else { "no" };
        format!(
            "{rows} rows, {columns} columns, {nonzeros} stored entries, {intercept} intercept. F* = {optimum:.12e}. {proof}"
        )
    }
}
