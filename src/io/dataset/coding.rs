//! How the columns of a table became features. Models and mapped files store this.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::features::check_count;
use super::levels::Levels;
use super::terms::cross::{Cross, Crossed, Members};
use super::terms::hashed::{Hashed, MOST_BITS};
use super::terms::{Kind, Number, OneHot, Term};
use crate::io::spelling::missing::Missing;
use crate::io::spelling::moment::{DateOrder, Unit};

/// The columns of a table, the part that each plays, and the values of those coded one-hot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Schema", into = "Schema")]
pub struct Coding(Arc<Schema>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    /// Whether the names come from a header. Otherwise they are `column1`, `column2` and so on.
    pub header: bool,
    pub missing: Missing,
    #[serde(default, skip_serializing_if = "Spelling::is_usual")]
    pub spelling: Spelling,
    /// Every column of the file, in order.
    pub columns: Vec<Column>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub crosses: Vec<Crossed>,
    /// Values that were seen fewer times were left to their column's rest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_count: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hash_bits: Option<u32>,
}

/// How a table was written, where a later one may not show that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Spelling {
    /// The decimal mark, unless it is a point.
    pub decimal: Option<char>,
    /// The first year that two digits stand for, if one was given.
    pub first_year: Option<u16>,
    /// The empty cells that ended every row of a table with no header.
    pub padding: usize,
}

impl Spelling {
    fn is_usual(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    #[serde(flatten)]
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "role", rename_all = "lowercase")]
pub(crate) enum Role {
    /// One feature. The mean is what `--missing mean` fills in.
    Number {
        mean: f64,
        /// What the number counts, if the column holds dates or times.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        unit: Option<Unit>,
        /// How the dates were written, if that could matter.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        order: Option<DateOrder>,
    },
    /// One feature for each value, in ascending order.
    Text {
        values: Vec<String>,
        /// A value that has no feature, and against which the others are measured.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        base: Option<String>,
        /// Whether one more feature stands for all other values.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        rest: bool,
    },
    /// Text whose values are hashed.
    Hashed,
    /// It has no feature of its own, but is part of a cross.
    Member {
        text: bool,
    },
    Label,
    /// The label counts successes among so many.
    Trials,
    /// One of several label columns, with its place among them.
    Target {
        output: usize,
    },
    Weight,
    /// Added to the margin.
    Offset,
    /// Its logarithm is added to the margin.
    Exposure,
    Dropped,
}

impl Role {
    pub fn number(mean: f64) -> Self {
        Role::Number { mean, unit: None, order: None }
    }

    /// Text whose values are yet to be found.
    pub fn text() -> Self {
        Role::Text { values: Vec::new(), base: None, rest: false }
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Role::Text { .. } | Role::Hashed | Role::Member { text: true })
    }

    /// How its cells are read, if features are made of their numbers.
    pub fn as_number(&self) -> Option<Number> {
        match *self {
            Role::Number { mean, unit, order } => Some(Number { mean, unit, order }),
            Role::Member { text: false } => Some(Number { mean: 0.0, unit: None, order: None }),
            _ => None,
        }
    }

    pub fn is_label(&self) -> bool {
        matches!(self, Role::Label | Role::Target { .. })
    }

    pub fn is_offset(&self) -> bool {
        matches!(self, Role::Offset | Role::Exposure)
    }

    /// Whether a prediction needs the column.
    pub fn is_input(&self, with_offsets: bool) -> bool {
        self.is_text() || self.as_number().is_some() || with_offsets && self.is_offset()
    }

    /// Whether two tables' columns hold the same kind of thing.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Role::Number { unit, .. }, Role::Number { unit: other, .. }) => unit == other,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    /// Whether rows that were coded so give every feature of `other`. A base value has left no trace.
    pub fn stands_for(&self, other: &Self) -> bool {
        match (self, other) {
            (Role::Text { rest: true, .. }, _) => self == other,
            (Role::Text { base: Some(base), .. }, Role::Text { values, base: theirs, .. }) => {
                Levels::with_base(values, theirs.as_ref()).find(base, None).is_none_or(|at| at as usize == values.len())
            }
            _ => self.is_like(other),
        }
    }

    /// The features of a column's own term.
    pub fn width(&self) -> usize {
        match self {
            Role::Number { .. } => 1,
            Role::Text { values, rest, .. } => values.len() + usize::from(*rest),
            _ => 0,
        }
    }
}

