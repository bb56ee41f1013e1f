//! Proximal Newton steps on the members of the working set, which read only their columns.

use super::WorkingSet;
use crate::objective::Context;
use crate::runtime::{split, zeros};
use crate::solvers::costs::STREAMED;
use crate::solvers::damping::drift;
use crate::solvers::quadratic::{Blocks, ColumnModel, ExplicitModel, Slot, minimise};
use crate::solvers::search::{Line, interpolate};

/// An explicit Hessian is kept until this share of the curvature has moved, for each step that it costs to
/// renew, up to the second share.
const DRIFT_PER_STEP: f64 = 0.03;
const MOST_DRIFT: f64 = 0.25;
/// It is also renewed once steps that fail to halve the gap have cost this share of that.
const IDLE_SHARE: f64 = 0.1;
/// The readings of the members' columns that a step on them is first thought to take, and may take at most.
pub(super) const FIRST_READINGS: f64 = 20.0;
const MOST_READINGS: f64 = 1500.0;
/// After a step that gains under this share of the objective the curvature hardly moves. A step on the columns
/// then divides the gap by about the second figure.
const SETTLED: f64 = 1e-2;
const GAIN_PER_STEP: f64 = 100.0;
/// A support of this size is factored in no time.
const SMALL_SUPPORT: usize = 1024;
/// The readings of an explicit Hessian that a step on it takes.
const EXPLICIT_READINGS: f64 = 6.0;

/// The members' Hessian, and the rows' curvatures from which it was formed.
pub(super) struct Explicit {
    model: ExplicitModel,
    curvatures: Curvatures,
    /// The steps that it has taken since the gap last halved, and that gap.
    idle: usize,
    gap: f64,
}

/// One output after another: sᵢ·h/S, and if the outputs are coupled h itself.
struct Curvatures {
    weights: Vec<f64>,
    probabilities: Option<Vec<f64>>,
}

impl Curvatures {
    fn view(&self) -> (&[f64], Option<&[f64]>) {
        (&self.weights, self.probabilities.as_deref())
    }
}

/// Numbers for each row and output, laid out one output after another, and with `is_weighted` times sᵢ/S.
pub(super) fn by_output(cx: &Context, values: &[f64], is_weighted: bool) -> Vec<f64> {
    let (problem, n, k) = (&cx.problem, cx.problem.x.rows(), cx.problem.outputs);
    cx.team.collect(values.len(), |at| {
        let (row, output) = if k == 1 { (at, 0) } else { (at % n, at / n) };
        match problem.share(row) {
            _ if !is_weighted => values[row * k + output],
            share if share > 0.0 => share * values[row * k + output],
            _ => 0.0,
        }
    })
}

impl WorkingSet {
    fn curvatures(&self, cx: &Context) -> Curvatures {
        let (problem, isa, here, mut h) = (&cx.problem, cx.isa, &self.here, zeros(self.here.margins.len()));
        let parts = self.passes.row_parts(cx);
        cx.team.each(&mut split(&mut h, &parts, problem.outputs), |part, h| {
            let (targets, slots) = (problem.targets_of(parts[part].clone()), problem.slots(&parts[part]));
            problem.loss.curvatures(isa, &here.margins[slots.clone()], targets, &here.derivatives[slots], h);
        });
        let is_coupled = problem.outputs > 1 && problem.loss.couples_outputs();
        Curvatures { weights: by_output(cx, &h, true), probabilities: is_coupled.then(|| by_output(cx, &h, false)) }
    }

