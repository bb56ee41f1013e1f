//! The Newton system of several outputs that only their groups tie together, solved exactly.
//!
//! Each output has the [system of one](crate::solvers::quadratic::System), and all share the cones' added columns.
//! With more columns than rows, an output's penalised columns are taken to the side of its rows, where they make
//! Δ = W⁻¹ + X·D⁻¹·Xᵀ. Otherwise Δ = W⁻¹. The unknowns t that are left have the columns U, and the matrix
//! E + Σ UᵀΔ⁻¹U for their diagonal E. From that each output's *own* unknowns are eliminated, which leaves the cones'.

use svrg_kernels::{MatMut, MatRef, OwnedMatrix, Precision, Real, Rows};

use crate::design::{gram, row_gram};
use crate::objective::{Context, ListedPass};
use crate::runtime::{Factor, add_lower_product, zeros};
use crate::solvers::costs::{Costs, PRODUCT_SPEED};
use crate::solvers::quadratic::Solution;

/// The second solve makes up for the rounding of the factors.
const SOLVES: usize = 2;
/// The passes of all the solves with one system.
const PASSES: f64 = 16.0;

/// For each weight that is in a cone: that cone, and the weight's part in its added column.
pub(super) type Axes = Vec<Option<(usize, f64)>>;

struct Output {
    /// Of Δ, unless that is diagonal.
    of_rows: Option<Factor>,
    /// RRᵀ for its own unknowns, and R⁻¹ times their rows of the cones' columns.
    own: Factor,
    across: Vec<f64>,
}

pub(super) struct Joined {
    outputs: Vec<Output>,
    of_cones: Factor,
    /// The columns of each output's own unknowns, of which the last is the intercept's.
    own: Vec<usize>,
    axes: Axes,
    /// D, laid out as a point, and then the cones' E.
    diagonal: Vec<f64>,
}

fn is_wide(costs: &Costs) -> bool {
    costs.processes == 1 && costs.rows < costs.cols as f64
}

fn of_output(all: &[f64], output: usize, outputs: usize) -> Vec<f64> {
    all.iter().skip(output).step_by(outputs).copied().collect()
}

fn square(entries: &mut [f64]) -> MatMut<'_, f64> {
    let order = entries.len().isqrt();
    MatMut::from_column_major_slice_mut(entries, order, order)
}

impl Joined {
    /// The work and the bytes of one with so many cones, unless it is too large to factor.
    pub fn needs(costs: &Costs, cones: usize) -> Option<(f64, f64)> {
        let (k, cols, shared) = (costs.outputs as f64, costs.cols as f64, cones as f64);
        let (order, forming) = match is_wide(costs) {
            true => (costs.rows, costs.row_products(costs.rows)),
            false => (cols + 1.0, costs.rows * costs.outer_product(costs.cols, Precision::Double)),
        };
        let each =
            forming + costs.factorisation(order as usize) + order * shared * (order + shared) / (2.0 * PRODUCT_SPEED);
        let work = k * each + costs.factorisation(cones) + PASSES * costs.reduced_pass();
        let numbers = order * (k * (order + shared) + 2.0 * cols) + shared * shared;
        (cones.max(order as usize) < costs.largest_order).then_some((work, 8.0 * numbers))
    }

