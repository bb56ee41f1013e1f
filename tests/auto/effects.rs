//! Newton's steps with an ID column eliminated.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::{Loss, Method};

use crate::case::{Case, Storage};
use crate::trial::{Known, Trial};

/// Workers, of whom few move to the next firm, and one regressor. It is a bare matrix that does not name its blocks.
fn panel(workers: usize, firms: usize, loss: Loss) -> Case {
    let (mut random, mut case) = (Pcg64Mcg::seed_from_u64(2), Case::random(6 * workers, 1, 1.0, loss, 3).variant(1));
    for (at, row) in case.rows.iter_mut().enumerate() {
        let firm = (at / 6 + usize::from(random.random_bool(0.1))) % firms;
        row.extend([(1 + at / 6, 1.0), (1 + workers + firm, 1.0)]);
    }
    Case { cols: 1 + workers + firms, ..case }
}

/// Copies of a panel with workers, firms and a regressor of their own have the same optimum.
fn side_by_side(known: &Known, copies: usize) -> Known {
    let mut case = known.case.repeated(copies);
    for (at, row) in case.rows.iter_mut().enumerate() {
        row.iter_mut().for_each(|(col, _)| *col = *col * copies + at / known.case.rows.len());
    }
    (case.cols, case.l2) = (case.cols * copies, case.l2 / copies as f64);
    Known { case, least: known.least, zeros: Vec::new() }
}

#[test]
fn a_weakly_held_panel_takes_a_few_steps() {
    let mut trial = Trial::default();
    for (loss, most) in [(Loss::Squared, 6.0), (Loss::Poisson, 250.0), (Loss::Logistic, 160.0)] {
        let small = Known::new(panel(24, 8, loss).penalised(1e-4, 0.0));
        for (threads, storage) in [(1, Storage::Sparse), (3, Storage::Foreign)] {
            let mut known = side_by_side(&small, 300);
            known.case.storage = storage;
            let mut settings = known.case.settings(Method::Auto);
            settings.threads = Some(threads);
            let report = trial.solves(&known, &settings).report;
            assert!(
                report.method == "newton-cg" && report.epochs <= 10 && report.passes <= most,
                "{loss}: {} {}",
                report.method,
                report.passes
            );
        }
    }
}
