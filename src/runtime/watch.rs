//! The one handle by which a caller stops work and follows it.
//!
//! A [`Watch`] covers all that its thread does meanwhile, and the jobs that it hands to other threads. So any long loop
//! can ask [`is_interrupted`] without being passed anything.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::halt::Halt;
use super::memory::shortage;
use crate::error::{Error, Result};

/// The caller is asked at most this often, as Python's answer takes its interpreter's lock.
pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What some work is doing.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// In a few words.
    pub name: &'a str,
    /// How many of its parts are done, and how many it has, if it counts any.
    pub count: Option<(usize, usize)>,
}

/// Both functions are called on the thread that began the work, and on no other.
#[derive(Clone, Copy, Default)]
pub struct Watch<'a> {
    /// Whether to stop. Once it has said so, it is not asked again.
    pub interrupt: Option<&'a dyn Fn() -> bool>,
    /// Told of each stage as it begins, and of each of its parts as it ends.
    pub progress: Option<&'a dyn Fn(Stage)>,
}

struct Scope<'a> {
    watch: Watch<'a>,
    outer: Option<&'a Scope<'a>>,
    next_poll: Cell<Option<Instant>>,
    is_interrupted: Cell<bool>,
}

scoped_tls_hkt::scoped_thread_local!(static INNERMOST: for<'a> &'a Scope<'a>);

fn with_innermost<T>(look: impl FnOnce(Option<&Scope>) -> T) -> T {
    if INNERMOST.is_set() { INNERMOST.with(|scope| look(Some(scope))) } else { look(None) }
}

impl<'a> Watch<'a> {
    /// A watch that only stops.
    pub fn stopping(interrupt: Option<&'a dyn Fn() -> bool>) -> Self {
        Self { interrupt, progress: None }
    }

    /// Runs some work under this watch, as well as any that is kept already. Work that is stopped with nothing to
    /// show gives [`Error::Interrupted`], and work that runs out of memory gives [`Error::Limit`].
    pub fn over<T, E: From<Error>>(
        self,
        work: impl FnOnce() -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        Halt::catch(|| self.during(work)).unwrap_or_else(|halt| match halt {
            Halt::Stopped => Err(Error::Interrupted.into()),
            Halt::OutOfMemory(bytes) => Err(shortage(bytes, "the work").into()),
        })
    }

    pub(super) fn during<T>(self, work: impl FnOnce() -> T) -> T {
        with_innermost(|outer| {
            INNERMOST
                .set(&Scope { watch: self, outer, next_poll: Cell::new(None), is_interrupted: Cell::new(false) }, work)
        })
    }
}

impl Scope<'_> {
    fn is_interrupted(&self) -> bool {
        if let Some(interrupt) = self.watch.interrupt.filter(|_| !self.is_interrupted.get()) {
            let now = Instant::now();
            if self.next_poll.get().is_none_or(|next| now >= next) {
                self.next_poll.set(Some(now + POLL_INTERVAL));
                self.is_interrupted.set(interrupt());
            }
        }
        self.is_interrupted.get() || self.outer.is_some_and(Self::is_interrupted)
    }
}

/// Whether this thread's work is no longer wanted. It reads the clock.
pub fn is_interrupted() -> bool {
    with_innermost(|scope| scope.is_some_and(Scope::is_interrupted))
}

/// The same, for work that has nothing to show until it is done.
pub(crate) fn heed() -> Result<()> {
    if is_interrupted() { Err(Error::Interrupted) } else { Ok(()) }
}

/// Tells those who watch this thread of a stage.
pub(crate) fn tell(name: &str, count: Option<(usize, usize)>) {
    with_innermost(|scope| {
        let scopes = std::iter::successors(scope, |scope| scope.outer);
        scopes.filter_map(|scope| scope.watch.progress).for_each(|progress| progress(Stage { name, count }));
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outer_watch_covers_inner_work_and_nothing_after_it() {
        let told = Cell::new(None);
        let outer = Watch { interrupt: Some(&|| true), progress: Some(&|stage| told.set(stage.count)) };
        let inner = || {
            tell("fits", Some((2, 5)));
            heed()
        };
        assert!(matches!(outer.over(|| Watch::stopping(Some(&|| false)).over(inner)), Err(Error::Interrupted)));
        assert_eq!((told.get(), is_interrupted()), (Some((2, 5)), false));
    }

    #[test]
    fn a_halt_becomes_an_error_and_a_bug_stays_a_panic() {
        let refused: Result<()> = Watch::default().over(|| Halt::OutOfMemory(3 << 60).raise());
        assert!(refused.unwrap_err().to_string().starts_with("the work needs 3459 PB of memory"));
        assert!(std::panic::catch_unwind(|| Watch::default().over(|| -> Result<()> { panic!("a bug") })).is_err());
    }
}
