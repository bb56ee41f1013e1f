//! The Newton system of several outputs that only their groups tie together, solved exactly.
//!
//! Each output has the [system of one](crate::solvers::quadratic::System), and all share the cones' added columns.
//! With more columns than rows, an output's penalised columns are taken to the side of its rows, where they make
//! Δ = W⁻¹ + X·D⁻¹·Xᵀ. Otherwise Δ = W⁻¹. The unknowns t that are left have the columns U, and the matrix
//! E + Σ UᵀΔ⁻¹U for their own diagonal E.

use svrg_kernels::{MatMut, MatRef, OwnedMatrix, Precision, Real, Rows};

use crate::design::row_gram;
use crate::objective::{Context, ListedPass};
use crate::runtime::{Factor, add_lower_product, zeros};
use crate::solvers::costs::{Costs, PRODUCT_SPEED};
use crate::solvers::quadratic::Solution;

/// The second solve makes up for the rounding of the factor.
const SOLVES: usize = 2;

/// R, for Δ = RRᵀ.
enum Root {
    Factored(Factor),
    /// The roots of W.
    Diagonal(Vec<f64>),
}

struct Output {
    root: Root,
    /// R⁻¹U by rows, and the place of each of its columns in t.
    whitened: Vec<f64>,
    places: Vec<usize>,
}

pub(super) struct Joined {
    outputs: Vec<Output>,
    /// For each of t: its place among all the unknowns, and E.
    kept: Vec<usize>,
    diagonal: Vec<f64>,
    factor: Factor,
    /// Laid out as a point: D⁻¹ where it is a part of Δ, and otherwise 0.
    inverses: Vec<f64>,
}

fn is_wide(costs: &Costs) -> bool {
    costs.processes == 1 && costs.rows < costs.cols as f64
}

impl Joined {
    /// The work and the bytes of one with so many cones, unless it is too large to factor.
    pub fn needs(costs: &Costs, cones: usize) -> Option<(f64, f64)> {
        let (k, n) = (costs.outputs as f64, costs.rows);
        let (own, in_root) = if is_wide(costs) { (1, n) } else { (costs.cols + 1, 0.0) };
        let (order, width) = (cones + costs.outputs * own, (cones + own) as f64);
        let products = n * (width * width + in_root * (width + costs.cols as f64)) / (2.0 * PRODUCT_SPEED);
        let work = k * (products + costs.factorisation(in_root as usize)) + costs.factorisation(order);
        let numbers = n * (costs.cols as f64 + k * (width + in_root)) + 2.0 * (order * order) as f64;
        (order.max(in_root as usize) < costs.largest_order).then_some((work, 8.0 * numbers))
    }

    /// The unknowns are the weights, the added columns and the intercepts. `axes` has each weight's added column, if it is
    /// in a cone, and its part in that. `None` if an entry is not finite, or too many columns are free.
    pub fn new(
        cx: &Context,
        costs: &Costs,
        (rows, weights): (&[u32], &[f64]),
        diagonal: &[f64],
        axes: &[Option<(usize, f64)>],
    ) -> Option<Self> {
        let (problem, workers, n) = (&cx.problem, cx.workers(), rows.len());
        let (k, cols, cones) = (problem.outputs, problem.x.cols(), diagonal.len() - problem.point_len());
        let is_apart = |&col: &usize| !is_wide(costs) || axes[col * k].is_none() && problem.penalty.ridge(col) == 0.0;
        let (apart, added) = (Vec::from_iter((0..cols).filter(is_apart)), cols * k..cols * k + cones);
        let of_output = |output: usize| apart.iter().map(move |col| col * k + output).chain([added.end + output]);
        let kept = Vec::from_iter(added.clone().chain((0..k).flat_map(of_output)));
        let (order, width) = (Some(kept.len()).filter(|&order| order < costs.largest_order)?, cones + apart.len() + 1);
        let mut inverses = Vec::from_iter(diagonal[..cols * k].iter().map(|entry| entry.recip()).chain(vec![0.0; k]));
        apart.iter().for_each(|col| inverses[col * k..][..k].fill(0.0));

        let mut values = zeros(n * cols);
        f64::pack(cx.isa, &problem.x, Rows::list(rows), None, &mut values);
        let (x, mut matrix, mut outputs) = (OwnedMatrix::dense(n, cols, values), zeros(order * order), Vec::new());
        for output in 0..k {
            workers.checkpoint();
            let own = |all: &[f64]| Vec::from_iter(all.iter().skip(output).step_by(k).copied());
            let (weights, mut whitened) = (own(weights), zeros::<f64>(n * width));
            let axes = (0..cols).filter_map(|col| axes[col * k + output].map(|(cone, part)| (col, cone, part)));
            let axes = Vec::from_iter(axes);
            for (row, out) in whitened.chunks_exact_mut(width).enumerate() {
                let entries = x.row(row).1;
                axes.iter().for_each(|&(col, cone, part)| out[cone] += entries[col] * part);
                let others = apart.iter().map(|&col| entries[col]).chain([1.0]);
                out[cones..].iter_mut().zip(others).for_each(|(out, entry)| *out = entry);
            }
            let root = if is_wide(costs) {
                let products = row_gram(workers, &x.view(), Some(&own(&inverses)));
                let factor = Factor::new(workers, products, |row| weights[row].recip(), Precision::Double)?;
                factor.whiten_many(workers, &mut whitened);
                Root::Factored(factor)
            } else {
                let roots = Vec::from_iter(weights.iter().map(|weight| weight.sqrt()));
                for (row, root) in whitened.chunks_exact_mut(width).zip(&roots) {
                    row.iter_mut().for_each(|entry| *entry *= root);
                }
                Root::Diagonal(roots)
            };
            let (first, left) =
                (cones + output * (width - cones), MatRef::from_column_major_slice(&whitened, width, n));
            let (of_cones, of_own) = left.split_at_row(cones);
            let mut whole = MatMut::from_column_major_slice_mut(&mut matrix, order, order);
            add_lower_product(workers, whole.as_mut().submatrix_mut(0, 0, cones, cones), 1.0, of_cones);
            let mut below = whole.subrows_mut(first, width - cones);
            f64::add_product(below.as_mut().subcols_mut(0, cones), 1.0, of_own, of_cones.transpose());
            add_lower_product(workers, below.subcols_mut(first, width - cones), 1.0, of_own);
            let places = Vec::from_iter((0..cones).chain(first..first + width - cones));
            outputs.push(Output { root, whitened, places });
        }
        cx.share_sums(&mut matrix);
        cx.meter.charge(Self::needs(costs, cones)?.0);
        let diagonal = Vec::from_iter(kept.iter().map(|&at| diagonal[at]));
        let factor = Factor::new(workers, matrix, |at| diagonal[at], Precision::Double)?;
        Some(Self { outputs, kept, diagonal, factor, inverses })
    }

