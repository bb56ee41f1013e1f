//! The losses against their textbook forms.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Isa;

use super::Loss;

const CLASSES: usize = 4;
/// More than one chunk, and no multiple of a vector.
const ROWS: usize = 151;

fn value(loss: Loss, margins: &[f64], y: f64) -> f64 {
    let (z, distance) = (margins[0], (margins[0] - y).abs());
    match loss {
        Loss::Logistic => (-y * z).exp().ln_1p(),
        Loss::Squared => distance * distance / 2.0,
        Loss::Huber(delta) if distance <= delta => distance * distance / 2.0,
        Loss::Huber(delta) => delta * (distance - delta / 2.0),
        Loss::SquaredHinge => (1.0 - y * z).max(0.0).powi(2),
        Loss::Hinge => (1.0 - y * z).max(0.0),
        Loss::EpsilonInsensitive(p) => (distance - p).max(0.0),
        Loss::SquaredEpsilonInsensitive(p) => (distance - p).max(0.0).powi(2),
        Loss::Multinomial => {
            let top = margins.iter().copied().fold(f64::MIN, f64::max);
            top - margins[y as usize] + margins.iter().map(|z| (z - top).exp()).sum::<f64>().ln()
        }
        Loss::Poisson => (if y > 0.0 { y * y.ln() } else { 0.0 }) - y * z - y + z.exp(),
        Loss::Gamma => z - y.ln() + y * (-z).exp() - 1.0,
        Loss::Tweedie(p) => {
            y.powf(2.0 - p) / ((1.0 - p) * (2.0 - p)) - y * ((1.0 - p) * z).exp() / (1.0 - p)
                + ((2.0 - p) * z).exp() / (2.0 - p)
        }
        Loss::Quantile(q) => f64::max(q * (y - z), (q - 1.0) * (y - z)),
    }
}

/// loss*(θ), which is infinite outside its domain.
fn conjugate(loss: Loss, duals: &[f64], y: f64) -> f64 {
    let (theta, a) = (duals[0], -y * duals[0]);
    let within = |holds: bool, value: f64| if holds { value } else { f64::INFINITY };
    let entropy = |p: f64| within(p >= 0.0, if p > 0.0 { p * p.ln() } else { 0.0 });
    match loss {
        Loss::Logistic => entropy(a) + entropy(1.0 - a),
        Loss::Squared => theta * y + theta * theta / 2.0,
        Loss::Huber(delta) => within(theta.abs() <= delta, theta * y + theta * theta / 2.0),
        Loss::SquaredHinge => within(a >= 0.0, a * a / 4.0 - a),
        Loss::Hinge => within((0.0..=1.0).contains(&a), -a),
        Loss::EpsilonInsensitive(p) => within(theta.abs() <= 1.0, theta * y + p * theta.abs()),
        Loss::SquaredEpsilonInsensitive(p) => theta * y + p * theta.abs() + theta * theta / 4.0,
        Loss::Multinomial => {
            let terms = duals.iter().enumerate().map(|(class, theta)| entropy(theta + f64::from(class == y as usize)));
            within(duals.iter().sum::<f64>().abs() < 1e-12, terms.sum())
        }
        Loss::Quantile(q) => within((-q..=1.0 - q).contains(&theta), theta * y),
        Loss::Poisson | Loss::Gamma | Loss::Tweedie(_) => {
            // sup θz − loss(z), by a search that knows only that the function is concave.
            let (gain, mut low, mut high) = (|z: f64| theta * z - value(loss, &[z], y), -150.0, 150.0);
            for _ in 0..150 {
                let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
                (low, high) = if gain(left) < gain(right) { (left, high) } else { (low, right) };
            }
            gain(low)
        }
    }
}

fn gap(loss: Loss, margins: &[f64], duals: &[f64], y: f64) -> f64 {
    let product: f64 = duals.iter().zip(margins).map(|(theta, z)| theta * z).sum();
    value(loss, margins, y) + conjugate(loss, duals, y) - product
}

/// Random rows, whose margins reach ±`size`.
struct Block {
    isa: Isa,
    loss: Loss,
    k: usize,
    margins: Vec<f64>,
    targets: Vec<f64>,
    /// The derivatives at other margins, and in some rows 0.
    duals: Vec<f64>,
}

