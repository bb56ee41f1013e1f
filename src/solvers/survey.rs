//! What is known of a problem before any pass, from which the engines make their offers.

use svrg_kernels::{Matrix, Rows};

use super::costs::{Costs, LARGEST_ORDER, newton_counts};
use super::method::{Batch, Method};
use crate::design::spread;
use crate::error::{Error, Result};
use crate::objective::{Context, Problem};
use crate::runtime::{fits_in_memory, room_for_pages};

/// The entries that are read to find a mean row's length, and the bounds on the rows that they come from.
const SAMPLED_ENTRIES: f64 = 20_000.0;
const SAMPLED_ROWS: (f64, f64) = (8.0, 128.0);
/// Rows are lopsided if their squared lengths are this many times both the ridge's and those of typical entries.
const LOPSIDED: f64 = 1e6;
/// Below this many unknowns a Hessian takes no time worth a risk. A fit that goes on to full precision needs
/// the Hessian, and takes it up to the second number.
const ALWAYS_WHOLE: usize = 16;
const WHOLE_FOR_POLISH: usize = 256;
/// Beyond this coupling, a factor over the columns of wide data has lost the ridge to rounding.
const HIDDEN_RIDGE: f64 = 1e10;
/// Where a loss lets rows settle, up to this many rows for each column still act as if they were independent.
const MOST_CROWDED: f64 = 4.0;
/// A copy by rows of this many entries stays in the cache, where its rows are drawn much faster.
const CHEAP_COPY: usize = 1 << 17;
/// So many fits draw rows often enough to pay for a copy of any size.
const FITS_FOR_COPY: usize = 10;

/// What is asked of the planner, beside the problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scope {
    pub method: Method,
    /// The batch that the user has set.
    pub batch: Option<Batch>,
    /// The fits still to come on these rows, which share what is made once.
    pub fits: usize,
    /// A fit within a fit starts no further one, and takes Newton steps.
    pub is_nested: bool,
}

pub(crate) struct Survey<'s> {
    pub cx: &'s Context<'s>,
    pub scope: Scope,
    pub costs: Costs,
    /// How many separate outputs like the context's are to be fitted, and the threads that could take blocks of them.
    pub outputs: usize,
    pub block_threads: usize,
    /// A mean row's ‖x‖², if the penalty is a plain ridge.
    pub mean_norm: f64,
    /// Whether a few columns of vast values make up the rows' lengths, so that rows are all alike to any method that
    /// works with their products.
    pub is_lopsided: bool,
}

/// The mean ‖x‖² of some rows, were all their entries as large as the median one that is not 0.
fn typical_norm(x: &Matrix, rows: &[u32]) -> f64 {
    let entries = rows.iter().flat_map(|&row| x.row(row as usize));
    let mut sizes: Vec<_> = entries.map(|(_, value)| value.abs()).filter(|&size| size > 0.0).collect();
    let Some(last) = sizes.len().checked_sub(1) else { return 0.0 };
    sizes.select_nth_unstable_by(last / 2, f64::total_cmp).1.powi(2) * (last + 1) as f64 / rows.len() as f64
}

impl<'s> Survey<'s> {
    pub fn new(cx: &'s Context<'s>, scope: Scope) -> Self {
        let (Problem { x, penalty, .. }, costs) = (&cx.problem, Costs::new(cx));
        let count = (SAMPLED_ENTRIES / costs.row_len).clamp(SAMPLED_ROWS.0, SAMPLED_ROWS.1) as usize;
        // Compressed columns give the same sum as rows would.
        let (lines, share) =
            if x.is_transposed() && !x.is_dense() { (x.stored(), x.cols() as f64 / costs.rows) } else { (*x, 1.0) };
        let rows = spread(lines.rows(), penalty.plain_ridge().map_or(0, |_| count), 0);
        let rows: Vec<_> = rows.map(|row| row as u32).collect();
        let mut norms = vec![0.0; rows.len()];
        lines.read_sample_ahead(Rows::list(&rows).iter());
        cx.isa.square_norms(&lines, Rows::list(&rows), None, &mut norms);
        let [total, count] = cx.summed([share * cx.isa.sum(&norms), rows.len() as f64]);
        let mean_norm = total / count;
        let is_stiff = mean_norm > LOPSIDED * penalty.usual_ridge() * costs.rows && !rows.is_empty();
        let is_lopsided = cx.anywhere(is_stiff && mean_norm > LOPSIDED * typical_norm(&lines, &rows) * share);
        Self { cx, scope, costs, outputs: 1, block_threads: 1, mean_norm, is_lopsided }
    }

