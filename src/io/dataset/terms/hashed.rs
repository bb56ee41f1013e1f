//! 2^B features, among which the values of all text columns and crosses are hashed, with no list of them.

use twox_hash::XxHash3_64;

use super::cross::Members;

/// With more, the features would be past their limit.
pub(crate) const MOST_BITS: u32 = 30;

pub(crate) struct Hashed {
    pub bits: u32,
    /// A column is a cross of one. Each has the hash of its name as its seed.
    pub sources: Vec<(Members, u64)>,
}

impl Hashed {
    pub fn seed(name: &str) -> u64 {
        XxHash3_64::oneshot(name.as_bytes())
    }

    #[inline]
    pub fn feature(&self, seed: u64, combination: &str) -> usize {
        XxHash3_64::oneshot_with_seed(seed, combination.as_bytes()) as usize & ((1 << self.bits) - 1)
    }
}
