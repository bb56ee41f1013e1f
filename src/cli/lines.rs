//! How a row's prediction becomes a line, and a name a cell.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use clap::ValueEnum;
use svrg::{Model, Outputs, Predictions};

use crate::wording::Shortest;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Kind {
    /// The class, the list of labels, or the predicted numbers
    Label,
    /// x·w + c + offset, for each output
    Score,
    /// One for each class or label, in sorted order
    Probability,
}

pub struct Layout<'a> {
    model: &'a Model,
    kind: Kind,
    /// How many of the best classes or labels to write, if not just the decision.
    top: Option<usize>,
    separator: char,
    /// The classes, labels or targets, ready to print.
    names: Vec<String>,
}

impl<'a> Layout<'a> {
    pub fn new(model: &'a Model, kind: Kind, top: Option<usize>, file: Option<&Path>) -> Self {
        let separator = file.and_then(separator_of).unwrap_or(' ');
        let names = Vec::from_iter(model.outputs().names().iter().map(|name| cell(name, separator).into_owned()));
        Self { model, kind, top: top.map(|count| count.min(names.len())), separator, names }
    }

    pub fn column_names(&self) -> String {
        let (mark, within) = (self.separator.to_string(), self.within_pair());
        let ranked = |rank| match self.kind {
            Kind::Label => format!("label{rank}"),
            Kind::Score => format!("label{rank}{within}score{rank}"),
            Kind::Probability => format!("label{rank}{within}probability{rank}"),
        };
        let names = match (self.kind, self.top, self.model.outputs()) {
            (_, Some(count), _) => Vec::from_iter((1..=count).map(ranked)).join(&mark),
            (Kind::Label, _, outputs) if !matches!(outputs, Outputs::Targets(_)) => "prediction".into(),
            (Kind::Score, _, outputs) if outputs.name_of(0).is_none() => "score".into(),
            _ => self.names.join(&mark),
        };
        names + "\n"
    }

    /// Cells that go before a prediction. Between spaces, one that is empty or has a space is quoted as in CSV.
    pub fn kept(&self, cells: &[String]) -> String {
        let quoted = |text: &String| match cell(text, self.separator) {
            own if self.separator == ' ' && (own.is_empty() || own.contains([' ', '"'])) => {
                format!("\"{}\" ", own.replace('"', "\"\""))
            }
            own => format!("{own}{}", self.separator),
        };
        cells.iter().map(quoted).collect()
    }

    /// How many of a row's best outputs its line needs beside the positive ones, or `None` if it needs every score.
    pub fn depth(&self) -> Option<usize> {
        match (self.kind, self.model.outputs()) {
            (Kind::Label, _) => Some(self.top.unwrap_or(1)),
            (Kind::Probability, Outputs::Classes(_)) => None,
            _ => self.top,
        }
    }

    /// What parts a label from its number.
    fn within_pair(&self) -> char {
        if self.separator == ' ' { ':' } else { self.separator }
    }

    pub fn write_row(&self, out: &mut Vec<u8>, predictions: &Predictions, row: usize) -> io::Result<()> {
        let chances = || predictions.probabilities(row).unwrap_or_default();
        if let Some(count) = self.top {
            let top = if self.kind == Kind::Probability { Predictions::top_chances } else { Predictions::top };
            let within = self.within_pair();
            let item = |(place, score): (usize, f64)| match self.kind {
                Kind::Label => self.names[place].clone(),
                _ => format!("{}{within}{}", self.names[place], Shortest(score)),
            };
            return self.write_cells(out, top(predictions, row, count).into_iter().map(item));
        }
        match (self.kind, predictions.class(row)) {
            (Kind::Label, Some(class)) => writeln!(out, "{}", self.names[class]),
            (Kind::Label, None) if self.model.loss().is_classification() => match predictions.labels(row).join(",") {
                // A reader of tables would pass over a blank line.
                list if list.is_empty() && self.separator != ' ' => writeln!(out, "\"\""),
                list => writeln!(out, "{}", cell(&list, self.separator)),
            },
            (Kind::Label, None) => self.write_cells(out, predictions.values(row).map(Shortest)),
            (Kind::Score, _) => self.write_cells(out, predictions.scores(row).iter().copied().map(Shortest)),
            (Kind::Probability, _) => self.write_cells(out, chances().into_iter().map(Shortest)),
        }
    }

    fn write_cells(&self, out: &mut Vec<u8>, cells: impl ExactSizeIterator<Item = impl Display>) -> io::Result<()> {
        let count = cells.len();
        cells
            .zip(1..)
            .try_for_each(|(cell, at)| write!(out, "{cell}{}", if at < count { self.separator } else { '\n' }))
    }
}

/// The one that a file's name asks for.
pub fn separator_of(file: &Path) -> Option<char> {
    match file.extension()?.to_ascii_lowercase().to_str()? {
        "csv" => Some(','),
        "tsv" => Some('\t'),
        _ => None,
    }
}

/// Keeps a label on one line. In a table it is also quoted, and kept from being read as a formula.
pub fn cell(label: &str, separator: char) -> Cow<'_, str> {
    if separator == ' ' {
        return if label.contains(['\n', '\r']) {
            label.replace('\n', "\\n").replace('\r', "\\r").into()
        } else {
            label.into()
        };
    }
    let is_formula = label.starts_with(['=', '+', '-', '@', '\t', '\r']) && label.parse::<f64>().is_err();
    let text: Cow<str> = if is_formula { format!("'{label}").into() } else { label.into() };
    if text.contains([separator, '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")).into() } else { text }
}
