//! Dual coordinate ascent on one label's set of rows: on a compact copy of sparse ones, and on dense ones where they lie.
//!
//! The intercept is a constant feature whose penalty is recentred after each sweep, so that it ends unpenalised.

use rand::Rng;

use super::{Fit, Member, Shared};
use crate::runtime::zeros;

/// A negative row at α = 0 whose slack is below minus this leaves the set. A scan brings it back if need be.
const CLEAR: f64 = 0.02;
/// The square of the constant feature, as a share of a mean row's.
const CONSTANT: f64 = 0.1;
/// A set is solved to this share of the square of the last gap, but within this gap, and this share of the target.
const OF_LAST: f64 = 1.0 / 300.0;
const ROUGHEST: f64 = 1e-2;
const OF_TARGET: f64 = 0.5;
/// Under the plain hinge the steps aim past the margin by this share of the gap wanted, so that the many rows which end on it
/// have no loss. That costs at most twice as much of the gap.
const BEYOND: f64 = 0.3;
const SWEEPS_BETWEEN_LEAPS: usize = 4;
const SWEEPS_BETWEEN_FULL: usize = 61;
const STEPS_BETWEEN_ASKING: u64 = 1 << 13;

#[derive(Clone, Copy)]
struct Row {
    /// Where its entries lie in the copy, or else its row, and its place among the members.
    first: usize,
    len: u32,
    member: u32,
    sign: f64,
    cost: f64,
    /// What the squared hinge adds to the dual's curvature, and the inverse of the whole.
    bend: f64,
    reach: f64,
    dual: f64,
    /// α before the last leap, and after it.
    before: f64,
    ahead: f64,
}

/// What one ascent carries from sweep to sweep.
#[derive(Clone, Copy)]
struct Course {
    /// How far past the margin the steps aim.
    margin: f64,
    /// Σ αᵢyᵢ.
    imbalance: f64,
    /// The rows that get steps come first. The others are at α = 0, and were further from their margin than the `unrest`,
    /// the steepest slope that the sweep before had met.
    live: usize,
    unrest: f64,
    /// The leaps in a row, and the dual objective at the last.
    leaps: f64,
    height: f64,
}

/// The entries of a set's rows, with the columns numbered anew.
#[derive(Default)]
struct Entries {
    /// Each column's place in the copy, from 1, and the column at each place.
    places: Vec<u32>,
    columns: Vec<u32>,
    entries: Vec<u32>,
    values: Vec<f64>,
}

impl Entries {
    fn clear(&mut self, Shared { x, .. }: &Shared) {
        self.columns.drain(..).for_each(|col| self.places[col as usize] = 0);
        self.columns.extend(0..if x.is_dense() { x.cols() as u32 } else { 0 });
        self.entries.clear();
        self.values.clear();
    }

    /// Returns where the row lies, and its entries there.
    fn add(&mut self, Shared { x, .. }: &Shared, row: usize) -> (usize, u32) {
        if x.is_dense() {
            return (row, 0);
        }
        let first = self.entries.len();
        x.each_entry(row, |col, value| {
            if self.places[col] == 0 {
                self.columns.push(col as u32);
                self.places[col] = self.columns.len() as u32;
            }
            self.entries.push(self.places[col] - 1);
            self.values.push(value);
        });
        (first, (self.entries.len() - first) as u32)
    }

    /// The weights are a power of 2 in number, so a mask spares a check of each index.
    #[inline(always)]
    fn of(&self, row: &Row, mask: usize) -> impl Iterator<Item = (usize, &f64)> {
        let span = row.first..row.first + row.len as usize;
        self.entries[span.clone()].iter().map(move |&at| at as usize & mask).zip(&self.values[span])
    }

    #[inline(always)]
    fn dot(&self, Shared { x, isa, .. }: &Shared, row: &Row, weights: &[f64]) -> f64 {
        if x.is_dense() {
            return isa.dot(x, row.first, weights);
        }
        self.of(row, weights.len() - 1).map(|(at, value)| weights[at] * value).sum()
    }

