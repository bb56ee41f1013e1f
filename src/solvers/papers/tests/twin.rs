//! Each method as its paper writes it: dense vectors, whole gradients and one thread. It shares with
//! the product only the stream of batches and of coins.

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::naive::{Naive, dot, eigen, minus, mix, norm, soft};
use crate::objective::{Context, Passes};
use crate::solvers::papers::inner::{BatchDistribution, COIN_STREAM, PROBE_STREAM, SAMPLE_STREAM, Sampler};
use crate::solvers::papers::setup::Setup;
use crate::{Decay, LoopLength, Method, Scaling, Settings, SnapshotRule};

type Point = Vec<f64>;
type Batch = Vec<(usize, f64)>;

pub struct Twin<'n> {
    f: &'n Naive,
    pub setup: Setup,
    distribution: BatchDistribution,
    sampler: Sampler,
    coin: Pcg64Mcg,
    probe: Pcg64Mcg,
    epochs: usize,
    /// The point after each epoch, preceded by the start.
    points: Vec<Point>,
    /// What the paper returns, if that is not the last of the points.
    answer: Option<Point>,
}

impl<'n> Twin<'n> {
    pub fn new(f: &'n Naive, cx: &Context, settings: &Settings) -> Self {
        let (setup, distribution) = Setup::new(settings.method, &settings.tuning, cx, &Passes::new(cx)).unwrap();
        let (sampler, coin) = (Sampler::new(cx.random(SAMPLE_STREAM), (0, 1)), cx.random(COIN_STREAM));
        Self {
            f,
            setup,
            distribution,
            sampler,
            coin,
            probe: cx.random(PROBE_STREAM),
            epochs: 0,
            points: Vec::new(),
            answer: None,
        }
    }

    pub fn draw(&mut self) -> Batch {
        self.sampler.advance(&self.distribution);
        self.sampler.ids().iter().map(|&row| row as usize).zip(self.sampler.multipliers().iter().copied()).collect()
    }

    /// The point after each epoch, and the answer if that is another.
    pub fn run(mut self, start: &[f64], epochs: usize) -> (Vec<Point>, Option<Point>) {
        (self.points, self.epochs) = (vec![start.to_vec()], epochs);
        match self.setup.method {
            Method::FreeSvrg | Method::SvrgPlusPlus => self.never_reset(),
            Method::LSvrg | Method::LSvrgD => self.loopless(),
            Method::Svrg | Method::S2gd | Method::SvrgBb => self.svrg(),
            Method::SmSvrg | Method::SmSvrgPlus => self.speed_maintained(),
            Method::AdaSvrg | Method::AdaSvrgMultistage => self.ada_svrg(),
            Method::Adagrad | Method::AdaHybrid => self.adagrad(),
            Method::Sarah => self.sarah(),
            Method::Sag | Method::Saga => self.tabled(),
            Method::Katyusha => self.katyusha(),
            Method::Gd | Method::Nag => self.full_gradient(),
            Method::Sgd => self.sgd(),
            engine => unreachable!("{engine} is no paper's method"),
        }
        let points = self.points.split_off(1);
        let average = self.setup.tuning.average.then(|| mean(&points, 1.0));
        (points, average.or(self.answer))
    }

    /// The last point, while there are epochs left.
    fn next_epoch(&self) -> Option<Point> {
        self.points.last().filter(|_| self.points.len() <= self.epochs).cloned()
    }

    /// ∇f_S(x) − ∇f_S(w) + ∇f(w), on a new batch.
    fn reduced(&mut self, x: &[f64], w: &[f64], full: &[f64]) -> Point {
        let batch = self.draw();
        mix(&[(1.0, &self.f.gradient(&batch, x)), (-1.0, &self.f.gradient(&batch, w)), (1.0, full)])
    }

    /// x⁰..xᵐ.
    fn svrg_loop(&mut self, x: &[f64], w: &[f64], step: f64, steps: usize) -> Vec<Point> {
        let (mut path, full) = (vec![x.to_vec()], self.f.full(w));
        for t in 0..steps {
            let g = self.reduced(&path[t], w, &full);
            path.push(self.f.step(&path[t], step, &g));
        }
        path
    }

