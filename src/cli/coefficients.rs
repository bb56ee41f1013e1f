//! `--standard-errors`, and the table that they give.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};
use svrg::internal::write_atomically;
use svrg::{CoefficientTable, Estimate, Loss, Settings, StandardErrors, Trained};

use crate::exit::Failure;
use crate::lines::{cell, separator_of};
use crate::wording::Shortest;

#[derive(Args)]
#[command(next_help_heading = "Standard errors")]
pub struct InferenceOptions {
    /// Print each coefficient with its standard error and an interval. For the logistic, multinomial, squared,
    /// poisson, gamma and tweedie losses, without L1 or bounds. There is then no penalty unless one is given
    #[arg(long, value_name = "model|robust", num_args = 0..=1, require_equals = true, default_missing_value = "model")]
    standard_errors: Option<StandardErrors>,
    /// The same as --standard-errors=robust: from the residuals, so that they hold if the loss's variance is wrong
    #[arg(long)]
    robust: bool,
    /// Cluster the standard errors by one column or two. A column that is named only here is no feature
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    cluster: Vec<String>,
    /// The chance that an interval covers its coefficient [default: 0.95]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    confidence: Option<f64>,
    /// Write the table as CSV, or as TSV if FILE ends in .tsv
    #[arg(long, value_name = "FILE")]
    coefficients: Option<PathBuf>,
}

impl InferenceOptions {
    /// Each of these options asks for standard errors.
    pub fn apply(&self, settings: &mut Settings) -> Result<(), Failure> {
        let is_implied = self.confidence.is_some() || self.coefficients.is_some();
        settings.cluster.clone_from(&self.cluster);
        let kind = (self.robust || !self.cluster.is_empty()).then_some(StandardErrors::Robust).or(self.standard_errors);
        settings.standard_errors = kind.or(is_implied.then_some(StandardErrors::Model));

        Ok(CoefficientTable::new(Loss::Squared, self.confidence()).map(drop)?)
    }

    fn confidence(&self) -> f64 {
        self.confidence.unwrap_or(0.95)
    }

    pub fn file(&self) -> Option<&Path> {
        self.coefficients.as_deref()
    }

    /// The table, if the fit has one. It is written to its file too, where none leaves no older table.
    pub fn tabulate(&self, trained: &Trained) -> Result<Option<CoefficientTable>, Failure> {
        let table = trained.coefficient_table(self.confidence())?;
        self.file().map(|path| write(path, table.as_ref().map_or(&[], CoefficientTable::rows))).transpose()?;
        Ok(table)
    }

    /// Adds the keys of `--json`.
    pub fn describe(&self, table: &CoefficientTable, trained: &Trained, settings: &Settings, summary: &mut Value) {
        let Some((errors, kind)) = trained.standard_errors.as_ref().zip(settings.standard_errors) else { return };
        summary["standard_errors"] = json!({
            "kind": if settings.cluster.is_empty() { kind.name() } else { "clustered" },
            "sample": trained.report.sample,
            "confidence": self.confidence(),
            "weights": errors.weights,
            "intercepts": errors.intercepts,
        });
        summary["coefficients"] = json!(table.rows());
    }
}

/// The table, and what its errors mean.
pub fn text(table: &CoefficientTable, trained: &Trained, settings: &Settings) -> String {
    let sample = trained.report.sample.as_ref();
    let ways = sample.iter().flat_map(|sample| settings.cluster.iter().zip(&sample.clusters));
    let ways = Vec::from_iter(ways.map(|(name, count)| format!("{name} ({count} clusters)"))).join(" and ");
    let mut kind = match settings.standard_errors {
        _ if !ways.is_empty() => format!("The standard errors are clustered by {ways}."),
        Some(StandardErrors::Robust) => "The standard errors are robust.".into(),
        _ => "The standard errors take the loss's own variance for granted; --robust does not.".into(),
    };
    kind.extend(sample.map(|sample| format!(" They rest on {} rows.", sample.rows)));
    let shrunk =
        "\nThey show the spread of estimates that the L2 penalty has shrunk, and not their bias; --l2 0 has none.";
    format!("{table}\n\n{kind}{}", if trained.report.l2 > 0.0 { shrunk } else { "" })
}

fn write(path: &Path, rows: &[Estimate]) -> svrg::Result<()> {
    let mark = separator_of(path).unwrap_or(',');
    write_atomically(path, |out| {
        writeln!(
            out,
            "{}",
            "output,name,estimate,standard_error,z,p_value,lower,upper".replace(',', &mark.to_string())
        )?;
        rows.iter().try_for_each(|row| {
            write!(out, "{}{mark}{}", cell(row.output.as_deref().unwrap_or(""), mark), cell(&row.name, mark))?;
            let numbers = [row.estimate, row.standard_error, row.z, row.p_value, row.lower, row.upper];
            numbers.into_iter().try_for_each(|number| write!(out, "{mark}{}", Shortest(number)))?;
            writeln!(out)
        })
    })
}
