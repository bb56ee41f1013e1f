//! How the threads share one step of a paper's method.

/// How the workers divide a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Split {
    /// Each worker owns a panel of columns, and they add up the batch's margins.
    Columns,
    /// Each worker has all the weights and some of the rows, and they add up the batch's gradient.
    Rows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub workers: usize,
    pub split: Split,
    /// Whether a step touches only the columns of its rows. A split by rows never is.
    pub is_lazy: bool,
}
