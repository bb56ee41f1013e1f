//! Where the dual variables start, and what is done if they go astray.

use std::ops::Range;

use svrg_kernels::soft_threshold;

use super::Sdca;
use super::momentum::Momentum;
use super::steps::Tally;
use super::weight::Weight;
use crate::objective::{Context, Need, loss_gap};
use crate::runtime::zeros;
use crate::solvers::offer::Remembered;

const MAX_STRIKES: usize = 16;

impl<'a, W: Weight> Sdca<'a, W> {
    /// Starts from the best multiple of the remembered θ, or else of a warm start's derivatives.
    pub(super) fn resume(&mut self, cx: &Context<'a>, (remembered, gears): (Option<Remembered>, &[f64])) {
        let weights = &self.here.point[..cx.problem.weight_count()];
        if let Some(Remembered { duals, l2 }) = remembered {
            let ratio = (self.l2 / l2).min(1.0);
            self.here.derivatives = duals;
            self.passes.image(cx, &self.here.derivatives, &mut self.here.loss_gradient);
            if self.unpack_gears(cx, gears).is_none() {
                self.adopt(cx, &[0.0, ratio, ratio.powf(0.7), ratio.powf(0.35), 1.0]);
            }
            self.publish(cx);
        } else if cx.inner(weights, weights) > 0.0 {
            self.here.evaluate(cx, &mut self.passes);
            self.given = Some(self.here.assess(cx, &mut self.passes, Need::Certain));
            self.adopt(cx, &[0.0, 0.1, 0.3, 0.6, 1.0]);
        }
    }

    pub(super) fn pack_gears(&self) -> Vec<f64> {
        let Tally { total, violation, violations } = self.tally.unwrap_or_default();
        let numbers = [self.estimate, self.epochs as f64, self.mean_violation, self.is_cut.into()];
        [&numbers[..], &[total, violation, violations], &self.centres, &self.momentum.pack()].concat()
    }

    /// Goes on from the θ in `here` just as the engine would have that packed these.
    fn unpack_gears(&mut self, cx: &Context, gears: &[f64]) -> Option<()> {
        let (&[estimate, epochs, mean_violation, is_cut, total, violation, violations], rest) =
            gears.split_first_chunk()?;
        let (centres, momentum) = rest.split_at_checked(self.centres.len()).filter(|_| estimate.is_finite())?;
        self.momentum.unpack(momentum)?;
        (self.estimate, self.epochs, self.mean_violation, self.centres) =
            (estimate, epochs as u64, mean_violation, centres.to_vec());
        (self.is_cut, self.tally) = (is_cut == 1.0, Some(Tally { total, violation, violations }));
        let (duals, given, ridge) = (&self.duals, &self.here.derivatives, self.ridge());
        cx.team.map(cx.team.shares(given.len()), |slots| slots.for_each(|slot| duals.set(slot, given[slot])));
        let (image, count) = (&self.here.loss_gradient, cx.problem.weight_count());
        if self.momentum.is_on() {
            self.momentum.to_weights(cx, self.l2, image, &mut self.here.point[..count]);
            self.grid.write(cx, 1.0, &self.here.point[..count]);
        } else {
            self.grid.write(cx, -ridge.recip(), image);
        }
        let intercepts = centres.iter().zip(&image[count..]).map(|(centre, v)| centre - self.bias * v / ridge);
        self.grid.set_intercepts(&Vec::from_iter(intercepts));
        Some(())
    }

