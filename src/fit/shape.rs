//! From the settings' factors, bounds and groups to the shape of the penalty.

use std::ops::Range;

use super::{Bound, Settings};
use crate::design::Units;
use crate::error::{Error, Result};
use crate::objective::Shape;

fn one_a_column(what: &str, found: usize, cols: usize) -> Result<()> {
    if found == cols { Ok(()) } else { Err(Error::Setting(format!("there are {cols} columns but {found} {what}"))) }
}

/// One limit a column, or none if all are `open`.
fn limits(bound: &Option<Bound>, what: &str, cols: usize, open: f64) -> Result<Vec<f64>> {
    let limits = match bound {
        None => return Ok(Vec::new()),
        Some(Bound::All(limit)) => vec![*limit; cols],
        Some(Bound::Each(limits)) => {
            one_a_column(&format!("{what} bounds"), limits.len(), cols).map(|()| limits.clone())?
        }
    };
    match limits.iter().position(|&limit| limit.is_nan() || limit == -open) {
        Some(col) => {
            Err(Error::Setting(format!("the {what} bound of column {col} (counting from 0) is {}", limits[col])))
        }
        None => Ok(if limits.iter().all(|&limit| limit == open) { Vec::new() } else { limits }),
    }
}

/// In the data's own units. The `absorbed` columns are free. `None` if every weight has the same penalty.
pub(super) fn shape_of(
    settings: &Settings,
    cols: usize,
    outputs: usize,
    absorbed: &[Range<usize>],
) -> Result<Option<Shape>> {
    let mut shape = Shape {
        lower: limits(&settings.lower, "lower", cols, f64::NEG_INFINITY)?,
        upper: limits(&settings.upper, "upper", cols, f64::INFINITY)?,
        joins_outputs: settings.group_outputs && outputs > 1,
        ..Shape::default()
    };
    if let Some(factors) = &settings.penalty_factors {
        one_a_column("penalty factors", factors.len(), cols)?;
        shape.factors = if factors.iter().all(|&factor| factor == 1.0) { Vec::new() } else { factors.clone() };
    }
    for effect in absorbed {
        shape.factors.resize(cols, 1.0);
        for (all, free) in
            [(&mut shape.factors, 0.0), (&mut shape.lower, f64::NEG_INFINITY), (&mut shape.upper, f64::INFINITY)]
        {
            all.get_mut(effect.clone()).into_iter().for_each(|own| own.fill(free));
        }
    }
    if let Some(labels) = &settings.groups {
        one_a_column("group numbers", labels.len(), cols)?;
        shape.groups = Some(Shape::groups_of(labels)).filter(|groups| groups.len() < cols).unwrap_or_default();
    }
    let refuse = |cause: String| Err(Error::Setting(cause));
    if let Some((col, (lower, upper))) =
        shape.lower.iter().zip(&shape.upper).enumerate().find(|(_, (lower, upper))| lower > upper)
    {
        return refuse(format!(
            "column {col} (counting from 0) has the lower bound {lower}, above its upper bound {upper}"
        ));
    }
    let is_bounded = |col: usize| {
        [&shape.lower, &shape.upper].iter().any(|limits| limits.get(col).is_some_and(|limit| limit.is_finite()))
    };
    let grouped = shape
        .groups
        .iter()
        .filter(|group| group.len() > 1)
        .flat_map(|group| group.iter().map(|&col| (group[0] as usize, col as usize)));
    for (first, col) in grouped.chain((0..cols).filter(|_| shape.joins_outputs).map(|col| (col, col))) {
        if is_bounded(col) {
            return refuse(format!(
                "column {col} (counting from 0) is in a group, and a group's weights take no bounds"
            ));
        } else if shape.factors.get(col) != shape.factors.get(first) {
            return refuse(format!(
                "columns {first} and {col} (counting from 0) are in one group, but have different penalty factors"
            ));
        }
    }
    let is_plain = shape.factors.is_empty() && shape.groups.is_empty() && !shape.has_bounds() && !shape.joins_outputs;
    Ok((!is_plain).then_some(shape))
}

/// The same shape in the units of the fit.
pub(super) fn in_units(shape: &Shape, units: &Units) -> Shape {
    let scaled = |limits: &[f64]| limits.iter().enumerate().map(|(col, limit)| limit * units.scale(col)).collect();
    Shape { lower: scaled(&shape.lower), upper: scaled(&shape.upper), ..shape.clone() }
}
