//! Fitting on columns of unit variance, and answering in the data's own units.
//!
//! Column j becomes (x − shiftⱼ)/σⱼ in a copy of the stored values, which shares the matrix's
//! indices. A free intercept absorbs any shift, so centring changes the conditioning but not the
//! answer, and it is done only where it costs nothing: in columns that every row stores.

use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::time::Instant;

use memmap2::Mmap;
use svrg_kernels::{Ints, Matrix, Values};

use super::checks::check_rows;
use super::columns::Columns;
use super::{Coefficients, Control, Examples, Progress, Settings, Solution};
use crate::error::{Error, Result};
use crate::runtime::Cluster;

/// A larger copy goes to a temporary file, which the system can page out.
const MOST_VALUES_IN_MEMORY: usize = 1 << 25;
/// A column with less spread is left as it is, since its weight could overflow on the way back.
const LEAST_DEVIATION: f64 = 1e-290;

/// Runs `inner`, which must not standardize, on the scaled columns.
pub(super) fn solve(
    examples: &Examples,
    settings: &Settings,
    control: Control,
    inner: fn(&Examples, &Settings, Control) -> Result<Solution>,
) -> Result<Solution> {
    let began = Instant::now();
    let Control { warm_start, mut observer, interrupt, memory, goal, cluster } = control;
    let scaled = Standardized::new(examples, settings, cluster)?;
    let warm_start = warm_start.map(|start| scaled.to_scaled(start.clone()));
    let setup = began.elapsed().as_secs_f64();
    let max_seconds = settings.max_seconds.map(|seconds| (seconds - setup).max(0.0));
    let settings = Settings { standardize: false, max_seconds, ..settings.clone() };

    let observed = observer.is_some();
    let mut translate = |progress: &Progress| {
        if let Some(observer) = &mut observer {
            observer(&Progress { epoch: progress.epoch, current: &|| scaled.to_original(progress.coefficients()) });
        }
    };
    let observer = observed.then_some(&mut translate as &mut dyn FnMut(&Progress));
    let control = Control { warm_start: warm_start.as_ref(), observer, interrupt, memory, goal, cluster };
    let Solution { coefficients, mut report } = inner(&scaled.view(examples)?, &settings, control)?;

    report.seconds += setup;
    report.timing.setup += setup;
    report.trace.iter_mut().for_each(|epoch| epoch.seconds += setup);
    Ok(Solution { coefficients: scaled.to_original(coefficients), report })
}

/// The scaled values of a matrix, and the way between the two sets of units.
pub struct Standardized {
    scales: Vec<f64>,
    shifts: Vec<f64>,
    /// `None` if the settings do not standardize. Everything is then passed through.
    values: Option<Store>,
}

enum Store {
    Memory(Vec<f64>),
    File(Mmap),
}

impl Standardized {
    /// Scales by the spread under the row weights, if the settings ask for it.
    pub fn new(examples: &Examples, settings: &Settings, cluster: Option<&dyn Cluster>) -> Result<Self> {
        Self::within(MOST_VALUES_IN_MEMORY, examples, settings, cluster)
    }

    fn within(limit: usize, examples: &Examples, settings: &Settings, cluster: Option<&dyn Cluster>) -> Result<Self> {
        if !settings.standardize {
            return Ok(Self { scales: Vec::new(), shifts: Vec::new(), values: None });
        }
        check_rows(examples)?;
        let Columns { means, deviations, full, .. } = Columns::of(examples, cluster);
        // A value that is not finite leaves its column as it is, for the solver to name.
        let usable = |sigma: f64| sigma.is_finite() && sigma >= LEAST_DEVIATION;
        let scales: Vec<f64> = deviations.iter().map(|&sigma| if usable(sigma) { sigma } else { 1.0 }).collect();
        let shift =
            |col: usize| if settings.intercept && full[col] && means[col].is_finite() { means[col] } else { 0.0 };
        let shifts: Vec<f64> = (0..means.len()).map(shift).collect();

        let x = examples.x;
        let scaled = (0..x.rows()).flat_map(|row| x.row(row)).map(|(col, value)| (value - shifts[col]) / scales[col]);
        // A view of some rows keeps its places in the arrays of the whole matrix.
        let (first, length) = (if x.rows() == 0 { 0 } else { x.span(0).start }, stored_length(&x));
        let store = if length <= limit {
            let mut values = vec![0.0; length];
            scaled.enumerate().for_each(|(at, value)| values[first + at] = value);
            Store::Memory(values)
        } else {
            Store::File(spill(scaled, first, length).map_err(Error::io(std::env::temp_dir()))?)
        };
        Ok(Self { scales, shifts, values: Some(store) })
    }

