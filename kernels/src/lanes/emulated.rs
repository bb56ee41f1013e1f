//! Eight lanes in plain Rust, for tests.

use super::Lanes;

#[derive(Clone, Copy)]
pub(crate) struct Emulated([f64; 8]);

impl Lanes for Emulated {
    const N: usize = 8;
    type Four = super::portable::Portable;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; 8])
    }

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        Self(std::array::from_fn(lane))
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        // SAFETY: the caller vouches for `N` numbers there.
        Self(unsafe { from.cast::<[f64; 8]>().read_unaligned() })
    }

    #[inline(always)]
    unsafe fn load_f32(from: *const f32) -> Self {
        // SAFETY: the caller vouches for `N` numbers there.
        Self(unsafe { from.cast::<[f32; 8]>().read_unaligned() }.map(f64::from))
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller vouches for `N` numbers there.
        unsafe { to.cast::<[f64; 8]>().write_unaligned(self.0) }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::from_fn(|k| self.0[k] + other.0[k])
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::from_fn(|k| self.0[k] - other.0[k])
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::from_fn(|k| self.0[k] * other.0[k])
    }

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self::from_fn(|k| self.0[k] / other.0[k])
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        self.mul(factor).add(term)
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::from_fn(|k| if self.0[k] < other.0[k] { then.0[k] } else { otherwise.0[k] })
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.0.iter().sum()
    }

    #[inline(always)]
    fn and_bits(self, mask: u64) -> Self {
        Self(self.0.map(|lane| f64::from_bits(lane.to_bits() & mask)))
    }

    #[inline(always)]
    fn or_bits(self, mask: u64) -> Self {
        Self(self.0.map(|lane| f64::from_bits(lane.to_bits() | mask)))
    }

    #[inline(always)]
    fn low_bits_to_exponent(self) -> Self {
        Self(self.0.map(|lane| f64::from_bits(lane.to_bits() << 52)))
    }

    #[inline(always)]
    fn exponent_to_low_bits(self) -> Self {
        Self(self.0.map(|lane| f64::from_bits(lane.to_bits() >> 52)))
    }
}
