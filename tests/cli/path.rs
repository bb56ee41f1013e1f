//! `svrg path`.

use serde_json::json;

use crate::support::*;

/// y = 5 + 2a − b on orthogonal columns, whose lasso shrinks each weight towards 0 by the strength.
fn with_table() -> Folder {
    let folder = Folder::new();
    folder.write("d.csv", "a,=b<,y\n1,1,6\n1,-1,8\n-1,1,2\n-1,-1,4\n");
    folder
}

#[test]
fn every_step_is_the_soft_threshold_and_is_certified() {
    let folder = with_table();
    let report = folder.json("path d.csv --loss squared --penalties 4 --smallest 0.25 --plot p.svg --models steps");
    assert_close(&column(&report["path"], "l1"), &[2.0, 1.0, 0.5, 0.25], 1e-9);
    assert!(report["status"] == "converged" && column(&report["path"], "gap").iter().all(|&gap| gap <= 1e-6));
    let written = folder.read("d.csv.path.csv");
    let last = Vec::from_iter(written.lines().filter_map(|line| line.strip_prefix("4,0.25,0,,")?.split_once(',')));
    assert_eq!(Vec::from_iter(last.iter().map(|cells| cells.0)), ["(intercept)", "a", "'=b<"], "{written}");
    assert_close(&Vec::from_iter(last.iter().map(|cells| cells.1.parse().unwrap())), &[5.0, 1.75, -0.75], 1e-5);
    assert_close(&numbers_in(&folder.ok("predict steps/step-3.json d.csv").out), &[6.0, 7.0, 3.0, 4.0], 1e-5);
    let plot = folder.read("p.svg");
    assert!(plot.contains("=b&lt;") && plot.matches("<svg").count() == plot.matches("</svg>").count());
}

#[test]
fn a_list_of_models_holds_the_given_strengths_strongest_first() {
    let folder = with_table();
    let text = folder.ok("path d.csv --loss squared --l1-ratio 0 --strengths 1,3 --positive -o all.json").out;
    assert!(text.contains("2 steps"), "{text}");
    let models = folder.read_json("all.json");
    assert_close(&[0, 1].map(|step| coefficients(&models[step])).concat(), &[0.5, 0.0, 5.0, 1.0, 0.0, 5.0], 1e-3);
}

#[test]
fn each_label_has_lines_of_its_own() {
    let folder = Folder::new();
    folder.write("d", "x,y 1:1 2:1\nx 1:1\ny 2:1\n 3:1\n");
    let ran = folder.ok("path d --strengths 0.05 -o -");
    let names = Vec::from_iter(ran.out.lines().skip(1).filter_map(|line| Some(line.rsplit_once(',')?.0)));
    assert_eq!(names, ["x,(intercept)", "x,1", "y,(intercept)", "y,2"].map(|name| format!("1,0.05,0,{name}")));
}

#[test]
fn a_step_that_stops_short_is_written_and_told() {
    let folder = Folder::new();
    let ran =
        folder.fails("path breast-cancer.svm --strengths 1e-4 --max-epochs 1 -o p.json --json", 3, "1 step stopped");
    assert!(ran.out.contains("\"budget\"") && folder.read_json("p.json")[0]["training"]["status"] == json!("budget"));
    folder.fails("path breast-cancer.svm -o breast-cancer.svm", 2, "is an input");
}
