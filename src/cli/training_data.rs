//! The data of a fit, with the options that name its rows, classes and features.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;
use svrg::internal::{choose_loss, classes_named, read_weights};
use svrg::{ClassWeight, Dataset, Settings};

use crate::exit::Failure;
use crate::input::InputArgs;

use crate::shape::ShapeOptions;

#[derive(Args)]
pub struct TrainingData {
    /// LIBSVM text, CSV or TSV (plain, gz, bz2, xz or zst), Parquet, Arrow or a mapped file; - for standard
    /// input. Several files are read as one
    #[arg(value_name = "DATA", required = true, help_heading = None::<&str>)]
    pub paths: Vec<PathBuf>,
    /// A weight for each row, one number a line
    #[arg(long, value_name = "FILE", help_heading = "Problem")]
    pub weights: Option<PathBuf>,
    /// A factor for each class's rows: `balanced`, or a list such as `spam=5,ham=0.5` (others get 1)
    #[arg(long, value_name = "LIST", help_heading = "Problem", allow_hyphen_values = true, value_parser = class_factors)]
    class_weight: Option<ClassFactors>,
    #[command(flatten)]
    shape: ShapeOptions,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Clone)]
enum ClassFactors {
    Balanced,
    ByLabel(Vec<(String, f64)>),
}

/// A data set, and the seconds that it took to load.
pub struct Loaded {
    pub dataset: Dataset,
    pub seconds: f64,
}

impl TrainingData {
    /// Every file that will be read. The first is the first of the data.
    pub fn files(&self) -> Vec<&Path> {
        self.paths.iter().chain(&self.weights).map(PathBuf::as_path).collect()
    }

    /// Reads the data, and fills in the settings that depend on it: the loss, the class weights and the
    /// shape of the penalty.
    pub fn load(&self, settings: &mut Settings, quiet: bool) -> Result<Loaded, Failure> {
        let began = Instant::now();
        self.settle(self.read(&self.paths, settings)?, began, settings, quiet)
    }

    /// Reads some of the files, with the weights of their rows.
    pub fn read(&self, paths: &[PathBuf], settings: &Settings) -> Result<Dataset, Failure> {
        let weights = self.weights.as_deref().map(read_weights).transpose()?;
        let mut options = self.input.options(settings.thread_count());
        if settings.needs_bases() && !options.drop_first {
            (options.drop_first, options.keep_first_column) = (true, !settings.intercept);
        }
        let mut dataset = Dataset::read(paths, &options)?;
        if let Some((weights, path)) = weights.zip(self.weights.as_deref()) {
            if dataset.weights().is_some() {
                return Err(Failure::Usage("the data has row weights of its own, so --weights cannot be used".into()));
            }
            dataset.set_weights(weights).map_err(|error| Failure::Failed(format!("{}: {error}", path.display())))?;
        }
        Ok(dataset)
    }

    /// The rest of `load`, for data whose reading `began` then.
    pub fn settle(
        &self,
        dataset: Dataset,
        began: Instant,
        settings: &mut Settings,
        quiet: bool,
    ) -> Result<Loaded, Failure> {
        let seconds = began.elapsed().as_secs_f64();
        dataset.notes().iter().filter(|_| !quiet).for_each(|line| note!("note: {line}"));

        let loss = choose_loss(&dataset, settings)?;
        settings.loss = Some(loss);
        settings.class_weight = match &self.class_weight {
            None => ClassWeight::Equal,
            Some(_) if !loss.is_classification() => {
                return Err(Failure::Usage(format!("--class-weight needs classes, and the {loss} loss has none")));
            }
            Some(ClassFactors::Balanced) => ClassWeight::Balanced,
            Some(ClassFactors::ByLabel(factors)) => in_order_of(dataset.require_labels()?.classes()?.0, factors)?,
        };
        self.shape.apply(dataset.features(), settings)?;
        Ok(Loaded { dataset, seconds })
    }
}

fn class_factors(list: &str) -> Result<ClassFactors, String> {
    if list == "balanced" {
        return Ok(ClassFactors::Balanced);
    }
    let pair = |item: &str| {
        let (label, factor) =
            item.rsplit_once(['=', ':']).ok_or(format!("{item:?} is not `balanced` or LABEL=FACTOR"))?;
        let number = factor.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
        Ok((label.trim().to_owned(), number.ok_or(format!("{factor:?} is not a finite number of 0 or more"))?))
    };
    list.split(',').map(pair).collect::<Result<_, _>>().map(ClassFactors::ByLabel)
}

fn in_order_of(classes: &[String], factors: &[(String, f64)]) -> Result<ClassWeight, Failure> {
    let mut ordered = vec![None; classes.len()];
    let labels = Vec::from_iter(factors.iter().map(|(label, _)| label.clone()));
    for ((label, factor), class) in factors.iter().zip(classes_named(classes, &labels)) {
        let Some(class) = class else {
            let known = crate::wording::first_few(classes.iter().cloned());
            return Err(Failure::Usage(format!("--class-weight: no class is {label:?}; the data has {known}")));
        };
        if ordered[class as usize].replace(*factor).is_some() {
            return Err(Failure::Usage(format!("--class-weight names the class {label:?} twice")));
        }
    }
    Ok(ClassWeight::Given(ordered.into_iter().map(|factor| factor.unwrap_or(1.0)).collect()))
}
