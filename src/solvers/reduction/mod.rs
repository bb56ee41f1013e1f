//! A loss with a kink, on more rows or columns than an interior-point method should be given.
//!
//! Fits with the kinks rounded off, ever more sharply, show which rows lie near a kink and which weights may
//! not be 0. The other rows are on straight pieces, so those on one piece act as their mean row does
//! (Portnoy and Koenker 1997). The small problem that is left is solved exactly and certified on the whole.
//! Any row or column that was judged wrongly joins it, and it is solved again.

pub(super) mod offer;

use svrg_kernels::OwnedMatrix;

use crate::design::{Design, select};
use crate::error::Result;
use crate::objective::{
    Assessment, Context, ListedPass, LossFunction, Need, Passes, Piecewise, Problem, Snapshot, Totals, certify,
    loss_gap, null_point,
};
use crate::runtime::zeros;
use crate::solvers::costs::Costs;
use crate::solvers::driver::{Limits, Status, drive_quietly};
use crate::solvers::interior::Interior;
use crate::solvers::interior::offer::mean_miss;
use crate::solvers::method::Method;
use crate::solvers::offer::{Nested, Start};
use crate::solvers::solver::{Advance, Description, Engine, Solver};

/// Each rough fit rounds the kinks over this share of the last one's reach, and is solved to the second figure.
const SHARPENING: f64 = 0.25;
const ROUGH_TARGET: f64 = 2e-3;
const MAX_STAGES: usize = 8;
/// Rough fits may take this share of the work that they could save.
const ROUGH_SHARE: f64 = 0.04;
/// The small problem takes the rows within this many reaches of a kink, and at least so many for each weight.
const BAND: f64 = 1.0;
const ROWS_PER_WEIGHT: usize = 4;
/// It takes the columns whose urge is above this.
const NEARING: f64 = 0.75;
/// A solve that proves nothing is repeated so many times, and at last on the whole if that costs under so many passes.
const MAX_REPEATS: usize = 2;
const WHOLE_PASSES: f64 = 1e4;
/// Rows are merged by the signs of their derivative and of their target.
const KINDS: usize = 6;

struct Reduction {
    costs: Costs,
    nested: Nested,
    pieces: Piecewise,
    passes: Passes,
    /// The last point that was found, with dual variables in place of the derivatives.
    here: Snapshot,
    /// The margins over which the last rough fit rounded the kinks, and the work of all rough fits.
    reach: f64,
    stages: usize,
    rough_work: f64,
    small: Option<Small>,
    /// Whether the last point has a gap that only polishing would want to improve on.
    is_proven: bool,
    description: Description,
}

/// What the small problem keeps, and the rough point that decided it.
struct Small {
    /// For each row: its distance from a kink at that point, and its kind, or `None` if it is kept.
    distances: Vec<f64>,
    kinds: Vec<Option<u8>>,
    blocks: Vec<bool>,
    start: Vec<f64>,
    error: f64,
    /// The share of the target to which it is solved, and the solves that were repeated on the same rows and columns.
    accuracy: f64,
    repeats: usize,
    has_grown: bool,
}

impl Reduction {
    fn new(cx: &Context, Start { point: start, costs, nested, .. }: Start) -> Self {
        let pieces = cx.problem.loss.pieces().expect("it is offered only for a loss that has pieces");
        let (mut passes, mut here) = (Passes::new(cx), Snapshot::new(cx, start));
        here.evaluate(cx, &mut passes);

        let reach =
            mean_miss(cx, |row| here.margins[row]) * if cx.is_cold(&here.point) { SHARPENING.recip() } else { 1.0 };
        let description = Description::of_engine(Method::InteriorPoint, costs.rows as usize);
        Self {
            costs,
            nested,
            pieces,
            passes,
            here,
            reach,
            stages: 0,
            rough_work: 0.0,
            small: None,
            is_proven: false,
            description,
        }
    }

    fn kind(&self, problem: &Problem, row: usize) -> u8 {
        let y = problem.targets[row];
        let theta = self.pieces.derivative(self.here.margins[row], y);
        2 * (u8::from(theta > 0.0) + u8::from(theta >= 0.0)) + u8::from(y > 0.0)
    }

