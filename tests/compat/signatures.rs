//! Every function, with the types and lifetimes that it was released with. The compiler is the judge.

#![allow(clippy::type_complexity)]

use std::ops::Range;
use std::path::{Path, PathBuf};

use sprs::{CsMatI, CsMatViewI};
use svrg::*;

const _: fn(&Examples, &Settings) -> Result<Solution> = solve;
const _: fn(&Examples, &Settings, Control) -> Result<Solution> = solve_with;
const _: fn(&Dataset, &Settings) -> Result<Trained> = train;
const _: fn(&Dataset, &Settings, Control) -> Result<Trained> = train_with;
const _: fn(&Model, &Dataset, &Settings) -> Result<Coefficients> = starting_point;
const _: fn(Matrix) -> CsMatI<f64, usize> = to_sprs;
const _: fn(CsMatViewI<f32, u32, u64>) -> Result<Matrix> = |view| from_sprs::<f32, u32, u64>(view);
const _: fn(Matrix) -> Option<CsMatViewI<f64, i32, usize>> = |x| as_sprs::<f64, i32, usize>(x);
const _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;

const _: fn(&Settings) -> Result<()> = Settings::validate;
const _: fn(&Settings) -> usize = Settings::thread_count;
const _: fn(Status) -> &'static str = Status::name;
const _: fn(Loss) -> &'static str = Loss::name;
const _: fn(Loss) -> bool = Loss::is_classification;
const _: fn(&Progress) -> Coefficients = |progress| Progress::coefficients(progress);
const _: for<'a> fn(Matrix<'a>, Targets<'a>) -> Examples<'a> = |x, targets| Examples::new(x, targets);
const _: for<'a> fn(Examples<'a>, &'a [f64]) -> Examples<'a> = |rows, weights| Examples::with_weights(rows, weights);

type Checked<'a> = std::result::Result<Matrix<'a>, MatrixError>;
const _: fn(usize, usize, Values) -> Checked = |rows, cols, values| Matrix::dense(rows, cols, values);
const _: for<'a> fn(usize, Ints<'a>, Ints<'a>, Values<'a>, usize) -> Checked<'a> =
    |cols, offsets, indices, values, threads| Matrix::sparse(cols, offsets, indices, values, threads);
const _: fn(&Matrix) -> [usize; 4] = |x| [x.rows(), x.cols(), x.nonzeros(), x.bytes_per_entry()];
const _: fn(&Matrix) -> [bool; 2] = |x| [x.is_dense(), x.is_sorted()];
const _: fn(&Matrix, usize) -> [usize; 2] = |x, row| [x.entries_before(row), x.row_len(row)];
const _: fn(&Matrix, usize) -> Range<usize> = |x, row| x.span(row);
const _: fn(&Matrix, Range<usize>) = |x, rows| x.read_ahead(rows);
const _: for<'a> fn(&Matrix<'a>, Range<usize>) -> Matrix<'a> = |x, rows| x.slice_rows(rows);
const _: for<'a> fn(&Matrix<'a>) -> Values<'a> = |x| x.values();
const _: for<'a> fn(&Matrix<'a>) -> Option<(Ints<'a>, Ints<'a>)> = |x| x.structure();
const _: for<'a> fn(&Matrix<'static>, Values<'a>) -> Checked<'a> = |x, values| x.with_values(values);
const _: for<'a> fn(&Matrix<'a>, usize) -> Box<dyn ExactSizeIterator<Item = (usize, f64)> + Send + Sync + 'a> =
    |x, row| Box::new(x.row(row));

