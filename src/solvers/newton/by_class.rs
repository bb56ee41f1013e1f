//! Newton's system for many classes on dense rows, by conjugate gradients in single precision.
//!
//! Near the optimum few classes of a row have any probability, and few rows have any for a class. So a
//! product with the Hessian skips the rest, and class c is preconditioned by its own block: its most
//! curved rows Bᵪ exactly, and all others as a multiple of the covariance. With that written RRᵀ,
//!
//! Pᵪ = aᵪ·R·(I + CᵪᵀCᵪ)·Rᵀ for Cᵪ = Bᵪ·R⁻ᵀ/√aᵪ,
//!
//! which Woodbury's identity inverts by a factor with one unknown for each of those rows.

use svrg_kernels::{Isa, MatMut, MatRef, Precision, Real, Rows};

use super::class_product::Product;
use super::curvature::Occasion;
use super::model::{MAX_STEPS, add_diagonal, leaves_within};
use crate::design::{gram, spread};
use crate::objective::{Context, RowHessians, Stop, conjugate_gradients};
use crate::runtime::{Factor, Team, Workers, even_parts, zeros};
use crate::solvers::costs::{Costs, PRODUCT_SPEED};
use crate::solvers::damping::drift;
use crate::solvers::quadratic::Goal;

/// A class has at most this many rows of its own. More save few steps, and each step reads them twice.
const MOST_ROWS: usize = 192;
/// A row is worth a place if it is this many times as curved as the class's mean row.
const STANDS_OUT: f64 = 3.0;
/// Rows for each column from which the covariance is taken.
const ROWS_PER_COLUMN: usize = 8;
/// The blocks are renewed once this share of the curvature has moved.
const TOLERATED_DRIFT: f64 = 0.3;
/// A product leaves out probabilities below the first share of 1/classes, or far from the optimum the second.
const NEGLIGIBLE: f64 = 0.01;
const NEGLIGIBLE_AFAR: f64 = 0.3;

pub(super) struct ByClass {
    covariance: Vec<f64>,
    base: Factor,
    classes: Vec<Class>,
    /// The curvatures of some rows when the blocks were made.
    watched: Vec<f64>,
    /// The probability below which products leave a class out.
    negligible: f64,
}

struct Class {
    /// aᵪ.
    multiple: f64,
    /// Cᵪ by rows, and the factor of I + CᵪCᵪᵀ.
    rows: Vec<f32>,
    factor: Factor,
}

