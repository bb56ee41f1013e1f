//! Counts, costs and quantiles, with offsets and standard errors.
//!
//! `claims.csv` is `datasets/claims.py 500`. The expected numbers are those of statsmodels' `GLM` and of
//! scikit-learn's `QuantileRegressor` on it.

use serde_json::json;
use svrg::{Dataset, Loss, Penalty, ReadOptions, Settings, StandardErrors};

use crate::support::*;

const COUNTS: &str = "claims.csv --label claims --exposure years --drop colour,cost --loss poisson";
const ESTIMATES: [f64; 5] = [-0.27853699, -0.015976046, -1.1919109, -0.44630331, -0.14213265];
const ERRORS: [f64; 5] = [0.38388907, 0.0072086952, 0.37639829, 0.29365858, 0.260128];

fn with_claims() -> Folder {
    Folder::with(&[("claims.csv", "claims.csv")])
}

#[test]
fn coefficients_errors_and_predictions_are_those_of_statsmodels() {
    let (folder, poisson) = (with_claims(), [0.4651912434, 0.085490529, 0.24260088]);
    let cases = [
        (format!("{COUNTS} --standard-errors"), ESTIMATES, ERRORS, poisson),
        (
            format!("{COUNTS} --robust"),
            ESTIMATES,
            [0.37688651, 0.0071080224, 0.37397361, 0.29800426, 0.26594293],
            poisson,
        ),
        (
            "--standard-errors claims.csv --label cost --offset years --drop colour,claims --loss tweedie --power 1.3"
                .into(),
            [6.2719974, -0.026871019, -1.1028938, -0.56681231, -0.68474438],
            [0.43743186, 0.0084229342, 0.38487357, 0.34700198, 0.30535366],
            [133.7747397, 78.587591, 225.54286],
        ),
        (
            "claims.csv --label years --drop colour,claims,cost --loss gamma --standard-errors=model".into(),
            [-0.64452628, 0.0019509738, -0.025184346, -0.029303368, -0.082540424],
            [0.079760466, 0.0013292123, 0.05662858, 0.057184641, 0.046767761],
            [0.4164383526, 0.5843463, 0.59704547],
        ),
    ];
    for (options, estimates, errors, [deviance, first, second]) in cases {
        let report = folder.json(&format!("train {options} -o m --l2 0 --tol 1e-13"));
        assert_close(&column(&report["coefficients"], "estimate"), &estimates, 1e-6);
        assert_close(&column(&report["coefficients"], "standard_error"), &errors, 1e-6);
        assert_close(&numbers(&report["standard_errors"]["weights"][0]), &errors[1..], 1e-6);
        let tested = folder.json("predict m claims.csv -o p");
        assert_close(
            &[&report["training"], &tested["metrics"]].map(|all| number(&all["deviance"])),
            &[deviance; 2],
            1e-8,
        );
        assert_close(&numbers_in(&folder.read("p"))[..2], &[first, second], 1e-6);
        assert_eq!((&tested["notes"], &folder.read_json("m")["format"]), (&json!([]), &json!(2)));
    }
}

#[test]
fn the_table_has_the_intervals_and_tests_of_statsmodels() {
    let folder = with_claims();
    let text = folder.ok(&format!("train {COUNTS} --l2 0 --tol 1e-13 --confidence 0.9 --coefficients c.csv")).out;
    let age = text.lines().find(|line| line.starts_with("age ")).unwrap();
    assert_eq!(numbers_in(&age[3..]), [-0.01598, 0.007209, -2.22, 0.0267, -0.02783, -0.004119, 0.9842], "{text}");
    assert!(text.contains("90% from") && text.contains("area=town") && !text.contains("area=city"), "{text}");
    let written = folder.read("c.csv").lines().nth(2).unwrap().replace(",age,", "").replace(',', " ");
    assert_close(&numbers_in(&written)[3..], &[0.02667651626, -0.027833295, -0.0041187979], 1e-7);
    let report = folder.json(&format!("train {COUNTS} --standard-errors"));
    assert!(number(&report["gap"]) <= 1e-9 && report["standard_errors"]["kind"] == "model");
    assert!(folder.ok(&format!("train {COUNTS} --standard-errors -C 1")).out.contains("not their bias"));
}

#[test]
fn rust_reaches_the_same_table() {
    let mut options = ReadOptions::default();
    (options.label, options.exposure, options.drop_first) = (Some("claims".into()), Some("years".into()), true);
    options.drop = vec!["colour".into(), "cost".into()];
    let data = Dataset::read(&[in_project("tests/fixtures/claims.csv")], &options).unwrap();
    let mut settings = Settings::default();
    (settings.loss, settings.penalty) = (Some(Loss::Poisson), Penalty::Lambda { l2: 0.0, l1: 0.0 });
    (settings.standard_errors, settings.tol) = (Some(StandardErrors::Model), 1e-13);
    let trained = svrg::train(&data, &settings).unwrap();
    let table = trained.coefficient_table(0.95).unwrap().unwrap();
    assert_close(&Vec::from_iter(table.rows().iter().map(|row| row.standard_error)), &ERRORS, 1e-6);
    assert_close(&Vec::from_iter(trained.model.predict(&data).unwrap().values(1)), &[0.24260088], 1e-6);
}

