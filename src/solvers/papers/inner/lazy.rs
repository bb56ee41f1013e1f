//! Weights whose step costs a batch's nonzeros, not d.
//!
//! A step is x ← prox(ρ·x − α·(g + r)): a shrink ρ, a dense base gradient g that changes seldom or
//! sparsely, and a sparse r. Write x = s·v, where s is the product of the shrinks. Then v moves by
//! −γ·(g + r) with γ = α/s, and the clock T = Σγ stands in for all the dense work:
//!
//! - Without L1, v = u − T·g, and only r changes u. A weighted sum Σp·x of the iterates is
//!   a + (Σp·s)·u − (Σp·s·T)·g, where a takes back whatever is added to u too late to count.
//! - With L1, u is v as of the last time that it was read, and catches up in closed form. Against T
//!   it moves in a straight line until it reaches 0, and then rests or moves in another. A binary search finds
//!   the step at which it crossed.
//!
//! Folding s and T back into u costs d. It is done at the end of an epoch, and before s underflows.

use crate::runtime::zeros;
use std::ops::{Deref, DerefMut};

use svrg_kernels::{CatchUp, Fields, Isa, Matrix, Rows, RunningSums};

/// The scale and the weight of an iterate stay between this and its reciprocal.
const SMALLEST_SCALE: f64 = 1e-140;
/// An iterate that counts this much less than an earlier one would lose too many digits in the sum.
const SMALLEST_SHARE: f64 = 1e-4;
/// The history may always be this long, or else as long as there are columns. A fold empties it, at a cost of d.
const SHORTEST_HISTORY: usize = 4096;

/// The rows of a step, and the kernels to run on them.
#[derive(Clone, Copy)]
pub(super) struct BatchRows<'a> {
    pub isa: Isa,
    pub x: &'a Matrix<'a>,
    pub rows: Rows<'a>,
}

/// g += Σ `base_change`·row, and then x ← prox(`shrink`·x − `size`·(g + Σ `factors`·row)).
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub shrink: f64,
    pub size: f64,
    pub factors: Option<&'a [f64]>,
    pub base_change: Option<&'a [f64]>,
}

/// What an iterate keeps beside its weights and their base gradient.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tracks {
    /// A weighted sum of the iterates.
    pub sum: bool,
    /// Room to form a stochastic gradient before the step along it.
    pub gradient: bool,
}

/// A column's record holds all that is kept of it, side by side, in groups of one number an output. This is where
/// the groups start. The base gradient follows u.
#[derive(Clone, Copy)]
struct Record {
    stride: usize,
    u: usize,
    sum: Option<usize>,
    /// The sparse part r of a gradient, which comes first and is 0 between steps.
    has_r: bool,
}

/// BatchValues that start on a cache line.
struct AlignedNumbers {
    buffer: Vec<f64>,
    start: usize,
}

impl AlignedNumbers {
    fn zeros(len: usize) -> Self {
        let mut buffer: Vec<f64> = zeros(len + Fields::LINE);
        let start = buffer.as_ptr().align_offset(Fields::LINE * size_of::<f64>()).min(Fields::LINE);
        buffer.truncate(start + len);
        Self { buffer, start }
    }
}

impl Deref for AlignedNumbers {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.buffer[self.start..]
    }
}

impl DerefMut for AlignedNumbers {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.buffer[self.start..]
    }
}

pub(super) struct Lazy {
    table: AlignedNumbers,
    record: Record,
    k: usize,
    l1: f64,
    scale: f64,
    /// The weight p with which the last iterate was counted.
    weight: f64,
    /// The last moment is now. Only the L1 penalty needs the earlier ones.
    history: Vec<RunningSums>,
    /// Whether some record already stands at the last moment.
    is_seen: bool,
    /// Whether the records hold the r of the coming step.
    holds_r: bool,
    /// Each row's product with u and with g, from the last `margins` without L1.
    dots: Vec<f64>,
    factors: Vec<f64>,
}

