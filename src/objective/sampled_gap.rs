//! The rows' share of the gap as a sample shows it, by which an engine knows when a certificate is worth its pass.

use svrg_kernels::Rows;

use super::Context;

/// One row in this many is enough, within these bounds.
const THINNING: usize = 200;
const ROWS: (usize, usize) = (400, 8000);
/// The least entries that are worth a thread.
const LEAST_WORK: usize = 1 << 12;

/// The size of such a sample.
pub(crate) fn gap_rows(cx: &Context) -> usize {
    (cx.problem.x.rows() / THINNING).clamp(ROWS.0, ROWS.1)
}

/// That share, and the mean loss, from some rows and their θ. Each stands for `each` rows.
pub(crate) fn sampled_gap(cx: &Context, point: &[f64], (rows, duals): (&[u32], &[f64]), each: f64) -> [f64; 2] {
    let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
    problem.x.read_sample_ahead(Rows::list(rows).iter());
    let work = rows.len() * k * (problem.totals.nonzeros / problem.totals.rows + 8);
    let share = rows.len().div_ceil(cx.team.parts_for(work, LEAST_WORK)).max(1);
    let sums = cx.team.map(rows.chunks(share).zip(duals.chunks(share * k)), |(rows, duals)| {
        let (mut margins, mut gaps) = (vec![0.0; duals.len()], vec![0.0; rows.len()]);
        problem.margins(isa, Rows::list(rows), point, &mut margins);
        let of_row = |&row: &u32| (problem.targets[row as usize], problem.share(row as usize));
        let (targets, shares): (Vec<_>, Vec<_>) = rows.iter().map(of_row).unzip();
        problem.loss.gaps(isa, &margins, &targets, duals, &mut gaps);
        let loss = problem.loss.evaluate(isa, &margins, &targets, Some(&shares), &mut vec![0.0; duals.len()]);
        [isa.inner(&shares, &gaps), loss]
    });
    cx.meter.count(rows.len(), rows.len());
    cx.summed([0, 1].map(|at| each * sums.iter().map(|sums| sums[at]).sum::<f64>()))
}
