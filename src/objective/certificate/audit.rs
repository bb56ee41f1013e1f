//! One careful pass that takes nothing from an engine but the point and θ.
//!
//! It works the margins and the image out afresh, each beside the sum of its terms' sizes, which bounds its
//! rounding. No θ in floating point has an image of exactly 0, or of exactly −λw along a column of vast values. So
//! each entry of the image may move towards its optimal value by what the last digits of its terms leave open. The
//! gap is then exact for a matrix that differs from the data only in those digits.

use std::ops::Range;

use svrg_kernels::{Isa, Matrix, Real, Rows, Values};

use super::balance::Rooms;
use super::rounding::{Doubt, add_exactly, rounding_of_sum};
use crate::design::{balanced_rows, typical_sizes};
use crate::objective::{Context, Passes, Problem, block_rows};
use crate::runtime::{blocks, split, zeros};

/// The share of each term of an image that is left open: its last two digits of sixteen.
pub(super) const LAST_DIGITS: f64 = 64.0 * f64::EPSILON;
/// The share by which a compensated sum may be off: the products' rounding, the shift's and the threads' sums'.
const SUMMING: f64 = 3.0 * f64::EPSILON;
/// The rows that are summed before their rounding is carried along.
const MOST_ROWS: usize = 64;
/// An entry counts as at most this many times a typical one of its column. The last digits of a fill value would
/// otherwise cover all that the other rows have to say.
const OUTLYING: f64 = 1e8;
/// The least entries that are worth a thread.
const LEAST_WORK: usize = 1 << 14;

/// The last three are laid out as points.
pub(super) struct Audit {
    pub margins: Vec<f64>,
    /// How far each may be off.
    pub margin_errors: Vec<f64>,
    /// The image for which the point would be optimal, and by how much the true one exceeds it.
    optimal: Vec<f64>,
    pub excess: Vec<f64>,
    /// The excess that counts as none. It is negative where rounding leaves more open than may be.
    pub allowances: Vec<f64>,
}

/// One thread's sums, laid out as points.
struct Sums<'s> {
    problem: &'s Problem<'s>,
    isa: Isa,
    /// The most that an entry of each column counts as, and the sizes of the point's numbers.
    caps: &'s [f64],
    sizes: &'s [f64],
    image: Vec<f64>,
    lost: Vec<f64>,
    allowances: Vec<f64>,
}

/// For some rows and each output: share·θ, what is left open of that and of its room, and what rounding takes of it.
struct Factors {
    duals: Vec<f64>,
    open: Vec<f64>,
    rounded: Vec<f64>,
}

impl Sums<'_> {
    #[inline(always)]
    fn add_entry(&mut self, at: usize, (factors, slot): (&Factors, usize), value: f64, cap: f64) {
        add_exactly(&mut self.image[at], &mut self.lost[at], factors.duals[slot] * value);
        self.allowances[at] += factors.open[slot] * value.abs().min(cap) + factors.rounded[slot] * value.abs();
    }

    /// Adds some rows, and to `terms` the sizes of their margins' terms.
    fn add(&mut self, rows: Range<usize>, factors: &Factors, terms: &mut [f64]) {
        let (problem, k, count) = (self.problem, self.problem.outputs, self.problem.weight_count());
        if problem.x.is_dense() {
            self.add_dense(rows.clone(), factors, terms);
        }
        for (row, output) in rows.clone().flat_map(|row| (0..k).map(move |output| (row, output))) {
            let slot = (row - rows.start) * k + output;
            if !problem.x.is_dense() {
                problem.x.each_entry(row, |col, value| {
                    self.add_entry(col * k + output, (factors, slot), value, self.caps[col]);
                    terms[slot] += value.abs() * self.sizes[col * k + output];
                });
            }
            self.add_entry(count + output, (factors, slot), f64::from(problem.intercept), 1.0);
            terms[slot] += self.sizes[count + output] + problem.offset(row).abs();
        }
    }

    /// So few rows are summed plainly, by the kernels.
    fn add_dense(&mut self, rows: Range<usize>, factors: &Factors, terms: &mut [f64]) {
        let (isa, x, k, all) = (self.isa, &self.problem.x, self.problem.outputs, Rows::range(0..rows.len()));
        let (mut block, mut image) = (vec![0.0; rows.len() * x.cols()], vec![0.0; x.cols() * k]);
        let with = |block: &[f64], work: &mut dyn FnMut(&Matrix)| {
            Matrix::dense(rows.len(), x.cols(), Values::F64(block)).iter().for_each(work)
        };
        f64::pack(isa, x, Rows::range(rows.clone()), None, &mut block);
        with(&block, &mut |values| isa.axpys(values, all, &factors.duals, k, &mut image));
        let sums = self.image.iter_mut().zip(&mut self.lost).zip(image);
        isa.run(|| sums.for_each(|((sum, lost), term)| add_exactly(sum, lost, term)));
        isa.run(|| block.iter_mut().for_each(|value| *value = value.abs()));
        with(&block, &mut |sizes| {
            isa.dots(sizes, all, self.sizes, k, terms);
            isa.axpys(sizes, all, &factors.rounded, k, &mut self.allowances);
        });
        for row in block.chunks_exact_mut(x.cols().max(1)) {
            row.iter_mut().zip(self.caps).for_each(|(size, &cap)| *size = if *size < cap { *size } else { cap });
        }
        with(&block, &mut |capped| isa.axpys(capped, all, &factors.open, k, &mut self.allowances));
    }
}