    fn never_reset(&mut self) {
        let Setup { step, mut steps, constants, .. } = self.setup;
        let mut x = self.points[0].clone();
        while let Some(w) = self.next_epoch() {
            let path = self.svrg_loop(&x, &w, step, steps);
            x = path[steps].clone();
            if self.setup.method == Method::FreeSvrg {
                self.points.push(mean(&path[..steps], 1.0 - step * constants.mu));
                self.answer = Some(x.clone());
            } else {
                self.points.push(mean(&path[1..], 1.0));
                steps *= 2;
            }
        }
    }

    fn loopless(&mut self) {
        let (p, mut step, mut x) = (1.0 / self.setup.steps as f64, self.setup.step, self.points[0].clone());
        while let Some(w) = self.next_epoch() {
            let after = self.svrg_loop(&x, &w, step, 1).remove(1);
            if self.coin.random::<f64>() < p {
                self.points.push(x);
                step = self.setup.step;
            } else if self.setup.method == Method::LSvrgD {
                step *= (1.0 - p).sqrt();
            }
            x = after;
        }
        self.answer = Some(x);
    }

    fn svrg(&mut self) {
        let Setup { method, mut step, steps: m, .. } = self.setup;
        while let Some(w) = self.next_epoch() {
            if let (Method::SvrgBb, [.., before, _]) = (method, self.points.as_slice()) {
                let (s, y) = (minus(&w, before), minus(&self.f.full(&w), &self.f.full(before)));
                step = dot(&s, &s) / (m as f64 * dot(&s, &y));
                step = if self.setup.tuning.step.is_none() { step.min(self.setup.step) } else { step };
            }
            let mut steps = self.steps_to_snapshot(m);
            if method == Method::S2gd {
                steps = m - (self.coin.random::<f64>() * m as f64).floor() as usize;
            }
            let path = self.svrg_loop(&w, &w, step, steps);
            self.take_snapshot(&path);
        }
    }

    fn steps_to_snapshot(&mut self, m: usize) -> usize {
        let is_random = self.setup.tuning.snapshot == Some(SnapshotRule::Random);
        if is_random { (self.coin.random::<f64>() * m as f64).ceil() as usize } else { m }
    }

    fn take_snapshot(&mut self, path: &[Point]) {
        let is_mean = self.setup.tuning.snapshot == Some(SnapshotRule::Mean);
        self.points.push(if is_mean { mean(&path[1..], 1.0) } else { path[path.len() - 1].clone() });
    }

    fn speed_maintained(&mut self) {
        let mut window = self.setup.steps;
        while let Some(w) = self.next_epoch() {
            let mut marks = vec![w.clone()];
            let speeds_up = |marks: &[Point]| matches!(marks, [.., a, b, c] if norm(&minus(c, b)) > norm(&minus(b, a)));
            while !speeds_up(&marks) && marks.len() <= 100 {
                marks.push(self.svrg_loop(&marks[marks.len() - 1], &w, self.setup.step, window).remove(window));
            }
            if self.setup.method == Method::SmSvrgPlus {
                window = ((marks.len() - 1) * window * self.setup.batch / self.f.rows.len() + 1) * self.setup.steps;
            }
            self.take_snapshot(&marks);
        }
    }

    fn sarah(&mut self) {
        while let Some(w) = self.next_epoch() {
            let mut v = self.f.full(&w);
            let (mut x, mut before) = (self.f.step(&w, self.setup.step, &v), w);
            for _ in 1..self.setup.steps {
                v = self.reduced(&x, &before, &v);
                (x, before) = (self.f.step(&x, self.setup.step, &v), x);
            }
            self.points.push(x);
        }
    }

