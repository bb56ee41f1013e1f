//! From a method's recipe, the problem's constants and the user's overrides to the numbers of a run.

use super::solver::Rule;
use crate::error::{Error, Result};
use crate::objective::{Bend, Context, Passes, Problem};
use crate::solvers::method::{Batch, Knob, LoopLength, Method, Scaling, SnapshotRule, Tuning};
use crate::solvers::papers::inner::{BatchDistribution, Costs, Curvature, GivenProbabilities, Layout, Portion};
use crate::theory::{Constants, Expected, Sampling, free_svrg};

/// The epochs for a factor e of accuracy that no step size can save: the theory's rate is never
/// better than 1/2 a loop.
const LEAST_EPOCHS: f64 = 0.7;
/// The factors e over which the set-up is spread. A fit to 1e-6 has 14, but gains each about three times as fast as
/// the theory allows. More would favour large batches, whose L takes long to estimate.
const FACTORS_IN_A_FIT: f64 = 4.0;
/// Without strong convexity there is no rate, but a μ of this share of L ranks the batches all the same.
const LEAST_MU_SHARE: f64 = 1e-9;
/// A step of full-matrix AdaGrad decomposes a matrix of this order in under a second.
const LARGEST_FULL_MATRIX: usize = 512;

/// What a method's theory says. Where a paper has Lmax, it gets the batch's 𝓛.
pub(super) struct Recipe {
    /// The step for a sampling and a loop length.
    pub step: fn(Expected, f64) -> f64,
    /// The loop length, if not the usual, for a sampling, μ and the n/b steps of a pass.
    pub own_loop: Option<fn(Expected, f64, f64) -> f64>,
    /// What `--loop optimal` means, for a sampling and μ.
    pub best_loop: fn(Expected, f64) -> f64,
    /// What `--batch optimal` means.
    pub best_batch: fn(&Constants) -> usize,
    /// The epochs for a factor e of accuracy, given 1/(αμm).
    pub epochs: fn(f64) -> f64,
    /// See [`Costs::eager_work`].
    pub eager_work: fn(&Tuning, &Problem) -> Option<f64>,
    /// Whether the step and the loop length hold for the whole run, and so can be reported.
    pub is_step_fixed: bool,
    pub is_loop_fixed: bool,
    /// Whether the paper returns its last iterate, which is not the snapshot.
    pub returns_iterate: bool,
    /// The method on one worker, given the worker's portion of the starting point.
    pub build: fn(&Setup, &Portion, &[f64]) -> Box<dyn Rule>,
}

impl Recipe {
    /// Free-SVRG's theory, which a method keeps wherever it has none of its own.
    pub const fn new(build: fn(&Setup, &Portion, &[f64]) -> Box<dyn Rule>) -> Self {
        Self {
            step: |expected, _| free_svrg::step(expected),
            own_loop: None,
            best_loop: free_svrg::best_loop,
            best_batch: free_svrg::batch_optimal,
            epochs: |ratio| ratio / 2.0,
            eager_work: |_, _| None,
            is_step_fixed: true,
            is_loop_fixed: true,
            returns_iterate: false,
            build,
        }
    }
}

/// The numbers of a run.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub method: Method,
    pub tuning: Tuning,
    pub constants: Constants,
    pub sampling: Sampling,
    pub expected: Expected,
    /// b, m and α.
    pub batch: usize,
    pub steps: usize,
    pub step: f64,
    pub layout: Layout,
    pub is_smooth: bool,
    /// The numbers that the fit may change: the weights and any intercepts.
    pub dimension: usize,
}

impl Setup {
    pub fn new(method: Method, tuning: &Tuning, cx: &Context, passes: &Passes) -> Result<(Self, BatchDistribution)> {
        refuse_what_has_no_meaning(method, tuning, cx)?;
        Self::with_curvature(method, tuning, cx, &mut Curvature::new(cx, passes)?)
    }

