//! `svrg info MODEL`: what a model is, how its fit ended, and its largest weights.

use std::path::Path;

use serde_json::{Value, json};
use svrg::{Features, Model, Outputs};

use crate::exit::{Exit, Outcome};
use crate::wording::{counted, digits, first_few};

/// The weights that are shown of a column, or of all numbered features; and the columns that are shown.
const OF_COLUMN: usize = 3;
const OF_ALL: usize = 10;
const COLUMNS: usize = 40;

/// A column of a table, or all numbered features.
struct Part {
    name: String,
    features: usize,
    nonzeros: usize,
    /// The feature, the output and the value of each, largest first.
    largest: Vec<(usize, usize, f64)>,
}

fn parts_of(model: &Model) -> Vec<Part> {
    let (terms, most) = match model.features() {
        Features::Table(coding) => (coding.terms(), OF_COLUMN),
        features => (vec![("weights".into(), 0..features.len())], OF_ALL),
    };
    let part = |(name, features): &(String, std::ops::Range<usize>)| Part {
        name: name.clone(),
        features: features.len(),
        nonzeros: 0,
        largest: Vec::new(),
    };
    let mut parts = Vec::from_iter(terms.iter().map(part));
    model.weight_table().each_nonzero(|col, output, weight| {
        let Part { nonzeros, largest, .. } = &mut parts[terms.partition_point(|term| term.1.end <= col)];
        largest.insert(largest.partition_point(|own| own.2.abs() >= weight.abs()), (col, output, weight));
        (*nonzeros, _) = (*nonzeros + 1, largest.truncate(most));
    });
    let size = |part: &Part| part.largest.first().map_or(0.0, |own| own.2.abs());
    parts.sort_by(|a, b| size(b).total_cmp(&size(a)));
    parts
}

pub fn run(path: &Path, as_json: bool) -> Outcome {
    let model = Model::load(path)?;
    let (parts, fit, outputs, bytes) =
        (parts_of(&model), model.provenance.as_ref(), model.outputs(), path.metadata().map_or(0, |file| file.len()));
    let listed = if let Features::Table(coding) = model.features() { coding.listed_names() } else { Vec::new() };
    let name = |col: usize| match model.features() {
        Features::Indices(indices) => indices.key(col).to_string(),
        _ => listed.get(col).cloned().unwrap_or_else(|| format!("#{}", col - listed.len())),
    };
    let (features, nonzeros) = (model.features().len(), parts.iter().map(|part| part.nonzeros).sum::<usize>());
    let kind = match outputs {
        Outputs::Classes(_) => "classes",
        Outputs::Labels(_) => "labels",
        _ => "targets",
    };
    if as_json {
        let weight = |&(col, output, weight): &(usize, usize, f64)| json!({ "feature": name(col), "output": outputs.name_of(output), "weight": weight });
        let part = |part: &Part| json!({ "name": part.name, "features": part.features, "nonzero_weights": part.nonzeros, "largest": Value::from_iter(part.largest.iter().map(weight)) });
        let mut all = json!({ "loss": model.loss().name(), kind: outputs.names(), "features": features, "nonzero_weights": nonzeros, "bytes": bytes });
        json!(fit).as_object().into_iter().flatten().for_each(|(key, value)| all[key] = value.clone());
        model.loss().parameter().into_iter().for_each(|(name, value)| all[name] = (*value).into());
        (all["intercepts"], all["columns"]) = (json!(model.intercepts()), parts.iter().map(part).collect());
        say!("{all:#}")?;
        return Ok(Exit::Done);
    }
    let mut problem = vec![format!("{} loss", model.loss())];
    problem.extend(model.loss().parameter().map(|(name, value)| format!("{name} {value}")));
    let strengths = fit.into_iter().flat_map(|fit| [("l2", fit.l2), ("l1", fit.l1)]).filter(|own| own.1 > 0.0);
    problem.extend(strengths.map(|(name, strength)| format!("{name} {}", digits(strength, 4))));
    problem.extend(
        fit.filter(|fit| !fit.absorb.is_empty()).map(|fit| format!("fixed effects of {}", fit.absorb.join(" and "))),
    );
    let ending =
        fit.map(|fit| fit.gap.map_or(fit.status.clone(), |gap| format!("{}, with a gap of {gap:.1e}", fit.status)));
    let size = format!(
        "{}, {} not 0, {}",
        counted(features, "feature"),
        counted(nonzeros, "weight"),
        svrg::internal::Bytes(bytes.into())
    );
    let mut lines = vec![
        ("problem", Some(problem.join(", "))),
        (
            kind,
            Some(outputs.names())
                .filter(|names| !names.is_empty())
                .map(|names| format!("{}: {}", names.len(), first_few(names.iter().cloned()))),
        ),
        ("rows", fit.and_then(|fit| fit.rows).map(|rows| rows.to_string())),
        ("status", ending),
        ("size", Some(size)),
        ("intercept", Some(first_few(model.intercepts().iter().map(|&intercept| digits(intercept, 4))))),
    ];
    for part in parts.iter().take(COLUMNS) {
        let weight = |&(col, output, weight): &(usize, usize, f64)| {
            format!(
                "{} {}{}",
                name(col),
                digits(weight, 4),
                outputs.name_of(output).map_or(String::new(), |name| format!(" for {name}"))
            )
        };
        let largest = Vec::from_iter(part.largest.iter().map(weight)).join(", ");
        lines.push((
            &part.name,
            Some(format!(
                "{}; {}",
                counted(part.features, "feature"),
                if largest.is_empty() { "all 0" } else { &largest }
            )),
        ));
    }
    lines.push(("", (parts.len() > COLUMNS).then(|| format!("and {} more columns", parts.len() - COLUMNS))));
    for (name, text) in lines.into_iter().filter_map(|(name, text)| Some((name, text?))) {
        // Names come from a file, and must not drive the terminal.
        say!("{}", format!("{name:<10} {text}").replace(char::is_control, " "))?;
    }
    Ok(Exit::Done)
}
