//! Ridge regression's exact leave-one-out residuals, for every strength at once.
//!
//! With the hat matrix's diagonal hᵢ, the residual of row i under the fit without it is its own residual over
//! 1 − hᵢ. In the eigenvectors of the centred Gram matrix both are sums over one set of rotated rows, so one
//! decomposition serves every strength and every target. Wide data is first reduced to the span of its rows.

use svrg_kernels::{MatMut, MatRef, Precision, Real, Rows, eigen, zeros};

use super::workspace::{Posed, with_workspace};
use super::{Examples, Settings};
use crate::design::Design;
use crate::error::{Error, Result};
use crate::objective::{Context, ElasticNet, Loss, Passes, Problem, Totals, rough_intercepts};
use crate::runtime::{Factor, blocks, ensure_memory, even_parts, split};

/// The most rows or columns, whichever are fewer.
const LARGEST_ORDER: usize = 8192;
/// With this few strengths a factor for each is as quick as eigenvectors.
const FEW_STRENGTHS: usize = 3;
/// Eigenvalues are good to some 1e-16 of the largest, which must be this far below the least that matters.
const LEAST_RESOLVED: f64 = 1e-9;
/// Rows that are rotated at once.
const BLOCK: usize = 128;

/// For each row, then each target, then each of `alphas`: the target less what ridge regression on all the other
/// rows predicts for it. An alpha is λ₂ beside the summed loss. Of the settings, only the intercept, the threads
/// and standardizing count. `None` means that it was interrupted.
pub fn leave_one_out(
    examples: &Examples,
    settings: &Settings,
    alphas: &[f64],
    interrupt: Option<&dyn Fn() -> bool>,
) -> Result<Option<Vec<f64>>> {
    if let Some(alpha) = alphas.iter().find(|alpha| !(alpha.is_finite() && **alpha > 0.0)) {
        return Err(Error::Setting(format!("leaving one row out needs each alpha finite and above 0, not {alpha}")));
    }
    let (rows, cols) = (examples.x.rows(), examples.x.cols());
    if rows.min(cols) > LARGEST_ORDER {
        return Err(Error::Limit(format!(
            "leaving one row out takes at most {LARGEST_ORDER} rows or as many columns, not {rows} x {cols}: use folds"
        )));
    }
    let Settings { intercept, threads, standardize, .. } = *settings;
    let settings = Settings { loss: Some(Loss::Squared), intercept, threads, standardize, ..Settings::default() };
    with_workspace(examples, &settings, (interrupt, None), |workspace, task, runner| {
        ensure_memory(
            8 * rows as u128 * task.fitted.len() as u128 * alphas.len() as u128,
            "a residual for each row, target and alpha",
        )?;
        workspace.check_values(runner)?;
        let posed = Posed::new(task, runner, &task.fitted);
        let cx = workspace.context(task, &posed, ElasticNet { l2: 0.0, l1: 0.0 }, runner);
        let cx = if cx.problem.x.is_dense() { cx } else { cx.by_rows() };
        if cols <= rows {
            return Ok(residuals(&cx, alphas));
        }
        Ok(workspace.design.span(cx.workers()).and_then(|span| {
            let (design, whole) = (Design::new(span.rows.view()), cx.problem);
            let narrow = whole.on(&design, whole.targets, Totals { nonzeros: rows * rows, ..whole.totals });
            residuals(
                &Context { problem: Problem { weights: whole.weights, offsets: whole.offsets, ..narrow }, ..cx },
                alphas,
            )
        }))
    })
}

/// Directions by columns, and for some alphas, by their positions, the inverse curvature along each.
struct Basis {
    directions: Vec<f64>,
    inverses: Vec<(usize, Vec<f64>)>,
}

fn residuals(cx: &Context, alphas: &[f64]) -> Option<Vec<f64>> {
    let (problem, isa, k, cols, total) =
        (&cx.problem, cx.isa, cx.problem.outputs, cx.problem.x.cols(), cx.problem.totals.weight);
    let intercepts = if problem.intercept { rough_intercepts(cx) } else { vec![0.0; k] };
    // Minus the mean of the centred targets times the rows.
    let (slopes, _) = Passes::new(cx).at_intercepts(cx, &intercepts);
    let whole = problem.design.gram(cx.workers(), &problem.x, problem.weights)?;
    let means: Vec<_> =
        (0..cols).map(|col| if problem.intercept { whole[col * (cols + 1) + cols] / total } else { 0.0 }).collect();
    let centred: Vec<_> = (0..cols * cols)
        .map(|at| whole[at / cols * (cols + 1) + at % cols] - total * means[at / cols] * means[at % cols])
        .collect();

    let least = alphas.iter().copied().fold(f64::MAX, f64::min);
    let is_resolved =
        |(values, _): &(Vec<f64>, Vec<f64>)| values[0].max(0.0) + least >= LEAST_RESOLVED * values[cols - 1];
    let by_eigenvectors =
        (alphas.len() > FEW_STRENGTHS && cols > 0).then(|| eigen(&centred, cols)).flatten().filter(is_resolved).map(
            |(values, directions)| {
                let inverses =
                    alphas.iter().map(|alpha| values.iter().map(|value| (value.max(0.0) + alpha).recip()).collect());
                Basis { directions, inverses: inverses.enumerate().collect() }
            },
        );
    // A Cholesky factor keeps its digits however the columns are scaled.
    let by_factor = |at: usize| {
        let mut by_rows =
            Vec::from_iter((0..cols * cols).map(|place| f64::from(u8::from(place / cols == place % cols))));
        Factor::new(cx.workers(), centred.clone(), |_| alphas[at], Precision::Double)?.whiten(isa, &mut by_rows);
        Some(Basis { directions: by_rows, inverses: vec![(at, vec![1.0; cols])] })
    };
    let (mut out, count) =
        (zeros(problem.x.rows() * k * alphas.len()), if by_eigenvectors.is_some() { 0 } else { alphas.len() });
    for basis in by_eigenvectors.map(Some).into_iter().chain((0..count).map(by_factor)) {
        add_residuals(cx, &basis?, (&means, &intercepts, &slopes[..cols * k]), &mut out)?;
    }
    Some(out)
}