    pub fn with_curvature(
        method: Method,
        tuning: &Tuning,
        cx: &Context,
        curvature: &mut Curvature,
    ) -> Result<(Self, BatchDistribution)> {
        let (rows, model) = (cx.problem.x.rows(), TimeModel::new(method, tuning, cx));
        let given =
            tuning.probabilities.as_deref().map(|given| GivenProbabilities::new(given, curvature)).transpose()?;
        // The mean Lᵢ is the expected smoothness of one draw with pᵢ ∝ Lᵢ, and enters the formulas only as that.
        let mut constants_for = |batch: usize| {
            let constants = curvature.constants(cx, batch);
            Constants { l_mean: constants.l_mean + given.as_ref().map_or(0.0, |given| given.excess), ..constants }
        };
        let batch = match tuning.batch {
            _ if !method.takes(Knob::Batch) => rows,
            Some(Batch::Rows(batch)) => batch.min(rows),
            Some(Batch::Optimal) => (model.recipe.best_batch)(&model.as_if_uniform(constants_for(rows))),
            Some(Batch::Shared) => free_svrg::batch_shared(&model.as_if_uniform(constants_for(rows))),
            None => model.quickest_batch(&constants_for(1)),
        };
        let constants = constants_for(batch);
        if tuning.loop_length == Some(LoopLength::Optimal) && constants.mu == 0.0 {
            return Err(Error::Setting(
                "the optimal loop is endless without strong convexity: add an L2 penalty, or give a number of steps"
                    .into(),
            ));
        }
        let distribution = BatchDistribution::new(cx, (model.sampling, given.as_ref()), batch, curvature, &constants);
        let (steps, step) = model.loop_and_step(&constants, batch, distribution.expected);
        let setup = Self {
            method,
            tuning: Tuning { probabilities: None, ..tuning.clone() },
            constants,
            sampling: model.sampling,
            expected: distribution.expected,
            batch,
            steps,
            step,
            layout: tuning.layout.unwrap_or_else(|| model.costs.best_layout(batch).0),
            is_smooth: cx.problem.loss.smoothness().is_some(),
            dimension: if cx.problem.intercept { cx.problem.point_len() } else { cx.problem.weight_count() },
        };
        Ok((setup, distribution))
    }

    /// The n/b steps of one pass.
    pub fn pass(&self) -> f64 {
        self.constants.rows as f64 / self.batch as f64
    }
}

/// Predicts a method's seconds from its theory and the cost of a step.
#[derive(Clone)]
pub(crate) struct TimeModel {
    recipe: &'static Recipe,
    loop_length: Option<LoopLength>,
    /// AdaSVRG's mean includes the first iterate and not the last, so a loop of one step would never move.
    least_steps: usize,
    is_batch_optimal: bool,
    step: Option<f64>,
    sampling: Sampling,
    pub costs: Costs,
}

impl TimeModel {
    pub fn new(method: Method, tuning: &Tuning, cx: &Context) -> Self {
        let (recipe, mut costs) = (super::recipe(method), Costs::new(cx));
        costs.eager_work = (recipe.eager_work)(tuning, &cx.problem);
        costs.may_split = method.takes(Knob::Batch) && tuning.scaling != Some(Scaling::Full);
        let has_weights = cx.problem.weights.is_some_and(|weights| weights.iter().any(|&weight| weight != weights[0]));
        let is_uneven = has_weights || tuning.probabilities.is_some();
        let usual = if is_uneven && method.takes(Knob::Sampling) { Sampling::Importance } else { Sampling::Nice };
        let (loop_length, is_batch_optimal) = (tuning.loop_length, tuning.batch == Some(Batch::Optimal));
        let is_batch_optimal = is_batch_optimal && method.takes(Knob::Loop);
        Self {
            recipe,
            loop_length,
            least_steps: if method.takes(Knob::Scaling) && tuning.snapshot == Some(SnapshotRule::Mean) { 2 } else { 1 },
            is_batch_optimal,
            step: tuning.step,
            sampling: tuning.sampling.unwrap_or(usual),
            costs,
        }
    }

    /// The formulas for b are those of b-nice sampling, to which the others bring the mean Lᵢ for Lmax.
    fn as_if_uniform(&self, constants: Constants) -> Constants {
        match self.sampling {
            Sampling::Nice | Sampling::Reshuffle => constants,
            _ => Constants { l_max: constants.l_mean, ..constants },
        }
    }

