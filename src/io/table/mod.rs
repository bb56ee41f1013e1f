//! One way to code a table, be it text ([`csv`]) or stored by columns ([`typed`]).
//!
//! Its [`Heading`] and the options give each column a role. A table of numbers is then coded in one
//! pass. Text columns and filled means need a [`Survey`] first, which keeps the cells of a text file for the passes after it.

mod answers;
mod bases;
mod crosses;
mod csv;
mod dictionary;
mod encode;
pub(super) mod heading;
mod kept;
mod like;
mod oddities;
pub(super) mod one_row;
mod remarks;
mod roles;
mod row;
pub(super) mod source;
mod survey;
mod tally;
mod totals;
pub(super) mod typed;

use crosses::Combinations;
use encode::Encoder;
pub(super) use encode::Lookup;
use heading::{Heading, Kind};

use roles::Places;
use source::{Body, Unread};
use survey::Survey;
use tally::SUM_SCALE;
use totals::Totals;

use super::blocks::block::{Sink, Streamed};
use super::dataset::coding::{Coding, Column, Role, Schema};
use super::dataset::features::Features;
use super::message::Notes;
use super::options::ReadOptions;
use super::spelling::missing::Missing;
use crate::error::{Error, Result};

/// A table whose columns have been found.
struct Located<'a> {
    heading: Heading,
    body: Body<'a>,
    places: Places,
}

/// Passes the rows of some tables to `sink`, under one coding. The first table gives the columns.
pub(super) fn stream<'a>(
    mut tables: impl Iterator<Item = Result<Unread<'a>>>,
    given: &ReadOptions,
    sink: Sink,
) -> Result<Streamed> {
    let earlier = given.like.as_ref().filter(|(_, likeness)| likeness.columns).map(|(coding, _)| coding.schema());
    let (mut heading, body) = loop {
        let Some(table) = tables.next().transpose()? else { return Ok(Streamed::default()) };
        if let Some(opened) = table.open(given, earlier)? {
            break opened;
        }
    };
    let mut options = like::follow(&mut heading, given)?;
    if !options.absorb.is_empty() {
        // From here on they are told by their names.
        let names = options.absorb.iter().map(|name| Ok(heading.names[heading.column("--absorb", name)?].clone()));
        let names: Vec<_> = names.collect::<Result<_>>()?;
        options.to_mut().absorb.extend(names.into_iter().filter(|name| !given.grouped().any(|(_, own)| own == name)));
    }
    let options = &*options;
    let draft = roles::assign(&mut heading, options)?;
    let mut survey = Survey::if_needed(&draft, &heading, options)?;
    let has_own_mean =
        heading.kinds.iter().map(|kind| draft.missing == Missing::Mean && *kind != Kind::Sparse).collect();
    let first = Located { places: (0..heading.names.len()).map(Some).collect(), heading, body };
    let locate = |table: Result<Unread<'a>>| {
        let Some((mut heading, body)) = table?.open(options, Some(&draft))? else { return Ok(None) };
        Ok(Some(Located { places: roles::locate(&draft, &mut heading, None)?, heading, body }))
    };
    let mut tables = std::iter::once(Ok(first)).chain(tables.map(locate).filter_map(Result::transpose));
    let (mut schema, mut kept, mut notes) = (draft.clone(), Vec::new(), Notes::default());
    while let Some(mut asking) = survey {
        for table in std::mem::take(&mut kept).into_iter().map(Ok).chain(tables.by_ref()) {
            let mut table: Located = table?;
            table.body.keep()?;
            asking.add(&table.heading, &mut table.body, &table.places, options)?;
            kept.push(table);
        }
        let spellings;
        (spellings, survey) = asking.settle(&mut schema, options, &mut notes)?;
        let new = kept.iter_mut().filter_map(|table| table.body.kept()).filter(|kept| kept.spellings.is_empty());
        new.for_each(|kept| kept.spellings.clone_from(&spellings));
    }
    if let Some(combinations) = Combinations::if_needed(&schema) {
        for table in std::mem::take(&mut kept).into_iter().map(Ok).chain(tables.by_ref()) {
            let mut table: Located = table?;
            table.body.keep()?;
            combinations.add(&table.heading, &mut table.body, &table.places, options)?;
            kept.push(table);
        }
        combinations.settle(&mut schema, options);
    }
    kept.first().map(|first| like::check(&schema, &first.heading, given)).transpose()?;
    if schema.missing == Missing::Drop {
        forget_dropped_values(&mut schema, &mut kept, options)?;
    }
    kept.first().map(|first| bases::choose(&mut schema, &first.heading, &first.body, options)).transpose()?;
    schema.columns.truncate(schema.columns.len() - schema.spelling.padding);
    encode_all(kept.into_iter().map(Ok).chain(tables), schema, has_own_mean, notes, options, sink)
}

