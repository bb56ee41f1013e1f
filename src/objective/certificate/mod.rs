//! The duality gap, which takes no engine's word.
//!
//! For dual variables θᵢ with the image v = Σ sᵢθᵢxᵢ/S, which must be 0 along the intercept
//! and along every weight that no penalty holds,
//!
//! F(w, c) − F* ≤ Σ sᵢ·[loss(zᵢ) + loss*(θᵢ) − θᵢzᵢ]/S + [g(w) + g*(−v) + v·w].
//!
//! No bracket is negative, so the sum suffers no cancellation. Scaling θᵢ towards 0 keeps it in the
//! domain of every loss*, and is how the constraint of L1 is met.
//!
//! An engine hands over its margins and its image, and says how far they may have drifted. The gap is widened by all
//! that [rounding] can have hidden. Where that is too much, or some weights are free, an [audit] works both out afresh.

mod audit;
mod balance;
mod rounding;
mod scaling;
mod separation;
mod system;

use self::audit::{Audit, LAST_DIGITS};
use self::balance::{Imbalance, Movers, Rooms, balance};
use self::rounding::DualSums;
pub(crate) use self::rounding::{Doubt, rounding_of_sum};
pub(crate) use self::scaling::balanced_by_scaling;
use self::separation::Separation;
use super::{Context, ListedPass, Passes, Snapshot};
use crate::runtime::{unless_stopped, zeros};

/// No gap is claimed below this share of the objective, which is the rounding of the objective itself.
pub(crate) const LEAST_GAP: f64 = 1e-15;
/// A doubt below this share of the target is paid, in epochs if need be, and not audited.
const PAID_DOUBT: f64 = 0.2;
/// A gap within so many doubts of the target may be all rounding: during a fit, and at its end.
const NEAR_DOUBTS: f64 = 3.0;
const NEAR_DOUBTS_AT_END: f64 = 1e3;
/// Audits of one θ, each after it has been balanced by what the last one found.
const MAX_AUDITS: usize = 5;
/// What an audit costs for each entry, in scattered multiply-adds.
const AUDIT_WORK: f64 = 4.0;
/// An imbalance is taken to cost this share of what the last one did for its size, so that no end is missed by much.
const HOPE: f64 = 0.25;

/// How much the driver wants an assessment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    /// Only as far as it is free, or the target may have been met.
    Worthwhile,
    /// The fit is ending: the objective and a gap, whatever they cost.
    Certain,
}

/// What is known of the current point. Errors are absolute, not relative.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assessment {
    /// F, from margins over all rows. A value of the data that is not finite must make it NaN.
    pub objective: f64,
    /// How far the rounding of the margins may have taken that from the true F.
    pub blur: f64,
    /// A proven bound on F − F*, where F* is the infimum.
    pub gap: Option<f64>,
    /// An unproven figure for F − F*, which tells whether a fit is gaining.
    pub estimate: Option<f64>,
    /// Whether free weights were found to separate some rows, so that no point attains F*.
    pub is_separated: bool,
}

impl Assessment {
    /// Of a point of which nothing else is known.
    pub fn of(objective: f64) -> Self {
        Self { objective, blur: f64::INFINITY, gap: None, estimate: None, is_separated: false }
    }