    /// Whether all of an engine's needs hold. If `method` was asked for by name, the first that does not is an error.
    pub fn meets(&self, method: Method, needs: &[(bool, &str)]) -> Result<bool> {
        match needs.iter().find(|(holds, _)| !holds) {
            Some((_, lack)) if self.scope.method == method => {
                Err(Error::Setting(format!("{method} {lack}: use the method auto")))
            }
            unmet => Ok(unmet.is_none()),
        }
    }

    /// The need of an engine that factors a matrix over all the columns.
    pub fn few_columns(&self) -> (bool, &'static str) {
        (self.costs.cols < LARGEST_ORDER, "factors a matrix with a row for each column, and they are too many")
    }

    /// Whether the outputs are tied to one another by the penalty alone.
    pub fn is_joined(&self) -> bool {
        self.cx.problem.outputs > 1 && !self.cx.problem.loss.couples_outputs()
    }

    /// A mean row's ‖x‖²/(λ₂n): how far its margin moves with its own dual variable.
    pub fn coupling(&self) -> f64 {
        self.mean_norm / (self.cx.problem.penalty.usual_ridge() * self.costs.rows)
    }

    /// The rows for each column, at least 1, unless they are too many to be nearly independent.
    pub fn crowding(&self) -> Option<f64> {
        let most = if self.cx.problem.loss.is_quadratic() || self.costs.is_dense { 1.0 } else { MOST_CROWDED };
        Some(self.costs.rows / self.costs.cols as f64).filter(|&ratio| ratio < most).map(|ratio| ratio.max(1.0))
    }

    /// Whether the optimum can be sought in the span of the rows.
    pub fn has_few_rows(&self) -> bool {
        let Costs { rows, cols, processes, .. } = self.costs;
        let is_plain = self.cx.problem.penalty.plain_ridge().is_some() && processes == 1 && !self.scope.is_nested;
        is_plain && rows <= cols as f64 && rows < LARGEST_ORDER as f64 && !self.is_lopsided
    }

    /// Whether `auto` had better keep to a working set, as a matrix over all the columns is singular and few are needed.
    pub fn is_wide_and_kinked(&self) -> bool {
        let is_wide = self.costs.cols as f64 > self.costs.rows;
        self.scope.method == Method::Auto && is_wide && self.cx.problem.penalty.usual_threshold() > 0.0
    }

    /// Whether `auto` should take exact steps whatever they cost, as the unknowns are so few.
    pub fn is_small(&self) -> bool {
        let is_polished = self.cx.seeks_full_precision() && !self.is_wide_and_kinked();
        let most = if is_polished { WHOLE_FOR_POLISH } else { ALWAYS_WHOLE };
        self.scope.method == Method::Auto && self.cx.problem.point_len() <= most && !self.is_joined()
    }

    /// Whether it should work in the span of the rows, as the ridge is lost beside the columns.
    pub fn hides_ridge(&self) -> bool {
        let is_smooth = !self.cx.problem.loss.has_kink();
        self.scope.method == Method::Auto && is_smooth && self.coupling() > HIDDEN_RIDGE && self.has_few_rows()
    }

    /// Whether an engine that only iterates has any chance.
    pub fn allows_iteration(&self) -> bool {
        !self.is_small() && !self.hides_ridge()
    }

    /// Whether the rows lie on a disk, from which each pass must fetch them anew.
    pub fn is_past_memory(&self) -> bool {
        let x = &self.cx.problem.x;
        self.cx.anywhere(x.is_vast() && x.bytes() as u128 > room_for_pages())
    }

    /// Whether the matrix is dense, and too large for a copy by rows to pay.
    pub fn is_vast_and_dense(&self) -> bool {
        self.cx.problem.x.is_dense() && self.cx.problem.totals.nonzeros > CHEAP_COPY
    }

    /// The same, for an engine that draws rows in each fit. Drawn from columns, every entry is a miss of the cache.
    pub fn draws_from_columns(&self) -> bool {
        let bytes = self.cx.problem.design.bytes_of_copy() as u128;
        self.is_vast_and_dense() && (self.scope.fits < FITS_FOR_COPY && bytes > 0 || !fits_in_memory(4 * bytes))
    }

    pub fn newton_counts(&self) -> (f64, f64) {
        newton_counts(self.cx.problem.loss.bend())
    }

    /// The memory of so many numbers for each margin and each weight, and so many matrices of an order.
    pub fn bytes(&self, (per_margin, per_weight): (f64, f64), (matrices, order): (f64, usize)) -> f64 {
        let problem = &self.cx.problem;
        let (margins, weights) = ((problem.x.rows() * problem.outputs) as f64, problem.point_len() as f64);
        8.0 * (per_margin * margins + per_weight * weights + matrices * (order as f64).powi(2))
    }
}
