//! The linear system X̃ᵀ·H·X̃·δ = pull, over the intercepts and some of the weights, for given row Hessians H.
//!
//! On a table of IDs, one ID column is eliminated. Elsewhere, if a factor is dear, conjugate gradients under the diagonal go first, for as long as the factor would take.

use svrg_kernels::{OwnedMatrix, Precision, Rows};

use crate::design::select;
use crate::objective::{Context, ListedPass, Problem, Reached, Reduced, RowHessians, Stop, conjugate_gradients};
use crate::runtime::{SparseFactor, even_parts, zeros};

/// From this many free weights on, most are taken to be those of IDs, which have few rows each.
pub(super) const MANY_WEIGHTS: usize = 400;
/// With more unknowns than this, the system is too large to factor.
const MOST_FACTORED: usize = 8192;
/// The steps of conjugate gradients under a factor, and under the diagonal where there can be none.
const FACTORED_STEPS: usize = 25;
const MOST_STEPS: usize = 3000;
/// Under the diagonal, fewer steps than this rarely reach full precision.
const LEAST_STEPS: usize = 60;
/// How many multiply-adds a matrix product does in the time that a pass takes for one.
const PRODUCT_SPEED: f64 = 8.0;
/// The shares of its diagonal that are added to a system whose solves do harm, in turn.
const DAMPINGS: [f64; 2] = [1e-10, 1e-6];
/// The least multiply-adds that are worth a thread.
const LEAST_WORK: usize = 1 << 16;

/// Its vectors are laid out as points that have only its columns.
pub(super) struct System<'s> {
    pub hessians: RowHessians,
    /// The place of each unknown in a whole point, or `None` if it is held at 0.
    pub places: Vec<Option<usize>>,
    /// One entry a column, which its outputs share.
    pub diagonal: Vec<f64>,
    /// The rows' entries in its columns, unless it reads them where they lie, and the rows' numbers there.
    copy: Option<OwnedMatrix>,
    rows: Vec<u32>,
    damping: f64,
    factor: Option<SparseFactor>,
    reduced: Option<Reduced<'s>>,
}

impl<'s> System<'s> {
    /// `weights` are places in a point, in rising order.
    pub fn new(cx: &Context<'s>, weights: &[usize], hessians: RowHessians) -> Self {
        let (problem, k, count) = (&cx.problem, cx.problem.outputs, hessians.rows.len());
        let mut cols: Vec<_> = weights.iter().map(|at| (at / k) as u32).collect();
        cols.dedup();
        let copy = match cols.len() {
            0 => Some(OwnedMatrix::dense(count, 0, Vec::new())),
            most if 8 * most >= 7 * problem.x.cols() && !problem.x.is_transposed() => None,
            _ => Some(select(cx.workers(), &problem.x, Some(&hessians.rows), Some(&cols))),
        };
        let (rows, cols) = match copy {
            Some(_) => ((0..count as u32).collect(), cols),
            None => (hessians.rows.clone(), (0..problem.x.cols() as u32).collect()),
        };
        let of_weights = cols.iter().flat_map(|&col| col as usize * k..(col as usize + 1) * k);
        let places = of_weights
            .map(|at| weights.binary_search(&at).is_ok().then_some(at))
            .chain((problem.weight_count()..problem.point_len()).map(|at| problem.intercept.then_some(at)))
            .collect();
        let reduced = reduced(cx, weights, &hessians);
        let mut system =
            Self { hessians, places, diagonal: Vec::new(), copy, rows, damping: 0.0, factor: None, reduced };
        system.diagonal = RowHessians::diagonal(&system.narrow(cx), &system.rows, &system.hessians.weights(cx));
        system
    }

    fn narrow<'b>(&'b self, cx: &Context<'b>) -> Context<'b> {
        let x = self.copy.as_ref().map_or(cx.problem.x, OwnedMatrix::view);
        Context { problem: Problem { x, ..cx.problem }, ..*cx }
    }

    /// The entries of a mean row, with the intercept's.
    fn row_len(&self, cx: &Context) -> f64 {
        let x = self.narrow(cx).problem.x;
        let [entries, rows] = cx.summed([x.nonzeros() as f64, x.rows() as f64]);
        1.0 + entries / rows.max(1.0)
    }

    /// Runs work on its rows, which is no pass over the data.
    fn reading<T>(&self, cx: &Context, work: impl FnOnce(&Context) -> T) -> T {
        cx.meter.charging(2.0 * self.row_len(cx) * cx.problem.outputs as f64, || work(&self.narrow(cx)))
    }

