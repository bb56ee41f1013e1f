//! The pictures of `--plot` in `train`, `tune` and `path`.

use std::path::Path;

use svrg::internal::{Axis, Chart, Series, write_atomically};
use svrg::{Epoch, Features, Model, Trained};

/// More lines than this hide one another.
pub const MOST_DRAWN: usize = 100;
/// More named lines than this cannot be told apart.
const MOST_LINES: usize = 10;
const STRENGTH: &str = "strength of the penalty";

/// The gap and the objective by passes, with a line for each of the first separate outputs.
pub fn draw_trace(path: &Path, Trained { model, report, .. }: &Trained) -> svrg::Result<()> {
    let problems: Vec<&[Epoch]> = report.trace.chunk_by(|a, b| a.problem == b.problem).collect();
    let chart = |title: &str, y: Axis, value: fn(&Epoch) -> Option<f64>| {
        let line = |epochs: &&[Epoch]| {
            let class = model
                .outputs()
                .name_of(epochs[0].problem)
                .filter(|_| (2..=MOST_LINES).contains(&problems.len()) && problems.len() == model.intercepts().len());
            let points = epochs.iter().filter_map(|epoch| Some((epoch.passes, value(epoch)?)));
            Series::new(class.unwrap_or(""), points)
        };
        Chart::new(format!("{title}: {}, {} loss", report.method, report.loss), Axis::linear("passes over the data"), y)
            .with(problems.iter().take(MOST_DRAWN).map(line))
    };
    let progress = chart("Certificate", Axis::log("relative duality gap"), |epoch| epoch.gap);
    write_stacked(path, [progress, chart("Objective", Axis::linear("objective"), |epoch| epoch.objective)])
}

/// Some weights, followed along a path of penalties.
#[derive(Default)]
pub struct WeightPaths {
    lines: Vec<Followed>,
    /// Each strength so far, with its number of weights that are not 0.
    counts: Vec<(f64, f64)>,
}

struct Followed {
    output: usize,
    col: usize,
    /// Empty for all but the first few.
    name: String,
    points: Vec<(f64, f64)>,
}

impl WeightPaths {
    pub fn of_largest(model: &Model) -> Self {
        let mut paths = Self::default();
        paths.follow(model, MOST_LINES);
        paths
    }

    /// Takes up the largest weights that are not yet followed, until there are `most`. Each has been 0 so far.
    pub fn follow(&mut self, model: &Model, most: usize) {
        let (room, mut largest) = (most.saturating_sub(self.lines.len()), Vec::<(f64, usize, usize)>::new());
        for output in (0..model.intercepts().len()).filter(|_| room > 0) {
            for (col, weight) in model.nonzero_weights(output) {
                let place = largest.partition_point(|kept| kept.0 >= weight.abs());
                if place < room && !self.lines.iter().any(|line| (line.output, line.col) == (output, col)) {
                    largest.insert(place, (weight.abs(), output, col));
                    largest.truncate(room);
                }
            }
        }
        for (_, output, col) in largest {
            let feature = || match model.features() {
                Features::Indices(indices) => format!("feature {}", indices.key(col)),
                named => named.names().swap_remove(col),
            };
            let name = match model.outputs().name_of(output) {
                _ if self.lines.len() >= MOST_LINES => String::new(),
                Some(owner) => format!("{} ({owner})", feature()),
                None => feature(),
            };
            let points = self.counts.iter().map(|&(strength, _)| (strength, 0.0)).collect();
            self.lines.push(Followed { output, col, name, points });
        }
    }

    pub fn add(&mut self, Trained { model, report, .. }: &Trained) {
        let strength = report.l1 + report.l2;
        self.counts.push((strength, model.weight_table().count_nonzeros() as f64));
        for Followed { output, col, points, .. } in &mut self.lines {
            let found = model.nonzero_weights(*output).find(|(at, _)| at >= col).filter(|(at, _)| at == col);
            points.push((strength, found.map_or(0.0, |(_, weight)| weight)));
        }
    }

    fn series(&self) -> impl Iterator<Item = Series> {
        self.lines.iter().map(|line| Series::new(&line.name, line.points.iter().copied()))
    }
}

/// The weights above, and the number that are not 0 below, both by the penalty's strength.
pub fn draw_path(path: &Path, weights: &WeightPaths) -> svrg::Result<()> {
    let chart = |title: &str, y: Axis| Chart::new(title, Axis::log(STRENGTH), y);
    let lines = chart("The first weights to leave 0", Axis::linear("weight")).with(weights.series());
    let counts = Series::new("", weights.counts.iter().copied());
    write_stacked(path, [lines, chart("The weights that are not 0", Axis::linear("count")).with([counts])])
}

/// The held-out score above, and the weights below, both by the penalty's strength.
pub fn draw_search(
    path: &Path,
    found: &svrg::Validation,
    strength: &dyn Fn(usize) -> f64,
    weights: &WeightPaths,
) -> svrg::Result<()> {
    let chart = |title: &str, y: &str| {
        let chart = Chart::new(title, Axis::log(STRENGTH), Axis::linear(y));
        let chart = chart.mark("best", strength(found.best));
        if found.one_standard_error == found.best {
            chart
        } else {
            chart.mark("one-se", strength(found.one_standard_error))
        }
    };
    let means = || found.means.iter().enumerate().map(|(step, &mean)| (strength(step), mean));
    let bars = means().zip(&found.standard_errors).map(|((x, mean), error)| (x, mean - error, mean + error));
    let scores = chart("Held-out score, with its standard error", &found.metric.to_string());
    let lines = weights.series();
    write_stacked(
        path,
        [scores.with([Series::new("", means()).bars(bars)]), chart("The largest weights", "weight").with(lines)],
    )
}

/// One SVG, with the first chart above the second.
fn write_stacked(path: &Path, charts: [Chart; 2]) -> svrg::Result<()> {
    let [upper, lower] = charts.map(|chart| chart.svg());
    let (width, top) = (extent(&upper, "width").max(extent(&lower, "width")), extent(&upper, "height"));
    let height = top + extent(&lower, "height");
    write_atomically(path, |out| {
        let size = format!(r#"width="{width}" height="{height}" viewBox="0 0 {width} {height}""#);
        writeln!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" {size}>"#)?;
        writeln!(out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        writeln!(out, "{upper}<g transform=\"translate(0 {top})\">\n{lower}</g>\n</svg>")
    })
}

/// The width or the height in an SVG's opening tag.
fn extent(svg: &str, attribute: &str) -> f64 {
    let value = svg.split_once(&format!(" {attribute}=\"")).and_then(|(_, rest)| rest.split('"').next());
    value.and_then(|value| value.parse().ok()).unwrap_or(0.0)
}
