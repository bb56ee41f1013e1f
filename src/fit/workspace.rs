//! What every fit of one matrix shares: the prepared matrix, the units, and one pool of threads.

use std::borrow::Cow;
use std::sync::OnceLock;

use svrg_kernels::{Isa, Matrix};

use super::checks::{check_rows, check_values, together};
use super::shape::{in_units, shape_of};
use super::task::Task;
use super::{Examples, Settings};
use crate::design::{Centring, Design, Exempt, Store, Units, select};
use crate::error::{Error, Result};
use crate::model::{Weights, chosen_isa};
use crate::objective::{Context, ElasticNet, FULL_PRECISION, Problem, Regulariser, Shape};
use crate::runtime::{Cluster, Meter, Team, Watch, Workers};
use crate::solvers::Method;
use crate::solvers::support::Point;

/// Up to this many entries times outputs, `auto` goes on past the tolerance to full precision, which takes about a
/// millisecond. A search's hundreds of fits stop at the second figure, as the last digits cost more than all the others.
const TINY: usize = 8192;
const TINY_FOLD_TOL: f64 = 1e-10;

/// Decimals that are stored in single precision are had back before a fit if they are this few, or the tolerance is
/// below the second figure. Otherwise the third is the share of the tolerance that is left to their rounding.
const FEW_DECIMALS: usize = 1 << 17;
const LEAST_ROUNDED_TOL: f64 = 3e-7;
const ROUNDED_SHARE: f64 = 0.3;

/// The part that threads share.
pub(super) struct Workspace<'a> {
    /// With the matrix in the units of the fit.
    pub examples: Examples<'a>,
    pub settings: &'a Settings,
    pub design: Design<'a>,
    pub units: &'a Units,
    pub isa: Isa,
    /// The penalty's shape in the data's own units, and in those of the fit.
    pub shapes: Option<(Shape, Shape)>,
    /// The matrix in the data's own units.
    pub given: Matrix<'a>,
    /// Whether the matrix of any process holds decimals that are rounded to single precision, and the decimals
    /// themselves once a fit has needed them.
    pub is_rounded: bool,
    decimals: OnceLock<std::result::Result<Store, String>>,
    /// The data's own number for each of the fit's columns. Empty unless the rows are packed.
    order: &'a [u32],
    /// Its inverse.
    places: OnceLock<Vec<u32>>,
    /// What is wrong with a value of the matrix, once they have been read to see.
    fault: OnceLock<Option<String>>,
}

/// The threads, the clock and the other processes of one job.
#[derive(Clone, Copy)]
pub(super) struct Runner<'a> {
    pub team: &'a Team,
    pub meter: &'a Meter,
    pub cluster: Option<&'a dyn Cluster>,
}

/// The rows as one problem sees them.
pub(super) struct Posed<'a> {
    pub outputs: &'a [usize],
    targets: Cow<'a, [f64]>,
    weights: Option<Cow<'a, [f64]>>,
}

impl<'a> Posed<'a> {
    pub fn new(task: &'a Task, runner: Runner, outputs: &'a [usize]) -> Self {
        let targets = task.targets(runner.team, outputs);
        Self { outputs, weights: task.weights(outputs, &targets), targets }
    }
}

/// Checks the input, prepares the matrix, and lends it out with the task of all its rows.
pub(super) fn with_workspace<T>(
    examples: &Examples,
    settings: &Settings,
    (watch, cluster): (Watch, Option<&dyn Cluster>),
    work: impl FnOnce(&Workspace, &Task, Runner) -> Result<T>,
) -> Result<T> {
    settings.validate()?;
    watch.over(|| {
        together(cluster, check_rows(examples))?;
        let (meter, isa, team) = (
            Meter::new(settings.max_seconds),
            settings.isa.map_or_else(chosen_isa, Ok)?,
            Team::new(settings.thread_count(), settings.pin),
        );
        let (task, runner) =
            (Task::new(examples, settings, cluster, false)?, Runner { team: &team, meter: &meter, cluster });
        let has_decimals = examples.holds_decimals();
        let is_quick = task.totals.nonzeros <= FEW_DECIMALS
            || (settings.tol > 0.0 && settings.tol < LEAST_ROUNDED_TOL)
            || settings.standard_errors.is_some()
            || !settings.absorb.is_empty();
        let decimals = (has_decimals && is_quick)
            .then(|| Store::of_decimals(Workers { isa, team: &team, meter: None }, &examples.x));
        let decimals = together(cluster, decimals.transpose())?;
        let x = decimals.as_ref().map_or(Ok(examples.x), |decimals| decimals.view(examples.x))?;
        let examples = Examples { x, has_decimals: has_decimals && !is_quick, ..*examples };
        lend(&examples, settings, (isa, runner), |workspace| {
            // On large data `auto` spares this pass: a bad value keeps it from converging, and is found then.
            if settings.method != Method::Auto || Workspace::is_tiny(&task) {
                workspace.check_values(runner)?;
            }
            work(workspace, &task, runner)
        })
    })
}

