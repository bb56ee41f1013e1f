//! Each sampling, by listing every batch that it can give on a problem of six rows.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};

use super::Case;
use super::naive::{Naive, dot, eigen, minus, mix};
use super::twin::Twin;
use crate::{Batch, Loss, Method, Sampling, Tuning};

const ROWS: usize = 6;
const DRAWS: usize = 20_000;

/// A batch, as each row's multiplier, and its probability.
type Outcome = ([f64; ROWS], f64);

/// The law of a sampling, from its definition.
fn outcomes(f: &Naive, sampling: Sampling, b: usize, given: Option<&[f64]>) -> Vec<Outcome> {
    let sizes: Vec<f64> = f.rows.iter().zip(&f.shares).map(|(row, share)| share * dot(row, row)).collect();
    let sizes = given.map_or(sizes, Vec::from);
    let subsets = (0..1usize << ROWS).map(|bits| std::array::from_fn::<f64, ROWS, _>(|row| (bits >> row & 1) as f64));
    let normalised = |odds: Vec<f64>| odds.iter().map(|odd| odd / odds.iter().sum::<f64>()).collect::<Vec<_>>();
    match sampling {
        Sampling::Nice | Sampling::Reshuffle => {
            let batches: Vec<_> = subsets.filter(|chosen| chosen.iter().sum::<f64>() == b as f64).collect();
            batches
                .iter()
                .map(|chosen| (chosen.map(|bit| bit * (ROWS / b) as f64), 1.0 / batches.len() as f64))
                .collect()
        }
        Sampling::Importance => {
            let p = normalised(sizes);
            let extend = |(multipliers, chance): Outcome, row: usize| {
                (
                    std::array::from_fn(|at| multipliers[at] + f64::from(at == row) / (b as f64 * p[row])),
                    chance * p[row],
                )
            };
            (0..b).fold(vec![([0.0; ROWS], 1.0)], |so_far, _| {
                so_far.into_iter().flat_map(|outcome| (0..ROWS).map(move |row| extend(outcome, row))).collect()
            })
        }
        Sampling::Partition => {
            let top = |block: usize| {
                let entry = |i: usize, j: usize| (f.shares[i] * f.shares[j]).sqrt() * dot(&f.rows[i], &f.rows[j]);
                let rows = || block * b..(block + 1) * b;
                eigen(rows().map(|i| rows().map(|j| entry(i, j)).collect()).collect()).0.into_iter().fold(0.0, f64::max)
            };
            let p = normalised(match given {
                Some(given) => given.chunks(b).map(|block| block.iter().sum()).collect(),
                None => (0..ROWS / b).map(top).collect(),
            });
            (0..ROWS / b)
                .map(|block| (std::array::from_fn(|row| f64::from(row / b == block) / p[block]), p[block]))
                .collect()
        }
        Sampling::Independent => {
            let capped = |scale: f64| sizes.iter().map(|size| (scale * size).min(1.0)).collect::<Vec<_>>();
            let p = capped((0..2000).fold(1.0, |scale, _| scale * b as f64 / capped(scale).iter().sum::<f64>()));
            let chance = |chosen: [f64; ROWS]| (0..ROWS).map(|row| (1.0 - chosen[row] - p[row]).abs()).product();
            subsets.map(|chosen| (std::array::from_fn(|row| chosen[row] / p[row]), chance(chosen))).collect()
        }
    }
}

fn for_each_sampling(check: impl Fn(&Naive, Twin, &[Outcome])) {
    let weights = Some(vec![1.0, 6.0, 0.5, 2.0, 1.0, 1.0]);
    let uneven = Case { weights, intercept: false, ..Case::random(ROWS, 2, 1.0, Loss::Logistic) };
    // On these blocks, lemma F.4's ρ for a partition fails.
    let rows = [0.1, 0.1, -0.1, -0.1, 0.1, 0.1].map(|second| vec![1.0, second]).to_vec();
    let blocked = Case { intercept: false, ..Case::given(rows, vec![1.0; ROWS], Loss::Squared).penalised(1e-4, 0.0) };
    let own = Some(&[2.0, 9.0, 1.0, 2.0, 4.0, 3.0][..]);
    let cases = [(&uneven, 1), (&uneven, 2), (&uneven, 3), (&blocked, 2)].map(|(case, b)| (case, b, None));
    for (case, b, given) in cases.into_iter().chain([(&uneven, 1, own), (&uneven, 3, own)]) {
        for &sampling in if given.is_some() { &Sampling::ALL[1..4] } else { Sampling::ALL } {
            let (batch, probabilities) = (Some(Batch::Rows(b)), given.map(Vec::from));
            let tuning = Tuning { batch, sampling: Some(sampling), probabilities, ..Tuning::default() };
            let (f, settings) = (case.naive(), case.settings(Method::FreeSvrg, tuning));
            let law = outcomes(&f, sampling, b, given);
            case.with_context(&settings, |cx| check(&f, Twin::new(&f, cx, &settings), &law));
        }
    }
}

