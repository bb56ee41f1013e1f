//! A Newton step on the *face* of the penalty where the point lies: the weights that rest on no kink or
//! bound move together, and any that reaches one on the way stays there.

use std::ops::Range;

use super::{Blocks, Quadratic};
use crate::objective::{Context, Stretch, Term};

/// Solves after which dropping all the weights that cross at once is given up.
const MAX_BOLD_SOLVES: usize = 8;
/// Weights that are dropped one at a time before sweeps get their turn again. Each costs a solve.
const MAX_SINGLE_DROPS: usize = 40;
/// Lengths that a projected step tries, each this share of the last.
const MAX_TRIALS: usize = 5;
/// A group's norm has no curvature along its own weights, so a step can be too long by far more.
const MAX_CURVED_TRIALS: usize = 16;
/// Steps that the other groups get to make up for one that is dropped.
const STEPS_WITHOUT: usize = 2;
const BACKTRACK: f64 = 0.3;

/// The free slots, and the penalty's Hessian on them: `diagonal`, less bbᵀ on each of the `bends`' positions.
#[derive(Default)]
pub(crate) struct Face {
    pub slots: Vec<usize>,
    pub diagonal: Vec<f64>,
    pub bends: Vec<(Range<usize>, Vec<f64>)>,
    /// For each slot: the penalty's gradient, and how far the weight can move.
    pulls: Vec<f64>,
    stretches: Vec<Stretch>,
    terms: Vec<(Term, Range<usize>)>,
}

impl Face {
    fn of(blocks: &Blocks, x: &[f64]) -> Self {
        let (mut face, open) = (Self::default(), Stretch { from: f64::NEG_INFINITY, to: f64::INFINITY });
        for (term, slots) in blocks.iter() {
            let span = face.slots.len()..face.slots.len() + slots.len();
            let (stretch, tension, bent) = if let &[slot] = slots {
                let Some(stretch) = term.stretch(x[slot]) else { continue };
                (stretch, term.tension(&[x[slot]]), 0.0)
            } else {
                let w: Vec<_> = slots.iter().map(|&slot| x[slot]).collect();
                let (tension, size) = (term.tension(&w), w.iter().map(|w| w * w).sum::<f64>().sqrt());
                if !tension.is_finite() {
                    continue;
                } else if tension > 0.0 {
                    face.bends.push((span.clone(), w.iter().map(|w| w / size * tension.sqrt()).collect()));
                }
                (open, tension, tension)
            };
            for &slot in slots {
                face.slots.push(slot);
                face.diagonal.push(term.ridge() + bent);
                face.pulls.push((term.ridge() + tension) * x[slot]);
                face.stretches.push(stretch);
            }
            face.terms.push((term, span));
        }
        face
    }

    /// `out` += the penalty's Hessian times `vector`.
    pub fn add_times(&self, vector: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(vector.iter().zip(&self.diagonal)).for_each(|(out, (value, entry))| *out += value * entry);
        for (span, bend) in &self.bends {
            let along: f64 = bend.iter().zip(&vector[span.clone()]).map(|(b, value)| b * value).sum();
            out[span.clone()].iter_mut().zip(bend).for_each(|(out, b)| *out -= along * b);
        }
    }

    /// The part of it at some positions. It has no bends.
    fn part(&self, positions: &[usize]) -> Self {
        let (slots, diagonal) = positions.iter().map(|&at| (self.slots[at], self.diagonal[at])).unzip();
        Self { slots, diagonal, ..Self::default() }
    }

    /// The share of a weight's `step` that stays within its stretch, and the end that it meets.
    fn reach(&self, at: usize, from: f64, step: f64) -> (f64, f64) {
        let end = if step > 0.0 { self.stretches[at].to } else { self.stretches[at].from };
        (if step == 0.0 { f64::INFINITY } else { (end - from) / step }, end)
    }
}

/// A move on a face, which the model follows.
struct Walk<'w> {
    model: &'w mut dyn Quadratic,
    face: Face,
    start: Vec<f64>,
    first_slopes: Vec<f64>,
    here: Vec<f64>,
    /// The slots of the groups that turned round at the last length that was too long.
    blocking: Vec<usize>,
}

