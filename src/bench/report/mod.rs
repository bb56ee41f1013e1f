//! What an experiment gave, and the files that hold it.

mod compared;
mod finding;
mod html;
mod text;
mod tidy;

use std::collections::HashSet;
use std::path::Path;
use std::rc::Rc;

use serde_json::json;

use super::case::Facts;
use super::chart::Chart;
use super::machine::Machine;
use super::measurement::Measurement;
use super::protocol::Limits;
use crate::error::Result;
use crate::io::write_atomically;
pub use compared::compare_results;
pub(super) use finding::{Claim, Finding};

/// The files that every experiment writes, beside its figures.
pub const FILES: [&str; 4] = ["results.json", "results.csv", "traces.csv", "report.html"];
/// The version of `results.json`.
const FORMAT: u32 = 1;
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// It is empty unless the build was of a checkout.
const COMMIT: &str = env!("SVRG_COMMIT");
const COMPILER: &str = env!("SVRG_COMPILER");

/// All that an experiment has measured and concluded.
pub struct Results {
    pub(super) experiment: &'static str,
    pub(super) introduction: String,
    /// False if it was interrupted or failed, and while it is running.
    pub complete: bool,
    command: String,
    /// When it began, in UTC.
    date: String,
    pub(super) seed: u64,
    pub(super) limits: Limits,
    pub(super) epsilons: Vec<f64>,
    pub(super) machine: Machine,
    pub(super) problems: Vec<Facts>,
    pub(super) measurements: Vec<Rc<Measurement>>,
    pub(super) sections: Vec<Section>,
    /// What only this experiment has, as further fields of the JSON.
    pub(super) extras: serde_json::Map<String, serde_json::Value>,
}

pub(super) struct Section {
    pub title: String,
    pub notes: Vec<String>,
    pub tables: Vec<Table>,
    /// Each with the end of its file's name.
    figures: Vec<(String, Chart)>,
    pub findings: Vec<Finding>,
    /// Sentences for the top of the report, the most important first.
    pub conclusion: Vec<String>,
}

/// A cell's second line, if it has one, is a detail that only the HTML shows.
pub(super) struct Table {
    caption: String,
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Section {
    pub fn new(title: String, note: String) -> Self {
        let (tables, figures, findings, conclusion) = Default::default();
        Self { title, notes: vec![note], tables, figures, findings, conclusion }
    }

    pub fn figure(&mut self, name: &str, chart: Chart) {
        self.figures.push((name.into(), chart));
    }
}

impl Table {
    pub fn new<T: Into<String>>(caption: impl Into<String>, header: impl IntoIterator<Item = T>) -> Self {
        Self { caption: caption.into(), header: header.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }
}

impl Results {
    pub(super) fn new(command: String, seed: u64, machine: Machine) -> Self {
        let (experiment, introduction, epsilons, problems, measurements, sections, extras) = Default::default();
        let (complete, limits) = (false, Limits::USUAL);
        Self {
            experiment,
            introduction,
            complete,
            command,
            date: now(),
            seed,
            limits,
            epsilons,
            machine,
            problems,
            measurements,
            sections,
            extras,
        }
    }

    /// Whether no trial was finished, in which case no file is written.
    pub fn is_empty(&self) -> bool {
        self.measurements.is_empty()
    }

    /// What the experiment comes to: each claim's tally over all problems, or what the sections conclude.
    fn conclusion(&self) -> Vec<String> {
        let findings: Vec<_> = self.sections.iter().flat_map(|section| &section.findings).collect();
        let are_several = self.sections.iter().filter(|section| !section.conclusion.is_empty()).count() > 1;
        let stated = self.sections.iter().flat_map(|section| {
            section
                .conclusion
                .iter()
                .map(move |line| if are_several { format!("{}: {line}", section.title) } else { line.clone() })
        });
        stated.chain(finding::tallies(&findings)).collect()
    }

    /// The content of `results.json`.
    pub fn json(&self) -> String {
        let findings = self.sections.iter().flat_map(|section| {
            section.findings.iter().map(|finding| {
                let mut finding = json!(finding);
                finding["section"] = json!(section.title);
                finding
            })
        });
        let mut all = json!({
            "format": FORMAT,
            "experiment": self.experiment,
            "complete": self.complete,
            "version": VERSION,
            "commit": Some(COMMIT).filter(|commit| !commit.is_empty()),
        "compiler": COMPILER,
        "date": self.date,
        "figures": self.figures().0,
        "warning": self.machine.warning(),
        "command": self.command,
            "seed": self.seed,
            "limits": self.limits,
            "machine": self.machine,
            "problems": self.problems,
            "conclusion": self.conclusion(),
            "findings": findings.collect::<Vec<_>>(),
        });
        self.extras.iter().for_each(|(key, value)| all[key] = value.clone());
        all["measurements"] = json!(self.measurements.iter().map(Rc::as_ref).collect::<Vec<_>>());
        all.to_string()
    }

    /// The tables and the conclusions, for a terminal.
    pub fn summary(&self) -> String {
        text::summary(self)
    }

    /// Each figure's file, and its chart.
    fn figures(&self) -> (Vec<String>, Vec<&Chart>) {
        let mut taken = HashSet::new();
        let all = self.sections.iter().flat_map(|section| section.figures.iter().map(move |figure| (section, figure)));
        let named = all.map(|(section, (name, chart))| {
            let mut stem = format!("{}-{}", slug(&section.title), slug(name));
            while !taken.insert(stem.clone()) {
                stem += "-again";
            }
            (stem + ".svg", chart)
        });
        named.unzip()
    }

    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        let write = |name: &str, text: &str| write_atomically(folder.join(name), |out| out.write_all(text.as_bytes()));
        let [json, tidy, traces, report] = FILES;
        let (names, charts) = self.figures();
        remove_stale_figures(folder, &names);
        write(json, &(self.json() + "\n"))?;
        write_atomically(folder.join(tidy), |out| tidy::results(self, out))?;
        write_atomically(folder.join(traces), |out| tidy::traces(self, out))?;
        names.iter().zip(charts).try_for_each(|(name, chart)| write(name, &chart.svg()))?;
        write(report, &html::page(self))
    }
}

fn now() -> String {
    let seconds = std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as i64);
    chrono::DateTime::from_timestamp(seconds, 0).map_or(String::new(), |time| format!("{:?}Z", time.naive_utc()))
}

/// Removes the figures that an earlier experiment has listed, but for those named.
fn remove_stale_figures(folder: &Path, kept: &[String]) {
    let earlier = std::fs::read(folder.join(FILES[0]))
        .ok()
        .and_then(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).ok());
    let listed = earlier.iter().filter_map(|all| all["figures"].as_array()).flatten().filter_map(|name| name.as_str());
    let is_stale =
        |name: &&str| name.ends_with(".svg") && !name.contains(['/', '\\']) && !kept.iter().any(|own| own == name);
    listed.filter(is_stale).for_each(|name| drop(std::fs::remove_file(folder.join(name))));
}

/// Words of ASCII letters, digits and points, joined by hyphens: safe in a file's name anywhere.
fn slug(text: &str) -> String {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '.');
    let words: Vec<_> = words.map(|word| word.trim_matches('.')).filter(|word| !word.is_empty()).collect();
    words.join("-").to_ascii_lowercase().chars().take(80).collect()
}

#[test]
fn file_names_are_short() {
    assert_eq!(slug("../<b>A9a.svm, λ₂ = 0.1"), "b-a9a.svm-0.1");
}