    /// Whichever of two assessments of one point proves more.
    pub fn or_better(self, other: Self) -> Self {
        let gap = |found: Self| found.gap.unwrap_or(f64::INFINITY);
        let is_separated = self.is_separated || other.is_separated;
        Self { is_separated, ..if gap(other) < gap(self) { other } else { self } }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Primal<'a> {
    pub point: &'a [f64],
    pub margins: &'a [f64],
    pub objective: f64,
    /// How many times further off the margins may be than those of one pass in double precision.
    pub drift: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Dual<'a> {
    /// θ, within the domain of the loss's conjugate.
    pub values: &'a [f64],
    /// v, laid out as a point.
    pub image: &'a [f64],
    /// Whether θ is the loss's derivative at the margins, which makes the first bracket 0.
    pub is_derivative: bool,
    /// How many times further off the image may be than that of one pass in double precision.
    pub drift: f64,
}

/// Unless the need is certain, the dearer parts are left out once the cheaper have missed the target:
/// the rows' terms, balancing θ, and an audit. The rest is then an estimate.
pub(crate) fn certify(cx: &Context, passes: &mut Passes, primal: Primal, dual: Dual, need: Need) -> Assessment {
    if !primal.objective.is_finite() {
        return Assessment::of(primal.objective);
    }
    let found = unless_stopped(|| Certifier::new(cx, passes, primal, dual).assess(passes, need))
        .unwrap_or(Assessment::of(primal.objective));
    if found.gap.is_some_and(|gap| gap <= cx.target * found.objective) {
        cx.problem.design.keep_margins(found.objective, primal.margins);
    }
    found
}

/// How free weights separate some rows, at the point of a fit that has found that there are such.
pub(crate) fn separation_at(cx: &Context, point: Vec<f64>) -> Separation {
    let (mut passes, mut at) = (Passes::new(cx), Snapshot::new(cx, point));
    at.evaluate(cx, &mut passes);
    let certifier = Certifier::new(cx, &passes, at.primal(), at.derivative());
    unless_stopped(|| certifier.separation(&certifier.audited(&passes, Movers::All, true).1))
        .flatten()
        .unwrap_or_default()
}

struct Certifier<'c> {
    cx: &'c Context<'c>,
    primal: Primal<'c>,
    dual: Dual<'c>,
    sums: DualSums,
    /// The places of the weights whose image must be 0.
    free: Vec<usize>,
    /// The gap at which the fit stops.
    target: f64,
}

impl<'c> Certifier<'c> {
    fn new(cx: &'c Context<'c>, passes: &Passes, primal: Primal<'c>, dual: Dual<'c>) -> Self {
        let (sums, free) =
            (DualSums::new(cx, passes, dual.values), cx.problem.penalty.unpenalised(primal.point, dual.image));
        Self { cx, primal, dual, sums, free, target: cx.target * primal.objective }
    }

