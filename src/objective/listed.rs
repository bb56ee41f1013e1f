//! Passes over a list of this process's rows.

use std::ops::Range;

use svrg_kernels::Rows;

use super::sums::{Sharing, Sums};
use super::{Context, block_rows};
use crate::runtime::{blocks, even_parts, split};

/// The least work, in entries times outputs, that is worth a thread.
const LEAST_WORK: usize = 1 << 13;
/// Panels take a reading of all rows to make, and are not used for a list of under one in this many.
const THINNEST_ON_PANELS: usize = 8;

/// Turns the moves of the rows at some positions of the list into their responses, in place.
pub(crate) type Response<'r> = &'r (dyn Fn(Range<usize>, &mut [f64]) + Sync);

#[derive(Default)]
pub(crate) struct ListedPass {
    /// Each row's responses in the last pass.
    pub responses: Vec<f64>,
    sums: Sums,
}

fn row_len(cx: &Context) -> usize {
    cx.problem.totals.nonzeros / cx.problem.totals.rows + 8
}

fn sharing(cx: &Context, rows: usize, sum_len: usize) -> Sharing {
    let (x, work) = (&cx.problem.x, rows * row_len(cx) * cx.problem.outputs);
    if x.is_dense() || x.is_vast() || rows * THINNEST_ON_PANELS < x.rows() {
        // Each thread's own sum must be worth its clearing and its reduction.
        Sharing::own_sums(cx.team.parts_for(work, LEAST_WORK.max(2 * sum_len)))
    } else {
        Sharing::new(cx, rows, cx.team.parts_for(work, LEAST_WORK))
    }
}

impl ListedPass {
    /// Writes `out` = Σⱼ response(x̃ⱼ·vector)·x̃ⱼ, summed over the processes. Without a vector, the rule
    /// is given no moves, and writes the responses from nothing.
    pub fn run(&mut self, cx: &Context, rows: &[u32], vector: Option<&[f64]>, rule: Response, out: &mut [f64]) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let (sharing, block) =
            (sharing(cx, rows.len(), out.len()), block_rows(row_len(cx) * problem.x.bytes_per_entry(), k));
        let (parts, listed) = (even_parts(rows.len(), sharing.parts), Rows::list(rows));
        problem.x.read_sample_ahead(listed.iter());
        self.responses.resize(rows.len() * k, 0.0);
        self.sums.clear(cx, sharing, out);
        cx.near(vector.unwrap_or_default(), rows.len(), |near| {
            let mut sums = self.sums.each(out).filter(|_| sharing.is_fused);
            let mut shares: Vec<_> =
                split(&mut self.responses, &parts, k).into_iter().map(|own| (own, sums.next())).collect();
            cx.team.each(&mut shares, |part, (responses, sum)| {
                for (positions, responses) in blocks(parts[part].clone(), block).zip(responses.chunks_mut(block * k)) {
                    if vector.is_some() {
                        problem.moves(isa, listed.part(positions.clone()), near.to(part), responses);
                    }
                    rule(positions.clone(), responses);
                    sum.iter_mut()
                        .for_each(|sum| problem.add_rows(isa, listed.part(positions.clone()), responses, sum));
                }
            });
        });
        if !sharing.is_fused {
            let responses = &self.responses;
            self.sums.add_by_panels(cx, sharing, out, &|part, panel, sum, intercepts| {
                let factors = &responses[problem.slots(&parts[part])];
                isa.axpys(panel, listed.part(parts[part].clone()), factors, k, sum);
                problem.add_to_intercepts(isa, factors, intercepts);
            });
        }
        self.sums.reduce(cx, 1.0, out);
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
        problem.x.read_sample_ahead(Rows::list(rows).iter());
        cx.near(vector, rows.len(), |near| {
            cx.team.each(&mut split(out, &parts, k), |part, out| {
                problem.moves(isa, Rows::list(&rows[parts[part].clone()]), near.to(part), out)
            })
        });
        cx.meter.count(rows.len(), rows.len());
    }
}
