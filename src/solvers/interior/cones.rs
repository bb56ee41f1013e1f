//! A group's norm, λ‖w‖ = min λt over t ≥ ‖w‖, as a second-order cone with the dual variable ‖u‖ ≤ λ.
//!
//! Under the scaling of Nesterov and Todd, Δw = η²·(I + 2vvᵀ)·Δu − w + c·u/(λ² − ‖u‖²) for the aim c. The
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

    /// The Δu that goes with a step of the weights.
    pub fn dual_change(&self, step: &[f64], aim: f64) -> Vec<f64> {
        let centring = aim / depth(self.radius, &self.dual);
        let mut change: Vec<_> =
            (0..step.len()).map(|at| step[at] + self.weights[at] - centring * self.dual[at]).collect();
        let along = 2.0 * inner(&self.axis, &change) / (1.0 + 2.0 * inner(&self.axis, &self.axis));
        change.iter_mut().zip(&self.axis).for_each(|(change, v)| *change = (*change - along * v) / self.scale);
        change
    }

    pub fn moved_by(&self, step: &[f64], aim: f64) -> ConeMove {
        let weights: Vec<_> = self.cols.iter().map(|&col| step[col]).collect();
        let dual = self.dual_change(&weights, aim);
        let tilt = 2.0 * self.scale * (1.0 + inner(&self.axis, &self.axis)).sqrt() * inner(&self.axis, &dual);
        ConeMove { height: tilt - self.height + aim * self.radius / depth(self.radius, &self.dual), weights, dual }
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
