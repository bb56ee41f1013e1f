//! Bringing the copies of the weights together.
//!
//! Each copy has moved `lead` times as far as its own steps. Their mean change, times the layout's gain, therefore holds
//! every step once.

use super::grid::{Grid, by_shares};
use super::weight::Weight;
use crate::objective::Context;
use crate::runtime::{blocks, zeros};

impl<W: Weight> Grid<'_, W> {
    /// How many times as far as its own steps each copy moves.
    pub fn lead(&self) -> f64 {
        self.copies_in_all / self.layout.gain
    }

    /// Makes all copies equal, over the processes too.
    pub(super) fn merge(&mut self, cx: &Context) {
        if self.copies_in_all == 1.0 {
            return;
        }
        self.average_own_copies(cx);
        let count = if cx.processes() > 1 { cx.problem.weight_count() } else { 0 };
        let mut means = zeros(count + cx.problem.outputs);
        self.add_intercepts(cx, &mut means[count..]);
        if cx.processes() > 1 {
            self.read(cx, false, self.copies.len() as f64 / self.copies_in_all, &mut means);
            cx.share_sums(&mut means);
            let (agreed, gain) = (&self.agreed, self.layout.gain);
            cx.team.update(&mut means, &|at, means| {
                means.iter_mut().zip(&agreed[at]).for_each(|(mean, agreed)| *mean = agreed + gain * (*mean - agreed));
            });
            self.write(cx, 1.0, &means);
        }
        self.set_intercepts(&means[count..]);
    }

    /// The same for the common columns and the intercepts alone.
    pub(super) fn exchange(&mut self, cx: &Context) {
        let Some(common) = &self.common else { return self.merge(cx) };
        let (k, cols, scale) = (cx.problem.outputs, cx.problem.x.cols(), self.copies_in_all.recip());
        let (per_col, per_output) = if Self::by_class(cx).is_some() { (1, cols) } else { (k, 1) };
        let places = |per_col: usize, per_output: usize| {
            common.iter().flat_map(move |&col| (0..k).map(move |output| col as usize * per_col + output * per_output))
        };
        let mut means = vec![0.0; (common.len() + 1) * k];
        for copy in &self.copies {
            places(per_col, per_output).enumerate().for_each(|(at, place)| means[at] += scale * copy[place].into());
        }
        self.add_intercepts(cx, &mut means[common.len() * k..]);
        cx.share_sums(&mut means);
        places(k, 1).chain(cols * k..(cols + 1) * k).enumerate().for_each(|(at, place)| {
            means[at] = self.agreed[place] + self.layout.gain * (means[at] - self.agreed[place]);
            self.agreed[place] = W::narrow(means[at]).into();
        });
        cx.team.each(&mut self.copies, |_, copy| {
            places(per_col, per_output).enumerate().for_each(|(at, place)| copy[place] = W::narrow(means[at]));
        });
        self.set_intercepts(&means[means.len() - k..]);
    }

    /// Adds this process's part of the intercepts' mean.
    fn add_intercepts(&self, cx: &Context, means: &mut [f64]) {
        self.steppers
            .iter()
            .for_each(|stepper| cx.isa.add_scaled(self.copies_in_all.recip(), &stepper.intercepts, means));
    }

    fn average_own_copies(&mut self, cx: &Context) {
        const BLOCK: usize = 512;
        let (isa, shares) = (cx.isa, cx.team.shares(cx.problem.weight_count()));
        if self.copies.len() > 1 {
            cx.team.each(&mut by_shares(&mut self.copies, &shares), |part, copies| {
                for block in blocks(0..shares[part].len(), BLOCK) {
                    let mut sums = [0.0; BLOCK];
                    isa.run(
                        #[inline(always)]
                        || {
                            for copy in copies.iter() {
                                sums.iter_mut().zip(&copy[block.clone()]).for_each(|(sum, &w)| *sum += w.into());
                            }
                            let local = (copies.len() as f64).recip();
                            for copy in copies.iter_mut() {
                                copy[block.clone()]
                                    .iter_mut()
                                    .zip(&sums)
                                    .for_each(|(w, sum)| *w = W::narrow(local * sum));
                            }
                        },
                    );
                }
            });
        }
    }
}