fn add_residuals(
    cx: &Context,
    Basis { directions, inverses }: &Basis,
    (means, intercepts, slopes): (&[f64], &[f64], &[f64]),
    out: &mut [f64],
) -> Option<()> {
    /// Entries of rotated rows, times the columns, between two looks at the clock.
    const WORK_PER_LOOK: usize = 1 << 31;
    let (problem, isa, k, cols, total) =
        (&cx.problem, cx.isa, cx.problem.outputs, means.len(), cx.problem.totals.weight);
    let (directions, each, count) =
        (MatRef::from_column_major_slice(directions, cols, cols), out.len() / problem.x.rows(), inverses.len());
    let mut rotated = vec![0.0; cols * k];
    f64::add_product(
        MatMut::from_row_major_slice_mut(&mut rotated, cols, k),
        -total,
        directions.transpose(),
        MatRef::from_row_major_slice(slopes, cols, k),
    );
    // By direction: the weights of each target under each alpha, and the inverse curvatures.
    let weights: Vec<_> = (0..cols * k)
        .flat_map(|at| inverses.iter().map(move |(_, inverse)| (at, inverse[at / k])))
        .map(|(at, inverse)| rotated[at] * inverse)
        .collect();
    let softness: Vec<_> = (0..cols).flat_map(|at| inverses.iter().map(move |(_, inverse)| inverse[at])).collect();
    let of_block = |rows: std::ops::Range<usize>, out: &mut [f64]| {
        let [mut block, mut turned, mut fits, mut leverages] =
            [cols, cols, k * count, count].map(|width| vec![0.0; rows.len() * width]);
        let product = |left: &[f64], right: MatRef<f64>, out: &mut [f64]| {
            f64::add_product(
                MatMut::from_row_major_slice_mut(out, rows.len(), right.ncols()),
                1.0,
                MatRef::from_row_major_slice(left, rows.len(), cols),
                right,
            );
        };
        f64::pack(isa, &problem.x, Rows::range(rows.clone()), None, &mut block);
        block.chunks_exact_mut(cols.max(1)).for_each(|row| isa.add_scaled(-1.0, means, row));
        product(&block, directions, &mut turned);
        product(&turned, MatRef::from_row_major_slice(&weights, cols, k * count), &mut fits);
        turned.iter_mut().for_each(|value| *value *= *value);
        product(&turned, MatRef::from_row_major_slice(&softness, cols, count), &mut leverages);
        for (position, (row, out)) in rows.clone().zip(out.chunks_exact_mut(each)).enumerate() {
            for (target, (at, &(alpha, _))) in
                (0..k).flat_map(|target| inverses.iter().enumerate().map(move |alpha| (target, alpha)))
            {
                let leverage = problem.share(row)
                    * (total * leverages[position * count + at] + f64::from(u8::from(problem.intercept)));
                let residual = problem.targets[row * k + target]
                    - problem.offset(row)
                    - intercepts[target]
                    - fits[(position * k + target) * count + at];
                out[target * (each / k) + alpha] = residual / (1.0 - leverage);
            }
        }
    };
    let per_look = cx.team.threads() * (WORK_PER_LOOK / (cols * (cols + k * count)).max(1)).max(BLOCK);
    for (round, out) in blocks(0..problem.x.rows(), per_look).zip(out.chunks_mut(per_look.saturating_mul(each).max(1)))
    {
        let parts = even_parts(round.len(), cx.team.parts_for(round.len() * (cols + 8) * (cols + 8), 1 << 20));
        cx.team.each(&mut split(out, &parts, each), |part, out| {
            let rows = round.start + parts[part].start..round.start + parts[part].end;
            blocks(rows, BLOCK).zip(out.chunks_mut(BLOCK * each)).for_each(|(rows, out)| of_block(rows, out));
        });
        if cx.workers().is_cancelled() {
            return None;
        }
    }
    Some(())
}
