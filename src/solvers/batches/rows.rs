//! The rows as the threads keep them, and the phase of a batch in which they are stepped on.
//!
//! A thread keeps one stretch of the rows for the whole fit, and every batch takes an equal part of each stretch. A run's
//! rows come from all over their stretch, and the runs are dealt anew in each sweep. So sorted rows do no harm.
//!
//! If memory cannot hold the packed rows, they are packed window by window in each sweep. A window is a few shards, chosen
//! anew each time, and a shard has pieces from all over the data.

use std::ops::Range;

use rand::Rng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{Isa, Post, Real, Runs, Slots, prefetch};

use super::weights::{Columns, Weights};
use crate::design::{balanced_rows, reshuffle};
use crate::objective::{Context, Problem};
use crate::runtime::{blocks, share, split, zeros};

const LONGEST: usize = Runs::<f32>::LONGEST;
/// The shards of a window. Rows that always came together would pass their old errors on to the next sweep together.
const SHARDS: usize = 4;
/// A shard is made of pieces this long.
const PIECE_BYTES: usize = 1 << 20;

/// What a thread has to add to one output's weights after a batch.
pub(super) struct Outbox<T> {
    pub sums: Vec<T>,
    pub post: Post<T>,
}

/// What every step needs.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// How far a weight moves with a row's weight times θ: 1/(λS).
    pub rate: f64,
    pub threshold: f64,
    /// What each of a row's two sizes adds to its coupling, and what the intercept does.
    pub couplings: [f64; 3],
}

/// Some of one thread's rows, in the order of their runs.
struct Shard<T> {
    rows: Vec<u32>,
    targets: Vec<f64>,
    weights: Option<Vec<f64>>,
    offsets: Option<Vec<f64>>,
    duals: Vec<f64>,
    sizes: Vec<[T; 2]>,
    runs: Option<Runs<T>>,
    order: Vec<u32>,
}

#[repr(align(128))]
struct Part<T> {
    stretch: Range<usize>,
    shards: Vec<Shard<T>>,
    /// The order of the shards in this sweep.
    turns: Vec<usize>,
    outboxes: Vec<Outbox<T>>,
    /// A run's margins and new θ.
    scratch: [Vec<f64>; 2],
    /// Σ s·Δθ² over this sweep.
    moved: f64,
    /// The rows of this batch.
    stepped: usize,
    random: Pcg64Mcg,
}

pub(super) struct PackedRows<T> {
    parts: Vec<Part<T>>,
    slots: Slots,
    /// The rows of a run.
    pub run: usize,
    pub windows: usize,
    rare_share: f64,
    piece: usize,
}

/// Puts rows from each of `run` strata side by side. Each stratum starts anywhere, lest the data repeat with their period.
fn interleaved(rows: &[u32], run: usize, random: &mut Pcg64Mcg) -> Vec<u32> {
    let (mut dealt, shortest, longer) = (zeros(rows.len()), rows.len() / run, rows.len() % run);
    let strata = Vec::from_iter(
        (0..run).map(|at| &rows[at * shortest + at.min(longer)..][..shortest + usize::from(at < longer)]),
    );
    let mut next = Vec::from_iter(strata.iter().map(|stratum| random.random_range(0..stratum.len().max(1))));
    for own in dealt.chunks_mut(run) {
        for ((row, next), stratum) in own.iter_mut().zip(&mut next).zip(&strata) {
            (*row, *next) = (stratum[*next], if *next + 1 == stratum.len() { 0 } else { *next + 1 });
        }
    }
    dealt
}

impl<T: Real> PackedRows<T> {
    pub fn new(cx: &Context, slots: Slots, rare_share: f64, (threads, windows, run): (usize, usize, usize)) -> Self {
        let (problem, width, count) = (&cx.problem, slots.width(), if windows > 1 { SHARDS * windows } else { 1 });
        let piece = PIECE_BYTES.div_ceil((problem.x.bytes() / problem.x.rows().max(1)).max(1));
        let piece = piece.min(problem.x.rows() / (threads * count * 4)).max(1);
        let stretches = balanced_rows(&problem.x, threads).into_iter().zip((100..).map(|stream| cx.random(stream)));
        let parts = cx.team.map(stretches, |(stretch, mut random)| {
            let shard = |at: usize| {
                let own = blocks(stretch.clone(), piece).skip(at).step_by(count).flatten();
                let rows = own.filter(|&row| problem.weights.is_none_or(|weights| weights[row] > 0.0));
                let rows = interleaved(&Vec::from_iter(rows.map(|row| row as u32)), run, &mut random);
                let pick = |all: &[f64]| {
                    let mut picked = zeros(rows.len());
                    picked.iter_mut().zip(&rows).for_each(|(own, &row)| *own = all[row as usize]);
                    picked
                };
                let mut order = Vec::from_iter(0..rows.len().div_ceil(run) as u32);
                order.shuffle(&mut random);
                let (targets, weights, offsets) =
                    (pick(problem.targets), problem.weights.map(pick), problem.offsets.map(pick));
                let (duals, sizes) = (zeros(rows.len() * problem.outputs), zeros(rows.len()));
                Shard { rows, targets, weights, offsets, duals, sizes, runs: None, order }
            };
            let shards = (0..count).map(shard).collect();
            let outboxes =
                (0..problem.outputs).map(|_| Outbox { sums: zeros(width), post: Post::new(threads) }).collect();
            let scratch = [(); 2].map(|()| vec![0.0; LONGEST * problem.outputs]);
            Part { stretch, shards, turns: (0..count).collect(), outboxes, scratch, moved: 0.0, stepped: 0, random }
        });
        Self { parts, slots, run, windows, rare_share, piece }
    }

