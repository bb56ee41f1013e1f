//! The sweep's grid, figures and advice.

use crate::support::{Folder, labelled, list, number};

#[test]
fn the_recommendation_is_the_fastest_trial_and_train_takes_it() {
    let folder = Folder::new();
    let results = folder.results("sweep two.svm --l2 0.1 --threads 1,2");
    let seconds =
        list(&results["measurements"]).iter().filter_map(|trial| trial["to_epsilon"][4]["seconds"]["median"].as_f64());
    assert_eq!(number(&results["recommendation"]["seconds"]), seconds.fold(f64::INFINITY, f64::min));
    assert!(
        list(&results["defaults"]).len() == 2
            && list(&results["defaults"]).iter().all(|it| number(&it["ratio"]) >= 1.0)
    );
    let shared = &results["theory"]["batch_shared"];
    let passes = |threads: &str| {
        labelled(&results, &format!("free-svrg, b = {shared}, {threads}"))["to_epsilon"][4]["passes"].clone()
    };
    assert_eq!(passes("1 thread"), passes("2 threads"));
    let figure = folder.read("out/two.svm-logistic-0.1-passes-by-batch.svg");
    assert!(["theory C(b)", "b* = ", &format!("b̄ = {shared}")].iter().all(|text| figure.contains(text)));
    let train = format!("train two.svm --l2 0.1 --quiet {}", results["recommendation"]["options"].as_str().unwrap());
    assert!(folder.command(&train).status().unwrap().success());
}

#[test]
fn each_swept_setting_gets_its_figures() {
    let folder = Folder::new();
    let results =
        folder.results("sweep real.svm --method svrg --loop 30,120 --step 0.03,0.1,1e3 --threads 1 --seeds 1");
    assert_eq!(list(&results["measurements"]).len(), 1 + 2 * 3);
    for end in
        ["passes-by-loop.svg", "seconds-by-loop.svg", "passes-by-step.svg", "seconds-by-step.svg", "speed-up.svg"]
    {
        assert!(folder.figures().iter().any(|name| name.ends_with(end)), "{end}");
    }
}

#[test]
fn nothing_is_recommended_if_nothing_arrives() {
    let folder = Folder::new();
    assert!(folder.results("sweep real.svm --batch 1,2 --threads 1 --max-passes 0")["recommendation"].is_null());
    assert!(folder.read("out/report.html").contains("No trial reached"));
}

#[test]
fn threads_with_no_list_time_the_defaults_from_one_core_to_all() {
    let (folder, cores) = (Folder::new(), std::thread::available_parallelism().unwrap().get());
    let results = folder.results("sweep two.svm --seeds 1 --max-passes 20 --threads");
    let counts: Vec<_> = (1..=cores).filter(|&count| count.is_power_of_two() || count == cores).collect();
    for (trials, method) in list(&results["measurements"]).chunks(counts.len()).zip(["auto", "free-svrg"]) {
        assert!(
            trials.iter().zip(&counts).all(|(trial, count)| trial["method"] == method && trial["threads"] == *count)
        );
    }
    assert_eq!(list(&results["measurements"]).len(), 2 * counts.len());
}

#[test]
fn the_speed_up_is_a_ratio_of_times_and_more_threads_than_cores_are_flagged() {
    let folder = Folder::new();
    let results = folder.results("sweep two.svm --method gd --seeds 1 --threads 1,1000");
    let seconds = |index: usize| {
        let timings = list(&results["measurements"][index]["timings"][4]);
        timings.iter().map(number).product::<f64>().powf(1.0 / timings.len() as f64)
    };
    let (said, ratio) = (results["conclusion"].to_string(), seconds(0) / seconds(1));
    assert!(said.contains(&format!(" is {ratio:.2} (")) && said.contains("on 1000 threads"), "{said}");
    assert!(
        said.contains("no real scaling") && folder.figures().iter().any(|name| name.ends_with("gd-by-threads.svg"))
    );
}

#[test]
fn a_report_opens_with_its_conclusion() {
    for (line, opening) in [
        ("sweep two.svm --batch 1,8 --threads 1", "Recommended: --method free-svrg"),
        ("bench two.svm --method saga,gd", "Fastest to 1e-10: "),
        ("study batch-size two.svm --l2 0.1", "Held: b* is at or near the fewest passes (1 of 1 case)"),
    ] {
        let folder = Folder::new();
        folder.results(line);
        let report = folder.read("out/report.html");
        assert!(report.contains(&format!("</h1>\n<div class=\"conclusion\">\n<p>{opening}")), "{line}");
    }
}

#[test]
fn dual_ascent_is_swept_beside_a_mark_of_its_own() {
    let folder = Folder::new();
    let results = folder.results("sweep two.svm --l2 0.1 --method sdca --batch 4,16 --threads 1 --seeds 1");
    let trial = labelled(&results, "sdca, b = 16");
    let figure = folder.read("out/two.svm-logistic-0.1-passes-by-batch.svg");
    assert_eq!(trial["batch"], 16);
    assert!(figure.contains(&format!("b̄ of sdca = {}", trial["batch_shared"])) && !figure.contains("b* = "));
}
