//! LIBLINEAR's command lines. Options end at the first word that does not start with `-`.
//! Unlike in LIBLINEAR, a value that is no number is an error and not a 0.

use std::ffi::OsString;
use std::path::PathBuf;
use std::str::FromStr;

use svrg::Settings;
use svrg::internal::liblinear::{CRAMMER_SINGER, ONE_CLASS, Solver};

use crate::exit::Failure;
use crate::files::named_after;

pub const TRAIN_USAGE: &str = "\
Usage: svrg liblinear train [options] training_set_file [model_file]
options:
-s type : the problem (default 1); the primal and dual forms of a problem run the same engine
     0, 7 -- logistic regression, L2 penalty
     1, 2 -- squared hinge, L2 penalty
        3 -- hinge, L2 penalty
        5 -- squared hinge, L1 penalty
        6 -- logistic regression, L1 penalty
   11, 12 -- squared epsilon-insensitive regression, L2 penalty
       13 -- epsilon-insensitive regression, L2 penalty
-c cost : C, the factor on the summed loss (default 1)
-p epsilon : the residual that a regression forgives (default 0.1)
-e epsilon : LIBLINEAR's tolerance, which becomes a duality gap at least as strict
-B bias : if 0 or more, every row gains a feature of this value (default -1)
-R : leave the bias unpenalised (needs -B 1, and -s 0, 2, 5, 6 or 11)
-wi weight : multiply C by this for the class labelled i
-v n : cross-validate on n folds, and write no model
-C : search for the best C (-s 0, 2) or C and p (-s 11), and write no model
-m threads : the number of threads (default: every core)
-q : quiet";

pub const PREDICT_USAGE: &str = "\
Usage: svrg liblinear predict [options] test_file model_file output_file
options:
-b 0|1 : write probabilities, for logistic regression only (default 0)
-q : quiet";

#[derive(Default)]
pub struct Train {
    solver: Option<i32>,
    pub c: Option<f64>,
    pub p: Option<f64>,
    e: Option<f64>,
    pub bias: f64,
    pub free_bias: bool,
    pub class_weights: Vec<(i32, f64)>,
    pub folds: Option<usize>,
    pub search: bool,
    threads: Option<usize>,
    pub quiet: bool,
    pub data: PathBuf,
    pub model: PathBuf,
}

pub struct Predict {
    pub probabilities: bool,
    pub quiet: bool,
    pub data: PathBuf,
    pub model: PathBuf,
    pub output: PathBuf,
}

/// The words that are left.
struct Cursor<'a>(&'a [OsString]);

impl Cursor<'_> {
    fn option(&mut self) -> Option<String> {
        let (word, rest) = self.0.split_first()?;
        let option = Some(word.to_string_lossy()).filter(|word| word.starts_with('-') && word.len() > 1)?;
        self.0 = rest;
        Some(option.into())
    }

    fn value<T: FromStr>(&mut self, option: &str) -> Result<T, String> {
        let word = self.0.split_off_first().ok_or(format!("{option} needs a value"))?.to_string_lossy();
        let is_finite = word.parse().is_ok_and(f64::is_finite);
        word.parse().ok().filter(|_| is_finite).ok_or(format!("{word:?} is not a valid value for {option}"))
    }
}

