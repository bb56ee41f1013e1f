//! Preconditioners for the [`System`](super::System), from a diagonal to an exact factor.
//!
//! A column is *hot* if the loss bends far more along it than the penalty does, as along a common word
//! or a column of large values. The hottest are treated exactly, and the cold ones by a diagonal: their
//! own on the side of the columns, and the one that they add to the rows on the side of the rows.

use svrg_kernels::{OwnedMatrix, Precision, Rows};

use crate::design::{gram, row_gram, select};
use crate::objective::{Context, RowHessians};
use crate::runtime::{SparseFactor, zeros};
use crate::solvers::costs::{Costs, LARGEST_ORDER, STREAMED};

/// A column, or a row, whose coupling to the rest is below this share of its own diagonal is as good as alone.
const SLIGHT: f64 = 1e-3;
/// A column this many times hotter than a middling one would drown the others' digits in the rows'
/// products, and stays apart from them. There are at most so many.
const SCORCHING: f64 = 1e6;
const MOST_APART: usize = 64;
/// A block of hot columns grows in these steps, until a solve with it costs this many passes.
const LEAST_HOT: usize = 16;
const MOST_PASSES_PER_SOLVE: f64 = 4.0;

/// With more columns than rows, most eigenvalues are the ridge alone, and cost conjugate gradients one step. The whole
/// diagonal would spread them out, so only this share of the loss's is taken.
const WIDE_SHARE: f64 = 0.01;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Plan {
    pub is_on_rows: bool,
    /// Whether it leaves out only what is slight.
    pub is_exact: bool,
    /// The hot columns, apart from the intercept.
    hot: usize,
}

/// The system's parts, and what is known of them before any preconditioner.
pub(super) struct Survey {
    costs: Costs,
    pub rows: Vec<u32>,
    pub weights: Vec<f64>,
    diagonal: Vec<f64>,
    /// The diagonal of X̃ᵀWX̃.
    of_loss: Vec<f64>,
    /// The columns that are not slight, the hottest first as far as any plan reaches.
    by_heat: Vec<u32>,
    /// How many of them must be hot on the side of the rows, if that side is open.
    apart: Option<usize>,
    /// The rows over all processes, and those of this one that are not slight.
    row_count: f64,
    coupled_rows: Vec<u32>,
    /// The effort from which wide data gets more than a diagonal on the side of the columns.
    pub rows_from: f64,
}

impl Survey {
    pub fn new(cx: &Context, costs: Costs, rows: Vec<u32>, weights: Vec<f64>, mut diagonal: Vec<f64>) -> Option<Self> {
        let of_loss = Some(RowHessians::diagonal(cx, &rows, &weights)).filter(|sums| cx.isa.sum(sums).is_finite())?;
        diagonal
            .iter_mut()
            .zip(&of_loss)
            .filter(|(own, of_loss)| **own + **of_loss < 1e-290)
            .for_each(|(own, _)| *own = f64::INFINITY);
        let heat = |col: u32| of_loss[col as usize] / diagonal[col as usize];
        let mut by_heat: Vec<_> = (0..costs.cols as u32).filter(|&col| heat(col) > SLIGHT).collect();
        let hotter = |a: &u32, b: &u32| heat(*b).total_cmp(&heat(*a)).then(a.cmp(b));
        if by_heat.len() > LARGEST_ORDER {
            by_heat.select_nth_unstable_by(LARGEST_ORDER, hotter);
        }
        let sorted = by_heat.len().min(LARGEST_ORDER);
        by_heat[..sorted].sort_unstable_by(hotter);

        let (mut apart, mut coupled_rows) = (None, Vec::new());
        if cx.processes() == 1 && by_heat.len() > rows.len() / 2 && !rows.is_empty() {
            let middling = heat(by_heat[(rows.len() / 2).min(sorted - 1)]);
            let [free, scorching] = [f64::MAX, SCORCHING * middling.max(1.0)]
                .map(|least| by_heat[..sorted].partition_point(|&col| heat(col) > least));
            let count = free.max(scorching.min(MOST_APART));
            let couplings = Self::couplings(cx, &rows, &Self::inverses(&diagonal, &by_heat[..count]));
            coupled_rows.extend(
                (0..)
                    .zip(couplings.iter().zip(&weights))
                    .filter(|(_, (own, weight))| **own * **weight > SLIGHT)
                    .map(|(at, _)| at),
            );
            apart = (count <= rows.len() / 2 && coupled_rows.len() < by_heat.len()).then_some(count);
        }
        let [row_count] = cx.summed([rows.len() as f64]);
        Some(Self { costs, rows, weights, diagonal, of_loss, by_heat, apart, row_count, coupled_rows, rows_from: 0.0 })
    }

