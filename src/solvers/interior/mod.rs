//! A primal-dual interior-point method for any penalty, and one output or several that only their groups join.
//!
//! A piecewise loss, the L1 norm and the bounds are all sums of ramps, each a maximum over a dual variable in an
//! interval. Newton's method follows the optimality conditions with each dual variable held off its ends by
//! μ, while μ falls to 0 (Mehrotra 1992, with the correctors of Gondzio 1996). That takes 10 to 30 steps
//! however the problem is conditioned. The point that is reported is the one that a step to μ = 0 predicts,
//! with each weight that is bound for a kink or a bound put exactly there. Any other loss is replaced by its
//! quadratic model at each step, which goes only as far as that model holds.

mod cones;
mod direction;
mod joined;
pub(super) mod offer;
mod ramps;

use self::cones::{Aim, Cone};
use self::direction::{Direction, Linearised};
use self::ramps::{Aims, Barrier};
use crate::error::Result;
use crate::objective::{
    Assessment, Context, Dual, Need, Passes, Primal, Problem, Ramp, RowHessians, Snapshot, certify, loss_gap,
    typical_curvature,
};
use crate::solvers::costs::Costs;
use crate::solvers::method::Method;
use crate::solvers::solver::{Advance, Description, Engine, Solver};

/// A step goes this share of the way to the nearest edge.
const DARING: f64 = 0.995;
/// Further solves that may lengthen a step, where the factor costs this many passes or more.
const MAX_CORRECTORS: usize = 2;
const DEAR_PASSES: f64 = 30.0;
/// A corrector pulls each product that is off its aim by more than this factor back within it.
const BAND: f64 = 10.0;
/// The point is assessed once the products sum to under this many times the target.
const NEARING: f64 = 3.0;
/// While it is unclear which weights are 0, the method goes on to this share of the target.
const FURTHER: f64 = 1e-3;
/// A point with a gap below this is not given up for one whose zeros are unclear.
const PROVEN: f64 = 1e-9;
/// Below this share of the objective the products are rounding, and below this length so is a step.
const ROUNDING: f64 = 1e-14;
const SHORTEST: f64 = 1e-3;
const MAX_FAILURES: usize = 4;
/// The products are aimed at no less than this share of what a smooth loss has still to gain.
const LAG: f64 = 0.1;
/// A start that was thought good has jammed after `MAX_FAILURES` steps in a row that are shorter than this.
const JAMMED: f64 = 0.05;
/// The margins over which the first μ rounds off the L1 norm, under such a loss.
const FIRST_REACH: f64 = 30.0;
/// The steps of a usual fit.
const STEPS: f64 = 16.0;
/// What one solve costs for each barrier, in the units of the cost model.
const PER_BARRIER: f64 = 120.0;

pub(crate) struct Interior {
    costs: Costs,
    passes: Passes,
    /// The rows that have weight, and the places of their margins.
    rows: Vec<u32>,
    slots: Vec<usize>,
    /// First `of_rows` that belong to those margins, and then those of weights.
    barriers: Vec<Barrier>,
    of_rows: usize,
    cones: Vec<Cone>,
    /// The root of the mean square of each weight's column.
    sizes: Vec<f64>,
    /// Where the loss has no pieces, what its own model has still to gain.
    decrement: f64,
    /// The number of products, over all processes, and their mean.
    products: f64,
    mu: f64,
    /// The iterate, with θ in place of the derivatives.
    here: Snapshot,
    /// The point that is reported, and whether it is clear which of its weights are 0.
    candidate: Vec<f64>,
    is_clear: bool,
    /// Whether a clear candidate has been proven good, and the dual variables with the greatest proven bound on F*.
    /// Near μ = 0 dependent columns make the system singular, and later steps can spoil both.
    is_proven: bool,
    best_duals: Option<(f64, Vec<f64>)>,
    /// What is known of a start, until the first step.
    given: Option<Assessment>,
    /// The system at the iterate, and its direction for μ = 0.
    predicted: Option<(Linearised, Direction)>,
    effort: f64,
    /// Whether a system has been singular to rounding.
    is_singular: bool,
    is_warm: bool,
    failures: usize,
}

/// About the size of the loss's derivative where the objective is this.
fn typical_slope(cx: &Context, objective: f64) -> f64 {
    match cx.problem.loss.pieces() {
        Some(pieces) => (objective / pieces.gamma).sqrt().min(pieces.span()),
        None => (objective * typical_curvature(cx)).sqrt(),
    }
}

