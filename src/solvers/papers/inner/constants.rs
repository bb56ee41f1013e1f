//! Estimators of L, Lmax and μ.
//!
//! With c the bound on the loss's second derivative and x̃ a row followed by the intercept's 1, the
//! mean loss's Hessian is at most H = c·Σ sᵢ·x̃ᵢx̃ᵢᵀ/S. None of this work counts as gradients.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{Isa, Precision, Rows};

use crate::error::{Error, Result};
use crate::objective::{Context, Passes, Problem};
use crate::runtime::{Meter, zeros};
use crate::theory::{Constants, eigen};

/// The most columns for which the squared loss gets the least eigenvalue of H into its μ. H costs d/2 passes.
const MOST_GRAM_COLUMNS: usize = 256;
/// L from s rows is too large by about (mean Lᵢ)/s, beside the 1/b of that which any 𝓛(b) holds.
const SAMPLE_PER_BATCH_ROW: usize = 16;
const LEAST_SAMPLE: usize = 1024;
/// Beyond this share of the rows, whole passes on all threads are quicker than a sample on one.
const LARGEST_SAMPLE_SHARE: usize = 8;
/// Residuals at which Lanczos iteration stops. The error of an eigenvalue goes as their square.
const ROUGH: f64 = 1e-2;
const FINE: f64 = 1e-4;
/// An eigenvalue below this share of the largest is rounding, and no basis for μ.
const EIGENVALUE_ROUNDING: f64 = 1e-13;
/// Clearing one scattered entry costs as much as clearing this many in a row.
const CLEARING_COST: usize = 8;
/// A flat objective allows any step; this floor keeps it finite.
pub(super) const LEAST_SMOOTHNESS: f64 = 1e-290;

/// The rows from which L is estimated for batches of this size, unless it takes them all.
pub(super) fn sample_size(rows: usize, batch: usize) -> Option<usize> {
    Some(batch.saturating_mul(SAMPLE_PER_BATCH_ROW).max(LEAST_SAMPLE))
        .filter(|&count| count <= rows / LARGEST_SAMPLE_SHARE)
}

/// Whether H itself is formed, so that no batch needs an estimate.
pub(super) fn has_exact_spectrum(problem: &Problem) -> bool {
    problem.loss.is_quadratic() && problem.x.cols() <= MOST_GRAM_COLUMNS
}

pub(crate) struct Curvature {
    /// Each row's part of the trace of H, which is (Lᵢ − λ₂)/n.
    pub shares: Vec<f64>,
    trace: f64,
    /// c, or 1 for a loss with a kink.
    bound: f64,
    /// The least and the largest eigenvalue of H. The first may be 0 for want of better.
    extremes: (f64, f64),
    /// The rows from which the largest came.
    sampled: usize,
}

impl Curvature {
    /// In a metric that shortens no direction, under which the largest eigenvalue of H is `top`.
    pub fn flattened(self, top: f64) -> Self {
        Self { extremes: (0.0, top), sampled: usize::MAX, ..self }
    }

    pub fn new(cx: &Context, passes: &Passes) -> Result<Self> {
        let problem = &cx.problem;
        let (bound, one) = (problem.loss.smoothness().unwrap_or(1.0), f64::from(u8::from(problem.intercept)));
        let mut shares = problem.design.square_norms(cx.workers()).to_vec();
        for (row, share) in shares.iter_mut().enumerate() {
            *share = if problem.share(row) > 0.0 { bound * problem.share(row) * (*share + one) } else { 0.0 };
        }
        if let Some(row) = shares.iter().position(|share| !(share * shares.len() as f64).is_finite()) {
            return Err(Error::Input(format!("the squared norm of row {} overflows: scale the data down", row + 1)));
        }
        let trace = cx.isa.sum(&shares);
        let mut curvature = Self { shares, trace, bound, extremes: (0.0, trace), sampled: 0 };
        if trace < f64::MIN_POSITIVE.sqrt() {
            curvature.sampled = usize::MAX;
        } else if has_exact_spectrum(problem)
            && let Some(extremes) = gram_extremes(cx, passes)
        {
            (curvature.extremes, curvature.sampled) = (extremes, usize::MAX);
        }
        Ok(curvature)
    }

    /// The constants, with L as exact as batches of this size need: quite, if they have all rows.
    pub fn constants(&mut self, cx: &Context, batch: usize) -> Constants {
        let (rows, l2) = (self.shares.len(), cx.problem.penalty.usual_ridge());
        let sample = sample_size(rows, batch);
        if self.sampled < sample.unwrap_or(usize::MAX) {
            let (top, sampled) = match sample {
                Some(count) => (self.top_of_sample(cx, count), count),
                None => (self.top_of_all(cx), usize::MAX),
            };
            (self.extremes.1, self.sampled) = (top.map_or(1.0, |top| top.min(1.0)) * self.trace, sampled);
        }
        let largest = self.shares.iter().copied().fold(0.0, f64::max) * rows as f64;
        let [l, l_max, l_mean] = [self.extremes.1, largest, self.trace].map(|part| (part + l2).max(LEAST_SMOOTHNESS));
        Constants { rows, l, l_max, l_mean, mu: l2 + self.extremes.0 }
    }

    /// The top eigenvalue of H over its trace.
    fn top_of_all(&self, cx: &Context) -> Option<f64> {
        let meter = Meter::new(None);
        let single = Context { problem: Problem { outputs: 1, ..cx.problem }, meter: &meter, ..*cx };
        let (mut passes, rows, scale) = (Passes::new(&single), self.shares.len(), self.bound / self.trace);
        let (mut margins, mut factors) = (zeros(rows), zeros(rows));
        let rule = |_: Range<usize>, margins: &[f64], factors: &mut [f64]| {
            factors.iter_mut().zip(margins).for_each(|(factor, margin)| *factor = scale * margin);
            0.0
        };
        let mut apply = |vector: &[f64], product: &mut [f64]| {
            passes.fused(&single, vector, &rule, (&mut margins, &mut factors), product);
            !crate::runtime::is_interrupted()
        };
        eigen::largest(cx.isa, single.problem.point_len(), FINE, &mut apply).map(|ritz| ritz.value)
    }

