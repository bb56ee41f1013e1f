//! What a long computation needs: threads, kernels, and a way to know that it is no longer wanted.

use svrg_kernels::Isa;

use super::{Halt, Meter, Team, is_interrupted};

/// The multiply-adds of a matrix product that a thread does between two checkpoints: about a tenth of a second.
const WORK_PER_ROUND: usize = 1 << 31;

#[derive(Clone, Copy)]
pub(crate) struct Workers<'a> {
    pub isa: Isa,
    pub team: &'a Team,
    /// `None` if the work must be finished, as when other processes wait for it.
    pub meter: Option<&'a Meter>,
}

impl Workers<'_> {
    /// Whether the fit has been interrupted or is out of time. It reads the clock.
    pub fn is_cancelled(&self) -> bool {
        self.meter.is_some_and(|meter| meter.is_late() || is_interrupted())
    }

    /// [Halts](super::halt) if so. Work that takes longer than a pass comes here about ten times a second.
    pub fn checkpoint(&self) {
        if cfg!(panic = "unwind") && self.is_cancelled() {
            Halt::Stopped.raise();
        }
    }

    /// As [`Team::each`], for items of up to `work` multiply-adds, with checkpoints between rounds of them.
    pub fn each<T: Send>(&self, items: &mut [T], work: usize, job: impl Fn(&mut T) + Sync) {
        let per_round = self.team.threads().saturating_mul((WORK_PER_ROUND / work.max(1)).max(1));
        for (round, items) in items.chunks_mut(per_round).enumerate() {
            if round > 0 {
                self.checkpoint();
            }
            self.team.each(items, |_, item| job(item));
        }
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
