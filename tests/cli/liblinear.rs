//! The drop-in, against the real `liblinear-train` and `liblinear-predict` where they are installed.

use std::io::Write;

use crate::support::*;

const CLASSIFIERS: [u32; 7] = [0, 1, 2, 3, 5, 6, 7];

/// A folder with rows of two classes, of three, and with real labels.
fn with_rows() -> Folder {
    let folder = Folder::new();
    for (name, labels) in
        [("signs", &[-1.0, 1.0][..]), ("bits", &[0.0, 1.0]), ("three", &[7.0, -2.0, 5.0]), ("reals", &[])]
    {
        // The last rows have no features, so that without a bias their scores tie.
        let first = labels.first().unwrap_or(&0.5);
        folder.write(name, &format!("{}{first}\n", Rows::random(150, 7, labels, 6).libsvm()));
    }
    folder
}

/// `None`, with a word to the user, if LIBLINEAR is absent. In CI that is a failure.
fn beside_liblinear() -> Option<Folder> {
    let folder = with_rows();
    if folder.command("liblinear-train", "").output().is_ok() {
        return Some(folder);
    }
    assert!(std::env::var_os("CI").is_none(), "CI must install liblinear-tools");
    // Written directly, as the test harness hides what `eprintln!` says in a test that passes.
    let _ = writeln!(std::io::stderr(), "SKIPPED: a comparison with LIBLINEAR; install liblinear-tools to run it");
    None
}

#[track_caller]
fn real(folder: &Folder, line: &str) -> String {
    let (program, words) = line.split_once(' ').unwrap();
    let ran = Ran::from(folder.command(format!("liblinear-{program}"), words).output().unwrap());
    assert_eq!(ran.status, Some(0), "{line}: {ran:?}");
    ran.out
}

fn header_and_weights(folder: &Folder, name: &str) -> (String, Vec<f64>) {
    let text = folder.read(name);
    let (header, weights) = text.split_once("\nw\n").unwrap();
    (header.into(), numbers_in(weights))
}

/// Both predictors must write the same bytes and say the same, and `svrg predict` must agree.
#[track_caller]
fn assert_predictors_agree(folder: &Folder, data: &str, model: &str) {
    let has_probabilities = folder.read(model).lines().next().unwrap().contains("_LR");
    for flags in ["-b 1", ""].into_iter().skip(usize::from(!has_probabilities)) {
        let said = real(folder, &format!("predict {flags} {data} {model} theirs.out"));
        assert_eq!(folder.ok(&format!("liblinear predict {flags} {data} {model} ours.out")).out, said);
        assert_eq!(folder.read("ours.out"), folder.read("theirs.out"));
    }
    let plain = folder.ok(&format!("predict {model} {data}")).out;
    assert_close(&numbers_in(&plain), &numbers_in(&folder.read("theirs.out")), 1e-12);
}

fn assert_same_problem(folder: &Folder, options: &str, data: &str) {
    real(folder, &format!("train -q -e 1e-7 {options} {data} theirs"));
    assert_eq!(folder.ok(&format!("liblinear train -q -e 1e-5 {options} {data} ours")).out, "");
    let (ours, theirs) = (header_and_weights(folder, "ours"), header_and_weights(folder, "theirs"));
    assert_eq!(ours.0, theirs.0);
    assert_close(&ours.1, &theirs.1, 5e-3);
    ["ours", "theirs"].iter().for_each(|model| assert_predictors_agree(folder, data, model));
}

#[test]
fn every_classifier_solves_liblinears_problem_and_models_pass_both_ways() {
    let Some(folder) = beside_liblinear() else { return };
    for solver in CLASSIFIERS {
        assert_same_problem(&folder, &format!("-s {solver} -c 0.25"), "bits");
        assert_same_problem(&folder, &format!("-s {solver} -c 0.1 -B 1 -w-1 2 -w-1 1.5"), "signs");
        assert_same_problem(&folder, &format!("-s {solver} -c 0.1 -B 0.25 -w7 3 -w5 0.5"), "three");
    }
    assert_same_problem(&folder, "-s 0", "three");
    assert_same_problem(&folder, "-s 0 -B 0", "signs");
}

#[test]
fn every_regression_does_too() {
    let Some(folder) = beside_liblinear() else { return };
    for solver in [11, 12, 13] {
        ["", "-p 0", "-B 2 -p 0.3"]
            .iter()
            .for_each(|more| assert_same_problem(&folder, &format!("-s {solver} -c 0.1 {more}"), "reals"));
    }
}

