//! Solving the reduced system. The common slots are eliminated in their turn, by a small dense factor, and conjugate
//! gradients run on the rare ones. Where those prove slow, as when few rows link the groups, the system is sparse, and
//! is factored as far as the steps so far would have paid for.

use svrg_kernels::Precision;

use super::form::Formed;
use crate::objective::{Context, Stop, conjugate_gradients};
use crate::runtime::{Factor, Graph, SparseFactor, zeros};

/// This share of its square is added to each slot's diagonal. It outweighs the rounding of what elimination took away.
const JITTER: f64 = 1e-12;
/// The steps under the diagonal, their growth with each better factor, and how many of those are tried.
const FIRST_STEPS: f64 = 30.0;
const GROWTH: f64 = 4.0;
const MOST_FACTORS: i32 = 4;
/// Up to this one a factor may be rough.
const LAST_ROUGH: i32 = 2;
/// A step multiplies by this many entries in the time that a factor takes to update one.
const SLOWNESS_OF_UPDATES: f64 = 6.0;
/// Steps end once r·z is this share of what they have gained, which is rounding.
const SPENT: f64 = 1e-26;

/// What the steps have reached. The equations of the levels and of the common slots hold throughout.
pub(crate) struct Reached<'r> {
    /// The rare slots' columns, and what is left of their pull.
    pub columns: &'r [u32],
    pub residual: &'r [f64],
    /// r·z, or infinity if that is yet to be worked out.
    pub size: f64,
    pub gained: f64,
}

pub(crate) type IsMet<'m> = &'m dyn Fn(Reached) -> bool;

pub(super) struct Slots {
    pub formed: Formed,
    /// What is added to each slot's diagonal. It is infinite for one that is held at 0.
    pub extras: Vec<f64>,
    of_common: Factor,
    of_rare: Option<SparseFactor>,
    /// How many factors have proved too rough.
    pub effort: i32,
}

impl Slots {
    /// `None` if an entry is not finite.
    pub fn new(cx: &Context, formed: Formed, extra: impl Fn(usize) -> f64 + Sync, effort: i32) -> Option<Self> {
        let extras = cx.team.collect(formed.squares.len(), |slot| match extra(slot) + JITTER * formed.squares[slot] {
            ..1e-290 => f64::INFINITY,
            extra => extra,
        });
        cx.isa.sum(&formed.squares).is_finite().then_some(())?;
        let of_common = Factor::new(cx.workers(), formed.common.clone(), |slot| extras[slot], Precision::Double)?;
        let mut slots = Self { formed, extras, of_common, of_rare: None, effort };
        (effort > 0).then(|| slots.factor(cx));
        Some(slots)
    }

    fn common(&self) -> usize {
        self.formed.cross.len()
    }

    /// The multiplications of one step.
    fn step_cost(&self) -> f64 {
        let in_lines: usize = self.formed.lines.iter().map(|lines| lines.entries.len()).sum();
        2.0 * in_lines as f64 + self.formed.loose.len() as f64 * (3.0 + self.common() as f64 / 2.0)
    }

    fn diagonal(&self, rare: usize) -> f64 {
        self.formed.diagonal[rare].max(0.0) + self.extras[self.common() + rare]
    }

    fn factor(&mut self, cx: &Context) {
        let budget = FIRST_STEPS * GROWTH.powi(self.effort - 1) * self.step_cost() / SLOWNESS_OF_UPDATES;
        let (lines, extras) =
            (|| self.formed.lines.iter().flat_map(|lines| lines.iter()), &self.extras[self.common()..]);
        let pairs: f64 = lines().map(|(_, line)| (line.len() as f64).powi(2)).sum();
        if pairs > budget || !Graph::fits(pairs.min((extras.len() as f64).powi(2)) + 2.0 * extras.len() as f64) {
            return;
        }
        let (mut graph, mut open) = (Graph::new((0..extras.len()).map(|at| self.diagonal(at)).collect()), Vec::new());
        for (at, (factor, line)) in lines().enumerate() {
            open.clear();
            open.extend(line.iter().filter(|entry| extras[entry.0 as usize].is_finite()));
            graph.link(factor, &open);
            (at % 4096 == 4095).then(|| cx.workers().checkpoint());
        }
        cx.meter.charge(2.0 * SLOWNESS_OF_UPDATES * budget);
        self.of_rare = graph.factor(cx.workers(), budget - pairs, self.effort <= LAST_ROUGH);
    }

