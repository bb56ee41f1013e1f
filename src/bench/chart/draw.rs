//! The layout of a chart.

use plotters::style::RGBColor;
use plotters::style::text_anchor::HPos;

use super::legend::{Legend, shortened};
use super::pen::{INK, Pen, Spot, colour, page, text_width};
use super::scale::Scale;
use super::{Chart, Series};

const WIDTH: f64 = 420.0;
const HEIGHT: f64 = 290.0;
const MARK_ROW: f64 = 16.0;
const GRID: RGBColor = RGBColor(228, 228, 228);
const MARK: RGBColor = RGBColor(130, 130, 130);
/// A line of more points than this gets markers on only a few.
const MOST_MARKERS: usize = 20;

/// The box that holds the data.
struct Frame {
    left: f64,
    top: f64,
    x: Scale,
    y: Scale,
}

pub(super) fn svg(chart: &Chart) -> String {
    let spots = || {
        chart
            .series
            .iter()
            .flat_map(|series| {
                let bars = series.bars.iter().flat_map(|&(x, low, high)| [(x, low), (x, high)]);
                series.points.iter().chain(&series.missed).copied().chain(bars)
            })
            .chain(corners(chart).flatten())
    };
    let x = Scale::holding(&chart.x, spots().map(|spot| spot.0).chain(chart.marks.iter().map(|mark| mark.1)));
    let y = Scale::holding(&chart.y, spots().map(|spot| spot.1));
    let (x, y) =
        (x.ticked_at(chart.cells.iter().map(|cell| cell.0)), y.ticked_at(chart.cells.iter().map(|cell| cell.1)));
    let left = 38.0 + y.ticks().iter().map(|(_, label)| text_width(label)).fold(0.0, f64::max);
    let marks = stacked_marks(chart, &x);
    let top = 34.0 + MARK_ROW * marks.iter().map(|mark| mark.2 + 1).max().unwrap_or(0) as f64;
    let (frame, legend, title) = (Frame { left, top, x, y }, Legend::of(&chart.series), shortened(&chart.title, 100));
    let width = (left + WIDTH + 24.0 + legend.size().0).max(20.0 + 1.05 * text_width(&title));
    page((width.ceil(), top + (HEIGHT + 50.0).max(legend.size().1 + 8.0)), |pen| {
        pen.heading(&title, (10.0, 16.0));
        frame.axes(pen, chart);
        for ([from, to], &(.., value, merit)) in
            corners(chart).map(|own| own.map(|spot| frame.spot(spot))).zip(&chart.cells)
        {
            let shade = |darkest: f64| (250.0 - merit * (250.0 - darkest)) as u8;
            pen.block([from, to], RGBColor(shade(60.0), shade(150.0), shade(215.0)));
            let (text, middle) = (crate::bench::wording::number(value), (from.0.midpoint(to.0), from.1.midpoint(to.1)));
            if !value.is_finite() {
                pen.cross(middle, INK);
            } else if text_width(&text) < to.0 - from.0 {
                pen.text(&text, middle, HPos::Center);
            }
        }
        marks.iter().for_each(|&(name, place, row)| frame.mark(pen, name, place, row));
        chart.series.iter().rev().for_each(|series| frame.series(pen, series));
        legend.draw(pen, (left + WIDTH + 16.0, top));
    })
}

/// Two opposite corners of each cell, which reaches halfway to its neighbours.
fn corners(chart: &Chart) -> impl Iterator<Item = [Spot; 2]> {
    let edges = |own: f64, all: &dyn Fn(usize) -> f64| {
        let all = || (0..chart.cells.len()).map(all);
        let below = all().filter(|&other| other < own).map(|other| own / other).reduce(f64::min);
        let above = all().filter(|&other| other > own).map(|other| other / own).reduce(f64::min);
        [own / below.or(above).unwrap_or(2.0).sqrt(), own * above.or(below).unwrap_or(2.0).sqrt()]
    };
    chart.cells.iter().map(move |&(x, y, ..)| {
        let (x, y) = (edges(x, &|at| chart.cells[at].0), edges(y, &|at| chart.cells[at].1));
        [(x[0], y[0]), (x[1], y[1])]
    })
}

