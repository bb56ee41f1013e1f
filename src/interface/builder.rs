//! Settings in one expression.

use crate::error::Result;
use crate::fit::{Bound, ClassWeight, Penalty, Settings, StandardErrors};
use crate::objective::Loss;
use crate::solvers::{Batch, LoopLength, Method, Tuning};
use crate::theory::Sampling;

/// Builds [`Settings`], starting from the defaults. A later call overrides an earlier one.
///
/// ```
/// use svrg::{Loss, Penalty, Settings};
///
/// let settings = Settings::builder().loss(Loss::Huber(1.5)).l1(0.01).l2(0.1).threads(4).build()?;
/// assert_eq!(settings.penalty, Penalty::Lambda { l2: 0.1, l1: 0.01 });
/// assert!(Settings::builder().tol(-1.0).build().is_err());
/// # Ok::<(), svrg::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SettingsBuilder(Settings);

impl Settings {
    /// A builder that starts from the defaults.
    pub fn builder() -> SettingsBuilder {
        SettingsBuilder::default()
    }

    /// A builder that starts from these settings.
    pub fn to_builder(&self) -> SettingsBuilder {
        SettingsBuilder(self.clone())
    }
}

/// One method for each field of the struct that the accessor leads to. `into` wraps the optional ones.
macro_rules! setters {
    ($owner:ident, |$builder:ident| $place:expr; $($field:ident: $kind:ty,)*) => {$(
        #[doc = concat!("Sets [`", stringify!($owner), "::", stringify!($field), "`].")]
        pub fn $field(mut self, $field: $kind) -> Self {
            let $builder = &mut self;
            $place.$field = $field.into();
            self
        }
    )*};
}

impl SettingsBuilder {
    setters! { Settings, |builder| builder.0;
        loss: Loss,
        penalty: Penalty,
        penalty_factors: Vec<f64>,
        lower: Bound,
        upper: Bound,
        groups: Vec<usize>,
        group_outputs: bool,
        standard_errors: StandardErrors,
        absorb: Vec<String>,
        cluster: Vec<String>,
        intercept: bool,
        class_weight: ClassWeight,
        standardize: bool,
        prune: f64,
        method: Method,
        tuning: Tuning,
        tol: f64,
        max_passes: f64,
        max_epochs: usize,
        max_seconds: f64,
        threads: usize,
        pin: bool,
        seed: u64,
        full_trace: bool,
    }

    setters! { Tuning, |builder| builder.0.tuning;
        batch: Batch,
        loop_length: LoopLength,
        step: f64,
        sampling: Sampling,
    }

    /// Sets λ₂, beside the mean loss. λ₁ is 0 unless it was given too.
    pub fn l2(self, l2: f64) -> Self {
        let l1 = self.lambdas().1;
        self.penalty(Penalty::Lambda { l2, l1 })
    }

    /// Sets λ₁, beside the mean loss. λ₂ is 0 unless it was given too.
    pub fn l1(self, l1: f64) -> Self {
        let l2 = self.lambdas().0;
        self.penalty(Penalty::Lambda { l2, l1 })
    }

    /// Sets an L2 penalty by the C of LIBLINEAR and scikit-learn.
    pub fn c(self, c: f64) -> Self {
        self.penalty(Penalty::C { c, l1_ratio: 0.0 })
    }

    /// Checks all that can be checked without the data.
    pub fn build(self) -> Result<Settings> {
        self.0.validate().map(|()| self.0)
    }

    fn lambdas(&self) -> (f64, f64) {
        if let Penalty::Lambda { l2, l1 } = self.0.penalty { (l2, l1) } else { (0.0, 0.0) }
    }
}
