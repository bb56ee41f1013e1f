//! The rounds of the logistic loss, under which every row has a say.
//!
//! A label's set has its positive rows, and the *near* ones to which it gives the most probability. A [scan] sums the
//! loss and the gradient of all the *far* rows, which gives the gap. Until the next scan, a [model] stands in for them.

mod model;
mod scan;

use svrg_kernels::Rows;

use self::model::Model;
pub(super) use self::model::Moments;
use self::scan::{LANES, Scan, Sums};
use super::rounds::{Proof, Rounds, Standing};
use super::{Label, Point, Shared};
use crate::objective::Context;
use crate::runtime::zeros;

pub(super) const BYTES_A_COLUMN: usize = 48 * LANES + 32;
/// The near rows of a first set, and those for each positive one.
const FIRST_ROWS: (usize, usize) = (400, 3);
/// After a round that has left more than this share of the gap they double, and else they grow by the second share.
const SLOW: f64 = 0.1;
const GROWTH: f64 = 0.2;
/// Odds beyond this may have been cut off.
const MOST_ODDS: f64 = 1e300;

/// Σ αᵢxᵢ and Σ αᵢ over the far rows, where αᵢ is Cᵢ times a row's probability.
struct Far {
    image: Vec<f64>,
    mass: f64,
}

pub(super) struct Fit {
    label: Label,
    /// The positive rows, and then the near ones.
    rows: Vec<u32>,
    /// The weights, and then the intercept.
    point: Vec<f64>,
    /// At that point, from its scan until the set is solved.
    far: Option<Far>,
    /// The relative gap of the last scan, or 0 before the first.
    gap: f64,
    /// Where the last model had its optimum, and the step to there, if the fit was near its end.
    last: Option<[Vec<f64>; 2]>,
}

impl Fit {
    /// The target and the C of each row of the set.
    fn targets_and_costs(&self, shared: &Shared) -> (Vec<f64>, Vec<f64>) {
        let of_row = |(at, &row): (usize, &u32)| {
            let is_positive = at < self.label.positives.len();
            (if is_positive { 1.0 } else { -1.0 }, shared.cost_of(&self.label, row, is_positive))
        };
        self.rows.iter().enumerate().map(of_row).unzip()
    }

    /// The most rows that a scan may add.
    fn room(&self) -> usize {
        (FIRST_ROWS.0 + FIRST_ROWS.1 * self.label.positives.len()).max(self.rows.len())
    }

    /// Its gap, for the α that its own probabilities give. With an intercept those of the negative rows are scaled by t, until
    /// the sides weigh alike, or else the positive rows' if that would take a probability past 1. It costs a row at most
    /// (1 − t)² times Cᵢ and the odds against its class, by the χ² bound on a divergence. The rest is ‖w − Σ αᵢyᵢxᵢ‖²/2.
    fn prove(&self, shared: &Shared, Sums { far, loss, odds, likeliest, .. }: &Sums) -> Option<Proof> {
        let (Shared { x, isa, .. }, count) = (shared, self.label.positives.len());
        let ((targets, costs), (&intercept, weights)) = (self.targets_and_costs(shared), self.point.split_last()?);
        let [mut margins, mut pulls] = [(); 2].map(|()| vec![0.0; self.rows.len()]);
        isa.dots(x, Rows::list(&self.rows), weights, 1, &mut margins);
        margins.iter_mut().for_each(|margin| *margin += intercept);
        let length = isa.inner(weights, weights);
        let objective = loss + isa.logistic(&margins, &targets, Some(&costs), &mut pulls) + 0.5 * length;
        let likeliest = isa.largest_size(&pulls[count..]).max(*likeliest);
        pulls.iter_mut().zip(&costs).for_each(|(pull, cost)| *pull *= cost);

        let masses = [far.mass + isa.sum(&pulls[count..]), -isa.sum(&pulls[..count])];
        let scales = match masses[1] / masses[0] {
            _ if !shared.has_intercept => [1.0; 2],
            ratio if ratio * likeliest < 1.0 - 1e-15 || ratio <= 1.0 => [ratio, 1.0],
            ratio => [1.0, ratio.recip()],
        };
        let (sizes, blur) = shared.sizes_and_blur(length.sqrt(), intercept);
        let (mut odds, mut residual) = ([*odds, 0.0], weights.to_vec());
        for (at, pull) in pulls.iter_mut().enumerate() {
            *pull *= scales[usize::from(at < count)];
            odds[usize::from(at < count)] += costs[at] * (-targets[at] * margins[at]).exp();
        }
        isa.add_scaled(scales[0], &far.image, &mut residual);
        isa.axpys(x, Rows::list(&self.rows), &pulls, 1, &mut residual);

        // What rounding may have done to a sum over all rows, as a share of its terms.
        let (drift, mass) = (f64::EPSILON * (4.0 + (x.rows() as f64).sqrt()), scales[0] * masses[0] + masses[1]);
        let distance = isa.inner(&residual, &residual).sqrt() + drift * (shared.largest * mass + length.sqrt());
        let of_rows: f64 = scales
            .iter()
            .zip(odds)
            .map(|(scale, odds)| ((1.0 - scale).abs() + 2.0 * scale * blur).powi(2) * odds)
            .sum();
        let error = 0.5 * distance * distance + of_rows + (drift * sizes + blur) * mass + drift * objective;
        (odds[0] + odds[1] < MOST_ODDS * shared.cost).then(|| Proof::new(objective, error))
    }

