//! What a user may set of a method. Whatever is left unset comes from the method's theory.

use std::{fmt, str::FromStr};

use super::Layout;
use super::catalogue::{Knob, Method};
use crate::choice::named_choice;
use crate::error::{Error, Result};
use crate::theory::Sampling;

/// The number of rows b in a mini-batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Batch {
    /// This many, or all the rows if they are fewer.
    Rows(usize),
    /// The b* that needs the fewest gradients when a loop has n steps.
    Optimal,
    /// The largest b that costs no extra gradients when a loop has n/b steps.
    Shared,
}

/// The number of steps m between snapshots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoopLength {
    /// This many.
    Steps(usize),
    /// The m* that needs the fewest gradients.
    Optimal,
    /// For AdaSVRG: until its test finds that noise has taken over.
    Adaptive,
    /// For AdaSVRG within a ball: the length of its theorem 3, which grows as the error falls.
    Growing,
}

named_choice! {
    /// Which point of a loop becomes the next snapshot.
    SnapshotRule, "snapshot" {
        /// The last iterate.
        Last = "last",
        /// An iterate drawn uniformly.
        Random = "random",
        /// The mean of the iterates.
        Mean = "mean",
    }
}

named_choice! {
    /// What AdaGrad accumulates of each gradient g.
    Scaling, "scaling" {
        /// ‖g‖².
        Scalar = "scalar",
        /// The square of each coordinate.
        Diagonal = "diagonal",
        /// The matrix ggᵀ.
        Full = "full",
    }
}

named_choice! {
    /// How the step of SGD falls with the passes p done so far.
    Decay, "decay" {
        /// Not at all.
        Constant = "constant",
        /// As 1/√(1 + p).
        Sqrt = "sqrt",
        /// As 1/(1 + p).
        Inverse = "inverse",
    }
}

/// Overrides of what a method would choose itself. One that has no meaning for the method is an error.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The mini-batch size. By default a cost model chooses it for the number of threads.
    pub batch: Option<Batch>,
    /// The loop length.
    pub loop_length: Option<LoopLength>,
    /// The step size.
    pub step: Option<f64>,
    /// How batches are drawn: by default b-nice, or by importance if the rows have weights or probabilities.
    pub sampling: Option<Sampling>,
    /// A number for each row, in proportion to which the uneven samplings draw it. By default its smoothness.
    pub probabilities: Option<Vec<f64>>,
    /// For SVRG and AdaSVRG: by default the last iterate, but the mean for growing loops.
    pub snapshot: Option<SnapshotRule>,
    /// For AdaGrad and AdaSVRG: by default scalar.
    pub scaling: Option<Scaling>,
    /// For AdaGrad and AdaSVRG: the radius of a ball about 0 onto which each iterate is projected.
    pub radius: Option<f64>,
    /// For SGD: by default [`Decay::Sqrt`].
    pub decay: Option<Decay>,
    /// For the AdaGrad hybrid: the epochs of AdaGrad to run, in place of its test.
    pub switch_epoch: Option<usize>,
    /// For AdaSVRG: whether the answer is the mean of all snapshots, as in its theorem 1, in place of the last.
    pub average: bool,
    /// Whether Free-SVRG or L-SVRG-D runs in a metric that flattens the data's leading directions.
    pub precondition: bool,
    /// For tests: how to divide a step, in place of the cost model's choice.
    pub(crate) layout: Option<Layout>,
}

impl Tuning {
    fn is_set(&self, knob: Knob) -> bool {
        match knob {
            Knob::Batch => self.batch.is_some(),
            Knob::Loop => self.loop_length.is_some(),
            Knob::Step => self.step.is_some(),
            Knob::Sampling => self.sampling.is_some(),
            Knob::Snapshot => self.snapshot.is_some(),
            Knob::Scaling => self.scaling.is_some(),
            Knob::Radius => self.radius.is_some(),
            Knob::Decay => self.decay.is_some(),
            Knob::SwitchEpoch => self.switch_epoch.is_some(),
            Knob::Probabilities => self.probabilities.is_some(),
            Knob::Average => self.average,
            Knob::Precondition => self.precondition,
        }
    }

