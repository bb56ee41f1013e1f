//! From examples and settings to the problems that are solved.

use std::borrow::Cow;

use svrg_kernels::Isa;

use super::checks::together;
use super::effects::Effects;
use super::{ClassWeight, Examples, Penalty, Settings, Targets};
use crate::error::{Error, Result};
use crate::objective::{Binomial, ElasticNet, Loss, LossFunction, Totals};
use crate::runtime::{Cluster, Team, ensure_memory};

/// The score, below all others, of a class or a label that no row has, or that is not fitted yet: its probability rounds to 0.
pub(super) const ABSENT_SCORE: f64 = -750.0;
/// Row weights must sum to something between these, so that their shares neither vanish nor overflow.
const TOTAL_WEIGHTS: (f64, f64) = (1e-100, 1e200);

/// One problem, or one for each separate output.
pub(super) struct Task<'a> {
    pub examples: Examples<'a>,
    /// Row weights times class weights.
    weights: Option<Cow<'a, [f64]>>,
    /// As it was asked for, and as it is fitted.
    pub loss: Loss,
    pub function: Box<dyn LossFunction>,
    pub totals: Totals,
    /// The outputs that are fitted. With a free intercept, one whose rows are all on one side has no optimum.
    pub fitted: Vec<usize>,
    /// The intercept of each output, if it is not fitted.
    pub fixed_scores: Vec<f64>,
    /// Whether the fitted outputs are one problem.
    pub is_joint: bool,
    /// The weight of the rows that have each class or label.
    masses: Vec<f64>,
    /// For labels, the rows that have each, and whether each label's two sides are to weigh alike.
    rows_of_labels: Vec<Vec<u32>>,
    pub balances_labels: bool,
    is_grouped: bool,
    pub is_fold: bool,
    pub effects: Option<Effects>,
}

impl<'a> Task<'a> {
    /// The examples must have passed `check_rows`. A fold may lack all classes but one, which a whole fit may not.
    pub fn new(
        examples: &Examples<'a>,
        settings: &Settings,
        cluster: Option<&dyn Cluster>,
        is_fold: bool,
    ) -> Result<Self> {
        let (loss, outputs) = (loss_for(examples.targets, settings.loss)?, examples.targets.outputs());
        // The weights of two classes are ±w/2, where w is their difference.
        let function = match (loss, examples.targets) {
            (_, Targets::Rates(_)) => Box::new(Binomial),
            (Loss::Multinomial, _) if outputs == 1 => Loss::Logistic.function(),
            _ => loss.function(),
        };
        let is_joint = outputs == 1 || function.couples_outputs() || settings.group_outputs;
        together(
            cluster,
            ensure_room(examples, is_joint).and_then(|()| check_targets(examples, loss, function.as_ref())),
        )?;
        let share = |values: &mut [f64]| cluster.into_iter().for_each(|cluster| cluster.sum(values));
        let mut sizes = [
            examples.x.rows() as f64,
            examples.x.nonzeros() as f64,
            examples.weights.map_or(examples.x.rows() as f64, |weights| weights.iter().sum()),
        ];
        share(&mut sizes);
        let mut task = Self {
            examples: *examples,
            weights: examples.weights.map(Cow::Borrowed),
            loss,
            function,
            totals: Totals { rows: sizes[0] as usize, nonzeros: sizes[1] as usize, weight: sizes[2] },
            fitted: (0..outputs).collect(),
            fixed_scores: vec![ABSENT_SCORE; outputs],
            is_joint,
            rows_of_labels: Vec::new(),
            masses: Vec::new(),
            balances_labels: false,
            is_grouped: settings.group_outputs,
            is_fold,
            effects: None,
        };
        let mut classes = 2;
        match (examples.targets, &settings.class_weight) {
            (Targets::Classes { ids, count }, _) => classes = task.weigh_classes(ids, count, settings, &share)?,
            (Targets::Labels { offsets, ids, .. }, asked) => {
                task.weigh_labels((offsets, ids), asked, settings.intercept, &share)?
            }
            (_, ClassWeight::Equal) => {}
            (Targets::Rates(_), _) => return Err(Error::Setting("counts of successes take no class weights".into())),
            _ => {
                return Err(Error::Setting(format!(
                    "class weights have no meaning for the {loss} loss, which has no classes"
                )));
            }
        }
        let (own, among) = settings.share_of_outputs;
        let refuse = |cause: &str| Err(Error::Input(cause.into()));
        let has_no_mean = settings.intercept && task.has_no_mean(&share);
        task.fitted.retain(|output| is_joint || output % among == own);
        match task.totals {
            Totals { rows: 0, .. } => refuse("there are no rows to fit"),
            Totals { weight, .. } if weight < TOTAL_WEIGHTS.0 => refuse("the weights of all rows are zero"),
            Totals { weight, .. } if weight > TOTAL_WEIGHTS.1 => {
                refuse(&format!("the weights of the rows sum to {weight:e}, beyond the limit of 1e200"))
            }
            _ if classes < 2 && !is_fold => refuse("only one class has rows of any weight, and a classifier needs two"),
            _ if has_no_mean => {
                refuse(&format!("every target is 0, so under the {loss} loss the intercept has no optimum"))
            }
            _ if settings.absorb.is_empty() && settings.cluster.is_empty() => Ok(task),
            _ if cluster.is_some() => refuse("fixed effects and clusters need all the rows in one process"),
            _ if settings.absorb.is_empty() => Ok(task),
            _ if outputs > 1 => {
                refuse(&format!("fixed effects need a model of one output, and this one has {outputs}"))
            }
            _ => task.absorbing(settings),
        }
    }