    fn rooms(&self) -> Rooms<'c> {
        Rooms { margins: self.primal.margins, typical: self.sums.mass / self.cx.problem.outputs as f64 }
    }

    fn assess(&self, passes: &mut Passes, need: Need) -> Assessment {
        let &Self { cx, primal, dual, target, .. } = self;
        let [of_margins, of_image] = Doubt::of_both(cx, primal, dual, &self.sums);
        let (doubt, blur) = (of_margins.and(of_image), of_margins.widen(primal.objective) - primal.objective);
        let (least, unknown) = (doubt.widen(0.0), Assessment { blur, ..Assessment::of(primal.objective) });
        let bar = target.max(LEAST_GAP * primal.objective);
        let (is_doubtful, enough) = match need {
            Need::Certain => (true, f64::INFINITY),
            _ if least > PAID_DOUBT * bar && target > 0.0 => (true, target + NEAR_DOUBTS * least),
            _ => (false, target),
        };

        let mut cleared = std::borrow::Cow::Borrowed(dual.image);
        self.free.iter().for_each(|&at| cleared.to_mut()[at] = 0.0);
        let (hoped, is_whole) = self.gap(passes, None, Dual { image: &cleared, ..dual }, enough);
        let imbalance: f64 = self.sums.totals.iter().map(|total| total.abs()).sum();
        let is_balanced = self.free.is_empty() && imbalance <= LAST_DIGITS * self.sums.mass;
        let may_overflow = need == Need::Certain || least > primal.objective;
        if !(hoped <= enough || may_overflow) {
            let gap = (is_whole && is_balanced).then(|| doubt.widen(hoped));
            return Assessment { gap, estimate: Some(hoped), ..unknown };
        } else if !self.free.is_empty() {
            return self.with_free_weights(passes, (hoped, least <= PAID_DOUBT * bar), need, unknown);
        }
        let found = if is_balanced && is_whole { Some(hoped) } else { self.with_intercepts_balanced(passes, hoped) };
        let trusting = Assessment { gap: found.map(|gap| doubt.widen(gap)), estimate: found, ..unknown };
        let is_rounding =
            |gap: f64| gap.is_nan() || (doubt.widen(gap) > bar && gap.min(hoped) <= bar + NEAR_DOUBTS_AT_END * least);
        if is_doubtful && found.is_none_or(is_rounding) {
            trusting.or_better(self.audited(passes, Movers::All, false).0)
        } else {
            trusting
        }
    }

    /// The gap once θ is balanced, where no weight is free.
    fn with_intercepts_balanced(&self, passes: &mut Passes, hoped: f64) -> Option<f64> {
        let (cx, problem, k) = (self.cx, &self.cx.problem, self.cx.problem.outputs);
        let (mut best, mut image) = (None, zeros(problem.point_len()));
        // Scaling comes last. It works from any θ, but costs the most.
        for movers in [Some(Movers::Some), Some(Movers::All), None] {
            let mut values = match movers {
                Some(_) => cx.team.cloned(self.dual.values),
                None => balanced_by_scaling(cx, passes, self.dual.values),
            };
            image[problem.weight_count()..].copy_from_slice(&self.sums.totals);
            let imbalance = Imbalance { weights: &[], excess: &image, allowances: None };
            if movers.is_some_and(|movers| !balance(cx, passes, (self.rooms(), movers), imbalance, &mut values)) {
                continue;
            } else if movers.is_none() || (problem.x.is_transposed() && !problem.x.is_dense()) {
                passes.image(cx, &values, &mut image);
            } else {
                let given = self.dual.values;
                let rows = cx.team.filter(problem.x.rows(), |row| values[row * k..][..k] != given[row * k..][..k]);
                let changes = cx.team.collect(rows.len() * k, |at| {
                    let (row, slot) = (rows[at / k] as usize, rows[at / k] as usize * k + at % k);
                    problem.share(row) * (values[slot] - given[slot])
                });
                ListedPass::default().image(cx, &rows, &changes, &mut image);
                cx.add_scaled(1.0, self.dual.image, &mut image);
            }
            // A weight that only a bound holds may have been tipped over.
            if !problem.penalty.running_off(&image).is_empty() {
                return None;
            }
            let dual = Dual { values: &values, image: &image, is_derivative: false, ..self.dual };
            let found = self.gap(passes, None, dual, f64::INFINITY).0;
            best = Some(best.map_or(found, |best: f64| best.min(found)));
            if movers == Some(Movers::All) || found <= self.target || (hoped > self.target && found <= 2.0 * hoped) {
                break;
            }
        }
        best
    }

    /// `hoped` leaves out what the imbalance costs, and `is_trusted` says that the engine's image is good to begin with.
    fn with_free_weights(
        &self,
        passes: &mut Passes,
        (hoped, is_trusted): (f64, bool),
        need: Need,
        unknown: Assessment,
    ) -> Assessment {
        let (cx, objective) = (self.cx, self.primal.objective);
        let square: f64 = self.free.iter().map(|&at| self.dual.image[at].powi(2)).sum();
        // No image is longer than ‖X‖·‖sθ‖, and one that long costs about the whole objective.
        let longest = cx.summed([cx.problem.design.square_sum(cx.workers())])[0] * self.sums.norm.powi(2);
        let guess = hoped + HOPE * square * passes.price_of_imbalance.max(objective / longest);
        if need == Need::Worthwhile && (self.target == 0.0 || (square > 0.0 && guess > self.target && is_trusted)) {
            return Assessment { estimate: Some(guess), ..unknown };
        }
        // Under a kink the few rows that have room to move must all take part.
        let first = if cx.problem.loss.has_kink() { Movers::All } else { Movers::Some };
        let (mut found, mut duals) = self.audited(passes, first, is_trusted);
        let is_thinned = cx.largest([first.stride(&cx.problem, self.free.len()) as f64]) != [1.0];
        // All rows share an imbalance more cheaply than some, but seldom by much.
        if is_thinned
            && found.gap.is_none_or(|gap| gap > self.target && (need == Need::Certain || gap < 4.0 * self.target))
        {
            let by_all;
            (by_all, duals) = self.audited(passes, Movers::All, is_trusted);
            found = by_all.or_better(found);
        }
        let cost = found.gap.unwrap_or(100.0 * self.target) - hoped;
        if cost > self.target && square > LAST_DIGITS * LAST_DIGITS * longest {
            passes.price_of_imbalance = cost / square;
        }
        let is_ending = need == Need::Certain || found.gap.is_some_and(|gap| gap <= self.target);
        Assessment { is_separated: is_ending && self.separation(&duals).is_some(), ..found }
    }

    fn separation(&self, duals: &[f64]) -> Option<Separation> {
        separation::find(self.cx, &self.free, self.primal, (duals, &self.sums))
    }

    /// Balances θ and audits it in turn, and returns the last θ too. If the engine's image `is_trusted`, no audit is
    /// spent on finding what that shows already.
    fn audited(&self, passes: &Passes, movers: Movers, is_trusted: bool) -> (Assessment, Vec<f64>) {
        // Stiff columns that depend on one another can ask what no θ gives, and so keep the free ones from their balance.
        let (found, duals, has_stiff) = self.audits(passes, (movers, true), is_trusted);
        if found.gap.is_some() || !has_stiff || self.free.is_empty() {
            return (found, duals);
        }
        let (found, duals, _) = self.audits(passes, (movers, false), is_trusted);
        (found, duals)
    }

    /// The same, and whether it has tried to balance stiff columns too.
    fn audits(
        &self,
        passes: &Passes,
        (movers, pins_stiff): (Movers, bool),
        is_trusted: bool,
    ) -> (Assessment, Vec<f64>, bool) {
        let (cx, problem, point) = (self.cx, &self.cx.problem, self.primal.point);
        let (mut duals, mut pinned, mut best) = (cx.team.cloned(self.dual.values), self.free.clone(), None);
        let (mut is_balanced, mut has_stiff) = (true, false);
        if is_trusted && !passes.expects_balance {
            let imbalance = Imbalance { weights: &pinned, excess: self.dual.image, allowances: None };
            is_balanced = balance(cx, passes, (self.rooms(), movers), imbalance, &mut duals);
        }
        let is_thinned = cx.largest([movers.stride(problem, pinned.len()) as f64]) != [1.0];
        for round in 0..MAX_AUDITS {
            if (is_thinned && !is_balanced) || (round > 0 && cx.workers().is_cancelled()) {
                break;
            }
            // It is timed and charged, but adds nothing to a method's count of gradients.
            let audit = cx.meter.pass(0, || Audit::new(cx, point, &duals, self.rooms()));
            cx.meter.charge(AUDIT_WORK * ((problem.x.nonzeros() + problem.x.rows()) * problem.outputs) as f64);
            let (image, objective) = (audit.image(), passes.objective(cx, point, &audit.margins));
            let (free, intercepts) = (problem.penalty.unpenalised(point, &image), problem.weight_count()..point.len());
            let is_feasible = free.iter().copied().chain(intercepts.clone()).all(|at| audit.is_met(at));
            let gap = is_feasible.then(|| {
                let dual = Dual { values: &duals, image: &image, is_derivative: false, drift: 1.0 };
                audit.doubt(cx, point, objective).widen(self.gap(passes, Some(&audit), dual, f64::INFINITY).0)
            });
            let found = Assessment { blur: audit.blur(cx, passes), gap, ..Assessment::of(objective) };
            best = Some(best.map_or(found, |best: Assessment| best.or_better(found)));
            let bar = self.target.max(1e3 * LEAST_GAP * objective);
            let stiff = audit.stiff(cx, point, (objective, bar));
            // So many would leave θ no freedom.
            let is_few = pins_stiff && 2 * stiff.len() <= problem.totals.rows * problem.outputs;
            has_stiff |= is_few && !stiff.is_empty();
            pinned.extend(free.into_iter().chain(stiff.into_iter().filter(|_| is_few)));
            pinned.sort_unstable();
            pinned.dedup();
            let is_done = pinned.iter().copied().chain(intercepts).all(|at| audit.is_met(at));
            if is_done || gap.is_some_and(|gap| gap <= bar) || round + 1 == MAX_AUDITS {
                break;
            }
            let allowances: Vec<_> = audit.allowances.iter().map(|allowance| allowance.abs()).collect();
            let imbalance = Imbalance { weights: &pinned, excess: &audit.excess, allowances: Some(&allowances) };
            is_balanced = balance(cx, passes, (self.rooms(), movers), imbalance, &mut duals);
        }
        (best.unwrap_or(Assessment::of(self.primal.objective)), duals, has_stiff)
    }

    /// The gap of a θ that is taken to be balanced, and whether it is whole, or was left off above `enough`.
    fn gap(&self, passes: &Passes, audit: Option<&Audit>, dual: Dual, enough: f64) -> (f64, bool) {
        let (cx, point) = (self.cx, self.primal.point);
        let margins =
            audit.map_or((self.primal.margins, None), |audit| (&audit.margins, Some(&audit.margin_errors[..])));
        let scaled_by = |scale: f64| match cx.weights_gap(point, dual.image, scale) {
            of_weights if dual.is_derivative && scale == 1.0 => (of_weights, true),
            of_weights if of_weights > enough => (of_weights, false),
            of_weights => (of_weights + loss_gap(cx, passes, margins, dual.values, scale), true),
        };
        at_best_scale(cx, dual.image, self.target, &scaled_by)
    }
}

