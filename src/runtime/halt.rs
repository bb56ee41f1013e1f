//! Leaving a computation from deep within, as it is no longer wanted or cannot have its memory.
//!
//! A halt unwinds the stack as a panic does, but prints nothing. So a factorisation or an allocation needs no result
//! to pass up, and whoever can go on catches it: the certificate gives no gap, the supervisor starts another engine,
//! a stopped fit keeps its point, and [`Watch::over`](super::Watch::over) makes an error of the rest. What was being
//! changed is dropped.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// The work was interrupted, or its time is up.
    Stopped,
    /// It needs so many bytes more.
    OutOfMemory(u128),
}

impl Halt {
    pub fn raise(self) -> ! {
        resume_unwind(Box::new(self))
    }

    pub(super) fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Self> {
        catch_unwind(AssertUnwindSafe(work)).map_err(|cause| *cause.downcast().unwrap_or_else(|bug| resume_unwind(bug)))
    }
}

/// `None` if the work was stopped at a checkpoint.
pub(crate) fn unless_stopped<T>(work: impl FnOnce() -> T) -> Option<T> {
    Halt::catch(work).map_err(|halt| (halt != Halt::Stopped).then(|| halt.raise())).ok()
}

/// The error is the bytes that the work could not have.
pub(crate) fn within_memory<T>(work: impl FnOnce() -> T) -> Result<T, u128> {
    Halt::catch(work).map_err(|halt| if let Halt::OutOfMemory(bytes) = halt { bytes } else { halt.raise() })
}
