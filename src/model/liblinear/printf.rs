//! C's `%g`, in which LIBLINEAR writes its numbers.

use std::fmt::{self, Write};

/// Prints a number as `%.{precision}g` does.
pub struct General(pub f64, pub usize);

/// `%g`.
pub fn g(value: f64) -> General {
    General(value, 6)
}

/// `%.17g`.
pub fn exact(value: f64) -> General {
    General(value, 17)
}

impl fmt::Display for General {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let General(value, precision) = *self;
        if value.is_sign_negative() && !value.is_nan() {
            out.write_char('-')?;
        }
        if value == 0.0 || !value.is_finite() {
            return out.write_str(if value == 0.0 {
                "0"
            } else if value.is_nan() {
                "nan"
            } else {
                "inf"
            });
        }
        let mut scientific = String::with_capacity(32);
        write!(scientific, "{:.*e}", precision - 1, value.abs())?;
        let (mantissa, exponent) = scientific.split_once('e').ok_or(fmt::Error)?;
        let exponent: i32 = exponent.parse().map_err(|_| fmt::Error)?;
        let (lead, rest) = (&mantissa[..1], mantissa.get(2..).unwrap_or("").trim_end_matches('0'));
        let point = |fraction: &str| if fraction.is_empty() { "" } else { "." };
        match exponent {
            -4..0 => [&"0.000"[..(1 - exponent) as usize], lead, rest].iter().try_for_each(|part| out.write_str(part)),
            0.. if (exponent as usize) < precision => {
                let (whole, fraction) = rest.split_at(rest.len().min(exponent as usize));
                write!(out, "{lead}{whole:0<width$}{}{fraction}", point(fraction), width = exponent as usize)
            }
            _ => write!(out, "{lead}{}{rest}e{exponent:+03}", point(rest)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_print_as_in_c() {
        let short = [(100.0, "100"), (1234567.0, "1.23457e+06"), (999999.5, "1e+06"), (-0.0001, "-0.0001")];
        let more = [(1.5e-5, "1.5e-05"), (83.33333333, "83.3333"), (0.25, "0.25"), (-0.0, "-0"), (1e-300, "1e-300")];
        short.iter().chain(&more).for_each(|&(value, text)| assert_eq!(g(value).to_string(), text));
        for (value, text) in [(0.1, "0.10000000000000001"), (-1.0, "-1"), (1e16, "10000000000000000"), (1e17, "1e+17")]
        {
            assert_eq!(exact(value).to_string(), text);
        }
    }
}
