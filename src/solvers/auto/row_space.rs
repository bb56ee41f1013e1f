//! For few rows and no λ₁: the optimum lies in the span of the rows, so it is found there.
//!
//! With XXᵀ = LLᵀ, the rows of L have the same inner products as those of X, and only n columns.
//! The narrow problem on L is solved whole, and its weights u map back as w = XᵀL⁻ᵀu. The
//! certificate is then worked out on X itself, from the narrow problem's dual variables.

use svrg_kernels::{Matrix, Rows, Values, cholesky, zeros};

use super::Engine;
use super::course::Course;
use crate::error::Result;
use crate::objective::{Assessment, Context, Dual, Need, Passes, Problem, Snapshot, Totals, certify};
use crate::runtime::Meter;
use crate::solvers::memory::Memory;
use crate::solvers::solver::{Advance, Description, Solver};

const MAX_EPOCHS: usize = 500;

pub(super) struct RowSpace<'a> {
    passes: Passes<'a>,
    here: Snapshot,
    /// The narrow problem's dual variables, once it has been solved.
    duals: Option<Vec<f64>>,
    factor: Option<RowFactor>,
    is_cold: bool,
}

/// L by columns, which carries over to another penalty.
struct RowFactor(Vec<f64>);

impl<'a> RowSpace<'a> {
    pub fn new(cx: &Context<'a>, start: Vec<f64>, memory: &mut Memory) -> Self {
        let weights = &start[..cx.problem.weight_count()];
        let is_cold = cx.inner(weights, weights) == 0.0;
        Self { passes: Passes::new(cx), here: Snapshot::new(cx, start), duals: None, factor: memory.take(), is_cold }
    }

    /// Solves the narrow problem from `start`, and returns its point and dual variables.
    fn solve_narrow(cx: &Context, factor: &[f64], start: Vec<f64>) -> Result<(Vec<f64>, Vec<f64>)> {
        let n = cx.problem.x.rows();
        let by_rows: Vec<_> =
            (0..n * n).map(|at| if at % n <= at / n { factor[at % n * n + at / n] } else { 0.0 }).collect();
        let (x, totals) =
            (Matrix::dense(n, n, Values::F64(&by_rows))?, Totals { nonzeros: n * n, ..cx.problem.totals });
        let meter = Meter::new(None, None);
        let narrow = Context {
            problem: Problem { x, totals, ..cx.problem },
            meter: &meter,
            target: (0.5 * cx.target).max(1e-15),
            ..*cx
        };
        let mut course = Course::new(&narrow, super::planner::narrow(&narrow), start, &mut Memory::default());
        for _ in (0..MAX_EPOCHS).take_while(|_| !cx.should_stop()) {
            let is_done = |found: Assessment| found.gap.is_some_and(|gap| gap <= narrow.target * found.objective);
            if course.assess(&narrow, Need::Worthwhile).is_some_and(is_done)
                || course.advance(&narrow)? == Advance::Stalled
            {
                break;
            }
        }
        Ok((course.point().to_vec(), course.duals(&narrow)))
    }
}

/// The Cholesky factor of XXᵀ, with as little added to the diagonal as dependent rows need.
fn row_factor(cx: &Context) -> Option<RowFactor> {
    let (x, isa, n) = (&cx.problem.x, cx.isa, cx.problem.x.rows());
    let parts = cx.team.parts_for(n * x.entries_before(n), 1 << 21);
    let panels = cx.team.panels(*x, parts);
    let grams = cx.team.map(0..panels.count(), |panel| isa.row_products(&panels.panel(panel)));
    let mut jitter = 1e-14;
    while jitter < 1e-6 {
        let mut lower = zeros(n * n);
        grams.iter().for_each(|gram| isa.add_scaled(1.0, gram, &mut lower));
        (0..n).for_each(|j| {
            lower[j * n + j] = if lower[j * n + j] == 0.0 { 1e-200 } else { lower[j * n + j] * (1.0 + jitter) }
        });
        if cholesky(&mut lower, n) {
            return Some(RowFactor(lower));
        }
        jitter *= 30.0;
    }
    None
}

impl<'a> Solver<'a> for RowSpace<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        let Some(duals) = &self.duals else {
            if need == Need::Worthwhile && self.is_cold {
                return None;
            }
            self.here.evaluate(cx, &mut self.passes);
            return Some(self.here.assess(cx, &mut self.passes, need));
        };
        let here = &mut self.here;
        self.passes.margins(cx, &here.point, &mut here.margins);
        self.passes.image(cx, duals, &mut here.loss_gradient);
        let primal = crate::objective::Primal {
            objective: self.passes.objective(cx, &here.point, &here.margins),
            ..here.primal()
        };
        Some(certify(
            cx,
            &mut self.passes,
            primal,
            Dual { values: duals, image: &here.loss_gradient, is_derivative: false },
            Need::Certain,
        ))
    }

    /// The first epoch solves the problem, and there is no second.
    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        let (problem, isa, n, k) = (&cx.problem, cx.isa, cx.problem.x.rows(), cx.problem.outputs);
        self.factor = self.factor.take().or_else(|| row_factor(cx));
        let Some(RowFactor(factor)) = self.factor.as_ref().filter(|_| self.duals.is_none()) else {
            return Ok(Advance::Stalled);
        };
        let (weights, intercepts) = self.here.point.split_at_mut(problem.weight_count());
        let mut start = vec![0.0; n * k];
        if !self.is_cold {
            isa.dots(&problem.x, Rows::range(0..n), weights, k, &mut start);
            isa.solve_lower(factor, n, &mut start, k);
        }
        start.extend(&*intercepts);
        let (mut narrow, duals) = Self::solve_narrow(cx, factor, start)?;
        intercepts.copy_from_slice(&narrow.split_off(n * k));
        isa.solve_upper(factor, n, &mut narrow, k);
        weights.fill(0.0);
        cx.meter.pass(n, || isa.axpys(&problem.x, Rows::range(0..n), &narrow, k, weights));
        self.duals = Some(duals);
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        let batch = self.here.margins.len().min(self.passes.parts().last().map_or(0, |part| part.end));
        Description {
            method: crate::solvers::method::Method::PreconditionedSvrg.name(),
            batch,
            loop_length: None,
            step: None,
            can_diverge: false,
        }
    }

    fn remember(&mut self, memory: &mut Memory) {
        self.factor.take().into_iter().for_each(|factor| memory.keep(factor));
    }
}

impl<'a> Engine<'a> for RowSpace<'a> {
    fn error_estimate(&self) -> f64 {
        1.0
    }

    fn duals(&mut self, _: &Context<'a>) -> Vec<f64> {
        self.duals.clone().unwrap_or_else(|| self.here.derivatives.clone())
    }
}
