//! Which routes can solve a problem, cheapest first by the cost model.

use svrg_kernels::{BUNDLE, Matrix, Rows};

use super::reduction::Reduction;
use crate::design::spread;
use crate::objective::{Bend, Context, Problem};
use crate::runtime::fits_in_memory;
use crate::solvers::costs::{Costs, LARGEST_ORDER};
use crate::solvers::interior::Interior;
use crate::solvers::least_squares::LeastSquares;
use crate::solvers::method::Method;
use crate::solvers::newton::{Metric, Recipe, SvrgLoop};
use crate::solvers::sdca::{self, Bundles};

/// Below this many unknowns a Hessian takes no time worth a risk. A fit that goes on to full precision needs
/// the Hessian, and takes it up to the second number.
const ALWAYS_WHOLE: usize = 16;
const WHOLE_FOR_POLISH: usize = 256;
/// The passes that each Newton step takes by conjugate gradients, and on a working set. Copying and sweeping
/// columns costs several times as much as the same entries in tall dense rows.
const ITERATIVE_PASSES: f64 = 7.0;
const WORKING_SET_PASSES: f64 = 4.0;
const WORKING_SET_PASSES_IF_TALL: f64 = 12.0;
/// A factorisation that costs more passes than this is what a fit spends its time on.
const DEAR_FACTOR: f64 = 30.0;
/// The passes of a whole fit of many classes: under a shared sketch, and with a block for each class.
const SHARED_PASSES: f64 = 55.0;
const BY_CLASS_PASSES: f64 = 30.0;
/// The sweeps of dual ascent on independent rows, and the cost of a row's turn beyond its entries.
const LEAST_SWEEPS: f64 = 7.0;
const PER_DUAL_STEP: f64 = 100.0;
/// Each digit costs dual ascent as much as the last, so full precision takes this many times the sweeps.
const SWEEPS_TO_POLISH: f64 = 4.0;

/// Rows are lopsided if their squared lengths are this many times both the ridge's and those of typical entries.
const LOPSIDED: f64 = 1e6;

/// An interior point takes this many times the steps where the loss is not piecewise quadratic.
const SMOOTH_INTERIOR: f64 = 2.0;

/// Beyond this coupling, a factor over the columns of wide data has lost the ridge to rounding.
const HIDDEN_RIDGE: f64 = 1e10;

/// What is asked of the planner, beside the problem.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scope {
    pub method: Method,
    /// The fits still to come on these rows, which share what is made once.
    pub fits: usize,
    /// A fit within a fit starts no further one, and takes Newton steps.
    pub is_nested: bool,
}

impl Scope {
    pub const NESTED: Self = Self { method: Method::Auto, fits: 1, is_nested: true };
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Route {
    Newton(Recipe),
    Gram,
    WorkingSet,
    Dual,
    /// With the work that one output would take by itself.
    Bundles(f64),
    Interior,
    Reduction,
    RowSpace,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub route: Route,
    /// The predicted work.
    pub work: f64,
}

impl Route {
    /// Whether its speed is much the same however the data is conditioned.
    pub fn is_robust(self, cx: &Context) -> bool {
        match self {
            Route::Newton(_) if matches!(cx.problem.loss.bend(), Bend::Jumping(_)) => false,
            // Where the columns outnumber the rows, only the penalty holds most directions, and rounding hides a weak one.
            Route::Newton(Recipe { metric: Metric::Whole, .. }) => cx.problem.x.cols() < cx.problem.totals.rows,
            Route::Newton(Recipe { metric, .. }) => metric == Metric::Iterative && cx.problem.outputs == 1,
            Route::Gram | Route::Interior | Route::Reduction | Route::RowSpace => true,
            Route::WorkingSet | Route::Dual | Route::Bundles(_) => false,
        }
    }

    /// Whether it can read a matrix that is stored by columns where it lies.
    pub fn reads_columns(self, cx: &Context) -> bool {
        /// A copy by rows of this many entries stays in the cache, where its rows are drawn much faster.
        const CHEAP_COPY: usize = 1 << 17;
        match self {
            Route::WorkingSet => true,
            _ if cx.problem.totals.nonzeros <= CHEAP_COPY => false,
            Route::Gram | Route::RowSpace => cx.problem.x.is_dense(),
            Route::Newton(Recipe { metric, svrg_loop }) => {
                cx.problem.x.is_dense() && !metric.is_iterative() && svrg_loop.is_none()
            }
            _ => false,
        }
    }