    /// The rows that the fixed effects separate get the weight 0.
    fn absorbing(mut self, settings: &Settings) -> Result<Self> {
        let targets = self.targets(&Team::new(1, false), &[0]);
        let sides = |row: usize| self.function.escape(targets[row], 0);
        let effects = Effects::new(&self.examples, settings, self.weights.as_deref(), &sides)?;
        if !effects.separated.is_empty() {
            let mut weights = self.weights.take().map_or_else(|| vec![1.0; targets.len()], Cow::into_owned);
            effects.separated.iter().for_each(|&row| weights[row as usize] = 0.0);
            (self.totals.weight, self.weights) = (weights.iter().sum(), Some(weights.into()));
        }
        if self.totals.weight == 0.0 {
            return Err(Error::Input(
                "the fixed effects alone predict every row perfectly, so none is left to fit".into(),
            ));
        }
        Ok(Self { effects: Some(effects), ..self })
    }

    /// Returns how many classes are fitted.
    fn weigh_classes(
        &mut self,
        ids: &[u32],
        count: usize,
        settings: &Settings,
        share: &dyn Fn(&mut [f64]),
    ) -> Result<usize> {
        let (given, mut masses) = (self.examples.weights, class_masses(ids, count, self.examples.weights)?);
        share(&mut masses);
        if let Some(factors) = class_factors(&settings.class_weight, &masses)? {
            self.weights = Some(
                ids.iter()
                    .enumerate()
                    .map(|(row, &id)| factors[id as usize] * given.map_or(1.0, |given| given[row]))
                    .collect(),
            );
            masses.iter_mut().zip(factors).for_each(|(mass, factor)| *mass *= factor);
        }
        self.totals.weight = masses.iter().sum();
        let present: Vec<_> = (0..count).filter(|&class| masses[class] > 0.0 || !settings.intercept).collect();
        match present[..] {
            [only] => {
                self.fitted.clear();
                self.fixed_scores
                    .get_mut(if count == 2 { 1 - only } else { only })
                    .into_iter()
                    .for_each(|score| *score = -ABSENT_SCORE);
            }
            _ if count > 2 => self.fitted.clone_from(&present),
            _ => {}
        }
        self.masses = masses;
        Ok(present.len())
    }

    fn weigh_labels(
        &mut self,
        (offsets, ids): (&[u64], &[u32]),
        asked: &ClassWeight,
        has_intercept: bool,
        share: &dyn Fn(&mut [f64]),
    ) -> Result<()> {
        self.balances_labels = match asked {
            ClassWeight::Equal => false,
            ClassWeight::Balanced if !self.is_grouped => true,
            _ => {
                return Err(Error::Setting(
                    "labels take no class weights but balanced, and none if they are grouped".into(),
                ));
            }
        };
        let (count, weight) =
            (self.fitted.len(), |row: usize| self.examples.weights.map_or(1.0, |weights| weights[row]));
        // For each label its weight and its rows, and last the rows of any weight.
        let (mut rows, mut sums) = (vec![Vec::new(); count], vec![0.0; 2 * count + 1]);
        for (row, ends) in (0..).zip(offsets.windows(2)).filter(|&(row, _)| weight(row as usize) > 0.0) {
            sums[2 * count] += 1.0;
            for label in ids[ends[0] as usize..ends[1] as usize].iter().map(|&id| id as usize) {
                if rows[label].last() != Some(&row) {
                    rows[label].push(row);
                    (sums[label], sums[count + label]) =
                        (sums[label] + weight(row as usize), sums[count + label] + 1.0);
                }
            }
        }
        share(&mut sums);
        self.fitted
            .retain(|&label| !has_intercept || (0.0 < sums[count + label] && sums[count + label] < sums[2 * count]));
        (0..count).filter(|&label| sums[label] > 0.0).for_each(|label| self.fixed_scores[label] = -ABSENT_SCORE);
        (self.rows_of_labels, self.masses) = (rows, sums[..count].to_vec());
        Ok(())
    }