    pub fn threads(&self) -> usize {
        self.parts.len()
    }

    /// Packs a window unless it is packed, and deals its runs anew. The first begins a sweep.
    pub fn open(&mut self, cx: &Context, window: usize) {
        let (x, slots, rare_share) = (&cx.problem.x, &self.slots, self.rare_share);
        let (run, windows, piece) = (self.run, self.windows, self.piece);
        cx.team.each(&mut self.parts, |_, Part { stretch, shards, turns, random, .. }| {
            if window == 0 && windows > 1 {
                reshuffle(turns, random);
            }
            let (count, own) = (turns.len(), &turns[share(0..turns.len(), window, windows)]);
            if windows > 1 {
                shards.iter_mut().for_each(|shard| shard.runs = None);
            }
            for &at in own.iter().filter(|&&at| x.is_vast() && shards[at].runs.is_none()) {
                blocks(stretch.clone(), piece).skip(at).step_by(count).for_each(|rows| x.read_ahead(rows));
            }
            let row_len =
                (x.entries_before(stretch.end) - x.entries_before(stretch.start)) as f64 / stretch.len().max(1) as f64;
            for &at in own {
                let Shard { rows, sizes, runs, order, .. } = &mut shards[at];
                // A sample makes its own columns look commoner than they are.
                let shares = [1.0 - 0.7 * rare_share, 0.02 + 1.6 * rare_share];
                let entries = shares.map(|share| (share.min(1.0) * row_len * rows.len() as f64) as usize);
                runs.get_or_insert_with(|| Runs::pack(x, (rows, run), slots, entries, sizes));
                reshuffle(order, random);
            }
        });
    }

    /// Steps on one of so many batches of a window, and fills the outboxes. Returns its rows.
    pub fn step(
        &mut self,
        cx: &Context,
        (window, batch, batches): (usize, usize, usize),
        at: (&Columns, &[Weights<T>]),
        rules: Rules,
    ) -> usize {
        let (problem, isa, run, windows) = (&cx.problem, cx.isa, self.run, self.windows);
        cx.team.each(&mut self.parts, |_, part| {
            for outbox in &mut part.outboxes {
                outbox.sums.fill(T::default());
                outbox.post.clear();
            }
            part.stepped = 0;
            for turn in share(0..part.turns.len(), window, windows) {
                let shard = part.turns[turn];
                // Each shard takes its larger and smaller shares in other batches.
                for position in share(0..part.shards[shard].order.len(), (batch + turn) % batches, batches) {
                    part.step_run((problem, isa), (shard, position, run), at, rules);
                }
            }
        });
        self.parts.iter().map(|part| part.stepped).sum()
    }

    pub fn outboxes(&self, output: usize) -> Vec<&Outbox<T>> {
        self.parts.iter().map(|part| &part.outboxes[output]).collect()
    }

    /// Σ s·Δθ² since this was last asked.
    pub fn take_moved(&mut self) -> f64 {
        self.parts.iter_mut().map(|part| std::mem::take(&mut part.moved)).sum()
    }

    /// Writes θ in the rows' own order. Rows of weight 0 are left as they are.
    pub fn read(&self, cx: &Context, duals: &mut [f64]) {
        let (k, stretches) = (cx.problem.outputs, Vec::from_iter(self.parts.iter().map(|part| part.stretch.clone())));
        cx.team.map(self.parts.iter().zip(split(duals, &stretches, k)), |(part, out)| {
            for (&row, own) in part.shards.iter().flat_map(|shard| shard.rows.iter().zip(shard.duals.chunks_exact(k))) {
                own.iter()
                    .enumerate()
                    .for_each(|(output, &theta)| out[(row as usize - part.stretch.start) * k + output] = theta);
            }
        });
    }

    pub fn write(&mut self, cx: &Context, duals: &[f64]) {
        let k = cx.problem.outputs;
        cx.team.each(&mut self.parts, |_, part| {
            for (&row, own) in
                part.shards.iter_mut().flat_map(|shard| shard.rows.iter().zip(shard.duals.chunks_exact_mut(k)))
            {
                own.iter_mut().enumerate().for_each(|(output, theta)| *theta = duals[row as usize * k + output]);
            }
        });
    }