    fn is_wide(&self) -> bool {
        self.by_heat.len() as f64 > self.row_count
    }

    /// D⁻¹ on the cold columns, and 0 on the hot ones and the intercept.
    fn inverses(diagonal: &[f64], hot: &[u32]) -> Vec<f64> {
        let mut inverses: Vec<_> = diagonal.iter().map(|entry| entry.recip()).collect();
        hot.iter().map(|&col| col as usize).chain([diagonal.len() - 1]).for_each(|col| inverses[col] = 0.0);
        inverses
    }

    /// The diagonal of X·D⁻¹·Xᵀ.
    fn couplings(cx: &Context, rows: &[u32], inverses: &[f64]) -> Vec<f64> {
        let (x, isa, mut couplings) = (&cx.problem.x, cx.isa, zeros(rows.len()));
        cx.team.update(&mut couplings, &|at, out| isa.square_norms(x, Rows::list(&rows[at]), Some(inverses), out));
        couplings
    }

    /// The best preconditioner for this much work.
    pub fn plan(&self, effort: f64) -> Plan {
        let on_columns = Plan { is_on_rows: false, is_exact: true, hot: self.by_heat.len() };
        let on_rows = self.apart.map(|hot| Plan { is_on_rows: true, is_exact: true, hot });
        let exact =
            [Some(on_columns), on_rows].into_iter().flatten().min_by(|a, b| self.cost(*a).total_cmp(&self.cost(*b)));
        let apart = self.apart.filter(|_| effort >= self.rows_from);
        let mut best = Plan { is_on_rows: apart.is_some(), is_exact: false, hot: apart.unwrap_or(0) };
        for hot in std::iter::successors(Some(LEAST_HOT), |hot| Some(hot + hot / 2))
            .take_while(|&hot| 2 * hot < self.by_heat.len())
        {
            let is_quick = self.costs.solve(hot) <= MOST_PASSES_PER_SOLVE * self.row_count * self.costs.row;
            if (best.is_on_rows || !self.is_wide() || self.apart.is_none() && effort >= self.rows_from)
                && hot > best.hot
                && is_quick
                && self.cost(Plan { hot, ..best }) <= effort
            {
                best.hot = hot;
            }
        }
        exact.filter(|&plan| self.cost(plan) <= 2.0 * effort).unwrap_or(best)
    }

    /// The work of building it.
    fn cost(&self, plan: Plan) -> f64 {
        let (costs, rows) = (&self.costs, if plan.is_on_rows && plan.is_exact { self.coupled_rows.len() } else { 0 });
        let of_hot =
            self.row_count * costs.outer_product(plan.hot, Precision::Double) + costs.factorisation(plan.hot + 1);
        if plan.hot.max(rows) >= costs.largest_order {
            f64::INFINITY
        } else {
            of_hot + costs.row_products(rows as f64) + costs.factorisation(rows)
        }
    }

    pub fn preconditioning_cost(&self, plan: Plan) -> f64 {
        let rows = if plan.is_on_rows && plan.is_exact { self.coupled_rows.len() } else { 0 };
        self.costs.solve(plan.hot) + self.costs.solve(rows) + 6.0 * STREAMED * self.diagonal.len() as f64
    }

    /// The work of one step of conjugate gradients.
    pub fn step_cost(&self, plan: Plan) -> f64 {
        self.row_count * self.costs.row * if plan.is_on_rows { 1.7 } else { 1.0 } + self.preconditioning_cost(plan)
    }

    /// `out` += D·vector, where the vector is 0 wherever D is infinite.
    pub fn add_diagonal(&self, cx: &Context, vector: &[f64], out: &mut [f64]) {
        cx.team.update(out, &|range, out| {
            let terms = out.iter_mut().zip(vector[range.clone()].iter().zip(&self.diagonal[range]));
            terms.for_each(|(out, (value, entry))| *out += value * entry.min(f64::MAX));
        });
    }

