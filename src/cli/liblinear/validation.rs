//! `-v` and `-C`: cross-validation on LIBLINEAR's own folds, and its search over C and p.

use std::ops::ControlFlow;

use svrg::internal::Weights;
use svrg::internal::liblinear::{Solver, g};
use svrg::{ClassWeight, Examples, FoldFit, Folds, Loss, Settings, Split, Targets};

use super::arguments::Train;
use super::predict::Agreement;
use super::problem::Problem;
use super::rand::unseeded_rand;
use crate::exit::Failure;

const SEARCH_FOLDS: usize = 5;
const WIDTHS: usize = 20;
/// A search's warm-started fits are far looser in LIBLINEAR than its single ones.
const SEARCH_TOL: f64 = 1e-6;
/// LIBLINEAR's search goes on for four doublings after the weights have stopped moving.
const IDLE_FACTOR: f64 = 16.0;

pub struct Validator<'a> {
    arguments: &'a Train,
    solver: Solver,
    problem: &'a Problem,
    settings: &'a Settings,
    splits: Vec<Split>,
}

/// For each row, the highest score so far and the output that gave it.
type Leaders = Vec<(f64, usize)>;

impl<'a> Validator<'a> {
    pub fn new(
        arguments: &'a Train,
        solver: Solver,
        problem: &'a Problem,
        settings: &'a Settings,
    ) -> Result<Self, Failure> {
        let (rows, asked) = (problem.targets.len(), arguments.folds.unwrap_or(SEARCH_FOLDS));
        if rows < 2 {
            return Err(Failure::Failed("cross validation needs at least two rows".into()));
        }
        if asked > rows {
            note!(
                "WARNING: # folds > # data. Will use # folds = # data instead (i.e., leave-one-out cross validation)"
            );
        }
        let (mut order, folds): (Vec<usize>, _) = ((0..rows).collect(), asked.min(rows));
        (0..rows).zip(unseeded_rand()).for_each(|(at, random)| order.swap(at, at + random % (rows - at)));
        let split = |fold| Split { train: None, test: order[fold * rows / folds..(fold + 1) * rows / folds].to_vec() };
        Ok(Self { arguments, solver, problem, settings, splits: (0..folds).map(split).collect() })
    }

    pub fn run(&self) -> Result<(), Failure> {
        if self.arguments.search {
            say!(
                "Doing parameter search with {}-fold cross validation.",
                self.arguments.folds.unwrap_or(SEARCH_FOLDS)
            )?;
            return if self.solver.is_regression() { self.search_regression() } else { self.search_classes() };
        }
        let found = self.agreements(&[self.arguments.c.unwrap_or(1.0)], self.arguments.p())?.swap_remove(0);
        if self.solver.is_regression() {
            say!("Cross Validation Mean squared error = {}", g(found.squared_error()))?;
            say!("Cross Validation Squared correlation coefficient = {}", g(found.squared_correlation()))?;
        } else {
            say!("Cross Validation Accuracy = {}%", g(found.percent_correct()))?;
        }
        Ok(())
    }

    fn search_classes(&self) -> Result<(), Failure> {
        let share = if self.solver.loss == Loss::Logistic { 1.0 } else { 0.5 };
        let costs = self.costs(share / (self.problem.targets.len() as f64 * self.largest_squared_norm()?), 1024.0);
        let (agreements, mut best) = (self.agreements(&costs, 0.0)?, (costs[0], 0.0));
        for (&c, found) in costs.iter().zip(&agreements) {
            self.tell(format!("log2c={:7.2}\trate={}", c.log2(), g(found.percent_correct())))?;
            best = if found.percent_correct() > best.1 { (c, found.percent_correct()) } else { best };
        }
        self.tell_if_exhausted(&costs, &agreements)?;
        Ok(say!("Best C = {}  CV accuracy = {}%", g(best.0), g(best.1))?)
    }

