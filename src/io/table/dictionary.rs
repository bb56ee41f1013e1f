//! The distinct spellings of a column, each with a code and a count.
//!
//! A thread gathers the cells of a piece column by column, and then looks a whole column up at once. So its look-ups
//! overlap in time, and threads share a table by its columns.

use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

use crate::io::dataset::levels::Counted;
use crate::io::spelling::meaning::tidied;
use crate::io::spelling::text_key::TextKey;

/// Texts, end to end.
#[derive(Clone, Default)]
pub(super) struct Texts {
    text: String,
    ends: Vec<usize>,
}

impl Texts {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    /// Returns its place.
    pub fn push(&mut self, text: &str) -> u32 {
        self.text.push_str(text);
        self.ends.push(self.text.len());
        self.ends.len() as u32 - 1
    }

    #[inline]
    pub fn get(&self, at: usize) -> &str {
        &self.text[at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|at| self.get(at))
    }
}

/// One column of a piece.
#[derive(Default)]
pub(super) struct Cells {
    pub keys: Vec<TextKey>,
    /// The text of the keys that are hashes, and their rows.
    long: Texts,
    long_rows: Vec<u32>,
}

impl Cells {
    pub fn clear(&mut self) {
        self.keys.clear();
        self.long.text.clear();
        self.long.ends.clear();
        self.long_rows.clear();
    }

    #[inline(always)]
    pub fn push(&mut self, text: &str) {
        let key = TextKey::of(text);
        if key.is_hash() {
            self.long.push(text);
            self.long_rows.push(self.keys.len() as u32);
        }
        self.keys.push(key);
    }

    pub fn text<'t>(&'t self, row: usize, room: &'t mut [u8; 16]) -> &'t str {
        let long = || self.long.get(self.long_rows.partition_point(|&own| (own as usize) < row));
        self.keys[row].text(room).unwrap_or_else(long)
    }
}

#[derive(Default)]
pub(super) struct Dictionary {
    /// Each one's code and count.
    codes: HashMap<TextKey, (u32, u64)>,
    /// By code, in the order that the threads happened to meet them.
    pub spellings: Texts,
    /// Likewise, once it is closed.
    pub counts: Vec<u64>,
}

impl Dictionary {
    /// What a value costs beyond its letters, here and later in the coding.
    const BYTES_PER_VALUE: usize = 120;

    /// Counts a cell that is known.
    #[inline(always)]
    pub fn count(&mut self, key: TextKey) -> Option<u32> {
        self.codes.get_mut(&key).map(|(code, count)| (*count += 1, *code).1)
    }

    /// Counts any cell.
    pub fn add(&mut self, key: TextKey, text: &str) -> u32 {
        let (code, count) = self.codes.entry(key).or_insert_with(|| (self.spellings.push(text), 0));
        *count += 1;
        *code
    }

    pub fn len(&self) -> usize {
        self.spellings.len()
    }

    /// Ends the counting.
    pub fn closed(mut self) -> Self {
        self.counts = vec![0; self.len()];
        std::mem::take(&mut self.codes).into_values().for_each(|(code, count)| self.counts[code as usize] = count);
        self
    }

    /// About the memory that its values will still take.
    pub fn bytes(&self) -> usize {
        self.spellings.text.len() + Self::BYTES_PER_VALUE * self.len()
    }

    pub fn entries(&self) -> impl Iterator<Item = (&str, u64)> {
        self.spellings.iter().zip(self.counts.iter().copied())
    }

    pub fn values(&self) -> Vec<Counted> {
        self.entries().map(|(text, count)| (tidied(text).into(), count)).collect()
    }
}

/// Calls `work` with each of the columns, under its lock. Those that another thread holds are left until last.
pub(super) fn each_locked<'d>(
    columns: impl Iterator<Item = (usize, &'d Mutex<Dictionary>)>,
    mut work: impl FnMut(usize, MutexGuard<Dictionary>),
) {
    let held =
        Vec::from_iter(columns.filter(|&(at, dictionary)| dictionary.try_lock().map(|own| work(at, own)).is_err()));
    held.into_iter().for_each(|(at, dictionary)| work(at, dictionary.lock().unwrap_or_else(PoisonError::into_inner)));
}
