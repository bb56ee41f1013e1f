//! Counts of gradients and passes, against cases worked by hand.

use crate::support::{COLUMNS, Folder, ROWS, labelled, list, number};

fn column(folder: &Folder, label: &str, name: &str) -> Vec<f64> {
    let rows = folder.csv("out/traces.csv");
    rows.iter().filter(|row| row["label"] == label).map(|row| row[name].parse().unwrap()).collect()
}

/// With x = 1, 1 and y = 0, 2 and λ = 1, F(w) = 3/4 + (w − 1/2)². A step of 1/4 halves w − 1/2, so
/// after k steps the relative error is 4⁻ᵏ/3.
#[test]
fn gradient_descent_reaches_each_epsilon_when_the_closed_form_says() {
    let folder = Folder::new();
    std::fs::write(folder.path("pair.svm"), "0 1:1\n2 1:1\n").unwrap();
    let results =
        folder.results("bench pair.svm --loss squared --l2 1 --no-intercept --method gd --step 0.25 --seeds 1");
    assert!((number(&results["problems"][0]["optimum"]) - 0.75).abs() < 1e-14);
    let errors = column(&folder, "gd, α = 0.25", "error");
    assert!((errors[0] - 1.0 / 3.0).abs() < 1e-6 && (errors[2] - 1.0 / 48.0).abs() < 1e-6);
    let start = column(&folder, "gd, α = 0.25", "passes")[0];
    let milestones = list(&results["measurements"][0]["to_epsilon"]).iter();
    let steps: Vec<_> = milestones.map(|milestone| number(&milestone["passes"]["median"]) - start).collect();
    assert_eq!(steps, [3.0, 5.0, 6.0, 8.0, 10.0, 11.0, 13.0, 15.0, 16.0]);
    assert_eq!(errors.len(), 17, "the run ends at the last ε");
}

/// A loop of 15 steps of 4 rows is half a pass over 120 rows, or a whole one at 2b a step, and its snapshot is another.
#[test]
fn an_epoch_costs_its_steps_and_its_snapshot() {
    let folder = Folder::new();
    let results =
        folder.results("bench two.svm --method free-svrg,svrg,saga,sgd --batch 4 --loop 15 --seeds 1 --max-passes 12");
    let epochs = [
        ("free-svrg, b = 4, m = 15", 1.5, 2.0),
        ("svrg, b = 4, m = 15", 1.5, 2.0),
        ("saga, b = 4", 1.0, 1.0),
        ("sgd, b = 4", 1.0, 1.0),
    ];
    for (label, passes, paper_passes) in epochs {
        for (name, each) in [("passes", passes), ("paper_passes", paper_passes)] {
            let counts = column(&folder, label, name);
            assert_eq!(counts[4] - counts[1], 3.0 * each, "{name} of {label}: {counts:?}");
        }
        let trial = labelled(&results, label);
        let run = |field: &str| number(&trial["runs"][0][field]);
        // The run is one of three, so its rate is the least, the median or the most.
        let is_a_rate = |field: &str, count: f64| {
            ["low", "median", "high"]
                .iter()
                .any(|end| (number(&trial[field][end]) * run("seconds") - count).abs() < 1e-6)
        };
        assert_eq!(run("gradients"), (run("passes") * ROWS as f64).round());
        assert!(is_a_rate("gradients_per_second", run("gradients")));
        assert!(is_a_rate("nonzeros_per_second", run("gradients") * COLUMNS as f64));
        let parts = run("setup_seconds") + run("snapshot_seconds") + run("inner_seconds");
        assert!((parts / run("seconds") - 1.0).abs() < 1e-6);
    }
}

#[test]
fn a_miss_is_shown_as_missed() {
    let folder = Folder::new();
    let results = folder.results("bench real.svm --method auto,sgd,gd --step 0.01,1e6 --max-passes 60");
    let last = |label: &str| list(&labelled(&results, label)["to_epsilon"])[8].clone();
    assert_eq!((number(&last("auto")["epsilon"]), number(&last("auto")["reached"])), (1e-10, 3.0));
    assert!(last("sgd, α = 0.01")["reached"] == 0 && last("sgd, α = 0.01")["seconds"]["median"].is_null());
    assert_eq!(labelled(&results, "gd, α = 1e6")["runs"][0]["status"], "diverged");
    let rows = folder.csv("out/results.csv");
    assert_eq!(rows.len(), 5 * 3 * 9);
    assert!(rows.iter().all(|row| (row["reached"] == "false") == row["seconds"].is_empty()));
    let report = folder.read("out/report.html");
    assert!(report.contains("<td>missed</td>") && report.contains("<td>diverged</td>"));
}
