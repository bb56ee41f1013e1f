//! The prepared matrix: what is learnt about the data, apart from any target or penalty.
//!
//! One [`Design`] serves every output, every step of a path and every fold. It makes each part on
//! first use, once. The rows themselves stay where the caller has them.

mod coarse;
mod gram;
mod grouped;
mod sample;
mod select;
mod sizes;
mod span;
mod statistics;
mod store;
mod units;

use std::sync::{Mutex, OnceLock};

use svrg_kernels::{Matrix, OwnedMatrix, PanelCache, Panels, Precision, Rows};

pub(crate) use coarse::Coarse;
pub(crate) use gram::{gram, row_gram};
pub(crate) use grouped::{Chunk, Grouped, Prospect};
pub(crate) use sample::{balanced_rows, reshuffle, spread};
pub(crate) use select::{columns_of, select, transposed_rows};
pub(crate) use sizes::{Entries, square_sum_of, typical_sizes};
pub(crate) use span::{Mirror, RowSpan};
pub(crate) use statistics::ColumnStatistics;
pub(crate) use store::{DecimalRows, Store};
pub(crate) use units::{Centring, Exempt, Units};

use crate::runtime::{Factor, Team, Workers, split, zeros};

/// The least work, in entries, that is worth a thread.
const LEAST_WORK: usize = 1 << 15;

pub(crate) struct Design<'a> {
    x: Matrix<'a>,
    /// The rows' own weights, of which a fold has most.
    weights: Option<&'a [f64]>,
    panels: PanelCache<'a>,
    gram: OnceLock<Vec<f64>>,
    by_rows: OnceLock<OwnedMatrix>,
    square_norms: OnceLock<Vec<f64>>,
    square_sum: OnceLock<f64>,
    entries: OnceLock<Entries>,
    coarse: OnceLock<Coarse>,
    span: OnceLock<Option<RowSpan>>,
    prospect: OnceLock<Option<Prospect>>,
    /// Without an intercept, and with one.
    grouped: [OnceLock<Grouped>; 2],
    /// If it is vast: the objective and the margins of the last point that met its target.
    proven: Mutex<Option<(f64, Vec<f64>)>>,
}

impl<'a> Design<'a> {
    pub fn new(x: Matrix<'a>) -> Self {
        Self {
            x,
            weights: None,
            panels: PanelCache::new(x),
            gram: OnceLock::new(),
            by_rows: OnceLock::new(),
            square_norms: OnceLock::new(),
            square_sum: OnceLock::new(),
            entries: OnceLock::new(),
            coarse: OnceLock::new(),
            span: OnceLock::new(),
            prospect: OnceLock::new(),
            grouped: Default::default(),
            proven: Mutex::default(),
        }
    }

    pub fn with_weights(self, weights: Option<&'a [f64]>) -> Self {
        Self { weights, ..self }
    }

