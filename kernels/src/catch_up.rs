//! Many soft-thresholded steps of one coordinate, in closed form.
//!
//! A coordinate that no row touches follows u ← soft(u − γₜ·g, γₜ·λ₁) with a fixed gradient g. Against
//! the clock Σγₜ its path is straight until it reaches 0, and straight again after that, whatever
//! the steps γₜ are. So a coordinate is brought up to date only when it is next read.

use crate::fetch_ahead::{BLOCK, FetchAhead, Table};
use crate::interleaved::Fields;
use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Index, RowKernel, Rows, SparseRows, Value};

/// Running sums over the steps up to one of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct RunningSums {
    /// Σγₜ.
    pub clock: f64,
    /// Σpₜ, for a weighted sum Σpₜ·uₜ of the iterates.
    pub weight: f64,
    /// Σpₜ·clockₜ.
    pub weighted_clock: f64,
}

/// The steps so far. A column's record holds u and g for each of `k` outputs; then, in the bits of
/// one number, the place in the history at which they stand; then, if `keeps_sum`, each Σpₜ·uₜ.
#[derive(Clone, Copy, Debug)]
pub struct CatchUp<'a> {
    pub history: &'a [RunningSums],
    pub l1: f64,
    pub k: usize,
    pub keeps_sum: bool,
}

impl CatchUp<'_> {
    /// The numbers in a record.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        Fields::stride_for((2 + usize::from(self.keeps_sum)) * self.k + 1)
    }

    /// Brings one record to the end of the history.
    #[inline(always)]
    pub fn update(&self, record: &mut [f64]) {
        let k = self.k;
        let from = record[2 * k].to_bits() as usize;
        record[2 * k] = f64::from_bits(self.history.len() as u64 - 1);
        for output in 0..k {
            let (u, g) = (record[output], record[k + output]);
            let (mut end, mut sum) = self.straight(u, g, from);
            // Coming to rest at 0 spoils only the sum; passing through it spoils the end too.
            if (u * end <= 0.0) & (u != 0.0) & (self.keeps_sum | (g.abs() > self.l1)) {
                (end, sum) = self.through_zero(u, g, from);
            }
            record[output] = end;
            if self.keeps_sum {
                record[2 * k + 1 + output] += sum;
            }
        }
    }

    /// The end and the sum of a path that starts at 0 or keeps its sign.
    #[inline(always)]
    fn straight(&self, u: f64, g: f64, from: usize) -> (f64, f64) {
        let (then, now) = (self.history[from], self.history[self.history.len() - 1]);
        let elapsed = now.clock - then.clock;
        let end = soft_threshold(u - elapsed * g, elapsed * self.l1);
        let slope = if end == 0.0 { 0.0 } else { g + self.l1.copysign(end) };
        (end, line_sum(u, slope, then, now))
    }

    /// The same for a path that reaches 0: straight up to there, one true step, and straight on.
    #[inline(never)]
    fn through_zero(&self, u: f64, g: f64, from: usize) -> (f64, f64) {
        let (then, slope) = (self.history[from], g + self.l1.copysign(u));
        let at = |moment: &RunningSums| u - (moment.clock - then.clock) * slope;
        let last = from + self.history[from + 1..].partition_point(|moment| at(moment) * u.signum() > 0.0);
        let before = self.history[last];
        let sum = line_sum(u, slope, then, before);
        let Some(after) = self.history.get(last + 1) else { return (at(&before), sum) };
        if g.abs() <= self.l1 {
            return (0.0, sum);
        }
        let step = after.clock - before.clock;
        let crossed = soft_threshold(at(&before) - step * g, step * self.l1);
        let (end, rest) = self.straight(crossed, g, last + 1);
        (end, sum + crossed * (after.weight - before.weight) + rest)
    }
}

/// Σpₜ·(u − (clockₜ − clock then)·slope) over the moments after `then`, up to `now`.
#[inline(always)]
fn line_sum(u: f64, slope: f64, then: RunningSums, now: RunningSums) -> f64 {
    let weight = now.weight - then.weight;
    u * weight - slope * (now.weighted_clock - then.weighted_clock - then.clock * weight)
}

/// The prox of `threshold`·|·|, without branches. A NaN stays one.
#[inline(always)]
pub fn soft_threshold(value: f64, threshold: f64) -> f64 {
    let capped = if value < threshold { value } else { threshold };
    value - if capped > -threshold { capped } else { -threshold }
}