    /// The same from rows drawn in proportion to their shares, one from each equal slice of the trace.
    fn top_of_sample(&self, cx: &Context, count: usize) -> Option<f64> {
        let (mut random, slice) = (Pcg64Mcg::seed_from_u64(0), self.trace / count as f64);
        let (mut rows, mut roots, mut passed, mut mark) = (Vec::new(), Vec::new(), 0.0, random.random::<f64>() * slice);
        for (row, &share) in self.shares.iter().enumerate() {
            passed += share;
            while mark < passed && rows.len() < count {
                rows.push(row as u32);
                roots.push((self.bound * cx.problem.share(row) / share / count as f64).sqrt());
                mark = (rows.len() as f64 + random.random::<f64>()) * slice;
            }
        }
        top_of_rows(cx.isa, &cx.problem, Rows::list(&rows), &roots, &mut zeros(cx.problem.x.cols() + 1))
    }

    /// The top eigenvalue of each block's part of H, from above.
    pub(super) fn of_blocks(
        &self,
        cx: &Context,
        count: usize,
        block: &(dyn Fn(usize) -> Range<usize> + Sync),
    ) -> Vec<f64> {
        let (problem, isa) = (&cx.problem, cx.isa);
        let of_block = |rows: Range<usize>, scratch: &mut [f64]| {
            let trace: f64 = self.shares[rows.clone()].iter().sum();
            if rows.len() == 1 || trace < f64::MIN_POSITIVE.sqrt() {
                return trace;
            }
            let roots: Vec<_> = rows.clone().map(|row| (self.bound * problem.share(row) / trace).sqrt()).collect();
            trace * top_of_rows(isa, problem, Rows::range(rows), &roots, scratch).map_or(1.0, |top| top.min(1.0))
        };
        let mut tops: Vec<f64> = (0..count).map(|index| self.shares[block(index)].iter().sum()).collect();
        let mut scratch: Vec<Vec<f64>> =
            (0..cx.team.threads().min(count)).map(|_| zeros(problem.x.cols() + 1)).collect();
        // In rounds, to notice Ctrl-C; the trace that a block is then left with is a bound too.
        let each = (LEAST_SAMPLE / block(0).len().max(1)).max(1);
        let round = each * scratch.len();
        for (first, tops) in (0..).step_by(round).zip(tops.chunks_mut(round)).take_while(|_| !cx.should_stop()) {
            let mut parts: Vec<_> = tops.chunks_mut(each).zip(&mut scratch).collect();
            cx.team.each(&mut parts, |part, (tops, scratch)| {
                (first + part * each..)
                    .zip(tops.iter_mut())
                    .for_each(|(index, top)| *top = of_block(block(index), scratch));
            });
        }
        tops
    }
}

/// The top eigenvalue of Σ rootᵢ²·x̃ᵢx̃ᵢᵀ, from above. It works among the rows, and so costs their
/// nonzeros and not d. `scratch` is zero before and after.
fn top_of_rows(isa: Isa, problem: &Problem, rows: Rows, roots: &[f64], scratch: &mut [f64]) -> Option<f64> {
    let (problem, x) = (Problem { outputs: 1, ..*problem }, problem.x);
    let entries: usize = (0..rows.len()).map(|at| x.row_len(rows.get(at))).sum();
    let mut apply = |vector: &[f64], product: &mut [f64]| {
        product.iter_mut().zip(vector.iter().zip(roots)).for_each(|(product, (entry, root))| *product = entry * root);
        problem.add_rows(isa, rows, product, scratch);
        problem.margins(isa, rows, scratch, product);
        product.iter_mut().zip(roots).for_each(|(product, root)| *product *= root);
        if CLEARING_COST * entries >= x.cols() {
            scratch.fill(0.0);
        } else {
            (0..rows.len()).flat_map(|at| x.row(rows.get(at))).for_each(|(col, _)| scratch[col] = 0.0);
            scratch[x.cols()] = 0.0;
        }
        true
    };
    eigen::largest(isa, rows.len(), ROUGH, &mut apply).map(|ritz| ritz.value + ritz.residual)
}

/// The least and the largest eigenvalue of H for the squared loss, from H itself.
fn gram_extremes(cx: &Context, passes: &Passes) -> Option<(f64, f64)> {
    let (problem, isa, stored) = (&cx.problem, cx.isa, cx.problem.x.cols() + 1);
    let grams = cx.team.map(passes.parts().to_vec(), |part| {
        let mut gram = vec![0.0; stored * stored];
        for first in part.clone().step_by(LEAST_SAMPLE) {
            let rows = first..part.end.min(first + LEAST_SAMPLE);
            let shares: Vec<_> = rows.clone().map(|row| problem.share(row)).collect();
            isa.add_gram(&problem.x, Rows::range(rows), &shares, Precision::Double, &mut gram);
        }
        gram
    });
    let order = stored - usize::from(!problem.intercept);
    let entry = |at: usize| grams.iter().map(|gram| gram[at / order * stored + at % order]).sum();
    let (values, _) = eigen::decompose(&(0..order * order).map(entry).collect::<Vec<f64>>(), order)?;
    let (least, largest) = (*values.first()?, *values.last()?);
    Some((if least > EIGENVALUE_ROUNDING * largest { least } else { 0.0 }, largest))
}
