//! One fit, and its plan.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::{ensure_memory, solve_compactly};
use svrg::{Control, Examples, Loss, Penalty, Progress, Settings, Targets};

use crate::model::bad_json;
use crate::report::{self, CoefficientArrays};
use crate::rows::Data;
use crate::watch::with_examples;

/// One fit. `observer` is called after each epoch with a trace of that epoch alone.
#[pyfunction]
pub fn solve<'py>(
    data: Data<'py>,
    options: &Bound<'py, PyDict>,
    start: Option<CoefficientArrays<'py>>,
    observer: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let start = start.as_ref().map(report::coefficients);
    let (solution, cols) = with_examples(data, options, |examples, settings, watch| {
        ensure_room(examples, settings)?;
        let interrupt = || watch.interrupted();
        let mut observe = observer.as_ref().map(|observer| {
            |progress: &Progress| {
                watch.call(|py| observer.call1(py, (report::trace(py, &[*progress.epoch])?,)).map(drop))
            }
        });
        let mut control = Control::default();
        control.warm_start = start.as_ref();
        control.interrupt = Some(&interrupt);
        control.observer = observe.as_mut().map(|observe| observe as _);
        Ok((solve_compactly(examples, settings, control)?, examples.x.cols()))
    })?;
    report::solution(options.py(), solution, cols)
}

/// Under a smooth loss and no L1 penalty, every label weighs every column that has entries. Such a model
/// must fit in memory, which is better learnt before the fit.
fn ensure_room(examples: &Examples, settings: &Settings) -> svrg::Result<()> {
    let has_l1 = match settings.penalty {
        Penalty::Lambda { l1, .. } | Penalty::Summed { l1, .. } | Penalty::C { l1_ratio: l1, .. } => l1 > 0.0,
        _ => true,
    };
    match (examples.targets, settings.loss) {
        (Targets::Labels { count, .. }, None | Some(Loss::Logistic)) if !has_l1 => {
            let cols = examples.x.cols().min(examples.x.nonzeros());
            let what = format!("a model of {count} labels and {cols} columns, which only an L1 penalty makes sparse,");
            ensure_memory(8 * count as u128 * cols as u128, &what)
        }
        _ => Ok(()),
    }
}

/// What `svrg plan --json` prints.
#[pyfunction]
pub fn plan(data: Data, options: &Bound<PyDict>) -> PyResult<String> {
    let plan = with_examples(data, options, |examples, settings, _| svrg::internal::plan(examples, settings))?;
    serde_json::to_string(&plan).map_err(bad_json)
}
