//! A label's problem on its set, with a model in place of the far rows.
//!
//! Their loss is nearly Σ Cᵢ·exp(zᵢ). With their mass M, their mean row μ and their variances Dⱼ/M, all weighted by α, a step
//! (δ, γ) makes that about M·exp(γ + μ·δ) + Σ Dⱼδⱼ²/2. The gradient is exact, and only their covariances are left out.
//!
//! The first term is the loss of one heavy row. The second joins the ridge, once each column is scaled by the root of
//! Bⱼ = 1/(1 + Dⱼ), and the columns outside the set then act as one. What remains is a small logistic regression.

use svrg_kernels::OwnedMatrix;

use super::{Far, Fit, Shared};
use crate::design::{Design, balanced_rows};
use crate::objective::{Context, ElasticNet, Problem, Regulariser, Totals};
use crate::runtime::{Meter, unless_stopped, zeros};
use crate::solvers::auto;
use crate::solvers::driver::{Limits, drive_quietly};
use crate::solvers::method::Method;

/// The heavy row has this probability, at which its loss is nearly an exponential.
const CHANCE: f64 = 0.02;
/// The set is solved to this share of the last gap, within what rounding allows, and at first to this share of the target.
/// The gap goes by the gradient, which falls later than the error.
const OF_LAST: (f64, f64) = (1e-5, 1e-13);
const OF_TARGET: f64 = 1e-3;
/// Below this gap the rounds err alike, so the last two show where they are heading (Anderson 1965).
const STEADY: f64 = 3e-2;
/// The moments are summed in up to so many parts, whatever the threads, which then change no bit.
const MOST_PARTS: usize = 16;
const ABSENT: u32 = u32::MAX;

/// For each column: its mean, its usual size Σx²/Σ|x|, and the part of its mean square that those two do not show.
pub(in crate::solvers::support) struct Moments(Vec<[f64; 3]>);

impl Moments {
    pub fn new(cx: &Context, weights: Option<&[f64]>) -> Self {
        let (x, total) = (&cx.problem.x, cx.problem.totals.weight);
        let parts = balanced_rows(x, (x.nonzeros() / (8 * x.cols().max(1))).clamp(1, MOST_PARTS));
        let sums = cx.workers().add_up(cx.team.map(parts, |rows| {
            let mut sums = zeros(3 * x.cols());
            for (row, share) in rows.map(|row| (row, weights.map_or(1.0, |all| all[row]) / total)) {
                x.each_entry(row, |col, value| {
                    let terms = [value, value.abs(), value * value];
                    sums[3 * col..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += share * term);
                });
            }
            sums
        }));
        let of_column = |&[mean, size, square]: &[f64; 3]| {
            let usual = square / size.max(f64::MIN_POSITIVE);
            [mean, usual, usual * (size - mean.abs())]
        };
        Self(sums.as_chunks().0.iter().map(of_column).collect())
    }

    pub fn mean_row(&self) -> impl Iterator<Item = f64> {
        self.0.iter().map(|moments| moments[0])
    }
}

pub(super) struct Model<'s> {
    shared: &'s Shared<'s>,
    moments: &'s Moments,
    cx: Context<'s>,
    /// For each column, its place in the small problem, and B.
    places: Vec<u32>,
    softness: Vec<f64>,
}

/// The set's rows and then the heavy one, on the set's columns and then that for all others.
struct Small {
    x: OwnedMatrix,
    offsets: Vec<f64>,
    start: Vec<f64>,
    /// The heavy row's last entry.
    rest: f64,
}

impl<'s> Model<'s> {
    pub fn new(shared: &'s Shared<'s>, moments: &'s Moments, cx: &Context<'s>) -> Self {
        Self { shared, moments, cx: *cx, places: zeros(shared.x.cols()), softness: zeros(shared.x.cols()) }
    }