    /// `diagonal` has the weights, the added columns and the intercepts. `None` if an entry is not finite, or too many
    /// columns are free.
    pub fn new(
        cx: &Context,
        costs: &Costs,
        (rows, weights): (&[u32], &[f64]),
        mut diagonal: Vec<f64>,
        axes: Axes,
    ) -> Option<Self> {
        let (problem, workers, isa, n) = (&cx.problem, cx.workers(), cx.isa, rows.len());
        let (k, cols, cones) = (problem.outputs, problem.x.cols(), diagonal.len() - problem.point_len());
        diagonal[cols * k..].rotate_left(cones);
        let is_own = |&col: &usize| !is_wide(costs) || axes[col * k].is_none() && problem.penalty.ridge(col) == 0.0;
        let own = Vec::from_iter((0..cols).filter(is_own).chain([cols]));
        let order = Some(own.len()).filter(|&order| order < costs.largest_order)?;
        let copy = is_wide(costs).then(|| {
            let mut values = zeros(n * cols);
            f64::pack(isa, &problem.x, Rows::list(rows), None, &mut values);
            OwnedMatrix::dense(n, cols, values)
        });
        let [mut shared, mut taken] = [(); 2].map(|()| zeros(cones * cones));
        let mut outputs = Vec::new();
        for output in 0..k {
            workers.checkpoint();
            let (weights, mut across) = (of_output(weights, output, k), zeros(order * cones));
            let parts = (0..cols).filter_map(|col| axes[col * k + output].map(|(cone, part)| (col, cone, part)));
            let parts = Vec::from_iter(parts);
            let (of_rows, block) = if let Some(x) = &copy {
                let mut inverses = Vec::from_iter((0..cols).map(|col| diagonal[col * k + output].recip()));
                own[..order - 1].iter().for_each(|&col| inverses[col] = 0.0);
                let products = row_gram(workers, &x.view(), Some(&inverses));
                let factor = Factor::new(workers, products, |row| weights[row].recip(), Precision::Double)?;
                let (mut columns, mut block) = (zeros::<f64>(n * (cones + order)), zeros(order * order));
                for (row, out) in columns.chunks_exact_mut(cones + order).enumerate() {
                    let entries = x.row(row).1;
                    parts.iter().for_each(|&(col, cone, part)| out[cone] += entries[col] * part);
                    out[cones..].iter_mut().zip(&own).for_each(|(out, &col)| *out = *entries.get(col).unwrap_or(&1.0));
                }
                factor.whiten_many(workers, &mut columns);
                let (of_cones, of_own) =
                    MatRef::from_column_major_slice(&columns, cones + order, n).split_at_row(cones);
                add_lower_product(workers, square(&mut shared), 1.0, of_cones);
                add_lower_product(workers, square(&mut block), 1.0, of_own);
                let out = MatMut::from_row_major_slice_mut(&mut across, order, cones);
                f64::add_product(out, 1.0, of_own, of_cones.transpose());
                (Some(factor), block)
            } else {
                let mut block = gram(workers, &problem.x, Rows::list(rows), &weights, Precision::Double);
                cx.share_sums(&mut block);
                for (a, out) in across.chunks_exact_mut(cones.max(1)).enumerate() {
                    parts.iter().for_each(|&(b, cone, part)| out[cone] += block[a.min(b) * order + a.max(b)] * part);
                }
                for &(col, cone, part) in &parts {
                    isa.add_scaled(part, &across[col * cones..][..cones], &mut shared[cone * cones..][..cones]);
                }
                (None, block)
            };
            let own = Factor::new(workers, block, |at| diagonal[own[at] * k + output], Precision::Double)?;
            own.whiten_many(workers, &mut across);
            add_lower_product(workers, square(&mut taken), 1.0, MatRef::from_column_major_slice(&across, cones, order));
            outputs.push(Output { of_rows, own, across });
        }
        cx.meter.charge(Self::needs(costs, cones)?.0 - PASSES * costs.reduced_pass());
        // What is added to each diagonal entry also outweighs the rounding of what is taken from it.
        let jitter = Factor::jitter(Precision::Double);
        let extra = |at: usize| diagonal[problem.point_len() + at] + jitter * taken[at * (cones + 1)];
        isa.add_scaled(-1.0, &taken, &mut shared);
        let of_cones = Factor::new(workers, shared, extra, Precision::Double)?;
        Some(Self { outputs, of_cones, own, axes, diagonal })
    }

