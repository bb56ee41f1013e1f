//! A starting point from a fit of a few of the rows.
//!
//! Where rows far outnumber the unknowns, a small sample already shows roughly where the optimum
//! lies, and spares the Newton steps that would be spent on the way there.

use svrg_kernels::{Ints, Matrix, Values};

use super::costs::{Costs, spread};
use super::course;
use crate::objective::{Context, Problem, Totals};
use crate::objective::{Loss, Regulariser};

/// The sample has at most one row in this many, and this many for each unknown at least and at most.
const THINNING: usize = 16;
const LEAST_ROWS_PER_UNKNOWN: usize = 10;
const MOST_ROWS_PER_UNKNOWN: usize = 250;
const MAX_EPOCHS: usize = 12;

/// A point to try in place of `start`, if there are rows enough.
pub(super) fn head_start(cx: &Context, costs: &Costs, start: &[f64]) -> Option<Vec<f64>> {
    let (problem, x) = (&cx.problem, &cx.problem.x);
    let count = (x.rows() / THINNING).min((MOST_ROWS_PER_UNKNOWN * start.len()).max(2048));
    let is_curved = matches!(problem.loss, Loss::Logistic | Loss::Multinomial | Loss::SquaredHinge);
    let is_ample = count >= (LEAST_ROWS_PER_UNKNOWN * start.len()).max(1024);
    let is_cheap = 4.0 * costs.hessian(problem.outputs, count as f64) < 6.0 * costs.pass();
    if !is_curved || !is_ample || !is_cheap || cx.processes() > 1 || problem.penalty.is_none() {
        return None;
    }
    let rows = spread(x.rows(), count, 6);
    let (mut offsets, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in rows.clone() {
        match x.values() {
            Values::F64(all) => values.extend_from_slice(&all[x.span(row)]),
            Values::F32(all) => values.extend(all[x.span(row)].iter().map(|&value| f64::from(value))),
            _ => values.resize(values.len() + x.row_len(row), 1.0),
        }
        if !x.is_dense() {
            indices.extend(x.row(row).map(|(col, _)| col as u32));
            offsets.push(values.len() as u64);
        }
    }
    let sample = match x.is_dense() {
        true => Matrix::dense(count, x.cols(), Values::F64(&values)),
        false => Matrix::sparse(x.cols(), Ints::U64(&offsets), Ints::U32(&indices), Values::F64(&values), 1),
    };
    let targets: Vec<_> = rows.clone().map(|row| problem.targets[row]).collect();
    let weights = problem.weights.map(|weights| rows.map(|row| weights[row]).collect::<Vec<_>>());
    let weight = weights.as_ref().map_or(count as f64, |weights| cx.isa.sum(weights));
    // Fewer rows overfit more, so the penalty is made stronger.
    let stronger = (x.rows() as f64 / count as f64).powf(0.5);
    let smaller = Problem {
        x: sample.ok().filter(|_| weight > 0.0)?,
        targets: &targets,
        weights: weights.as_deref(),
        totals: Totals { rows: count, nonzeros: values.len(), weight },
        penalty: Regulariser { l2: stronger * problem.penalty.l2, l1: stronger * problem.penalty.l1 },
        ..*problem
    };
    // The sample's own optimum is about this far from the true one.
    let error = 4.0 * start.len() as f64 / count as f64;
    let point = course::solve_roughly(cx, smaller, start.to_vec(), error, MAX_EPOCHS);
    point.iter().all(|value| value.is_finite()).then_some(point)
}
