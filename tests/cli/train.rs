use serde_json::json;

use crate::support::*;

#[test]
fn a_file_name_is_enough() {
    let folder = Folder::new();
    let summary = folder.ok("train breast-cancer.svm").out;
    assert!(["converged", "objective", "gap", "accuracy 95.7"].iter().all(|word| summary.contains(word)), "{summary}");
    let model = folder.read_json("breast-cancer.svm.model.json");
    assert_eq!((&model["loss"], &model["classes"]), (&json!("logistic"), &json!(["-1", "1"])));
    assert_eq!(model["features"], json!((1..=30).collect::<Vec<_>>()));
    let quiet = folder.ok("train breast-cancer.svm -o again.json --quiet");
    assert_eq!((quiet.out + &quiet.err, folder.read_json("again.json")), (String::new(), model));
}

#[test]
fn the_json_tells_the_objective_of_the_model_written() {
    let (folder, rows) = (Folder::new(), Rows::random(200, 6, &[0.0, 1.0], 1));
    folder.write("d", &rows.libsvm());
    let report = folder.json("train d -o m --l2 0.01 --l1 0.02 --threads 2");
    let point = coefficients(&folder.read_json("m"));
    let (weights, intercept) = (&point[..6], point[6]);
    let loss = |(row, y): (&Vec<f64>, &f64)| ((1.0 - 2.0 * y) * (dot(row, weights) + intercept)).exp().ln_1p();
    let penalty: f64 = weights.iter().map(|w| 0.005 * w * w + 0.02 * w.abs()).sum();
    let objective = rows.x.iter().zip(&rows.y).map(loss).sum::<f64>() / 200.0 + penalty;
    assert_close(&[number(&report["objective"])], &[objective], 1e-12);
    assert!(report["status"] == "converged" && number(&report["gap"]) <= 1e-6 && report["threads"] == 2);
    assert!(report["rows"] == 200 && report["nonzeros"] == rows.libsvm().matches(':').count());
    assert!(["batch", "passes", "gradients", "seconds", "load_seconds"].iter().all(|key| number(&report[key]) > 0.0));
    assert!(report["method"].is_string() && report["isa"].is_string());
}

#[test]
fn the_labels_choose_the_loss() {
    let folder = Folder::new();
    assert_eq!(folder.json("train wine.csv --label cultivar")["loss"], "multinomial");
    assert_eq!(folder.json("train wine-alcohol.svm")["loss"], "squared");
    folder.write("two", "1.7 1:1\n1.2 1:-1\n");
    assert_eq!(folder.json("train two")["classes"], json!(["1.2", "1.7"]));
    folder.write("three", "1 1:1\n2 1:2\n3 1:3\n");
    assert!(folder.fails("train three", 1, "--loss multinomial").err.contains("--loss squared"));
    folder.write("one", "1 1:1\n1 1:2\n");
    folder.fails("train one", 1, "same label");
}

#[test]
fn penalties_and_intercepts_mean_what_the_help_says() {
    let folder = Folder::new();
    folder.write("d", "11 1:1\n12 1:2\n13 1:3\n");
    let cases = [
        ("-C 1", [2.0 / 3.0, 32.0 / 3.0]),
        ("--l2 2", [0.25, 11.5]),
        ("--l1 0.5", [0.25, 11.5]),
        ("-C 1 --l1-ratio 1", [0.5, 11.0]),
        ("-C 1 --no-intercept", [74.0 / 15.0, 0.0]),
    ];
    for (options, wanted) in cases {
        folder.ok(&format!("train d -o m --loss squared --tol 1e-13 {options}"));
        assert_close(&coefficients(&folder.read_json("m")), &wanted, 1e-5);
    }
    folder.ok("train d -o m --loss huber --delta 0.25");
    assert_eq!(folder.read_json("m")["delta"], 0.25);
}

#[test]
fn row_and_class_weights_are_copies_of_rows() {
    let (folder, rows) = (Folder::new(), Rows::random(60, 4, &[-1.0, 1.0], 2));
    let text = rows.libsvm();
    let negatives: String = text.split_inclusive('\n').filter(|line| line.starts_with('-')).collect();
    folder.write("d", &text);
    folder.write("copies", &format!("{text}{negatives}{negatives}"));
    folder.write("w", &rows.y.iter().map(|&y| if y < 0.0 { "3\n" } else { "1\n" }).collect::<String>());
    let fit = |options: &str| {
        folder.ok(&format!("train {options} -o m --tol 1e-13"));
        coefficients(&folder.read_json("m"))
    };
    let wanted = fit("copies");
    assert_close(&fit("d --weights w"), &wanted, 1e-5);
    assert_close(&fit("d --class-weight -1=3,+1.0=1"), &wanted, 1e-5);
    assert_close(&fit("d --class-weight balanced --l2 1e12"), &[0.0; 5], 1e-5);
    folder.fails("train d --class-weight 7=3", 2, "no class is \"7\"");
    folder.write("w", "1\n2\n");
    folder.fails("train d --weights w", 1, "2 weights for 60 rows");
}