    /// The model's duality gap, given the residual of the columns. Those without a diagonal are left out.
    pub fn gap_of_columns(&self, cx: &Context, residual: &[f64]) -> f64 {
        let term =
            |col: usize| if self.diagonal[col] > 0.0 { 0.5 * residual[col].powi(2) / self.diagonal[col] } else { 0.0 };
        cx.team.sum(self.costs.cols, &|cols| cols.map(term).sum())
    }

    /// (δᵀDδ + yᵀW⁻¹y)/2.
    pub fn energy(&self, cx: &Context, step: &[f64], responses: &[f64]) -> f64 {
        let of_columns = cx
            .team
            .sum(step.len(), &|cols| cols.map(|col| step[col] * step[col] * self.diagonal[col].min(f64::MAX)).sum());
        0.5 * (of_columns + responses.iter().zip(&self.weights).map(|(y, weight)| y * y / weight).sum::<f64>())
    }
}

#[derive(Default)]
pub(super) struct Preconditioner {
    pub plan: Plan,
    /// The hot columns in rising order, and last the intercept.
    pub hot: Vec<u32>,
    /// Of the hot columns' block.
    factor: SparseFactor,
    /// For each cold column, the inverse of its whole diagonal entry, or on the side of the rows of D's.
    pub inverses: Vec<f64>,
    rows: Option<RowSide>,
}

/// Δ, which stands for W⁻¹ + X·D⁻¹·Xᵀ over the cold columns, and the hot columns of the rows.
struct RowSide {
    inverses: Vec<f64>,
    /// The positions of the rows on which Δ is exact, and its factor there.
    exact: Option<(Vec<u32>, SparseFactor)>,
    hot_x: OwnedMatrix,
    /// With that factor, Δ⁻¹·X̃_hot by columns, which spares a second solve.
    solved: Vec<Vec<f64>>,
}

impl Preconditioner {
    pub fn new(cx: &Context, survey: &Survey, plan: Plan) -> Option<Self> {
        let (workers, x, all) = (cx.workers(), &cx.problem.x, Rows::range(0..survey.rows.len()));
        cx.meter.charge(survey.cost(plan));
        let takes_all =
            !plan.is_on_rows && plan.is_exact && 8 * plan.hot >= 7 * x.cols() && x.cols() < survey.costs.largest_order;
        let mut hot = if takes_all { (0..x.cols() as u32).collect() } else { survey.by_heat[..plan.hot].to_vec() };
        hot.sort_unstable();
        let share = if survey.is_wide() && !plan.is_exact { WIDE_SHARE } else { 1.0 };
        let copy = || match hot.len() {
            0 => OwnedMatrix::dense(all.len(), 0, Vec::new()),
            _ => select(workers, x, Some(&survey.rows), Some(&hot)),
        };
        let (mut block, inverses, rows) = if plan.is_on_rows {
            let inverses = Survey::inverses(&survey.diagonal, &hot);
            let (side, block) = RowSide::new(cx, survey, &inverses, copy(), plan.is_exact)?;
            (block, inverses, Some(side))
        } else {
            let block = match takes_all {
                true => gram(workers, x, Rows::list(&survey.rows), &survey.weights, Precision::Double),
                false => gram(workers, &copy().view(), all, &survey.weights, Precision::Double),
            };
            (
                block,
                survey
                    .diagonal
                    .iter()
                    .zip(&survey.of_loss)
                    .map(|(own, of_loss)| (own + share * of_loss).recip())
                    .collect(),
                None,
            )
        };
        cx.share_sums(&mut block);
        hot.push(x.cols() as u32);
        let factor = SparseFactor::new(workers, block, |at| survey.diagonal[hot[at] as usize])?;
        Some(Self { plan, hot, factor, inverses, rows })
    }

