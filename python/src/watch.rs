//! Work that releases the GIL, and its calls back into Python.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::{FITS, Stage, Watch, ensure_memory};
use svrg::{Checkpoint, Examples, Settings};

use crate::errors::raise;
use crate::rows::{Arrays, Data};
use crate::settings::settings;

/// Holds the first exception that a signal handler or a callback raised, which ends the work.
#[derive(Default)]
pub struct Callbacks(OnceLock<PyErr>);

impl Callbacks {
    pub fn call(&self, python: impl FnOnce(Python) -> PyResult<()>) {
        if self.0.get().is_none()
            && let Err(error) = Python::attach(python)
        {
            self.0.get_or_init(|| error);
        }
    }
}

/// Runs `work` without the GIL, so that Ctrl-C stops it, and tells `progress` how many fits are done. An exception
/// raised meanwhile takes the place of its result.
fn watched<T: Send>(
    py: Python,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Callbacks) -> svrg::Result<T> + Send,
) -> PyResult<T> {
    /// Nothing begins without room for its small allocations, of which a failure would abort the interpreter.
    const LEAST_ROOM: u128 = 1 << 20;
    // Python runs signal handlers on its main thread alone, so no other has cause to take the GIL.
    let (callbacks, on_main_thread) = (Callbacks::default(), on_main_thread(py)?);
    let result = py.detach(|| {
        let interrupt = || {
            on_main_thread.then(|| callbacks.call(|py| py.check_signals()));
            callbacks.0.get().is_some()
        };
        let tell = |stage: Stage| {
            if let (Some(progress), FITS, Some((done, _))) = (progress, stage.name, stage.count) {
                callbacks.call(|py| progress.call1(py, (done,)).map(drop));
            }
        };
        ensure_memory(LEAST_ROOM, "the work")?;
        Watch { interrupt: Some(&interrupt), progress: Some(&tell) }.over(|| work(&callbacks))
    });
    callbacks.0.into_inner().map_or_else(|| result.map_err(raise), Err)
}

pub fn detached<T: Send>(py: Python, work: impl FnOnce() -> svrg::Result<T> + Send) -> PyResult<T> {
    watched(py, None, |_| work())
}

/// The same on the package's data and options.
pub fn with_examples<T: Send>(
    (data, options): (Data, &Bound<PyDict>),
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Examples, &Settings, &Callbacks) -> svrg::Result<T> + Send,
) -> PyResult<T> {
    let (py, mut settings, arrays) = (options.py(), settings(options)?, Arrays::borrow(data)?);
    let checkpoint: Option<(PathBuf, bool, Duration)> =
        options.get_item("_checkpoint")?.map(|given| given.extract()).transpose()?;
    let examples = arrays.examples(py, settings.thread_count())?;
    watched(py, progress, |callbacks| {
        if let Some((file, resume, every)) = checkpoint {
            settings.checkpoint = Some(Checkpoint::open(&file, resume, every, &examples, &settings)?);
        }
        let done = work(&examples, &settings, callbacks);
        if let Some(cause) = settings.checkpoint.as_ref().and_then(Checkpoint::failure) {
            let warning = format!("the checkpoint is not up to date: {cause}");
            callbacks.call(|py| py.import("warnings")?.call_method1("warn", (warning,)).map(drop));
        }
        done
    })
}

fn on_main_thread(py: Python) -> PyResult<bool> {
    let threading = py.import(pyo3::intern!(py, "threading"))?;
    let main = threading.call_method0(pyo3::intern!(py, "main_thread"))?;
    main.getattr(pyo3::intern!(py, "ident"))?.eq(threading.call_method0(pyo3::intern!(py, "get_ident"))?)
}