    pub fn method(self, cx: &Context) -> Method {
        match self {
            Route::Newton(Recipe { svrg_loop: Some(_), .. }) => Method::PreconditionedSvrg,
            Route::Newton(Recipe { metric, .. }) if metric.is_iterative() => Method::NewtonCg,
            Route::RowSpace if cx.problem.loss.has_kink() => Method::InteriorPoint,
            Route::Newton(_) | Route::RowSpace => Method::QuasiNewton,
            Route::Gram => Method::Gram,
            Route::WorkingSet => Method::WorkingSet,
            Route::Dual | Route::Bundles(_) => Method::Sdca,
            Route::Interior | Route::Reduction => Method::InteriorPoint,
        }
    }

    pub fn summary(self) -> &'static str {
        match self {
            Route::Newton(Recipe { metric: Metric::Iterative, .. }) => "Newton steps by conjugate gradients",
            Route::Newton(Recipe { metric: Metric::ByClass, .. }) => {
                "Newton steps with a preconditioner for each class"
            }
            Route::Newton(Recipe { metric: Metric::Shared, .. }) => "steps under a sketch that the classes share",
            Route::Newton(Recipe { svrg_loop: Some(_), .. }) => "SVRG under a sketch of the Hessian",
            Route::Newton(_) => "quasi-Newton steps from a sketch of the Hessian",
            Route::Gram => "a solve on the Gram matrix",
            Route::WorkingSet => "proximal Newton steps on a working set of columns",
            Route::Dual | Route::Bundles(_) => "dual coordinate ascent",
            Route::Interior => "an interior-point method",
            Route::Reduction => "an interior-point method on the rows and columns that a rough fit leaves in doubt",
            Route::RowSpace => "Newton steps in the span of the rows",
        }
    }
}

/// What an engine that was asked for by name lacks, if anything.
pub(super) fn lack(cx: &Context, method: Method) -> Option<&'static str> {
    let (problem, penalty) = (&cx.problem, cx.problem.penalty);
    let is_joined = problem.outputs > 1 && !problem.is_separable() && !problem.loss.couples_outputs();
    match method {
        _ if is_joined && problem.loss.has_kink() => {
            Some("cannot put the outputs of a loss with a kink in one group: use a smooth loss")
        }
        Method::Sdca if penalty.strengths.l2 == 0.0 => Some("needs an L2 penalty: add one, or use the method auto"),
        Method::Sdca if penalty.uniform().is_none() => Some("takes no factors, bounds or groups: use the method auto"),
        Method::Sdca if !penalty.is_smooth() && cx.processes() > 1 => {
            Some("cannot share a fit with an L1 penalty between processes: use the method auto")
        }
        Method::WorkingSet if penalty.is_smooth() => Some("needs an L1 penalty: add one, or use the method auto"),
        Method::NewtonCg if !penalty.is_smooth() || problem.loss.has_kink() => {
            Some("needs a smooth loss and a smooth penalty: use the method auto")
        }
        Method::QuasiNewton if problem.loss.has_kink() => Some("needs a smooth loss: use the method auto"),
        Method::InteriorPoint if problem.loss.couples_outputs() || is_joined => {
            Some("needs one output: use the method auto")
        }
        Method::Gram if !problem.loss.is_quadratic() || is_joined => {
            Some("needs the squared loss: use the method auto")
        }
        Method::Gram | Method::QuasiNewton if problem.x.cols() >= LARGEST_ORDER => {
            Some("factors a matrix with a row for each column, and they are too many: use the method auto")
        }
        _ => None,
    }
}

pub(super) struct Plan {
    pub costs: Costs,
    /// A mean row's ‖x‖²/(λ₂n): how far its margin moves with its own dual variable.
    pub coupling: f64,
    pub candidates: Vec<Candidate>,
}

/// What is known of a problem before any pass.
struct Survey<'s> {
    cx: &'s Context<'s>,
    scope: Scope,
    costs: Costs,
    mean_norm: f64,
    /// Whether a few columns of vast values make up the rows' lengths, so that rows are all alike to any method that
    /// works with their products.
    is_lopsided: bool,
}

