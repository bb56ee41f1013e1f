//! Views of `ndarray` arrays, and of `sprs` matrices in and out.

use std::any::TypeId;

use bytemuck::{Pod, try_cast_slice};
use ndarray::ArrayView2;
use sprs::{CsMatI, CsMatViewI, SpIndex};
use svrg_kernels::{Ints, Matrix, Values};

use crate::error::{Error, Result};

/// Views a row-major or column-major array of `f64` or `f32` values, with one example a row. Nothing is copied.
///
/// ```
/// let array = ndarray::array![[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]];
/// assert_eq!(svrg::from_ndarray(array.view())?.row(1).collect::<Vec<_>>(), [(0, 3.0), (1, 4.0)]);
/// assert_eq!(svrg::from_ndarray(array.t())?.rows(), 2);
/// # Ok::<(), svrg::Error>(())
/// ```
pub fn from_ndarray<'a, N: Pod>(view: ArrayView2<'a, N>) -> Result<Matrix<'a>> {
    let refuse = |why: &str| Error::Input(format!("the ndarray view {why}"));
    let by_rows = view.is_standard_layout();
    let stored = if by_rows { view } else { view.reversed_axes() };
    let values =
        stored.to_slice().ok_or_else(|| refuse("has gaps or runs backwards; call as_standard_layout() first"))?;
    let x =
        Matrix::dense(stored.nrows(), stored.ncols(), reals(values).ok_or_else(|| refuse("must hold f64 or f32"))?)?;
    Ok(if by_rows { x } else { x.transposed() })
}

/// Views a CSR or CSC matrix of `f64` or `f32` values, with indices of 32 or 64 bits. Nothing is copied.
///
/// ```
/// let sparse = sprs::CsMat::new((2, 3), vec![0, 1, 3], vec![2, 0, 1], vec![1.5, 2.0, -1.0]);
/// let x = svrg::from_sprs(sparse.view())?;
/// assert_eq!(x.row(1).collect::<Vec<_>>(), [(0, 2.0), (1, -1.0)]);
/// assert_eq!(svrg::as_sprs::<f64, usize, usize>(x), Some(sparse.view()));
/// # Ok::<(), svrg::Error>(())
/// ```
pub fn from_sprs<'a, N: Pod, I: SpIndex + Pod, P: SpIndex + Pod>(view: CsMatViewI<'a, N, I, P>) -> Result<Matrix<'a>> {
    let refuse = |why: &str| Error::Input(format!("the sprs matrix {why}"));
    let (by_rows, line_len) = (view.is_csr(), view.inner_dims());
    let (offsets, indices, values) = view.into_raw_storage();
    if offsets.first().is_some_and(|first| first.index() != 0) {
        return Err(refuse("is a slice whose offsets do not start at 0; rebuild it with proper_indptr()"));
    }
    let values = reals(values).ok_or_else(|| refuse("must hold f64 or f32"))?;
    let (offsets, indices) =
        ints(offsets).zip(ints(indices)).ok_or_else(|| refuse("needs indices of 32 or 64 bits"))?;
    let x = Matrix::sparse(line_len, offsets, indices, values, 1)?;
    Ok(if by_rows { x } else { x.transposed() })
}

/// Views a sparse matrix through `sprs`, if it is stored with these types and its indices are sorted.
///
/// A [`Dataset`](crate::Dataset) of one file has `u32` indices and `u64` offsets, is sorted unless its file is packed, and is `f64` if it was read with
/// [`force_f64`](crate::ReadOptions::force_f64). [`to_sprs`] copies any matrix.
pub fn as_sprs<'a, N: Pod, I: SpIndex + Pod, P: SpIndex + Pod>(x: Matrix<'a>) -> Option<CsMatViewI<'a, N, I, P>> {
    if x.is_transposed() {
        return as_sprs(x.stored()).map(CsMatViewI::transpose_into);
    }
    let (offsets, indices, values) = x.arrays()?;
    let (offsets, indices): (&[P], &[I]) = (same_width(offsets)?, same_width(indices)?);
    let values: &[N] = match values {
        Values::F64(values) => same_type(values)?,
        Values::F32(values) => same_type(values)?,
        _ => return None,
    };
    let span = offsets.first()?.try_index()?..offsets.last()?.try_index()?;
    CsMatViewI::try_new((x.rows(), x.cols()), offsets, &indices[span.clone()], &values[span]).ok()
}

/// Copies any matrix into a CSR matrix of `sprs`, without its zeros.
pub fn to_sprs(x: Matrix) -> CsMatI<f64, usize> {
    if x.is_transposed() {
        return to_sprs(x.stored()).transpose_into().into_csr();
    }
    let (mut offsets, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in 0..x.rows() {
        let mut entries: Vec<_> = x.row(row).filter(|entry| entry.1 != 0.0).collect();
        entries.sort_unstable_by_key(|entry| entry.0);
        indices.extend(entries.iter().map(|entry| entry.0));
        values.extend(entries.iter().map(|entry| entry.1));
        offsets.push(indices.len());
    }
    CsMatI::new((x.rows(), x.cols()), offsets, indices, values)
}

fn reals<N: Pod>(items: &[N]) -> Option<Values<'_>> {
    same_type(items).map(Values::F64).or_else(|| same_type(items).map(Values::F32))
}

fn same_type<A: Pod, B: Pod>(items: &[A]) -> Option<&[B]> {
    try_cast_slice(items).ok().filter(|_| TypeId::of::<A>() == TypeId::of::<B>())
}

fn ints<I: Pod>(items: &[I]) -> Option<Ints<'_>> {
    match size_of::<I>() {
        4 => try_cast_slice(items).ok().map(Ints::U32),
        8 => try_cast_slice(items).ok().map(Ints::U64),
        _ => None,
    }
}

fn same_width<I: Pod>(ints: Ints<'_>) -> Option<&[I]> {
    match (ints, size_of::<I>()) {
        (Ints::U32(ints), 4) => try_cast_slice(ints).ok(),
        (Ints::U64(ints), 8) => try_cast_slice(ints).ok(),
        _ => None,
    }
}
