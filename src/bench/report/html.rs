//! The report: one page with no script, which fetches nothing.

use super::{COMMIT, COMPILER, Finding, Results, Section, Table, VERSION};
use crate::bench::grid::threads_in_words;
use crate::bench::wording::number;

const STYLE: &str = include_str!("style.css");

pub(super) fn page(results: &Results) -> String {
    let title = format!("svrg: {}", results.experiment);
    let mut body = element("h1", &title);
    if !results.complete {
        body += "<p class=\"partial\">This run did not finish. What it had measured is here and in results.csv.</p>\n";
    }
    body.extend(results.machine.warning().map(|warning| format!("<p class=\"partial\">{}</p>\n", escaped(&warning))));
    let conclusion: String = results.conclusion().iter().map(|line| element("p", line)).collect();
    if !conclusion.is_empty() {
        body += &format!("<div class=\"conclusion\">\n{conclusion}</div>\n");
    }
    body += &element("p", &results.introduction);
    body += &provenance(results);
    body += &overview(&results.sections);
    body.extend(results.sections.iter().enumerate().map(|(index, part)| section(index, part)));
    document(&title, &body)
}

pub(super) fn document(title: &str, body: &str) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n{}<style>\n{STYLE}</style>\n</head>\n\
         <body>\n{body}</body>\n</html>\n",
        element("title", title)
    )
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", escaped(text))
}

fn provenance(results: &Results) -> String {
    let (machine, limits) = (&results.machine, results.limits);
    let bandwidths = machine.bandwidth.iter();
    let bandwidths =
        bandwidths.map(|on| format!("{} GB/s on {}", number(on.bytes_per_second / 1e9), threads_in_words(on.threads)));
    let entries = [
        ("command", results.command.clone()),
        ("version", VERSION.into()),
        ("commit", COMMIT.into()),
        ("compiler", COMPILER.into()),
        ("date", results.date.clone()),
        ("machine", format!("{}, {} cores, {}", machine.cpu, machine.cores, machine.system)),
        ("instruction set", machine.isa.into()),
        ("reads at the data's size", bandwidths.collect::<Vec<_>>().join(", ")),
        ("seeds", format!("{}, from {}", limits.seeds, results.seed)),
        ("last ε", format!("{:e}", limits.last_epsilon())),
        ("budget of a run", format!("{} passes or {} seconds", number(limits.max_passes), number(limits.max_seconds))),
    ];
    let entries = entries.iter().filter(|(_, value)| !value.is_empty());
    format!(
        "<dl>\n{}</dl>\n",
        entries.map(|(name, value)| element("dt", name) + &element("dd", value)).collect::<String>()
    )
}

/// A list of the sections with their verdicts, where there are several.
fn overview(sections: &[Section]) -> String {
    if sections.len() < 2 {
        return String::new();
    }
    let item = |(index, section): (usize, &Section)| {
        let verdicts: String = section.findings.iter().map(badge).collect();
        format!("<li><a href=\"#part-{index}\">{}</a> {verdicts}</li>\n", escaped(&section.title))
    };
    format!("<nav><ol>\n{}</ol></nav>\n", sections.iter().enumerate().map(item).collect::<String>())
}

fn badge(finding: &Finding) -> String {
    format!("<span class=\"verdict {0}\" title=\"{1}\">{0}</span> ", finding.verdict(), escaped(&finding.statement()))
}

fn section(index: usize, section: &Section) -> String {
    let mut html = format!("<section id=\"part-{index}\">\n{}", element("h2", &section.title));
    html.extend(section.notes.iter().map(|note| element("p", note)));
    for finding in &section.findings {
        html +=
            &format!("<p>{}{}: {}.</p>\n", badge(finding), escaped(&finding.statement()), escaped(&finding.evidence));
    }
    html += "<div class=\"figures\">\n";
    for (_, chart) in &section.figures {
        html += &format!("<figure role=\"img\" aria-label=\"{}\">{}</figure>\n", escaped(chart.title()), chart.svg());
    }
    html += "</div>\n";
    html.extend(section.tables.iter().map(table));
    html + "</section>\n"
}

pub(super) fn table(table: &Table) -> String {
    let cell = |cell: &String| match cell.split_once('\n') {
        Some((first, detail)) => format!("<td>{}<small>{}</small></td>", escaped(first), escaped(detail)),
        None => format!("<td>{}</td>", escaped(cell)),
    };
    let header: String = table.header.iter().map(|name| element("th", name)).collect();
    let rows: String =
        table.rows.iter().map(|row| format!("<tr>{}</tr>\n", row.iter().map(cell).collect::<String>())).collect();
    format!(
        "<div class=\"table\"><table>\n{}<tr>{header}</tr>\n{rows}</table></div>\n",
        element("caption", &table.caption)
    )
}
