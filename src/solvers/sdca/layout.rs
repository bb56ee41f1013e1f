//! How the dual steps are spread over threads, and how many may be taken at once.

use svrg_kernels::Rows;

use super::INTERCEPT_SHARE;
use crate::design::spread;
use crate::objective::Context;
use crate::runtime::zeros;
use crate::solvers::costs::Costs;

/// A thread's part of a row should have at least this many entries times outputs.
const LEAST_PANEL_ROW: f64 = 64.0;
/// A batch on panels should give each thread this many, to make up for the fork and the join.
const LEAST_PANEL_BATCH: f64 = 1500.0;
/// G copies make each step G times as stiff. Past this, more of them add sweeps as fast as they share them.
const MOST_STIFFNESS: f64 = 1.6;
/// Each copy takes its own rows' changes for those of all. With many copies that adds noise, which this much caution damps.
const LEAST_CAUTION: f64 = 0.17;
/// Up to this stiffness, steps that fall a little short disturb the other rows less, and gain more than they lose.
const SOFT: f64 = 0.5;
const SOFT_CAUTION: f64 = 1.5;
/// About the share by which each copy after the second adds to the sweeps.
const SLOWING_PER_COPY: f64 = 0.05;
/// Processes cannot trade rows, so one's changes are a poor guess at the others'. Each therefore moves its copy only this
/// much further than its own steps, and their changes are added. That is stable while the copies meet often enough: this
/// often a sweep, for each unit of the stiffness of all rows along the direction that they share.
const LEAD: f64 = 1.25;
const EXCHANGES_PER_STIFFNESS: f64 = 0.6;
/// Within these bounds on the exchanges: their least number, and the least rows of a process between two.
const LEAST_EXCHANGES: f64 = 16.0;
const LEAST_ROWS_PER_EXCHANGE: f64 = 16.0;
/// However seldom they meet, changes can be added with a gain under 2.
const SAFE_GAIN: f64 = 1.6;
/// The common columns are half as many as a process reads entries between two exchanges, within these bounds.
const COMMON: (usize, usize) = (1024, 8192);
/// Rows whose steps are worked out together, across the lanes of a vector.
pub(super) const LANES: usize = 8;

