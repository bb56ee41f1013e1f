//! The Newton system of an interior point, and the directions that it gives for different aims.

use svrg_kernels::{OwnedMatrix, Rows};

use super::cones::ConeMove;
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

pub(super) struct Linearised {
    system: System,
    /// Each barrier's stiffness, and their sum for each row.
    stiffnesses: Vec<f64>,
    weights: Vec<f64>,
    /// With groups, the rows with one more column for each.
    widened: Option<OwnedMatrix>,
}

fn on<'b>(cx: &Context<'b>, widened: Option<&'b OwnedMatrix>) -> Context<'b> {
    Context { problem: Problem { x: widened.map_or(cx.problem.x, OwnedMatrix::view), ..cx.problem }, ..*cx }
}

impl Linearised {
    pub fn effort(&self) -> f64 {
        self.system.effort
    }

    /// The second-order part of the change of the loss along a direction.
    pub fn bending(&self, cx: &Context, direction: &Direction) -> f64 {
        cx.summed([direction.responses.iter().zip(&self.weights).map(|(y, weight)| 0.5 * y * y / weight).sum()])[0]
    }
}

impl Interior {
    pub(super) fn linearise(&mut self, cx: &Context) -> Option<Linearised> {
        let (problem, cols) = (&cx.problem, cx.problem.x.cols());
        let stiffnesses: Vec<_> = self.barriers.iter().map(Barrier::stiffness).collect();
        let (mut weights, mut diagonal) =
            (vec![0.0; self.rows.len()], Vec::from_iter((0..cols).map(|col| problem.penalty.ridge(col))));
        for (index, (barrier, stiffness)) in self.barriers.iter().zip(&stiffnesses).enumerate() {
            *if index < self.of_rows { &mut weights[barrier.at] } else { &mut diagonal[barrier.at] } += stiffness;
        }
        if problem.loss.pieces().is_none() {
            let mut hessians = RowHessians::of_all(cx, (&self.here.margins, &self.here.derivatives));
            // A row that is far on its wrong side has a slope but no curvature, and would ask for a step without end.
            let floor = LEAST_BEND * (self.decrement / self.here.objective).min(1.0);
            let slopes = self.rows.iter().map(|&row| self.here.derivatives[row as usize].abs());
            hessians
                .curvatures
                .iter_mut()
                .zip(slopes)
                .for_each(|(curvature, slope)| *curvature = curvature.max(floor * slope));
            weights = hessians.weights(cx).into_iter().map(|weight| weight.max(1e-200)).collect();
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
        for cone in &mut self.cones {
            cone.rescale(&self.here.point);
            let (own, added, _) = cone.diagonals(problem.penalty.ridge(cone.cols[0]));
            cone.cols.iter().for_each(|&col| diagonal[col] = own);
            diagonal.push(added);
        }
        diagonal.push(if problem.intercept { 0.0 } else { f64::INFINITY });
        let widened = (!self.cones.is_empty()).then(|| self.widen(cx));
        let mut costs = self.costs;
        costs.cols = diagonal.len() - 1;
        let system = System::new(
            &on(cx, widened.as_ref()),
            costs,
            (self.rows.clone(), weights.clone()),
            diagonal,
            (self.effort, Usage::Tight),
        )?;
        Some(Linearised { system, stiffnesses, weights, widened })
    }

    fn widen(&self, cx: &Context) -> OwnedMatrix {
        let (x, cols, width) = (&cx.problem.x, cx.problem.x.cols(), cx.problem.x.cols() + self.cones.len());
        let is_dense = x.is_dense() || DENSE_SHARE * ((x.rows() * cols) as f64) < x.nonzeros() as f64;
        let mut axes = vec![(0, 0.0); cols];
        for (added, cone) in (cols..).zip(&self.cones) {
            cone.cols.iter().zip(cone.diagonals(0.0).2).for_each(|(&col, &v)| axes[col] = (added, v));
        }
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

    /// `aims` has an entry for each barrier, and the cones all aim at `of_cones`.
    pub(super) fn direction(
        &self,
        cx: &Context,
        linearised: &mut Linearised,
        aims: &[Aims],
        of_cones: f64,
    ) -> Option<Direction> {
        let (Linearised { system, stiffnesses, weights, widened }, cols) = (linearised, cx.problem.x.cols());
        let (mut leads, mut pull) = (vec![0.0; self.rows.len()], zeros(cols + 1));
        cx.add_scaled(-1.0, &self.here.loss_gradient, &mut pull);
        cx.add_ridge(-1.0, &self.here.point, &mut pull);
        let mut unmet = Vec::with_capacity(aims.len());
        for (index, barrier) in self.barriers.iter().enumerate() {
            if index < self.of_rows {
                unmet.push(barrier.unmet(self.here.margins[self.rows[barrier.at] as usize], aims[index]));
                leads[barrier.at] += stiffnesses[index] / weights[barrier.at] * unmet[index];
            } else {
                unmet.push(barrier.unmet(self.here.point[barrier.at], aims[index]));
                pull[barrier.at] -= barrier.dual + stiffnesses[index] * unmet[index];
            }
        }
        let of_intercept = pull.pop()?;
        for cone in &self.cones {
            let changes = cone.dual_change(&vec![0.0; cone.cols.len()], of_cones);
            cone.cols
                .iter()
                .zip(cone.dual.iter().zip(changes))
                .for_each(|(&col, (dual, change))| pull[col] -= dual + change);
            pull.push(cone.cols.iter().zip(cone.diagonals(0.0).2).map(|(&col, v)| v * pull[col]).sum());
        }
        pull.push(of_intercept);

        let found = system.solve(
            &on(cx, widened.as_ref()),
            &pull,
            Some(&leads),
            Goal { share: 0.0, gap: MODEL_GAP * self.mu },
        )?;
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
        let of_cones: Vec<_> = self.cones.iter().map(|cone| cone.moved_by(&step, of_cones)).collect();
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
