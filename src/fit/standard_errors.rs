//! The standard errors of the coefficients, as the roots of the diagonal of A⁻¹·B·A⁻¹.
//!
//! A is the Hessian of the summed loss plus the ridge, and B the covariance of the loss's gradient. The
//! model-based errors take both from the Fisher information, times the dispersion for B. The robust ones take
//! the observed Hessian, and the rows' own gradients.

use svrg_kernels::{Precision, Rows};

use super::task::Task;
use super::workspace::{Posed, Runner, Workspace};
use super::{ClassWeight, Coefficients, Penalty, Solution, StandardErrors};
use crate::error::{Error, Result};
use crate::model::Weights;
use crate::objective::{Context, ElasticNet, Loss, Passes, RowHessians, Snapshot};
use crate::runtime::{Factor, ensure_memory, tell, unless_stopped};

/// The most unknowns of one problem. Three matrices of this order are held, and multiplied.
const MOST_UNKNOWNS: usize = 5000;
/// A column of which the others leave less than this share unexplained counts as depending on them.
const SINGULAR: f64 = 1e-11;

/// Refuses, before the fit, what has no standard errors.
pub(super) fn check(workspace: &Workspace, task: &Task, penalty: Penalty) -> Result<()> {
    let unknowns = (workspace.examples.x.cols() + 1) * if task.is_joint { task.fitted.len() } else { 1 };
    let refuse = |cause: String| Err(Error::Setting(format!("there are no standard errors {cause}")));
    match workspace.settings.standard_errors {
        None => Ok(()),
        Some(_) if has_dispersion(task.loss).is_none() => refuse(format!("for the {} loss, which is no likelihood", task.loss)),
        Some(_) if penalty.strengths(1.0).1 > 0.0 || workspace.shapes.as_ref().is_some_and(|(shape, _)| shape.has_bounds()) => {
            refuse("under an L1 penalty or bounds, where a weight can rest exactly on one value: refit the chosen columns without them".into())
        }
        Some(_) if workspace.settings.group_outputs => refuse("for grouped outputs".into()),
        Some(StandardErrors::Model) if !matches!(workspace.settings.class_weight, ClassWeight::Equal) => {
refuse("from the model's variance under class weights, which count a row as many that were never seen: ask for robust ones".into())
}
Some(_) if unknowns > MOST_UNKNOWNS => Err(Error::Limit(format!("standard errors take at most {MOST_UNKNOWNS} coefficients, and the model has {unknowns}"))),
        Some(_) => ensure_memory(3 * 8 * (unknowns as u128).pow(2), "working out the standard errors"),
    }
}

/// Whether a likelihood's variance has a factor that the residuals must show. `None` for other losses.
fn has_dispersion(loss: Loss) -> Option<bool> {
    match loss {
        Loss::Logistic | Loss::Multinomial | Loss::Poisson => Some(false),
        Loss::Squared | Loss::Gamma | Loss::Tweedie(_) => Some(true),
        _ => None,
    }
}

/// Gives a solution its standard errors if they are asked for, or a note of why it has none.
pub(super) fn add(
    workspace: &Workspace,
    task: &Task,
    penalty: Penalty,
    runner: Runner,
    solution: &mut Solution<Weights>,
) -> Result<()> {
    let Some(kind) = workspace.settings.standard_errors else { return Ok(()) };
    if task.is_joint && task.fitted.len() > 1 {
        centre(&mut solution.coefficients.weights, &task.fitted);
    }
    if solution.report.status < super::Status::Interrupted {
        tell("standard errors", None);
        let strengths = task.strengths(penalty)?.1;
        solution.standard_errors =
            unless_stopped(|| of(workspace, task, (strengths, kind), runner, solution)).transpose()?;
    }
    if solution.standard_errors.is_none() {
        solution.report.notes.push("there are no standard errors, as the work was cut short".into());
    }
    Ok(())
}

