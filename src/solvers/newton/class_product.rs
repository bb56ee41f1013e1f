//! Products with the Hessian of many classes on dense rows, in single precision, that skip small probabilities.

use svrg_kernels::{MatMut, MatRef, Real, Rows};

use crate::objective::{Context, RowHessians};
use crate::runtime::{blocks, even_parts, split};

/// If more than this share is left, a matrix product is quicker than going class by class.
const DENSE_SHARE: f64 = 0.3;
/// Rows that are packed at once.
const BLOCK: usize = 96;

/// The Hessian with only the probabilities that matter, in shares of the rows for the threads.
pub(super) struct Product<'h> {
    hessians: &'h RowHessians,
    parts: Vec<Part>,
}

struct Part {
    positions: std::ops::Range<usize>,
    /// The rows that keep two classes or more, each with its factor and the end of its classes.
    rows: Vec<u32>,
    ends: Vec<(f32, usize)>,
    classes: Vec<(u32, f32)>,
}

impl<'h> Product<'h> {
    pub fn new(cx: &Context, hessians: &'h RowHessians, negligible: f64) -> Self {
        let (k, count) = (cx.problem.outputs, hessians.rows.len());
        let part = |positions: std::ops::Range<usize>| {
            let mut part =
                Part { positions: positions.clone(), rows: Vec::new(), ends: Vec::new(), classes: Vec::new() };
            for position in positions {
                let (first, all) = (part.classes.len(), (0..).zip(&hessians.curvatures[position * k..][..k]));
                part.classes.extend(all.filter(|&(_, &p)| p > negligible).map(|(class, &p)| (class, p as f32)));
                if part.classes.len() < first + 2 {
                    part.classes.truncate(first);
                    continue;
                }
                let total: f32 = part.classes[first..].iter().map(|&(_, p)| p).sum();
                part.classes[first..].iter_mut().for_each(|(_, p)| *p /= total);
                part.rows.push(hessians.rows[position]);
                part.ends.push((hessians.factors[position] as f32, part.classes.len()));
            }
            part
        };
        Self { hessians, parts: cx.team.map(even_parts(count, cx.team.parts_for(count, BLOCK)), part) }
    }

    pub fn times(&self, cx: &Context, vector: &[f64], out: &mut [f64]) {
        let (x, isa, k, hessians) = (&cx.problem.x, cx.isa, cx.problem.outputs, self.hessians);
        // Both are stored class by class, with each class's numbers padded to whole vectors.
        let (order, width, size) =
            (x.cols() + 1, (x.cols() + 1).next_multiple_of(32), isa.largest_size(vector).max(f64::MIN_POSITIVE));
        let mut given = vec![0.0; k * width];
        for (col, values) in vector.chunks_exact(k).enumerate() {
            given[col..]
                .iter_mut()
                .step_by(width)
                .zip(values)
                .for_each(|(given, value)| *given = (value / size) as f32);
        }
        let pack = |rows: &[u32], positions: std::ops::Range<usize>, block: &mut Vec<f32>| {
            block.resize(positions.len() * width, 0.0);
            f32::pack(isa, x, Rows::list(rows).part(positions), None, block);
            block.chunks_exact_mut(width).for_each(|row| row[order - 1] = 1.0);
        };
        let sums = cx.team.map(&self.parts, |part| {
            let (mut sum, mut block, mut moves) = (vec![0.0; k * width], Vec::new(), Vec::new());
            if part.classes.len() as f64 > DENSE_SHARE * (k * part.positions.len()) as f64 {
                for positions in blocks(part.positions.clone(), BLOCK) {
                    pack(&hessians.rows, positions.clone(), &mut block);
                    let (rows, mut found) =
                        (MatRef::from_row_major_slice(&block, positions.len(), width), vec![0.0; positions.len() * k]);
                    f32::add_product(
                        MatMut::from_row_major_slice_mut(&mut found, positions.len(), k),
                        1.0,
                        rows,
                        MatRef::from_column_major_slice(&given, width, k),
                    );
                    let mut wide: Vec<_> = found.iter().map(|&moved| f64::from(moved)).collect();
                    hessians.respond(positions.clone(), &mut wide);
                    found.iter_mut().zip(wide).for_each(|(found, response)| *found = flushed(response as f32));
                    f32::add_product(
                        MatMut::from_column_major_slice_mut(&mut sum, width, k),
                        1.0,
                        rows.transpose(),
                        MatRef::from_row_major_slice(&found, positions.len(), k),
                    );
                }
                return sum;
            }
            let mut start = 0;
            for (position, &(factor, end)) in part.ends.iter().enumerate() {
                pack(&part.rows, position..position + 1, &mut block);
                let classes = &part.classes[std::mem::replace(&mut start, end)..end];
                moves.clear();
                moves.extend(
                    classes
                        .iter()
                        .map(|&(class, _)| isa.single_inner(&block, &given[class as usize * width..][..width])),
                );
                let mean: f32 = classes.iter().zip(&moves).map(|((_, p), moved)| p * moved).sum();
                for (&(class, p), moved) in classes.iter().zip(&moves) {
                    isa.single_add_scaled(
                        flushed(factor * p * (moved - mean)),
                        &block,
                        &mut sum[class as usize * width..][..width],
                    );
                }
            }
            sum
        });
        let (mut total, classes) =
            (vec![0.0; k * width], even_parts(k, cx.team.shares_of(out.len(), sums.len()).len()));
        cx.team.each(&mut split(&mut total, &classes, width), |part, total| {
            for sum in &sums {
                isa.run(|| {
                    total
                        .iter_mut()
                        .zip(&sum[classes[part].start * width..])
                        .for_each(|(total, &term)| *total += f64::from(term))
                });
            }
        });
        for (col, out) in out.chunks_exact_mut(k).enumerate() {
            out.iter_mut().zip(total[col..].iter().step_by(width)).for_each(|(out, total)| *out = size * total);
        }
        // It is counted as the share of a pass that its arithmetic is.
        let rows = self.parts.iter().map(|part| (part.classes.len() / k).min(part.positions.len() / 2)).sum();
        cx.meter.count(rows, rows);
    }
}

/// Products with a number near the least normal one would be subnormal, and very slow.
fn flushed(value: f32) -> f32 {
    if value.abs() < 1e-28 { 0.0 } else { value }
}
