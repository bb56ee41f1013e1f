//! One coding for tables that were coded apart, and so list different values.

use super::coding::{Coding, Role, Schema};
use super::features::{Features, Indices};
use super::levels::Levels;
use crate::error::{Error, Result};
use crate::io::message::quote;
use crate::io::spelling::missing::Missing;

/// Adds the values that `own` lacks under any spelling.
fn unite(own: &mut Vec<String>, base: Option<&String>, others: &[String], by_meaning: bool) {
    let levels = by_meaning.then(|| Levels::with_base(own, base));
    let more = Vec::from_iter(
        others.iter().filter(|value| levels.as_ref().is_none_or(|own| own.find(value, None).is_none())).cloned(),
    );
    own.extend(more);
    own.sort();
    own.dedup();
}

/// Gives `own` the values of `other`, each of whose terms it must have. An error names the first that it has not.
fn take_values(own: &mut Schema, other: &Schema) -> std::result::Result<(), String> {
    if own.hash_bits != other.hash_bits {
        return Err("--hash-bits".into());
    }
    let mut roles: foldhash::HashMap<_, _> =
        own.columns.iter_mut().map(|column| (&column.name, &mut column.role)).collect();
    for column in other.columns.iter().filter(|column| column.role.is_input(false)) {
        match (roles.remove(&column.name), &column.role) {
            (Some(Role::Text { values, base, rest }), Role::Text { values: more, base: theirs, rest: has_rest })
                if base == theirs =>
            {
                unite(values, base.as_ref(), more, true);
                *rest |= has_rest;
            }
            (Some(role), theirs) if role.is_like(theirs) && !matches!(role, Role::Text { .. }) => {}
            _ => return Err(format!("the column {}", quote(&column.name))),
        }
    }
    for theirs in &other.crosses {
        let cross = own.crosses.iter_mut().find(|cross| cross.columns == theirs.columns);
        let cross = cross.ok_or_else(|| format!("the cross {}", quote(theirs.name())))?;
        unite(&mut cross.values, None, &theirs.values, false);
        cross.rest |= theirs.rest;
    }
    Ok(())
}

/// That of two parts of one table, of whose rows the second has this share.
pub(crate) fn join_parts(ours: &Coding, theirs: &Coding, share: f64) -> Result<Coding> {
    let refuse = |cause: String| Err(Error::Input(format!("{cause}; convert the tables together into one file")));
    let (mut joined, theirs) = (ours.schema().clone(), theirs.schema());
    let is_alike = |(ours, theirs): (&super::coding::Column, &super::coding::Column)| ours.name == theirs.name;
    if joined == *theirs {
        return Ok(ours.clone());
    } else if joined.missing == Missing::Mean || theirs.missing == Missing::Mean {
        return refuse("--missing mean has filled each file with other means".into());
    } else if joined.min_count.or(theirs.min_count).is_some() {
        return refuse("--min-count has counted the values of each file apart".into());
    } else if joined.columns.len() != theirs.columns.len() || !joined.columns.iter().zip(&theirs.columns).all(is_alike)
    {
        return refuse("the files have different columns".into());
    } else if !joined.crosses.iter().map(|cross| &cross.columns).eq(theirs.crosses.iter().map(|cross| &cross.columns)) {
        return refuse("the files have different crosses".into());
    }
    for (ours, theirs) in joined.columns.iter_mut().zip(&theirs.columns) {
        match (ours.role.is_like(&theirs.role), &mut ours.role, &theirs.role) {
            (true, Role::Number { mean, .. }, Role::Number { mean: theirs, .. }) => *mean += share * (theirs - *mean),
            (true, Role::Text { .. }, _) => {}
            (_, role, other) if role == other => {}
            _ => return refuse(format!("the files code the column {} differently", quote(&ours.name))),
        }
    }
    take_values(&mut joined, theirs).or_else(|what| refuse(format!("the files differ in {what}")).map(drop))?;
    Coding::try_from(joined).map_err(Error::Input)
}

impl Features {
    /// These, and those of an earlier model that they lack.
    pub(crate) fn with_those_of(&self, earlier: &Self) -> Result<Self> {
        match (self, earlier) {
            (Features::Indices(own), Features::Indices(theirs)) => {
                let mut keys = Vec::from_iter(own.iter().chain(theirs.iter()));
                keys.sort();
                keys.dedup();
                Indices::new(keys).map(Features::Indices)
            }
            (Features::Table(own), Features::Table(theirs)) => {
                let mut joined = own.schema().clone();
                let refusal =
                    |what| format!("the model that is the anchor needs {what} as it has it itself; see --like");
                take_values(&mut joined, theirs.schema()).map_err(refusal).map_err(Error::Input)?;
                Coding::try_from(joined).map(Features::Table).map_err(Error::Input)
            }
            _ => Err(Error::Input(
                "of the data and the anchor, one has named columns and the other numbered features".into(),
            )),
        }
    }
}