impl Block {
    fn each(size: f64) -> impl Iterator<Item = Block> {
        let losses =
            Loss::ALL.iter().copied().chain([Loss::Huber(0.2), Loss::EpsilonInsensitive(0.0), Loss::Quantile(0.9)]);
        losses.flat_map(move |loss| Isa::available().into_iter().map(move |isa| Self::new(isa, loss, size)))
    }

    fn new(isa: Isa, loss: Loss, size: f64) -> Self {
        let (mut random, k) = (Pcg64Mcg::seed_from_u64(0), if loss == Loss::Multinomial { CLASSES } else { 1 });
        let mut numbers = |len| (0..len).map(|_| random.random_range(-1.0..1.0)).collect::<Vec<f64>>();
        let target = |number: f64| match loss {
            Loss::Multinomial => (number.abs() * CLASSES as f64).floor(),
            _ if loss.is_classification() => number.signum(),
            Loss::Gamma => number.exp(),
            _ if loss.has_log_link() => (3.0 * number).max(0.0),
            _ => number,
        };
        // Under a log link the values grow as exp(size), and their rounding with them.
        let size = if loss.has_log_link() { size.min(2.0) } else { size };
        let targets: Vec<_> = numbers(ROWS).into_iter().map(target).collect();
        let [margins, others] = [0; 2].map(|_| numbers(ROWS * k).iter().map(|z| size * z).collect::<Vec<_>>());
        let mut duals = vec![f64::NAN; ROWS * k];
        loss.function().derivatives(isa, &others, &targets, &mut duals);
        duals.chunks_mut(k).step_by(5).for_each(|duals| duals.fill(0.0));
        Self { isa, loss, k, margins, targets, duals }
    }

    fn of_row<'a>(&self, values: &'a [f64], row: usize) -> &'a [f64] {
        &values[row * self.k..][..self.k]
    }

    fn value(&self, margins: &[f64], row: usize) -> f64 {
        value(self.loss, self.of_row(margins, row), self.targets[row])
    }
}

#[test]
fn values_are_the_textbook_s_and_derivatives_their_differences() {
    const H: f64 = 1e-6;
    for block @ Block { isa, loss, k, .. } in Block::each(3.0) {
        let weights: Vec<_> = (0..ROWS).map(|row| (row % 4) as f64).collect();
        let [mut derivatives, mut alone] = [0; 2].map(|_| vec![f64::NAN; ROWS * k]);
        for weights in [None, Some(weights.as_slice())] {
            let total = loss.function().evaluate(isa, &block.margins, &block.targets, weights, &mut derivatives);
            let term = |row: usize| weights.map_or(1.0, |weights| weights[row]) * block.value(&block.margins, row);
            assert!((total / (0..ROWS).map(term).sum::<f64>() - 1.0).abs() < 1e-14, "{loss}");
        }
        loss.function().derivatives(isa, &block.margins, &block.targets, &mut alone);
        assert_eq!(alone, derivatives, "{loss}");
        let mut curvatures = vec![f64::NAN; ROWS * k];
        loss.function().curvatures(isa, &block.margins, &block.targets, &derivatives, &mut curvatures);
        for (slot, derivative) in derivatives.into_iter().enumerate() {
            let [below, at, above] = [-H, 0.0, H].map(|shift| {
                let mut margins = block.margins.clone();
                margins[slot] += shift;
                block.value(&margins, slot / k)
            });
            assert!(((above - below) / (2.0 * H) - derivative).abs() < 1e-7, "{loss} at {slot}");
            let bend = (above - 2.0 * at + below) / (H * H);
            assert!(bend <= loss.function().smoothness().unwrap_or(f64::INFINITY) + 0.02, "{loss} at {slot}");
            let own = curvatures[slot] - if k > 1 { curvatures[slot].powi(2) } else { 0.0 };
            assert!((bend - own).abs() < 0.03, "{loss} at {slot}: {own}, not {bend}");
        }
        assert_eq!(loss.function().evaluate(isa, &[], &[], None, &mut []), 0.0);
    }
}

