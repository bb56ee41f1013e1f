//! One careful pass that takes nothing from an engine but the point and θ.
//!
//! It works the margins and the image out afresh, each beside the sum of its terms' sizes, which bounds its
//! rounding. No θ in floating point has an image of exactly 0, or of exactly −λw along a column of vast values. So
//! each entry of the image may move towards its optimal value by what the last digits of its terms leave open. The
//! gap is then exact for a matrix that differs from the data only in those digits.

use svrg_kernels::{Real, Rows, zeros};

use super::balance::Rooms;
use super::rounding::{Doubt, add_exactly, rounding_of_sum};
use crate::design::{balanced_rows, typical_sizes};
use crate::objective::{Context, Passes, block_rows};
use crate::runtime::{blocks, split};

/// The share of each term of an image that is left open: its last two digits of sixteen.
pub(super) const LAST_DIGITS: f64 = 64.0 * f64::EPSILON;
/// The share by which a compensated sum may be off: the products' rounding, the shift's and the threads' sums'.
const SUMMING: f64 = 2.0 * f64::EPSILON;
/// An entry counts as at most this many times a typical one of its column. The last digits of a fill value would
/// otherwise cover all that the other rows have to say.
pub(super) const OUTLYING: f64 = 1e8;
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

/// For one output, an entry for each column and then the intercept.
#[derive(Clone)]
struct Sums {
    image: Vec<f64>,
    lost: Vec<f64>,
    allowances: Vec<f64>,
}

/// One row's factors: share·θ, and what is left open of that and of its room.
#[derive(Clone, Copy)]
struct Factors {
    dual: f64,
    open: f64,
}

impl Factors {
    #[inline(always)]
    fn add(self, (value, cap): (f64, f64), (image, lost, allowance): (&mut f64, &mut f64, &mut f64)) {
        let (term, size) = (self.dual * value, value.abs());
        add_exactly(image, lost, term);
        *allowance += self.open * if size < cap { size } else { cap } - SUMMING * term.abs();
    }
}

impl Sums {
    #[inline(always)]
    fn add(&mut self, col: usize, factors: Factors, entry: (f64, f64)) {
        factors.add(entry, (&mut self.image[col], &mut self.lost[col], &mut self.allowances[col]));
    }

    #[inline(always)]
    fn add_dense(&mut self, factors: Factors, values: &[f64], caps: &[f64]) {
        let sums = self.image.iter_mut().zip(&mut self.lost).zip(&mut self.allowances);
        for (((image, lost), allowance), (&value, &cap)) in sums.zip(values.iter().zip(caps)) {
            factors.add((value, cap), (image, lost, allowance));
        }
    }
}

impl Audit {
    pub fn new(cx: &Context, point: &[f64], duals: &[f64], rooms: Rooms) -> Self {
        let cx = &if cx.problem.x.is_dense() { *cx } else { cx.by_rows() };
        let (problem, isa, x, k, cols) = (&cx.problem, cx.isa, &cx.problem.x, cx.problem.outputs, cx.problem.x.cols());
        let mut caps = typical_sizes(x);
        cx.cluster.into_iter().for_each(|cluster| cluster.max(&mut caps));
        caps.iter_mut().for_each(|cap| *cap = if *cap > 0.0 { OUTLYING * *cap } else { f64::MAX });
        let sizes: Vec<Vec<_>> =
            (0..k).map(|output| point[output..].iter().step_by(k).map(|w| w.abs()).collect()).collect();

        let [mut margins, mut margin_errors] = [(); 2].map(|()| zeros(duals.len()));
        let parts = balanced_rows(x, cx.team.parts_for(x.nonzeros() + x.rows(), LEAST_WORK.max(8 * cols)));
        let outs = split(&mut margins, &parts, k).into_iter().zip(split(&mut margin_errors, &parts, k));
        let height = block_rows(8 * (x.nonzeros() / x.rows().max(1) + 1), 1);
        let of_parts = cx.team.map(parts.iter().zip(outs), |(part, (margins, errors))| {
            let empty = Sums { image: zeros(cols + 1), lost: zeros(cols + 1), allowances: zeros(cols + 1) };
            let (mut sums, mut room, mut errors) = (vec![empty; k], vec![0.0; k], errors.iter_mut());
            let (mut block, mut entries) = (Vec::new(), Vec::new());
            for (rows, margins) in blocks(part.clone(), height).zip(margins.chunks_mut(height * k)) {
                problem.margins(isa, Rows::range(rows.clone()), point, margins);
                if x.is_dense() {
                    block.resize(rows.len() * cols, 0.0);
                    f64::pack(isa, x, Rows::range(rows.clone()), None, &mut block);
                    entries.clear();
                    entries.extend(block.iter().map(|value| value.abs()));
                }
                for (position, row) in rows.enumerate() {
                    let (thetas, share, span) =
                        (&duals[row * k..][..k], problem.share(row), position * cols..(position + 1) * cols);
                    if !problem.loss.couples_outputs() {
                        rooms.write(problem, isa, row, thetas, &mut room);
                    }
                    for (output, (sums, error)) in sums.iter_mut().zip(errors.by_ref().take(k)).enumerate() {
                        let (theta, room) =
                            if share > 0.0 { (thetas[output], room[output].min(rooms.typical)) } else { (0.0, 0.0) };
                        let factors = Factors { dual: share * theta, open: LAST_DIGITS * share * (theta.abs() + room) };
                        let (sizes, mut terms) = (&sizes[output], problem.offset(row).abs());
                        if x.is_dense() {
                            isa.run(
                                #[inline(always)]
                                || sums.add_dense(factors, &block[span.clone()], &caps),
                            );
                            terms += isa.inner(&entries[span.clone()], &sizes[..cols]);
                        } else {
                            x.each_entry(row, |col, value| {
                                sums.add(col, factors, (value, caps[col]));
                                terms += value.abs() * sizes[col];
                            });
                        }
                        sums.add(cols, factors, (f64::from(problem.intercept), 1.0));
                        *error = rounding_of_sum(x.row_len(row) as f64) * (terms + sizes[cols]);
                    }
                }
            }
            let laid_out =
                |of: &dyn Fn(&Sums, usize) -> f64| Vec::from_iter((0..point.len()).map(|at| of(&sums[at % k], at / k)));
            (laid_out(&|sums, col| sums.image[col] + sums.lost[col]), laid_out(&|sums, col| sums.allowances[col]))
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

    /// What is left open beyond the allowances.
    pub fn doubt(&self, cx: &Context, point: &[f64], objective: f64) -> Doubt {
        let (mut doubt, penalty) = (Doubt::default(), cx.problem.penalty);
        penalty.each_block(0..penalty.block_count(), (point, &self.allowances), |_, term, _, w, allowances| {
            for (w, allowance) in w.iter().zip(allowances).filter(|(_, allowance)| **allowance < 0.0) {
                doubt = doubt.and(Doubt::of_image(-allowance, term.sensitivity(), (objective, w.abs())));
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
