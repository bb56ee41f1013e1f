//! Whether there is an optimum at all.
//!
//! There is none if the free weights have a direction δ that takes some rows towards where their loss vanishes, and
//! leaves all others as they are. Every feasible θ is 0 on those rows, so a balanced one shows the suspects. δ is then
//! found by projecting their wanted moves on what the columns allow, cutting off the wrong signs, and repeating
//! (the iterative rectifier of Correia, Guimarães and Zylkin 2019).

use super::balance::Movers;
use super::system::System;
use super::{DualSums, Primal};
use crate::objective::{Context, Problem, RowHessians};

/// A balanced θ is 0 on a row if its term is below this share of all the terms' sizes.
const VANISHED: f64 = 1e-11;
/// A row that weighs this many times the whole objective is on its right side.
const SURE: f64 = 10.0;
/// A suspect's weight in the projection. Each round shrinks the other rows' moves by about this.
const LIGHT: f64 = 1e-4;
/// After so many rounds, the suspects that still move the wrong way are cleared, which is done at most so many times.
const ROUNDS: usize = 6;
const MAX_CLEARINGS: usize = 12;
/// Moves that have shrunk to this share of what was wanted show that there is no direction.
const FADED: f64 = 1e-3;
/// A move is none if it is below this share of the largest.
const SLIGHT: f64 = 1e-9;
/// An entry counts as at most this many times the mean of its column on the other rows, and the moves must survive that.
const OUTLYING: f64 = 1e3;
const SURVIVING: f64 = 1e-4;
/// A column is no part of the direction if it does less than this share of the largest move.
const UNNAMED: f64 = 1e-5;

/// Such a direction.
#[derive(Default)]
pub(crate) struct Separation {
    /// Those that move the rows most come first.
    pub columns: Vec<usize>,
    /// This process's rows that it moves.
    pub rows: Vec<u32>,
}

pub(super) fn find(
    cx: &Context,
    free: &[usize],
    primal: Primal,
    (duals, sums): (&[f64], &DualSums),
) -> Option<Separation> {
    let (problem, k, mass) = (&cx.problem, cx.problem.outputs, sums.mass);
    // The side towards which a suspect may move, and 0 for any other.
    let side = |row: usize, output: usize| match problem.share(row) {
        share if share * duals[row * k + output].abs() <= VANISHED * mass || share > SURE * primal.objective => {
            problem.escape(row, output)
        }
        _ => 0.0,
    };
    let is_suspect = |row: usize| (0..k).any(|output| side(row, output) != 0.0);
    let suspects = cx.team.filter(problem.x.rows(), |row| problem.share(row) > 0.0 && is_suspect(row));
    if cx.summed([suspects.len() as f64]) == [0.0] {
        return None;
    }
    // Where some of the other rows leave no direction, all of them leave none.
    let among = |stride: usize| {
        let counts = |row: usize| problem.share(row) > 0.0 && (row.is_multiple_of(stride) || is_suspect(row));
        let rows = cx.team.filter(problem.x.rows(), counts);
        let sides = cx.team.collect(rows.len() * k, |at| side(rows[at / k] as usize, at % k));
        Search::new(cx, free, rows, sides).run(cx, free, primal)
    };
    let stride = Movers::Some.stride(problem, free.len());
    if cx.largest([stride as f64]) != [1.0] {
        among(stride)?;
    }
    among(1)
}

struct Search<'s> {
    system: System<'s>,
    sides: Vec<f64>,
}

impl<'s> Search<'s> {
    fn new(cx: &Context<'s>, free: &[usize], rows: Vec<u32>, sides: Vec<f64>) -> Self {
        let (k, is_coupled) = (cx.problem.outputs, cx.problem.outputs > 1 && cx.problem.loss.couples_outputs());
        let mut curvatures: Vec<_> = sides.iter().map(|&side| if side == 0.0 { 1.0 } else { LIGHT }).collect();
        for shares in curvatures.chunks_exact_mut(k).filter(|_| is_coupled) {
            let total: f64 = shares.iter().sum();
            shares.iter_mut().for_each(|share| *share /= total);
        }
        let hessians = RowHessians { factors: vec![1.0; rows.len()], rows, curvatures, is_coupled };
        Self { system: System::new(cx, free, hessians), sides }
    }

    /// Coupled outputs move only against the row's own class.
    fn relative(&self, problem: &Problem, mut moves: Vec<f64>) -> Vec<f64> {
        let RowHessians { rows, is_coupled, .. } = &self.system.hessians;
        for (&row, moves) in rows.iter().zip(moves.chunks_exact_mut(problem.outputs)).filter(|_| *is_coupled) {
            let own = moves[problem.targets[row as usize] as usize];
            moves.iter_mut().for_each(|moved| *moved -= own);
        }
        moves
    }

