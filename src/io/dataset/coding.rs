//! How the columns of a table became features. Models and mapped files store this.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::features::check_count;
use super::levels::Levels;
use super::terms::{Kind, Number, OneHot, Term};
use crate::io::options::Missing;
use crate::io::spelling::moment::{DateOrder, Unit};

/// The columns of a table, the part that each plays, and the values of those coded one-hot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Schema", into = "Schema")]
pub struct Coding(Arc<Schema>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    /// Whether the names come from a header. Otherwise they are `column1`, `column2` and so on.
    pub header: bool,
    pub missing: Missing,
    #[serde(default, skip_serializing_if = "Spelling::is_usual")]
    pub spelling: Spelling,
    /// Every column of the file, in order.
    pub columns: Vec<Column>,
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
    },
    Label,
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
        Role::Text { values: Vec::new(), base: None }
    }

    pub fn is_label(&self) -> bool {
        matches!(self, Role::Label | Role::Target { .. })
    }

    pub fn is_offset(&self) -> bool {
        matches!(self, Role::Offset | Role::Exposure)
    }

    /// Whether a prediction needs the column.
    pub fn is_input(&self, with_offsets: bool) -> bool {
        matches!(self, Role::Number { .. } | Role::Text { .. }) || with_offsets && self.is_offset()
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
            (Role::Text { base: Some(base), .. }, Role::Text { values, base: theirs }) => {
                Levels::with_base(values, theirs.as_ref()).find(base, None).is_none_or(|at| at as usize == values.len())
            }
            _ => self.is_like(other),
        }
    }

    /// The features that a column yields.
    pub fn width(&self) -> usize {
        match self {
            Role::Number { .. } => 1,
            Role::Text { values, .. } => values.len(),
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
        Self::try_from(Schema { header: true, missing: Missing::Error, spelling: Spelling::default(), columns })
            .map_err(crate::error::Error::Input)
    }

    /// The number of features.
    pub fn len(&self) -> usize {
        self.0.terms().map(|term| term.width()).sum()
    }

    /// Whether there are no features.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name of each feature: `age` for a column of numbers, `city=Paris` for a value of a text column.
    pub fn names(&self) -> Vec<String> {
        self.0.terms().flat_map(|term| term.names()).collect()
    }

    /// For each feature, the name of the table's column that it came from.
    pub fn sources(&self) -> Vec<&str> {
        self.0.terms().flat_map(|term| std::iter::repeat_n(term.name, term.width())).collect()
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
            has_text: column(|role| matches!(role, Role::Text { .. })).is_some(),
            has_offsets: self.has_offsets(),
            label: column(|role| *role == Role::Label).map(|column| column.name.as_str()),
        }
    }

    pub(crate) fn has_offsets(&self) -> bool {
        self.0.columns.iter().any(|column| column.role.is_offset())
    }

    /// For each feature, the one of `other` that has its name, or its column's name and a value that means the same.
    pub(crate) fn features_in(&self, other: &Self) -> Vec<Option<u32>> {
        let named: HashMap<String, u32> = other.names().into_iter().zip(0..).collect();
        let mut found: Vec<_> = self.names().iter().map(|name| named.get(name).copied()).collect();
        let theirs: HashMap<_, _> = other.text_columns().map(|(name, first, values)| (name, (first, values))).collect();
        for (name, first, values) in self.text_columns() {
            let Some(&(their_first, their_values)) = theirs.get(name) else { continue };
            let levels = Levels::new(their_values);
            let mut taken: HashSet<u32> = found[first..][..values.len()].iter().flatten().copied().collect();
            for (found, value) in found[first..].iter_mut().zip(values).filter(|(found, _)| found.is_none()) {
                *found = levels.find(value, None).map(|at| their_first as u32 + at).filter(|&at| taken.insert(at));
            }
        }
        found
    }

    /// The name, the first feature and the values of each.
    fn text_columns(&self) -> impl Iterator<Item = (&str, usize, &[String])> {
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
    /// The terms in the order of their features: one for each column of numbers or text.
    pub fn terms(&self) -> impl Iterator<Item = Term<'_>> {
        let mut next = 0;
        self.columns.iter().enumerate().filter_map(move |(column, Column { name, role })| {
            let kind = match role {
                &Role::Number { mean, unit, order } => Kind::Number(Number { mean, unit, order }),
                Role::Text { values, base } => Kind::OneHot(OneHot::new(values, base.as_ref())),
                _ => return None,
            };
            let term = Term { name, column, first: next, kind };
            next += term.width();
            Some(term)
        })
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
        for (role, what) in
            [(Role::Label, "label"), (Role::Weight, "weight"), (Role::Offset, "offset"), (Role::Exposure, "exposure")]
        {
            if schema.columns.iter().filter(|column| column.role == role).count() > 1 {
                return Err(format!("there is more than one {what} column"));
            }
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
