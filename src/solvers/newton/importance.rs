//! Which rows matter to the Hessian, and samples of them.
//!
//! A row's leverage is estimated as its curvature times a mixture of three figures: 1; its squared
//! length with every column scaled to a like size, which finds outliers and rare features; and the
//! square of its margin's last move, which finds the rows that an earlier sample wrongly missed.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{Isa, Matrix, Rows};

use crate::design::spread;
use crate::objective::{Context, Passes, Problem, RowHessians, Snapshot};
use crate::runtime::blocks;

/// Rows from which the means of the figures are taken.
const PILOT_ROWS: usize = 512;
const BLOCK: usize = 256;
/// The shares of a sample that the three figures decide.
const MIXTURE: [f64; 3] = [0.2, 0.5, 0.3];
/// The mixture under which every row that has curvature is drawn.
const EVERY_ROW: [f64; 3] = [1e300, 0.0, 0.0];

/// The scaled lengths of the rows.
#[derive(Default)]
pub(super) struct Lengths {
    /// The mean square of each column in a sample, and 1 for the intercept.
    pub mean_squares: Vec<f64>,
    scales: Vec<f64>,
    /// The bits of an f32 a row. They are atomic so that a pass can fill them on the side.
    squares: Vec<AtomicU32>,
}

impl Lengths {
    /// Without `by_row`, all lengths count as equal.
    pub fn new(cx: &Context, curvature: f64, by_row: bool) -> Self {
        let x = &cx.problem.x;
        let rows: Vec<_> =
            spread(x.rows(), PILOT_ROWS.max(x.cols().min(x.rows() / 16)), 1).map(|row| row as u32).collect();
        let mut mean_squares = RowHessians::diagonal(cx, &rows, &vec![1.0; rows.len()]);
        let (count, floor) = (mean_squares[x.cols()], cx.problem.penalty.ridge(0) / curvature + 1e-60);
        mean_squares.iter_mut().for_each(|square| *square /= count);
        // A column that the sample missed is taken to be rarer than any that it met, but not empty.
        let rarest = mean_squares.iter().copied().filter(|&square| square > 0.0).fold(1.0, f64::min);
        let unseen = rarest * count / cx.problem.totals.rows as f64;
        mean_squares.iter_mut().filter(|square| **square == 0.0).for_each(|square| *square = unseen);
        let scales = mean_squares.iter().filter(|_| by_row).map(|square| (square + floor).recip()).collect();
        let squares = bytemuck::zeroed_vec(if by_row { x.rows() } else { 0 });
        Self { mean_squares, scales, squares }
    }

    /// Measures a block of rows, which a pass has just brought into the cache.
    pub fn measure(&self, x: &Matrix, isa: Isa, rows: Range<usize>) {
        let Some(kept) = self.squares.get(rows.clone()) else { return };
        for (rows, kept) in blocks(rows, BLOCK).zip(kept.chunks(BLOCK)) {
            let squares = &mut [0.0; BLOCK][..rows.len()];
            isa.square_norms(x, Rows::range(rows), Some(&self.scales), squares);
            kept.iter()
                .zip(squares)
                .for_each(|(kept, square)| kept.store((square.min(1e30) as f32).to_bits(), Relaxed));
        }
    }

    #[inline]
    pub fn square(&self, row: usize) -> f64 {
        self.squares.get(row).map_or(1.0, |bits| f64::from(f32::from_bits(bits.load(Relaxed))))
    }
}

/// Rows, each of which stands for some multiple of itself.
#[derive(Default)]
pub(super) struct Sample {
    pub rows: Vec<u32>,
    pub multiples: Vec<f64>,
}

impl Sample {
    /// The rows, each with its multiple times its share of the objective.
    pub fn weighted(mut self, cx: &Context) -> (Vec<u32>, Vec<f64>) {
        let problem = &cx.problem;
        cx.team.update(&mut self.multiples, &|at, multiples| {
            multiples
                .iter_mut()
                .zip(&self.rows[at])
                .for_each(|(multiple, &row)| *multiple *= problem.share(row as usize));
        });
        (self.rows, self.multiples)
    }
}

/// Whether a row that deserves more than one place in a sample gets them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Repeats {
    Never,
    Allowed,
}

#[derive(Clone, Copy)]
pub(super) struct Importance<'s> {
    pub lengths: &'s Lengths,
    pub here: &'s Snapshot,
    /// The margins before the last step, if there was one.
    pub earlier: Option<&'s [f64]>,
    /// Curvature that every row is taken to have at least.
    pub floor: f64,
}

