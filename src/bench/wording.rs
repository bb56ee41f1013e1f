//! Numbers as a report shows them.

/// Three significant digits, without an exponent where that is short.
pub(super) fn number(value: f64) -> String {
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    let scientific = format!("{value:.2e}");
    match scientific.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?))) {
        None if value.is_nan() => "–".into(),
        None => "∞".into(),
        Some((_, exponent @ -4..6)) => trimmed(&format!("{value:.*}", (2 - exponent).max(0) as usize)),
        Some((digits, exponent)) => format!("{}e{exponent}", trimmed(digits)),
    }
}

pub(super) fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

#[test]
fn numbers_are_short() {
    let shown = [0.0, 100.0, 0.012345, 99.96, 12345.6, 3.07e-5, 1e7, f64::INFINITY].map(number);
    assert_eq!(shown, ["0", "100", "0.0123", "100", "12346", "3.07e-5", "1e7", "∞"]);
}
