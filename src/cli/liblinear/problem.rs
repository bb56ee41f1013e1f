//! A training file as LIBLINEAR sees it: rows with a bias feature, and one binary problem a label.

use svrg::internal::ensure_memory;
use svrg::internal::liblinear::Solver;
use svrg::{
    ClassWeight, Dataset, Examples, Features, Indices, Ints, Matrix, ReadOptions, Settings, Targets, TextFormat, Values,
};

use super::arguments::Train;
use crate::exit::Failure;

/// LIBLINEAR counts in C's `int`, and the bias feature takes one index more.
const LARGEST_INDEX: u64 = i32::MAX as u64 - 1;

pub struct Problem {
    pub features: Indices,
    /// Each row's label.
    pub targets: Vec<f64>,
    /// In LIBLINEAR's order; none for regression.
    pub labels: Vec<i32>,
    /// The factor on C for each of them.
    factors: Vec<f64>,
    rows: Rows,
}

enum Rows {
    AsRead(Box<Dataset>),
    WithBias(Extended),
}

/// A copy of a matrix with a constant last column, in the narrowest form that is exact.
#[derive(Default)]
struct Extended {
    shape: (usize, usize),
    /// Empty for a dense matrix.
    offsets: Vec<u64>,
    indices: Vec<u32>,
    /// At most one of these two is filled. With neither, every entry is 1.
    singles: Vec<f32>,
    doubles: Vec<f64>,
}

pub fn read_options(threads: usize) -> ReadOptions {
    let mut options = ReadOptions::default();
    (options.threads, options.format) = (threads, Some(TextFormat::Libsvm));
    options
}

impl Problem {
    pub fn read(arguments: &Train, solver: Solver, threads: usize) -> Result<Self, Failure> {
        let (mut options, has_bias) = (read_options(threads), arguments.bias > 0.0 && !arguments.free_bias);
        // A copy of the rows would not know that single precision stands for decimals.
        options.force_f64 = has_bias;
        let dataset = Dataset::read(&[&arguments.data], &options)?;
        let refuse = |cause: String| Failure::Failed(format!("{}: {cause}", arguments.data.display()));
        let features = numbered_features(&dataset).map_err(refuse)?;
        let targets = dataset.require_labels()?.reals()?.to_vec();
        let labels = if solver.is_regression() { Vec::new() } else { labels_in_order(&targets).map_err(refuse)? };
        let mut factors = vec![1.0; labels.len()];
        for &(label, weight) in arguments.class_weights.iter().filter(|_| !solver.is_regression()) {
            match labels.iter().position(|&known| known == label) {
                Some(class) => factors[class] *= weight,
                None => note!("WARNING: class label {label} specified in weight is not found"),
            }
        }
        // With -R the bias is our own free intercept, and a bias of 0 keeps the weight 0.
        let rows = if has_bias {
            Rows::WithBias(Extended::new(dataset.matrix(), arguments.bias)?)
        } else {
            Rows::AsRead(Box::new(dataset))
        };
        Ok(Self { features, targets, labels, factors, rows })
    }

    pub fn matrix(&self, threads: usize) -> svrg::Result<Matrix<'_>> {
        match &self.rows {
            Rows::AsRead(dataset) => Ok(dataset.matrix()),
            Rows::WithBias(extended) => extended.matrix(threads),
        }
    }

    fn examples<'a>(&'a self, x: Matrix<'a>, targets: Targets<'a>) -> Examples<'a> {
        match &self.rows {
            Rows::AsRead(dataset) => dataset.examples(targets),
            Rows::WithBias(_) => Examples::new(x, targets),
        }
    }

    /// Calls `fit` for each list of weights that the model has, with that list's problem.
    ///
    /// Against the rest, only the positive class's weight counts: all other rows get plain C.
    pub fn for_each_output(
        &self,
        settings: &Settings,
        mut fit: impl FnMut(usize, &Examples, &Settings) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let x = self.matrix(settings.thread_count())?;
        if self.labels.is_empty() {
            return fit(0, &self.examples(x, Targets::Real(&self.targets)), settings);
        }
        let is_pair = self.labels.len() == 2;
        (0..if is_pair { 1 } else { self.labels.len() }).try_for_each(|output| {
            let ids: Vec<u32> = self.targets.iter().map(|&y| u32::from(y == f64::from(self.labels[output]))).collect();
            let factors = [if is_pair { self.factors[1] } else { 1.0 }, self.factors[output]];
            let mut settings = settings.clone();
            if factors != [1.0; 2] {
                settings.class_weight = ClassWeight::Given(factors.into());
            }
            fit(output, &self.examples(x, Targets::Classes { ids: &ids, count: 2 }), &settings)
        })
    }
}

