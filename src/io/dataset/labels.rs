//! Labels as the file wrote them: numbers, classes or both; lists of them; or several columns of numbers.

use std::ops::Range;
use std::sync::OnceLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::array::Array;
use super::levels::Levels;
use crate::error::{Error, Result};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};
use crate::io::message::{list, quote};
use crate::io::spelling::meaning::truth;

/// What the labels look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LabelKind {
    /// Whole numbers.
    Whole,
    /// Numbers, some with a fraction.
    Fractions,
    /// Text.
    Text,
    /// Any number of labels a row, as in LIBSVM's `3,17`.
    Lists,
    /// A number in each of several columns of a table.
    Columns,
}

/// Lists that were made from labels of another kind, or why there can be none.
type Made = std::result::Result<(Vec<u64>, Vec<u32>), String>;

/// What each row should predict.
#[derive(Debug)]
pub struct Labels {
    pub(crate) kind: LabelKind,
    /// Row by row. Empty for text and for lists.
    pub(crate) reals: Array<f64>,
    /// Ascending, but for columns. Empty, like `ids`, when there are too many to be classes.
    pub(crate) names: Vec<String>,
    /// Empty for columns.
    pub(crate) ids: Array<u32>,
    /// For lists, where each row's begin in `ids`, and their end. Otherwise empty.
    pub(crate) starts: Array<u64>,
    pub(crate) as_lists: OnceLock<Made>,
}

impl Labels {
    pub(crate) fn new(kind: LabelKind, reals: Array<f64>, names: Vec<String>, ids: Array<u32>) -> Self {
        Self { kind, reals, names, ids, starts: Vec::new().into(), as_lists: OnceLock::new() }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        match self.kind {
            LabelKind::Lists => self.starts.len() - 1,
            LabelKind::Columns => self.reals.len() / self.names.len(),
            _ => self.reals.len().max(self.ids.len()),
        }
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the labels are whole numbers, fractions or text, or a row has several.
    pub fn kind(&self) -> LabelKind {
        self.kind
    }

    /// The number of distinct labels, unless there are too many to be classes.
    pub fn class_count(&self) -> Option<usize> {
        Some(self.names.len()).filter(|&count| count > 0 && self.kind != LabelKind::Columns)
    }

    /// The distinct labels in ascending order, unless they are too many to be classes; or the label columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub(crate) fn require_single(&self) -> Result<()> {
        let found = match self.kind {
            LabelKind::Lists => "the rows have lists of labels (--text-labels makes each list a class)".to_owned(),
            LabelKind::Columns => format!("there are several label columns: {}", list(&self.names)),
            _ => return Ok(()),
        };
        Err(Error::Input(format!("one label a row is needed here, but {found}")))
    }

    /// Where each row's labels start among all, and their places among the names. A lone class is a list of one,
    /// and label columns give those in which the row has a 1.
    pub(crate) fn lists(&self) -> Result<(&[u64], &[u32])> {
        match self.kind {
            LabelKind::Lists => Ok((&self.starts, &self.ids)),
            LabelKind::Columns => match self.as_lists.get_or_init(|| self.indicated()) {
                Ok((starts, ids)) => Ok((starts, ids)),
                Err(cause) => Err(Error::Input(cause.clone())),
            },
            _ => {
                let ids = self.classes()?.1;
                let made = self.as_lists.get_or_init(|| Ok(((0..=ids.len() as u64).collect(), Vec::new())));
                Ok((made.as_ref().map_or(&[][..], |made| &made.0), ids))
            }
        }
    }

    fn indicated(&self) -> Made {
        let (mut starts, mut ids, mut absent) = (vec![0], Vec::new(), vec![None; self.names.len()]);
        for row in self.reals.chunks_exact(self.names.len()) {
            for ((id, &value), absent) in (0..).zip(row).zip(&mut absent).filter(|((_, value), _)| !value.is_nan()) {
                if value == 1.0 {
                    ids.push(id);
                } else if value != 0.0 && value != -1.0 || *absent.get_or_insert(value) != value {
                    return Err(format!(
                        "as a label, the column {} must hold 1 and either 0 or -1, but its row {} has {value}",
                        quote(&self.names[id as usize]),
                        starts.len()
                    ));
                }
            }
            starts.push(ids.len() as u64);
        }
        Ok((starts, ids))
    }