/// See [`Coding::traits`].
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Traits<'a> {
    pub has_header: bool,
    pub has_dates: bool,
    pub has_text: bool,
    pub has_offsets: bool,
    pub has_trials: bool,
    pub label: Option<&'a str>,
}

impl Coding {
    /// Columns of numbers with these names, which must differ.
    pub fn numeric(names: Vec<String>) -> crate::error::Result<Self> {
        Self::with_means(names.into_iter().map(|name| (name, 0.0)))
    }

    /// The same, with the means that would fill their gaps.
    #[doc(hidden)]
    pub fn with_means(columns: impl Iterator<Item = (String, f64)>) -> crate::error::Result<Self> {
        let columns = columns
            .map(|(name, mean)| Column { name, role: Role::number(if mean.is_finite() { mean } else { 0.0 }) })
            .collect();
        Self::try_from(Schema { header: true, columns, ..Schema::default() }).map_err(crate::error::Error::Input)
    }

    /// The number of features.
    pub fn len(&self) -> usize {
        self.0.terms().map(|term| term.width()).sum()
    }

    /// Whether there are no features.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name of each feature: `age` for a column of numbers, `city=Paris` for a value of a text column,
    /// `city (other)` for its rare values, `city:day=Paris:Mon` for a cross, and `#17` for a hashed feature.
    pub fn names(&self) -> Vec<String> {
        self.0.terms().flat_map(|term| term.names()).collect()
    }

    /// The names of all but the hashed features, which come last.
    #[doc(hidden)]
    pub fn listed_names(&self) -> Vec<String> {
        self.0.terms().filter(|term| !matches!(term.kind, Kind::Hashed(_))).flat_map(|term| term.names()).collect()
    }

    /// For each feature, the name of the table's column that it came from. Those of a cross have its first column's,
    /// and hashed ones none.
    pub fn sources(&self) -> Vec<&str> {
        let source = |term: &Term| match (&term.kind, self.0.columns.get(term.column)) {
            (Kind::Cross(_), _) => &*self.0.crosses[term.column - self.0.columns.len()].columns[0],
            (_, column) => column.map_or("", |column| &column.name),
        };
        self.0.terms().flat_map(|term| std::iter::repeat_n(source(&term), term.width())).collect()
    }

    /// The name of each column, cross or hashed block that has features, with their places.
    pub fn terms(&self) -> Vec<(String, std::ops::Range<usize>)> {
        self.0.terms().map(|term| (term.name.to_string(), term.first..term.first + term.width())).collect()
    }

    /// For each feature, the place of that column: as [`Settings::groups`](crate::Settings::groups), this makes a
    /// group of each text column.
    pub fn groups(&self) -> Vec<usize> {
        self.0.terms().flat_map(|term| std::iter::repeat_n(term.column, term.width())).collect()
    }

    /// The label columns in the order of the outputs, if there are several.
    #[doc(hidden)]
    pub fn targets(&self) -> Vec<String> {
        self.0.targets().into_iter().map(|(_, name)| name.to_owned()).collect()
    }

