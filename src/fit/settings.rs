//! Every setting of a fit, with its default and its valid range.

use crate::choice::named_choice;
use crate::error::{Error, Result};
use crate::io::ReadOptions;
use crate::objective::Loss;
use crate::solvers::{Method, Tuning};

/// The strength of the penalty (λ₂/2)‖w‖² + λ₁‖w‖₁, in one of the conventions in use. S is the
/// sum of the row weights, class weights included: the number of rows, if there are none.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Penalty {
    /// The strengths themselves, beside the mean loss.
    Lambda {
        /// λ₂.
        l2: f64,
        /// λ₁.
        l1: f64,
    },
    /// As LIBLINEAR and scikit-learn's classifiers have it: λ₁ + λ₂ = 1/(C·S).
    C {
        /// C. Infinity means no penalty.
        c: f64,
        /// The share of λ₁, from 0 to 1.
        l1_ratio: f64,
    },
    /// Strengths beside the summed loss, as scikit-learn's `Ridge` has its alpha.
    Summed {
        /// λ₂·S.
        l2: f64,
        /// λ₁·S.
        l1: f64,
    },
}

impl Penalty {
    /// C = 1, as it is where nobody has given a penalty. Only the sign of its zero tells it from a C of 1 that was given,
    /// so it compares equal to that, and any assignment to the field is noticed.
    const UNSET: Self = Self::C { c: 1.0, l1_ratio: -0.0 };

    /// (λ₂, λ₁) for rows whose weights sum to `total_weight`.
    #[doc(hidden)]
    pub fn strengths(self, total_weight: f64) -> (f64, f64) {
        match self {
            Penalty::Lambda { l2, l1 } => (l2, l1),
            Penalty::C { c, l1_ratio } => ((1.0 - l1_ratio) / (c * total_weight), l1_ratio.abs() / (c * total_weight)),
            Penalty::Summed { l2, l1 } => (l2 / total_weight, l1 / total_weight),
        }
    }

    pub(super) fn validate(self) -> Result<()> {
        match self {
            Penalty::Lambda { l2, l1 } | Penalty::Summed { l2, l1 } => {
                require(l2 >= 0.0 && l2.is_finite(), "the L2 penalty", l2, "finite and 0 or more")?;
                require(l1 >= 0.0 && l1.is_finite(), "the L1 penalty", l1, "finite and 0 or more")
            }
            Penalty::C { c, l1_ratio } => {
                require(c > 0.0 && c.recip().is_finite(), "C", c, "above 0")?;
                require((0.0..=1.0).contains(&l1_ratio), "l1_ratio", l1_ratio, "from 0 to 1")
            }
        }
    }
}

/// A factor on the weight of each row, by its class.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum ClassWeight {
    /// 1 for every class.
    #[default]
    Equal,
    /// The factors that give every class the same total weight, and leave the sum as it was.
    Balanced,
    /// One factor a class, in the order of the classes.
    Given(Vec<f64>),
}

/// A limit on the weights, in the data's own units. It may be infinite. The intercept has none.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Bound {
    /// The same for every column.
    All(f64),
    /// One a column.
    Each(Vec<f64>),
}

named_choice! {
    /// How the standard errors of the coefficients are estimated.
    StandardErrors, "kind of standard errors" {
        /// From the variance that the loss's own distribution gives the targets.
        Model = "model",
        /// From the residuals, by the sandwich of Huber and White, which holds if that variance is wrong.
        Robust = "robust",
    }
}

