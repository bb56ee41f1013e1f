//! The names of the choices, and what the defaults mean.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use svrg::*;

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
