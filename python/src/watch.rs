//! Work that releases the GIL, and its calls back into Python.

use std::sync::OnceLock;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::{Examples, Settings};

use crate::errors::raise;
use crate::rows::{Arrays, Data};
use crate::settings::settings;

/// Holds the first exception that a signal handler or a callback raised, which ends the work.
pub struct Watch {
    /// Python runs signal handlers on its main thread alone, so no other has cause to take the GIL.
    on_main_thread: bool,
    raised: OnceLock<PyErr>,
}

/// Runs `work` on the package's data and options, without the GIL. An exception raised meanwhile
/// takes the place of its result.
pub fn with_examples<T: Send>(
    data: Data,
    options: &Bound<PyDict>,
    work: impl FnOnce(&Examples, &Settings, &Watch) -> svrg::Result<T> + Send,
) -> PyResult<T> {
    let (py, settings, arrays) = (options.py(), settings(options)?, Arrays::borrow(data)?);
    let examples = arrays.examples(py, settings.thread_count())?;
    let watch = Watch { on_main_thread: on_main_thread(py)?, raised: OnceLock::new() };
    let result = py.detach(|| work(&examples, &settings, &watch));
    watch.raised.into_inner().map_or_else(|| result.map_err(raise), Err)
}

impl Watch {
    /// Runs pending signal handlers, and tells whether to stop.
    pub fn interrupted(&self) -> bool {
        if self.on_main_thread {
            self.call(|py| py.check_signals());
        }
        self.raised.get().is_some()
    }

    /// Tells `progress` how many fits are done.
    pub fn tell(&self, progress: Option<&Py<PyAny>>, done: usize) {
        if let Some(progress) = progress {
            self.call(|py| progress.call1(py, (done,)).map(drop));
        }
    }

    pub fn call(&self, python: impl FnOnce(Python) -> PyResult<()>) {
        if self.raised.get().is_none()
            && let Err(error) = Python::attach(python)
        {
            self.raised.get_or_init(|| error);
        }
    }
}

fn on_main_thread(py: Python) -> PyResult<bool> {
    let threading = py.import(pyo3::intern!(py, "threading"))?;
    let main = threading.call_method0(pyo3::intern!(py, "main_thread"))?;
    main.getattr(pyo3::intern!(py, "ident"))?.eq(threading.call_method0(pyo3::intern!(py, "get_ident"))?)
}
