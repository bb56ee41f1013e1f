//! The values of a one-hot column, or a model's classes, found under any of their spellings.

use std::borrow::Cow;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::io::spelling::cell::Cell;
use crate::io::spelling::meaning::{Meaning, is_padded, tidied};
use crate::io::spelling::text_map::TextMap;

pub(crate) struct Levels<'a> {
    exact: TextMap<Cow<'a, str>, u32>,
    /// `None` where several values have the meaning.
    by_meaning: HashMap<Meaning, Option<u32>>,
    /// Whether none of the values is a word, so that a mark such as `NA` is a gap among them.
    pub are_codes: bool,
}

impl<'a> Levels<'a> {
    pub fn new(values: &'a [String]) -> Self {
        Self::with_base(values, None)
    }

    /// The base takes the place after the last value.
    pub fn with_base(values: &'a [String], base: Option<&'a String>) -> Self {
        let values = Vec::from_iter(values.iter().chain(base).map(String::as_str));
        // `2.000` could be two thousand, unless every value has such a point.
        let decimal = values.iter().all(|value| value.contains('.')).then_some('.');
        let (mut by_meaning, mut others) = (HashMap::default(), HashMap::default());
        let mut exact = TextMap::default();
        for (&value, place) in values.iter().zip(0..) {
            exact.get_or_insert(value.into(), place);
            let Some(meaning) = Meaning::of(value, decimal) else { continue };
            // `1` comes before `01`, `1E0` and `1.000` for what is spelt as none of them.
            let is_plain = !is_padded(value) && Meaning::of(value, None).is_some() && !is_scaled(value, meaning);
            let known: &mut HashMap<_, _> = if is_plain { &mut by_meaning } else { &mut others };
            known.entry(meaning).and_modify(|place| *place = None).or_insert(Some(place));
        }
        values.iter().zip(0..).for_each(|(&value, place)| _ = exact.get_or_insert(tidied(value), place));
        others.into_iter().for_each(|(meaning, place)| _ = by_meaning.entry(meaning).or_insert(place));
        let are_codes = !values.is_empty() && values.iter().all(|value| is_code(value));
        Self { exact, by_meaning, are_codes }
    }

    /// The place of the value that is spelt so, or else of the one value that means the same.
    #[inline(always)]
    pub fn find(&self, text: &str, decimal: Option<char>) -> Option<u32> {
        self.exact.get(text).copied().or_else(|| self.find_meaning(text, decimal))
    }

    fn find_meaning(&self, text: &str, decimal: Option<char>) -> Option<u32> {
        if let Some(&place) = self.exact.get(&tidied(text)) {
            return Some(place);
        }
        let meaning = Meaning::of(text, None).or_else(|| Meaning::of(text, decimal))?;
        *self.by_meaning.get(&meaning).or_else(|| self.by_meaning.get(&meaning.twin()?))?
    }
}

/// Whether a whole number is written with an exponent.
fn is_scaled(text: &str, meaning: Meaning) -> bool {
    matches!(meaning, Meaning::Whole(_)) && text.contains(['e', 'E'])
}

fn is_code(value: &str) -> bool {
    Meaning::of(value, Some('.')).or_else(|| Meaning::of(value, Some(','))).is_some()
}

/// The values of a column with these distinct spellings, ascending and each under its shortest
/// spelling; and the first two spellings that were joined, if any were.
///
/// Among words only `1` and `1.0` are joined, and not `1.1` and `1.10` or `10` and `1E1`, which may be names.
pub(crate) fn join_spellings(mut spellings: Vec<String>) -> (Vec<String>, Option<[String; 2]>) {
    let is_mark = |text: &str| Cell::read(text, None) == Cell::Mark;
    let are_codes =
        spellings.iter().all(|text| is_code(text) || is_mark(text)) && spellings.iter().any(|text| is_code(text));
    spellings.sort_unstable_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    let (mut values, mut places, mut joined) = (Vec::<String>::new(), HashMap::default(), None);
    for text in spellings.into_iter().filter(|text| !(are_codes && is_mark(text))) {
        let may_join = |meaning: &Meaning| match meaning {
            Meaning::Truth(_) => true,
            Meaning::Whole(_) if !is_scaled(&text, *meaning) => !is_padded(&text),
            _ => are_codes && !is_padded(&text),
        };
        match Meaning::of(&text, None).filter(may_join).map(|meaning| places.entry(meaning)) {
            Some(Entry::Occupied(place)) => {
                joined.get_or_insert_with(|| [String::clone(&values[*place.get() as usize]), text]);
                continue;
            }
            Some(Entry::Vacant(place)) => _ = place.insert(values.len() as u32),
            None => {}
        }
        values.push(text);
    }
    values.sort_unstable();
    (values, joined)
}