    /// `out` = S·vector among the rare slots, without the extras.
    fn times_rare(&self, cx: &Context, vector: &[f64], out: &mut [f64]) {
        let of_lines = cx.workers().add_up(cx.team.map(&self.formed.lines, |lines| {
            let mut sums = zeros(vector.len());
            for (factor, line) in lines.iter() {
                let moved = factor * line.iter().map(|&(slot, value)| value * vector[slot as usize]).sum::<f64>();
                line.iter().for_each(|&(slot, value)| sums[slot as usize] += moved * value);
            }
            sums
        }));
        let loose = &self.formed.loose;
        cx.team.update(out, &|range, out| {
            range.zip(out).for_each(|(at, out)| *out = of_lines[at] + loose[at] * vector[at])
        });
    }

    /// A slot's column of S, without the extras.
    pub fn column(&self, cx: &Context, slot: usize) -> Vec<f64> {
        let (q, Formed { common, cross, loose, .. }) = (self.common(), &self.formed);
        let Some(rare) = slot.checked_sub(q) else { return [&common[slot * q..][..q], &cross[slot]].concat() };
        let (mut unit, mut column) = (zeros(loose.len()), zeros(q + loose.len()));
        unit[rare] = 1.0;
        self.times_rare(cx, &unit, &mut column[q..]);
        column.iter_mut().zip(cross).for_each(|(entry, cross)| *entry = cross[rare]);
        column
    }

    /// The common slots' step, given their pull and the rare slots' step.
    fn of_common(&self, cx: &Context, pull: &[f64], rare: &[f64]) -> Vec<f64> {
        let mut step =
            Vec::from_iter(self.formed.cross.iter().zip(pull).map(|(cross, pull)| pull - cx.inner(cross, rare)));
        self.of_common.solve(cx.isa, &mut step);
        step
    }

    /// `out` = the rare slots' part of (S + extras)·step, where the common ones answer `pull` at their best.
    fn image(&self, cx: &Context, pull: &[f64], rare: &[f64], out: &mut [f64]) {
        let (isa, common, extras) = (cx.isa, self.of_common(cx, pull, rare), &self.extras[self.common()..]);
        let cross = &self.formed.cross;
        self.times_rare(cx, rare, out);
        cx.team.update(out, &|range, out| {
            cross.iter().zip(&common).for_each(|(cross, &step)| isa.add_scaled(step, &cross[range.clone()], out));
            let terms = out.iter_mut().zip(extras[range.clone()].iter().zip(&rare[range]));
            terms.for_each(|(out, (extra, step))| *out = if extra.is_finite() { *out + extra * step } else { 0.0 });
        });
    }

    /// The step of every slot. `gained` is what the levels have, and `columns` are those of the slots.
    pub fn solve(&mut self, cx: &Context, pull: &[f64], (columns, gained): (&[u32], f64), is_met: IsMet) -> Vec<f64> {
        let (q, mut step) = (self.common(), zeros(self.formed.loose.len()));
        let ((of_common, of_rare), none) = (pull.split_at(q), vec![0.0; q]);
        let inverses = cx.team.collect(step.len(), |at| self.diagonal(at).recip());
        loop {
            let (mut residual, extras) = (zeros(step.len()), &self.extras[q..]);
            self.image(cx, of_common, &step, &mut residual);
            for ((left, pull), extra) in residual.iter_mut().zip(of_rare).zip(extras) {
                *left = if extra.is_finite() { pull - *left } else { 0.0 };
            }
            let of_both = cx.inner(of_rare, &step) + cx.inner(&residual, &step);
            let before = gained + 0.5 * (cx.isa.inner(of_common, &self.of_common(cx, of_common, &step)) + of_both);
            let is_met = |residual: &[f64], size: f64, gained: f64| {
                let gained = before + gained;
                size <= SPENT * gained || is_met(Reached { columns: &columns[q..], residual, size, gained })
            };
            let precondition = |vector: &mut [f64]| match &self.of_rare {
                Some(factor) => factor.solve(cx.workers(), vector),
                None => cx
                    .team
                    .update(vector, &|range, out| out.iter_mut().zip(&inverses[range]).for_each(|(a, b)| *a *= b)),
            };
            let max_steps = (FIRST_STEPS * GROWTH.powi(self.effort)) as usize;
            let (times, stop) = (
                |v: &[f64], out: &mut [f64]| self.image(cx, &none, v, out),
                Stop { share: 0.0, is_met: &is_met, max_steps },
            );
            let steps = conjugate_gradients(cx, times, precondition, (&mut step, residual), stop);
            cx.meter.charge(2.0 * steps.unwrap_or(max_steps) as f64 * self.step_cost());
            if steps.is_some() || self.effort == MOST_FACTORS {
                return [self.of_common(cx, of_common, &step), step].concat();
            }
            self.effort += 1;
            self.factor(cx);
        }
    }
}