/// Returns the decrease, which is 0 if the point was left where it is.
pub(super) fn step_on_face(
    cx: &Context,
    model: &mut dyn Quadratic,
    blocks: &Blocks,
    x: &mut [f64],
    accuracy: f64,
) -> f64 {
    let (gain, blocking) = step_once(cx, model, blocks, x, accuracy);
    if blocking.is_empty() {
        return gain;
    }
    // Steps that are cut short by a group that would turn round only creep towards its kink. So it is put there, and
    // the others get their steps without it.
    let mut walk = Walk::new(cx, model, blocks, x);
    let slots = walk.face.slots.iter().zip(&walk.start);
    let dropped = slots.map(|(slot, &value)| if blocking.contains(slot) { 0.0 } else { value }).collect();
    let (cost, mut moved) = (walk.change_at(cx, dropped), x.to_vec());
    blocking.iter().for_each(|&slot| moved[slot] = 0.0);
    let regained: f64 = (0..STEPS_WITHOUT).map(|_| step_once(cx, walk.model, blocks, &mut moved, accuracy).0).sum();
    if regained > cost {
        x.copy_from_slice(&moved);
        return gain + regained - cost;
    }
    walk.here = walk.face.slots.iter().map(|&slot| moved[slot]).collect();
    walk.go_to(cx, walk.start.clone());
    gain
}

/// Returns the decrease, and the slots of the groups that stood in the way.
fn step_once(
    cx: &Context,
    model: &mut dyn Quadratic,
    blocks: &Blocks,
    x: &mut [f64],
    accuracy: f64,
) -> (f64, Vec<usize>) {
    let mut walk = Walk::new(cx, model, blocks, x);
    let gain = match walk.model.pivots() && walk.face.bends.is_empty() {
        _ if walk.face.slots.is_empty() => return (0.0, Vec::new()),
        true => walk.drop_boldly(cx).or_else(|| walk.drop_one_by_one(cx)),
        false => walk.project(cx, accuracy),
    };
    if gain.is_none() {
        walk.go_to(cx, walk.start.clone());
    }
    walk.face.slots.iter().zip(walk.here).for_each(|(&slot, value)| x[slot] = value);
    (gain.unwrap_or(0.0), walk.blocking)
}

impl<'w> Walk<'w> {
    fn new(cx: &Context, model: &'w mut dyn Quadratic, blocks: &Blocks, x: &[f64]) -> Self {
        let face = Face::of(blocks, x);
        let (start, first_slopes) =
            (Vec::from_iter(face.slots.iter().map(|&slot| x[slot])), model.slopes(cx, &face.slots));
        Self { model, here: start.clone(), face, start, first_slopes, blocking: Vec::new() }
    }

    fn go_to(&mut self, cx: &Context, there: Vec<f64>) {
        let changes: Vec<_> = there.iter().zip(&self.here).map(|(there, here)| there - here).collect();
        self.model.shift_all(cx, &self.face.slots, &changes);
        self.here = there;
    }

    /// Goes there, and returns the decrease since the start if there is one.
    fn try_at(&mut self, cx: &Context, there: Vec<f64>) -> Option<f64> {
        if !there.iter().all(|value| value.is_finite()) {
            return None;
        }
        Some(-self.change_at(cx, there)).filter(|&gain| gain > 0.0)
    }

    fn change_at(&mut self, cx: &Context, there: Vec<f64>) -> f64 {
        self.go_to(cx, there);
        let moved: Vec<_> = self.here.iter().zip(&self.start).map(|(here, start)| here - start).collect();
        let mut slopes = self.model.slopes(cx, &self.face.slots);
        cx.isa.add_scaled(1.0, &self.first_slopes, &mut slopes);
        let of_term = |(term, span): &(Term, Range<usize>)| {
            let moved = &moved[span.clone()];
            term.change(&self.start[span.clone()], moved)
                + 0.5 * term.ridge() * moved.iter().map(|step| step * step).sum::<f64>()
        };
        0.5 * cx.isa.inner(&slopes, &moved) + self.face.terms.iter().map(of_term).sum::<f64>()
    }

    /// Minus the objective's gradient at some positions, whose weights are still at the start.
    fn descent(&self, cx: &Context, positions: &[usize]) -> Vec<f64> {
        positions.iter().map(|&at| -self.model.slope(cx, self.face.slots[at]) - self.face.pulls[at]).collect()
    }