#[test]
fn models_that_we_cannot_train_still_predict() {
    let folder = with_rows();
    folder.write("one-class", "solver_type ONECLASS_SVM\nnr_class 2\nnr_feature 1\nbias -1\nrho 0.5\nw\n2 \n");
    folder.write("d", "1 1:0.3\n1 1:0.25\n-1 2:9\n");
    assert_eq!(folder.ok("liblinear predict d one-class out").out, "Accuracy = 66.6667% (2/3)\n");
    assert_eq!([folder.read("out"), folder.ok("predict one-class d").out], ["1\n-1\n-1\n"; 2]);
    let Some(folder) = beside_liblinear() else { return };
    for data in ["bits", "three"] {
        real(&folder, &format!("train -q -s 4 -B 1 {data} theirs"));
        assert_predictors_agree(&folder, data, "theirs");
    }
}

#[test]
fn at_the_same_tolerance_our_objective_is_no_higher() {
    let Some(folder) = beside_liblinear() else { return };
    for (solver, e) in
        CLASSIFIERS.into_iter().chain([11, 12, 13]).flat_map(|solver| [(solver, ""), (solver, "-e 0.001")])
    {
        let rows = Rows::random(1500, 20, if solver > 7 { &[] } else { &[1.0, -1.0] }, 7);
        let loss = |score: f64, y: f64| match solver {
            0 | 6 | 7 => (-y * score).exp().ln_1p(),
            1..=5 => (1.0 - y * score).max(0.0).powi(if solver == 3 { 1 } else { 2 }),
            _ => ((score - y).abs() - 0.1).max(0.0).powi(if solver == 13 { 1 } else { 2 }),
        };
        let objective = |model: &str| {
            let weights = header_and_weights(&folder, model).1;
            let penalty = weights.iter().map(|w| if matches!(solver, 5 | 6) { w.abs() } else { w * w / 2.0 });
            penalty.chain(rows.x.iter().zip(&rows.y).map(|(row, &y)| loss(dot(row, &weights), y))).sum::<f64>()
        };
        folder.write("d", &rows.libsvm());
        real(&folder, &format!("train -q -s {solver} {e} d theirs"));
        let said = folder.ok(&format!("liblinear train -s {solver} {e} d ours")).out;
        let (ours, theirs) = (objective("ours"), objective("theirs"));
        assert!(ours <= theirs * (1.0 + 1e-9), "-s {solver} {e}: {ours} against {theirs}");
        let printed = said.lines().find_map(|line| line.strip_prefix("Objective value = ")).unwrap();
        assert_close(&[numbers_in(printed)[0].abs()], &[ours], 1e-8);
    }
}

/// The folds are glibc's, so elsewhere the real program's differ.
#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn cross_validation_and_the_search_print_liblinears_lines() {
    let Some(folder) = beside_liblinear() else { return };
    folder.write("rare", &format!("{}9 1:1\n", folder.read("three")));
    for line in ["-s 0 -v 5 signs", "-s 2 -v 3 -B 1 -w7 2 three", "-s 6 -v 4 -B 1 rare", "-s 2 -C -c 0.001 -v 4 signs"]
    {
        let line = format!("train -q -e 1e-7 {line}");
        assert_eq!(folder.ok(&format!("liblinear {line}")).out.lines().last(), real(&folder, &line).lines().last());
    }
    for line in ["train -q -e 1e-7 -s 11 -v 5 reals", "train -q -e 1e-7 -s 11 -C -p 0.4 reals"] {
        let words = |said: &str| said.lines().last().unwrap().split(' ').map(String::from).collect::<Vec<_>>();
        let (ours, theirs) = (words(&folder.ok(&format!("liblinear {line}")).out), words(&real(&folder, line)));
        assert_eq!(ours[..ours.len() - 1], theirs[..theirs.len() - 1]);
        assert_close(&numbers_in(&ours[ours.len() - 1]), &numbers_in(&theirs[theirs.len() - 1]), 1e-4);
    }
    let steps = |said: String| said.lines().filter(|line| line.starts_with("log2c")).take(8).collect::<String>();
    assert_eq!(
        steps(folder.ok("liblinear train -s 0 -C -e 1e-7 signs").out),
        steps(real(&folder, "train -s 0 -C -e 1e-7 signs"))
    );
    assert!(!folder.path("signs.model").exists());
}