impl Lazy {
    /// Zero weights with no base gradient.
    pub fn new(cols: usize, k: usize, l1: f64, tracks: Tracks) -> Self {
        let record = if l1 > 0.0 {
            assert!(!tracks.gradient, "a gradient's norm cannot be kept lazily under the L1 penalty");
            let stride = CatchUp { history: &[], l1, k, keeps_sum: tracks.sum }.stride();
            Record { stride, u: 0, sum: tracks.sum.then_some(2 * k + 1), has_r: false }
        } else {
            let u = (usize::from(tracks.gradient) + usize::from(tracks.sum)) * k;
            Record { stride: Fields::stride_for(u + 2 * k), u, sum: tracks.sum.then(|| u - k), has_r: tracks.gradient }
        };
        let (table, history) = (AlignedNumbers::zeros(cols * record.stride), vec![RunningSums::default()]);
        let (dots, factors) = (Vec::new(), Vec::new());
        Self { table, record, k, l1, scale: 1.0, weight: 1.0, history, is_seen: true, holds_r: false, dots, factors }
    }

    /// The number of weights.
    pub fn len(&self) -> usize {
        self.table.len() / self.record.stride * self.k
    }

    fn now(&self) -> RunningSums {
        self.history[self.history.len() - 1]
    }

    /// Brings every record to the present, and restarts the scale and the clock. `visit` gets each
    /// weight's place, and may read or change its value, its base gradient and its sum.
    #[inline(always)]
    pub fn fold(&mut self, visit: impl FnMut(usize, [&mut f64; 3])) {
        // A constant lets the compiler drop the inner loop.
        if self.k == 1 {
            self.fold_outputs(1, visit)
        } else {
            self.fold_outputs(self.k, visit)
        }
        (self.scale, self.weight, self.is_seen, self.holds_r) = (1.0, 1.0, true, false);
        self.history.clear();
        self.history.push(RunningSums::default());
    }

    #[inline(always)]
    fn fold_outputs(&mut self, k: usize, mut visit: impl FnMut(usize, [&mut f64; 3])) {
        let (layout, scale, per_weight) = (self.record, self.scale, self.weight.recip());
        let steps = CatchUp { history: &self.history, l1: self.l1, k, keeps_sum: layout.sum.is_some() };
        let (catches_up, now) =
            (self.history.len() > 1, if self.l1 > 0.0 { RunningSums::default() } else { self.now() });
        for (col, record) in self.table.chunks_exact_mut(layout.stride).enumerate() {
            if catches_up {
                steps.update(record);
                record[2 * k] = 0.0;
            }
            for output in 0..k {
                let (u, mut g) = (record[layout.u + output], record[layout.u + k + output]);
                let mut x = scale * (u - now.clock * g);
                let mut sum =
                    layout.sum.map_or(0.0, |at| record[at + output] + now.weight * u - now.weighted_clock * g);
                sum *= per_weight;
                visit(col * k + output, [&mut x, &mut g, &mut sum]);
                (record[layout.u + output], record[layout.u + k + output]) = (x, g);
                if let Some(at) = layout.sum {
                    record[at + output] = sum;
                }
                if layout.has_r {
                    record[output] = 0.0;
                }
            }
        }
    }

    /// Folds, and multiplies the weights by `shrink`.
    #[cold]
    fn rescale(&mut self, shrink: f64) {
        self.fold(|_, [x, _, _]| *x *= shrink);
    }

    /// sum ← `ratio`·sum + x.
    pub fn add_to_mean(&mut self, ratio: f64) {
        if self.weight * SMALLEST_SCALE > ratio {
            self.rescale(1.0);
        }
        self.weight /= ratio;
        let (mut now, share) = (self.now(), self.weight * self.scale);
        now.weight += share;
        now.weighted_clock += share * now.clock;
        self.pass_to(now, self.is_seen);
    }

    fn pass_to(&mut self, moment: RunningSums, keep_last: bool) {
        if !(keep_last && self.l1 > 0.0) {
            self.history.pop();
        }
        self.history.push(moment);
        self.is_seen = false;
    }