impl Interior {
    /// The error to assume of a start that knows nothing. Too little jams the first steps against the edges,
    /// and too much costs only a step for each factor of a hundred.
    pub const COLD: f64 = 100.0;

    /// Its cost for a problem of this size, if conjugate gradients turn out to be of no help.
    pub fn cost(costs: &Costs, rows: f64, cols: usize) -> f64 {
        /// Where nothing can be factored, the passes that a step is guessed to take.
        const ITERATIVE_PASSES: f64 = 2000.0;
        let reading =
            rows * costs.row * (cols as f64 / costs.cols.max(1) as f64).max(if costs.is_dense { 0.0 } else { 0.5 });
        STEPS
            * (costs.exact_system(rows, cols).min(ITERATIVE_PASSES * reading)
                + 8.0 * reading
                + costs.shared_by(1.0, 3.0 * PER_BARRIER * (rows + cols as f64)))
    }

    /// `error` is about how far the objective at `start` is above the least, as a share of itself.
    pub fn new(cx: &Context, costs: Costs, start: Vec<f64>, error: f64) -> Self {
        let (problem, mut passes, mut here) = (&cx.problem, Passes::new(cx), Snapshot::new(cx, start));
        here.evaluate(cx, &mut passes);
        let (rows, shares): (Vec<u32>, Vec<f64>) =
            (0..problem.x.rows()).map(|row| (row as u32, problem.share(row))).filter(|&(_, share)| share > 0.0).unzip();
        let (pieces, squares) = (problem.loss.pieces(), RowHessians::diagonal(cx, &rows, &shares));
        let (k, mut of_rows) = (problem.outputs, Vec::new());
        let slots = Vec::from_iter(rows.iter().flat_map(|&row| problem.slots(&(row as usize..row as usize + 1))));
        for (pieces, (at, &slot)) in pieces.into_iter().cycle().zip(slots.iter().enumerate()) {
            of_rows.extend(pieces.ramps(problem.targets[slot]).map(|ramp| (at, ramp)));
        }
        let (mut of_cols, mut groups, mut members) = (Vec::new(), Vec::new(), Vec::new());
        for block in 0..problem.penalty.block_count() {
            let term = problem.penalty.block(block, &mut members);
            match members[..] {
                // Nothing would hold the weight of an empty column against the push of its bounds.
                [col] if squares[col] + term.ridge() + term.threshold() == 0.0 => {}
                [col] => of_cols.extend(term.ramps().map(|ramp| (col, ramp))),
                _ => groups.extend((term.threshold() > 0.0).then(|| (members.clone(), term.threshold()))),
            }
        }
        let count = |ramps: &[(usize, _)]| ramps.iter().map(|&(_, ramp)| Barrier::product_count(ramp)).sum::<f64>();
        let products = (cx.summed([count(&of_rows)])[0] + count(&of_cols) + groups.len() as f64).max(1.0);
        // Beyond a few units of margin a smooth loss is nothing like its model, so μ must not let the weights stray so far.
        let straying = FIRST_REACH * problem.penalty.usual_threshold() / (cx.isa.sum(&squares) - 1.0).sqrt();
        let most = if pieces.is_none() && straying > 0.0 { straying } else { f64::MAX };
        let mu = (error * here.objective / products).min(most).max(1e-280);

        let sizes = Vec::from_iter(squares.iter().flat_map(|square| std::iter::repeat_n(square.sqrt(), k)));
        let slope = typical_slope(cx, here.objective);
        let of_row =
            |&(at, ramp): &(usize, _)| Barrier::new(at, (ramp, shares[at / k]), here.margins[slots[at]], mu, 0.0);
        let of_col = |&(col, ramp): &(usize, Ramp)| {
            let (term, w) = (problem.penalty.term_of(col), here.point[col]);
            // On its bound a weight is held by a tenth of the largest gradient that it can meet, and further in by less.
            let pressure = 0.1 * (slope * sizes[col] + term.threshold() + (here.objective * term.ridge()).sqrt());
            let width = term.sensitivity().width;
            let slack = (mu / pressure.max(1e-100)).min(if width > 0.0 { width } else { f64::MAX });
            Barrier::new(col, (ramp, 1.0), w, mu, mu / ((w - ramp.knot).abs() + slack))
        };
        let barriers = of_rows.iter().map(of_row).chain(of_cols.iter().map(of_col)).collect();
        let cones = groups.into_iter().map(|(cols, radius)| Cone::new(cols, radius, &here.point, mu)).collect();
        let (of_rows, candidate) = (of_rows.len(), here.point.clone());
        Self {
            costs,
            passes,
            rows,
            slots,
            barriers,
            of_rows,
            cones,
            sizes,
            decrement: if pieces.is_some() { 0.0 } else { here.objective },
            products,
            mu,
            candidate,
            is_clear: false,
            is_proven: false,
            best_duals: None,
            given: None,
            predicted: None,
            effort: 0.0,
            is_singular: false,
            is_warm: error < Self::COLD,
            failures: 0,
            here,
        }
    }

