//! Four lanes, with AVX2 and FMA.

use std::arch::x86_64::*;

use super::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Avx2(__m256d);

// SAFETY, of every block below: this type is used only where the CPU has been checked (see the
// parent module), and pointers are valid by the contracts of `load`, `load_f32` and `store`.
impl Lanes for Avx2 {
    const N: usize = 4;
    type Four = Self;
    const FUSED: bool = true;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(unsafe { _mm256_set1_pd(value) })
    }

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        Self(unsafe { _mm256_setr_pd(lane(0), lane(1), lane(2), lane(3)) })
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        Self(unsafe { _mm256_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn load_f32(from: *const f32) -> Self {
        Self(unsafe { _mm256_cvtps_pd(_mm_loadu_ps(from)) })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe { _mm256_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(unsafe { _mm256_add_pd(self.0, other.0) })
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(unsafe { _mm256_sub_pd(self.0, other.0) })
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(unsafe { _mm256_mul_pd(self.0, other.0) })
    }

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self(unsafe { _mm256_div_pd(self.0, other.0) })
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(unsafe { _mm256_fmadd_pd(self.0, factor.0, term.0) })
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(unsafe { _mm256_blendv_pd(otherwise.0, then.0, _mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0)) })
    }

    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        Self(unsafe { _mm256_max_pd(floor.0, self.0) })
    }

    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        Self(unsafe { _mm256_min_pd(ceiling.0, self.0) })
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        unsafe {
            let halves = _mm_add_pd(_mm256_castpd256_pd128(self.0), _mm256_extractf128_pd::<1>(self.0));
            _mm_cvtsd_f64(_mm_add_sd(halves, _mm_unpackhi_pd(halves, halves)))
        }
    }

    #[inline(always)]
    fn and_bits(self, mask: u64) -> Self {
        Self(unsafe {
            _mm256_castsi256_pd(_mm256_and_si256(_mm256_castpd_si256(self.0), _mm256_set1_epi64x(mask as i64)))
        })
    }

    #[inline(always)]
    fn or_bits(self, mask: u64) -> Self {
        Self(unsafe {
            _mm256_castsi256_pd(_mm256_or_si256(_mm256_castpd_si256(self.0), _mm256_set1_epi64x(mask as i64)))
        })
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        Self(unsafe { _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(self.0))) })
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        Self(unsafe { _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(self.0))) })
    }
}
