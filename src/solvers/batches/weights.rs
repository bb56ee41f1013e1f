//! One output's weights as the sweeps keep them, and the two phases of a batch in which they change.
//!
//! Under the steps' ridge λ and an anchor that leans by a, dual ascent would make a weight its *ideal* u = a − v/λ,
//! soft-thresholded. Cold weights are just that. Rare ones are kept as u, and thresholded as they are read.

use std::ops::Range;

use svrg_kernels::{Isa, Post, Real, soft_threshold};

use super::hot::Hot;
use super::rows::Outbox;
use crate::objective::Context;
use crate::runtime::{even_parts, share, split, zeros};

/// How the columns are laid out, and which thread looks after which.
pub(super) struct Columns {
    /// The column in each slot: the hot ones, the intercept, and the other common ones.
    pub common: Vec<u32>,
    /// The order of the hot block.
    pub order: usize,
    /// Each thread's rare columns, and the thread of each block of them.
    pub strips: Vec<Range<usize>>,
    pub owners: Vec<u16>,
    /// Each thread's slots: among all, among the hot ones, and among the others.
    slots: [Vec<Range<usize>>; 3],
}

impl Columns {
    /// Gives the threads about equal sums of the `squares` of the rare columns.
    pub fn new<T: Real>(
        cx: &Context,
        (common, order): (Vec<u32>, usize),
        mut squares: Vec<f64>,
        threads: usize,
    ) -> Self {
        let (cols, block) = (squares.len(), Post::<T>::BLOCK);
        common.iter().filter(|&&col| (col as usize) < cols).for_each(|&col| squares[col as usize] = 0.0);
        let loads = Vec::from_iter(squares.chunks(block).map(|squares| cx.isa.sum(squares)));
        let (total, mut before) = (cx.isa.sum(&loads), 0.0);
        let owner = |load: &f64| {
            before += load;
            (((before - load) / total * threads as f64) as usize).min(threads - 1) as u16
        };
        let mut owners = Vec::from_iter(loads.iter().map(owner));
        owners.sort_unstable();
        let first = |thread: usize| (block * owners.partition_point(|&owner| usize::from(owner) < thread)).min(cols);
        let slots = [lines(common.len(), threads), even_parts(order, threads), lines(common.len() - order, threads)];
        Self {
            common,
            order,
            slots,
            strips: (0..threads).map(|thread| first(thread)..first(thread + 1)).collect(),
            owners,
        }
    }
}

/// The problem that the steps are taken on.
#[derive(Clone, Copy)]
pub(super) struct Steps<'s> {
    pub ridge: f64,
    /// λ₁ over that.
    pub threshold: f64,
    /// How far the weights lean towards the anchor, which is empty if that is 0.
    pub lean: f64,
    pub anchor: &'s [f64],
}

impl Steps<'_> {
    #[inline]
    pub fn leaning(&self, at: usize) -> f64 {
        self.anchor.get(at).map_or(0.0, |anchor| self.lean * anchor)
    }

    #[inline]
    pub fn ideal(&self, at: usize, image: f64) -> f64 {
        self.leaning(at) - image * self.ridge.recip()
    }
}

pub(super) struct Weights<T> {
    /// By slots, as the rows read them.
    pub common: Vec<T>,
    /// By columns.
    pub rare: Vec<T>,
    pub hot: Hot<T>,
    /// By slots: u, and its change in this batch.
    ideals: Vec<f64>,
    changes: Vec<f64>,
}

impl<T: Real> Weights<T> {
    pub fn new(cx: &Context, columns: &Columns, width: usize) -> Self {
        let [ideals, changes] = [(); 2].map(|()| zeros(columns.common.len()));
        Self { common: zeros(width), rare: zeros(cx.problem.x.cols()), hot: Hot::new(columns.order), ideals, changes }
    }

    /// Takes the weights from an image.
    pub fn load(&mut self, cx: &Context, (columns, output): (&Columns, usize), steps: Steps, image: &[f64]) {
        let (k, shares) = (cx.problem.outputs, cx.team.shares(self.rare.len()));
        cx.team.each(&mut split(&mut self.rare, &shares, 1), |part, rare| {
            let places = shares[part].clone().map(|col| col * k + output);
            rare.iter_mut().zip(places).for_each(|(rare, at)| *rare = T::narrow(steps.ideal(at, image[at])));
        });
        for (slot, at) in columns.common.iter().map(|&col| col as usize * k + output).enumerate() {
            // Nothing holds the intercept to the anchor, but it must move with the weights that it balances.
            self.ideals[slot] =
                if slot + 1 == columns.order { -image[at] / steps.ridge } else { steps.ideal(at, image[at]) };
            self.common[slot] = T::narrow(if slot < columns.order {
                self.hot.lean(slot, steps.leaning(at));
                self.hot.weights[slot]
            } else {
                soft_threshold(self.ideals[slot], steps.threshold)
            });
        }
    }

