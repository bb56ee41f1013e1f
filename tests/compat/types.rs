//! Every field and variant, built and taken apart as fully as an outside crate could.

use std::fmt::{Debug, Display};
use std::path::PathBuf;
use std::str::FromStr;

use svrg::*;

macro_rules! fields {
    ($owner:ty: $($field:ident: $kind:ty),+ $(,)?) => {
        const _: fn($owner) = |owner| {
            $(let _: $kind = owner.$field;)+
        };
    };
}

fields!(Examples: x: Matrix, targets: Targets, weights: Option<&[f64]>);
fields!(Settings: loss: Option<Loss>, penalty: Penalty, intercept: bool, class_weight: ClassWeight, standardize: bool,
    method: Method, tuning: Tuning, tol: f64, max_passes: f64, max_epochs: Option<usize>, max_seconds: Option<f64>,
    threads: Option<usize>, pin: bool, seed: u64, full_trace: bool);
fields!(Tuning: batch: Option<Batch>, loop_length: Option<LoopLength>, step: Option<f64>, sampling: Option<Sampling>,
    snapshot: Option<SnapshotRule>, scaling: Option<Scaling>, radius: Option<f64>, decay: Option<Decay>,
    switch_epoch: Option<usize>);
fields!(Control: warm_start: Option<&Coefficients>, observer: Option<&mut dyn FnMut(&Progress)>,
    interrupt: Option<&dyn Fn() -> bool>);
fields!(Progress: epoch: &Epoch);
fields!(Epoch: problem: usize, epoch: usize, seconds: f64, passes: f64, gradients: u64, paper_gradients: u64,
    objective: Option<f64>, gap: Option<f64>, estimated_error: Option<f64>, gradient_norm: Option<f64>);
fields!(Timing: setup: f64, snapshots: f64, inner: f64);
fields!(Report: status: Status, loss: Loss, l2: f64, l1: f64, objective: f64, gap: Option<f64>,
    estimated_error: Option<f64>, method: &'static str, batch: usize, loop_length: Option<usize>, step: Option<f64>,
    threads: usize, isa: &'static str, rows: usize, nonzeros: usize, epochs: usize, passes: f64, gradients: u64,
    seconds: f64, timing: Timing, trace: Vec<Epoch>, notes: Vec<String>);
fields!(Solution: coefficients: Coefficients, report: Report);
fields!(Trained: model: Model, report: Report);
fields!(ReadOptions: threads: usize, force_f64: bool, format: Option<TextFormat>, encoding: Option<String>,
    skip_lines: u64, text_labels: bool, no_verify: bool, label: Option<String>, no_label: bool,
    weight_column: Option<String>, drop: Vec<String>, categorical: Vec<String>, missing: Missing,
    delimiter: Option<char>, decimal: Option<char>, header: Option<bool>);

// The one struct that was not marked as open to more fields.
const _: fn(Vec<Vec<f64>>, Vec<f64>) -> Coefficients = |weights, intercepts| Coefficients { weights, intercepts };
#[allow(clippy::type_complexity)]
const _: fn(Coefficients) -> (Vec<Vec<f64>>, Vec<f64>) = |Coefficients { weights, intercepts }| (weights, intercepts);

// Each enum may gain variants, but no variant may gain a field.
const _: fn(&[f64]) -> [Targets; 1] = |reals| [Targets::Real(reals)];
const _: fn(&[u32], usize) -> Targets = |ids, count| Targets::Classes { ids, count };
const _: for<'a> fn(&'a [f64], &'a [f32]) -> [Values<'a>; 3] = |a, b| [Values::F64(a), Values::F32(b), Values::Ones];
const _: for<'a> fn(&'a [u32], &'a [u64]) -> [Ints<'a>; 2] = |narrow, wide| [Ints::U32(narrow), Ints::U64(wide)];
const _: fn(f64, f64) -> [Penalty; 2] = |l2, l1| [Penalty::Lambda { l2, l1 }, Penalty::Summed { l2, l1 }];
const _: fn(f64, f64) -> Penalty = |c, l1_ratio| Penalty::C { c, l1_ratio };
const _: fn(Vec<f64>) -> [ClassWeight; 3] = |all| [ClassWeight::Equal, ClassWeight::Balanced, ClassWeight::Given(all)];
const _: fn(Indices, Coding) -> [Features; 2] = |keys, coding| [Features::Indices(keys), Features::Table(coding)];
const _: [fn(String) -> Error; 3] = [Error::Setting, Error::Input, Error::Limit];
const _: fn(MatrixError) -> Error = Error::Matrix;
const _: fn(PathBuf, std::io::Error) -> Error = |path, source| Error::Io { path, source };
const _: fn(usize) -> [MatrixError; 6] = |count| {
    [
        MatrixError::DenseLength { rows: count, cols: count, found: count },
        MatrixError::ValueCount { indices: count, values: count },
        MatrixError::NoOffsets,
        MatrixError::Offsets { row: count, start: count, end: count, entries: count },
        MatrixError::IndexOutOfRange { row: count, cols: count },
        MatrixError::RepeatedIndex { row: count, col: count },
    ]
};

