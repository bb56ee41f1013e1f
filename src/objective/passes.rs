//! Whole passes over the rows, as parallel reductions in a fixed order.

use std::ops::Range;

use svrg_kernels::{Panels, Rows, zeros};

use super::Context;
use crate::design::balanced_rows;
use crate::runtime::{blocks, even_parts, split};

/// What a row costs beyond its entries, in entries.
const ROW_COST: usize = 8;
/// The least work, in entries, that is worth a thread.
const LEAST_WORK: usize = 1 << 15;
/// A block of rows is read twice, and should stay in the first-level cache in between.
const BLOCK_BYTES: usize = 16 << 10;
/// Columns are read in runs as long as a block, which needs a larger one: it stays in the second level.
const COLUMN_BLOCK_BYTES: usize = 256 << 10;
/// With shorter runs than this, threads take whole columns, and a pass reads them twice.
const LEAST_COLUMN_RUN: usize = 64;
/// A private sum pays for its clearing and its reduction once it has this many entries a column.
const ENTRIES_PER_PRIVATE_COLUMN: usize = 4;

/// Past this many weights, they and their sum are too much for the caches and the TLB to hold at
/// once. A pass then reads the rows twice, and threads share one sum by panels.
const MOST_FUSED_WEIGHTS: usize = 1 << 18;
/// A panel should hold at least this many entries of a row.
const LEAST_PANEL_ROW: usize = 32;

/// Given a block of rows and its margins, writes the derivatives and returns the weighted loss.
pub(crate) type Rule<'r> = &'r (dyn Fn(Range<usize>, &[f64], &mut [f64]) -> f64 + Sync);

/// The division of the rows among threads, and the buffers of their sums.
pub(crate) struct Passes<'a> {
    parts: Vec<Range<usize>>,
    block: usize,
    /// The ranges of rows that have a sum of their own. Wide data has fewer than there are parts,
    /// and the threads of a group then share its sum by column panels.
    groups: Vec<Range<usize>>,
    is_fused: bool,
    panels: Option<Panels<'a>>,
    /// The sums of all groups but the first. They are zero between passes.
    spare: Vec<Vec<f64>>,
}

/// The rows of a block. With several outputs a block is a matrix product, which needs more of them.
pub(crate) fn block_rows(row_bytes: usize, outputs: usize) -> usize {
    let least = if outputs >= 16 {
        128
    } else if outputs > 1 {
        32
    } else {
        8
    };
    (BLOCK_BYTES / row_bytes).clamp(least, 256) / least * least
}

impl<'a> Passes<'a> {
    pub fn new(cx: &Context<'a>) -> Self {
        let (x, k) = (cx.problem.x, cx.problem.outputs);
        let entries = x.entries_before(x.rows());
        let parts = cx.team.parts_for((entries + ROW_COST * x.rows()).saturating_mul(k), LEAST_WORK);
        if x.is_transposed() {
            let block = (COLUMN_BLOCK_BYTES / (x.cols() * x.bytes_per_entry()).max(1)).min(1024) / 8 * 8;
            let (is_fused, parts) = (x.is_dense() && block >= LEAST_COLUMN_RUN, balanced_rows(&x, parts));
            let groups = if is_fused { parts.clone() } else { balanced_rows(&x, 1) };
            return Self { parts, block, groups, is_fused, panels: None, spare: Vec::new() };
        }
        let most_groups = (entries / (ENTRIES_PER_PRIVATE_COLUMN * x.cols().max(1))).max(1);
        let is_wide = !x.is_dense() && cx.problem.weight_count() > MOST_FUSED_WEIGHTS;
        let most_panels = (entries / x.rows().max(1) / LEAST_PANEL_ROW).max(1);
        let most_groups =
            if is_wide && x.is_sorted() { most_groups.min(parts.div_ceil(most_panels)) } else { most_groups };
        let groups = if x.is_sorted() { parts / parts.div_ceil(most_groups) } else { parts.min(most_groups) };
        let row_bytes = entries * x.bytes_per_entry() / x.rows().max(1) + 16 * k;
        Self {
            parts: balanced_rows(&x, parts),
            block: block_rows(row_bytes, k),
            groups: balanced_rows(&x, groups),
            is_fused: groups == parts && !is_wide,
            panels: None,
            spare: Vec::new(),
        }
    }

    /// The ranges of rows, one a thread.
    pub fn parts(&self) -> &[Range<usize>] {
        &self.parts
    }