    #[inline(always)]
    fn axpy(&self, Shared { x, isa, .. }: &Shared, row: &Row, factor: f64, weights: &mut [f64]) {
        if x.is_dense() {
            return isa.axpy(x, row.first, factor, weights);
        }
        self.of(row, weights.len() - 1).for_each(|(at, value)| weights[at] += factor * value);
    }
}

pub(super) struct Ascent<'s> {
    shared: &'s Shared<'s>,
    rows: Vec<Row>,
    copy: Entries,
    weights: Vec<f64>,
}

impl<'s> Ascent<'s> {
    pub fn new(shared: &'s Shared<'s>) -> Self {
        let copy = Entries { places: zeros(shared.x.cols()), ..Default::default() };
        Self { shared, rows: Vec::new(), copy, weights: Vec::new() }
    }

    fn constant(&self) -> f64 {
        CONSTANT * self.shared.mean_square * f64::from(self.shared.has_intercept)
    }

    fn copy(&mut self, fit: &Fit) {
        let (shared, constant) = (self.shared, self.constant());
        self.rows.clear();
        self.copy.clear(shared);
        for (member, own) in (0..).zip(&fit.members) {
            let ((first, len), square) = (self.copy.add(shared, own.row as usize), shared.squares[own.row as usize]);
            let (cost, sign) =
                (shared.cost_of(&fit.label, own.row, own.is_positive), 2.0 * f64::from(own.is_positive) - 1.0);
            let bend = if shared.is_squared { 0.5 / cost } else { 0.0 };
            let reach = (constant + square + bend).recip().min(f64::MAX);
            self.rows.push(Row {
                first,
                len,
                member,
                sign,
                cost,
                bend,
                reach,
                dual: own.dual,
                before: own.dual,
                ahead: own.dual,
            });
        }
        self.sum_weights(self.rows.len());
    }

    /// From the dual variables, so that a column whose rows have all come to rest is exactly 0.
    fn sum_weights(&mut self, live: usize) {
        self.weights.clear();
        self.weights.resize(self.copy.columns.len().next_power_of_two(), 0.0);
        for row in self.rows[..live].iter().filter(|row| row.dual > 0.0) {
            self.copy.axpy(self.shared, row, row.sign * row.dual, &mut self.weights);
        }
    }

    /// Solves the set as closely as the fit's last gap warrants, unless `is_over` says so of its steps. Returns those.
    pub fn run(&mut self, fit: &mut Fit, is_over: &dyn Fn(u64) -> bool) -> u64 {
        self.copy(fit);
        let (shared, constant, mut steps, mut asked) = (self.shared, self.constant(), 0, 0);
        let tol = (OF_LAST * fit.estimate.powi(2)).min(ROUGHEST).max(OF_TARGET * shared.target);
        let (margin, live) = (if shared.is_squared { 0.0 } else { BEYOND * tol }, self.rows.len());
        let imbalance = self.rows.iter().map(|row| row.sign * row.dual).sum();
        let mut course = Course { margin, imbalance, live, unrest: f64::INFINITY, leaps: 0.0, height: f64::MIN };
        for sweeps in 1usize.. {
            steps += course.live.max(1) as u64;
            let is_full = course.live == self.rows.len();
            let sweep = if shared.is_squared { Self::sweep::<true> } else { Self::sweep::<false> };
            let (loss, gap) = sweep(self, fit, &mut course);
            // A proof takes the imbalance from the heavier side, which moves the weights by about a mean row times it.
            fit.error = gap + constant / CONSTANT * course.imbalance.powi(2);
            fit.objective = loss + 0.5 * shared.isa.inner(&self.weights, &self.weights);
            let (is_met, is_asking) = (fit.error <= tol * fit.objective, steps >= asked + STEPS_BETWEEN_ASKING);
            asked = if is_asking { steps } else { asked };
            if (is_met && is_full) || fit.error.is_nan() || (is_asking && is_over(steps)) {
                break;
            } else if is_met || sweeps.is_multiple_of(SWEEPS_BETWEEN_FULL) {
                course.live = self.rows.len();
            } else if sweeps.is_multiple_of(SWEEPS_BETWEEN_LEAPS) {
                self.leap(&mut course, fit.point.intercept);
            }
        }
        self.sum_weights(course.live);
        let weighed =
            self.copy.columns.iter().copied().zip(self.weights.iter().copied()).filter(|&(_, weight)| weight != 0.0);
        fit.point.weights = weighed.collect();
        // In the order that they had, as rows that lie in order are copied faster.
        let mut duals = vec![None; fit.members.len()];
        self.rows.iter().for_each(|row| duals[row.member as usize] = Some(row.dual));
        let staying =
            fit.members.iter().zip(duals).filter_map(|(member, dual)| Some(Member { dual: dual?, ..*member }));
        fit.members = staying.collect();
        steps
    }

