//! Lists of settings, and the trials that they span.

use svrg_kernels::Isa;

use super::trial::Trial;
use crate::bench::wording::number;
use crate::error::Result;
use crate::fit::{Penalty, Settings};
use crate::solvers::{Batch, Knob, LoopLength, Method, Tuning};
use crate::theory::Sampling;

/// Every combination is tried. An empty list leaves the choice to the experiment or the method.
#[derive(Clone, Debug, Default)]
pub struct Grid {
    /// Methods.
    pub methods: Vec<Method>,
    /// Batch sizes.
    pub batches: Vec<Batch>,
    /// Loop lengths.
    pub loops: Vec<LoopLength>,
    /// Step sizes.
    pub steps: Vec<f64>,
    /// Thread counts.
    pub threads: Vec<usize>,
    /// Tiers of kernels.
    pub isas: Vec<Isa>,
    /// Samplings.
    pub samplings: Vec<Sampling>,
    /// Penalties, each of which makes a problem of its own.
    pub penalties: Vec<Penalty>,
    /// Whether the thread counts double up to the cores, and a sweep varies nothing else unless it is told to.
    pub is_scaling: bool,
}

impl Grid {
    /// Checks all that can be checked without the data.
    pub fn validate(&self, settings: &Settings) -> Result<()> {
        for &threads in &self.threads {
            Settings { threads: Some(threads), ..Settings::default() }.validate()?;
        }
        self.penalties.iter().try_for_each(|&penalty| Settings { penalty, ..Settings::default() }.validate())?;
        self.trials(&settings.tuning).iter().try_for_each(|trial| trial.tuning.validate(trial.method))
    }

    /// The grid with these methods unless it has some, and with its thread counts if it is for scaling.
    pub(super) fn completed(&self, methods: &[Method], settings: &Settings) -> Self {
        let methods = if self.methods.is_empty() { methods } else { &self.methods }.to_vec();
        let threads = if self.is_scaling { doubling(settings.thread_count()) } else { self.threads.clone() };
        Self { methods, threads, ..self.clone() }
    }

    /// A grid for each tier and sampling, with what tells it from the others.
    pub(super) fn panels(&self) -> Vec<(Self, String)> {
        fn each<T: Copy>(all: &[T], name: fn(T) -> &'static str) -> Vec<(Vec<T>, String)> {
            if all.len() < 2 {
                vec![(all.to_vec(), String::new())]
            } else {
                all.iter().map(|&one| (vec![one], format!(", {}", name(one)))).collect()
            }
        }
        let with = |(isas, tier): (Vec<Isa>, String)| {
            each(&self.samplings, Sampling::name).into_iter().map(move |(samplings, name)| {
                (Self { isas: isas.clone(), samplings, ..self.clone() }, format!("{name}{tier}"))
            })
        };
        each(&self.isas, Isa::name).into_iter().flat_map(with).collect()
    }

    /// The same methods at their own batches, loops and steps.
    pub(super) fn plain(&self) -> Self {
        Self { batches: Vec::new(), loops: Vec::new(), steps: Vec::new(), ..self.clone() }
    }

    /// An option goes to the methods that have it, and `auto` is left as it is beside them. If none
    /// has it, it goes to all, and is refused by name.
    fn gives(&self, method: Method, knob: Knob) -> bool {
        let has = |method: Method| method != Method::Auto && method.takes(knob);
        has(method) || !self.methods.iter().copied().any(has)
    }

    pub(super) fn trials(&self, variant: &Tuning) -> Vec<Trial> {
        let mut all: Vec<Trial> = Vec::new();
        for &method in &self.methods {
            let gives = |knob| self.gives(method, knob);
            let tuning = Tuning {
                sampling: variant.sampling.filter(|_| gives(Knob::Sampling)),
                snapshot: variant.snapshot.filter(|_| gives(Knob::Snapshot)),
                scaling: variant.scaling.filter(|_| gives(Knob::Scaling)),
                radius: variant.radius.filter(|_| gives(Knob::Radius)),
                decay: variant.decay.filter(|_| gives(Knob::Decay)),
                switch_epoch: variant.switch_epoch.filter(|_| gives(Knob::SwitchEpoch)),
                probabilities: variant.probabilities.clone().filter(|_| gives(Knob::Probabilities)),
                average: variant.average && gives(Knob::Average),
                precondition: variant.precondition && gives(Knob::Precondition),
                ..Tuning::default()
            };
            let mut trials = vec![Trial { tuning, ..Trial::new(method) }];
            if gives(Knob::Sampling) {
                trials = crossed(trials, &self.samplings, |trial, sampling| {
                    let trial = trial.tuned(|tuning| tuning.sampling = Some(sampling));
                    if self.samplings.len() > 1 { trial.noting(sampling.name()) } else { trial }
                });
            }
            trials = crossed(trials, &self.isas, |trial, isa| {
                let trial = Trial { isa: Some(isa), ..trial };
                if self.isas.len() > 1 { trial.noting(isa.name()) } else { trial }
            });
            if gives(Knob::Batch) {
                trials = crossed(trials, &self.batches, |trial, batch| {
                    trial.noting(format!("b = {batch}")).tuned(|tuning| tuning.batch = Some(batch))
                });
            }
            if gives(Knob::Loop) {
                trials = crossed(trials, &self.loops, |trial, length| {
                    trial.noting(format!("m = {length}")).tuned(|tuning| tuning.loop_length = Some(length))
                });
            }
            if gives(Knob::Step) {
                trials = crossed(trials, &self.steps, |trial, step| {
                    trial.noting(format!("α = {}", number(step))).step(step)
                });
            }
            all.extend(crossed(trials, &self.threads, |trial, threads| {
                let trial = Trial { threads: Some(threads), ..trial };
                if self.threads.len() > 1 { trial.noting(threads_in_words(threads)) } else { trial }
            }));
        }
        all
    }
}

fn crossed<T: Copy>(trials: Vec<Trial>, values: &[T], set: impl Fn(Trial, T) -> Trial) -> Vec<Trial> {
    if values.is_empty() {
        return trials;
    }
    trials.iter().flat_map(|trial| values.iter().map(|&value| set(trial.clone(), value))).collect()
}

/// 1, 2, 4 and so on, and then `last`.
pub(super) fn doubling(last: usize) -> Vec<usize> {
    std::iter::successors(Some(1usize), |count| count.checked_mul(2))
        .take_while(|&count| count < last)
        .chain([last])
        .collect()
}

pub(super) fn threads_in_words(threads: usize) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

#[test]
fn an_option_goes_only_to_the_methods_that_have_it() {
    let (methods, batches) = (vec![Method::Auto, Method::Gd, Method::Saga], vec![Batch::Rows(1), Batch::Shared]);
    let grid = Grid { methods, batches, ..Grid::default() };
    let labels: Vec<_> = grid.trials(&Tuning::default()).into_iter().map(|trial| trial.label).collect();
    assert_eq!(labels, ["auto", "gd", "saga, b = 1", "saga, b = shared"]);
    let refusal = Grid { methods: vec![Method::Gd], ..grid }.validate(&Settings::default()).unwrap_err();
    assert!(refusal.to_string().contains("gd has no option 'batch'"));
}
