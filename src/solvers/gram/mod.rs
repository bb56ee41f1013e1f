//! A quadratic loss on few columns, solved from the Gram matrix alone.
//!
//! With G = Σ sᵢx̃ᵢx̃ᵢᵀ/S, and the loss f₀ and its gradient v₀ at the null model, the loss after a change Δ
//! is f₀ + v₀·Δ + ΔᵀGΔ/2. So one reading of the data serves every target and every penalty, and the
//! certificate too, for as long as the rounding of that sum is far below the objective.

pub(super) mod offer;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{MatMut, MatRef, Precision, Real};

use crate::error::Result;
use crate::objective::{Assessment, Context, Doubt, Need, Passes, Snapshot, rough_intercepts, rounding_of_sum};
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
/// G stands for the rows if its least eigenvalue is this many times its damping and its rounding.
const RESOLVED: f64 = 100.0;

struct LeastSquares {
    costs: Costs,
    model: ExplicitModel,
    /// Under a smooth penalty, the factor that all outputs share.
    factor: Option<Factor>,
    /// Without a penalty, a bound under the least eigenvalue of G scaled to a unit diagonal, if that is far above rounding.
    least_curvature: Option<f64>,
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
        let mut gram =
            cx.meter.pass(problem.x.rows(), || problem.design.gram(cx.workers(), &problem.x, problem.weights));
        cx.share_sums(&mut gram);
        isa.run(|| gram.iter_mut().for_each(|entry| *entry *= curvature));
        cx.meter.charge(Self::costs(cx, &costs, k).0);
        let mut solver = Self {
            costs,
            model: ExplicitModel::new(costs, gram, |_| 0.0),
            factor: None,
            least_curvature: None,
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
        let (change, k, model) = (self.change(), cx.problem.outputs, &self.model);
        self.gradient.copy_from_slice(&self.first_gradient);
        if change.iter().any(|&change| change != 0.0) {
            let out = MatMut::from_row_major_slice_mut(&mut self.gradient, model.order(), k);
            f64::add_product(out, 1.0, model.matrix(), MatRef::from_row_major_slice(&change, model.order(), k));
        }
    }

    /// The certificate of one output, whose dual point is its residuals. `None` if rounding has too much to say.
    fn assess_by_gram(&self, cx: &Context, output: usize) -> Option<Assessment> {
        let (isa, k, penalty, model) = (cx.isa, cx.problem.outputs, cx.problem.alone(&[]).penalty, &self.model);
        let own = |all: &[f64]| Vec::from_iter(all[output..].iter().step_by(k).copied());
        let [point, origin, first, image] =
            [&self.point, &self.origin, &self.first_gradient, &self.gradient].map(|all| own(all));
        let change: Vec<_> = point.iter().zip(origin).map(|(point, origin)| point - origin).collect();
        let loss = self.first_losses[output] + 0.5 * (isa.inner(&first, &change) + isa.inner(&image, &change));
        let objective = loss + penalty.value(isa, 0..penalty.block_count(), &point);
        let sizes = sizes(model);
        let terms: Vec<_> = sizes
            .iter()
            .zip(&change)
            .map(|(size, change)| size * change.abs())
            .chain([(2.0 * self.first_losses[output]).sqrt()])
            .collect();
        let (squares, rounding) = (isa.inner(&terms, &terms), rounding_of_gram(cx));
        if squares > MOST_CANCELLATION * objective || objective.is_nan() {
            return None;
        }
        // The image may be off either way by its rounding. An intercept's must be no more than that.
        let (unit, blur) = (rounding * isa.sum(&terms), rounding * squares);
        let found = Assessment { blur, ..Assessment::of(objective) };
        if !penalty.unpenalised(&point, &image).is_empty() {
            return Some(Assessment { gap: Some(self.decrement(cx, &image, unit)? + blur), ..found });
        }
        let slacks: Vec<_> = sizes.iter().map(|size| unit * size).collect();
        let is_balanced = !cx.problem.intercept || image[point.len() - 1].abs() <= 4.0 * slacks[point.len() - 1];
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
        let gap = of_weights + (1.0 - scale).powi(2) * loss.abs() + blur;
        // Beside a column of large values this bound can be mostly rounding, where the rows give a better one.
        let is_blurred = self.solves > 0 && gap > cx.target * objective && {
            let error = isa.inner(&slacks, &slacks).sqrt();
            Doubt::of_image(error, penalty.sensitivity(), (objective, 0.0)).widen(0.0) > 0.1 * gap
        };
        (!is_blurred).then_some(Assessment { gap: is_balanced.then_some(gap), ..found })
    }

    /// Without a penalty F − F* is vᵀG⁻¹v/2. Each entry of v may be off by `unit` times its column's size.
    fn decrement(&self, cx: &Context, image: &[f64], unit: f64) -> Option<f64> {
        let (least, mut step) = (self.least_curvature?, image.to_vec());
        self.factor.as_ref()?.solve(cx.isa, &mut step);
        let root = cx.isa.inner(&step, image).abs().sqrt() + unit * (image.len() as f64 / least).sqrt();
        Some(0.5 * (1.0 + 2.0 / RESOLVED) * root * root)
    }

