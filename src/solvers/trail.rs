//! The last solutions of a path, and what they foretell of the next.
//!
//! Each is a point with the loss's exact gradient there. A polynomial in the strength through such pairs gives a pair that
//! is true to a higher order than any Hessian would, so a step from that pair lands far nearer the next optimum.

use crate::objective::{Context, Snapshot};
use crate::runtime::zeros;

/// The solutions that are kept.
const LENGTH: usize = 3;
/// They foretell nothing over a step of more than this factor in the strength, or this many times the last step.
const LONGEST_STEP: f64 = 1.5;
const MOST_REACH: f64 = 4.0;

struct Stop {
    strength: f64,
    point: Vec<f64>,
    gradient: Vec<f64>,
}

pub(crate) struct Trail {
    /// The latest comes first.
    stops: Vec<Stop>,
    /// That of the fit under way.
    strength: f64,
}

fn strength(cx: &Context) -> f64 {
    cx.problem.penalty.usual_threshold() + cx.problem.penalty.usual_ridge()
}

impl Trail {
    pub fn new(cx: &Context) -> Self {
        Self { stops: Vec::new(), strength: strength(cx) }
    }

    /// The last fit has ended `here`, and the context has the next penalty.
    pub fn pass(&mut self, cx: &Context, here: &Snapshot) {
        let strength = std::mem::replace(&mut self.strength, strength(cx));
        let [point, gradient] = [&here.point, &here.loss_gradient].map(|values| cx.team.cloned(values));
        self.stops.insert(0, Stop { strength, point, gradient });
        let strengths = Vec::from_iter([self.strength].into_iter().chain(self.stops.iter().map(|stop| stop.strength)));
        let is_steady = |three: &&[f64]| (0.0..MOST_REACH).contains(&((three[0] - three[1]) / (three[1] - three[2])));
        self.stops.truncate(LENGTH.min(1 + strengths.windows(3).take_while(is_steady).count()));
    }

    /// Lagrange's polynomial through the last `count` stops.
    fn extrapolated(&self, cx: &Context, count: usize, values: fn(&Stop) -> &[f64]) -> Option<Vec<f64>> {
        let stops = Some(&self.stops[..count.min(self.stops.len())]).filter(|stops| stops.len() > 1)?;
        let mut sum = zeros(values(&stops[0]).len());
        for (at, own) in stops.iter().enumerate() {
            let others = stops.iter().enumerate().filter(|other| other.0 != at).map(|other| other.1.strength);
            let weight = others.map(|other| (self.strength - other) / (own.strength - other)).product();
            cx.add_scaled(weight, values(own), &mut sum);
        }
        Some(sum)
    }

    /// Between the kinks of a path the gradient is nearly linear in λ₁, and a line is the least misled by a kink.
    pub fn next_gradient(&self, cx: &Context) -> Option<Vec<f64>> {
        self.extrapolated(cx, 2, |stop| &stop.gradient)
    }

    /// A point near the next optimum, within the bounds, and about the gradient there.
    pub fn next_pair(&self, cx: &Context) -> Option<[Vec<f64>; 2]> {
        let step = self.strength / self.stops.first()?.strength;
        if !(LONGEST_STEP.recip()..=LONGEST_STEP).contains(&step) {
            return None;
        }
        let mut point = self.extrapolated(cx, LENGTH, |stop| &stop.point)?;
        cx.problem.penalty.project(&mut point);
        Some([point, self.extrapolated(cx, LENGTH, |stop| &stop.gradient)?])
    }
}
