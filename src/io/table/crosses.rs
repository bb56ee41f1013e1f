//! The combinations that occur in each cross, which can be counted once it is known which columns are text.

use std::sync::{Mutex, PoisonError};

use super::dictionary::{Cells, Dictionary, each_locked};
use super::heading::Heading;
use super::roles::Places;
use super::row::{Row, Work};
use super::source::Body;
use super::survey::{anchor, pooled};
use crate::error::Result;
use crate::io::dataset::coding::Schema;
use crate::io::dataset::features::check_count;
use crate::io::dataset::levels::sort_values;
use crate::io::dataset::terms::{Kind, cross};
use crate::io::options::ReadOptions;
use crate::io::pipeline::map_jobs;
use crate::runtime::ensure_memory;

/// For each cross that lists its values: its place among all, its text columns, and what has been found.
pub(super) struct Combinations(Vec<(usize, Vec<usize>, Mutex<Dictionary>)>);

impl Combinations {
    pub fn if_needed(schema: &Schema) -> Option<Self> {
        let listed = Vec::from_iter(schema.terms().filter_map(|term| match term.kind {
            Kind::Cross(own) if !own.members.texts.is_empty() => {
                Some((term.column - schema.columns.len(), own.members.texts, Mutex::default()))
            }
            _ => None,
        }));
        (!listed.is_empty()).then_some(Self(listed))
    }

    pub fn add(&self, heading: &Heading, body: &mut Body, places: &Places, options: &ReadOptions) -> Result<()> {
        let placed = self.0.iter().map(|(_, texts, _)| texts.iter().filter_map(|&column| places[column]).collect());
        let check = |&mut Found { bytes, most_values, .. }: &mut Found| {
            check_count(most_values)?;
            ensure_memory(
                bytes as u128,
                &format!("{}: listing the values of the crosses (see --hash-bits)", heading.file),
            )
        };
        body.walk(heading, options, &Counter(self, placed.collect()), check).map(drop)
    }

    pub fn settle(self, schema: &mut Schema, options: &ReadOptions) {
        let settled = map_jobs(options.threads, self.0, |(at, _, dictionary)| {
            let values = sort_values(dictionary.into_inner().unwrap_or_else(PoisonError::into_inner).closed().values());
            let earlier = anchor(options)
                .and_then(|earlier| earlier.crosses.iter().find(|own| own.columns == schema.crosses[at].columns));
            let is_known = |value: &str| {
                earlier.is_some_and(|earlier| earlier.values.binary_search_by(|own| own.as_str().cmp(value)).is_ok())
            };
            (at, pooled(values, schema.min_count, is_known))
        });
        settled.into_iter().for_each(|(at, found)| (schema.crosses[at].values, schema.crosses[at].rest) = found);
    }
}

/// With each cross's places in the table.
struct Counter<'c>(&'c Combinations, Vec<Vec<usize>>);

#[derive(Default)]
struct Found {
    cells: Vec<Cells>,
    buffers: [String; 2],
    bytes: usize,
    most_values: usize,
}

impl Work for Counter<'_> {
    type Output = Found;

    fn places(&self) -> Vec<usize> {
        self.1.concat()
    }

    fn begin(&self, found: &mut Found) {
        found.cells.resize_with(self.1.len(), Cells::default);
        found.cells.iter_mut().for_each(Cells::clear);
    }

    fn add(&self, row: &impl Row, Found { cells, buffers: [buffer, spelt], .. }: &mut Found) -> Result<()> {
        for (cells, places) in cells.iter_mut().zip(&self.1) {
            cross::spell(places.iter().map(|&place| row.value(place)), buffer, spelt).then(|| cells.push(spelt));
        }
        Ok(())
    }

    fn end(&self, Found { cells, bytes, most_values, .. }: &mut Found) {
        *bytes = 0;
        each_locked(self.0.0.iter().map(|own| &own.2).enumerate(), |at, mut dictionary| {
            let keys = cells[at].keys.iter().copied().enumerate();
            for (row, key) in Vec::from_iter(keys.filter(|&(_, key)| dictionary.count(key).is_none())) {
                dictionary.add(key, cells[at].text(row, &mut [0; 16]));
            }
            (*bytes, *most_values) = (*bytes + dictionary.bytes(), dictionary.len().max(*most_values));
        });
    }
}
