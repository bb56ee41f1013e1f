//! The legend, in a column beside the frame.

use plotters::style::text_anchor::HPos;

use super::Series;
use super::pen::{INK, Pen, Spot, colour, text_width};

const ROW: f64 = 19.0;
const SAMPLE: f64 = 26.0;
const MOST_LETTERS: usize = 48;
const MISSED: &str = "missed: where it stopped";

pub(super) struct Legend<'a> {
    /// `None` stands for the crosses.
    entries: Vec<(String, Option<&'a Series>)>,
}

impl<'a> Legend<'a> {
    /// A series without a name has no entry.
    pub fn of(series: &'a [Series]) -> Self {
        let mut seen = std::collections::HashSet::new();
        let named = series
            .iter()
            .filter(|series| !series.name.is_empty() && seen.insert((&series.name, series.look, series.is_dashed)));
        let mut entries: Vec<_> = named.map(|series| (shortened(&series.name, MOST_LETTERS), Some(series))).collect();
        if series.iter().any(|series| !series.missed.is_empty()) {
            entries.push((MISSED.into(), None));
        }
        Self { entries }
    }

    pub fn size(&self) -> Spot {
        let widest = self.entries.iter().map(|(name, _)| SAMPLE + 6.0 + text_width(name)).fold(0.0, f64::max);
        (widest, ROW * self.entries.len() as f64)
    }

    pub fn draw(&self, pen: &Pen, (left, top): Spot) {
        for (row, (name, series)) in self.entries.iter().enumerate() {
            let y = top + ROW * (row as f64 + 0.5);
            let (ends, middle) = ([(left, y), (left + SAMPLE, y)], (left + SAMPLE / 2.0, y));
            match series.map(|series| (series.is_dashed, series.look.unwrap_or(0))) {
                None => pen.cross(middle, INK),
                Some((true, look)) => pen.dashes(&ends, colour(look), 1.4),
                Some((false, look)) => {
                    pen.line(&ends, colour(look), 1.8);
                    pen.marker(middle, look);
                }
            }
            pen.text(name, (left + SAMPLE + 6.0, y), HPos::Left);
        }
    }
}

pub(super) fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most {
        text.into()
    } else {
        {
            // Names that begin alike differ at their ends.
            let ending = text.chars().skip(text.chars().count() - most / 2);
            text.chars().take(most - 1 - most / 2).chain(['…']).chain(ending).collect()
        }
    }
}
