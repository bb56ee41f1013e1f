//! A loss without kinks, on wide data, under a penalty that holds most weights at 0.
//!
//! Only a working set of weights moves: those that are not 0, and those whose gradients most exceed their
//! thresholds. Their columns are copied once. An epoch takes proximal Newton steps on them,
//! w ← w + t·δ with δ minimising ∇f·δ + δᵀHδ/2 + g(w + δ), and then one look at all the columns gives
//! the certificate and the next set. Along a path the columns, the Hessian and its factor are all kept.

mod columns;
mod inner;
pub(super) mod offer;
mod screen;

use self::columns::{Columns, Members};
use self::inner::{Explicit, FIRST_READINGS, by_output};
use self::screen::Screen;
use crate::error::Result;
use crate::objective::{Assessment, Context, Dual, Need, Passes, Problem, Snapshot, balanced_by_scaling, certify};
use crate::solvers::costs::Costs;
use crate::solvers::damping::Damping;
use crate::solvers::method::Method;
use crate::solvers::quadratic::{Blocks, ColumnModel, Slot};
use crate::solvers::solver::{Advance, Description, Engine, Solver};
use crate::solvers::trail::Trail;

/// Blocks join once their urge is above this. Lower spares looks at all the columns, but makes steps dearer.
/// The second is for sparse rows, where a look costs more.
const JOINING: f64 = 0.97;
const JOINING_IF_COPIED: f64 = 0.85;
/// A scan of sparse rows also copies the columns with an urge above this, up to so many times the set's room,
/// which spares later scans.
const NEARING: f64 = 0.7;
const COPIED_AHEAD: usize = 2;
/// The set grows by at most this many times its support, or this many times the root of the rows.
const GROWTH: f64 = 1.5;
const FIRST_ROOM: f64 = 4.0;
/// While the set is still changing, its own problem is solved only to this share of its first gap.
const ROUGH_SHARE: f64 = 0.1;
/// It is taken to have settled once those that want to join are under this share of the support.
const SETTLED_SHARE: f64 = 0.05;
/// At the end it is solved to this share of the target, which leaves room for the other columns.
const FINAL_SHARE: f64 = 0.3;
/// An epoch ends after this many steps, or after the work of this many passes, so that its pace can be judged.
const MAX_STEPS: usize = 20;
const MOST_PASSES: f64 = 60.0;
const MAX_FAILURES: usize = 3;
/// A penalty this many times too weak to hold the start would let in far more weights than stay, and those leave
/// slowly. It is then approached from above, falling each epoch to the second share of the greatest urge at rest, and
/// at least to the third share of itself.
const FAR_TOO_WEAK: f64 = 200.0;
const EASING: f64 = 0.25;
const LEAST_EASING: f64 = 0.7;

struct WorkingSet {
    costs: Costs,
    passes: Passes,
    /// Its gradient is that of the last look at all the columns.
    here: Snapshot,
    columns: Columns,
    members: Members,
    /// Whether they look like the last that will be needed.
    is_final: bool,
    explicit: Option<Explicit>,
    damping: Damping,
    /// With a screen, the balanced derivatives whose image it bounds.
    screen: Option<(Screen, Vec<f64>)>,
    /// The readings of the members' columns that the last step on them took, and all the work that an
    /// explicit Hessian would have spared.
    readings: f64,
    excess_work: f64,
    trail: Trail,
    /// Whether no step has been taken since the last fit of a path.
    is_between_fits: bool,
    /// The members' relative gap at the start of the last epoch, and what the last step was expected to gain.
    error: f64,
    decrement: f64,
    failures: usize,
    /// How many times the true penalty the last epoch had. It is infinite before the first.
    multiple: f64,
}

impl WorkingSet {
    pub fn new(cx: &Context, costs: Costs, start: Vec<f64>) -> Self {
        let (mut passes, mut here, columns) = (Passes::new(cx), Snapshot::new(cx, start), Columns::new(cx));
        here.evaluate(cx, &mut passes);
        // Compressed columns whose weight is 0 are not read for the margins.
        here.objective += 0.0 * cx.isa.sum(&here.loss_gradient);
        Self {
            costs,
            passes,
            here,
            members: Members::of_intercepts(cx, &columns),
            columns,
            is_final: false,
            explicit: None,
            damping: Damping::new(cx),
            screen: Screen::new(cx).map(|screen| (screen, Vec::new())),
            readings: FIRST_READINGS,
            excess_work: 0.0,
            trail: Trail::new(cx),
            is_between_fits: false,
            error: 1.0,
            decrement: f64::INFINITY,
            failures: 0,
            multiple: f64::INFINITY,
        }
    }

