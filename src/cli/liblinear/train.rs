//! `svrg liblinear train`.

use svrg::internal::liblinear::{ModelFile, Solver};
use svrg::{Report, Settings, Solution, Status};

use super::arguments::Train;
use super::problem::Problem;
use super::validation::Validator;
use crate::exit::Failure;
use crate::files::{check_outputs, save_model};

pub fn run(arguments: &Train) -> Result<(), Failure> {
    let solver = arguments.solver()?;
    let settings = arguments.settings(solver)?;
    let validates = arguments.search || arguments.folds.is_some();
    if !validates {
        check_outputs(&[&arguments.model], &[&arguments.data])?;
    }
    let problem = Problem::read(arguments, solver, settings.thread_count())?;
    if validates {
        return Validator::new(arguments, solver, &problem, &settings)?.run();
    }
    let model = fit(arguments, solver, problem, &settings)?;
    save_model(&arguments.model, |path| model.save(path, settings.thread_count()))
}

fn fit(arguments: &Train, solver: Solver, problem: Problem, settings: &Settings) -> Result<ModelFile, Failure> {
    let (mut weights, length) = (Vec::new(), problem.features.len() + usize::from(arguments.bias >= 0.0));
    problem.for_each_output(settings, |_, examples, settings| {
        let Solution { mut coefficients, report, .. } = svrg::solve(examples, settings)?;
        if report.status == Status::Diverged {
            return Err(Failure::Failed(format!("the fit diverged. {}", report.notes.join(" "))));
        }
        let mut list = coefficients.weights.swap_remove(0);
        // Unless the matrix has a column for the bias, its weight is the intercept, or 0.
        list.resize(length, coefficients.intercepts[0]);
        if !arguments.quiet {
            // A reader that has gone is no reason to lose the model.
            let _ = say!("{}", progress(solver, &report, &list));
        }
        weights.push(list);
        Ok(())
    })?;
    Ok(ModelFile {
        solver,
        labels: problem.labels,
        features: problem.features,
        bias: arguments.bias,
        rho: 0.0,
        weights,
    })
}

/// LIBLINEAR's closing lines. Its dual solvers print the dual objective, which is minus the optimum.
fn progress(solver: Solver, report: &Report, weights: &[f64]) -> String {
    let objective = report.objective / (report.l1 + report.l2) * if solver.is_dual() { -1.0 } else { 1.0 };
    let mut lines = vec![format!("optimization finished, #iter = {}", report.epochs)];
    if report.status == Status::Budget {
        lines.push("WARNING: reaching max number of iterations".into());
    }
    lines.push(format!("Objective value = {objective:.6}"));
    if solver.is_l1() {
        let nonzeros = weights.iter().filter(|&&weight| weight != 0.0).count();
        lines.push(format!("#nonzeros/#features = {nonzeros}/{}", weights.len()));
    }
    lines.extend(report.gap.map(|gap| format!("Relative duality gap = {gap:.1e}")));
    lines.join("\n")
}
