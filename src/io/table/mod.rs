//! One way to code a table, be it text ([`csv`]) or stored by columns ([`typed`]).
//!
//! Its [`Heading`] and the options give each column a role. A table of numbers is then coded in one
//! pass. Text columns and filled means need a [`Survey`] first.

mod answers;
mod csv;
mod encode;
pub(super) mod heading;
mod remarks;
mod roles;
pub(super) mod row;
pub(super) mod source;
mod survey;
pub(super) mod typed;

use encode::Encoder;
use heading::{Heading, Kind};
use remarks::LastRow;
use roles::Places;
use source::{Body, Unread};
use survey::{SUM_SCALE, Survey};

use super::blocks::block::{Block, Sink, Streamed};
use super::dataset::coding::{Coding, Role, Schema};
use super::dataset::features::Features;
use super::message::Notes;
use super::options::{Missing, ReadOptions};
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
    options: &ReadOptions,
    sink: Sink,
) -> Result<Streamed> {
    let (mut heading, body) = loop {
        let Some(table) = tables.next().transpose()? else { return Ok(Streamed::default()) };
        if let Some(opened) = table.open(options, None)? {
            break opened;
        }
    };
    let draft = roles::assign(&mut heading, options)?;
    let mut survey = Survey::if_needed(&draft, &heading);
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
        survey = asking.settle(&mut schema, options, &mut notes);
    }
    encode_all(kept.into_iter().map(Ok).chain(tables), schema, has_own_mean, notes, options, sink)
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
    let mut sums = vec![0.0; schema.columns.iter().map(|column| column.role.width()).sum()];
    let (mut notes, mut rows, mut last) = (Notes::default(), 0, LastRow::default());
    let mut count = |block: &mut Block| {
        block.keys.iter().zip(&block.values).for_each(|(&key, value)| sums[key as usize] += value * SUM_SCALE);
        rows += block.rows.len();
        last.update(block);
        sink(block)
    };
    for table in tables {
        let Located { heading, mut body, places } = table?;
        notes.append(Encoder::new(&schema, &heading, &places, options, false)?.stream(&mut body, &mut count)?);
    }
    notes.append(surveyed);
    last.on_totals(&schema, &sums).into_iter().for_each(|note| notes.caution(note));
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
            Role::Text { values, base } => notes.tell(remarks::on_text(&column.name, values, base.as_deref(), rows)),
            _ => {}
        }
        key += column.role.width();
    }
    Ok(Streamed { features: Some(Features::Table(Coding::try_from(schema).map_err(Error::Limit)?)), notes })
}

/// Passes a table's rows to `sink` under a known coding, in one pass.
pub(super) fn stream_matching(table: Unread, coding: &Coding, options: &ReadOptions, sink: Sink) -> Result<Notes> {
    let Some((mut heading, mut body)) = table.open(options, Some(coding.schema()))? else {
        return Ok(Notes::default());
    };
    let places = roles::locate(coding.schema(), &mut heading, Some(options))?;
    Encoder::new(coding.schema(), &heading, &places, options, true)?.stream(&mut body, sink)
}
