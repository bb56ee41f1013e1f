//! From a data set to a model: what [`solve`](super::solve) does, with names for the features and
//! the classes.

use std::ops::ControlFlow;

use super::checks::together;
use super::{
    Coefficients, Control, Examples, LabelFacts, Penalty, Report, Settings, Solution, Targets, choose_loss, solve_along,
};
use crate::error::{Error, Result};
use crate::io::{Dataset, LabelKind};
use crate::model::{CoefficientTable, Model, Outputs, Provenance, Weights};
use crate::objective::Loss;
use crate::runtime::ensure_memory;

/// The result of [`train`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trained {
    /// The best model found.
    pub model: Model,
    /// How the fit went. Its status says whether the tolerance was reached.
    pub report: Report,
    /// The standard error of each coefficient, if the settings ask for them.
    pub standard_errors: Option<Coefficients>,
    has_intercept: bool,
}

impl Trained {
    /// The coefficients with their standard errors, and intervals that cover with the chance `confidence`.
    /// `None` if the fit has no standard errors.
    pub fn coefficient_table(&self, confidence: f64) -> Result<Option<CoefficientTable>> {
        let (model, freedom) = (&self.model, self.report.sample.as_ref().and_then(|sample| sample.freedom));
        let mut table = CoefficientTable::new(model.loss(), confidence)?.with_freedom(freedom);
        let Some(errors) = &self.standard_errors else { return Ok(None) };
        let names = model.features().names();
        for (output, (weights, own)) in model.weights().iter().zip(&errors.weights).enumerate() {
            let intercept = self.has_intercept.then(|| (model.intercepts()[output], errors.intercepts[output]));
            table.add(model.outputs().name_of(output), intercept, &names, (weights, own));
        }
        Ok(Some(table))
    }

    fn of(dataset: &Dataset, (settings, penalty): (&Settings, Penalty), solution: Solution<Weights>) -> Result<Self> {
        let Solution { coefficients, mut report, standard_errors } = solution;
        report.nonzeros = dataset.nonzeros();
        let mut model = model_of(dataset, report.loss, coefficients)?;
        model.provenance = Some(Provenance {
            rows: Some(report.rows),
            status: report.status.name().into(),
            objective: Some(report.objective).filter(|objective| objective.is_finite()),
            gap: report.gap.filter(|gap| gap.is_finite()),
            ..provenance_of(settings, penalty, (report.l2, report.l1))
        });
        Ok(Self { model, report, standard_errors, has_intercept: settings.intercept })
    }
}

/// That of a fit which has not ended.
pub fn provenance_of(settings: &Settings, penalty: Penalty, (l2, l1): (f64, f64)) -> Provenance {
    Provenance {
        l2,
        l1,
        standardize: settings.standardize,
        c: match settings.penalty_in_force() {
            Penalty::C { c, l1_ratio } if c.is_finite() && penalty == settings.penalty_in_force() => {
                Some([c, l1_ratio.abs()])
            }
            _ => None,
        },
        no_intercept: !settings.intercept,
        absorb: settings.absorb.clone(),
        prune: Some(settings.prune).filter(|&least| least > 0.0),
        shaped_by: Vec::from_iter(shaped_by(settings).map(str::to_owned)),
        status: "unfinished".into(),
        ..Provenance::default()
    }
}

/// The flags of the settings that shape a fit, and that a model does not keep.
pub fn shaped_by(settings: &Settings) -> impl Iterator<Item = &'static str> {
    let flags = [
        ("--penalty-factor", settings.penalty_factors.is_some()),
        ("--lower", settings.lower.is_some()),
        ("--upper", settings.upper.is_some()),
        ("--group-columns", settings.groups.is_some()),
        ("--group-outputs", settings.group_outputs),
        ("--class-weight", settings.class_weight != super::ClassWeight::Equal),
    ];
    flags.into_iter().filter_map(|(flag, is_given)| is_given.then_some(flag))
}

/// Fits a model to a data set.
///
/// Unless the settings name a loss, the labels choose it: logistic for two values, multinomial for
/// text and squared for fractions. Three or more whole numbers could be either, and are an error. Lists of
/// labels, and several label columns of 0 and 1, are logistic; any other label columns are squared.
///
/// ```
/// use svrg::{Dataset, Settings, Status};
///
/// let data = Dataset::open("datasets/breast-cancer.svm")?;
/// let trained = svrg::train(&data, &Settings::default())?;
/// assert_eq!(trained.report.status, Status::Converged);
/// println!("the first row is {:?}", trained.model.predict(&data)?.label(0));
/// # Ok::<(), svrg::Error>(())
/// ```
pub fn train(dataset: &Dataset, settings: &Settings) -> Result<Trained> {
    train_with(dataset, settings, Control::default())
}

