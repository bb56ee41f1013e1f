//! The numbers that a matrix stores: in one array, or in several that lie apart.

use std::ops::Range;

/// The stored numbers of a matrix.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Double precision.
    F64(&'a [f64]),
    /// Single precision. Arithmetic on them is still done in double precision.
    F32(&'a [f32]),
    /// Every stored entry is 1. For sparse matrices only.
    Ones,
}

impl Values<'_> {
    #[inline(always)]
    pub(crate) fn slice(self, span: Range<usize>) -> Self {
        match self {
            Values::F64(values) => Values::F64(&values[span]),
            Values::F32(values) => Values::F32(&values[span]),
            Values::Ones => Values::Ones,
        }
    }

    /// Where the values start, which for ones is nowhere.
    #[inline(always)]
    pub(crate) fn address(self) -> *const () {
        match self {
            Values::F64(values) => values.as_ptr().cast(),
            Values::F32(values) => values.as_ptr().cast(),
            Values::Ones => std::ptr::dangling(),
        }
    }

    pub(crate) fn len(&self) -> Option<usize> {
        match self {
            Values::F64(values) => Some(values.len()),
            Values::F32(values) => Some(values.len()),
            Values::Ones => None,
        }
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> f64 {
        match self {
            Values::F64(values) => values[at],
            Values::F32(values) => f64::from(values[at]),
            Values::Ones => 1.0,
        }
    }
}

/// The entries of one matrix of a stack, and the position of the first among all. Dense ones have no indices.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part<'a> {
    pub start: usize,
    pub indices: &'a [u32],
    pub values: Values<'a>,
}

/// The last part that starts at or before a position.
#[inline(always)]
pub(crate) fn part_at<'p, 'a>(parts: &'p [Part<'a>], position: usize) -> &'p Part<'a> {
    &parts[parts.partition_point(|part| part.start <= position).max(1) - 1]
}
