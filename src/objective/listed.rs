//! Passes over a list of this process's rows.

use std::ops::Range;

use svrg_kernels::{Rows, zeros};

use super::{Context, block_rows};
use crate::runtime::{blocks, even_parts, split};

/// The least work, in entries times outputs, that is worth a thread.
const LEAST_WORK: usize = 1 << 13;

/// Turns the moves of the rows at some positions of the list into their responses, in place.
pub(crate) type Response<'r> = &'r (dyn Fn(Range<usize>, &mut [f64]) + Sync);

#[derive(Default)]
pub(crate) struct ListedPass {
    /// Each row's responses in the last pass.
    pub responses: Vec<f64>,
    sums: Vec<Vec<f64>>,
}

fn row_len(cx: &Context) -> usize {
    cx.problem.totals.nonzeros / cx.problem.totals.rows + 8
}

impl ListedPass {
    /// Writes `out` = Σⱼ response(x̃ⱼ·vector)·x̃ⱼ, summed over the processes. Without a vector, the rule
    /// is given no moves, and writes the responses from nothing.
    pub fn run(&mut self, cx: &Context, rows: &[u32], vector: Option<&[f64]>, rule: Response, out: &mut [f64]) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        // Each thread's own sum must be worth its clearing and its reduction.
        let parts =
            even_parts(rows.len(), cx.team.parts_for(rows.len() * row_len(cx) * k, LEAST_WORK.max(2 * out.len())));
        self.responses.resize(rows.len() * k, 0.0);
        self.sums.retain(|sum| sum.len() == out.len());
        self.sums.resize_with(self.sums.len().max(parts.len() - 1), || zeros(out.len()));
        let sums = std::iter::once(&mut *out).chain(self.sums.iter_mut().map(Vec::as_mut_slice));
        let mut shares: Vec<_> = split(&mut self.responses, &parts, k).into_iter().zip(sums).collect();
        let block = block_rows(row_len(cx) * problem.x.bytes_per_entry(), k);
        cx.team.each(&mut shares, |part, (responses, sum)| {
            sum.fill(0.0);
            for (positions, responses) in blocks(parts[part].clone(), block).zip(responses.chunks_mut(block * k)) {
                let listed = Rows::list(rows).part(positions.clone());
                vector.into_iter().for_each(|vector| problem.moves(isa, listed, vector, responses));
                rule(positions, responses);
                problem.add_rows(isa, listed, responses, sum);
            }
        });
        cx.workers().add_up(&self.sums[..parts.len() - 1], out);
        cx.share_sums(out);
        cx.meter.count(rows.len(), rows.len());
    }

    /// Writes `out` = Σⱼ factors[j]·x̃ⱼ, summed over the processes.
    pub fn image(&mut self, cx: &Context, rows: &[u32], factors: &[f64], out: &mut [f64]) {
        let k = cx.problem.outputs;
        self.run(cx, rows, None, &|at, out| out.copy_from_slice(&factors[at.start * k..at.end * k]), out);
    }

    /// Writes each row's x̃·vector.
    pub fn moves(cx: &Context, rows: &[u32], vector: &[f64], out: &mut [f64]) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let parts = even_parts(rows.len(), cx.team.parts_for(rows.len() * row_len(cx) * k, LEAST_WORK));
        cx.team.each(&mut split(out, &parts, k), |part, out| {
            problem.moves(isa, Rows::list(&rows[parts[part].clone()]), vector, out)
        });
        cx.meter.count(rows.len(), rows.len());
    }
}