#[test]
fn a_quantile_reaches_the_optimum_of_a_linear_program() {
    let folder = with_claims();
    let problem = "claims.csv --label years --drop colour,cost,area,fuel --loss quantile --quantile 0.8 -o m";
    let report = folder.json(&format!("train {problem} --l1 0.001 --tol 1e-9"));
    let pinball = number(&folder.json("predict m claims.csv")["metrics"]["pinball"]);
    assert_close(&[number(&report["objective"]), pinball], &[0.0746507333, 0.0745730667], 1e-8);
    assert_eq!(folder.json(&format!("tune {problem} --penalties 2 --folds 2"))["search"]["metric"], "pinball");
}

#[test]
fn a_search_scores_the_deviance_with_the_exposure() {
    let folder = Folder::new();
    // Every row has 3 claims a year, so an intercept alone predicts each exactly.
    let rows: String = (1..=20).map(|years| format!("{},{years},{}\n", years % 3, 3 * years)).collect();
    folder.write("d.csv", &format!("x,years,y\n{rows}"));
    let search = &folder.json("tune d.csv --exposure years --loss poisson --strengths 1,0.1 --tol 1e-4")["search"];
    assert_eq!(search["metric"], "deviance");
    assert_close(&column(&search["path"], "mean"), &[0.0; 2], 1e-6);
}

#[test]
fn offsets_are_found_by_name_renamed_or_left_out() {
    let (folder, e) = (Folder::with(&[("m", "model-format-2-exposure.json")]), std::f64::consts::E);
    let predicted = |line: &str| numbers_in(&folder.ok(line).out);
    folder.write("d.csv", "shift,years,city\n0,2,Oslo\n-1.5,3,Rome\n");
    assert_close(&predicted("predict m d.csv"), &[2.0 * e, 3.0], 1e-15);
    assert_close(&predicted("predict m d.csv --output score"), &[1.0 + 2f64.ln(), 3f64.ln()], 1e-15);
    folder.write("other.csv", "city,span\nOslo,2\nRome,3\n");
    folder.fails("predict m other.csv", 1, "--no-offset");
    assert_eq!(folder.ok("predict m other.csv --exposure span").err, "");
    assert_close(&predicted("predict m other.csv --exposure span"), &[2.0 * e, 3.0 * e.powf(1.5)], 1e-15);
    assert_close(&predicted("predict m other.csv --no-offset"), &[e, e.powf(1.5)], 1e-15);

    folder.ok("convert d.csv -o with.csr --no-label --offset shift --exposure years");
    assert_close(&predicted("predict m with.csr"), &[2.0 * e, 3.0], 1e-15);
    folder.ok("convert d.csv -o without.csr --no-label");
    folder.fails("predict m without.csr", 1, "needs offsets");
}

#[test]
fn bad_labels_and_exposures_are_named_by_their_line() {
    let folder = Folder::new();
    folder.write("d.csv", "A title\nx,t,y\n1,1,2\n,1,1\n\n2,1,0\n3,0,-1\n");
    folder.fails("train d.csv --missing drop --loss gamma", 1, "d.csv, line 6: the label is 0");
    folder.fails("tune d.csv --missing drop --loss poisson", 1, "d.csv, line 7: the label is -1");
    folder.fails("path d.csv --missing drop --loss gamma --label t,y", 1, "line 6, column 'y'");
    folder.fails("train d.csv --missing drop --exposure t", 1, "line 7, column 2 ('t'): the exposure is 0");
    folder.fails("train d.csv --offset x", 1, "line 4, column 1 ('x'): the offset is missing");
    folder.write("d", "# counts\n2 1:1\n-3 1:2\n");
    folder.fails("train d --loss tweedie", 1, "d, line 3");
    folder.ok("convert d -o d.csr");
    folder.fails("train d.csr --loss poisson", 1, "d.csr, row 2");
    folder.fails("train d --exposure t", 1, "is for tables");
}

#[test]
fn a_request_without_a_meaning_is_refused() {
    let folder = with_claims();
    let refusals = [
        ("--power 1.5", 2, "--loss tweedie"),
        ("--quantile 0.5", 2, "--loss quantile"),
        ("--offset years", 2, "both"),
        ("--standard-errors --l1 0.1", 2, "L1"),
        ("--standard-errors --positive", 2, "bounds"),
        ("--confidence 95", 2, "between 0 and 1"),
        ("--base area=moon", 1, "no value"),
    ];
    for (options, status, cause) in refusals {
        folder.fails(&format!("train {COUNTS} {options}"), status, cause);
    }
    folder.write("twins.csv", "a,b,y\n1,2,0.5\n2,4,1\n4,8,3\n5,10,2\n");
    folder.fails("train twins.csv --standard-errors", 1, "singular");
    folder.fails("train claims.csv --label cost --loss tweedie --power 2", 2, "between 1 and 2");
    folder.fails("train claims.csv --label area --offset years", 2, "one output");
}
