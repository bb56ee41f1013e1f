//! Dense factorisations and products, by `faer`, on the calling thread.
//!
//! A symmetric or triangular matrix of order m is stored by columns, with entry (a, b), a ≥ b, at
//! `b·m + a`. Other matrices are stored by rows.

use std::ops::{Add, AddAssign, Mul, Sub};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltRegularization, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::{matmul, triangular};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, MatMut, MatRef, Par};

use crate::isa::Isa;
use crate::matrix::Matrix;
use crate::pack::Narrow;
use crate::storage::Rows;

/// Replaces the lower triangle by its Cholesky factor. False if the matrix is not positive definite.
pub fn cholesky(matrix: &mut [f64], order: usize) -> bool {
    f64::factor(MatMut::from_column_major_slice_mut(matrix, order, order), 0.0, 0.0)
}

impl Isa {
    /// Replaces B, which has a row of one or more numbers for each of L's, by L⁻¹B. L is stored by columns.
    pub fn solve_lower(self, lower: MatRef<f64>, right: &mut [f64]) {
        let order = lower.nrows();
        if right.len() > order {
            return solve_lower_triangular_in_place(lower, by_rows(right, order), Par::Seq);
        }
        for (b, column) in columns(lower) {
            right[b] /= column[b];
            self.add_scaled(-right[b], &column[b + 1..], &mut right[b + 1..]);
        }
    }

    /// The same with L⁻ᵀB.
    pub fn solve_upper(self, lower: MatRef<f64>, right: &mut [f64]) {
        let order = lower.nrows();
        if right.len() > order {
            return solve_upper_triangular_in_place(lower.transpose(), by_rows(right, order), Par::Seq);
        }
        for (b, column) in columns(lower).rev() {
            right[b] = (right[b] - self.inner(&column[b + 1..], &right[b + 1..])) / column[b];
        }
    }

    /// The same with (LLᵀ)⁻¹B.
    pub fn solve_factored(self, lower: MatRef<f64>, right: &mut [f64]) {
        self.solve_lower(lower, right);
        self.solve_upper(lower, right);
    }
}

fn columns(matrix: MatRef<'_, f64>) -> impl DoubleEndedIterator<Item = (usize, &[f64])> {
    (0..matrix.ncols()).map(move |b| (b, matrix.col(b).try_as_col_major().expect("it is stored by columns").as_slice()))
}

fn by_rows(matrix: &mut [f64], rows: usize) -> MatMut<'_, f64> {
    let cols = matrix.len() / rows;
    MatMut::from_row_major_slice_mut(matrix, rows, cols)
}

/// The eigenvalues of a symmetric matrix, of which the lower triangle is read, in rising order, and
/// its eigenvectors one after another.
pub fn eigen(matrix: &[f64], order: usize) -> Option<(Vec<f64>, Vec<f64>)> {
    let found = MatRef::from_column_major_slice(matrix, order, order).self_adjoint_eigen(faer::Side::Lower).ok()?;
    let vectors = found.U().col_iter().flat_map(|vector| vector.iter().copied());
    Some((found.S().column_vector().iter().copied().collect(), vectors.collect()))
}

/// A precision of dense arithmetic. The methods are not generic, so they are compiled once, here.
pub trait Real:
    Narrow
    + Send
    + Sync
    + Into<f64>
    + PartialOrd
    + AddAssign
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + 'static
{
    fn inner(isa: Isa, a: &[Self], b: &[Self]) -> Self;

    /// `out` += factor·left·right.
    fn add_product(out: MatMut<Self>, factor: f64, left: MatRef<Self>, right: MatRef<Self>);

    /// The same for the lower triangle of `out` alone.
    fn add_lower_product(out: MatMut<Self>, factor: f64, left: MatRef<Self>, right: MatRef<Self>);

    /// Replaces B by L⁻¹B.
    fn divide_by_lower(lower: MatRef<Self>, right: MatMut<Self>);

    /// Replaces the lower triangle by its Cholesky factor. A pivot of at most `least` is replaced by
    /// `instead`, if both are above 0. False if a pivot is then not a positive number.
    fn factor(matrix: MatMut<Self>, least: f64, instead: f64) -> bool;

    /// Writes some rows, each times its scale, at the starts of equally long rows of `out`.
    fn pack(isa: Isa, x: &Matrix, rows: Rows, scales: Option<&[f64]>, out: &mut [Self]);
}

macro_rules! impl_real {
    ($real:ty, $inner:ident) => {
        impl Real for $real {
            fn inner(isa: Isa, a: &[Self], b: &[Self]) -> Self {
                isa.$inner(a, b)
            }

            fn add_product(out: MatMut<Self>, factor: f64, left: MatRef<Self>, right: MatRef<Self>) {
                matmul(out, Accum::Add, left, right, Self::narrow(factor), Par::Seq);
            }

            fn add_lower_product(out: MatMut<Self>, factor: f64, left: MatRef<Self>, right: MatRef<Self>) {
                use triangular::BlockStructure::{Rectangular, TriangularLower};
                let factor = Self::narrow(factor);
                triangular::matmul(
                    out,
                    TriangularLower,
                    Accum::Add,
                    left,
                    Rectangular,
                    right,
                    Rectangular,
                    factor,
                    Par::Seq,
                );
            }

            fn divide_by_lower(lower: MatRef<Self>, right: MatMut<Self>) {
                solve_lower_triangular_in_place(lower, right, Par::Seq);
            }

            fn factor(matrix: MatMut<Self>, least: f64, instead: f64) -> bool {
                let mending = LltRegularization {
                    dynamic_regularization_epsilon: Self::narrow(least),
                    dynamic_regularization_delta: Self::narrow(instead),
                };
                let needs = cholesky_in_place_scratch::<Self>(matrix.nrows(), Par::Seq, Default::default());
                let mut scratch = MemBuffer::new(needs);
                cholesky_in_place(matrix, mending, Par::Seq, MemStack::new(&mut scratch), Default::default()).is_ok()
            }

            fn pack(isa: Isa, x: &Matrix, rows: Rows, scales: Option<&[f64]>, out: &mut [Self]) {
                crate::pack::pack(isa, x, rows, scales, out);
            }
        }
    };
}

impl_real!(f64, inner);
impl_real!(f32, single_inner);
