//! The objective and its optimum in plain arithmetic, which shares no code with the product.
//!
//! Every kink, those of L1 too, is rounded by |r| ≈ √(r² + μ²), each bound is a logarithmic barrier of
//! the weight μ, and Newton's method follows the optimum as μ falls. That finds it to nine digits or more, however the columns are scaled.

use std::collections::BTreeMap;

use svrg::{Coefficients, Loss};

use crate::case::Case;

/// The last μ is 10 to the minus this.
const DIGITS: i32 = 11;
/// Rounding leaves a weight below this only if it is 0 at the optimum, with a slope under 0.83·λ₁.
pub const CLEARLY_ZERO: f64 = 1.5e-11;

/// A value and its first two derivatives.
type Jet = [f64; 3];

fn size(r: f64, mu: f64) -> Jet {
    let root = (r * r + mu * mu).sqrt();
    [root, r / root, mu * mu / root.powi(3)]
}

/// max(0, r), where r has the derivative `sign`.
fn ramp(r: f64, sign: f64, mu: f64) -> Jet {
    let [root, slope, curvature] = size(r, mu);
    [0.5 * (r + root), 0.5 * sign * (1.0 + slope), 0.5 * curvature]
}

/// max(0, r)², likewise.
fn squared_ramp(r: f64, sign: f64) -> Jet {
    if r > 0.0 { [r * r, 2.0 * sign * r, 2.0] } else { [0.0; 3] }
}

fn scalar_loss(loss: Loss, z: f64, y: f64, mu: f64) -> Jet {
    let (r, m) = (z - y, y * z);
    let sum = |a: Jet, b: Jet| [0, 1, 2].map(|at| a[at] + b[at]);
    match loss {
        Loss::Logistic => {
            let miss = (1.0 + m.exp()).recip();
            [(-m).max(0.0) + (-m.abs()).exp().ln_1p(), -y * miss, miss * (1.0 - miss)]
        }
        Loss::Huber(delta) if r.abs() > delta => [delta * (r.abs() - 0.5 * delta), delta.copysign(r), 0.0],
        Loss::Squared | Loss::Huber(_) => [0.5 * r * r, r, 1.0],
        Loss::SquaredHinge => squared_ramp(1.0 - m, -y),
        Loss::Hinge => ramp(1.0 - m, -y, mu),
        Loss::EpsilonInsensitive(p) => sum(ramp(r - p, 1.0, mu), ramp(-r - p, -1.0, mu)),
        Loss::SquaredEpsilonInsensitive(p) => sum(squared_ramp(r - p, 1.0), squared_ramp(-r - p, -1.0)),
        Loss::Quantile(q) => sum(ramp(r, 1.0, mu), [-q * r, -q, 0.0]),
        Loss::Poisson => [(if y > 0.0 { y * y.ln() } else { 0.0 }) - y * z - y + z.exp(), z.exp() - y, z.exp()],
        Loss::Gamma => [z - y.ln() + y / z.exp() - 1.0, 1.0 - y / z.exp(), y / z.exp()],
        Loss::Tweedie(p) => {
            let (falling, rising) = (y * ((1.0 - p) * z).exp(), ((2.0 - p) * z).exp());
            let value = y.powf(2.0 - p) / ((1.0 - p) * (2.0 - p)) - falling / (1.0 - p) + rising / (2.0 - p);
            [value, rising - falling, (2.0 - p) * rising + (p - 1.0) * falling]
        }
        _ => unreachable!("{loss} has several margins"),
    }
}

