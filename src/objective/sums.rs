//! How threads share a sum of scaled rows.
//!
//! The rows are cut into *parts*, one a thread. Where the columns are few, each part adds to a sum of its own. On wide
//! data that would cost threads x columns, so consecutive parts form *groups*, and the threads of a group share one
//! sum by panels of columns.

use svrg_kernels::Matrix;

use super::Context;
use crate::runtime::{even_parts, split, zeros};

/// A sum pays for its clearing and its reduction once it has this many entries a column.
const ENTRIES_PER_OWN_COLUMN: usize = 4;
/// Past this many weights, they and their sum are too much for the caches and the TLB to hold at once.
const MOST_FUSED_WEIGHTS: usize = 1 << 18;
/// Sums of so many weights in all stay in the last cache, and are then faster than panels, which each read part of a row.
const CACHED_WEIGHTS: usize = 1 << 21;
/// A panel should hold at least this many entries of a row.
const LEAST_PANEL_ROW: usize = 32;
/// It keeps a short sum off the cache lines of its neighbour in the heap.
const PADDING: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Sharing {
    pub parts: usize,
    pub groups: usize,
    /// Whether each block of rows is added as soon as its factors are known, to its part's own sum.
    pub is_fused: bool,
}

impl Sharing {
    pub fn own_sums(parts: usize) -> Self {
        Self { parts, groups: parts, is_fused: true }
    }

    /// For `rows` of the matrix's rows, in so many parts.
    pub fn new(cx: &Context, rows: usize, parts: usize) -> Self {
        let x = &cx.problem.x;
        let row_len = x.entries_before(x.rows()) as f64 / x.rows().max(1) as f64;
        let most = ((rows as f64 * row_len) as usize / (ENTRIES_PER_OWN_COLUMN * x.cols().max(1))).max(1);
        let is_wide = !x.is_dense() && cx.problem.weight_count() > MOST_FUSED_WEIGHTS;
        let most_panels = (row_len as usize / LEAST_PANEL_ROW).max(1);
        let fewest = parts.div_ceil(most_panels).max(CACHED_WEIGHTS / cx.problem.weight_count().max(1));
        let most = if is_wide && x.is_sorted() { most.min(fewest) } else { most };
        let groups = if x.is_sorted() { parts / parts.div_ceil(most) } else { parts.min(most) };
        Self { parts, groups, is_fused: groups == parts && !is_wide }
    }
}

/// Adds one part's rows, as far as they lie in a panel, to that panel's weights. One panel also gets the intercepts.
type AddPart<'j> = &'j (dyn Fn(usize, &Matrix, &mut [f64], &mut [f64]) + Sync);

/// The sums of all groups but the first. They are zero between passes.
#[derive(Default)]
pub(super) struct Sums(Vec<Vec<f64>>);

impl Sums {
    /// Begins a pass, whose first group adds to `first`.
    pub fn clear(&mut self, cx: &Context, sharing: Sharing, first: &mut [f64]) {
        let len = first.len() + 2 * PADDING;
        self.0.retain(|sum| sum.len() == len);
        self.0.resize_with(sharing.groups - 1, || zeros(len));
        cx.team.update(first, &|_, share| share.fill(0.0));
    }

    pub fn each<'s>(&'s mut self, first: &'s mut [f64]) -> impl Iterator<Item = &'s mut [f64]> {
        let len = first.len();
        std::iter::once(first).chain(self.0.iter_mut().map(move |sum| &mut sum[PADDING..PADDING + len]))
    }

    pub fn add_by_panels(&mut self, cx: &Context, sharing: Sharing, first: &mut [f64], add: AddPart) {
        let panels = cx.panels(sharing.parts / sharing.groups);
        let columns: Vec<_> = (0..panels.count()).map(|panel| panels.columns(panel)).collect();
        let mut cells = Vec::new();
        for (parts, sum) in even_parts(sharing.parts, sharing.groups).into_iter().zip(self.each(first)) {
            let (weights, mut intercepts) = sum.split_at_mut(cx.problem.weight_count());
            let shares = split(weights, &columns, cx.problem.outputs).into_iter().enumerate();
            cells.extend(
                shares.map(|(panel, sum)| (parts.clone(), panels.panel(panel), sum, std::mem::take(&mut intercepts))),
            );
        }
        cx.team.each(&mut cells, |_, (parts, panel, sum, intercepts)| {
            parts.for_each(|part| add(part, panel, sum, intercepts));
        });
    }

    /// Ends a pass: adds the other groups' sums to the first, scales it, and sums over the processes.
    pub fn reduce(&mut self, cx: &Context, scale: f64, first: &mut [f64]) {
        if !self.0.is_empty() || scale != 1.0 {
            let (isa, shares) = (cx.isa, cx.team.shares_of(first.len(), self.0.len().max(1)));
            let mut columns: Vec<_> = split(first, &shares, 1).into_iter().map(|share| (share, Vec::new())).collect();
            for sum in &mut self.0 {
                columns
                    .iter_mut()
                    .zip(split(&mut sum[PADDING..], &shares, 1))
                    .for_each(|((_, others), share)| others.push(share));
            }
            cx.team.each(&mut columns, |_, (first, others)| {
                isa.run(|| {
                    for other in others {
                        first.iter_mut().zip(other.iter_mut()).for_each(|(sum, term)| *sum += std::mem::take(term));
                    }
                    first.iter_mut().for_each(|sum| *sum *= scale);
                })
            });
        }
        cx.share_sums(first);
    }
}