    /// Nesterov's momentum over the sweeps since the last leap. It begins anew if those turned against it, or the dual
    /// objective fell.
    fn leap(&mut self, course: &mut Course, intercept: f64) {
        let (rows, is_squared) = (&mut self.rows[..course.live], self.shared.is_squared);
        let agreement: f64 = rows.iter().map(|row| (row.dual - row.ahead) * (row.dual - row.before) / row.reach).sum();
        let term = |row: &Row| row.dual * (1.0 + course.margin - row.sign * intercept - 0.5 * row.bend * row.dual);
        let height = rows.iter().map(term).sum::<f64>() - 0.5 * self.shared.isa.inner(&self.weights, &self.weights);
        let goes_on = height > std::mem::replace(&mut course.height, height) && agreement > 0.0;
        let momentum = if goes_on { course.leaps / (course.leaps + 3.0) } else { 0.0 };
        (course.leaps, course.imbalance) = (if goes_on { course.leaps + 1.0 } else { 0.0 }, 0.0);
        for row in rows {
            row.ahead = (row.dual + momentum * (row.dual - row.before)).max(0.0).min(if is_squared {
                f64::MAX
            } else {
                row.cost
            });
            row.before = std::mem::replace(&mut row.dual, row.ahead);
            course.imbalance += row.sign * row.dual;
        }
        (momentum > 0.0).then(|| self.sum_weights(course.live));
    }

    /// Steps once on each live row, in a new order. Returns their loss and their share of the gap, as each step found them.
    fn sweep<const IS_SQUARED: bool>(&mut self, fit: &mut Fit, course: &mut Course) -> (f64, f64) {
        let (constant, mask, Course { margin, mut imbalance, mut live, .. }) =
            (self.constant(), self.weights.len() - 1, *course);
        let (rows, weights, mut loss, mut gap, mut at) = (&mut self.rows, &mut self.weights[..=mask], 0.0, 0.0, 0);
        let (mut intercept, mut unrest) = (fit.point.intercept + constant * imbalance, 0.0);
        while at < live {
            rows.swap(at, at + ((u64::from(fit.random.random::<u32>()) * (live - at) as u64) >> 32) as usize);
            let row = &mut rows[at];
            let product = self.copy.dot(self.shared, row, weights);
            let slack = 1.0 - row.sign * (product + intercept);
            if row.dual == 0.0 && slack + margin <= 0.0 {
                let is_clear = slack < -CLEAR && row.sign < 0.0;
                if is_clear || slack + margin < -course.unrest {
                    (row.before, row.ahead, live) = (0.0, 0.0, live - 1);
                    rows.swap(at, live);
                    is_clear.then(|| rows.swap_remove(live));
                } else {
                    at += 1;
                }
                continue;
            }
            let own = row.cost * slack.max(0.0) * if IS_SQUARED { slack } else { 1.0 };
            (loss, gap) = (loss + own, gap + own + row.dual * (0.5 * row.bend * row.dual - slack));
            let slope = slack + margin - row.bend * row.dual;
            let wanted = (row.dual + slope * row.reach).max(0.0);
            let dual = if IS_SQUARED { wanted } else { wanted.min(row.cost) };
            let change = row.sign * (dual - std::mem::replace(&mut row.dual, dual));
            self.copy.axpy(self.shared, row, change, weights);
            unrest = if change != 0.0 && slope.abs() > unrest { slope.abs() } else { unrest };
            (intercept, imbalance, at) = (intercept + constant * change, imbalance + change, at + 1);
        }
        (fit.point.intercept, *course) = (intercept, Course { imbalance, live, unrest, ..*course });
        (loss, gap)
    }
}
