//! Two folders of results side by side, as of two machines or two commits.

use std::path::Path;

use serde_json::{Value, json};

use super::{FILES, FORMAT, Table, html, text};
use crate::bench::interval::{LEAST_DOUBT, Ratio};
use crate::bench::wording::number;
use crate::error::{Error, Result};
use crate::io::write_atomically;

/// Runs that did not take turns may differ by this much more, as the logarithm of a factor.
const APART: f64 = 0.07;

fn read(folder: &Path) -> Result<Value> {
    let path = if folder.is_file() { folder.to_owned() } else { folder.join(FILES[0]) };
    let all = serde_json::from_slice::<Value>(&std::fs::read(&path).map_err(Error::io(&path))?).ok();
    let all = all.filter(|all| all["format"] == FORMAT && all["measurements"].is_array());
    all.ok_or_else(|| {
        Error::Input(format!("{}: these are no results of bench, sweep, study or scaling", path.display()))
    })
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn words(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned).replace(char::is_control, " ")
}

/// Each trial with its problem.
fn trials(all: &Value) -> impl Iterator<Item = (&Value, &Value)> {
    items(&all["measurements"])
        .iter()
        .map(|trial| (&all["problems"][trial["problem"].as_u64().unwrap_or(0) as usize], trial))
}

fn are_alike((a, own): (&Value, &Value), (b, other): (&Value, &Value)) -> bool {
    let data = if a["checksum"].is_string() && b["checksum"].is_string() { "checksum" } else { "data" };
    own["label"] == other["label"]
        && [data, "rows", "columns", "loss", "l2", "l1", "intercept"].iter().all(|key| a[key] == b[key])
}

/// Each ε with its timings, of which a miss is infinite.
fn timings(trial: &Value) -> Vec<(f64, Vec<f64>)> {
    let seconds = |value: &Value| value.as_f64().unwrap_or(f64::INFINITY);
    let own = |(at, milestone): (usize, &Value)| {
        let of_runs = || items(&trial["runs"]).iter().map(|run| seconds(&run["to_epsilon"][at]["seconds"])).collect();
        (
            seconds(&milestone["epsilon"]),
            trial["timings"][at].as_array().map_or_else(of_runs, |all| all.iter().map(seconds).collect()),
        )
    };
    items(&trial["to_epsilon"])
        .iter()
        .enumerate()
        .map(own)
        .filter(|(_, all): &(f64, Vec<f64>)| !all.is_empty())
        .collect()
}

/// Writes `report.html` and `comparison.json` into a folder, and returns that JSON and a summary. A ratio is the seconds
/// of the second over those of the first.
pub fn compare_results(sides: [&Path; 2], folder: &Path) -> Result<(Value, String)> {
    let [a, b] = [read(sides[0])?, read(sides[1])?];
    let speeds =
        a["machine"]["multiply_adds_per_second"].as_f64().zip(b["machine"]["multiply_adds_per_second"].as_f64());
    let drift = speeds.filter(|_| a["machine"]["cpu"] == b["machine"]["cpu"]).map_or(0.0, |(a, b)| (a / b).ln().abs());
    let (mut table, mut found) =
        (Table::new("seconds", ["trial", "problem", "ε", "A", "B", "B / A", "B is"]), Vec::new());
    let mut left = Vec::from_iter(trials(&b));
    for (problem, own) in trials(&a) {
        let Some((_, other)) =
            left.iter().position(|&other| are_alike((problem, own), other)).map(|at| left.remove(at))
        else {
            continue;
        };
        let (first, second) = (timings(own), timings(other));
        let shared =
            Vec::from_iter(first.iter().filter_map(|(epsilon, own)| {
                Some((epsilon, own, &second.iter().find(|other| other.0 == *epsilon)?.1))
            }));
        let is_reached =
            |(_, own, other): &&(_, &Vec<f64>, &Vec<f64>)| own.iter().chain(*other).all(|seconds| seconds.is_finite());
        let Some(&(epsilon, first, second)) = shared.iter().rfind(is_reached).or(shared.first()) else { continue };
        let ratio = Ratio::of(second, first, LEAST_DOUBT + APART + drift);
        let seconds =
            [first, second].map(|all| (all.iter().map(|seconds| seconds.ln()).sum::<f64>() / all.len() as f64).exp());
        let title = format!(
            "{}, {}, λ₂ = {}",
            words(&problem["data"]),
            words(&problem["loss"]),
            number(problem["l2"].as_f64().unwrap_or(0.0))
        );
        let names = [words(&own["label"]), title, format!("{epsilon:e}")];
        table.row(names.into_iter().chain(seconds.map(number)).chain([ratio.words(), ratio.verdict.into()]));
        let mut entry = json!(ratio);
        (entry["label"], entry["problem"], entry["epsilon"], entry["seconds"]) =
            (own["label"].clone(), problem.clone(), json!(epsilon), json!(seconds));
        entry["threads"] = json!([own["threads"], other["threads"]]);
        found.push(entry);
    }
    if found.is_empty() {
        return Err(Error::Input(
            "the two have no trial in common: run the same command on the same data for both".into(),
        ));
    }
    let mut runs = Table::new("the two runs", ["", "A", "B"]);
    for key in [
        "/command",
        "/version",
        "/commit",
        "/compiler",
        "/date",
        "/machine/cpu",
        "/machine/cores",
        "/machine/isa",
        "/warning",
    ] {
        let [a, b] = [&a, &b].map(|all| all.pointer(key).filter(|value| !value.is_null()).map_or("–".into(), words));
        runs.row([key.rsplit('/').next().unwrap_or(key).to_owned(), a, b]);
    }
    let count = |verdict: &str| found.iter().filter(|trial| trial["verdict"] == verdict).count();
    let unmatched = trials(&a).count() + trials(&b).count() - 2 * found.len();
    let conclusion = format!(
        "B is faster in {} trials and slower in {}, and in {} the two cannot be told apart. {unmatched} have no match.",
        count("faster"),
        count("slower"),
        count("same")
    );
    let all = json!({ "trials": found, "unmatched": unmatched, "conclusion": conclusion });
    let body = [
        html::element("h1", "svrg: compare"),
        html::element("p", &conclusion),
        html::table(&runs),
        html::table(&table),
    ]
    .concat();
    std::fs::create_dir_all(folder).map_err(Error::io(folder))?;
    for (name, content) in [("comparison.json", format!("{all}\n")), (FILES[3], html::document("svrg: compare", &body))]
    {
        write_atomically(folder.join(name), |out| out.write_all(content.as_bytes()))?;
    }
    Ok((all, format!("{}\n\n{conclusion}", text::aligned(&table))))
}
