//! The groups of options that commands share. Each `apply` sets only what the user gave, so the
//! defaults are the library's.

use clap::Args;
use svrg::{Loss, Penalty, Settings};

use crate::exit::Failure;

/// The loss and the form of the model.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Problem")]
pub struct LossOptions {
    /// logistic, squared-hinge, hinge or multinomial for classes; squared, huber, quantile, epsilon-insensitive
    /// or squared-epsilon-insensitive for numbers; poisson, gamma or tweedie for counts and costs
    /// [default: logistic for two labels, multinomial for text
    /// labels, squared for fractions]
    #[arg(long, value_name = "NAME")]
    loss: Option<Loss>,
    /// The residual at which the huber loss turns linear [default: 1]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    delta: Option<f64>,
    /// The residual that the epsilon-insensitive losses forgive [default: 0.1]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    epsilon: Option<f64>,
    /// The power of the tweedie loss, between 1 (poisson) and 2 (gamma) [default: 1.5]
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    power: Option<f64>,
    /// The share of labels that the quantile loss leaves below its predictions [default: 0.5]
    #[arg(long, value_name = "Q", allow_negative_numbers = true)]
    quantile: Option<f64>,
    /// Fit no intercept [default: an unpenalised one]
    #[arg(long)]
    no_intercept: bool,
    /// Penalise the weights as if each column had variance 1; the model stays in the data's own units
    #[arg(long)]
    standardize: bool,
}

impl LossOptions {
    pub fn apply(&self, settings: &mut Settings) -> Result<(), Failure> {
        settings.loss = self.loss.or(settings.loss);
        let parameters = [
            ("delta", self.delta, "huber"),
            ("epsilon", self.epsilon, "epsilon-insensitive or squared-epsilon-insensitive"),
            ("power", self.power, "tweedie"),
            ("quantile", self.quantile, "quantile"),
        ];
        for (name, given, losses) in parameters {
            match (given, settings.loss.as_mut().and_then(Loss::parameter)) {
                (None, _) => {}
                (Some(given), Some((own, value))) if own == name => *value = given,
                _ => return Err(Failure::Usage(format!("--{name} needs --loss {losses}"))),
            }
        }
        settings.intercept &= !self.no_intercept;
        settings.standardize |= self.standardize;
        Ok(())
    }
}

/// The loss and the penalty.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Problem")]
pub struct ProblemOptions {
    #[command(flatten)]
    loss: LossOptions,
    /// The strength of the penalty (X/2)·‖w‖², beside the mean loss. bench and sweep take a list
    #[arg(long, value_name = "X", value_delimiter = ',', allow_negative_numbers = true)]
    l2: Vec<f64>,
    /// The strength of the penalty X·‖w‖₁, beside the mean loss
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    l1: Option<f64>,
    /// LIBLINEAR's and scikit-learn's C: a strength of 1/(X·rows) [default: 1, unless --l2, --l1, --absorb or standard
    /// errors are asked for]
    #[arg(short = 'C', value_name = "X", allow_negative_numbers = true, conflicts_with_all = ["l2", "l1"])]
    c: Option<f64>,
    /// The share of -C's strength that goes to the L1 penalty, from 0 to 1 [default: 0]
    #[arg(long, value_name = "X", allow_negative_numbers = true, conflicts_with_all = ["l2", "l1"])]
    l1_ratio: Option<f64>,
}

impl ProblemOptions {
    /// The penalties of a list, of which it keeps the first.
    pub fn take_list(&mut self) -> Vec<Penalty> {
        let all = self.l2.iter().map(|&l2| Penalty::Lambda { l2, l1: self.l1.unwrap_or(0.0) }).collect();
        self.l2.truncate(1);
        all
    }

    pub fn apply(&self, settings: &mut Settings) -> Result<(), Failure> {
        if self.l2.len() > 1 {
            return Err(Failure::Usage(
                "--l2 takes one number here, with a point for its decimal mark; `svrg path` fits several".into(),
            ));
        } else if !self.l2.is_empty() || self.l1.is_some() {
            settings.penalty =
                Penalty::Lambda { l2: self.l2.first().copied().unwrap_or(0.0), l1: self.l1.unwrap_or(0.0) };
        } else if self.c.or(self.l1_ratio).is_some() {
            let (c, l1_ratio) =
                if let Penalty::C { c, l1_ratio } = settings.penalty { (c, l1_ratio.abs()) } else { (1.0, 0.0) };
            settings.penalty = Penalty::C { c: self.c.unwrap_or(c), l1_ratio: self.l1_ratio.unwrap_or(l1_ratio) };
        }
        self.loss.apply(settings)
    }
}

/// When to stop.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Stopping")]
pub struct BudgetOptions {
    /// Stop once the relative duality gap is at most X; 0 runs out the budget. For standard errors the fit goes on to
    /// a thousandth of X [default: 1e-6]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// Stop after N passes over the data [default: 10000]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    max_passes: Option<f64>,
    /// Stop after N epochs
    #[arg(long, value_name = "N")]
    max_epochs: Option<usize>,
    /// Stop after X seconds, loading not counted
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    max_seconds: Option<f64>,
}

impl BudgetOptions {
    pub fn apply(&self, settings: &mut Settings) {
        settings.tol = self.tol.unwrap_or(settings.tol);
        settings.max_passes = self.max_passes.unwrap_or(settings.max_passes);
        settings.max_epochs = self.max_epochs.or(settings.max_epochs);
        settings.max_seconds = self.max_seconds.or(settings.max_seconds);
    }
}

/// Threads and the seed.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Running")]
pub struct RunOptions {
    /// The number of threads [default: every core that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Pin each thread to a core
    #[arg(long)]
    pin: bool,
    /// The same seed, threads and instruction set give the same bits [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl RunOptions {
    pub fn apply(&self, settings: &mut Settings) {
        settings.threads = self.threads.or(settings.threads);
        settings.pin |= self.pin;
        settings.seed = self.seed.unwrap_or(settings.seed);
    }
}