impl ByClass {
    /// Keeps what it can of an `old` one. `None` if an entry is not finite.
    pub fn renewed(
        old: Option<Self>,
        cx: &Context,
        costs: &Costs,
        (hessians, diagonal): (&RowHessians, &[f64]),
        occasion: &Occasion,
    ) -> Option<Self> {
        let (problem, isa, k, order) = (&cx.problem, cx.isa, cx.problem.outputs, cx.problem.x.cols() + 1);
        let negligible = (3.0 * occasion.distance).clamp(NEGLIGIBLE, NEGLIGIBLE_AFAR) / k as f64;
        let thetas =
            spread(problem.x.rows(), 512, 3).flat_map(|row| &occasion.importance.here.derivatives[row * k..][..k]);
        let watched: Vec<_> = thetas.map(|theta| theta.abs() * (1.0 - theta.abs())).collect();
        let covariance = match old {
            Some(old) if drift(cx, &old.watched, &watched) <= TOLERATED_DRIFT => {
                return Some(Self { negligible, ..old });
            }
            Some(old) => old.covariance,
            None => {
                let rows: Vec<_> = spread(problem.x.rows(), ROWS_PER_COLUMN * order, 9).map(|row| row as u32).collect();
                gram(
                    cx.workers(),
                    &problem.x,
                    Rows::list(&rows),
                    &vec![(rows.len() as f64).recip(); rows.len()],
                    Precision::Single,
                )
            }
        };
        let most = MOST_ROWS.min(order / 2).min(problem.x.rows().div_ceil(k));
        let chosen = cx.team.map(0..k, |class| most_curved(hessians, (class, k), most));
        let mean_rest = (chosen.iter().map(|(.., rest)| rest).sum::<f64>() / k as f64).max(1e-12 / k as f64);
        let scaled = covariance.iter().map(|entry| mean_rest * entry).collect();
        let base = Factor::new(cx.workers(), scaled, |col| diagonal[col], Precision::Single)?;

        // A class whose other rows are more curved than the mean scales the base by what a middling column would.
        let mut ridges: Vec<_> =
            (0..order - 1).map(|col| diagonal[col] / covariance[col * order + col].max(1e-300)).collect();
        let ridge =
            if ridges.is_empty() { 0.0 } else { *ridges.select_nth_unstable_by((order - 1) / 2, f64::total_cmp).1 };
        let root: Vec<_> = (0..order * order)
            .map(|at| (at % order, at / order))
            .map(|(a, b)| if a == b && base.root(a, a) == 0.0 { f32::MAX } else { base.root(a, b) as f32 })
            .collect();
        let class = |(rows, weights, rest): (Vec<u32>, Vec<f64>, f64)| {
            let multiple = ((rest + ridge) / (mean_rest + ridge)).max(1e-3);
            let (roots, mut block) =
                (Vec::from_iter(weights.iter().map(|weight| (weight / multiple).sqrt())), zeros(rows.len() * order));
            f32::pack(isa, &problem.x, Rows::list(&rows), Some(&roots), &mut block);
            block.chunks_exact_mut(order).zip(&roots).for_each(|(row, &root)| row[order - 1] = root as f32);
            f32::divide_by_lower(
                MatRef::from_column_major_slice(&root, order, order),
                MatMut::from_column_major_slice_mut(&mut block, order, rows.len()),
            );
            let (view, mut products) =
                (MatRef::from_row_major_slice(&block, rows.len(), order), vec![0.0; rows.len() * rows.len()]);
            f32::add_lower_product(
                MatMut::from_column_major_slice_mut(&mut products, rows.len(), rows.len()),
                1.0,
                view,
                view.transpose(),
            );
            let alone = Workers { isa, team: &Team::new(1, false), meter: None };
            let factor = Factor::new(alone, products.into_iter().map(f64::from).collect(), |_| 1.0, Precision::Single)?;
            Some(Class { multiple, rows: block, factor })
        };
        cx.meter
            .charge((k * most * order * (order + most)) as f64 / (3.0 * PRODUCT_SPEED) + costs.factorisation(order));
        let mut classes = Vec::from_iter(chosen.into_iter().map(|chosen| (chosen, None)));
        cx.workers()
            .each(&mut classes, most * order * (order + most), |(chosen, made)| *made = class(std::mem::take(chosen)));
        let classes = classes.into_iter().map(|(_, made)| made).collect::<Option<_>>()?;
        Some(Self { covariance, base, classes, watched, negligible })
    }

    /// Adding one vector to every class changes no probability. Only the ridge sees that direction, so it
    /// is solved apart, and conjugate gradients stay among the steps that sum to 0 over the classes.
    pub fn solve(
        &self,
        cx: &Context,
        (hessians, diagonal): (&RowHessians, &[f64]),
        mut pull: Vec<f64>,
        goal: Goal,
    ) -> Vec<f64> {
        /// Steps are cheap beside the pass that follows them, but an exact one is wasted far from the optimum.
        const LOOSENESS: f64 = 3.0;
        let (k, mut step) = (cx.problem.outputs, zeros(pull.len()));
        let means = take_means(&mut pull, k);
        let product = Product::new(cx, hessians, self.negligible);
        let times = |vector: &[f64], out: &mut [f64]| {
            product.times(cx, vector, out);
            add_diagonal(cx, diagonal, vector, out);
        };
        let share = (LOOSENESS * goal.share.sqrt()).clamp(goal.share, 0.3).min(1e3 * goal.share);
        let is_met = |residual: &[f64], _, _| leaves_within(cx, residual, goal);
        let stop = Stop { share, is_met: &is_met, max_steps: MAX_STEPS };
        conjugate_gradients(cx, times, |vector| self.precondition(cx, vector), (&mut step, pull), stop);
        for (col, (steps, mean)) in
            step.chunks_exact_mut(k).zip(means).enumerate().filter(|&(col, _)| cx.problem.penalty.ridge(col) > 0.0)
        {
            steps.iter_mut().for_each(|step| *step += mean / diagonal[col]);
        }
        step
    }

