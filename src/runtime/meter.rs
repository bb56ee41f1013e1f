//! The clock, the count of work, and the budget that they are held to.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// One for a whole fit, used by the calling thread only.
pub(crate) struct Meter {
    began: Instant,
    max_seconds: f64,

    counts: Cell<Counts>,
    /// The count of gradients at which the current problem's budget ends.
    gradient_limit: Cell<f64>,
    off_the_clock: Cell<Duration>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub gradients: u64,
    pub paper_gradients: u64,
    /// Work that read no rows of the data, in the units of the cost model.
    pub other_work: f64,
    /// Time spent in whole passes.
    pub in_passes: Duration,
}

impl Meter {
    pub fn new(max_seconds: Option<f64>) -> Self {
        Self {
            began: Instant::now(),
            max_seconds: max_seconds.unwrap_or(f64::INFINITY),

            counts: Cell::default(),
            gradient_limit: Cell::new(f64::INFINITY),
            off_the_clock: Cell::default(),
        }
    }

    /// When the fit began, and the seconds that it may take.
    pub(super) fn deadline(&self) -> (Instant, f64) {
        (self.began + self.off_the_clock.get(), self.max_seconds)
    }

    /// One with the same deadline, that counts from 0.
    pub fn apart(&self) -> Self {
        Self::until(self.deadline())
    }

    /// A meter of its own for one of several jobs that share a deadline.
    pub(super) fn until((began, max_seconds): (Instant, f64)) -> Self {
        Self { began, ..Self::new(Some(max_seconds)) }
    }

    /// Starts the clock and the counts anew, for the next fit of a path.
    pub fn restart(&self) {
        self.counts.take();
        self.off_the_clock.set(self.began.elapsed());
    }

    /// Sets the counts back, for a problem that is to be counted from there.
    pub fn rewind(&self, counts: Counts) {
        self.counts.set(counts);
    }

    pub fn counts(&self) -> Counts {
        self.counts.get()
    }

    /// Records `rows` rows evaluated, which the SVRG papers would count as `paper_rows`.
    pub fn count(&self, rows: usize, paper_rows: usize) {
        let mut counts = self.counts.get();
        counts.gradients += rows as u64;
        counts.paper_gradients += paper_rows as u64;
        self.counts.set(counts);
    }

    /// Records work on copies, Gram matrices or factors.
    pub fn charge(&self, work: f64) {
        self.counts.set(Counts { other_work: self.counts.get().other_work + work, ..self.counts.get() });
    }

    /// Runs a fit of rows that are not the data's. Each that it evaluates is charged `row_cost`.
    pub fn charging<T>(&self, row_cost: f64, work: impl FnOnce() -> T) -> T {
        let (before, limit) = (self.counts.get(), self.gradient_limit.replace(f64::INFINITY));
        let result = work();
        let after = self.counts.get();
        let other_work = after.other_work + row_cost * (after.gradients - before.gradients) as f64;
        self.counts.set(Counts { other_work, ..before });
        self.gradient_limit.set(limit);
        result
    }

    /// Runs a whole pass that evaluates `rows` rows, and books its time.
    pub fn pass<T>(&self, rows: usize, work: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let result = work();
        self.count(rows, rows);
        self.counts.set(Counts { in_passes: self.counts.get().in_passes + began.elapsed(), ..self.counts.get() });
        result
    }

    /// Runs work that counts neither as time nor as gradients.
    pub fn unmetered<T>(&self, work: impl FnOnce() -> T) -> T {
        let (began, counts) = (Instant::now(), self.counts.get());
        let result = work();
        self.counts.set(counts);
        self.off_the_clock.set(self.off_the_clock.get() + began.elapsed());
        result
    }

    pub fn seconds(&self) -> f64 {
        self.began.elapsed().saturating_sub(self.off_the_clock.get()).as_secs_f64()
    }

    /// Starts a problem's budget.
    pub fn allow(&self, gradients: f64) {
        self.gradient_limit.set(self.counts.get().gradients as f64 + gradients);
    }

    /// How many more rows may be evaluated.
    pub fn gradients_left(&self) -> f64 {
        self.balance().max(0.0)
    }

    /// The same, but negative once the budget is overdrawn.
    pub fn balance(&self) -> f64 {
        self.gradient_limit.get() - self.counts.get().gradients as f64
    }

    pub fn is_late(&self) -> bool {
        self.seconds() >= self.max_seconds
    }

    pub fn is_spent(&self) -> bool {
        self.gradients_left() == 0.0 || self.is_late()
    }
}
