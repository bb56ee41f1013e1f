//! A map from a cell's text, which is looked up once for each cell of a text column.

use std::borrow::Borrow;
use std::hash::Hash;

use foldhash::HashMap;

/// Most categories are a few letters long. Those are kept as numbers, which compare with no call to `memcmp`.
#[derive(Clone)]
pub(crate) struct TextMap<K, V> {
    short: HashMap<(u64, u8), (K, V)>,
    long: HashMap<K, V>,
}

/// A different key for each text of 1 to 8 bytes: its length, and bytes from both ends that cover it.
#[inline(always)]
fn short_key(text: &str) -> Option<(u64, u8)> {
    let bytes = text.as_bytes();
    let word = match (bytes.len(), bytes.first_chunk(), bytes.last_chunk()) {
        (..=8, Some(&first), Some(&last)) => {
            u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last))
        }
        (len @ 1..=3, ..) => u64::from(bytes[0]) << 16 | u64::from(bytes[len / 2]) << 8 | u64::from(bytes[len - 1]),
        _ => return None,
    };
    Some((word, bytes.len() as u8))
}

impl<K, V> Default for TextMap<K, V> {
    fn default() -> Self {
        Self { short: HashMap::default(), long: HashMap::default() }
    }
}

impl<K: Borrow<str> + Eq + Hash, V> TextMap<K, V> {
    pub fn len(&self) -> usize {
        self.short.len() + self.long.len()
    }

    #[inline(always)]
    pub fn get(&self, text: &str) -> Option<&V> {
        match short_key(text) {
            Some(key) => self.short.get(&key).map(|entry| &entry.1),
            None => self.long.get(text),
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, text: &str) -> Option<&mut V> {
        match short_key(text) {
            Some(key) => self.short.get_mut(&key).map(|entry| &mut entry.1),
            None => self.long.get_mut(text),
        }
    }

    pub fn get_or_insert(&mut self, text: K, value: V) -> &mut V {
        match short_key(text.borrow()) {
            Some(key) => &mut self.short.entry(key).or_insert((text, value)).1,
            None => self.long.entry(text).or_insert(value),
        }
    }

    /// In no fixed order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.short.values().map(|(text, value)| (text, value)).chain(&self.long)
    }

    /// In no fixed order.
    pub fn into_entries(self) -> impl Iterator<Item = (K, V)> {
        self.short.into_values().chain(self.long)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_that_differ_in_any_byte_or_in_length_stay_apart() {
        let spell = |len: u32, bits: u32| String::from_iter((0..len).map(|at| ['\0', 'a'][(bits >> at & 1) as usize]));
        let texts = Vec::from_iter((0..=10).flat_map(|len| (0..1 << len).map(move |bits| spell(len, bits))));
        let mut map = TextMap::default();
        texts.iter().enumerate().for_each(|(at, text)| _ = map.get_or_insert(text.as_str(), at));
        assert!(texts.iter().enumerate().all(|(at, text)| map.get(text) == Some(&at)));
    }
}