    /// The fused pass: writes the margins at `point`, the derivatives that `rule` gives them, and
    /// `image` = Σ sᵢ·derivativeᵢ·xᵢ/S. Returns the mean loss.
    pub fn fused(
        &mut self,
        cx: &Context<'a>,
        point: &[f64],
        rule: Rule,
        (margins, derivatives): (&mut [f64], &mut [f64]),
        image: &mut [f64],
    ) -> f64 {
        let (problem, isa, block) = (&cx.problem, cx.isa, self.block);
        let (is_fused, is_by_columns) = (self.is_fused, problem.x.is_transposed() && !self.is_fused);
        let block = if is_by_columns { 256 } else { block };
        let loss = cx.meter.pass(problem.x.rows(), || {
            if is_by_columns {
                self.write_margins(cx, point, margins);
            }
            let rows = split(margins, &self.parts, problem.outputs);
            let rows = rows.into_iter().zip(split(derivatives, &self.parts, problem.outputs)).zip(self.parts.clone());
            let mut sums = if is_fused { self.cleared_sums(cx, image) } else { Vec::new() }.into_iter();
            let losses =
                cx.team.map(rows.map(|rows| (rows, sums.next())), |(((margins, derivatives), part), mut sum)| {
                    let (mut loss, mut buffer) = (0.0, Vec::new());
                    for within in blocks(0..part.len(), block) {
                        let (rows, slots) =
                            (part.start + within.start..part.start + within.end, problem.slots(&within));
                        let (margins, derivatives) = (&mut margins[slots.clone()], &mut derivatives[slots]);
                        if !is_by_columns {
                            problem.margins(isa, Rows::range(rows.clone()), point, margins);
                        }
                        loss += rule(rows.clone(), margins, derivatives);
                        if let Some(sum) = &mut sum {
                            problem.add_rows(
                                isa,
                                Rows::range(rows.clone()),
                                problem.weighted(rows, derivatives, &mut buffer),
                                sum,
                            );
                        }
                    }
                    loss
                });
            if is_fused {
                self.reduce(cx, image)
            } else {
                self.sum_rows(cx, derivatives, image)
            }
            losses.iter().sum::<f64>()
        });
        cx.summed([loss])[0] / problem.totals.weight
    }

    /// For a separable loss, the gradient and each output's mean loss where all weights are 0.
    pub fn at_intercepts(&mut self, cx: &Context<'a>, intercepts: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let (mut derivatives, mut image, parts) =
            (zeros(problem.x.rows() * k), zeros(problem.point_len()), self.row_parts(cx));
        let sums = cx.team.map(parts.iter().zip(split(&mut derivatives, &parts, k)), |(part, out)| {
            let (mut sums, plain) = (vec![0.0; k], intercepts.repeat(256));
            for (rows, out) in blocks(part.clone(), 256).zip(out.chunks_mut(256 * k)) {
                let mut margins = plain[..out.len()].to_vec();
                problem
                    .offsets
                    .into_iter()
                    .for_each(|offsets| isa.add_scaled(1.0, &offsets[rows.clone()], &mut margins));
                problem.add_losses(isa, rows, &margins, out, &mut sums);
            }
            sums
        });
        let mut losses = vec![0.0; k];
        sums.iter().for_each(|sums| isa.add_scaled(problem.totals.weight.recip(), sums, &mut losses));
        cx.share_sums(&mut losses);
        self.image(cx, &derivatives, &mut image);
        (image, losses)
    }

    /// Writes every row's margins at `point`.
    pub fn margins(&self, cx: &Context, point: &[f64], out: &mut [f64]) {
        cx.meter.pass(cx.problem.x.rows(), || self.write_margins(cx, point, out));
    }

    fn write_margins(&self, cx: &Context, point: &[f64], out: &mut [f64]) {
        let (problem, isa) = (&cx.problem, cx.isa);
        let parts = if problem.x.is_transposed() && !problem.x.is_dense() { &self.groups } else { &self.parts };
        let mut shares = split(out, parts, problem.outputs);
        cx.team.each(&mut shares, |part, out| problem.margins(isa, Rows::range(parts[part].clone()), point, out));
    }

    /// Writes the derivatives at known margins, and returns the mean loss.
    pub fn derivatives(&self, cx: &Context, margins: &[f64], out: &mut [f64]) -> f64 {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let parts = self.row_parts(cx);
        let losses = cx.team.map(parts.iter().zip(split(out, &parts, k)), |(part, out)| {
            let of_block = |(rows, out): (Range<usize>, &mut [f64])| {
                problem.evaluate(isa, rows.clone(), &margins[problem.slots(&rows)], out)
            };
            blocks(part.clone(), 256).zip(out.chunks_mut(256 * k)).map(of_block).sum::<f64>()
        });
        cx.summed([losses.iter().sum()])[0] / problem.totals.weight
    }

    /// The ranges of rows for work that reads none of their entries.
    pub fn row_parts(&self, cx: &Context) -> Vec<Range<usize>> {
        let rows = cx.problem.x.rows();
        even_parts(rows, cx.team.parts_for(ROW_COST * rows * cx.problem.outputs, LEAST_WORK))
    }

