//! Coding one row at a time, as a server does.

use super::encode::{Encoder, Lookup, Piece};
use super::heading::{Heading, Kind};
use super::roles::Places;
use super::row::{Row, Work};
use crate::error::Result;
use crate::io::dataset::coding::Coding;
use crate::io::options::ReadOptions;
use crate::io::spelling::value::Value;

pub(crate) struct RowCoder<'a> {
    lookup: Lookup<'a>,
    /// That of a table of just the columns that a prediction needs.
    heading: Heading,
    places: Places,
    options: ReadOptions,
}

struct Cells<'c>(&'c [Value<'c>]);

impl Row for Cells<'_> {
    fn number(&self) -> u64 {
        1
    }

    fn value(&self, place: usize) -> Value<'_> {
        self.0[place]
    }
}

impl<'a> RowCoder<'a> {
    pub fn new(coding: &'a Coding) -> Self {
        let (schema, lookup, mut names) = (coding.schema(), Lookup::new(coding.schema()), Vec::new());
        let place = |column: &'a crate::io::dataset::coding::Column| {
            column.role.is_input(true).then(|| (names.len(), names.push(&*column.name)).0)
        };
        let places = schema.columns.iter().map(place).collect();
        let mut heading = Heading::new("the cells".into(), &names, vec![Kind::Unknown; names.len()]);
        (heading.counts_rows, heading.decimal) = (true, schema.spelling.decimal.or(Some('.')));
        lookup.prepare();
        Self { lookup, heading, places, options: ReadOptions::default() }
    }

    pub fn columns(&self) -> &[String] {
        &self.heading.names
    }

    /// Calls `visit` with each feature and its value, and returns the row's offset. There must be a cell for each column.
    pub fn code(&self, cells: &[Value], mut visit: impl FnMut(usize, f64)) -> Result<f64> {
        let (encoder, mut piece) =
            (Encoder::new(&self.lookup, &self.heading, &self.places, &self.options, true)?, Piece::default());
        encoder.add(&Cells(cells), &mut piece)?;
        piece.block.keys.iter().zip(&piece.block.values).for_each(|(&key, &value)| visit(key as usize, value));
        Ok(piece.block.offsets.iter().sum())
    }
}
