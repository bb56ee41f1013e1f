//! The options that choose and tune a method.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use svrg::internal::read_weights;
use svrg::{Batch, Decay, LoopLength, Method, Sampling, Scaling, Settings, SnapshotRule};

use crate::exit::Failure;
use crate::training_data::TrainingData;

/// Parses one of a type's names, and offers them all in the help and the completions.
macro_rules! one_of {
    ($choice:ty) => {
        PossibleValuesParser::new(<$choice>::ALL.iter().map(|choice| choice.name()))
            .try_map(|name| name.parse::<$choice>())
    };
}

/// The method, and every override of its theory.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Method")]
pub struct MethodOptions {
    /// The method [default: auto]
    #[arg(long, value_name = "NAME", value_parser = one_of!(Method), ignore_case = true)]
    method: Option<Method>,
    /// Rows a step: a number; optimal, the b* for loops of n steps; or shared, the largest b that costs no
    /// extra gradients with loops of n/b steps [default: chosen for the number of threads]
    #[arg(long, value_name = "N|optimal|shared")]
    batch: Option<Batch>,
    /// Steps between snapshots: a number; optimal, the theory's m*; or for ada-svrg, adaptive or (with --radius)
    /// growing [default: n/b, or n with --batch optimal, unless the method has its own]
    #[arg(long = "loop", value_name = "N|optimal|adaptive|growing")]
    loop_length: Option<LoopLength>,
    /// The step size [default: from the method's theory]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    step: Option<f64>,
    #[command(flatten)]
    variant: VariantOptions,
}

/// The options that pick a variant of a method.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Method")]
pub struct VariantOptions {
    /// How batches are drawn [default: nice, or importance if the rows have weights or probabilities]. bench and sweep
    /// take a list
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = one_of!(Sampling), ignore_case = true)]
    pub sampling: Vec<Sampling>,
    /// A number for each row, one a line, in proportion to which it is drawn [default: its smoothness, for the
    /// samplings importance, partition and independent]
    #[arg(long, value_name = "FILE")]
    probabilities: Option<PathBuf>,
    /// The iterate that svrg and ada-svrg take as the next snapshot [default: last, or mean for growing loops]
    #[arg(long, value_name = "NAME", value_parser = one_of!(SnapshotRule), ignore_case = true)]
    snapshot: Option<SnapshotRule>,
    /// What adagrad and ada-svrg accumulate [default: scalar]
    #[arg(long, value_name = "NAME", value_parser = one_of!(Scaling), ignore_case = true)]
    scaling: Option<Scaling>,
    /// Project each iterate of adagrad and ada-svrg onto the ball of this radius
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    radius: Option<f64>,
    /// How the step of sgd falls with the passes [default: sqrt]
    #[arg(long, value_name = "NAME", value_parser = one_of!(Decay), ignore_case = true)]
    decay: Option<Decay>,
    /// Make ada-hybrid leave AdaGrad after N epochs [default: when its test fires]
    #[arg(long, value_name = "N")]
    switch_epoch: Option<usize>,
    /// Make ada-svrg answer with the mean of all its snapshots
    #[arg(long)]
    average: bool,
    /// Run free-svrg or l-svrg-d in a metric that flattens the data's leading directions, which allows large batches
    #[arg(long)]
    precondition: bool,
}

impl MethodOptions {
    pub fn apply(&self, settings: &mut Settings) -> Result<(), Failure> {
        settings.method = self.method.unwrap_or(settings.method);
        let tuning = &mut settings.tuning;
        tuning.batch = self.batch.or(tuning.batch);
        tuning.loop_length = self.loop_length.or(tuning.loop_length);
        tuning.step = self.step.or(tuning.step);
        self.variant.apply(settings)?;
        Ok(settings.validate()?)
    }

    /// Every file that a fit of `data` will read.
    pub fn inputs<'a>(&'a self, data: &'a TrainingData) -> Vec<&'a Path> {
        self.variant.inputs(data)
    }
}

impl VariantOptions {
    pub fn inputs<'a>(&'a self, data: &'a TrainingData) -> Vec<&'a Path> {
        data.files().into_iter().chain(self.probabilities.as_deref()).collect()
    }

    pub fn apply(&self, settings: &mut Settings) -> Result<(), Failure> {
        let tuning = &mut settings.tuning;
        if self.sampling.len() > 1 {
            return Err(Failure::Usage("--sampling takes one name here; `svrg bench` compares several".into()));
        }
        tuning.sampling = self.sampling.first().copied().or(tuning.sampling);
        tuning.snapshot = self.snapshot.or(tuning.snapshot);
        tuning.scaling = self.scaling.or(tuning.scaling);
        tuning.radius = self.radius.or(tuning.radius);
        tuning.decay = self.decay.or(tuning.decay);
        tuning.switch_epoch = self.switch_epoch.or(tuning.switch_epoch);
        tuning.average |= self.average;
        tuning.precondition |= self.precondition;
        if let Some(path) = &self.probabilities {
            tuning.probabilities = Some(read_weights(path)?);
        }
        Ok(())
    }
}