impl Factors {
    fn new(problem: &Problem, isa: Isa, rows: Range<usize>, thetas: &[f64], rooms: Rooms) -> Self {
        let (k, mut open) = (problem.outputs, vec![0.0; thetas.len()]);
        if !problem.loss.couples_outputs() {
            rooms.write(problem, isa, rows.clone(), thetas, &mut open);
        }
        let mut duals = thetas.to_vec();
        for (row, (duals, open)) in rows.zip(duals.chunks_exact_mut(k).zip(open.chunks_exact_mut(k))) {
            let share = problem.share(row);
            for (dual, open) in duals.iter_mut().zip(open) {
                let size = dual.abs() + open.min(rooms.typical);
                (*dual, *open) = if share > 0.0 { (share * *dual, LAST_DIGITS * share * size) } else { (0.0, 0.0) };
            }
        }
        Self { rounded: duals.iter().map(|dual| -SUMMING * dual.abs()).collect(), duals, open }
    }
}

impl Audit {
    pub fn new(cx: &Context, point: &[f64], duals: &[f64], rooms: Rooms) -> Self {
        let cx = &if cx.problem.x.is_dense() { *cx } else { cx.by_rows() };
        let (problem, isa, x, k) = (&cx.problem, cx.isa, &cx.problem.x, cx.problem.outputs);
        let (mut caps, sizes) = (typical_sizes(x), Vec::from_iter(point.iter().map(|w| w.abs())));
        cx.cluster.into_iter().for_each(|cluster| cluster.max(&mut caps));
        caps.iter_mut().for_each(|cap| *cap = if *cap > 0.0 { OUTLYING * *cap } else { f64::MAX });

        let [mut margins, mut margin_errors] = [(); 2].map(|()| zeros(duals.len()));
        let parts = balanced_rows(x, cx.team.parts_for(x.nonzeros() + x.rows(), LEAST_WORK.max(8 * x.cols())));
        let outs = split(&mut margins, &parts, k).into_iter().zip(split(&mut margin_errors, &parts, k));
        let height = block_rows(8 * (x.nonzeros() / x.rows().max(1) + 1), 1).min(MOST_ROWS);
        let of_parts = cx.team.map(parts.iter().zip(outs), |(part, (margins, errors))| {
            let [image, lost, allowances] = [(); 3].map(|()| zeros(point.len()));
            let mut sums = Sums { problem, isa, caps: &caps, sizes: &sizes, image, lost, allowances };
            let outs = margins.chunks_mut(height * k).zip(errors.chunks_mut(height * k));
            for (rows, (margins, errors)) in blocks(part.clone(), height).zip(outs) {
                problem.margins(isa, Rows::range(rows.clone()), point, margins);
                sums.add(
                    rows.clone(),
                    &Factors::new(problem, isa, rows.clone(), &duals[problem.slots(&rows)], rooms),
                    errors,
                );
                let rounding = rounding_of_sum(rows.map(|row| x.row_len(row)).fold(0, usize::max) as f64);
                errors.iter_mut().for_each(|terms| *terms *= rounding);
            }
            isa.add_scaled(1.0, &sums.lost, &mut sums.image);
            (sums.image, sums.allowances)
        });
        let (images, allowances) = of_parts.into_iter().unzip();
        let [mut excess, allowances] = [images, allowances].map(|parts| {
            let mut sums = cx.workers().add_up(parts);
            cx.share_sums(&mut sums);
            sums
        });
        let optimal = problem.penalty.optimal_image(point, &excess);
        cx.add_scaled(-1.0, &optimal, &mut excess);
        Self { margins, margin_errors, optimal, excess, allowances }
    }

