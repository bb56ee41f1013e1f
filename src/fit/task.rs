//! From examples and settings to the problems that are solved, and from their points back to
//! coefficients.

use std::borrow::Cow;

use svrg_kernels::zeros;

use super::checks::together;
use super::{ClassWeight, Coefficients, Examples, Settings, Targets};
use crate::error::{Error, Result};
use crate::objective::{Loss, Regulariser};
use crate::objective::{Problem, Totals};
use crate::runtime::Cluster;
use crate::runtime::ensure_memory;

/// The score, below all others, of a class that no row has: its probability rounds to 0.
const ABSENT_SCORE: f64 = -750.0;

/// One problem, or one for each class against the rest.
pub(crate) struct Task<'a> {
    examples: Examples<'a>,
    /// Row weights times class weights.
    weights: Option<Cow<'a, [f64]>>,
    intercept: bool,
    pub loss: Loss,
    pub penalty: Regulariser,
    pub totals: Totals,
    /// The classes that are fitted. With a free intercept, one without rows has no optimum.
    classes: Vec<usize>,
    outputs: usize,
}

impl<'a> Task<'a> {
    /// The examples must have passed `check_rows`.
    pub fn new(examples: &Examples<'a>, settings: &Settings, cluster: Option<&dyn Cluster>) -> Result<Self> {
        let loss = loss_for(examples.targets, settings.loss)?;
        together(cluster, ensure_room(examples, loss))?;
        let share = |values: &mut [f64]| cluster.into_iter().for_each(|cluster| cluster.sum(values));
        let (mut weights, mut classes, mut outputs) = (examples.weights.map(Cow::Borrowed), Vec::new(), 1);
        let mut masses = vec![examples.weights.map_or(examples.x.rows() as f64, |weights| weights.iter().sum())];
        if let Targets::Classes { ids, count } = examples.targets {
            masses = class_masses(ids, count, examples.weights)?;
            share(&mut masses);
            if let Some(factors) = class_factors(&settings.class_weight, &masses)? {
                let weight =
                    |(row, &id): (usize, &u32)| factors[id as usize] * examples.weights.map_or(1.0, |s| s[row]);
                weights = Some(ids.iter().enumerate().map(weight).collect());
                masses.iter_mut().zip(factors).for_each(|(mass, factor)| *mass *= factor);
            }
            classes = (0..count).filter(|&class| masses[class] > 0.0 || !settings.intercept).collect();
            outputs = if count > 2 { count } else { 1 };
        } else if settings.class_weight == ClassWeight::Equal {
            share(&mut masses);
        } else {
            return Err(Error::Setting(format!(
                "class weights have no meaning for the {loss} loss, which has no classes"
            )));
        }
        let mut sizes = [examples.x.rows() as f64, examples.x.nonzeros() as f64];
        share(&mut sizes);
        let totals = Totals { rows: sizes[0] as usize, nonzeros: sizes[1] as usize, weight: masses.iter().sum() };
        let refuse = |cause: &str| Err(Error::Input(cause.into()));
        match totals {
            Totals { rows: 0, .. } => return refuse("there are no rows to fit"),
            Totals { weight, .. } if weight < 1e-100 => return refuse("the weights of all rows are zero"),
            Totals { weight, .. } if weight > 1e200 => {
                return refuse(&format!("the weights of the rows sum to {weight:e}, beyond the limit of 1e200"));
            }
            _ if loss.is_classification() && classes.len() < 2 => {
                return refuse("only one class has rows of any weight, and a classifier needs two");
            }
            _ => {}
        }
        let (l2, l1) = settings.penalty.strengths(totals.weight);
        if !(l2 + l1).is_finite() {
            let weight = totals.weight;
            return Err(Error::Setting(format!("the penalty overflows for rows whose weights sum to {weight:e}")));
        }
        let penalty = Regulariser { l2, l1 };
        Ok(Self {
            examples: *examples,
            weights,
            intercept: settings.intercept,
            loss,
            penalty,
            totals,
            classes,
            outputs,
        })
    }

