//! The papers' experiments. As in the papers, no intercept is fitted, and a step counts 2b gradients.

mod ada_svrg;
mod convex_rates;
mod epoch_length;
mod free_svrg;
mod interpolation;
mod judging;
mod rates;
mod source;

use super::case::Case;
use super::lab::Lab;
use super::protocol::Limits;
use crate::choice::named_choice;
use crate::error::{Error, Result};
use crate::fit::{Examples, Penalty, Settings};
use crate::io::Dataset;
use crate::objective::Loss;
use source::Source;

named_choice! {
    /// An experiment of one of the papers.
    #[allow(missing_docs)]
    Study, "study" {
        TheorySettings = "theory-settings",
        BatchSize = "batch-size",
        LoopLength = "loop-length",
        TuningFree = "tuning-free",
        StepRobustness = "step-robustness",
        Interpolation = "interpolation",
        EpochLength = "epoch-length",
        Rates = "rates",
        ConvexRates = "convex-rates",
    }
}

/// Replacements for a paper's own lists. An empty one keeps the paper's.
#[derive(Clone, Debug, Default)]
pub struct StudyOptions {
    /// Losses.
    pub losses: Vec<Loss>,
    /// Values of λ₂.
    pub strengths: Vec<f64>,
    /// Batch sizes.
    pub batches: Vec<usize>,
    /// Step sizes.
    pub steps: Vec<f64>,
}

/// All that sets one study apart.
struct Design {
    introduction: &'static str,
    limits: Limits,
    /// Which of `batches` and `steps` it reads, by the names of their options.
    lists: &'static [&'static str],
    /// The data that it makes for itself if it is given none.
    generated: Option<fn(u64) -> Result<Dataset>>,
    run: fn(&mut Lab, &Source, &StudyOptions) -> Result<()>,
}

impl Study {
    /// What it is about, in a line.
    pub fn subject(self) -> &'static str {
        match self {
            Study::TheorySettings => "SVRG, Free-SVRG and L-SVRG-D, each as its theory sets it",
            Study::BatchSize => "Free-SVRG's b* against other batch sizes",
            Study::LoopLength => "Free-SVRG over loop lengths",
            Study::TuningFree => "Untuned AdaSVRG against tuned rivals",
            Study::StepRobustness => "The gradient's norm after 50 loops, against the step",
            Study::Interpolation => "AdaGrad, AdaSVRG and their hybrid as labels are flipped",
            Study::EpochLength => "Speed-maintained SVRG against fixed loop lengths",
            Study::Rates => "How passes grow with the condition number",
            Study::ConvexRates => "How the error falls without strong convexity",
        }
    }

    fn design(self) -> Design {
        match self {
            Study::TheorySettings => free_svrg::THEORY_SETTINGS,
            Study::BatchSize => free_svrg::BATCH_SIZE,
            Study::LoopLength => free_svrg::LOOP_LENGTH,
            Study::TuningFree => ada_svrg::TUNING_FREE,
            Study::StepRobustness => ada_svrg::STEP_ROBUSTNESS,
            Study::Interpolation => interpolation::DESIGN,
            Study::EpochLength => epoch_length::DESIGN,
            Study::Rates => rates::DESIGN,
            Study::ConvexRates => convex_rates::DESIGN,
        }
    }

    /// Checks all that can be checked before the data sets, of which there are `data_count`, are read.
    pub fn validate(self, options: &StudyOptions, data_count: usize) -> Result<()> {
        let (design, refuse) = (self.design(), |message: String| Err(Error::Setting(message)));
        if data_count == 0 && design.generated.is_none() {
            return refuse(format!("the study {self} needs data: name a file, or make one with 'svrg generate'"));
        }
        for (name, count) in [("batch", options.batches.len()), ("step", options.steps.len())] {
            if count > 0 && !design.lists.contains(&name) {
                return refuse(format!("the study {self} has no option '{name}': it sets that itself"));
            }
        }
        if let Some(loss) = options.losses.iter().find(|loss| loss.function().smoothness().is_none()) {
            let fault = if loss.function().has_kink() { "has a kink" } else { "has no bound L on its curvature" };
            return refuse(format!("the studies need a smooth loss, and the {loss} loss {fault}"));
        }
        let batches = options.batches.iter().map(|&rows| ("a batch", rows as f64));
        let values = options.strengths.iter().map(|&l2| ("the L2 penalty", l2)).chain(batches);
        let mut values = values.chain(options.steps.iter().map(|&step| ("a step", step)));
        let bad = values.find(|(_, value)| !(value.is_finite() && *value > 0.0));
        bad.map_or(Ok(()), |(name, value)| refuse(format!("{name} must be finite and above 0, not {value}")))
    }
}

/// Runs a study on each named data set in turn.
pub fn study(lab: &mut Lab, study: Study, data: &[(String, Dataset)], options: &StudyOptions) -> Result<()> {
    study.validate(options, data.len())?;
    let design = study.design();
    lab.begin(study.name(), format!("{} {}", design.introduction, judging::RULES), design.limits);
    let generate = design.generated.filter(|_| data.is_empty());
    let generated = generate.map(|generate| generate(lab.settings().seed)).transpose()?;
    let named = data.iter().map(|(name, dataset)| (name.as_str(), dataset));
    let named = named.chain(generated.iter().map(|dataset| ("generated", dataset)));
    let sources =
        named.map(|(name, dataset)| Source::new(name, dataset, &options.losses)).collect::<Result<Vec<_>>>()?;
    sources.iter().try_for_each(|source| (design.run)(lab, source, options))
}

/// The user's list, or else the paper's.
fn chosen<T: Clone>(given: &[T], usual: &[T]) -> Vec<T> {
    if given.is_empty() { usual } else { given }.to_vec()
}

/// A problem as the papers pose it. `None` once interrupted.
fn pose<'a>(lab: &mut Lab, name: &str, examples: Examples<'a>, loss: Loss, l2: f64) -> Result<Option<Case<'a>>> {
    let penalty = Penalty::Lambda { l2, l1: 0.0 };
    let settings = Settings { loss: Some(loss), penalty, intercept: false, ..lab.settings().clone() };
    lab.case(name, examples, &settings)
}

/// Runs `part` on the problem of each loss and each strength.
fn each_case(
    lab: &mut Lab,
    source: &Source,
    (losses, strengths): (&[Loss], &[f64]),
    mut part: impl FnMut(&mut Lab, &Case) -> Result<()>,
) -> Result<()> {
    for (&loss, &l2) in losses.iter().flat_map(|loss| strengths.iter().map(move |l2| (loss, l2))) {
        if let Some(case) = pose(lab, source.name, source.examples(loss)?, loss, l2)? {
            part(lab, &case)?;
        }
    }
    Ok(())
}
