//! What each column of a matrix stands for in the user's file.

use std::collections::HashMap;
use std::sync::Arc;

use super::coding::Coding;
use crate::error::{Error, Result};
use crate::io::limits::MAX_FEATURES;
use crate::io::message::{list, quote};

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

    /// About the memory that listing their indices or names takes, with a table's coding as JSON.
    #[doc(hidden)]
    pub fn bytes_of_names(&self) -> u128 {
        match self {
            Features::Table(coding) => {
                256 * (coding.len() - coding.schema().hash_bits.map_or(0, |bits| 1 << bits)) as u128
            }
            Features::Indices(indices) => 8 * indices.len() as u128,
        }
    }

    /// A number for each feature, which is `rest` unless an item names it: by its own name, by its column's, or by an
    /// index or a range such as `1-20`. Its own name overrides the others, and otherwise a later item an earlier.
    /// `setting` is what an error calls the list.
    #[doc(hidden)]
    pub fn by_name(&self, setting: &str, items: &[(String, f64)], rest: f64) -> Result<Vec<f64>> {
        let (mut numbers, mut named) = (vec![(false, rest); self.len()], HashMap::<String, Vec<(usize, bool)>>::new());
        if let (Features::Table(coding), false) = (self, items.is_empty()) {
            let own = coding.listed_names().into_iter().zip(0..).map(|(name, col)| (name, (col, true)));
            let of_terms =
                coding.terms().into_iter().flat_map(|(name, cols)| cols.map(move |col| (name.clone(), (col, false))));
            own.chain(of_terms).for_each(|(name, found)| named.entry(name).or_default().push(found));
        }
        for (name, number) in items {
            let (first, last) = name.split_once('-').unwrap_or((name, name));
            let found = match (self, first.parse::<u64>(), last.parse::<u64>()) {
                (Features::Indices(keys), Ok(first), Ok(last)) if first == last => {
                    Vec::from_iter(keys.column(first).map(|col| (col, true)))
                }
                (Features::Indices(keys), Ok(first), Ok(last)) => (0..keys.len())
                    .filter(|&col| (first..=last).contains(&keys.key(col)))
                    .map(|col| (col, false))
                    .collect(),
                _ => named.get(name).cloned().unwrap_or_default(),
            };
            if found.is_empty() {
                let (name, known) = (quote(name), list(self.names()));
                return Err(Error::Setting(format!(
                    "{setting} names {name}, which is no column or feature; the data has {known}"
                )));
            }
            for (col, is_own) in found {
                numbers[col] = if is_own || !numbers[col].0 { (is_own, *number) } else { numbers[col] };
            }
        }
        Ok(numbers.into_iter().map(|(_, number)| number).collect())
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
