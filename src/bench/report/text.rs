//! The summary for a terminal.

use super::{Results, Table};

pub(super) fn summary(results: &Results) -> String {
    let mut blocks = Vec::new();
    for section in &results.sections {
        blocks.push(format!("{}\n{}", section.title, section.notes.join("\n")));
        blocks.extend(section.tables.iter().map(aligned));
        let findings =
            section.findings.iter().map(|it| format!("{}: {} ({})", it.verdict(), it.statement(), it.evidence));
        blocks.push(findings.collect::<Vec<_>>().join("\n"));
    }
    blocks.extend(results.machine.warning());
    // In a terminal, the end is what stays in view.
    blocks.push(results.conclusion().join("\n"));
    blocks.retain(|block| !block.is_empty());
    blocks.join("\n\n")
}

pub(super) fn aligned(table: &Table) -> String {
    let rows = std::iter::once(&table.header).chain(&table.rows);
    let rows: Vec<Vec<_>> =
        rows.map(|row| row.iter().map(|cell| cell.lines().next().unwrap_or("")).collect()).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..table.header.len()).map(width).collect();
    let mut text = format!("{}:", table.caption);
    for row in &rows {
        text += &format!("\n  {:<1$}", row[0], widths[0]);
        text.extend(row.iter().zip(&widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}")));
    }
    text
}
