//! The small vector interface over which every kernel is written once.
//!
//! The x86 types are named only by the `#[target_feature]` entries in `isa`, which run after the
//! CPU has been checked. That is what makes their intrinsics sound behind safe methods.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(test)]
pub(crate) mod emulated;
pub(crate) mod portable;

/// The most lanes that any tier has.
pub(crate) const MAX_LANES: usize = 8;

/// A vector of `N` doubles.
pub(crate) trait Lanes: Copy {
    const N: usize;
    /// Four lanes on the same tier, for what a wider vector leaves over.
    type Four: Lanes;
    /// Whether the tier has an instruction for a fused multiply-add.
    const FUSED: bool = false;

    fn splat(value: f64) -> Self;
    /// Lane `k` is `lane(k)`.
    fn from_fn(lane: impl Fn(usize) -> f64) -> Self;
    /// # Safety
    /// `N` numbers must be readable at `from`.
    unsafe fn load(from: *const f64) -> Self;
    /// # Safety
    /// `N` numbers must be readable at `from`.
    unsafe fn load_f32(from: *const f32) -> Self;
    /// # Safety
    /// `N` numbers must be writable at `to`.
    unsafe fn store(self, to: *mut f64);

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// `self * factor + term`, fused where the tier can.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `if self < other { then } else { otherwise }` in each lane.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;
    fn sum(self) -> f64;
    fn and_bits(self, mask: u64) -> Self;
    fn or_bits(self, mask: u64) -> Self;
    /// Moves each lane's lowest bits into its exponent field.
    fn low_bits_to_exponent(self) -> Self;
    /// Moves each lane's exponent field into its lowest bits.
    fn exponent_to_low_bits(self) -> Self;

    /// The larger in each lane; a NaN in `self` is kept.
    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        self.if_less(floor, floor, self)
    }

    /// The smaller in each lane; a NaN in `self` is kept.
    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        ceiling.if_less(self, ceiling, self)
    }

    /// `mul_add` for one number.
    #[inline(always)]
    fn scalar_mul_add(value: f64, factor: f64, term: f64) -> f64 {
        if Self::FUSED { value.mul_add(factor, term) } else { value * factor + term }
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.and_bits(!(1 << 63))
    }

    /// The `N` numbers from `at` on, with zeros past the slice's end.
    #[inline(always)]
    fn read(from: &[f64], at: usize) -> Self {
        match from.get(at..at + Self::N) {
            // SAFETY: the slice holds `N` numbers.
            Some(whole) => unsafe { Self::load(whole.as_ptr()) },
            None => Self::from_fn(|lane| from.get(at + lane).copied().unwrap_or(0.0)),
        }
    }

    /// Writes from `at` on as many lanes as the slice has room for.
    #[inline(always)]
    fn write(self, to: &mut [f64], at: usize) {
        match to.get_mut(at..at + Self::N) {
            // SAFETY: the slice holds `N` numbers.
            Some(whole) => unsafe { self.store(whole.as_mut_ptr()) },
            None => to[at..].iter_mut().zip(self.to_array()).for_each(|(to, lane)| *to = lane),
        }
    }

    /// The lanes, then zeros.
    #[inline(always)]
    fn to_array(self) -> [f64; MAX_LANES] {
        let mut lanes = [0.0; MAX_LANES];
        // SAFETY: no tier has more lanes than the array.
        unsafe { self.store(lanes.as_mut_ptr()) };
        lanes
    }
}
