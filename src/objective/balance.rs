//! Making a dual point feasible for the unknowns that no penalty holds: the intercepts, and free weights.
//!
//! Along each of those, the image Σ sᵢθᵢxᵢ/S must be 0. Near the optimum it nearly is, and a small
//! change of θ on some of the rows makes it so to rounding: θᵢ moves by its room times x̃ᵢ·δ, where
//! x̃ has the free columns alone and δ solves a small linear system.

use std::borrow::Cow;
use std::ops::Range;

use svrg_kernels::{Precision, Rows, zeros};

use super::{Context, Dual, ListedPass, Passes, Primal, Problem, RowHessians};
use crate::design::{Design, select};
use crate::runtime::{Factor, even_parts, split};

/// A sum below this share of its terms' sizes is what rounding leaves of 0.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// The first try moves one row in this many, and at least this many rows, and this many for each free column.
const THINNING: usize = 24;
const LEAST_ROWS: usize = 256;
const ROWS_PER_COLUMN: usize = 16;
/// Solves of the system. The later ones remove what its rounding and the edges of the domain left.
const MAX_ROUNDS: usize = 4;
/// With more free unknowns than this, the system is too large to factor.
const MOST_UNKNOWNS: usize = 8192;
/// The least multiply-adds that are worth a thread.
const LEAST_WORK: usize = 1 << 16;

/// The ways to balance θ, from the cheapest to the surest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    SomeRows,
    AllRows,
    /// It works from any θ, but for intercepts alone.
    Scaling,
}

/// The places in a point of the free weights.
pub(super) struct Free(Vec<usize>);

impl Free {
    pub fn new(cx: &Context, primal: Primal, dual: Dual) -> Self {
        Self(cx.problem.penalty.unpenalised(primal.point, dual.image))
    }