    /// What a rare column's image has gained since it was loaded from `image`.
    #[inline]
    pub fn gain(&self, (col, at): (usize, usize), steps: Steps, image: f64) -> f64 {
        steps.ridge * (T::narrow(steps.ideal(at, image)).into() - self.rare[col].into())
    }

    /// Writes the common columns' part of the image and of the point.
    pub fn store(
        &self,
        (columns, output, k): (&Columns, usize, usize),
        steps: Steps,
        image: &mut [f64],
        point: &mut [f64],
    ) {
        for (slot, at) in columns.common.iter().map(|&col| col as usize * k + output).enumerate() {
            image[at] =
                steps.ridge * (if slot + 1 == columns.order { 0.0 } else { steps.leaning(at) } - self.ideals[slot]);
            point[at] = if slot < columns.order {
                self.hot.published(slot)
            } else {
                soft_threshold(self.ideals[slot], steps.threshold)
            };
        }
    }

    /// Each thread adds up a strip of the sums, and delivers its post. Then each moves a strip of the common weights.
    pub fn take(&mut self, cx: &Context, columns: &Columns, outboxes: &[&Outbox<T>], threshold: f64) {
        let (isa, order, [slots, hot, cold]) = (cx.isa, columns.order, &columns.slots);
        let rare = split(&mut self.rare, &columns.strips, 1);
        let mut own = Vec::from_iter(split(&mut self.changes, slots, 1).into_iter().zip(rare));
        cx.team.each(&mut own, |thread, (changes, rare)| {
            add_up(isa, outboxes, slots[thread].start, changes);
            outboxes.iter().for_each(|outbox| outbox.post.deliver(thread, columns.strips[thread].start, rare));
        });
        cx.share_sums(&mut self.changes);

        let ((hot_ideals, ideals), (hot_changes, changes)) =
            (self.ideals.split_at_mut(order), self.changes.split_at(order));
        self.hot.pull(isa, hot_changes, hot_ideals);
        let Hot { weights, inverse, pulls, .. } = &mut self.hot;
        let (of_hot, of_cold) = self.common.split_at_mut(order);
        let hots = split(weights, hot, 1).into_iter().zip(split(of_hot, hot, 1));
        let colds = split(ideals, cold, 1).into_iter().zip(split(of_cold, cold, 1));
        cx.team.each(&mut Vec::from_iter(hots.zip(colds)), |thread, ((weights, of_hot), (ideals, of_cold))| {
            for ((weight, read), row) in
                weights.iter_mut().zip(of_hot.iter_mut()).zip(inverse[hot[thread].start * order..].chunks(order))
            {
                *weight += T::inner(isa, row, pulls).into();
                *read = T::narrow(*weight);
            }
            isa.run(
                #[inline(always)]
                || {
                    for ((ideal, read), change) in
                        ideals.iter_mut().zip(of_cold.iter_mut()).zip(&changes[cold[thread].clone()])
                    {
                        *ideal += change;
                        *read = T::narrow(soft_threshold(*ideal, threshold));
                    }
                },
            )
        });
    }
}

/// `0..len` in parts of whole cache lines.
fn lines(len: usize, parts: usize) -> Vec<Range<usize>> {
    const LINE: usize = 16;
    let part = |at| share(0..len.div_ceil(LINE), at, parts);
    (0..parts).map(part).map(|lines| (LINE * lines.start).min(len)..(LINE * lines.end).min(len)).collect()
}

fn add_up<T: Real>(isa: Isa, outboxes: &[&Outbox<T>], first: usize, totals: &mut [f64]) {
    totals.fill(0.0);
    isa.run(
        #[inline(always)]
        || {
            for outbox in outboxes {
                for (total, &sum) in totals.iter_mut().zip(&outbox.sums[first..]) {
                    *total += sum.into();
                }
            }
        },
    )
}
