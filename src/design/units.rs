//! The units in which a fit sees the columns, and the way back to the data's own.
//!
//! Column j is seen as (x − shiftⱼ)/scaleⱼ. Scales are 1 unless the fit standardizes. A free intercept
//! absorbs any shift, so centring changes no answer, but it keeps the digits of a column such as a
//! date, whose mean dwarfs its spread. Dense columns are shifted as they are read. Sparse ones are
//! shifted only if every row stores them, in a copy of the values that shares the matrix's indices.

use std::ops::Range;

use svrg_kernels::{Ints, Matrix, Real, Rows};

use super::store::{MOST_VALUES_IN_MEMORY, Store};
use super::{ColumnStatistics, LEAST_WORK, spread};
use crate::error::Result;
use crate::examples::Examples;
use crate::runtime::{Cluster, Workers, even_parts, zeros};

/// A copy in a temporary file is written only for a column whose centre is this many of its spreads from 0.
const FAR_OFF_CENTRE: f64 = 1e3;
/// A column with less spread is left as it is, since its weight could overflow on the way back.
const LEAST_DEVIATION: f64 = 1e-290;
/// A centre this many times some value would take half of its digits.
const DWARFING: f64 = 1e8;
/// Rows from which a centre is taken. More would bring it nearer the mean, which is not needed.
const SAMPLED_ROWS: usize = 32;

/// Which columns a fit wants shifted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Centring {
    /// There is no free intercept.
    Never,
    /// The method's iterates are defined on the data as it is, unless that is standardized.
    WithScaling,
    Always,
}

/// Columns that are treated apart.
#[derive(Clone, Copy, Default)]
pub(crate) struct Exempt<'e> {
    /// Fixed effects, which a shift would spread over all rows.
    pub unshifted: &'e [Range<usize>],
    /// Those that the fit is to see as 0.
    pub omitted: &'e [usize],
}

/// Empty lists stand for no change.
#[derive(Default)]
pub(crate) struct Units {
    scales: Vec<f64>,
    shifts: Vec<f64>,
    /// In rising order.
    omitted: Vec<usize>,
    values: Option<Store>,
}

impl Units {
    /// To be standardized, the examples must be stored by rows.
    pub fn new(
        workers: Workers,
        examples: &Examples,
        (standardize, centring, exempt): (bool, Centring, Exempt),
        cluster: Option<&dyn Cluster>,
    ) -> Result<Self> {
        let (x, mut units) = (&examples.x, Self::default());
        if standardize {
            let ColumnStatistics { means, deviations, full, .. } = ColumnStatistics::of(examples, cluster);
            // A value that is not finite leaves its column as it is, for the solver to name.
            let usable = |sigma: f64| sigma.is_finite() && sigma >= LEAST_DEVIATION;
            let is_shifted = |col: usize| centring == Centring::WithScaling && full[col] && means[col].is_finite();
            units.scales = deviations.iter().map(|&sigma| if usable(sigma) { sigma } else { 1.0 }).collect();
            units.shifts = (0..x.cols()).map(|col| if is_shifted(col) { means[col] } else { 0.0 }).collect();
        }
        if centring == Centring::Always {
            // A lone vast value would take a mean so far out that the other values lost their digits to it.
            let centres = centres(workers, examples, (standardize, !exempt.unshifted.is_empty()), cluster);
            units.shifts = if centres.is_empty() && standardize { zeros(x.cols()) } else { centres };
        }
        for cols in exempt.unshifted.iter().cloned().chain(exempt.omitted.iter().map(|&col| col..col + 1)) {
            units.shifts.get_mut(cols).into_iter().for_each(|shifts| shifts.fill(0.0));
        }
        units.omitted = exempt.omitted.to_vec();
        if standardize || !units.omitted.is_empty() || (!x.is_dense() && !units.shifts.is_empty()) {
            units.values = Some(units.copy(workers, x, MOST_VALUES_IN_MEMORY)?);
        }
        Ok(units)
    }

    fn copy(&self, workers: Workers, given: &Matrix, most_in_memory: usize) -> Result<Store> {
        let convert = |col: usize, value: f64| match self.omitted.binary_search(&col) {
            Ok(_) => 0.0,
            Err(_) => (value - self.shift(col)) / self.scale(col),
        };
        Store::new(workers, given, convert, most_in_memory)
    }

    /// The matrix that these units were made from, as the fit sees it.
    pub fn view<'a>(&'a self, x: Matrix<'a>) -> Result<Matrix<'a>> {
        Ok(match &self.values {
            None if self.shifts.is_empty() => x,
            None => x.shifted(&self.shifts),
            Some(store) => store.view(x)?,
        })
    }

