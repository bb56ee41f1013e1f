//! What a long computation needs: threads, kernels, and a way to know that it is no longer wanted.

use svrg_kernels::Isa;

use super::{Meter, Team};

#[derive(Clone, Copy)]
pub(crate) struct Workers<'a> {
    pub isa: Isa,
    pub team: &'a Team,
    /// `None` if the work must be finished, as when other processes wait for it.
    pub meter: Option<&'a Meter<'a>>,
}

impl Workers<'_> {
    /// Whether the fit has been interrupted or is out of time. It reads the clock.
    pub fn is_cancelled(&self) -> bool {
        self.meter.is_some_and(|meter| meter.is_late() || meter.is_interrupted())
    }

    /// The total of the threads' own sums, of which there is one at least. They are added in order.
    pub fn add_up(&self, mut sums: Vec<Vec<f64>>) -> Vec<f64> {
        let mut total = sums.remove(0);
        let (isa, shares) = (self.isa, self.team.shares_of(total.len(), sums.len()));
        self.team.each(&mut super::split(&mut total, &shares, 1), |part, total| {
            sums.iter().for_each(|sum| isa.add_scaled(1.0, &sum[shares[part].clone()], total));
        });
        // Giving pages back takes about as long as reading them.
        if shares.len() > 1 {
            self.team.map(sums, drop);
        }
        total
    }
}
