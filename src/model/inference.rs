//! A table of coefficients with their standard errors, and the Wald intervals and tests that follow.

use std::f64::consts::FRAC_1_SQRT_2;
use std::fmt;

use serde::Serialize;
use statrs::function::beta::beta_reg;

use super::has_probabilities;
use crate::error::{Error, Result};
use crate::objective::Loss;

/// One coefficient.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Its class, label or target, if the model has several outputs.
    pub output: Option<String>,
    /// Its feature, or `(intercept)`.
    pub name: String,
    /// Its value.
    pub estimate: f64,
    /// The standard error of that.
    pub standard_error: f64,
    /// The ratio of the two.
    pub z: f64,
    /// The chance that a standard normal variable, or one of the table's t distribution, lies further from 0 than z.
    pub p_value: f64,
    /// The interval's lower end.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
}

/// Coefficients with intervals from the normal distribution or from Student's t. `Display` prints them in columns.
#[derive(Clone, Debug, PartialEq)]
pub struct CoefficientTable {
    rows: Vec<Estimate>,
    confidence: f64,
    /// Whether exp(coefficient) is a factor on a mean or on odds.
    has_factors: bool,
    freedom: Option<usize>,
}

impl CoefficientTable {
    /// An empty table for intervals that cover with this chance, such as 0.95.
    pub fn new(loss: Loss, confidence: f64) -> Result<Self> {
        if !(confidence > 0.0 && confidence < 1.0) {
            return Err(Error::Setting(format!("the confidence must lie between 0 and 1, not {confidence}")));
        }
        Ok(Self {
            rows: Vec::new(),
            confidence,
            has_factors: loss.has_log_link() || has_probabilities(loss),
            freedom: None,
        })
    }

    /// The same for tests by Student's t, if it is given these degrees of freedom.
    pub fn with_freedom(self, freedom: Option<usize>) -> Self {
        Self { freedom, ..self }
    }

    /// Adds the coefficients of one output. Each comes as its value and its standard error, and is left out if that is NaN.
    pub fn add(
        &mut self,
        output: Option<&str>,
        intercept: Option<(f64, f64)>,
        names: &[String],
        (weights, errors): (&[f64], &[f64]),
    ) {
        let reach = reach(1.0 - self.confidence, self.freedom);
        let features = names.iter().map(String::as_str).zip(weights.iter().copied().zip(errors.iter().copied()));
        for (name, (estimate, error)) in intercept
            .map(|pair| ("(intercept)", pair))
            .into_iter()
            .chain(features)
            .filter(|(_, (_, error))| !error.is_nan())
        {
            self.rows.push(Estimate {
                output: output.map(str::to_owned),
                name: name.to_owned(),
                estimate,
                standard_error: error,
                z: estimate / error,
                p_value: tails(estimate / error, self.freedom),
                lower: estimate - reach * error,
                upper: estimate + reach * error,
            });
        }
    }

    /// In the order that they were added.
    pub fn rows(&self) -> &[Estimate] {
        &self.rows
    }
}

impl fmt::Display for CoefficientTable {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let percent = (1e6 * self.confidence).round() / 1e4;
        let ends = [format!("{percent}% from"), "to".into()];
        let heads = [
            "",
            "",
            "estimate",
            "std. error",
            if self.freedom.is_some() { "t" } else { "z" },
            "p",
            &ends[0],
            &ends[1],
            "factor",
        ]
        .map(String::from);
        let cells = |row: &Estimate| {
            // Names come from a file, and must not drive the terminal.
            let name = |text: &str| text.replace(char::is_control, " ");
            [
                name(row.output.as_deref().unwrap_or("")),
                name(&row.name),
                significant(row.estimate),
                significant(row.standard_error),
                format!("{:.2}", row.z),
                if row.p_value < 1e-4 { "<0.0001".into() } else { format!("{:.4}", row.p_value) },
                significant(row.lower),
                significant(row.upper),
                significant(row.estimate.exp()),
            ]
        };
        let lines = Vec::from_iter([heads].into_iter().chain(self.rows.iter().map(cells)));
        let widths =
            Vec::from_iter((0..9).map(|at| lines.iter().map(|line| line[at].chars().count()).fold(0, usize::max)));
        let pad = |line: &[String; 9], at: usize| match at {
            0 | 1 => format!("{:<1$}", line[at], widths[at]),
            _ => format!("{:>1$}", line[at], widths[at]),
        };
        let shown = usize::from(widths[0] == 0)..8 + usize::from(self.has_factors);
        let line = |line| Vec::from_iter(shown.clone().map(|at| pad(line, at))).join("  ");
        formatter.write_str(&Vec::from_iter(lines.iter().map(line)).join("\n"))
    }
}

/// To four significant digits.
fn significant(value: f64) -> String {
    match value.abs() {
        size @ 1e-4..1e6 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        0.0 => "0".into(),
        _ => format!("{value:.3e}"),
    }
}

/// P(|Z| > |z|). With a million degrees of freedom or more, t is as good as normal.
fn tails(z: f64, freedom: Option<usize>) -> f64 {
    match freedom.map(|freedom| freedom as f64).filter(|&freedom| freedom < 1e6 && !z.is_nan()) {
        Some(freedom) => beta_reg(freedom / 2.0, 0.5, freedom / (freedom + z * z)),
        None => libm::erfc(z.abs() * FRAC_1_SQRT_2),
    }
}

/// The z whose tails have this chance.
fn reach(chance: f64, freedom: Option<usize>) -> f64 {
    let halve = |(low, high): (f64, f64), _| {
        let middle = low.midpoint(high);
        if tails(middle, freedom) > chance { (middle, high) } else { (low, middle) }
    };
    (0..128).fold((0.0, 1e17), halve).0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_distributions_are_scipys() {
        let normal =
            [(0.0, 1.0), (-1.0, 0.31731050786291415), (3.0, 0.0026997960632601866), (10.0, 1.523970604832094e-23)];
        for (z, wanted) in normal {
            assert!((tails(z, None) / wanted - 1.0).abs() < 1e-12, "{z}");
        }
        assert!((reach(0.05, None) - 1.959963984540054).abs() < 1e-12);
        assert!((reach(0.001, None) - 3.2905267314919255).abs() < 1e-12);
        assert_eq!([None, Some(3)].map(|freedom| tails(f64::INFINITY, freedom)), [0.0; 2]);
        for (freedom, wanted) in [(1, 12.706204736), (10, 2.228138852), (100_000, 1.959987708)] {
            assert!((reach(0.05, Some(freedom)) - wanted).abs() < 1e-7, "{freedom}");
        }
    }
}
