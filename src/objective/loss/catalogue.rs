//! The losses by name.

use std::{fmt, str::FromStr};

use super::{LossFunction, Piecewise, gamma, logistic, multinomial, poisson, tweedie};
use crate::error::{Error, Result};
use crate::names::choose;

/// What a row pays for its margin z = x·w + c + offset, given its target y.
///
/// With more than two classes, every classification loss but the multinomial fits one class
/// against the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// log(1 + exp(−yz)), for y = ±1.
    Logistic,
    /// (z − y)²/2.
    Squared,
    /// (z − y)²/2 up to |z − y| = δ, the number held, and linear beyond.
    Huber(f64),
    /// max(0, 1 − yz)², for y = ±1.
    SquaredHinge,
    /// max(0, 1 − yz), for y = ±1.
    Hinge,
    /// max(0, |z − y| − p), where p is the number held.
    EpsilonInsensitive(f64),
    /// max(0, |z − y| − p)², where p is the number held.
    SquaredEpsilonInsensitive(f64),
    /// logsumexp(z) − z_y, over one margin a class.
    Multinomial,
    /// Half the Poisson deviance, y·ln y − y·z − y + exp z, for y ≥ 0.
    Poisson,
    /// Half the gamma deviance, z − ln y + y·exp(−z) − 1, for y > 0.
    Gamma,
    /// Half the Tweedie deviance with a log link, for y ≥ 0. The power held lies between 1 and 2.
    Tweedie(f64),
    /// max(Q·(y − z), (Q − 1)·(y − z)), where the level Q is the number held.
    Quantile(f64),
}

impl Loss {
    /// Every loss, with δ = 1, p = 0.1, the power 1.5 and the level 0.5.
    pub const ALL: &[Loss] = &[
        Loss::Logistic,
        Loss::Squared,
        Loss::Huber(1.0),
        Loss::SquaredHinge,
        Loss::Hinge,
        Loss::EpsilonInsensitive(0.1),
        Loss::SquaredEpsilonInsensitive(0.1),
        Loss::Multinomial,
        Loss::Poisson,
        Loss::Gamma,
        Loss::Tweedie(1.5),
        Loss::Quantile(0.5),
    ];

    /// The name that `parse` reads.
    pub fn name(self) -> &'static str {
        match self {
            Loss::Logistic => "logistic",
            Loss::Squared => "squared",
            Loss::Huber(_) => "huber",
            Loss::SquaredHinge => "squared-hinge",
            Loss::Hinge => "hinge",
            Loss::EpsilonInsensitive(_) => "epsilon-insensitive",
            Loss::SquaredEpsilonInsensitive(_) => "squared-epsilon-insensitive",
            Loss::Multinomial => "multinomial",
            Loss::Poisson => "poisson",
            Loss::Gamma => "gamma",
            Loss::Tweedie(_) => "tweedie",
            Loss::Quantile(_) => "quantile",
        }
    }

    /// Whether the targets are classes.
    pub fn is_classification(self) -> bool {
        matches!(self, Loss::Logistic | Loss::SquaredHinge | Loss::Hinge | Loss::Multinomial)
    }

    /// Whether the margin is the logarithm of the prediction.
    pub fn has_log_link(self) -> bool {
        matches!(self, Loss::Poisson | Loss::Gamma | Loss::Tweedie(_))
    }

    /// The number that the loss holds, with its name as an option and in a model file.
    #[doc(hidden)]
    pub fn parameter(&mut self) -> Option<(&'static str, &mut f64)> {
        match self {
            Loss::Huber(delta) => Some(("delta", delta)),
            Loss::EpsilonInsensitive(p) | Loss::SquaredEpsilonInsensitive(p) => Some(("epsilon", p)),
            Loss::Tweedie(power) => Some(("power", power)),
            Loss::Quantile(level) => Some(("quantile", level)),
            _ => None,
        }
    }

    pub(crate) fn validate(self) -> Result<()> {
        match self {
            Loss::Huber(delta) if !(delta > 0.0 && delta.is_finite()) => {
                Err(Error::Setting(format!("the Huber loss needs a finite delta above 0, not {delta}")))
            }
            Loss::EpsilonInsensitive(p) | Loss::SquaredEpsilonInsensitive(p) if !(p >= 0.0 && p.is_finite()) => {
                Err(Error::Setting(format!("the {self} loss needs a finite epsilon of 0 or more, not {p}")))
            }
            Loss::Tweedie(power) if !(power > 1.0 && power < 2.0) => Err(Error::Setting(format!(
                "the Tweedie loss needs a power between 1 and 2, not {power}; the ends are the losses poisson and gamma"
            ))),
            Loss::Quantile(level) if !(level > 0.0 && level < 1.0) => {
                Err(Error::Setting(format!("the quantile loss needs a quantile between 0 and 1, not {level}")))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn function(self) -> Box<dyn LossFunction> {
        match self {
            Loss::Logistic => Box::new(logistic::Logistic),
            Loss::Squared => Box::new(Piecewise::SQUARED),
            Loss::Huber(delta) => Box::new(Piecewise::huber(delta)),
            Loss::SquaredHinge => Box::new(Piecewise::SQUARED_HINGE),
            Loss::Hinge => Box::new(Piecewise::HINGE),
            Loss::EpsilonInsensitive(p) => Box::new(Piecewise::insensitive(p)),
            Loss::SquaredEpsilonInsensitive(p) => Box::new(Piecewise::squared_insensitive(p)),
            Loss::Multinomial => Box::new(multinomial::Multinomial),
            Loss::Poisson => Box::new(poisson::Poisson),
            Loss::Gamma => Box::new(gamma::Gamma),
            Loss::Tweedie(power) => Box::new(tweedie::Tweedie::new(power)),
            Loss::Quantile(level) => Box::new(Piecewise::quantile(level)),
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Loss {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("loss", name, Self::ALL, Self::name)
    }
}
