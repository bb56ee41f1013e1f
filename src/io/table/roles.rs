//! The part that each column plays, and where a file has the columns of a known coding.

use std::collections::HashMap;

use super::heading::{Heading, Kind};

use crate::error::{Error, Result};
use crate::io::dataset::coding::{Column, Role, Schema, Spelling};
use crate::io::dataset::terms::cross::Crossed;
use crate::io::dataset::terms::hashed::MOST_BITS;
use crate::io::message::{counted, list, quote};
use crate::io::options::ReadOptions;
use crate::io::spelling::meaning::tidied;

/// A lone column with one of these names is the label, unless the options say otherwise.
const LABEL_NAMES: [&str; 4] = ["label", "target", "class", "y"];

/// For each column of a coding, its place in a file's rows.
pub(super) type Places = Vec<Option<usize>>;

/// The places of the columns of a cross such as `a:b`.
pub(super) fn members_of(heading: &Heading, cross: &str) -> Result<Vec<usize>> {
    let members: Vec<_> = cross.split(':').map(|name| heading.column("--cross", name)).collect::<Result<_>>()?;
    let refusal =
        || Error::Setting(format!("--cross {} has one column, and needs two or more, as in a:b", quote(cross)));
    Some(members).filter(|members| members.len() > 1).ok_or_else(refusal)
}

/// The crosses, each once, and the places of their columns.
fn crosses_of(heading: &Heading, options: &ReadOptions) -> Result<(Vec<Crossed>, Vec<usize>)> {
    let refuse = |cause: String| Err(Error::Setting(cause));
    match (options.min_count, options.hash_bits) {
        (Some(_), Some(_)) => {
            return refuse(
                "--min-count needs a list of the values, and --hash-bits keeps none; give one of them".into(),
            );
        }
        (_, Some(bits)) if !(1..=MOST_BITS).contains(&bits) => {
            return refuse(format!("--hash-bits must be from 1 to {MOST_BITS}, not {bits}"));
        }
        _ => {}
    }
    let (mut crosses, mut places) = (Vec::new(), Vec::new());
    for given in &options.cross {
        let members = members_of(heading, given)?;
        let mut cross =
            Crossed { columns: members.iter().map(|&at| heading.names[at].clone()).collect(), ..Crossed::default() };
        cross.columns.sort_unstable();
        (!crosses.contains(&cross)).then(|| crosses.push(cross));
        places.extend(members);
    }
    crosses.sort_by(|a, b| a.columns.cmp(&b.columns));
    Ok((crosses, places))
}