    fn run(mut self, cx: &Context<'s>, free: &[usize], primal: Primal) -> Option<Separation> {
        let (problem, k) = (&cx.problem, cx.problem.outputs);
        // The fit has been going that way itself, which makes its margins a good first guess.
        let margins = self.system.hessians.rows.iter().flat_map(|&row| &primal.margins[row as usize * k..][..k]);
        let mut wanted = self.relative(problem, margins.copied().collect());
        wanted.iter_mut().zip(&self.sides).for_each(|(wanted, side)| *wanted = side * (side * *wanted).clamp(1.0, 1e3));
        for round in 1..=ROUNDS * MAX_CLEARINGS {
            self.system.hessians.respond(0..wanted.len() / k, &mut wanted);
            let pull = self.system.image(cx, &wanted);
            let roots = || self.system.diagonal.iter().flat_map(|entry| std::iter::repeat_n(entry.sqrt(), k));
            let largest = pull.iter().zip(roots()).map(|(pull, root)| pull.abs() / root).fold(0.0, f64::max);
            let tolerances: Vec<_> = roots().map(|root| SLIGHT * largest * root).collect();
            let step = self.system.solve(cx, &pull, &tolerances, false);
            wanted = self.relative(problem, self.system.moves(cx, &step));
            let (mut wrong, moves) = (0.0f64, wanted.clone());
            for (moved, side) in wanted.iter_mut().zip(&self.sides) {
                let kept = side * (side * *moved).max(0.0);
                (wrong, *moved) = (wrong.max((*moved - kept).abs()), kept);
            }
            let [right, wrong] = cx.largest([cx.isa.largest_size(&wanted), wrong]);
            cx.workers().checkpoint();
            if right < FADED || right.is_nan() {
                return None;
            } else if wrong <= SLIGHT * right {
                let columns =
                    self.survives(cx, &step, right).then(|| self.columns(cx, primal.point, step, right))??;
                let moved = self.system.hessians.rows.iter().zip(wanted.chunks_exact(k));
                let moved = moved.filter(|(_, moves)| cx.isa.largest_size(moves) > UNNAMED * right);
                return Some(Separation { columns, rows: moved.map(|(&row, _)| row).collect() });
            } else if round.is_multiple_of(ROUNDS) {
                // Rounds alone would take long to bring them to rest.
                self.sides
                    .iter_mut()
                    .zip(moves)
                    .filter(|(side, moved)| **side * moved < -0.1 * wrong)
                    .for_each(|(side, _)| *side = 0.0);
                self = Self::new(cx, free, self.system.hessians.rows, self.sides);
            }
        }
        None
    }

    /// A lone vast entry also moves its row far more than the others, but those still hold its weight.
    fn survives(&self, cx: &Context, step: &[f64], largest: f64) -> bool {
        let (problem, k, system, cols) = (&cx.problem, cx.problem.outputs, &self.system, self.system.diagonal.len());
        let is_suspect = |position: usize| self.sides[position * k..][..k].iter().any(|&side| side != 0.0);
        let (mut sums, mut moves) = (vec![0.0; 2 * cols], vec![0.0; self.sides.len()]);
        for position in 0..system.hessians.rows.len() {
            let weight = if is_suspect(position) { 0.0 } else { 1.0 };
            system.each_entry(problem, position, |col, value| {
                sums[2 * col] += weight * value.abs();
                sums[2 * col + 1] += weight * f64::from(value != 0.0);
            });
        }
        cx.share_sums(&mut sums);
        for (position, moves) in moves.chunks_exact_mut(k).enumerate().filter(|&(position, _)| is_suspect(position)) {
            system.each_entry(problem, position, |col, value| {
                let capped = value.abs().min(OUTLYING * sums[2 * col] / sums[2 * col + 1]).copysign(value);
                cx.isa.add_scaled(capped, &step[col * k..][..k], moves);
            });
        }
        let right =
            self.relative(problem, moves).iter().zip(&self.sides).map(|(moved, side)| moved * side).fold(0.0, f64::max);
        cx.largest([right])[0] >= SURVIVING * largest
    }

    /// `None` if a bound is in the way.
    fn columns(&self, cx: &Context, point: &[f64], mut step: Vec<f64>, largest: f64) -> Option<Vec<usize>> {
        let (problem, k, system, mut parts) = (&cx.problem, cx.problem.outputs, &self.system, Vec::new());
        for (col, steps) in step.chunks_exact_mut(k).enumerate() {
            let places = &system.places[col * k..][..k];
            if system.hessians.is_coupled && places.iter().all(Option::is_some) {
                let first = steps[0];
                steps.iter_mut().for_each(|step| *step -= first);
            }
            for (step, at) in steps.iter_mut().zip(places).filter_map(|(step, place)| Some((step, (*place)?))) {
                let part = step.abs() * system.diagonal[col].sqrt();
                if part > UNNAMED * largest && at < problem.weight_count() {
                    let stretch = problem.penalty.term_of(at / k).stretch(point[at])?;
                    (if *step > 0.0 { stretch.to } else { stretch.from }).is_infinite().then_some(())?;
                    parts.push((part, at / k));
                }
            }
        }
        parts.sort_by(|a, b| a.1.cmp(&b.1).then(b.0.total_cmp(&a.0)));
        parts.dedup_by_key(|&mut (_, col)| col);
        parts.sort_by(|a, b| b.0.total_cmp(&a.0));
        (!parts.is_empty()).then(|| parts.iter().map(|part| part.1).collect())
    }
}
