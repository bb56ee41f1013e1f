//! Ridge regression's exact leave-one-out residuals, for every strength at once.
//!
//! With the hat matrix's diagonal hᵢ, the residual of row i under the fit without it is its own residual over
//! 1 − hᵢ. In the eigenvectors of the centred Gram matrix both are sums over one set of rotated rows, so one
//! decomposition serves every strength and every target. Wide data is first reduced to the span of its rows.

mod basis;
mod lone_rows;

use svrg_kernels::{MatMut, MatRef, Real, Rows};

use self::basis::{Basis, centred_rows};
use self::lone_rows::{Fitted, lone_residuals};
use super::workspace::{Posed, with_workspace};
use super::{Examples, Settings};
use crate::design::{Design, Mirror, RowSpan};
use crate::error::{Error, Result};
use crate::objective::{Context, ElasticNet, Loss, Passes, Problem, Totals, rough_intercepts};
use crate::runtime::{Watch, blocks, ensure_memory, even_parts, split, zeros};

/// The most rows or columns, whichever are fewer.
const LARGEST_ORDER: usize = 8192;
/// The matrices of that order that are held at once.
const MATRICES: u128 = 8;
/// With this few strengths a factor for each is as quick as eigenvectors.
const FEW_STRENGTHS: usize = 3;
/// The products of the rows stand for them while the ridge, or what sets a row apart, is this share of the longest.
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
    let settings =
        Settings { loss: Some(Loss::Squared), intercept, threads, standardize, tol: 1e-12, ..Settings::default() };
    let found = with_workspace(examples, &settings, (Watch::stopping(interrupt), None), |workspace, task, runner| {
        ensure_memory(
            8 * rows as u128 * task.fitted.len() as u128 * alphas.len() as u128,
            "a residual for each row, target and alpha",
        )?;
        ensure_memory(MATRICES * 8 * (rows.min(cols) as u128).pow(2), "leaving one row out")?;
        workspace.check_values(runner)?;
        let posed = Posed::new(task, runner, &task.fitted);
        let cx = workspace.context(task, &posed, ElasticNet { l2: 0.0, l1: 0.0 }, runner);
        let cx = if cx.problem.x.is_dense() { cx } else { cx.by_rows() };
        let least = alphas.iter().copied().fold(f64::MAX, f64::min)
            / cx.problem.weights.map_or(1.0, |weights| cx.isa.largest_size(weights));
        let span = if cols > rows { workspace.design.span(cx.workers()) } else { None };
        let is_resolved = |span: &&RowSpan| {
            let longest = cx.isa.largest_size(workspace.design.square_norms(cx.workers()));
            (0..rows).all(|row| span.factor.root(row, row).powi(2) + least >= LEAST_RESOLVED * longest)
        };
        let found = match span.filter(is_resolved) {

            None if cols > LARGEST_ORDER => return Err(Error::Input("some columns are so large beside the least alpha that leaving one row out would give only rounding: standardize the columns, raise that alpha, or use folds".into())),
            None => all_residuals(&cx, alphas),
            Some(span) => {
            let mirror = intercept.then(|| Mirror::new(cx.isa, span));
let (design, whole) = (Design::new(mirror.as_ref().map_or(&span.rows, |mirror| &mirror.rows).view()), cx.problem);
                let narrow = whole.on(&design, whole.targets, Totals { nonzeros: rows * rows, ..whole.totals });
                all_residuals(&Context { problem: Problem { weights: whole.weights, offsets: whole.offsets, ..narrow }, ..cx },
                    alphas,
                )
            }
        };
        found.ok_or_else(|| Error::Input("the products of the columns overflow: scale the data down".into()))
    });
    super::unless_interrupted(found)
}

/// A row that no formula serves is really left out, by a weight of 0.
fn all_residuals(cx: &Context, alphas: &[f64]) -> Option<Vec<f64>> {
    let (problem, each) = (&cx.problem, cx.problem.outputs * alphas.len());
    let (mut out, mut unresolved) = residuals(cx, alphas, true)?;
    unresolved.sort_unstable();
    unresolved.dedup();
    for row in unresolved.into_iter().map(|row| row as usize) {
        let mut weights = problem.weights.map_or_else(|| vec![1.0; problem.x.rows()], <[f64]>::to_vec);
        weights[row] = 0.0;
        let totals = Totals { weight: cx.isa.sum(&weights), ..problem.totals };
        let without = Context { problem: Problem { weights: Some(&weights), totals, ..*problem }, ..*cx };
        out[row * each..][..each].copy_from_slice(&residuals(&without, alphas, false)?.0[row * each..][..each]);
    }
    Some(out)
}

