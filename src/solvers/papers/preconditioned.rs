//! [Free-SVRG](super::free_svrg) and [L-SVRG-D](super::l_svrg) in a [metric](super::metric) that allows large batches.
//!
//! A step is x ← x − α·P·(∇f_S(x) − ∇f_S(w) + ∇f(w)). P has no eigenvalue above 1, so Lmax stands, and the papers' formulas
//! take the L of P·H. They keep μ too, which holds where the data really curves the flattened directions. A batch is large
//! enough for the threads to share by rows, and to pay for a step on every weight.

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::inner::{Curvature, SAMPLE_STREAM};
use super::metric::Metric;
use super::setup::{Setup, refuse_what_has_no_meaning};
use crate::error::{Error, Result};
use crate::objective::{Assessment, Context, ListedPass, Need, Passes, Snapshot};
use crate::runtime::zeros;
use crate::solvers::method::{Batch, Method, Tuning};
use crate::solvers::solver::{Advance, Description, Sizing, Solver};
use crate::theory::{Sampling, free_svrg};

/// The least entries of a batch that are worth a thread.
const LEAST_WORK: usize = 1 << 13;

pub(crate) struct Preconditioned {
    setup: Setup,
    sizing: Sizing,
    metric: Metric,
    passes: Passes,
    batch_pass: ListedPass,
    /// w, which is also the answer.
    snapshot: Snapshot,
    x: Vec<f64>,
    gradient: Vec<f64>,
    random: Pcg64Mcg,
}

impl Preconditioned {
    pub fn new(method: Method, tuning: &Tuning, cx: &Context, start: Vec<f64>) -> Result<Self> {
        refuse_what_has_no_meaning(method, tuning, cx)?;
        let refuse = |cause: &str| Err(Error::Setting(format!("a preconditioned {method} {cause}")));
        if !cx.problem.penalty.is_smooth() {
            return refuse("has no closed prox for the L1 penalty: use the method sdca");
        } else if tuning.probabilities.is_some() || tuning.sampling.is_some_and(|sampling| sampling != Sampling::Nice) {
            return refuse("draws all rows alike: leave the sampling out");
        }
        let (mut passes, mut snapshot) = (Passes::new(cx), Snapshot::new(cx, start));
        let (curvature, metric) = (Curvature::new(cx, &passes)?, Metric::new(cx));
        let tuning =
            Tuning { batch: tuning.batch.or(Some(Batch::Shared)), sampling: Some(Sampling::Nice), ..tuning.clone() };
        let setup = Setup::with_curvature(method, &tuning, cx, &mut curvature.flattened(metric.tops[1]))?.0;
        let (constants, totals) = (setup.constants, cx.problem.totals);
        let shared = free_svrg::batch_shared(&constants);
        let sizing = Sizing {
            exact: metric.directions.len(),
            smoothness_before: constants.l + metric.tops[0] - metric.tops[1],
            smoothness: constants.l,
            strong_convexity: constants.mu,
            batch_shared: shared,
            batch: setup.batch,
            threads: (shared * (totals.nonzeros / totals.rows) / LEAST_WORK.max(2 * snapshot.point.len())).max(1),
        };
        snapshot.evaluate(cx, &mut passes);
        let (x, gradient, random) = (snapshot.point.clone(), zeros(snapshot.point.len()), cx.random(SAMPLE_STREAM));
        Ok(Self { setup, sizing, metric, passes, batch_pass: ListedPass::default(), snapshot, x, gradient, random })
    }

    fn step(&mut self, cx: &Context, size: f64) {
        let (problem, isa, k, at) = (&cx.problem, cx.isa, cx.problem.outputs, &self.snapshot);
        let drawn = rand::seq::index::sample(&mut self.random, problem.x.rows(), self.setup.batch);
        let mut rows = Vec::from_iter(drawn.iter().map(|row| row as u32));
        rows.sort_unstable();
        let each = problem.x.rows() as f64 / rows.len() as f64;
        let respond = |positions: std::ops::Range<usize>, moves: &mut [f64]| {
            let rows = || rows[positions.clone()].iter().map(|&row| row as usize);
            let margins = Vec::from_iter(
                rows().zip(moves.chunks(k)).flat_map(|(row, own)| own.iter().map(move |z| z + problem.offset(row))),
            );
            let targets = Vec::from_iter(rows().flat_map(|row| problem.targets_of(row..row + 1)).copied());
            problem.loss.derivatives(isa, &margins, &targets, moves);
            for (row, own) in rows().zip(moves.chunks_mut(k)) {
                let old = &at.derivatives[row * k..][..k];
                own.iter_mut().zip(old).for_each(|(own, old)| *own = each * problem.share(row) * (*own - old));
            }
        };
        self.batch_pass.run(cx, &rows, Some(&self.x), &respond, &mut self.gradient);
        // The papers count the snapshot's derivatives too.
        cx.meter.count(0, rows.len());
        cx.add_scaled(1.0, &at.loss_gradient, &mut self.gradient);
        cx.add_ridge(1.0, &self.x, &mut self.gradient);
        self.metric.apply(isa, 1.0, &mut self.gradient, k);
        cx.add_scaled(-size, &self.gradient, &mut self.x);
    }

    /// Returns the weighted mean of the iterates.
    fn free_loop(&mut self, cx: &Context) -> Vec<f64> {
        let Setup { steps, step, constants, .. } = self.setup;
        let (mut mean, mut total) = (zeros(self.x.len()), 0.0);
        for _ in 0..steps {
            total = (1.0 - step * constants.mu).max(0.0) * total + 1.0;
            let x = &self.x;
            cx.team.update(&mut mean, &|at, mean| {
                mean.iter_mut().zip(&x[at]).for_each(|(mean, x)| *mean += (x - *mean) / total)
            });
            if cx.should_stop() {
                break;
            }
            self.step(cx, step);
        }
        mean
    }

    /// Returns the iterate from before the last step.
    fn loopless(&mut self, cx: &Context) -> Vec<f64> {
        let (chance, mut size) = ((self.setup.steps as f64).recip(), self.setup.step);
        while self.random.random::<f64>() >= chance && !cx.should_stop() {
            self.step(cx, size);
            size *= (1.0 - chance).sqrt();
        }
        let next = cx.team.cloned(&self.x);
        self.step(cx, size);
        next
    }
}

impl<'a> Solver<'a> for Preconditioned {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        Some(self.snapshot.assess(cx, &mut self.passes, need))
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        self.snapshot.point = if self.setup.method == Method::LSvrgD { self.loopless(cx) } else { self.free_loop(cx) };
        self.snapshot.evaluate(cx, &mut self.passes);
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.snapshot.point
    }

    fn describe(&self) -> Description {
        let Setup { method, batch, steps, step, .. } = self.setup;
        let sizing = Some(self.sizing);
        Description {
            method: method.name(),
            batch,
            loop_length: Some(steps),
            step: Some(step),
            can_diverge: true,
            step_threads: None,
            sizing,
        }
    }
}