impl Plan {
    pub fn new(cx: &Context, scope: Scope) -> Self {
        let (survey, problem) = (Survey::new(cx, scope), &cx.problem);
        let mut candidates = if problem.is_separable() {
            let targets: Vec<_> = problem.targets.iter().step_by(problem.outputs).copied().collect();
            let alone = Context { problem: problem.alone(&targets), ..*cx };
            Survey::new(&alone, scope)
                .together(problem.outputs, 1.0, f64::INFINITY)
                .map(|(candidate, _)| candidate)
                .into_iter()
                .collect()
        } else {
            survey.candidates()
        };
        candidates.sort_by(|a, b| a.work.total_cmp(&b.work));
        Self { costs: survey.costs, coupling: survey.coupling(), candidates }
    }
}

/// How many of `outputs` separate outputs to fit as one problem. The context holds one of them.
pub(super) fn outputs_at_once(cx: &Context, scope: Scope, outputs: usize) -> usize {
    let survey = Survey::new(cx, scope);
    let alone = survey.cheapest() * outputs as f64;
    survey.together(outputs, survey.costs.threads, alone).map_or(1, |(_, size)| size)
}

/// The mean ‖x‖² of some rows, were all their entries as large as the median one that is not 0.
fn typical_norm(x: &Matrix, rows: &[u32]) -> f64 {
    let entries = rows.iter().flat_map(|&row| x.row(row as usize));
    let mut sizes: Vec<_> = entries.map(|(_, value)| value.abs()).filter(|&size| size > 0.0).collect();
    let count = sizes.len();
    if count == 0 {
        0.0
    } else {
        sizes.select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1.powi(2) * count as f64 / rows.len() as f64
    }
}

impl<'s> Survey<'s> {
    fn new(cx: &'s Context<'s>, scope: Scope) -> Self {
        /// The entries that are read to find a mean row's length.
        const SAMPLED_ENTRIES: f64 = 20_000.0;
        let (Problem { x, penalty, .. }, costs) = (&cx.problem, Costs::new(cx));
        let count = if penalty.plain_ridge().is_some() {
            (SAMPLED_ENTRIES / costs.row_len).clamp(8.0, 128.0) as usize
        } else {
            0
        };
        // Compressed columns give the same sum as rows would.
        let (lines, share) =
            if x.is_transposed() && !x.is_dense() { (x.stored(), x.cols() as f64 / costs.rows) } else { (*x, 1.0) };
        let rows: Vec<_> = spread(lines.rows(), count, 0).map(|row| row as u32).collect();
        let mut norms = vec![0.0; rows.len()];
        lines.read_sample_ahead(Rows::list(&rows).iter());
        cx.isa.square_norms(&lines, Rows::list(&rows), None, &mut norms);
        let [total, count] = cx.summed([share * cx.isa.sum(&norms), rows.len() as f64]);
        let mean_norm = total / count;
        let is_stiff = mean_norm > LOPSIDED * penalty.strengths.l2 * costs.rows && !rows.is_empty();
        let is_lopsided = is_stiff && mean_norm > LOPSIDED * typical_norm(&lines, &rows) * share;
        Self { cx, scope, costs, mean_norm, is_lopsided: cx.largest([f64::from(is_lopsided)]) == [1.0] }
    }

    fn coupling(&self) -> f64 {
        self.mean_norm / (self.cx.problem.penalty.strengths.l2 * self.costs.rows)
    }

    fn is_polished(&self) -> bool {
        self.cx.target < 1e-20 && self.cx.target > 0.0
    }

    fn cheapest(&self) -> f64 {
        self.candidates().iter().map(|candidate| candidate.work).fold(f64::INFINITY, f64::min)
    }

