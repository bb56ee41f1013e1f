//! A dictionary of options as the library's settings. Ranges are the library's to check.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::{ClassWeight, Loss, Penalty, Settings, StandardErrors};

use crate::errors::raise;
use crate::given::{Given, read};

fn class_weight(given: &Given) -> PyResult<ClassWeight> {
    match given.text() {
        Some("balanced") => Ok(ClassWeight::Balanced),
        _ => given.value.extract().map(ClassWeight::Given).map_err(|_| given.wrong("'balanced' or a dict of numbers")),
    }
}

fn bound(given: &Given) -> PyResult<svrg::Bound> {
    match given.value.len() {
        Ok(_) => given.numbers("a number, or one for each column").map(svrg::Bound::Each),
        Err(_) => given.number().map(svrg::Bound::All),
    }
}

fn standard_errors(given: &Given) -> PyResult<Option<StandardErrors>> {
    match given.flag() {
        Ok(wanted) => Ok(wanted.then_some(StandardErrors::Model)),
        Err(_) if given.text().is_some() => given.choice().map(Some),
        Err(_) => Err(given.wrong("True, False or 'robust'")),
    }
}

/// A convention's name and its two numbers.
pub type PenaltyTuple = (String, f64, f64);

pub fn penalty((convention, first, second): PenaltyTuple) -> PyResult<Penalty> {
    match convention.as_str() {
        "C" => Ok(Penalty::C { c: first, l1_ratio: second }),
        "lambda" => Ok(Penalty::Lambda { l2: first, l1: second }),
        "summed" => Ok(Penalty::Summed { l2: first, l1: second }),
        _ => Err(PyValueError::new_err(format!("there is no convention '{convention}'"))),
    }
}

/// Options that are absent or `None` keep the library's default. The thread count comes back set.
pub fn settings(options: &Bound<PyDict>) -> PyResult<Settings> {
    let mut settings = read(options, apply)?;
    settings.validate().map_err(raise)?;
    settings.threads = Some(settings.thread_count());
    Ok(settings)
}

fn apply(settings: &mut Settings, given: &Given) -> PyResult<()> {
    match given.name {
        "loss" => settings.loss = Some(given.choice()?),
        "delta" | "epsilon" | "power" | "quantile" => match settings.loss.as_mut().and_then(Loss::parameter) {
            Some((name, parameter)) if name == given.name => *parameter = given.number()?,
            _ => return Err(PyValueError::new_err(format!("the loss chosen has no {}", given.name))),
        },
        "penalty_factor" => settings.penalty_factors = Some(given.numbers("a number for each column")?),
        "lower" => settings.lower = Some(bound(given)?),
        "upper" => settings.upper = Some(bound(given)?),
        "groups" => settings.groups = Some(given.value.extract().map_err(|_| given.wrong("a number for each column"))?),
        "group_outputs" => settings.group_outputs = given.flag()?,
        "standard_errors" => settings.standard_errors = standard_errors(given)?,
        "absorb" => settings.absorb = given.columns()?,
        "cluster" => settings.cluster = given.columns()?,
        "penalty" => settings.penalty = penalty(given.value.extract()?)?,
        "fit_intercept" => settings.intercept = given.flag()?,
        "class_weight" => settings.class_weight = class_weight(given)?,
        "standardize" => settings.standardize = given.flag()?,
        "prune" => settings.prune = given.number()?,
        "method" => settings.method = given.choice()?,
        "batch_size" => settings.tuning.batch = Some(given.size()?),
        "loop_length" => settings.tuning.loop_length = Some(given.size()?),
        "step" => settings.tuning.step = Some(given.number()?),
        "sampling" => settings.tuning.sampling = Some(given.choice()?),
        "probabilities" => settings.tuning.probabilities = Some(given.numbers("a number for each row")?),
        "average" => settings.tuning.average = given.flag()?,
        "precondition" => settings.tuning.precondition = given.flag()?,
        "snapshot" => settings.tuning.snapshot = Some(given.choice()?),
        "scaling" => settings.tuning.scaling = Some(given.choice()?),
        "radius" => settings.tuning.radius = Some(given.number()?),
        "decay" => settings.tuning.decay = Some(given.choice()?),
        "switch_epoch" => settings.tuning.switch_epoch = Some(given.count()?),
        "tol" => settings.tol = given.number()?,
        "max_passes" => settings.max_passes = given.number()?,
        "max_iter" => settings.max_epochs = Some(given.count()?),
        "max_seconds" => settings.max_seconds = Some(given.number()?),
        "n_jobs" => settings.threads = Some(given.threads()?),
        "pin" => settings.pin = given.flag()?,
        "random_state" => settings.seed = given.count()? as u64,
        "full_trace" => settings.full_trace = given.flag()?,
        // It is opened once there are rows.
        "_checkpoint" => {}
        _ => return Err(given.unknown()),
    }
    Ok(())
}

/// The threads that `n_jobs` stands for.
#[pyfunction]
pub fn thread_count(n_jobs: Option<&Bound<PyAny>>) -> PyResult<usize> {
    n_jobs.map_or_else(|| Ok(Settings::default().thread_count()), |value| Given { name: "n_jobs", value }.threads())
}

/// Whether the loss of this name takes classes.
#[pyfunction]
pub fn is_classification(loss: &Bound<PyAny>) -> PyResult<bool> {
    Given { name: "loss", value: loss }.choice().map(Loss::is_classification)
}

/// The loss that is named, if it suits the labels, or else the one that they call for.
#[pyfunction]
pub fn choose_loss(loss: Option<&Bound<PyAny>>, kind: &str, count: usize, are_chances: bool) -> PyResult<&'static str> {
    let loss = loss.map(|value| Given { name: "loss", value }.choice()).transpose()?;
    let kind = serde_json::from_value(kind.into()).map_err(crate::errors::bad_json)?;
    svrg::internal::LabelFacts { kind, count: Some(count), are_chances }.loss(loss).map(Loss::name).map_err(raise)
}

/// Under these options, whether each text column must leave one value out, and whether the first need not.
#[pyfunction]
pub fn bases(options: &Bound<PyDict>) -> PyResult<(bool, bool)> {
    let reading = settings(options)?.reading(Default::default());
    Ok((reading.drop_first, reading.keep_first_column))
}
