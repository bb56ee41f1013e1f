//! Moving a dual point until its image is what it must be along the intercepts and some of the weights.
//!
//! Along an unknown that no penalty holds, the image Σ sᵢθᵢxᵢ/S must be 0. Near the optimum it nearly is, and a
//! small change of θ on some of the rows makes it so to rounding: θᵢ moves by its room times x̃ᵢ·δ, where x̃ has
//! those columns alone and δ solves a linear system.

use std::ops::Range;

use svrg_kernels::Isa;

use super::audit::LAST_DIGITS;
use super::system::{MANY_WEIGHTS, System};
use crate::objective::{Context, Passes, Problem, RowHessians};
use crate::runtime::{even_parts, split, zeros};

/// The first try moves one row in this many, and at least this many rows, and this many for each column.
const THINNING: usize = 24;
const LEAST_ROWS: usize = 256;
const ROWS_PER_COLUMN: usize = 16;
/// Solves of the system. The later ones remove what its rounding and the edges of the domain left.
const MAX_ROUNDS: usize = 8;
/// They aim at this share of what an audit allows, which leaves the rest to the rounding of the image that they began with.
const AIM: f64 = 0.125;
/// Where 0 is an edge of the domain, a θ that keeps under this share of itself goes all the way. On a row that some
/// weights separate from the rest, no other value is feasible.
const VANISHED: f64 = 1e-2;
/// The least entries that are worth a thread.
const LEAST_WORK: usize = 1 << 15;

/// The rows whose θ may move. More would share the imbalance more cheaply, but cost passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Movers {
    Some,
    All,
}

impl Movers {
    /// One row is taken from each stretch of this many, for a system with so many weights.
    pub fn stride(self, problem: &Problem, weights: usize) -> usize {
        let n = problem.x.rows();
        let wanted = problem.x.thinned(THINNING).max(LEAST_ROWS + ROWS_PER_COLUMN * weights.div_ceil(problem.outputs));
        if self == Movers::All || (weights >= MANY_WEIGHTS && !problem.x.is_dense()) {
            1
        } else {
            n.div_ceil(wanted).max(1)
        }
    }
}

/// What decides how far each θ can move.
#[derive(Clone, Copy)]
pub(super) struct Rooms<'r> {
    pub margins: &'r [f64],
    /// The size of a typical θ.
    pub typical: f64,
}

impl Rooms<'_> {
    /// Writes each row's curvature, or for a piecewise loss a typical θ, but no more than its θ is from an edge of the
    /// domain or from a corner of loss*. For coupled outputs it writes the Hessian itself.
    #[inline]
    pub fn write(self, problem: &Problem, isa: Isa, rows: Range<usize>, thetas: &[f64], out: &mut [f64]) {
        let (targets, k) = (problem.targets_of(rows.clone()), problem.outputs);
        if let Some(pieces) = problem.loss.pieces() {
            let each = out.iter_mut().zip(thetas.iter().zip(targets));
            return each.for_each(|(out, (&theta, &y))| *out = pieces.room(theta, y).min(self.typical));
        }
        problem.loss.curvatures(isa, &self.margins[problem.slots(&rows)], targets, thetas, out);
        for (row, (out, thetas)) in rows.zip(out.chunks_exact_mut(k).zip(thetas.chunks_exact(k))) {
            for (output, (out, theta)) in out.iter_mut().zip(thetas).enumerate() {
                *out = out.max(0.0).min(if problem.escape(row, output) == 0.0 { f64::MAX } else { theta.abs() });
            }
        }
    }

    /// From each stretch of rows, the first that has room. Under a kink few do.
    fn of_movers(self, cx: &Context, passes: &Passes, duals: &[f64], stride: usize) -> RowHessians {
        let (problem, isa, k, n) = (&cx.problem, cx.isa, cx.problem.outputs, cx.problem.x.rows());
        let is_coupled = k > 1 && problem.loss.couples_outputs();
        let found = cx.team.map(passes.row_parts(cx), |part| {
            let (mut rows, mut rooms, mut room) = (Vec::new(), Vec::new(), vec![0.0; k]);
            for first in (part.start.next_multiple_of(stride)..part.end).step_by(stride) {
                let has_room = |&row: &usize| {
                    self.write(problem, isa, row..row + 1, &duals[row * k..][..k], &mut room);
                    problem.share(row) > 0.0 && RowHessians::summary(&room, is_coupled) > 0.0
                };
                if let Some(row) = (first..n.min(first + stride)).find(has_room) {
                    rows.push(row as u32);
                    rooms.extend_from_slice(&room);
                }
            }
            (rows, rooms)
        });
        let (rows, rooms) = found.into_iter().unzip();
        let rows = cx.team.concat(rows);
        let factors = cx.team.collect(rows.len(), |at| problem.share(rows[at] as usize));
        RowHessians { rows, factors, curvatures: cx.team.concat(rooms), is_coupled }
    }
}

/// What is to be taken from an image. The vectors are laid out as points.
#[derive(Clone, Copy)]
pub(super) struct Imbalance<'i> {
    /// The places that count beside the intercepts, in rising order.
    pub weights: &'i [usize],
    pub excess: &'i [f64],
    /// What may be left of it, if an audit has said.
    pub allowances: Option<&'i [f64]>,
}

