//! Packed files: to a user they are the plain ones.

use std::path::{Path, PathBuf};

use svrg::internal::{Output, Synthetic, convert};
use svrg::{Bound, Control, Dataset, Loss, Method, ReadOptions, Settings, Status, train};

use crate::support::*;

const TEXT: &str = "+1 2:0.5 3:-1 70:4\n-1\n-1 3:2 70:0.25\n+1 9:3 70:1\n";

fn converted(folder: &Folder, from: &Path, output: Output) -> PathBuf {
    let to = folder.path(&format!("{output:?}"));
    convert(&[from], &ReadOptions::default(), &to, output, None).unwrap();
    to
}

fn fixture() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/packed-v3.csr")
}

/// Rows whose common columns are scattered among the rare ones, with a full column far from 0.
fn words(folder: &Folder, rows: usize, cols: usize) -> PathBuf {
    let data =
        Synthetic { rows, cols, density: 30.0 / cols as f64, skew: 1.0, unit_rows: true, ..Synthetic::default() }
            .dataset()
            .unwrap();
    let line = |row: usize| {
        let entries = data.matrix().row(row).map(|(col, value)| format!(" {}:{value:.4}", 2 + col * 7919 % cols));
        format!("{} 1:{}{}\n", data.labels().unwrap().reals().unwrap()[row], 20 + row % 3, String::from_iter(entries))
    };
    folder.file("words.svm", String::from_iter((0..rows).map(line)))
}

#[test]
fn a_file_of_version_3_opens_and_is_still_what_is_written() {
    let folder = Folder::new();
    let written = converted(&folder, &folder.file("text", TEXT), Output::Packed);
    assert_eq!(std::fs::read(written).unwrap(), std::fs::read(fixture()).unwrap());
    let sorted = |data: Dataset| {
        Vec::from_iter(
            rows(&data).iter().map(|row| std::collections::BTreeSet::from_iter(row.split(' ').map(str::to_owned))),
        )
    };
    assert_eq!(sorted(Dataset::open(fixture()).unwrap()), sorted(read(TEXT).unwrap()));
    let joined = Dataset::read(&[fixture(), fixture()], &ReadOptions::default()).unwrap();
    assert_eq!(sorted(joined), sorted(read(TEXT.repeat(2)).unwrap()));
}

#[test]
fn unpacking_gives_back_the_plain_file() {
    let folder = Folder::new();
    for source in [
        words(&folder, 5000, 30_000),
        folder.file("ones", "a 1:1 900:1\nb 900:1\na\n"),
        folder.file("lists", "3,5 1:0.123456789012 40:2\n 40:1\n"),
    ] {
        let plain = std::fs::read(converted(&folder, &source, Output::Mapped)).unwrap();
        let packed = converted(&folder, &source, Output::Packed);
        assert!(Dataset::open(&packed).unwrap().matrix().packed().is_some());
        assert!(std::fs::read(converted(&folder, &packed, Output::Mapped)).unwrap() == plain, "{}", source.display());
    }
}

#[test]
fn the_commonest_columns_take_few_cache_lines_and_lie_all_over() {
    let folder = Folder::new();
    let data = Dataset::open(converted(&folder, &words(&folder, 5000, 30_000), Output::Packed)).unwrap();
    let by_line = |x: svrg::Matrix| {
        let mut counts = vec![0; x.cols().div_ceil(8)];
        (0..x.rows()).flat_map(|row| x.row(row)).for_each(|(col, _)| counts[col / 8] += 1);
        counts
    };
    let in_busiest = |mut counts: Vec<usize>| (counts.sort_unstable(), counts.iter().rev().take(200).sum::<usize>()).1;
    let [plain, packed] = [data.matrix(), data.matrix().packed().unwrap().0].map(by_line);
    let first_half = packed[..packed.len() / 2].iter().sum::<usize>() as f64 / data.nonzeros() as f64;
    assert!((0.4..0.6).contains(&first_half), "{first_half}");
    assert!(in_busiest(packed) > in_busiest(plain) * 13 / 10);
}

#[test]
fn dense_rows_are_left_as_they_are() {
    let folder = Folder::new();
    let (source, to) = (folder.file("dense", "1 1:2 2:3\n0 1:4 2:5\n"), folder.path("out"));
    assert_noted(
        &convert(&[&source], &ReadOptions::default(), &to, Output::Packed, None).unwrap().notes,
        "nothing to pack",
    );
    assert_eq!(std::fs::read(to).unwrap(), std::fs::read(converted(&folder, &source, Output::Mapped)).unwrap());
}

#[test]
fn damage_and_numberings_that_disagree_are_refused() {
    let whole = std::fs::read(fixture()).unwrap();
    for at in 8..whole.len() {
        assert_refused(read([&whole[..at], &[whole[at] ^ 4], &whole[at + 1..]].concat()), &["mapped file"]);
    }
    let (columns, packed_columns, order) = (1, 9, 10);
    for (section, at, number) in
        [(columns, 0, 3), (columns, 0, 99), (packed_columns, 0, 3), (order, 0, 2), (order, 4, 99)]
    {
        assert_refused(read(with_bytes(whole.clone(), section, at, &u32::to_le_bytes(number))), &["damaged"]);
    }
}

#[test]
fn every_kind_of_fit_gives_the_model_of_the_plain_file() {
    let folder = Folder::new();
    let source = words(&folder, 600, 900);
    let [plain, packed] =
        [Output::Mapped, Output::Packed].map(|output| Dataset::open(converted(&folder, &source, output)).unwrap());
    let (cols, base) = (plain.features().len(), || Settings::builder().l2(1e-2).tol(1e-12));
    let by_column = |of: fn(usize) -> f64| Vec::from_iter((0..cols).map(of));
    let mut cases = [
        base(),
        base().l1(1e-3),
        base().standardize(true),
        base().loss(Loss::SquaredHinge),
        base().method(Method::Saga).standardize(true).l2(1.0),
        base(),
        base().l1(1e-3),
    ]
    .map(|case| case.build().unwrap());
    (cases[5].penalty_factors, cases[5].lower) =
        (Some(by_column(|col| 1.0 + (col % 5) as f64)), Some(Bound::Each(by_column(|col| -0.01 * (col % 3) as f64))));
    cases[6].groups = Some((0..cols).map(|col| col / 3).collect());
    for (case, settings) in cases.iter().enumerate() {
        let [wanted, found] = [&plain, &packed].map(|data| train(data, settings).unwrap());
        assert_eq!([wanted.report.status, found.report.status], [Status::Converged; 2], "case {case}");
        assert!((found.report.objective / wanted.report.objective - 1.0).abs() < 1e-10, "case {case}");
        let weights = wanted.model.weights()[0].iter().zip(found.model.weights()[0].iter());
        assert!(weights.clone().any(|(wanted, _)| wanted.abs() > 0.05), "case {case}");
        assert!(weights.into_iter().all(|(wanted, found)| (wanted - found).abs() < 1e-4), "case {case}");
    }

    let settings = Settings::builder().l2(1e-2).tol(1e-6).build().unwrap();
    let start = svrg::starting_point(&train(&plain, &cases[0]).unwrap().model, &packed, &settings).unwrap();
    let mut control = Control::default();
    control.warm_start = Some(&start);
    assert_eq!(svrg::train_with(&packed, &settings, control).unwrap().report.epochs, 0);
}
