//! What the data of a fit must satisfy.

use svrg_kernels::Matrix;

use super::{Examples, Targets};
use crate::design::balanced_rows;
use crate::error::{Error, Result};
use crate::runtime::{Cluster, Team};

/// Squares of larger values, summed over the rows, could overflow.
const LARGEST_VALUE: f64 = 1e100;

fn is_usable(value: f64) -> bool {
    value.abs() <= LARGEST_VALUE
}

fn unusable(place: String, value: f64) -> Error {
    let cause = match value {
        _ if value.is_nan() => "NaN".into(),
        _ if value.is_infinite() => "infinity".into(),
        _ => format!("{value:e}, beyond the limit of ±{LARGEST_VALUE:e}"),
    };
    Error::Input(format!("{place} (counting from 0) is {cause}"))
}

/// The first position at which `holds` fails. The sweep without an early exit vectorises.
fn first_failure<T: Copy>(values: &[T], holds: impl Fn(T) -> bool) -> Option<usize> {
    let all_hold = values.iter().fold(true, |all, &value| all & holds(value));
    if all_hold { None } else { values.iter().position(|&value| !holds(value)) }
}

/// Everything but the matrix's values.
pub(crate) fn check_rows(examples: &Examples) -> Result<()> {
    let rows = examples.x.rows();
    if u32::try_from(rows).is_err() {
        return Err(Error::Limit(format!("there are {rows} rows, and one process takes at most {}", u32::MAX)));
    }
    let count = |what: &str, found: usize| match found == rows {
        true => Ok(()),
        false => Err(Error::Input(format!("there are {rows} rows but {found} {what}"))),
    };
    match examples.targets {
        Targets::Real(targets) => {
            count("targets", targets.len())?;
            if let Some(row) = first_failure(targets, is_usable) {
                return Err(unusable(format!("the target of row {row}"), targets[row]));
            }
        }
        Targets::Rates(rates) => {
            count("targets", rates.len())?;
            if let Some(row) = first_failure(rates, |rate| (0.0..=1.0).contains(&rate)) {
                let cause = "its successes must be from 0 to its trials";
                return Err(Error::Input(format!("row {row} (counting from 0) has the rate {}; {cause}", rates[row])));
            }
        }
        Targets::Several { values, count: each } => {
            if each == 0 || Some(values.len()) != rows.checked_mul(each) {
                return Err(Error::Input(format!(
                    "{} numbers are not {each} targets for each of {rows} rows",
                    values.len()
                )));
            } else if let Some(at) = first_failure(values, is_usable) {
                return Err(unusable(format!("target {} of row {}", at % each, at / each), values[at]));
            }
        }
        Targets::Labels { offsets, ids, count: labels } => {
            count("lists of labels", offsets.len().saturating_sub(1))?;
            for (row, ends) in offsets.windows(2).enumerate() {
                let own = usize::try_from(ends[0])
                    .ok()
                    .zip(usize::try_from(ends[1]).ok())
                    .and_then(|(from, to)| ids.get(from..to));
                let own = own.ok_or_else(|| {
                    Error::Input(format!(
                        "the labels of row {row} (counting from 0) lie outside the {} that there are",
                        ids.len()
                    ))
                })?;
                if let Some(id) = own.iter().find(|&&id| id as usize >= labels) {
                    return Err(Error::Input(format!("row {row} has label {id}, but there are {labels} labels")));
                }
            }
            if labels == 0 {
                return Err(Error::Input("there are no labels to fit".into()));
            }
        }
        Targets::Classes { ids, count: classes } => {
            count("labels", ids.len())?;
            if let Some(row) = first_failure(ids, |id| (id as usize) < classes) {
                return Err(Error::Input(format!("row {row} has class {}, but there are {classes} classes", ids[row])));
            }
        }
    }
    if let Some(offsets) = examples.offsets {
        count("offsets", offsets.len())?;
        if let Some(row) = first_failure(offsets, is_usable) {
            return Err(unusable(format!("the offset of row {row}"), offsets[row]));
        } else if let outputs @ 2.. = examples.targets.outputs() {
            return Err(Error::Setting(format!("offsets need a model of one output, and this one has {outputs}")));
        }
    }
    let Some(weights) = examples.weights else { return Ok(()) };
    count("weights", weights.len())?;
    match first_failure(weights, |weight| (0.0..=LARGEST_VALUE).contains(&weight)).map(|row| (row, weights[row])) {
        Some((row, weight)) if is_usable(weight) => {
            Err(Error::Input(format!("the weight of row {row} (counting from 0) is negative: {weight}")))
        }
        Some((row, weight)) => Err(unusable(format!("the weight of row {row}"), weight)),
        None => Ok(()),
    }
}

/// Reads every value of the matrix.
pub(super) fn check_values(given: &Matrix, team: &Team) -> Result<()> {
    let x = &given.stored();
    let first_in = |rows: std::ops::Range<usize>| {
        let isa = svrg_kernels::Isa::fastest();
        let mut norm = [0.0];
        rows.into_iter().find_map(|row| {
            isa.square_norms(x, svrg_kernels::Rows::range(row..row + 1), None, &mut norm);
            let is_suspect = !(0.0..LARGEST_VALUE * LARGEST_VALUE).contains(&norm[0]);
            is_suspect.then(|| x.row(row).find(|&(_, value)| !is_usable(value)).map(|entry| (row, entry)))?
        })
    };
    let parts = balanced_rows(x, team.parts_for(x.entries_before(x.rows()), 1 << 17));
    match team.map(parts, first_in).into_iter().flatten().next() {
        Some((line, (index, value))) => {
            let (row, col) = if given.is_transposed() { (index, line) } else { (line, index) };
            Err(unusable(format!("the value in row {row}, column {col}"), value))
        }
        None => Ok(()),
    }
}

/// Makes one process's error every process's, so that none is left waiting for the others.
pub(super) fn together<T>(cluster: Option<&dyn Cluster>, result: Result<T>) -> Result<T> {
    let Some(cluster) = cluster else { return result };
    let mut failed = [if result.is_err() { cluster.rank() as f64 } else { -1.0 }];
    cluster.max(&mut failed);
    match result {
        Ok(_) if failed[0] >= 0.0 => Err(Error::Input(format!("the data of rank {} was refused", failed[0]))),
        result => result,
    }
}
