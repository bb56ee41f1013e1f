//! The objective in plain dense arithmetic, which shares no code with the product.

use super::Case;
use crate::Loss;

/// A kink is rounded over this width when the optimum is sought, which costs at most half of it.
const ROUNDING: f64 = 2e-3;

pub struct Naive {
    /// Each ends in the intercept's 1, or in 0 without one.
    pub rows: Vec<Vec<f64>>,
    targets: Vec<f64>,
    /// sᵢ/S.
    pub shares: Vec<f64>,
    loss: Loss,
    pub l2: f64,
    pub l1: f64,
    pub k: usize,
    /// The number of weights in a point, and its length.
    pub weights: usize,
    pub len: usize,
}

/// A linear combination.
pub fn mix(terms: &[(f64, &[f64])]) -> Vec<f64> {
    (0..terms[0].1.len()).map(|at| terms.iter().map(|(factor, term)| factor * term[at]).sum()).collect()
}

pub fn minus(a: &[f64], b: &[f64]) -> Vec<f64> {
    mix(&[(1.0, a), (-1.0, b)])
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub fn soft(value: f64, threshold: f64) -> f64 {
    value.signum() * (value.abs() - threshold).max(0.0)
}

/// The eigenvalues of a symmetric matrix and its eigenvectors, by Jacobi's rotations.
pub fn eigen(mut matrix: Vec<Vec<f64>>) -> (Vec<f64>, Vec<Vec<f64>>) {
    let order = matrix.len();
    let mut vectors: Vec<Vec<f64>> = (0..order).map(|i| (0..order).map(|j| f64::from(i == j)).collect()).collect();
    for (p, q) in (0..10).flat_map(|_| (0..order).flat_map(|q| (0..q).map(move |p| (p, q)))) {
        if matrix[p][q] != 0.0 {
            let (sin, cos) = (0.5 * (2.0 * matrix[p][q] / (matrix[q][q] - matrix[p][p])).atan()).sin_cos();
            for rows in [&mut matrix, &mut vectors] {
                (rows[p], rows[q]) =
                    (mix(&[(cos, &rows[p]), (-sin, &rows[q])]), mix(&[(sin, &rows[p]), (cos, &rows[q])]));
            }
            matrix
                .iter_mut()
                .for_each(|row| (row[p], row[q]) = (cos * row[p] - sin * row[q], sin * row[p] + cos * row[q]));
        }
    }
    ((0..order).map(|at| matrix[at][at]).collect(), vectors)
}

impl Naive {
    pub fn new(case: &Case) -> Self {
        let weights = case.weights.clone().unwrap_or(vec![1.0; case.rows.len()]);
        let (k, cols) = (if case.loss == Loss::Multinomial { 3 } else { 1 }, case.rows[0].len());
        Self {
            rows: case.rows.iter().map(|row| [row.as_slice(), &[f64::from(case.intercept)]].concat()).collect(),
            targets: case.targets.clone(),
            shares: weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect(),
            loss: case.loss,
            l2: case.l2,
            l1: case.l1,
            k,
            weights: cols * k,
            len: (cols + 1) * k,
        }
    }

    /// A row's loss and its derivatives, with any kink rounded over `width`.
    fn row_loss(&self, row: usize, point: &[f64], width: f64) -> (f64, Vec<f64>) {
        let margin = |class| self.rows[row].iter().enumerate().map(|(col, x)| x * point[col * self.k + class]).sum();
        let (margins, y) = ((0..self.k).map(margin).collect::<Vec<f64>>(), self.targets[row]);
        let (z, sign) = (margins[0], 2.0 * y - 1.0);
        let (slack, residual) = ((1.0 - sign * z).max(0.0), z - y);
        let ramp = |excess: f64| if excess > width { 1.0 } else { excess / width.max(1e-300) };
        let (value, slope) = match self.loss {
            Loss::Logistic => ((-sign * z).exp().ln_1p(), -sign / (1.0 + (sign * z).exp())),
            Loss::Squared => (residual * residual / 2.0, residual),
            Loss::Huber(delta) if residual.abs() <= delta => (residual * residual / 2.0, residual),
            Loss::Huber(delta) => (delta * (residual.abs() - delta / 2.0), delta * residual.signum()),
            Loss::SquaredHinge => (slack * slack, -2.0 * sign * slack),
            Loss::Hinge => (slack, -sign * ramp(slack)),
            Loss::EpsilonInsensitive(p) => (soft(residual, p).abs(), residual.signum() * ramp(soft(residual, p).abs())),
            Loss::SquaredEpsilonInsensitive(p) => (soft(residual, p).powi(2), 2.0 * soft(residual, p)),
            Loss::Quantile(q) => (residual.max(0.0) - q * residual, ramp(residual.max(0.0)) - q),
            Loss::Poisson | Loss::Gamma | Loss::Tweedie(_) => unreachable!("its curvature has no bound"),
            Loss::Multinomial => {
                let total: f64 = margins.iter().map(|z| z.exp()).sum();
                let slopes = (0..self.k).map(|class| margins[class].exp() / total - f64::from(class == y as usize));
                return (total.ln() - margins[y as usize], slopes.collect());
            }
        };
        (value, vec![slope])
    }

    /// Every row, as a batch.
    pub fn all(&self) -> Vec<(usize, f64)> {
        (0..self.rows.len()).map(|row| (row, 1.0)).collect()
    }

    /// The estimate of the mean loss's gradient from some rows, each with its multiplier.
    pub fn loss_gradient(&self, batch: &[(usize, f64)], point: &[f64]) -> Vec<f64> {
        self.rounded_gradient(batch, point, 0.0)
    }

    fn rounded_gradient(&self, batch: &[(usize, f64)], point: &[f64], width: f64) -> Vec<f64> {
        let mut sum = vec![0.0; self.len];
        for &(row, multiplier) in batch {
            for (class, slope) in self.row_loss(row, point, width).1.into_iter().enumerate() {
                let factor = multiplier * self.shares[row] * slope;
                self.rows[row].iter().enumerate().for_each(|(col, x)| sum[col * self.k + class] += factor * x);
            }
        }
        sum
    }

    /// Adds the gradient of the L2 penalty.
    pub fn with_l2(&self, mut gradient: Vec<f64>, point: &[f64]) -> Vec<f64> {
        (0..self.weights).for_each(|at| gradient[at] += self.l2 * point[at]);
        gradient
    }

    /// ∇f_S.
    pub fn gradient(&self, batch: &[(usize, f64)], point: &[f64]) -> Vec<f64> {
        self.with_l2(self.loss_gradient(batch, point), point)
    }

    /// ∇f.
    pub fn full(&self, point: &[f64]) -> Vec<f64> {
        self.gradient(&self.all(), point)
    }

    /// f_S, which has no L1 penalty.
    pub fn value(&self, batch: &[(usize, f64)], point: &[f64]) -> f64 {
        let losses =
            batch.iter().map(|&(row, multiplier)| multiplier * self.shares[row] * self.row_loss(row, point, 0.0).0);
        losses.sum::<f64>() + self.l2 / 2.0 * norm(&point[..self.weights]).powi(2)
    }

    pub fn objective(&self, point: &[f64]) -> f64 {
        self.value(&self.all(), point) + self.l1 * point[..self.weights].iter().map(|w| w.abs()).sum::<f64>()
    }

    /// prox(x − size·g).
    pub fn step(&self, x: &[f64], size: f64, g: &[f64]) -> Vec<f64> {
        (0..self.len)
            .map(|at| soft(x[at] - size * g[at], if at < self.weights { size * self.l1 } else { 0.0 }))
            .collect()
    }

    /// The bound on the loss's second derivative.
    pub fn bound(&self) -> f64 {
        match self.loss {
            Loss::Logistic => 0.25,
            Loss::Multinomial => 0.5,
            Loss::Squared | Loss::Huber(_) => 1.0,
            Loss::SquaredHinge | Loss::SquaredEpsilonInsensitive(_) => 2.0,
            Loss::Hinge | Loss::EpsilonInsensitive(_) | Loss::Quantile(_) => ROUNDING.recip(),
            Loss::Poisson | Loss::Gamma | Loss::Tweedie(_) => f64::INFINITY,
        }
    }

    /// The ascending eigenvalues of the bound on the mean loss's Hessian.
    pub fn spectrum(&self) -> Vec<f64> {
        let order = self.rows[0].len() - usize::from(self.rows[0].last() == Some(&0.0));
        let entry = |i: usize, j: usize| self.rows.iter().zip(&self.shares).map(|(x, s)| s * x[i] * x[j]).sum::<f64>();
        let mut values =
            eigen((0..order).map(|i| (0..order).map(|j| self.bound() * entry(i, j)).collect()).collect()).0;
        values.sort_by(f64::total_cmp);
        values
    }

    /// By accelerated proximal gradient with restarts, until a step no longer moves.
    pub fn optimum(&self) -> Vec<f64> {
        let (size, all) = ((self.spectrum().pop().unwrap() + self.l2).recip(), self.all());
        let (mut x, mut y, mut streak) = (vec![0.0; self.len], vec![0.0; self.len], 0.0);
        for _ in 0..100_000 {
            let next = self.step(&y, size, &self.with_l2(self.rounded_gradient(&all, &y, ROUNDING), &y));
            if norm(&minus(&next, &y)) <= 1e-12 * size {
                return next;
            }
            streak = if dot(&minus(&y, &next), &minus(&next, &x)) > 0.0 { 0.0 } else { streak + 1.0 };
            y = mix(&[(1.0, &next), (streak / (streak + 3.0), &minus(&next, &x))]);
            x = next;
        }
        panic!("the reference solver has not converged");
    }
}