    fn search_regression(&self) -> Result<(), Failure> {
        let sizes = || self.problem.targets.iter().map(|target| target.abs());
        let (largest, total, norm) = (sizes().fold(0.0, f64::max), sizes().sum::<f64>(), self.largest_squared_norm()?);
        let given = self.arguments.p.filter(|&p| p > 0.0);
        let widest = given.map_or(WIDTHS, |p| (p / (largest / WIDTHS as f64)) as usize).min(WIDTHS - 1);
        let mut best = (0.0, 0.0, f64::INFINITY);
        for p in (0..=widest).rev().map(|step| step as f64 * largest / WIDTHS as f64) {
            let loss: f64 = sizes().map(|size| (size - p).max(0.0).powi(2)).sum();
            let costs = self.costs(0.01 * loss / (8.0 * total * total * norm), 1048576.0);
            let agreements = self.agreements(&costs, p)?;
            for (&c, error) in costs.iter().zip(agreements.iter().map(Agreement::squared_error)) {
                self.tell(format!("log2c={:7.2}\tp={p:7.2}\tMean squared error={}", c.log2(), g(error)))?;
                best = if error < best.2 { (c, p, error) } else { best };
            }
            self.tell_if_exhausted(&costs, &agreements)?;
        }
        Ok(say!("Best C = {} Best p = {}  CV MSE = {}", g(best.0), g(best.1), g(best.2))?)
    }

    fn tell(&self, line: String) -> std::io::Result<()> {
        if self.arguments.quiet { Ok(()) } else { say!("{line}") }
    }

    fn tell_if_exhausted(&self, costs: &[f64], reached: &[Agreement]) -> std::io::Result<()> {
        if reached.len() == costs.len() { self.tell("WARNING: maximum C reached.".into()) } else { Ok(()) }
    }

    /// Doubling from `-c`, or else from the power of two below `bound`.
    fn costs(&self, bound: f64, largest: f64) -> Vec<f64> {
        let first = self.arguments.c.unwrap_or(if bound.is_normal() { bound.log2().floor().exp2() } else { largest });
        std::iter::successors(Some(first.min(largest)), |c| Some(2.0 * c).filter(|&c| c <= largest)).collect()
    }

    fn largest_squared_norm(&self) -> Result<f64, Failure> {
        let x = self.problem.matrix(self.settings.thread_count())?;
        let norms = (0..x.rows()).map(|row| x.row(row).map(|(_, value)| value * value).sum());
        Ok(norms.fold(0.0, f64::max) + f64::from(self.arguments.free_bias))
    }

    /// The held-out predictions against the labels, pooled over the folds, for each C until every
    /// fold of every output has come to rest.
    fn agreements(&self, costs: &[f64], p: f64) -> Result<Vec<Agreement>, Failure> {
        let Problem { targets, labels, .. } = self.problem;
        let mut settings = self.settings.clone();
        settings.loss = Some(self.solver.loss(p));
        settings.tol = if self.arguments.search { settings.tol.max(SEARCH_TOL) } else { settings.tol };
        let mut leaders: Vec<Leaders> = vec![vec![(f64::NEG_INFINITY, 0); targets.len()]; costs.len()];
        let mut steps = 1;
        self.problem.for_each_output(&settings, |output, examples, settings| {
            for (split, path) in self.splits.iter().zip(self.held_out_scores(examples, settings, costs, p)?) {
                steps = steps.max(path.len());
                for (step, leaders) in leaders.iter_mut().enumerate() {
                    let scores = split.test.iter().zip(&path[step.min(path.len() - 1)]);
                    scores.for_each(|(&row, &score)| leaders[row] = lead(leaders[row], (score, output)));
                }
            }
            Ok(())
        })?;
        let predict = |&(score, output): &(f64, usize)| match labels[..] {
            [] => score,
            [first, second] => f64::from(if score > 0.0 { first } else { second }),
            _ => f64::from(labels[output]),
        };
        Ok(leaders[..steps].iter().map(|leaders| Agreement::of(leaders.iter().map(predict), targets)).collect())
    }

