//! How a penalty differs from column to column: factors, bounds and groups.

use std::collections::HashMap;

use super::{ElasticNet, Term};

/// Each list is empty, or has one entry a column.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shape {
    pub factors: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The columns of each group. Without groups, each column is alone.
    pub groups: Vec<Vec<u32>>,
    /// Whether the weights of all outputs share a group, or each output has its own.
    pub joins_outputs: bool,
}

impl Shape {
    /// The groups that equal `labels` make, in the order of their first columns.
    pub fn groups_of(labels: &[usize]) -> Vec<Vec<u32>> {
        let (mut places, mut groups) = (HashMap::new(), Vec::<Vec<u32>>::new());
        for (col, label) in (0..).zip(labels) {
            let place = *places.entry(label).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push(col);
        }
        groups
    }

    pub fn has_bounds(&self) -> bool {
        self.lower.iter().chain(&self.upper).any(|end| end.is_finite())
    }

    /// Whether some weight is not 0 under even the strongest penalty.
    pub fn moves_null_model(&self) -> bool {
        self.factors.contains(&0.0)
            || self.lower.iter().any(|&end| end > 0.0)
            || self.upper.iter().any(|&end| end < 0.0)
    }

    pub(super) fn factor(&self, col: usize) -> f64 {
        self.factors.get(col).copied().unwrap_or(1.0)
    }

    /// The term of a group of `size` columns, of which `col` is one.
    pub(super) fn term(&self, strengths: ElasticNet, col: usize, size: usize) -> Term {
        let (factor, lower, upper) = (self.factor(col), self.lower.get(col), self.upper.get(col));
        let (lower, upper) = (lower.copied().unwrap_or(f64::NEG_INFINITY), upper.copied().unwrap_or(f64::INFINITY));
        Term::new(factor * strengths.l2, factor * strengths.l1 * (size as f64).sqrt(), lower, upper)
    }

    /// The shape of some columns, which must be whole groups.
    pub fn of_columns(&self, cols: &[u32]) -> Self {
        let pick = |all: &[f64]| cols.iter().filter_map(|&col| all.get(col as usize).copied()).collect();
        let places: HashMap<_, _> = cols.iter().zip(0u32..).take_while(|_| !self.groups.is_empty()).collect();
        let renumber = |group: &Vec<u32>| {
            let mut group: Vec<_> = group.iter().map(|col| places.get(col).copied()).collect::<Option<_>>()?;
            group.sort_unstable();
            Some(group)
        };
        Self {
            factors: pick(&self.factors),
            lower: pick(&self.lower),
            upper: pick(&self.upper),
            groups: self.groups.iter().filter_map(renumber).collect(),
            joins_outputs: self.joins_outputs,
        }
    }
}
