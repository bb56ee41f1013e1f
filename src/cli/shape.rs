//! The options that treat features differently: penalty factors, bounds and groups.

use clap::Args;
use svrg::{Bound, Features, Settings};

use crate::exit::Failure;

#[derive(Args)]
#[command(next_help_heading = "Problem")]
pub struct ShapeOptions {
    /// Factors on the penalty of some features, where 0 leaves a weight free. NAME is a feature, a text column, an
    /// index or a range such as 1-20; a lone X is for all the others [default: 1]
    #[arg(long, value_name = "NAME=X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = item)]
    penalty_factor: Vec<Item>,
    /// The least that a weight may be: one number for all, or a list as for --penalty-factor
    #[arg(long, value_name = "X|NAME=X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = item)]
    lower: Vec<Item>,
    /// The most that a weight may be, likewise
    #[arg(long, value_name = "X|NAME=X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = item)]
    upper: Vec<Item>,
    /// Keep every weight at 0 or more, but for those that --lower names
    #[arg(long)]
    positive: bool,
    /// Let the L1 penalty keep or drop each text column whole (the group lasso)
    #[arg(long)]
    group_columns: bool,
    /// Let the L1 penalty keep or drop a feature for all classes, labels or targets at once
    #[arg(long)]
    pub group_outputs: bool,
}

/// A number for the features of a name, or for all that have none of their own.
#[derive(Clone)]
struct Item(Option<String>, f64);

fn item(text: &str) -> Result<Item, String> {
    let (name, number) =
        text.rsplit_once('=').map_or((None, text), |(name, number)| (Some(name.trim().into()), number));
    let number = number.trim().parse().ok().filter(|number: &f64| !number.is_nan());
    Ok(Item(name, number.ok_or(format!("{text:?} is neither a number nor NAME=NUMBER"))?))
}

impl ShapeOptions {
    pub fn apply(&self, features: &Features, settings: &mut Settings) -> Result<(), Failure> {
        let lower = Vec::from_iter(self.positive.then_some(Item(None, 0.0)).into_iter().chain(self.lower.clone()));
        let factors = spread("--penalty-factor", &self.penalty_factor, 1.0, features)?;
        let lower = spread(
            if self.positive { "--positive with --lower" } else { "--lower" },
            &lower,
            f64::NEG_INFINITY,
            features,
        )?;
        let upper = spread("--upper", &self.upper, f64::INFINITY, features)?;
        let groups = match features {
            _ if !self.group_columns => None,
            Features::Table(coding) if coding.traits().has_text => Some(coding.groups()),
            _ => {
                return Err(Failure::Usage(
                    "--group-columns needs a table with text columns (see --categorical)".into(),
                ));
            }
        };
        if (self.group_columns || self.group_outputs) && settings.penalty.strengths(1.0).1 == 0.0 {
            return Err(Failure::Usage(
                "groups shape the L1 penalty, and there is none; give --l1 or --l1-ratio".into(),
            ));
        }
        let shares_group = |a: usize, b: usize| groups.as_ref().is_some_and(|groups| groups.get(a) == groups.get(b));
        let limits = lower.iter().chain(&upper).chain(&factors).next().map_or(0, Vec::len);
        for col in 0..limits {
            let low = lower.as_ref().map_or(f64::NEG_INFINITY, |all| all[col]);
            let high = upper.as_ref().map_or(f64::INFINITY, |all| all[col]);
            let fault = if low > high || low == f64::INFINITY || high == f64::NEG_INFINITY {
                format!("has no value from its lower bound {low} to its upper bound {high}")
            } else if (low.is_finite() || high.is_finite())
                && (shares_group(col, col + 1) || shares_group(col, col.wrapping_sub(1)))
            {
                "is in a group, and a group's weights take no bounds".into()
            } else if shares_group(col, col + 1) && factors.as_ref().is_some_and(|all| all[col] != all[col + 1]) {
                "has another penalty factor than the rest of its group; name the column".into()
            } else {
                continue;
            };
            return Err(Failure::Usage(format!("the feature {:?} {fault}", features.names()[col])));
        }
        (settings.penalty_factors, settings.groups, settings.group_outputs) = (factors, groups, self.group_outputs);
        (settings.lower, settings.upper) = (lower.map(Bound::Each), upper.map(Bound::Each));
        Ok(settings.validate()?)
    }
}

/// One number a feature, unless there are no items.
fn spread(flag: &str, items: &[Item], default: f64, features: &Features) -> Result<Option<Vec<f64>>, Failure> {
    let rest = match Vec::from_iter(items.iter().filter(|item| item.0.is_none()))[..] {
        _ if items.is_empty() => return Ok(None),
        [] => default,
        [Item(_, number)] => *number,
        _ => return Err(Failure::Usage(format!("{flag} has several numbers for all features; write NAME=X for each"))),
    };
    let named = Vec::from_iter(items.iter().filter_map(|Item(name, number)| Some((name.clone()?, *number))));
    Ok(Some(features.by_name(flag, &named, rest)?))
}