    /// The dual objective, up to a constant, at a multiple of the θ in `here`.
    fn dual_objective(&self, cx: &Context, scale: f64) -> f64 {
        let (l1, count) = (cx.problem.penalty.usual_threshold(), cx.problem.weight_count());
        let (duals, image) = (&self.here.derivatives, &self.here.loss_gradient);
        let squares = |range: Range<usize>| image[range].iter().map(|v| soft_threshold(scale * v, l1).powi(2)).sum();
        let of_intercept = |(v, centre): (&f64, &f64)| scale * v * (centre - 0.5 * scale * v * self.bias / self.l2);
        let of_intercepts: f64 = image[count..].iter().zip(&self.centres).map(of_intercept).sum();
        // Where x·w + c is 0, the gap's terms are the conjugates plus a constant.
        let conjugates = loss_gap(
            cx,
            &self.passes,
            (&cx.problem.offsets.map_or_else(|| zeros(duals.len()), <[f64]>::to_vec), None),
            duals,
            scale,
        );
        of_intercepts - conjugates - 0.5 * cx.team.sum(count, &squares) / self.l2
    }

    /// Takes over the best of some multiples of the θ in `here`.
    fn adopt(&mut self, cx: &Context, scales: &[f64]) {
        let values = scales.iter().map(|&scale| (self.dual_objective(cx, scale), scale));
        let (value, scale) =
            values.fold((f64::NEG_INFINITY, 0.0), |best, next| if next.0 > best.0 { next } else { best });
        if scale == 0.0 {
            self.here.derivatives.fill(0.0);
            self.here.loss_gradient.fill(0.0);
        }
        let (duals, given, image, rate) =
            (&self.duals, &self.here.derivatives, &self.here.loss_gradient, -scale / self.l2);
        cx.team.map(cx.team.shares(given.len()), |slots| slots.for_each(|slot| duals.set(slot, scale * given[slot])));
        self.grid.write(cx, rate, image);
        let intercepts = self
            .centres
            .iter()
            .zip(&image[cx.problem.weight_count()..])
            .map(|(centre, v)| centre + self.bias * rate * v);
        self.grid.set_intercepts(&intercepts.collect::<Vec<_>>());
        self.dual_value = value;
    }

    /// Goes on with plain sweeps, for good.
    pub(super) fn drop_momentum(&mut self, cx: &Context<'a>) {
        self.imply_image(cx);
        self.momentum = Momentum::new(0.0);
        if !self.estimate.is_finite() {
            self.centres.fill(0.0);
        }
        self.start_over(cx);
    }

    /// Sums the weights anew, as those that have been very large have lost digits, and scales θ back to where it does best.
    fn start_over(&mut self, cx: &Context<'a>) {
        self.passes.image(cx, &self.here.derivatives, &mut self.here.loss_gradient);
        self.adopt(cx, &[0.0, 0.5, 0.9, 1.0]);
        self.publish(cx);
    }

    /// Called when the gap has stopped falling. If the dual objective has fallen, rows overlap more
    /// than the sample showed: steps become more careful, and θ is scaled back to where it does best.
    /// Returns false if the objective is not finite although they could not be more careful.
    pub(super) fn guard(&mut self, cx: &Context<'a>) -> bool {
        self.imply_image(cx);
        let (value, at_zero) = (self.dual_objective(cx, 1.0), self.dual_objective(cx, 0.0));
        // Recentring and rounding move the objective a little, so only a clear fall counts at once.
        // Under a kink, steps that overshoot can also circle without falling.
        let earlier = self.dual_value.max(at_zero);
        self.strikes += if value < earlier { 4 } else { usize::from(cx.problem.loss.has_kink()) };
        if value >= earlier - (0.1 * self.estimate).clamp(1e-6, 0.1) * (earlier - at_zero) && self.strikes < MAX_STRIKES
        {
            self.dual_value = value;
            return true;
        }
        self.strikes = 0;
        let layout = &mut self.grid.layout;
        if layout.batch == 1 && layout.caution >= 1.0 {
            return value.is_finite();
        }
        (layout.batch, layout.caution) = (layout.batch.div_ceil(2), 1.0);
        if !value.is_finite() {
            self.centres.fill(0.0);
        }
        self.momentum.forget_pace();
        self.start_over(cx);
        true
    }
}
