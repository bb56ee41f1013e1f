//! Every method, loss and penalty reaches the optimum of an independent solver, with a true gap.

use super::{Case, is_noisy, papers, point_of};
use crate::solvers::Knob;
use crate::{Batch, Decay, LoopLength, Loss, Method, Sampling, Scaling, Settings, SnapshotRule, Status, Tuning};

/// Those for which the theory gives a step.
fn losses() -> impl Iterator<Item = Loss> + Clone {
    Loss::ALL.iter().copied().filter(|loss| !loss.has_log_link())
}

fn assert_solves(case: &Case, optimum: &[f64], settings: Settings) {
    let (f, method) = (case.naive(), settings.method);
    let settings = Settings { max_passes: if is_noisy(method) { 400.0 } else { 1e5 }, ..settings };
    let solution = case.solve(&settings);
    let (point, report) = (point_of(&solution), &solution.report);
    let (objective, best) = (f.objective(&point), f.objective(optimum));
    let error = (objective - best) / objective;
    let what = format!(
        "{method}, {}, ({}, {}), {:?}: error {error:e}, {:?}",
        case.loss, case.l2, case.l1, settings.tuning, report.gap
    );
    assert!((report.objective / objective - 1.0).abs() < 1e-12, "{what}");
    assert!(report.gap.map_or(case.l2 + case.l1 == 0.0, |gap| gap >= error - 1e-14), "{what}");
    if is_noisy(method) {
        let at_start = (f.objective(&vec![0.0; f.len]) - best) / objective;
        return assert!(error < 0.02 && error < at_start / 3.0, "{what}");
    }
    assert_eq!(report.status, Status::Converged, "{what}");
    assert!(error <= if report.gap.is_some() { 1e-6 } else { 2e-6 }, "{what}");
    let slopes = f.full(optimum);
    let mut clear_zeros = (0..f.weights).filter(|&at| optimum[at] == 0.0 && slopes[at].abs() < 0.8 * case.l1);
    assert!(clear_zeros.all(|at| point[at] == 0.0), "a zero is not exact: {what}");
}

#[test]
fn every_method_loss_and_penalty() {
    let (penalties, mut zeros) = ([(0.05, 0.0), (0.0, 0.03), (0.02, 0.03), (0.0, 0.0)], 0);
    for (index, (loss, (l2, l1))) in losses().flat_map(|loss| penalties.map(|penalty| (loss, penalty))).enumerate() {
        let case = Case { intercept: index % 5 != 2, is_dense: index % 7 == 3, ..Case::random(60, 6, 0.6, loss) };
        let case = if index % 3 == 1 { case.weighted() } else { case }.penalised(l2, l1);
        let optimum = case.naive().optimum();
        zeros += optimum[..6].iter().filter(|&&weight| weight == 0.0).count();
        for method in papers().filter(|&method| loss.function().smoothness().is_some() || is_noisy(method)) {
            assert_solves(&case, &optimum, case.settings(method, Tuning::default()));
        }
    }
    assert!(zeros > 10);
}

#[test]
fn every_option() {
    let none = Tuning::default;
    let mut tunings = vec![
        Tuning { batch: Some(Batch::Optimal), ..none() },
        Tuning { batch: Some(Batch::Shared), ..none() },
        Tuning { batch: Some(Batch::Rows(1000)), ..none() },
        Tuning { loop_length: Some(LoopLength::Optimal), ..none() },
        Tuning { loop_length: Some(LoopLength::Adaptive), ..none() },
        Tuning { radius: Some(10.0), ..none() },
        Tuning { probabilities: Some((0..60).map(|row| f64::from(1 + row % 4)).collect()), ..none() },
        Tuning { decay: Some(Decay::Inverse), ..none() },
    ];
    tunings.extend(Sampling::ALL.iter().map(|&way| Tuning {
        sampling: Some(way),
        batch: Some(Batch::Rows(7)),
        ..none()
    }));
    tunings.extend(SnapshotRule::ALL.iter().map(|&rule| Tuning { snapshot: Some(rule), ..none() }));
    tunings.extend(Scaling::ALL.iter().map(|&scaling| Tuning { scaling: Some(scaling), ..none() }));
    for l1 in [0.0, 0.03] {
        let case = Case::random(60, 6, 0.6, Loss::Logistic).penalised(0.02, l1);
        let optimum = case.naive().optimum();
        for (method, tuning) in papers().flat_map(|method| tunings.iter().map(move |tuning| (method, tuning))) {
            let is_refused = (l1 > 0.0 && tuning.scaling == Some(Scaling::Full))
                || (method == Method::Sag && tuning.sampling == Some(Sampling::Reshuffle));
            if tuning.validate(method).is_ok() && !is_refused {
                assert_solves(&case, &optimum, case.settings(method, tuning.clone()));
            }
        }
    }
}

