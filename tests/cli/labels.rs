//! Many labels and many targets.

use serde_json::json;

use crate::support::*;

/// Rows whose first three features are the scores of the labels a, b and c of the stored model.
const SCORED: &str = "a,c 1:2 2:1 3:-1\nb 1:-2 2:3 3:1\n 1:1 2:-1 3:-2\nb,a 1:-1 2:-2 3:-0.5\n";

#[test]
fn each_label_is_the_fit_of_that_label_alone() {
    let (folder, rows) = (Folder::new(), Rows::random(120, 5, &[0.0, 1.0, 2.0], 6));
    let has = |row: usize, label: usize| rows.y[row] == label as f64 || row % 7 == label;
    let with = |spell: &dyn Fn(usize) -> String| {
        let text = rows.libsvm();
        let line = |(row, line): (usize, &str)| format!("{}{}\n", spell(row), &line[1..]);
        text.lines().enumerate().map(line).collect::<String>()
    };
    // The labels 10, 9 and 8 sort as numbers, so the outputs come in the opposite order.
    let list = |row| Vec::from_iter((0..3).filter(|&label| has(row, label)).map(|label| (10 - label).to_string()));
    folder.write("d", &with(&|row| list(row).join(",")));
    let line = |row: usize| {
        let cells = rows.x[row].iter().map(f64::to_string).chain((0..3).map(|label| has(row, label).to_string()));
        Vec::from_iter(cells).join(",") + "\n"
    };
    folder.write("d.csv", &format!("a,b,c,d,e,p,q,r\n{}", (0..120).map(line).collect::<String>()));
    folder.ok("convert d -o d.csr --shuffle");

    let options = "-o m --l1 0.01 --l2 0.01 --tol 1e-12";
    let alone = [2, 1, 0].map(|label| {
        folder.write("one", &with(&|row| u8::from(has(row, label)).to_string()));
        folder.ok(&format!("train one {options}"));
        coefficients(&folder.read_json("m"))
    });
    let wanted = Vec::from_iter(alone.iter().flat_map(|all| &all[..5]).chain(alone.iter().map(|all| &all[5])).copied());
    for (data, names) in
        [("d", ["8", "9", "10"]), ("d.csr", ["8", "9", "10"]), ("d.csv --label r,q,p", ["r", "q", "p"])]
    {
        let report = folder.json(&format!("train {data} {options}"));
        assert_eq!((&report["labels"], &folder.read_json("m")["labels"]), (&json!(names), &json!(names)));
        assert_close(&coefficients(&folder.read_json("m")), &wanted, 1e-4);
        assert_eq!(folder.json(&format!("predict m {data}"))["metrics"]["micro_f1"], report["training"]["micro_f1"]);
    }
}

#[test]
fn lists_ranks_and_metrics_are_as_worked_by_hand() {
    let folder = Folder::with(&[("m", "model-format-2-labels.json")]);
    folder.write("d", SCORED);
    assert_eq!(folder.ok("predict m d").out, "a,b\nb,c\na\n\n");
    assert_eq!(folder.ok("predict m d --top 2").out, "a b\nb c\na b\nc a\n");
    assert!(folder.ok("predict m d --top 9 --output score").out.starts_with("a:2 b:1 c:-1 d:-9\n"));
    folder.ok("predict m d -o out.csv --column-names");
    assert_eq!(folder.read("out.csv"), "prediction\n\"a,b\"\n\"b,c\"\na\n\"\"\n");
    let chances = numbers_in(&folder.ok("predict m d --output probability").out);
    assert_close(&chances[..4], &[2.0, 1.0, -1.0, -9.0].map(|score: f64| 1.0 / (1.0 + (-score).exp())), 1e-15);

    // The two F1 are scikit-learn's `f1_score`.
    let metrics = &folder.json("predict m d --top 2")["metrics"];
    let keys = ["precision_at_1", "precision_at_2", "precision_at_3", "micro_f1", "macro_f1"];
    assert_close(&keys.map(|key| number(&metrics[key])), &[0.5, 0.375, 5.0 / 12.0, 0.4, 0.25], 1e-15);
    folder.write("new", &format!("{SCORED}z 7:1\n"));
    let report = folder.json("predict m new");
    assert_close(&[number(&report["metrics"]["micro_f1"])], &[4.0 / 11.0], 1e-15);
    assert!(report["notes"].to_string().contains("label of 1 row"));
    folder.write("bare", "1:1\n");
    assert_eq!(folder.json("predict m bare")["metrics"], json!({}));
}

