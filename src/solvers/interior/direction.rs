//! The Newton system of an interior point, and the directions that it gives for different aims.

use svrg_kernels::{OwnedMatrix, Rows};

use super::cones::{Aim, ConeMove};
use super::joined::{Axes, Joined};
use super::ramps::{Aims, Barrier, Move};
use super::{Interior, typical_slope};
use crate::objective::{Context, Problem, RowHessians};
use crate::runtime::zeros;
use crate::solvers::quadratic::{Goal, System, Usage};

/// A solve may leave a duality gap of this many μ in its model, which moves no product by much of itself.
const MODEL_GAP: f64 = 0.02;
/// Where columns repeat one another, the optimum is a whole face, and a long step along it drowns the rows' responses
/// in rounding. This share of the loss's curvature is then added to each column's, which keeps such steps short.
const PROXIMITY: f64 = 1e-12;

/// Compressed rows that hold this share of all entries are copied as dense ones.
const DENSE_SHARE: f64 = 0.25;

/// Far from the optimum, a smooth loss's curvature is taken to be at least this share of its slope.
const LEAST_BEND: f64 = 0.25;

pub(super) struct Direction {
    pub step: Vec<f64>,
    /// Those of the rows' barriers, and then of the columns'.
    pub moves: Vec<Move>,
    pub of_cones: Vec<ConeMove>,
    /// The changes of the rows' weighted dual variables.
    pub responses: Vec<f64>,
    /// The longest step that stays inside.
    pub longest: f64,
    pub is_singular: bool,
}

enum Equations {
    /// With groups, it is of the rows with one more column for each.
    OfOne(Box<System>, Option<OwnedMatrix>),
    Joined(Joined),
}

pub(super) struct Linearised {
    equations: Equations,
    /// Each barrier's stiffness, and their sum for each margin.
    stiffnesses: Vec<f64>,
    weights: Vec<f64>,
}

fn on<'b>(cx: &Context<'b>, widened: Option<&'b OwnedMatrix>) -> Context<'b> {
    Context { problem: Problem { x: widened.map_or(cx.problem.x, OwnedMatrix::view), ..cx.problem }, ..*cx }
}

impl Linearised {
    pub fn effort(&self) -> f64 {
        if let Equations::OfOne(system, _) = &self.equations { system.effort } else { 0.0 }
    }

    /// The second-order part of the change of the loss along a direction.
    pub fn bending(&self, cx: &Context, direction: &Direction) -> f64 {
        cx.summed([direction.responses.iter().zip(&self.weights).map(|(y, weight)| 0.5 * y * y / weight).sum()])[0]
    }
}

impl Interior {
    pub(super) fn linearise(&mut self, cx: &Context) -> Option<Linearised> {
        let (problem, k) = (&cx.problem, cx.problem.outputs);
        let stiffnesses: Vec<_> = self.barriers.iter().map(Barrier::stiffness).collect();
        let mut weights = vec![0.0; self.slots.len()];
        let mut diagonal = Vec::from_iter((0..problem.weight_count()).map(|at| problem.penalty.ridge(at / k)));
        for (index, (barrier, stiffness)) in self.barriers.iter().zip(&stiffnesses).enumerate() {
            *if index < self.of_rows { &mut weights[barrier.at] } else { &mut diagonal[barrier.at] } += stiffness;
        }
        if problem.loss.pieces().is_none() {
            let hessians = RowHessians::of_all(cx, (&self.here.margins, &self.here.derivatives));
            // A row that is far on its wrong side has a slope but no curvature, and would ask for a step without end.
            let floor = LEAST_BEND * (self.decrement / self.here.objective).min(1.0);
            for (at, (weight, &slot)) in weights.iter_mut().zip(&self.slots).enumerate() {
                let curvature = hessians.curvatures[at].max(floor * self.here.derivatives[slot].abs());
                *weight = (hessians.factors[at / k] * curvature).max(1e-200);
            }
        }
        // A column whose rows all lie off their kinks has next to no curvature, and the rounding of its gradient would
        // send a free weight off along any columns that repeat it. This holds such a step to a hundred units of margin.
        let bend = typical_slope(cx, self.here.objective).powi(2) / self.here.objective;
        for (entry, size) in
            diagonal.iter_mut().zip(&self.sizes).filter(|(entry, _)| **entry == 0.0 && bend.is_finite())
        {
            *entry = 0.01 * f64::EPSILON * bend * size * size;
        }
        if self.is_singular {
            let of_loss = RowHessians::diagonal(cx, &self.rows, &weights);
            diagonal.iter_mut().zip(of_loss).for_each(|(entry, of_loss)| *entry += PROXIMITY * of_loss);
        }
        let mut axes = vec![None; if self.cones.is_empty() && k == 1 { 0 } else { diagonal.len() }];
        for (at, cone) in self.cones.iter_mut().enumerate() {
            cone.rescale(&self.here.point);
            let (own, added, axis) = cone.diagonals(problem.penalty.ridge(cone.cols[0] / k));
            cone.cols.iter().zip(axis).for_each(|(&col, &v)| (diagonal[col], axes[col]) = (own, Some((at, v))));
            diagonal.push(added);
        }
        diagonal.resize(diagonal.len() + k, if problem.intercept { 0.0 } else { f64::INFINITY });
        let equations = if k > 1 {
            Equations::Joined(Joined::new(cx, &self.costs, (&self.rows, &weights), diagonal, axes)?)
        } else {
            let (widened, mut costs) = ((!self.cones.is_empty()).then(|| self.widen(cx, &axes)), self.costs);
            costs.cols = diagonal.len() - 1;
            let (rows, usage) = ((self.rows.clone(), weights.clone()), (self.effort, Usage::Tight));
            Equations::OfOne(Box::new(System::new(&on(cx, widened.as_ref()), costs, rows, diagonal, usage)?), widened)
        };
        Some(Linearised { equations, stiffnesses, weights })
    }