/// What to fit, and how. Start from `Settings::default()` and set the fields that differ.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// By default logistic for two classes, multinomial for more, and squared for real targets.
    pub loss: Option<Loss>,
    /// By default L2 with C = 1, or none if standard errors or fixed effects are asked for.
    pub penalty: Penalty,
    /// One factor a column on both strengths of its weights. 0 leaves them free.
    pub penalty_factors: Option<Vec<f64>>,
    /// The least that a weight may be.
    pub lower: Option<Bound>,
    /// The most that a weight may be.
    pub upper: Option<Bound>,
    /// One number a column. Columns with the same form a group g, and λ₁·Σ √(size of g)·‖w_g‖₂ takes the
    /// place of the L1 norm.
    pub groups: Option<Vec<usize>>,
    /// Whether a column's weights for all outputs share one group, so that they are 0 together.
    pub group_outputs: bool,
    /// Which standard errors to work out, if any. They need a likelihood loss and no L1 penalty or bounds.
    /// The fit then goes on to a thousandth of `tol`, for as long as it gains.
    pub standard_errors: Option<StandardErrors>,
    /// A table's columns that are fixed effects. They are never penalised, and get no standard errors. There is then no
    /// penalty unless one is given. See [`reading`](Self::reading).
    pub absorb: Vec<String>,
    /// One or two of a table's columns, by which robust standard errors are clustered.
    pub cluster: Vec<String>,
    /// Whether to fit an unpenalised intercept. On by default.
    pub intercept: bool,
    /// Factors on the row weights.
    pub class_weight: ClassWeight,
    /// Whether the penalty applies to the weights of columns scaled to unit variance. The weights
    /// returned are in the data's own units either way.
    pub standardize: bool,
    /// After the fit, weights that are smaller in size than this become 0. The objective and the gap are those before.
    pub prune: f64,
    /// By default [`Method::Auto`].
    pub method: Method,
    /// Overrides of the method's batch size, loop length, step and so on.
    pub tuning: Tuning,
    /// Stop once the relative duality gap is at most this: 1e-6 by default. 0 runs out the budget.
    pub tol: f64,
    /// The budget in passes over the data, for each problem solved: 10,000 by default.
    pub max_passes: f64,
    /// The budget in epochs, for each problem solved.
    pub max_epochs: Option<usize>,
    /// The budget in seconds, for the whole fit.
    pub max_seconds: Option<f64>,
    /// By default, every core that the process may use.
    pub threads: Option<usize>,
    /// Whether to pin each thread to a core.
    pub pin: bool,
    /// The same seed, thread count and instruction set give the same bits.
    pub seed: u64,
    /// Whether the trace gets the objective of every epoch, even where the method has no need of
    /// it. That work is counted neither in the seconds nor in the passes.
    pub full_trace: bool,
    /// Where a fit, a path or a search keeps what it needs to go on after it was stopped.
    pub checkpoint: Option<super::Checkpoint>,
    /// The tier of kernels, in place of the one that `SVRG_ISA` names or the fastest.
    #[doc(hidden)]
    pub isa: Option<svrg_kernels::Isa>,
    /// Of separate outputs, only those are fitted whose place leaves the first of these when divided by the second.
    #[doc(hidden)]
    pub share_of_outputs: (usize, usize),
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            loss: None,
            penalty: Penalty::UNSET,
            penalty_factors: None,
            lower: None,
            upper: None,
            groups: None,
            group_outputs: false,
            standard_errors: None,
            absorb: Vec::new(),
            cluster: Vec::new(),
            intercept: true,
            class_weight: ClassWeight::Equal,
            standardize: false,
            prune: 0.0,
            method: Method::Auto,
            tuning: Tuning::default(),
            tol: DEFAULT_TOL,
            max_passes: 10_000.0,
            max_epochs: None,
            max_seconds: None,
            threads: None,
            pin: false,
            seed: 0,
            full_trace: false,
            checkpoint: None,
            isa: None,
            share_of_outputs: (0, 1),
        }
    }
}

pub(super) const DEFAULT_TOL: f64 = 1e-6;
/// Over n rows, a relative gap of t can move a coefficient by about √(n·t) standard errors. For a million rows the
/// usual tolerance would let that show in the table, and this share of it does not. Tables of fixed effects and clusters
/// are compared with other programs' to six digits, which takes its square.
const SHARE_FOR_ERRORS: f64 = 1e-3;
const MAX_THREADS: usize = 4096;
const MAX_FACTOR: f64 = 1e100;

