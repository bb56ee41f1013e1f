//! Gaps in a table.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::names::choose;

/// What becomes of an empty cell, or of a mark such as `NA` among numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Missing {
    /// It is an error.
    #[default]
    Error,
    /// It counts as 0, or in a text column as none of the values.
    Zero,
    /// It counts as its column's mean, or in a text column as none of the values.
    Mean,
    /// Its row is left out.
    Drop,
}

impl FromStr for Missing {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let choices = [("error", Self::Error), ("zero", Self::Zero), ("mean", Self::Mean), ("drop", Self::Drop)];
        Ok(choose("treatment of missing values", name, &choices, |choice| choice.0)?.1)
    }
}
