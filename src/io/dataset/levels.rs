//! The values of a one-hot column, or a model's classes, found under any of their spellings.

use std::collections::hash_map::Entry;
use std::sync::OnceLock;

use foldhash::HashMap;

use crate::io::spelling::cell::Cell;
use crate::io::spelling::meaning::{Meaning, is_padded, is_plain_whole, tidied, truth};
use crate::io::spelling::text_key::TextKey;

pub(crate) struct Levels<'a> {
    values: &'a [String],
    base: Option<&'a String>,
    exact: HashMap<TextKey, u32>,
    /// `None` where several values have the meaning. These two are made when a cell is first found to be spelt otherwise.
    by_meaning: OnceLock<HashMap<Meaning, Option<u32>>>,
    are_codes: OnceLock<bool>,
}

impl<'a> Levels<'a> {
    pub fn new(values: &'a [String]) -> Self {
        Self::with_base(values, None)
    }

    /// The base takes the place after the last value.
    pub fn with_base(values: &'a [String], base: Option<&'a String>) -> Self {
        let (all, mut exact) = (values.iter().chain(base).zip(0..), HashMap::default());
        exact.reserve(values.len());
        all.clone().for_each(|(value, place)| _ = exact.entry(TextKey::of(value)).or_insert(place));
        for (value, place) in all.map(|(value, place)| (tidied(value), place)) {
            matches!(value, std::borrow::Cow::Owned(_)).then(|| exact.entry(TextKey::of(&value)).or_insert(place));
        }
        Self { values, base, exact, by_meaning: OnceLock::new(), are_codes: OnceLock::new() }
    }

    /// Makes all that a later look-up could need.
    pub fn prepare(&self) {
        self.by_meaning();
        self.are_codes();
    }

    /// Whether none of the values is a word, so that a mark such as `NA` is a gap among them.
    pub fn are_codes(&self) -> bool {
        *self
            .are_codes
            .get_or_init(|| !self.exact.is_empty() && self.values.iter().chain(self.base).all(|value| is_code(value)))
    }

    fn by_meaning(&self) -> &HashMap<Meaning, Option<u32>> {
        self.by_meaning.get_or_init(|| {
            // `2.000` could be two thousand, unless every value has such a point.
            let values = self.values.iter().chain(self.base);
            let decimal = values.clone().all(|value| value.contains('.')).then_some('.');
            let (mut by_meaning, mut others) = (HashMap::default(), HashMap::default());
            for (value, place) in values.zip(0..) {
                let Some(meaning) = Meaning::of(value, decimal) else { continue };
                // `1` comes before `01`, `1E0` and `1.000` for what is spelt as none of them.
                let is_plain = !is_padded(value) && Meaning::of(value, None).is_some() && !is_scaled(value, meaning);
                let known: &mut HashMap<_, _> = if is_plain { &mut by_meaning } else { &mut others };
                known.entry(meaning).and_modify(|place| *place = None).or_insert(Some(place));
            }
            others.into_iter().for_each(|(meaning, place)| _ = by_meaning.entry(meaning).or_insert(place));
            by_meaning
        })
    }

    /// The place of the value that is spelt so, or else of the one value that means the same.
    #[inline(always)]
    pub fn find(&self, text: &str, decimal: Option<char>) -> Option<u32> {
        self.exact.get(&TextKey::of(text)).copied().or_else(|| self.find_meaning(text, decimal))
    }

    fn find_meaning(&self, text: &str, decimal: Option<char>) -> Option<u32> {
        if let Some(&place) = self.exact.get(&TextKey::of(&tidied(text))) {
            return Some(place);
        }
        let meaning = Meaning::of(text, None).or_else(|| Meaning::of(text, decimal))?;
        *self.by_meaning().get(&meaning).or_else(|| self.by_meaning().get(&meaning.twin()?))?
    }
}

/// Whether a whole number is written with an exponent.
fn is_scaled(text: &str, meaning: Meaning) -> bool {
    matches!(meaning, Meaning::Whole(_)) && text.contains(['e', 'E'])
}

fn is_code(value: &str) -> bool {
    is_plain_whole(value) || Meaning::of(value, Some('.')).or_else(|| Meaning::of(value, Some(','))).is_some()
}

/// A value, and how often it occurs.
pub(crate) type Counted = (String, u64);

/// Sorts values, and makes one of those that are equal.
pub(crate) fn sort_values(values: Vec<Counted>) -> Vec<Counted> {
    // Most comparisons end with the first bytes, which so lie in the list itself.
    let head = |text: &str| {
        text.bytes().take(8).zip((0..8).rev()).fold(0, |head, (byte, at)| head | u64::from(byte) << (8 * at))
    };
    let mut headed = Vec::from_iter(values.into_iter().map(|value| (head(&value.0), value)));
    headed.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.0.cmp(&b.1.0)));
    headed
        .dedup_by(|later, kept| (later.0 == kept.0 && later.1.0 == kept.1.0).then(|| kept.1.1 += later.1.1).is_some());
    headed.into_iter().map(|(_, value)| value).collect()
}

/// The values of a column with these spellings, ascending and each under its shortest spelling; and the first two
/// spellings that were joined, if any were.
///
/// Among words only `1` and `1.0` are joined, and not `1.1` and `1.10` or `10` and `1E1`, which may be names.
pub(crate) fn join_spellings(spellings: Vec<Counted>) -> (Vec<Counted>, Option<[String; 2]>) {
    let (is_mark, mut values) = (|text: &str| Cell::read(text, None) == Cell::Mark, sort_values(spellings));
    let are_codes =
        values.iter().all(|(text, _)| is_code(text) || is_mark(text)) && values.iter().any(|(text, _)| is_code(text));
    values.retain(|(text, _)| !are_codes || is_plain_whole(text) || !is_mark(text));
    let meaning_of = |text: &str| {
        let may_join = |meaning: &Meaning| match meaning {
            Meaning::Truth(_) => true,
            Meaning::Whole(_) if !is_scaled(text, *meaning) => !is_padded(text),
            _ => are_codes && !is_padded(text),
        };
        let may_mean = are_codes || truth(text).is_some() || !text.bytes().any(|byte| byte.is_ascii_alphabetic());
        may_mean.then(|| Meaning::of(text, None))?.filter(may_join)
    };
    // Two plain whole numbers never mean the same, and most columns have nothing else with a meaning.
    if values.iter().all(|(text, _)| is_plain_whole(text) || meaning_of(text).is_none()) {
        return (values, None);
    }
    values.sort_by_key(|(text, _)| text.len());
    let (mut kept, mut places, mut joined) = (Vec::<Counted>::new(), HashMap::<_, usize>::default(), None);
    for (text, count) in values {
        match meaning_of(&text).map(|meaning| places.entry(meaning)) {
            Some(Entry::Occupied(place)) => {
                kept[*place.get()].1 += count;
                joined.get_or_insert_with(|| [kept[*place.get()].0.clone(), text]);
                continue;
            }
            Some(Entry::Vacant(place)) => _ = place.insert(kept.len()),
            None => {}
        }
        kept.push((text, count));
    }
    (sort_values(kept), joined)
}