/// A row's loss. Writes its derivatives, and its Hessian by rows.
fn row_loss(case: &Case, margins: &[f64], target: f64, mu: f64, slopes: &mut [f64], curvatures: &mut [f64]) -> f64 {
    let k = margins.len();
    if case.loss == Loss::Multinomial {
        let top = margins.iter().copied().fold(f64::MIN, f64::max);
        let log_total = margins.iter().map(|z| (z - top).exp()).sum::<f64>().ln();
        slopes.iter_mut().zip(margins).for_each(|(p, z)| *p = (z - top - log_total).exp());
        (0..k * k).for_each(|at| curvatures[at] = slopes[at / k] * (f64::from(at / k == at % k) - slopes[at % k]));
        slopes[target as usize] -= 1.0;
        return top - margins[target as usize] + log_total;
    }
    let of_output = |output: usize| {
        let sign = if target as usize == if k == 1 { 1 } else { output } { 1.0 } else { -1.0 };
        let y = if case.loss.is_classification() { sign } else { target };
        let value;
        [value, slopes[output], curvatures[output * (k + 1)]] = scalar_loss(case.loss, margins[output], y, mu);
        value
    };
    (0..k).map(of_output).sum()
}

struct Derivatives {
    gradient: Vec<f64>,
    hessian: Vec<Vec<f64>>,
}

/// A point holds each column's outputs side by side, and then the intercepts.
fn evaluate(case: &Case, point: &[f64], mu: f64, mut derivatives: Option<&mut Derivatives>) -> f64 {
    let (k, one) = (case.outputs(), [(case.cols, f64::from(case.intercept))]);
    let (mut total, mut margins, mut slopes, mut curvatures) = (0.0, vec![0.0; k], vec![0.0; k], vec![0.0; k * k]);
    for (at, ((row, &target), share)) in
        case.rows.iter().zip(&case.targets).zip(case.shares()).enumerate().filter(|(_, (_, share))| *share > 0.0)
    {
        let (entries, offset) = (|| row.iter().chain(&one), case.offsets.as_ref().map_or(0.0, |offsets| offsets[at]));
        (0..k).for_each(|c| margins[c] = offset + entries().map(|(col, x)| x * point[col * k + c]).sum::<f64>());
        total += share * row_loss(case, &margins, target, mu, &mut slopes, &mut curvatures);
        let Some(Derivatives { gradient, hessian }) = &mut derivatives else { continue };
        for (&(col, x), c) in entries().flat_map(|entry| (0..k).map(move |c| (entry, c))) {
            gradient[col * k + c] += share * x * slopes[c];
            for d in 0..k {
                // A trace of curvature keeps the step finite where every row is on a straight piece.
                let factor = share * x * (curvatures[c * k + d] + if c == d { 1e-3 * mu } else { 0.0 });
                let sums = &mut hessian[col * k + c];
                entries().for_each(|(other, value)| sums[other * k + d] += factor * value);
            }
        }
    }
    total + penalty(case, point, mu, derivatives)
}

/// The places in a point that share a norm, and how many columns they span.
pub fn blocks(case: &Case) -> Vec<(Vec<usize>, usize)> {
    let (k, shape, mut blocks) = (case.outputs(), &case.shape, BTreeMap::<_, Vec<usize>>::new());
    for at in 0..case.cols * k {
        let group = shape.groups.get(at / k).copied().unwrap_or(at / k);
        blocks.entry((group, if shape.joins_outputs { 0 } else { at % k })).or_default().push(at);
    }
    let each = if shape.joins_outputs { k } else { 1 };
    blocks.into_values().map(|places| (places.clone(), places.len() / each)).collect()
}

