//! Line charts as SVG, fit to print: the legend stands beside the data, and lines differ in their
//! markers as well as in colours that survive colour blindness.

mod draw;
mod legend;
mod pen;
mod scale;

/// An axis and its title, which should name the unit.
#[derive(Clone, Debug)]
pub struct Axis {
    title: String,
    is_log: bool,
    is_whole: bool,
}

impl Axis {
    /// A linear axis.
    pub fn linear(title: impl Into<String>) -> Self {
        Self { title: title.into(), is_log: false, is_whole: false }
    }

    /// A linear axis with ticks at whole numbers only.
    pub fn counting(title: impl Into<String>) -> Self {
        Self { is_whole: true, ..Self::linear(title) }
    }

    /// A logarithmic axis. Points at or below 0 are left out.
    pub fn log(title: impl Into<String>) -> Self {
        Self { title: title.into(), is_log: true, is_whole: false }
    }

    fn shows(&self, value: f64) -> bool {
        value.abs() < 1e300 && (!self.is_log || value > 1e-300)
    }
}

/// One line. Points that are not finite are left out.
#[derive(Clone, Debug, Default)]
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    bars: Vec<(f64, f64, f64)>,
    missed: Vec<(f64, f64)>,
    is_dashed: bool,
    look: Option<usize>,
}

impl Series {
    /// A line through (x, y) points, in the order given.
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), ..Self::default() }
    }

    /// Adds error bars, each as (x, low, high).
    pub fn bars(self, bars: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        Self { bars: bars.into_iter().collect(), ..self }
    }

    /// Adds crosses where a run ended short of its goal.
    pub fn missed(self, missed: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { missed: missed.into_iter().collect(), ..self }
    }

    /// Draws it dashed and without markers, as befits a prediction.
    pub fn dashed(self) -> Self {
        Self { is_dashed: true, ..self }
    }

    /// Gives it the colour and the marker of the series at this position.
    pub fn look(self, position: usize) -> Self {
        Self { look: Some(position), ..self }
    }
}

/// A figure. Any text may come from a user's data, and stays text.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    marks: Vec<(String, f64)>,
    /// Of a heat map: x, y, the value, and how good that is, from 0 to 1.
    cells: Vec<(f64, f64, f64, f64)>,
}

impl Chart {
    /// A chart with no lines yet.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new(), marks: Vec::new(), cells: Vec::new() }
    }

    /// Adds lines.
    pub fn with(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        for mut series in series {
            let shows = |&(x, y): &(f64, f64)| self.x.shows(x) && self.y.shows(y);
            series.points.retain(shows);
            series.missed.retain(shows);
            series.bars.retain(|&(x, low, high)| shows(&(x, low)) && shows(&(x, high)));
            series.look.get_or_insert(self.series.len());
            self.series.push(series);
        }
        self
    }

    /// Makes it a heat map of (x, y, value) on logarithmic axes, in which the better values are darker.
    pub fn cells(self, cells: impl IntoIterator<Item = (f64, f64, f64)>, is_gain: bool) -> Self {
        let cells = Vec::from_iter(cells);
        let logs = || cells.iter().map(|cell| cell.2.ln()).filter(|log| log.is_finite());
        let (least, most) = (logs().fold(f64::MAX, f64::min), logs().fold(f64::MIN, f64::max));
        let merit = |value: f64| {
            (if is_gain { value.ln() - least } else { most - value.ln() } / (most - least).max(0.1)).clamp(0.0, 1.0)
        };
        Self { cells: cells.iter().map(|&(x, y, value)| (x, y, value, merit(value))).collect(), ..self }
    }

    /// Adds a vertical line at `x`, named above the frame.
    pub fn mark(mut self, name: impl Into<String>, x: f64) -> Self {
        if self.x.shows(x) {
            self.marks.push((name.into(), x));
        }
        self
    }

    /// The title.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// The chart as an SVG document, which can also stand inside HTML.
    pub fn svg(&self) -> String {
        draw::svg(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let name = "<b>&\u{1}</text>";
        let chart = Chart::new(name, Axis::linear(name), Axis::log(name));
        let svg = chart.with([Series::new(name, [(0.0, 1.0), (1.0, 0.1)])]).mark(name, 0.5).svg();
        assert_eq!(svg.matches("&lt;b&gt;&amp;\u{fffd}&lt;/text&gt;").count(), 5);
        assert!(!svg.contains("<b>"));
    }

    #[test]
    fn any_numbers_can_be_drawn() {
        let odd = [0.0, -1.0, 1.0, 1.0 + 1e-15, 1e-299, 1e299, -1e299, f64::MAX, f64::NAN, f64::INFINITY];
        for axis in [Axis::linear("x"), Axis::log("x")] {
            for (a, b) in odd.iter().flat_map(|&a| odd.map(|b| (a, b))) {
                let line = Series::new("line", [(a, b), (b, a)]);
                let svg = Chart::new("", axis.clone(), axis.clone()).with([line.clone(), line.dashed()]).svg();
                assert!(svg.len() < 40_000 && !svg.contains("NaN") && !svg.contains("2147483"), "{a} {b}");
            }
        }
    }
}
