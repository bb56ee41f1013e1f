//! The Hessian of the mean loss, estimated from a sample of rows.

use std::ops::Range;

use svrg_kernels::{Precision, Rows, zeros};

use super::importance::Sample;
use super::listed::ListedPass;
use super::smoothing::Smoothing;
use crate::objective::{Context, Snapshot};

/// H̃ = Σ shares[j]·multiples[j]·Hⱼ ⊗ x̃ⱼx̃ⱼᵀ, where Hⱼ is the loss's Hessian in the row's margins.
#[derive(Default)]
pub(super) struct Sketch {
    pub rows: Vec<u32>,
    pub multiples: Vec<f64>,
    /// sᵢ/S.
    pub shares: Vec<f64>,
    pub curvatures: Vec<f64>,
    /// For the multinomial loss, each row's p, where Hⱼ = diag(p) − ppᵀ.
    pub probabilities: Vec<f64>,
}

impl Sketch {
    pub fn new(cx: &Context, Sample { rows, multiples }: Sample, smoothing: &Smoothing, here: &Snapshot) -> Self {
        let (problem, k) = (&cx.problem, cx.problem.outputs);
        let mut derivatives = Vec::with_capacity(rows.len() * k);
        match k {
            1 => derivatives.extend(rows.iter().map(|&row| here.derivatives[row as usize])),
            _ => rows.iter().for_each(|&row| derivatives.extend(&here.derivatives[row as usize * k..][..k])),
        }
        let mut curvatures = vec![0.0; rows.len()];
        smoothing.curvatures(cx.isa, &derivatives, &mut curvatures);
        let mut probabilities = if k > 1 { derivatives } else { Vec::new() };
        probabilities
            .chunks_exact_mut(k)
            .zip(&rows)
            .for_each(|(p, &row)| p[problem.targets[row as usize] as usize] += 1.0);
        let shares = rows.iter().map(|&row| problem.share(row as usize)).collect();
        Self { rows, multiples, shares, curvatures, probabilities }
    }

    /// Turns changes of some rows' margins into the changes of θ that the sketch ascribes to them.
    pub fn respond(&self, positions: Range<usize>, values: &mut [f64]) {
        if self.probabilities.is_empty() {
            let factors = self.multiples[positions.clone()].iter().zip(&self.curvatures[positions]);
            return values.iter_mut().zip(factors).for_each(|(value, (multiple, h))| *value *= multiple * h);
        }
        let k = values.len() / positions.len();
        for (position, values) in positions.zip(values.chunks_exact_mut(k)) {
            let p = &self.probabilities[position * k..][..k];
            let mean: f64 = p.iter().zip(&*values).map(|(p, value)| p * value).sum();
            values.iter_mut().zip(p).for_each(|(value, p)| *value = self.multiples[position] * p * (*value - mean));
        }
    }

    /// `out` = H̃·vector.
    pub fn times(&self, cx: &Context, pass: &mut ListedPass, vector: &[f64], out: &mut [f64]) {
        pass.run(cx, &self.rows, &self.shares, vector, &|positions, values| self.respond(positions, values), out);
        cx.share_sums(out);
    }

    /// The factor of each row's outer product, where `entry` gives the part of Hⱼ.
    fn factors(&self, positions: Range<usize>, entry: impl Fn(usize) -> f64) -> Vec<f64> {
        positions.map(|position| self.shares[position] * self.multiples[position] * entry(position)).collect()
    }

    /// The diagonal of Σ curvature·x̃x̃ᵀ.
    pub fn diagonal(&self, cx: &Context) -> Vec<f64> {
        let (x, isa) = (&cx.problem.x, cx.isa);
        let row_len = cx.problem.totals.nonzeros / cx.problem.totals.rows + 1;
        let parts = cx.team.parts_for(self.rows.len() * row_len, (1 << 15).max(4 * x.cols()));
        self.summed(cx, parts, x.cols() + 1, &|positions, out| {
            let factors = self.factors(positions.clone(), |position| self.curvatures[position]);
            isa.add_squares(x, Rows::list(&self.rows[positions]), &factors, out);
            out[x.cols()] = isa.sum(&factors);
        })
    }

    /// The lower triangle of Σ curvature·x̃x̃ᵀ, which is H̃ if there is one output.
    pub fn gram(&self, cx: &Context, row_cost: f64, precision: Precision) -> Vec<f64> {
        let (x, isa, order) = (&cx.problem.x, cx.isa, cx.problem.x.cols() + 1);
        let parts = cx.team.parts_for((self.rows.len() as f64 * row_cost) as usize, (1 << 16).max(4 * order * order));
        self.summed(cx, parts, order * order, &|positions, out| {
            let factors = self.factors(positions.clone(), |position| self.curvatures[position]);
            isa.add_gram(x, Rows::list(&self.rows[positions]), &factors, precision, out);
        })
    }

    /// The lower triangle of H̃ for the multinomial loss, from one Gram matrix for each pair of
    /// classes: it is Σ over pairs of p_a·p_b·(e_a − e_b)(e_a − e_b)ᵀ ⊗ x̃x̃ᵀ.
    pub fn coupled_gram(&self, cx: &Context, precision: Precision) -> Vec<f64> {
        let (x, isa, k, order) = (&cx.problem.x, cx.isa, cx.problem.outputs, cx.problem.x.cols() + 1);
        let pairs: Vec<_> = (0..k).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
        let gram_of = |&(a, b): &(usize, usize)| {
            let p = &self.probabilities;
            let factors = self.factors(0..self.rows.len(), |position| p[position * k + a] * p[position * k + b]);
            let mut gram = zeros(order * order);
            isa.add_gram(x, Rows::list(&self.rows), &factors, precision, &mut gram);
            gram
        };
        let is_worth_threads = self.rows.len() * order * order > 1 << 17;
        let grams = if is_worth_threads { cx.team.map(&pairs, gram_of) } else { pairs.iter().map(gram_of).collect() };
        let mut hessian = zeros(order * k * order * k);
        for (left, right) in (0..order).flat_map(|right| (right..order).map(move |left| (left, right))) {
            let at = |a: usize, b: usize| (right * k + b) * order * k + left * k + a;
            for (&(a, b), gram) in pairs.iter().zip(&grams) {
                let entry: f64 = gram[right * order + left];
                hessian[at(a, a)] += entry;
                hessian[at(b, b)] += entry;
                (hessian[at(a, b)], hessian[at(b, a)]) = (-entry, -entry);
            }
        }
        cx.share_sums(&mut hessian);
        hessian
    }

    /// The sum of what `add` adds to zeros for each of `parts` ranges of positions.
    fn summed(
        &self,
        cx: &Context,
        parts: usize,
        len: usize,
        add: &(dyn Fn(Range<usize>, &mut [f64]) + Sync),
    ) -> Vec<f64> {
        let (count, isa) = (self.rows.len(), cx.isa);
        let mut sums = cx.team.map(0..parts, |part| {
            let mut sum = zeros(len);
            add(count * part / parts..count * (part + 1) / parts, &mut sum);
            sum
        });
        let mut total = sums.swap_remove(0);
        cx.team.update(&mut total, &|range, total| {
            sums.iter().for_each(|sum| isa.add_scaled(1.0, &sum[range.clone()], total))
        });
        cx.share_sums(&mut total);
        total
    }
}
