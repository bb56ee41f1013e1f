//! What the theory and the cost model say of one problem, before any fit.

use serde::Serialize;

use super::setup::{Setup, TimeModel, refuse_what_has_no_meaning};
use crate::error::Result;
use crate::objective::{Context, Passes};
use crate::solvers::method::{Batch, Knob, LoopLength, Method, Tuning};
use crate::solvers::papers::inner::{Curvature, Split};
use crate::theory::{Constants, free_svrg, l_svrg_d};

/// The constants of a problem, and the settings that follow from them.
#[derive(Clone, Serialize)]
pub struct Forecast {
    /// For a loss with a kink, they are those of the squared loss on the same rows.
    #[serde(flatten)]
    pub constants: Constants,
    /// Free-SVRG's batch sizes.
    pub free_svrg: FreeSvrgBatches,
    /// L-SVRG-D's.
    pub l_svrg_d: LSvrgDBatches,
    /// The papers' settings; and last the method asked for, or for `auto` Free-SVRG, as it would run.
    pub settings: Vec<Prediction>,
    #[serde(skip)]
    model: TimeModel,
}

/// Free-SVRG's batch sizes under b-nice sampling.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct FreeSvrgBatches {
    /// b* for m = n.
    pub batch_optimal: usize,
    /// The largest b that costs no extra gradients for m = n/b.
    pub batch_shared: usize,
}

/// L-SVRG-D's batch size under b-nice sampling.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct LSvrgDBatches {
    /// b* for p = 1/n.
    pub batch_optimal: usize,
}

/// One way to run a method. Costs are for each factor e of accuracy, and need μ > 0.
#[derive(Clone, Debug, Serialize)]
pub struct Prediction {
    /// The method's name.
    pub method: &'static str,
    /// The options that select this run.
    pub options: String,
    /// The sampling's name.
    pub sampling: &'static str,
    /// b.
    pub batch: usize,
    /// m.
    pub loop_length: usize,
    /// α, unless the method adapts it.
    pub step: Option<f64>,
    /// 𝓛.
    pub expected_smoothness: f64,
    /// ρ.
    pub expected_residual: f64,
    /// m*.
    pub loop_optimal: Option<f64>,
    /// The theorem's bound on the papers' gradients over n, for the two methods that it covers.
    pub passes: Option<f64>,
    /// The cost model's seconds.
    pub seconds: Option<f64>,
    /// The threads of the inner loop.
    pub inner_threads: usize,
    /// How they divide a step: by `columns`, by `rows`, or `none`.
    pub split: &'static str,
    /// Whether a step costs its nonzeros rather than d.
    pub lazy: bool,
}

impl Forecast {
    pub(crate) fn new(method: Method, tuning: &Tuning, cx: &Context) -> Result<Self> {
        let method = if method.is_engine() { Method::FreeSvrg } else { method };
        if method != Method::FreeSvrg {
            refuse_what_has_no_meaning(method, tuning, cx)?;
        }
        let mut curvature = Curvature::new(cx, &Passes::new(cx))?;
        // A fit estimates L only as well as its batch needs, so this comes first, to see what it would.
        let asked = predict(method, tuning, cx, &mut curvature)?;
        let constants = curvature.constants(cx, usize::MAX);
        let best_loop = (constants.mu > 0.0).then_some(LoopLength::Optimal);
        let papers = [
            (Method::Svrg, Batch::Rows(1), best_loop),
            (Method::LSvrgD, Batch::Optimal, None),
            (Method::FreeSvrg, Batch::Rows(1), best_loop),
            (Method::FreeSvrg, Batch::Optimal, None),
            (Method::FreeSvrg, Batch::Shared, None),
        ];
        let settings = papers.into_iter().map(|(method, batch, loop_length)| {
            let tuning = Tuning { batch: Some(batch), loop_length, sampling: tuning.sampling, ..Tuning::default() };
            predict(method, &tuning, cx, &mut curvature)
        });
        Ok(Self {
            settings: settings.chain([Ok(asked)]).collect::<Result<_>>()?,
            free_svrg: FreeSvrgBatches {
                batch_optimal: free_svrg::batch_optimal(&constants),
                batch_shared: free_svrg::batch_shared(&constants),
            },
            l_svrg_d: LSvrgDBatches { batch_optimal: l_svrg_d::batch_optimal(&constants) },
            constants,
            model: TimeModel::new(method, tuning, cx),
        })
    }

    /// The seconds for each factor e of accuracy that the method asked for would take with this batch.
    pub fn predicted_seconds(&self, batch: usize, threads: usize) -> f64 {
        let mut model = self.model.clone();
        model.costs.threads = threads.max(1);
        model.seconds(&self.constants, batch.clamp(1, self.constants.rows))
    }
}

fn predict(method: Method, tuning: &Tuning, cx: &Context, curvature: &mut Curvature) -> Result<Prediction> {
    let (Setup { constants, sampling, expected, batch, steps, step, layout, .. }, _) =
        Setup::with_curvature(method, tuning, cx, curvature)?;
    let (recipe, has_rate, rows) = (super::recipe(method), constants.mu > 0.0, constants.rows as f64);
    let best_loop = (recipe.best_loop)(expected, constants.mu);
    let steps_needed = match method {
        _ if tuning.step.is_some() => None,
        Method::FreeSvrg => Some(best_loop),
        Method::LSvrgD => Some(1.5 * l_svrg_d::zeta((steps as f64).recip()) * expected.smoothness / constants.mu),
        _ => None,
    };
    let passes = |needed: f64| 2.0 * (1.0 / steps as f64 + 2.0 * batch as f64 / rows) * needed.max(steps as f64);
    let options = [
        tuning.batch.map(|batch| format!("--batch {batch}")),
        tuning.loop_length.map(|length| format!("--loop {length}")),
        tuning.step.map(|step| format!("--step {step}")),
    ];
    Ok(Prediction {
        method: method.name(),
        options: options.into_iter().flatten().collect::<Vec<_>>().join(" "),
        sampling: sampling.name(),
        batch,
        loop_length: steps,
        step: if recipe.is_step_fixed { Some(step) } else { tuning.step },
        expected_smoothness: expected.smoothness,
        expected_residual: expected.residual,
        loop_optimal: (has_rate && method.takes(Knob::Loop)).then_some(best_loop),
        passes: steps_needed.filter(|_| has_rate).map(passes),
        seconds: has_rate.then(|| TimeModel::new(method, tuning, cx).seconds(&constants, batch)),
        inner_threads: layout.workers,
        split: match layout.split {
            _ if layout.workers == 1 => "none",
            Split::Columns => "columns",
            Split::Rows => "rows",
        },
        lazy: layout.is_lazy,
    })
}
