//! The data of a fit, with the options that name its rows, classes and features.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Instant;

use clap::Args;
use svrg::internal::{choose_loss, classes_named, read_weights, shaped_by};
use svrg::{ClassWeight, Dataset, Features, Likeness, Model, Penalty, ReadOptions, Settings};

use crate::exit::Failure;
use crate::input::InputArgs;

use crate::shape::ShapeOptions;

#[derive(Args)]
pub struct TrainingData {
    /// LIBSVM text, CSV or TSV (plain, gz, bz2, xz or zst), Parquet, Arrow or a mapped file; - for standard
    /// input. Several files are read as one
    #[arg(value_name = "DATA", required = true, help_heading = None::<&str>)]
    pub paths: Vec<PathBuf>,
    /// Read and fit as this model was: its label, columns, coding, loss and penalty. Other flags override those
    #[arg(long, value_name = "MODEL", help_heading = "Problem")]
    like: Option<PathBuf>,
    #[arg(skip)]
    earlier: OnceLock<Model>,
    /// Columns that are fixed effects: one-hot whatever they hold, never penalised, and left out of the coefficients
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', help_heading = "Problem")]
    absorb: Vec<String>,
    /// After the fit, make the weights that are smaller in size than X exactly 0. The gap is of the fit before that
    #[arg(long, value_name = "X", allow_negative_numbers = true, help_heading = "Problem")]
    prune: Option<f64>,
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

    #[cfg(feature = "mpi")]
    pub fn groups_outputs(&self) -> bool {
        self.shape.group_outputs
    }

    fn earlier(&self) -> Result<Option<&Model>, Failure> {
        let Some(path) = self.like.as_deref().filter(|_| self.earlier.get().is_none()) else {
            return Ok(self.earlier.get());
        };
        let model = Model::load(path)?;
        Ok(Some(self.earlier.get_or_init(|| model)))
    }

    /// What the other options start from: the library's defaults, or the settings of the model of `--like`.
    pub fn settings(&self) -> Result<Settings, Failure> {
        let (mut settings, earlier) = (Settings::default(), self.earlier()?);
        settings.loss = earlier.map(Model::loss);
        if let Some(fit) = earlier.and_then(|model| model.provenance.as_ref()) {
            settings.penalty =
                fit.c.map_or(Penalty::Lambda { l2: fit.l2, l1: fit.l1 }, |[c, l1_ratio]| Penalty::C { c, l1_ratio });
            (settings.standardize, settings.intercept, settings.absorb) =
                (fit.standardize, !fit.no_intercept, fit.absorb.clone());
            settings.prune = fit.prune.unwrap_or(0.0);
        } else if let Some(path) = &self.like {
            note!("note: {} does not say what its penalty was, so only the flags give one", path.display());
        }
        settings.prune = self.prune.unwrap_or(settings.prune);
        if !self.absorb.is_empty() {
            settings.absorb.clone_from(&self.absorb);
        }
        Ok(settings)
    }

    /// How the data is read for a fit, which may begin at a model or be anchored to it.
    pub fn reading(&self, settings: &Settings, start: Option<(&Model, bool)>) -> Result<ReadOptions, Failure> {
        let (mut options, mut likeness) =
            (settings.reading(self.input.options(settings.thread_count())), Likeness::default());
        (likeness.columns, likeness.values) = (self.like.is_some(), start.is_some_and(|(_, is_anchor)| is_anchor));
        if let Some(model) = self.earlier()?.or(start.map(|start| start.0)) {
            options.text_labels |= model.has_text_classes;
            options.like =
                if let Features::Table(coding) = model.features() { Some((coding.clone(), likeness)) } else { None };
        }
        Ok(options)
    }

    /// Reads the data, and fills in the settings that depend on it: the loss, the class weights and the
    /// shape of the penalty.
    pub fn load(&self, settings: &mut Settings, quiet: bool) -> Result<Loaded, Failure> {
        self.load_with(&self.reading(settings, None)?, settings, quiet)
    }

    pub fn load_with(&self, options: &ReadOptions, settings: &mut Settings, quiet: bool) -> Result<Loaded, Failure> {
        let began = Instant::now();
        self.settle(self.read(&self.paths, options)?, began, settings, quiet)
    }

    /// Reads other rows, which are to judge a model of these.
    pub fn held_out(
        &self,
        path: &Path,
        Loaded { dataset, .. }: &Loaded,
        settings: &Settings,
        quiet: bool,
    ) -> Result<Dataset, Failure> {
        let mut options = self.input.options(settings.thread_count());
        // As `predict` reads them, so that the two agree and no epoch waits for decimals to be had back.
        options.force_f64 = true;
        let held_out = Dataset::read_matching(&[path], &options, dataset.features())?;
        held_out.require_labels().map_err(|error| Failure::Failed(format!("{}: {error}", path.display())))?;
        held_out.notes().iter().filter(|_| !quiet).for_each(|line| note!("note: {line}"));
        Ok(held_out)
    }

    /// Reads some of the files, with the weights of their rows.
    pub fn read(&self, paths: &[PathBuf], options: &ReadOptions) -> Result<Dataset, Failure> {
        let weights = self.weights.as_deref().map(read_weights).transpose()?;
        let mut dataset = Dataset::read(paths, options)?;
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
        let mut wanted =
            self.earlier.get().and_then(|model| model.provenance.as_ref()).into_iter().flat_map(|fit| &fit.shaped_by);
        if let Some(flag) = wanted.find(|flag| !shaped_by(settings).any(|given| given == *flag)) {
            return Err(Failure::Usage(format!(
                "the model of --like was fitted with {flag}, which it does not keep; give that again"
            )));
        }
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