    fn loop_and_step(&self, constants: &Constants, batch: usize, expected: Expected) -> (usize, f64) {
        let (rows, pass) = (constants.rows as f64, constants.rows as f64 / batch as f64);
        let steps = match (self.loop_length, self.recipe.own_loop) {
            (Some(LoopLength::Steps(steps)), _) => steps,
            (Some(LoopLength::Optimal), _) => whole_steps((self.recipe.best_loop)(expected, constants.mu)),
            (_, Some(own_loop)) => whole_steps(own_loop(expected, constants.mu, pass)),
            _ => whole_steps(if self.is_batch_optimal { rows } else { pass }),
        };
        let steps = steps.max(self.least_steps);
        (steps, self.step.unwrap_or_else(|| (self.recipe.step)(expected, steps as f64)))
    }

    /// The seconds that the theory allows for a factor e of accuracy.
    pub fn seconds(&self, constants: &Constants, batch: usize) -> f64 {
        let constants = Constants { mu: constants.mu.max(LEAST_MU_SHARE * constants.l), ..*constants };
        let expected = match self.sampling {
            Sampling::Importance => Expected::importance(&constants, batch),
            _ => Expected::nice(&self.as_if_uniform(constants), batch),
        };
        let (steps, step) = self.loop_and_step(&constants, batch, expected);
        let epoch = self.costs.snapshot_seconds() + steps as f64 * self.costs.best_layout(batch).1;
        epoch * (LEAST_EPOCHS + (self.recipe.epochs)((step * constants.mu * steps as f64).recip()))
            + self.costs.estimate_seconds(batch) / FACTORS_IN_A_FIT
    }

    /// The best of 1, 2, 3, 4, 6, 8, 12, ... and n.
    pub fn quickest_batch(&self, constants: &Constants) -> usize {
        let ladder = (0..31).flat_map(|power| [2 << power, 3 << power]).take_while(|&batch| batch < constants.rows);
        let timed = ladder.chain([constants.rows]).map(|batch| (batch, self.seconds(constants, batch)));
        timed.fold((1, self.seconds(constants, 1)), |best, other| if other.1 < best.1 { other } else { best }).0
    }
}

pub(super) fn whole_steps(steps: f64) -> usize {
    (steps.ceil() as usize).max(1)
}

pub(crate) fn refuse_what_has_no_meaning(method: Method, tuning: &Tuning, cx: &Context) -> Result<()> {
    let (problem, is_full) = (&cx.problem, tuning.scaling == Some(Scaling::Full));
    let refuse = |message: String| Err(Error::Setting(message));
    if cx.cluster.is_some() {
        return refuse(format!("{method} runs in one process only: to share a fit among several, use the method auto"));
    }
    if problem.loss.has_kink() && !matches!(method, Method::Sgd | Method::Adagrad) {
        return refuse(format!(
            "{method} needs a smooth loss, and this one has a kink: use the method auto, sdca or sgd, or a loss such as squared-hinge or huber"
        ));
    }
    if problem.loss.bend() == Bend::Unbounded && tuning.step.is_none() {
        return refuse(format!(
            "{method} takes its step from a bound L on the loss's curvature, and a loss with a log link has none: give a step, or use the method auto"
        ));
    }
    if problem.penalty.uniform().is_none() {
        return refuse(format!(
            "{method} takes no penalty factors, bounds or groups: use the method auto, with no batch, loop, step or sampling"
        ));
    }
    if method == Method::Sag && tuning.sampling == Some(Sampling::Reshuffle) && tuning.step.is_none() {
        return refuse("sag is unstable under reshuffling at its usual step: use saga, or give a small step".into());
    }
    if tuning.loop_length == Some(LoopLength::Growing) && problem.penalty.usual_threshold() > 0.0 {
        return refuse("the theorem behind a growing loop does not cover the L1 penalty: use an adaptive loop".into());
    }
    if is_full && problem.penalty.usual_threshold() > 0.0 {
        return refuse("the L1 penalty has no closed prox under full scaling: use diagonal or scalar scaling".into());
    }
    if is_full && problem.point_len() - problem.outputs > LARGEST_FULL_MATRIX {
        return Err(Error::Limit(format!(
            "full scaling decomposes a matrix with a row for each weight at every step, and takes at most \
             {LARGEST_FULL_MATRIX} weights, not {}: use diagonal or scalar scaling",
            problem.weight_count()
        )));
    }
    if u32::try_from(problem.x.rows()).is_err() {
        return Err(Error::Limit(format!("{method} takes at most {} rows, not {}", u32::MAX, problem.x.rows())));
    }
    Ok(())
}
