//! The penalty on one block of weights: (l2/2)·‖w‖² + l1·‖w‖₂, with w between two bounds.
//!
//! A block of one weight has the elastic net. A larger one is a group, and has no bounds.

use svrg_kernels::soft_threshold;

use crate::objective::loss::Ramp;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Term {
    l2: f64,
    l1: f64,
    lower: f64,
    upper: f64,
}

/// The stretch around a weight on which its penalty is smooth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stretch {
    pub from: f64,
    pub to: f64,
}

/// What decides the cost of an error in a block's image. At most one is above 0, and none for a free weight.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sensitivity {
    /// 1/l2.
    pub ridge: f64,
    /// Without l2, 1/l1.
    pub threshold: f64,
    /// Without either, the distance between two bounds.
    pub width: f64,
}

fn norm(values: &[f64]) -> f64 {
    if let [value] = values { value.abs() } else { values.iter().map(|value| value * value).sum::<f64>().sqrt() }
}

fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Term {
    /// That of an intercept.
    pub const FREE: Self = Self::new(0.0, 0.0, f64::NEG_INFINITY, f64::INFINITY);

    pub const fn new(l2: f64, l1: f64, lower: f64, upper: f64) -> Self {
        Self { l2, l1, lower, upper }
    }

    /// The curvature of the smooth part.
    #[inline]
    pub fn ridge(self) -> f64 {
        self.l2
    }

    /// How large the loss's gradient must be to move the block from 0.
    #[inline]
    pub fn threshold(self) -> f64 {
        self.l1
    }

    #[inline]
    pub fn clamp(self, w: f64) -> f64 {
        if w < self.lower {
            self.lower
        } else if w > self.upper {
            self.upper
        } else {
            w
        }
    }

    pub fn value(self, w: &[f64]) -> f64 {
        let size = norm(w);
        (0.5 * self.l2 * size + self.l1) * size
    }

    /// The change of the value from `w` to `w + step`, less the second-order part of the ridge. It keeps
    /// its digits when the step is small.
    pub fn change(self, w: &[f64], step: &[f64]) -> f64 {
        let after = w.iter().zip(step).map(|(w, step)| (w + step) * (w + step)).sum::<f64>().sqrt();
        let (along, sizes) = (inner(w, step), norm(w) + after);
        self.l2 * along + if sizes > 0.0 { self.l1 * (2.0 * along + inner(step, step)) / sizes } else { 0.0 }
    }

    /// The slope from the right at `w` along `step`.
    pub fn slope(self, w: &[f64], step: &[f64]) -> f64 {
        let (size, along) = (norm(w), inner(w, step));
        self.l2 * along + self.l1 * if size > 0.0 { along / size } else { norm(step) }
    }

    /// The w that minimises (curvature/2)·w² − pull·w plus the penalty, or `old` if there is no one such.
    #[inline]
    pub fn minimiser(self, pull: f64, curvature: f64, old: f64) -> f64 {
        let (excess, curvature) = (soft_threshold(pull, self.l1), curvature + self.l2);
        match curvature > 0.0 {
            true => self.clamp(excess / curvature),
            false if excess == 0.0 && self.l1 > 0.0 => self.clamp(0.0),
            false => old,
        }
    }

    /// The same for a group, in place of its `pulls`. There wⱼ = pullⱼ·r/(hⱼ·r + l1), where r = ‖w‖ is the
    /// root of a convex falling function, which Newton's method nears from 0 without overshoot.
    pub fn group_minimiser(self, pulls: &mut [f64], curvatures: &[f64]) {
        const MAX_STEPS: usize = 50;
        let bent = |at: usize| (curvatures[at] + self.l2).max(f64::MIN_POSITIVE);
        if norm(pulls) <= self.l1 {
            return pulls.fill(0.0);
        }
        let mut size = if self.l1 > 0.0 { 0.0 } else { 1.0 };
        for _ in (0..MAX_STEPS).filter(|_| self.l1 > 0.0) {
            let (total, fall) = pulls.iter().enumerate().fold((0.0, 0.0), |(total, fall), (at, pull)| {
                let divisor = bent(at) * size + self.l1;
                let square = (pull / divisor).powi(2);
                (total + square, fall + square * bent(at) / divisor)
            });
            let step = total * (f64::sqrt(total) - 1.0) / fall;
            size += step;
            if step <= 1e-14 * size {
                break;
            }
        }
        pulls.iter_mut().enumerate().for_each(|(at, pull)| *pull *= size / (bent(at) * size + self.l1));
    }

    /// Where one weight can move smoothly, or `None` if it rests on a kink or a bound.
    #[inline]
    pub fn stretch(self, w: f64) -> Option<Stretch> {
        let (from, to) = match self.l1 > 0.0 {
            true if w > 0.0 => (self.lower.max(0.0), self.upper),
            true => (self.lower, self.upper.min(0.0)),
            false => (self.lower, self.upper),
        };
        (from < w && w < to).then_some(Stretch { from, to })
    }

    /// The pull of the norm on a block of this size: its gradient is `tension · w`, and its Hessian
    /// `tension · (I − wwᵀ/‖w‖²)`.
    #[inline]
    pub fn tension(self, w: &[f64]) -> f64 {
        if self.l1 > 0.0 { self.l1 / norm(w) } else { 0.0 }
    }

    /// How hard the loss's `gradient` pulls a block that rests at `w` away from there, as a multiple
    /// of what holds it. Above 1 it should move.
    pub fn urge(self, w: &[f64], gradient: &[f64]) -> f64 {
        let pull = match (w, gradient) {
            (&[w], &[slope]) => {
                let outward = if w == 0.0 { 0.0 } else { self.l1.copysign(w) };
                let slope = slope + self.l2 * w + outward;
                let can_move = if slope > 0.0 { w > self.lower } else { w < self.upper };
                outward.abs() + if can_move { slope.abs() } else { -slope.abs() }
            }
            _ => norm(gradient),
        };
        pull / self.l1.max(f64::MIN_POSITIVE)
    }

    /// Whether g*(−v) is infinite however v is scaled down, or would be on a change of v's sign that
    /// rounding can bring.
    pub fn needs_balance(self, w: f64, v: f64) -> bool {
        let is_open = |end: f64| end.is_infinite();
        let runs_off = if v > 0.0 { is_open(self.lower) } else { is_open(self.upper) };
        let is_inside = self.stretch(w).is_some() && (is_open(self.lower) || is_open(self.upper));
        self.l1 == 0.0 && self.l2 == 0.0 && (runs_off || is_inside)
    }

    pub fn sensitivity(self) -> Sensitivity {
        let (none, width) = (Sensitivity::default(), self.upper - self.lower);
        match (self.l2, self.l1) {
            (0.0, 0.0) => Sensitivity { width: if width.is_finite() { width } else { 0.0 }, ..none },
            (0.0, l1) => Sensitivity { threshold: l1.recip(), ..none },
            (l2, _) => Sensitivity { ridge: l2.recip(), ..none },
        }
    }

    /// The nearest image to `v` that is minus a subgradient at `w`.
    pub fn optimal_image<'v>(self, w: &'v [f64], v: &'v [f64]) -> impl Iterator<Item = f64> + 'v {
        let (size, pull, is_alone) = (norm(w), norm(v), w.len() == 1);
        w.iter().zip(v).map(move |(&w, &v)| match size > 0.0 {
            _ if is_alone => {
                let left = if w <= self.lower {
                    f64::NEG_INFINITY
                } else {
                    self.l2 * w + if w > 0.0 { self.l1 } else { -self.l1 }
                };
                let right = if w >= self.upper {
                    f64::INFINITY
                } else {
                    self.l2 * w + if w < 0.0 { -self.l1 } else { self.l1 }
                };
                v.max(-right).min(-left)
            }
            true => -(self.l2 + self.l1 / size) * w,
            false if pull > self.l1 => v * self.l1 / pull,
            false => v,
        })
    }

    /// By how many times the image `v` exceeds the threshold in a direction that the block can take
    /// from 0, and whether that makes g*(−v) infinite.
    pub fn excess(self, v: &[f64]) -> (f64, bool) {
        let end = if let &[v] = v { if v > 0.0 { -self.lower } else { self.upper } } else { f64::INFINITY };
        let ratio = if self.l1 > 0.0 && end > 0.0 { norm(v) / self.l1 } else { 0.0 };
        (ratio, self.l2 == 0.0 && end.is_infinite())
    }

    /// g(w) + g*(−v) + v·w. Without l2, a v that passes the threshold by rounding counts as on it.
    pub fn gap(self, w: &[f64], v: &[f64]) -> f64 {
        if let (&[w], &[v]) = (w, v) {
            let excess = soft_threshold(-v, self.l1);
            let best = self.clamp(if self.l2 > 0.0 {
                excess / self.l2
            } else if excess == 0.0 {
                0.0
            } else {
                excess * f64::INFINITY
            });
            let (best, v) = if best.is_finite() || self.l2 > 0.0 { (best, v) } else { (self.clamp(0.0), v + excess) };
            return (w - best) * (v + 0.5 * self.l2 * (w + best)) + self.l1 * (w.abs() - best.abs());
        }
        let size = norm(v);
        let within = if size > self.l1 { self.l1 / size } else { 1.0 };
        let reach = if self.l2 > 0.0 { (1.0 - within) / self.l2 } else { 0.0 };
        let distance: f64 = w.iter().zip(v).map(|(w, v)| (w + reach * v).powi(2)).sum();
        0.5 * self.l2 * distance + (self.l1 * norm(w) + within * inner(w, v))
    }

    /// For one weight, the ramps whose sum is the penalty beyond its ridge.
    pub fn ramps(self) -> impl Iterator<Item = Ramp> {
        let ramp = |knot, low, high| Ramp { knot, low, high, gamma: 0.0 };
        let ramps = [
            (self.l1 > 0.0).then(|| ramp(0.0, -self.l1, self.l1)),
            self.lower.is_finite().then(|| ramp(self.lower, f64::NEG_INFINITY, 0.0)),
            self.upper.is_finite().then(|| ramp(self.upper, 0.0, f64::INFINITY)),
        ];
        ramps.into_iter().flatten()
    }
}
