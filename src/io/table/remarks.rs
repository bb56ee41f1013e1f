//! What the user should know of a table's coding.

use foldhash::HashMap;

use crate::io::message::{counted, quote};
use crate::io::spelling::meaning::folded;
use crate::io::spelling::moment::Unit;

pub(super) fn on_moments(name: &str, unit: Unit) -> String {
    match unit {
        Unit::Days => format!("the date column {} became a number: the days since 1970-01-01 00:00 UTC", quote(name)),
        Unit::Hours => format!("the time column {} became a number of hours", quote(name)),
    }
}

pub(super) fn on_text(name: &str, values: &[String], base: Option<&str>, rows: usize) -> String {
    let (name, mut seen) = (quote(name), HashMap::default());
    let advice = if values.len() >= 20 && 2 * values.len() > rows {
        format!("; few rows share a value, so consider --drop {name}")
    } else {
        let alike = values.iter().find_map(|value| Some((seen.insert(folded(value), value)?, value)));
        alike.map_or(String::new(), |(one, other)| format!("; {} and {} count as different", quote(one), quote(other)))
    };
    let against = base.map_or(String::new(), |base| format!(", against the base {}", quote(base)));
    format!("the text column {name} is one-hot coded as {}{against}{advice}", counted(values.len(), "feature"))
}