    fn widen(&self, cx: &Context, axes: &Axes) -> OwnedMatrix {
        let (x, cols, width) = (&cx.problem.x, cx.problem.x.cols(), cx.problem.x.cols() + self.cones.len());
        let is_dense = x.is_dense() || DENSE_SHARE * ((x.rows() * cols) as f64) < x.nonzeros() as f64;
        let axes = Vec::from_iter(axes.iter().map(|axis| axis.map_or((0, 0.0), |(cone, v)| (cols + cone, v))));
        let (mut offsets, mut indices, mut values, mut extra) = (vec![0], Vec::new(), Vec::new(), Vec::new());
        for row in 0..x.rows() {
            let first = values.len();
            if is_dense {
                values.resize(first + width, 0.0);
                svrg_kernels::Real::pack(cx.isa, x, Rows::range(row..row + 1), None, &mut values[first..]);
                axes.iter().enumerate().for_each(|(col, &(added, v))| values[first + added] += v * values[first + col]);
                continue;
            }
            extra.clear();
            x.each_entry(row, |col, value| {
                extra.push((col, value));
                extra.extend(Some((axes[col].0, axes[col].1 * value)).filter(|_| axes[col].1 != 0.0));
            });
            extra.sort_by_key(|&(col, _)| col);
            for entries in extra.chunk_by(|a, b| a.0 == b.0) {
                indices.push(entries[0].0 as u32);
                values.push(entries.iter().map(|entry| entry.1).sum());
            }
            offsets.push(values.len() as u64);
        }
        if is_dense {
            OwnedMatrix::dense(x.rows(), width, values)
        } else {
            OwnedMatrix::sparse(width, offsets, indices, values, cx.team)
        }
    }

    /// `aims` has an entry for each barrier, and `of_cones` for each cone.
    pub(super) fn direction(
        &self,
        cx: &Context,
        linearised: &mut Linearised,
        aims: &[Aims],
        of_cones: &[Aim],
    ) -> Option<Direction> {
        let (Linearised { equations, stiffnesses, weights }, cols) = (linearised, cx.problem.weight_count());
        let (mut leads, mut pull) = (vec![0.0; self.slots.len()], zeros(cx.problem.point_len()));
        cx.add_scaled(-1.0, &self.here.loss_gradient, &mut pull);
        cx.add_ridge(-1.0, &self.here.point, &mut pull);
        let mut unmet = Vec::with_capacity(aims.len());
        for (index, barrier) in self.barriers.iter().enumerate() {
            if index < self.of_rows {
                unmet.push(barrier.unmet(self.here.margins[self.slots[barrier.at]], aims[index]));
                leads[barrier.at] += stiffnesses[index] / weights[barrier.at] * unmet[index];
            } else {
                unmet.push(barrier.unmet(self.here.point[barrier.at], aims[index]));
                pull[barrier.at] -= barrier.dual + stiffnesses[index] * unmet[index];
            }
        }
        let of_intercepts = pull.split_off(cols);
        for (cone, aim) in self.cones.iter().zip(of_cones) {
            let (changes, _) = cone.dual_change(&vec![0.0; cone.cols.len()], aim);
            cone.cols
                .iter()
                .zip(cone.dual.iter().zip(changes))
                .for_each(|(&col, (dual, change))| pull[col] -= dual + change);
            pull.push(cone.cols.iter().zip(cone.diagonals(0.0).2).map(|(&col, v)| v * pull[col]).sum());
        }
        pull.extend(of_intercepts);

        let goal = Goal { share: 0.0, gap: MODEL_GAP * self.mu };
        let found = match equations {
            Equations::OfOne(system, widened) => system.solve(&on(cx, widened.as_ref()), &pull, Some(&leads), goal)?,
            Equations::Joined(joined) => joined.solve(cx, (&self.rows, weights), &pull, &leads),
        };
        let mut step = found.step;
        let added: Vec<_> = step.drain(cols..cols + self.cones.len()).collect();
        for (cone, added) in self.cones.iter().zip(added) {
            cone.cols.iter().zip(cone.diagonals(0.0).2).for_each(|(&col, v)| step[col] += added * v);
        }
        // A row's move is taken from its response, and not from the step, in which it would be lost to rounding.
        let moved = |(index, barrier): (usize, &Barrier)| {
            let at = barrier.at;
            let reach = if index < self.of_rows {
                (unmet[index] - leads[at]) + found.responses[at] / weights[at]
            } else {
                unmet[index] + step[at]
            };
            barrier.moved_by(stiffnesses[index] * reach, aims[index])
        };
        let moves: Vec<_> = self.barriers.iter().enumerate().map(moved).collect();
        let of_cones: Vec<_> = self.cones.iter().zip(of_cones).map(|(cone, aim)| cone.moved_by(&step, aim)).collect();
        let hastes = self.barriers.iter().zip(&moves).map(|(barrier, &step)| barrier.haste(step));
        let haste =
            hastes.chain(self.cones.iter().zip(&of_cones).map(|(cone, step)| cone.haste(step))).fold(0.0, f64::max);
        let longest = cx.largest([haste])[0].recip();
        cx.isa.sum(&step).is_finite().then_some(Direction {
            step,
            moves,
            of_cones,
            responses: found.responses,
            longest,
            is_singular: found.is_singular,
        })
    }
}
