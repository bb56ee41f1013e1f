//! A metric that flattens the leading directions of the Hessian's bound H to the level of the next.
//!
//! Its inverse is P = I − Σ (1 − keptⱼ)·vⱼvⱼᵀ, for orthonormal vⱼ. Those are sought among the intercept and the columns
//! with the largest squares, so that P costs little to apply. They need not be exact, as L is measured under P itself.

use rand::Rng;
use svrg_kernels::{Isa, Rows};

use crate::design::spread;
use crate::objective::{Context, ListedPass, Problem};
use crate::runtime::{Meter, zeros};
use crate::solvers::batches::Ranking;
use crate::theory::eigen;

/// The directions that are flattened, and how many more are followed so that those converge.
const DIRECTIONS: usize = 16;
const SPARE: usize = 4;
const ITERATIONS: usize = 2;
/// The rows from which the directions are found, and L.
const SAMPLES: [usize; 2] = [4096, 16384];
/// The residual at which Lanczos iteration stops.
const RESIDUAL: f64 = 1e-2;

#[derive(Default)]
pub(super) struct Metric {
    /// The columns in which the directions lie.
    support: Vec<u32>,
    /// Each with the share of a step along it that is kept.
    pub directions: Vec<(Vec<f64>, f64)>,
    /// The largest eigenvalue of H, and that of P·H.
    pub tops: [f64; 2],
}

/// H as a sample shows it.
struct Sampled {
    rows: Vec<u32>,
    factors: Vec<f64>,
    pass: ListedPass,
}

impl Sampled {
    fn new(problem: &Problem, count: usize) -> Self {
        let rows = Vec::from_iter(spread(problem.x.rows(), count, count as u64).map(|row| row as u32));
        let each = problem.loss.smoothness().unwrap_or(1.0) * problem.x.rows() as f64 / rows.len() as f64;
        Self {
            factors: rows.iter().map(|&row| each * problem.share(row as usize)).collect(),
            rows,
            pass: ListedPass::default(),
        }
    }

    fn times(&mut self, cx: &Context, vector: &[f64], product: &mut [f64]) {
        let factors = &self.factors;
        let respond = |at: std::ops::Range<usize>, moves: &mut [f64]| {
            moves.iter_mut().zip(&factors[at]).for_each(|(own, by)| *own *= by)
        };
        cx.workers().checkpoint();
        self.pass.run(cx, &self.rows, Some(vector), &respond, product);
    }
}

/// Gram and Schmidt's method, twice over. It drops a vector that depends on the others.
fn orthonormal(isa: Isa, vectors: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for mut vector in vectors {
        let before = isa.inner(&vector, &vector).sqrt();
        basis.iter().chain(&basis).for_each(|other| isa.add_scaled(-isa.inner(other, &vector), other, &mut vector));
        let length = isa.inner(&vector, &vector).sqrt();
        if length > 1e-10 * before {
            basis.push(vector.iter().map(|value| value / length).collect());
        }
    }
    basis
}

impl Metric {
    /// None of its work counts as gradients.
    pub fn new(cx: &Context) -> Self {
        let (meter, isa, cols) = (Meter::new(None), cx.isa, cx.problem.x.cols());
        let cx = &Context { problem: Problem { outputs: 1, ..cx.problem }, meter: &meter, ..*cx };
        let [mut few, mut many] = SAMPLES.map(|count| Sampled::new(&cx.problem, count));
        let [mut whole, mut product, mut squares] = [cols + 1, cols + 1, cols].map(zeros::<f64>);
        isa.add_squares(&cx.problem.x, Rows::list(&few.rows), &few.factors, &mut squares);
        let mut support = Ranking::new(cx, &squares).columns;
        support.extend(cx.problem.intercept.then_some(cols as u32));
        let mut times = |own: &Vec<f64>| {
            support.iter().zip(own).for_each(|(&col, &value)| whole[col as usize] = value);
            few.times(cx, &whole, &mut product);
            cx.team.pick(&product, &support)
        };
        let mut random = cx.random(super::inner::PROBE_STREAM);
        let mut images = Vec::from_iter(
            (0..DIRECTIONS + SPARE).map(|_| Vec::from_iter(support.iter().map(|_| random.random::<f64>() - 0.5))),
        );
        let mut basis = Vec::new();
        for _ in 0..=ITERATIONS {
            basis = orthonormal(isa, images);
            images = basis.iter().map(&mut times).collect();
        }
        let within = Vec::from_iter(basis.iter().flat_map(|a| images.iter().map(|b| isa.inner(a, b))));
        let (values, turns) = eigen::decompose(&within, basis.len()).filter(|_| !basis.is_empty()).unwrap_or_default();
        let (ridge, count) = (cx.problem.penalty.usual_ridge(), DIRECTIONS.min(values.len().saturating_sub(1)));
        let direction = |(value, turn): (&f64, &[f64])| {
            let mut direction = vec![0.0; support.len()];
            turn.iter().zip(&basis).for_each(|(&share, vector)| isa.add_scaled(share, vector, &mut direction));
            (direction, (values[values.len() - 1 - count].max(0.0) + ridge) / (value + ridge))
        };
        let directions =
            values.iter().zip(turns.chunks(values.len().max(1))).rev().take(count).map(direction).collect();

        let mut metric = Self { support, directions, tops: [0.0; 2] };
        let mut apply = |vector: &[f64], product: &mut [f64]| {
            whole.copy_from_slice(vector);
            metric.apply(isa, 0.5, &mut whole, 1);
            many.times(cx, &whole, product);
            metric.apply(isa, 0.5, product, 1);
            true
        };
        let top = values.last().copied().unwrap_or(0.0);
        let flattened =
            eigen::largest(isa, cols + 1, RESIDUAL, &mut apply).map_or(top, |ritz| ritz.value + ritz.residual);
        metric.tops = [top.max(flattened), flattened];
        metric
    }

    /// Multiplies each of a point's `k` outputs by a power of P.
    pub fn apply(&self, isa: Isa, power: f64, point: &mut [f64], k: usize) {
        for output in 0..k {
            let mut own = Vec::from_iter(self.support.iter().map(|&col| point[col as usize * k + output]));
            for (direction, kept) in &self.directions {
                isa.add_scaled((kept.powf(power) - 1.0) * isa.inner(direction, &own), direction, &mut own);
            }
            self.support.iter().zip(own).for_each(|(&col, value)| point[col as usize * k + output] = value);
        }
    }
}
