//! Minimises a quadratic model plus a penalty that has kinks or bounds.
//!
//! Coordinate descent moves one block at a time to its own minimiser, x ← prox(x − slope/curvature). That
//! finds the support soon, but is slow to finish where the model is ill-conditioned. So sweeps take
//! turns with Newton steps on the support, and each gets about as much work as the other.

use super::face::{Face, step_on_face};
use crate::objective::{Context, Term};

const MAX_ROUNDS: usize = 100;
/// A step on a face that costs no more than this many sweeps is taken whenever it might gain.
const CHEAP_FACE: f64 = 30.0;
/// Steps of the power method that find how far a group's curvature exceeds its diagonal.
const POWER_STEPS: usize = 4;
/// The rounding of a weight's move, as a share of the forces that it balances.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// Given a slot, its slope and its curvature, returns its move.
pub(crate) type Update<'u> = &'u mut dyn FnMut(usize, f64, f64) -> f64;

/// A convex quadratic in numbered *slots*, with a current point.
pub(crate) trait Quadratic {
    fn curvature(&self, slot: usize) -> f64;

    /// The gradient at the current point.
    fn slope(&self, cx: &Context, slot: usize) -> f64;

    /// Moves the current point.
    fn shift(&mut self, cx: &Context, slot: usize, change: f64);

    /// Moves some slots, one after another.
    fn sweep(&mut self, cx: &Context, order: &[usize], update: Update) {
        sweep_in_turn(cx, self, order, update);
    }

    fn slopes(&self, cx: &Context, slots: &[usize]) -> Vec<f64> {
        slots.iter().map(|&slot| self.slope(cx, slot)).collect()
    }

    fn shift_all(&mut self, cx: &Context, slots: &[usize], changes: &[f64]) {
        slots
            .iter()
            .zip(changes)
            .filter(|(_, change)| **change != 0.0)
            .for_each(|(&slot, &change)| self.shift(cx, slot, change));
    }

    /// Solves the Newton system of a face, to within the share `accuracy` of its gain.
    fn solve(&mut self, cx: &Context, face: &Face, pull: &[f64], accuracy: f64) -> Option<Vec<f64>>;

    /// Whether `solve` is exact, and cheap to repeat with fewer slots.
    fn pivots(&self) -> bool;

    /// The work of a sweep in which `moving` slots change, and the least work of a step on a face of as many.
    fn costs(&self, moving: usize) -> (f64, f64);
}

pub(super) fn sweep_in_turn(cx: &Context, model: &mut (impl Quadratic + ?Sized), order: &[usize], update: Update) {
    for &slot in order {
        let change = update(slot, model.slope(cx, slot), model.curvature(slot));
        if change != 0.0 {
            model.shift(cx, slot, change);
        }
    }
}

/// The blocks of the penalty, in terms of a model's slots.
#[derive(Clone, Default)]
pub(crate) struct Blocks {
    terms: Vec<Term>,
    ends: Vec<usize>,
    slots: Vec<usize>,
}

impl Blocks {
    /// Those of all a point's places, which are then the slots. Intercepts that are not fitted are in none.
    pub fn of_point(cx: &Context) -> Self {
        let (problem, mut blocks, mut members) = (&cx.problem, Self::default(), Vec::new());
        for block in 0..problem.penalty.block_count() {
            blocks.push(problem.penalty.block(block, &mut members), members.iter().copied());
        }
        (problem.weight_count()..problem.point_len())
            .filter(|_| problem.intercept)
            .for_each(|at| blocks.push(Term::FREE, [at]));
        blocks
    }

