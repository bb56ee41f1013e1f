//! The weights, and a sweep of dual steps on the threads.

use std::ops::Range;

use svrg_kernels::{Matrix, Panels, Rows, soft_threshold};

use super::layout::Layout;
use super::schedule::Schedule;
use super::steps::{Rules, Stepper, Tally};
use super::weight::Weight;
use crate::objective::{Context, Problem};
use crate::runtime::{blocks, share, split, zeros};

/// Entries between two looks at the budget.
const ENTRIES_PER_LOOK: usize = 1 << 24;

/// Between sweeps, every group has the same weights and intercepts.
pub(super) struct Grid<'a, W> {
    pub layout: Layout,
    panels: Panels<'a>,
    pub steppers: Vec<Stepper>,
    pub copies: Vec<Vec<W>>,
    /// With λ₁, the weights before soft-thresholding.
    unshrunk: Vec<W>,
}

/// One thread's columns of one group's weights, and its part of a batch's margins.
#[repr(align(128))]
struct Cell<'c, W> {
    panel: Matrix<'c>,
    weights: &'c mut [W],
    margins: Vec<f64>,
}

impl<'a, W: Weight> Grid<'a, W> {
    pub fn new(cx: &Context<'a>, layout: Layout, intercepts: &[f64]) -> Self {
        Self {
            layout,
            unshrunk: zeros(if cx.problem.penalty.is_smooth() { 0 } else { cx.problem.weight_count() }),
            panels: cx.panels(layout.panels),
            steppers: (0..layout.groups).map(|_| Stepper::new(intercepts)).collect(),
            copies: (0..layout.groups).map(|_| zeros(cx.problem.weight_count())).collect(),
        }
    }

    /// The outputs and the columns, if the weights are stored class by class, as `dense` wants them.
    pub fn by_class(cx: &Context) -> Option<(usize, usize)> {
        (!W::IS_EXACT && cx.problem.x.is_dense()).then_some((cx.problem.outputs, cx.problem.x.cols()))
    }

    pub fn intercepts(&self) -> &[f64] {
        &self.steppers[0].intercepts
    }

    /// How many rows the last sweep left unsettled.
    pub fn unsettled(&self) -> f64 {
        self.steppers.iter().map(|stepper| stepper.unsettled.len() as f64).sum()
    }

    pub fn set_intercepts(&mut self, intercepts: &[f64]) {
        self.steppers.iter_mut().for_each(|stepper| stepper.intercepts.copy_from_slice(intercepts));
    }

    /// Writes the weights, or with `unshrunk` what they are before soft-thresholding, times `scale`.
    pub fn read(&self, cx: &Context, unshrunk: bool, scale: f64, out: &mut [f64]) {
        let (isa, from) =
            (cx.isa, if unshrunk && !self.unshrunk.is_empty() { &self.unshrunk } else { &self.copies[0] });
        if let Some((k, cols)) = Self::by_class(cx) {
            return out[..from.len()]
                .iter_mut()
                .enumerate()
                .for_each(|(at, out)| *out = scale * from[at % k * cols + at / k].into());
        }
        let widen =
            |out: &mut [f64], from: &[W]| out.iter_mut().zip(from).for_each(|(out, &w)| *out = scale * w.into());
        cx.team.update(&mut out[..from.len()], &|range, out| isa.run(|| widen(out, &from[range])));
    }

    /// Sets the weights to `scale · image`, soft-thresholded.
    pub fn write(&mut self, cx: &Context, scale: f64, image: &[f64]) {
        if let Some((k, cols)) = Self::by_class(cx) {
            let weights = (0..k * cols).map(|at| W::narrow(scale * image[at % cols * k + at / cols]));
            return self.copies.fill(weights.collect());
        }
        let (shares, threshold) = (cx.team.shares(cx.problem.weight_count()), threshold(&cx.problem));
        self.unshrunk.iter_mut().zip(image).for_each(|(out, v)| *out = W::narrow(scale * v));
        cx.team.each(&mut by_shares(&mut self.copies, &shares), |part, copies| {
            for copy in copies {
                copy.iter_mut()
                    .zip(&image[shares[part].clone()])
                    .for_each(|(w, v)| *w = W::narrow(soft_threshold(scale * v, threshold)));
            }
        });
    }

    /// Steps once on each scheduled row. If a stop cuts that short, the sums are scaled up to all of them, and there
    /// are none before half way.
    pub fn sweep(&mut self, cx: &Context<'a>, rules: &Rules, schedule: &Schedule) -> Option<Tally> {
        let (problem, groups, order) = (&cx.problem, self.layout.groups, &schedule.order);
        for stepper in &mut self.steppers {
            stepper.tally = Tally::default();
            stepper.unsettled.clear();
        }
        let stretches = (self.layout.merges * order.len()).div_ceil(problem.totals.rows).max(1);
        let work = order.len() * problem.outputs * (problem.totals.nonzeros / problem.totals.rows + 8);
        let (looks, mut done) = (1 + work / stretches / ENTRIES_PER_LOOK, 0);
        for stretch in 0..stretches {
            for look in (0..looks).take_while(|_| !cx.should_stop()) {
                let all = share(share(0..order.len(), stretch, stretches), look, looks);
                schedule.read_ahead(&problem.x, all.clone());
                if self.panels.count() > 1 {
                    self.on_panels(cx, rules, &order[all.clone()])
                } else {
                    let rows: Vec<_> = (0..groups).map(|group| &order[share(all.clone(), group, groups)]).collect();
                    self.alone(cx, rules, &rows, self.layout.batch)
                }
                cx.meter.count(all.len(), all.len());
                done += 1;
            }
            self.merge(cx);
        }
        let (tallies, scale) =
            (|| self.steppers.iter().map(|stepper| stepper.tally), (stretches * looks) as f64 / f64::from(done));
        (scale <= 2.0).then(|| Tally {
            total: scale * tallies().map(|tally| tally.total).sum::<f64>() / problem.totals.weight,
            violation: tallies().map(|tally| tally.violation).fold(0.0, f64::max),
            violations: scale * tallies().map(|tally| tally.violations).sum::<f64>(),
        })
    }

