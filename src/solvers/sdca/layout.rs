//! How the dual steps are spread over threads, and how many may be taken at once.

use svrg_kernels::Rows;

use crate::design::spread;
use crate::objective::Context;
use crate::solvers::costs::Costs;

/// A thread's part of a row should have at least this many entries times outputs.
const LEAST_PANEL_ROW: f64 = 64.0;
/// A batch on panels should give each thread this many, to make up for the fork and the join.
const LEAST_PANEL_BATCH: f64 = 1500.0;
/// The caution of two copies, each of which moves twice as far as its own steps.
const PAIRED_CAUTION: f64 = 0.55;
/// Up to this stiffness, steps that fall a little short disturb the other rows less, and gain more than they lose.
const SOFT: f64 = 0.5;
const SOFT_CAUTION: f64 = 1.5;
/// Rows whose steps are worked out together, across the lanes of a vector.
pub(super) const LANES: usize = 8;

/// Either each thread has a *panel* of columns, or two *groups* each have their own rows and their own copy of the
/// weights, which are averaged several times an epoch. More copies would add sweeps as fast as they shared them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Layout {
    pub groups: usize,
    pub panels: usize,
    /// Rows that see the same weights.
    pub batch: usize,
    /// Averagings in a sweep over all rows.
    pub merges: usize,
    /// The factor on each row's coupling. At 1, adding the copies' changes is provably safe; rows
    /// that are dealt anew in each sweep do with less, which takes fewer sweeps.
    pub caution: f64,
    /// A typical row's coupling times its curvature.
    pub stiffness: f64,
}

impl Layout {
    /// `overlap` is what the function of that name gives.
    pub fn new(cx: &Context, costs: &Costs, stiffness: f64, overlap: f64) -> Self {
        let x = &cx.problem.x;
        // b rows together overshoot along their common direction by this factor times b − 1.
        let interference = overlap * stiffness / (1.0 + stiffness);
        let safe = 1 + (0.8 / interference).min(1e6) as usize;
        let (threads, row_work) = (
            if cx.problem.penalty.is_smooth() { threads_for(cx, costs) } else { 1 },
            costs.row_len * costs.outputs as f64,
        );
        let most_panels = (row_work / LEAST_PANEL_ROW).min(safe as f64 * row_work / LEAST_PANEL_BATCH) as usize;
        let most_panels = if x.is_sorted() && !x.is_dense() { most_panels.clamp(1, threads) } else { 1 };
        // A merge costs each group two reads of the weights, and two copies make each step twice as stiff. So copies win
        // where the weights are few and steps are soft, and panels elsewhere.
        let per_column = costs.rows * costs.row_len / costs.cols as f64;
        let merges = (per_column / 24.0).clamp(2.0, 16.0) as usize;
        let is_soft = merges >= 8 && stiffness <= 0.35 && costs.cols * costs.outputs <= 1 << 17;
        let is_paired = threads > 1 && per_column >= 8.0 && most_panels <= 1 + usize::from(is_soft);
        let (panels, groups, merges) = if is_paired { (1, 2, merges) } else { (most_panels, 1, 1) };
        let wanted = if panels > 1 { (2.0 * LEAST_PANEL_BATCH * panels as f64 / row_work) as usize } else { LANES };
        let batch = wanted.clamp(1, 256).min(1 + (safe - 1) / groups);
        let batch = if batch > LANES { batch / 4 * 4 } else { batch };
        let alone = if stiffness <= SOFT { SOFT_CAUTION } else { 1.0 };
        Self { groups, panels, batch, merges, caution: if is_paired { PAIRED_CAUTION } else { alone }, stiffness }
    }

    /// What a sweep costs if its steps cost `work`, with the threads that it leaves idle. A problem too small for all
    /// threads leaves them idle in any engine.
    pub fn price(&self, cx: &Context, costs: &Costs, work: f64) -> f64 {
        work * (threads_for(cx, costs) as f64 / (self.groups * self.panels) as f64).max(1.0)
    }
}

fn threads_for(cx: &Context, costs: &Costs) -> usize {
    cx.team.parts_for(costs.pass() as usize, 1 << 18)
}

/// How much of a row lies, on average, along the direction that rows share most: 0 if they are
/// orthogonal and 1 if they are parallel. It comes from the largest eigenvalue of a sample's
/// cosines. `scratch` holds a zero for each column, and does so again on return.
pub(super) fn overlap(cx: &Context, scratch: &mut [f64]) -> f64 {
    const ROWS: usize = 128;
    const ITERATIONS: usize = 3;
    let (x, isa) = (&cx.problem.x, cx.isa);
    let sample: Vec<_> = spread(x.rows(), ROWS, 4).map(|row| row as u32).collect();
    let mut norms = vec![0.0; sample.len()];
    x.read_sample_ahead(Rows::list(&sample).iter());
    isa.square_norms(x, Rows::list(&sample), None, &mut norms);
    let (sample, scales): (Vec<_>, Vec<_>) = sample
        .into_iter()
        .zip(norms)
        .filter(|&(_, norm)| norm > 0.0)
        .map(|(row, norm)| (row, norm.sqrt().recip()))
        .unzip();
    let (mut vector, mut largest) = (vec![(sample.len() as f64).sqrt().recip(); sample.len()], 1.0);
    for _ in 0..ITERATIONS {
        vector.iter_mut().zip(&scales).for_each(|(value, scale)| *value *= scale);
        isa.axpys(x, Rows::list(&sample), &vector, 1, scratch);
        isa.dots(x, Rows::list(&sample), scratch, 1, &mut vector);
        sample.iter().for_each(|&row| x.row(row as usize).for_each(|(col, _)| scratch[col] = 0.0));
        vector.iter_mut().zip(&scales).for_each(|(value, scale)| *value *= scale);
        largest = isa.inner(&vector, &vector).sqrt();
        vector.iter_mut().for_each(|value| *value /= largest);
    }
    let excess = (largest - 1.0) / (sample.len() as f64 - 1.0);
    if excess.is_finite() { excess.clamp(1e-4, 1.0) } else { 1.0 }
}
