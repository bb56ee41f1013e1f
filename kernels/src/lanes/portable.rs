//! Four lanes through `wide`: SSE2 on x86, NEON on Arm, scalars elsewhere.

use bytemuck::cast;
use wide::{CmpLt, f64x4, u64x4};

use super::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Portable(f64x4);

impl Lanes for Portable {
    const N: usize = 4;
    type Four = Self;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(f64x4::splat(value))
    }

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        Self(f64x4::new([lane(0), lane(1), lane(2), lane(3)]))
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: the caller vouches for `N` numbers there.
        Self(f64x4::new(unsafe { from.cast::<[f64; 4]>().read_unaligned() }))
    }

    #[inline(always)]
    unsafe fn load_f32(from: *const f32) -> Self {
        // SAFETY: the caller vouches for `N` numbers there.
        Self(f64x4::new(unsafe { from.cast::<[f32; 4]>().read_unaligned() }.map(f64::from)))
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller vouches for `N` numbers there.
        unsafe { to.cast::<[f64; 4]>().write_unaligned(self.0.to_array()) }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self(self.0 / other.0)
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0.mul_add(factor.0, term.0))
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(self.0.cmp_lt(other.0).blend(then.0, otherwise.0))
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.0.reduce_add()
    }

    #[inline(always)]
    fn and_bits(self, mask: u64) -> Self {
        Self(self.0 & f64x4::splat(f64::from_bits(mask)))
    }

    #[inline(always)]
    fn or_bits(self, mask: u64) -> Self {
        Self(self.0 | f64x4::splat(f64::from_bits(mask)))
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        Self(cast(cast::<_, u64x4>(self.0) << 52))
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        Self(cast(cast::<_, u64x4>(self.0) >> 52))
    }
}