    /// One rough fit. It chooses the small problem unless another rough fit would pay.
    fn roughen(&mut self, cx: &Context) -> Result<()> {
        let (problem, costs, whole) =
            (&cx.problem, self.costs, Interior::cost(&self.costs, self.costs.rows, self.costs.cols));
        (self.reach, self.stages) = (SHARPENING * self.reach, self.stages + 1);
        let (rounded, began) = (self.pieces.rounded(self.reach), costs.spent(cx));
        let rough = Context { problem: Problem { loss: &rounded, ..*problem }, target: ROUGH_TARGET, ..*cx };
        let is_spent = || costs.spent(cx) - began + self.rough_work > (ROUGH_SHARE * whole).max(40.0 * costs.pass());
        let mut solver = (self.nested)(&rough, self.here.point.clone())?;
        let ending = drive_quietly(&rough, solver.as_mut(), Limits { is_spent: Some(&is_spent), ..Limits::default() })?;
        let (is_rough, work) = (ending.status != Status::Converged, costs.spent(cx) - began);
        (self.rough_work, self.description) = (self.rough_work + work, solver.describe());
        if !ending.point.is_empty() {
            self.here.point = ending.point;
        }
        let isa = cx.isa;
        self.here.evaluate_and(cx, &mut self.passes, &|rows, margins, out| {
            rounded.derivatives(isa, margins, &problem.targets[rows], out)
        });

        let distance = |row: usize| {
            self.pieces
                .ramps(problem.targets[row])
                .map(|ramp| (self.here.margins[row] - ramp.knot).abs())
                .fold(f64::INFINITY, f64::min)
        };
        let distances = cx
            .team
            .collect(problem.x.rows(), |row| if problem.share(row) > 0.0 { distance(row) } else { f64::INFINITY });
        let mut blocks = vec![problem.penalty.is_smooth(); problem.penalty.block_count()];
        problem
            .penalty
            .urges(0..blocks.len(), (&self.here.point, &self.here.loss_gradient), NEARING)
            .into_iter()
            .for_each(|(block, _)| blocks[block] = true);
        let (cols, support) = (columns_of(cx, &blocks).len(), self.here.point.iter().filter(|&&w| w != 0.0).count());
        let within = |reach: f64| {
            self.passes.sum(cx, &|rows| distances[rows].iter().filter(|&&distance| distance <= reach).count() as f64)
        };
        let (mut band, fewest) = (
            BAND * self.reach + self.pieces.gamma * self.pieces.span(),
            ((ROWS_PER_WEIGHT * support + 64) as f64).min(within(f64::MAX)),
        );
        let (rows, is_sharpest) = (within(band), rounded.gamma <= self.pieces.gamma);
        let is_worth_another =
            Interior::cost(&costs, rows, cols) - Interior::cost(&costs, (0.4 * rows).max(fewest), cols) > 1.5 * work;
        if is_worth_another && !is_rough && !is_sharpest && self.stages < MAX_STAGES {
            return Ok(());
        }
        while within(band) < fewest {
            band *= 1.3;
        }
        // What saves little is not worth the risk of a second solve.
        let rows = within(band);
        if Interior::cost(&costs, rows, cols) > 0.3 * whole {
            band = f64::MAX;
        }
        if band == f64::MAX || Interior::cost(&costs, rows, cols) > 0.6 * Interior::cost(&costs, rows, costs.cols) {
            blocks.fill(true);
        }
        let kinds = cx.team.collect(distances.len(), |row| (distances[row] > band).then(|| self.kind(problem, row)));
        let error = if is_rough {
            Interior::COLD
        } else {
            (3.0 * loss_gap(cx, &self.passes, (&self.here.margins, None), &self.here.derivatives, 1.0)
                / self.here.objective)
                .clamp(ROUGH_TARGET, 1.0)
        };
        let start = if is_rough { null_point(cx) } else { self.here.point.clone() };
        self.small = Some(Small { distances, kinds, blocks, start, error, accuracy: 0.5, repeats: 0, has_grown: true });
        Ok(())
    }