    /// Writes `image` = Σ sᵢ·factorsᵢ·xᵢ/S. Rows whose factors are 0 cost next to nothing.
    pub fn image(&mut self, cx: &Context<'a>, factors: &[f64], image: &mut [f64]) {
        cx.meter.pass(cx.problem.x.rows(), || self.sum_rows(cx, factors, image));
    }

    /// The sum of `term` over blocks of rows, and over the processes.
    pub fn sum(&self, cx: &Context, term: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> f64 {
        let sums = cx.team.map(self.row_parts(cx), |part| blocks(part, 256).map(term).sum::<f64>());
        cx.summed([sums.iter().sum()])[0]
    }

    /// The objective at a point whose margins are known.
    pub fn objective(&self, cx: &Context, point: &[f64], margins: &[f64]) -> f64 {
        let (problem, isa) = (&cx.problem, cx.isa);
        let loss = self.sum(cx, &|rows| {
            let margins = &margins[problem.slots(&rows)];
            problem.evaluate(isa, rows, margins, &mut vec![0.0; margins.len()])
        });
        loss / problem.totals.weight + cx.penalty_at(point)
    }

    fn sum_rows(&mut self, cx: &Context<'a>, factors: &[f64], image: &mut [f64]) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        if problem.x.is_transposed() && !self.is_fused {
            return self.sum_columns(cx, factors, image);
        }
        let block = if problem.x.is_transposed() { self.block } else { 256 };
        let panels =
            self.panels.take().unwrap_or_else(|| cx.team.panels(problem.x, self.parts.len() / self.groups.len()));
        let columns: Vec<_> = (0..panels.count()).map(|panel| panels.columns(panel)).collect();
        let groups = self.groups.clone();
        let mut cells = Vec::new();
        for (group, sum) in groups.into_iter().zip(self.cleared_sums(cx, image)) {
            let (weights, intercepts) = sum.split_at_mut(problem.weight_count());
            let mut intercepts = Some(intercepts);
            let shares = split(weights, &columns, k).into_iter().enumerate();
            cells.extend(shares.map(|(panel, sum)| (group.clone(), panels.panel(panel), sum, intercepts.take())));
        }
        cx.team.each(&mut cells, |_, (group, panel, sum, intercepts)| {
            let mut buffer = Vec::new();
            for rows in blocks(group.clone(), block) {
                let factors = problem.weighted(rows.clone(), &factors[problem.slots(&rows)], &mut buffer);
                isa.axpys(panel, Rows::range(rows), factors, k, sum);
                if let Some(intercepts) = intercepts {
                    problem.add_to_intercepts(isa, factors, intercepts);
                }
            }
        });
        self.panels = Some(panels);
        self.reduce(cx, image);
    }

    /// Each thread takes whole columns of a transposed matrix.
    fn sum_columns(&mut self, cx: &Context, factors: &[f64], image: &mut [f64]) {
        let (problem, isa, k, mut buffer) = (&cx.problem, cx.isa, cx.problem.outputs, Vec::new());
        let (rows, columns) = (0..problem.x.rows(), balanced_rows(&problem.x.stored(), self.parts.len()));
        let factors = problem.weighted(rows.clone(), factors, &mut buffer);
        image.fill(0.0);
        let (weights, intercepts) = image.split_at_mut(problem.weight_count());
        cx.team.each(&mut split(weights, &columns, k), |part, sum| {
            isa.axpys(&problem.x.slice_cols(columns[part].clone()), Rows::range(rows.clone()), factors, k, sum);
        });
        problem.add_to_intercepts(isa, factors, intercepts);
        self.reduce(cx, image);
    }

    fn cleared_sums<'s>(&'s mut self, cx: &Context, first: &'s mut [f64]) -> Vec<&'s mut [f64]> {
        // The padding keeps a short sum off the cache lines of its neighbour in the heap.
        const PADDING: usize = 16;
        let len = first.len();
        self.spare.resize_with(self.groups.len() - 1, || zeros(len + 2 * PADDING));
        cx.team.update(first, &|_, share| share.fill(0.0));
        std::iter::once(first).chain(self.spare.iter_mut().map(|sum| &mut sum[PADDING..PADDING + len])).collect()
    }

    /// Adds the other groups' sums to the first, divides by S, and sums over the processes.
    fn reduce(&mut self, cx: &Context, image: &mut [f64]) {
        let (isa, scale, len) = (cx.isa, cx.problem.totals.weight.recip(), image.len());
        let shares = cx.team.shares_of(len, self.spare.len().max(1));
        let mut columns: Vec<_> = split(image, &shares, 1).into_iter().map(|share| (share, Vec::new())).collect();
        for sum in &mut self.spare {
            let padding = (sum.len() - len) / 2;
            columns
                .iter_mut()
                .zip(split(&mut sum[padding..], &shares, 1))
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
        cx.share_sums(image);
    }
}
