//! The constants of the cold columns, as a sample shows them, and the b̄ that follows.

use svrg_kernels::{Matrix, OwnedMatrix, Rows};

use super::sample::{Sample, largest_eigenvalue};
use super::sizing::{self, Ranking};
use crate::design::select;
use crate::objective::Context;
use crate::runtime::{even_parts, split, zeros};
use crate::solvers::costs::Costs;
use crate::solvers::method::Batch;
use crate::solvers::solver::Sizing;

/// The first direction is already near the leading one if the entries have one sign.
const POWER_STEPS: usize = 3;

pub(super) struct Theory {
    pub sample: Sample,
    /// The hot columns in rising order, and one over the Σ sᵢ·xᵢⱼ² of each, with the ridge's part.
    pub hot: Vec<u32>,
    pub leverages: Vec<f64>,
    /// The sample in the hot columns, and each of its rows' [two sizes](svrg_kernels::Slots::new).
    pub of_hot: OwnedMatrix,
    pub sizes: [Vec<f64>; 2],
    /// The sample in all the ranked columns, and which of them are cold. The others hardly recur in it.
    ranked: OwnedMatrix,
    is_cold: Vec<bool>,
    cold_square: f64,
    /// The mean square of an entry, unless that of a whole hot column in the sample is less.
    pub entry: f64,
    /// The mean curvature that the rest was worked out for.
    pub curvature: f64,
    /// The ridge of the steps, L, and b̄.
    pub ridge: f64,
    pub smoothness: f64,
    pub free: f64,
    /// L along all the columns, over the mean curvature.
    overlap: f64,
}

fn norms(cx: &Context, x: &Matrix, rows: Rows, metric: Option<&[f64]>) -> Vec<f64> {
    const LEAST_ROWS: usize = 256;
    let (isa, mut norms, parts) =
        (cx.isa, zeros(rows.len()), even_parts(rows.len(), cx.team.parts_for(rows.len(), LEAST_ROWS)));
    cx.team.each(&mut split(&mut norms, &parts, 1), |part, out| {
        isa.square_norms(x, rows.part(parts[part].clone()), metric, out)
    });
    norms
}

impl Theory {
    /// At a starting point. It also gives the ranking of the columns, and the square of each.
    pub fn of(cx: &Context, costs: &Costs, point: &[f64], asked: Option<Batch>) -> (Self, Ranking, Vec<f64>) {
        let mut sample = Sample::new(cx, costs);
        sample.bend(cx, point, cx.is_cold(point));
        let squares = sample.squares(cx);
        let ranking = Ranking::new(cx, &squares);
        let count = ranking.hot_count(cx, costs, sample.typical);
        (Self::new(cx, costs, sample, (&ranking, &squares), (count, asked)), ranking, squares)
    }

    /// With the first `count` of the ranked columns hot.
    fn new(
        cx: &Context,
        costs: &Costs,
        sample: Sample,
        (ranking, squares): (&Ranking, &[f64]),
        (count, asked): (usize, Option<Batch>),
    ) -> Self {
        let (x, all) = (&cx.problem.x, Rows::range(0..sample.rows.len()));
        let [mut columns, mut hot] = [&ranking.columns[..], &ranking.columns[..count]].map(<[u32]>::to_vec);
        cx.team.each(&mut [&mut columns, &mut hot], |_, list| list.sort_unstable());
        let ranked = select(cx.workers(), x, Some(&sample.rows), Some(&columns));
        let places = Vec::from_iter(hot.iter().map(|hot| columns.partition_point(|col| col < hot) as u32));
        let (of_hot, mut is_cold) =
            (select(cx.workers(), &ranked.view(), None, Some(&places)), vec![true; columns.len()]);
        places.iter().for_each(|&place| is_cold[place as usize] = false);

        let (whole, within) = (norms(cx, x, Rows::list(&sample.rows), None), norms(cx, &of_hot.view(), all, None));
        let cold_squares = whole.iter().zip(within).map(|(whole, hot)| (whole - hot).max(0.0)).collect();
        let (leverages, sizes) = (Vec::new(), [cold_squares, Vec::new()]);
        let cold_square = ranking.cold_square(cx, costs, count);
        let least = ranking.squares[..count]
            .last()
            .map_or(0.0, |square| square * Sample::size(costs) / cx.problem.totals.weight);
        let entry = ranking.entry(cx, costs).min(least);
        let (curvature, ridge, smoothness, free, overlap) = Default::default();
        let mut theory = Self {
            sample,
            hot,
            leverages,
            of_hot,
            sizes,
            ranked,
            is_cold,
            cold_square,
            entry,
            curvature,
            ridge,
            smoothness,
            free,
            overlap,
        };
        theory.measure(cx);
        // In the metric, the ridge holds a column as a square of this size would.
        let batches = costs.rows / theory.rows_of(cx, asked).map_or(theory.batch(cx, costs), |rows| rows as f64);
        let of_ridge = 0.5 * batches * theory.ridge * cx.problem.totals.weight / theory.curvature;
        theory.leverages = theory.hot.iter().map(|&col| (squares[col as usize] + of_ridge).recip()).collect();
        theory.sizes[1] = norms(cx, &theory.of_hot.view(), all, Some(&theory.leverages));
        theory
    }

    /// Works the constants out for the sample's curvatures and the context's penalty.
    pub fn measure(&mut self, cx: &Context) {
        let (rows, weight) = (cx.problem.totals.rows as f64, cx.problem.totals.weight);
        self.curvature = self.sample.typical;
        self.ridge = sizing::ridge(cx, self.sample.load(cx, &self.sizes[0]).max(self.curvature * self.cold_square));
        let responses = self.sample.responses(cx, &self.sample.largest, |at| self.sizes[0][at] / (self.ridge * weight));
        self.smoothness =
            largest_eigenvalue(cx, &self.ranked.view(), &responses, (&self.is_cold, POWER_STEPS)) / weight;
        self.free = (rows * self.ridge / self.smoothness).min(rows);
        if self.overlap == 0.0 {
            let whole = largest_eigenvalue(cx, &self.ranked.view(), &responses, (&[], 1)) / weight;
            self.overlap = whole / self.curvature;
        }
    }

    /// The rows of the batch that is thought best.
    pub fn batch(&self, cx: &Context, costs: &Costs) -> f64 {
        sizing::batch(cx, costs, self.hot.len() + 1, (self.ridge, self.free))
    }

    /// Those of a batch that the user has set.
    pub fn rows_of(&self, cx: &Context, asked: Option<Batch>) -> Option<usize> {
        match asked? {
            Batch::Rows(rows) => Some(rows.min(cx.problem.totals.rows)),
            Batch::Shared => Some(self.free.ceil() as usize),
            Batch::Optimal => None,
        }
    }

    pub fn sizing(&self, costs: &Costs, batch: usize) -> Sizing {
        Sizing {
            exact: self.hot.len(),
            smoothness_before: self.overlap * self.curvature,
            smoothness: self.smoothness,
            strong_convexity: self.ridge,
            batch_shared: self.free.ceil() as usize,
            batch,
            threads: sizing::threads(costs, self.free.max(batch as f64)),
        }
    }
}