/// Each mark's name, its distance from the left, and the lowest row in which its name has room.
fn stacked_marks<'a>(chart: &'a Chart, x: &Scale) -> Vec<(&'a str, f64, usize)> {
    let mut marks: Vec<_> = chart.marks.iter().map(|(name, at)| (name.as_str(), WIDTH * x.place(*at), 0)).collect();
    marks.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut ends = vec![f64::MIN; marks.len()];
    for (name, place, row) in &mut marks {
        let half = text_width(name) / 2.0;
        *row = ends.iter().position(|&end| end < *place - half).unwrap_or(0);
        ends[*row] = *place + half;
    }
    marks
}

impl Frame {
    fn spot(&self, (x, y): Spot) -> Spot {
        (self.left + WIDTH * self.x.place(x), self.top + HEIGHT * (1.0 - self.y.place(y)))
    }

    fn axes(&self, pen: &Pen, chart: &Chart) {
        let (left, top, right, bottom) = (self.left, self.top, self.left + WIDTH, self.top + HEIGHT);
        let length = |label: &str| if label.is_empty() { 2.5 } else { 5.0 };
        // An axis and its ticks are one line, which keeps the file small.
        let mut outline = vec![(left, bottom)];
        for (value, label) in self.x.ticks() {
            let x = left + WIDTH * self.x.place(value);
            outline.extend([(x, bottom), (x, bottom + length(&label)), (x, bottom)]);
            if !label.is_empty() {
                pen.line(&[(x, top), (x, bottom)], GRID, 0.8);
                pen.text(&label, (x, bottom + 16.0), HPos::Center);
            }
        }
        outline.extend([(right, bottom), (right, top), (left, top)]);
        for (value, label) in self.y.ticks().into_iter().rev() {
            let y = bottom - HEIGHT * self.y.place(value);
            outline.extend([(left, y), (left - length(&label), y), (left, y)]);
            if !label.is_empty() {
                pen.line(&[(left, y), (right, y)], GRID, 0.8);
                pen.text(&label, (left - 8.0, y), HPos::Right);
            }
        }
        outline.push((left, bottom));
        pen.line(&outline, INK, 0.8);
        pen.text(&shortened(&chart.x.title, 64), (left + WIDTH / 2.0, bottom + 37.0), HPos::Center);
        pen.upright_text(&shortened(&chart.y.title, 52), (15.0, top + HEIGHT / 2.0));
    }

    fn mark(&self, pen: &Pen, name: &str, place: f64, row: usize) {
        let x = self.left + place;
        pen.line(&[(x, self.top), (x, self.top + HEIGHT)], MARK, 1.0);
        let middle = x.max(text_width(name) / 2.0);
        pen.text(name, (middle, self.top - MARK_ROW * (row as f64 + 0.6)), HPos::Center);
    }

    fn series(&self, pen: &Pen, series: &Series) {
        let look = series.look.unwrap_or(0);
        let spots: Vec<_> = series.points.iter().map(|&point| self.spot(point)).collect();
        if series.is_dashed {
            pen.dashes(&spaced(&spots, 2.0), colour(look), 1.4);
        } else {
            pen.line(&spaced(&spots, 2.0), colour(look), 1.8);
            let marked = if spots.len() > MOST_MARKERS { spaced(&spots, 60.0) } else { spots };
            marked.into_iter().for_each(|spot| pen.marker(spot, look));
        }
        for &(x, low, high) in series.bars.iter().filter(|(_, low, high)| low < high) {
            let ((x, low), (_, high)) = (self.spot((x, low)), self.spot((x, high)));
            let bar = [(x - 3.0, low), (x + 3.0, low), (x, low), (x, high), (x - 3.0, high), (x + 3.0, high)];
            pen.line(&bar, colour(look), 1.0);
        }
        series.missed.iter().for_each(|&point| pen.cross(self.spot(point), colour(look)));
    }
}

/// The first spot, the last, and each that is at least `distance` from the one kept before it.
fn spaced(spots: &[Spot], distance: f64) -> Vec<Spot> {
    let mut kept: Vec<Spot> = Vec::new();
    for (index, &(x, y)) in spots.iter().enumerate() {
        if index + 1 == spots.len() || kept.last().is_none_or(|last| (x - last.0).hypot(y - last.1) >= distance) {
            kept.push((x, y));
        }
    }
    kept
}