    /// Each of two copies has moved twice as far as its own steps, so their mean holds every step once.
    fn merge(&mut self, cx: &Context) {
        let (isa, [one, other]) = (cx.isa, &mut self.copies[..]) else { return };
        let shares = cx.team.shares(one.len());
        cx.team.map(split(one, &shares, 1).into_iter().zip(split(other, &shares, 1)), |(one, other)| {
            isa.run(|| {
                for (a, b) in one.iter_mut().zip(other) {
                    *a = W::narrow(0.5 * ((*a).into() + (*b).into()));
                    *b = *a;
                }
            })
        });
        let means = self.steppers[0].intercepts.iter().zip(&self.steppers[1].intercepts).map(|(a, b)| 0.5 * (a + b));
        self.set_intercepts(&Vec::from_iter(means));
    }

    /// Steps on the rows of `order` strictly one after another.
    pub fn sweep_serially(&mut self, cx: &Context, rules: &Rules, order: &[u32]) {
        self.alone(cx, &Rules { lead: 1.0, caution: 1.0, settling: None, ..*rules }, &[order], 1);
        cx.meter.count(order.len(), order.len());
        if let Some((first, others)) = self.copies.split_first_mut() {
            cx.team.each(others, |_, other| other.copy_from_slice(first));
        }
        let intercepts = self.intercepts().to_vec();
        self.set_intercepts(&intercepts);
    }

    /// Each group runs on one thread, and nothing is shared until the merge.
    fn alone(&mut self, cx: &Context, rules: &Rules, orders: &[&[u32]], batch: usize) {
        let (x, isa, k) = (&rules.problem.x, rules.isa, rules.problem.outputs);
        let (threshold, mut unshrunk) = (threshold(rules.problem), self.unshrunk.as_mut_slice());
        let groups = self.steppers.iter_mut().zip(&mut self.copies).zip(orders);
        cx.team.map(
            groups.map(|group| (group, std::mem::take(&mut unshrunk))),
            |(((stepper, weights), order), unshrunk)| {
                for positions in blocks(0..order.len(), batch) {
                    let rows = Rows::list(order).part(positions.clone());
                    stepper.numbers.resize(rows.len() * k, 0.0);
                    W::dots(isa, x, &order[positions.start..], weights, k, &mut stepper.numbers);
                    stepper.step(rules, &order[positions.start..], rows.len());
                    if unshrunk.is_empty() {
                        W::axpys(isa, x, rows, &stepper.numbers, k, weights);
                        continue;
                    }
                    W::axpys(isa, x, rows, &stepper.numbers, k, unshrunk);
                    for at in rows.iter().flat_map(|row| x.row(row)).flat_map(|(col, _)| col * k..(col + 1) * k) {
                        weights[at] = W::narrow(soft_threshold(unshrunk[at].into(), threshold));
                    }
                }
            },
        );
    }

    /// In each fork, every thread adds the last batch to its panel and forms its part of the next
    /// batch's margins. Between forks, the parts are summed and the steps worked out.
    fn on_panels(&mut self, cx: &Context, rules: &Rules, order: &[u32]) {
        let (isa, batch, k, panels) = (rules.isa, self.layout.batch, rules.problem.outputs, &self.panels);
        let columns: Vec<_> = (0..panels.count()).map(|panel| panels.columns(panel)).collect();
        let cell = |(panel, weights)| Cell {
            panel: panels.panel(panel),
            weights,
            margins: Vec::with_capacity(batch * k + 16),
        };
        let mut cells: Vec<_> = split(&mut self.copies[0], &columns, k).into_iter().enumerate().map(cell).collect();
        let (positions, stepper) =
            (|turn: usize| order.len().min(turn * batch)..order.len().min((turn + 1) * batch), &mut self.steppers[0]);
        for turn in 0..=order.len().div_ceil(batch) {
            let (factors, own) = (&stepper.numbers, positions(turn));
            cx.team.each(&mut cells, move |_, Cell { panel, weights, margins }| {
                if let Some(last) = turn.checked_sub(1) {
                    W::axpys(isa, panel, Rows::list(&order[positions(last)]), factors, k, weights);
                }
                margins.resize(positions(turn).len() * k, 0.0);
                W::dots(isa, panel, &order[positions(turn).start..], weights, k, margins);
            });
            stepper.numbers.clone_from(&cells[0].margins);
            cells[1..].iter().for_each(|cell| isa.add_scaled(1.0, &cell.margins, &mut stepper.numbers));
            stepper.step(rules, &order[own.start..], own.len());
        }
    }
}

fn threshold(problem: &Problem) -> f64 {
    problem.penalty.usual_threshold() / problem.penalty.usual_ridge()
}

/// For each share, that part of every copy.
fn by_shares<'c, W>(copies: &'c mut [Vec<W>], shares: &[Range<usize>]) -> Vec<Vec<&'c mut [W]>> {
    let mut parts: Vec<Vec<_>> = shares.iter().map(|_| Vec::new()).collect();
    for copy in copies {
        parts.iter_mut().zip(split(copy, shares, 1)).for_each(|(part, share)| part.push(share));
    }
    parts
}
