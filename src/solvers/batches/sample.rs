//! A sample of the rows, from which the engine learns its columns, its constants and its metric.

use svrg_kernels::{Matrix, Rows};

use crate::design::spread;
use crate::objective::{Context, ListedPass, Piecewise, Ramp};
use crate::runtime::{even_parts, zeros};
use crate::solvers::costs::Costs;

/// The sample has one row in so many, and at most so many: on few threads, and on many, whose batches are larger.
const SIZES: [(f64, f64); 2] = [(24.0, 16384.0), (8.0, 65536.0)];
const FEW_THREADS: f64 = 8.0;
const LEAST_ROWS: f64 = 2048.0;
const MOST_ENTRIES: f64 = 2.5e6;
/// The least entries that are worth a thread.
const LEAST_WORK: usize = 1 << 13;
/// In a mean, a row at a kink counts as if it were this share of the usual distance from it.
const NEAREST: f64 = 0.03;

pub(super) struct Sample {
    pub rows: Vec<u32>,
    /// Each row's weight, times the rows that it stands for.
    pub factors: Vec<f64>,
    /// For each output, each row's curvature. It is infinite at a kink.
    pub curvatures: Vec<Vec<f64>>,
    /// Each row's largest, their mean, and the most that one counts for in a mean.
    pub largest: Vec<f64>,
    pub typical: f64,
    cap: f64,
}

/// The most that the derivative turns for each unit that a margin moves from z, if a bend turns it by `turn` in all.
/// A row on a straight piece has no curvature, but may be carried over a bend.
fn steepest_secant(pieces: Piecewise, z: f64, y: f64, turn: f64) -> f64 {
    let at = |ramp: &Ramp, slope: f64| ramp.knot + if ramp.gamma > 0.0 { ramp.gamma * slope } else { 0.0 };
    let distances = pieces.ramps(y).map(|ramp| (at(&ramp, ramp.low) - z).max(z - at(&ramp, ramp.high)).max(0.0));
    (pieces.gamma + distances.fold(f64::INFINITY, f64::min) / turn.max(f64::MIN_POSITIVE)).recip()
}

impl Sample {
    /// Its size over all processes.
    pub fn size(costs: &Costs) -> f64 {
        let (thinning, most) = SIZES[usize::from(costs.threads * costs.processes as f64 > FEW_THREADS)];
        (costs.rows / thinning).min(most).min(MOST_ENTRIES / costs.row_len).max(LEAST_ROWS).min(costs.rows)
    }

    pub fn new(cx: &Context, costs: &Costs) -> Self {
        let (problem, all) = (&cx.problem, cx.problem.x.rows());
        let drawn = spread(all, (Self::size(costs) * all as f64 / costs.rows).ceil() as usize, 9);
        let each = all as f64 / drawn.len() as f64 * problem.totals.weight;
        let weighed = drawn.map(|row| (row as u32, each * problem.share(row)));
        let (rows, factors): (Vec<_>, Vec<_>) = weighed.filter(|&(_, factor)| factor > 0.0).unzip();
        problem.x.read_sample_ahead(Rows::list(&rows).iter());
        Self { rows, factors, curvatures: Vec::new(), typical: 0.0, cap: f64::INFINITY, largest: Vec::new() }
    }

    /// Σ sᵢ·xᵢⱼ² for each column.
    pub fn squares(&self, cx: &Context) -> Vec<f64> {
        let (x, isa, count) = (&cx.problem.x, cx.isa, self.rows.len());
        let parts = cx.team.parts_for(count * x.nonzeros() / x.rows().max(1), x.cols().max(LEAST_WORK) / 4);
        let mut squares = cx.workers().add_up(cx.team.map(even_parts(count, parts), |part| {
            let mut squares = zeros(x.cols());
            isa.add_squares(x, Rows::list(&self.rows[part.clone()]), &self.factors[part], &mut squares);
            squares
        }));
        cx.share_sums(&mut squares);
        squares
    }

