//! LIBLINEAR's model files.

#![allow(missing_docs)]

mod printf;
mod solver;

use std::io::{self, Read, Write};
use std::path::Path;
use std::str::{FromStr, SplitAsciiWhitespace};

pub use self::printf::{exact, g};
pub use self::solver::{CRAMMER_SINGER, ONE_CLASS, Solver};
use super::Model;
use crate::error::{Error, Result as Outcome};
use crate::io::{Features, Indices, each_piece, write_atomically};

/// Each thread spells this many weights at a time.
const WEIGHTS_PER_BLOCK: usize = 1 << 15;

pub struct ModelFile {
    pub solver: Solver,
    /// In LIBLINEAR's order; none for regression. A lone list of weights favours the first.
    pub labels: Vec<i32>,
    /// The indices that have weights, all from 1 up. The file gives every other index a 0.
    pub features: Indices,
    /// The value of the extra feature, which exists if this is 0 or more.
    pub bias: f64,
    /// What a one-class model subtracts from its score.
    pub rho: f64,
    /// One list an output: the weights of the features, then that of the extra one if it exists.
    pub weights: Vec<Vec<f64>>,
}

/// The order of the classes in a translated model.
#[derive(Clone, Copy, PartialEq)]
pub enum ClassOrder {
    /// Ascending, as in our own models.
    Sorted,
    /// The one under which our rule for equal scores picks the class that LIBLINEAR's does.
    Tiebreak,
}

impl ModelFile {
    /// Whether a file that starts so is one of these.
    pub(super) fn recognizes(start: &[u8]) -> bool {
        ["solver_type", "nr_", "bias", "rho"].iter().any(|key| start.trim_ascii_start().starts_with(key.as_bytes()))
    }

    pub fn read(mut source: impl Read, path: &Path) -> Outcome<Self> {
        let refuse = |cause: String| Error::Input(format!("{}: {cause}", path.display()));
        let mut bytes = Vec::new();
        source.by_ref().take(64).read_to_end(&mut bytes).map_err(Error::io(path))?;
        if !Self::recognizes(&bytes) {
            let hint = if bytes.starts_with(b"{") { "; for a JSON model, use `svrg predict`" } else { "" };
            return Err(refuse(format!("this is not a LIBLINEAR model{hint}")));
        }
        source.read_to_end(&mut bytes).map_err(Error::io(path))?;
        Self::parse(&String::from_utf8_lossy(&bytes)).map_err(refuse)
    }