fn lend<T>(
    examples: &Examples,
    settings: &Settings,
    (isa, Runner { team, cluster, .. }): (Isa, Runner),
    work: impl FnOnce(&Workspace) -> Result<T>,
) -> Result<T> {
    let (workers, mut is_rounded) = (Workers { isa, team, meter: None }, [f64::from(examples.has_decimals)]);
    cluster.into_iter().for_each(|cluster| cluster.max(&mut is_rounded));
    let absorbed = super::effects::columns_of(examples, settings)?;
    let shape = shape_of(settings, examples.x.cols(), examples.targets.outputs(), &absorbed)?;

    let is_engine = settings.method.given(&settings.tuning).is_engine();
    let by_rows = (examples.x.is_transposed() && (settings.standardize || !is_engine))
        .then(|| select(workers, &examples.x, None, None));
    let stored = Examples { x: by_rows.as_ref().map_or(examples.x, |copy| copy.view()), ..*examples };
    let centring = if !settings.intercept {
        Centring::Never
    } else if is_engine {
        Centring::Always
    } else {
        Centring::WithScaling
    };
    let exempt = Exempt { unshifted: &absorbed, omitted: examples.omitted };
    let units = together(cluster, Units::new(workers, &stored, (settings.standardize, centring, exempt), cluster))?;
    let x = units.view(stored.x)?;
    // Processes must number the columns alike, and standard errors and fixed effects go by the data's own order.
    let may_pack = cluster.is_none() && settings.standard_errors.is_none() && absorbed.is_empty();
    let (x, order) = x.packed().filter(|_| may_pack).unwrap_or((x, &[]));
    let as_fitted = |shape: Shape| if order.is_empty() { shape } else { shape.of_columns(order) };
    let workspace = Workspace {
        examples: Examples { x, ..*examples },
        settings,
        design: Design::new(x).with_weights(examples.weights),
        isa,
        shapes: shape.map(|shape| (shape.clone(), as_fitted(in_units(&shape, &units)))),
        order,
        units: &units,
        given: examples.x,
        is_rounded: is_rounded == [1.0],
        decimals: OnceLock::new(),
        fault: OnceLock::new(),
        places: OnceLock::new(),
    };
    work(&workspace)
}

