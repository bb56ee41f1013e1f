//! Every tier against a scalar twin.

mod algebra;
mod columns;
mod elementary;
mod logistic;
mod rows;
mod runs;
mod structure;
mod views;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::Isa;

fn random(seed: usize) -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(seed as u64)
}

/// Numbers from −1 to 1, in an allocation that ends with them, so that valgrind sees any overrun.
fn numbers(len: usize, seed: usize) -> Vec<f64> {
    let mut random = random(seed);
    (0..len).map(|_| random.random_range(-1.0..1.0)).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, isa: Isa, what: &str) {
    assert_eq!(found.len(), expected.len(), "{}, {what}", isa.name());
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        let is_close = (found - expected).abs() <= tolerance * expected.abs().max(1.0);
        assert!(is_close, "{}, {what}: {found:e} at {at}, not {expected:e}", isa.name());
    }
}

#[test]
fn the_tiers_that_this_cpu_lacks_are_named() {
    use std::io::Write;
    let tested: Vec<_> = Isa::under_test().into_iter().map(Isa::name).collect();
    assert!(tested.contains(&"portable") && tested.contains(&"emulated") && tested.contains(&Isa::fastest().name()));
    for tier in ["avx2", "avx512"].into_iter().filter(|tier| !tested.contains(tier)) {
        // Unlike `eprintln!`, this is not captured by the test harness.
        writeln!(std::io::stderr(), "note: this CPU lacks {tier}, so that tier is not tested").unwrap();
    }
}

#[test]
fn zeros_are_zero_with_and_without_huge_pages() {
    for len in [0, 1, 1000, 700_000] {
        let zeros = crate::zeros::<f64>(len);
        assert!(zeros.len() == len && zeros.iter().all(|zero| zero.to_bits() == 0));
    }
}