    /// Its unknowns v give the weights (1 − B)·w + √B·v, for the present ones w.
    fn pose(&mut self, Fit { rows, point, .. }: &Fit, means: &[f64], mass: f64) -> Small {
        let (x, places, softness) = (&self.shared.x, &mut self.places, &mut self.softness);
        for ((soft, mean), [_, usual, hidden]) in softness.iter_mut().zip(means).zip(&self.moments.0) {
            *soft = (1.0 + mass * (mean.abs() * usual + hidden - mean * mean).max(0.0)).recip();
        }
        places.fill(ABSENT);
        rows.iter().for_each(|&row| x.each_entry(row as usize, |col, _| places[col] = 0));
        let (mut roots, mut heavy, mut start, [mut square, mut product]) =
            (Vec::new(), Vec::new(), Vec::new(), [0.0; 2]);
        for (((place, soft), mean), weight) in places.iter_mut().zip(&*softness).zip(means).zip(point) {
            if *place == ABSENT {
                (square, product) = (square + soft * mean * mean, product + soft * mean * weight);
            } else {
                *place = roots.len() as u32;
                roots.push(soft.sqrt());
                heavy.push(soft.sqrt() * mean);
                start.push(soft.sqrt() * weight);
            }
        }
        let rest = square.sqrt().max(1e-100);
        heavy.push(rest);
        start.extend([product / rest, point[x.cols()]]);

        let (mut ends, mut indices, mut values, mut offsets) = (vec![0], Vec::new(), Vec::new(), Vec::new());
        for &row in rows {
            let mut offset = 0.0;
            x.each_entry(row as usize, |col, value| {
                indices.push(places[col]);
                values.push(value * roots[places[col] as usize]);
                offset += value * (1.0 - softness[col]) * point[col];
            });
            ends.push(values.len() as u64);
            offsets.push(offset);
        }
        let score = self.shared.isa.inner(&heavy, &start[..heavy.len()]) + point[x.cols()];
        offsets.push((CHANCE / (1.0 - CHANCE)).ln() - score);
        indices.extend(0..heavy.len() as u32);
        values.extend(&heavy);
        ends.push(values.len() as u64);
        Small { x: OwnedMatrix::sparse(heavy.len(), ends, indices, values, self.cx.team), offsets, start, rest }
    }

    /// `None` if no point had a finite objective.
    fn optimum(
        &self,
        fit: &Fit,
        (small, mass): (&Small, f64),
        meter: &Meter,
        is_spent: &dyn Fn() -> bool,
    ) -> Option<Vec<f64>> {
        let ((mut targets, mut costs), x) = (fit.targets_and_costs(self.shared), small.x.view());
        targets.push(-1.0);
        costs.push(mass / CHANCE);
        let (design, weight) = (Design::new(x).with_weights(Some(&costs)), self.shared.isa.sum(&costs));
        let problem = Problem {
            weights: Some(&costs),
            offsets: Some(&small.offsets),
            penalty: Regulariser::new(ElasticNet { l2: weight.recip(), l1: 0.0 }, None, (x.cols(), 1)),
            ..self.cx.problem.on(&design, &targets, Totals { rows: x.rows(), nonzeros: x.nonzeros(), weight })
        };
        let target = if fit.gap > 0.0 { (OF_LAST.0 * fit.gap).max(OF_LAST.1) } else { OF_TARGET * self.shared.target };
        let cx = Context { problem, target, meter, ..self.cx };
        let mut solver = auto::start((Method::NewtonCg, None), &cx, (small.start.clone(), None), 1).ok()?;
        let ending = drive_quietly(&cx, solver.as_mut(), Limits { is_spent: Some(is_spent), ..Limits::default() });
        Some(ending.ok()?.point).filter(|point| !point.is_empty())
    }

    /// Moves a fit to the optimum of its model, unless `is_over` says so of its steps. Returns those.
    pub fn solve(&mut self, fit: &mut Fit, Far { image: mut means, mass }: Far, is_over: &dyn Fn(u64) -> bool) -> u64 {
        means.iter_mut().for_each(|sum| *sum *= mass.recip());
        let (small, meter) = (self.pose(fit, &means, mass), self.cx.meter.apart());
        let steps = || meter.counts().gradients;
        let found = unless_stopped(|| self.optimum(fit, (&small, mass), &meter, &|| is_over(steps())));
        let Some(found) = found.flatten() else { return steps() };
        let (pull, intercept) = (found[found.len() - 2] / small.rest, found[found.len() - 1]);
        let weight = |(((&place, soft), mean), old): (((&u32, &f64), &f64), &f64)| {
            (1.0 - soft) * old + if place == ABSENT { soft * mean * pull } else { soft.sqrt() * found[place as usize] }
        };
        let weights = self.places.iter().zip(&self.softness).zip(&means).zip(&fit.point).map(weight);
        let point = Vec::from_iter(weights.chain([intercept]));
        let before = std::mem::replace(&mut fit.point, point);
        let last = fit.last.take();
        if fit.gap > 0.0 && fit.gap < STEADY {
            let step = Vec::from_iter(fit.point.iter().zip(before).map(|(new, old)| new - old));
            let now = [fit.point.clone(), step];
            last.into_iter().for_each(|last| self.extrapolate(&last, &now[1], &mut fit.point));
            fit.last = Some(now);
        }
        steps()
    }

    /// Moves along the line to the last optimum, to where the two steps would mix to the shortest.
    fn extrapolate(&self, [earlier, last_step]: &[Vec<f64>; 2], step: &[f64], point: &mut [f64]) {
        let terms = step.iter().zip(last_step).zip(&self.softness);
        let [product, square] = terms.fold([0.0; 2], |[product, square], ((new, old), soft)| {
            let change = (new - old) / soft;
            [product + new * change, square + (new - old) * change]
        });
        let share = if square > 0.0 { (product / square).clamp(-2.0, 1.0) } else { 0.0 };
        point.iter_mut().zip(earlier).for_each(|(weight, earlier)| *weight += share * (earlier - *weight));
    }
}
