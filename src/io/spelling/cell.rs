//! What a cell holds, with numbers as spreadsheets format them.

use super::number::{finite, is_non_finite};

/// How programs write a missing value, in any case.
const MISSING_MARKS: [&str; 13] =
    ["na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "?", "-", ".", "\\n"];
const CURRENCIES: [char; 8] = ['$', '€', '£', '¥', '₹', '₩', '₽', '¢'];
const SPACES: [char; 4] = [' ', '\u{a0}', '\u{202f}', '\u{2009}'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cell {
    Empty,
    /// A mark such as `NA`: missing among numbers, and a value like any other among text.
    Mark,
    /// For the flag, see [`Precision::observe`](super::precision::Precision::observe).
    Number(f64, bool),
    /// A number whose size depends on a decimal mark that is unknown, or that has the other mark.
    Doubtful,
    NonFinite,
    Word,
}

impl Cell {
    /// `decimal` is the decimal mark, if it is known.
    #[inline]
    pub fn read(text: &str, decimal: Option<char>) -> Self {
        if let Some(number) = finite(text.as_bytes()).filter(|_| decimal == Some('.') || !text.contains('.')) {
            return Cell::Number(number.value, number.short);
        }
        Self::read_unusual(text, decimal)
    }

    fn read_unusual(text: &str, decimal: Option<char>) -> Self {
        if text.is_empty() {
            return Cell::Empty;
        }
        if MISSING_MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(text)) {
            return Cell::Mark;
        }
        if let Some(value) = decimal.and_then(|mark| formatted(text, mark)) {
            return Cell::Number(value, false);
        }
        match (formatted(text, '.'), formatted(text, ',')) {
            (None, None) if is_non_finite(text.as_bytes()) => Cell::NonFinite,
            (None, None) => Cell::Word,
            (Some(point), Some(comma)) if point != comma => Cell::Doubtful,
            (Some(value), _) | (_, Some(value)) if decimal.is_none() => Cell::Number(value, false),
            _ => Cell::Doubtful,
        }
    }

    /// Whether the cell is a number, or is meant as one.
    pub fn is_numeric(self) -> bool {
        matches!(self, Cell::Number(..) | Cell::Doubtful | Cell::NonFinite)
    }
}

/// A finite number with this decimal mark and perhaps groups of thousands, a currency sign, a per
/// cent sign, or an accountant's brackets.
pub(crate) fn formatted(text: &str, mark: char) -> Option<f64> {
    let text = text.strip_prefix("=\"").and_then(|text| text.strip_suffix('"')).unwrap_or(text);
    let is_ornament = |letter: char| CURRENCIES.contains(&letter) || SPACES.contains(&letter);
    let text = text.trim_matches(is_ornament);
    let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    let negative = bracketed.or_else(|| text.strip_prefix(['-', '−']));
    let text = negative.or_else(|| text.strip_prefix('+')).unwrap_or(text).trim_matches(is_ornament);
    let per_cent = text.strip_suffix('%').map(|text| text.trim_end_matches(SPACES));
    let text = per_cent.unwrap_or(text);
    if !text.starts_with(|letter: char| letter.is_ascii_digit() || letter == mark) {
        return None;
    }
    let (whole, rest) = text.split_at(text.find([mark, 'e', 'E']).unwrap_or(text.len()));
    let mut plain = ungrouped(whole)?;
    if mark == ',' && rest.contains('.') {
        return None;
    }
    plain.extend(rest.chars().enumerate().map(|(at, letter)| if at == 0 && letter == mark { '.' } else { letter }));
    let scaled = per_cent.and_then(|_| finite(format!("{plain}e-2").as_bytes()));
    let size = match scaled {
        Some(number) => number.value,
        None => finite(plain.as_bytes())?.value / if per_cent.is_some() { 100.0 } else { 1.0 },
    };
    Some(if negative.is_some() { -size } else { size })
}

/// The digits of a whole number that may be grouped in threes, or in twos and a three as in India.
fn ungrouped(whole: &str) -> Option<String> {
    let Some(separator) = whole.chars().find(|letter| !letter.is_ascii_digit()) else {
        return Some(whole.to_owned());
    };
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return None };
    let sized = |len: usize| middle.iter().all(|group| group.len() == len);
    let well_formed = (SPACES.contains(&separator) || ['.', ',', '\'', '’'].contains(&separator))
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && (sized(3) || separator == ',' && sized(2));
    well_formed.then(|| groups.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str, decimal: Option<char>) -> Result<f64, Cell> {
        match Cell::read(text, decimal) {
            Cell::Number(value, _) => Ok(value),
            other => Err(other),
        }
    }

    #[test]
    fn formatted_numbers_keep_their_value() {
        let point = [("$1,234.50", 1234.5), ("(12)", -12.0), ("12.3%", 0.123), ("−5", -5.0), ("1'234.5", 1234.5)];
        let comma = [("1.234,5 €", 1234.5), ("1\u{a0}234", 1234.0), ("-1,5E+03", -1500.0), ("1.234", 1234.0)];
        point.into_iter().for_each(|(text, right)| assert_eq!(value(text, Some('.')), Ok(right), "{text}"));
        comma.into_iter().for_each(|(text, right)| assert_eq!(value(text, Some(',')), Ok(right), "{text}"));
    }

    #[test]
    fn doubt_is_never_resolved_by_a_guess() {
        assert_eq!(value("1,234", None), Err(Cell::Doubtful));
        assert_eq!(value("1.234", None), Err(Cell::Doubtful));
        assert_eq!(value("0,234", None), Ok(0.234));
        assert_eq!(value("1,5", Some('.')), Err(Cell::Doubtful));
        assert_eq!(value("1.5", Some(',')), Err(Cell::Doubtful));
        for word in ["01.02.2024", "1,2,3", "12:30", "5 kg", "--1", "1e", "$", "e5"] {
            assert_eq!(value(word, None), Err(Cell::Word), "{word}");
        }
    }
}