impl Workspace<'_> {
    /// Lends out the same workspace on the decimals themselves.
    pub fn with_decimals<T>(&self, runner: Runner, work: &mut dyn FnMut(&Workspace) -> Result<T>) -> Result<T> {
        let workers = Workers { isa: self.isa, team: runner.team, meter: None };
        let restored = || {
            let restore = || Store::of_decimals(workers, &self.given).map_err(|error| error.to_string());
            self.decimals.get_or_init(restore).as_ref().map_err(|cause| Error::Limit(cause.clone()))?.view(self.given)
        };
        let x = together(runner.cluster, if self.examples.has_decimals { restored() } else { Ok(self.given) })?;
        lend(&Examples { x, has_decimals: false, ..self.examples }, self.settings, (self.isa, runner), work)
    }

    /// The data's own number for one of the fit's columns.
    pub fn plain_column(&self, col: usize) -> usize {
        self.order.get(col).map_or(col, |&col| col as usize)
    }

    fn is_tiny(task: &Task) -> bool {
        task.totals.nonzeros.saturating_mul(if task.is_joint { task.fitted.len() } else { 1 }) <= TINY
    }

    /// Reads every value of the matrix, once.
    pub fn check_values(&self, runner: Runner) -> Result<()> {
        let fault =
            self.fault.get_or_init(|| check_values(&self.given, runner.team).err().map(|error| error.to_string()));
        together(runner.cluster, fault.clone().map_or(Ok(()), |fault| Err(Error::Input(fault))))
    }

    pub fn context<'c>(
        &'c self,
        task: &'c Task,
        posed: &'c Posed,
        strengths: ElasticNet,
        runner: Runner<'c>,
    ) -> Context<'c> {
        let (settings, x, outputs) = (self.settings, self.design.matrix(), posed.outputs.len());
        let problem = Problem {
            x,
            design: &self.design,
            targets: &posed.targets,
            offsets: self.examples.offsets,
            weights: posed.weights.as_deref(),
            totals: task.totals,
            loss: task.function.as_ref(),
            penalty: Regulariser::new(strengths, self.shapes.as_ref().map(|(_, scaled)| scaled), (x.cols(), outputs)),
            intercept: settings.intercept,
            outputs,
        };
        let target = if settings.method == Method::Auto && Self::is_tiny(task) {
            settings.tol.min(if task.is_fold { TINY_FOLD_TOL } else { FULL_PRECISION })
        } else {
            settings.aim() * if self.is_rounded { 1.0 - ROUNDED_SHARE } else { 1.0 }
        };
        Context {
            problem,
            isa: self.isa,
            team: runner.team,
            meter: runner.meter,
            cluster: runner.cluster,
            seed: settings.seed,
            target,
        }
    }

    /// The point of some outputs, from each one's weights and intercept in the data's own units.
    pub fn enter(&self, outputs: impl ExactSizeIterator<Item = (Vec<f64>, f64)>) -> Vec<f64> {
        let (k, cols) = (outputs.len(), self.given.cols());
        let mut point = crate::runtime::zeros((cols + 1) * k);
        for (position, (mut weights, mut intercept)) in outputs.enumerate() {
            self.units.enter(&mut weights, &mut intercept);
            if !self.order.is_empty() {
                weights = self.order.iter().map(|&col| weights[col as usize]).collect();
            }
            point[position..].iter_mut().step_by(k).zip(weights).for_each(|(place, weight)| *place = weight);
            point[cols * k + position] = if self.settings.intercept { intercept } else { 0.0 };
        }
        point
    }

    /// The same for one output, in a time that goes by its weights that are not 0.
    pub fn enter_sparse(&self, weights: &Weights, intercept: f64) -> Point {
        let places = self.places.get_or_init(|| {
            let mut places = vec![0; self.order.len()];
            (0..).zip(self.order).for_each(|(place, &col)| places[col as usize] = place);
            places
        });
        let entered = |(col, weight): (usize, f64)| {
            (places.get(col).map_or(col as u32, |&place| place), weight * self.units.scale(col))
        };
        Point {
            weights: weights.nonzeros().map(entered).collect(),
            intercept: intercept + self.score_of_shifts(weights),
        }
    }

    /// The reverse of that.
    pub fn leave_sparse(&self, Point { mut weights, intercept }: Point) -> (Weights, f64) {
        weights.iter_mut().for_each(|(col, _)| *col = self.plain_column(*col as usize) as u32);
        weights.sort_unstable_by_key(|&(col, _)| col);
        let in_units = |(col, weight): (u32, f64)| (col, weight / self.units.scale(col as usize));
        let weights = Weights::listed(self.given.cols(), weights.into_iter().map(in_units).unzip());
        let intercept = intercept - self.score_of_shifts(&weights);
        (weights, intercept)
    }

    fn score_of_shifts(&self, weights: &Weights) -> f64 {
        weights.nonzeros().map(|(col, weight)| weight * self.units.shift(col)).sum()
    }

    /// The reverse of `enter`. The intercepts of coupled outputs are fixed only up to a constant, and get the mean 0.
    pub fn leave(&self, mut point: Vec<f64>, is_coupled: bool) -> Vec<(Vec<f64>, f64)> {
        let k = point.len() / (self.given.cols() + 1);
        let intercepts = point.split_off(point.len() - k);
        let lists = if k == 1 { vec![point] } else { crate::objective::Snapshot::columns(&point, k) };
        let mut outputs: Vec<_> = lists.into_iter().zip(intercepts).collect();
        for (weights, intercept) in &mut outputs {
            if !self.order.is_empty() {
                let packed = std::mem::replace(weights, crate::runtime::zeros(self.order.len()));
                self.order.iter().zip(packed).for_each(|(&col, weight)| weights[col as usize] = weight);
            }
            self.units.leave(weights, intercept);
            // Scaling there and back can take a weight one last bit past its bound.
            if let Some((shape, _)) = &self.shapes {
                weights.iter_mut().zip(&shape.lower).for_each(|(weight, &lower)| *weight = weight.max(lower));
                weights.iter_mut().zip(&shape.upper).for_each(|(weight, &upper)| *weight = weight.min(upper));
            }
        }
        let mean = outputs.iter().map(|(_, intercept)| intercept).sum::<f64>() / k as f64;
        outputs.iter_mut().filter(|_| is_coupled && k > 1).for_each(|(_, intercept)| *intercept -= mean);
        outputs
    }
}
