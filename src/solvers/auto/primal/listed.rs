//! A fused pass over a list of rows.

use std::ops::Range;

use svrg_kernels::{Rows, zeros};

use crate::objective::{Context, block_rows};
use crate::runtime::{blocks, split};

/// The least work, in entries times outputs, that is worth a thread.
const LEAST_WORK: usize = 1 << 13;

/// Turns the margins of the rows at some positions of the list into their responses, in place.
pub(super) type Response<'r> = &'r (dyn Fn(Range<usize>, &mut [f64]) + Sync);

#[derive(Default)]
pub(super) struct ListedPass {
    /// Each row's responses in the last pass.
    pub responses: Vec<f64>,
    sums: Vec<Vec<f64>>,
}

impl ListedPass {
    /// Writes `out` = Σ weights[j]·response(x_j·vector)·x_j, over this process's rows only.
    pub fn run(
        &mut self,
        cx: &Context,
        rows: &[u32],
        weights: &[f64],
        vector: &[f64],
        rule: Response,
        out: &mut [f64],
    ) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let row_len = problem.totals.nonzeros / problem.totals.rows + 8;
        // Each thread's own sum must be worth its clearing and its reduction.
        let parts = cx.team.parts_for(rows.len() * row_len * k, LEAST_WORK.max(2 * out.len()));
        let parts: Vec<_> = (0..parts).map(|part| rows.len() * part / parts..rows.len() * (part + 1) / parts).collect();
        self.responses.resize(rows.len() * k, 0.0);
        self.sums.resize_with(self.sums.len().max(parts.len() - 1), || zeros(out.len()));
        let sums = std::iter::once(&mut *out).chain(self.sums.iter_mut().map(Vec::as_mut_slice));
        let mut shares: Vec<_> = split(&mut self.responses, &parts, k).into_iter().zip(sums).collect();
        let block = block_rows(row_len * problem.x.bytes_per_entry(), k);
        cx.team.each(&mut shares, |part, (responses, sum)| {
            sum.fill(0.0);
            let mut factors = vec![0.0; block * k];
            for (positions, responses) in blocks(parts[part].clone(), block).zip(responses.chunks_mut(block * k)) {
                let (listed, factors) = (Rows::list(rows).part(positions.clone()), &mut factors[..responses.len()]);
                problem.margins(isa, listed, vector, responses);
                rule(positions.clone(), responses);
                factors.copy_from_slice(responses);
                scale_rows(factors, &weights[positions]);
                problem.add_rows(isa, listed, factors, sum);
            }
        });
        let others = &self.sums[..parts.len() - 1];
        cx.team.update(out, &|range, out| others.iter().for_each(|sum| isa.add_scaled(1.0, &sum[range.clone()], out)));
        cx.meter.count(rows.len(), rows.len());
    }
}

fn scale_rows(values: &mut [f64], weights: &[f64]) {
    if values.len() == weights.len() {
        return values.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
    }
    for (row, weight) in values.chunks_exact_mut(values.len() / weights.len()).zip(weights) {
        row.iter_mut().for_each(|value| *value *= weight);
    }
}