    /// Δ·y − U·t = lead + X·D⁻¹·pull for each output, and Σ Uᵀy + E·t is the pull on t.
    pub fn solve(&self, cx: &Context, rows: &[u32], pull: &[f64], leads: &[f64]) -> Solution {
        let (isa, k, count) = (cx.isa, cx.problem.outputs, cx.problem.weight_count());
        let eased = Vec::from_iter(self.inverses.iter().zip(pull).map(|(inverse, pull)| inverse * pull));
        let mut responses = zeros(leads.len());
        ListedPass::moves(cx, rows, &eased, &mut responses);
        isa.add_scaled(1.0, leads, &mut responses);
        let divide = |output: &Output, values: &mut [f64], half: fn(&Factor, _, &mut [f64])| match &output.root {
            Root::Factored(factor) => half(factor, isa, values),
            Root::Diagonal(roots) => values.iter_mut().zip(roots).for_each(|(value, root)| *value *= root),
        };
        // Rᵀy, for each output.
        let mut halves =
            Vec::from_iter((0..k).map(|at| responses.iter().skip(at).step_by(k).copied().collect::<Vec<_>>()));
        self.outputs.iter().zip(&mut halves).for_each(|(output, half)| divide(output, half, Factor::whiten));
        let mut found = vec![0.0; self.kept.len()];
        for _ in 0..SOLVES {
            let mut further = vec![0.0; found.len()];
            for (Output { whitened, places, .. }, half) in self.outputs.iter().zip(&halves) {
                let mut image = vec![0.0; places.len()];
                whitened.chunks_exact(places.len()).zip(half).for_each(|(row, &y)| isa.add_scaled(y, row, &mut image));
                places.iter().zip(image).for_each(|(&at, image)| further[at] -= image);
            }
            cx.share_sums(&mut further);
            for (at, further) in further.iter_mut().enumerate() {
                *further += pull[self.kept[at]] - self.diagonal[at].min(f64::MAX) * found[at];
            }
            self.factor.solve(isa, &mut further);
            isa.add_scaled(1.0, &further, &mut found);
            for (Output { whitened, places, .. }, half) in self.outputs.iter().zip(&mut halves) {
                let own = Vec::from_iter(places.iter().map(|&at| further[at]));
                half.iter_mut().zip(whitened.chunks_exact(own.len())).for_each(|(y, row)| *y += isa.inner(row, &own));
            }
        }
        for (at, (output, mut half)) in self.outputs.iter().zip(halves).enumerate() {
            divide(output, &mut half, Factor::colour);
            responses.iter_mut().skip(at).step_by(k).zip(half).for_each(|(response, y)| *response = y);
        }
        let (mut image, mut step) = (zeros(count + k), zeros(pull.len()));
        ListedPass::default().image(cx, rows, &responses, &mut image);
        (0..count).for_each(|at| step[at] = (pull[at] - image[at]) * self.inverses[at]);
        self.kept.iter().zip(found).for_each(|(&at, found)| step[at] = found);
        Solution { step, responses, is_singular: false }
    }
}
