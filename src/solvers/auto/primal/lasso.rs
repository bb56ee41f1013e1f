//! The proximal Newton step on an explicit Hessian H: the x that minimises
//! g·(x − w) + (x − w)ᵀH(x − w)/2 plus the penalty.
//!
//! Coordinate descent finds the support. It is slow where H is ill-conditioned, so between sweeps
//! the problem is solved exactly on the support, dropping each weight that reaches 0 on the way.

use svrg_kernels::{Isa, Precision};

use super::metric::Factor;
use super::secants::Secant;
use crate::objective::Context;
use crate::objective::{Regulariser, soft_threshold};

const MAX_ROUNDS: usize = 50;

#[derive(Clone)]
pub(super) struct Quadratic {
    /// Both triangles.
    hessian: Vec<f64>,
    order: usize,
    /// The unknowns from here on are intercepts.
    penalised: usize,
}

/// The unknowns, and the slope of the quadratic there.
struct State<'s> {
    x: &'s mut [f64],
    slope: Vec<f64>,
}

impl Quadratic {
    /// Takes a lower triangle, and adds `extra(j)` to its diagonal.
    pub fn new(mut hessian: Vec<f64>, penalised: usize, extra: impl Fn(usize) -> f64) -> Self {
        let order = hessian.len().isqrt();
        for first in (0..order).step_by(8) {
            for a in first..order {
                (first..a.min(first + 8)).for_each(|b| hessian[a * order + b] = hessian[b * order + a]);
            }
        }
        (0..order).for_each(|j| hessian[j * order + j] += extra(j));
        Self { hessian, order, penalised }
    }

    pub fn diagonal(&self, j: usize) -> f64 {
        self.hessian[j * self.order + j]
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.hessian[j * self.order..][..self.order]
    }

    /// The BFGS update.
    pub fn learn(&mut self, isa: Isa, secant: &Secant) {
        let expected: Vec<_> = (0..self.order).map(|j| isa.inner(self.column(j), &secant.step)).collect();
        let curvature = isa.inner(&expected, &secant.step);
        if curvature > 0.0 && (0.05..1e6).contains(&(secant.curvature / curvature)) {
            for (j, column) in self.hessian.chunks_exact_mut(self.order).enumerate() {
                isa.add_scaled(secant.change[j] / secant.curvature, &secant.change, column);
                isa.add_scaled(-expected[j] / curvature, &expected, column);
            }
        }
    }

    /// Moves `x`, where the quadratic has the gradient `slope`, until all that is left to gain is
    /// about `accuracy` of what has been gained.
    pub fn minimise(&self, cx: &Context, x: &mut [f64], slope: &[f64], accuracy: f64) {
        let (mut state, mut gained) = (State { x, slope: slope.to_vec() }, 0.0);
        for _ in (0..MAX_ROUNDS).take_while(|_| !cx.should_stop()) {
            // Sweep for about as long as a factorisation takes.
            let (mut sweeps, mut last) = (0, f64::INFINITY);
            loop {
                let gain = self.sweep(cx, &mut state);
                gained += gain;
                sweeps += 1;
                let rate = if sweeps == 1 { 0.999 } else { gain / last };
                if gain.is_nan() || gain <= accuracy * gained * (1.0 - rate).max(0.0) {
                    return;
                }
                let support = state.x.iter().filter(|&&x| x != 0.0).count();
                if sweeps >= 3 + support * support / (8 * self.order) {
                    break;
                }
                last = gain;
            }
            let gain = self.solve_on_support(cx, &mut state);
            gained += gain;
            if gain <= 1e-3 * accuracy * gained {
                return;
            }
        }
    }

    fn penalty_on(&self, cx: &Context, j: usize) -> Regulariser {
        if j < self.penalised { cx.problem.penalty } else { Regulariser { l2: 0.0, l1: 0.0 } }
    }

    fn set(&self, isa: Isa, state: &mut State, j: usize, value: f64) {
        if value != state.x[j] {
            isa.add_scaled(value - state.x[j], self.column(j), &mut state.slope);
            state.x[j] = value;
        }
    }

    /// Returns a lower bound on twice the decrease.
    fn sweep(&self, cx: &Context, state: &mut State) -> f64 {
        let mut gain = 0.0;
        for j in 0..self.order {
            let (penalty, old) = (self.penalty_on(cx, j), state.x[j]);
            let curvature = self.diagonal(j) + penalty.l2;
            let new = match curvature > 0.0 {
                true => soft_threshold(self.diagonal(j) * old - state.slope[j], penalty.l1) / curvature,
                false if state.slope[j].abs() < penalty.l1 => 0.0,
                false => old,
            };
            gain += curvature * (new - old) * (new - old);
            self.set(cx.isa, state, j, new);
        }
        gain
    }

    fn solve_on_support(&self, cx: &Context, state: &mut State) -> f64 {
        let isa = cx.isa;
        let support: Vec<_> = (0..self.order).filter(|&j| state.x[j] != 0.0 || j >= self.penalised).collect();
        let block: Vec<_> = support.iter().flat_map(|&b| support.iter().map(move |&a| self.column(b)[a])).collect();
        let ridge = |at: usize| self.penalty_on(cx, support[at]).l2;
        let Some(factor) = Factor::new(&block, ridge, Precision::Double) else { return 0.0 };
        let start: Vec<_> = support.iter().map(|&j| state.x[j]).collect();
        let descent: Vec<_> =
            support.iter().map(|&j| -self.penalty_on(cx, j).least_subgradient(state.x[j], state.slope[j])).collect();
        let (mut x, mut step) = (start.clone(), descent.clone());
        factor.solve(isa, &mut step);
        let signed = support.partition_point(|&j| j < self.penalised);
        // Columns of the inverse, each reduced by those before: they hold the dropped weights at 0.
        let mut dropped: Vec<(usize, Vec<f64>)> = Vec::new();
        loop {
            let crossings = (0..signed).filter(|&at| x[at] != 0.0 && x[at] * (x[at] + step[at]) <= 0.0);
            let first = crossings.map(|at| (-x[at] / step[at], at)).min_by(|a, b| a.0.total_cmp(&b.0));
            isa.add_scaled(first.map_or(1.0, |(t, _)| t), &step, &mut x);
            let Some((t, at)) = first else { break };
            x[at] = 0.0;
            let mut column = vec![0.0; x.len()];
            column[at] = 1.0;
            factor.solve(isa, &mut column);
            let unreduced = column[at];
            dropped.iter().for_each(|(held, other)| isa.add_scaled(-column[*held] / other[*held], other, &mut column));
            if dropped.len() > 8 + x.len() / 32 || column[at] <= 1e-10 * unreduced {
                break;
            }
            step.iter_mut().for_each(|step| *step *= 1.0 - t);
            isa.add_scaled(-step[at] / column[at], &column, &mut step);
            dropped.push((at, column));
            dropped.iter().for_each(|(held, _)| step[*held] = 0.0);
        }
        // Rounding in a nearly singular block can spoil the step, so its gain is checked.
        let moved: Vec<_> = x.iter().zip(&start).map(|(x, start)| x - start).collect();
        let rise = |(at, column): (usize, &[f64])| moved[at] * (isa.inner(column, &moved) + ridge(at) * moved[at]);
        let gain = 2.0 * isa.inner(&descent, &moved) - block.chunks_exact(x.len()).enumerate().map(rise).sum::<f64>();
        if gain > 0.0 {
            support.iter().zip(x).for_each(|(&j, value)| self.set(isa, state, j, value));
        }
        gain.max(0.0)
    }
}