    /// The candidates for one problem that the scope allows.
    fn candidates(&self) -> Vec<Candidate> {
        let (problem, method) = (&self.cx.problem, self.scope.method);
        let (whole, is_smooth) = (self.whole(), problem.penalty.is_smooth());
        let sparse_or_iterative = if is_smooth { self.iterative() } else { self.working_set() };
        let is_small = problem.point_len() <= if self.is_polished() { WHOLE_FOR_POLISH } else { ALWAYS_WHOLE };
        let all = match method {
            Method::Sdca => vec![Some(Candidate { route: Route::Dual, work: f64::INFINITY })],
            Method::Gram => vec![Some(Candidate { route: Route::Gram, work: 0.0 }), whole],
            Method::InteriorPoint => vec![self.interior()],
            Method::NewtonCg => vec![self.by_class().or(self.iterative())],
            Method::QuasiNewton => vec![whole.or(self.shared()).or(sparse_or_iterative)],
            _ if problem.loss.has_kink() && (method != Method::Auto || is_small) => vec![self.interior()],
            _ if problem.loss.has_kink() => vec![self.interior(), self.dual(), self.row_space()],
            Method::WorkingSet => vec![sparse_or_iterative, self.interior()],
            Method::PreconditionedSvrg if !is_smooth => vec![whole.or(sparse_or_iterative), self.interior()],
            Method::PreconditionedSvrg => vec![whole, self.shared(), sparse_or_iterative, self.interior()],
            _ if self.coupling() > HIDDEN_RIDGE && self.row_space().is_some() => {
                let last = |other: Candidate| Candidate {
                    work: other.work + self.row_space().map_or(0.0, |first| first.work),
                    ..other
                };
                vec![self.row_space(), whole.map(last), self.interior().map(last)]
            }
            _ if is_small && whole.is_some() => {
                // It goes first, whatever the others cost.
                let others = [self.row_space(), self.interior(), sparse_or_iterative.filter(|_| !is_smooth)];
                let later = |other: Candidate| Candidate {
                    work: other.work.max(1.01 * whole.map_or(0.0, |whole| whole.work)),
                    ..other
                };
                [whole, self.gram(1)].into_iter().chain(others.map(|other| other.map(later))).collect()
            }
            _ => vec![
                whole,
                self.gram(1),
                self.shared(),
                self.by_class(),
                sparse_or_iterative,
                self.dual(),
                self.row_space(),
                self.interior(),
            ],
        };
        all.into_iter().flatten().collect()
    }

    /// The way to fit `outputs` like this one together, and how many at a time, if that takes less than `alone`.
    fn together(&self, outputs: usize, threads: f64, alone: f64) -> Option<(Candidate, usize)> {
        /// Targets that share one reading of the data, unless the columns are more.
        const MOST_TARGETS: usize = 128;
        if self.scope.method != Method::Auto || self.is_polished() {
            return None;
        }
        let even = |most: usize| outputs.div_ceil(outputs.div_ceil(most));
        let by_gram = self.gram(outputs).map(|candidate| (candidate, even(MOST_TARGETS.max(self.costs.cols))));
        // Fewer outputs in a bundle cost no less, but can give every thread one, or as many.
        let count = outputs.div_ceil(BUNDLE).next_multiple_of(threads as usize).min(outputs.div_ceil(2));
        let work = count as f64
            * (self.sweeps() + 3.0)
            * self.costs.rows
            * Bundles::row_cost(&self.costs)
            * (threads / count as f64).max(1.0);
        let route = Route::Bundles(self.cheapest());
        let by_bundles = (Bundles::applies(self.cx, self.mean_norm) && (alone.is_finite() || outputs <= BUNDLE))
            .then_some((Candidate { route, work }, outputs.div_ceil(count)));
        [by_gram, by_bundles]
            .into_iter()
            .flatten()
            .filter(|(candidate, _)| candidate.work < alone || alone.is_infinite())
            .min_by(|a, b| a.0.work.total_cmp(&b.0.work))
    }

    fn in_passes(&self, route: Route, passes: f64) -> Candidate {
        Candidate { route, work: passes * self.costs.reduced_pass() }
    }

    /// The passes and the sketches that Newton steps take.
    fn newton_counts(&self) -> (f64, f64) {
        match self.cx.problem.loss.bend() {
            Bend::Constant(_) => (7.0, 1.0),
            Bend::Smooth(_) | Bend::Unbounded => (11.0, 3.0),
            Bend::Jumping(_) => (11.0, 4.0),
            Bend::Kinked => (100.0, 16.0),
        }
    }

    /// Whether rows can be read in random order, which from a disk would take far longer than any number of passes.
    fn can_draw_rows(&self) -> bool {
        let x = &self.cx.problem.x;
        self.cx.largest([f64::from(x.is_vast() && !fits_in_memory(2 * x.bytes() as u128))]) == [0.0]
    }

    fn takes_newton_steps(&self) -> bool {
        let problem = &self.cx.problem;
        problem.outputs == 1 || problem.loss.couples_outputs()
    }

