//! One value under many spellings: `True` and `TRUE`, or `1` and `1.0`.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::cell::Cell;
use super::moment::{Moment, Unit};

/// A no-break space looks like any other, and must not make two values of one.
pub(crate) const HARD_SPACE: &str = "\u{a0}";
/// Whole numbers of up to this many digits are told apart exactly.
const EXACT_DIGITS: usize = 38;

/// One form of texts that look the same: with plain spaces, line feeds, and accents joined to their letters.
pub(crate) fn tidied(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii() && byte != b'\r') {
        return text.into();
    }
    text.replace(HARD_SPACE, " ").replace("\r\n", "\n").replace('\r', "\n").nfc().collect()
}

/// The one spelling that stands for a value where no list of the values is at hand: `1` for `1.0`, `true` for `TRUE`.
/// Hashed models depend on it, so it must never change.
#[inline]
pub(crate) fn canonical(text: &str) -> Cow<'_, str> {
    if let Some(truth) = truth(text) {
        return if truth { "true" } else { "false" }.into();
    }
    let whole = text.ends_with('0').then(|| text.trim_end_matches('0').strip_suffix('.')).flatten();
    whole.filter(|whole| is_plain_whole(whole)).map_or_else(|| tidied(text), Cow::from)
}

/// Whether it is a whole number as a program prints one.
pub(crate) fn is_plain_whole(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    (text == "0" || matches!(digits, [b'1'..=b'9', ..])) && digits.iter().all(u8::is_ascii_digit)
}

/// As [`tidied`], for texts that differ in case, in the width of their letters or in a last full stop.
pub(crate) fn folded(text: &str) -> String {
    text.trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect()
}

/// The value of `true` or `false`, in any case.
pub(crate) fn truth(text: &str) -> Option<bool> {
    [("false", false), ("true", true)]
        .into_iter()
        .find_map(|(word, truth)| text.eq_ignore_ascii_case(word).then_some(truth))
}

/// What a class or a category stands for, if it is more than a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Meaning {
    Truth(bool),
    Whole(i128),
    /// The bits of any other number.
    Real(u64),
    Moment(Unit, u64),
}

impl Meaning {
    /// `decimal` is the decimal mark, if it is known. Amounts such as `$5` and `5%` count as words.
    pub fn of(text: &str, decimal: Option<char>) -> Option<Self> {
        if !text.bytes().any(|byte| byte.is_ascii_digit()) {
            return truth(text).map(Self::Truth);
        }
        let is_bare = text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.,eE".contains(&byte));
        let Some(Cell::Number(value, _)) = is_bare.then(|| Cell::read(text, decimal)) else {
            let moment = Moment::read(text)?;
            return Some(Self::Moment(moment.unit, moment.number(None)?.to_bits()));
        };
        let whole = text.trim_end_matches('0').strip_suffix(['.', ',']).unwrap_or(text);
        match whole.parse::<i128>() {
            Ok(whole) if whole as f64 == value => Some(Self::Whole(whole)),
            _ if text.len() > EXACT_DIGITS => None,
            _ if value.fract() == 0.0 && value.abs() < i128::MAX as f64 => Some(Self::Whole(value as i128)),
            _ => Some(Self::Real(value.to_bits())),
        }
    }

    /// The same value, where a program has written true as 1 or 1 as true.
    pub fn twin(self) -> Option<Self> {
        match self {
            Self::Truth(truth) => Some(Self::Whole(truth.into())),
            Self::Whole(whole @ (0 | 1)) => Some(Self::Truth(whole == 1)),
            _ => None,
        }
    }
}

/// Whether a code has leading zeros, which may be what tells it from another: `01` and `1`.
pub(crate) fn is_padded(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]) && !text.contains([':', '/', '-'])
}