fn numbered_features(dataset: &Dataset) -> Result<Indices, String> {
    let Features::Indices(indices) = dataset.features() else {
        return Err("a LIBLINEAR model cannot hold a table's columns; use `svrg train`".into());
    };
    if dataset.weights().is_some() {
        return Err("LIBLINEAR's problems have no row weights; use `svrg train`".into());
    }
    match indices.iter().find(|index| !(1..=LARGEST_INDEX).contains(index)) {
        Some(index) => Err(format!(
            "a LIBLINEAR model holds the indices 1 to {LARGEST_INDEX}, and the data has {index}; `svrg train` takes any"
        )),
        None => Ok(indices.clone()),
    }
}

/// By first appearance, except that a lone pair of −1 and 1 always starts with 1.
fn labels_in_order(targets: &[f64]) -> Result<Vec<i32>, String> {
    let (mut labels, mut seen) = (Vec::new(), std::collections::BTreeSet::new());
    for (row, &target) in targets.iter().enumerate() {
        let label = target as i32;
        if f64::from(label) != target {
            return Err(format!(
                "row {} has the label {target}, and a LIBLINEAR class is a 32-bit whole number; use -s 11 for a \
                 regression, or `svrg train` for such classes",
                row + 1
            ));
        }
        labels.extend(seen.insert(label).then_some(label));
    }
    Ok(if labels == [-1, 1] { vec![1, -1] } else { labels })
}

impl Extended {
    fn new(x: Matrix, bias: f64) -> svrg::Result<Self> {
        let count = x.nonzeros() + x.rows();
        ensure_memory(count as u128 * 12, "a copy of the rows with the bias feature")?;
        let mut copy = Self { shape: (x.rows(), x.cols() + 1), ..Self::default() };
        let entries = || (0..x.rows()).flat_map(|row| x.row(row).chain([(x.cols(), bias)]));
        match x.value_type() {
            Values::Ones if bias == 1.0 => {}
            Values::Ones | Values::F32(_) if f64::from(bias as f32) == bias => {
                copy.singles = gathered(count, entries().map(|(_, value)| value as f32));
            }
            _ => copy.doubles = gathered(count, entries().map(|(_, value)| value)),
        }
        if !x.is_dense() {
            copy.offsets = (0..=x.rows()).map(|row| (x.entries_before(row) + row) as u64).collect();
            copy.indices = gathered(count, entries().map(|(col, _)| col as u32));
        }
        Ok(copy)
    }

    fn matrix(&self, threads: usize) -> svrg::Result<Matrix<'_>> {
        let values = match (self.singles.is_empty(), self.doubles.is_empty()) {
            (false, _) => Values::F32(&self.singles),
            (_, false) => Values::F64(&self.doubles),
            _ => Values::Ones,
        };
        let (rows, cols) = self.shape;
        Ok(if self.offsets.is_empty() {
            Matrix::dense(rows, cols, values)?
        } else {
            Matrix::sparse(cols, Ints::U64(&self.offsets), Ints::U32(&self.indices), values, threads)?
        })
    }
}

/// Collects into one allocation of the right size.
fn gathered<T>(count: usize, items: impl Iterator<Item = T>) -> Vec<T> {
    let mut all = Vec::with_capacity(count);
    items.for_each(|item| all.push(item));
    all
}

/// The penalty of a solver at `-c` and `-p`.
pub fn penalty(solver: Solver, c: f64, p: f64) -> svrg::Penalty {
    let (l2, l1) = solver.strengths(c, p);
    svrg::Penalty::Summed { l2, l1 }
}