#[test]
fn each_sampler_draws_from_its_law_which_is_unbiased() {
    for_each_sampling(|_, mut twin, outcomes| {
        let (sampling, key) = (twin.setup.sampling, |multipliers: [f64; ROWS]| {
            multipliers.map(|multiplier| (multiplier * 997.0).round() as i64)
        });
        for row in 0..ROWS {
            let mean: f64 = outcomes.iter().map(|(multipliers, chance)| multipliers[row] * chance).sum();
            assert!((mean - 1.0).abs() < 1e-9, "{sampling}");
        }
        let mut tally = BTreeMap::<_, (f64, f64)>::new();
        outcomes
            .iter()
            .for_each(|&(multipliers, chance)| tally.entry(key(multipliers)).or_default().0 += chance * DRAWS as f64);
        for _ in 0..DRAWS {
            let mut multipliers = [0.0; ROWS];
            twin.draw().into_iter().for_each(|(row, multiplier)| multipliers[row] += multiplier);
            tally.get_mut(&key(multipliers)).unwrap_or_else(|| panic!("{sampling} cannot give {multipliers:?}")).1 +=
                1.0;
        }
        assert!(tally.values().all(|(mean, seen)| (seen - mean).abs() <= 5.0 * mean.sqrt()), "{sampling}: {tally:?}");
    });
}

#[test]
fn the_expected_smoothness_and_residual_hold() {
    for_each_sampling(|f, twin, outcomes| {
        let (optimum, mut random) = (f.optimum(), rand_pcg::Pcg64Mcg::seed_from_u64(0));
        let (expected, sampling, mut tightest) = (twin.setup.expected, twin.setup.sampling, 0.0f64);
        for turn in 0..64 {
            let (sin, cos) = (f64::from(turn) * std::f64::consts::PI / 32.0).sin_cos();
            let x = mix(&[(1.0, &optimum), (10f64.powf(random.random_range(-2.0..1.0)), &[cos, sin, 0.0])]);
            let (mut second_moment, mut variance) = (0.0, 0.0);
            for (multipliers, chance) in outcomes {
                let batch: Vec<_> = multipliers.iter().copied().enumerate().collect();
                let change = minus(&f.gradient(&batch, &x), &f.gradient(&batch, &optimum));
                let noise = minus(&change, &f.full(&x));
                (second_moment, variance) =
                    (second_moment + chance * dot(&change, &change), variance + chance * dot(&noise, &noise));
            }
            let excess = 2.0 * (f.objective(&x) - f.objective(&optimum)) * (1.0 + 1e-6);
            assert!(
                second_moment <= expected.smoothness * excess && variance <= expected.residual * excess,
                "{sampling}"
            );
            tightest = tightest.max(second_moment / (expected.smoothness * excess));
        }
        assert!(tightest > 0.25, "{sampling}: the bound is loose, at {tightest}");
    });
}

#[test]
fn reshuffling_visits_every_row_once_a_pass() {
    let case = Case::random(23, 2, 1.0, Loss::Squared);
    let tuning = Tuning { batch: Some(Batch::Rows(5)), sampling: Some(Sampling::Reshuffle), ..Tuning::default() };
    let (f, settings) = (case.naive(), case.settings(Method::Sgd, tuning));
    let mut twin = case.with_context(&settings, |cx| Twin::new(&f, cx, &settings));
    let mut last = Vec::new();
    for _ in 0..30 {
        let mut order: Vec<usize> = (0..5).flat_map(|_| twin.draw()).map(|(row, _)| row).collect();
        assert_ne!(std::mem::replace(&mut last, order.clone()), order);
        order.sort_unstable();
        assert!(order.into_iter().eq(0..23));
    }
}