const _: fn(String) -> Result<Dataset> = Dataset::open;
const _: fn(&[PathBuf], &ReadOptions) -> Result<Dataset> = Dataset::read;
const _: fn(&[String], &ReadOptions, &Features) -> Result<Dataset> = Dataset::read_matching;
const _: fn(&Dataset) -> Matrix = Dataset::matrix;
const _: fn(&Dataset) -> usize = Dataset::nonzeros;
const _: fn(&Dataset) -> bool = Dataset::is_mapped;
const _: fn(&Dataset) -> &Features = Dataset::features;
const _: fn(&Dataset) -> Option<&Labels> = Dataset::labels;
const _: fn(&Dataset) -> Result<&Labels> = Dataset::require_labels;
const _: fn(&Dataset) -> Option<&[f64]> = Dataset::weights;
const _: fn(&mut Dataset, Vec<f64>) -> Result<()> = Dataset::set_weights;
const _: fn(&Dataset) -> &[String] = Dataset::notes;
const _: [fn(&Dataset) -> Result<Examples>; 2] = [Dataset::classification, Dataset::regression];

const _: fn(&Labels) -> usize = Labels::len;
const _: fn(&Labels) -> bool = Labels::is_empty;
const _: fn(&Labels) -> LabelKind = Labels::kind;
const _: fn(&Labels) -> Option<usize> = Labels::class_count;
const _: fn(&Labels) -> Result<&[f64]> = Labels::reals;
const _: fn(&Labels) -> Result<(&[String], &[u32])> = Labels::classes;
const _: fn(&Labels, &[String]) -> Vec<Option<u32>> = Labels::ids_among;

const _: fn(&Features) -> usize = Features::len;
const _: fn(&Features) -> bool = Features::is_empty;
const _: fn(&Features) -> Vec<String> = Features::names;
const _: fn(Vec<String>) -> Result<Coding> = Coding::numeric;
const _: fn(&Coding) -> usize = Coding::len;
const _: fn(&Coding) -> bool = Coding::is_empty;
const _: fn(&Coding) -> Vec<String> = Coding::names;
const _: fn(Vec<u64>) -> Result<Indices> = Indices::new;
const _: fn(u64, usize) -> Indices = Indices::range;
const _: fn(&Indices) -> usize = Indices::len;
const _: fn(&Indices) -> bool = Indices::is_empty;
const _: fn(&Indices, usize) -> u64 = Indices::key;
const _: fn(&Indices, u64) -> Option<usize> = Indices::column;
const _: fn(&Indices) -> Box<dyn ExactSizeIterator<Item = u64> + Send + Sync + '_> = |keys| Box::new(keys.iter());

const _: fn(Loss, Vec<String>, Features, Vec<Vec<f64>>, Vec<f64>) -> Result<Model> = Model::new;
const _: fn(&Path) -> Result<Model> = |path| Model::load(path);
const _: fn(&[u8]) -> Result<Model> = Model::from_bytes;
const _: fn(&Model, PathBuf) -> Result<()> = Model::save;
const _: fn(&Model) -> Loss = Model::loss;
const _: fn(&Model) -> &[String] = Model::classes;
const _: fn(&Model) -> &Features = Model::features;
const _: fn(&Model) -> &[Vec<f64>] = Model::weights;
const _: fn(&Model) -> &[f64] = Model::intercepts;
const _: for<'a> fn(&'a Model, &Dataset) -> Result<Predictions<'a>> = Model::predict;
const _: for<'a> fn(&'a Model, &Matrix) -> Result<Predictions<'a>> = Model::predict_matrix;
const _: fn(&Predictions) -> usize = |found| found.rows();
const _: for<'a> fn(&'a Predictions, usize) -> &'a [f64] = |found, row| found.scores(row);
const _: fn(&Predictions, usize) -> Option<usize> = |found, row| found.class(row);
const _: for<'a> fn(&Predictions<'a>, usize) -> Option<&'a str> = |found, row| found.label(row);
const _: fn(&Predictions, usize) -> Option<Vec<f64>> = |found, row| found.probabilities(row);

// A view of long-lived data serves where a shorter life is wanted.
type Views<'a> = (Matrix<'a>, Values<'a>, Ints<'a>, Targets<'a>, Examples<'a>, Predictions<'a>, Progress<'a>);
const _: for<'a> fn(Views<'static>, &'a ()) -> Views<'a> = |views, _| views;
