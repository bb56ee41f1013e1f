//! A folder to run the command in, and seeded data.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::Value;
use tempfile::TempDir;

pub const SVRG: &str = env!("CARGO_BIN_EXE_svrg");

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A temporary folder that holds the samples.
pub struct Folder(TempDir);

/// How a program ended.
#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        // A death by a signal has the status that a shell gives it.
        #[cfg(unix)]
        let signal = std::os::unix::process::ExitStatusExt::signal(&output.status);
        #[cfg(not(unix))]
        let signal: Option<i32> = None;
        Self {
            status: output.status.code().or(signal.map(|signal| 128 + signal)),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }
}

impl Folder {
    pub fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        for sample in ["breast-cancer.svm", "wine.csv", "wine-alcohol.svm"] {
            folder.write(sample, &std::fs::read_to_string(in_project("datasets").join(sample)).unwrap());
        }
        folder
    }

    /// With these files of `tests/fixtures` too, each under a new name.
    pub fn with(fixtures: &[(&str, &str)]) -> Self {
        let folder = Self::new();
        for (name, fixture) in fixtures {
            std::fs::copy(in_project("tests/fixtures").join(fixture), folder.path(name)).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn read_json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn listing(&self) -> Vec<PathBuf> {
        let mut names: Vec<_> = self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        names.sort();
        names
    }

    /// A program with the words of `line`, to be run in the folder.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.command(SVRG, line).output().unwrap().into()
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        let ran = self.run(line);
        assert_eq!(ran.status, Some(0), "svrg {line}: {ran:?}");
        ran
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json")).out).unwrap()
    }

    /// Runs a line that must end with `status`, and say `cause` on standard error.
    #[track_caller]
    pub fn fails(&self, line: &str, status: i32, cause: &str) -> Ran {
        let ran = self.run(line);
        assert!(ran.status == Some(status) && ran.err.contains(cause), "svrg {line}: wanted {cause:?}, got {ran:?}");
        ran
    }
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(number).collect()
}

/// A model file's weights, output by output, and then its intercepts.
pub fn coefficients(model: &Value) -> Vec<f64> {
    let weights = model["weights"].as_array().unwrap().iter().flat_map(numbers);
    weights.chain(numbers(&model["intercepts"])).collect()
}

/// One key of each object in a list.
pub fn column(list: &Value, key: &str) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|item| number(&item[key])).collect()
}

pub fn numbers_in(text: &str) -> Vec<f64> {
    text.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    let close = found.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance * b.abs().max(1.0));
    assert!(close && found.len() == wanted.len(), "{found:?} is not within {tolerance} of {wanted:?}");
}

/// Dense rows with their labels, for the naive twins.
pub struct Rows {
    pub x: Vec<Vec<f64>>,
    pub y: Vec<f64>,
}

impl Rows {
    /// Noisy rows, a third of whose entries are 0 and all of which single precision holds exactly.
    /// The labels come from `labels`, which the first rows take in order, or are real if it is empty.
    pub fn random(rows: usize, cols: usize, labels: &[f64], seed: u64) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut entry = || f64::from(random.random_range(-16..=16)) / 16.0 * f64::from(random.random_bool(0.67)) + 0.0;
        let truth: Vec<Vec<f64>> = (0..labels.len().max(1)).map(|_| (0..cols).map(|_| entry()).collect()).collect();
        let x: Vec<Vec<f64>> = (0..rows).map(|_| (0..cols).map(|_| entry()).collect()).collect();
        let label = |(at, row): (usize, &Vec<f64>)| {
            let noisy = |(class, weights): (usize, &Vec<f64>)| dot(row, weights) + entry() + 0.25 * (class + 1) as f64;
            let scores: Vec<f64> = truth.iter().enumerate().map(noisy).collect();
            let best = (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap();
            labels.get(at).or(labels.get(best)).copied().unwrap_or(scores[0])
        };
        Self { y: x.iter().enumerate().map(label).collect(), x }
    }

    pub fn libsvm(&self) -> String {
        let line = |(row, y): (&Vec<f64>, &f64)| {
            let entries = row.iter().zip(1..).filter(|(value, _)| **value != 0.0);
            format!("{y}{}\n", entries.map(|(value, index)| format!(" {index}:{value}")).collect::<String>())
        };
        self.x.iter().zip(&self.y).map(line).collect()
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
