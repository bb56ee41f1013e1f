//! The figures of a sweep. A curve varies one setting, and has the others of its method's fastest trial.

use super::scaling::is_crowded;
use super::{Cell, Swept, is_default};
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::{Cost, PAPER_PASSES, SECONDS, cost_line};
use crate::bench::grid::{Grid, threads_in_words};
use crate::bench::measurement::Measurement;
use crate::bench::report::Section;
use crate::solvers::{Batch, LoopLength, Method};
use crate::theory::{free_svrg, l_svrg_d};

/// A setting that can lie along the horizontal axis.
#[derive(Clone, Copy)]
struct Setting {
    name: &'static str,
    title: &'static str,
    value: fn(&Measurement) -> Option<f64>,
}

const BATCH: Setting = Setting { name: "batch", title: "batch size b (rows)", value: |trial| Some(trial.batch as f64) };
const LOOP: Setting = Setting {
    name: "loop",
    title: "loop length m (steps)",
    value: |trial| trial.loop_length.map(|steps| steps as f64),
};
const STEP: Setting = Setting { name: "step", title: "step size α", value: |trial| trial.step };

struct Plots<'a> {
    swept: &'a Swept,
    grid: &'a Grid,
    title: String,
}

pub(super) fn draw(swept: &Swept, grid: &Grid, section: &mut Section) {
    let plots = Plots { swept, grid, title: format!("{}: to ε = {:e}", section.title, swept.epsilon) };
    for (setting, count) in [(BATCH, grid.batches.len()), (LOOP, grid.loops.len()), (STEP, grid.steps.len())] {
        if count > 0 {
            section.figure(&format!("passes by {}", setting.name), plots.passes(setting));
            section.figure(&format!("seconds by {}", setting.name), plots.seconds(setting));
        }
    }
    if !grid.batches.is_empty() {
        section.figure("throughput by batch", plots.throughput(&section.title));
    }
    for &method in grid
        .methods
        .iter()
        .filter(|&&method| grid.threads.len() > 1 && plots.line(BATCH, method, grid.threads[0]).len() > 1)
    {
        let seconds = |trial: &Measurement| trial.to_epsilon[swept.milestone].seconds.median;
        let rate = |trial: &Measurement| trial.gradients_per_second.median / 1e6;
        section.figure(
            &format!("{method} seconds map"),
            plots.heat_map(method, &format!("seconds to ε = {:e}", swept.epsilon), (&seconds, false)),
        );
        section.figure(
            &format!("{method} throughput map"),
            plots.heat_map(method, "millions of gradients a second", (&rate, true)),
        );
    }
    section.figure("speed-up", plots.speed_up());
}

