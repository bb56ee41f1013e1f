//! A quadratic loss on few columns, solved from the Gram matrix alone.
//!
//! With G = Σ sᵢx̃ᵢx̃ᵢᵀ/S, and the loss f₀ and its gradient v₀ at the null model, the loss after a change Δ
//! is f₀ + v₀·Δ + ΔᵀGΔ/2. So one reading of the data serves every target and every penalty, and the
//! certificate too, for as long as the rounding of that sum is far below the objective.

use svrg_kernels::{MatMut, MatRef, Precision, Real};

use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot, rough_intercepts};
use crate::runtime::Factor;
use crate::solvers::costs::Costs;
use crate::solvers::method::Method;
use crate::solvers::quadratic::{Blocks, ExplicitModel, Quadratic, minimise};
use crate::solvers::solver::{Advance, Description, Engine, Solver};

/// The sum is trusted while its terms are at most this many times the objective.
const MOST_CANCELLATION: f64 = 1e4;
/// Solves after the first only remove rounding, so after this many the rows themselves must help.
const MAX_SOLVES: usize = 3;
/// Keeps a step finite along columns that repeat one another, as a share of their mean squares.
const DAMPING: f64 = 1e-13;

pub(crate) struct LeastSquares {
    costs: Costs,
    /// `None` if the work was cancelled.
    model: Option<ExplicitModel>,
    /// Under a smooth penalty, the factor that all outputs share.
    factor: Option<Factor>,
    /// The null model, its gradient, and the loss of each output there.
    origin: Vec<f64>,
    first_gradient: Vec<f64>,
    first_losses: Vec<f64>,
    point: Vec<f64>,
    gradient: Vec<f64>,
    solves: usize,
}

impl LeastSquares {
    /// The work of reading the data, and that of each solve, for `outputs` outputs.
    pub fn costs(cx: &Context, costs: &Costs, outputs: usize) -> (f64, f64) {
        let (order, outputs) = (costs.cols + 1, outputs as f64);
        let gram = if cx.problem.design.has_gram() {
            0.0
        } else {
            costs.rows * costs.outer_product(costs.cols, Precision::Double)
        };
        let solve = if cx.problem.penalty.is_smooth() {
            costs.factorisation(order) + 0.5 * outputs * costs.solve(order)
        } else {
            outputs * (costs.factorisation(order) + 5.0 * costs.solve(order))
        };
        (gram + costs.pass() * (1.0 + 0.15 * outputs), solve)
    }

    pub fn new(cx: &Context, costs: Costs, point: Vec<f64>) -> Self {
        let (problem, isa, k, mut passes) = (&cx.problem, cx.isa, cx.problem.outputs, Passes::new(cx));
        let mut origin = vec![0.0; point.len()];
        if problem.intercept {
            origin[problem.weight_count()..].copy_from_slice(&rough_intercepts(cx));
        }
        let (first_gradient, first_losses) = passes.at_intercepts(cx, &origin[problem.weight_count()..]);
        let curvature = problem.loss.smoothness().unwrap_or(1.0) / problem.totals.weight;
        let model = cx
            .meter
            .pass(problem.x.rows(), || problem.design.gram(cx.workers(), &problem.x, problem.weights))
            .map(|mut gram| {
                cx.share_sums(&mut gram);
                isa.run(|| gram.iter_mut().for_each(|entry| *entry *= curvature));
                ExplicitModel::new(costs, gram, |_| 0.0)
            });
        cx.meter.charge(Self::costs(cx, &costs, k).0);
        let mut solver = Self {
            costs,
            model,
            factor: None,
            origin,
            gradient: first_gradient.clone(),
            first_gradient,
            first_losses,
            point,
            solves: 0,
        };
        solver.update_gradient(cx);
        solver
    }

    fn change(&self) -> Vec<f64> {
        self.point.iter().zip(&self.origin).map(|(point, origin)| point - origin).collect()
    }

    fn update_gradient(&mut self, cx: &Context) {
        let (change, k) = (self.change(), cx.problem.outputs);
        self.gradient.copy_from_slice(&self.first_gradient);
        if let Some(model) = self.model.as_ref().filter(|_| change.iter().any(|&change| change != 0.0)) {
            let out = MatMut::from_row_major_slice_mut(&mut self.gradient, model.order(), k);
            f64::add_product(out, 1.0, model.matrix(), MatRef::from_row_major_slice(&change, model.order(), k));
        }
    }

