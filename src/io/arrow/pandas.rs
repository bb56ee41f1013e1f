//! What pandas says of its columns beside their Arrow types.

use arrow_schema::{Field, Schema};
use serde_json::Value;

use crate::io::spelling::moment::Unit;

/// Writes the period of an ordinal as pandas does, so that a file has the values of its frame.
type Spell = fn(i64) -> String;

/// The columns that were the frame's index.
pub(super) fn index_columns(schema: &Schema) -> Vec<String> {
    let about: Value =
        schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
    about["index_columns"].as_array().into_iter().flatten().filter_map(|name| Some(name.as_str()?.to_owned())).collect()
}

/// For a column of periods, how they are spelt, or else the name of their type.
pub(super) fn periods(field: &Field) -> Option<Result<Spell, String>> {
    field.metadata().get("ARROW:extension:name").filter(|name| *name == "pandas.period")?;
    let about: Value = serde_json::from_str(field.metadata().get("ARROW:extension:metadata")?).ok()?;
    let frequency = about["freq"].as_str()?;
    let spell: Spell = match frequency.split('-').next()? {
        "Y" | "A" => |years| years.saturating_add(1970).to_string(),
        "Q" => |quarters| format!("{}Q{}", 1970 + quarters.div_euclid(4), 1 + quarters.rem_euclid(4)),
        "M" => |months| format!("{}-{:02}", 1970 + months.div_euclid(12), 1 + months.rem_euclid(12)),
        "D" => |days| {
            let mut date = String::new();
            Unit::Days.spell(days as f64, &mut date);
            date
        },
        _ => return Some(Err(format!("period[{}]", frequency.escape_debug()))),
    };
    Some(Ok(spell))
}
