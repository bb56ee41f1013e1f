//! A table's columns as a fit names them: for fixed effects, clusters and folds.

use std::ops::Range;

use super::coding::{Coding, Role, Schema};
use super::features::Features;
use super::rows::Dataset;
use crate::error::{Error, Result};
use crate::examples::Source;
use crate::io::message::{list, quote};
use crate::io::pipeline::each_piece;
use crate::io::spelling::missing::Missing;

const PIECE_ROWS: usize = 1 << 15;

impl Dataset {
    fn coding(&self, flag: &str) -> Result<&Coding> {
        let refusal = || Error::Setting(format!("{flag} names columns, so the rows must be those of a table"));
        if let Features::Table(coding) = self.features() { Ok(coding) } else { Err(refusal()) }
    }
}

impl Coding {
    /// The column that is given by name, by number from 1, or as `last`.
    fn column(&self, flag: &str, given: &str) -> Result<(&Schema, usize)> {
        let (schema, given) = (self.schema(), given.trim());
        let (count, names) = (schema.columns.len(), || schema.columns.iter().map(|column| &column.name));
        let number = if given == "last" { Some(count) } else { given.parse().ok().filter(|&number| number <= count) };
        let alike = || names().position(|name| name.to_lowercase() == given.to_lowercase());
        let found = schema.place_of(given).or_else(|| number?.checked_sub(1)).or_else(alike);
        let refusal = || Error::Input(format!("{flag} {} is no column; the table has {}", quote(given), list(names())));
        Ok((schema, found.ok_or_else(refusal)?))
    }

    /// The features of a column that has one for each value. `flag` is what an error calls the setting that names it.
    #[doc(hidden)]
    pub fn one_hot(&self, flag: &str, given: &str) -> Result<Range<usize>> {
        let (schema, at) = self.column(flag, given)?;
        let is_listed = matches!(schema.columns[at].role, Role::Text { rest: false, .. });
        let term = schema.terms().find(|term| term.column == at && is_listed).ok_or_else(|| {
            let (name, remedy) =
                (quote(given), "convert or open the table with that column as categorical, or fit the table itself");
            Error::Input(format!(
                "{flag} needs each row's own value of the column {name}, which was not kept; {remedy}"
            ))
        })?;
        Ok(term.first..term.first + term.width())
    }
}

impl Source for Dataset {
    fn names(&self) -> Vec<String> {
        self.features().names()
    }

    fn one_hot(&self, flag: &str, given: &str) -> Result<Range<usize>> {
        self.coding(flag)?.one_hot(flag, given)
    }

    fn groups(&self, flag: &str, given: &str, threads: usize) -> Result<Vec<u32>> {
        if let Some((_, groups)) = self.groups.iter().find(|(name, _)| name == given) {
            return Ok(groups.clone());
        }
        let (x, features, mut all) = (self.matrix(), self.one_hot(flag, given)?, Vec::new());
        let group = |row: usize| {
            let mut found = features.end;
            x.each_entry(row, |col, value| found = if features.contains(&col) && value != 0.0 { col } else { found });
            (found - features.start) as u32
        };
        let make = |piece: usize, out: &mut Vec<u32>| {
            out.extend((piece * PIECE_ROWS..x.rows().min((piece + 1) * PIECE_ROWS)).map(group));
            Ok(())
        };
        each_piece(0..x.rows().div_ceil(PIECE_ROWS), threads, make, |piece| {
            all.append(piece);
            Ok(())
        })?;
        let (schema, at) = self.coding(flag)?.column(flag, given)?;
        let may_lack = matches!(schema.missing, Missing::Zero | Missing::Mean)
            && matches!(schema.columns[at].role, Role::Text { base: None, .. });
        match all.iter().position(|&group| may_lack && group as usize == features.len()) {
            Some(row) => Err(Error::Input(format!(
                "{flag} needs a value in every row, and row {} has none in the column {}; pass --missing drop",
                row + 1,
                quote(given)
            ))),
            None => Ok(all),
        }
    }
}