    pub fn problem_count(&self) -> usize {
        if self.outputs > 1 && self.loss != Loss::Multinomial { self.classes.len() } else { 1 }
    }

    /// The outputs that a problem's point holds.
    pub fn outputs_of(&self, index: usize) -> &[usize] {
        match self.outputs {
            1 => &[0],
            _ if self.loss == Loss::Multinomial => &self.classes,
            _ => &self.classes[index..=index],
        }
    }

    pub fn targets(&self, index: usize) -> Cow<'a, [f64]> {
        match self.examples.targets {
            Targets::Real(targets) => Cow::Borrowed(targets),
            Targets::Classes { ids, count } if self.outputs > 1 && self.loss == Loss::Multinomial => {
                // A class that is not fitted has only rows of weight 0, whose target does not matter.
                let mut positions = vec![0.0; count];
                self.classes.iter().enumerate().for_each(|(position, &class)| positions[class] = position as f64);
                ids.iter().map(|&id| positions[id as usize]).collect()
            }
            Targets::Classes { ids, .. } => {
                let positive = if self.outputs == 1 { 1 } else { self.classes[index] as u32 };
                ids.iter().map(|&id| if id == positive { 1.0 } else { -1.0 }).collect()
            }
        }
    }

    pub fn problem<'b>(&'b self, index: usize, targets: &'b [f64]) -> Problem<'b> {
        let (mut loss, mut penalty) = (self.loss, self.penalty);
        if loss == Loss::Multinomial && self.outputs == 1 {
            // The two classes' weights are ±w/2, where w is their difference.
            (loss, penalty.l2) = (Loss::Logistic, penalty.l2 / 2.0);
        }
        let (weights, outputs) = (self.weights.as_deref(), self.outputs_of(index).len());
        Problem {
            x: self.examples.x,
            targets,
            weights,
            totals: self.totals,
            loss,
            penalty,
            intercept: self.intercept,
            outputs,
        }
    }

    /// Where the fit starts, with the weights of zero vectors left unallocated.
    pub fn initial(&self, warm_start: Option<&Coefficients>) -> Result<Coefficients> {
        let (outputs, cols) = (self.outputs, self.examples.x.cols());
        let mut initial = Coefficients { weights: vec![Vec::new(); outputs], intercepts: vec![0.0; outputs] };
        if let Some(given) = warm_start {
            let fits = given.weights.len() == outputs && given.intercepts.len() == outputs;
            if !fits || given.weights.iter().any(|weights| weights.len() != cols) {
                let found = (given.weights.len(), given.weights.first().map_or(0, Vec::len));
                return Err(Error::Input(format!(
                    "the warm start has {} outputs of {} weights, but the fit has {outputs} of {cols}",
                    found.0, found.1
                )));
            }
            if !given.weights.iter().flatten().chain(&given.intercepts).all(|value| value.is_finite()) {
                return Err(Error::Input("the warm start holds NaN or infinity".into()));
            }
            for &output in (0..self.problem_count()).flat_map(|index| self.outputs_of(index)) {
                initial.weights[output] = given.weights[output].clone();
                initial.intercepts[output] = if self.intercept { given.intercepts[output] } else { 0.0 };
            }
        }
        for absent in (0..outputs).filter(|class| outputs > 1 && self.classes.binary_search(class).is_err()) {
            initial.intercepts[absent] = ABSENT_SCORE;
        }
        Ok(initial)
    }

    pub fn point(&self, index: usize, coefficients: &Coefficients) -> Vec<f64> {
        let (outputs, cols) = (self.outputs_of(index), self.examples.x.cols());
        let mut point = zeros((cols + 1) * outputs.len());
        for (position, &output) in outputs.iter().enumerate() {
            let slots = point.iter_mut().skip(position).step_by(outputs.len());
            slots.zip(&coefficients.weights[output]).for_each(|(slot, weight)| *slot = *weight);
            point[cols * outputs.len() + position] = coefficients.intercepts[output];
        }
        point
    }

    /// Multinomial intercepts are fixed only up to a constant, and get the mean 0.
    pub fn store(&self, index: usize, mut point: Vec<f64>, coefficients: &mut Coefficients) {
        let (outputs, cols) = (self.outputs_of(index), self.examples.x.cols());
        let intercepts = point.split_off(cols * outputs.len());
        if let &[output] = outputs {
            (coefficients.weights[output], coefficients.intercepts[output]) = (point, intercepts[0]);
            return;
        }
        let mean = intercepts.iter().sum::<f64>() / outputs.len() as f64;
        for (position, &output) in outputs.iter().enumerate() {
            coefficients.weights[output] = Vec::with_capacity(cols);
            coefficients.intercepts[output] = intercepts[position] - mean;
        }
        for block in point.chunks(64 * outputs.len()) {
            for (position, &output) in outputs.iter().enumerate() {
                coefficients.weights[output].extend(block[position..].iter().step_by(outputs.len()));
            }
        }
    }

    /// Gives every output that was never stored its zero weights.
    pub fn completed(&self, mut coefficients: Coefficients) -> Coefficients {
        coefficients.weights.iter_mut().for_each(|weights| weights.resize(self.examples.x.cols(), 0.0));
        coefficients
    }
}

