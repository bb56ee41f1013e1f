//! The penalties that a search should try, from the scale of the data.
//!
//! The path starts where the model is all but empty: for L1 at the least strength that zeroes every
//! weight, and for L2 at the trace of the loss's Hessian, where every direction is shrunk by half or
//! more. It ends where the penalty hardly matters, even to the common column of the least spread.

use std::ops::ControlFlow;

use super::walk::Walk;
use super::workspace::{Posed, with_workspace};
use super::{Coefficients, Examples, Penalty, Settings};
use crate::design::ColumnStatistics;
use crate::error::{Error, Result};
use crate::model::Weights;
use crate::objective::{Context, ElasticNet, Passes, Snapshot, null_derivatives, typical_curvature};
use crate::runtime::heed;

/// A column counts as common if it has entries on this share of the rows.
const COMMON: f64 = 0.01;
/// With a smaller share of L1, a path starts as one of L2 does.
const LEAST_L1_RATIO: f64 = 1e-3;
/// Beside free weights, a path starts this much above the strength that zeroes the others.
const MARGIN: f64 = 0.01;
const MOST_PENALTIES: usize = 10_000;
/// Whatever the columns' scales, a path spans no more than this ratio.
const WIDEST_SPAN: f64 = 1e-24;

/// Strengths λ = λ₁ + λ₂ in equal ratios.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Grid {
    /// How many: 20 by default.
    pub count: usize,
    /// The share of λ₁, from 0 to 1.
    pub l1_ratio: f64,
    /// The first strength, in place of the one that the data suggests.
    pub largest: Option<f64>,
    /// The last strength, likewise.
    pub smallest: Option<f64>,
}

impl Default for Grid {
    fn default() -> Self {
        Self { count: 20, l1_ratio: 0.0, largest: None, smallest: None }
    }
}

impl Grid {
    /// Checks all that can be checked without the data.
    pub fn validate(&self) -> Result<()> {
        let mut ends = self.largest.into_iter().chain(self.smallest);
        let fault = if !(1..=MOST_PENALTIES).contains(&self.count) {
            format!("the number of penalties must be from 1 to {MOST_PENALTIES}, not {}", self.count)
        } else if !(0.0..=1.0).contains(&self.l1_ratio) {
            format!("l1_ratio must be from 0 to 1, not {}", self.l1_ratio)
        } else if let Some(end) = ends.find(|end| !(end.is_finite() && *end > 0.0)) {
            format!("each end of a path must be finite and above 0, not {end}")
        } else if let Some((largest, smallest)) = self.largest.zip(self.smallest).filter(|(a, b)| a < b) {
            format!("the smallest penalty, {smallest}, is above the largest, {largest}")
        } else {
            return Ok(());
        };
        Err(Error::Setting(fault))
    }

    /// The penalty of one strength.
    pub fn penalty(&self, strength: f64) -> Penalty {
        Penalty::Lambda { l2: (1.0 - self.l1_ratio) * strength, l1: self.l1_ratio * strength }
    }
}

/// The penalties of a grid, strongest first.
pub fn penalty_grid(examples: &Examples, settings: &Settings, grid: &Grid) -> Result<Vec<Penalty>> {
    grid.validate()?;
    let (largest, smallest) = match (grid.largest, grid.smallest) {
        (Some(largest), Some(smallest)) => (largest, smallest),
        (given_largest, given_smallest) => {
            let (largest, smallest) = with_null_model(examples, settings, |null| null.ends(grid.l1_ratio))?;
            // One given end may lie beyond the other. The path then keeps its length in decades.
            let span = smallest / largest;
            match (given_largest, given_smallest) {
                (Some(given), _) => (given, if smallest < given { smallest } else { given * span }),
                (_, Some(given)) => (if largest > given { largest } else { given / span }, given),
                _ => (largest, smallest),
            }
        }
    };
    let strength = |step: usize| match step {
        0 => largest,
        _ if step + 1 == grid.count => smallest,
        _ => (largest.ln() + (smallest.ln() - largest.ln()) * step as f64 / (grid.count - 1) as f64).exp(),
    };
    Ok((0..grid.count).map(|step| grid.penalty(strength(step))).collect())
}

/// The least λ₁ at which every penalised weight is 0. For a loss with a kink it is an estimate.
pub fn zeroing_l1(examples: &Examples, settings: &Settings) -> Result<f64> {
    with_null_model(examples, settings, |null| null.largest_gradient)
}

/// The best model whose penalised weights are all 0.
struct NullModel<'a> {
    /// That of the last problem, under a ridge of 1.
    cx: Context<'a>,
    /// The least λ₁ that holds it there.
    largest_gradient: f64,
    /// Whether it has weights of its own, which any fit knows only to its tolerance.
    is_fitted: bool,
    /// The spread of the loss's derivative over the rows.
    noise: f64,
    /// A typical second derivative.
    curvature: f64,
}