/// What `gap` makes of the scale of θ that meets the penalty's constraints, or of the one that spares the weights' terms
/// too, if that is better and the first is not `enough`.
pub(crate) fn at_best_scale(cx: &Context, image: &[f64], enough: f64, gap: &dyn Fn(f64) -> (f64, bool)) -> (f64, bool) {
    let (penalty, isa) = (cx.problem.penalty, cx.isa);
    if penalty.is_smooth() {
        return gap(1.0);
    }
    let shares = cx.team.map(cx.team.shares(penalty.block_count()), |blocks| penalty.excess(isa, blocks, image));
    let excess = shares.into_iter().reduce(|a, b| a.max(b)).expect("one share at least");
    let least_scaled = gap(excess.fatal.recip());
    match excess.largest > excess.fatal && least_scaled.0 > enough {
        true => std::cmp::min_by(least_scaled, gap(excess.largest.recip()), |a, b| a.0.total_cmp(&b.0)),
        false => least_scaled,
    }
}

/// The rows' share of the gap, for θ = scale·duals. Given the margins' errors, each row counts at the worse end of its own.
pub(crate) fn loss_gap(
    cx: &Context,
    passes: &Passes,
    (margins, errors): (&[f64], Option<&[f64]>),
    duals: &[f64],
    scale: f64,
) -> f64 {
    let (problem, isa, per_row, k) = (&cx.problem, cx.isa, cx.problem.targets_per_row(), cx.problem.outputs);
    let total = passes.sum(cx, &|rows| {
        let (slots, targets) = (problem.slots(&rows), problem.targets_of(rows.clone()));
        let duals: Vec<_> = duals[slots.clone()].iter().map(|theta| scale * theta).collect();
        let gaps_at = |margins: &[f64]| {
            let mut gaps = vec![0.0; targets.len()];
            problem.loss.gaps(isa, margins, targets, &duals, &mut gaps);
            gaps
        };
        let gaps = errors.map_or_else(
            || gaps_at(&margins[slots.clone()]),
            |errors| {
                // A class's margin counts only against the others'.
                let side = |slot: usize| {
                    if per_row < k && problem.targets[slot / k] as usize == slot % k { -1.0 } else { 1.0 }
                };
                let [up, down] = [1.0, -1.0].map(|sign| {
                    gaps_at(&Vec::from_iter(slots.clone().map(|slot| margins[slot] + sign * side(slot) * errors[slot])))
                });
                up.into_iter().zip(down).map(|(up, down)| if up > down || up.is_nan() { up } else { down }).collect()
            },
        );
        let Some(weights) = problem.weights_of(rows) else { return isa.sum(&gaps) };
        let rows = gaps.chunks_exact(per_row).zip(weights).filter(|(_, weight)| **weight > 0.0);
        rows.map(|(gaps, weight)| weight * gaps.iter().sum::<f64>()).sum()
    });
    (total / problem.totals.weight).abs()
}