    pub fn push(&mut self, term: Term, slots: impl IntoIterator<Item = usize>) {
        self.slots.extend(slots);
        self.terms.push(term);
        self.ends.push(self.slots.len());
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    pub fn get(&self, block: usize) -> (Term, &[usize]) {
        (self.terms[block], &self.slots[block.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[block]])
    }

    pub fn iter(&self) -> impl Iterator<Item = (Term, &[usize])> {
        (0..self.len()).map(|block| self.get(block))
    }

    /// The sum of `of` over the blocks, given their values in two vectors of slots.
    pub fn sum(&self, (a, b): (&[f64], &[f64]), mut of: impl FnMut(Term, &[f64], &[f64]) -> f64) -> f64 {
        let gather = |all: &[f64], slots: &[usize]| -> Vec<f64> { slots.iter().map(|&slot| all[slot]).collect() };
        let of_block = |(term, slots): (Term, &[usize])| match *slots {
            [slot] => of(term, &[a[slot]], &[b[slot]]),
            _ => of(term, &gather(a, slots), &gather(b, slots)),
        };
        self.iter().map(of_block).sum()
    }
}

/// Moves `x`, which is the model's current point, until all that is left to gain is about `accuracy` of
/// what has been gained. Returns false if `budget`, in the units of the cost model, ran out first.
pub(crate) fn minimise(
    cx: &Context,
    model: &mut dyn Quadratic,
    blocks: &Blocks,
    x: &mut [f64],
    (accuracy, budget): (f64, f64),
) -> bool {
    let began = cx.meter.counts().other_work;
    let (mut sweeper, mut gained) = (Sweeper::new(cx, blocks), 0.0);
    let support = |x: &[f64]| x.iter().filter(|&&x| x != 0.0).count();
    // Where a solve is nearly free, the old support is moved first, so that few enter by mistake.
    let (sweep_cost, face_cost) = model.costs(support(x));
    if model.pivots() && face_cost <= 4.0 * sweep_cost {
        gained += step_on_face(cx, model, blocks, x, accuracy);
    }
    // A group's sweep is only a gradient step, whose gain says little of what is left where its columns are unlike.
    let distrusts_sweeps = model.pivots() && blocks.len() < blocks.slots.len();
    for _ in 0..MAX_ROUNDS {
        let (mut spent, mut last, mut has_settled) = (0.0, f64::INFINITY, false);
        let noise = noise_of(model, blocks, x);
        loop {
            let (before, gain) = (support(x), sweeper.sweep(cx, model, blocks, x));
            let (sweep_cost, face_cost) = model.costs(support(x));
            // Among columns that are nearly dependent, a weight that enters gains little until the others give way.
            let has_entered = model.pivots() && support(x) > before && face_cost <= CHEAP_FACE * sweep_cost;
            cx.meter.charge(sweep_cost);
            (gained, spent) = (gained + gain, spent + sweep_cost);
            // One sweep does not show the rate, and a slow one is assumed.
            let rate = if last.is_finite() { gain / last } else { 0.99 };
            let is_slight = gain <= accuracy * gained * (1.0 - rate).max(0.0);
            if gain.is_nan() || (is_slight && !has_entered && !distrusts_sweeps) {
                return true;
            } else if cx.meter.counts().other_work - began > budget || cx.should_stop() {
                return false;
            } else if is_slight || gain <= noise {
                has_settled = distrusts_sweeps || gain <= noise;
                break;
            }
            // Sweeps go on while they would end sooner than a step on the face.
            let to_go = (accuracy * gained * (1.0 - rate) / gain).ln() / rate.ln();
            if spent >= face_cost
                || (last.is_finite()
                    && !(0.0..2.0 * face_cost / sweep_cost).contains(&to_go)
                    && 4.0 * spent >= face_cost)
            {
                break;
            }
            last = gain;
        }
        let gain = step_on_face(cx, model, blocks, x, accuracy);
        gained += gain;
        if (gain > 0.0 || has_settled) && gain <= (0.01 * accuracy * gained).max(noise) {
            return true;
        }
    }
    false
}

/// What rounding alone seems to gain in each sweep. At the optimum no gain is slight beside those before it.
fn noise_of(model: &dyn Quadratic, blocks: &Blocks, x: &[f64]) -> f64 {
    let of_weight = |term: Term, slot: usize| {
        let curvature = model.curvature(slot) + term.ridge();
        let force = curvature * x[slot].abs() + term.threshold();
        if x[slot] != 0.0 && curvature > 0.0 { (ROUNDING * force).powi(2) / curvature } else { 0.0 }
    };
    blocks.iter().flat_map(|(term, slots)| slots.iter().map(move |&slot| of_weight(term, slot))).sum()
}

struct Sweeper {
    order: Vec<u32>,
    random: rand_pcg::Pcg64Mcg,
    /// For each group, once it has moved: by how much its curvature can exceed its diagonal.
    excesses: Vec<f64>,
}

impl Sweeper {
    fn new(cx: &Context, blocks: &Blocks) -> Self {
        let random = rand::SeedableRng::seed_from_u64(cx.seed ^ blocks.len() as u64);
        Self { order: (0..blocks.len() as u32).collect(), random, excesses: vec![0.0; blocks.len()] }
    }

