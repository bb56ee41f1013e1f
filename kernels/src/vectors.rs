//! Dense vectors.

use wide::f32x8;

use crate::isa::{Isa, Kernel};
use crate::lanes::Lanes;

impl Isa {
    /// Σ aᵢ·bᵢ.
    pub fn inner(self, a: &[f64], b: &[f64]) -> f64 {
        assert_eq!(a.len(), b.len());
        self.dispatch(Inner(a, b))
    }

    /// `out += factor · term`.
    pub fn add_scaled(self, factor: f64, term: &[f64], out: &mut [f64]) {
        assert_eq!(term.len(), out.len());
        self.run(|| out.iter_mut().zip(term).for_each(|(out, term)| *out += factor * term));
    }

    /// Σ aᵢ·bᵢ in single precision.
    pub fn single_inner(self, a: &[f32], b: &[f32]) -> f32 {
        assert_eq!(a.len(), b.len());
        // The lanes are summed outside, as that sum would keep the compiler from vectorising the loop.
        let [p, q, r, s]: [f32x8; 4] = bytemuck::cast(self.dispatch(SingleInner(a, b)));
        ((p + q) + (r + s)).reduce_add()
    }

    /// `out += factor · term` in single precision.
    pub fn single_add_scaled(self, factor: f32, term: &[f32], out: &mut [f32]) {
        assert_eq!(term.len(), out.len());
        self.run(move || out.iter_mut().zip(term).for_each(|(out, term)| *out += factor * term));
    }

    /// max |aᵢ|, or NaN if any is.
    pub fn largest_size(self, a: &[f64]) -> f64 {
        // The bits of a size order as the size does, and integers' maximum vectorises.
        f64::from_bits(self.run(|| a.iter().map(|value| value.abs().to_bits() as i64).fold(0, i64::max)) as u64)
    }

    /// Σ aᵢ.
    pub fn sum(self, a: &[f64]) -> f64 {
        self.run(|| {
            let (whole, rest) = a.as_chunks::<16>();
            let mut sums = [0.0; 16];
            for chunk in whole {
                sums.iter_mut().zip(chunk).for_each(|(sum, term)| *sum += term);
            }
            sums.iter().chain(rest).sum()
        })
    }
}

/// a·b + c, fused where the tier can.
#[inline(always)]
pub(crate) fn multiply_add<V: Lanes>(a: f32, b: f32, c: f32) -> f32 {
    if V::FUSED { a.mul_add(b, c) } else { a * b + c }
}

struct SingleInner<'a>(&'a [f32], &'a [f32]);

impl Kernel for SingleInner<'_> {
    type Output = [f32; 32];

    #[inline(always)]
    fn run<V: Lanes>(self) -> [f32; 32] {
        let ((a, a_rest), (b, b_rest), mut sums) = (self.0.as_chunks::<32>(), self.1.as_chunks::<32>(), [0.0; 32]);
        for (a, b) in a.iter().zip(b) {
            (0..32).for_each(|lane| sums[lane] = multiply_add::<V>(a[lane], b[lane], sums[lane]));
        }
        let mut sums = std::hint::black_box(sums);
        sums.iter_mut().zip(a_rest.iter().zip(b_rest)).for_each(|(sum, (a, b))| *sum += a * b);
        sums
    }
}

struct Inner<'a>(&'a [f64], &'a [f64]);

impl Kernel for Inner<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<V: Lanes>(self) -> f64 {
        let mut sums = [V::splat(0.0); 4];
        let (a, b) = (self.0.chunks_exact(4 * V::N), self.1.chunks_exact(4 * V::N));
        let (a_rest, b_rest) = (a.remainder(), b.remainder());
        for (a, b) in a.zip(b) {
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum = V::read(a, k * V::N).mul_add(V::read(b, k * V::N), *sum);
            }
        }
        for at in (0..a_rest.len()).step_by(V::N) {
            sums[0] = V::read(a_rest, at).mul_add(V::read(b_rest, at), sums[0]);
        }
        sums[0].add(sums[1]).add(sums[2].add(sums[3])).sum()
    }
}