#[test]
fn gaps_are_fenchel_young_s_and_vanish_at_the_derivative() {
    for block @ Block { isa, loss, .. } in Block::each(3.0).chain(Block::each(40.0)) {
        let (mut gaps, mut derivatives) = ([f64::NAN; ROWS], block.duals.clone());
        // The certificate scales θ towards 0.
        for scale in [1.0, 0.4] {
            let duals: Vec<_> = block.duals.iter().map(|theta| scale * theta).collect();
            loss.function().gaps(isa, &block.margins, &block.targets, &duals, &mut gaps);
            for (row, &found) in gaps.iter().enumerate() {
                let expected =
                    gap(loss, block.of_row(&block.margins, row), block.of_row(&duals, row), block.targets[row]);
                assert!(
                    found >= 0.0 && (found - expected).abs() < 1e-12 * (1.0 + found),
                    "{loss}: {found}, not {expected}"
                );
            }
        }
        loss.function().derivatives(isa, &block.margins, &block.targets, &mut derivatives);
        loss.function().gaps(isa, &block.margins, &block.targets, &derivatives, &mut gaps);
        assert!(gaps.iter().all(|gap| gap.abs() < 1e-14), "{loss}");
    }
}

/// Margins near `moved` at which θ is more nearly the derivative: each logit goes the share
/// qp/(1 + qp) of the way to log p, plus a constant.
fn drawn_to_logs(moved: &[f64], duals: &[f64], class: usize, q: f64) -> Vec<f64> {
    let p = |c: usize| (duals[c] + f64::from(c == class)).max(1e-300);
    let (share, way) = (|c| q * p(c) / (1.0 + q * p(c)), |c: usize| p(c).ln() - moved[c]);
    let mean = (0..CLASSES).map(|c| share(c) * way(c)).sum::<f64>() / (0..CLASSES).map(share).sum::<f64>();
    (0..CLASSES).map(|c| moved[c] + share(c) * (way(c) - mean)).collect()
}

/// A step minimises gap(z, θ) + (q/2)·‖θ − old‖², where θ is the derivative at the moved margins
/// m = z + q·(old − θ). For any u, gap(u, θ) + ‖u − m‖²/(2q) bounds what could still be gained.
#[test]
fn dual_steps_meet_their_optimality_condition() {
    let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
    for block @ Block { loss, k, .. } in [1.0, 5.0, 40.0].into_iter().flat_map(Block::each) {
        for q in [1e-12, 1e-3, 1.0, 30.0, 1e4, 1e8] {
            let mut stepped = block.duals.clone();
            loss.function().dual_steps(block.isa, &block.margins, &block.targets, &[q; ROWS], &mut stepped);
            for (row, &y) in block.targets.iter().enumerate() {
                let [z, old, new] = [&block.margins, &block.duals, &stepped].map(|values| block.of_row(values, row));
                let moved: Vec<_> = (0..k).map(|c| z[c] + q * (old[c] - new[c])).collect();
                let u = if k > 1 { drawn_to_logs(&moved, new, y as usize, q) } else { moved.clone() };
                let left = gap(loss, &u, new, y) + distance(&u, &moved) / (2.0 * q);
                let before = gap(loss, z, old, y);
                let (gain, rounding) =
                    (before - gap(loss, z, new, y) - 0.5 * q * distance(new, old), 1e-12 * (1.0 + before));
                let share = if loss.function().pieces().is_none() { 0.05 } else { 0.0 };
                let is_good = gain >= -rounding && left <= share * gain + rounding * (1.0 + q);
                assert!(
                    is_good,
                    "{loss}, q = {q}: gained {gain:e} and left {left:e} at {z:?}, from {old:?} to {new:?}"
                );
            }
        }
    }
}

#[test]
fn the_multinomial_loss_keeps_its_digits_at_extreme_margins() {
    let evaluate = |margins: [f64; 3], class: f64| {
        let mut derivatives = [f64::NAN; 3];
        (Loss::Multinomial.function().evaluate(Isa::fastest(), &margins, &[class], None, &mut derivatives), derivatives)
    };
    let (tiny, derivatives) = evaluate([-800.0, -900.0, -1000.0], 0.0);
    assert!((tiny / (-100f64).exp() - 1.0).abs() < 1e-14 && (derivatives[0] / tiny + 1.0).abs() < 1e-14);
    assert_eq!(evaluate([1e5, 0.0, -1e5], 2.0), (2e5, [1.0, 0.0, -1.0]));
    let (plain, shifted) = ([1.0, 0.0, -2.0], [1e9 + 1.0, 1e9, 1e9 - 2.0]);
    assert_eq!(evaluate(shifted, 1.0), evaluate(plain, 1.0));
    let [plain, shifted] = [plain, shifted].map(|margins| {
        let mut gap = [f64::NAN];
        Loss::Multinomial.function().gaps(Isa::fastest(), &margins, &[1.0], &[0.5, -0.75, 0.25], &mut gap);
        gap
    });
    assert_eq!(shifted, plain);
}