/// The roles that the options and the heading give, with no text values and no means yet. Words count
/// as numbers until a survey has found what they are.
pub(super) fn assign(heading: &mut Heading, options: &ReadOptions) -> Result<Schema> {
    let mut roles: Vec<Option<(&str, Role)>> = vec![None; heading.names.len()];
    let labels = options.label.as_ref().map(|names| heading.label_columns(names)).transpose()?.unwrap_or_default();
    let label_role = |output| if labels.len() == 1 { Role::Label } else { Role::Target { output } };
    let mut given = Vec::from_iter(labels.iter().enumerate().map(|(output, &at)| ("--label", at, label_role(output))));
    let named = [
        ("--weight-column", options.weight_column.as_slice(), Role::Weight),
        ("--offset", options.offset.as_slice(), Role::Offset),
        ("--exposure", options.exposure.as_slice(), Role::Exposure),
        ("--trials", options.trials.as_slice(), Role::Trials),
        ("--drop", &options.drop, Role::Dropped),
        ("--absorb", &options.absorb, Role::text()),
        ("--categorical", &options.categorical, Role::text()),
    ];
    for (flag, names, role) in named {
        names.iter().try_for_each(|name| heading.column(flag, name).map(|at| given.push((flag, at, role.clone()))))?;
    }
    for (name, _) in &options.base {
        given.push(("--base", heading.column("--base", name)?, Role::text()));
    }
    // A column that is dropped may still be part of a cross, as text if it is named as that too.
    let (crosses, crossed) = crosses_of(heading, options)?;
    let places_of =
        |flags: &[&str]| Vec::from_iter(given.iter().filter(|given| flags.contains(&given.0)).map(|given| given.1));
    let (dropped, texts, listed) = (places_of(&["--drop"]), places_of(&["--categorical"]), places_of(&["--absorb"]));
    let based = places_of(&["--base"]);
    if let Some(&at) = based.iter().find(|at| options.hash_bits.is_some() || listed.contains(at)) {
        return Err(Error::Setting(format!(
            "column {} is hashed or absorbed, and so takes no --base",
            quote(&heading.names[at])
        )));
    }
    given.retain(|(flag, at, _)| !(*flag == "--categorical" && crossed.contains(at) && dropped.contains(at)));
    for (flag, at, role) in given {
        if let Some((other, _)) = roles[at].replace((flag, role.clone())).filter(|(_, other)| *other != role) {
            return Err(Error::Setting(format!(
                "column {} is given to both {other} and {flag}",
                quote(&heading.names[at])
            )));
        }
    }
    let mut roles: Vec<_> = roles.into_iter().map(|given| given.map(|(_, role)| role)).collect();
    for name in &options.cluster {
        roles[heading.column("--cluster", name)?].get_or_insert(Role::Dropped);
    }
    let is_label = |&at: &usize| roles[at].is_none() && LABEL_NAMES.contains(&&*heading.names[at].to_lowercase());
    let labels: Vec<_> = (0..roles.len()).filter(is_label).collect();
    if let (&[at], None, false) = (&labels[..], &options.label, options.no_label) {
        roles[at] = Some(Role::Label);
        heading.note(format!("the label is column {} (see --label)", quote(&heading.names[at])));
    }
    if heading.has_header && heading.unnamed[0] && roles[0].is_none() && heading.kinds[0] != Kind::Unknown {
        roles[0] = Some(Role::Dropped);
        heading.caution("the first column has no name, so it was taken for row names and left out");
    }
    for (at, role) in roles.iter_mut().enumerate().filter(|(_, role)| role.is_none()) {
        *role = Some(match heading.kinds[at] {
            Kind::RowNames => {
                heading.note(format!(
                    "the column {} holds pandas' row names, and was left out",
                    quote(&heading.names[at])
                ));
                Role::Dropped
            }
            Kind::Categories => Role::text(),
            Kind::Moments(unit) => Role::Number { mean: 0.0, unit: Some(unit), order: None },
            _ => Role::number(0.0),
        });
    }
    for &at in &crossed {
        let is_number = matches!(heading.kinds[at], Kind::Numbers | Kind::Sparse) && !texts.contains(&at);
        match &mut roles[at] {
            Some(role @ Role::Dropped) => *role = Role::Member { text: !is_number },
            Some(role) if role.is_input(false) => {}
            _ => {
                return Err(Error::Setting(format!(
                    "--cross names {}, which is a label, a weight or an offset",
                    quote(&heading.names[at])
                )));
            }
        }
    }
    for (at, role) in roles.iter_mut().enumerate().filter(|_| options.hash_bits.is_some()) {
        role.iter_mut()
            .filter(|role| matches!(role, Role::Text { .. }) && !listed.contains(&at))
            .for_each(|role| *role = Role::Hashed);
    }
    if options.trials.is_some() && !roles.contains(&Some(Role::Label)) {
        return Err(Error::Setting("--trials needs one label column, which counts the successes".into()));
    }
    let column = |(name, role): (&String, Role)| Column { name: name.clone(), role };
    let columns: Vec<_> = heading.names.iter().zip(roles.into_iter().flatten()).map(column).collect();
    heading.check_usable(&Vec::from_iter((0..columns.len()).filter(|&at| columns[at].role != Role::Dropped)))?;
    let spelling =
        Spelling { decimal: heading.decimal.filter(|&mark| mark != '.'), first_year: options.first_year, padding: 0 };
    Ok(Schema {
        header: heading.has_header,
        missing: options.missing,
        spelling,
        columns,
        crosses,
        min_count: options.min_count.filter(|&least| least > 1),
        hash_bits: options.hash_bits,
    })
}