    fn tabled(&mut self) {
        let (f, step, is_saga) = (self.f, self.setup.step, self.setup.method == Method::Saga);
        let entry = |row: usize, x: &[f64]| f.loss_gradient(&[(row, 1.0)], x);
        let first = |row| if is_saga { entry(row, &self.points[0]) } else { vec![0.0; f.len] };
        let mut table: Vec<Point> = (0..f.rows.len()).map(first).collect();
        let total = |table: &[Point], batch: &Batch| {
            batch
                .iter()
                .fold(vec![0.0; f.len], |sum, &(row, multiplier)| mix(&[(1.0, &sum), (multiplier, &table[row])]))
        };
        while let Some(mut x) = self.next_epoch() {
            for _ in 0..self.setup.steps {
                let batch = self.draw();
                let unbiased = mix(&[
                    (1.0, &f.gradient(&batch, &x)),
                    (-1.0, &total(&table, &batch)),
                    (1.0, &total(&table, &f.all())),
                ]);
                batch.iter().for_each(|&(row, _)| table[row] = entry(row, &x));
                x = match (is_saga, self.points.len()) {
                    (true, _) => f.step(&x, step, &unbiased),
                    (false, 1) => f.step(&x, step / 2.0, &f.gradient(&batch, &x)),
                    (false, _) => f.step(&x, step, &f.with_l2(total(&table, &f.all()), &x)),
                };
            }
            self.points.push(x);
        }
    }

    fn katyusha(&mut self) {
        let (f, beta, m) = (self.f, self.setup.step, self.setup.steps);
        let prox = |x: &[f64], size: f64, g: &[f64]| {
            let mut next = f.step(x, size, g);
            next[..f.weights].iter_mut().for_each(|w| *w /= 1.0 + size * f.l2);
            next
        };
        let (mut y, mut z) = (self.points[0].clone(), self.points[0].clone());
        while let Some(w) = self.next_epoch() {
            let s = self.points.len() as f64 - 1.0;
            let tau = if f.l2 > 0.0 { (m as f64 * f.l2 * beta).sqrt().min(0.5) } else { 2.0 / (s + 4.0) };
            let (alpha, full, mut path) = (beta / tau, f.loss_gradient(&f.all(), &w), Vec::new());
            for _ in 0..m {
                let (x, batch) = (mix(&[(tau, &z), (0.5, &w), (0.5 - tau, &y)]), self.draw());
                let g = mix(&[(1.0, &f.loss_gradient(&batch, &x)), (-1.0, &f.loss_gradient(&batch, &w)), (1.0, &full)]);
                (z, y) = (prox(&z, alpha, &g), prox(&x, beta, &g));
                path.push(y.clone());
            }
            self.points.push(mean(&path, 1.0 / (1.0 + alpha * f.l2)));
        }
    }

    fn full_gradient(&mut self) {
        let Setup { step, constants, .. } = self.setup;
        let (mut x, mut t, root) = (self.points[0].clone(), 1.0f64, (constants.l / constants.mu).sqrt());
        while let Some(y) = self.next_epoch() {
            let (next, next_t) = (self.f.step(&y, step, &self.f.full(&y)), (1.0 + (1.0 + 4.0 * t * t).sqrt()) / 2.0);
            let momentum = match self.setup.method {
                Method::Gd => 0.0,
                _ if constants.mu > 0.0 => (root - 1.0) / (root + 1.0),
                _ => (t - 1.0) / next_t,
            };
            self.points.push(mix(&[(1.0 + momentum, &next), (-momentum, &x)]));
            (x, t) = (next, next_t);
        }
    }

    fn sgd(&mut self) {
        let power = match self.setup.tuning.decay {
            Some(Decay::Constant) => 0.0,
            Some(Decay::Inverse) => 1.0,
            Some(Decay::Sqrt) | None => 0.5,
        };
        let mut passes = 0.0f64;
        while let Some(mut x) = self.next_epoch() {
            for _ in 0..self.setup.steps {
                x = self.f.step(&x, self.setup.step / (1.0 + passes).powf(power), &self.f.gradient(&self.draw(), &x));
                passes += self.setup.batch as f64 / self.f.rows.len() as f64;
            }
            self.points.push(x);
        }
    }