    /// The certificate of one output, whose dual point is its residuals. `None` if rounding has too much to say.
    fn assess_by_gram(&self, cx: &Context, output: usize) -> Option<Assessment> {
        let (isa, k, penalty, model) =
            (cx.isa, cx.problem.outputs, cx.problem.alone(&[]).penalty, self.model.as_ref()?);
        let own = |all: &[f64]| Vec::from_iter(all[output..].iter().step_by(k).copied());
        let [point, origin, first, image] =
            [&self.point, &self.origin, &self.first_gradient, &self.gradient].map(|all| own(all));
        let change: Vec<_> = point.iter().zip(origin).map(|(point, origin)| point - origin).collect();
        let loss = self.first_losses[output] + 0.5 * (isa.inner(&first, &change) + isa.inner(&image, &change));
        let objective = loss + penalty.value(isa, 0..penalty.block_count(), &point);
        let sizes: Vec<_> = (0..point.len()).map(|at| model.curvature(at).sqrt()).collect();
        let terms: Vec<_> = sizes
            .iter()
            .zip(&change)
            .map(|(size, change)| size * change.abs())
            .chain([(2.0 * self.first_losses[output]).sqrt()])
            .collect();
        let (squares, rounding) = (isa.inner(&terms, &terms), f64::EPSILON * (8.0 + self.costs.rows.sqrt() / 32.0));
        if squares > MOST_CANCELLATION * objective || objective.is_nan() || penalty.is_none() {
            return None;
        }
        // The image may be off either way by its rounding. A free unknown's must be no more than that.
        let unit = rounding * isa.sum(&terms);
        let slacks: Vec<_> = sizes.iter().map(|size| unit * size).collect();
        let free =
            penalty.unpenalised(&point, &image).into_iter().chain(cx.problem.intercept.then_some(point.len() - 1));
        let is_balanced = free.into_iter().all(|at| image[at].abs() <= 4.0 * slacks[at]);
        let images =
            [1.0, -1.0].map(|sign| Vec::from_iter(image.iter().zip(&slacks).map(|(v, slack)| v + sign * slack)));
        let blocks = 0..penalty.block_count();
        let scale = penalty
            .excess(isa, blocks.clone(), &images[0])
            .max(penalty.excess(isa, blocks.clone(), &images[1]))
            .fatal
            .recip();
        let of_weights: f64 =
            images.iter().map(|image| penalty.gap(isa, blocks.clone(), (&point, image), scale).abs()).sum();
        let gap = of_weights + (1.0 - scale).powi(2) * loss.abs() + rounding * squares;
        Some(Assessment { objective, gap: is_balanced.then_some(gap), estimate: None })
    }

    /// The same from the rows.
    fn assess_by_rows(&self, cx: &Context, output: usize, need: Need) -> Assessment {
        let own = |all: &[f64]| Vec::from_iter(all.iter().skip(output).step_by(cx.problem.outputs).copied());
        let targets = own(cx.problem.targets);
        let alone = Context { problem: cx.problem.alone(&targets), ..*cx };
        let (mut passes, mut snapshot) = (Passes::new(&alone), Snapshot::new(&alone, own(&self.point)));
        snapshot.evaluate(&alone, &mut passes);
        let mut found = snapshot.assess(&alone, &mut passes, need);
        if let Some(factor) = self.factor.as_ref().filter(|_| cx.problem.penalty.is_none()) {
            let mut step = snapshot.loss_gradient.clone();
            factor.solve(cx.isa, &mut step);
            found.estimate = Some(2.0 * cx.isa.inner(&step, &snapshot.loss_gradient).abs())
                .filter(|_| !factor.has_pivot_below(1e4 * DAMPING));
        }
        found
    }
}

impl<'a> Solver<'a> for LeastSquares {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.assess_each(cx, need, &[true]).swap_remove(0)
    }

    fn assess_each(&mut self, cx: &Context<'a>, need: Need, open: &[bool]) -> Vec<Option<Assessment>> {
        let is_cold =
            self.solves == 0 && self.point == self.origin && self.first_losses.iter().all(|loss| loss.is_finite());
        let assess = |(output, &is_open): (usize, &bool)| match is_open {
            false => None,
            true if is_cold && need == Need::Worthwhile && cx.problem.penalty.is_none() => None,
            true => self.assess_by_gram(cx, output).or_else(|| Some(self.assess_by_rows(cx, output, need))),
        };
        open.iter().enumerate().map(assess).collect()
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        let (problem, k) = (&cx.problem, cx.problem.outputs);
        let Some(model) = self.model.as_mut().filter(|_| self.solves < MAX_SOLVES) else { return Ok(Advance::Stalled) };
        self.solves += 1;
        if problem.penalty.is_smooth() {
            let order = model.order();
            let extra = |col: usize| match problem.penalty.ridge(col) {
                _ if col + 1 == order && !problem.intercept => f64::INFINITY,
                0.0 if col + 1 < order => DAMPING * model.curvature(col),
                ridge => ridge,
            };
            let entries = || (0..order).flat_map(|col| model.column(col)).copied().collect();
            self.factor = self.factor.take().or_else(|| Factor::new(cx.workers(), entries(), extra, Precision::Double));
            let Some(factor) = &self.factor else { return Ok(Advance::Stalled) };
            let mut step = self.gradient.clone();
            cx.add_ridge(1.0, &self.point, &mut step);
            factor.solve(cx.isa, &mut step);
            cx.add_scaled(-1.0, &step, &mut self.point);
        } else {
            let alone = Context { problem: problem.alone(&[]), ..*cx };
            let blocks = Blocks::of_point(&alone);
            for output in 0..k {
                let [mut x, slopes] =
                    [&self.point, &self.gradient].map(|all| Vec::from_iter(all[output..].iter().step_by(k).copied()));
                model.restart(&slopes);
                minimise(&alone, model, &blocks, &mut x, (1e-18, 100.0 * Self::costs(&alone, &self.costs, 1).1));
                self.point[output..].iter_mut().step_by(k).zip(x).for_each(|(point, x)| *point = x);
            }
        }
        self.update_gradient(cx);
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.point
    }

    fn describe(&self) -> Description {
        Description { loop_length: Some(1), ..Description::of_engine(Method::Gram, self.costs.rows as usize) }
    }

    fn retarget(&mut self, _: &Context<'a>) -> bool {
        (self.factor, self.solves) = (None, 0);
        true
    }
}

impl<'a> Engine<'a> for LeastSquares {
    fn error_estimate(&self) -> f64 {
        1.0
    }
}
