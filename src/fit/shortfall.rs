//! Why a fit ended short of the tolerance, which columns are the cause, and what to try.

use super::Report;
use super::faithful::Outputs;
use super::workspace::Workspace;
use crate::design::typical_sizes;
use crate::objective::{Context, separation_at};
use crate::solvers::{Ending, Shortfall, Status};

/// How the note on separated rows begins.
const NO_OPTIMUM: &str = "the objective has no optimum";
/// The columns that a note names.
const MOST_NAMED: usize = 8;
/// An entry this many times a typical one of its column is taken for a fill value or a slip.
const OUTLYING: f64 = 1e7;
const MANY_EPOCHS: usize = 100;
/// Terms of a margin that are this many times the margin cancel.
const CANCELLING: f64 = 1e5;

/// `the column 'age'`, or for an array `the columns 0 and 7`, from the data's own numbers.
pub(super) fn named(workspace: &Workspace, cols: &[usize]) -> String {
    let names = workspace.examples.source.map(|source| source.names());
    let name = |&col: &usize| {
        names
            .as_ref()
            .and_then(|names| names.get(col))
            .map_or(col.to_string(), |name| format!("'{}'", name.escape_debug()))
    };
    let mut items: Vec<_> = cols.iter().take(MOST_NAMED).map(name).collect();
    items.extend((cols.len() > MOST_NAMED).then(|| format!("{} more", cols.len() - MOST_NAMED)));
    match items.split_last() {
        None => "the columns".into(),
        Some((only, [])) => format!("the column {only}"),
        Some((last, others)) => format!("the columns {} and {last}", others.join(", ")),
    }
}

/// The note of a fit that has found that there is no optimum.
pub(super) fn no_optimum(report: &Report) -> Option<&String> {
    report.notes.iter().find(|note| note.starts_with(NO_OPTIMUM))
}

fn short(workspace: &Workspace, ending: &Ending) -> String {
    format!("the gap is {:.1e}, above the tolerance of {:.0e}", ending.gap, workspace.settings.tol)
}

/// The note on a problem that there was no time for.
pub(super) fn of_budget(workspace: &Workspace, ending: &Ending) -> Option<String> {
    let is_short = ending.status == Status::Budget && workspace.settings.tol > 0.0;
    is_short.then(|| format!("the budget ran out while {}", short(workspace, ending)))
}

/// The note on a fit that has ended so at this point.
pub(super) fn explain(workspace: &Workspace, cx: &Context, ending: &Ending, point: &[f64]) -> Option<String> {
    let (settings, short) = (workspace.settings, short(workspace, ending));
    Some(match (ending.status, ending.shortfall) {
        (Status::Diverged, _) if settings.tuning.step.is_some() => {
            "the objective blew up: try a smaller step, or leave the step to the method".into()
        }
        (Status::Diverged, _) => "the objective blew up: try the method auto, or standardise the columns".into(),
        (_, Some(Shortfall::Separable)) => {
            let cols: Vec<_> =
                separation_at(cx, point.to_vec()).columns.into_iter().map(|col| workspace.plain_column(col)).collect();
            let rows = match cx.problem.loss.separates_every_row() {
                true => "rows that the fit gets right",
                false => "rows whose targets are all 0",
            };
            format!(
                "{NO_OPTIMUM}, as the data is separable: {} can set apart some {rows}, so weights would grow without end. \
                 Add a penalty, or leave those rows out",
                named(workspace, &cols)
            )
        }
        (Status::Budget | Status::Stalled, shortfall) if settings.tol > 0.0 || ending.status == Status::Stalled => {
            let is_stalled = ending.status == Status::Stalled;
            let what = if is_stalled { "progress has stopped" } else { "the budget ran out" };
            // Looking for a cause takes a slow pass, which only a fit that has had many can spare.
            let may_look = is_stalled || (settings.max_seconds.is_none() && ending.epochs >= MANY_EPOCHS);
            match may_look.then(|| cause(workspace, cx, point, shortfall)).flatten() {
                Some(cause) => format!("{what} while {short}: {cause}"),
                None => format!("{what} while {short}"),
            }
        }
        _ => return None,
    })
}

/// What in the data leaves rounding the last word.
fn cause(workspace: &Workspace, cx: &Context, point: &[f64], shortfall: Option<Shortfall>) -> Option<String> {
    let (cx, k) = (&if cx.problem.x.is_dense() { *cx } else { cx.by_rows() }, cx.problem.outputs);
    let (x, mut largest, mut typical) =
        (&cx.problem.x, vec![0.0f64; cx.problem.x.cols()], typical_sizes(&cx.problem.x));
    for row in (0..x.rows()).filter(|&row| cx.problem.share(row) > 0.0) {
        x.each_entry(row, |col, value| largest[col] = largest[col].max(value.abs()));
    }
    cx.cluster
        .into_iter()
        .for_each(|cluster| [&mut largest, &mut typical].into_iter().for_each(|sizes| cluster.max(sizes)));
    // Those that come near the highest score, if that is above `least`.
    let worst = |score: &dyn Fn(usize) -> f64, least: f64| {
        let top = (0..x.cols()).map(score).fold(least, f64::max);
        let cols =
            (0..x.cols()).filter(|&col| score(col) > least.max(0.01 * top)).map(|col| workspace.plain_column(col));
        Some(cols.collect::<Vec<_>>()).filter(|cols| !cols.is_empty()).map(|cols| named(workspace, &cols))
    };
    let [target] = cx.largest([cx.isa.largest_size(cx.problem.targets)]);
    let margin = if cx.problem.loss.pieces().is_some() { target } else { 1.0 };
    if let Some(cols) = worst(&|col| if typical[col] > 0.0 { largest[col] / typical[col] } else { 0.0 }, OUTLYING) {
        Some(format!(
            "rounding hides the other values of {cols} beside a few vast ones. If those stand for missing values, replace them"
        ))
    } else if let Some(cols) =
        worst(&|col| largest[col] * cx.isa.largest_size(&point[col * k..][..k]), CANCELLING * margin)
    {
        Some(format!(
            "the terms of {cols} nearly cancel, and leave mostly rounding. Fit their differences instead, or add a penalty"
        ))
    } else if shortfall != Some(Shortfall::Rounding) {
        let cols = worst(&|col| largest[col], OUTLYING).filter(|_| !cx.problem.penalty.is_none())?;
        Some(format!("the penalty is very weak beside the large values of {cols}. Standardize the columns"))
    } else if cx.problem.penalty.is_none() {
        Some("no step improves these weights in double precision, but that cannot be proven, as when columns nearly repeat one \
              another or the fit is nearly exact. Use them as they are, or add a penalty or raise the tolerance".into())
    } else {
        Some(format!(
            "no step improves these weights in double precision, but the penalty is so weak beside the rounding of the gradient \
             along {} that this cannot be proven. Use them as they are, or standardize the columns, strengthen the penalty or raise \
             the tolerance",
            worst(&|col| largest[col], 0.0)?
        ))
    }
}

/// The note on a fit that met the tolerance until its intercept was rounded.
pub(super) fn of_rounded_intercept(workspace: &Workspace, ending: &Ending, outputs: &Outputs) -> String {
    let part =
        |col: usize| outputs.iter().map(|(weights, _)| (weights[col] * workspace.units.shift(col)).abs()).sum::<f64>();
    let col = (0..workspace.given.cols()).max_by(|&a, &b| part(a).total_cmp(&part(b)));
    format!(
        "{}: {} lies so far from 0 that the intercept, and so every prediction, loses digits. Subtract a constant from that column",
        short(workspace, ending),
        named(workspace, col.as_slice())
    )
}
