//! How the columns of a table became features. Models and mapped files store this.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::features::check_count;
use crate::io::options::Missing;

/// The columns of a table, the part that each plays, and the values of those coded one-hot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Schema", into = "Schema")]
pub struct Coding(Arc<Schema>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    /// Whether the names come from a header. Otherwise they are `column1`, `column2` and so on.
    pub header: bool,
    pub missing: Missing,
    /// Every column of the file, in order.
    pub columns: Vec<Column>,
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
    },
    /// One feature for each value, in ascending order.
    Text {
        values: Vec<String>,
    },
    Label,
    Weight,
    Dropped,
}

impl Role {
    /// The features that a column yields.
    pub fn width(&self) -> usize {
        match self {
            Role::Number { .. } => 1,
            Role::Text { values } => values.len(),
            Role::Label | Role::Weight | Role::Dropped => 0,
        }
    }
}

impl Coding {
    /// Columns of numbers with these names, which must differ.
    pub fn numeric(names: Vec<String>) -> crate::error::Result<Self> {
        let columns = names.into_iter().map(|name| Column { name, role: Role::Number { mean: 0.0 } }).collect();
        Self::try_from(Schema { header: true, missing: Missing::Error, columns }).map_err(crate::error::Error::Input)
    }

    /// The number of features.
    pub fn len(&self) -> usize {
        self.0.columns.iter().map(|column| column.role.width()).sum()
    }

    /// Whether there are no features.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name of each feature: `age` for a column of numbers, `city=Paris` for a value of a text column.
    pub fn names(&self) -> Vec<String> {
        let of_column = |Column { name, role }: &Column| match role {
            Role::Text { values } => values.iter().map(|value| format!("{name}={value}")).collect(),
            _ => vec![name.clone(); role.width()],
        };
        self.0.columns.iter().flat_map(of_column).collect()
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.0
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
            if matches!(role, Role::Text { values } if !values.is_sorted_by(|a, b| a < b)) {
                return Err(format!("the values of column '{name}' do not ascend"));
            }
        }
        for (role, what) in [(Role::Label, "label"), (Role::Weight, "weight")] {
            if schema.columns.iter().filter(|column| column.role == role).count() > 1 {
                return Err(format!("there is more than one {what} column"));
            }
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