    /// The image with exact zeros for the free weights.
    pub fn cleared<'i>(&self, image: &'i [f64]) -> Cow<'i, [f64]> {
        let mut image = Cow::Borrowed(image);
        self.0.iter().for_each(|&at| image.to_mut()[at] = 0.0);
        image
    }

    pub fn is_balanced(&self, cx: &Context, passes: &Passes, primal: Primal, dual: Dual) -> bool {
        let problem = &cx.problem;
        let imbalance: f64 = dual.image[problem.weight_count()..].iter().map(|sum| sum.abs()).sum();
        let mass = |rows: Range<usize>| {
            let values = &dual.values[problem.slots(&rows)];
            problem.weighted(rows, values, &mut Vec::new()).iter().map(|theta| theta.abs()).sum()
        };
        // An imbalance that is plainly too large spares the sum.
        let is_small = || {
            imbalance <= 1e3 * ROUNDING * (1.0 + primal.objective)
                && imbalance <= ROUNDING * passes.sum(cx, &mass) / problem.totals.weight
        };
        self.0.is_empty() && (!problem.intercept || is_small())
    }

    /// A balanced θ and its image, if this way finds one.
    pub fn balance(&self, cx: &Context, passes: &mut Passes, dual: Dual, way: Way) -> Option<(Vec<f64>, Vec<f64>)> {
        let (problem, k, mut image) = (&cx.problem, cx.problem.outputs, zeros(dual.image.len()));
        if way == Way::Scaling {
            let values = self.0.is_empty().then(|| balanced_by_scaling(cx, passes, dual.values))?;
            passes.image(cx, &values, &mut image);
            return Some((values, image));
        }
        let mut cols: Vec<_> = self.0.iter().map(|at| (at / k) as u32).collect();
        cols.dedup();
        let rooms = rooms(cx, passes, dual.values, cols.len(), way);
        let changes = self.changes(cx, passes, dual, &cols, &rooms)?;
        let mut values = cx.team.cloned(dual.values);
        rooms.update_rows(cx, &mut values, &|position, values, _| {
            values.iter_mut().zip(&changes[position * k..]).for_each(|(value, change)| *value += change);
        });
        if problem.x.is_transposed() && !problem.x.is_dense() {
            passes.image(cx, &values, &mut image);
        } else {
            let weighted = |at: Range<usize>, out: &mut [f64]| {
                (at.start * k..).zip(out).for_each(|(slot, out)| *out = rooms.factors[slot / k] * changes[slot]);
            };
            ListedPass::default().run(cx, &rooms.rows, None, &weighted, &mut image);
            cx.add_scaled(1.0, dual.image, &mut image);
        }
        // Other weights that only a bound holds may have been tipped over.
        let is_sound = |at: &usize| self.0.binary_search(at).is_ok();
        problem.penalty.running_off(&image).iter().all(is_sound).then_some((values, image))
    }

    /// The changes of θ on the rows of `rooms`, if they remove the imbalance.
    fn changes(
        &self,
        cx: &Context,
        passes: &Passes,
        dual: Dual,
        cols: &[u32],
        rooms: &RowHessians,
    ) -> Option<Vec<f64>> {
        let (problem, k, rows) = (&cx.problem, cx.problem.outputs, Rows::range(0..rooms.rows.len()));
        let place = |at: usize| cols.get(at / k).map_or(problem.weight_count(), |&col| col as usize * k) + at % k;
        let is_free =
            |at: usize| if at / k < cols.len() { self.0.binary_search(&place(at)).is_ok() } else { problem.intercept };
        let order = Some((cols.len() + 1) * k).filter(|&order| order <= MOST_UNKNOWNS)?;
        let copy = match cols {
            [] => svrg_kernels::OwnedMatrix::dense(rows.len(), 0, Vec::new()),
            _ => select(cx.workers(), &problem.x, Some(&rooms.rows), Some(cols)),
        };
        let design = Design::new(copy.view());
        let narrow: Problem = problem.on(&design, &[], problem.totals);
        let matrix = if cols.is_empty() {
            intercepts_matrix(cx, rooms)
        } else {
            rooms.matrix(cx, (&narrow.x, rows), Precision::Double)?
        };
        let factor =
            Factor::new(cx.workers(), matrix, |at| if is_free(at) { 0.0 } else { f64::INFINITY }, Precision::Double)?;

        // The size of the image's terms, by Cauchy and Schwarz, as these rows show it.
        let (mut squares, isa) = (vec![0.0; cols.len() + 1], cx.isa);
        cx.isa.add_squares(&narrow.x, rows, &rooms.factors, &mut squares);
        squares[cols.len()] = cx.isa.sum(&rooms.factors);
        cx.share_sums(&mut squares);
        let of_duals = passes.sum(cx, &|rows| {
            let thetas = &dual.values[problem.slots(&rows)];
            isa.inner(problem.weighted(rows, thetas, &mut Vec::new()), thetas)
        }) / problem.totals.weight;
        let rounding = |at: usize| ROUNDING * (squares[at / k] / squares[cols.len()] * of_duals).sqrt();

        let (mut changes, parts, mut left) = (zeros(rows.len() * k), rooms.parts(cx), vec![0.0; order]);
        // Moves some rows' θ by a solution of the system, and returns the image of all that they have moved.
        let shift = |solution: &[f64], part: Range<usize>, changes: &mut [f64]| {
            let (mut moves, mut image) = (vec![0.0; changes.len()], vec![0.0; order]);
            narrow.moves(isa, rows.part(part.clone()), solution, &mut moves);
            rooms.respond(part.clone(), &mut moves);
            for ((position, changes), moves) in
                part.clone().zip(changes.chunks_exact_mut(k)).zip(moves.chunks_exact_mut(k))
            {
                let (row, factor) = (rooms.rows[position] as usize, rooms.factors[position]);
                changes.iter_mut().zip(&*moves).for_each(|(change, moved)| *change += moved / factor);
                problem.confine(row, &dual.values[row * k..][..k], changes);
                moves.iter_mut().zip(&*changes).for_each(|(weighted, change)| *weighted = factor * change);
            }
            narrow.add_rows(isa, rows.part(part), &moves, &mut image);
            image
        };
        for round in 0..=MAX_ROUNDS {
            left.iter_mut()
                .enumerate()
                .for_each(|(at, left)| *left = if is_free(at) { -(*left + dual.image[place(at)]) } else { 0.0 });
            if left.iter().enumerate().all(|(at, left)| *left == 0.0 || left.abs() <= rounding(at)) {
                return Some(changes);
            } else if round < MAX_ROUNDS {
                factor.solve(cx.isa, &mut left);
                let shares = parts.iter().zip(split(&mut changes, &parts, k));
                left = cx.workers().add_up(cx.team.map(shares, |(part, changes)| shift(&left, part.clone(), changes)));
                cx.share_sums(&mut left);
            }
        }
        None
    }
}

