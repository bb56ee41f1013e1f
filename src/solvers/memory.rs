//! What one fit leaves for the next on the same rows.

use std::any::Any;

/// Holds at most one value of each type for each problem of a fit.
#[derive(Default)]
pub struct Memory {
    kept: Vec<(usize, Box<dyn Any + Send>)>,
    /// The problem, among the classes fitted against the rest, that `keep` and `take` refer to.
    pub(crate) problem: usize,
}

impl Memory {
    pub(crate) fn keep<T: Any + Send>(&mut self, value: T) {
        self.take::<T>();
        self.kept.push((self.problem, Box::new(value)));
    }

    pub(crate) fn take<T: Any>(&mut self) -> Option<T> {
        let at = self.kept.iter().position(|(problem, value)| *problem == self.problem && value.is::<T>())?;
        self.kept.swap_remove(at).1.downcast().ok().map(|value| *value)
    }
}