impl Train {
    pub fn parse(words: &[OsString]) -> Result<Self, String> {
        let (mut parsed, mut words) = (Self { bias: -1.0, ..Self::default() }, Cursor(words));
        while let Some(option) = words.option() {
            match option.as_str() {
                "-s" => parsed.solver = Some(words.value(&option)?),
                "-c" => parsed.c = Some(words.value(&option)?),
                "-p" => parsed.p = Some(words.value(&option)?),
                "-e" => parsed.e = Some(words.value(&option)?),
                "-B" => parsed.bias = words.value(&option)?,
                "-v" => parsed.folds = Some(words.value(&option)?),
                "-m" => parsed.threads = Some(words.value(&option)?),
                "-n" => _ = words.value::<f64>(&option)?,
                "-R" => parsed.free_bias = true,
                "-C" => parsed.search = true,
                "-q" => parsed.quiet = true,
                _ => match option.strip_prefix("-w").and_then(|label| label.parse().ok()) {
                    Some(label) => parsed.class_weights.push((label, words.value(&option)?)),
                    None => return Err(format!("unknown option: {option}")),
                },
            }
        }
        if parsed.folds.is_some_and(|folds| folds < 2) {
            return Err("n-fold cross validation: n must >= 2".into());
        }
        if parsed.search && !matches!(parsed.solver, None | Some(0 | 2 | 11)) {
            return Err("Warm-start parameter search only available for -s 0, -s 2 and -s 11".into());
        }
        (parsed.data, parsed.model) = match words.0 {
            [data] => (data.into(), named_after(data.as_ref(), ".model")),
            [data, model] => (data.into(), model.into()),
            _ => return Err("give the options, then the training file, then if you like the model file".into()),
        };
        Ok(parsed)
    }

    /// Refuses what LIBLINEAR refuses, in its words, and the two solvers that we lack.
    pub fn solver(&self) -> Result<Solver, Failure> {
        if self.search && self.solver.is_none() {
            note!("Solver not specified. Using -s 2");
        }
        let number = self.solver.unwrap_or(if self.search { 2 } else { 1 });
        let solver = Solver::numbered(number).ok_or(Failure::Usage("unknown solver type".into()))?;
        let cause = match number {
            CRAMMER_SINGER => {
                "-s 4 (Crammer and Singer) is not offered; the nearest are -s 3, each class against the rest, and \
                 `svrg train --loss multinomial`, all classes at once"
            }
            ONE_CLASS => {
                "-s 21 (one-class SVM) is not offered; the nearest is -s 3, with background rows as a second class"
            }
            _ if self.e.is_some_and(|e| e <= 0.0) => "eps <= 0",
            _ if self.c.is_some_and(|c| c <= 0.0) => "C <= 0",
            _ if solver.is_regression() && self.p() < 0.0 => "p < 0",
            _ if self.free_bias && self.bias != 1.0 => "To not regularize bias, must specify -B 1 along with -R",
            _ if self.free_bias && solver.is_dual() => "-R option supported only for -s 0, 2, 5, 6 and 11",
            _ if self.class_weights.iter().any(|&(_, weight)| weight < 0.0) => "a class weight < 0",
            _ => return Ok(solver),
        };
        Err(Failure::Usage(cause.into()))
    }

    pub fn p(&self) -> f64 {
        self.p.unwrap_or(0.1)
    }

    pub fn e(&self, solver: Solver) -> f64 {
        self.e.unwrap_or(solver.default_e)
    }

    /// All but the class weights, which differ from one binary problem to the next.
    pub fn settings(&self, solver: Solver) -> Result<Settings, Failure> {
        let mut settings = Settings::default();
        settings.loss = Some(solver.loss(self.p()));
        settings.penalty = super::problem::penalty(solver, self.c.unwrap_or(1.0), self.p());
        settings.intercept = self.free_bias;
        settings.tol = solver.tolerance(self.e(solver));
        settings.threads = self.threads;
        settings.validate()?;
        Ok(settings)
    }
}

impl Predict {
    pub fn parse(words: &[OsString]) -> Result<Self, String> {
        let (mut probabilities, mut quiet, mut words) = (false, false, Cursor(words));
        while let Some(option) = words.option() {
            match option.as_str() {
                "-b" => probabilities = words.value::<i32>(&option)? != 0,
                "-q" => quiet = true,
                _ => return Err(format!("unknown option: {option}")),
            }
        }
        let [data, model, output] = words.0 else {
            return Err("give the options, then the test file, the model file and the output file".into());
        };
        Ok(Self { probabilities, quiet, data: data.into(), model: model.into(), output: output.into() })
    }
}