    /// Solves the small problem, and returns its point and dual variables as those of the whole.
    fn solve(&mut self, cx: &Context, small: &Small) -> Result<Option<(Vec<f64>, Vec<f64>)>> {
        let (problem, cols) = (&cx.problem, columns_of(cx, &small.blocks));
        let rows_of = |kind: Option<u8>| {
            cx.team.filter(small.kinds.len(), |row| small.kinds[row] == kind && problem.share(row) > 0.0)
        };
        let kept = rows_of(None);
        let mut x =
            select(cx.workers(), &problem.x, Some(&kept), Some(&cols[..]).filter(|cols| cols.len() < problem.x.cols()));
        let pick = |of: &dyn Fn(usize) -> f64| Vec::from_iter(kept.iter().map(|&row| of(row as usize)));
        let [mut targets, mut offsets, mut shares] =
            [pick(&|row| problem.targets[row]), pick(&|row| problem.offset(row)), pick(&|row| problem.share(row))];
        // Each kind's mean row is held by the first process.
        let (mut places, mut sum) = ([None; KINDS], zeros(problem.point_len()));
        for (kind, place) in (0..).zip(&mut places) {
            let rows = rows_of(Some(kind));
            let own = cx.team.collect(rows.len(), |at| problem.share(rows[at] as usize));
            let total = |of: &(dyn Fn(usize) -> f64 + Sync)| {
                cx.team.sum(rows.len(), &|part| part.map(|at| own[at] * of(rows[at] as usize)).sum())
            };
            let [share, target, offset] =
                cx.summed([total(&|_| 1.0), total(&|row| problem.targets[row]), total(&|row| problem.offset(row))]);
            if share > 0.0 {
                ListedPass::default().image(cx, &rows, &own, &mut sum);
            }
            if share > 0.0 && cx.cluster.is_none_or(|cluster| cluster.rank() == 0) {
                let mean = cols.iter().map(|&col| sum[col as usize] / share).collect();
                let row = match problem.x.is_dense() {
                    true => OwnedMatrix::dense(1, cols.len(), mean),
                    false => OwnedMatrix::sparse(
                        cols.len(),
                        vec![0, cols.len() as u64],
                        (0..cols.len() as u32).collect(),
                        mean,
                        cx.team,
                    ),
                };
                x.append(vec![row], cx.team);
                *place = Some(targets.len());
                [(&mut targets, target / share), (&mut offsets, offset / share), (&mut shares, share)]
                    .into_iter()
                    .for_each(|(list, value)| list.push(value));
            }
        }
        let design = Design::new(x.view());
        let [rows, nonzeros] = cx.summed([targets.len() as f64, x.view().nonzeros() as f64]);
        let reduced =
            problem.on(&design, &targets, Totals { rows: rows as usize, nonzeros: nonzeros as usize, weight: 1.0 });
        let places_in_point = || cols.iter().map(|&col| col as usize).chain([problem.x.cols()]);
        let (ending, found) = problem.penalty.on_columns(&cols, |penalty| -> Result<_> {
            let problem =
                Problem { weights: Some(&shares), offsets: problem.offsets.map(|_| &offsets[..]), penalty, ..reduced };
            let reduced = Context { problem, target: (small.accuracy * cx.target).max(1e-14), ..*cx };
            let start = places_in_point().map(|at| small.start[at]).collect();
            let mut solver = Interior::new(&reduced, Costs::new(&reduced), start, small.error);
            let ending = drive_quietly(&reduced, &mut solver, Limits::default())?;
            self.description = solver.describe();
            Ok((ending, solver.duals(&reduced)))
        })?;
        let Some(found) = found.filter(|_| !ending.point.is_empty()) else { return Ok(None) };
        let (mut point, of_kinds) =
            (zeros(problem.point_len()), cx.summed(places.map(|place| place.map_or(0.0, |place| found[place]))));
        places_in_point().zip(ending.point).for_each(|(at, value)| point[at] = value);
        let mut duals =
            cx.team.collect(small.kinds.len(), |row| small.kinds[row].map_or(0.0, |kind| of_kinds[kind as usize]));
        kept.iter().zip(found).for_each(|(&row, theta)| duals[row as usize] = theta);
        Ok(Some((point, duals)))
    }

