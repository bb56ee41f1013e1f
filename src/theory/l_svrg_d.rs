//! L-SVRG-D: its convergence theorem and the settings that follow from it. A snapshot is taken
//! with probability p after each step.

use super::{Constants, Expected};

/// ζ = (7 − 4p)(1 − (1−p)^(3/2))/(p(2−p)(3−2p)), which rises from 7/4 at p = 0 to 3 at p = 1.
pub(crate) fn zeta(p: f64) -> f64 {
    // 1 − (1−p)^(3/2), without the cancellation at small p.
    let fall = -(1.5 * (-p).ln_1p()).exp_m1();
    (7.0 - 4.0 * p) * fall / (p * (2.0 - p) * (3.0 - 2.0 * p))
}

/// The step α = 1/(2ζ𝓛) with which each loop starts.
pub fn step(expected: Expected, p: f64) -> f64 {
    0.5 / (zeta(p) * expected.smoothness)
}

/// The factor max{1 − 2αμ/3, 1 − p/2} by which a step lowers the Lyapunov function.
pub fn rate(step: f64, mu: f64, p: f64) -> f64 {
    (1.0 - 2.0 * step * mu / 3.0).max(1.0 - p / 2.0)
}

/// The best mean loop length 1/p = (3ζ/2)·𝓛/μ, which is infinite if μ = 0.
pub fn best_loop(expected: Expected, mu: f64) -> f64 {
    // ζ varies so slowly with p that this iteration gains a digit a round.
    let refine = |steps: f64, _| 1.5 * zeta(1.0 / steps.clamp(1.0, 1e100)) * expected.smoothness / mu;
    (0..12).fold(f64::INFINITY, refine)
}

/// The total complexity C_p(b) = 2(2b + pn)·max{(3ζ/2)·𝓛/μ, 1/p} under b-nice sampling.
pub fn complexity(constants: &Constants, batch: usize, p: f64) -> f64 {
    let steps = 1.5 * zeta(p) * Expected::nice(constants, batch).smoothness / constants.mu;
    2.0 * (2.0 * batch as f64 + p * constants.rows as f64) * steps.max(1.0 / p)
}

/// The b* that minimises the complexity for p = 1/n.
pub fn batch_optimal(constants: &Constants) -> usize {
    let p = 1.0 / constants.rows as f64;
    let factor = 1.5 * zeta(p);
    let batch = constants.best_batch(factor * constants.l_max, factor * constants.l);
    let ranked = Constants { mu: constants.mu.max(constants.l * 1e-100), ..*constants };
    constants.cheaper_neighbour(batch, |batch| complexity(&ranked, batch, p))
}
