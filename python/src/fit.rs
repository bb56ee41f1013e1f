//! One fit, and its plan.

use std::ops::ControlFlow;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::solve_along;
use svrg::{Control, Progress};

use crate::errors::bad_json;
use crate::report;
use crate::rows::Data;
use crate::stack::{CoefficientArrays, coefficients};
use crate::watch::with_examples;

/// One fit. `observer` is called after each epoch with a trace of that epoch alone.
#[pyfunction]
pub fn solve<'py>(
    data: Data<'py>,
    options: &Bound<'py, PyDict>,
    start: Option<CoefficientArrays<'py>>,
    observer: Option<Py<PyAny>>,
    anchor: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let (start, mut found) = (start.as_ref().map(coefficients).transpose()?, None);
    let cols = with_examples((data, options), None, |examples, settings, callbacks| {
        let mut observe = observer.as_ref().map(|observer| {
            |progress: &Progress| {
                callbacks.call(|py| observer.call1(py, (report::trace(py, &[*progress.epoch])?,)).map(drop))
            }
        });
        let mut control = Control::default();
        (control.compact_start, control.observer) = (start.as_ref(), observe.as_mut().map(|observe| observe as _));
        control.anchor = anchor;
        let mut keep = |solution| {
            found = Some(solution);
            Ok(ControlFlow::Continue(()))
        };
        solve_along(examples, settings, &[settings.penalty_in_force()], control, &mut keep).map(|()| examples.x.cols())
    })?;
    report::solution(options.py(), found.expect("one penalty gives one solution"), cols)
}

/// What `svrg plan --json` prints.
#[pyfunction]
pub fn plan(data: Data, options: &Bound<PyDict>) -> PyResult<String> {
    let plan = with_examples((data, options), None, |examples, settings, _| svrg::internal::plan(examples, settings))?;
    serde_json::to_string(&plan).map_err(bad_json)
}