    fn next_multiple(&self, cx: &Context) -> f64 {
        let (penalty, here) = (cx.problem.penalty, (&self.here.point[..], &self.here.loss_gradient[..]));
        // Sparse columns share few rows, and so do not crowd in.
        if self.multiple == 1.0 || penalty.usual_threshold() == 0.0 || 4.0 * self.costs.row_len < self.costs.cols as f64
        {
            return 1.0;
        }
        let urges = cx.team.map(cx.team.shares(penalty.block_count()), |blocks| {
            penalty
                .urges(blocks, here, 0.9)
                .into_iter()
                .map(|(_, urge)| urge)
                .filter(|&urge| urge < 1e100)
                .fold(0.0, f64::max)
        });
        let urge = urges.into_iter().fold(0.0, f64::max);
        if self.multiple.is_infinite() && urge < FAR_TOO_WEAK {
            1.0
        } else {
            (EASING * urge).min(LEAST_EASING * self.multiple).max(1.0)
        }
    }

    /// Renews the members, and returns whether the set looks final.
    fn choose(&mut self, cx: &Context) -> bool {
        let (penalty, forecast) =
            (cx.problem.penalty, self.is_between_fits.then(|| self.trail.next_gradient(cx)).flatten());
        let (point, gradient) = (&self.here.point, forecast.as_ref().unwrap_or(&self.here.loss_gradient));
        // The urges above which a column is copied, calls for a copy, and joins.
        let scans_rows = !self.costs.is_dense && !cx.problem.x.is_transposed();
        let [least, fetching, admitted] = if scans_rows { [NEARING, 1.0, JOINING_IF_COPIED] } else { [JOINING; 3] };
        let mut found = cx
            .team
            .map(cx.team.shares(penalty.block_count()), |blocks| penalty.urges(blocks, (point, gradient), least))
            .concat();
        let support = found.iter().filter(|(_, urge)| urge.is_infinite()).count();
        let wanting = found.iter().filter(|(_, urge)| *urge > 1.0).count() - support;
        let block_size = cx.problem.weight_count().max(1) as f64 / penalty.block_count().max(1) as f64;
        let room =
            support + (GROWTH * support as f64).max(FIRST_ROOM * self.costs.rows.sqrt() / block_size) as usize + 2;
        let is_cramped = support + wanting > room;
        let mut most_urgent = |count: usize, least: f64| {
            if found.len() > count {
                found.select_nth_unstable_by(count, |a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
                found.truncate(count);
                found.sort_unstable_by_key(|&(block, _)| block);
            }
            Vec::from_iter(found.iter().filter(|(_, urge)| *urge > least).map(|&(block, _)| block))
        };
        let ahead = most_urgent(if scans_rows { COPIED_AHEAD * room } else { room }, least);
        if !self.columns.missing(cx, &most_urgent(room, fetching)).is_empty() {
            self.columns.fetch(cx, &self.columns.missing(cx, &ahead));
        }
        let mut joining = most_urgent(room, admitted);
        joining.retain(|&block| self.columns.missing(cx, &[block]).is_empty());
        // An explicit Hessian keeps its members, unless they have come to outnumber those that are wanted by far.
        self.explicit = self.explicit.take().filter(|_| self.members.block_numbers.len() <= 2 * joining.len() + 32);
        if self.explicit.is_none() {
            self.members = Members::of_intercepts(cx, &self.columns);
        }
        let mut held = self.members.block_numbers.clone();
        held.sort_unstable();
        joining.retain(|block| held.binary_search(block).is_err());
        self.members.extend(cx, &self.columns, &joining);
        !is_cramped && (forecast.is_some() || wanting as f64 <= SETTLED_SHARE * support as f64 + 1.0)
    }

    /// About the gap of the members' own problem, relative to the objective.
    fn members_gap(&self, blocks: &Blocks, slopes: &[f64]) -> f64 {
        let (x, mut fatal) = (self.members.gather(&self.here.point), 1.0f64);
        blocks.sum((slopes, slopes), |term, v, _| {
            fatal = Some(term.excess(v)).filter(|&(_, is_fatal)| is_fatal).map_or(fatal, |(ratio, _)| fatal.max(ratio));
            0.0
        });
        let scaled: Vec<_> = slopes.iter().map(|slope| slope / fatal).collect();
        let of_free: f64 = blocks
            .iter()
            .filter(|(term, _)| term.threshold() == 0.0 && term.ridge() == 0.0)
            .flat_map(|(term, slots)| slots.iter().map(move |&slot| (term, slot)))
            .map(|(term, slot)| {
                let curvature = self.damping.bound * self.columns.mean_squares[self.members.slots[slot].column];
                0.5 * curvature
                    * (term.minimiser(curvature * x[slot] - slopes[slot], curvature, x[slot]) - x[slot]).powi(2)
            })
            .sum();
        (blocks.sum((&x, &scaled), |term, w, v| term.gap(w, v)).abs() + of_free) / self.here.objective
            + (1.0 - fatal.recip()).powi(2)
    }

    /// Renews the members, steps on them, and looks at all the columns.
    fn run_epoch(&mut self, cx: &Context) -> Advance {
        let (began, is_final) = (cx.meter.counts().other_work, self.choose(cx));
        self.is_final = is_final;
        let (blocks, reading) =
            (self.members.blocks(cx), ColumnModel::reading(cx, &self.costs, &self.columns.copy, &self.members.slots));
        let (mut goal, mut has_moved) = (FINAL_SHARE * cx.target, false);
        for step in 0..MAX_STEPS {
            let slopes = match step == 0 && self.screen.is_none() {
                true => self.members.gather(&self.here.loss_gradient),
                false => Slot::dots(
                    cx,
                    &self.columns.copy,
                    &self.members.slots,
                    &by_output(cx, &self.here.derivatives, true),
                ),
            };
            let gap = self.members_gap(&blocks, &slopes);
            if step == 0 {
                (self.error, goal) =
                    (gap, if is_final { goal.min(ROUGH_SHARE * gap) } else { goal.max(ROUGH_SHARE * gap) });
            } else if gap <= goal {
                break;
            }
            // The gap is of the first order in the error, and what a step gains is of the second.
            let accuracy = if cx.problem.loss.is_quadratic() {
                (goal / gap).powi(2).clamp(1e-6, 0.05)
            } else {
                gap.sqrt().clamp(1e-3, 0.05)
            };
            let is_foreseen = std::mem::take(&mut self.is_between_fits) && !cx.problem.loss.is_quadratic();
            let ahead = is_foreseen.then(|| self.trail.next_pair(cx)).flatten();
            let mut step_from = |ahead| self.step(cx, &blocks, (&slopes, ahead), (accuracy, gap, goal));
            let Some((change, is_solved)) = ahead.and_then(|pair| step_from(Some(pair))).or_else(|| step_from(None))
            else {
                self.decrement = 0.0;
                break;
            };
            (self.decrement, has_moved) = (-0.5 * change, true);
            cx.meter.charge(
                2.0 * reading + self.costs.rows * self.costs.outputs as f64 * 2.0 * crate::solvers::costs::PER_MARGIN,
            );
            // Where a look costs less than a step, it might as well be had.
            let work = cx.meter.counts().other_work - began;
            if is_solved || work > self.costs.pass() * if is_final { MOST_PASSES } else { 2.0 } || cx.should_stop() {
                break;
            }
        }
        self.failures = if has_moved { 0 } else { self.failures + 1 };
        if has_moved {
            self.look(cx);
        }
        if self.failures < MAX_FAILURES { Advance::Moved } else { Advance::Stalled }
    }

    /// The gradient over all columns.
    fn look(&mut self, cx: &Context) {
        let here = &mut self.here;
        let Some((screen, duals)) = &mut self.screen else {
            return self.passes.image(cx, &here.derivatives, &mut here.loss_gradient);
        };
        // The bound would not survive a later change of θ, so θ is balanced first.
        *duals = if cx.problem.intercept {
            balanced_by_scaling(cx, &self.passes, &here.derivatives)
        } else {
            here.derivatives.clone()
        };
        screen.image(cx, &mut self.passes, (&self.columns, &self.members), duals, &mut here.loss_gradient);
    }
}

impl Solver<'_> for WorkingSet {
    fn assess(&mut self, cx: &Context, need: Need) -> Option<Assessment> {
        let found = match &self.screen {
            Some((screen, duals)) if !duals.is_empty() => certify(
                cx,
                &mut self.passes,
                self.here.primal(),
                Dual { values: duals, image: &screen.bound, ..self.here.dual() },
                need,
            ),
            _ => self.here.assess(cx, &mut self.passes, need),
        };
        let hint = Some(self.decrement).filter(|_| self.failures > 0 || self.error <= 1e-13);
        Some(Assessment { estimate: hint.or(found.estimate), ..found })
    }