impl Plots<'_> {
    /// What a curve along a setting holds fixed. b\* comes with loops of n steps, and so is on no curve of other batches.
    fn others(setting: Setting, Cell { trial, .. }: &Cell) -> (Option<Batch>, Option<LoopLength>, Option<f64>, bool) {
        let (tuning, is_other) = (&trial.tuning, |other: Setting| other.name != setting.name);
        let has_own_loop =
            tuning.batch == Some(Batch::Optimal) && tuning.loop_length.is_none() && !trial.method.is_engine();
        (
            tuning.batch.filter(|_| is_other(BATCH)),
            tuning.loop_length.filter(|_| is_other(LOOP)),
            tuning.step.filter(|_| is_other(STEP)),
            has_own_loop && !is_other(BATCH),
        )
    }

    fn cells_of(&self, method: Method) -> impl Iterator<Item = &Cell> {
        self.swept.cells.iter().filter(move |cell| !is_default(&cell.trial) && cell.trial.method == method)
    }

    /// The trials of a method on a thread count that differ only in the setting.
    fn line(&self, setting: Setting, method: Method, threads: usize) -> Vec<(f64, &Measurement)> {
        let fellows = |own: &Cell| {
            self.cells_of(method).filter(|cell| Self::others(setting, cell) == Self::others(setting, own)).count()
        };
        let order = |a: &&Cell, b: &&Cell| {
            fellows(b).cmp(&fellows(a)).then(self.swept.seconds(a).total_cmp(&self.swept.seconds(b)))
        };
        let fixed = self.cells_of(method).min_by(order).map(|cell| Self::others(setting, cell));
        let cells = self
            .cells_of(method)
            .filter(|cell| Some(Self::others(setting, cell)) == fixed && cell.measurement.threads == threads);
        let mut line: Vec<_> =
            cells.filter_map(|cell| Some(((setting.value)(&cell.measurement)?, &*cell.measurement))).collect();
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        line.dedup_by_key(|point| point.0);
        line
    }

    /// Each run at b\* that is on no curve, as a point of its own.
    fn strays(&self, setting: Setting, cost: Cost, threads: &[usize]) -> Vec<Series> {
        let is_stray = |Cell { trial, measurement }: &&Cell| {
            let line = self.line(setting, trial.method, measurement.threads);
            trial.tuning.batch == Some(Batch::Optimal)
                && trial.tuning.loop_length.is_none()
                && !line.iter().any(|own| std::ptr::eq(own.1, &**measurement))
        };
        let cells = self
            .swept
            .cells
            .iter()
            .filter(|cell| setting.name == BATCH.name && threads.contains(&cell.measurement.threads));
        let point = |Cell { measurement: own, .. }: &Cell| {
            cost_line(&format!("{}, m = n", own.label), &[(own.batch as f64, own)], cost, self.swept.milestone)
        };
        cells.filter(is_stray).map(point).collect()
    }

    /// A figure over batches and threads, for one method.
    fn heat_map(&self, method: Method, what: &str, (value, is_gain): (&dyn Fn(&Measurement) -> f64, bool)) -> Chart {
        let of_threads = |&threads: &usize| {
            self.line(BATCH, method, threads)
                .into_iter()
                .map(move |(batch, trial)| (batch, threads as f64, value(trial)))
        };
        let chart = Chart::new(format!("{method}: {what}"), Axis::log(BATCH.title), Axis::log("threads"));
        self.marked(chart, &[method]).cells(self.grid.threads.iter().flat_map(of_threads), is_gain)
    }

    /// Each method on each thread count, with its name in a legend.
    fn teams(&self) -> impl Iterator<Item = (String, Method, usize)> {
        let on = |&method: &Method| {
            self.grid
                .threads
                .iter()
                .map(move |&threads| (format!("{method}, {}", threads_in_words(threads)), method, threads))
        };
        self.grid.methods.iter().flat_map(on)
    }

    fn frame(&self, title: &str, setting: Setting, y: Axis) -> Chart {
        self.marked(
            Chart::new(title, Axis::log(setting.title), y),
            if setting.name == BATCH.name { &self.grid.methods } else { &[] },
        )
    }

    /// With each method's own batch sizes.
    fn marked(&self, mut chart: Chart, methods: &[Method]) -> Chart {
        for &method in methods {
            let own = self.swept.cells.iter().filter(|cell| cell.trial.method == method);
            if let Some(shared) = own.filter_map(|cell| cell.measurement.batch_shared).next() {
                chart = chart.mark(format!("b̄ of {method} = {shared}"), shared as f64);
            }
            let marks = match (method, &self.swept.constants) {
                (Method::FreeSvrg, Some(own)) => {
                    vec![("b*", free_svrg::batch_optimal(own)), ("b̄", free_svrg::batch_shared(own))]
                }
                (Method::LSvrgD, Some(own)) => vec![("b*", l_svrg_d::batch_optimal(own))],
                _ => Vec::new(),
            };
            let owner = if methods.len() > 1 { format!(" of {method}") } else { String::new() };
            chart = marks
                .into_iter()
                .fold(chart, |chart, (name, batch)| chart.mark(format!("{name}{owner} = {batch}"), batch as f64));
        }
        chart
    }

    /// At a given batch the iterates do not depend on the threads, so one thread count stands for all.
    fn passes(&self, setting: Setting) -> Chart {
        let mut chart = self.frame(&self.title, setting, Axis::log(PAPER_PASSES.title));
        for &method in &self.grid.methods {
            let line = self.line(setting, method, self.grid.threads[0]);
            let constants = self.swept.constants.as_ref();
            let bound = |&(x, trial): &(f64, &Measurement)| Some((x, trial.bound(constants?, self.swept.epsilon)?));
            let theory: Vec<_> = line.iter().filter_map(bound).collect();
            chart = chart.with([cost_line(method.name(), &line, PAPER_PASSES, self.swept.milestone)]);
            if !theory.is_empty() {
                chart = chart.with([Series::new(format!("{method}, theory C(b)"), theory).dashed()]);
            }
        }
        chart.with(self.strays(setting, PAPER_PASSES, &self.grid.threads[..1]))
    }

    fn seconds(&self, setting: Setting) -> Chart {
        let line = |(name, method, threads): (String, Method, usize)| {
            cost_line(&name, &self.line(setting, method, threads), SECONDS, self.swept.milestone)
        };
        let default = |Cell { measurement, .. }: &Cell| {
            let x = (setting.value)(measurement)?;
            Some(cost_line(&measurement.label, &[(x, measurement)], SECONDS, self.swept.milestone))
        };
        let models = self.teams().enumerate();
        let models =
            models.filter_map(|(look, (_, method, threads))| Some(self.cost_model(method, threads)?.look(look)));
        let chart = self.frame(&self.title, setting, Axis::log(SECONDS.title));
        chart
            .with(self.teams().map(line))
            .with(self.swept.defaults().filter_map(default))
            .with(self.strays(setting, SECONDS, &self.grid.threads))
            .with(models)
    }

    fn cost_model(&self, method: Method, threads: usize) -> Option<Series> {
        let (_, plan) = self.swept.models.iter().find(|(modelled, _)| *modelled == method)?;
        let default =
            self.swept.defaults().find(|it| it.trial.method == method && it.trial.threads == Some(threads))?;
        let scale = self.swept.seconds(default) / plan.predicted_seconds(default.measurement.batch, threads);
        let line = self.line(BATCH, method, threads).into_iter();
        let points = line.map(|(batch, trial)| (batch, scale * plan.predicted_seconds(trial.batch, threads)));
        let owner = if self.swept.models.len() > 1 { format!(" of {method}") } else { String::new() };
        scale
            .is_finite()
            .then(|| Series::new(format!("cost model{owner}, {}", threads_in_words(threads)), points).dashed())
    }

    fn throughput(&self, title: &str) -> Chart {
        let line = |(name, method, threads): (String, Method, usize)| {
            let line = self.line(BATCH, method, threads);
            let rates = || line.iter().map(|&(batch, trial)| (batch, trial.gradients_per_second));
            Series::new(name, rates().map(|(batch, rate)| (batch, rate.median / 1e6)))
                .bars(rates().map(|(batch, rate)| (batch, rate.low / 1e6, rate.high / 1e6)))
        };
        self.frame(title, BATCH, Axis::linear("millions of gradients a second")).with(self.teams().map(line))
    }

    /// Against the fastest trial on the fewest threads, so that a poor start flatters nothing.
    fn speed_up(&self) -> Chart {
        let mut threads = self.grid.threads.clone();
        threads.sort_unstable();
        let y = format!("speed-up over the best on {}", threads_in_words(threads[0]));
        let mut chart = match is_crowded(&threads) {
            true => Chart::new(&self.title, Axis::log("threads"), Axis::log(y)),
            false => Chart::new(&self.title, Axis::counting("threads"), Axis::linear(y)),
        };
        for &method in &self.grid.methods {
            let seconds = |count: usize, only_default: bool| {
                let is_on = |cell: &Cell| cell.trial.method == method && cell.measurement.threads == count;
                let fastest = self.swept.fastest(|cell| is_on(cell) && (!only_default || is_default(&cell.trial)));
                fastest.map_or(f64::NAN, |cell| self.swept.seconds(cell))
            };
            let is_swept = self.swept.cells.iter().any(|cell| cell.trial.method == method && !is_default(&cell.trial));
            let lines = [("best settings", false), ("default", true)].into_iter().skip(usize::from(!is_swept));
            chart = chart.with(lines.map(|(name, only_default)| {
                let gain = |&count: &usize| (count as f64, seconds(threads[0], false) / seconds(count, only_default));
                Series::new(format!("{method}, {name}"), threads.iter().map(gain))
            }));
        }
        let ideal = threads.iter().map(|&count| (count as f64, count as f64 / threads[0] as f64));
        chart.with([Series::new("ideal", ideal).dashed()])
    }
}
