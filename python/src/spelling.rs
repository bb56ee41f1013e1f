//! The library's messages name a setting by its flag. A Python user is told the keyword.

/// The flags that messages name, each with the values that may follow it. Any quoted name may too.
const WITH_VALUES: &[(&str, &[&str])] = &[
    ("absorb", &[]),
    ("base", &[]),
    ("categorical", &[]),
    ("cluster", &[]),
    ("cross", &[]),
    ("hash-bits", &[]),
    ("min-count", &[]),
    ("trials", &[]),
    ("date-order", &["dmy", "mdy"]),
    ("decimal", &[".", ","]),
    ("delimiter", &[]),
    ("drop", &[]),
    ("encoding", &[]),
    ("exposure", &[]),
    ("first-year", &["1930"]),
    ("format", &[]),
    ("label", &["NAME", "NUMBER"]),
    ("loss", &["multinomial", "squared"]),
    ("missing", &["drop", "mean", "zero"]),
    ("offset", &[]),
    ("prune", &[]),
    ("skip-lines", &[]),
    ("weight-column", &[]),
];
const SWITCHES: &[(&str, &str)] = &[
    ("anchor", "anchor=True"),
    ("f64", "f64=True"),
    ("header", "header=True"),
    ("no-header", "header=False"),
    ("no-label", "no_label=True"),
    ("no-offset", "no_offset=True"),
    ("resume", "resume=True"),
    ("text-labels", "text_labels=True"),
];

pub fn spelt(message: &str) -> String {
    let mut pieces = message.split("--");
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (flag, rest) = piece.split_at(
            piece.find(|letter: char| !letter.is_ascii_alphanumeric() && letter != '-').unwrap_or(piece.len()),
        );
        let is_flag = text.is_empty() || text.ends_with([' ', '(']);
        if let Some((_, keyword)) = SWITCHES.iter().find(|switch| is_flag && switch.0 == flag) {
            text.extend([keyword, rest]);
        } else if let Some((_, values)) = WITH_VALUES.iter().find(|known| is_flag && known.0 == flag) {
            let next = rest.strip_prefix(' ').unwrap_or_default();
            text += &flag.replace('-', "_");
            match values.iter().find_map(|value| Some((value, next.strip_prefix(value)?))) {
                Some((value, after)) if value.starts_with(['1', 'N']) => text.extend(["=", value, after]),
                Some((value, after)) => text.extend(["='", value, "'", after]),
                None => text.extend(["=", if next.starts_with('\'') { next } else { rest }]),
            }
        } else {
            text.extend(["--", piece]);
        }
    }
    text
}

pub fn spelt_all(messages: &[String]) -> Vec<String> {
    messages.iter().map(|message| spelt(message)).collect()
}