/// The rows that are to move, each with how far it can in place of a curvature. For coupled outputs
/// that is the Hessian itself, and otherwise as far as θ is from 0 or from the end of its domain.
fn rooms(cx: &Context, passes: &Passes, duals: &[f64], free_cols: usize, way: Way) -> RowHessians {
    let (problem, isa, k, n) = (&cx.problem, cx.isa, cx.problem.outputs, cx.problem.x.rows());
    let is_coupled = k > 1 && problem.loss.couples_outputs();
    let room_of = |row: usize, room: &mut [f64]| {
        let thetas = &duals[row * k..][..k];
        room.copy_from_slice(thetas);
        if is_coupled {
            problem.loss.curvatures(isa, &[], problem.targets_of(row..row + 1), thetas, room);
        } else {
            problem.confine(row, thetas, room);
            room.iter_mut().for_each(|room| *room = room.abs());
        }
    };
    let wanted = if way == Way::AllRows { n } else { (n / THINNING).max(LEAST_ROWS + ROWS_PER_COLUMN * free_cols) };
    let stride = n.div_ceil(wanted.max(1)).max(1);
    // One row is taken from each stretch: the first that has room. Under a kink few do.
    let found = cx.team.map(passes.row_parts(cx), |part| {
        let (mut rows, mut rooms, mut room) = (Vec::new(), Vec::new(), vec![0.0; k]);
        for first in (part.start.next_multiple_of(stride)..part.end).step_by(stride) {
            let has_room = |&row: &usize| {
                room_of(row, &mut room);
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

/// The system of the intercepts alone, which many classes make too dear to form pair by pair.
fn intercepts_matrix(cx: &Context, rooms: &RowHessians) -> Vec<f64> {
    let (isa, k) = (cx.isa, cx.problem.outputs);
    let parts = even_parts(rooms.rows.len(), cx.team.parts_for(rooms.rows.len() * k * k, LEAST_WORK.max(4 * k * k)));
    let mut matrix = cx.workers().add_up(cx.team.map(parts, |part| {
        let mut matrix = vec![0.0; k * k];
        for (h, &factor) in rooms.curvatures[part.start * k..].chunks_exact(k).zip(&rooms.factors[part]) {
            for (a, column) in matrix.chunks_exact_mut(k).enumerate() {
                if rooms.is_coupled { isa.add_scaled(-factor * h[a], h, column) } else { column[a] += factor * h[a] }
            }
        }
        matrix
    }));
    // Each column of a coupled Hessian sums to 0, which gives its diagonal without cancellation.
    for (a, column) in matrix.chunks_exact_mut(k).enumerate().filter(|_| rooms.is_coupled) {
        column[a] = 0.0;
        column[a] = -cx.isa.sum(column);
    }
    cx.share_sums(&mut matrix);
    matrix
}

/// θ with its rows scaled down, by kind, until Σ sθ = 0. A row's kind is its class for the
/// multinomial loss, and otherwise the sign of its θ. Read as flows of mass from each kind to the
/// others, the θ balance when the scales are the stationary distribution of those flows.
pub(crate) fn balanced_by_scaling(cx: &Context, passes: &Passes, values: &[f64]) -> Vec<f64> {
    let (problem, k) = (&cx.problem, cx.problem.outputs);
    if k > 1 && !problem.loss.couples_outputs() {
        let (alone, mut scaled) = (Context { problem: problem.alone(&[]), ..*cx }, values.to_vec());
        for output in 0..k {
            let own = balanced_by_scaling(&alone, passes, &Vec::from_iter(values[output..].iter().step_by(k).copied()));
            scaled[output..].iter_mut().step_by(k).zip(own).for_each(|(scaled, own)| *scaled = own);
        }
        return scaled;
    }
    let kinds = k.max(2);
    let kind = |row: usize| if k == 1 { usize::from(values[row] > 0.0) } else { problem.targets[row] as usize };
    let of_parts = cx.team.map(passes.row_parts(cx), |part| {
        let mut flows = vec![0.0; kinds * kinds];
        for row in part {
            let (from, share) = (kind(row), problem.share(row));
            match &values[row * k..][..k] {
                [theta] => flows[from * 2 + 1 - from] += share * theta.abs(),
                thetas => flows[from * k..].iter_mut().zip(thetas).for_each(|(flow, theta)| *flow += share * theta),
            }
        }
        flows
    });
    let mut flows = vec![0.0; kinds * kinds];
    of_parts.iter().for_each(|part| cx.isa.add_scaled(1.0, part, &mut flows));
    cx.share_sums(&mut flows);
    let scales = stationary(flows, kinds);
    let (mut scaled, parts) = (zeros(values.len()), passes.row_parts(cx));
    cx.team.each(&mut split(&mut scaled, &parts, k), |part, scaled| {
        for (row, scaled) in parts[part].clone().zip(scaled.chunks_exact_mut(k)) {
            scaled.iter_mut().zip(&values[row * k..]).for_each(|(scaled, theta)| *scaled = scales[kind(row)] * theta);
        }
    });
    scaled
}

/// The stationary distribution of the off-diagonal rates, with 1 as its largest entry, by the
/// subtraction-free elimination of Grassmann, Taksar and Heyman (1985). A kind that has no way out
/// to those before it keeps all the mass, and they get 0.
fn stationary(mut rates: Vec<f64>, kinds: usize) -> Vec<f64> {
    let (mut outflows, mut first) = (vec![0.0; kinds], 0);
    for last in (1..kinds).rev() {
        let (earlier, leaving) = rates.split_at_mut(last * kinds);
        outflows[last] = leaving[..last].iter().sum();
        if outflows[last] < 1e-200 {
            first = last;
            break;
        }
        for row in earlier.chunks_exact_mut(kinds) {
            let through = row[last] / outflows[last];
            row[..last].iter_mut().zip(&*leaving).for_each(|(rate, onward)| *rate += through * onward);
        }
    }
    let mut scales = vec![0.0; kinds];
    scales[first] = 1.0;
    for kind in first + 1..kinds {
        scales[kind] =
            (first..kind).map(|from| scales[from] * rates[from * kinds + kind]).sum::<f64>() / outflows[kind];
        let largest = scales[kind].max(1.0);
        scales.iter_mut().for_each(|scale| *scale /= largest);
    }
    scales
}

#[cfg(test)]
mod tests {
    use super::stationary;

    #[test]
    fn the_scales_balance_the_flows() {
        let rates = [0.0, 1.0, 2.0, 0.5, 0.0, 0.25, 3.0, 1e-9, 0.0];
        let scales = stationary(rates.to_vec(), 3);
        assert_eq!(scales.iter().copied().fold(0.0, f64::max), 1.0);
        for kind in 0..3 {
            let inflow: f64 = (0..3).map(|from| scales[from] * rates[from * 3 + kind]).sum();
            let outflow: f64 = rates[kind * 3..][..3].iter().map(|rate| scales[kind] * rate).sum();
            assert!((inflow - outflow).abs() < 1e-15);
        }
        assert_eq!(stationary(vec![0.0, 2.0, 0.0, 0.0], 2), [0.0, 1.0]);
        assert_eq!(stationary(vec![0.0, 0.0, 2.0, 0.0], 2), [1.0, 0.0]);
    }
}
