//! Which engines can solve a problem, cheapest first by the cost model.

use svrg_kernels::Rows;

use super::costs::{Costs, spread};
use super::primal::{Design, InnerLoop, Shape};
use super::sdca;
use crate::objective::Context;
use crate::objective::{Loss, Piecewise};
use crate::solvers::method::Method;

/// The most unknowns of a matrix that is factored: it then takes half a gigabyte and some seconds.
const LARGEST_ORDER: usize = 8192;

#[derive(Clone, Copy, Debug)]
pub(super) enum Route {
    Primal(Design),
    Dual,
    RowSpace,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub route: Route,
    /// The predicted cost, in passes.
    pub passes: f64,
}

impl Route {
    /// Whether its speed is the same however the data is conditioned.
    pub fn is_robust(self) -> bool {
        matches!(self, Route::Primal(Design { shape: Shape::Exact, .. }) | Route::RowSpace)
    }

    pub fn method(self) -> Method {
        match self {
            Route::Dual => Method::Sdca,
            Route::Primal(Design { shape: Shape::Columns, .. }) => Method::WorkingSet,
            _ => Method::PreconditionedSvrg,
        }
    }

    pub fn summary(self) -> &'static str {
        match self {
            Route::Dual => "dual coordinate ascent",
            Route::RowSpace => "Newton steps in the span of the rows",
            Route::Primal(Design { shape: Shape::Columns, .. }) => "proximal Newton steps on a working set of columns",
            Route::Primal(Design { shape: Shape::Diagonal, .. }) => "conjugate gradients on rows sampled by curvature",
            Route::Primal(Design { shape: Shape::Shared, .. }) => "SVRG under a sketch that the classes share",
            Route::Primal(Design { inner: Some(_), .. }) => "SVRG under a sketch of the Hessian",
            Route::Primal(_) => "quasi-Newton steps from a sketch of the Hessian",
        }
    }
}

/// What is known of a problem before any pass.
pub(super) struct Survey {
    pub costs: Costs,
    /// A mean row's ‖x‖²/(λ₂n): how far its margin moves with its own dual variable.
    pub coupling: f64,
}

impl Survey {
    pub fn new(cx: &Context) -> Self {
        let (problem, costs) = (&cx.problem, Costs::new(cx));
        let count = (20_000.0 / costs.row_len).clamp(8.0, 128.0) as usize;
        let rows: Vec<_> = spread(problem.x.rows(), count, 0).map(|row| row as u32).collect();
        let mut norms = vec![0.0; rows.len()];
        cx.isa.square_norms(&problem.x, Rows::list(&rows), None, &mut norms);
        let [total, count] = cx.summed([cx.isa.sum(&norms), rows.len() as f64]);
        Self { costs, coupling: total / count / (problem.penalty.l2 * costs.rows) }
    }

    /// Passes and sketches that Newton steps take on a loss.
    fn newton_counts(loss: Loss) -> (f64, f64) {
        match Piecewise::of(loss) {
            _ if loss == Loss::Squared => (7.0, 1.0),
            Some(family) if family.gamma == 0.0 => (100.0, 30.0),
            Some(_) => (11.0, 4.0),
            None => (11.0, 3.0),
        }
    }

    fn exact(&self, cx: &Context, with_inner: bool) -> Option<Candidate> {
        let (problem, costs) = (&cx.problem, &self.costs);
        let (passes, sketches) = Self::newton_counts(problem.loss);
        let sketch = costs.hessian_in_passes(costs.outputs);
        // An inner loop pays where it stands in for sketches that cost several passes each.
        let is_curved = Piecewise::of(problem.loss).is_none();
        let pays = is_curved && costs.is_dense && sketch > 3.0 && costs.sketch_rows(costs.outputs) < costs.rows / 4.0;
        let inner = ((pays || with_inner) && problem.penalty.l1 == 0.0).then(|| InnerLoop::new(costs, true));
        let route = Route::Primal(Design { shape: Shape::Exact, inner });
        (problem.point_len() <= LARGEST_ORDER).then_some(Candidate { route, passes: passes + sketches * sketch })
    }

    fn shared(&self, cx: &Context) -> Option<Candidate> {
        let costs = &self.costs;
        let has_many_rows = costs.rows > 20.0 * costs.cols as f64 && costs.rows > 4000.0;
        let inner = has_many_rows.then(|| InnerLoop::new(costs, false));
        let route = Route::Primal(Design { shape: Shape::Shared, inner });
        let passes = if has_many_rows { 50.0 } else { 60.0 } + 4.0 * costs.hessian_in_passes(1);
        (costs.outputs > 1 && costs.cols < LARGEST_ORDER && cx.problem.penalty.l1 == 0.0)
            .then_some(Candidate { route, passes })
    }