impl Isa {
    /// Updates the records that the rows touch, and gives `out[j·k + c] = Σ_f x[rows[j], f] · u[f, c]`.
    pub fn caught_up_dots(self, x: &Matrix, rows: Rows, steps: CatchUp, table: &mut [f64], out: &mut [f64]) {
        assert!(!x.is_dense(), "records are for sparse rows");
        assert!(Some(out.len()) == rows.len().checked_mul(steps.k));
        self.on_rows(x, CaughtUpDots { rows, steps, table, out })
    }
}

struct CaughtUpDots<'a> {
    rows: Rows<'a>,
    steps: CatchUp<'a>,
    table: &'a mut [f64],
    out: &'a mut [f64],
}

impl CaughtUpDots<'_> {
    #[inline(always)]
    fn run<I: Index, T: Value>(self, x: SparseRows<I, T>, steps: CatchUp) {
        let (k, stride, first_col) = (steps.k, steps.stride(), x.x.first_col);
        let table = Table::new(x.x, self.table, stride);
        for position in 0..self.rows.len() {
            let (row, mut ahead) = FetchAhead::while_reading(&x, self.rows, position, table);
            let out = &mut self.out[position * k..][..k];
            out.fill(0.0);
            for at in 0..row.len {
                if at % BLOCK == 0 {
                    ahead.advance();
                }
                // SAFETY: the position is below the row's length.
                let (col, value) = unsafe { (I::get(row.indices, at) - first_col, T::get(row.values, at)) };
                let record = &mut self.table[col * stride..][..stride];
                steps.update(record);
                out.iter_mut().zip(&*record).for_each(|(out, u)| *out += value * u);
            }
            ahead.finish();
        }
    }
}

impl RowKernel for CaughtUpDots<'_> {
    type Output = ();

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        // Spelling out the common cases lets the compiler drop their loops and tests.
        match self.steps {
            steps @ CatchUp { k: 1, keeps_sum: false, .. } => self.run(x, CatchUp { k: 1, keeps_sum: false, ..steps }),
            steps @ CatchUp { k: 1, keeps_sum: true, .. } => self.run(x, CatchUp { k: 1, keeps_sum: true, ..steps }),
            steps => self.run(x, steps),
        }
    }

    fn dense<V: Lanes, T: Value>(self, _: DenseRows<T>) {}
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::ints::Ints;
    use crate::values::Values;

    #[test]
    fn catching_up_equals_stepping() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(0);
        let x = Matrix::sparse(1, Ints::U32(&[0, 1]), Ints::U32(&[0]), Values::F64(&[2.0]), 1).unwrap();
        let (tiers, mut crossings, mut rests) = (Isa::under_test(), 0, 0);
        for case in 0..2000 {
            let (start, g) = (rng.random_range(-1.0..1.0) * f64::from(case % 7 != 0), rng.random_range(-1.0..1.0));
            let (mut history, mut u, mut sum) = (vec![RunningSums::default()], start, 0.0);
            for _ in 0..case % 30 {
                let (step, p) = (0.2 * rng.random::<f64>(), rng.random::<f64>());
                u = f64::signum(u - step * g) * (f64::abs(u - step * g) - step * 0.4).max(0.0);
                sum += p * u;
                let RunningSums { clock, weight, weighted_clock } = history[history.len() - 1];
                let clock = clock + step;
                history.push(RunningSums { clock, weight: weight + p, weighted_clock: weighted_clock + p * clock });
            }
            (crossings, rests) = (crossings + i32::from(u * start < 0.0), rests + i32::from(u == 0.0 && start != 0.0));
            for keeps_sum in [false, true] {
                let (steps, mut record, mut dot) =
                    (CatchUp { history: &history, l1: 0.4, k: 1, keeps_sum }, [start, g, 0.0, 0.0], [9.0]);
                tiers[case % tiers.len()].caught_up_dots(&x, Rows::range(0..1), steps, &mut record, &mut dot);
                assert!((dot[0] - 2.0 * u).abs() < 1e-13 && (record[0] == 0.0) == (u == 0.0), "case {case}");
                assert!(!keeps_sum || (record[3] - sum).abs() < 1e-12, "case {case}");
            }
        }
        assert!(crossings > 100 && rests > 100);
    }
}