    fn ada_svrg(&mut self) {
        let (f, tuning, pass) = (self.f, self.setup.tuning.clone(), self.setup.pass());
        let (mut before, mut smoothness, mut loops) = (None, 0.0f64, 0);
        while let Some(w) = self.next_epoch() {
            let (full, other) = (f.full(&w), before.replace(w.clone()).unwrap_or_else(|| self.near(&w)));
            smoothness = smoothness.max(norm(&minus(&full, &f.full(&other))) / norm(&minus(&w, &other)));
            let least = |at: usize| if w[at] == 0.0 { soft(full[at], f.l1) - full[at] } else { f.l1 * w[at].signum() };
            let subgradient: Point = (0..f.len).map(|at| if at < f.weights { least(at) } else { 0.0 }).collect();
            let eta =
                tuning.step.unwrap_or(norm(&mix(&[(1.0, &full), (1.0, &subgradient)])) / (2f64.sqrt() * smoothness));
            let adapts = tuning.loop_length == Some(LoopLength::Adaptive);
            let m = match self.setup.method {
                Method::AdaSvrgMultistage => 1 << (loops / 3 + 2),
                _ if adapts => (10.0 * pass).ceil() as usize,
                _ => self.setup.steps,
            };
            let (mut path, mut sums) = (vec![w.clone()], Accumulator::new(f, &self.setup));
            for t in 0..self.steps_to_snapshot(m) {
                let g = self.reduced(&path[t], &w, &full);
                sums.add(&mix(&[(1.0, &g), (1.0, &subgradient)]));
                if adapts && sums.is_noisy() {
                    break;
                }
                path.push(sums.step(&path[t], eta, &g));
            }
            let is_staged = self.setup.method == Method::AdaSvrgMultistage;
            let w = match tuning.snapshot.unwrap_or(SnapshotRule::Last) {
                SnapshotRule::Mean if f.l1 > 0.0 => mean(&path[1..], 1.0),
                SnapshotRule::Mean => mean(&path[..sums.traces.len() - 1], 1.0),
                _ => path[path.len() - 1].clone(),
            };
            self.points.push(w);
            loops += 1;
            if is_staged && loops % 3 == 0 {
                self.points[loops] = mean(&self.points[loops - 2..], 1.0);
            }
        }
    }

    fn near(&mut self, w: &[f64]) -> Point {
        let is_free = |at: usize| at < self.f.weights || self.f.rows[0].last() == Some(&1.0);
        let offset: Point =
            (0..w.len()).map(|at| if is_free(at) { self.probe.random::<f64>() - 0.5 } else { 0.0 }).collect();
        mix(&[(1.0, w), (1e-3 * (norm(w) + self.setup.constants.l_max.powf(-0.5)) / norm(&offset), &offset)])
    }

    fn adagrad(&mut self) {
        let (f, tuning, pass) = (self.f, self.setup.tuning.clone(), self.setup.pass());
        let (mut sums, mut eta) = (Accumulator::new(f, &self.setup), tuning.step.unwrap_or(0.0));
        let tests = self.setup.method == Method::AdaHybrid && tuning.switch_epoch.is_none();
        while let Some(mut x) = self.next_epoch() {
            if (tests && sums.is_noisy()) || tuning.switch_epoch == Some(self.points.len() - 1) {
                return self.ada_svrg();
            }
            for _ in 0..pass.ceil() as usize {
                let batch = self.draw();
                let g = f.gradient(&batch, &x);
                sums.add(&g);
                if tuning.step.is_none() {
                    let (t, warm_up) = (sums.traces.len() - 1, ((pass / 10.0).ceil() as usize).max(8));
                    let first_eta = 4.0 / self.setup.expected.smoothness * sums.traces[t.min(warm_up)].sqrt();
                    eta = if t <= warm_up { first_eta } else { eta * 2f64.powf(1.0 / pass) };
                    let decay = (sums.traces[t.min(warm_up)] / sums.traces[t]).sqrt();
                    let (p, here) = (sums.scaled(&g, |root| 1.0 / (root * decay)), f.value(&batch, &x));
                    while f.value(&batch, &mix(&[(1.0, &x), (-eta, &p)]))
                        > here * (1.0 + 1e-14) - 0.5 * eta * dot(&g, &p)
                    {
                        eta *= 0.7;
                    }
                }
                x = sums.step(&x, eta, &g);
                if tests && sums.is_noisy() {
                    break;
                }
            }
            self.points.push(x);
        }
    }
}

