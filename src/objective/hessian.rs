//! The Hessian of the mean loss, or an estimate of it, as a sum over some rows.

use std::ops::Range;

use svrg_kernels::{Matrix, Precision, Rows};

use super::{Context, ListedPass};
use crate::design::gram;
use crate::runtime::{blocks, even_parts, split, zeros};

/// The least work, in entries, that is worth a thread.
const LEAST_WORK: usize = 1 << 15;

type RowJob<'j> = &'j (dyn Fn(usize, &mut [f64], &mut [f64]) + Sync);

/// H = Σⱼ factors[j]·Hⱼ ⊗ x̃ⱼx̃ⱼᵀ, where Hⱼ is diag(hⱼ), less hⱼhⱼᵀ if the outputs are coupled.
#[derive(Default)]
pub(crate) struct RowHessians {
    pub rows: Vec<u32>,
    /// A row's share of the objective, times the number of rows that it stands for.
    pub factors: Vec<f64>,
    /// h, for each row and output.
    pub curvatures: Vec<f64>,
    pub is_coupled: bool,
}

impl RowHessians {
    /// At these margins and derivatives of all rows. Each derivative is first multiplied by `hedge`.
    pub fn new(
        cx: &Context,
        (rows, factors): (Vec<u32>, Vec<f64>),
        (margins, derivatives): (&[f64], &[f64]),
        hedge: f64,
    ) -> Self {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let (mut curvatures, parts) =
            (zeros(rows.len() * k), even_parts(rows.len(), cx.team.parts_for(8 * rows.len() * k, LEAST_WORK)));
        cx.team.each(&mut split(&mut curvatures, &parts, k), |part, out| {
            let [mut z, mut y, mut thetas] = [(); 3].map(|()| Vec::new());
            for (at, out) in blocks(parts[part].clone(), 256).zip(out.chunks_mut(256 * k)) {
                for (values, all, width) in [
                    (&mut z, margins, k),
                    (&mut y, problem.targets, problem.targets_per_row()),
                    (&mut thetas, derivatives, k),
                ] {
                    values.clear();
                    match width {
                        1 => values.extend(rows[at.clone()].iter().map(|&row| all[row as usize])),
                        _ => rows[at.clone()]
                            .iter()
                            .for_each(|&row| values.extend_from_slice(&all[row as usize * width..][..width])),
                    }
                }
                thetas.iter_mut().for_each(|theta| *theta *= hedge);
                problem.loss.curvatures(isa, &z, &y, &thetas, out);
            }
        });
        Self { rows, factors, curvatures, is_coupled: k > 1 && problem.loss.couples_outputs() }
    }

    /// Of every row that has weight.
    pub fn of_all(cx: &Context, at: (&[f64], &[f64])) -> Self {
        let shares = (0..cx.problem.x.rows()).map(|row| (row as u32, cx.problem.share(row)));
        Self::new(cx, shares.filter(|&(_, share)| share > 0.0).unzip(), at, 1.0)
    }

    fn outputs(&self) -> usize {
        (self.curvatures.len() / self.rows.len().max(1)).max(1)
    }

    /// Turns the moves of some rows' margins into factor·Hⱼ·moves.
    pub fn respond(&self, positions: Range<usize>, values: &mut [f64]) {
        if values.len() == positions.len() {
            let factors = self.factors[positions.clone()].iter().zip(&self.curvatures[positions]);
            return values.iter_mut().zip(factors).for_each(|(value, (factor, h))| *value *= factor * h);
        }
        let k = self.outputs();
        for (position, values) in positions.zip(values.chunks_exact_mut(k)) {
            let (h, factor) = (&self.curvatures[position * k..][..k], self.factors[position]);
            let mean: f64 =
                if self.is_coupled { h.iter().zip(&*values).map(|(h, value)| h * value).sum() } else { 0.0 };
            values.iter_mut().zip(h).for_each(|(value, h)| *value = factor * h * (*value - mean));
        }
    }

    /// Calls `job` with the position of each of its rows, which must ascend, that row's part of `values`, and room for
    /// as many numbers.
    pub fn update_rows(&self, cx: &Context, values: &mut [f64], job: RowJob) {
        let (k, parts) = (cx.problem.outputs, self.parts(cx));
        let first_row = |position: usize| match position {
            0 => 0,
            _ => self.rows.get(position).map_or(values.len() / k, |&row| row as usize),
        };
        let rows: Vec<_> = parts.iter().map(|part| first_row(part.start)..first_row(part.end)).collect();
        cx.team.each(&mut split(values, &rows, k), |part, values| {
            let mut room = vec![0.0; k];
            for position in parts[part].clone() {
                job(position, &mut values[(self.rows[position] as usize - rows[part].start) * k..][..k], &mut room);
            }
        });
    }