    /// Takes in the rows and columns that were judged wrongly. If the rows are many, the small problem was far
    /// off, and they say little: the band is widened instead.
    fn grow(&self, cx: &Context, small: &mut Small) {
        let problem = &cx.problem;
        let is_wrong = |row: usize| {
            problem.share(row) > 0.0
                && small.kinds[row].is_some_and(|kind| {
                    kind != self.kind(problem, row)
                        || self.pieces.is_curved(self.here.margins[row], problem.targets[row])
                })
        };
        let wrong = cx.team.filter(problem.x.rows(), is_wrong);
        let kept = cx.team.filter(problem.x.rows(), |row| small.kinds[row].is_none());
        let distance = |&row: &u32| small.distances[row as usize];
        let ([misjudged, count], [band]) = (
            cx.summed([wrong.len() as f64, kept.len() as f64]),
            cx.largest([kept.iter().map(distance).fold(self.reach, f64::max)]),
        );
        let nearest = -cx.largest([-wrong.iter().map(distance).fold(f64::MAX, f64::min)])[0];
        let widened = if misjudged > count {
            (2.5 * band).max(nearest)
        } else if misjudged > 0.0 {
            1.2 * band
        } else {
            0.0
        };
        wrong.iter().filter(|_| misjudged <= count).for_each(|&row| small.kinds[row as usize] = None);
        let near = cx.team.filter(problem.x.rows(), |row| small.distances[row] <= widened.min(f64::MAX));
        near.iter().for_each(|&row| small.kinds[row as usize] = None);
        let mut urges = problem.penalty.urges(0..small.blocks.len(), (&self.here.point, &self.here.loss_gradient), 0.9);
        urges.retain(|&(block, _)| !small.blocks[block]);
        small.has_grown = misjudged > 0.0 || urges.iter().any(|&(_, urge)| urge > 1.0);
        urges.sort_by(|a, b| b.1.total_cmp(&a.1));
        urges.truncate(small.blocks.iter().filter(|&&is_kept| is_kept).count() + 16);
        urges.into_iter().for_each(|(block, _)| small.blocks[block] = true);
    }
}

/// The columns of the blocks that are kept, in rising order.
fn columns_of(cx: &Context, blocks: &[bool]) -> Vec<u32> {
    let (mut cols, mut members) = (Vec::new(), Vec::new());
    for block in (0..blocks.len()).filter(|&block| blocks[block]) {
        cx.problem.penalty.block(block, &mut members);
        cols.extend(members.iter().map(|&col| col as u32));
    }
    cols.sort_unstable();
    cols
}

impl Solver<'_> for Reduction {
    /// A rough point may meet the tolerance, but only an exact one has its zeros right.
    fn assess(&mut self, cx: &Context, need: Need) -> Option<Assessment> {
        let is_exact = self.description.method == Method::InteriorPoint.name();
        if need == Need::Worthwhile && !is_exact && cx.target < ROUGH_TARGET {
            return None;
        }
        let need =
            if is_exact && self.small.as_ref().is_some_and(|small| !small.has_grown) { Need::Certain } else { need };
        let found = certify(cx, &mut self.passes, self.here.primal(), self.here.dual(), need);
        self.is_proven = found.gap.is_some_and(|gap| gap <= 1e-11 * found.objective);
        Some(found)
    }

    fn advance(&mut self, cx: &Context) -> Result<Advance> {
        let Some(mut small) = self.small.take() else { return self.roughen(cx).map(|()| Advance::Moved) };
        if !small.has_grown {
            // The right rows and columns gave no proof. Either the start was too near the edges, or what the solve left
            // of its infeasibility weighs more on the whole. Last, merging rows may itself have lost digits.
            (small.start, small.error, small.accuracy) = (null_point(cx), Interior::COLD, 1e-3 * small.accuracy);
            small.repeats += 1;
            let is_affordable =
                Interior::cost(&self.costs, self.costs.rows, self.costs.cols) < WHOLE_PASSES * self.costs.pass();
            if small.repeats == MAX_REPEATS && is_affordable {
                small.kinds.fill(None);
                small.blocks.fill(true);
            }
        }
        let found = if small.repeats <= MAX_REPEATS && (small.has_grown || !self.is_proven) {
            self.solve(cx, &small)?
        } else {
            None
        };
        let advance = if let Some((point, duals)) = found {
            self.here.point = point;
            self.here.evaluate_and(cx, &mut self.passes, &|rows, _, out| out.copy_from_slice(&duals[rows]));
            self.grow(cx, &mut small);
            Advance::Moved
        } else {
            Advance::Stalled
        };
        self.small = Some(small);
        Ok(advance)
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        self.description
    }
}

impl Engine<'_> for Reduction {}