/// It is not finite outside the bounds.
fn penalty(case: &Case, point: &[f64], mu: f64, mut derivatives: Option<&mut Derivatives>) -> f64 {
    let (k, mut total) = (case.outputs(), 0.0);
    for (places, cols) in blocks(case) {
        let factor = case.shape.factors.get(places[0] / k).copied().unwrap_or(1.0);
        let (l2, l1) = (factor * case.l2, factor * case.l1 * (cols as f64).sqrt());
        let others = |but: usize| places.iter().filter(|&&at| at != but).map(|&at| point[at].powi(2)).sum::<f64>();
        let root = (others(usize::MAX) + mu * mu).sqrt();
        total += 0.5 * l2 * others(usize::MAX) + l1 * root;
        let Some(Derivatives { gradient, hessian }) = &mut derivatives else { continue };
        for &a in &places {
            gradient[a] += (l2 + l1 / root) * point[a];
            for &b in &places {
                let bend = if a == b { others(a) + mu * mu } else { -point[a] * point[b] };
                hessian[a][b] += l1 * bend / root.powi(3) + if a == b { l2 } else { 0.0 };
            }
        }
    }
    for at in 0..case.shape.bounds.len() * k {
        let (lower, upper) = case.shape.bounds[at / k];
        for (room, sign) in [(point[at] - lower, 1.0), (upper - point[at], -1.0)] {
            if room < 0.0 {
                return f64::INFINITY;
            } else if room.is_finite() && mu > 0.0 {
                total += mu * (room - room.ln());
                if let Some(Derivatives { gradient, hessian }) = &mut derivatives {
                    gradient[at] += sign * mu * (1.0 - room.recip());
                    hessian[at][at] += mu / (room * room);
                }
            }
        }
    }
    total
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// H⁻¹g by Cholesky's method, with 0 for each unknown that depends on those before it.
fn newton_step(Derivatives { gradient, hessian }: &Derivatives) -> Vec<f64> {
    let (mut lower, mut step) = (Vec::<Vec<f64>>::new(), Vec::new());
    for (a, entries) in hessian.iter().enumerate() {
        let mut row = Vec::new();
        lower.iter().enumerate().for_each(|(b, earlier)| row.push((entries[b] - dot(&row, earlier)) / earlier[b]));
        let pivot = entries[a] - dot(&row, &row);
        row.push(if pivot > 1e-15 * entries[a] { pivot.sqrt() } else { f64::INFINITY });
        step.push((gradient[a] - dot(&row, &step)) / row[a]);
        lower.push(row);
    }
    for (a, row) in lower.iter().enumerate().rev() {
        step[a] /= row[a];
        (0..a).for_each(|b| step[b] -= row[b] * step[a]);
    }
    step
}

/// Takes a damped Newton step, if one gains more than rounding.
fn descend(case: &Case, point: &mut Vec<f64>, mu: f64) -> bool {
    let zeros = vec![0.0; point.len()];
    let mut derivatives = Derivatives { hessian: vec![zeros.clone(); point.len()], gradient: zeros };
    let value = evaluate(case, point, mu, Some(&mut derivatives));
    let step = newton_step(&derivatives);
    let gain = dot(&step, &derivatives.gradient);
    let lengths = (0..200).map(|halvings| 0.5f64.powi(halvings)).take_while(|length| length * gain > 1e-15 * value);
    let moved = |length: f64| (length, point.iter().zip(&step).map(|(x, step)| x - length * step).collect::<Vec<_>>());
    let found = lengths.map(moved).find(|(length, next)| evaluate(case, next, mu, None) <= value - 0.3 * length * gain);
    found.map(|(_, next)| *point = next).is_some()
}

pub fn optimum(case: &Case) -> Vec<f64> {
    let mut point = vec![0.0; (case.cols + 1) * case.outputs()];
    for (weights, &(lower, upper)) in point.chunks_mut(case.outputs()).zip(&case.shape.bounds) {
        let room = ((upper - lower) / 2.0).min(0.1);
        weights.fill(0f64.max(lower + room).min(upper - room));
    }
    for mu in (0..=DIGITS).map(|digits| 0.1f64.powi(digits)) {
        (0..200).take_while(|_| descend(case, &mut point, mu)).for_each(drop);
    }
    point
}

pub fn objective(case: &Case, point: &[f64]) -> f64 {
    evaluate(case, point, 0.0, None)
}

pub fn point_of(Coefficients { weights, intercepts }: &Coefficients) -> Vec<f64> {
    let by_column = (0..weights[0].len()).flat_map(|col| weights.iter().map(move |weights| weights[col]));
    by_column.chain(intercepts.iter().copied()).collect()
}
