//! Names, counts and numbers as a person is shown them.

/// The names and the classes that a person is shown.
pub const SHOWN: usize = 20;

/// The first few of some names.
pub fn first_few(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = if items.len() > SHOWN { ", ..." } else { "" };
    // Names come from the file, and must not drive the terminal.
    items.take(SHOWN).collect::<Vec<_>>().join(", ").replace(char::is_control, " ") + more
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A number to so many significant digits, with an exponent only if it is very large or small.
pub fn digits(value: f64, significant: usize) -> String {
    Shortest(format!("{value:.*e}", significant - 1).parse().unwrap_or(value)).to_string()
}

/// Prints the fewest digits that read back to the same number.
pub struct Shortest(pub f64);

impl std::fmt::Display for Shortest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let plain = self.0 == 0.0 || (1e-4..1e15).contains(&self.0.abs());
        if plain { write!(formatter, "{}", self.0) } else { write!(formatter, "{:e}", self.0) }
    }
}

/// How a large batch was sized.
pub fn sized(sizing: &svrg::Sizing, method: &str) -> String {
    let exact = counted(sizing.exact, if method == "sdca" { "hot column" } else { "leading direction" });
    let [before, after] = [sizing.smoothness_before, sizing.smoothness].map(|value| digits(value, 3));
    let (shared, batch, threads) = (sizing.batch_shared, sizing.batch, counted(sizing.threads, "thread"));
    format!("L {before}, and {after} outside {exact}; b = {batch} of a free {shared}, which has work for {threads}")
}