    /// The pull and the step are laid out as the diagonal was given.
    pub fn solve(&self, cx: &Context, (rows, weights): (&[u32], &[f64]), pull: &[f64], leads: &[f64]) -> Solution {
        let (isa, k, len, mut pull) = (cx.isa, cx.problem.outputs, cx.problem.point_len(), pull.to_vec());
        pull[len - k..].rotate_right(k);
        let mut inverses = Vec::from_iter(self.diagonal[..len].iter().map(|entry| entry.recip()));
        self.own.iter().for_each(|col| inverses[col * k..][..k].fill(0.0));
        let parts =
            || self.axes.iter().enumerate().filter_map(|(at, axis)| axis.map(|(cone, part)| (at, len + cone, part)));
        let mut step = zeros(pull.len());
        step.iter_mut().zip(inverses.iter().zip(&pull)).for_each(|(step, (inverse, pull))| *step = inverse * pull);
        let ([mut responses, mut further], mut image) = ([(); 2].map(|()| zeros(leads.len())), zeros(pull.len()));

        // Meets the rows' equations by their responses, which the weights in Δ follow. It leaves Uᵀy in the image.
        let mut respond = |step: &mut [f64], image: &mut [f64]| {
            let (mut whole, mut change) = (step[..len].to_vec(), zeros(len));
            parts().for_each(|(at, added, part)| whole[at] += part * step[added]);
            ListedPass::moves(cx, rows, &whole, &mut further);
            (0..leads.len()).for_each(|at| further[at] += leads[at] - responses[at] / weights[at]);
            for (output, Output { of_rows, .. }) in self.outputs.iter().enumerate() {
                let mut own = of_output(&further, output, k);
                match of_rows {
                    Some(factor) => factor.solve(isa, &mut own),
                    None => {
                        own.iter_mut().zip(weights[output..].iter().step_by(k)).for_each(|(y, weight)| *y *= weight)
                    }
                }
                further.iter_mut().skip(output).step_by(k).zip(own).for_each(|(further, own)| *further = own);
            }
            isa.add_scaled(1.0, &further, &mut responses);
            ListedPass::default().image(cx, rows, &further, &mut change);
            (0..len).for_each(|at| step[at] -= inverses[at] * change[at]);
            isa.add_scaled(1.0, &change, &mut image[..len]);
            parts().for_each(|(at, added, part)| image[added] += part * change[at]);
        };
        respond(&mut step, &mut image);
        for _ in 0..SOLVES {
            let unmet = |at: usize| pull[at] - image[at] - self.diagonal[at].min(f64::MAX) * step[at];
            let unmet = Vec::from_iter((0..pull.len()).map(unmet));
            self.add_solution(cx, &unmet, &mut step);
            respond(&mut step, &mut image);
        }
        step[len - k..].rotate_left(k);
        Solution { step, responses, is_singular: false }
    }

    /// Adds to t what meets these residuals of its equations.
    fn add_solution(&self, cx: &Context, unmet: &[f64], step: &mut [f64]) {
        let (isa, k, len) = (cx.isa, cx.problem.outputs, cx.problem.point_len());
        let (mut shared, mut halves) = (unmet[len..].to_vec(), Vec::new());
        let width = shared.len().max(1);
        for (output, Output { own, across, .. }) in self.outputs.iter().enumerate() {
            let mut half = Vec::from_iter(self.own.iter().map(|col| unmet[col * k + output]));
            own.whiten(isa, &mut half);
            across.chunks_exact(width).zip(&half).for_each(|(row, half)| isa.add_scaled(-half, row, &mut shared));
            halves.push(half);
        }
        self.of_cones.solve(isa, &mut shared);
        isa.add_scaled(1.0, &shared, &mut step[len..]);
        for (output, (Output { own, across, .. }, mut half)) in self.outputs.iter().zip(halves).enumerate() {
            half.iter_mut().zip(across.chunks_exact(width)).for_each(|(half, row)| *half -= isa.inner(row, &shared));
            own.colour(isa, &mut half);
            self.own.iter().zip(half).for_each(|(col, change)| step[col * k + output] += change);
        }
    }
}