    /// Writes each row's product with the weights.
    pub fn margins(&mut self, BatchRows { isa, x, rows }: BatchRows, out: &mut [f64]) {
        let (k, scale, clock) = (self.k, self.scale, self.now().clock);
        if self.l1 > 0.0 {
            let steps = CatchUp { history: &self.history, l1: self.l1, k, keeps_sum: self.record.sum.is_some() };
            isa.caught_up_dots(x, rows, steps, &mut self.table, out);
            self.is_seen = true;
            return out.iter_mut().for_each(|out| *out *= scale);
        }
        self.dots.resize(2 * out.len(), 0.0);
        let fields = Fields { stride: self.record.stride, first: self.record.u, width: 2 * k };
        isa.field_dots(x, rows, &self.table, fields, &mut self.dots);
        for_each_output(rows.len(), k, |row, output| {
            let dots = &self.dots[2 * k * row + output..];
            out[row * k + output] = scale * (dots[0] - clock * dots[k]);
        });
    }

    /// Forms r = Σ factor·row, which the next `step` must be given too. Writes each row's product
    /// with r to `with_sparse`, and its product with `l2`·x + g to `with_dense`. `margins` must come first.
    pub fn form_sparse_part(
        &mut self,
        batch: BatchRows,
        factors: &[f64],
        l2: f64,
        with_sparse: &mut [f64],
        with_dense: &mut [f64],
    ) {
        let (BatchRows { isa, x, rows }, k) = (batch, self.k);
        let fields = Fields { stride: self.record.stride, first: 0, width: k };
        isa.field_axpys(x, rows, factors, fields, &mut self.table);
        isa.field_dots(x, rows, &self.table, fields, with_sparse);
        self.holds_r = true;
        let (scale, clock) = (l2 * self.scale, self.now().clock);
        for_each_output(rows.len(), k, |row, output| {
            let dots = &self.dots[2 * k * row + output..];
            with_dense[row * k + output] = scale * (dots[0] - clock * dots[k]) + dots[k];
        });
    }

    /// Takes a step. The rows' `margins` must have been read since the last one.
    pub fn step(&mut self, batch: BatchRows, step: Step) {
        if self.must_fold_before(step.shrink) {
            self.rescale(step.shrink);
        } else {
            self.scale *= step.shrink;
        }
        let (now, gamma) = (self.now(), step.size / self.scale);
        if step.factors.is_some() || step.base_change.is_some() {
            let fields = self.prepare_factors(batch.rows.len(), step, gamma);
            batch.isa.field_axpys(batch.x, batch.rows, &self.factors, fields, &mut self.table);
        }
        self.pass_to(RunningSums { clock: now.clock + gamma, ..now }, true);
    }

    /// Works out what each row adds to which fields.
    fn prepare_factors(&mut self, rows: usize, step: Step, gamma: f64) -> Fields {
        let (Record { stride, u, sum, .. }, k, now) = (self.record, self.k, self.now());
        let (sum, clock) = if self.l1 > 0.0 { (None, 0.0) } else { (sum, now.clock) };
        debug_assert!(sum.is_none() || step.base_change.is_none());
        let holds_r = std::mem::take(&mut self.holds_r);
        let first = if holds_r { 0 } else { sum.unwrap_or(u) };
        let width = u - first + if step.base_change.is_some() { 2 * k } else { k };
        self.factors.resize(rows * width, 0.0);
        for_each_output(rows, k, |row, output| {
            let (at, record) = (row * k + output, &mut self.factors[row * width + output..]);
            let factor = step.factors.map_or(0.0, |factors| factors[at]);
            let mut change = -gamma * factor;
            if let Some(base_change) = step.base_change {
                change += clock * base_change[at];
                record[u + k - first] = base_change[at];
            }
            record[u - first] = change;
            if let Some(sum) = sum {
                record[sum - first] = -now.weight * change;
            }
            if holds_r {
                record[0] = -factor;
            }
        });
        Fields { stride, first, width }
    }

    fn must_fold_before(&self, shrink: f64) -> bool {
        let scale = self.scale * shrink;
        let is_safe = scale > SMALLEST_SCALE && (self.record.sum.is_none() || scale * self.weight > SMALLEST_SHARE);
        !is_safe
            || (self.history.len() > SHORTEST_HISTORY && self.history.len() * self.record.stride > self.table.len())
    }
}

#[inline(always)]
fn for_each_output(rows: usize, k: usize, mut each: impl FnMut(usize, usize)) {
    if k == 1 {
        (0..rows).for_each(|row| each(row, 0));
    } else {
        (0..rows).for_each(|row| (0..k).for_each(|output| each(row, output)));
    }
}