    fn iterative(&self, cx: &Context) -> Candidate {
        let is_lasso = cx.problem.penalty.l1 > 0.0;
        let shape = if is_lasso { Shape::Columns } else { Shape::Diagonal };
        let (passes, _) = Self::newton_counts(cx.problem.loss);
        // Copying and sweeping columns costs several times as much as the same entries in dense rows.
        let factor = match is_lasso {
            true if self.costs.is_dense && self.costs.rows > self.costs.cols as f64 => 12.0,
            true => 4.0,
            false => 7.0,
        };
        Candidate { route: Route::Primal(Design { shape, inner: None }), passes: factor * passes }
    }

    fn dual(&self, cx: &Context) -> Option<Candidate> {
        let (problem, costs) = (&cx.problem, &self.costs);
        // Rows that outnumber the columns depend on one another, and only the loss then holds their
        // dual variables in place. Otherwise the rows' own independence does.
        let stiffness = sdca::stiffness(problem.loss, self.coupling);
        let independence = if costs.cols as f64 > costs.rows { 8.0 * stiffness.ln_1p() } else { 7.0 * stiffness };
        let sweeps = 7.0 + independence;
        // A row in random order costs a miss of the cache and a step, however short it is.
        // Dense rows are fast in a pass only because many share each load of the weights.
        let unblocked = if costs.is_dense { 1.6 } else { 1.3 };
        let passes = sweeps * (unblocked + 100.0 * costs.outputs as f64 / costs.row);
        // Processes cannot trade rows, and dual steps then crawl along the directions that all rows share.
        let passes = if cx.processes() > 1 { 10.0 * passes } else { passes };
        (problem.penalty.l2 > 0.0 && problem.penalty.l1 == 0.0 && passes.is_finite())
            .then_some(Candidate { route: Route::Dual, passes })
    }

    fn row_space(&self, cx: &Context) -> Option<Candidate> {
        let (problem, costs, n) = (&cx.problem, &self.costs, self.costs.rows);
        let applies = problem.penalty.l2 > 0.0 && problem.penalty.l1 == 0.0 && cx.processes() == 1;
        let (passes, sketches) = Self::newton_counts(problem.loss);
        let products = n * n * costs.row_len / if problem.x.is_dense() { 10.0 } else { 2.0 };
        let factorisation = Costs::factorisation(n as usize);
        let narrow = (sketches + 2.0) * 2.0 * factorisation + passes * 3.0 * n * n * costs.outputs as f64;
        let is_small = n < 0.6 * costs.cols as f64 && n < LARGEST_ORDER as f64;
        (applies && is_small)
            .then(|| Candidate { route: Route::RowSpace, passes: 3.0 + (products + narrow) / costs.pass() })
    }
}

fn cheapest_first(candidates: impl IntoIterator<Item = Option<Candidate>>) -> Vec<Candidate> {
    let mut candidates: Vec<_> = candidates.into_iter().flatten().collect();
    candidates.sort_by(|a, b| a.passes.total_cmp(&b.passes));
    candidates
}

/// The candidates that `method`, which is `auto` or an engine's name, allows.
pub(super) fn plan(cx: &Context, method: Method) -> (Survey, Vec<Candidate>) {
    /// Below this many unknowns a Hessian takes no time worth a risk.
    const ALWAYS_EXACT: usize = 16;
    let survey = Survey::new(cx);
    let iterative = Some(survey.iterative(cx));
    let exact = survey.exact(cx, method == Method::PreconditionedSvrg);
    let primal = |route: Route| Candidate { route, passes: f64::INFINITY };
    let candidates = match method {
        Method::Sdca => vec![primal(Route::Dual)],
        Method::WorkingSet => cheapest_first([iterative]),
        Method::PreconditionedSvrg if cx.problem.penalty.l1 > 0.0 => cheapest_first([exact.or(iterative)]),
        Method::PreconditionedSvrg => cheapest_first([exact, survey.shared(cx), iterative]),
        // A fit that goes on to full precision needs the Hessian.
        _ if cx.problem.point_len()
            <= if cx.target < 1e-20 && cx.target > 0.0 { 16 * ALWAYS_EXACT } else { ALWAYS_EXACT } =>
        {
            cheapest_first([exact])
        }
        _ => cheapest_first([exact, survey.shared(cx), iterative, survey.dual(cx), survey.row_space(cx)]),
    };
    (survey, candidates)
}

/// The candidates for the problem in the span of the rows.
pub(super) fn narrow(cx: &Context) -> (Survey, Vec<Candidate>) {
    let survey = Survey::new(cx);
    let candidates = cheapest_first([survey.exact(cx, false), survey.shared(cx), Some(survey.iterative(cx))]);
    (survey, candidates)
}
