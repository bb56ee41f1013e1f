//! What the losses with a log link share. Each is a sum of exponentials of the margin, and the gap
//! of one exponential is a divergence between its value and the value that θ implies.

use svrg_kernels::Isa;

use super::CHUNK;

/// The largest margin whose exponential the kernels work out.
const LARGEST_EXPONENT: f64 = 708.0;

/// Calls `each` with every position and exp(`exponent(position)`), which overflows to infinity.
#[inline(always)]
pub(super) fn with_exps(isa: Isa, len: usize, exponent: impl Fn(usize) -> f64, mut each: impl FnMut(usize, f64)) {
    let mut powers = [0.0; CHUNK];
    for chunk in crate::runtime::blocks(0..len, CHUNK) {
        let powers = &mut powers[..chunk.len()];
        powers.iter_mut().zip(chunk.clone()).for_each(|(power, at)| *power = exponent(at));
        isa.exp(powers);
        chunk
            .zip(powers)
            .for_each(|(at, power)| each(at, if exponent(at) > LARGEST_EXPONENT { f64::INFINITY } else { *power }));
    }
}

/// Writes t − m − m·ln(t/m) for each position's (t, ln t, m), which is 0 where m = t and else above.
#[inline(always)]
pub(super) fn divergences(isa: Isa, terms: impl Fn(usize) -> (f64, f64, f64), out: &mut [f64]) {
    /// Within this share of each other, t and m would cancel, and a series takes over.
    const NEAR: f64 = 1e-3;
    out.iter_mut().enumerate().for_each(|(at, out)| *out = terms(at).2);
    isa.log(out);
    for (at, out) in out.iter_mut().enumerate() {
        let (t, log_t, m) = terms(at);
        let u = log_t - *out;
        let series = m * u * u * (0.5 + u * (1.0 / 6.0 + u * (1.0 / 24.0 + u / 120.0)));
        *out = if u.abs() < NEAR { series } else { t - m - m * u };
    }
}

/// The derivative at the margin u = z + q·(`old` − loss′(u)), by Newton's method within a bracket.
/// `slopes(u)` gives the first two derivatives.
pub(super) fn dual_step(z: f64, old: f64, q: f64, slopes: impl Fn(f64) -> (f64, f64)) -> f64 {
    const MAX_STEPS: usize = 200;
    /// Newton's method creeps down an exponential one unit at a time, so longer steps are tried too.
    const CREEPING: f64 = 0.4;
    let (mut u, mut stride) = (z.clamp(-LARGEST_EXPONENT / 2.0, LARGEST_EXPONENT / 2.0), 1.0);
    let (mut low, mut high) = (-LARGEST_EXPONENT, LARGEST_EXPONENT);
    for _ in 0..MAX_STEPS {
        let (first, second) = slopes(u);
        let excess = u - z + q * (first - old);
        let step = -excess / (1.0 + q * second);
        if step.abs() < 1e-5 {
            return first + second * step;
        }
        *if excess > 0.0 { &mut high } else { &mut low } = u;
        let next = u + if step.abs() > CREEPING { stride * step.signum() } else { step };
        stride *= 2.0;
        u = if low < next && next < high { next } else { low.midpoint(high) };
    }
    old
}