    pub fn on_columns(&self, cx: &Context, vector: &mut [f64]) {
        let mut of_hot: Vec<_> = self.hot.iter().map(|&col| vector[col as usize]).collect();
        self.factor.solve(cx.workers(), &mut of_hot);
        cx.team.update(vector, &|range, vector| {
            vector.iter_mut().zip(&self.inverses[range]).for_each(|(value, inverse)| *value *= inverse)
        });
        self.hot.iter().zip(of_hot).for_each(|(&col, value)| vector[col as usize] = value);
    }

    /// Turns (b, r) into the (y, δ) with Δ·y − X̃_hot·δ = b and X̃_hotᵀ·y + D·δ = r.
    pub fn on_rows(&self, cx: &Context, vector: &mut [f64]) {
        let (Some(side), isa) = (&self.rows, cx.isa) else { return };
        let ((of_rows, of_hot), x) = (vector.split_at_mut(side.inverses.len()), side.hot_x.view());
        side.divide(cx, of_rows);
        let mut image = vec![0.0; of_hot.len()];
        isa.axpys(&x, Rows::range(0..x.rows()), of_rows, 1, &mut image);
        image[x.cols()] = isa.sum(of_rows);
        isa.add_scaled(-1.0, &image, of_hot);
        self.factor.solve(cx.workers(), of_hot);
        if side.exact.is_some() {
            return side.solved.iter().zip(of_hot).for_each(|(column, step)| isa.add_scaled(*step, column, of_rows));
        }
        cx.team.update(of_rows, &|rows, out| {
            let mut moves = vec![0.0; rows.len()];
            isa.dots(&x, Rows::range(rows.clone()), of_hot, 1, &mut moves);
            out.iter_mut()
                .zip(moves)
                .zip(&side.inverses[rows])
                .for_each(|((out, moved), inverse)| *out += inverse * (moved + of_hot[x.cols()]));
        });
    }
}

impl RowSide {
    /// With the lower triangle of X̃_hotᵀ·Δ⁻¹·X̃_hot.
    fn new(
        cx: &Context,
        survey: &Survey,
        cold: &[f64],
        hot_x: OwnedMatrix,
        is_exact: bool,
    ) -> Option<(Self, Vec<f64>)> {
        let (workers, count, order) = (cx.workers(), survey.rows.len(), hot_x.view().cols() + 1);
        let couplings = Survey::couplings(cx, &survey.rows, cold);
        let inverses =
            couplings.iter().zip(&survey.weights).map(|(own, weight)| weight / (1.0 + own * weight)).collect();
        let mut side = Self { inverses, exact: None, hot_x, solved: Vec::new() };
        if !is_exact {
            let block = gram(workers, &side.hot_x.view(), Rows::range(0..count), &side.inverses, Precision::Double);
            return Some((side, block));
        }
        let (x, positions) = (&cx.problem.x, survey.coupled_rows.clone());
        let rows: Vec<_> = positions.iter().map(|&at| survey.rows[at as usize]).collect();
        let copy = (rows.len() < x.rows()).then(|| select(workers, x, Some(&rows), None));
        let products = row_gram(workers, &copy.as_ref().map_or(*x, OwnedMatrix::view), Some(cold));
        let factor = SparseFactor::new(workers, products, |at| survey.weights[positions[at] as usize].recip())?;
        side.exact = Some((positions, factor));
        let column = |col: usize| {
            (0..count).map(|row| if col + 1 < order { side.hot_x.view().get(row, col) } else { 1.0 }).collect()
        };
        let columns: Vec<Vec<f64>> = (0..order).map(column).collect();
        let mut solved = columns.clone();
        solved.iter_mut().for_each(|column| side.divide(cx, column));
        let block = (0..order * order).map(|at| cx.isa.inner(&columns[at / order], &solved[at % order])).collect();
        Some((Self { solved, ..side }, block))
    }

    /// Multiplies by Δ⁻¹.
    fn divide(&self, cx: &Context, vector: &mut [f64]) {
        let solved = self.exact.as_ref().map(|(positions, factor)| {
            let mut values: Vec<_> = positions.iter().map(|&at| vector[at as usize]).collect();
            factor.solve(cx.workers(), &mut values);
            positions.iter().zip(values)
        });
        vector.iter_mut().zip(&self.inverses).for_each(|(value, inverse)| *value *= inverse);
        solved.into_iter().flatten().for_each(|(&at, value)| vector[at as usize] = value);
    }
}
