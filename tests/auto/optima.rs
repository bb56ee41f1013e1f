//! Every engine reaches the optimum, for every loss and penalty and on every kind of data.

use svrg::{Loss, Method};

use crate::case::{Case, Storage};
use crate::trial::{Known, Trial};

const STORAGES: [Storage; 5] =
    [Storage::Sparse, Storage::Dense, Storage::Foreign, Storage::DenseColumns, Storage::SparseColumns];
const PENALTIES: [(f64, f64); 3] = [(0.02, 0.0), (0.0, 0.03), (0.01, 0.02)];

/// Every loss with every penalty, numbered.
fn pairs(penalties: &[(f64, f64)]) -> impl Iterator<Item = (usize, Loss, f64, f64)> {
    let pairs = penalties.iter().flat_map(|&penalty| Loss::ALL.iter().map(move |&loss| (loss, penalty)));
    // The number skips one after each round of losses, so that each loss meets several variants.
    pairs.enumerate().map(|(at, (loss, (l2, l1)))| (at + at / Loss::ALL.len(), loss, l2, l1))
}

/// Leaves out `sdca` on the hinge, which `sdca_solves_the_hinge_on_repeated_rows` holds.
fn solve_repeated(trial: &mut Trial, known: Known, times: usize) {
    let known = known.repeated(times);
    for method in
        known.case.methods().into_iter().filter(|&method| (method, known.case.loss) != (Method::Sdca, Loss::Hinge))
    {
        trial.solves(&known, &known.case.settings(method));
    }
}

#[test]
fn every_loss_penalty_intercept_and_weighting() {
    let (mut trial, mut zeros) = (Trial::default(), 0);
    for (at, loss, l2, l1) in pairs(&[PENALTIES.as_slice(), &[(0.0, 0.0)]].concat()) {
        for variant in 0..4 {
            let case = Case::random(80, 7, 0.6, loss, at as u64).penalised(l2, l1).variant(variant);
            let known = Known::new(case.stored(STORAGES[(at + variant) % 5]));
            zeros += known.zeros.len();
            trial.all_solve(&known);
        }
    }
    assert!(zeros > 100);
}

/// Enough rows for a sketch to be a sample, and for two threads.
#[test]
fn narrow_and_tall() {
    let mut trial = Trial::default();
    for (at, loss, l2, l1) in pairs(&[(2e-3, 0.0), (0.0, 0.01), (1e-3, 5e-3), (0.0, 0.0)]) {
        let case = Case::random(150, 18, 0.5, loss, at as u64).penalised(l2, l1).variant(at).stored(STORAGES[at % 5]);
        solve_repeated(&mut trial, Known::new(case), 80);
    }
}

/// Over 8192 weights, which SDCA keeps in single precision.
#[test]
fn wide_and_sparse() {
    pairs(&PENALTIES).fold(Trial::default(), solve_wide);
}

fn solve_wide(mut trial: Trial, (at, loss, l2, l1): (usize, Loss, f64, f64)) -> Trial {
    let case = Case::random(20, 24, 0.3, loss, at as u64).penalised(l2, l1).variant(at);
    let known =
        Known::new(case.stored([Storage::Sparse, Storage::Foreign, Storage::SparseColumns][at / 4 % 3])).tiled(180, 2);
    // With L1 and this many columns, `preconditioned-svrg` hands over to `working-set`.
    for method in known.case.methods().into_iter().filter(|&method| l1 == 0.0 || method != Method::PreconditionedSvrg) {
        trial.solves(&known, &known.case.settings(method));
    }
    trial
}

/// Rows long enough for SDCA to give each thread a panel of the columns.
#[test]
fn long_sparse_rows() {
    let mut trial = Trial::default();
    for (at, loss, l2, l1) in pairs(&[(0.05, 0.0)]) {
        let known =
            Known::new(Case::random(16, 24, 0.4, loss, at as u64).penalised(l2, l1).variant(at + 1)).tiled(80, 30);
        for (method, threads, tol) in [(Method::Auto, 2, 1e-6), (Method::Sdca, 3, 1e-6), (Method::Sdca, 2, 1e-10)] {
            let mut settings = known.case.settings(method);
            (settings.threads, settings.tol) = (Some(threads), tol);
            trial.solves(&known, &settings);
        }
    }
}

