//! What repeated timings allow one to say. Timings scatter by factors, so all is worked on their logarithms.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// No two timings are told apart by less, however well each repeats: where code and data happen to lie moves them so.
pub(super) const LEAST_DOUBT: f64 = 0.03;

/// The mean of the logarithms, and the variance of that mean. It is NaN for fewer than two, or if some are infinite.
fn moments(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().map(|value| value.ln()).sum::<f64>() / count;
    (mean, values.iter().map(|value| (value.ln() - mean).powi(2)).sum::<f64>() / (count - 1.0) / count)
}

/// Half the width of a 95% interval.
fn reach(variance: f64, freedom: f64) -> f64 {
    match StudentsT::new(0.0, 1.0, freedom) {
        _ if variance == 0.0 => 0.0,
        Ok(student) if variance.is_finite() => student.inverse_cdf(0.975) * variance.sqrt(),
        _ => f64::INFINITY,
    }
}

/// A 95% interval for the geometric mean.
pub(super) fn interval(values: &[f64]) -> [f64; 2] {
    let (mean, variance) = moments(values);
    let reach = reach(variance, values.len() as f64 - 1.0);
    if reach.is_finite() { [mean - reach, mean + reach].map(f64::exp) } else { [0.0, f64::INFINITY] }
}

/// One trial's seconds over another's, with Welch's 95% interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Ratio {
    pub ratio: f64,
    pub lower: f64,
    pub upper: f64,
    /// Of the first: `faster`, `slower`, or `same` if the interval holds 1.
    pub verdict: &'static str,
}

impl Ratio {
    /// `doubt` is the logarithm of a further factor by which they may differ for no cause of their own.
    pub fn of(own: &[f64], other: &[f64], doubt: f64) -> Self {
        let [(a, of_a), (b, of_b)] = [own, other].map(moments);
        let shares = of_a * of_a / (own.len() as f64 - 1.0) + of_b * of_b / (other.len() as f64 - 1.0);
        let reach = reach(of_a + of_b, (of_a + of_b).powi(2) / shares) + doubt;
        let [lower, upper] =
            if reach.is_finite() { [a - b - reach, a - b + reach].map(f64::exp) } else { [0.0, f64::INFINITY] };
        let never_arrives = |values: &[f64]| values.iter().all(|value| value.is_infinite());
        let verdict = match (never_arrives(own), never_arrives(other)) {
            _ if upper < 1.0 => "faster",
            _ if lower > 1.0 => "slower",
            (false, true) if a.is_finite() => "faster",
            (true, false) if b.is_finite() => "slower",
            _ => "same",
        };
        Self { ratio: (a - b).exp(), lower, upper, verdict }
    }

    pub fn is_told(&self) -> bool {
        self.verdict != "same"
    }

    /// As in `1.50 (1.31 to 1.72)`.
    pub fn words(&self) -> String {
        let interval = if self.upper.is_finite() {
            format!("{:.2} to {:.2}", self.lower, self.upper)
        } else {
            "no interval".into()
        };
        format!("{:.2} ({interval})", self.ratio)
    }
}

#[test]
fn intervals_are_those_of_student_and_welch() {
    let [own, other] = [[1.0, 2.0, 3.0], [5.0, 6.0, 7.0]].map(|logs| logs.map(f64::exp));
    // The quantiles for 2 and 4 degrees of freedom are 4.3027 and 2.7764.
    assert!((interval(&own)[1].ln() - 2.0 - 4.3027 / 3f64.sqrt()).abs() < 1e-4);
    let found = Ratio::of(&own, &other, 0.0);
    assert!(found.verdict == "faster" && (found.upper.ln() + 4.0 - 2.7764 * (2f64 / 3.0).sqrt()).abs() < 1e-4);
    let verdicts = [(&own[..], &other[..], 2.0), (&own[..1], &other, 0.0), (&[f64::INFINITY], &own, 0.0)];
    assert_eq!(verdicts.map(|(a, b, doubt)| Ratio::of(a, b, doubt).verdict), ["same", "same", "slower"]);
}