impl Settings {
    /// Checks all that can be checked without the data.
    pub fn validate(&self) -> Result<()> {
        self.loss.map_or(Ok(()), Loss::validate)?;
        self.penalty.validate()?;
        self.tuning.validate(self.method)?;
        require(self.tol >= 0.0 && self.tol.is_finite(), "tol", self.tol, "finite and 0 or more")?;
        require(self.prune >= 0.0 && self.prune.is_finite(), "--prune", self.prune, "finite and 0 or more")?;
        if self.prune > 0.0 && self.is_for_inference() {
            return Err(Error::Setting("--prune goes with neither standard errors nor fixed effects".into()));
        }
        require(self.max_passes >= 0.0, "the budget of passes", self.max_passes, "0 or more")?;
        if let Some(seconds) = self.max_seconds {
            require(seconds >= 0.0, "the budget of seconds", seconds, "0 or more")?;
        }
        if let Some(threads) = self.threads {
            let range = format!("from 1 to {MAX_THREADS}");
            require((1..=MAX_THREADS).contains(&threads), "the number of threads", threads as f64, &range)?;
        }
        require(self.cluster.len() <= 2, "the number of columns to cluster by", self.cluster.len() as f64, "1 or 2")?;
        if !self.cluster.is_empty() && self.standard_errors == Some(StandardErrors::Model) {
            return Err(Error::Setting("clustered standard errors are robust ones, and not the model's own".into()));
        }
        for &factor in self.penalty_factors.iter().flatten() {
            require((0.0..=MAX_FACTOR).contains(&factor), "a penalty factor", factor, "from 0 to 1e100")?;
        }
        if let ClassWeight::Given(factors) = &self.class_weight {
            for &factor in factors {
                require(factor >= 0.0 && factor.is_finite(), "a class weight", factor, "finite and 0 or more")?;
            }
        }
        Ok(())
    }

    /// The penalty of a single fit. Standard errors and fixed effects come with none, unless one is given.
    #[doc(hidden)]
    pub fn penalty_in_force(&self) -> Penalty {
        let is_unset = matches!(self.penalty, Penalty::C { c: 1.0, l1_ratio } if l1_ratio.is_sign_negative());
        if is_unset && self.is_for_inference() { Penalty::Lambda { l2: 0.0, l1: 0.0 } } else { self.penalty }
    }

    fn is_for_inference(&self) -> bool {
        self.standard_errors.is_some() || !self.absorb.is_empty()
    }

    /// The options with which to read a table for this fit: its fixed effects are one-hot, and its clusters are kept.
    /// Without a penalty each other text column leaves one value out, as all its values sum to the intercept's column.
    pub fn reading(&self, mut options: ReadOptions) -> ReadOptions {
        if self.is_for_inference() && self.penalty_in_force().strengths(1.0) == (0.0, 0.0) && !options.drop_first {
            (options.drop_first, options.keep_first_column) = (true, !self.intercept && self.absorb.is_empty());
        }
        options.absorb.extend_from_slice(&self.absorb);
        options.cluster.extend_from_slice(&self.cluster);
        options
    }

    /// The gap that a fit aims at.
    pub(super) fn aim(&self) -> f64 {
        let is_tight = !(self.absorb.is_empty() && self.cluster.is_empty());
        self.tol * if self.standard_errors.is_some() { SHARE_FOR_ERRORS.powi(1 + i32::from(is_tight)) } else { 1.0 }
    }

    /// The number of threads asked for, or else of the cores that the process may use.
    pub fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(crate::runtime::all_cores)
    }
}

fn require(holds: bool, name: &str, value: f64, range: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Setting(format!("{name} must be {range}, not {value}"))) }
}