    /// Reports `point` until the first step. The iterate cannot start there, as it must lie well inside.
    pub fn standing_at(mut self, cx: &Context, point: Vec<f64>) -> Self {
        if point != self.here.point {
            let mut given = Snapshot::new(cx, point);
            given.evaluate(cx, &mut self.passes);
            self.given = Some(given.assess(cx, &mut self.passes, Need::Certain));
            self.candidate = given.point;
        }
        self
    }

    /// Brings the iterate's margins, θ and image up to date, and predicts its end.
    fn predict(&mut self, cx: &Context) {
        let (problem, here) = (&cx.problem, &mut self.here);
        let mut duals = vec![0.0; here.margins.len()];
        self.barriers[..self.of_rows].iter().for_each(|barrier| duals[self.slots[barrier.at]] += barrier.dual);
        let none = vec![0.0; problem.outputs];
        for row in self.rows.iter().map(|&row| row as usize) {
            let own = &mut duals[problem.slots(&(row..row + 1))];
            own.iter_mut().for_each(|dual| *dual /= problem.share(row));
            problem.confine(row, &none, own);
        }
        let has_pieces = problem.loss.pieces().is_some();
        here.evaluate_and(cx, &mut self.passes, &|rows, _, out| {
            if has_pieces {
                out.copy_from_slice(&duals[problem.slots(&rows)])
            }
        });
        self.predicted = self.affine_direction(cx);
        if !self.is_singular && self.predicted.as_ref().is_some_and(|(_, direction)| direction.is_singular) {
            (self.is_singular, self.predicted) = (true, None);
            self.predicted = self.affine_direction(cx);
        }
        if let Some((linearised, direction)) = self.predicted.as_ref().filter(|_| !has_pieces) {
            self.decrement = linearised.bending(cx, direction);
        }
        let last = std::mem::replace(&mut self.candidate, self.here.point.clone());
        (self.is_clear, self.given) = (false, None);
        // Far from the end the prediction leaves the interior long before it arrives, and is a poor point.
        if let Some((_, direction)) = self.predicted.as_ref().filter(|_| self.error_estimate() < 1e-3) {
            cx.add_scaled(1.0, &direction.step, &mut self.candidate);
            let of_barriers = self.barriers.iter().zip(&direction.moves).skip(self.of_rows);
            let of_barriers = of_barriers
                .map(|(barrier, &step)| (barrier.ends_on_knot(step), std::slice::from_ref(&barrier.at), barrier.knot));
            let of_cones = self
                .cones
                .iter()
                .zip(&direction.of_cones)
                .map(|(cone, step)| (cone.vanishes(step), &cone.cols[..], 0.0));
            self.is_clear = true;
            let allowed = self.error_estimate().sqrt() * self.here.objective / typical_slope(cx, self.here.objective);
            for (is_pinned, cols, knot) in of_barriers.chain(of_cones) {
                // Beside a column of vast values the penalty's pull is lost in μ, and every weight looks bound for 0.
                let cost: f64 = cols.iter().map(|&col| (self.candidate[col] - knot).abs() * self.sizes[col]).sum();
                let is_pinned = is_pinned.filter(|&is_pinned| !is_pinned || cost <= allowed);
                self.is_clear &= is_pinned.is_some();
                cols.iter().filter(|_| is_pinned == Some(true)).for_each(|&col| self.candidate[col] = knot);
            }
        }
        cx.problem.penalty.project(&mut self.candidate);
        if self.is_proven && !self.is_clear {
            (self.candidate, self.is_clear) = (last, true);
        }
    }

    /// The system at the iterate, and its direction for μ = 0.
    fn affine_direction(&mut self, cx: &Context) -> Option<(Linearised, Direction)> {
        let mut linearised = self.linearise(cx)?;
        let direction =
            self.direction(cx, &mut linearised, &vec![[0.0; 2]; self.barriers.len()], &self.centred_cones(0.0))?;
        Some((linearised, direction))
    }