    fn whole(&self) -> Option<Candidate> {
        let (problem, costs, (passes, sketches)) = (&self.cx.problem, &self.costs, self.newton_counts());
        let sketch = costs.hessian_in_passes(costs.outputs);
        // An SVRG loop pays where it stands in for sketches that cost several passes each.
        let is_curved = matches!(problem.loss.bend(), Bend::Smooth(_));
        let pays = is_curved
            && costs.is_dense
            && self.can_draw_rows()
            && sketch > 3.0
            && costs.sketch_rows(costs.outputs) < costs.rows / 4.0;
        let has_loop = self.scope.method == Method::PreconditionedSvrg || (pays && self.scope.method == Method::Auto);
        let recipe = Recipe {
            metric: Metric::Whole,
            svrg_loop: (has_loop && problem.penalty.is_smooth()).then(|| SvrgLoop::new(costs, true)),
        };
        // Under a penalty with kinks, every step factors its support anew.
        let factor = costs.factorisation(problem.point_len()) / costs.pass();
        let on_faces = if problem.penalty.is_smooth() || factor < DEAR_FACTOR { 0.0 } else { 2.0 * passes * factor };
        (problem.point_len() <= LARGEST_ORDER && self.takes_newton_steps())
            .then(|| self.in_passes(Route::Newton(recipe), passes + sketches * sketch + on_faces))
    }

    fn gram(&self, outputs: usize) -> Option<Candidate> {
        let (problem, (reading, solve)) = (&self.cx.problem, LeastSquares::costs(self.cx, &self.costs, outputs));
        let applies = problem.loss.is_quadratic()
            && problem.outputs == 1
            && problem.x.cols() < LARGEST_ORDER
            && !self.is_polished();
        applies.then_some(Candidate { route: Route::Gram, work: reading / self.scope.fits as f64 + solve })
    }

    fn shared(&self) -> Option<Candidate> {
        let (problem, costs) = (&self.cx.problem, &self.costs);
        let has_many_rows =
            costs.rows > 20.0 * costs.cols as f64 && costs.rows > 4000.0 && self.scope.method != Method::QuasiNewton;
        let recipe = Recipe {
            metric: Metric::Shared,
            svrg_loop: (has_many_rows && self.can_draw_rows()).then(|| SvrgLoop::new(costs, false)),
        };
        let applies = costs.outputs > 1
            && problem.loss.couples_outputs()
            && costs.cols < LARGEST_ORDER
            && problem.penalty.is_smooth();
        applies.then(|| self.in_passes(Route::Newton(recipe), SHARED_PASSES + 4.0 * costs.hessian_in_passes(1)))
    }

    fn by_class(&self) -> Option<Candidate> {
        let (costs, recipe) = (&self.costs, Recipe { metric: Metric::ByClass, svrg_loop: None });
        // A class can keep only so many rows, and the more that it has, the less those tell.
        let crowding = (costs.rows / costs.outputs as f64 / 500.0).max(1.0).sqrt();
        let blocks = 4.0
            * (costs.hessian(1, costs.rows.min(200.0 * costs.outputs as f64)) + costs.factorisation(costs.cols))
            / costs.pass();
        let applies = self.shared().is_some() && costs.is_dense && costs.processes == 1;
        applies.then(|| self.in_passes(Route::Newton(recipe), BY_CLASS_PASSES * crowding + blocks))
    }

    fn iterative(&self) -> Option<Candidate> {
        let recipe = Recipe { metric: Metric::Iterative, svrg_loop: None };
        // On wide data no sample of the rows helps, and a weak ridge takes more steps of both kinds.
        let is_wide = self.crowding().is_finite() && self.cx.problem.penalty.plain_ridge().is_some();
        let weakness =
            if is_wide { 0.5 * sdca::stiffness(self.cx, self.coupling()).ln_1p() * self.crowding() } else { 0.0 };
        Some(self.in_passes(Route::Newton(recipe), ITERATIVE_PASSES * self.newton_counts().0 * weakness.max(1.0)))
    }

    fn working_set(&self) -> Option<Candidate> {
        let is_tall = self.costs.is_dense && self.costs.rows > self.costs.cols as f64;
        Some(self.in_passes(
            Route::WorkingSet,
            self.newton_counts().0 * if is_tall { WORKING_SET_PASSES_IF_TALL } else { WORKING_SET_PASSES },
        ))
    }

    /// Rows that far outnumber the columns depend on one another, and only the loss then holds their dual
    /// variables in place. Otherwise the rows' own independence does.
    fn sweeps(&self) -> f64 {
        let stiffness = sdca::stiffness(self.cx, self.coupling());
        LEAST_SWEEPS + (7.0 * stiffness).min(8.0 * stiffness.ln_1p() * self.crowding())
    }

