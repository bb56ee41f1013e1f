//! What must be known of all the rows before their stored form can be chosen.

use super::block::Block;
use super::label_coder::{LabelCoder, LabelCodes};
use crate::error::{Error, Result};
use crate::io::dataset::features::{Features, Indices};
use crate::io::dataset::keys::{KeySet, Numbering};
use crate::io::spelling::precision::{Form, Precision};

/// Counts that take memory by the features and the classes, but not by the rows.
#[derive(Default)]
pub(crate) struct Census {
    pub rows: usize,
    pub nonzeros: usize,
    pub precision: Precision,
    /// The runs of provisional label ids of the last block's rows.
    pub label_ids: Vec<u32>,
    /// Whether the rows have weights, offsets and several label columns.
    extras: [bool; 3],
    keys: KeySet,
    largest_key: Option<u64>,
    has_key_zero: bool,
    labels: LabelCoder,
}

/// How the rows are to be stored.
pub(crate) struct Shape {
    pub rows: usize,
    pub nonzeros: usize,
    pub form: Form,
    pub dense: bool,
    pub weighted: bool,
    pub has_offsets: bool,
    pub features: Features,
    /// From the blocks' keys to columns.
    pub numbering: Numbering,
    pub labels: Option<LabelCodes>,
}

impl Census {
    pub fn new(force_f64: bool) -> Self {
        Self { precision: if force_f64 { Precision::DOUBLE } else { Precision::default() }, ..Self::default() }
    }

    /// For rows to predict, whose labels may be anything.
    pub fn lenient(self) -> Self {
        Self { labels: LabelCoder::lenient(), ..self }
    }

    pub fn add(&mut self, block: &Block) -> Result<()> {
        self.label_ids.clear();
        // Dropped rows count here too, so that the form does not depend on whether they filled a block.
        self.precision = self.precision.and(block.precision);
        if block.rows.is_empty() {
            return Ok(());
        }
        let extras = [&block.weights, &block.offsets, &block.targets].map(|numbers| !numbers.is_empty());
        if let Some(at) = (0..extras.len()).find(|&at| self.rows > 0 && self.extras[at] != extras[at]) {
            let what = ["row weights", "offsets", "the label columns"][at];
            return Err(Error::Input(format!("{}: only some of the files have {what}", block.file)));
        }
        self.extras = extras;
        self.labels.add(block, 0..block.rows.len(), &mut self.label_ids)?;
        self.rows += block.rows.len();
        self.nonzeros += block.keys.len();
        self.largest_key = self.largest_key.max(block.largest_key);
        self.has_key_zero |= block.has_key_zero;
        if block.width.is_some() { Ok(()) } else { self.keys.extend(&block.keys) }
    }

    /// Dense rows are faster to read, so they are chosen whenever they take no more room.
    pub fn suits_dense(&self, width: usize) -> bool {
        let bytes = self.precision.form().bytes() as u128;
        bytes > 0
            && self.nonzeros > 0
            && self.rows as u128 * width as u128 * bytes <= self.nonzeros as u128 * (bytes + 4)
    }

    /// Given `features`, the keys were column numbers among them. Otherwise they were indices as written.
    pub fn finish(mut self, features: Option<Features>) -> Result<Shape> {
        let (numbering, features) = match features {
            Some(features) => (Numbering::new(&Indices::range(0, features.len()))?, features),
            None => {
                let indices = std::mem::take(&mut self.keys).columns(self.has_key_zero, self.largest_key)?;
                (Numbering::new(&indices)?, Features::Indices(indices))
            }
        };
        let Self { rows, nonzeros, extras: [weighted, has_offsets, _], .. } = self;
        let form = self.precision.form();
        let dense = self.suits_dense(features.len());
        let labels = self.labels.finish(&features)?;
        Ok(Shape { rows, nonzeros, form, dense, weighted, has_offsets, features, numbering, labels })
    }
}