    /// Checks the ranges, and that `method` takes whatever is set.
    pub(crate) fn validate(&self, method: Method) -> Result<()> {
        let refuse = |message: String| Err(Error::Setting(message));
        if let Some(&knob) = Knob::ALL.iter().find(|&&knob| self.is_set(knob) && !method.takes(knob)) {
            let takers = Method::ALL.iter().filter(|other| !other.is_engine() && other.takes(knob));
            let takers: Vec<_> = takers.take(4).map(|other| other.name()).collect();
            return refuse(format!(
                "the method {method} has no option '{knob}': leave it out, or use a method that has, such as {}",
                takers.join(", ")
            ));
        }
        if self.batch == Some(Batch::Rows(0)) {
            return refuse("the batch must have at least 1 row, not 0".into());
        }
        if self.loop_length == Some(LoopLength::Steps(0)) {
            return refuse("the loop must have at least 1 step, not 0".into());
        }
        if self.loop_length == Some(LoopLength::Adaptive) {
            if !matches!(method, Method::AdaSvrg | Method::AdaHybrid) {
                return refuse(format!("{method} has no adaptive loop: use ada-svrg, or give a number of steps"));
            }
            if self.snapshot == Some(SnapshotRule::Random) {
                return refuse("a random snapshot needs a loop of fixed length: use the last or the mean".into());
            }
        }
        if self.loop_length == Some(LoopLength::Growing) {
            if method != Method::AdaSvrg {
                return refuse(format!("{method} has no growing loop: use ada-svrg, or give a number of steps"));
            }
            if self.radius.is_none() {
                return refuse(
                    "a growing loop rests on the size of a ball that holds the optimum: give a radius".into(),
                );
            }
        }
        for (name, value) in [("step", self.step), ("radius", self.radius)] {
            if let Some(value) = value.filter(|&value| !(value > 0.0 && value.is_finite())) {
                return refuse(format!("the {name} must be finite and above 0, not {value}"));
            }
        }
        self.validate_probabilities().map_err(Error::Setting)
    }

    fn validate_probabilities(&self) -> std::result::Result<(), String> {
        let Some(given) = &self.probabilities else { return Ok(()) };
        if let Some(even @ (Sampling::Nice | Sampling::Reshuffle)) = self.sampling {
            return Err(format!(
                "the sampling {even} draws all rows alike: for probabilities, use importance, independent or partition"
            ));
        }
        match given.iter().position(|value| !(value.is_finite() && *value >= 0.0)) {
            Some(row) => {
                Err(format!("the probability of row {} must be finite and 0 or more, not {}", row + 1, given[row]))
            }
            None if given.iter().all(|&value| value == 0.0) => Err("no row has a probability above 0".into()),
            None => Ok(()),
        }
    }
}

impl FromStr for Batch {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "optimal" => Ok(Batch::Optimal),
            "shared" => Ok(Batch::Shared),
            _ => count(text, "the batch", "optimal or shared").map(Batch::Rows),
        }
    }
}

impl fmt::Display for Batch {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Batch::Rows(rows) => rows.fmt(formatter),
            Batch::Optimal => formatter.pad("optimal"),
            Batch::Shared => formatter.pad("shared"),
        }
    }
}

impl FromStr for LoopLength {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "optimal" => Ok(LoopLength::Optimal),
            "adaptive" => Ok(LoopLength::Adaptive),
            "growing" => Ok(LoopLength::Growing),
            _ => count(text, "the loop", "optimal, adaptive or growing").map(LoopLength::Steps),
        }
    }
}

impl fmt::Display for LoopLength {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            LoopLength::Steps(steps) => steps.fmt(formatter),
            LoopLength::Optimal => formatter.pad("optimal"),
            LoopLength::Adaptive => formatter.pad("adaptive"),
            LoopLength::Growing => formatter.pad("growing"),
        }
    }
}

fn count(text: &str, what: &str, words: &str) -> Result<usize> {
    let count = text.parse().ok().filter(|&count| count > 0);
    count.ok_or_else(|| Error::Setting(format!("{what} must be a whole number above 0, {words}, not '{text}'")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_read_back() {
        for &method in Method::ALL {
            assert_eq!(method.to_string().parse::<Method>().unwrap(), method);
        }
        for batch in [Batch::Rows(7), Batch::Optimal, Batch::Shared] {
            assert_eq!(batch.to_string().parse::<Batch>().unwrap(), batch);
        }
        for length in [LoopLength::Steps(7), LoopLength::Optimal, LoopLength::Adaptive, LoopLength::Growing] {
            assert_eq!(length.to_string().parse::<LoopLength>().unwrap(), length);
        }
        for bad in ["0", "-1", "1.5", "", "best"] {
            assert!(bad.parse::<Batch>().unwrap_err().to_string().contains(&format!("'{bad}'")));
        }
    }

    #[test]
    fn a_refusal_names_a_method_that_works() {
        let tuning = Tuning { decay: Some(Decay::Inverse), ..Tuning::default() };
        assert!(tuning.validate(Method::Saga).unwrap_err().to_string().ends_with("such as sgd"));
        tuning.validate(Method::Sgd).unwrap();
        for step in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert!(Tuning { step: Some(step), ..Tuning::default() }.validate(Method::Svrg).is_err());
        }
    }
}
