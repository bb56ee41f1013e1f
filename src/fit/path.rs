//! One set of rows fitted at several penalties, each fit starting where the last ended.

use super::standardize::Standardized;
use super::{Coefficients, Control, Examples, Penalty, Settings, Solution, Status, solve_with};
use crate::error::Result;
use crate::solvers::Memory;

/// Fits each penalty in turn, best given strongest first, and hands `each` the solution. A solution
/// that was interrupted is the last.
pub fn solve_path(
    examples: &Examples,
    settings: &Settings,
    penalties: &[Penalty],
    interrupt: Option<&dyn Fn() -> bool>,
    mut each: impl FnMut(Solution),
) -> Result<()> {
    let scaled = Standardized::new(examples, settings, None)?;
    let mut path = Path::new(scaled.view(examples)?, settings, None);
    for &penalty in penalties {
        let Solution { coefficients, report } = path.advance(penalty, interrupt)?;
        let interrupted = report.status == Status::Interrupted;
        each(Solution { coefficients: scaled.to_original(coefficients), report });
        if interrupted {
            break;
        }
    }
    Ok(())
}

/// A path part of the way along. Its examples are already standardized, if they are to be.
pub(super) struct Path<'a> {
    examples: Examples<'a>,
    settings: Settings,
    /// In place of the examples' own.
    weights: Option<Vec<f64>>,
    memory: Memory,
    last: Option<Coefficients>,
}

impl<'a> Path<'a> {
    pub fn new(examples: Examples<'a>, settings: &Settings, weights: Option<Vec<f64>>) -> Self {
        let settings = Settings { standardize: false, ..settings.clone() };
        Self { examples, settings, weights, memory: Memory::default(), last: None }
    }

    pub fn advance(&mut self, penalty: Penalty, interrupt: Option<&dyn Fn() -> bool>) -> Result<Solution> {
        self.settings.penalty = penalty;
        let examples = Examples { weights: self.weights.as_deref().or(self.examples.weights), ..self.examples };
        let (warm_start, memory) = (self.last.as_ref(), Some(&mut self.memory));
        let control = Control { warm_start, interrupt, memory, ..Control::default() };
        let solution = solve_with(&examples, &self.settings, control)?;
        self.last = Some(solution.coefficients.clone());
        Ok(solution)
    }
}
