//! A cell's text as two numbers, which a map compares and hashes without following a pointer.

use twox_hash::XxHash3_128;

/// Text of up to this many bytes is its own key, with its length in the last byte.
const SHORT: usize = 15;

/// Longer text has a hash of 120 bits, which no two cells of any table will share by chance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct TextKey(u64, u64);

impl TextKey {
    #[inline(always)]
    pub fn of(text: &str) -> Self {
        let (bytes, len) = (text.as_bytes(), text.len());
        let at = |at: usize| u64::from(bytes[at]) << (8 * at);
        let (low, high) =
            match (bytes.first_chunk().zip(bytes.last_chunk()), bytes.first_chunk().zip(bytes.last_chunk())) {
                _ if len > SHORT => {
                    let hash = XxHash3_128::oneshot(bytes);
                    return Self(hash as u64, (hash >> 64) as u64 | 0xff << 56);
                }
                (Some((&first, &last)), _) => {
                    (u64::from_le_bytes(first), u64::from_le_bytes(last) >> 8 >> (8 * (SHORT - len)))
                }
                (_, Some((&first, &last))) => {
                    (u64::from(u32::from_le_bytes(first)) | u64::from(u32::from_le_bytes(last)) << (8 * (len - 4)), 0)
                }
                _ if len == 0 => (0, 0),
                _ => (at(0) | at(len / 2) | at(len - 1), 0),
            };
        Self(low, high | (len as u64) << 56)
    }

    pub fn is_empty(self) -> bool {
        self.1 == 0
    }

    #[inline(always)]
    pub fn is_hash(self) -> bool {
        (self.1 >> 56) as usize > SHORT
    }

    /// The text, unless the key is a hash.
    pub fn text(self, room: &mut [u8; 16]) -> Option<&str> {
        *room = (u128::from(self.0) | u128::from(self.1) << 64).to_le_bytes();
        std::str::from_utf8(room.get(..room[SHORT] as usize)?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::TextKey;

    #[test]
    fn short_text_comes_back_from_its_key() {
        let whole = "abcdefghijklmnopqrstuvwxyz";
        for text in (0..=whole.len()).map(|len| &whole[..len]) {
            assert_eq!(TextKey::of(text).text(&mut [0; 16]), Some(text).filter(|text| text.len() <= 15));
        }
        assert_ne!(TextKey::of("a\0"), TextKey::of("a"));
    }
}
