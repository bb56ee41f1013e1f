//! A ramp's dual variable, kept strictly inside its interval.
//!
//! For the argument t, optimality is t − knot − γa + l − u = 0 with l·(a − low) = u·(high − a) = 0. The
//! method aims those two products at a small μ instead. Linearised, Δa = lead + stiffness·Δt.

use crate::objective::Ramp;

/// A multiplier that a step to μ = 0 would shrink below the first share is on its way to 0, and one
/// that it would leave above the second is not.
const VANISHING: f64 = 0.1;
const LASTING: f64 = 0.7;

/// One end of the interval. An infinite one has the multiplier 0, and never moves.
#[derive(Clone, Copy)]
struct End {
    room: f64,
    multiplier: f64,
}

pub(super) struct Barrier {
    /// The margin's position, or the weight's place.
    pub at: usize,
    pub knot: f64,
    gamma: f64,
    pub dual: f64,
    ends: [End; 2],
}

/// The change of the dual variable, and of the two multipliers.
#[derive(Clone, Copy, Default)]
pub(super) struct Move {
    dual: f64,
    multipliers: [f64; 2],
}

/// What the two products are aimed at.
pub(super) type Aims = [f64; 2];

/// How the room at each end changes with the dual variable.
const SIGNS: [f64; 2] = [1.0, -1.0];

impl Barrier {
    /// `weight` times a ramp, with both products at `mu` and the first equation nearly true at `argument`.
    /// A bound has no size of its own, and starts its dual variable at `typical`.
    pub fn new(at: usize, (ramp, weight): (Ramp, f64), argument: f64, mu: f64, typical: f64) -> Self {
        let (low, high, gamma, excess) =
            (weight * ramp.low, weight * ramp.high, ramp.gamma / weight, argument - ramp.knot);
        // The room at an end, if the other were far away and the argument drew away from it by `pull`.
        let room = |pull: f64| {
            let root = (pull * pull + 4.0 * gamma * mu).sqrt();
            if gamma == 0.0 {
                typical
            } else if pull > 0.0 {
                (pull + root) / (2.0 * gamma)
            } else {
                2.0 * mu / (root - pull)
            }
        };
        let (dual, rooms) = match (low.is_finite(), high.is_finite()) {
            (false, false) => (excess / gamma, [1.0; 2]),
            (true, false) => (low + room(excess - gamma * low), [room(excess - gamma * low), 1.0]),
            (false, true) => (high - room(gamma * high - excess), [1.0, room(gamma * high - excess)]),
            (true, true) => {
                let (half, pull) =
                    ((high - low) / 2.0, (excess - gamma * low.midpoint(high)) * (high - low) / (2.0 * mu));
                let (root, curved) = (pull.hypot(1.0), half - (excess / gamma - low.midpoint(high)).abs());
                let near = (half * (1.0 + (root + pull.abs()).recip()) / (1.0 + root)).max(curved);
                if pull > 0.0 {
                    (high - near, [2.0 * half - near, near])
                } else {
                    (low + near, [near, 2.0 * half - near])
                }
            }
        };
        let end = |room: f64, end: f64| End { room, multiplier: if end.is_finite() { mu / room } else { 0.0 } };
        Self { at, knot: ramp.knot, gamma, dual, ends: [end(rooms[0], low), end(rooms[1], high)] }
    }

    fn finite_ends(&self) -> impl Iterator<Item = (usize, End)> {
        self.ends.into_iter().enumerate().filter(|(_, end)| end.multiplier > 0.0)
    }

    pub fn product_count(ramp: Ramp) -> f64 {
        f64::from(u8::from(ramp.low.is_finite()) + u8::from(ramp.high.is_finite()))
    }

    #[inline]
    pub fn stiffness(&self) -> f64 {
        (self.gamma + self.ends[0].multiplier / self.ends[0].room + self.ends[1].multiplier / self.ends[1].room).recip()
    }

    /// The lead over the stiffness.
    #[inline]
    pub fn unmet(&self, argument: f64, aims: Aims) -> f64 {
        argument - self.knot - self.gamma * self.dual
            + self.finite_ends().map(|(side, end)| SIGNS[side] * aims[side] / end.room).sum::<f64>()
    }

    #[inline]
    pub fn moved_by(&self, dual: f64, aims: Aims) -> Move {
        let mut multipliers = [0.0; 2];
        for (side, End { room, multiplier }) in self.finite_ends() {
            multipliers[side] = (aims[side] - multiplier * SIGNS[side] * dual) / room - multiplier;
        }
        Move { dual, multipliers }
    }

    /// The inverse of the length at which the move first reaches an edge.
    #[inline]
    pub fn haste(&self, step: Move) -> f64 {
        let of_end = |(side, end): (usize, End)| {
            (-SIGNS[side] * step.dual / end.room).max(-step.multipliers[side] / end.multiplier)
        };
        self.finite_ends().map(of_end).fold(0.0, f64::max)
    }

    #[inline]
    pub fn products(&self, step: Move, length: f64) -> [f64; 2] {
        [0, 1].map(|side| {
            (self.ends[side].room + length * SIGNS[side] * step.dual)
                * (self.ends[side].multiplier + length * step.multipliers[side])
        })
    }

    /// Aims at `mu`, less the second-order term that the `predicted` move shows.
    #[inline]
    pub fn corrected_aims(predicted: Move, mu: f64) -> Aims {
        [0, 1].map(|side| mu - SIGNS[side] * predicted.dual * predicted.multipliers[side])
    }

    #[inline]
    pub fn take(&mut self, step: Move, length: f64) {
        self.dual += length * step.dual;
        for (side, end) in self.ends.iter_mut().enumerate().filter(|(_, end)| end.multiplier > 0.0) {
            end.room += length * SIGNS[side] * step.dual;
            end.multiplier += length * step.multipliers[side];
        }
    }

    /// Whether the argument is bound for the knot, by the move `predicted` for μ = 0. `None` if that is not clear yet.
    pub fn ends_on_knot(&self, predicted: Move) -> Option<bool> {
        verdict(
            self.finite_ends()
                .map(|(side, end)| 1.0 + predicted.multipliers[side] / end.multiplier)
                .fold(f64::MIN, f64::max),
        )
    }
}

/// Whether a number vanishes, given the share of it that a step to μ = 0 would leave.
pub(super) fn verdict(share: f64) -> Option<bool> {
    (share <= VANISHING || share >= LASTING).then_some(share <= VANISHING)
}
