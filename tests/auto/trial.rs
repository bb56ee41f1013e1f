//! Judges solutions, and collects the faults of a whole grid before it fails.

use svrg::{Settings, Solution, Status};

use crate::case::Case;
use crate::oracle::{self, CLEARLY_ZERO};

/// How far above the least objective the oracle may be.
const ORACLE_ERROR: f64 = 1e-7;
const ROUNDING: f64 = 1e-11;

/// A problem whose least objective is known.
pub struct Known {
    pub case: Case,
    pub least: f64,
    /// The places in a point that must be exactly 0.
    pub zeros: Vec<usize>,
}

impl Known {
    pub fn new(case: Case) -> Self {
        let optimum = oracle::optimum(&case);
        let is_held = |at: usize| case.l1 * case.shape.factors.get(at / case.outputs()).unwrap_or(&1.0) > 0.0;
        let blocks = oracle::blocks(&case).into_iter().map(|(places, _)| places);
        let zeros =
            blocks.filter(|places| places.iter().all(|&at| is_held(at) && optimum[at].abs() < CLEARLY_ZERO)).flatten();
        Self { least: oracle::objective(&case, &optimum), zeros: zeros.collect(), case }
    }

    /// See [`Case::tiled`].
    pub fn tiled(&self, blocks: usize, copies: usize) -> Self {
        let k = self.case.outputs();
        let zeros =
            self.zeros.iter().flat_map(|at| (0..blocks).map(move |block| (at / k * blocks + block) * k + at % k));
        Self { case: self.case.tiled(blocks, copies), least: self.least, zeros: zeros.collect() }
    }

    pub fn repeated(self, times: usize) -> Self {
        Self { case: self.case.repeated(times), ..self }
    }
}

/// Fails, when it is dropped, if any solution was at fault.
#[derive(Default)]
pub struct Trial {
    faults: Vec<String>,
}

impl Trial {
    /// However the fit ended, the report must be true of the weights.
    pub fn honest(&mut self, known: &Known, settings: &Settings, solution: &Solution) {
        self.judge(known, settings, solution, false);
    }

    pub fn optimal(&mut self, known: &Known, settings: &Settings, solution: &Solution) {
        self.judge(known, settings, solution, true);
    }

    pub fn solves(&mut self, known: &Known, settings: &Settings) -> Solution {
        let solution = known.case.solve(settings);
        self.optimal(known, settings, &solution);
        solution
    }

    pub fn all_solve(&mut self, known: &Known) {
        known.case.methods().into_iter().for_each(|method| drop(self.solves(known, &known.case.settings(method))));
    }

    fn judge(&mut self, known: &Known, settings: &Settings, solution: &Solution, must_converge: bool) {
        let (case, report, point) = (&known.case, &solution.report, oracle::point_of(&solution.coefficients));
        let objective = oracle::objective(case, &point);
        let (error, has_converged) = (1.0 - known.least / objective, report.status == Status::Converged);
        let covers = |gap: f64, objective: f64| gap >= 1.0 - known.least / objective - ROUNDING;
        let mut epochs = report.trace.iter().filter(|_| case.outputs() == 1 || case.loss == svrg::Loss::Multinomial);
        let demands = [
            ("not converged", has_converged || !must_converge),
            ("a wrong objective", (report.objective / objective - 1.0).abs() < ROUNDING),
            ("below the oracle", error > -ORACLE_ERROR),
            ("a false gap", report.gap.is_some_and(|gap| covers(gap, objective))),
            (
                "a false gap in the trace",
                epochs.all(|epoch| epoch.gap.zip(epoch.objective).is_none_or(|(gap, f)| covers(gap, f))),
            ),
            (
                "falsely converged",
                !has_converged || (error <= settings.tol && report.gap.is_none_or(|gap| gap <= settings.tol)),
            ),
            ("an inexact zero", !must_converge || known.zeros.iter().all(|&at| point[at] == 0.0)),
            ("an intercept", case.intercept || solution.coefficients.intercepts.iter().all(|&c| c == 0.0)),
        ];
        for (fault, _) in demands.into_iter().filter(|(_, holds)| !holds) {
            let ending = format!(
                "{} {} after {} epochs, {:.0} passes",
                report.method, report.status, report.epochs, report.passes
            );
            let gap = report.gap.unwrap_or(f64::NAN);
            self.faults
                .push(format!("{fault}: {}, {case}: {ending}, gap {gap:.1e}, error {error:.1e}", settings.method));
        }
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        assert!(self.faults.is_empty() || std::thread::panicking(), "\n{}", self.faults.join("\n"));
    }
}
