//! For few rows and a plain ridge: the optimum lies in the span of the rows, so it is found there.
//!
//! With XXᵀ = RRᵀ, the rows of R have the same inner products as those of X, and only n columns.
//! The narrow problem on R is solved whole, and its weights u map back as w = XᵀR⁻ᵀu. The
//! certificate is then worked out on X itself, from the narrow problem's dual variables.

pub(super) mod offer;
use crate::design::{Design, Mirror};
use crate::error::Result;
use crate::objective::{Assessment, Context, Dual, Need, Passes, Problem, Snapshot, Totals, certify};
use crate::runtime::zeros;
use crate::solvers::costs::Costs;
use crate::solvers::driver::{Limits, drive_quietly};
use crate::solvers::method::Method;
use crate::solvers::offer::{Nested, Start};
use crate::solvers::solver::{Advance, Description, Engine, Solver};

const MAX_EPOCHS: usize = 500;
/// The narrow problem is solved to this share of the target, which leaves room for the way back.
const TARGET_SHARE: f64 = 0.5;

struct RowSpace {
    nested: Nested,
    passes: Passes,
    here: Snapshot,
    /// The narrow problem's dual variables, if its engine kept any.
    duals: Option<Vec<f64>>,
    is_solved: bool,
    description: Description,
}

impl RowSpace {
    fn new(cx: &Context, Start { point: start, nested, .. }: Start) -> Self {
        let description = Description::of_engine(Method::QuasiNewton, cx.problem.x.rows());
        Self {
            nested,
            passes: Passes::new(cx),
            here: Snapshot::new(cx, start),
            duals: None,
            is_solved: false,
            description,
        }
    }

    fn is_cold(&self, cx: &Context) -> bool {
        !self.is_solved && cx.is_cold(&self.here.point)
    }
}

impl Solver<'_> for RowSpace {
    fn assess(&mut self, cx: &Context, need: Need) -> Option<Assessment> {
        if need == Need::Worthwhile && self.is_cold(cx) {
            return None;
        }
        let (problem, here) = (&cx.problem, &mut self.here);
        here.evaluate_and(cx, &mut self.passes, &|rows, _, out| {
            self.duals.iter().for_each(|duals| out.copy_from_slice(&duals[problem.slots(&rows)]))
        });
        let dual = Dual { is_derivative: self.duals.is_none(), ..here.dual() };
        Some(certify(cx, &mut self.passes, here.primal(), dual, if self.is_solved { Need::Certain } else { need }))
    }

    /// The first epoch solves the problem, and there is no second.
    fn advance(&mut self, cx: &Context) -> Result<Advance> {
        let (problem, isa, n, k) = (&cx.problem, cx.isa, cx.problem.x.rows(), cx.problem.outputs);
        let Some(span) = problem.design.span(cx.workers()).filter(|_| !self.is_solved) else {
            return Ok(Advance::Stalled);
        };
        // The weights alone, as a problem without intercepts, offsets or row weights sees them.
        let bare = Context {
            problem: Problem {
                intercept: false,
                offsets: None,
                weights: None,
                totals: Totals { weight: 1.0, ..problem.totals },
                ..*problem
            },
            ..*cx
        };
        let mut start = zeros(n * k);
        if !self.is_cold(cx) {
            self.passes.margins(&bare, &self.here.point, &mut start);
            span.factor.whiten(isa, &mut start);
        }
        let mirror = problem.intercept.then(|| Mirror::new(isa, span));
        let mut intercepts = self.here.point[problem.weight_count()..].to_vec();
        mirror.iter().for_each(|mirror| mirror.enter(&mut start, &mut intercepts));
        start.extend(intercepts);

        let design = Design::new(mirror.as_ref().map_or(&span.rows, |mirror| &mirror.rows).view());
        let narrow = problem.on(&design, problem.targets, Totals { nonzeros: n * n, ..problem.totals });
        let target = if cx.target > 0.0 { (TARGET_SHARE * cx.target).max(1e-15) } else { 1e-15 };
        let narrow = Context {
            problem: Problem { weights: problem.weights, offsets: problem.offsets, ..narrow },
            target,
            ..*cx
        };
        let mut found = cx.meter.charging(Costs::new(&narrow).row, || -> Result<_> {
            let mut solver = (self.nested)(&narrow, start)?;
            let ending =
                drive_quietly(&narrow, solver.as_mut(), Limits { max_epochs: Some(MAX_EPOCHS), ..Limits::default() })?;
            (self.duals, self.description) = (solver.duals(&narrow), solver.describe());
            Ok(ending.point)
        })?;
        self.is_solved = true;
        if !found.is_empty() {
            let intercepts = found.split_off(n * k);
            mirror.iter().for_each(|mirror| mirror.reflect(&mut found, k));
            span.factor.colour(isa, &mut found);
            // A close fit's residuals are mostly rounding, but w = −Σ sθx/(λ₂S) gives them too.
            let implied = |at: usize| {
                if problem.share(at) > 0.0 {
                    -problem.penalty.usual_ridge() * found[at] / problem.share(at)
                } else {
                    0.0
                }
            };
            if problem.loss.is_quadratic() && k == 1 {
                self.duals = Some((0..n).map(implied).collect());
            }
            self.passes.image(&bare, &found, &mut self.here.point);
            self.here.point[problem.weight_count()..].copy_from_slice(&intercepts);
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        self.description
    }
}

impl Engine<'_> for RowSpace {}