/// Adding one vector to every class changes no probability. The errors are those of weights that sum to 0.
fn centre(weights: &mut [Weights], classes: &[usize]) {
    let mut means = vec![0.0; weights[0].columns()];
    classes
        .iter()
        .flat_map(|&class| weights[class].nonzeros())
        .for_each(|(col, weight)| means[col] += weight / classes.len() as f64);
    for &class in classes {
        let own = std::mem::replace(&mut weights[class], Weights::zeros(0)).into_dense();
        weights[class] = Weights::Dense(own.iter().zip(&means).map(|(weight, mean)| weight - mean).collect());
    }
}

/// An output that is not fitted gets infinite ones.
fn of(
    workspace: &Workspace,
    task: &Task,
    (strengths, kind): (ElasticNet, StandardErrors),
    runner: Runner,
    solution: &Solution<Weights>,
) -> Result<Coefficients> {
    // Separated rows have no curvature left, which is then why the Hessian is singular.
    let blame = |error: Error| match super::shortfall::no_optimum(&solution.report) {
        Some(note) => Error::Input(format!("there are no standard errors, because {note}")),
        None => error,
    };
    let (cols, outputs) = (workspace.examples.x.cols(), solution.coefficients.intercepts.len());
    let mut errors =
        Coefficients { weights: vec![vec![f64::INFINITY; cols]; outputs], intercepts: vec![f64::INFINITY; outputs] };
    for outputs in task.fitted.chunks(if task.is_joint { task.fitted.len().max(1) } else { 1 }) {
        let posed = Posed::new(task, runner, outputs);
        let cx = workspace.context(task, &posed, strengths, runner).by_rows();
        let point = workspace.enter(outputs.iter().map(|&output| solution.coefficients.output(output)));
        (outputs[0] != task.fitted[0]).then(|| cx.workers().checkpoint());
        let covariance = covariance(&cx, point, kind, task.loss).map_err(blame)?;
        let (k, order) = (outputs.len(), cx.problem.point_len());
        for (position, &output) in outputs.iter().enumerate() {
            let entry = |a: usize, b: usize| covariance[(a * k + position) * order + b * k + position];
            errors.weights[output] =
                (0..cols).map(|col| entry(col, col).max(0.0).sqrt() / workspace.units.scale(col)).collect();
            // The data's own intercept is that of the fit less Σ shift·weight.
            let factors: Vec<_> =
                (0..cols).map(|col| -workspace.units.shift(col) / workspace.units.scale(col)).chain([1.0]).collect();
            let variance: f64 =
                (0..=cols).map(|a| factors[a] * (0..=cols).map(|b| factors[b] * entry(a, b)).sum::<f64>()).sum();
            errors.intercepts[output] = variance.max(0.0).sqrt();
        }
    }
    Ok(errors)
}

