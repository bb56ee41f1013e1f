//! A stored data set as blocks again, to be joined with others, matched to a model or written as text.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::io::blocks::block::Block;
use crate::io::dataset::features::Features;
use crate::io::dataset::labels::{LabelKind, Labels};
use crate::io::dataset::rows::Dataset;
use crate::io::message::at_line;
use crate::io::spelling::precision::Form;

/// About this many entries make a block.
const PIECE_ENTRIES: usize = 1 << 16;

pub struct Rows<'a> {
    name: Arc<str>,
    data: &'a Dataset,
    /// The form whose values are restored.
    form: Form,
    rows_per_piece: usize,
}

impl<'a> Rows<'a> {
    /// With the values that the text gave.
    pub fn as_given(name: Arc<str>, data: &'a Dataset) -> Self {
        let x = data.matrix();
        let rows_per_piece = (PIECE_ENTRIES / (x.nonzeros() / x.rows().max(1) + 4)).max(1);
        Self { name, data, form: data.form(), rows_per_piece }
    }

    /// With the values that a fit sees, which is faster.
    pub fn as_stored(name: Arc<str>, data: &'a Dataset) -> Self {
        Self { form: Form::F64, ..Self::as_given(name, data) }
    }

    pub fn pieces(&self) -> Range<usize> {
        0..self.data.matrix().rows().div_ceil(self.rows_per_piece)
    }

    /// The keys are indices as written or, for a table, column numbers. Rows stand in for lines.
    pub fn fill(&self, piece: usize, block: &mut Block) -> Result<()> {
        let (x, features) = (self.data.matrix(), self.data.features());
        let key = |column: usize| match features {
            Features::Indices(indices) => indices.key(column),
            Features::Table(_) => column as u64,
        };
        block.reset(&self.name);
        block.largest_key = x.cols().checked_sub(1).map(key);
        block.has_key_zero = x.cols() > 0 && key(0) == 0;
        let rows = piece * self.rows_per_piece..x.rows().min((piece + 1) * self.rows_per_piece);
        block.weights.extend(self.data.weights().map_or(&[][..], |weights| &weights[rows.clone()]));
        block.offsets.extend(self.data.offsets().map_or(&[][..], |offsets| &offsets[rows.clone()]));
        let mut entries = Vec::new();
        for row in rows {
            let line = row as u64 + 1;
            entries.extend(x.row(row));
            if !x.is_sorted() {
                entries.sort_unstable_by_key(|&(column, _)| column);
            }
            for (column, value) in entries.drain(..) {
                if !value.is_finite() {
                    return Err(at_line(&self.name, line, "the mapped file is damaged: a value is not finite"));
                }
                block.push(key(column), self.form.restore(value), self.form == Form::DecimalF32);
            }
            match self.data.labels() {
                Some(labels) => end_row(block, labels, row),
                None => block.end_row(line, "", f64::NAN),
            }
        }
        Ok(())
    }
}

fn end_row(block: &mut Block, Labels { kind, reals, names, ids, starts, .. }: &Labels, row: usize) {
    let line = row as u64 + 1;
    match kind {
        LabelKind::Lists => {
            let own = ids[starts[row] as usize..starts[row + 1] as usize].iter().map(|&id| names[id as usize].as_str());
            block.has_lists = true;
            block.end_row(line, &Vec::from_iter(own).join(","), f64::NAN)
        }
        LabelKind::Columns => {
            block.targets.extend(&reals[row * names.len()..][..names.len()]);
            block.end_row(line, "", f64::NAN)
        }
        _ if names.is_empty() => block.end_row(line, &reals[row].to_string(), reals[row]),
        _ => block.end_row(line, &names[ids[row] as usize], reals.get(row).copied().unwrap_or(f64::NAN)),
    }
}