#[test]
fn classes_can_be_ranked_too() {
    let folder = Folder::new();
    let model = json!({"format": 1, "loss": "hinge", "classes": ["no", "yes"], "features": [1], "weights": [[1]], "intercepts": [0]});
    folder.write("m", &model.to_string());
    folder.write("d", "no 1:2\nno 1:-1\n");
    let ran = folder.ok("predict m d --top 2 --output score");
    assert!(ran.out == "yes:2 no:-2\nno:1 yes:-1\n" && ran.err.contains("precision-at-2 0.5"), "{ran:?}");
    folder.ok("train wine-alcohol.svm -o m");
    folder.fails("predict m d --top 1", 2, "needs classes or labels");
}

#[test]
fn a_search_scores_whole_lists() {
    let folder = Folder::new();
    folder.write("d", &"x,y 1:1 2:1\nx 1:1\ny 2:1\nz 3:1\n".repeat(10));
    // A weak penalty gets every label right: 5 labels in 4 rows.
    for (metric, wanted) in [("precision-at-2", 5.0 / 8.0), ("micro-f1", 1.0), ("macro-f1", 1.0)] {
        let search =
            &folder.json(&format!("tune d --strengths 10,0.001 --folds 2 --metric {metric} --plot p.svg"))["search"];
        assert_eq!((&search["metric"], &search["best"]), (&json!(metric), &json!(1)));
        assert_close(&[number(&search["path"][1]["mean"])], &[wanted], 1e-15);
    }
}

#[test]
fn targets_keep_the_order_that_they_were_given_in() {
    let folder = Folder::with(&[("stored", "model-format-2-targets.json")]);
    folder.write("d.csv", "a,x,b\n9,1,2\n8,2,4\n7,3,6\n");
    let report = folder.json("train d.csv --label b,a -o m --l2 1e-9");
    assert_eq!((&report["loss"], &report["targets"]), (&json!("squared"), &json!(["b", "a"])));
    assert_close(&coefficients(&folder.read_json("m")), &[2.0, -1.0, 0.0, 10.0], 1e-5);
    let search = &folder.json("tune d.csv --label b,a -o m --strengths 1e-9 --folds 3")["search"];
    assert_close(&column(&search["path"], "mean"), &[0.0], 1e-8);
    folder.fails("train d.csv --label a,b --warm-start m", 1, "target \"b\"");
    folder.fails("train d.csv --label a,b --loss logistic", 1, "column 'a' must hold 1");

    folder.write("new.csv", "x,b,a\n5,14,\n1,2,7\n");
    assert_eq!(folder.ok("predict stored new.csv --column-names").out, "b a\n10 5\n2 9\n");
    // b is 4 too low in one of two rows, and a is 2 too high in the one where it is known.
    let metrics = &folder.json("predict stored new.csv")["metrics"];
    assert_close(&["pinball", "absolute_error"].map(|key| number(&metrics[key])), &[(1.5 + 0.5) / 2.0, 2.0], 1e-15);
}

#[test]
fn sparse_weights_are_stored_sparsely_and_classes_still_in_format_1() {
    let folder = Folder::new();
    let rows = "a 1:1\nb 500:1\nc 1000:1\n".repeat(4);
    folder.write("classes", &rows);
    folder.write("lists", &format!("{rows}a,c 1:1 1000:1\n"));
    folder.ok("train lists -o m --l1 0.05");
    assert_eq!(folder.read_json("m")["weights"][0]["columns"], json!([0]));
    assert_eq!(folder.ok("predict m classes --top 1").out, "a\nb\nc\n".repeat(4));
    folder.ok("train lists -o m --l1 0.05 --warm-start m --max-epochs 1");
    folder.ok("train classes -o m --loss logistic --l1 0.05");
    let model = folder.read_json("m");
    assert_eq!((&model["format"], coefficients(&model).len()), (&json!(1), 3003));
}

/// Held densely, the weights would take 8 GB, and the rows' scores 240 MB.
#[cfg(target_os = "linux")]
#[test]
fn ten_thousand_labels_on_a_hundred_thousand_features_predict_in_little_memory() {
    let (folder, labels) = (Folder::new(), 0..10_000);
    let weights = Vec::from_iter(labels.clone().map(|label| json!({"columns": [10 * label], "values": [2]})));
    let model = json!({"format": 2, "loss": "logistic", "labels": Vec::from_iter(labels), "weights": weights,
        "features": Vec::from_iter(0..100_000), "intercepts": vec![-1; 10_000]});
    folder.write("m", &model.to_string());
    folder.write("d", &(0..3000).map(|row| format!("{}:1\n", 30 * row)).collect::<String>());
    let script = format!("ulimit -d 150000; exec '{SVRG}' predict m d --top 1 --threads 1 --quiet");
    let ran = Ran::from(folder.command("sh", "-c").arg(script).output().unwrap());
    assert!(ran.out.lines().eq((0..3000).map(|row| (3 * row).to_string())), "{}", ran.err);
}