    /// Moves `x` to the minimiser of the quadratic model, by whichever form of it is expected to be cheaper.
    /// Returns whether that was exact.
    fn minimise_model(
        &mut self,
        cx: &Context,
        blocks: &Blocks,
        (x, slopes): (&mut [f64], &[f64]),
        (accuracy, gap, goal): (f64, f64, f64),
    ) -> bool {
        let (costs, slots, order) = (self.costs, self.members.slots.as_slice(), self.members.slots.len());
        let (now, reading) = (self.curvatures(cx), ColumnModel::reading(cx, &costs, &self.columns.copy, slots));
        let pair = ColumnModel::pair_cost(&costs, reading, order);
        let forming = |from: usize| pair * (order * order - from * from) as f64 / 2.0;
        let (each_step, on_columns) =
            (EXPLICIT_READINGS * STREAMED * (order * order) as f64 + 4.0 * reading, self.readings * reading);
        // A support that outnumbers the margins has a singular Hessian, whose factor settles nothing.
        let support = if self.is_final { x.iter().filter(|&&x| x != 0.0).count() } else { order };
        let is_crowded = support > SMALL_SUPPORT.max(costs.rows as usize * costs.outputs);
        let is_premature = !self.is_final && order > SMALL_SUPPORT && self.explicit.is_none();
        let anew = if order < costs.largest_order * 3 / 4 && !is_crowded && !is_premature {
            forming(0) + costs.factorisation(order) / 2.0
        } else {
            f64::INFINITY
        };
        let tolerated = (DRIFT_PER_STEP * anew / each_step).min(MOST_DRIFT);
        if let Some(old) = &mut self.explicit {
            (old.idle, old.gap) = if gap < 0.5 * old.gap { (0, gap) } else { (old.idle + 1, old.gap) };
        }
        // Rows of slight curvature hardly count in the drift, but can be all that holds a rare column.
        let is_idle =
            |old: &Explicit| !cx.problem.loss.is_quadratic() && old.idle as f64 > 1.0 + IDLE_SHARE * anew / each_step;
        let has_idled = self.explicit.as_ref().is_some_and(is_idle);
        let is_fit = |old: &Explicit| {
            drift(cx, &old.curvatures.weights, &now.weights) <= tolerated && self.damping.is_slight() && !has_idled
        };
        self.explicit =
            self.explicit.take().filter(|old| anew.is_finite() && each_step <= 4.0 * on_columns && is_fit(old));

        // The Hessian of a quadratic lasts, so all that columns have cost in excess goes towards it. Any other
        // lasts for the last steps, which will cost what is foreseen, or else as much again as they have.
        let saved = match cx.problem.loss.is_quadratic() {
            true => self.excess_work,
            false if self.decrement < SETTLED * self.here.objective => {
                self.excess_work.max(((gap / goal).log(GAIN_PER_STEP) - 0.5).clamp(0.0, 3.0) * (on_columns - each_step))
            }
            false => 0.0,
        };
        self.excess_work = self.excess_work.min(saved);
        let (damping, columns, penalty, k) = (&self.damping, &self.columns, cx.problem.penalty, cx.problem.outputs);
        let damping =
            |slot: usize| damping.along(columns.mean_squares[slots[slot].column], penalty.ridge(slots[slot].at / k));
        if self.explicit.is_none() && anew + each_step > on_columns + saved && !(has_idled && anew.is_finite()) {
            let (began, budget) = (
                cx.meter.counts().other_work,
                (anew + each_step - saved).clamp(FIRST_READINGS * reading, MOST_READINGS * reading),
            );
            let mut model = ColumnModel::new(cx, costs, (&columns.copy, slots), now.view(), (slopes, &damping));
            let has_finished = minimise(cx, &mut model, blocks, x, (accuracy, budget));
            let work = cx.meter.counts().other_work - began;
            self.readings = work / reading * if has_finished { 1.0 } else { 3.0 };
            self.excess_work += (work - if cx.problem.loss.is_quadratic() { each_step } else { 0.0 }).max(0.0);
            return false;
        }
        let Explicit { model, curvatures, .. } = self.explicit.get_or_insert_with(|| Explicit {
            model: ExplicitModel::new(costs, Vec::new(), |_| 0.0),
            curvatures: now,
            idle: 0,
            gap,
        });
        let old = model.order();
        if old == 0 && !cx.problem.loss.is_quadratic() {
            self.excess_work = 0.0;
        }
        if old < order {
            let mut new = ColumnModel::hessian_columns(cx, (&columns.copy, slots), curvatures.view(), old);
            (old..order).for_each(|slot| new[(slot - old) * order + slot] += damping(slot));
            cx.meter.charge(forming(old));
            model.grow(&new, order);
        }
        model.restart(slopes);
        minimise(
            cx,
            model,
            blocks,
            x,
            (
                if cx.problem.loss.is_quadratic() { 1e-9 } else { 0.01 * accuracy },
                0.2 * MOST_READINGS * reading + 2.0 * anew,
            ),
        )
    }