    /// The objective of a separate class or label that has no weights and the score of one that is not fitted.
    pub fn objective_unfitted(&self, isa: Isa, output: usize) -> f64 {
        let share = self.masses[output] * self.factors_of(output)[1] / self.totals.weight;
        self.function.evaluate(isa, &[ABSENT_SCORE], &[1.0], Some(&[share]), &mut [0.0])
    }

    /// Whether some output's best constant margin is infinite.
    fn has_no_mean(&self, share: &dyn Fn(&mut [f64])) -> bool {
        let (Targets::Real(values) | Targets::Several { values, .. }) = self.examples.targets else { return false };
        if self.function.link(0.0).is_finite() {
            return false;
        }
        let mut sums = vec![0.0; self.fitted.len()];
        for (row, targets) in values.chunks_exact(sums.len()).enumerate() {
            sums.iter_mut()
                .zip(targets)
                .for_each(|(sum, y)| *sum += y * self.examples.weights.map_or(1.0, |weights| weights[row]));
        }
        share(&mut sums);
        sums.contains(&0.0)
    }

    /// λ₂ and λ₁ as they are reported, and as the problem has them.
    pub fn strengths(&self, penalty: Penalty) -> Result<(ElasticNet, ElasticNet)> {
        let ((l2, l1), weight) = (penalty.strengths(self.totals.weight), self.totals.weight);
        if !(l2 + l1).is_finite() {
            return Err(Error::Setting(format!("the penalty overflows for rows whose weights sum to {weight:e}")));
        }
        let halved =
            ElasticNet { l2: l2 / 2.0, l1: if self.is_grouped { l1 * std::f64::consts::FRAC_1_SQRT_2 } else { l1 } };
        let is_halved = self.loss == Loss::Multinomial && self.fixed_scores.len() == 1;
        Ok((ElasticNet { l2, l1 }, if is_halved { halved } else { ElasticNet { l2, l1 } }))
    }

    /// The targets of the problem that has these outputs.
    pub fn targets(&self, team: &Team, outputs: &[usize]) -> Cow<'a, [f64]> {
        let (k, rows) = (outputs.len(), self.examples.x.rows());
        match self.examples.targets {
            Targets::Real(values) => Cow::Borrowed(values),
            Targets::Rates(rates) => team.collect(rows, |row| 2.0 * rates[row] - 1.0).into(),
            Targets::Several { values, count } if count == k => Cow::Borrowed(values),
            Targets::Several { values, count } => {
                values.chunks_exact(count).flat_map(|row| outputs.iter().map(|&output| row[output])).collect()
            }
            Targets::Classes { ids, count } if self.function.couples_outputs() => {
                // A class that is not fitted has only rows of weight 0, whose target does not matter.
                let mut positions = vec![0.0; count];
                outputs.iter().enumerate().for_each(|(position, &class)| positions[class] = position as f64);
                team.pick(&positions, ids).into()
            }
            Targets::Classes { ids, count: 2 } => team.pick(&[-1.0, 1.0], ids).into(),
            Targets::Classes { ids, .. } => ids
                .iter()
                .flat_map(|&id| outputs.iter().map(move |&class| if id as usize == class { 1.0 } else { -1.0 }))
                .collect(),
            Targets::Labels { .. } => {
                let mut signs = vec![-1.0; rows * k];
                for (position, &label) in outputs.iter().enumerate() {
                    self.rows_of_labels[label].iter().for_each(|&row| signs[row as usize * k + position] = 1.0);
                }
                Cow::Owned(signs)
            }
        }
    }

    /// For each label, or each of over two classes, its rows of any weight.
    pub fn positives(&self) -> Cow<'_, [Vec<u32>]> {
        let Targets::Classes { ids, count } = self.examples.targets else { return Cow::Borrowed(&self.rows_of_labels) };
        let mut rows = vec![Vec::new(); count];
        let weighed =
            (0..).zip(ids).filter(|&(row, _)| self.weights.as_ref().is_none_or(|all| all[row as usize] > 0.0));
        weighed.for_each(|(row, &id)| rows[id as usize].push(row));
        rows.into()
    }

    /// Those that all outputs share.
    pub fn row_weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// An output's own factors on those, for its negative rows and its positive ones.
    pub fn factors_of(&self, output: usize) -> [f64; 2] {
        let Some(&mass) = self.masses.get(output).filter(|_| self.balances_labels) else { return [1.0; 2] };
        let factors = class_factors(&ClassWeight::Balanced, &[(self.totals.weight - mass).max(0.0), mass]);
        factors.ok().flatten().map_or([1.0; 2], |factors| [factors[0], factors[1]])
    }

    /// The row weights of the problem that has these outputs and targets.
    pub fn weights(&self, outputs: &[usize], targets: &[f64]) -> Option<Cow<'_, [f64]>> {
        let (&[label], true) = (outputs, self.balances_labels) else { return self.row_weights().map(Cow::Borrowed) };
        let (factors, shared) = (self.factors_of(label), |row: usize| self.row_weights().map_or(1.0, |all| all[row]));
        Some(targets.iter().enumerate().map(|(row, &y)| factors[usize::from(y > 0.0)] * shared(row)).collect())
    }
}