    /// Returns a lower bound on the decrease. A random order copes with columns that share a direction.
    fn sweep(&mut self, cx: &Context, model: &mut dyn Quadratic, blocks: &Blocks, x: &mut [f64]) -> f64 {
        rand::seq::SliceRandom::shuffle(self.order.as_mut_slice(), &mut self.random);
        let (mut gain, mut terms, mut singles) = (0.0, Vec::new(), Vec::new());
        for block in self.order.iter().map(|&block| block as usize) {
            match blocks.get(block) {
                (term, &[slot]) => {
                    terms.push(term);
                    singles.push(slot);
                }
                group => gain += move_group(cx, model, group, &mut self.excesses[block], x),
            }
        }
        let mut terms = terms.into_iter();
        model.sweep(cx, &singles, &mut |slot, slope, curvature| {
            let (term, old) = (terms.next().expect("a term for each slot"), x[slot]);
            x[slot] = term.minimiser(curvature * old - slope, curvature, old);
            if x[slot] != old {
                gain += 0.5 * (curvature + term.ridge()) * (x[slot] - old).powi(2);
            }
            x[slot] - old
        });
        gain
    }
}

/// A proximal step under a multiple of the group's diagonal.
fn move_group(
    cx: &Context,
    model: &mut dyn Quadratic,
    (term, slots): (Term, &[usize]),
    excess: &mut f64,
    x: &mut [f64],
) -> f64 {
    let (old, slopes): (Vec<_>, Vec<_>) = slots.iter().map(|&slot| (x[slot], model.slope(cx, slot))).unzip();
    if old.iter().all(|&w| w == 0.0) && term.urge(&old, &slopes) <= 1.0 {
        return 0.0;
    } else if *excess == 0.0 {
        *excess = largest_eigenvalue(cx, model, slots, &slopes);
    }
    let curvatures: Vec<_> = slots.iter().map(|&slot| *excess * model.curvature(slot)).collect();
    let mut new: Vec<_> = (0..slots.len()).map(|at| curvatures[at] * old[at] - slopes[at]).collect();
    term.group_minimiser(&mut new, &curvatures);
    let mut gain = 0.0;
    for (at, &slot) in slots.iter().enumerate().filter(|&(at, _)| new[at] != old[at]) {
        model.shift(cx, slot, new[at] - old[at]);
        (x[slot], gain) = (new[at], gain + 0.5 * (curvatures[at] + term.ridge()) * (new[at] - old[at]).powi(2));
    }
    gain
}

/// Of a group's Hessian scaled to a unit diagonal, from below. A step descends as long as it is over half the truth.
fn largest_eigenvalue(cx: &Context, model: &mut dyn Quadratic, slots: &[usize], slopes: &[f64]) -> f64 {
    let scales: Vec<_> =
        slots.iter().map(|&slot| model.curvature(slot)).map(|h| if h > 0.0 { h.sqrt().recip() } else { 0.0 }).collect();
    // The probe is about as long as a step, so that undoing it leaves no more than a step's rounding.
    let mut vector: Vec<_> = slopes.iter().zip(&scales).map(|(slope, scale)| slope * scale).collect();
    let (length, mut largest) = (cx.isa.inner(&vector, &vector).sqrt(), 1.0);
    for _ in (0..POWER_STEPS).filter(|_| length > 0.0) {
        let probe: Vec<_> = vector.iter().zip(&scales).map(|(value, scale)| value * scale).collect();
        slots.iter().zip(&probe).for_each(|(&slot, &change)| model.shift(cx, slot, change));
        (0..slots.len()).for_each(|at| vector[at] = (model.slope(cx, slots[at]) - slopes[at]) * scales[at]);
        slots.iter().zip(&probe).for_each(|(&slot, &change)| model.shift(cx, slot, -change));
        let before = std::mem::replace(&mut largest, (cx.isa.inner(&vector, &vector).sqrt() / length).max(1e-9));
        vector.iter_mut().for_each(|value| *value /= largest);
        if (largest / before - 1.0).abs() < 1e-6 {
            return largest.max(1.0);
        }
    }
    (1.2 * largest).clamp(1.0, slots.len() as f64)
}
