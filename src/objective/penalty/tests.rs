//! The penalties against their textbook forms, and against searches over a grid.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Isa;

use super::{ElasticNet, Term};

const STRENGTHS: [(f64, f64); 3] = [(0.7, 0.0), (0.0, 0.3), (0.2, 0.3)];

#[test]
fn the_elastic_net_its_gap_and_its_prox() {
    let (isa, mut random) = (Isa::fastest(), Pcg64Mcg::seed_from_u64(0));
    for (len, (l2, l1)) in (0..40).zip(STRENGTHS.into_iter().cycle()) {
        let (penalty, scale) = (ElasticNet { l2, l1 }, if l2 == 0.0 { l1 } else { 0.9 });
        let [weights, image] = [0.7, 1.0].map(|density| {
            let mut number = || random.random_range(-1.0..1.0) * f64::from(random.random_bool(density));
            (0..len).map(|_| number()).collect::<Vec<f64>>()
        });
        let value: f64 = weights.iter().map(|w| l2 * w * w / 2.0 + l1 * w.abs()).sum();
        let conjugate = |v: f64| if v.abs() <= l1 { 0.0 } else { (v.abs() - l1).powi(2) / (2.0 * l2) };
        let rest: f64 = weights.iter().zip(&image).map(|(w, v)| conjugate(scale * v) + scale * v * w).sum();
        assert!((penalty.value(isa, &weights) - value).abs() < 1e-13);
        assert!((penalty.gap(isa, &weights, &image, scale) - value - rest).abs() < 1e-13);
        for &v in &image {
            let u = penalty.prox(v, 2.0);
            assert_eq!(u == 0.0, v.abs() <= 2.0 * l1);
            assert!(u == 0.0 || (u - v + 2.0 * (l2 * u + l1 * u.signum())).abs() < 1e-15);
            assert!(penalty.least_subgradient(u, (u - v) / 2.0).abs() < 1e-15);
        }
    }
}

#[test]
fn a_bounded_weight_has_the_minimiser_and_the_gap_that_a_search_finds() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    for (l2, l1) in STRENGTHS.into_iter().chain([(0.0, 0.0)]) {
        for (lower, upper) in [(-1.0, 1.0), (0.0, 2.0), (0.5, 1.5), (-2.0, -1.0)] {
            let term = Term::new(l2, l1, lower, upper);
            let penalty = |w: f64| l2 * w * w / 2.0 + l1 * w.abs();
            let grid = || (0..=2000).map(|at| lower + (upper - lower) * f64::from(at) / 2000.0);
            for _ in 0..20 {
                let (v, w) = (random.random_range(-2.0..2.0), random.random_range(lower..upper));
                let model = |u: f64| 0.4 * u * u - v * u + penalty(u);
                let found = term.minimiser(v, 0.8, 0.0);
                assert!((lower..=upper).contains(&found) && grid().all(|u| model(found) <= model(u) + 1e-14));
                let conjugate = grid().map(|u| -v * u - penalty(u)).fold(f64::MIN, f64::max);
                assert!((term.gap(&[w], &[v]) - (penalty(w) + conjugate + v * w)).abs() < 1e-6);
            }
        }
    }
}

#[test]
fn a_group_s_minimiser_is_stationary_and_closes_its_gap() {
    let mut random = Pcg64Mcg::seed_from_u64(2);
    for (size, (l2, l1)) in (2..30).zip(STRENGTHS.into_iter().cycle()) {
        let term = Term::new(l2, l1, f64::NEG_INFINITY, f64::INFINITY);
        let reach = if size % 4 == 0 { 0.01 } else { 1.0 };
        let pulls: Vec<f64> = (0..size).map(|_| random.random_range(-reach..reach)).collect();
        let curvatures: Vec<f64> = (0..size).map(|_| random.random_range(0.01..10.0)).collect();
        let mut w = pulls.clone();
        term.group_minimiser(&mut w, &curvatures);
        let gradient: Vec<f64> = (0..size).map(|at| curvatures[at] * w[at] - pulls[at]).collect();
        let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
        assert_eq!(norm(&w) == 0.0, norm(&pulls) <= l1);
        for at in (0..size).filter(|_| norm(&w) > 0.0) {
            assert!((gradient[at] + (l2 + l1 / norm(&w)) * w[at]).abs() < 1e-12);
        }
        assert!(term.gap(&w, &gradient).abs() < 1e-12);
        assert!(term.gap(&pulls, &gradient) > 1e-9);
    }
}
