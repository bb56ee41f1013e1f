//! The narrowest form that keeps every digit of the values.
//!
//! An `f32` keeps a value if the value can be had back from it. That is so when the two are equal,
//! and when the value is the short decimal that the `f32` stands for, as 0.1 is. All values must
//! agree on which, so that a late value that needs `f64` can have the earlier ones back exactly.

/// The powers of ten that an `f64` holds exactly.
pub(crate) const POWERS_OF_TEN: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
];

/// How values are stored. The numbers are those of the mapped file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Ones = 0,
    /// Single precision, equal to what was given.
    ExactF32 = 1,
    /// Single precision, standing for short decimals.
    DecimalF32 = 2,
    F64 = 3,
}

impl Form {
    pub const ALL: [Form; 4] = [Form::Ones, Form::ExactF32, Form::DecimalF32, Form::F64];

    pub fn bytes(self) -> usize {
        match self {
            Form::Ones => 0,
            Form::ExactF32 | Form::DecimalF32 => 4,
            Form::F64 => 8,
        }
    }

    /// The value that was given, from the one stored in this form.
    pub fn restore(self, stored: f64) -> f64 {
        if self == Form::DecimalF32 { short_decimal(stored as f32) } else { stored }
    }
}

/// The forms that keep all the values seen so far.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Precision {
    ones: bool,
    exact: bool,
    decimal: bool,
}

impl Default for Precision {
    fn default() -> Self {
        Self { ones: true, exact: true, decimal: true }
    }
}

impl Precision {
    pub const DOUBLE: Self = Self { ones: false, exact: false, decimal: false };

    /// For values that were never decimals, and are kept to the bit.
    pub const BINARY: Self = Self { ones: true, exact: true, decimal: false };

    /// `short` promises that the value is the short decimal of an `f32`, which spares the test.
    #[inline]
    pub fn observe(&mut self, value: f64, short: bool) {
        self.ones &= value == 1.0;
        self.exact &= f64::from(value as f32) == value;
        if !short && self.decimal {
            self.decimal = has_six_digits(value) || short_decimal(value as f32) == value;
        }
    }

    pub fn and(self, other: Self) -> Self {
        Self { ones: self.ones & other.ones, exact: self.exact & other.exact, decimal: self.decimal & other.decimal }
    }

    pub fn keeps_decimals(self) -> bool {
        self.decimal
    }

    pub fn form(self) -> Form {
        match self {
            Self { ones: true, .. } => Form::Ones,
            Self { exact: true, .. } => Form::ExactF32,
            Self { decimal: true, .. } => Form::DecimalF32,
            _ => Form::F64,
        }
    }
}

/// The decimal exponent or one less, as 1233/4096 is log₁₀ 2.
fn decimal_exponent(value: f64) -> i32 {
    (((value.abs().to_bits() >> 52) as i32 - 1023) * 1233) >> 12
}

/// A quick test that most decimals of up to six digits pass, and no other number does.
fn has_six_digits(value: f64) -> bool {
    let (size, exponent) = (value.abs(), decimal_exponent(value));
    let has_places = |places: i32| {
        POWERS_OF_TEN.get(places as usize).is_some_and(|power| {
            let digits = (size * power + 0.5) as i64;
            digits < 1_000_000 && digits as f64 / power == size
        })
    };
    has_places(5 - exponent) || has_places(4 - exponent)
}

/// The decimal of the fewest digits, from six to nine, that rounds to `single`.
pub(crate) fn short_decimal(single: f32) -> f64 {
    let value = f64::from(single);
    if !single.is_normal() {
        return value;
    }
    // At most one decimal of six digits rounds to it. Most have one, which is found without a logarithm.
    let exponent = decimal_exponent(value);
    let with_places = |places: i32| {
        let power = POWERS_OF_TEN.get(places as usize)?;
        let digits = (value.abs() * power + 0.5) as i64;
        (digits < 1_000_000).then(|| (digits as f64 / power).copysign(value))
    };
    let quick = with_places(5 - exponent).or_else(|| with_places(4 - exponent));
    if let Some(decimal) = quick.filter(|&decimal| decimal as f32 == single) {
        return decimal;
    }
    (6..=9).map(|digits| round_to_digits(value, digits)).find(|&decimal| decimal as f32 == single).unwrap_or(value)
}

/// The `f64` nearest to a finite `value` rounded to some significant decimal digits.
pub(crate) fn round_to_digits(value: f64, digits: i32) -> f64 {
    if value == 0.0 {
        return value;
    }
    let shift = digits - 1 - value.abs().log10().floor() as i32;
    match POWERS_OF_TEN.get(shift.unsigned_abs() as usize) {
        Some(power) if shift >= 0 => (value * power).round_ties_even() / power,
        Some(power) => (value / power).round_ties_even() * power,
        None => format!("{value:.*e}", digits as usize - 1).parse().unwrap_or(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn six_digits_always_come_back() {
        for exponent in -37..32 {
            for digits in (1..1_000_000).step_by(997).chain([100_000, 999_999]) {
                let value: f64 = format!("{digits}e{exponent}").parse().unwrap();
                assert_eq!(short_decimal(value as f32), value, "{digits}e{exponent}");
                assert!(has_six_digits(-value) || !(1e-16..1e6).contains(&value), "{digits}e{exponent}");
                assert!(
                    !has_six_digits(value.next_up())
                        && !has_six_digits(format!("{digits}000001e{exponent}").parse().unwrap())
                );
            }
        }
    }
}