/// Finds the columns of `schema` in a file: by name if both have a header, and otherwise by position.
/// Only a file to predict, for which the options are given, may lack the labels and the weights.
pub(super) fn locate(schema: &Schema, heading: &mut Heading, predicting: Option<&ReadOptions>) -> Result<Places> {
    let with_offsets = predicting.is_none_or(ReadOptions::keeps_offsets);
    let places = match schema.header && heading.has_header {
        true => by_name(schema, heading, predicting),
        false => by_position(schema, heading, with_offsets)?,
    };
    let needed =
        |column: &Column| column.role.is_input(with_offsets) || predicting.is_none() && column.role != Role::Dropped;
    let lost = schema.columns.iter().zip(&places).filter(|(column, place)| place.is_none() && needed(column));
    let lost: Vec<_> = lost.map(|(column, _)| column).collect();
    if !lost.is_empty() {
        let lacks_offset = predicting.is_some() && lost.iter().any(|column| column.role.is_offset());
        let remedy = if lacks_offset { "; name another with --offset or --exposure, or pass --no-offset" } else { "" };
        let (file, lost, has) = (&heading.file, list(lost.iter().map(|column| &column.name)), list(&heading.names));
        let owner = if predicting.is_some() { "the model needs" } else { "the first file has" };
        return Err(Error::Input(format!("{file}: {owner} {lost}, but the columns here are {has}{remedy}")));
    }
    Ok(places)
}

fn by_name(schema: &Schema, heading: &mut Heading, given: Option<&ReadOptions>) -> Places {
    let loosely = |name: &str| tidied(name).trim().to_lowercase();
    let exact: HashMap<&String, usize> = heading.names.iter().zip(0..).collect();
    let mut places: Places = schema.columns.iter().map(|column| exact.get(&column.name).copied()).collect();
    let mut used = vec![false; heading.names.len()];
    places.iter().flatten().for_each(|&at| used[at] = true);
    let spare = (0..used.len()).filter(|&at| !used[at]);
    let mut spare: HashMap<String, usize> = spare.map(|at| (loosely(&heading.names[at]), at)).collect();
    for (column, place) in schema.columns.iter().zip(&mut places).filter(|(_, place)| place.is_none()) {
        *place = spare.remove(&loosely(&column.name));
    }
    let mut extra: Vec<_> =
        spare.into_values().filter(|&at| !heading.unnamed[at] && heading.kinds[at] != Kind::RowNames).collect();
    for name in given.into_iter().flat_map(|given| {
        [&given.offset, &given.exposure, &given.weight_column].into_iter().flatten().chain(&given.keep)
    }) {
        extra.retain(|&at| heading.column("", name).ok() != Some(at));
    }
    extra.sort_unstable();
    if !extra.is_empty() {
        heading.caution(format!("ignored the unseen columns {}", list(extra.iter().map(|&at| &heading.names[at]))));
    }
    places
}

fn by_position(schema: &Schema, heading: &mut Heading, with_offsets: bool) -> Result<Places> {
    let width = heading.names.len();
    let places = schema.positions(width, with_offsets).ok_or_else(|| {
        let (file, found, all) = (&heading.file, counted(width, "column"), schema.columns.len());
        let features = schema.columns.iter().filter(|column| column.role.is_input(false)).count();
        Error::Input(format!(
            "{file}: with no names to match, its {found} go by position, \
             but the table before had {all}, of which {features} were features"
        ))
    })?;
    if schema.header || heading.has_header {
        heading.caution("the columns were matched by position, as only one of the tables has a header");
    }
    Ok(places)
}