    pub fn matrix(&self) -> Matrix<'a> {
        self.x
    }

    /// The matrix with each row contiguous, which takes a copy if it came by columns.
    pub fn by_rows(&self, workers: Workers) -> Matrix<'_> {
        if self.x.is_transposed() {
            self.by_rows.get_or_init(|| select(workers, &self.x, None, None)).view()
        } else {
            self.x
        }
    }

    /// What that copy would still take.
    pub fn bytes_of_copy(&self) -> usize {
        let per_entry = if self.x.is_dense() { 8 } else { 12 };
        if self.x.is_transposed() && self.by_rows.get().is_none() { per_entry * self.x.nonzeros() } else { 0 }
    }

    /// `x` cut into up to `count` ranges of columns. The cuts of this matrix itself are kept.
    pub fn panels<'x>(&self, team: &Team, x: Matrix<'x>, count: usize) -> Panels<'x> {
        self.panels.panels(x, count, team)
    }

    /// Each row's ‖x‖², without the intercept's 1.
    pub fn square_norms(&self, workers: Workers) -> &[f64] {
        self.square_norms.get_or_init(|| {
            let (x, isa) = (self.by_rows(workers), workers.isa);
            let (mut norms, parts) =
                (zeros(x.rows()), balanced_rows(&x, workers.team.parts_for(x.nonzeros(), LEAST_WORK)));
            let mut shares = split(&mut norms, &parts, 1);
            workers
                .team
                .each(&mut shares, |part, out| isa.square_norms(&x, Rows::range(parts[part].clone()), None, out));
            norms
        })
    }

    pub fn has_square_sum(&self) -> bool {
        self.square_sum.get().is_some() || self.square_norms.get().is_some()
    }

    /// Keeps Σ x² as a power of 2 above it, which is the same however the threads have divided the sum.
    pub fn learn_square_sum(&self, sum: f64) -> f64 {
        *self.square_sum.get_or_init(|| (1.01 * sum).log2().ceil().exp2())
    }

    /// A bound on Σ x² over all entries.
    pub fn square_sum(&self, Workers { isa, team, .. }: Workers) -> f64 {
        let x = if self.x.is_dense() { self.x } else { self.x.stored() };
        let parts = || balanced_rows(&x, team.parts_for(x.nonzeros(), 4 * LEAST_WORK));
        match (self.square_sum.get(), self.square_norms.get()) {
            (Some(&sum), _) => sum,
            (_, Some(norms)) => self.learn_square_sum(isa.sum(norms)),
            _ => self.learn_square_sum(team.map(parts(), |rows| square_sum_of(isa, &x, rows)).iter().sum()),
        }
    }

    pub fn entries(&self) -> Entries {
        *self.entries.get_or_init(|| Entries::sampled(&self.x))
    }

    /// A dense matrix rounded to one byte an entry.
    pub fn coarse(&self, workers: Workers) -> &Coarse {
        self.coarse.get_or_init(|| Coarse::new(workers, &self.x))
    }

    /// What a sample shows of the rows, if they seem to be those of a table of IDs.
    pub fn prospect(&self, workers: Workers) -> Option<Prospect> {
        *self.prospect.get_or_init(|| Prospect::new(workers, &self.x))
    }

    /// A copy of such rows, grouped by the ID that has most values.
    pub fn grouped(&self, workers: Workers, has_intercept: bool) -> &Grouped {
        let make = || Grouped::new(workers.team, &self.by_rows(workers), None, has_intercept);
        self.grouped[usize::from(has_intercept)].get_or_init(make)
    }

    /// Keeps a point's margins if they would take long to read again. Its objective tells it from other points.
    pub fn keep_margins(&self, objective: f64, margins: &[f64]) {
        if self.x.is_vast() && margins.len() == self.x.rows() {
            self.proven.lock().into_iter().for_each(|mut kept| *kept = Some((objective, margins.to_vec())));
        }
    }

    pub fn take_margins(&self, objective: f64) -> Option<Vec<f64>> {
        self.proven.lock().ok()?.take_if(|kept| kept.0 == objective).map(|kept| kept.1)
    }

    pub fn has_gram(&self) -> bool {
        self.gram.get().is_some()
    }

    /// Σ weights[i]·x̃ᵢx̃ᵢᵀ, where `x` is this matrix or its copy by rows. A fold's is the whole less the rows
    /// that it leaves out.
    pub fn gram(&self, workers: Workers, x: &Matrix, weights: Option<&[f64]>) -> Vec<f64> {
        /// A column that keeps less than this share of its square would lose too many digits by subtraction.
        const LEAST_KEPT: f64 = 1e-2;
        let of = |weights: Option<&[f64]>, row: usize| weights.map_or(1.0, |weights| weights[row]);
        let direct = |weights: Option<&[f64]>| {
            gram(
                workers,
                x,
                Rows::range(0..x.rows()),
                &weights.map_or_else(|| workers.team.collect(x.rows(), |_| 1.0).into(), std::borrow::Cow::from),
                Precision::Double,
            )
        };
        let whole = || workers.team.cloned(self.gram.get_or_init(|| direct(self.weights)));
        if weights.map(<[f64]>::as_ptr) == self.weights.map(<[f64]>::as_ptr) {
            return whole();
        }
        let lacks = (0..x.rows()).map(|row| (row as u32, of(self.weights, row) - of(weights, row)));
        let (rows, lacks): (Vec<_>, Vec<_>) = lacks.filter(|&(_, lack)| lack != 0.0).unzip();
        if 2 * rows.len() > x.rows() || lacks.iter().any(|&lack| lack < 0.0) {
            return direct(weights);
        }
        let (left_out, order) = (gram(workers, x, Rows::list(&rows), &lacks, Precision::Double), x.cols() + 1);
        let mut kept = whole();
        if (0..order).map(|j| j * order + j).any(|at| left_out[at] > (1.0 - LEAST_KEPT) * kept[at]) {
            return direct(weights);
        }
        workers.isa.add_scaled(-1.0, &left_out, &mut kept);
        kept
    }

    pub fn has_span(&self) -> bool {
        self.span.get().is_some()
    }

    /// `None` if an entry is not finite.
    pub fn span(&self, workers: Workers) -> Option<&RowSpan> {
        let make = || {
            let (n, products) = (self.x.rows(), row_gram(workers, &self.x, None));
            let factor = Factor::new(workers, products, |_| 0.0, Precision::Double)?;
            let mut values = zeros(n * n);
            workers.team.update(&mut values, &|range, out| {
                range.zip(out).for_each(|(at, out)| *out = factor.root(at / n, at % n))
            });
            Some(RowSpan { factor, rows: OwnedMatrix::dense(n, n, values) })
        };
        self.span.get_or_init(make).as_ref()
    }
}