    /// What a front end must know to hand it rows.
    #[doc(hidden)]
    pub fn traits(&self) -> Traits<'_> {
        let column = |is: fn(&Role) -> bool| self.0.columns.iter().find(|column| is(&column.role));
        Traits {
            has_header: self.0.header,
            has_dates: column(|role| matches!(role, Role::Number { unit: Some(_), .. })).is_some(),
            has_text: column(Role::is_text).is_some() || !self.0.crosses.is_empty(),
            has_trials: self.has_trials(),
            has_offsets: self.has_offsets(),
            label: column(|role| *role == Role::Label).map(|column| column.name.as_str()),
        }
    }

    pub(crate) fn has_offsets(&self) -> bool {
        self.0.columns.iter().any(|column| column.role.is_offset())
    }

    pub(crate) fn has_trials(&self) -> bool {
        self.0.columns.iter().any(|column| column.role == Role::Trials)
    }

    /// Whether it has anything that the first versions of model and mapped files cannot hold.
    pub(crate) fn is_extended(&self) -> bool {
        let is_new = |column: &Column| matches!(column.role, Role::Text { rest: true, .. } | Role::Trials);
        self.0.hash_bits.is_some() || !self.0.crosses.is_empty() || self.0.columns.iter().any(is_new)
    }

    /// For each feature, the one of `other` that a row with it would get: the same, or else its term's rest.
    pub(crate) fn features_for(&self, other: &Self) -> Vec<Option<u32>> {
        let (mut found, rests) =
            (self.features_in(other), other.0.terms().map(|term| (term.name.to_string(), term.rest())));
        let rests: HashMap<_, _> = rests.collect();
        for term in self.0.terms() {
            let rest = rests.get(&*term.name).copied().flatten().map(|rest| rest as u32);
            found[term.first..][..term.width()].iter_mut().for_each(|found| *found = found.or(rest));
        }
        found
    }

    /// For each feature, the one of `other` that has its name, or its column's name and a value that means the same.
    pub(crate) fn features_in(&self, other: &Self) -> Vec<Option<u32>> {
        let named: HashMap<String, u32> = other.listed_names().into_iter().zip(0..).collect();
        let mut found: Vec<_> = self.listed_names().iter().map(|name| named.get(name).copied()).collect();
        let (hashed, end) = (self.len() - found.len(), other.len());
        found.extend((0..hashed).map(|at| (self.0.hash_bits == other.0.hash_bits).then(|| (end - hashed + at) as u32)));
        let theirs: HashMap<_, _> = other.text_columns().map(|(name, first, values)| (name, (first, values))).collect();
        for (name, first, values) in self.text_columns() {
            let Some(&(their_first, their_values)) = theirs.get(&name) else { continue };
            let levels = Levels::new(their_values);
            let mut taken: HashSet<u32> = found[first..][..values.len()].iter().flatten().copied().collect();
            for (found, value) in found[first..].iter_mut().zip(values).filter(|(found, _)| found.is_none()) {
                *found = levels.find(value, None).map(|at| their_first as u32 + at).filter(|&at| taken.insert(at));
            }
        }
        found
    }

    /// The name, the first feature and the values of each.
    fn text_columns(&self) -> impl Iterator<Item = (std::borrow::Cow<'_, str>, usize, &[String])> {
        self.0.terms().filter_map(|term| match term.kind {
            Kind::OneHot(own) => Some((term.name, term.first, own.values)),
            _ => None,
        })
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.0
    }
}

