//! The value of a text column that gets no feature, and against which the others are measured.

use super::heading::{Heading, Kind};
use super::source::Body;
use crate::error::{Error, Result};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::dataset::levels::Levels;
use crate::io::message::{list, quote};
use crate::io::options::ReadOptions;
use crate::io::spelling::number::finite;

/// Takes the bases out of the columns' values. The table is the one that gave the columns.
pub(super) fn choose(schema: &mut Schema, heading: &Heading, body: &Body, options: &ReadOptions) -> Result<()> {
    let mut named = vec![None; schema.columns.len()];
    for (column, value) in &options.base {
        named[heading.column("--base", column)?] = Some(value);
    }
    let mut keeps_all = options.keep_first_column;
    for (at, column) in schema.columns.iter_mut().enumerate() {
        let Role::Text { values, base, .. } = &mut column.role else { continue };
        let place = match named[at] {
            Some(value) => Levels::new(values).find(value.trim(), heading.decimal).ok_or_else(|| {
                let (file, value, name, has) = (&heading.file, quote(value), quote(&column.name), list(&*values));
                Error::Input(format!("{file}: --base {value} is no value of the column {name}, which has {has}"))
            })? as usize,
            None if options.absorb.contains(&column.name) => continue,
            None if !options.drop_first || values.is_empty() || std::mem::take(&mut keeps_all) => continue,
            None if heading.kinds[at] == Kind::Categories => first(values, &body.categories(at)?),
            None => first(values, &[]),
        };
        *base = Some(values.remove(place));
    }
    Ok(())
}

/// The place of the first declared category in use, or else of the least number, or else of the first word.
fn first(values: &[String], declared: &[String]) -> usize {
    let least = || {
        let numbers: Vec<f64> =
            values.iter().map(|value| Some(finite(value.as_bytes())?.value)).collect::<Option<_>>()?;
        (0..numbers.len()).min_by(|&a, &b| numbers[a].total_cmp(&numbers[b]))
    };
    let levels = std::cell::LazyCell::new(|| Levels::new(values));
    let in_use = declared.iter().find_map(|value| levels.find(value.trim(), Some('.')));
    in_use.map(|place| place as usize).or_else(least).unwrap_or(0)
}
