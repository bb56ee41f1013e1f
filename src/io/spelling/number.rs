//! Numbers in their plain spelling.

use super::precision::POWERS_OF_TEN;

/// The digits at the start of `text`, appended to `value`, and how many there are. Past 19 digits
/// the value has wrapped, so callers check the count.
#[inline(always)]
pub(crate) fn leading_digits(text: &[u8], value: u64) -> (u64, usize) {
    const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    const SCALES: [u64; 8] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000];
    // The number of digits changes from token to token, so a loop over them mispredicts its end.
    // Eight bytes at once need no branch: adding 0x76 sets the top bit of a byte that is above 9.
    let Some(bytes) = text.first_chunk() else { return digits_one_by_one(text, value) };
    let digits = u64::from_le_bytes(*bytes) ^ (0x30 * EACH_BYTE);
    let count = (((digits.wrapping_add(0x76 * EACH_BYTE) | digits) & (0x80 * EACH_BYTE)).trailing_zeros() / 8) as usize;
    let Some(scale) = SCALES.get(count) else { return digits_one_by_one(text, value) };
    // Pad with leading zeros, then join neighbours into numbers of two, four and eight digits.
    let ones = digits << 8 << (56 - 8 * count);
    let twos = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos * 100 + (twos >> 16)) & 0x0000_ffff_0000_ffff;
    let eight = (fours * 10_000 + (fours >> 32)) & 0xffff_ffff;
    (value.wrapping_mul(*scale).wrapping_add(eight), count)
}

#[inline(always)]
fn digits_one_by_one(text: &[u8], mut value: u64) -> (u64, usize) {
    let mut count = 0;
    while let Some(digit) = text.get(count).map(|byte| byte.wrapping_sub(b'0')).filter(|&digit| digit < 10) {
        value = value.wrapping_mul(10).wrapping_add(digit.into());
        count += 1;
    }
    (value, count)
}

/// A number at the start of some text.
pub(crate) struct Leading {
    pub value: f64,
    pub len: usize,
    /// Whether it is known to have at most six digits, in the normal range of `f32`.
    pub short: bool,
}

/// Reads the finite number at the start of `text`, correctly rounded.
#[inline(always)]
pub(crate) fn leading_number(text: &[u8]) -> Option<Leading> {
    let sign = usize::from(text.first() == Some(&b'-'));
    let (mut digits, whole) = digits_one_by_one(&text[sign..], 0);
    let (mut len, mut places) = (sign + whole, 0);
    if text.get(len) == Some(&b'.') {
        (digits, places) = leading_digits(&text[len + 1..], digits);
        len += 1 + places;
    }
    if !(1..=15).contains(&(whole + places)) || matches!(text.get(len), Some(b'e' | b'E')) {
        return any_leading_number(text);
    }
    // Both numbers are exact below 2⁵³, so their quotient is rounded once.
    let size = digits as i64 as f64 / POWERS_OF_TEN[places];
    Some(Leading { value: f64::from_bits(size.to_bits() | (sign as u64) << 63), len, short: digits < 1_000_000 })
}

fn any_leading_number(text: &[u8]) -> Option<Leading> {
    let (value, len) = fast_float2::parse_partial::<f64, _>(text).ok()?;
    value.is_finite().then_some(Leading { value, len, short: false })
}

/// The finite number that is all of `text`.
#[inline]
pub(crate) fn finite(text: &[u8]) -> Option<Leading> {
    leading_number(text).filter(|number| number.len == text.len())
}

/// Whether `text` spells NaN, infinity, or a number too large for an `f64`.
pub(crate) fn is_non_finite(text: &[u8]) -> bool {
    fast_float2::parse::<f64, _>(text).is_ok_and(|value| !value.is_finite())
}

/// Why `text`, which is no finite number, is not.
pub(crate) fn fault(text: &[u8]) -> &'static str {
    match text {
        [] => "is missing",
        _ if is_non_finite(text) => "is not finite",
        _ => "is not a number",
    }
}