/// With the rows whose residuals are still rounding, if it `minds_lone_rows`.
fn residuals(cx: &Context, alphas: &[f64], minds_lone_rows: bool) -> Option<(Vec<f64>, Vec<u32>)> {
    let mut unresolved = Vec::new();
    let (problem, k, cols, total) = (&cx.problem, cx.problem.outputs, cx.problem.x.cols(), cx.problem.totals.weight);
    let intercepts = if problem.intercept { rough_intercepts(cx) } else { vec![0.0; k] };
    // Minus the mean of the centred targets times the rows.
    let (slopes, _) = Passes::new(cx).at_intercepts(cx, &intercepts);
    let whole = problem.design.gram(cx.workers(), &problem.x, problem.weights);
    let means: Vec<_> =
        (0..cols).map(|col| if problem.intercept { whole[col * (cols + 1) + cols] / total } else { 0.0 }).collect();
    let centred: Vec<_> = (0..cols * cols)
        .map(|at| whole[at / cols * (cols + 1) + at % cols] - total * means[at / cols] * means[at % cols])
        .collect();

    let by_eigenvectors =
        (alphas.len() > FEW_STRENGTHS && cols > 0).then(|| Basis::of_eigenvectors(cx, &centred, alphas)).flatten();
    let by_factor = |at: usize| Basis::of_factor(cx, (&centred, &means), at, alphas[at]);
    let (mut out, count) =
        (zeros(problem.x.rows() * k * alphas.len()), if by_eigenvectors.is_some() { 0 } else { alphas.len() });
    for basis in by_eigenvectors.map(Some).into_iter().chain((0..count).map(by_factor)) {
        let (basis, null) = (basis?, (&means[..], &intercepts[..]));
        let weights = basis.weights(&slopes[..cols * k], -total, k);
        let lone = add_residuals(cx, &basis, (null, &weights), &mut out);
        for (at, &(alpha, _)) in basis.inverses.iter().enumerate().filter(|_| minds_lone_rows) {
            let rows: Vec<_> = lone.iter().filter(|lone| lone.1 == at).map(|lone| lone.0).collect();
            let fitted = Fitted { basis: &basis, at, alpha: alphas[alpha], null, weights: &weights };
            for rows in rows.chunks(BLOCK) {
                for (&row, found) in rows.iter().zip(lone_residuals(cx, &fitted, rows)) {
                    unresolved.extend(found.is_none().then_some(row));
                    let places = out[row as usize * k * alphas.len() + alpha..].iter_mut().step_by(alphas.len());
                    places.zip(found.into_iter().flatten()).for_each(|(place, residual)| *place = residual);
                }
                cx.workers().checkpoint();
            }
        }
    }
    Some((out, unresolved))
}

/// Returns the rows whose leverage is too near 1 for this way, each with the position of its alpha in the basis.
fn add_residuals(
    cx: &Context,
    Basis { directions, inverses, least_rest }: &Basis,
    ((means, intercepts), weights): ((&[f64], &[f64]), &[f64]),
    out: &mut [f64],
) -> Vec<(u32, usize)> {
    /// Entries of rotated rows, times the columns, between two looks at the clock.
    const WORK_PER_LOOK: usize = 1 << 31;
    let (problem, isa, k, cols, total) =
        (&cx.problem, cx.isa, cx.problem.outputs, means.len(), cx.problem.totals.weight);
    let (directions, each, count) =
        (MatRef::from_column_major_slice(directions, cols, cols), out.len() / problem.x.rows(), inverses.len());
    let softness: Vec<_> = (0..cols).flat_map(|at| inverses.iter().map(move |(_, inverse)| inverse[at])).collect();
    let of_block = |rows: std::ops::Range<usize>, out: &mut [f64]| {
        let [mut turned, mut fits, mut leverages] = [cols, k * count, count].map(|width| vec![0.0; rows.len() * width]);
        let (block, mut lone) = (centred_rows(isa, &problem.x, Rows::range(rows.clone()), means), Vec::new());
        let product = |left: &[f64], right: MatRef<f64>, out: &mut [f64]| {
            f64::add_product(
                MatMut::from_row_major_slice_mut(out, rows.len(), right.ncols()),
                1.0,
                MatRef::from_row_major_slice(left, rows.len(), cols),
                right,
            );
        };
        product(&block, directions, &mut turned);
        product(&turned, MatRef::from_row_major_slice(weights, cols, k * count), &mut fits);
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
                lone.extend((target == 0 && 1.0 - leverage < *least_rest).then_some((row as u32, at)));
            }
        }
        lone
    };
    let mut lone = Vec::new();
    let per_look = cx.team.threads() * (WORK_PER_LOOK / (cols * (cols + k * count)).max(1)).max(BLOCK);
    for (round, out) in blocks(0..problem.x.rows(), per_look).zip(out.chunks_mut(per_look.saturating_mul(each).max(1)))
    {
        let parts = even_parts(round.len(), cx.team.parts_for(round.len() * (cols + 8) * (cols + 8), 1 << 20));
        let of_parts = cx.team.map(parts.iter().zip(split(out, &parts, each)), |(part, out)| {
            let rows = blocks(round.start + part.start..round.start + part.end, BLOCK);
            Vec::from_iter(rows.zip(out.chunks_mut(BLOCK * each)).flat_map(|(rows, out)| of_block(rows, out)))
        });
        lone.extend(of_parts.concat());
        cx.workers().checkpoint();
    }
    lone
}