    /// The examples that this was made from, with the scaled values.
    pub fn view<'a>(&'a self, examples: &Examples<'a>) -> Result<Examples<'a>> {
        let values = match &self.values {
            None => return Ok(*examples),
            Some(Store::Memory(values)) => values.as_slice(),
            Some(Store::File(map)) => bytemuck::cast_slice(map),
        };
        Ok(Examples { x: examples.x.with_values(Values::F64(values))?, ..*examples })
    }

    pub(super) fn to_original(&self, mut coefficients: Coefficients) -> Coefficients {
        for (weights, intercept) in coefficients.weights.iter_mut().zip(&mut coefficients.intercepts) {
            weights.iter_mut().zip(&self.scales).for_each(|(weight, scale)| *weight /= scale);
            *intercept -= self.score_of_shifts(weights);
        }
        coefficients
    }

    fn to_scaled(&self, mut coefficients: Coefficients) -> Coefficients {
        for (weights, intercept) in coefficients.weights.iter_mut().zip(&mut coefficients.intercepts) {
            *intercept += self.score_of_shifts(weights);
            weights.iter_mut().zip(&self.scales).for_each(|(weight, scale)| *weight *= scale);
        }
        coefficients
    }

    fn score_of_shifts(&self, weights: &[f64]) -> f64 {
        weights.iter().zip(&self.shifts).fold(0.0, |sum, (weight, shift)| sum + weight * shift)
    }
}

fn stored_length(x: &Matrix) -> usize {
    match x.structure() {
        Some((_, Ints::U32(indices))) => indices.len(),
        Some((_, Ints::U64(indices))) => indices.len(),
        _ => x.nonzeros(),
    }
}

/// Writes through the file and not through a map, so that a full disk is an error and no signal.
fn spill(mut values: impl Iterator<Item = f64>, first: usize, length: usize) -> io::Result<Mmap> {
    let mut out = BufWriter::with_capacity(1 << 20, tempfile::tempfile()?);
    out.seek(SeekFrom::Start(8 * first as u64))?;
    values.try_for_each(|value| out.write_all(&value.to_ne_bytes()))?;
    let file = out.into_inner().map_err(io::IntoInnerError::into_error)?;
    file.set_len(8 * length as u64)?;
    // SAFETY: the file has no name, so nothing else can change it while it is mapped.
    unsafe { Mmap::map(&file) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::Targets;

    #[test]
    fn a_slice_of_rows_is_scaled_alike_in_memory_and_in_a_file() {
        // After the first row: a full column (1, 5), one with a gap (4, 0), and a constant one.
        let (offsets, indices) = (Ints::U32(&[0, 1, 4, 6]), Ints::U32(&[1, 0, 1, 2, 0, 2]));
        let whole = Matrix::sparse(3, offsets, indices, Values::F32(&[9.0, 1.0, 4.0, 0.1, 5.0, 0.1]), 1).unwrap();
        let examples = Examples::new(whole.slice_rows(1..3), Targets::Real(&[0.0, 1.0]));
        let settings = Settings { standardize: true, ..Settings::default() };
        for limit in [0, 100] {
            let scaled = Standardized::within(limit, &examples, &settings, None).unwrap();
            assert_eq!(matches!(scaled.values, Some(Store::File(_))), limit == 0);
            let x = scaled.view(&examples).unwrap().x;
            let entries: Vec<_> = x.row(0).chain(x.row(1)).collect();
            assert_eq!(entries, [(0, -1.0), (1, 2.0), (2, 0.0), (0, 1.0), (2, 0.0)]);
        }
    }
}