    /// Ranges of positions, for work that reads none of the rows' entries.
    pub fn parts(&self, cx: &Context) -> Vec<Range<usize>> {
        even_parts(self.rows.len(), cx.team.parts_for(8 * self.curvatures.len(), LEAST_WORK))
    }

    /// `out` = H·vector.
    pub fn times(&self, cx: &Context, pass: &mut ListedPass, vector: &[f64], out: &mut [f64]) {
        pass.run(cx, &self.rows, Some(vector), &|positions, values| self.respond(positions, values), out);
    }

    /// One figure for a row's Hessian: its largest diagonal entry, at least half its largest eigenvalue.
    pub fn summary(curvatures: &[f64], is_coupled: bool) -> f64 {
        curvatures
            .iter()
            .map(|&h| if is_coupled { h * (1.0 - h) } else { h })
            .fold(0.0, |top, h| if h > top { h } else { top })
    }

    /// Each row's factor times that figure. With one output, H is the Gram matrix under these weights.
    pub fn weights(&self, cx: &Context) -> Vec<f64> {
        let k = self.outputs();
        cx.team.collect(self.rows.len(), |at| {
            self.factors[at] * Self::summary(&self.curvatures[at * k..][..k], self.is_coupled)
        })
    }

    /// The diagonal of Σⱼ weights[j]·x̃ⱼx̃ⱼᵀ.
    pub fn diagonal(cx: &Context, rows: &[u32], weights: &[f64]) -> Vec<f64> {
        let (x, isa) = (&cx.problem.x, cx.isa);
        let work = rows.len() * (cx.problem.totals.nonzeros / cx.problem.totals.rows + 1);
        x.read_sample_ahead(Rows::list(rows).iter());
        let sums = cx.team.map(even_parts(rows.len(), cx.team.parts_for(work, LEAST_WORK.max(4 * x.cols()))), |part| {
            let mut sum = zeros(x.cols() + 1);
            isa.add_squares(x, Rows::list(&rows[part.clone()]), &weights[part.clone()], &mut sum);
            sum[x.cols()] = isa.sum(&weights[part]);
            sum
        });
        let mut total = cx.workers().add_up(sums);
        cx.share_sums(&mut total);
        total
    }

    /// The lower triangle of Σⱼ weights[j]·x̃ⱼx̃ⱼᵀ, which all outputs can share.
    pub fn shared_matrix(&self, cx: &Context, precision: Precision) -> Vec<f64> {
        let mut matrix = gram(cx.workers(), &cx.problem.x, Rows::list(&self.rows), &self.weights(cx), precision);
        cx.share_sums(&mut matrix);
        matrix
    }

    /// The lower triangle of H itself, for `x` in place of the problem's rows. Coupled outputs have one Gram
    /// matrix for each pair of them, as Hⱼ = Σ h_a·h_b·(e_a − e_b)(e_a − e_b)ᵀ, in which nothing cancels.
    pub fn matrix(&self, cx: &Context, (x, rows): (&Matrix, Rows), precision: Precision) -> Vec<f64> {
        let (k, order, h) = (cx.problem.outputs, x.cols() + 1, &self.curvatures);
        let gram_of = |entry: &(dyn Fn(usize) -> f64 + Sync)| {
            let factors = cx.team.collect(self.factors.len(), |position| self.factors[position] * entry(position * k));
            gram(cx.workers(), x, rows, &factors, precision)
        };
        let mut hessian = if k == 1 { gram_of(&|at| h[at]) } else { zeros(order * k * order * k) };
        let pairs = (0..k).flat_map(|a| if self.is_coupled { 0..a } else { a..a + 1 }.map(move |b| (a, b)));
        for (done, (a, b)) in pairs.filter(|_| k > 1).enumerate() {
            if done * (self.factors.len() + order) * order > LEAST_WORK {
                cx.workers().checkpoint();
            }
            let gram = gram_of(&|at| if a == b { h[at + a] } else { h[at + a] * h[at + b] });
            for (left, right) in (0..order).flat_map(|right| (right..order).map(move |left| (left, right))) {
                let (at, entry) =
                    (|a: usize, b: usize| (right * k + b) * order * k + left * k + a, gram[right * order + left]);
                hessian[at(a, a)] += entry;
                if a != b {
                    hessian[at(b, b)] += entry;
                    (hessian[at(a, b)], hessian[at(b, a)]) = (-entry, -entry);
                }
            }
        }
        cx.share_sums(&mut hessian);
        hessian
    }
}