    /// What a column's weight is multiplied by on the way into the fit.
    pub fn scale(&self, col: usize) -> f64 {
        self.scales.get(col).copied().unwrap_or(1.0)
    }

    pub fn is_shifted(&self) -> bool {
        self.shifts.iter().any(|&shift| shift != 0.0)
    }

    pub fn shift(&self, col: usize) -> f64 {
        self.shifts.get(col).copied().unwrap_or(0.0)
    }

    /// Turns one output's weights and intercept into the data's own units.
    pub fn leave(&self, weights: &mut [f64], intercept: &mut f64) {
        self.omitted.iter().for_each(|&col| weights[col] = 0.0);
        weights.iter_mut().zip(&self.scales).for_each(|(weight, scale)| *weight /= scale);
        *intercept = self.plus_score_of_shifts(*intercept, -1.0, weights);
    }

    /// The reverse.
    pub fn enter(&self, weights: &mut [f64], intercept: &mut f64) {
        *intercept = self.plus_score_of_shifts(*intercept, 1.0, weights);
        weights.iter_mut().zip(&self.scales).for_each(|(weight, scale)| *weight *= scale);
    }

    /// The terms can be far larger than their sum, so each one's rounding error is carried along.
    fn plus_score_of_shifts(&self, start: f64, sign: f64, weights: &[f64]) -> f64 {
        let terms = weights.iter().zip(&self.shifts).filter(|(weight, shift)| **weight != 0.0 && **shift != 0.0);
        let (sum, lost) = terms.fold((start, 0.0), |(sum, lost), (&weight, shift)| {
            let (term, next) = (weight * sign * shift, sum + weight * sign * shift);
            let taken = next - sum;
            (next, lost + weight.mul_add(sign * shift, -term) + ((sum - (next - taken)) + (term - taken)))
        });
        sum + lost
    }
}

/// For each column, the sampled value that is nearest the sample's mean. Being a value of the column,
/// it moves exactly as the column does, so a shifted column is centred to the very same bits.
fn centres(
    workers: Workers,
    examples: &Examples,
    (is_copied, has_effects): (bool, bool),
    cluster: Option<&dyn Cluster>,
) -> Vec<f64> {
    let x = &examples.x;
    let counts = |&row: &usize| examples.weights.is_none_or(|weights| weights[row] > 0.0);
    let candidates: Vec<_> = spread(x.rows(), 8 * SAMPLED_ROWS, 7).filter(counts).collect();
    let rows: Vec<_> =
        candidates.iter().step_by(candidates.len().div_ceil(SAMPLED_ROWS).max(1)).map(|&row| row as u32).collect();
    let cols = if x.is_dense() { (0..x.cols()).collect() } else { full_columns(workers, x) };
    let mut sample = vec![0.0; rows.len() * cols.len()];
    if x.is_dense() {
        f64::pack(workers.isa, x, Rows::list(&rows), None, &mut sample);
    } else {
        sample
            .iter_mut()
            .enumerate()
            .for_each(|(at, value)| *value = x.get(rows[at / cols.len()] as usize, cols[at % cols.len()]));
    }
    let lines = || sample.chunks_exact(cols.len().max(1));
    let (first, mut means) = (lines().next().unwrap_or(&[]), vec![0.0; cols.len()]);
    for line in lines() {
        means
            .iter_mut()
            .zip(line.iter().zip(first))
            .for_each(|(mean, (value, first))| *mean += (value - first) / rows.len() as f64);
    }
    let (mut nearest, mut farthest) = (vec![(f64::INFINITY, 0.0); cols.len()], vec![0.0f64; cols.len()]);
    for line in lines() {
        for (((nearest, farthest), value), (first, mean)) in
            nearest.iter_mut().zip(&mut farthest).zip(line).zip(first.iter().zip(&means))
        {
            let distance = (value - first - mean).abs();
            (*nearest, *farthest) =
                (if distance < nearest.0 { (distance, *value) } else { *nearest }, farthest.max(distance));
        }
    }
    // Where fill values are the commonest, a shift by one would round the real values away.
    for line in lines() {
        let is_dwarfed = |value: f64, centre: f64| value != 0.0 && DWARFING * value.abs() < centre.abs();
        nearest
            .iter_mut()
            .zip(line)
            .filter(|(nearest, value)| is_dwarfed(**value, nearest.1))
            .for_each(|(nearest, _)| nearest.1 = 0.0);
    }
    let is_off = |spreads: f64| {
        nearest.iter().zip(&farthest).any(|(nearest, spread)| nearest.1.abs() > spreads * spread && *spread > 0.0)
    };
    // Fixed effects are eliminated, and take the means with them.
    let is_cheap = x.nonzeros() <= MOST_VALUES_IN_MEMORY && (!has_effects || is_off(1.0));
    let is_wanted = nearest.iter().any(|nearest| nearest.1 != 0.0)
        && (x.is_dense() || is_copied || is_off(FAR_OFF_CENTRE) || is_cheap);
    let mut shifts = zeros(if is_wanted || cluster.is_some() { x.cols() } else { 0 });
    cols.iter().zip(nearest).filter(|_| is_wanted).for_each(|(&col, (_, value))| shifts[col] = value);
    if let Some(cluster) = cluster {
        // All processes must shift alike. They take the largest centre, unless one cannot shift the column.
        let mut barred = vec![f64::from(x.rows() > 0); x.cols()];
        cols.iter().for_each(|&col| barred[col] = 0.0);
        shifts.iter_mut().filter(|_| rows.is_empty() || !is_wanted).for_each(|shift| *shift = f64::MIN);
        cluster.max(&mut shifts);
        cluster.max(&mut barred);
        shifts
            .iter_mut()
            .zip(barred)
            .filter(|(shift, barred)| *barred > 0.0 || **shift == f64::MIN)
            .for_each(|(shift, _)| *shift = 0.0);
    }
    if shifts.iter().all(|&shift| shift == 0.0) { Vec::new() } else { shifts }
}

