//! Seeded problems, and their objective worked out naively.

use std::ops::Range;

use svrg::internal::{Synthetic, Task};
use svrg::{Coefficients, Examples, Ints, Loss, Matrix, Penalty, Settings, Solution, Status, Targets, Values};

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub rows: usize,
    pub cols: usize,
    pub density: f64,
}

/// Rows sorted by label.
pub struct Problem {
    cols: usize,
    is_dense: bool,
    offsets: Vec<u64>,
    indices: Vec<u32>,
    values: Vec<f64>,
    reals: Vec<f64>,
    /// Empty for regression.
    ids: Vec<u32>,
    pub weights: Option<Vec<f64>>,
}

impl Problem {
    /// With three classes for the multinomial loss, and two for other classifiers.
    pub fn new(shape: Shape, loss: Loss) -> Self {
        let classes = if loss == Loss::Multinomial { 3 } else { 2 * usize::from(loss.is_classification()) };
        let mut problem = Self::with_classes(shape, classes);
        problem.reals.iter_mut().filter(|_| loss.has_log_link()).for_each(|target| *target = target.exp());
        problem
    }

    pub fn with_classes(Shape { rows, cols, density }: Shape, classes: usize) -> Self {
        let task = if classes > 0 { Task::Classification } else { Task::Regression };
        let recipe = Synthetic { rows, cols, density, task, classes: classes.max(2), ..Synthetic::default() };
        let skew = if density < 0.1 { 0.8 } else { 0.0 };
        let data = Synthetic { unit_rows: true, skew, threads: 1, ..recipe }.dataset().unwrap();
        let (x, labels) = (data.matrix(), data.labels().unwrap());
        let reals = labels.reals().unwrap();
        let mut order: Vec<usize> = (0..rows).collect();
        order.sort_by(|&a, &b| reals[a].total_cmp(&reals[b]));
        let (indices, values) =
            order.iter().flat_map(|&row| x.row(row)).map(|(col, value)| (col as u32, value)).unzip();
        let mut offsets = vec![0];
        order.iter().for_each(|&row| offsets.push(offsets[offsets.len() - 1] + x.row(row).len() as u64));
        let ids = order.iter().filter(|_| classes > 0).map(|&row| labels.classes().unwrap().1[row]).collect();
        let reals = order.iter().map(|&row| reals[row] + 0.5).collect();
        Self { cols: x.cols(), is_dense: x.is_dense(), offsets, indices, values, reals, ids, weights: None }
    }

    pub fn rows(&self) -> usize {
        self.reals.len()
    }

    pub fn spoil(&mut self, row: usize) {
        self.values[self.offsets[row] as usize] = f64::NAN;
    }