    /// Whether the image is optimal at this place, as far as can be told.
    pub fn is_met(&self, at: usize) -> bool {
        self.excess[at].abs() <= self.allowances[at]
    }

    /// The image, as near to the optimal one as it may be taken to be.
    pub fn image(&self) -> Vec<f64> {
        let left = |at: usize| svrg_kernels::soft_threshold(self.excess[at], self.allowances[at].max(0.0));
        (0..self.optimal.len()).map(|at| self.optimal[at] + left(at)).collect()
    }

    /// What is left open beyond the allowances, and what has been taken of them where a penalty should have had its say.
    pub fn doubt(&self, cx: &Context, point: &[f64], objective: f64) -> Doubt {
        let (mut doubt, penalty) = (Doubt::default(), cx.problem.penalty);
        penalty.each_block(0..penalty.block_count(), (point, &self.allowances), |_, term, members, w, allowances| {
            for ((&at, w), &allowance) in members.iter().zip(w).zip(allowances) {
                doubt = doubt.and(match allowance < 0.0 {
                    true => Doubt::of_image(-allowance, term.sensitivity(), (objective, w.abs())),
                    false if term.threshold() > 0.0 => Doubt::outright(self.excess[at].abs().min(allowance) * w.abs()),
                    false => Doubt::default(),
                });
            }
        });
        doubt
    }

    /// The places of the weights whose columns are so large beside their penalty that an excess not far above
    /// rounding would cost `enough`. They are as good as free, and better balanced than paid for.
    pub fn stiff(&self, cx: &Context, point: &[f64], (objective, enough): (f64, f64)) -> Vec<usize> {
        /// How many allowances an engine may fail to remove.
        const NEAR_ROUNDING: f64 = 1e3;
        let (mut places, penalty) = (Vec::new(), cx.problem.penalty);
        penalty.each_block(0..penalty.block_count(), (point, &self.allowances), |_, term, members, w, allowances| {
            let cost = |at: usize| {
                let error = NEAR_ROUNDING * allowances[at].abs();
                Doubt::of_image(error, term.sensitivity(), (objective, w[at].abs())).widen(0.0)
            };
            places.extend((0..members.len()).filter(|&at| cost(at) > enough).map(|at| members[at]));
        });
        places
    }

    /// How far the mean loss may be from what the margins make it.
    pub fn blur(&self, cx: &Context, passes: &Passes) -> f64 {
        let (problem, isa) = (&cx.problem, cx.isa);
        let total = passes.sum(cx, &|rows| {
            let (slots, mut slopes) = (problem.slots(&rows), vec![0.0; rows.len() * problem.outputs]);
            problem.evaluate(isa, rows.clone(), &self.margins[slots.clone()], &mut slopes);
            slopes.iter_mut().for_each(|slope| *slope = if problem.loss.has_kink() { 1.0 } else { slope.abs() });
            isa.inner(problem.weighted(rows, &slopes, &mut Vec::new()), &self.margin_errors[slots])
        });
        total / problem.totals.weight
    }
}
