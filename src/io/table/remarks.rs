//! What the user should know of a table's coding.

use foldhash::HashMap;

use crate::io::dataset::terms::cross::Crossed;
use crate::io::message::{counted, quote};
use crate::io::spelling::meaning::folded;
use crate::io::spelling::moment::Unit;

pub(super) fn on_moments(name: &str, unit: Unit) -> String {
    match unit {
        Unit::Days => format!("the date column {} became a number: the days since 1970-01-01 00:00 UTC", quote(name)),
        Unit::Hours => format!("the time column {} became a number of hours", quote(name)),
    }
}

/// Among more values than this, some are bound to look alike.
const MOST_COMPARED: usize = 10_000;

pub(super) fn on_hashing(bits: u32, used: usize) -> String {
    let (all, share) = (1u64 << bits, used as f64 / f64::from(bits).exp2());
    // Of values that are thrown at random, as many share their feature as there are features in use.
    format!(
        "the text is hashed into {all} features, of which {used} are in use, so about {:.1}% of the values share one",
        100.0 * share
    )
}

pub(super) fn on_cross(cross: &Crossed) -> String {
    format!("the cross {} has {}{}", quote(cross.name()), counted(cross.values.len(), "feature"), on_rest(cross.rest))
}

fn on_rest(has_rest: bool) -> &'static str {
    if has_rest { ", and one for its rare values" } else { "" }
}

pub(super) fn on_text(name: &str, (values, has_rest): (&[String], bool), base: Option<&str>, rows: usize) -> String {
    let (name, mut seen) = (quote(name), HashMap::default());
    let advice = if values.len() >= 20 && 2 * values.len() > rows {
        format!("; few rows share a value, so consider --drop {name}")
    } else {
        let alike =
            values.iter().take(MOST_COMPARED).find_map(|value| Some((seen.insert(folded(value), value)?, value)));
        alike.map_or(String::new(), |(one, other)| format!("; {} and {} count as different", quote(one), quote(other)))
    };
    let against = base.map_or(String::new(), |base| format!(", against the base {}", quote(base)));
    format!(
        "the text column {name} is one-hot coded as {}{}{against}{advice}",
        counted(values.len(), "feature"),
        on_rest(has_rest)
    )
}