    pub fn whole(&self) -> Examples<'_> {
        self.part(0..self.rows(), false)
    }

    /// Some of the rows, which `as_sparse` gives indices even if they are dense.
    pub fn part(&self, rows: Range<usize>, as_sparse: bool) -> Examples<'_> {
        let values = Values::F64(&self.values);
        let x = match self.is_dense && !as_sparse {
            true => Matrix::dense(self.rows(), self.cols, values),
            false => Matrix::sparse(self.cols, Ints::U64(&self.offsets), Ints::U32(&self.indices), values, 1),
        };
        let targets = match self.ids.last() {
            Some(&last) => Targets::Classes { ids: &self.ids[rows.clone()], count: last as usize + 1 },
            None => Targets::Real(&self.reals[rows.clone()]),
        };
        let examples = Examples::new(x.unwrap().slice_rows(rows.clone()), targets);
        self.weights.as_ref().map_or(examples, |weights| examples.with_weights(&weights[rows]))
    }

    fn objective(&self, loss: Loss, (l2, l1): (f64, f64), at: &Coefficients) -> f64 {
        let x = self.whole().x;
        let weight = |row: usize| self.weights.as_ref().map_or(1.0, |weights| weights[row]);
        let cost = |row: usize| {
            let score = |(w, c): (&Vec<f64>, &f64)| c + x.row(row).map(|(col, value)| w[col] * value).sum::<f64>();
            let scores: Vec<f64> = at.weights.iter().zip(&at.intercepts).map(score).collect();
            weight(row) * loss_of(loss, &scores, self.ids.get(row).map_or(self.reals[row], |&id| f64::from(id)))
        };
        let penalty: f64 = at.weights.iter().flatten().map(|w| l2 / 2.0 * w * w + l1 * w.abs()).sum();
        (0..self.rows()).map(cost).sum::<f64>() / (0..self.rows()).map(weight).sum::<f64>() + penalty
    }

    /// What is wrong with a solution, beside one from one thread of one process.
    pub fn fault(&self, settings: &Settings, found: &Solution, alone: &Solution) -> Option<String> {
        let (report, best) = (&found.report, alone.report.objective);
        // The naive objective knows neither scaled columns nor weights of classes.
        let is_plain = !settings.standardize && settings.class_weight == Default::default();
        let naive = is_plain.then(|| self.objective(report.loss, (report.l2, report.l1), &found.coefficients));
        // Without a penalty the error is only estimated.
        let slack = |solution: &Solution| solution.report.gap.unwrap_or(10.0 * settings.tol) + 1e-12;
        let excess = (report.objective - best) / report.objective;
        let holds = report.status == Status::Converged
            && naive.is_none_or(|naive| (naive - report.objective).abs() <= 1e-9 * naive)
            && (-1.001 * slack(alone)..=slack(found)).contains(&excess);
        (!holds).then(|| {
            let (status, method, epochs, gap) = (report.status, report.method, report.epochs, report.gap);
            let alone = format!("{} after {} epochs of {}", alone.report.status, alone.report.epochs, alone.report.method);
            format!("{status} after {epochs} epochs of {method}, gap {gap:?}, excess {excess:.1e}, naive {naive:?} of {}; alone {alone}", report.objective)
        })
    }
}

fn loss_of(loss: Loss, scores: &[f64], target: f64) -> f64 {
    let margins = scores.iter().enumerate().map(|(output, &score)| {
        let positive = if scores.len() == 1 { 1.0 } else { output as f64 };
        if target == positive { score } else { -score }
    });
    let residual = (scores[0] - target).abs();
    match loss {
        Loss::Logistic => margins.map(|margin| (-margin).exp().ln_1p()).sum(),
        Loss::Hinge => margins.map(|margin| (1.0 - margin).max(0.0)).sum(),
        Loss::SquaredHinge => margins.map(|margin| (1.0 - margin).max(0.0).powi(2)).sum(),
        Loss::Multinomial => scores.iter().map(|score| score.exp()).sum::<f64>().ln() - scores[target as usize],
        Loss::Squared => residual * residual / 2.0,
        Loss::Huber(delta) => residual.min(delta) * (residual - residual.min(delta) / 2.0),
        Loss::EpsilonInsensitive(p) => (residual - p).max(0.0),
        Loss::SquaredEpsilonInsensitive(p) => (residual - p).max(0.0).powi(2),
        Loss::Quantile(q) => residual * if target > scores[0] { q } else { 1.0 - q },
        Loss::Poisson => target * (target.ln() - scores[0] - 1.0) + scores[0].exp(),
        Loss::Gamma => scores[0] - target.ln() + target / scores[0].exp() - 1.0,
        Loss::Tweedie(p) => {
            let primitive = |z: f64| ((2.0 - p) * z).exp() / (2.0 - p) - target * ((1.0 - p) * z).exp() / (1.0 - p);
            primitive(scores[0]) - primitive(target.ln())
        }
        _ => panic!("{loss} has no naive twin"),
    }
}

pub fn settings(loss: Loss, l2: f64, l1: f64) -> Settings {
    let mut settings = Settings::default();
    (settings.loss, settings.penalty, settings.threads) = (Some(loss), Penalty::Lambda { l2, l1 }, Some(1));
    settings
}

#[track_caller]
pub fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}