    /// Solves, pins every weight that would cross, and solves again. It is quick, but need not descend.
    fn drop_boldly(&mut self, cx: &Context) -> Option<f64> {
        let mut free: Vec<_> = (0..self.start.len()).collect();
        for _ in 0..MAX_BOLD_SOLVES {
            let step = self.model.solve(cx, &self.face.part(&free), &self.descent(cx, &free), 0.0)?;
            let (mut pinned, mut whole, mut kept) = (self.here.clone(), self.here.clone(), Vec::new());
            for (&at, &step) in free.iter().zip(&step) {
                match self.face.reach(at, self.start[at], step) {
                    (share, end) if share <= 1.0 => pinned[at] = end,
                    _ => kept.push(at),
                }
                whole[at] += step;
            }
            if kept.len() == free.len() {
                return self.try_at(cx, whole);
            } else if 8 * kept.len() < 6 * free.len() && free.len() > 16 {
                return None;
            }
            self.go_to(cx, pinned);
            free = kept;
        }
        None
    }

    /// Goes as far as the first crossing, pins that weight, and solves again. Every move descends.
    fn drop_one_by_one(&mut self, cx: &Context) -> Option<f64> {
        self.go_to(cx, self.start.clone());
        let (mut free, mut there) = (Vec::from_iter(0..self.start.len()), self.start.clone());
        let mut pull = self.descent(cx, &free);
        for _ in (0..MAX_SINGLE_DROPS).take_while(|_| !cx.should_stop()) {
            let step = self.model.solve(cx, &self.face.part(&free), &pull, 0.0)?;
            let reaches = free.iter().zip(&step).map(|(&at, &step)| self.face.reach(at, there[at], step)).enumerate();
            let first = reaches.filter(|(_, (share, _))| *share <= 1.0).min_by(|a, b| a.1.0.total_cmp(&b.1.0));
            let length = first.map_or(1.0, |(_, (share, _))| share);
            for (&at, step) in free.iter().zip(step) {
                there[at] = (there[at] + length * step).clamp(self.face.stretches[at].from, self.face.stretches[at].to);
            }
            let Some((position, (_, end))) = first else { break };
            there[free.remove(position)] = end;
            // Along a Newton step, the gradient on the face shrinks in proportion.
            pull.remove(position);
            pull.iter_mut().for_each(|pull| *pull *= 1.0 - length);
        }
        self.try_at(cx, there)
    }

    /// Solves once, and tries ever shorter steps, with each weight held within its stretch and each
    /// group that would turn round set to 0.
    fn project(&mut self, cx: &Context, accuracy: f64) -> Option<f64> {
        let pull: Vec<_> = self.first_slopes.iter().zip(&self.face.pulls).map(|(slope, pull)| -slope - pull).collect();
        let step = self.model.solve(cx, &self.face, &pull, accuracy)?;
        let first = (0..step.len()).map(|at| self.face.reach(at, self.start[at], step[at]).0).fold(1.0, f64::min);
        let is_curved = !self.face.bends.is_empty();
        let trials = if is_curved && self.model.pivots() { MAX_CURVED_TRIALS } else { MAX_TRIALS };
        let lengths = std::iter::successors(Some(1.0), |length| Some(BACKTRACK * length)).take(trials);
        lengths
            .filter(|&length| is_curved || length > first)
            .chain([first].into_iter().filter(|_| !is_curved))
            .find_map(|length| {
                let within = |(at, stretch): (usize, &Stretch)| {
                    (self.start[at] + length * step[at]).clamp(stretch.from, stretch.to)
                };
                let (mut there, mut turned) =
                    (Vec::from_iter(self.face.stretches.iter().enumerate().map(within)), Vec::new());
                for (span, _) in &self.face.bends {
                    if cx.isa.inner(&there[span.clone()], &self.start[span.clone()]) <= 0.0 {
                        there[span.clone()].fill(0.0);
                        turned.extend_from_slice(&self.face.slots[span.clone()]);
                    }
                }
                let gain = self.try_at(cx, there);
                if gain.is_none() && !turned.is_empty() && self.model.pivots() {
                    self.blocking = turned;
                }
                gain
            })
    }
}