fn loss_for(targets: Targets, asked: Option<Loss>) -> Result<Loss> {
    match (targets, asked) {
        (Targets::Real(_), None) => Ok(Loss::Squared),
        (Targets::Classes { count, .. }, None) => Ok(if count > 2 { Loss::Multinomial } else { Loss::Logistic }),
        (Targets::Real(_), Some(loss)) if loss.is_classification() => {
            Err(Error::Setting(format!("the {loss} loss needs classes, but the targets are real numbers")))
        }
        (Targets::Classes { .. }, Some(loss)) if !loss.is_classification() => {
            Err(Error::Setting(format!("the {loss} loss needs real targets, but the targets are classes")))
        }
        (_, Some(loss)) => Ok(loss),
    }
}

/// Refuses a fit whose least needs exceed the memory: the coefficients, and for one problem three
/// points and two numbers for each margin.
fn ensure_room(examples: &Examples, loss: Loss) -> Result<()> {
    let (rows, cols) = (examples.x.rows() as u128, examples.x.cols() as u128);
    let outputs = match examples.targets {
        Targets::Classes { count, .. } if count > 2 => count as u128,
        _ => 1,
    };
    let at_once = if loss == Loss::Multinomial { outputs } else { 1 };
    let numbers = outputs.saturating_mul(cols + 1).saturating_add(at_once.saturating_mul(3 * cols + 2 * rows));
    let classes = if outputs > 1 { format!(" for {outputs} classes") } else { String::new() };
    ensure_memory(numbers.saturating_mul(8), &format!("a fit of {rows} rows and {cols} columns{classes}"))
}

fn class_masses(ids: &[u32], count: usize, weights: Option<&[f64]>) -> Result<Vec<f64>> {
    if u32::try_from(count).is_err() {
        return Err(Error::Limit(format!("there are {count} classes, and the limit is {}", u32::MAX)));
    }
    if count == 2 && weights.is_none() {
        let ones = ids.iter().map(|&id| u64::from(id)).sum::<u64>() as f64;
        return Ok(vec![ids.len() as f64 - ones, ones]);
    }
    let mut masses = vec![0.0; count];
    ids.iter().enumerate().for_each(|(row, &id)| masses[id as usize] += weights.map_or(1.0, |weights| weights[row]));
    Ok(masses)
}

fn class_factors(asked: &ClassWeight, masses: &[f64]) -> Result<Option<Vec<f64>>> {
    match asked {
        ClassWeight::Equal => Ok(None),
        ClassWeight::Balanced => {
            let each = masses.iter().sum::<f64>() / masses.iter().filter(|&&mass| mass > 0.0).count() as f64;
            Ok(Some(masses.iter().map(|&mass| if mass > 0.0 { each / mass } else { 0.0 }).collect()))
        }
        ClassWeight::Given(factors) if factors.len() == masses.len() => Ok(Some(factors.clone())),
        ClassWeight::Given(factors) => {
            Err(Error::Setting(format!("there are {} class weights for {} classes", factors.len(), masses.len())))
        }
    }
}