    /// The rows for each column, at least 1, or infinity if they are too many to be nearly independent. Where a loss
    /// lets rows settle, only the others count.
    fn crowding(&self) -> f64 {
        const MOST_IF_SETTLING: f64 = 4.0;
        let most = if self.cx.problem.loss.is_quadratic() || self.costs.is_dense { 1.0 } else { MOST_IF_SETTLING };
        Some(self.costs.rows / self.costs.cols as f64)
            .filter(|&ratio| ratio < most)
            .map_or(f64::INFINITY, |ratio| ratio.max(1.0))
    }

    fn dual(&self) -> Option<Candidate> {
        self.cx.problem.penalty.plain_ridge().filter(|_| !self.scope.is_nested && !self.is_lopsided)?;
        // A row in random order costs a miss of the cache and a step, however short it is. Dense rows are
        // fast in a pass only because many share each load of the weights.
        let (costs, unblocked) = (&self.costs, if self.costs.is_dense { 1.6 } else { 1.3 });
        let steps = (unblocked + PER_DUAL_STEP * costs.outputs as f64 / costs.row) * costs.pass();
        let sweeps = self.sweeps() * if self.is_polished() { SWEEPS_TO_POLISH } else { 1.0 };
        let work = sweeps * sdca::sweep_cost(self.cx, costs, self.coupling(), steps);
        work.is_finite().then_some(Candidate { route: Route::Dual, work })
    }

    fn row_space(&self) -> Option<Candidate> {
        let (costs, n, (passes, sketches)) = (&self.costs, self.costs.rows, self.newton_counts());
        self.cx.problem.penalty.plain_ridge().filter(|_| costs.processes == 1 && !self.scope.is_nested)?;
        let factorisation = costs.factorisation(n as usize);
        let span = if self.cx.problem.design.has_span() { 0.0 } else { costs.row_products(n) + factorisation };
        let narrow = (sketches + 1.0) * 2.0 * factorisation + passes * 1.5 * n * n * costs.outputs as f64;
        // With nearly as many rows as columns it saves nothing, but still copes with a ridge that rounding hides.
        let narrow = if n < 0.6 * costs.cols as f64 { narrow } else { 2.0 * narrow + self.whole()?.work };
        let is_small = n <= costs.cols as f64 && n < LARGEST_ORDER as f64 && !self.is_lopsided;
        is_small.then_some(Candidate {
            route: Route::RowSpace,
            work: 3.0 * costs.pass() + span / self.scope.fits as f64 + narrow,
        })
    }

    /// For a loss without a kink it is the last resort, unless it is asked for.
    fn interior(&self) -> Option<Candidate> {
        let (problem, costs) = (&self.cx.problem, &self.costs);
        let pieces = (problem.outputs == 1).then(|| problem.loss.pieces())?;
        let is_kinked =
            problem.loss.has_kink() || pieces.is_some_and(|pieces| Reduction::is_nearly_kinked(self.cx, pieces));
        let direct = Interior::cost(costs, costs.rows, costs.cols);
        if is_kinked && !self.scope.is_nested && Reduction::can_shrink(self.cx) {
            let stages = self
                .whole()
                .map_or(f64::INFINITY, |whole| whole.work)
                .min(self.newton_counts().0 * WORKING_SET_PASSES * costs.pass());
            return Some(Candidate {
                route: Route::Reduction,
                work: if problem.loss.has_kink() { stages.min(direct) } else { 0.0 },
            });
        }
        // Without kinks in the penalty, conjugate gradients usually spare the factors.
        let work = if problem.penalty.is_smooth() { direct.min(16.0 * 40.0 * costs.reduced_pass()) } else { direct };
        let work = if pieces.is_some() { work } else { SMOOTH_INTERIOR * work };
        let is_needed = is_kinked
            || self.scope.method == Method::InteriorPoint
            || !problem.penalty.is_smooth()
            || matches!(problem.loss.bend(), Bend::Jumping(_));
        let last = if is_kinked {
            0.0
        } else {
            1.01 * self
                .whole()
                .map_or(f64::INFINITY, |whole| whole.work)
                .min(self.newton_counts().0 * ITERATIVE_PASSES * costs.reduced_pass())
        };
        is_needed.then_some(Candidate { route: Route::Interior, work: work.max(last) })
    }
}