    /// No count in the header is trusted with an allocation: lists grow as their numbers are read.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut words = Tokens(text.split_ascii_whitespace());
        let (mut solver, mut classes, mut labels, mut features, mut bias, mut rho) =
            (None, None, None, None, None, 0.0);
        loop {
            match words.word("the weights")? {
                "solver_type" => {
                    let name = words.word("the solver's name")?;
                    solver = Some(Solver::named(name).ok_or(format!("unknown solver type {name:.40}"))?);
                }
                "nr_class" => classes = Some(words.number::<usize>("the number of classes")?),
                "label" => {
                    let count = classes.ok_or("nr_class must come before the labels")?;
                    labels = Some((0..count).map(|_| words.number("a label")).collect::<Result<Vec<i32>, _>>()?);
                }
                "nr_feature" => features = Some(words.number::<usize>("the number of features")?),
                "bias" => bias = Some(words.finite("the bias")?),
                "rho" => rho = words.finite("rho")?,
                "w" => break,
                key => return Err(format!("unknown text in model file: [{key:.40}]")),
            }
        }
        let (solver, count) = (solver.ok_or("solver_type is missing")?, features.ok_or("nr_feature is missing")?);
        let bias = bias.ok_or("bias is missing")?;
        let labels = match solver.number {
            _ if solver.is_regression() => Vec::new(),
            ONE_CLASS => vec![1, -1],
            _ => labels.filter(|labels| !labels.is_empty()).ok_or("the labels are missing")?,
        };
        let outputs = if labels.len() > 2 || solver.number == CRAMMER_SINGER { labels.len() } else { 1 };
        let mut weights = vec![Vec::new(); outputs];
        for _ in 0..count.saturating_add(usize::from(bias >= 0.0)) {
            weights.iter_mut().try_for_each(|list| words.finite("a weight").map(|weight| list.push(weight)))?;
        }
        if words.0.next().is_none() && text.ends_with(|last: char| !last.is_ascii_whitespace()) {
            return Err("the model is cut short: its last line has no end".into());
        }
        // With two classes, even Crammer and Singer's models predict by their first list alone.
        weights.truncate(if labels.len() == 2 { 1 } else { outputs });
        Ok(Self { solver, labels, features: Indices::range(1, count), bias, rho, weights })
    }

    pub fn save(&self, path: &Path, threads: usize) -> Outcome<()> {
        write_atomically(path, |out| {
            writeln!(out, "solver_type {}", self.solver.name)?;
            if self.solver.is_regression() {
                writeln!(out, "nr_class 2")?;
            } else {
                let labels: Vec<String> = self.labels.iter().map(i32::to_string).collect();
                writeln!(out, "nr_class {}\nlabel {}", labels.len(), labels.join(" "))?;
            }
            let last = self.largest_index();
            writeln!(out, "nr_feature {last}\nbias {}\nw", exact(self.bias))?;
            self.write_weights(out, path, last + u64::from(self.bias >= 0.0), threads).map_err(io::Error::other)
        })
    }

    fn largest_index(&self) -> u64 {
        self.features.len().checked_sub(1).map_or(0, |last| self.features.key(last))
    }

    /// Spelling 17 digits a weight can take as long as the fit, so the threads share it.
    fn write_weights(&self, out: &mut (dyn Write + Send), path: &Path, lines: u64, threads: usize) -> Outcome<()> {
        let block = (WEIGHTS_PER_BLOCK / self.weights.len()).max(1) as u64;
        let spell = |piece: usize, text: &mut Vec<u8>| {
            let first = 1 + piece as u64 * block;
            self.spell_lines(first..(first + block).min(lines + 1), text).map_err(Error::io(path))
        };
        let write = |text: &mut Vec<u8>| out.write_all(text).map_err(Error::io(path));
        each_piece(0..lines.div_ceil(block) as usize, threads, spell, write)
    }

    fn spell_lines(&self, indices: std::ops::Range<u64>, text: &mut Vec<u8>) -> io::Result<()> {
        let last = self.largest_index();
        text.clear();
        for index in indices {
            let column = if index > last { Some(self.features.len()) } else { self.features.column(index) };
            for list in &self.weights {
                write!(text, "{} ", exact(column.map_or(0.0, |column| list[column])))?;
            }
            text.push(b'\n');
        }
        Ok(())
    }

    /// What one list of weights adds to every score.
    pub fn intercept(&self, weights: &[f64]) -> f64 {
        weights.get(self.features.len()).map_or(0.0, |weight| weight * self.bias) - self.rho
    }

    /// The same predictor as a model of ours.
    pub fn to_model(&self, order: ClassOrder) -> Outcome<Model> {
        let mut places: Vec<usize> = (0..self.labels.len()).collect();
        match order {
            ClassOrder::Sorted => places.sort_by_key(|&place| self.labels[place]),
            ClassOrder::Tiebreak if places.len() == 2 => places.reverse(),
            ClassOrder::Tiebreak => {}
        }
        let sources: Vec<(usize, f64)> = match places[..] {
            [] | [_] | [1, 0] => vec![(0, 1.0)],
            [0, 1] => vec![(0, -1.0)],
            _ => places.iter().map(|&place| (place, 1.0)).collect(),
        };
        let weights = |&(list, sign): &(usize, f64)| {
            self.weights[list][..self.features.len()].iter().map(|weight| sign * weight).collect()
        };
        Model::new(
            self.solver.loss,
            places.iter().map(|&place| self.labels[place].to_string()).collect(),
            Features::Indices(self.features.clone()),
            sources.iter().map(weights).collect(),
            sources.iter().map(|&(list, sign)| sign * self.intercept(&self.weights[list])).collect(),
        )
    }
}

struct Tokens<'a>(SplitAsciiWhitespace<'a>);

impl<'a> Tokens<'a> {
    fn word(&mut self, what: &str) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| format!("the model is cut short: it ends before {what}"))
    }

    fn number<T: FromStr>(&mut self, what: &str) -> Result<T, String> {
        let word = self.word(what)?;
        word.parse().map_err(|_| format!("{what} cannot be {word:.40}"))
    }

    fn finite(&mut self, what: &str) -> Result<f64, String> {
        let number: f64 = self.number(what)?;
        if number.is_finite() { Ok(number) } else { Err(format!("{what} cannot be {number}")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WHOLE: &str =
        "solver_type L2R_LR\nnr_class 3\nlabel 7 -2 5\nnr_feature 1\nbias 2\nw\n1 2 3 \n0.25 0.5 0.75 \n";

    #[test]
    fn a_model_is_translated_with_its_classes_sorted_and_its_bias_multiplied_in() {
        let model = ModelFile::parse(WHOLE).unwrap().to_model(ClassOrder::Sorted).unwrap();
        assert_eq!(model.classes(), ["-2", "5", "7"]);
        assert_eq!(model.weights(), [[2.0], [3.0], [1.0]]);
        assert_eq!(model.intercepts(), [1.0, 1.5, 0.5]);
    }

    #[test]
    fn every_cut_and_every_lie_is_refused() {
        assert!((0..WHOLE.len() - 1).all(|length| ModelFile::parse(&WHOLE[..length]).is_err()));
        let huge = "18446744073709551615";
        let lies =
            [("feature 1", format!("feature {huge}")), ("class 3", format!("class {huge}")), ("0.5", "nan".into())];
        assert!(lies.iter().all(|(truth, lie)| ModelFile::parse(&WHOLE.replace(truth, lie)).is_err()));
    }
}