/// In the units of the fit.
fn covariance(cx: &Context, point: Vec<f64>, kind: StandardErrors, loss: Loss) -> Result<Vec<f64>> {
    let (problem, k, order) = (&cx.problem, cx.problem.outputs, cx.problem.point_len());
    let mut at = Snapshot::new(cx, point);
    at.evaluate(cx, &mut Passes::new(cx));
    let mut hessians = RowHessians::of_all(cx, (&at.margins, &at.derivatives));
    let own =
        |all: &[f64]| Vec::from_iter(hessians.rows.iter().flat_map(|&row| &all[row as usize * k..][..k]).copied());
    let (margins, thetas) = (own(&at.margins), own(&at.derivatives));
    if kind == StandardErrors::Model && loss.has_log_link() {
        // The expected curvature is that of a row whose target is its mean.
        let means: Vec<_> = margins.iter().map(|margin| margin.exp()).collect();
        problem.loss.curvatures(cx.isa, &margins, &means, &vec![0.0; means.len()], &mut hessians.curvatures);
    }
    let mut bread = hessians.matrix(cx, (&problem.x, Rows::list(&hessians.rows)), Precision::Double);
    let [rows] = cx.summed([hessians.rows.len() as f64]);
    let free =
        (0..problem.x.cols()).filter(|&col| problem.penalty.ridge(col) == 0.0).count() + usize::from(problem.intercept);
    let mut meat = match kind {
        StandardErrors::Robust if rows <= free as f64 => {
            return Err(Error::Input(format!(
                "{free} free coefficients fit {rows} rows exactly, and leave no residuals for robust standard errors: use fewer columns"
            )));
        }
        StandardErrors::Robust => outer_products(cx, &hessians, &thetas),
        _ => {
            let pearson = thetas
                .iter()
                .zip(&hessians.curvatures)
                .zip(&hessians.factors)
                .map(|((theta, h), share)| share * theta * theta / h);
            let [pearson] = cx.summed([if has_dispersion(loss) == Some(true) { pearson.sum() } else { 0.0 }]);
            let freedom = rows - (problem.x.cols() + usize::from(problem.intercept)) as f64;
            if has_dispersion(loss) == Some(true) && freedom <= 0.0 {
                return Err(Error::Input(format!(
                    "{rows} rows are too few to show the variance of the targets about {} columns: use fewer columns, or a penalty and robust standard errors",
                    problem.x.cols()
                )));
            }
            let scale =
                if has_dispersion(loss) == Some(true) { pearson / freedom } else { problem.totals.weight.recip() };
            cx.team.collect(bread.len(), |at| scale * bread[at])
        }
    };

    // Adding one vector to every class changes nothing, so the coefficients are held to sum to 0 over them.
    for first in (0..order).step_by(k).filter(|_| k > 1) {
        let weight = (first..first + k).map(|at| bread[at * order + at]).sum::<f64>() / (k * k) as f64;
        (first..first + k).for_each(|b| (b..first + k).for_each(|a| bread[b * order + a] += weight));
    }
    let extra = |at: usize| {
        if at < problem.weight_count() || problem.intercept { problem.penalty.ridge(at / k) } else { f64::INFINITY }
    };
    let is_empty = (0..problem.weight_count()).any(|at| bread[at * order + at] + extra(at) == 0.0);
    let factor = Factor::new(cx.workers(), bread, extra, Precision::Double);
    let Some(factor) = factor.filter(|factor| !is_empty && factor.least_pivot() >= SINGULAR) else {
        return Err(Error::Input(
            "the Hessian is singular, so some coefficients have no standard error: a column is constant or a sum of others, as all the \
             values of a text column are beside an intercept. Drop one, or add an L2 penalty"
                .into()));
    };
    (0..order).for_each(|b| (b + 1..order).for_each(|a| meat[a * order + b] = meat[b * order + a]));
    factor.solve_square(cx.workers(), &mut meat);
    (0..order).for_each(|b| (b + 1..order).for_each(|a| meat.swap(a * order + b, b * order + a)));
    factor.solve_square(cx.workers(), &mut meat);
    Ok(meat)
}

/// The lower triangle of Σ gᵢgᵢᵀ for each row's share gᵢ of the gradient. Coupled derivatives sum to 0, so
/// θθᵀ = −Σ θ_a·θ_b·(e_a − e_b)(e_a − e_b)ᵀ, which is minus the Hessian that θ would make as probabilities.
fn outer_products(cx: &Context, hessians: &RowHessians, thetas: &[f64]) -> Vec<f64> {
    let (x, k, rows) = (&cx.problem.x, cx.problem.outputs, Rows::list(&hessians.rows));
    let factors: Vec<_> = hessians.factors.iter().map(|share| share * share).collect();
    let of = |curvatures: Vec<f64>| {
        RowHessians { rows: Vec::new(), factors: factors.clone(), curvatures, is_coupled: k > 1 }.matrix(
            cx,
            (x, rows),
            Precision::Double,
        )
    };
    if k == 1 {
        return of(thetas.iter().map(|theta| theta * theta).collect());
    }
    // Gram matrices take no negative factors. With P and N the parts of θ above and below 0, and N in one class
    // only, θ_a·θ_b = 2·P_a·P_b − |θ_a|·|θ_b|.
    let mut products = of(thetas.iter().map(|theta| theta.abs()).collect());
    cx.add_scaled(-2.0, &of(thetas.iter().map(|theta| theta.max(0.0)).collect()), &mut products);
    products
}
