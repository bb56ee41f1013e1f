//! From the indices that a file writes to column numbers, in memory that follows the features in use.

use foldhash::{HashMap, HashSet};

use super::features::{Indices, check_count};
use crate::error::{Error, Result};
use crate::io::limits::make_room;

/// Indices below this are kept as bits (8 MB at most), and larger ones are hashed.
const BITMAP_KEYS: u64 = 1 << 26;
/// Up to this many columns, an index that no row uses still gets its own.
const ALWAYS_CONSECUTIVE: u64 = 1024;
const WHAT: &str = "the list of features in use";

/// The indices seen so far.
#[derive(Default)]
pub(crate) struct KeySet {
    bits: Vec<u64>,
    large: HashSet<u64>,
}

impl KeySet {
    pub fn extend(&mut self, keys: &[u64]) -> Result<()> {
        for &key in keys {
            match self.bits.get_mut((key / 64) as usize) {
                Some(word) => *word |= 1 << (key % 64),
                None => self.insert_beyond(key)?,
            }
        }
        Ok(())
    }

    #[cold]
    fn insert_beyond(&mut self, key: u64) -> Result<()> {
        if key < BITMAP_KEYS {
            self.bits.resize((key as usize / 64 + 1).next_power_of_two(), 0);
            return self.extend(&[key]);
        }
        self.large.try_reserve(1).map_err(|_| out_of_memory(self.large.len()))?;
        self.large.insert(key);
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.bits.iter().map(|word| word.count_ones() as usize).sum::<usize>() + self.large.len()
    }

    fn small(&self) -> impl Iterator<Item = u64> {
        let of_word = |(at, &word): (usize, &u64)| {
            let rests = std::iter::successors(Some(word), |&rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| at as u64 * 64 + u64::from(rest.trailing_zeros()))
        };
        self.bits.iter().enumerate().flat_map(of_word)
    }

    /// The columns for these indices: every index up to the largest if at least half are in use or
    /// they are few, and otherwise only those in use. Index 0 and the largest index count as in use if
    /// they were written at all, even with the value 0, since they give the file's base and its width.
    pub fn columns(mut self, has_key_zero: bool, written: Option<u64>) -> Result<Indices> {
        let used = self.len();
        check_count(used)?;
        self.extend(&Vec::from_iter(has_key_zero.then_some(0).into_iter().chain(written)))?;
        let first = u64::from(self.bits.first().is_none_or(|word| word & 1 == 0));
        let span = written.map_or(0, |largest| largest.saturating_add(1) - first);
        if may_be_consecutive(span, used as u64) && check_count(span as usize).is_ok() {
            return Ok(Indices::range(first, span as usize));
        }
        let (mut keys, used) = (Vec::new(), self.len());
        make_room(&mut keys, used, WHAT)?;
        keys.extend(self.small().chain(self.large.iter().copied()));
        keys[used - self.large.len()..].sort_unstable();
        Indices::new(keys)
    }
}

/// Whether `columns` consecutive columns are a fair price for `used` features.
pub(crate) fn may_be_consecutive(columns: u64, used: u64) -> bool {
    columns <= ALWAYS_CONSECUTIVE.max(used.saturating_mul(2))
}

fn out_of_memory(features: usize) -> Error {
    Error::Limit(format!("{WHAT} does not fit in memory at {features} features"))
}

/// Finds the column of an index in constant time.
pub(crate) enum Numbering {
    Consecutive {
        first: u64,
        count: u64,
    },
    Listed {
        /// For each 64 indices: which are in use, and how many are before them.
        words: Vec<(u64, u32)>,
        large: HashMap<u64, u32>,
    },
}

impl Numbering {
    pub fn new(indices: &Indices) -> Result<Self> {
        let Some(keys) = indices.listed() else {
            return Ok(Self::Consecutive { first: indices.first(), count: indices.len() as u64 });
        };
        let small = keys.partition_point(|&key| key < BITMAP_KEYS);
        let mut words = vec![(0, 0); keys[..small].last().map_or(0, |&key| key as usize / 64 + 1)];
        for (column, &key) in keys[..small].iter().enumerate().rev() {
            let word = &mut words[key as usize / 64];
            *word = (word.0 | 1 << (key % 64), column as u32);
        }
        let mut large = HashMap::default();
        large.try_reserve(keys.len() - small).map_err(|_| out_of_memory(keys.len()))?;
        large.extend(keys[small..].iter().copied().zip(small as u32..));
        Ok(Self::Listed { words, large })
    }

    #[inline]
    pub fn column(&self, key: u64) -> Option<u32> {
        match self {
            Self::Consecutive { first, count } => key.checked_sub(*first).filter(|at| at < count).map(|at| at as u32),
            Self::Listed { words, large } => match words.get((key / 64) as usize) {
                Some(&(word, before)) => {
                    let bit = 1u64 << (key % 64);
                    (word & bit != 0).then(|| before + (word & (bit - 1)).count_ones())
                }
                None => large.get(&key).copied(),
            },
        }
    }

    /// The column of an index that the numbering was made from.
    #[inline]
    pub fn known(&self, key: u64) -> u32 {
        self.column(key).expect("every index was counted before the columns were numbered")
    }
}
