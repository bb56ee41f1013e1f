//! The figures of a sweep. Where several settings vary, a point is the best over the others.

use super::scaling::is_crowded;
use super::{Cell, Swept, is_default};
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::{Cost, PAPER_PASSES, SECONDS, cost_line};
use crate::bench::grid::{Grid, threads_in_words};
use crate::bench::measurement::Measurement;
use crate::bench::report::Section;
use crate::solvers::Method;
use crate::theory::{Constants, free_svrg, l_svrg_d};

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
    section.figure("speed-up", plots.speed_up());
}

impl Plots<'_> {
    /// For each value of the setting, the cheapest trial of a method on a thread count.
    fn line(&self, setting: Setting, cost: Cost, method: Method, threads: usize) -> Vec<(f64, &Measurement)> {
        let cells = self.swept.cells.iter().filter(|cell| !is_default(&cell.trial) && cell.trial.method == method);
        let trials = cells.map(|cell| &*cell.measurement).filter(|trial| trial.threads == threads);
        let mut line: Vec<_> = trials.filter_map(|trial| Some(((setting.value)(trial)?, trial))).collect();
        let price = |trial: &Measurement| (cost.to)(&trial.to_epsilon[self.swept.milestone]).median;
        line.sort_by(|a, b| a.0.total_cmp(&b.0).then(price(a.1).total_cmp(&price(b.1))));
        line.dedup_by_key(|point| point.0);
        line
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
        let mut chart = Chart::new(title, Axis::log(setting.title), y);
        for &method in self.grid.methods.iter().filter(|_| setting.name == BATCH.name) {
            let own = self.swept.cells.iter().filter(|cell| cell.trial.method == method);
            if let Some(shared) = own.filter_map(|cell| cell.measurement.batch_shared).next() {
                chart = chart.mark(format!("b̄ of {method} = {shared}"), shared as f64);
            }
        }
        let Some(constants) = self.swept.constants.as_ref().filter(|_| setting.name == BATCH.name) else {
            return chart;
        };
        let (optimal, shared) = (free_svrg::batch_optimal(constants), free_svrg::batch_shared(constants));
        chart.mark(format!("b* = {optimal}"), optimal as f64).mark(format!("b̄ = {shared}"), shared as f64)
    }

    /// At a given batch the iterates do not depend on the threads, so one thread count stands for all.
    fn passes(&self, setting: Setting) -> Chart {
        let mut chart = self.frame(&self.title, setting, Axis::log(PAPER_PASSES.title));
        for &method in &self.grid.methods {
            let line = self.line(setting, PAPER_PASSES, method, self.grid.threads[0]);
            let constants = self.swept.constants.as_ref().filter(|_| self.swept.is_nice && setting.name != STEP.name);
            let bound =
                |&(x, trial): &(f64, &Measurement)| Some((x, bound(method, constants?, trial, self.swept.epsilon)?));
            let theory: Vec<_> = line.iter().filter_map(bound).collect();
            chart = chart.with([cost_line(method.name(), &line, PAPER_PASSES, self.swept.milestone)]);
            if !theory.is_empty() {
                chart = chart.with([Series::new(format!("{method}, theory C(b)"), theory).dashed()]);
            }
        }
        chart
    }

    fn seconds(&self, setting: Setting) -> Chart {
        let line = |(name, method, threads): (String, Method, usize)| {
            cost_line(&name, &self.line(setting, SECONDS, method, threads), SECONDS, self.swept.milestone)
        };
        let default = |Cell { measurement, .. }: &Cell| {
            let x = (setting.value)(measurement)?;
            Some(cost_line(&measurement.label, &[(x, measurement)], SECONDS, self.swept.milestone))
        };
        let models = self.teams().enumerate();
        let models =
            models.filter_map(|(look, (_, method, threads))| Some(self.cost_model(method, threads)?.look(look)));
        let chart = self.frame(&self.title, setting, Axis::log(SECONDS.title));
        chart.with(self.teams().map(line)).with(self.swept.defaults().filter_map(default)).with(models)
    }

    fn cost_model(&self, method: Method, threads: usize) -> Option<Series> {
        let (_, plan) = self.swept.models.iter().find(|(modelled, _)| *modelled == method)?;
        let default =
            self.swept.defaults().find(|it| it.trial.method == method && it.trial.threads == Some(threads))?;
        let scale = self.swept.seconds(default) / plan.predicted_seconds(default.measurement.batch, threads);
        let line = self.line(BATCH, SECONDS, method, threads).into_iter();
        let points = line.map(|(batch, trial)| (batch, scale * plan.predicted_seconds(trial.batch, threads)));
        scale.is_finite().then(|| Series::new(format!("cost model, {}", threads_in_words(threads)), points).dashed())
    }

    fn throughput(&self, title: &str) -> Chart {
        let line = |(name, method, threads): (String, Method, usize)| {
            let line = self.line(BATCH, SECONDS, method, threads);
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

/// The theory's bound on the passes to ε, for the methods that have one.
fn bound(method: Method, constants: &Constants, trial: &Measurement, epsilon: f64) -> Option<f64> {
    let steps = trial.loop_length? as f64;
    let gradients = match method {
        Method::FreeSvrg => free_svrg::complexity(constants, trial.batch, steps),
        Method::LSvrgD => l_svrg_d::complexity(constants, trial.batch, steps.recip()),
        _ => return None,
    };
    Some(gradients / constants.rows as f64 * epsilon.recip().ln()).filter(|passes| passes.is_finite())
}
