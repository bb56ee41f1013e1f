//! Lines, markers and text, in pixels, on the SVG backend of plotters.

use plotters::coord::Shift;
use plotters::element::{DashedPathElement, Drawable, PointCollection};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// The backend takes whole coordinates, so it draws at this multiple of the size shown.
const FINENESS: f64 = 5.0;
/// The backend divides every font size by this.
const FONT_FACTOR: f64 = 1.24;
pub(super) const FONT_SIZE: f64 = 13.0;
pub(super) const INK: RGBColor = RGBColor(34, 34, 34);

/// Okabe and Ito's palette without its yellow, which is faint on white.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// Regular polygons, by their corners and the turn of the first. Their number is prime to that of
/// the colours, so 35 series all differ.
const MARKERS: [(usize, f64); 5] = [(10, 0.0), (4, 0.125), (3, 0.75), (4, 0.0), (3, 0.25)];

pub(super) type Spot = (f64, f64);

pub(super) fn colour(look: usize) -> RGBColor {
    COLOURS[look % COLOURS.len()]
}

/// A generous guess, as the viewer chooses the font.
pub(super) fn text_width(text: &str) -> f64 {
    text.chars().map(|letter| if letter < '\u{2e80}' { 0.6 } else { 1.0 }).sum::<f64>() * FONT_SIZE
}

pub(super) struct Pen<'a>(DrawingArea<SVGBackend<'a>, Shift>);

/// The document of what `draw` draws on a white page.
pub(super) fn page((width, height): Spot, draw: impl FnOnce(&Pen)) -> String {
    let (mut svg, size) = (String::new(), fine((width, height)));
    {
        let pen = Pen(SVGBackend::with_string(&mut svg, (size.0 as u32, size.1 as u32)).into_drawing_area());
        pen.put(Rectangle::new([(0, 0), size], WHITE.filled()));
        draw(&pen);
    }
    let drawn = format!("width=\"{}\" height=\"{}\"", size.0, size.1);
    let shown = format!("width=\"{width:.0}\" height=\"{height:.0}\" stroke-linejoin=\"round\"");
    svg.replacen(&drawn, &shown, 1).replace(" opacity=\"1\"", "")
}

fn fine((x, y): Spot) -> (i32, i32) {
    ((x * FINENESS).round() as i32, (y * FINENESS).round() as i32)
}

fn stroke(colour: RGBColor, width: f64) -> ShapeStyle {
    colour.stroke_width((width * FINENESS) as u32)
}

impl<'a> Pen<'a> {
    fn put<E: Drawable<SVGBackend<'a>>>(&self, element: E)
    where
        for<'e> &'e E: PointCollection<'e, (i32, i32)>,
    {
        self.0.draw(&element).expect("drawing into a string cannot fail");
    }

    pub fn line(&self, spots: &[Spot], colour: RGBColor, width: f64) {
        self.put(PathElement::new(spots.iter().copied().map(fine).collect::<Vec<_>>(), stroke(colour, width)));
    }

    pub fn dashes(&self, spots: &[Spot], colour: RGBColor, width: f64) {
        let (dash, space) = fine((9.0, 6.0));
        let spots: Vec<_> = spots.iter().copied().map(fine).collect();
        self.put(DashedPathElement::new(spots, dash, space, stroke(colour, width)));
    }

    pub fn marker(&self, (x, y): Spot, look: usize) {
        let (corners, turn) = MARKERS[look % MARKERS.len()];
        let radius = 2.6 + 7.0 / corners as f64;
        let corner = |index: usize| {
            let (sin, cos) = (std::f64::consts::TAU * (turn + index as f64 / corners as f64)).sin_cos();
            fine((x + radius * cos, y + radius * sin))
        };
        self.put(Polygon::new((0..corners).map(corner).collect::<Vec<_>>(), colour(look)));
    }

    pub fn block(&self, corners: [Spot; 2], colour: RGBColor) {
        self.put(Rectangle::new(corners.map(fine), colour.filled()));
    }

    pub fn cross(&self, spot: Spot, colour: RGBColor) {
        self.put(Cross::new(fine(spot), (4.0 * FINENESS) as i32, stroke(colour, 1.6)));
    }

    pub fn text(&self, text: &str, spot: Spot, anchor: HPos) {
        self.write(text, spot, anchor, font(FONT_SIZE));
    }

    pub fn upright_text(&self, text: &str, spot: Spot) {
        self.write(text, spot, HPos::Center, font(FONT_SIZE).transform(FontTransform::Rotate270));
    }

    pub fn heading(&self, text: &str, spot: Spot) {
        self.write(text, spot, HPos::Left, font(FONT_SIZE).style(FontStyle::Bold));
    }

    /// The backend escapes markup, but would pass characters that XML forbids.
    fn write(&self, text: &str, spot: Spot, anchor: HPos, font: FontDesc) {
        let text =
            text.replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
        self.put(Text::new(text, fine(spot), font.color(&INK).pos(Pos::new(anchor, VPos::Center))));
    }
}

fn font(size: f64) -> FontDesc<'static> {
    FontDesc::new(FontFamily::Name("Helvetica, Arial, sans-serif"), size * FINENESS * FONT_FACTOR, FontStyle::Normal)
}
