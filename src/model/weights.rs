//! One output's weights, stored sparsely if most of them are 0.

/// A shorter list is always dense.
const LEAST_SPARSE: usize = 256;

fn is_worth_listing(nonzeros: usize, len: usize) -> bool {
    len >= LEAST_SPARSE && u32::try_from(len).is_ok() && 3 * nonzeros <= len
}

/// The weights of one output, one for each column.
#[derive(Clone, Debug, PartialEq)]
pub enum Weights {
    /// Every weight.
    Dense(Vec<f64>),
    /// Those that are not 0.
    Sparse {
        /// The number of columns.
        len: usize,
        /// The columns of the values, rising.
        indices: Vec<u32>,
        /// The weights that are not 0.
        values: Vec<f64>,
    },
}

impl Weights {
    /// All 0.
    pub fn zeros(len: usize) -> Self {
        Self::Sparse { len, indices: Vec::new(), values: Vec::new() }
    }

    /// In the form that takes at most half the memory, or else as they are.
    pub fn compact(all: Vec<f64>) -> Self {
        if !is_worth_listing(all.iter().filter(|&&w| w != 0.0).count(), all.len()) {
            return Self::Dense(all);
        }
        let (indices, values) = (0..).zip(all.iter().copied()).filter(|&(_, w): &(u32, f64)| w != 0.0).unzip();
        Self::Sparse { len: all.len(), indices, values }
    }

    /// The same of a list that may be sparse already.
    pub fn compacted(self) -> Self {
        if let Self::Dense(all) = self { Self::compact(all) } else { self }
    }

    /// The same from the columns and the values of those that are not 0, by rising column.
    pub(crate) fn listed(len: usize, (indices, values): (Vec<u32>, Vec<f64>)) -> Self {
        let is_sparse = is_worth_listing(values.len(), len);
        let weights = Self::Sparse { len, indices, values };
        if is_sparse { weights } else { Self::Dense(weights.into_dense()) }
    }

    /// Without those that are smaller in size than `least`.
    pub fn pruned(self, least: f64) -> Self {
        if least == 0.0 {
            return self;
        }
        let kept = self.nonzeros().filter(|(_, weight)| weight.abs() >= least);
        let (indices, values) = kept.map(|(col, weight)| (col as u32, weight)).unzip();
        Self::Sparse { len: self.columns(), indices, values }
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        match self {
            Self::Dense(all) => all.len(),
            Self::Sparse { len, .. } => *len,
        }
    }

    /// The column and the value of each weight that is not 0, by rising column.
    pub fn nonzeros(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        match self {
            Self::Dense(all) => nonzeros_of(None, all),
            Self::Sparse { indices, values, .. } => nonzeros_of(Some(indices), values),
        }
    }

    /// The same within some columns.
    pub(super) fn nonzeros_in(&self, cols: std::ops::Range<usize>) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (first, found) = match self {
            Self::Dense(all) => (cols.start, nonzeros_of(None, &all[cols])),
            Self::Sparse { indices, values, .. } => {
                let [from, to] = [cols.start, cols.end].map(|col| indices.partition_point(|&own| (own as usize) < col));
                (0, nonzeros_of(Some(&indices[from..to]), &values[from..to]))
            }
        };
        found.map(move |(col, weight)| (first + col, weight))
    }

    /// Every weight.
    pub fn into_dense(self) -> Vec<f64> {
        match self {
            Self::Dense(all) => all,
            Self::Sparse { len, indices, values } => {
                let mut all = crate::runtime::zeros(len);
                indices.into_iter().zip(values).for_each(|(col, w)| all[col as usize] = w);
                all
            }
        }
    }
}

/// Without `indices`, the values are those of every column.
pub(super) fn nonzeros_of<'a>(
    indices: Option<&'a [u32]>,
    values: &'a [f64],
) -> impl Iterator<Item = (usize, f64)> + use<'a> {
    let placed = values.iter().enumerate().map(move |(at, &w)| (indices.map_or(at, |indices| indices[at] as usize), w));
    placed.filter(|&(_, w)| w != 0.0)
}