fn loss_for(targets: Targets, asked: Option<Loss>) -> Result<Loss> {
    let refuse = |loss: Loss, cause: &str| Err(Error::Setting(format!("the {loss} loss {cause}")));
    match (targets, asked) {
        (Targets::Real(_) | Targets::Several { .. }, None) => Ok(Loss::Squared),
        (Targets::Classes { count: 3.., .. }, None) => Ok(Loss::Multinomial),
        (_, None) => Ok(Loss::Logistic),
        (Targets::Rates(_), Some(loss)) if loss != Loss::Logistic => {
            refuse(loss, "takes no trials, which are for the logistic loss")
        }
        (Targets::Real(_) | Targets::Several { .. }, Some(loss)) if loss.is_classification() => {
            refuse(loss, "needs classes, but the targets are real numbers")
        }
        (Targets::Classes { .. }, Some(loss)) if !loss.is_classification() => {
            refuse(loss, "needs real targets, but the targets are classes")
        }
        (Targets::Labels { .. }, Some(loss)) if !loss.is_classification() => {
            refuse(loss, "needs real targets, but the targets are labels")
        }
        (Targets::Labels { .. }, Some(loss @ Loss::Multinomial)) => {
            refuse(loss, "needs one class a row, but the rows have lists of labels: use the loss logistic")
        }
        (_, Some(loss)) => Ok(loss),
    }
}

fn check_targets(examples: &Examples, loss: Loss, function: &dyn LossFunction) -> Result<()> {
    let (Targets::Real(values) | Targets::Several { values, .. }) = examples.targets else { return Ok(()) };
    // A loss takes a half line of targets, so the least tells whether any is outside it.
    let least = values.iter().fold(f64::MAX, |least, &y| if y < least { y } else { least });
    let Some(demand) = function.unmet_demand(least) else { return Ok(()) };
    let at = values.iter().position(|&y| function.unmet_demand(y).is_some()).unwrap_or(0);
    let (row, y) = (at / examples.targets.outputs(), values[at]);
    Err(Error::Input(format!(
        "the target of row {row} (counting from 0) is {y}, but the {loss} loss needs targets that are {demand}"
    )))
}

/// Refuses a fit whose least needs exceed the memory: for one problem, four points and two numbers for each margin.
fn ensure_room(examples: &Examples, is_joint: bool) -> Result<()> {
    let (rows, cols, outputs) =
        (examples.x.rows() as u128, examples.x.cols() as u128, examples.targets.outputs() as u128);
    let numbers =
        if is_joint { outputs } else { 1 }.saturating_mul(4 * cols + 2 * rows + 4).saturating_add(16 * outputs);
    let of_outputs = if outputs > 1 {
        format!(
            " for {outputs} {}",
            if matches!(examples.targets, Targets::Classes { .. }) { "classes" } else { "outputs" }
        )
    } else {
        String::new()
    };
    ensure_memory(numbers.saturating_mul(8), &format!("a fit of {rows} rows and {cols} columns{of_outputs}"))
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
