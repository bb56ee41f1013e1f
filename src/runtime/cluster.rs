//! The one interface between the solver and a network.

/// The processes that share a fit, each with its own rows.
///
/// Every process makes the same calls in the same order, from the thread that called the fit, and
/// must get the same bits back: all decisions of the solver rest on them. A failure of the network
/// is not returned; it ends the job.
pub trait Cluster {
    /// This process's number, from 0.
    fn rank(&self) -> usize;
    /// The number of processes.
    fn size(&self) -> usize;
    /// Replaces each number by its sum over the processes.
    fn sum(&self, values: &mut [f64]);
    /// Replaces each number by its maximum over the processes.
    fn max(&self, values: &mut [f64]);
}