    fn centred_cones(&self, mu: f64) -> Vec<Aim> {
        self.cones.iter().map(|cone| cone.aim(mu)).collect()
    }

    /// Cuts a length back until a loss without pieces bends over it at most twice as much as its model does.
    fn trusted_length(&self, cx: &Context, (direction, bending): (&Direction, f64), mut length: f64) -> f64 {
        const MAX_CUTS: usize = 30;
        if cx.problem.loss.pieces().is_some() {
            return length;
        }
        let (here, mut margins) = (&self.here, self.here.margins.clone());
        let moves = {
            let mut moves = margins.clone();
            self.passes.margins(
                &Context { problem: Problem { offsets: None, ..cx.problem }, ..*cx },
                &direction.step,
                &mut moves,
            );
            moves
        };
        for _ in 0..MAX_CUTS {
            margins.copy_from_slice(&here.margins);
            cx.add_scaled(length, &moves, &mut margins);
            // The gap of the old derivatives is the loss less its tangent.
            let bent = loss_gap(cx, &self.passes, (&margins, None), &here.derivatives, 1.0);
            if bent <= 2.0 * length * length * bending + ROUNDING * here.objective + 0.01 * self.mu * self.products {
                break;
            }
            length *= 0.6;
        }
        length
    }

    /// Where the loss has no pieces: the derivatives that its model gives at the predicted point, and their image.
    fn predicted_duals(&mut self, cx: &Context) -> Option<(Vec<f64>, Vec<f64>)> {
        let (_, direction) = self.predicted.as_ref().filter(|_| cx.problem.loss.pieces().is_none())?;
        let (mut duals, mut image) = (self.here.derivatives.clone(), self.here.loss_gradient.clone());
        let (k, mut changes) = (cx.problem.outputs, direction.responses.clone());
        for (row, changes) in self.rows.iter().map(|&row| row as usize).zip(changes.chunks_exact_mut(k)) {
            changes.iter_mut().for_each(|change| *change /= cx.problem.share(row));
            cx.problem.confine(row, &duals[row * k..][..k], changes);
        }
        self.slots.iter().zip(changes).for_each(|(&slot, change)| duals[slot] += change);
        self.passes.image(cx, &duals, &mut image);
        Some((duals, image))
    }

    /// The mean product after a step.
    fn mean_product(&self, cx: &Context, direction: &Direction, length: f64) -> f64 {
        let mut sums = self
            .barriers
            .iter()
            .zip(&direction.moves)
            .map(|(barrier, &step)| barrier.products(step, length).iter().sum::<f64>());
        let of_rows = sums.by_ref().take(self.of_rows).sum();
        let of_cones: f64 =
            self.cones.iter().zip(&direction.of_cones).map(|(cone, step)| cone.product(step, length)).sum();
        (cx.summed([of_rows])[0] + sums.sum::<f64>() + of_cones) / self.products
    }

    fn corrected(&self, cx: &Context, linearised: &mut Linearised, predicted: &Direction) -> Option<Direction> {
        let share = (self.mean_product(cx, predicted, predicted.longest.min(1.0)) / self.mu).clamp(0.0, 1.0);
        let aim = self.mu * share.powi(3).max(if self.cones.is_empty() { 1e-6 } else { 1e-2 });
        // μ must not outrun the loss's own convergence, or the steps jam against edges that the optimum is not on.
        let aim = aim.max((LAG * self.decrement / self.products).min(self.mu));
        let mut aims: Vec<Aims> = predicted.moves.iter().map(|&step| Barrier::corrected_aims(step, aim)).collect();
        let of_cones = self.cones.iter().zip(&predicted.of_cones).map(|(cone, step)| cone.corrected_aim(step, aim));
        let mut of_cones = Vec::from_iter(of_cones);
        let mut best = self.direction(cx, linearised, &aims, &of_cones)?;
        if best.longest < 0.5 * predicted.longest.min(1.0) {
            // The prediction was too far off for its second-order term to mean anything.
            aims.fill([aim.max(0.1 * self.mu); 2]);
            of_cones = self.centred_cones(aim.max(0.1 * self.mu));
            best = self.direction(cx, linearised, &aims, &of_cones)?;
        }
        let is_dear = linearised.effort() > DEAR_PASSES * self.costs.pass();
        for _ in 0..if is_dear { MAX_CORRECTORS } else { 0 } {
            if best.longest > 0.9 {
                break;
            }
            let hoped = (1.5 * best.longest + 0.1).min(1.0);
            for (aims, (barrier, &step)) in aims.iter_mut().zip(self.barriers.iter().zip(&best.moves)) {
                let products = barrier.products(step, hoped);
                (0..2).for_each(|side| {
                    aims[side] += (products[side].clamp(aim / BAND, aim * BAND) - products[side]).max(-aim * BAND)
                });
            }
            let Some(longer) =
                self.direction(cx, linearised, &aims, &of_cones).filter(|next| next.longest > 1.01 * best.longest)
            else {
                break;
            };
            best = longer;
        }
        Some(best)
    }
}

