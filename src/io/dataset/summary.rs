//! The figures that describe a data set.

use serde::Serialize;

use super::features::Features;
use super::labels::{LabelKind, Labels};
use super::rows::Dataset;
use crate::io::spelling::precision::Form;

/// A data set's shape, values and labels. A range is `[least, greatest]`.
#[derive(Debug, Serialize)]
#[allow(missing_docs)]
pub struct Summary {
    pub rows: usize,
    pub features: usize,
    pub nonzeros: usize,
    pub density: f64,
    pub empty_rows: usize,
    pub longest_row: usize,
    /// Of the indices as written; absent for a table.
    pub index_range: Option<[u64; 2]>,
    /// Absent for LIBSVM text.
    pub feature_names: Option<Vec<String>>,
    /// Of the values that are not 0.
    pub value_range: Option<[f64; 2]>,
    /// `ones`, `f32` or `f64`.
    pub value_type: &'static str,
    pub dense: bool,
    pub mapped: bool,
    pub label_kind: Option<LabelKind>,
    pub label_range: Option<[f64; 2]>,
    /// Absent, like the counts, if the labels are too many to be classes.
    pub classes: Option<Vec<String>>,
    pub class_counts: Option<Vec<usize>>,
    /// The label columns, if there are several.
    pub targets: Option<Vec<String>>,
    pub weight_range: Option<[f64; 2]>,
    pub offset_range: Option<[f64; 2]>,
}

impl Summary {
    /// Makes one pass over the data.
    pub fn of(data: &Dataset) -> Self {
        let (x, labels) = (data.matrix(), data.labels());
        let (mut empty_rows, mut longest_row, mut values) = (0, 0, EMPTY);
        for row in 0..x.rows() {
            let count = x
                .row(row)
                .filter(|entry| entry.1 != 0.0)
                .map(|entry| values = widen(values, entry.1))
                .fold(0, |n, ()| n + 1);
            empty_rows += usize::from(count == 0);
            longest_row = longest_row.max(count);
        }
        let (index_range, feature_names) = match data.features() {
            Features::Indices(keys) => (keys.len().checked_sub(1).map(|last| [keys.key(0), keys.key(last)]), None),
            Features::Table(coding) => (None, Some(coding.names())),
        };
        let (classes, class_counts) = labels.and_then(class_counts).unzip();
        Self {
            rows: x.rows(),
            features: x.cols(),
            nonzeros: data.nonzeros(),
            density: data.nonzeros() as f64 / (x.rows() as f64 * x.cols() as f64).max(1.0),
            empty_rows,
            longest_row,
            index_range,
            feature_names,
            value_range: (values != EMPTY).then(|| values.map(|value| data.form().restore(value))),
            value_type: match data.form() {
                Form::Ones => "ones",
                Form::ExactF32 | Form::DecimalF32 => "f32",
                Form::F64 => "f64",
            },
            dense: x.is_dense(),
            mapped: data.is_mapped(),
            label_kind: labels.map(Labels::kind),
            label_range: labels.filter(|labels| !labels.reals.is_empty()).map(|labels| range(&labels.reals)),
            classes,
            class_counts,
            targets: labels.filter(|labels| labels.kind == LabelKind::Columns).map(|labels| labels.names.clone()),
            weight_range: data.weights().map(range),
            offset_range: data.offsets().map(range),
        }
    }
}

const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn widen([least, greatest]: [f64; 2], value: f64) -> [f64; 2] {
    [least.min(value), greatest.max(value)]
}

fn range(values: &[f64]) -> [f64; 2] {
    values.iter().copied().fold(EMPTY, widen)
}

fn class_counts(labels: &Labels) -> Option<(Vec<String>, Vec<usize>)> {
    let mut counts = vec![0; labels.class_count()?];
    labels.ids.iter().for_each(|&id| counts[id as usize] += 1);
    Some((labels.names.clone(), counts))
}