/// The columns of a sparse matrix that every row stores. Most matrices show in a few rows that they have none.
fn full_columns(workers: Workers, x: &Matrix) -> Vec<usize> {
    if x.is_transposed() {
        return (0..x.cols()).filter(|&col| x.stored().row_len(col) == x.rows()).collect();
    }
    let kept_by = |rows: &mut dyn Iterator<Item = usize>, mut cols: Vec<usize>| {
        let mut stored = Vec::new();
        while let Some(row) = rows.next().filter(|_| !cols.is_empty()) {
            match x.entries(x.span(row)).0.filter(|_| x.is_sorted()) {
                _ if x.row_len(row) == x.cols() => {}
                Some(Ints::U32(own)) => cols.retain(|&col| own.binary_search(&(col as u32)).is_ok()),
                Some(Ints::U64(own)) => cols.retain(|&col| own.binary_search(&(col as u64)).is_ok()),
                _ => {
                    stored.clear();
                    x.each_entry(row, |col, _| stored.push(col));
                    stored.sort_unstable();
                    cols.retain(|col| stored.binary_search(col).is_ok());
                }
            }
        }
        cols
    };
    let first = (0..x.rows()).take(1).flat_map(|row| x.row(row)).map(|(col, _)| col).collect();
    let mut cols = kept_by(&mut spread(x.rows(), SAMPLED_ROWS, 8), first);
    cols.sort_unstable();
    let parts = even_parts(x.rows(), workers.team.parts_for(x.rows() * cols.len(), LEAST_WORK / 8));
    for kept in workers.team.map(parts, |mut rows| kept_by(&mut rows, cols.clone())) {
        cols.retain(|col| kept.binary_search(col).is_ok());
    }
    cols
}

#[cfg(test)]
mod tests {
    use svrg_kernels::{Isa, Values};

    use super::*;
    use crate::examples::Targets;
    use crate::runtime::Team;

    #[test]
    fn a_slice_of_rows_is_scaled_alike_in_memory_and_in_a_file() {
        // After the first row: a full column (1, 5), one with a gap (4, 0), and a constant one.
        let (offsets, indices) = (Ints::U32(&[0, 1, 4, 6]), Ints::U32(&[1, 0, 1, 2, 0, 2]));
        let whole = Matrix::sparse(3, offsets, indices, Values::F32(&[9.0, 1.0, 4.0, 0.1, 5.0, 0.1]), 1).unwrap();
        let examples = Examples::new(whole.slice_rows(1..3), Targets::Real(&[0.0, 1.0]));
        let workers = Workers { isa: Isa::fastest(), team: &Team::new(1, false), meter: None };
        let mut units = Units::new(workers, &examples, (true, Centring::WithScaling, Exempt::default()), None).unwrap();
        for limit in [0, 100] {
            units.values = Some(units.copy(workers, &examples.x, limit).unwrap());
            assert_eq!(matches!(units.values, Some(Store::File(_))), limit == 0);
            let x = units.view(examples.x).unwrap();
            let entries: Vec<_> = x.row(0).chain(x.row(1)).collect();
            assert_eq!(entries, [(0, -1.0), (1, 2.0), (2, 0.0), (0, 1.0), (2, 0.0)]);
        }
    }
}