impl Schema {
    /// The terms in the order of their features: one for each column of numbers or listed text, then the crosses that are
    /// not hashed, and last the hashed features.
    pub fn terms(&self) -> impl Iterator<Item = Term<'_>> {
        let of_columns = self.columns.iter().enumerate().filter_map(|(column, Column { name, role })| {
            let kind = match role {
                Role::Number { .. } => Kind::Number,
                Role::Text { values, base, rest } => Kind::OneHot(OneHot::new(values, base.as_ref(), *rest)),
                _ => return None,
            };
            Some((name.into(), column, kind))
        });
        let crosses = self.crosses.iter().zip(self.columns.len()..).map(|(cross, at)| (cross, at, self.members(cross)));
        let (hashed, listed): (Vec<_>, Vec<_>) =
            crosses.partition(|(.., members)| self.hash_bits.is_some() && !members.texts.is_empty());
        let listed = listed
            .into_iter()
            .map(|(cross, at, members)| (cross.name().into(), at, Kind::Cross(Cross::new(members, cross))));
        let hashed = self.hash_bits.map(|bits| {
            let columns = self.columns.iter().enumerate().filter(|(_, column)| column.role == Role::Hashed);
            let columns = columns
                .map(|(at, column)| (Members { texts: vec![at], numbers: Vec::new() }, Hashed::seed(&column.name)));
            let sources = columns
                .chain(hashed.into_iter().map(|(cross, _, members)| (members, Hashed::seed(&cross.name()))))
                .collect();
            ("(hashed)".into(), self.columns.len() + self.crosses.len(), Kind::Hashed(Hashed { bits, sources }))
        });
        of_columns.chain(listed).chain(hashed).scan(0, |next, (name, column, kind)| {
            let term = Term { name, column, first: *next, kind };
            *next += term.width();
            Some(term)
        })
    }

    pub fn place_of(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name == name)
    }

    pub fn members(&self, cross: &Crossed) -> Members {
        let places = Vec::from_iter(cross.columns.iter().filter_map(|name| self.place_of(name)));
        let mut texts = Vec::from_iter(places.iter().copied().filter(|&at| self.columns[at].role.is_text()));
        texts.dedup();
        Members {
            texts,
            numbers: places.iter().filter_map(|&at| Some((at, self.columns[at].role.as_number()?))).collect(),
        }
    }

    /// Each column's place in a table of so many columns and no names. That may have them all, all but the labels, or
    /// those that a prediction needs with or without the labels.
    pub fn positions(&self, width: usize, with_offsets: bool) -> Option<Vec<Option<usize>>> {
        let is_input = |role: &Role| role.is_input(with_offsets);
        let forms: [&dyn Fn(&Role) -> bool; 4] =
            [&|_| true, &|role| !role.is_label(), &is_input, &|role| is_input(role) || role.is_label()];
        forms.into_iter().find_map(|present| {
            let mut next = 0..;
            let places =
                self.columns.iter().map(|column| present(&column.role).then(|| next.next()).flatten()).collect();
            (next.start == width).then_some(places)
        })
    }

    /// The output and the name of each target, by output.
    fn targets(&self) -> Vec<(usize, &str)> {
        let mut targets = Vec::from_iter(self.columns.iter().filter_map(|column| match column.role {
            Role::Target { output } => Some((output, column.name.as_str())),
            _ => None,
        }));
        targets.sort_unstable();
        targets
    }
}

impl TryFrom<Schema> for Coding {
    type Error = String;

    fn try_from(schema: Schema) -> Result<Self, String> {
        let mut names = HashSet::new();
        for Column { name, role } in &schema.columns {
            if !names.insert(name) {
                return Err(format!("two columns are called '{name}'"));
            }
            if matches!(role, Role::Text { values, .. } if !values.is_sorted_by(|a, b| a < b)) {
                return Err(format!("the values of column '{name}' do not ascend"));
            }
        }
        for (role, what) in [
            (Role::Label, "label"),
            (Role::Weight, "weight"),
            (Role::Offset, "offset"),
            (Role::Exposure, "exposure"),
            (Role::Trials, "trials"),
        ] {
            if schema.columns.iter().filter(|column| column.role == role).count() > 1 {
                return Err(format!("there is more than one {what} column"));
            }
        }
        for cross in &schema.crosses {
            let is_input =
                |name: &String| schema.place_of(name).is_some_and(|at| schema.columns[at].role.is_input(false));
            if cross.columns.is_empty()
                || !cross.columns.iter().all(is_input)
                || !cross.values.is_sorted_by(|a, b| a < b)
            {
                return Err(format!("the cross '{}' lacks a column, or its values do not ascend", cross.name()));
            }
        }
        let has_hashed = schema.columns.iter().any(|column| column.role == Role::Hashed);
        if schema.hash_bits.map_or(has_hashed, |bits| !(1..=MOST_BITS).contains(&bits)) {
            return Err(format!("hashing needs from 1 to {MOST_BITS} bits"));
        }
        let (targets, labels) =
            (schema.targets(), schema.columns.iter().filter(|column| column.role.is_label()).count());
        if !targets.is_empty() && !targets.iter().map(|target| target.0).eq(0..labels) {
            return Err("the label columns must all be targets, with the outputs 0, 1, 2 and so on".into());
        }
        let coding = Self(Arc::new(schema));
        check_count(coding.len()).map_err(|error| error.to_string())?;
        Ok(coding)
    }
}

impl From<Coding> for Schema {
    fn from(coding: Coding) -> Self {
        Arc::unwrap_or_clone(coding.0)
    }
}
