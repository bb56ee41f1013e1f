//! Eigenvalues of symmetric matrices.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Isa;

/// Each is a product with the matrix. The top eigenvalue settles in far fewer unless it is nearly repeated, and an
/// early stop is then close anyway.
const MOST_ITERATIONS: usize = 100;

/// The ascending eigenvalues of a column-major matrix, of which the lower triangle is read, and its
/// eigenvectors one after another. `None` if it is not finite.
pub(crate) fn decompose(matrix: &[f64], order: usize) -> Option<(Vec<f64>, Vec<f64>)> {
    // The decomposition squares entries, which must neither overflow nor vanish.
    let largest = matrix.iter().fold(f64::MIN_POSITIVE, |largest, entry| largest.max(entry.abs()));
    let scaled: Option<Vec<f64>> = matrix.iter().map(|entry| entry.is_finite().then(|| entry / largest)).collect();
    let (values, vectors) = svrg_kernels::eigen(&scaled?, order)?;
    Some((values.into_iter().map(|value| value * largest).collect(), vectors))
}

/// An estimate of an eigenvalue from below, and how far it may be from one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ritz {
    pub value: f64,
    pub residual: f64,
}

/// The largest eigenvalue of a positive semidefinite operator whose trace is about 1, by Lanczos
/// iteration until the residual is `tolerance` of it. `apply` writes a product, or returns false to
/// give up.
pub(crate) fn largest(
    isa: Isa,
    order: usize,
    tolerance: f64,
    apply: &mut dyn FnMut(&[f64], &mut [f64]) -> bool,
) -> Option<Ritz> {
    // Most data's leading direction has entries of one sign, so the start leans that way.
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let mut next: Vec<f64> = (0..order).map(|_| 2.0 * random.random::<f64>() - 0.5).collect();
    let (mut previous, mut current, mut norm) = (vec![0.0; order], vec![0.0; order], isa.inner(&next, &next).sqrt());
    let (mut diagonal, mut below) = (Vec::new(), Vec::new());
    loop {
        std::mem::swap(&mut previous, &mut current);
        current.iter_mut().zip(&next).for_each(|(current, next)| *current = next / norm);
        if !apply(&current, &mut next) {
            return None;
        }
        let along = isa.inner(&next, &current);
        isa.add_scaled(-along, &current, &mut next);
        isa.add_scaled(-norm, &previous, &mut next);
        norm = isa.inner(&next, &next).sqrt();
        diagonal.push(along);
        let (value, last) = top_of_tridiagonal(&diagonal, &below)?;
        let ritz = Ritz { value, residual: norm * last.abs() };
        // A start that happens to lie near another eigenvector has a small residual too, at first.
        let is_settled = ritz.residual <= tolerance * value && (diagonal.len() >= 4 || norm <= 1e-12 * value);
        if is_settled || diagonal.len() == order.min(MOST_ITERATIONS) {
            return Some(ritz);
        }
        below.push(norm);
    }
}

/// The largest eigenvalue, and the last entry of its eigenvector.
fn top_of_tridiagonal(diagonal: &[f64], below: &[f64]) -> Option<(f64, f64)> {
    let order = diagonal.len();
    let mut matrix = vec![0.0; order * order];
    diagonal.iter().enumerate().for_each(|(at, &entry)| matrix[at * (order + 1)] = entry);
    below.iter().enumerate().for_each(|(at, &entry)| matrix[at * (order + 1) + 1] = entry);
    let (mut values, mut vectors) = decompose(&matrix, order)?;
    values.pop().zip(vectors.pop())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lanczos_finds_the_top_of_a_known_spectrum() {
        // The second difference has the eigenvalues 2 − 2cos(jπ/(n+1)), and its top one alternates in sign.
        for order in [1, 2, 3, 40] {
            let mut apply = |v: &[f64], out: &mut [f64]| {
                let entry = |at: usize| v.get(at).copied().unwrap_or(0.0);
                (0..order).for_each(|at| out[at] = 2.0 * v[at] - entry(at.wrapping_sub(1)) - entry(at + 1));
                true
            };
            let found = largest(Isa::fastest(), order, 1e-8, &mut apply).unwrap();
            let exact = 2.0 + 2.0 * (std::f64::consts::PI / (order + 1) as f64).cos();
            assert!((found.value - exact).abs() < 1e-9, "{order}: {found:?}");
        }
    }
}