    /// Its part of a vector that is laid out as a whole point.
    pub fn gather(&self, whole: &[f64]) -> Vec<f64> {
        self.places.iter().map(|place| place.map_or(0.0, |at| whole[at])).collect()
    }

    /// The square of a pull's length, whatever the columns' units.
    pub fn size(&self, pull: &[f64]) -> f64 {
        let columns =
            pull.chunks_exact(pull.len() / self.diagonal.len()).zip(&self.diagonal).filter(|(_, entry)| **entry > 0.0);
        columns.map(|(pulls, entry)| pulls.iter().map(|pull| pull * pull / entry).sum::<f64>()).sum()
    }

    /// False if it can be damped no further.
    pub fn damp(&mut self) -> bool {
        let next = DAMPINGS.into_iter().find(|&next| next > self.damping && self.reduced.is_none());
        next.map(|next| (self.damping, self.factor) = (next, None)).is_some()
    }

    fn hold(&self, vector: &mut [f64]) {
        vector.iter_mut().zip(&self.places).filter(|(_, place)| place.is_none()).for_each(|(value, _)| *value = 0.0);
    }

    /// Each row's x̃·step.
    pub fn moves(&self, cx: &Context, step: &[f64]) -> Vec<f64> {
        let mut moves = zeros(self.hessians.curvatures.len());
        self.reading(cx, |narrow| ListedPass::moves(narrow, &self.rows, step, &mut moves));
        moves
    }

    /// Σⱼ factors[j]·x̃ⱼ.
    pub fn image(&self, cx: &Context, factors: &[f64]) -> Vec<f64> {
        let mut image = zeros(self.places.len());
        self.reading(cx, |narrow| ListedPass::default().image(narrow, &self.rows, factors, &mut image));
        self.hold(&mut image);
        image
    }

    /// Calls `visit` with the column and the value of each entry of one of its rows, the intercept's last.
    #[inline]
    pub fn each_entry(&self, problem: &Problem, position: usize, mut visit: impl FnMut(usize, f64)) {
        let x = self.copy.as_ref().map_or(problem.x, OwnedMatrix::view);
        x.each_entry(self.rows[position] as usize, &mut visit);
        visit(x.cols(), 1.0);
    }

    /// A δ that leaves each entry of the pull within its tolerance, as nearly as can be. A factor does that at once
    /// unless columns nearly depend on one another, so only a `stubborn` pull gets further steps.
    pub fn solve(&mut self, cx: &Context, pull: &[f64], tolerances: &[f64], is_stubborn: bool) -> Vec<f64> {
        if let Some(reduced) = &mut self.reduced {
            let [whole, tolerances] = [pull, tolerances].map(|own| {
                let mut whole = zeros(cx.problem.point_len());
                self.places.iter().zip(own).for_each(|(place, &own)| place.iter().for_each(|&at| whole[at] = own));
                whole
            });
            let is_met = |Reached { columns, residual, .. }: Reached| {
                columns.iter().zip(residual).all(|(&col, left)| left.abs() <= tolerances[col as usize])
            };
            let step = reduced.solve(cx, &whole, &is_met);
            return self.gather(&step);
        }
        if self.factor.is_none() {
            let steps = self.steps_before_factor(cx);
            if steps >= LEAST_STEPS {
                let (step, is_met) = self.iterate(cx, pull, tolerances, steps);
                if is_met || self.places.len() > MOST_FACTORED {
                    return step;
                }
            }
            self.factor = self.factored(cx);
        }
        if is_stubborn {
            return self.iterate(cx, pull, tolerances, FACTORED_STEPS).0;
        }
        let mut step = pull.to_vec();
        self.precondition(cx, &mut step);
        step
    }

    fn steps_before_factor(&self, cx: &Context) -> usize {
        let (order, k, row_len) = (self.places.len() as f64, cx.problem.outputs as f64, self.row_len(cx));
        let [rows] = cx.summed([self.rows.len() as f64]);
        let products = (row_len * row_len * k * k).min(order * order / PRODUCT_SPEED);
        let factor = rows * products / 2.0 + order.powi(3) / (6.0 * PRODUCT_SPEED);
        match self.places.len() {
            _ if self.diagonal.len() == 1 => 0,
            ..=MOST_FACTORED => ((factor / (2.0 * rows * row_len * k + 8.0 * order)) as usize).min(MOST_STEPS),
            _ => MOST_STEPS,
        }
    }