    /// Takes the rows that a scan has found from the far ones into the set.
    fn grow(&mut self, shared: &Shared, Sums { mut far, mut finds, .. }: Sums, gap: f64) {
        let is_slow = gap > SLOW * std::mem::replace(&mut self.gap, gap);
        finds.finish(if is_slow { usize::MAX } else { (GROWTH * self.rows.len() as f64) as usize });
        let rows = Vec::from_iter(finds.rows.iter().map(|&(row, _)| row));
        let (weights, mut pulls) = (&self.point[..shared.x.cols()], vec![0.0; rows.len()]);
        shared.isa.dots(&shared.x, Rows::list(&rows), weights, 1, &mut pulls);
        for (pull, &row) in pulls.iter_mut().zip(&rows) {
            *pull = -shared.cost_of(&self.label, row, false) / (1.0 + (-*pull - self.point[weights.len()]).exp());
        }
        shared.isa.axpys(&shared.x, Rows::list(&rows), &pulls, 1, &mut far.image);
        // What is left may be all rounding.
        far.mass = (far.mass + shared.isa.sum(&pulls)).max(1e-9 * far.mass).max(1e-100);
        self.rows.extend(rows);
        self.far = Some(far);
    }
}

pub(super) struct Logistic<'s> {
    shared: &'s Shared<'s>,
    moments: &'s Moments,
    model: Model<'s>,
    scan: Scan<'s>,
}

impl<'s> Logistic<'s> {
    pub fn new(shared: &'s Shared<'s>, moments: &'s Moments, cx: &Context<'s>) -> Self {
        Self { shared, moments, model: Model::new(shared, moments, cx), scan: Scan::new(shared) }
    }
}

impl Rounds for Logistic<'_> {
    type Fit = Fit;
    const LANES: usize = LANES;

    /// Without weights all rows have one probability, so the far ones act as the mean row does.
    fn begin(&self, mut label: Label) -> Fit {
        let (shared, cols, start) = (self.shared, self.shared.x.cols(), label.start.take());
        let (mut point, mut far) = (zeros(cols + 1), None);
        if let Some(Point { weights, intercept }) = start {
            weights.into_iter().for_each(|(col, weight)| point[col as usize] = weight);
            point[cols] = intercept;
        } else {
            let total = |is_positive| label.positives.iter().map(|&row| shared.cost_of(&label, row, is_positive)).sum();
            let [own, taken]: [f64; 2] = [true, false].map(total);
            let others = label.factors[0] / shared.l2 - taken;
            point[cols] = if shared.has_intercept { (own / others).ln() } else { 0.0 };
            let mass = others / (1.0 + (-point[cols]).exp());
            far = Some(Far { image: self.moments.mean_row().map(|mean| mass * mean).collect(), mass });
        }
        Fit { rows: label.positives.clone(), label, point, far, gap: 0.0, last: None }
    }

    fn solve(&mut self, fit: &mut Fit, is_over: &dyn Fn(u64) -> bool) -> u64 {
        fit.far.take().map_or(0, |far| self.model.solve(fit, far, is_over))
    }

    fn scan(&mut self, fits: &mut [(&mut Fit, bool)]) -> Vec<Standing> {
        let (shared, found) = (self.shared, self.scan.run(&Vec::from_iter(fits.iter().map(|(fit, _)| &**fit))));
        let judge = |((fit, _), sums): (&mut (&mut Fit, bool), Sums)| {
            let (proof, rows) = (fit.prove(shared, &sums), fit.rows.len());
            let estimate = proof.map_or(1.0, |proof| proof.gap);
            if estimate > shared.target {
                fit.grow(shared, sums, estimate);
            }
            Standing { estimate, rows, proof }
        };
        fits.iter_mut().zip(found).map(judge).collect()
    }

    fn point(Fit { mut point, .. }: Fit) -> Point {
        let intercept = point.pop().unwrap_or_default();
        Point { weights: (0..).zip(point).filter(|&(_, weight)| weight != 0.0).collect(), intercept }
    }
}
