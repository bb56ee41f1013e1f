//! The arrays that give a sparse matrix its structure.

/// Row offsets or column indices. Signed arrays may be passed as their bits: a negative number
/// then reads as one that is out of range.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Ints<'a> {
    /// 32 bits each.
    U32(&'a [u32]),
    /// 64 bits each.
    U64(&'a [u64]),
}

impl Ints<'_> {
    #[inline(always)]
    pub(crate) fn slice(self, span: std::ops::Range<usize>) -> Self {
        match self {
            Ints::U32(ints) => Ints::U32(&ints[span]),
            Ints::U64(ints) => Ints::U64(&ints[span]),
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Ints::U32(ints) => ints.len(),
            Ints::U64(ints) => ints.len(),
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, at: usize) -> usize {
        match self {
            Ints::U32(ints) => ints[at] as usize,
            Ints::U64(ints) => ints[at] as usize,
        }
    }
}

/// A second numbering of the columns.
#[derive(Clone, Copy, Debug)]
pub struct Packing<'a> {
    /// Each entry's packed column.
    pub indices: &'a [u32],
    /// Each packed column's plain number.
    pub order: &'a [u32],
}
