//! What each column of a matrix stands for in the user's file.

use std::sync::Arc;

use super::coding::Coding;
use crate::error::{Error, Result};
use crate::io::limits::MAX_FEATURES;

/// The identity of each column, by which a model finds its features in another file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Features {
    /// The indices of a LIBSVM file, as written.
    Indices(Indices),
    /// The columns of a table, with the one-hot coding of its text.
    Table(Coding),
}

impl Features {
    /// The number of columns.
    pub fn len(&self) -> usize {
        match self {
            Features::Indices(indices) => indices.len(),
            Features::Table(coding) => coding.len(),
        }
    }

    /// Whether there are no columns.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A name for each column, such as `7`, `age` or `city=Paris`.
    pub fn names(&self) -> Vec<String> {
        match self {
            Features::Indices(indices) => indices.iter().map(|key| key.to_string()).collect(),
            Features::Table(coding) => coding.names(),
        }
    }
}

impl crate::examples::ColumnNames for Features {
    fn all(&self) -> Vec<String> {
        self.names()
    }
}

/// The index that a file writes for each column, ascending.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Indices {
    first: u64,
    count: usize,
    /// Absent exactly when the indices are consecutive.
    listed: Option<Arc<Vec<u64>>>,
}

impl Indices {
    /// Columns with these indices, which must ascend strictly.
    pub fn new(keys: Vec<u64>) -> Result<Self> {
        if let Some(pair) = keys.windows(2).find(|pair| pair[0] >= pair[1]) {
            return Err(Error::Input(format!("feature indices must ascend, but {} follows {}", pair[1], pair[0])));
        }
        check_count(keys.len())?;
        Ok(match (keys.first(), keys.last()) {
            (Some(&first), Some(&last)) if last - first >= keys.len() as u64 => {
                Self { first, count: keys.len(), listed: Some(Arc::new(keys)) }
            }
            (first, _) => Self::range(first.copied().unwrap_or(1), keys.len()),
        })
    }

    /// `count` columns with consecutive indices.
    pub fn range(first: u64, count: usize) -> Self {
        Self { first, count, listed: None }
    }

    /// The number of columns.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether there are no columns.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The index of a column.
    ///
    /// # Panics
    /// If there is no such column.
    pub fn key(&self, column: usize) -> u64 {
        assert!(column < self.count, "column {column} of {}", self.count);
        self.listed.as_ref().map_or_else(|| self.first + column as u64, |keys| keys[column])
    }

    /// The index of each column in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = u64> + '_ {
        (0..self.count).map(|column| self.key(column))
    }

    /// The column that has this index.
    pub fn column(&self, key: u64) -> Option<usize> {
        match &self.listed {
            Some(keys) => keys.binary_search(&key).ok(),
            None => key.checked_sub(self.first).filter(|&at| at < self.count as u64).map(|at| at as usize),
        }
    }

    pub(crate) fn first(&self) -> u64 {
        self.first
    }

    /// The indices, unless they are consecutive.
    pub(crate) fn listed(&self) -> Option<&[u64]> {
        self.listed.as_ref().map(|keys| keys.as_slice())
    }
}

pub(crate) fn check_count(features: usize) -> Result<()> {
    if features > MAX_FEATURES {
        return Err(Error::Limit(format!("there are {features} features, and the limit is {MAX_FEATURES}")));
    }
    Ok(())
}
