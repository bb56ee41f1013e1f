//! The options under which a table is coded as an earlier one was.

use std::borrow::Cow;

use foldhash::HashSet;

use super::heading::Heading;
use super::roles::members_of;
use crate::error::{Error, Result};
use crate::io::dataset::coding::{Role, Schema};
use crate::io::message::{list, quote};
use crate::io::options::ReadOptions;
use crate::io::spelling::missing::Missing;

/// The table's columns to which the options give a part of their own.
fn named(heading: &Heading, options: &ReadOptions) -> Result<HashSet<usize>> {
    let single = [&options.weight_column, &options.offset, &options.exposure, &options.trials].into_iter().flatten();
    let names = single
        .chain(&options.drop)
        .chain(&options.categorical)
        .chain(&options.absorb)
        .chain(options.base.iter().map(|base| &base.0));
    let labels = options.label.as_ref().map(|names| heading.label_columns(names)).transpose()?;
    Ok(names.filter_map(|name| heading.column("", name).ok()).chain(labels.into_iter().flatten()).collect())
}

/// Where the table has a column of the earlier one: by name if both have a header, and otherwise by position.
fn place_of(earlier: &Schema, at: usize, heading: &Heading) -> Option<usize> {
    let by_name = || heading.column("", &earlier.columns[at].name).ok();
    if earlier.header && heading.has_header { by_name() } else { (at < heading.names.len()).then_some(at) }
}

pub(super) fn follow<'o>(heading: &mut Heading, given: &'o ReadOptions) -> Result<Cow<'o, ReadOptions>> {
    let Some((earlier, likeness)) = &given.like else { return Ok(Cow::Borrowed(given)) };
    let (earlier, mut options, mut named) = (earlier.schema(), given.clone(), named(heading, given)?);
    let (mut labels, mut lost) = (Vec::new(), Vec::new());
    for (at, column) in earlier.columns.iter().enumerate() {
        let Some(place) = place_of(earlier, at, heading) else {
            lost.extend((column.role != Role::Dropped).then_some(&column.name));
            continue;
        };
        if !named.insert(place) {
            continue;
        }
        let name = heading.names[place].clone();
        column.role.is_text().then(|| options.categorical.push(name.clone()));
        let single = match &column.role {
            Role::Member { .. } => None,
            Role::Text { base: Some(base), .. } if likeness.columns => {
                options.base.push((name, base.clone()));
                continue;
            }
            Role::Number { order: order @ Some(_), .. } if likeness.columns => {
                options.date_order = options.date_order.or(*order);
                continue;
            }
            role if !likeness.columns || role.is_input(false) => continue,
            Role::Label | Role::Target { .. } if given.label.is_none() => {
                labels.push((if let Role::Target { output } = column.role { output } else { 0 }, place));
                continue;
            }
            Role::Weight => Some(&mut options.weight_column),
            Role::Trials => Some(&mut options.trials),
            Role::Offset if given.keeps_offsets() => Some(&mut options.offset),
            Role::Exposure if given.keeps_offsets() => Some(&mut options.exposure),
            _ => None,
        };
        match single {
            Some(single @ None) => *single = Some(name),
            _ => options.drop.push(name),
        }
    }
    for cross in &given.cross {
        named.extend(members_of(heading, cross)?);
    }
    for cross in &earlier.crosses {
        let places = cross
            .columns
            .iter()
            .map(|name| Some((place_of(earlier, earlier.place_of(name)?, heading)? + 1).to_string()));
        let names = cross
            .columns
            .iter()
            .all(|name| !name.contains(':') && heading.names.contains(name))
            .then(|| cross.columns.clone());
        options.cross.extend(names.or_else(|| places.collect()).map(|members| members.join(":")));
    }
    if given.min_count.is_none() && given.hash_bits.is_none() {
        (options.min_count, options.hash_bits) = (earlier.min_count, earlier.hash_bits);
    }
    if !likeness.columns {
        return Ok(Cow::Owned(options));
    } else if !lost.is_empty() {
        let (file, lost, has) = (&heading.file, list(lost), list(&heading.names));
        return Err(Error::Input(format!("{file}: the model of --like has {lost}, but the columns here are {has}")));
    }
    let new =
        Vec::from_iter((0..heading.names.len()).filter(|at| !named.contains(at)).map(|at| heading.names[at].clone()));
    (!new.is_empty()).then(|| heading.caution(format!("left out {}, which the model of --like has not", list(&new))));
    options.drop.extend(new);
    labels.sort_unstable();
    let labels = Vec::from_iter(labels.into_iter().map(|(_, place)| heading.names[place].as_str()));
    options.label = options.label.or((!labels.is_empty()).then(|| labels.join(",")));
    options.missing = if given.missing == Missing::Error { earlier.missing } else { given.missing };
    options.first_year = given.first_year.or(earlier.spelling.first_year);
    Ok(Cow::Owned(options))
}

/// Refuses a column whose words have made it text, where the earlier table had numbers.
pub(super) fn check(schema: &Schema, heading: &Heading, given: &ReadOptions) -> Result<()> {
    let Some((earlier, _)) = &given.like else { return Ok(()) };
    let (earlier, named) = (earlier.schema(), named(heading, given)?);
    let numbers = (0..earlier.columns.len()).filter(|&at| matches!(earlier.columns[at].role, Role::Number { .. }));
    let mut places = numbers.filter_map(|at| place_of(earlier, at, heading)).filter(|place| !named.contains(place));
    places.find(|&place| schema.columns.get(place).is_some_and(|column| column.role.is_text())).map_or(Ok(()), |place| {
        let (file, name) = (&heading.file, quote(&heading.names[place]));
        Err(Error::Input(format!("{file}: the column {name} holds text, but the model has numbers there; correct it, or pass --categorical {name}")))
    })
}