    /// Takes the curvatures at a point. Where the fit `is_far` from its end, they may yet rise to the loss's bound.
    pub fn bend(&mut self, cx: &Context, point: &[f64], is_far: bool) {
        let (problem, k, count) = (&cx.problem, cx.problem.outputs, self.rows.len());
        let bound = problem.loss.smoothness().unwrap_or(f64::INFINITY);
        let mut all = vec![bound; count * k];
        let takes_bound = problem.loss.is_quadratic() || is_far && bound.is_finite() && k == 1;
        if !takes_bound {
            let (mut margins, mut slopes) = (vec![0.0; count * k], vec![0.0; count * k]);
            ListedPass::moves(cx, &self.rows, point, &mut margins);
            margins.iter_mut().zip(&self.rows).for_each(|(margin, &row)| *margin += problem.offset(row as usize));
            let targets = cx.team.pick(problem.targets, &self.rows);
            problem.loss.derivatives(cx.isa, &margins, &targets, &mut slopes);
            if let Some(pieces) = problem.loss.pieces() {
                let [size, rows] = cx.summed([slopes.iter().map(|slope| slope.abs()).sum(), count as f64]);
                let turn = if pieces.span().is_finite() { pieces.span() } else { 2.0 * size / rows };
                all = margins.iter().zip(&targets).map(|(&z, &y)| steepest_secant(pieces, z, y, turn)).collect();
                let [distance] = cx.summed([all.iter().map(|h| h.recip()).sum()]);
                self.cap = if pieces.gamma > 0.0 { bound } else { (rows / (NEAREST * distance)).min(1e100) };
            } else {
                problem.loss.curvatures(cx.isa, &margins, &targets, &slopes, &mut all);
                // A row that comes to be fitted exactly has the curvature of θ = 0.
                problem.loss.curvatures(cx.isa, &margins, &targets, &vec![0.0; count * k], &mut slopes);
                for (h, &fitted) in all.iter_mut().zip(&slopes) {
                    // By Gershgorin's theorem, this diagonal bounds the Hessian of a softmax.
                    *h = if k > 1 { 2.0 * *h * (1.0 - *h) } else { h.max(fitted) };
                }
            }
        }
        self.curvatures = (0..k).map(|output| all.iter().skip(output).step_by(k).copied().collect()).collect();
        self.largest = all.chunks(k).map(|row| cx.isa.largest_size(row)).collect();
        let of_rows = self.largest.iter().zip(&self.factors).map(|(h, factor)| h.min(self.cap) * factor);
        let [total, weight] = cx.summed([of_rows.sum(), cx.isa.sum(&self.factors)]);
        self.typical = if total > 0.0 { total / weight } else { bound.min(1.0) };
    }

    /// Each row's weight, over the mean weight.
    fn heft(&self, cx: &Context, at: usize) -> f64 {
        cx.problem.share(self.rows[at] as usize) * cx.problem.totals.rows as f64
    }

    /// The curvature times the square of the rows that are slowest to settle: a mean in which each counts by its own.
    pub fn load(&self, cx: &Context, squares: &[f64]) -> f64 {
        /// A few outlying rows raise it no further above the plain mean.
        const MOST_RAISED: f64 = 4.0;
        let of_row = |sums: [f64; 3], at: usize| {
            let load = self.heft(cx, at) * squares[at] * self.largest[at].min(self.cap);
            [sums[0] + 1.0, sums[1] + load, sums[2] + load * load]
        };
        let [count, sum, square] = cx.summed((0..squares.len()).fold([0.0; 3], of_row));
        (square / sum).min(MOST_RAISED * sum / count)
    }

    /// Each row's factor times h/(1 + qh): how hard it answers a move of its margin, once its own step has undone a
    /// part of that. `couplings` has each q for a weight of 1.
    pub fn responses(&self, cx: &Context, curvatures: &[f64], couplings: impl Fn(usize) -> f64) -> Vec<f64> {
        let weight = |at: usize| cx.problem.weights.map_or(1.0, |weights| weights[self.rows[at] as usize]);
        let response = |(at, h): (usize, &f64)| self.factors[at] / (h.recip() + weight(at) * couplings(at));
        curvatures
            .iter()
            .enumerate()
            .map(response)
            .map(|response| if response.is_finite() { response } else { 0.0 })
            .collect()
    }
}

/// The largest eigenvalue of Σ response·xxᵀ over a sample's rows, along the columns that are `kept`, or all if
/// that is empty, after so many steps of the power method.
pub(super) fn largest_eigenvalue(cx: &Context, x: &Matrix, responses: &[f64], (kept, steps): (&[bool], usize)) -> f64 {
    let (isa, parts) = (cx.isa, even_parts(x.rows(), cx.team.parts_for(x.nonzeros(), x.cols().max(LEAST_WORK))));
    let times = |vector: Option<&[f64]>| {
        let mut image = cx.workers().add_up(cx.team.map(parts.clone(), |rows| {
            let (mut factors, mut image) = (vec![1.0; rows.len()], vec![0.0; x.cols()]);
            vector.into_iter().for_each(|vector| isa.dots(x, Rows::range(rows.clone()), vector, 1, &mut factors));
            factors.iter_mut().zip(&responses[rows.clone()]).for_each(|(factor, response)| *factor *= response);
            isa.axpys(x, Rows::range(rows), &factors, 1, &mut image);
            image
        }));
        cx.share_sums(&mut image);
        image.iter_mut().zip(kept).for_each(|(value, &is_kept)| *value *= f64::from(is_kept));
        let length = isa.inner(&image, &image).sqrt();
        image.iter_mut().for_each(|value| *value /= length.max(f64::MIN_POSITIVE));
        (image, length)
    };
    (0..steps).fold(times(None), |(vector, _), _| times(Some(&vector))).1
}
