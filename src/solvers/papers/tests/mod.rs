//! The papers' methods against naive dense versions, independent optima and their theorems.

mod by_hand;
mod estimates;
mod grid;
mod lyapunov;
mod naive;
mod pitfalls;
mod samplings;
mod twin;
mod twins;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::naive::Naive;
use super::solver::PaperSolver;
use crate::fit::plan::with_context;
use crate::objective::Context;
use crate::{Examples, Ints, Loss, Matrix, Penalty, Settings, Solution, Targets, Values};
use crate::{Method, Tuning};

fn papers() -> impl Iterator<Item = Method> {
    Method::ALL.iter().copied().filter(|method| !method.is_engine())
}

/// Without variance reduction, a method only nears the optimum.
fn is_noisy(method: Method) -> bool {
    matches!(method, Method::Sgd | Method::Adagrad)
}

fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &dyn Fn() -> String) {
    let size = expected.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= tolerance * size, "{}: {found:e} at {at}, not {expected:e}", what());
    }
}

/// A small problem, as plain rows.
#[derive(Clone)]
struct Case {
    rows: Vec<Vec<f64>>,
    /// Real numbers, or class numbers.
    targets: Vec<f64>,
    weights: Option<Vec<f64>>,
    loss: Loss,
    l2: f64,
    l1: f64,
    intercept: bool,
    is_dense: bool,
}

impl Case {
    /// Rows of uneven length, and targets that depend on them but are far from separable.
    fn random(rows: usize, cols: usize, density: f64, loss: Loss) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64((rows * cols) as u64);
        let (mut x, mut targets) = (Vec::new(), Vec::new());
        for _ in 0..rows {
            let size = random.random_range(0.5..1.5);
            let mut entry = || size * random.random_range(-1.0..1.0) * f64::from(random.random_bool(density));
            let row: Vec<f64> = (0..cols).map(|_| entry()).collect();
            let signal = row.iter().step_by(2).sum::<f64>() + random.random_range(-1.8..2.2);
            targets.push(match loss {
                Loss::Multinomial => (signal + 1.5).floor().clamp(0.0, 2.0),
                _ if loss.is_classification() => f64::from(signal > 0.0),
                _ => signal,
            });
            x.push(row);
        }
        Self::given(x, targets, loss)
    }

    fn given(rows: Vec<Vec<f64>>, targets: Vec<f64>, loss: Loss) -> Self {
        Self { rows, targets, weights: None, loss, l2: 0.05, l1: 0.0, intercept: true, is_dense: false }
    }

    fn penalised(self, l2: f64, l1: f64) -> Self {
        Self { l2, l1, ..self }
    }

    /// Weights from 0 to 3.
    fn weighted(self) -> Self {
        Self { weights: Some((0..self.rows.len()).map(|row| (row * 5 % 7) as f64 / 2.0).collect()), ..self }
    }

    fn settings(&self, method: Method, tuning: Tuning) -> Settings {
        let (loss, penalty) = (Some(self.loss), Penalty::Lambda { l2: self.l2, l1: self.l1 });
        Settings { loss, penalty, intercept: self.intercept, method, tuning, threads: Some(1), ..Settings::default() }
    }

    fn with_examples<T>(&self, work: impl FnOnce(&Examples) -> T) -> T {
        let (flat, cols) = (self.rows.concat(), self.rows[0].len());
        let stored = || flat.iter().enumerate().filter(|(_, value)| **value != 0.0);
        let (indices, values): (Vec<u32>, Vec<f64>) = stored().map(|(at, value)| ((at % cols) as u32, value)).unzip();
        let mut offsets = vec![0; self.rows.len() + 1];
        stored().for_each(|(at, _)| offsets[at / cols + 1] += 1);
        (0..self.rows.len()).for_each(|row| offsets[row + 1] += offsets[row]);
        let x = match self.is_dense {
            true => Matrix::dense(self.rows.len(), cols, Values::F64(&flat)),
            false => Matrix::sparse(cols, Ints::U32(&offsets), Ints::U32(&indices), Values::F64(&values), 1),
        };
        let ids: Vec<u32> = self.targets.iter().map(|&class| class as u32).collect();
        let classes = Targets::Classes { ids: &ids, count: if self.loss == Loss::Multinomial { 3 } else { 2 } };
        let targets = if self.loss.is_classification() { classes } else { Targets::Real(&self.targets) };
        work(&Examples { weights: self.weights.as_deref(), ..Examples::new(x.unwrap(), targets) })
    }

    fn try_solve(&self, settings: &Settings) -> crate::Result<Solution> {
        self.with_examples(|examples| crate::solve(examples, settings))
    }

    fn solve(&self, settings: &Settings) -> Solution {
        self.try_solve(settings).unwrap_or_else(|error| panic!("{}: {error}", settings.method))
    }

    fn with_context<T>(&self, settings: &Settings, work: impl FnOnce(&Context) -> T) -> T {
        self.with_examples(|examples| with_context(examples, settings, |cx, _| Ok(work(cx)))).unwrap()
    }

    fn naive(&self) -> Naive {
        Naive::new(self)
    }
}

fn paper_solver<'a>(cx: &Context<'a>, settings: &Settings, start: &[f64]) -> PaperSolver<'a> {
    PaperSolver::new(settings.method, &settings.tuning, cx, start.to_vec()).unwrap()
}

/// A solution laid out as a point.
fn point_of(Solution { coefficients, .. }: &Solution) -> Vec<f64> {
    let weights = (0..coefficients.weights[0].len()).flat_map(|col| coefficients.weights.iter().map(move |w| w[col]));
    weights.chain(coefficients.intercepts.iter().copied()).collect()
}