impl Solver<'_> for Interior {
    fn assess(&mut self, cx: &Context, need: Need) -> Option<Assessment> {
        let (error, target) = (self.error_estimate(), cx.target.max(1e-9));
        let is_due = error <= NEARING * target && (self.is_clear || error <= FURTHER * target);
        let is_first = self.predicted.is_none() && self.candidate == self.here.point;
        if self.given.is_some() || (need == Need::Worthwhile && !is_due && !is_first && self.failures == 0) {
            return self.given;
        }
        let (predicted, mut margins) = (self.predicted_duals(cx), self.here.margins.clone());
        if !is_first {
            self.passes.margins(cx, &self.candidate, &mut margins);
        }
        let primal = Primal {
            point: &self.candidate,
            margins: &margins,
            objective: self.passes.objective(cx, &self.candidate, &margins),
            drift: 1.0,
        };
        let dual =
            predicted.as_ref().map_or(self.here.dual(), |(values, image)| Dual { values, image, ..self.here.dual() });
        let found = certify(cx, &mut self.passes, primal, dual, if is_due { Need::Certain } else { need });
        if let Some(gap) = found.gap {
            let has_worsened =
                |(bound, _): &(f64, _)| gap > 10.0 * (found.objective - bound).abs().max(ROUNDING * found.objective);
            if self.is_proven && self.best_duals.as_ref().is_some_and(has_worsened) {
                self.failures = MAX_FAILURES;
            }
            self.is_proven |= self.is_clear && gap <= PROVEN * found.objective;
            if self.best_duals.as_ref().is_none_or(|(bound, _)| found.objective - gap > *bound) {
                self.best_duals = Some((found.objective - gap, dual.values.to_vec()));
            }
        }

        Some(Assessment { estimate: Some(error * primal.objective).filter(|_| !is_first), ..found })
    }

    fn advance(&mut self, cx: &Context) -> Result<Advance> {
        if self.failures >= MAX_FAILURES {
            return Ok(Advance::Stalled);
        } else if self.predicted.is_none() {
            self.predict(cx);
        }
        let Some((mut linearised, predicted)) = self.predicted.take() else { return Ok(Advance::Stalled) };
        let Some(direction) = self.corrected(cx, &mut linearised, &predicted) else { return Ok(Advance::Stalled) };
        self.effort = linearised.effort();
        let length = self.trusted_length(
            cx,
            (&direction, linearised.bending(cx, &direction)),
            (DARING * direction.longest).min(1.0),
        );
        drop(linearised);
        self.mu = self.mean_product(cx, &direction, length).max(1e-280);
        self.barriers.iter_mut().zip(&direction.moves).for_each(|(barrier, &step)| barrier.take(step, length));
        self.cones.iter_mut().zip(&direction.of_cones).for_each(|(cone, step)| cone.take(step, length));
        cx.add_scaled(length, &direction.step, &mut self.here.point);
        cx.meter.charge(self.costs.shared_by(1.0, 3.0 * PER_BARRIER * self.products / 2.0));
        self.predict(cx);
        let is_jammed = self.is_warm && length < JAMMED && self.error_estimate() > cx.target;
        self.failures =
            if is_jammed || (length < SHORTEST && self.error_estimate() < 1e-3) { self.failures + 1 } else { 0 };
        Ok(if self.failures < MAX_FAILURES && self.error_estimate() > ROUNDING {
            Advance::Moved
        } else {
            Advance::Stalled
        })
    }

    fn point(&self) -> &[f64] {
        &self.candidate
    }

    fn describe(&self) -> Description {
        Description::of_steps(Method::InteriorPoint, self.costs.rows as usize)
    }
}

impl Engine<'_> for Interior {
    fn error_estimate(&self) -> f64 {
        (self.mu * self.products + self.decrement) / self.here.objective
    }

    fn duals(&mut self, _: &Context) -> Option<Vec<f64>> {
        Some(self.best_duals.as_ref().map_or(&self.here.derivatives, |(_, duals)| duals).clone())
    }
}
