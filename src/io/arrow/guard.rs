//! Calls into the decoders, which answer some damaged files with a panic.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use crate::error::{Error, Result};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Keeps the panic hook from reporting a decoder's panic, which becomes an error. A program calls this once.
pub fn hush_caught_panics() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !IS_GUARDED.get() {
            report(panic);
        }
    }));
}

/// Why a decoder gave up.
pub(super) type Cause = Box<dyn std::error::Error>;

/// Runs the decoding of one input.
#[derive(Clone)]
pub(super) struct Guard {
    pub name: Arc<str>,
    pub format: &'static str,
}

impl Guard {
    /// A decoder that has failed must not be used again.
    pub fn run<T>(&self, decode: impl FnOnce() -> std::result::Result<T, Cause>) -> Result<T> {
        let before = IS_GUARDED.replace(true);
        let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
        IS_GUARDED.set(before);
        match outcome {
            Ok(decoded) => {
                decoded.map_err(|cause| cause.downcast().map_or_else(|cause| self.damaged(cause), |ours| *ours))
            }
            Err(panic) => {
                let said = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
                Err(self.damaged(said.unwrap_or("its parts contradict each other")))
            }
        }
    }

    fn damaged(&self, cause: impl Display) -> Error {
        let cause = cause.to_string();
        let line: String = cause.chars().take_while(|letter| !letter.is_control()).take(300).collect();
        Error::Input(format!(
            "{}: the {} data is damaged, cut short or of an unknown kind ({line})",
            self.name, self.format
        ))
    }
}