    /// About so many rows from all over the last sweep, with their θ, and how many rows each stands for.
    pub fn some(&self, count: usize, k: usize) -> (Vec<u32>, Vec<f64>, f64) {
        let (shards, (mut rows, mut duals)) =
            (|| self.parts.iter().flat_map(|part| &part.shards), (Vec::new(), Vec::new()));
        let all: usize = shards().map(|shard| shard.rows.len()).sum();
        let runs = shards().flat_map(|shard| shard.order.iter().map(move |&run| (shard, run as usize * self.run)));
        for (shard, first) in runs.step_by((all / count).max(1)) {
            let own = first..shard.rows.len().min(first + self.run);
            rows.extend(&shard.rows[own.clone()]);
            duals.extend(&shard.duals[own.start * k..own.end * k]);
        }
        let each = all as f64 / rows.len().max(1) as f64;
        (rows, duals, each)
    }
}

impl<T: Real> Part<T> {
    fn step_run(
        &mut self,
        (problem, isa): (&Problem, Isa),
        (shard, position, length): (usize, usize, usize),
        (columns, weights): (&Columns, &[Weights<T>]),
        rules: Rules,
    ) {
        let (shard, k, intercept) = (&mut self.shards[shard], weights.len(), columns.order - 1);
        let (runs, run) = (shard.runs.as_ref().expect("the window is open"), shard.order[position] as usize);
        if let Some(&next) = shard.order.get(position + 1) {
            runs.prefetch(next as usize, *shard.order.get(position + 2).unwrap_or(&next) as usize);
            for at in (next as usize * length..).take(length).step_by(8) {
                prefetch(shard.duals.as_ptr().wrapping_add(at * k));
                prefetch(shard.targets.as_ptr().wrapping_add(at));
                prefetch(shard.sizes.as_ptr().wrapping_add(at));
            }
        }
        let own = run * length..shard.rows.len().min((run + 1) * length);
        let (len, duals) = (own.len(), &mut shard.duals[own.start * k..own.end * k]);
        let ([margins, new], mut numbers) =
            (self.scratch.each_mut().map(|list| &mut list[..len * k]), [T::default(); LONGEST]);
        for (output, at) in weights.iter().enumerate() {
            isa.run_dots(runs, run, (&at.common, &at.rare), T::narrow(rules.threshold), &mut numbers);
            let intercept = at.hot.weights[intercept];
            match k {
                1 => margins.iter_mut().zip(numbers).for_each(|(margin, dot)| *margin = dot.into() + intercept),
                _ => margins[output..]
                    .iter_mut()
                    .step_by(k)
                    .zip(numbers)
                    .for_each(|(margin, dot)| *margin = dot.into() + intercept),
            }
        }
        shard.offsets.iter().for_each(|offsets| isa.add_scaled(1.0, &offsets[own.clone()], margins));
        let (shares, mut couplings) =
            (shard.weights.as_ref().map_or(&[1.0; LONGEST][..len], |all| &all[own.clone()]), [0.0; LONGEST]);
        for ((coupling, [cold, hot]), share) in couplings.iter_mut().zip(&shard.sizes[own.clone()]).zip(shares) {
            *coupling =
                share * (rules.couplings[0] * (*cold).into() + rules.couplings[1] * (*hot).into() + rules.couplings[2]);
        }
        new.copy_from_slice(duals);
        problem.loss.dual_steps(isa, margins, &shard.targets[own], &couplings[..len], new);
        for (output, outbox) in self.outboxes.iter_mut().enumerate() {
            let (changes, factors) = (&mut couplings[..len], &mut margins[..len]);
            isa.run(
                #[inline(always)]
                || {
                    match k {
                        1 => changes
                            .iter_mut()
                            .zip(duals.iter().zip(&*new))
                            .for_each(|(change, (old, new))| *change = old - new),
                        _ => (0..len).for_each(|at| changes[at] = duals[at * k + output] - new[at * k + output]),
                    }
                    for (((factor, number), change), share) in
                        factors.iter_mut().zip(&mut numbers).zip(&*changes).zip(shares)
                    {
                        *factor = rules.rate * share * change;
                        // Products with a factor near the least normal number would be subnormal, and very slow.
                        *number = T::narrow(if size_of::<T>() == 4 && factor.abs() < 1e-25 { 0.0 } else { *factor });
                    }
                },
            );
            self.moved += isa.inner(factors, changes) / rules.rate;
            outbox.sums[intercept] += T::narrow(if problem.intercept { isa.sum(factors) } else { 0.0 });
            isa.run_axpys(runs, run, &numbers, &mut outbox.sums, (&mut outbox.post, &columns.owners));
        }
        duals.copy_from_slice(new);
        self.stepped += len;
    }
}
