//! A group's norm, λ‖w‖ = min λt over t ≥ ‖w‖, as a second-order cone with the dual variable ‖u‖ ≤ λ.
//!
//! Under the scaling of Nesterov and Todd, Δw = η²·(I + 2vvᵀ)·Δu − w + a, where (t, w) is aimed at a. The
//! inverse of the group's block of the system is therefore a multiple of I plus a multiple of vvᵀ. That is the
//! same as a plain diagonal with one more column, X·v.

use super::ramps::verdict;

fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(super) struct Cone {
    pub cols: Vec<usize>,
    radius: f64,
    height: f64,
    pub dual: Vec<f64>,
    /// The weights, and the scaling, at the last call of `rescale`.
    weights: Vec<f64>,
    scale: f64,
    axis: Vec<f64>,
}

#[derive(Clone, Default)]
pub(super) struct ConeMove {
    height: f64,
    weights: Vec<f64>,
    dual: Vec<f64>,
}

/// A point in the cone's space, its height first.
pub(super) type Aim = Vec<f64>;

fn lifted(height: f64, values: &[f64], sign: f64) -> Aim {
    [height].into_iter().chain(values.iter().map(|value| sign * value)).collect()
}

/// t² − ‖w‖².
fn depth(height: f64, values: &[f64]) -> f64 {
    let norm = inner(values, values).sqrt();
    ((height - norm) * (height + norm)).max(1e-16 * height * height)
}

impl Cone {
    /// On the central path at `mu`.
    pub fn new(cols: Vec<usize>, radius: f64, point: &[f64], mu: f64) -> Self {
        let weights: Vec<_> = cols.iter().map(|&col| point[col]).collect();
        let height = (mu + mu.hypot(2.0 * radius * inner(&weights, &weights).sqrt())) / (2.0 * radius);
        let dual = weights.iter().map(|w| radius * w / height).collect();
        Self { cols, radius, height, dual, weights, scale: 0.0, axis: Vec::new() }
    }

    pub fn rescale(&mut self, point: &[f64]) {
        self.weights = self.cols.iter().map(|&col| point[col]).collect();
        let (primal, dual) = (depth(self.height, &self.weights).sqrt(), depth(self.radius, &self.dual).sqrt());
        let mean = (2.0 + 2.0 * (self.height * self.radius - inner(&self.weights, &self.dual)) / (primal * dual))
            .max(4.0)
            .sqrt();
        self.axis = self.weights.iter().zip(&self.dual).map(|(w, u)| (w / primal + u / dual) / mean).collect();
        self.scale = primal / dual;
    }

    /// The diagonal of the group's own columns, and that of the added column with its direction.
    pub fn diagonals(&self, ridge: f64) -> (f64, f64, &[f64]) {
        let square = inner(&self.axis, &self.axis);
        let (across, along) = (self.scale.recip(), (self.scale * (1.0 + 2.0 * square)).recip());
        (ridge + across, (ridge + across) * (ridge + along) / (2.0 * along), &self.axis)
    }

    /// The scaling without its η, or with the sign −1 the inverse of that.
    fn scaled(&self, mut point: Aim, sign: f64) -> Aim {
        let (top, along) = ((1.0 + inner(&self.axis, &self.axis)).sqrt(), inner(&self.axis, &point[1..]));
        let factor = sign * point[0] + along / (1.0 + top);
        point[0] = top * point[0] + sign * along;
        point[1..].iter_mut().zip(&self.axis).for_each(|(value, v)| *value += factor * v);
        point
    }

    /// The point whose product with the dual one is `mu`.
    pub fn aim(&self, mu: f64) -> Aim {
        let centring = mu / depth(self.radius, &self.dual);
        lifted(centring * self.radius, &self.dual, centring)
    }

    /// The same less the second-order term that the `predicted` move shows, which is a product in Jordan's algebra.
    pub fn corrected_aim(&self, predicted: &ConeMove, mu: f64) -> Aim {
        let a = self.scaled(lifted(predicted.height, &predicted.weights, 1.0), -1.0);
        let [b, here] = [(0.0, &predicted.dual), (self.radius, &self.dual)]
            .map(|(height, dual)| self.scaled(lifted(height, dual, -1.0), 1.0));
        let product = Vec::from_iter((1..a.len()).map(|at| a[0] * b[at] + b[0] * a[at]));
        let height = (here[0] * inner(&a, &b) - inner(&here[1..], &product)) / depth(self.radius, &self.dual);
        let quotient = Vec::from_iter(product.iter().zip(&here[1..]).map(|(p, l)| (p - height * l) / here[0]));
        self.aim(mu)
            .iter()
            .zip(self.scaled(lifted(height, &quotient, 1.0), 1.0))
            .map(|(aim, term)| aim - term)
            .collect()
    }

    /// The Δu that goes with a step of the weights, and 2η²·v·Δu. Near the edge the sum itself would cancel to rounding.
    pub fn dual_change(&self, step: &[f64], aim: &Aim) -> (Vec<f64>, f64) {
        let mut change = Vec::from_iter((0..step.len()).map(|at| step[at] + self.weights[at] - aim[1 + at]));
        let along = 2.0 * inner(&self.axis, &change) / (1.0 + 2.0 * inner(&self.axis, &self.axis));
        change.iter_mut().zip(&self.axis).for_each(|(change, v)| *change = (*change - along * v) / self.scale);
        (change, along)
    }

    pub fn moved_by(&self, step: &[f64], aim: &Aim) -> ConeMove {
        let weights: Vec<_> = self.cols.iter().map(|&col| step[col]).collect();
        let (dual, along) = self.dual_change(&weights, aim);
        ConeMove { height: along * (1.0 + inner(&self.axis, &self.axis)).sqrt() - self.height + aim[0], weights, dual }
    }

    /// The inverse of the length at which the move first reaches an edge.
    pub fn haste(&self, step: &ConeMove) -> f64 {
        let of_cone = |height: f64, values: &[f64], rise: f64, change: &[f64]| {
            let (depth, cross, own) =
                (depth(height, values), height * rise - inner(values, change), rise * rise - inner(change, change));
            ((cross * cross - depth * own).max(0.0).sqrt() - cross) / depth
        };
        of_cone(self.height, &self.weights, step.height, &step.weights).max(of_cone(
            self.radius,
            &self.dual,
            0.0,
            &step.dual,
        ))
    }

    pub fn product(&self, step: &ConeMove, length: f64) -> f64 {
        let term =
            |at: usize| (self.weights[at] + length * step.weights[at]) * (self.dual[at] + length * step.dual[at]);
        self.radius * (self.height + length * step.height) - (0..self.cols.len()).map(term).sum::<f64>()
    }

    pub fn take(&mut self, step: &ConeMove, length: f64) {
        self.height += length * step.height;
        self.dual.iter_mut().zip(&step.dual).for_each(|(u, change)| *u += length * change);
    }

    /// Whether the group is bound for 0, by the move `predicted` for μ = 0. `None` if that is not clear yet.
    pub fn vanishes(&self, predicted: &ConeMove) -> Option<bool> {
        verdict(1.0 + predicted.height / self.height)
    }
}
