//! The range of an axis, and ticks at round numbers.

use super::Axis;

/// The most ticks that get a label.
const MOST_LABELS: f64 = 8.0;

pub(super) struct Scale {
    is_log: bool,
    is_whole: bool,
    /// The ends, as logarithms on a logarithmic axis.
    low: f64,
    high: f64,
    /// If there are any, the ticks stand at these values.
    centres: Vec<f64>,
}

impl Scale {
    /// The range that holds the values with a little room to spare.
    pub fn holding(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let values = values.map(|value| if axis.is_log { value.log10() } else { value });
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low > high { (0.0, 1.0) } else { (low, high) };
        let least_span = match axis.is_log {
            true => 0.5,
            false if high - low > 1e-9 * high.abs() + 1e-290 => 0.0,
            false if high.abs() < 1e-280 => 1.0,
            false => high.abs() * 0.2,
        };
        let room = (0.04 * (high - low)).max((least_span - (high - low)) / 2.0);
        Self { is_log: axis.is_log, is_whole: axis.is_whole, low: low - room, high: high + room, centres: Vec::new() }
    }

    pub fn ticked_at(self, centres: impl Iterator<Item = f64>) -> Self {
        let mut centres = Vec::from_iter(centres);
        centres.sort_by(f64::total_cmp);
        centres.dedup();
        Self { centres, ..self }
    }

    /// Where a value lies, from 0 to 1.
    pub fn place(&self, value: f64) -> f64 {
        ((if self.is_log { value.log10() } else { value }) - self.low) / (self.high - self.low)
    }

    /// Each tick's value and its label, which is empty for a minor one.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        if !self.centres.is_empty() {
            let mut last = f64::MIN;
            let tick = |&value: &f64| {
                let has_room = self.place(value) - last >= 0.8 / MOST_LABELS;
                last = if has_room { self.place(value) } else { last };
                (value, if has_room { value.to_string() } else { String::new() })
            };
            return self.centres.iter().map(tick).collect();
        }
        let mut ticks = if self.is_log { self.log_ticks() } else { self.linear_ticks() };
        ticks.retain(|&(value, _)| (0.0..=1.0).contains(&self.place(value)));
        ticks
    }

    fn linear_ticks(&self) -> Vec<(f64, String)> {
        let least = ((self.high - self.low) / MOST_LABELS).max(if self.is_whole { 1.0 } else { 0.0 });
        let exponent = least.log10().floor() as i32;
        let unit = 10f64.powi(exponent);
        let multiple = [1.0, 2.0, 5.0].into_iter().find(|multiple| multiple * unit >= least);
        let (step, exponent) = multiple.map_or((10.0 * unit, exponent + 1), |multiple| (multiple * unit, exponent));
        let magnitude = self.low.abs().max(self.high.abs()).log10().floor() as i32;
        let label = |value: f64| match magnitude {
            _ if value == 0.0 => "0".into(),
            -4..6 => format!("{value:.*}", (-exponent).max(0) as usize).replace('-', "−"),
            _ => format!("{value:.*e}", (magnitude - exponent).max(0) as usize).replace('-', "−"),
        };
        let counts = (self.low / step).floor() as i64..=(self.high / step).ceil() as i64;
        counts.map(|count| count as f64 * step).map(|value| (value, label(value))).collect()
    }

    fn log_ticks(&self) -> Vec<(f64, String)> {
        let decades = self.high - self.low;
        let stride = (decades / MOST_LABELS).ceil() as i32;
        let is_plain = self.low > -4.0 && self.high < 5.0;
        let labelled: &[i32] = match decades {
            ..1.0 => &[1, 2, 3, 5, 7],
            ..2.4 => &[1, 2, 5],
            _ => &[1],
        };
        let mut ticks = Vec::new();
        for exponent in self.low.floor() as i32..=self.high.ceil() as i32 {
            for digit in 1..=if stride == 1 { 9 } else { 1 } {
                let value = f64::from(digit) * 10f64.powi(exponent);
                let label = match digit {
                    _ if exponent % stride != 0 && stride > 5 => continue,
                    _ if exponent % stride != 0 || !labelled.contains(&digit) => String::new(),
                    _ if is_plain => format!("{value:.*}", (-exponent).max(0) as usize),
                    1 => power_of_ten(exponent),
                    _ => format!("{digit}×{}", power_of_ten(exponent)),
                };
                ticks.push((value, label));
            }
        }
        ticks
    }
}

fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |digit: char| digit.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    if exponent == 0 {
        "1".into()
    } else {
        format!("10{}", exponent.to_string().chars().map(raise).collect::<String>())
    }
}

#[test]
fn ticks_are_round() {
    let labels = |axis: Axis, ends: [f64; 2]| {
        let ticks = Scale::holding(&axis, ends.into_iter()).ticks();
        ticks.into_iter().map(|(_, label)| label).filter(|label| !label.is_empty()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(labels(Axis::log(""), [1e-10, 1.0]), "10⁻¹⁰ 10⁻⁸ 10⁻⁶ 10⁻⁴ 10⁻² 1");
    assert_eq!(labels(Axis::log(""), [1.0, 4096.0]), "1 10 100 1000");
    assert_eq!(labels(Axis::log(""), [0.02, 0.6]), "0.02 0.05 0.1 0.2 0.5");
    assert_eq!(labels(Axis::linear(""), [0.0, 0.31]), "0 0.05 0.10 0.15 0.20 0.25 0.30");
    assert_eq!(labels(Axis::linear(""), [-20.0, 70.0]), "−20 0 20 40 60");
}