#[test]
fn few_dense_rows() {
    let mut trial = Trial::default();
    for (at, loss, l2, l1) in pairs(&PENALTIES) {
        let case = Case::random(18, 24, 1.0, loss, at as u64).penalised(l2, l1).variant(at).stored(Storage::Dense);
        let (known, is_lasso) = (Known::new(case), l1 > 0.0);
        // With L1, `preconditioned-svrg` factors a Hessian of all the columns, so it gets fewer.
        trial.all_solve(&known.tiled(1, if is_lasso { 3 } else { 45 }));
        if is_lasso {
            let wide = known.tiled(1, 45);
            trial.solves(&wide, &wide.case.settings(Method::Auto));
        }
    }
}

#[test]
fn many_classes_together_and_each_against_the_rest() {
    let mut trial = Trial::default();
    for (at, loss, l2, l1) in pairs(&PENALTIES).filter(|(_, loss, ..)| loss.is_classification()) {
        let classes = if loss == Loss::Multinomial { 9 } else { 4 };
        let case = Case::with_classes(70, 6, 0.7, loss, classes, at as u64).penalised(l2, l1 / 2.0).variant(at);
        let known = Known::new(case);
        trial.all_solve(&known.tiled(if l1 > 0.0 { 3 } else { 30 }, 2));
        solve_repeated(&mut trial, Known { case: known.case.stored(STORAGES[at % 5]), ..known }, 70);
    }
}

/// Columns from 1e-3 to 1e5, one of them far from centred. Only the engines that see curvature
/// across columns promise this.
#[test]
fn unscaled_columns() {
    let mut trial = Trial::default();
    for (at, loss, l2, l1) in pairs(&[(1e-3, 0.0), (0.0, 1e-3), (1e-3, 1e-3), (0.0, 0.0)]) {
        let mut case = Case::random(120, 20, 1.0, loss, at as u64).penalised(l2, l1).variant(at);
        case.rows.iter_mut().for_each(|row| row[4].1 += 100.0);
        let case = case.scaled(|col| 10f64.powi(col as i32 * 5 % 9 - 3)).stored(STORAGES[at / 4 % 2]);
        let known = Known::new(case).repeated(if at % 3 == 0 { 1 } else { 40 });
        for method in [Method::Auto, Method::PreconditionedSvrg] {
            trial.solves(&known, &known.case.settings(method));
        }
    }
}

/// The two classes' weights are ±w/2, so their L2 penalty is half that of w.
#[test]
fn the_multinomial_loss_on_two_classes_is_the_logistic() {
    let known = Known::new(Case::random(50, 5, 0.8, Loss::Logistic, 0).penalised(0.01, 0.02));
    let two = Case { loss: Loss::Multinomial, l2: 0.02, ..known.case.clone() };
    Trial::default().optimal(&known, &two.settings(Method::Auto), &two.auto());
}

#[test]
fn sdca_solves_the_hinge_on_repeated_rows() {
    let mut trial = Trial::default();
    let four_classes = Case::with_classes(70, 6, 0.7, Loss::Hinge, 4, 4);
    for case in [Case::random(150, 18, 0.5, Loss::Hinge, 4).penalised(2e-3, 0.0), four_classes] {
        let known = Known::new(case.variant(0).stored(Storage::Dense)).repeated(80);
        trial.solves(&known, &known.case.settings(Method::Sdca));
    }
}

#[test]
fn the_hinge_gives_a_class_without_signal_exact_zeros() {
    let case = Case::with_classes(70, 6, 0.7, Loss::Hinge, 4, 13).penalised(0.0, 0.015).stored(Storage::Dense);
    Trial::default().all_solve(&Known::new(case).repeated(70));
}