    /// Keeps some of the rows.
    pub(crate) fn slice(self, rows: Range<usize>) -> Self {
        let each = self.reals.len() / self.len().max(1);
        let reals = self.reals.slice(rows.start * each..rows.end * each);
        let Some(starts) = self.starts.get(rows.start..=rows.end) else {
            let ids = if self.ids.is_empty() { self.ids } else { self.ids.slice(rows) };
            return Self::new(self.kind, reals, self.names, ids);
        };
        let ids = self.ids.slice(starts[0] as usize..starts[rows.len()] as usize);
        let starts = Vec::from_iter(starts.iter().map(|start| start - starts[0])).into();
        Self { starts, ..Self::new(self.kind, reals, self.names, ids) }
    }

    /// Each row's label as a number.
    pub fn reals(&self) -> Result<&[f64]> {
        self.require_single()?;
        if self.kind == LabelKind::Text {
            return Err(Error::Input(format!(
                "regression needs numbers, but the labels are text: {}",
                list(&self.names)
            )));
        }
        Ok(&self.reals)
    }

    /// The classes in ascending order, as first written, and each row's place among them.
    ///
    /// Equal numbers, such as `+1`, `1` and `1.0`, are one class, and so are `True` and `TRUE`.
    pub fn classes(&self) -> Result<(&[String], &[u32])> {
        self.require_single()?;
        if self.names.is_empty() {
            let limit = if self.kind == LabelKind::Fractions { MAX_FRACTIONAL_CLASSES } else { MAX_CLASSES };
            return Err(Error::Limit(format!(
                "the labels take more than {limit} values, the limit for classes; for regression, use --loss squared"
            )));
        }
        Ok((&self.names, &self.ids))
    }

    /// Each row's place among some other classes, such as a model's. Numbers compare as numbers, and
    /// `true` and `false` in any case, or as 1 and 0.
    pub fn ids_among(&self, classes: &[String]) -> Vec<Option<u32>> {
        if self.require_single().is_err() {
            return vec![None; self.len()];
        }
        if self.names.is_empty() {
            let by_value = by_value(classes);
            return self.reals.iter().map(|&value| by_value.get(&identity("", value)).copied()).collect();
        }
        let places = classes_named(classes, &self.names);
        self.ids.iter().map(|&id| places[id as usize]).collect()
    }
}

fn by_value(classes: &[String]) -> HashMap<(u64, i128), u32> {
    classes.iter().zip(0..).filter_map(|(name, id)| Some((identity(name, name.parse().ok()?), id))).collect()
}

/// For each label, the place among `classes` of the one that it means, however it is spelt.
pub fn classes_named(classes: &[String], labels: &[String]) -> Vec<Option<u32>> {
    if labels == classes {
        return (0..classes.len() as u32).map(Some).collect();
    }
    let (levels, by_value) = (Levels::new(classes), by_value(classes));
    let as_number = |name: &String| by_value.get(&identity(name, name.parse().ok()?)).copied();
    labels.iter().map(|name| levels.find(name, Some('.')).or_else(|| as_number(name))).collect()
}

/// Equal for two spellings of one number. Whole numbers too long for an `f64` stay apart.
fn identity(spelling: &str, value: f64) -> (u64, i128) {
    ((value + 0.0).to_bits(), spelling.parse().unwrap_or(value as i128))
}

/// The classes that some spellings make, ascending and each under its first spelling; and each spelling's class.
pub(crate) fn sort_classes(kind: LabelKind, spellings: &[&str]) -> (Vec<String>, Vec<u32>) {
    let first_of = |wanted| spellings.iter().copied().find(|&text| truth(text) == Some(wanted));
    // The later class is the positive one, so `TRUE` must not come before `false`.
    let truths = match [false, true].map(first_of) {
        [Some(no), Some(yes)] if yes < no => ["False", "True"],
        first => first.map(Option::unwrap_or_default),
    };
    let names =
        Vec::from_iter(spellings.iter().map(|&text| truth(text).map_or(text, |truth| truths[usize::from(truth)])));
    let values = Vec::from_iter(names.iter().map(|name| name.parse().unwrap_or(f64::NAN) + 0.0));
    let is_text = kind == LabelKind::Text || values.iter().any(|value| !value.is_finite());
    let compare = |&a: &usize, &b: &usize| match is_text {
        true => names[a].cmp(names[b]),
        false => values[a]
            .total_cmp(&values[b])
            .then_with(|| identity(names[a], values[a]).1.cmp(&identity(names[b], values[b]).1)),
    };
    let mut order = Vec::from_iter(0..names.len());
    order.sort_by(compare);
    let (mut classes, mut ids) = (Vec::new(), vec![0; names.len()]);
    for class in order.chunk_by(|a, b| compare(a, b).is_eq()) {
        class.iter().for_each(|&at| ids[at] = classes.len() as u32);
        classes.push(names[class[0]].to_owned());
    }
    (classes, ids)
}