/// Threads form a grid. Each *group* has its own rows and its own copy of the weights, and the
/// copies are averaged several times an epoch. Within a group, each thread has a *panel* of columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Layout {
    pub groups: usize,
    pub panels: usize,
    /// Rows that see the same weights.
    pub batch: usize,
    /// Averagings in a sweep over all rows.
    pub merges: usize,
    /// Between processes, how often the common columns meet for each of those, and how many they are.
    pub exchanges: usize,
    pub common: usize,
    /// The factor on the copies' mean change: 1 averages them, and the number of processes adds theirs up.
    pub gain: f64,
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
        let local_entries = costs.rows * costs.row_len / cx.processes() as f64;
        let threads = threads_for(cx, costs);
        let (row_work, is_plain) = (costs.row_len * costs.outputs as f64, cx.problem.penalty.usual_threshold() == 0.0);
        let most_panels = (row_work / LEAST_PANEL_ROW).min(safe as f64 * row_work / LEAST_PANEL_BATCH) as usize;
        let most_panels = if x.is_sorted() && is_plain && !x.is_dense() { most_panels.clamp(1, threads) } else { 1 };
        // A merge costs each group two reads of the weights, and G copies make each step G times as
        // stiff. So copies win where the weights are few and steps are soft, and panels elsewhere.
        let merges_of = |groups: usize| (local_entries / (12.0 * groups.max(2) as f64 * costs.cols as f64)).min(16.0);
        let affordable = (local_entries / (4.0 * costs.cols as f64)) as usize;
        let most_groups =
            if is_plain { affordable.min(((MOST_STIFFNESS / stiffness) as usize).max(2)).clamp(1, threads) } else { 1 };
        // Groups divide the safe batch among them, and each one's share must still be worth a fork.
        let batches = (safe as f64 * row_work / (LEAST_PANEL_BATCH * most_panels as f64)) as usize;
        let groups_of_panels = (threads / most_panels).min(batches).clamp(1, most_groups);
        let is_soft =
            merges_of(most_groups) >= 8.0 && stiffness * threads as f64 <= 0.7 && costs.cols * costs.outputs <= 1 << 17;
        let prefers_copies = most_panels == 1 || most_groups + usize::from(is_soft) > most_panels * groups_of_panels;
        let (panels, groups) = if prefers_copies { (1, most_groups) } else { (most_panels, groups_of_panels) };
        let wanted = if panels > 1 { (2.0 * LEAST_PANEL_BATCH * panels as f64 / row_work) as usize } else { LANES };
        let batch = wanted.clamp(1, 256).min(1 + (safe - 1) / (groups * cx.processes()));
        let batch = if batch > LANES { batch / 4 * 4 } else { batch };
        let layout = Self {
            groups,
            panels,
            batch,
            merges: if groups > 1 { (merges_of(groups) as usize).max(2) } else { 1 },
            exchanges: 1,
            common: costs.cols,
            gain: 1.0,
            caution: if groups == 1 && stiffness <= SOFT { SOFT_CAUTION } else { caution_for(groups as f64) },
            stiffness,
        };
        if costs.processes > 1 { layout.over_processes(cx, costs, overlap) } else { layout }
    }

    /// What it sets is the same in every process. The stiff directions lie among the common columns, so the rest meet
    /// seldom: no column after the first c has more than 1/c of a row's square.
    fn over_processes(self, cx: &Context, costs: &Costs, overlap: f64) -> Self {
        let (processes, of_all) = (costs.processes as f64, costs.rows * self.stiffness / (1.0 + self.stiffness));
        let wanted =
            EXCHANGES_PER_STIFFNESS * of_all * (overlap + if cx.problem.intercept { INTERCEPT_SHARE } else { 0.0 });
        let meetings = wanted.max(LEAST_EXCHANGES).min(costs.rows / processes / LEAST_ROWS_PER_EXCHANGE).max(2.0);
        let entries = costs.rows * costs.row_len / processes / meetings;
        let common = (entries as usize / (2 * costs.outputs)).clamp(COMMON.0, COMMON.1);
        let merges = (of_all / common as f64).max(2.0).min(meetings) as usize;
        let gain = (processes / LEAD).min(if meetings < wanted { SAFE_GAIN } else { f64::INFINITY });
        Self {
            merges,
            exchanges: (meetings as usize).div_ceil(merges),
            common: if 2 * common < costs.cols && !costs.is_dense { common } else { costs.cols },
            gain,
            caution: caution_for(self.groups as f64 * processes / gain),
            ..self
        }
    }

    /// What a sweep costs if its steps cost `work`, with the threads that it leaves idle and its exchanges.
    pub fn price(&self, cx: &Context, costs: &Costs, work: f64) -> f64 {
        let [able, copies] = cx.largest([self.groups * self.panels, self.groups].map(|count| count as f64));
        let exchanges = costs.exchange(costs.cols) + (self.exchanges - 1) as f64 * costs.exchange(self.common);
        // A problem too small for all threads leaves them idle in any engine.
        let idling = (threads_for(cx, costs) as f64 / able).max(1.0);
        let lead = costs.processes as f64 / self.gain;
        let slowing = (1.0 + SLOWING_PER_COPY * (copies - 2.0).max(0.0)) * (lead / LEAD).max(1.0);
        slowing * (work * idling + self.merges as f64 * exchanges)
    }
}

/// For copies that each move so many times as far as their own steps.
fn caution_for(lead: f64) -> f64 {
    (1.1 / lead).clamp(LEAST_CAUTION, 1.0)
}

fn threads_for(cx: &Context, costs: &Costs) -> usize {
    cx.team.parts_for((costs.pass() / cx.processes() as f64) as usize, 1 << 18)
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
    cx.largest([if excess.is_finite() { excess.clamp(1e-4, 1.0) } else { 1.0 }])[0]
}

/// The `count` columns with the largest squares over a sample of all processes' rows, in rising order.
pub(super) fn common_columns(cx: &Context, count: usize) -> Vec<u32> {
    /// Entries that are read for each column that is wanted.
    const ENTRIES_PER_COLUMN: usize = 256;
    let (x, totals) = (&cx.problem.x, cx.problem.totals);
    let mut cols: Vec<_> = (0..x.cols() as u32).collect();
    if count < cols.len() {
        let share = (ENTRIES_PER_COLUMN * count) as f64 / totals.nonzeros as f64;
        let rows: Vec<_> =
            spread(x.rows(), (share * x.rows() as f64).ceil() as usize, 9).map(|row| row as u32).collect();
        let mut squares = zeros(x.cols());
        x.read_sample_ahead(Rows::list(&rows).iter());
        cx.isa.add_squares(x, Rows::list(&rows), &vec![1.0; rows.len()], &mut squares);
        cx.share_sums(&mut squares);
        cols.select_nth_unstable_by(count, |&a, &b| {
            squares[b as usize].total_cmp(&squares[a as usize]).then(a.cmp(&b))
        });
        cols.truncate(count);
        cols.sort_unstable();
    }
    cols
}
