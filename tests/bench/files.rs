//! What is written, and when.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{Folder, list, number};

#[test]
fn a_report_records_how_it_was_made() {
    let folder = Folder::new();
    let line = "bench two.svm --method auto,saga --threads 1,2 --seed 7 --seeds 2";
    let results = folder.results(line);
    assert_eq!((&results["complete"], &results["version"]), (&true.into(), &env!("CARGO_PKG_VERSION").into()));
    let seeds: Vec<_> = list(&results["measurements"][3]["runs"]).iter().map(|run| number(&run["seed"])).collect();
    assert_eq!(seeds, [7.0, 8.0]);
    assert_eq!(list(&results["machine"]["bandwidth"]).len(), 2);
    let (report, machine) = (folder.read("out/report.html"), &results["machine"]);
    for fact in [
        line,
        "2, from 7",
        env!("CARGO_PKG_VERSION"),
        machine["isa"].as_str().unwrap(),
        machine["cpu"].as_str().unwrap(),
    ] {
        assert!(report.contains(fact), "{fact}");
    }
    assert!(!["src=", "<link", "url(", "<script"].iter().any(|outside| report.contains(outside)));
    assert_eq!(folder.figures().len(), 3);
    assert!(folder.figures().iter().all(|name| report.contains(&folder.read(&format!("out/{name}")))));
}

#[cfg(unix)]
#[test]
fn the_name_of_the_data_stays_text() {
    let (folder, name) = (Folder::new(), "=1+1,\"<b>&.svm");
    std::fs::rename(folder.path("two.svm"), folder.path(name)).unwrap();
    assert_eq!(folder.results(&format!("bench {name} --method auto"))["problems"][0]["data"], name);
    for file in folder.figures().into_iter().chain(["report.html".into()]) {
        let text = folder.read(&format!("out/{file}"));
        assert!(!text.contains("<b>") && text.contains("=1+1,&quot;&lt;b&gt;&amp;.svm"), "{file}");
        assert!(!file.contains(['<', '=', '"', '&']));
    }
    for file in ["out/results.csv", "out/traces.csv"] {
        assert_eq!(folder.csv(file)[0]["data"], format!("'{name}"));
    }
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_keeps_what_it_has_finished() {
    let folder = Folder::new();
    let mut command = folder.command("bench two.svm -o out --method auto,sgd --max-passes 1e12 --max-seconds 600");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(progress.any(|line| line.starts_with("trial 2 of 2: sgd")));
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&child.wait().unwrap()), Some(2));
    let results: Value = serde_json::from_str(&folder.read("out/results.json")).unwrap();
    assert_eq!((&results["complete"], list(&results["measurements"]).len()), (&false.into(), 1));
    assert!(folder.read("out/report.html").contains("did not finish") && folder.figures().len() == 3);
}

#[test]
fn a_method_that_cannot_run_is_named_beside_those_that_can() {
    let folder = Folder::new();
    let results = folder.results("bench two.svm --loss hinge --method sdca,working-set,gd --tol 1e-3");
    assert_eq!(results["measurements"][0]["method"], "sdca");
    assert!(folder.read("out/report.html").contains(" did not run: "));
}

#[test]
fn wrong_requests_are_refused_before_any_work() {
    let folder = Folder::new();
    std::fs::write(folder.path("three.svm"), "1 1:1\n2 1:2\n3 1:3\n").unwrap();
    std::fs::write(folder.path("results.csv"), "y,x\n0,1\n1,2\n").unwrap();
    for (line, status, cause) in [
        ("bench absent.svm --method gd --batch 4", 2, "gd has no option 'batch'"),
        ("bench absent.svm --seeds 0", 2, "seeds must be from 1"),
        ("bench absent.svm --tol 1e-20", 2, "tol must be 0, or at least 1e-14"),
        ("sweep absent.svm --threads 1,0", 2, "number of threads"),
        ("sweep absent.svm --method sagaa", 2, "sagaa"),
        ("sweep absent.svm", 1, "absent.svm"),
        ("bench three.svm --loss hinge", 2, "use the multinomial loss"),
        ("bench results.csv -o .", 2, "would be overwritten"),
        ("bench two.svm -o real.svm", 1, "real.svm"),
        ("study batch-size", 2, "needs data"),
        ("study loop-length absent.svm --step 1", 2, "has no option 'step'"),
        ("study rates --loss hinge", 2, "smooth loss"),
        ("study rates --l2 0", 2, "above 0"),
        ("study rates two.svm three.svm", 1, "three.svm: the labels are 3 different whole numbers"),
        ("study interpolation real.svm", 2, "needs classes"),
    ] {
        folder.fails(line, status, cause);
    }
}

#[test]
fn probabilities_come_from_a_file_that_no_output_replaces() {
    let folder = Folder::new();
    // Half of the rows are drawn a third as often as the rest, so half as often as on average.
    std::fs::write(folder.path("p.txt"), "1\n3\n".repeat(crate::support::ROWS / 2)).unwrap();
    let results =
        folder.results("bench two.svm --method auto,saga --batch 1 --probabilities p.txt --no-intercept --l2 0.1");
    let step = results["measurements"][1]["step"].as_f64().unwrap();
    assert!((step - 1.0 / (3.0 * (2.0 * 0.25 + 0.1))).abs() < 1e-4, "{step}");
    folder.fails("train two.svm --probabilities p.txt -o p.txt", 2, "p.txt");
    std::fs::write(folder.path("p.txt"), "1\n3\n").unwrap();
    folder.fails("train two.svm --probabilities p.txt", 1, "2 probabilities for 120 rows");
}
