//! One way of running a method.

use crate::solvers::{Batch, LoopLength, Method, Tuning};

#[derive(Clone, Debug)]
pub(super) struct Trial {
    /// Its name in tables and legends.
    pub label: String,
    pub method: Method,
    pub tuning: Tuning,
    pub threads: Option<usize>,
    pub isa: Option<svrg_kernels::Isa>,
    /// Runs exactly this many epochs, whatever error it reaches.
    pub epochs: Option<usize>,
    /// Whether the trace is of the inner iterate, in place of the point at the end of each epoch.
    pub follows_iterate: bool,
    /// Whether it is one candidate of a search, which runs on the first seed only.
    pub is_candidate: bool,
}

impl Trial {
    pub fn new(method: Method) -> Self {
        let (label, tuning) = (method.name().into(), Tuning::default());
        Self {
            label,
            method,
            tuning,
            threads: None,
            isa: None,
            epochs: None,
            follows_iterate: false,
            is_candidate: false,
        }
    }

    pub fn named(self, label: impl Into<String>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// Adds to the label.
    pub fn noting(self, note: impl std::fmt::Display) -> Self {
        Self { label: format!("{}, {note}", self.label), ..self }
    }

    pub fn tuned(mut self, change: impl FnOnce(&mut Tuning)) -> Self {
        change(&mut self.tuning);
        self
    }

    pub fn batch(self, rows: usize) -> Self {
        self.tuned(|tuning| tuning.batch = Some(Batch::Rows(rows)))
    }

    pub fn steps(self, steps: usize) -> Self {
        self.tuned(|tuning| tuning.loop_length = Some(LoopLength::Steps(steps.max(1))))
    }

    pub fn step(self, step: f64) -> Self {
        self.tuned(|tuning| tuning.step = Some(step))
    }

    pub fn following_iterate(self) -> Self {
        Self { follows_iterate: true, ..self }
    }
}
