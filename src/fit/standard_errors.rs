//! The standard errors of the coefficients, as the roots of the diagonal of A⁻¹·B·A⁻¹.
//!
//! A is the Hessian of the summed loss plus the ridge, and B the covariance of the loss's gradient. The
//! model-based errors take both from the Fisher information, times the dispersion for B. The robust ones take
//! the observed Hessian, and the rows' own gradients.

use svrg_kernels::{Isa, Precision, Rows};

use super::clusters::{Census, clip};
use super::effects::Within;
use super::task::Task;
use super::workspace::{Posed, Runner, Workspace};
use super::{ClassWeight, Coefficients, Penalty, Sample, Solution, StandardErrors};
use crate::design::Design;
use crate::error::{Error, Result};
use crate::model::Weights;
use crate::objective::{Context, ElasticNet, Loss, Passes, Problem, RowHessians, Snapshot};
use crate::runtime::{Factor, blocks, ensure_memory, tell, unless_stopped};

/// The most unknowns of one problem. Three matrices of this order are held, and multiplied.
pub(super) const MOST_UNKNOWNS: usize = 5000;
/// A column of which the others leave less than this share unexplained counts as depending on them.
const SINGULAR: f64 = 1e-11;

/// Refuses, before the fit, what has no standard errors.
pub(super) fn check(workspace: &Workspace, task: &Task, penalty: Penalty) -> Result<()> {
    let regressors =
        (0..workspace.examples.x.cols()).filter(|&col| task.effects.as_ref().is_none_or(|own| !own.holds(col)));
    let unknowns = (regressors.count() + 1) * if task.is_joint { task.fitted.len() } else { 1 };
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

/// Writes each row's share times the curvature that the errors of this kind go by, or 1 if there are to be none.
pub(super) fn information(cx: &Context, margins: &[f64], kind: Option<StandardErrors>, loss: Loss, out: &mut [f64]) {
    let (problem, isa) = (&cx.problem, cx.isa);
    cx.team.update(out, &|rows, out| {
        for (rows, out) in blocks(rows, 256).zip(out.chunks_mut(256)) {
            let (margins, mut thetas) = (&margins[rows.clone()], vec![0.0; rows.len()]);
            match kind {
                None => out.fill(1.0),
                Some(StandardErrors::Model) if loss.has_log_link() => expected_curvatures(problem, isa, margins, out),
                Some(_) => {
                    problem.evaluate(isa, rows.clone(), margins, &mut thetas);
                    problem.loss.curvatures(isa, margins, problem.targets_of(rows.clone()), &thetas, out);
                }
            }
            let shares = rows.map(|row| problem.share(row));
            shares.zip(out).for_each(|(share, out)| *out = if share > 0.0 { share * *out } else { 0.0 });
        }
    });
}

/// Under a log link, those of rows whose targets are their means.
fn expected_curvatures(problem: &Problem, isa: Isa, margins: &[f64], out: &mut [f64]) {
    let means: Vec<_> = margins.iter().map(|margin| margin.exp()).collect();
    problem.loss.curvatures(isa, margins, &means, &vec![0.0; means.len()], out);
}

/// Gives a solution its standard errors if they are asked for, or a note of why it has none.
pub(super) fn add(
    (workspace, task, runner): (&Workspace, &Task, Runner),
    penalty: Penalty,
    within: Option<Within>,
    solution: &mut Solution<Weights>,
) -> Result<()> {
    let Some(kind) = workspace.settings.standard_errors else { return Ok(()) };
    if task.is_joint && task.fitted.len() > 1 {
        centre(&mut solution.coefficients.weights, &task.fitted);
    }
    if let (Some(note), Some(_)) = (super::shortfall::no_optimum(&solution.report), &task.effects) {
        return Err(Error::Input(format!("there are no standard errors, because {note}")));
    }
    if solution.report.status < super::Status::Interrupted && within.is_some() == task.effects.is_some() {
        tell("standard errors", None);
        let strengths = task.strengths(penalty)?.1;
        let mut method = Method { kind, loss: task.loss, census: None, was_clipped: false };
        let work = || match &within {
            Some(within) => beside_effects((workspace, task, runner), strengths, within, &mut method),
            None => of((workspace, task, runner), strengths, solution, &mut method),
        };
        solution.standard_errors = unless_stopped(work).transpose()?;
        if let Some(census) = method.census.filter(|_| solution.standard_errors.is_some()) {
            let residual = within.map(|within| census.rows - census.absorbed - within.regressors.len());
            let freedom = census.least().map(|least| least - 1).or(residual).filter(|_| task.loss == Loss::Squared);
            let clipped = "the two-way covariance had negative eigenvalues, which were set to 0";
            solution
                .report
                .notes
                .extend(census.warning().into_iter().chain(method.was_clipped.then(|| clipped.into())));
            solution.report.sample = Some(Sample { rows: census.rows, clusters: census.clusters, freedom });
        }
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

/// How the errors are worked out, and what is learnt on the way.
struct Method {
    kind: StandardErrors,
    loss: Loss,
    census: Option<Census>,
    was_clipped: bool,
}

/// Those of the regressors, as of a fit to their residuals alone that has the same margins.
fn beside_effects(
    (workspace, task, runner): (&Workspace, &Task, Runner),
    strengths: ElasticNet,
    within: &Within,
    method: &mut Method,
) -> Result<Coefficients> {
    let (posed, rows, team) = (Posed::new(task, runner, &task.fitted), &within.residuals.rows, runner.team);
    let cx = workspace.context(task, &posed, strengths, runner);
    method.census = Census::new(&workspace.examples, workspace.settings, task.effects.as_ref(), cx.problem.weights)?;
    method.census.iter_mut().flat_map(|census| &mut census.ways).for_each(|way| *way = team.pick(way, rows));
    let [targets, offsets] = [cx.problem.targets, &within.margins].map(|all| team.pick(all, rows));
    let (weights, x, order) =
        (cx.problem.weights.map(|all| team.pick(all, rows)), within.matrix()?, within.regressors.len() + 1);
    let covariance =
        cx.problem.penalty.on_columns(&Vec::from_iter(within.regressors.iter().map(|&col| col as u32)), |penalty| {
            let (design, offsets, weights) = (&Design::new(x), Some(&offsets[..]), weights.as_deref());
            let problem =
                Problem { x, design, targets: &targets, offsets, weights, penalty, intercept: false, ..cx.problem };
            covariance(&Context { problem, ..cx }, vec![0.0; order], method)
        })?;
    let mut errors = vec![f64::NAN; cx.problem.x.cols()];
    for (at, &col) in within.regressors.iter().enumerate() {
        errors[col] = covariance[at * (order + 1)].max(0.0).sqrt() / workspace.units.scale(col);
    }
    Ok(Coefficients { weights: vec![errors], intercepts: vec![f64::NAN] })
}

/// An output that is not fitted gets infinite ones.
fn of(
    (workspace, task, runner): (&Workspace, &Task, Runner),
    strengths: ElasticNet,
    solution: &Solution<Weights>,
    method: &mut Method,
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
        method.census = Census::new(&workspace.examples, workspace.settings, None, cx.problem.weights)?;
        let covariance = covariance(&cx, point, method).map_err(blame)?;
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
fn covariance(cx: &Context, point: Vec<f64>, method: &mut Method) -> Result<Vec<f64>> {
    let (kind, loss, census) = (method.kind, method.loss, method.census.as_ref());
    let (problem, k, order) = (&cx.problem, cx.problem.outputs, cx.problem.point_len());
    let mut at = Snapshot::new(cx, point);
    at.evaluate(cx, &mut Passes::new(cx));
    let mut hessians = RowHessians::of_all(cx, (&at.margins, &at.derivatives));
    let own =
        |all: &[f64]| Vec::from_iter(hessians.rows.iter().flat_map(|&row| &all[row as usize * k..][..k]).copied());
    let (margins, thetas) = (own(&at.margins), own(&at.derivatives));
    if kind == StandardErrors::Model && loss.has_log_link() {
        expected_curvatures(problem, cx.isa, &margins, &mut hessians.curvatures);
    }
    let mut bread = hessians.matrix(cx, (&problem.x, Rows::list(&hessians.rows)), Precision::Double);
    let [rows] = census.map_or_else(|| cx.summed([hessians.rows.len() as f64]), |census| [census.rows as f64]);
    let others = census.map_or(0, |census| census.absorbed) + usize::from(problem.intercept);
    let free = (0..problem.x.cols()).filter(|&col| problem.penalty.ridge(col) == 0.0).count() + others;
    let freedom = rows - ((problem.x.cols() + others) * if census.is_some() { (k - 1).max(1) } else { 1 }) as f64;
    if census.is_some() && freedom <= 0.0 {
        let cause = "leave no residuals for standard errors: use fewer columns or fixed effects";
        return Err(Error::Input(format!("{} coefficients of {rows} rows {cause}", rows - freedom)));
    }
    let mut meat = match kind {
        StandardErrors::Robust if rows <= free as f64 => {
            return Err(Error::Input(format!(
                "{free} free coefficients fit {rows} rows exactly, and leave no residuals for robust standard errors: use fewer columns"
            )));
        }
        StandardErrors::Robust => {
            let clustered = census.and_then(|census| Some((census, census.least()? as f64)));
            let (mut products, factor) = match clustered {
                Some((census, g)) => {
                    (census.outer_products(cx, &at.derivatives), g / (g - 1.0) * (rows - 1.0) / freedom)
                }
                None => (outer_products(cx, &hessians, &thetas), census.map_or(1.0, |_| rows / freedom)),
            };
            products.iter_mut().for_each(|product| *product *= factor);
            products
        }
        _ => {
            let pearson = thetas
                .iter()
                .zip(&hessians.curvatures)
                .zip(&hessians.factors)
                .map(|((theta, h), share)| share * theta * theta / h);
            let [pearson] = cx.summed([if has_dispersion(loss) == Some(true) { pearson.sum() } else { 0.0 }]);
            if has_dispersion(loss) == Some(true) && freedom <= 0.0 {
                return Err(Error::Input(format!(
                    "{rows} rows are too few to show the variance of the targets about {} columns: use fewer columns, or a penalty and robust standard errors",
                    problem.x.cols()
                )));
            }
            let scale = if has_dispersion(loss) == Some(true) {
                pearson / freedom
            } else {
                census.map_or(1.0, |_| (rows - 1.0) / freedom) / problem.totals.weight
            };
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
    method.was_clipped |= census.is_some_and(|census| census.ways.len() > 1) && clip(&mut meat);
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