    fn advance(&mut self, cx: &Context) -> Result<Advance> {
        self.multiple = self.next_multiple(cx);
        if self.multiple == 1.0 {
            return Ok(self.run_epoch(cx));
        }
        let eased = Context {
            problem: Problem { penalty: cx.problem.penalty.times(self.multiple), ..cx.problem },
            target: ROUGH_SHARE,
            ..*cx
        };
        self.here.objective = self.passes.objective(&eased, &self.here.point, &self.here.margins);
        self.run_epoch(&eased);
        (self.here.objective, self.failures) = (self.passes.objective(cx, &self.here.point, &self.here.margins), 0);
        (self.error, self.decrement) = (1.0, f64::INFINITY);
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        Description::of_steps(Method::WorkingSet, self.costs.rows as usize)
    }

    fn retarget(&mut self, cx: &Context) -> bool {
        self.trail.pass(cx, &self.here);
        self.here.objective = self.passes.objective(cx, &self.here.point, &self.here.margins);
        (self.is_between_fits, self.error, self.decrement, self.failures) = (true, 1.0, f64::INFINITY, 0);
        true
    }
}

impl Engine<'_> for WorkingSet {
    fn error_estimate(&self) -> f64 {
        self.error.min(1.0) * self.multiple.sqrt().min(1e3)
    }
}
