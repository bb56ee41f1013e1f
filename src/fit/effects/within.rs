//! The regressors with the fixed effects taken out, under the weights of the fit's own Hessian.
//!
//! By the theorem of Frisch, Waugh and Lovell, their block of the inverse Hessian is the inverse of these residuals' own.
//! So the standard errors need no more than that, and a regressor of which nothing is left has no coefficient.

use svrg_kernels::{Matrix, Precision, Rows, Values};

use super::Effects;
use crate::design::{Grouped, gram};
use crate::error::{Error, Result};
use crate::fit::shortfall::{named, no_optimum};
use crate::fit::standard_errors::{MOST_UNKNOWNS, information};
use crate::fit::task::Task;
use crate::fit::workspace::{Posed, Runner, Workspace};
use crate::fit::{Penalty, Solution, Status};
use crate::model::Weights;
use crate::objective::{Context, Reduced, Residuals, separation_at};
use crate::runtime::{Factor, ensure_memory, unless_stopped, zeros};

/// A column that keeps less than this share of its square is explained by the effects and the columns before it.
const EXPLAINED: f64 = 1e-10;

/// What a fit has been found to be better without.
#[derive(Default)]
pub(in crate::fit) struct Omissions {
    /// In rising order.
    pub columns: Vec<usize>,
    pub rows: Vec<u32>,
    pub notes: Vec<String>,
}

pub(in crate::fit) struct Within {
    pub regressors: Vec<usize>,
    pub residuals: Residuals,
    /// Each row's, in the data's own order.
    pub margins: Vec<f64>,
}

impl Within {
    pub fn matrix(&self) -> Result<Matrix<'_>> {
        Ok(Matrix::dense(self.residuals.rows.len(), self.regressors.len(), Values::F64(&self.residuals.values))?)
    }

    /// `weights` are the rows' in the data's own order.
    fn explained(&self, cx: &Context, weights: &[f64]) -> Result<Vec<usize>> {
        let (Residuals { rows, squares, .. }, order) = (&self.residuals, self.regressors.len() + 1);
        let matrix = gram(
            cx.workers(),
            &self.matrix()?,
            Rows::range(0..rows.len()),
            &cx.team.pick(weights, rows),
            Precision::Double,
        );
        let left = Vec::from_iter((0..order).map(|at| matrix[at * (order + 1)]));
        let is_spent = |at: usize, share: f64| at + 1 == order || share * left[at] <= EXPLAINED * squares[at];
        let factor = Factor::new(
            cx.workers(),
            matrix,
            |at| if is_spent(at, 1.0) { f64::INFINITY } else { 0.0 },
            Precision::Double,
        );
        let explained =
            (0..order - 1).filter(|&at| factor.as_ref().is_some_and(|factor| is_spent(at, factor.pivot(at))));
        Ok(explained.map(|at| self.regressors[at]).collect())
    }
}

/// Looks at a finished fit. It gives the residuals if they are wanted, unless it finds something to leave out.
pub(in crate::fit) fn examine(
    (workspace, task, runner): (&Workspace, &Task, Runner),
    penalty: Penalty,
    solution: &Solution<Weights>,
) -> Result<std::result::Result<Option<Within>, Omissions>> {
    let is_whole = solution.report.status < Status::Interrupted && !runner.meter.is_late();
    let Some(effects) = task.effects.as_ref().filter(|_| is_whole && !task.fitted.is_empty()) else {
        return Ok(Ok(None));
    };
    let posed = Posed::new(task, runner, &task.fitted);
    let cx = workspace.context(task, &posed, task.strengths(penalty)?.1, runner).by_rows();
    let point = workspace.enter([solution.coefficients.output(0)].into_iter());
    if no_optimum(&solution.report).is_some() {
        let found = separation_at(&cx, point);
        let own = Vec::from_iter(found.columns.iter().copied().filter(|&col| !effects.holds(col)));
        let cause = if own.is_empty() { "the fixed effects together".into() } else { named(workspace, &own) };
        let note = format!("{} of the rows were left out, as {cause} can predict them perfectly", found.rows.len());
        let is_found =
            !found.rows.is_empty() && found.rows.len() < effects.counted.iter().filter(|&&counts| counts).count();
        return Ok(if is_found {
            Err(Omissions { columns: Vec::new(), rows: found.rows, notes: vec![note] })
        } else {
            Ok(None)
        });
    }
    let is_kept = |col: &usize| !effects.holds(*col) && workspace.examples.omitted.binary_search(col).is_err();
    let (regressors, is_free) =
        (Vec::from_iter((0..cx.problem.x.cols()).filter(is_kept)), cx.problem.penalty.is_none());
    if workspace.settings.standard_errors.is_none() && !(is_free && (1..=MOST_UNKNOWNS).contains(&regressors.len())) {
        return Ok(Ok(None));
    }
    let bytes = 8 * (regressors.len() as u128 + 4) * (cx.problem.x.rows() + cx.problem.x.cols()) as u128;
    ensure_memory(bytes, "taking the fixed effects out of the other columns")?;
    let found = unless_stopped(|| {
        let (mut weights, mut margins) = (zeros(cx.problem.x.rows()), zeros(cx.problem.x.rows()));
        crate::objective::Passes::new(&cx).margins(&cx, &point, &mut margins);
        information(&cx, &margins, workspace.settings.standard_errors, task.loss, &mut weights);
        let within = Within { residuals: residuals(&cx, effects, &regressors, weights.clone())?, regressors, margins };
        let columns = if is_free { within.explained(&cx, &weights)? } else { Vec::new() };
        let cause = "as the fixed effects and the other columns leave nothing to explain";
        let notes = vec![format!(
            "there is no coefficient for {}, {cause}",
            if columns.is_empty() { String::new() } else { named(workspace, &columns) }
        )];
        Ok(if columns.is_empty() { Ok(Some(within)) } else { Err(Omissions { columns, rows: Vec::new(), notes }) })
    });
    found.unwrap_or(Ok(Ok(None)))
}

fn residuals(cx: &Context, effects: &Effects, regressors: &[usize], weights: Vec<f64>) -> Result<Residuals> {
    let (problem, workers) = (&cx.problem, cx.workers());
    if !Grouped::can_hold(&problem.x) {
        return Err(Error::Limit("fixed effects take at most 2³² rows and entries together".into()));
    }
    let shared = problem.design.prospect(workers).map(|_| problem.design.grouped(workers, problem.intercept));
    let is_level = |grouped: &Grouped, col: &usize| grouped.chunks.iter().any(|chunk| chunk.levels.contains(col));
    let own;
    let grouped = match shared.filter(|grouped| !regressors.iter().any(|col| is_level(grouped, col))) {
        Some(grouped) => grouped,
        None => {
            let largest = effects.sets.iter().map(|set| set.columns.clone()).max_by_key(|columns| columns.len());
            own = Grouped::new(cx.team, &problem.x, largest, problem.intercept);
            &own
        }
    };
    let cols = problem.x.cols();
    let extra = |col: usize| if col == cols || effects.holds(col) { 0.0 } else { f64::INFINITY };
    let overflow = || Error::Input("the Hessian overflows: scale the data down".into());
    Ok(Reduced::new(cx, grouped, weights, &extra, 0).ok_or_else(overflow)?.residuals(cx, regressors))
}
