//! Each study sets its methods as its paper does.

use serde_json::Value;
use svrg::internal::bench::Study;

use crate::support::{Folder, ROWS, labelled, list, number};

fn passes(trial: &Value) -> f64 {
    number(&trial["to_epsilon"][0]["paper_passes"]["median"])
}

#[test]
fn every_study_judges_its_findings_on_any_data() {
    for &study in Study::ALL {
        let folder = Folder::new();
        let data = if study == Study::Interpolation { "two.svm" } else { "two.svm real.svm" };
        let results = folder.results(&format!("study {study} {data} --seeds 1 --max-passes 60 --threads 1"));
        assert!(results["complete"] == true && !folder.figures().is_empty(), "{study}");
        assert!(list(&results["findings"]).iter().any(|finding| finding["held"].is_boolean()), "{study}");
        assert!(list(&results["problems"]).iter().all(|problem| problem["intercept"] == false), "{study}");
    }
}

/// Rows of length 1 under the logistic loss with λ = 0.1 have Lmax = 0.35 and μ = 0.1.
#[test]
fn the_theory_settings_are_the_theorys() {
    let results = Folder::new().results("study theory-settings two.svm --l2 0.1");
    for (label, step, steps) in [
        ("svrg", 1.0 / 3.5, 70.0),
        ("free-svrg, b = 1, m*", 1.0 / 2.1, 10.5),
        ("free-svrg, b = 1, m = n", 1.0 / 2.1, 120.0),
    ] {
        let trial = labelled(&results, label);
        assert!(
            (number(&trial["step"]) - step).abs() < 1e-4 && (number(&trial["loop_length"]) - steps).abs() <= 1.0,
            "{label}"
        );
    }
    let ratio = passes(labelled(&results, "free-svrg, b = 1, m = n")) / passes(labelled(&results, "svrg"));
    let finding = &results["findings"][0];
    assert_eq!((number(&finding["value"]), &finding["held"]), (ratio, &(ratio <= 1.0).into()));
}

#[test]
fn a_long_loop_is_timed_from_inside() {
    let results = Folder::new().results("study batch-size two.svm --l2 0.1 --batch 120 --seeds 1");
    assert!(passes(labelled(&results, "b = 120")) < ROWS as f64, "one loop counts 2n passes");
}

#[test]
fn a_rival_runs_at_its_best_step() {
    let results =
        Folder::new().results("study tuning-free two.svm --loss logistic --batch 1 --step 0.001,1,1000 --seeds 2");
    assert_eq!(number(&results["problems"][0]["l2"]), 1.0 / ROWS as f64);
    assert_eq!(list(&labelled(&results, "svrg, α = 1000, search")["runs"]).len(), 1);
    assert_eq!(list(&labelled(&results, "svrg, α = 1")["runs"]).len(), 2);
}

#[test]
fn the_robustness_study_runs_fifty_loops() {
    let results = Folder::new().results("study step-robustness two.svm --loss squared --step 0.1 --seeds 1");
    assert!(
        list(&results["measurements"]).iter().all(|trial| trial["runs"][0]["epochs"] == 50 && trial["batch"] == 64)
    );
}

/// Two equal rows make every step a gradient step. F(w) = 1/4 + (w − 1/2)², and Free-SVRG's α = 1/12 takes a sixth off
/// w − 1/2. The snapshots lag behind that.
#[test]
fn a_curve_follows_the_iterate_and_leaves_out_the_pass_that_evaluates_it() {
    let folder = Folder::new();
    std::fs::write(folder.path("pair.svm"), "1 1:1\n1 1:1\n").unwrap();
    folder.results("study loop-length pair.svm --loss squared --l2 1 --seeds 1");
    let points: Vec<_> = folder.csv("out/traces.csv").into_iter().filter(|row| row["label"] == "m = n").collect();
    assert!(points.len() > 10 && points[0]["passes"].parse() == Ok(0.0));
    for point in points {
        let [passes, paper_passes, error] =
            ["passes", "paper_passes", "error"].map(|name| point[name].parse::<f64>().unwrap());
        let steps = 2.0 * (paper_passes - passes);
        // The file has six digits, and errors are measured from a bound a little below the optimum.
        assert!((error - (5.0f64 / 6.0).powf(2.0 * steps)).abs() < 1e-5 * error + 1e-8, "{error} after {steps} steps");
    }
}

#[test]
fn gradient_descent_has_the_power_1_without_strong_convexity_and_nesterov_2() {
    let results = Folder::new().results("study convex-rates --seeds 1 --max-passes 300");
    for (index, power) in [(1, 1.0), (3, 2.0)] {
        assert!((number(&results["findings"][index]["value"]) - power).abs() < 0.3, "{}", results["findings"][index]);
    }
}