    fn factored(&self, cx: &Context) -> Option<SparseFactor> {
        let matrix = match self.narrow(cx).problem.x {
            x if x.cols() == 0 => intercepts_matrix(cx, &self.hessians),
            x => self.hessians.matrix(cx, (&x, Rows::list(&self.rows)), Precision::Double),
        };
        let extra = |at: usize| {
            self.places[at].map_or(f64::INFINITY, |_| self.damping * self.diagonal[at / cx.problem.outputs])
        };
        SparseFactor::new(cx.workers(), matrix, extra)
    }

    fn precondition(&self, cx: &Context, vector: &mut [f64]) {
        if let Some(factor) = &self.factor {
            return factor.solve(cx.workers(), vector);
        }
        for (values, &entry) in vector.chunks_exact_mut(cx.problem.outputs).zip(&self.diagonal) {
            values.iter_mut().for_each(|value| *value = if entry > 1e-290 { *value / entry } else { 0.0 });
        }
    }

    fn iterate(&self, cx: &Context, pull: &[f64], tolerances: &[f64], max_steps: usize) -> (Vec<f64>, bool) {
        let (mut step, mut pass, k) = (zeros(pull.len()), ListedPass::default(), cx.problem.outputs);
        // No row can move the image of a column that has none.
        let is_within = |at: usize, left: f64| left.abs() <= tolerances[at] || self.diagonal[at / k] == 0.0;
        let is_met = |left: &[f64], _, _| left.iter().enumerate().all(|(at, &left)| is_within(at, left));
        let steps = self.reading(cx, |narrow| {
            let times = |vector: &[f64], out: &mut [f64]| {
                pass.run(narrow, &self.rows, Some(vector), &|at, moves| self.hessians.respond(at, moves), out);
                if self.damping > 0.0 {
                    (0..out.len()).for_each(|at| out[at] += self.damping * self.diagonal[at / k] * vector[at]);
                }
                self.hold(out);
            };
            let stop = Stop { share: 0.0, is_met: &is_met, max_steps };
            conjugate_gradients(cx, times, |vector| self.precondition(cx, vector), (&mut step, pull.to_vec()), stop)
        });
        (step, steps.is_some())
    }
}

/// The system with an ID column eliminated, if there is one and the weights are many.
fn reduced<'s>(cx: &Context<'s>, weights: &[usize], hessians: &RowHessians) -> Option<Reduced<'s>> {
    let problem = &cx.problem;
    let is_plain = problem.outputs == 1 && cx.cluster.is_none() && weights.len() >= MANY_WEIGHTS;
    (is_plain && problem.design.matrix().cols() == problem.x.cols())
        .then(|| problem.design.prospect(cx.workers()))??;
    let (mut of_rows, mut extras) = (zeros(problem.x.rows()), vec![f64::INFINITY; problem.point_len()]);
    let of_movers = hessians.factors.iter().zip(&hessians.curvatures);
    hessians.rows.iter().zip(of_movers).for_each(|(&row, (factor, h))| of_rows[row as usize] = factor * h);
    weights.iter().chain([&problem.x.cols()]).for_each(|&col| extras[col] = 0.0);
    let grouped = problem.design.grouped(cx.workers(), problem.intercept);
    cx.meter.charging(PRODUCT_SPEED, || Reduced::new(cx, grouped, of_rows, &|col| extras[col], 0))
}

/// The system of the intercepts alone, which many classes make too dear to form pair by pair.
fn intercepts_matrix(cx: &Context, rooms: &RowHessians) -> Vec<f64> {
    let (isa, k) = (cx.isa, cx.problem.outputs);
    let parts = even_parts(rooms.rows.len(), cx.team.parts_for(rooms.rows.len() * k * k, LEAST_WORK.max(4 * k * k)));
    let mut matrix = cx.workers().add_up(cx.team.map(parts, |part| {
        let mut matrix = vec![0.0; k * k];
        for (h, &factor) in rooms.curvatures[part.start * k..].chunks_exact(k).zip(&rooms.factors[part]) {
            for (a, column) in matrix.chunks_exact_mut(k).enumerate() {
                if rooms.is_coupled { isa.add_scaled(-factor * h[a], h, column) } else { column[a] += factor * h[a] }
            }
        }
        matrix
    }));
    // Each column of a coupled Hessian sums to 0, which gives its diagonal without cancellation.
    for (a, column) in matrix.chunks_exact_mut(k).enumerate().filter(|_| rooms.is_coupled) {
        column[a] = 0.0;
        column[a] = -cx.isa.sum(column);
    }
    cx.share_sums(&mut matrix);
    matrix
}