#[test]
fn standardizing_equals_a_fit_on_scaled_columns_in_the_datas_own_units() {
    let (folder, mut rows) = (Folder::new(), Rows::random(80, 4, &[], 3));
    // A large offset, a tiny scale with gaps, a huge one, and a constant.
    rows.x.iter_mut().for_each(|row| *row = vec![2000.0 + row[0], row[1] / 4096.0, row[2] * 1e6, 0.1]);
    let weights: Vec<f64> = (0..80).map(|row| f64::from(row % 3)).collect();
    let mean = |of: &dyn Fn(&Vec<f64>) -> f64| dot(&rows.x.iter().map(of).collect::<Vec<_>>(), &weights) / 79.0;
    let deviation = |col: usize| mean(&|row| (row[col] - mean(&|row| row[col])).powi(2)).sqrt();
    let scales = [deviation(0), deviation(1), deviation(2), 1.0];
    let divide = |row: &Vec<f64>| row.iter().zip(scales).map(|(value, scale)| value / scale).collect();
    folder.write("raw", &rows.libsvm());
    folder.write("scaled", &Rows { x: rows.x.iter().map(divide).collect(), y: rows.y.clone() }.libsvm());
    folder.write("w", &weights.iter().map(|weight| format!("{weight}\n")).collect::<String>());
    for problem in ["--l2 0.1", "--l1 0.05", "--l2 0.1 --no-intercept"] {
        let options = format!("--f64 --weights w --tol 1e-11 {problem}");
        let own = folder.json(&format!("train raw -o a --standardize {options}"));
        let twin = folder.json(&format!("train scaled -o b {options}"));
        assert_close(&[number(&own["objective"])], &[number(&twin["objective"])], 1e-9);
        let predictions = ["predict a raw", "predict b scaled"].map(|line| numbers_in(&folder.ok(line).out));
        assert_close(&predictions[0], &predictions[1], 1e-4);
        let resumed = folder.run(&format!("train raw -o c --standardize {options} --warm-start a --max-passes 0"));
        assert!(matches!(resumed.status, Some(0 | 3)), "{resumed:?}");
        assert_close(&numbers_in(&folder.ok("predict c raw").out), &predictions[0], 1e-8);
    }
}

#[test]
fn a_warm_start_finds_its_features_by_index() {
    let folder = Folder::new();
    folder.write("d", "1 2:1 7:1\n-1 5:1\n");
    let start = json!({"format": 1, "loss": "hinge", "classes": [-1, 1], "features": [5, 7, 8],
        "weights": [[-0.5, 0.25, 9]], "intercepts": [0]});
    folder.write("start", &start.to_string());
    folder.fails("train d -o m --warm-start start --max-passes 0 --no-intercept", 3, "budget");
    let model = folder.read_json("m");
    let named = numbers(&model["features"]).into_iter().zip(numbers(&model["weights"][0]));
    assert_eq!(named.filter(|&(_, weight)| weight != 0.0).collect::<Vec<_>>(), [(5.0, -0.5), (7.0, 0.25)]);
    folder.write("other", "1 2:1\n2 5:1\n");
    folder.fails("train other --warm-start start", 1, "class \"-1\"");
}

#[test]
fn a_trace_and_a_plot_follow_the_fit() {
    let folder = Folder::new();
    let report = folder.json("train breast-cancer.svm --trace t.csv --plot p.svg");
    let mut trace = csv::Reader::from_path(folder.path("t.csv")).unwrap();
    let column = trace.headers().unwrap().iter().position(|name| name == "objective").unwrap();
    let objectives: Vec<f64> = trace.records().map(|row| row.unwrap()[column].parse().unwrap()).collect();
    assert_eq!(report["epochs"], objectives.len() - 1);
    assert_close(&objectives[objectives.len() - 1..], &[number(&report["objective"])], 1e-6);
    let plot = folder.read("p.svg");
    assert!(plot.starts_with("<svg") && plot.contains("duality gap") && plot.contains("<polyline"));
    assert_eq!(plot.matches("<svg").count(), plot.matches("</svg>").count());
}

#[test]
fn the_status_tells_a_spent_budget_from_a_divergence() {
    let folder = Folder::new();
    folder.fails("train breast-cancer.svm -o short --max-epochs 1", 3, "budget");
    assert_eq!(folder.read_json("short")["training"]["status"], "budget");
    let ran = folder.fails("train wine-alcohol.svm -o wild --method svrg --step 1e6 --json", 1, "diverged");
    assert!(ran.out.contains("\"status\": \"diverged\"") && !folder.path("wild").exists());
}

#[test]
fn a_refused_run_leaves_every_file_as_it_was() {
    let folder = Folder::new();
    folder.write("m", "precious");
    folder.write("bad", "1 1:1\n-1 1:nan\n");
    let (data, before) = (folder.read("breast-cancer.svm"), folder.listing());
    let options = [
        ("--l2 -1", "-1"),
        ("-C 0", "above 0"),
        ("-C 1 --l2 1", "cannot be used"),
        ("--loss probit", "logistic"),
        ("--tol nan", "tol"),
        ("--threads 0", "threads"),
        ("--delta 2", "huber"),
        ("--checkpoint 30", "--checkpoint-every"),
        ("--trace m", "two different outputs"),
        ("--plot ./breast-cancer.svm", "is an input"),
        ("--trace - --json", "standard output"),
    ];
    options
        .iter()
        .for_each(|(options, cause)| drop(folder.fails(&format!("train breast-cancer.svm -o m {options}"), 2, cause)));
    folder.fails("train bad -o m", 1, "line 2");
    folder.fails("train absent -o m", 1, "absent");
    folder.fails("train breast-cancer.svm -o m --warm-start bad", 1, "not a model");
    folder.fails("train breast-cancer.svm -o breast-cancer.svm", 2, "is an input");
    // The output is checked before the data is even read.
    folder.fails("train bad -o nowhere/m", 1, "nowhere/m");
    assert_eq!((folder.read("m"), folder.read("breast-cancer.svm")), ("precious".into(), data));
    assert_eq!(folder.listing(), before);
}

#[test]
fn shells_get_completions() {
    let script = Folder::new().ok("completions bash").out;
    assert!(script.contains("--warm-start") && script.contains("liblinear"));
}