impl Importance<'_> {
    /// About `count` rows over all processes, or every row that has curvature if they are as few.
    pub fn sample(self, cx: &Context, passes: &Passes, count: f64, repeats: Repeats, seed: u64) -> Sample {
        let (problem, isa) = (&cx.problem, cx.isa);
        let wanted = count * problem.x.rows() as f64 / problem.totals.rows as f64;
        let takes_all = repeats == Repeats::Never && count >= problem.totals.rows as f64;
        if takes_all && problem.loss.is_quadratic() && problem.weights.is_none() {
            let rows = cx.team.collect(problem.x.rows(), |row| row as u32);
            return Sample { multiples: cx.team.collect(rows.len(), |_| 1.0), rows };
        }
        let mixture = if takes_all { EVERY_ROW } else { self.mixture(problem, isa, wanted, repeats) };
        // Rows that the pilot missed must not flood the sample.
        let most = if repeats == Repeats::Never { 1.0 } else { (wanted / 256.0).max(1.0) };
        let parts = cx.team.map(passes.row_parts(cx), |part| {
            let mut random = Pcg64Mcg::seed_from_u64(seed ^ part.start as u64);
            let (mut sample, mut expected, mut drawn) = (Sample::default(), [0.0; BLOCK], [0u8; BLOCK + 1]);
            for rows in blocks(part, BLOCK) {
                let expected = &mut expected[..rows.len()];
                self.scores(problem, isa, rows.clone(), mixture, expected);
                // A row is drawn each time the running sum of chances, in fixed point, passes a whole number.
                let (mut sum, mut count) = (u64::from(random.random::<u32>()), 0);
                for (at, expected) in expected.iter().enumerate() {
                    sum = (sum & u64::from(u32::MAX))
                        + (if *expected >= 1.0 {
                            1.0
                        } else if *expected > 0.0 {
                            *expected
                        } else {
                            0.0
                        } * (1u64 << 32) as f64) as i64 as u64;
                    drawn[count] = at as u8;
                    count += (sum >> 32) as usize;
                }
                for at in drawn[..count].iter().map(|&at| usize::from(at)) {
                    let (row, copies) = ((rows.start + at) as u32, expected[at].min(most));
                    let copies = if copies > 1.5 { copies.round() } else { copies.min(1.0) };
                    for _ in 0..(copies as usize).max(1) {
                        sample.rows.push(row);
                        sample.multiples.push(copies.recip());
                    }
                }
            }
            sample
        });
        let (rows, multiples) = parts.into_iter().map(|part| (part.rows, part.multiples)).unzip();
        Sample { rows: cx.team.concat(rows), multiples: cx.team.concat(multiples) }
    }

    /// One figure for each row's Hessian.
    pub fn curvatures(&self, problem: &Problem, isa: Isa, rows: Range<usize>, out: &mut [f64]) {
        let (slots, k) = (problem.slots(&rows), problem.outputs);
        let (margins, targets, derivatives) =
            (&self.here.margins[slots.clone()], problem.targets_of(rows), &self.here.derivatives[slots]);
        if k == 1 {
            return problem.loss.curvatures(isa, margins, targets, derivatives, out);
        }
        let mut all = vec![0.0; margins.len()];
        problem.loss.curvatures(isa, margins, targets, derivatives, &mut all);
        out.iter_mut().zip(all.chunks_exact(k)).for_each(|(out, all)| *out = RowHessians::summary(all, true));
    }

    #[inline]
    fn moved(&self, k: usize, row: usize) -> f64 {
        let Some(earlier) = self.earlier else { return 0.0 };
        (row * k..(row + 1) * k).map(|slot| (self.here.margins[slot] - earlier[slot]).powi(2)).sum()
    }

    fn scores(&self, problem: &Problem, isa: Isa, rows: Range<usize>, mixture: [f64; 3], out: &mut [f64]) {
        self.curvatures(problem, isa, rows.clone(), out);
        let mut figures = [0.0; BLOCK];
        figures
            .iter_mut()
            .zip(rows.clone())
            .for_each(|(figure, row)| *figure = mixture[0] + mixture[1] * self.lengths.square(row));
        match self.earlier.filter(|_| mixture[2] > 0.0) {
            Some(earlier) if problem.outputs == 1 => {
                let moves =
                    self.here.margins[rows.clone()].iter().zip(&earlier[rows.clone()]).map(|(now, then)| now - then);
                isa.run(|| {
                    figures.iter_mut().zip(moves).for_each(|(figure, moved)| *figure += mixture[2] * moved * moved)
                });
            }
            Some(_) => {
                figures
                    .iter_mut()
                    .zip(rows.clone())
                    .for_each(|(figure, row)| *figure += mixture[2] * self.moved(problem.outputs, row));
            }
            None => {}
        }
        isa.run(|| out.iter_mut().zip(figures).for_each(|(out, figure)| *out = (*out + self.floor) * figure));
        if let Some(weights) = problem.weights_of(rows) {
            out.iter_mut()
                .zip(weights)
                .for_each(|(out, &weight)| *out = if weight > 0.0 { *out * weight } else { 0.0 });
        }
    }

    /// The factors on the three figures that make the expected counts sum to `wanted`.
    fn mixture(&self, problem: &Problem, isa: Isa, wanted: f64, repeats: Repeats) -> [f64; 3] {
        let figures_of = |row: usize| {
            let mut curvature = [0.0];
            self.curvatures(problem, isa, row..row + 1, &mut curvature);
            let mass = (curvature[0] + self.floor) * problem.weights.map_or(1.0, |weights| weights[row]);
            [mass, mass * self.lengths.square(row), mass * self.moved(problem.outputs, row)]
        };
        let pilot: Vec<_> = spread(problem.x.rows(), PILOT_ROWS, 2).map(figures_of).collect();
        let wanted = wanted * pilot.len() as f64 / problem.x.rows().max(1) as f64;
        let mixture: [f64; 3] = std::array::from_fn(|figure| {
            let total: f64 = pilot.iter().map(|figures| figures[figure]).sum();
            if total > 1e-200 { MIXTURE[figure] * wanted / total } else { 0.0 }
        });
        let expected: Vec<f64> = pilot.iter().map(|figures| (0..3).map(|at| figures[at] * mixture[at]).sum()).collect();
        let most = if repeats == Repeats::Never { 1.0 } else { 8.0 };
        let mut scale = 1.0;
        for _ in 0..4 {
            let count: f64 = expected.iter().map(|expected| (scale * expected).min(most)).sum();
            scale *= (wanted / count).min(8.0);
        }
        if mixture[0] > 0.0 { mixture.map(|factor| factor * scale) } else { EVERY_ROW }
    }
}