/// As [`train`], with an observer, a way to interrupt, or a warm start from [`starting_point`].
pub fn train_with(dataset: &Dataset, settings: &Settings, control: Control) -> Result<Trained> {
    let mut found = None;
    train_along(dataset, settings, &[settings.penalty_in_force()], control, &mut |trained| {
        found = Some(trained);
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(found.expect("one penalty gives one model"))
}

/// Fits each penalty in turn, and hands `each` its model, until that breaks or a fit is interrupted.
pub fn train_along(
    dataset: &Dataset,
    settings: &Settings,
    penalties: &[Penalty],
    control: Control,
    each: &mut dyn FnMut(Trained) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let loss = choose_loss(dataset, settings)?;
    let (examples, settings) =
        (together(control.cluster, examples_for(dataset, loss))?, Settings { loss: Some(loss), ..settings.clone() });
    let mut own = penalties.iter().copied();
    solve_along(&examples, &settings, penalties, control, &mut |solution| {
        each(Trained::of(dataset, (&settings, own.next().unwrap_or(settings.penalty)), solution)?)
    })
}

/// The rows with their labels as a loss needs them: as classes or as numbers.
pub fn examples_for(dataset: &Dataset, loss: Loss) -> Result<Examples<'_>> {
    let examples = if loss.is_classification() { dataset.classification() } else { dataset.regression() }?;
    if dataset.has_trials() {
        return dataset.classification();
    } else if loss == Loss::Logistic {
        LabelFacts::of(dataset)?.loss(Some(loss))?;
    }
    let (Targets::Real(values) | Targets::Several { values, .. }) = examples.targets else { return Ok(examples) };
    let (function, each) = (loss.function(), examples.targets.outputs());
    // Every loss takes the targets above 0.
    let mut suspects = values.iter().enumerate().filter(|&(_, &y)| y <= 0.0);
    let Some((at, demand)) = suspects.find_map(|(at, &y)| Some((at, function.unmet_demand(y)?))) else {
        return Ok(examples);
    };
    let names = dataset.require_labels()?.names();
    let column = if each > 1 { format!(", column '{}'", names[at % each]) } else { String::new() };
    let (place, y) = (dataset.place_of(at / each), values[at]);
    Err(Error::Input(format!("{place}{column}: the label is {y}, but the {loss} loss needs labels that are {demand}")))
}

fn outputs_of(dataset: &Dataset, loss: Loss) -> Result<Outputs> {
    let labels = dataset.require_labels()?;
    Ok(match (labels.kind(), loss.is_classification()) {
        _ if dataset.has_trials() => Outputs::Classes(vec!["0".into(), "1".into()]),
        (LabelKind::Lists | LabelKind::Columns, true) => Outputs::Labels(labels.names().to_vec()),
        (LabelKind::Columns, false) => Outputs::Targets(labels.names().to_vec()),
        (_, true) => Outputs::Classes(labels.classes()?.0.to_vec()),
        (_, false) => Outputs::Number,
    })
}

/// Names the coefficients of a fit to `dataset`.
pub fn model_of(
    dataset: &Dataset,
    loss: Loss,
    Coefficients { weights, intercepts }: Coefficients<Weights>,
) -> Result<Model> {
    let mut model =
        Model::with_outputs(loss, outputs_of(dataset, loss)?, dataset.features().clone(), weights, intercepts)?;
    model.has_text_classes = dataset.require_labels()?.kind() == LabelKind::Text
        && model.classes().iter().all(|class| class.parse::<f64>().is_ok());
    Ok(model)
}

/// A model's weights on the columns of a data set, for [`Control::warm_start`]. Features are
/// matched by index or by name, and new ones start at 0. The classes, labels or targets must be the same.
pub fn starting_point(model: &Model, dataset: &Dataset, settings: &Settings) -> Result<Coefficients> {
    ensure_memory(8 * model.intercepts().len() as u128 * dataset.features().len() as u128, "a warm start")?;
    compact_start(model, dataset, settings).map(Coefficients::into_dense)
}

/// As [`starting_point`], with weights that are sparse where the model's are.
pub fn compact_start(model: &Model, dataset: &Dataset, settings: &Settings) -> Result<Coefficients<Weights>> {
    let refuse = |reason: String| Err(Error::Input(format!("the model cannot start this fit: {reason}")));
    let loss = choose_loss(dataset, settings)?;
    if loss.is_classification() != model.loss().is_classification() {
        return refuse(format!("it has the {} loss, and the fit has the {loss} loss", model.loss()));
    }
    let (own, theirs) = (model.outputs(), &outputs_of(dataset, loss)?);
    let nouns = |outputs: &Outputs| match outputs {
        Outputs::Classes(_) => ("class", "classes"),
        Outputs::Labels(_) => ("label", "labels"),
        _ => ("target", "targets"),
    };
    let size = |outputs: &Outputs| match outputs.names().len() {
        0 => "one target".to_owned(),
        count => format!("{count} {}", nouns(outputs).1),
    };
    if size(own) != size(theirs) {
        return refuse(format!("it has {}, and the data has {}", size(own), size(theirs)));
    }
    let same = |a: &String, b: &String| a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a));
    if let Some((a, b)) = own.names().iter().zip(theirs.names()).find(|(a, b)| !same(a, b)) {
        return refuse(format!("it has the {} {a:?} where the data has {b:?}", nouns(own).0));
    }
    let is_same = model.features() == dataset.features();
    let weights = if is_same { model.weight_table().lists() } else { model.weights_for(dataset.features())?.lists() };
    let intercepts = model.intercepts().iter().map(|&intercept| if settings.intercept { intercept } else { 0.0 });
    Ok(Coefficients { weights, intercepts: intercepts.collect() })
}
