//! Whole passes over the rows, as parallel reductions in a fixed order.

use std::ops::Range;

use svrg_kernels::Rows;

use super::Context;
use super::sums::{Sharing, Sums};
use crate::design::{balanced_rows, square_sum_of};
use crate::runtime::{Near, blocks, even_parts, share, split, zeros};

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
/// A pass that is not fused reads its rows twice. It takes a vast matrix in rounds of this size, which stay in memory.
const ROUND_BYTES: usize = 128 << 20;

/// Given a block of rows and its margins, writes the derivatives and returns the weighted loss.
pub(crate) type Rule<'r> = &'r (dyn Fn(Range<usize>, &[f64], &mut [f64]) -> f64 + Sync);

/// The division of the rows among threads, and the buffers of their sums.
pub(crate) struct Passes {
    parts: Vec<Range<usize>>,
    block: usize,
    sharing: Sharing,
    sums: Sums,
    /// What an imbalance along the free weights last added to a gap, over its squared length.
    pub(super) price_of_imbalance: f64,
    /// Whether the engine has removed that imbalance as far as it can see, so that an audit may come first.
    pub expects_balance: bool,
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

impl Passes {
    pub fn new(cx: &Context) -> Self {
        let (x, k) = (cx.problem.x, cx.problem.outputs);
        let entries = x.entries_before(x.rows());
        let parts = cx.team.parts_for((entries + ROW_COST * x.rows()).saturating_mul(k), LEAST_WORK);
        let (block, sharing) = if x.is_transposed() {
            let block = (COLUMN_BLOCK_BYTES / (x.cols() * x.bytes_per_entry()).max(1)).min(1024) / 8 * 8;
            let is_fused = x.is_dense() && block >= LEAST_COLUMN_RUN;
            (block, if is_fused { Sharing::own_sums(parts) } else { Sharing { parts, groups: 1, is_fused } })
        } else {
            (block_rows(x.bytes() / x.rows().max(1) + 16 * k, k), Sharing::new(cx, x.rows(), parts))
        };
        Self {
            parts: balanced_rows(&x, parts),
            block,
            sharing,
            sums: Sums::default(),
            price_of_imbalance: 0.0,
            expects_balance: false,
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
        cx: &Context,
        point: &[f64],
        rule: Rule,
        (margins, derivatives): (&mut [f64], &mut [f64]),
        image: &mut [f64],
    ) -> f64 {
        let (problem, isa, sharing) = (&cx.problem, cx.isa, self.sharing);
        let (is_by_columns, k) = (self.is_by_columns(cx), problem.outputs);
        let block = if is_by_columns { 256 } else { self.block };
        let rounds = if problem.x.is_vast() && !sharing.is_fused { problem.x.bytes() / ROUND_BYTES } else { 1 };
        // The first pass over dense or vast rows measures them while they are in the cache.
        let measures =
            (problem.x.is_dense() || problem.x.is_vast()) && !is_by_columns && !problem.design.has_square_sum();
        let pass = |point: Near| {
            let (mut loss, mut square_sum) = (0.0, 0.0);
            if is_by_columns {
                self.write_margins(cx, &point, margins);
            }
            self.sums.clear(cx, sharing, image);
            for round in 0..rounds {
                let parts: Vec<_> = self.parts.iter().map(|part| share(part.clone(), round, rounds)).collect();
                let mut sums = self.sums.each(image).filter(|_| sharing.is_fused);
                let rows = split(margins, &self.parts, k).into_iter().zip(split(derivatives, &self.parts, k));
                let losses = cx.team.map(
                    rows.map(|rows| (rows, sums.next())).enumerate(),
                    |(part, ((margins, derivatives), mut sum))| {
                        let (mut loss, mut square_sum, mut buffer, first) =
                            (0.0, 0.0, Vec::new(), self.parts[part].start);
                        for rows in blocks(parts[part].clone(), block) {
                            let slots = problem.slots(&(rows.start - first..rows.end - first));
                            let (margins, derivatives) = (&mut margins[slots.clone()], &mut derivatives[slots]);
                            if !is_by_columns {
                                problem.margins(isa, Rows::range(rows.clone()), point.to(part), margins);
                            }
                            loss += rule(rows.clone(), margins, derivatives);
                            if measures {
                                square_sum += square_sum_of(isa, &problem.x, rows.clone());
                            }
                            if let Some(sum) = &mut sum {
                                problem.add_rows(
                                    isa,
                                    Rows::range(rows.clone()),
                                    problem.weighted(rows, derivatives, &mut buffer),
                                    sum,
                                );
                            }
                        }
                        (loss, square_sum)
                    },
                );
                drop(sums);
                loss += losses.iter().map(|sums| sums.0).sum::<f64>();
                square_sum += losses.iter().map(|sums| sums.1).sum::<f64>();
                if !sharing.is_fused {
                    self.add_rows(cx, &parts, derivatives, image);
                }
            }
            self.sums.reduce(cx, problem.totals.weight.recip(), image);
            if measures {
                problem.design.learn_square_sum(square_sum);
            }
            loss
        };
        let loss = cx.meter.pass(problem.x.rows(), || cx.near(point, problem.x.rows(), pass));
        cx.summed([loss])[0] / problem.totals.weight
    }

    /// For a separable loss, the gradient and each output's mean loss where all weights are 0.
    pub fn at_intercepts(&mut self, cx: &Context, intercepts: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let (sharing, block) =
            (self.sharing, if problem.x.is_transposed() && self.sharing.is_fused { self.block } else { 256 });
        // A fused pass need not keep the derivatives.
        let (mut kept, mut image) =
            (zeros(if sharing.is_fused { 0 } else { problem.x.rows() * k }), zeros(problem.point_len()));
        let pass = || {
            self.sums.clear(cx, sharing, &mut image);
            let outs: Vec<_> =
                if sharing.is_fused { self.sums.each(&mut image).collect() } else { split(&mut kept, &self.parts, k) };
            let of_parts = cx.team.map(self.parts.iter().zip(outs), |(part, out)| {
                let (mut losses, plain, mut own, mut buffer) =
                    (vec![0.0; k], intercepts.repeat(block), vec![0.0; block * k], Vec::new());
                for rows in blocks(part.clone(), block) {
                    let (mut margins, derivatives) = (plain[..rows.len() * k].to_vec(), &mut own[..rows.len() * k]);
                    problem
                        .offsets
                        .into_iter()
                        .for_each(|offsets| isa.add_scaled(1.0, &offsets[rows.clone()], &mut margins));
                    problem.add_losses(isa, rows.clone(), &margins, derivatives, &mut losses);
                    if sharing.is_fused {
                        problem.add_rows(
                            isa,
                            Rows::range(rows.clone()),
                            problem.weighted(rows, derivatives, &mut buffer),
                            out,
                        );
                    } else {
                        out[(rows.start - part.start) * k..][..derivatives.len()].copy_from_slice(derivatives);
                    }
                }
                losses
            });
            if !sharing.is_fused {
                self.add_rows(cx, &self.parts.clone(), &kept, &mut image);
            }
            self.sums.reduce(cx, problem.totals.weight.recip(), &mut image);
            cx.workers().add_up(of_parts)
        };
        let mut losses = cx.meter.pass(problem.x.rows(), pass);
        losses.iter_mut().for_each(|loss| *loss /= problem.totals.weight);
        cx.share_sums(&mut losses);
        (image, losses)
    }

    /// Writes every row's margins at `point`.
    pub fn margins(&self, cx: &Context, point: &[f64], out: &mut [f64]) {
        cx.meter.pass(cx.problem.x.rows(), || {
            cx.near(point, cx.problem.x.rows(), |point| self.write_margins(cx, &point, out))
        });
    }

    fn write_margins(&self, cx: &Context, point: &Near, out: &mut [f64]) {
        let (problem, isa, whole) = (&cx.problem, cx.isa, even_parts(cx.problem.x.rows(), 1));
        let parts = if problem.x.is_transposed() && !problem.x.is_dense() { &whole } else { &self.parts };
        let mut shares = split(out, parts, problem.outputs);
        cx.team
            .each(&mut shares, |part, out| problem.margins(isa, Rows::range(parts[part].clone()), point.to(part), out));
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
    pub fn image(&mut self, cx: &Context, factors: &[f64], image: &mut [f64]) {
        cx.meter.pass(cx.problem.x.rows(), || {
            self.sums.clear(cx, self.sharing, image);
            self.add_rows(cx, &self.parts.clone(), factors, image);
            self.sums.reduce(cx, cx.problem.totals.weight.recip(), image);
        });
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

    fn is_by_columns(&self, cx: &Context) -> bool {
        cx.problem.x.is_transposed() && !self.sharing.is_fused
    }

    /// Adds some rows of each part to the sums.
    fn add_rows(&mut self, cx: &Context, parts: &[Range<usize>], factors: &[f64], image: &mut [f64]) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        if self.is_by_columns(cx) {
            return self.add_columns(cx, factors, image);
        }
        let block = if problem.x.is_transposed() { self.block } else { 256 };
        self.sums.add_by_panels(cx, self.sharing, image, &|part, panel, sum, intercepts| {
            let mut buffer = Vec::new();
            for rows in blocks(parts[part].clone(), block) {
                let factors = problem.weighted(rows.clone(), &factors[problem.slots(&rows)], &mut buffer);
                isa.axpys(panel, Rows::range(rows), factors, k, sum);
                problem.add_to_intercepts(isa, factors, intercepts);
            }
        });
    }

    /// Each thread takes whole columns of a transposed matrix.
    fn add_columns(&self, cx: &Context, factors: &[f64], image: &mut [f64]) {
        let (problem, isa, k, mut buffer) = (&cx.problem, cx.isa, cx.problem.outputs, Vec::new());
        let (rows, columns) = (0..problem.x.rows(), balanced_rows(&problem.x.stored(), self.parts.len()));
        let factors = problem.weighted(rows.clone(), factors, &mut buffer);
        let (weights, intercepts) = image.split_at_mut(problem.weight_count());
        let measures = problem.x.is_dense() && !problem.design.has_square_sum();
        let width = if measures {
            (COLUMN_BLOCK_BYTES / (8 * rows.len()).max(1)).next_multiple_of(8).max(8)
        } else {
            problem.x.cols().max(1)
        };
        let square_sums = cx.team.map(columns.iter().zip(split(weights, &columns, k)), |(part, sum)| {
            let of_block = |(cols, sum): (Range<usize>, &mut [f64])| {
                let x = problem.x.slice_cols(cols);
                isa.axpys(&x, Rows::range(rows.clone()), factors, k, sum);
                if measures { square_sum_of(isa, &x, rows.clone()) } else { 0.0 }
            };
            blocks(part.clone(), width).zip(sum.chunks_mut(width * k)).map(of_block).sum::<f64>()
        });
        if measures {
            problem.design.learn_square_sum(square_sums.iter().sum());
        }
        problem.add_to_intercepts(isa, factors, intercepts);
    }
}