    /// The same from the rows.
    fn assess_by_rows(&self, cx: &Context, output: usize, need: Need) -> Assessment {
        let own = |all: &[f64]| Vec::from_iter(all.iter().skip(output).step_by(cx.problem.outputs).copied());
        let targets = own(cx.problem.targets);
        let alone = Context { problem: cx.problem.alone(&targets), ..*cx };
        let (mut passes, mut snapshot) = (Passes::new(&alone), Snapshot::new(&alone, own(&self.point)));
        snapshot.evaluate(&alone, &mut passes);
        let by_factor = || {
            let (objective, problem) = (snapshot.objective, &alone.problem);
            let unit = rounding_of_sum(problem.totals.rows as f64) * (2.0 * objective).sqrt();
            let decrement = self.decrement(cx, &snapshot.loss_gradient, unit)?;
            let [offset] = cx.largest([problem.offsets.map_or(0.0, |offsets| cx.isa.largest_size(offsets))]);
            let terms: f64 = sizes(&self.model).iter().zip(&snapshot.point).map(|(size, w)| size * w.abs()).sum();
            let doubt = Doubt::of_margins(&alone, &[], rounding_of_sum(problem.x.cols() as f64) * (terms + offset));
            let (blur, gap) = (doubt.widen(objective) - objective, doubt.widen(decrement));
            let is_telling = gap <= cx.target * objective || gap <= 2.0 * decrement;
            is_telling.then_some(Assessment { blur, gap: Some(gap), ..Assessment::of(objective) })
        };
        by_factor().unwrap_or_else(|| snapshot.assess(&alone, &mut passes, need))
    }
}

/// The root of each column's mean square.
fn sizes(model: &ExplicitModel) -> Vec<f64> {
    (0..model.order()).map(|at| model.curvature(at).sqrt()).collect()
}

/// The rounding of an entry of G, and of a product with it, as a share of its columns' sizes.
fn rounding_of_gram(cx: &Context) -> f64 {
    f64::EPSILON * (8.0 + (cx.problem.totals.rows as f64).sqrt() / 32.0)
}

/// By inverse iteration, which nears the eigenvalue from above, and within a few steps comes within the margin.
fn least_curvature(cx: &Context, factor: &Factor, sizes: &[f64]) -> Option<f64> {
    const STEPS: usize = 4;
    const MARGIN: f64 = 8.0;
    let (mut random, mut growth) = (Pcg64Mcg::seed_from_u64(0), 0.0);
    let mut vector: Vec<_> = sizes.iter().map(|_| random.random::<f64>() - 0.5).collect();
    for _ in 0..STEPS {
        vector.iter_mut().zip(sizes).for_each(|(value, size)| *value *= size);
        factor.solve(cx.isa, &mut vector);
        vector.iter_mut().zip(sizes).for_each(|(value, size)| *value *= size);
        growth = cx.isa.inner(&vector, &vector).sqrt();
        vector.iter_mut().for_each(|value| *value /= growth);
    }
    let noise = DAMPING + rounding_of_gram(cx) * (sizes.len() as f64).sqrt();
    Some((MARGIN * growth).recip()).filter(|&least| least > RESOLVED * noise && least.is_finite())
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
            true => self.assess_by_gram(cx, output).or_else(|| {
                (output > 0).then(|| cx.workers().checkpoint());
                Some(self.assess_by_rows(cx, output, need))
            }),
        };
        open.iter().enumerate().map(assess).collect()
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        let (problem, k, model) = (&cx.problem, cx.problem.outputs, &mut self.model);
        if self.solves == MAX_SOLVES {
            return Ok(Advance::Stalled);
        }
        self.solves += 1;
        if problem.penalty.is_smooth() {
            let order = model.order();
            let extra = |col: usize| match problem.penalty.ridge(col) {
                _ if col + 1 == order && !problem.intercept => f64::INFINITY,
                0.0 if col + 1 < order => DAMPING * model.curvature(col),
                ridge => ridge,
            };
            let entries = || cx.team.cloned(model.entries());
            self.factor = self.factor.take().or_else(|| Factor::new(cx.workers(), entries(), extra, Precision::Double));
            let Some(factor) = &self.factor else { return Ok(Advance::Stalled) };
            if problem.penalty.is_none() && self.solves == 1 {
                self.least_curvature = least_curvature(cx, factor, &sizes(model));
            }
            let mut step = self.gradient.clone();
            cx.add_ridge(1.0, &self.point, &mut step);
            factor.solve(cx.isa, &mut step);
            cx.add_scaled(-1.0, &step, &mut self.point);
        } else {
            let alone = Context { problem: problem.alone(&[]), ..*cx };
            let blocks = Blocks::of_point(&alone);
            for output in (0..k).take_while(|_| !cx.workers().is_cancelled()) {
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
        Description::of_steps(Method::Gram, self.costs.rows as usize)
    }

    fn retarget(&mut self, _: &Context<'a>) -> bool {
        (self.factor, self.least_curvature, self.solves) = (None, None, 0);
        true
    }
}

impl Engine<'_> for LeastSquares {}