    /// By fold, then by C for as long as the fold's weights move, then by held-out row.
    fn held_out_scores(
        &self,
        examples: &Examples,
        settings: &Settings,
        costs: &[f64],
        p: f64,
    ) -> Result<Vec<Vec<Vec<f64>>>, Failure> {
        let foregone = foregone_scores(examples, &self.splits);
        let open = self.splits.iter().zip(&foregone).filter(|(_, score)| score.is_none());
        let open: Vec<Split> = open.map(|(split, _)| split.clone()).collect();
        let rest = if self.arguments.search { self.resting_norm(examples, settings, p) / IDLE_FACTOR } else { 0.0 };
        let judge = |FoldFit { step, solution, scores, .. }: FoldFit<Weights>| {
            let norm =
                solution.coefficients.weights[0].nonzeros().map(|(_, weight)| weight * weight).sum::<f64>().sqrt();
            // Under a tiny C our tolerance can leave the weights at 0, before they have begun to move.
            if (norm > 0.0 || rest == 0.0) && norm <= rest * costs[step] {
                ControlFlow::Break(scores)
            } else {
                ControlFlow::Continue(scores)
            }
        };
        let penalties: Vec<_> = costs.iter().map(|&c| super::problem::penalty(self.solver, c, p)).collect();
        let fitted =
            if open.is_empty() { None } else { Folds::new(examples, settings, &open).walk_while(&penalties, judge)? };
        let mut fitted = fitted.into_iter().flatten();
        let path = |(split, score): (&Split, Option<f64>)| {
            score.map(|score| vec![vec![score; split.test.len()]]).or_else(|| fitted.next())
        };
        Ok(self.splits.iter().zip(foregone).filter_map(path).collect())
    }

    /// When C doubles, the gradient at the last optimum becomes −w. So LIBLINEAR's weights stop
    /// moving once ‖w‖ ≤ e·q·‖∇f(0)‖, and this is that bound for C = 1.
    fn resting_norm(&self, examples: &Examples, settings: &Settings, p: f64) -> f64 {
        let (x, rows) = (examples.x, examples.x.rows());
        let (slopes, q): (Vec<f64>, f64) = match examples.targets {
            Targets::Classes { ids, .. } => {
                let size = if self.solver.loss == Loss::Logistic { 0.5 } else { 2.0 };
                let positives = ids.iter().filter(|&&id| id == 1).count();
                let q = positives.min(rows - positives).max(1) as f64 / rows as f64;
                let factors =
                    if let ClassWeight::Given(given) = &settings.class_weight { &given[..] } else { &[1.0; 2] };
                (ids.iter().map(|&id| factors[id as usize] * if id == 1 { size } else { -size }).collect(), q)
            }
            _ => (self.problem.targets.iter().map(|y| 2.0 * (y.abs() - p).max(0.0).copysign(*y)).collect(), 1.0),
        };
        let mut gradient = vec![0.0; x.cols()];
        (0..rows).for_each(|row| x.row(row).for_each(|(col, value)| gradient[col] += slopes[row] * value));
        let kept = 1.0 - 1.0 / self.splits.len() as f64;
        self.arguments.e(self.solver) * q * kept * gradient.iter().map(|slope| slope * slope).sum::<f64>().sqrt()
    }
}

fn lead(leader: (f64, usize), rival: (f64, usize)) -> (f64, usize) {
    if rival.0 > leader.0 { rival } else { leader }
}

/// A fold that trains on one side only always predicts that side, and needs no fit.
fn foregone_scores(examples: &Examples, splits: &[Split]) -> Vec<Option<f64>> {
    let Targets::Classes { ids, .. } = examples.targets else { return vec![None; splits.len()] };
    let positives = ids.iter().filter(|&&id| id == 1).count();
    let score = |split: &Split| match positives - split.test.iter().filter(|&&row| ids[row] == 1).count() {
        0 => Some(f64::NEG_INFINITY),
        left => (left == ids.len() - split.test.len()).then_some(f64::INFINITY),
    };
    splits.iter().map(score).collect()
}