/// A value that only rows with a gap have would be a feature of no row.
fn forget_dropped_values(schema: &mut Schema, tables: &mut [Located], options: &ReadOptions) -> Result<()> {
    if schema.crosses.is_empty() && !schema.columns.iter().any(|column| matches!(column.role, Role::Text { .. })) {
        return Ok(());
    }
    let (mut totals, lookup) = (Totals::new(schema, true), Lookup::new(schema));
    for Located { heading, body, places } in tables {
        Encoder::new(&lookup, heading, places, options, false)?.stream(body, &mut |block| {
            totals.add(block);
            Ok(())
        })?;
    }
    for (column, first) in Vec::from_iter(schema.terms().map(|term| (term.column, term.first))) {
        let values = match (column.checked_sub(schema.columns.len()), schema.columns.get_mut(column)) {
            (_, Some(Column { role: Role::Text { values, .. }, .. })) => values,
            (Some(cross), _) if cross < schema.crosses.len() => &mut schema.crosses[cross].values,
            _ => continue,
        };
        let mut keys = first..;
        values.retain(|_| keys.next().is_some_and(|key| totals.is_used(key)));
    }
    Ok(())
}

/// `has_own_mean` tells of each column whether the survey found its mean, and `surveyed` has its notes.
fn encode_all<'a>(
    tables: impl Iterator<Item = Result<Located<'a>>>,
    mut schema: Schema,
    has_own_mean: Vec<bool>,
    surveyed: Notes,
    options: &ReadOptions,
    sink: Sink,
) -> Result<Streamed> {
    let (mut notes, mut totals, lookup) =
        (Notes::default(), Totals::new(&schema, schema.hash_bits.is_some()), Lookup::new(&schema));
    for table in tables {
        let Located { heading, mut body, places } = table?;
        body.expect_last_walk();
        notes.append(Encoder::new(&lookup, &heading, &places, options, false)?.stream(&mut body, &mut |block| {
            totals.add(block);
            sink(block)
        })?);
        totals.end_table(&schema)?;
    }
    notes.append(surveyed);

    let hashed = schema
        .hash_bits
        .zip(schema.terms().last())
        .map(|(bits, term)| remarks::on_hashing(bits, totals.used_from(term.first)));
    let Totals { sums, rows, .. } = totals;
    let mut key = 0;
    for (column, has_own_mean) in schema.columns.iter_mut().zip(has_own_mean) {
        match &mut column.role {
            Role::Number { mean, unit, .. } => {
                // The means are kept even when nothing is missing now, as a file to predict may have gaps.
                if !has_own_mean {
                    *mean = sums[key] / rows.max(1) as f64 / SUM_SCALE;
                }
                unit.iter().for_each(|&unit| notes.caution(remarks::on_moments(&column.name, unit)));
            }
            Role::Text { values, base, rest } => {
                notes.tell(remarks::on_text(&column.name, (values, *rest), base.as_deref(), rows))
            }
            _ => {}
        }
        key += column.role.width();
    }
    let listed = schema.crosses.iter().filter(|cross| !cross.values.is_empty() || cross.rest);
    listed.map(remarks::on_cross).chain(hashed).for_each(|note| notes.tell(note));
    Ok(Streamed { features: Some(Features::Table(Coding::try_from(schema).map_err(Error::Limit)?)), notes })
}

/// Passes a table's rows to `sink` under a known coding, in one pass.
pub(super) fn stream_matching(table: Unread, lookup: &Lookup, options: &ReadOptions, sink: Sink) -> Result<Notes> {
    let Some((mut heading, mut body)) = table.open(options, Some(lookup.schema))? else {
        return Ok(Notes::default());
    };
    let places = roles::locate(lookup.schema, &mut heading, Some(options))?;
    Encoder::new(lookup, &heading, &places, options, true)?.stream(&mut body, sink)
}
