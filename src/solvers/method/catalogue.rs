//! The methods by name, and the options that each takes.

use super::Tuning;
use crate::choice::named_choice;

named_choice! {
    /// An optimisation method. `Auto` and its engines tune themselves. The others follow a paper, with its theory's settings.
    #[derive(Default)]
    Method, "method" {
        /// Whichever engine a cost model predicts to be the fastest on the data.
        #[default]
        Auto = "auto",
        /// SVRG in the metric of a sampled Hessian: the engine of `auto` for tall dense data. Where that
        /// has no meaning, the nearest engine that does runs in its place, and is named in the report.
        PreconditionedSvrg = "preconditioned-svrg",
        /// Dual coordinate ascent: the engine of `auto` for sparse and wide data. Given a batch, it runs in large ones.
        Sdca = "sdca",
        /// A growing set of features: the engine of `auto` for the L1 penalty.
        WorkingSet = "working-set",
        /// SVRG that never resets its iterate, and takes a weighted mean as its snapshot.
        FreeSvrg = "free-svrg",
        /// Loopless SVRG whose step shrinks until the next snapshot.
        LSvrgD = "l-svrg-d",
        /// Johnson and Zhang's SVRG.
        Svrg = "svrg",
        /// Loopless SVRG: a coin decides when to take a snapshot.
        LSvrg = "l-svrg",
        /// AdaGrad on the variance-reduced gradient.
        AdaSvrg = "ada-svrg",
        /// AdaSVRG whose loops double in length from stage to stage.
        AdaSvrgMultistage = "ada-svrg-multistage",
        /// AdaGrad until noise takes over, then AdaSVRG.
        AdaHybrid = "ada-hybrid",
        /// AdaGrad on the plain stochastic gradient.
        Adagrad = "adagrad",
        /// Speed-maintained SVRG: a loop ends when the iterate speeds up.
        SmSvrg = "sm-svrg",
        /// The same, with a window that follows the length of the last loop.
        SmSvrgPlus = "sm-svrg-plus",
        /// SVRG++, whose loops double in length.
        SvrgPlusPlus = "svrg-plus-plus",
        /// SVRG with loops of random length; with mini-batches it is mS2GD.
        S2gd = "s2gd",
        /// SVRG with the Barzilai-Borwein step.
        SvrgBb = "svrg-bb",
        /// A recursive gradient estimate.
        Sarah = "sarah",
        /// Steps along the mean of a table of gradients.
        Sag = "sag",
        /// The unbiased form of SAG.
        Saga = "saga",
        /// Accelerated SVRG.
        Katyusha = "katyusha",
        /// Gradient descent, which is ISTA under the L1 penalty.
        Gd = "gd",
        /// Nesterov's accelerated gradient, which is FISTA under the L1 penalty.
        Nag = "nag",
        /// Stochastic gradient descent.
        Sgd = "sgd",
        /// L-BFGS on top of a sampled Hessian: the engine of `auto` for narrow data.
        QuasiNewton = "quasi-newton",
        /// Newton steps by conjugate gradients: the engine of `auto` for many classes and for stiff wide data.
        NewtonCg = "newton-cg",
        /// The engine of `auto` for losses with a kink.
        InteriorPoint = "interior-point",
        /// A solve on the Gram matrix: the engine of `auto` for least squares on few columns.
        Gram = "gram",
    }
}

named_choice! {
    /// A field of [`Tuning`](super::Tuning), by the name of its command-line option.
    #[allow(missing_docs)]
    Knob, "option" {
        Batch = "batch",
        Loop = "loop",
        Step = "step",
        Sampling = "sampling",
        Snapshot = "snapshot",
        Scaling = "scaling",
        Radius = "radius",
        Decay = "decay",
        SwitchEpoch = "switch-epoch",
        Probabilities = "probabilities",
        Average = "average",
        Precondition = "precondition",
    }
}

impl Method {
    /// Whether the option has a meaning for this method.
    #[doc(hidden)]
    pub fn takes(self, knob: Knob) -> bool {
        use Method::*;
        let ada_svrg = matches!(self, AdaSvrg | AdaSvrgMultistage | AdaHybrid);
        let samples = self == Auto || !(self.is_engine() || matches!(self, Gd | Nag));
        match knob {
            Knob::Batch => samples || self == Sdca,
            Knob::Sampling | Knob::Probabilities => samples,
            Knob::Loop => samples && !matches!(self, AdaSvrgMultistage | Adagrad | Sag | Saga | Sgd),
            Knob::Step => self == Auto || !self.is_engine(),
            Knob::Snapshot => ada_svrg || self == Svrg,
            Knob::Scaling | Knob::Radius => ada_svrg || self == Adagrad,
            Knob::Average => self == AdaSvrg,
            Knob::Precondition => matches!(self, Auto | FreeSvrg | LSvrgD),
            Knob::Decay => self == Sgd,
            Knob::SwitchEpoch => self == AdaHybrid,
        }
    }

    /// The method that runs. `auto` tunes itself, so with a batch, loop, step or sampling it means Free-SVRG.
    pub(crate) fn given(self, tuning: &Tuning) -> Self {
        if self == Method::Auto && *tuning != Tuning::default() { Method::FreeSvrg } else { self }
    }

    /// Whether this is `auto` or one of its engines.
    #[doc(hidden)]
    pub fn is_engine(self) -> bool {
        use Method::*;
        matches!(self, Auto | PreconditionedSvrg | Sdca | WorkingSet | QuasiNewton | NewtonCg | InteriorPoint | Gram)
    }
}