    fn precondition(&self, cx: &Context, vector: &mut [f64]) {
        let (isa, k, order) = (cx.isa, self.classes.len(), self.base.order());
        let (base, whole) = (&self.base, &*vector);
        let parts = cx.team.map(even_parts(k, cx.team.threads().min(k)), |part| {
            let mut own: Vec<_> = whole.chunks_exact(k).flat_map(|row| &row[part.clone()]).copied().collect();
            base.whiten(isa, &mut own);
            for (at, class) in self.classes[part.clone()].iter().enumerate() {
                let mut values: Vec<_> = own[at..].iter().step_by(part.len()).copied().collect();
                class.divide(isa, &mut values);
                own[at..].iter_mut().step_by(part.len()).zip(values).for_each(|(own, value)| *own = value);
            }
            base.colour(isa, &mut own);
            (part, own)
        });
        for (part, own) in parts {
            vector
                .chunks_exact_mut(k)
                .zip(own.chunks_exact(part.len()))
                .for_each(|(row, own)| row[part.clone()].copy_from_slice(own));
        }
        take_means(vector, k);
        cx.meter.charge(
            (k * order * order) as f64 / PRODUCT_SPEED
                + self.classes.iter().map(|class| 0.5 * class.rows.len() as f64).sum::<f64>(),
        );
    }
}

impl Class {
    /// Multiplies a whitened vector by (I + CᵀC)⁻¹/a.
    fn divide(&self, isa: Isa, values: &mut [f64]) {
        let size = isa.largest_size(values).max(f64::MIN_POSITIVE);
        let mut narrow: Vec<_> = values.iter().map(|value| (value / size) as f32).collect();
        let mut along: Vec<_> =
            self.rows.chunks_exact(narrow.len()).map(|row| f64::from(isa.single_inner(row, &narrow))).collect();
        self.factor.solve(isa, &mut along);
        self.rows
            .chunks_exact(narrow.len())
            .zip(along)
            .for_each(|(row, factor)| isa.single_add_scaled(-factor as f32, row, &mut narrow));
        values.iter_mut().zip(narrow).for_each(|(value, found)| *value = f64::from(found) * size / self.multiple);
    }
}

/// Takes from each column's numbers their mean over the classes, and returns the means.
fn take_means(vector: &mut [f64], k: usize) -> Vec<f64> {
    let of_column = |values: &mut [f64]| {
        let mean = values.iter().sum::<f64>() / k as f64;
        values.iter_mut().for_each(|value| *value -= mean);
        mean
    };
    vector.chunks_exact_mut(k).map(of_column).collect()
}

/// Up to `most` rows that stand out for a class, their weights, and the weight of all the others.
fn most_curved(hessians: &RowHessians, (class, k): (usize, usize), most: usize) -> (Vec<u32>, Vec<f64>, f64) {
    let weights = hessians.curvatures[class.min(hessians.curvatures.len())..].iter().step_by(k).zip(&hessians.factors);
    let weights: Vec<_> = weights.map(|(p, factor)| factor * p * (1.0 - p)).collect();
    let total: f64 = weights.iter().sum();
    let mut found: Vec<_> =
        (0..weights.len()).filter(|&at| weights[at] * weights.len() as f64 > STANDS_OUT * total).collect();
    if found.len() > most {
        found.select_nth_unstable_by(most, |&a, &b| weights[b].total_cmp(&weights[a]).then(a.cmp(&b)));
        found.truncate(most);
    }
    let (rows, own): (Vec<_>, Vec<_>) = found.iter().map(|&at| (hessians.rows[at], weights[at])).unzip();
    let rest = (total - own.iter().sum::<f64>()).max(0.0);
    (rows, own, rest)
}