/// Wherever a run is cut off, far from the optimum too.
#[test]
fn the_gap_is_never_below_the_true_error() {
    for (index, loss) in losses().cycle().take(27).enumerate() {
        let (l2, l1) = [(0.01, 0.0), (0.0, 0.02), (0.3, 0.02)][index % 3];
        let case = Case { intercept: index % 5 != 0, ..Case::random(20 + index, 5, 0.7, loss).penalised(l2, l1) };
        let (f, methods) =
            (case.naive(), papers().filter(|&method| loss.function().smoothness().is_some() || is_noisy(method)));
        let best = f.objective(&f.optimum());
        for (seed, method) in (index as u64..).zip(methods) {
            let max_passes = 1.5f64.powi(seed as i32 % 11);
            let solution =
                case.solve(&Settings { seed, max_passes, tol: 0.0, ..case.settings(method, Tuning::default()) });
            let error = 1.0 - best / f.objective(&point_of(&solution));
            assert!(solution.report.gap.unwrap() >= error - 1e-14, "{method}, {loss}");
        }
    }
}

#[test]
fn the_defaults_are_the_theory_s() {
    let case = Case { intercept: false, ..Case::random(200, 6, 0.6, Loss::Logistic).penalised(0.02, 0.0) };
    let (f, zeta) = (case.naive(), crate::theory::l_svrg_d::zeta(1.0 / 200.0));
    let l_max = f.rows.iter().map(|row| 0.25 * super::naive::dot(row, row) + 0.02).fold(0.0, f64::max);
    let l = f.spectrum()[5] + 0.02;
    for (method, step, steps) in [
        (Method::FreeSvrg, 1.0 / (6.0 * l_max), Some(200)),
        (Method::LSvrgD, 1.0 / (2.0 * zeta * l_max), Some(200)),
        (Method::LSvrg, 1.0 / (6.0 * l_max), Some(200)),
        (Method::Svrg, 1.0 / (10.0 * l_max), Some((20.0 * l_max / 0.02).ceil() as usize)),
        (Method::Saga, 1.0 / (3.0 * l_max), None),
        (Method::Katyusha, 1.0 / (3.0 * l_max), Some(400)),
        (Method::Gd, 1.0 / l, None),
    ] {
        let tuning = Tuning { batch: method.takes(Knob::Batch).then_some(Batch::Rows(1)), ..Tuning::default() };
        let report = case.solve(&case.settings(method, tuning)).report;
        assert!((report.step.unwrap() / step - 1.0).abs() < 1e-6, "{method}");
        assert_eq!((report.method, report.loop_length), (method.name(), steps));
    }
    let optimal = Tuning { batch: Some(Batch::Optimal), ..Tuning::default() };
    let report = case.solve(&case.settings(Method::Auto, optimal)).report;
    assert_eq!((report.method, report.loop_length), ("free-svrg", Some(200)));
}

/// The last pass of each count is the one that evaluates the answer.
#[test]
fn with_no_tolerance_a_method_makes_only_its_own_passes() {
    let case = Case { intercept: false, ..Case::random(40, 6, 0.6, Loss::Logistic) };
    for (method, passes, paper_passes) in [
        (Method::FreeSvrg, 11, 16),
        (Method::Katyusha, 16, 26),
        (Method::AdaSvrg, 12, 17),
        (Method::Saga, 7, 7),
        (Method::Sag, 6, 6),
        (Method::Sgd, 6, 6),
        (Method::Adagrad, 6, 6),
        (Method::Nag, 6, 6),
    ] {
        let tuning = Tuning { batch: method.takes(Knob::Batch).then_some(Batch::Rows(4)), ..Tuning::default() };
        let report = case.solve(&Settings { tol: 0.0, max_epochs: Some(5), ..case.settings(method, tuning) }).report;
        assert_eq!((report.gradients, report.trace[5].paper_gradients), (40 * passes, 40 * paper_passes), "{method}");
    }
}