/// The mean in which each point counts `ratio` times the next.
fn mean(path: &[Point], ratio: f64) -> Point {
    let weights: Vec<f64> = (0..path.len()).rev().map(|age| ratio.powi(age as i32)).collect();
    let total: f64 = weights.iter().sum();
    mix(&path.iter().zip(&weights).map(|(x, weight)| (weight / total, x.as_slice())).collect::<Vec<_>>())
}

/// AdaGrad's G, as a whole matrix, of which each scaling uses its part.
struct Accumulator<'n> {
    f: &'n Naive,
    setup: Setup,
    matrix: Vec<Point>,
    /// G's trace after 0, 1, 2, ... steps.
    traces: Vec<f64>,
    /// The eigenvalues of G^(1/2), and for the full matrix its eigenvectors.
    roots: Point,
    axes: Option<Vec<Point>>,
}

impl<'n> Accumulator<'n> {
    fn new(f: &'n Naive, setup: &Setup) -> Self {
        let matrix = vec![vec![0.0; f.len]; f.len];
        Self { f, setup: setup.clone(), matrix, traces: vec![0.0], roots: Vec::new(), axes: None }
    }

    fn add(&mut self, g: &[f64]) {
        self.matrix.iter_mut().zip(g).for_each(|(row, &entry)| *row = mix(&[(1.0, row), (entry, g)]));
        let mut values: Point = (0..g.len()).map(|at| self.matrix[at][at]).collect();
        self.traces.push(values.iter().sum());
        if self.setup.tuning.scaling == Some(Scaling::Full) {
            (values, self.axes) = Some(eigen(self.matrix.clone())).map(|(values, axes)| (values, Some(axes))).unwrap();
        }
        self.roots = match self.setup.tuning.scaling {
            Some(Scaling::Scalar) | None => vec![self.traces.last().unwrap().sqrt(); g.len()],
            _ => values.iter().map(|value| (1e-8 + value).sqrt()).collect(),
        };
    }

    fn is_noisy(&self) -> bool {
        let t = self.traces.len() - 1;
        let has_grown = (self.traces[t] - self.traces[t / 2]) / self.traces[t / 2] >= 0.5;
        t.is_multiple_of(2) && t as f64 >= self.setup.pass() / 2.0 && has_grown
    }

    /// A function of G^(1/2), times a vector.
    fn scaled(&self, vector: &[f64], function: impl Fn(f64) -> f64) -> Point {
        let Some(axes) = &self.axes else {
            return vector.iter().zip(&self.roots).map(|(v, &a)| v * function(a)).collect();
        };
        mix(&axes
            .iter()
            .zip(&self.roots)
            .map(|(axis, &a)| (dot(axis, vector) * function(a), &axis[..]))
            .collect::<Vec<_>>())
    }

    fn step(&self, x: &[f64], eta: f64, g: &[f64]) -> Point {
        let mut x = minus(x, &self.scaled(g, |root| eta / root));
        (0..self.f.weights).for_each(|at| x[at] = soft(x[at], eta * self.f.l1 / self.roots[at]));
        let Some(radius) = self.setup.tuning.radius.filter(|&radius| norm(&x) > radius) else { return x };
        // The multiplier of the constraint, by bisection of its logarithm.
        let (shrunk, mut low, mut high) = (|nu: f64| self.scaled(&x, |root| root / (root + nu)), 1e-20f64, 1e10f64);
        for _ in 0..60 {
            let middle = (low * high).sqrt();
            *(if norm(&shrunk(middle)) > radius { &mut low } else { &mut high }) = middle;
        }
        shrunk(high)
    }
}