    /// One step from the members' `slopes`, where their gap and its goal are as given. The model is centred `ahead`, if a
    /// point and its gradient are given. Returns the step's first-order change
    /// and whether it solved the members' problem outright, or `None` if it made no progress.
    pub(super) fn step(
        &mut self,
        cx: &Context,
        blocks: &Blocks,
        (slopes, ahead): (&[f64], Option<[Vec<f64>; 2]>),
        (accuracy, gap, goal): (f64, f64, f64),
    ) -> Option<(f64, bool)> {
        let (problem, isa, old) = (&cx.problem, cx.isa, self.members.gather(&self.here.point));
        let ahead = ahead.map(|pair| pair.map(|all| self.members.gather(&all)));
        let [mut new, pulls] = ahead.unwrap_or_else(|| [old.clone(), slopes.to_vec()]);
        let is_exact =
            self.minimise_model(cx, blocks, (&mut new, &pulls), (accuracy, gap, goal)) && problem.loss.is_quadratic();
        let direction: Vec<_> = new.iter().zip(&old).map(|(new, old)| new - old).collect();
        let change =
            Some(isa.inner(slopes, &direction) + blocks.sum((&old, &direction), |term, w, step| term.change(w, step)))
                .filter(|&change| change < 0.0)?;

        let mut margins = self.margins_at(cx, &new);
        let penalty_at = |x: &[f64]| blocks.sum((x, x), |term, w, _| term.value(w));
        let mut objective = self.passes.derivatives(cx, &margins, &mut self.here.derivatives) + penalty_at(&new);
        let penalty_slope = &|length: f64| {
            let moved: Vec<_> = old.iter().zip(&direction).map(|(old, step)| old + length * step).collect();
            blocks.sum((&moved, &direction), |term, w, step| term.slope(w, step))
        };
        let objectives = [self.here.objective, objective];
        let length = Line { margins: [&self.here.margins, &margins], objectives, change, penalty_slope }.length(
            cx,
            &self.passes,
            None,
        );
        if length != 1.0 {
            interpolate(cx, &old, &mut new, length);
            margins = self.margins_at(cx, &new);
            objective = self.passes.derivatives(cx, &margins, &mut self.here.derivatives) + penalty_at(&new);
            self.explicit = self.explicit.take().filter(|_| problem.loss.is_quadratic());
        }
        let squares = direction
            .iter()
            .zip(&self.members.slots)
            .map(|(step, slot)| step * step * self.columns.mean_squares[slot.column]);
        self.damping.adapt(cx, (length, change, objective), || squares.sum());
        self.members.scatter(&new, &mut self.here.point);
        (self.here.margins, self.here.objective) = (margins, objective);
        (length > 0.0).then_some((change, is_exact && length == 1.0))
    }

    /// The margins of a point at which the members have these values, and all other weights are 0.
    fn margins_at(&self, cx: &Context, values: &[f64]) -> Vec<f64> {
        let (k, n, mut sums) = (
            cx.problem.outputs,
            cx.problem.x.rows(),
            Slot::combine(cx, &self.columns.copy, &self.members.slots, values),
        );
        cx.problem.offsets.into_iter().for_each(|offsets| cx.add_scaled(1.0, offsets, &mut sums));
        if k == 1 { sums } else { cx.team.collect(n * k, |at| sums[at % k * n + at / k]) }
    }
}
