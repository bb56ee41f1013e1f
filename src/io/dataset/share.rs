//! One process's share of the data: a range of the rows, or a shard on the columns and classes of
//! all shards.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::coding::Coding;
use super::features::{Features, Indices, check_count};
use super::join::join_parts;
use super::keys::may_be_consecutive;
use super::labels::{LabelKind, Labels, sort_classes};
use super::rows::Dataset;
use crate::error::{Error, Result};
use crate::io::limits::{MAX_CLASSES, MAX_FRACTIONAL_CLASSES};

/// The features and the classes of some shards.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outline {
    rows: usize,
    nonzeros: usize,
    columns: Columns,
    kind: LabelKind,
    /// Ascending. Empty when there are too many to be classes.
    classes: Vec<String>,
    is_weighted: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Columns {
    Consecutive(Range<u64>),
    Listed(Vec<u64>),
    Table(Coding),
}

impl Outline {
    /// What a shard has.
    pub fn of(shard: &Dataset) -> Result<Self> {
        let labels = shard.require_labels()?;
        let columns = match shard.features() {
            Features::Table(coding) => Columns::Table(coding.clone()),
            Features::Indices(keys) => match keys.first().checked_add(keys.len() as u64) {
                Some(end) if keys.listed().is_none() => Columns::Consecutive(keys.first()..end),
                _ => Columns::Listed(keys.iter().collect()),
            },
        };
        let (rows, nonzeros, is_weighted) = (shard.matrix().rows(), shard.nonzeros(), shard.weights().is_some());
        Ok(Self { rows, nonzeros, columns, kind: labels.kind, classes: labels.names.clone(), is_weighted })
    }

    /// What the shards so far and the next one have between them. An error speaks of the next one.
    pub fn join(self, next: Self) -> Result<Self> {
        let refuse = |cause: &str| Err(Error::Input(cause.into()));
        if self.is_weighted != next.is_weighted {
            return refuse("some shards have row weights, and some have none");
        }
        let kind = match (self.kind, next.kind) {
            (ours, theirs) if ours == theirs => ours,
            (LabelKind::Columns, _) | (_, LabelKind::Columns) => {
                return refuse("only some shards have several label columns");
            }
            (LabelKind::Lists, _) | (_, LabelKind::Lists) => LabelKind::Lists,
            (LabelKind::Text, _) | (_, LabelKind::Text) => {
                return refuse("the labels are text in some shards, and numbers in others");
            }
            _ => LabelKind::Fractions,
        };
        let (rows, nonzeros) = (self.rows + next.rows, self.nonzeros + next.nonzeros);
        let columns = match (self.columns, next.columns) {
            (Columns::Table(ours), Columns::Table(theirs)) => {
                Columns::Table(join_parts(&ours, &theirs, next.rows as f64 / rows as f64)?)
            }
            (Columns::Table(_), _) | (_, Columns::Table(_)) => {
                return refuse("some shards are tables, and some have numbered features");
            }
            (ours, theirs) => join_keys(ours, theirs, nonzeros)?,
        };
        let classes =
            if kind == LabelKind::Columns { self.classes } else { join_classes(kind, self.classes, next.classes) };
        if matches!(kind, LabelKind::Lists | LabelKind::Text) && classes.is_empty() {
            return Err(Error::Limit(format!("the labels take more than {MAX_CLASSES} values, the limit for classes")));
        }
        Ok(Self { rows, nonzeros, columns, kind, classes, is_weighted: self.is_weighted })
    }

    pub(super) fn features(&self) -> Result<Features> {
        Ok(match &self.columns {
            Columns::Consecutive(keys) => {
                Features::Indices(Indices::range(keys.start, (keys.end - keys.start) as usize))
            }
            Columns::Listed(keys) => Features::Indices(Indices::new(keys.clone())?),
            Columns::Table(coding) => Features::Table(coding.clone()),
        })
    }
}

fn join_keys(ours: Columns, theirs: Columns, nonzeros: usize) -> Result<Columns> {
    if let (Columns::Consecutive(a), Columns::Consecutive(b)) = (&ours, &theirs) {
        let both = a.start.min(b.start)..a.end.max(b.end);
        if may_be_consecutive(both.end - both.start, nonzeros as u64) {
            return check_count((both.end - both.start) as usize).map(|()| Columns::Consecutive(both));
        }
    }
    let listed = |columns| match columns {
        Columns::Consecutive(keys) => keys.collect(),
        Columns::Listed(keys) => keys,
        Columns::Table(_) => Vec::new(),
    };
    let mut keys = [listed(ours), listed(theirs)].concat();
    keys.sort();
    keys.dedup();
    check_count(keys.len()).map(|()| Columns::Listed(keys))
}

fn join_classes(kind: LabelKind, ours: Vec<String>, theirs: Vec<String>) -> Vec<String> {
    if ours.is_empty() || theirs.is_empty() {
        return Vec::new();
    }
    let (classes, _) = sort_classes(kind, &Vec::from_iter(ours.iter().chain(&theirs).map(String::as_str)));
    let limit = if kind == LabelKind::Fractions { MAX_FRACTIONAL_CLASSES } else { MAX_CLASSES };
    if classes.len() > limit { Vec::new() } else { classes }
}

#[doc(hidden)]
impl Dataset {
    /// Keeps one of `parts` ranges of rows, which cost about the same to read. Some may be empty.
    pub fn into_part(mut self, part: usize, parts: usize) -> Self {
        /// What a row costs beyond its entries.
        const PER_ROW: usize = 8;
        let whole = self.matrix;
        let cost = |row: usize| (whole.entries_before(row) + PER_ROW * row) as u128;
        let bound = |part: usize| {
            let (wanted, mut within) = (cost(whole.rows()) * part as u128 / parts as u128, 0..whole.rows());
            while !within.is_empty() {
                let middle = within.start.midpoint(within.end);
                within = if cost(middle) < wanted { middle + 1..within.end } else { within.start..middle };
            }
            within.start
        };
        let rows = bound(part)..bound(part + 1);
        let x = whole.slice_rows(rows.clone());
        let nonzeros = match x.is_dense() {
            true => (0..x.rows()).map(|row| x.row(row).filter(|&(_, value)| value != 0.0).count()).sum(),
            false => x.nonzeros(),
        };
        (self.matrix, self.nonzeros) = (x, nonzeros);
        self.weights = self.weights.map(|weights| weights.slice(rows.clone()));
        self.offsets = self.offsets.map(|offsets| offsets.slice(rows.clone()));
        self.origin.skipped += rows.start;
        self.labels = self.labels.map(|labels| labels.slice(rows));
        self
    }
}

/// Some labels, on the classes of an outline that covers them.
pub(super) fn relabel(own: Labels, outline: &Outline) -> Result<Labels> {
    let (kind, names) = (outline.kind, outline.classes.clone());
    if kind == LabelKind::Lists {
        let ((starts, ids), places) = (own.lists()?, super::labels::classes_named(&names, own.names()));
        let ids: Option<Vec<u32>> = ids.iter().map(|&id| places[id as usize]).collect();
        let ids = ids.ok_or_else(|| Error::Input("the outline lacks some of the shard's labels".into()))?;
        return Ok(Labels {
            starts: starts.to_vec().into(),
            ..Labels::new(kind, Vec::new().into(), names, ids.into())
        });
    }
    if own.names == names {
        return Ok(Labels { kind, ..own });
    }
    let ids: Vec<u32> = own.ids_among(&names).into_iter().flatten().collect();
    Ok(Labels::new(kind, own.reals, names, ids.into()))
}