fn with_null_model<T>(examples: &Examples, settings: &Settings, measure: impl Fn(&NullModel) -> T) -> Result<T> {
    /// Free weights are fitted first, under this many times the strength that would do without them.
    const OVERWHELMING: f64 = 1e4;
    let settings = Settings {
        method: Default::default(),
        tuning: Default::default(),
        standard_errors: None,
        tol: 1e-9,
        ..settings.clone()
    };
    with_workspace(examples, &settings, Default::default(), |workspace, task, runner| {
        let (_, unit) = task.strengths(Penalty::Lambda { l2: 0.0, l1: 1.0 })?;
        let problems = || task.fitted.chunks(if task.is_joint { task.fitted.len().max(1) } else { 1 });
        let largest_at = |fitted: Option<&Coefficients<Weights>>| {
            problems().take_while(|_| heed().is_ok()).fold(0.0, |largest: f64, outputs| {
                let posed = Posed::new(task, runner, outputs);
                let cx = workspace.context(task, &posed, unit, runner);
                let point = fitted.map(|fitted| workspace.enter(outputs.iter().map(|&output| fitted.output(output))));
                let (mut passes, mut at) =
                    (Passes::new(&cx), Snapshot::new(&cx, point.unwrap_or_else(|| vec![0.0; cx.problem.point_len()])));
                if fitted.is_some() {
                    at.evaluate(&cx, &mut passes)
                } else {
                    passes.image(&cx, &null_derivatives(&cx), &mut at.loss_gradient)
                }
                let found =
                    cx.problem.penalty.excess(cx.isa, 0..cx.problem.penalty.block_count(), &at.loss_gradient).largest;
                if found.is_nan() { found } else { largest.max(found) }
            })
        };
        let mut largest_gradient = largest_at(None);
        if !largest_gradient.is_finite() {
            workspace.check_values(runner)?;
        } else if workspace.shapes.as_ref().is_some_and(|(shape, _)| shape.moves_null_model()) && largest_gradient > 0.0
        {
            let strong = [Penalty::Lambda { l2: 0.0, l1: OVERWHELMING * largest_gradient }];
            Walk::new(workspace, task).run(runner, &strong, &mut None, &mut |fitted| { heed()?; if let Some(note) = super::shortfall::no_optimum(&fitted.report) {
 return Err(Error::Input(format!("no strength of the penalty holds the free weights, so {note}. To fit it all the same, list the strengths")));
 }
 largest_gradient = largest_at(Some(&fitted.coefficients));
                Ok(ControlFlow::Continue(()))
            })?;
        }
        heed()?;
        let posed = Posed::new(task, runner, problems().next().unwrap_or(&[0]));
        let cx = workspace.context(task, &posed, ElasticNet { l2: 1.0, l1: 0.0 }, runner);
        let (noise, curvature) = if task.loss.is_classification() {
            (0.5, task.function.smoothness().unwrap_or(1.0))
        } else {
            let noise = spread(&cx, &null_derivatives(&cx), false);
            (
                noise,
                if task.function.pieces().is_some() {
                    noise / spread(&cx, cx.problem.targets, settings.intercept)
                } else {
                    typical_curvature(&cx)
                },
            )
        };
        let is_fitted = workspace.shapes.as_ref().is_some_and(|(shape, _)| shape.moves_null_model());
        Ok(measure(&NullModel { cx, largest_gradient, is_fitted, noise, curvature }))
    })
}

impl NullModel<'_> {
    fn ends(&self, l1_ratio: f64) -> (f64, f64) {
        let problem = self.cx.by_rows().problem;
        let examples = Examples { weights: problem.weights, ..Examples::new(problem.x, super::Targets::Real(&[])) };
        let ColumnStatistics { means, deviations, coverage, .. } = ColumnStatistics::of(&examples, None);
        let centre = |col: usize| if problem.intercept { 0.0 } else { means[col] };
        let variances: Vec<f64> = (0..means.len()).map(|col| deviations[col].hypot(centre(col)).powi(2)).collect();
        // Under a factor f, a column is penalised as if its variance were 1/f as large by L2, and 1/f² by L1.
        let penalised =
            || (0..variances.len()).map(|col| (col, problem.penalty.ridge(col))).filter(|&(_, factor)| factor > 0.0);
        let least_variance = |power: i32| {
            let common = penalised().filter(|&(col, _)| variances[col] > 0.0 && coverage[col] >= COMMON);
            common.map(|(col, factor)| variances[col] / factor.powi(power)).fold(f64::INFINITY, f64::min)
        };
        let rows = (0..problem.x.rows()).filter(|&row| problem.share(row) > 0.0).count() as f64;

        let l2_first = self.curvature * penalised().map(|(col, factor)| variances[col] / factor).sum::<f64>();
        let l2_last = (1e-3 * l2_first / rows).min(1e-2 * self.curvature * least_variance(1));
        // With more columns than rows, a weak L1 penalty only interpolates, and slowly.
        let l1_last = if rows > variances.len() as f64 {
            (1e-4 * self.largest_gradient).min(0.1 * self.noise * (least_variance(2) / rows).sqrt())
        } else {
            1e-3 * self.largest_gradient
        };
        // `min` passes over the NaN of 0/0.
        let mix = |l1: f64, l2: f64| (l1 / l1_ratio).min(l2 / (1.0 - l1_ratio));
        let zeroing = self.largest_gradient * if self.is_fitted { 1.0 + MARGIN } else { 1.0 };
        let first = if l1_ratio >= LEAST_L1_RATIO { zeroing / l1_ratio } else { mix(zeroing, l2_first) };
        let last = mix(l1_last, l2_last);
        // With constant columns or targets, every penalty gives the same model.
        if first.is_finite() && first * WIDEST_SPAN > 0.0 {
            (first, last.max(first * WIDEST_SPAN))
        } else {
            (1.0, 1e-4)
        }
    }
}

/// The weighted root mean square of the first output's numbers, about their mean or about 0.
fn spread(cx: &Context, values: &[f64], is_centred: bool) -> f64 {
    let mean_of = |of: &dyn Fn(f64) -> f64| {
        values
            .iter()
            .step_by(cx.problem.outputs)
            .enumerate()
            .map(|(row, &value)| cx.problem.share(row) * of(value))
            .sum::<f64>()
    };
    let mean = if is_centred { mean_of(&|value| value) } else { 0.0 };
    mean_of(&|value| (value - mean).powi(2)).sqrt()
}
