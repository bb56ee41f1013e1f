//! `svrg._native`: translates arrays, settings, results and errors between Python and the library.
//!
//! The package beside it hands over only arrays that can be borrowed as they are. Every call
//! releases the GIL while it works.

mod dataset;
mod errors;
mod features;
mod fit;
mod frame;
mod given;
mod labels;
#[cfg(unix)]
mod lost_page;
mod model;
mod report;
mod rows;
mod scorer;
mod search;
mod settings;
mod spelling;
mod stack;
mod watch;

use pyo3::prelude::*;

/// The symbol by which threadpoolctl tells this library from others that are called `_native`.
// SAFETY: no other symbol has this name.
#[unsafe(no_mangle)]
pub extern "C" fn svrg_native_module() {}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    #[cfg(unix)]
    lost_page::report_it();
    svrg::internal::hush_caught_panics();
    let defaults = svrg::Settings::default();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("DEFAULT_TOL", defaults.tol)?;
    if let svrg::Penalty::C { c, .. } = defaults.penalty {
        module.add("DEFAULT_C", c)?;
    }
    module.add("DEFAULT_METHOD", defaults.method.name())?;

    module.add("METHODS", svrg::Method::ALL.iter().map(|method| method.name()).collect::<Vec<_>>())?;
    module.add("LOSSES", svrg::Loss::ALL.iter().map(|loss| loss.name()).collect::<Vec<_>>())?;
    module.add("RepeatedIndexError", module.py().get_type::<errors::RepeatedIndexError>())?;
    module.add_function(wrap_pyfunction!(fit::solve, module)?)?;
    module.add_function(wrap_pyfunction!(fit::plan, module)?)?;
    module.add_function(wrap_pyfunction!(labels::encode_labels, module)?)?;
    module.add_class::<dataset::Dataset>()?;
    module.add_function(wrap_pyfunction!(frame::arrow_columns, module)?)?;
    module.add_function(wrap_pyfunction!(model::scores, module)?)?;
    module.add_class::<model::Model>()?;
    module.add_class::<scorer::Scorer>()?;
    module.add_function(wrap_pyfunction!(features::unabsorbed, module)?)?;
    module.add_function(wrap_pyfunction!(model::coefficient_table, module)?)?;
    module.add_function(wrap_pyfunction!(search::zeroing_l1, module)?)?;
    module.add_function(wrap_pyfunction!(search::penalty_grid, module)?)?;
    module.add_function(wrap_pyfunction!(search::path, module)?)?;
    module.add_function(wrap_pyfunction!(search::leave_one_out, module)?)?;
    module.add_function(wrap_pyfunction!(search::cross_validate, module)?)?;
    module.add_function(wrap_pyfunction!(search::choose, module)?)?;
    module.add_function(wrap_pyfunction!(model::log_probabilities, module)?)?;
    module.add_function(wrap_pyfunction!(features::coding_of_numbers, module)?)?;
    module.add_function(wrap_pyfunction!(features::coding_traits, module)?)?;
    module.add_function(wrap_pyfunction!(features::coding_sources, module)?)?;
    module.add_function(wrap_pyfunction!(features::by_name, module)?)?;
    module.add_function(wrap_pyfunction!(settings::choose_loss, module)?)?;
    module.add_function(wrap_pyfunction!(settings::bases, module)?)?;
    module.add_function(wrap_pyfunction!(settings::thread_count, module)?)?;

    module.add_function(wrap_pyfunction!(settings::is_classification, module)?)
}