#[test]
fn a_free_bias_is_our_intercept() {
    let folder = with_rows();
    folder.write("d", "11 1:1\n12 1:2\n13 1:3\n");
    folder.ok("liblinear train -s 11 -p 0 -c 0.5 -B 1 -R -m 1 d");
    assert_close(&header_and_weights(&folder, "d.model").1, &[2.0 / 3.0, 32.0 / 3.0], 1e-5);
}

#[test]
fn gaps_in_the_indices_are_written_as_zeros_and_one_class_is_a_model() {
    let folder = with_rows();
    folder.write("d", "4 3:1\n4 100000:1\n");
    folder.ok("liblinear train -s 2 d m");
    let (header, weights) = header_and_weights(&folder, "m");
    assert_eq!(header, "solver_type L2R_L2LOSS_SVC\nnr_class 1\nlabel 4\nnr_feature 100000\nbias -1");
    assert_eq!((weights.len(), weights.iter().filter(|&&weight| weight != 0.0).count()), (100_000, 2));
    assert_close(&[weights[2], weights[99_999]], &[2.0 / 3.0; 2], 1e-3);
    assert_eq!(folder.ok("liblinear predict d m out").out, "Accuracy = 100% (2/2)\n");
}

#[test]
fn refusals_have_status_1_and_leave_the_model() {
    let folder = with_rows();
    folder.ok("liblinear train signs m");
    let old = folder.read("m");
    for (name, text) in
        [("nan", "1 1:nan\n"), ("huge", "1 4294967297:1\n"), ("zero", "1 0:1\n"), ("part", "1.2 1:1\n1.7 1:2\n")]
    {
        folder.write(name, text);
    }
    let refusals = [
        ("train -s 4 signs m", "multinomial"),
        ("train -s 21 signs m", "-s 3"),
        ("train -s 9 signs m", "ERROR: unknown solver type"),
        ("train -c 0 signs m", "ERROR: C <= 0"),
        ("train -e -1 signs m", "ERROR: eps <= 0"),
        ("train -c ten signs m", "ten"),
        ("train -R signs m", "-B 1"),
        ("train -s 1 -C signs", "-s 0, -s 2 and -s 11"),
        ("train -v 1 signs", "n must >= 2"),
        ("train nan m", "line 1"),
        ("train huge m", "4294967297"),
        ("train zero m", "has 0"),
        ("train part m", "1.2"),
        ("predict zero m out", "index 0"),
        ("predict -b 1 signs m out", "only supported for logistic regression"),
        ("predict signs m m", "is an input"),
    ];
    refusals.iter().for_each(|(line, cause)| drop(folder.fails(&format!("liblinear {line}"), 1, cause)));
    assert!(folder.fails("liblinear train", 1, "").out.starts_with("Usage:"));
    assert!(folder.ok("liblinear train -w3 2 signs n").err.contains("class label 3"));
    assert_eq!(folder.read("m"), old);
}

#[test]
#[cfg(unix)]
fn a_link_with_liblinears_name_is_that_program() {
    let folder = with_rows();
    std::os::unix::fs::symlink(SVRG, folder.path("liblinear-train")).unwrap();
    assert!(folder.command(folder.path("liblinear-train"), "-q -s 0 signs").status().unwrap().success());
    assert!(folder.read("signs.model").starts_with("solver_type L2R_LR\nnr_class 2\nlabel 1 -1\n"));
}

/// Such weights make every C a thousand times as weak, so the first few leave the model at rest.
#[test]
fn a_search_under_tiny_class_weights_goes_on_to_a_good_c() {
    let folder = Folder::new();
    let mut rows = Rows::random(3000, 10, &[0.0, 1.0], 8);
    rows.x.iter_mut().flatten().for_each(|value| *value /= 4.0);
    folder.write("d", &rows.libsvm());
    let accuracy = |flags: &str| {
        let out = folder.ok(&format!("liblinear train -q -s 0 -B 1 -w0 0.0006 -w1 0.0006 {flags} d")).out;
        out.rsplit("ccuracy = ").next().unwrap().split('%').next().unwrap().parse::<f64>().unwrap()
    };
    let (searched, given) = (accuracy("-C"), accuracy("-v 5 -c 256"));
    assert!(given > 75.0 && searched > given - 1.0, "{searched} and {given}");
}