// Only an enum without fields can be cast, so these can never gain a variant that holds data.
const _: [u8; 5] =
    [Method::Auto as u8, Sampling::Nice as u8, SnapshotRule::Last as u8, Scaling::Full as u8, Decay::Sqrt as u8];
const _: [u8; 4] = [Status::Budget as u8, LabelKind::Text as u8, TextFormat::Table as u8, Missing::Drop as u8];

#[track_caller]
fn assert_spelt<T: FromStr<Err = Error> + Display + Debug + PartialEq>(choices: &[T], names: &str) {
    assert_eq!(choices.iter().map(T::to_string).collect::<Vec<_>>(), names.split_whitespace().collect::<Vec<_>>());
    for (choice, name) in choices.iter().zip(names.split_whitespace()) {
        assert_eq!(&name.parse::<T>().unwrap(), choice);
    }
}

macro_rules! assert_listed {
    ($choice:ident: $($variant:ident $(($value:literal))?),+; $names:literal) => {
        let (all, released): (&'static [$choice], _) = ($choice::ALL, [$($choice::$variant $(($value))?),+]);
        for (choice, name) in released.into_iter().zip($names.split_whitespace()) {
            let found: &'static str = choice.name();
            assert_eq!((found, name.parse::<$choice>().unwrap()), (name, choice));
            assert_eq!(name.to_uppercase().replace('-', "_").parse::<$choice>().unwrap(), choice);
            assert!(all.contains(&choice) && choice.to_string().starts_with(name), "{name}");
        }
        assert_eq!(released.len(), $names.split_whitespace().count());
    };
}

#[test]
fn choices_keep_their_names() {
    assert_listed!(Method: Auto, PreconditionedSvrg, Sdca, WorkingSet, FreeSvrg, LSvrgD, Svrg, LSvrg, AdaSvrg,
        AdaSvrgMultistage, AdaHybrid, Adagrad, SmSvrg, SmSvrgPlus, SvrgPlusPlus, S2gd, SvrgBb, Sarah, Sag, Saga,
        Katyusha, Gd, Nag, Sgd;
        "auto preconditioned-svrg sdca working-set free-svrg l-svrg-d svrg l-svrg ada-svrg ada-svrg-multistage
        ada-hybrid adagrad sm-svrg sm-svrg-plus svrg-plus-plus s2gd svrg-bb sarah sag saga katyusha gd nag sgd");
    assert_listed!(Loss: Logistic, Squared, Huber(1.0), SquaredHinge, Hinge, EpsilonInsensitive(0.1),
        SquaredEpsilonInsensitive(0.1), Multinomial;
        "logistic squared huber squared-hinge hinge epsilon-insensitive squared-epsilon-insensitive multinomial");
    assert_listed!(Sampling: Nice, Importance, Partition, Independent, Reshuffle;
        "nice importance partition independent reshuffle");
    assert_listed!(SnapshotRule: Last, Random, Mean; "last random mean");
    assert_listed!(Scaling: Scalar, Diagonal, Full; "scalar diagonal full");
    assert_listed!(Decay: Constant, Sqrt, Inverse; "constant sqrt inverse");
    assert_spelt(&[Batch::Rows(7), Batch::Optimal, Batch::Shared], "7 optimal shared");
    assert_spelt(&[LoopLength::Steps(7), LoopLength::Optimal, LoopLength::Adaptive], "7 optimal adaptive");

    let formats = ["libsvm", "table"].map(|name| name.parse::<TextFormat>().unwrap());
    assert_eq!(formats, [TextFormat::Libsvm, TextFormat::Table]);
    let missing = [Missing::Error, Missing::Zero, Missing::Mean, Missing::Drop];
    assert_eq!(["error", "zero", "mean", "drop"].map(|name| name.parse::<Missing>().unwrap()), missing);
    assert_eq!(serde_json::to_string(&missing).unwrap(), r#"["error","zero","mean","drop"]"#);
    let kinds = [LabelKind::Whole, LabelKind::Fractions, LabelKind::Text];
    assert_eq!(serde_json::to_string(&kinds).unwrap(), r#"["whole","fractions","text"]"#);

    let statuses = [Status::Converged, Status::Budget, Status::Stalled, Status::Interrupted, Status::Diverged];
    assert_eq!(statuses.map(Status::name), ["converged", "budget", "stalled", "interrupted", "diverged"]);
    assert!(statuses.is_sorted() && statuses.iter().all(|status| status.to_string() == status.name()));
}

#[test]
fn defaults_keep_their_meaning() {
    let settings = Settings::default();
    assert_eq!((settings.loss, settings.penalty), (None, Penalty::C { c: 1.0, l1_ratio: 0.0 }));
    assert_eq!((settings.intercept, settings.standardize, settings.class_weight), (true, false, ClassWeight::Equal));
    assert_eq!((settings.method, settings.tuning, settings.tol), (Method::Auto, Tuning::default(), 1e-6));
    assert_eq!((settings.max_passes, settings.max_epochs, settings.max_seconds), (1e4, None, None));
    assert_eq!((settings.threads, settings.pin, settings.seed, settings.full_trace), (None, false, 0, false));
    assert_eq!(ReadOptions::default().missing, Missing::Error);
}