/// Moves `duals`, and returns whether by its own sums that has removed the imbalance.
pub(super) fn balance(
    cx: &Context,
    passes: &Passes,
    (rooms, movers): (Rooms, Movers),
    imbalance: Imbalance,
    duals: &mut [f64],
) -> bool {
    let stride = movers.stride(&cx.problem, imbalance.weights.len());
    let system_at = |duals: &[f64]| System::new(cx, imbalance.weights, rooms.of_movers(cx, passes, duals, stride));
    let mut system = system_at(duals);
    let mut pull: Vec<_> = system.gather(imbalance.excess).iter().map(|excess| -excess).collect();
    let mut tolerances = match imbalance.allowances {
        Some(allowances) => system.gather(allowances),
        None => allowances(cx, &system, duals, (stride, rooms.typical)),
    };
    tolerances.iter_mut().for_each(|tolerance| *tolerance *= AIM);

    let (mut last, mut has_met_edge, mut is_stubborn) = (f64::INFINITY, false, false);
    for round in 0..=MAX_ROUNDS {
        let ratio = |(pull, tolerance): (&f64, &f64)| if *pull == 0.0 { 0.0 } else { pull.abs() / tolerance };
        let worst = cx.isa.largest_size(&Vec::from_iter(pull.iter().zip(&tolerances).map(ratio)));
        let is_slow = round > 0 && !has_met_edge && worst > 1e-3 * last;
        let is_hopeless = movers == Movers::Some && stride > 1 && (worst.is_infinite() || round > MAX_ROUNDS / 2);
        if worst <= 1.0 || worst.is_nan() || round == MAX_ROUNDS || is_hopeless || (is_stubborn && worst > 0.5 * last) {
            return worst <= 1.0;
        } else if has_met_edge {
            system = system_at(duals);
        }
        (last, is_stubborn) = (worst, is_stubborn || is_slow);
        let step = system.solve(cx, &pull, &tolerances, is_stubborn);
        let before = (!imbalance.weights.is_empty()).then(|| (cx.team.cloned(duals), pull.clone()));
        let mut changes = system.moves(cx, &step);
        has_met_edge = take(cx, &system.hessians, &mut changes, duals);
        cx.add_scaled(-1.0, &system.image(cx, &changes), &mut pull);
        // Where columns depend on one another, part of a pull that is mostly rounding lies where no θ can reach. A
        // solve magnifies that part, and so does harm.
        if let Some(before) = before.filter(|before| !has_met_edge && system.size(&pull) > system.size(&before.1)) {
            duals.copy_from_slice(&before.0);
            (pull, last, is_stubborn) = (before.1, f64::INFINITY, false);
            if !system.damp() {
                return worst <= AIM.recip();
            }
        }
    }
    false
}

/// What an audit would allow, as the system's rows show it.
fn allowances(cx: &Context, system: &System, duals: &[f64], (stride, typical): (usize, f64)) -> Vec<f64> {
    let (problem, k, len) = (&cx.problem, cx.problem.outputs, system.places.len());
    let RowHessians { rows, factors, curvatures, is_coupled } = &system.hessians;
    let parts = cx.team.parts_for(rows.len() * len.min(64), LEAST_WORK.max(4 * len));
    let mut sums = cx.workers().add_up(cx.team.map(even_parts(rows.len(), parts), |part| {
        let mut sums = zeros(len);
        for (position, output) in part.flat_map(|position| (0..k).map(move |output| (position, output))) {
            let room = if *is_coupled { 0.0 } else { curvatures[position * k + output].min(typical) };
            let size = duals[rows[position] as usize * k + output].abs() + room;
            let factor = LAST_DIGITS * stride as f64 * factors[position] * size;
            system.each_entry(problem, position, |col, value| sums[col * k + output] += factor * value.abs());
        }
        sums
    }));
    cx.share_sums(&mut sums);
    sums
}

/// Turns the rows' moves into changes of θ, makes those, and leaves them in `moves`, times the rows' shares. Returns
/// whether some θ has met an edge of its domain.
fn take(cx: &Context, rooms: &RowHessians, moves: &mut [f64], duals: &mut [f64]) -> bool {
    let (problem, k, parts) = (&cx.problem, cx.problem.outputs, rooms.parts(cx));
    let edges = cx.team.map(parts.iter().zip(split(moves, &parts, k)), |(part, changes)| {
        rooms.respond(part.clone(), changes);
        let (mut has_met_edge, mut wanted) = (false, vec![0.0; k]);
        for (position, changes) in part.clone().zip(changes.chunks_exact_mut(k)) {
            let row = rooms.rows[position] as usize;
            let thetas = &duals[row * k..][..k];
            for (output, (change, &theta)) in changes.iter_mut().zip(thetas).enumerate() {
                *change /= rooms.factors[position];
                if (theta + *change) / theta < VANISHED && problem.has_edge_at_zero(row, output) {
                    (*change, has_met_edge) = (-theta, true);
                }
            }
            if rooms.is_coupled {
                let own = problem.targets[row] as usize;
                changes[own] = 0.0;
                changes[own] = -changes.iter().sum::<f64>();
            }
            wanted.copy_from_slice(changes);
            problem.confine(row, thetas, changes);
            has_met_edge |= wanted != changes;
            // Only what survives the rounding of θ counts.
            changes.iter_mut().zip(thetas).for_each(|(change, theta)| *change = (theta + *change) - theta);
        }
        has_met_edge
    });
    rooms.update_rows(cx, duals, &|position, thetas, _| {
        thetas.iter_mut().zip(&moves[position * k..]).for_each(|(theta, change)| *theta += change);
        if rooms.is_coupled {
            let own = problem.targets[rooms.rows[position] as usize] as usize;
            thetas[own] = 0.0;
            thetas[own] = -thetas.iter().sum::<f64>().min(1.0);
        }
    });
    cx.team.update(moves, &|slots, changes| {
        slots.zip(changes).for_each(|(slot, change)| *change *= rooms.factors[slot / k])
    });
    cx.largest([f64::from(edges.contains(&true))]) == [1.0]
}
