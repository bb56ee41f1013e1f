//! From a data set to a model: what [`solve`](super::solve) does, with names for the features and
//! the classes.

use super::{Coefficients, Control, Examples, Report, Settings, Solution, solve_with};
use crate::error::{Error, Result};
use crate::io::{Dataset, LabelKind};
use crate::model::{Model, Provenance};
use crate::objective::Loss;

/// The result of [`train`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trained {
    /// The best model found.
    pub model: Model,
    /// How the fit went. Its status says whether the tolerance was reached.
    pub report: Report,
}

/// Fits a model to a data set.
///
/// Unless the settings name a loss, the labels choose it: logistic for two values, multinomial for
/// text and squared for fractions. Three or more whole numbers could be either, and are an error.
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
    let loss = choose_loss(dataset, settings)?;
    let settings = Settings { loss: Some(loss), ..settings.clone() };
    let Solution { coefficients, mut report, .. } = solve_with(&examples_for(dataset, loss)?, &settings, control)?;
    report.nonzeros = dataset.nonzeros();
    let mut model = model_of(dataset, loss, coefficients)?;
    model.provenance = Some(Provenance {
        l2: report.l2,
        l1: report.l1,
        standardize: settings.standardize,
        status: report.status.name().into(),
        objective: Some(report.objective).filter(|objective| objective.is_finite()),
        gap: report.gap.filter(|gap| gap.is_finite()),
    });
    Ok(Trained { model, report })
}

/// The loss of the settings, or else the one that the labels call for.
pub fn choose_loss(dataset: &Dataset, settings: &Settings) -> Result<Loss> {
    let labels = dataset.require_labels()?;
    match (settings.loss, labels.kind(), labels.class_count()) {
        (Some(loss), ..) => Ok(loss),
        (None, _, Some(0 | 1)) => Err(Error::Input(
            "every row has the same label, and a classifier needs two classes; for a regression, give --loss squared"
                .into(),
        )),
        (None, _, Some(2)) => Ok(Loss::Logistic),
        (None, LabelKind::Text, _) => Ok(Loss::Multinomial),
        (None, LabelKind::Fractions, _) => Ok(Loss::Squared),
        (None, LabelKind::Whole, count) => Err(Error::Input(format!(
            "the labels are {} different whole numbers: give --loss multinomial if they are classes, or --loss squared \
             if they are quantities",
            count.map_or("many".into(), |count| count.to_string())
        ))),
    }
}

/// The rows with their labels as a loss needs them: as classes or as numbers.
pub fn examples_for(dataset: &Dataset, loss: Loss) -> Result<Examples<'_>> {
    if loss.is_classification() { dataset.classification() } else { dataset.regression() }
}

/// Names the coefficients of a fit to `dataset`.
pub fn model_of(dataset: &Dataset, loss: Loss, coefficients: Coefficients) -> Result<Model> {
    let classes = if loss.is_classification() { dataset.require_labels()?.classes()?.0.to_vec() } else { Vec::new() };
    Model::new(loss, classes, dataset.features().clone(), coefficients.weights, coefficients.intercepts)
}

/// A model's weights on the columns of a data set, for [`Control::warm_start`]. Features are
/// matched by index or by name, and new ones start at 0. The classes must be the same.
pub fn starting_point(model: &Model, dataset: &Dataset, settings: &Settings) -> Result<Coefficients> {
    let refuse = |reason: String| Err(Error::Input(format!("the model cannot start this fit: {reason}")));
    let loss = choose_loss(dataset, settings)?;
    if loss.is_classification() != model.loss().is_classification() {
        return refuse(format!("it has the {} loss, and the fit has the {loss} loss", model.loss()));
    }
    if loss.is_classification() {
        let (own, theirs) = (model.classes(), dataset.require_labels()?.classes()?.0);
        let same = |a: &String, b: &String| a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a));
        if own.len() != theirs.len() {
            return refuse(format!("it has {} classes, and the data has {}", own.len(), theirs.len()));
        }
        if let Some((own, theirs)) = own.iter().zip(theirs).find(|(a, b)| !same(a, b)) {
            return refuse(format!("it has the class {own:?} where the data has {theirs:?}"));
        }
    }
    let intercepts = model.intercepts().iter().map(|&intercept| if settings.intercept { intercept } else { 0.0 });
    Ok(Coefficients { weights: model.weights_for(dataset.features())?, intercepts: intercepts.collect() })
}
