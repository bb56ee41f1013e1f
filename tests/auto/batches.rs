//! Dual ascent in large batches, and the papers' methods in a flattened metric.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::{Batch, Grid, Loss, Method, Report, Settings, Status};

use crate::case::Case;
use crate::trial::{Known, Trial};

fn in_batches(case: &Case, batch: Batch, threads: usize) -> Settings {
    let mut settings = case.settings(Method::Sdca);
    (settings.tuning.batch, settings.threads) = (Some(batch), Some(threads));
    settings
}

/// A log with three long-tailed IDs, each with a group that follows from it, sorted by the first.
fn log_of_ids(rows: usize, loss: Loss) -> Case {
    const LEVELS: usize = 3000;
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut ids = Vec::from_iter((0..rows).map(|_| [(); 3].map(|()| (LEVELS as f64).powf(random.random()) as usize)));
    ids.sort_unstable();
    let columns = |(field, id): (usize, &usize)| [2 * field * LEVELS + id, (2 * field + 1) * LEVELS + id % 7];
    let mut case = Case::random(1, 6 * LEVELS, 0.001, loss, 0).variant(1);
    case.rows =
        ids.iter().map(|ids| ids.iter().enumerate().flat_map(columns).map(|col| (col, 1.0)).collect()).collect();
    let target = |row: &Vec<(usize, f64)>| {
        let score = row.iter().map(|&(col, _)| (col as f64).sin()).sum::<f64>() / 2.0 + random.random_range(-2.0..2.0);
        if loss.is_classification() { f64::from(score > 0.5) } else { score }
    };
    case.targets = case.rows.iter().map(target).collect();
    case
}

fn converged(case: &Case, settings: &Settings) -> Report {
    let report = case.solve(settings).report;
    assert_eq!(report.status, Status::Converged, "{:?}", report.gap);
    report
}

#[test]
fn every_loss_and_penalty_reaches_the_optimum() {
    let mut trial = Trial::default();
    for (at, &loss) in Loss::ALL.iter().enumerate() {
        for (variant, (l2, l1)) in [(0.02, 0.0), (0.02, 0.01), (0.0, 0.02)].into_iter().enumerate() {
            let has_kink = matches!(loss, Loss::Hinge | Loss::EpsilonInsensitive(_) | Loss::Quantile(_));
            if l2 > 0.0 || !has_kink {
                let known =
                    Known::new(Case::random(60, 12, 0.3, loss, at as u64).penalised(l2, l1).variant(at + variant));
                trial.solves(&known, &in_batches(&known.case, Batch::Optimal, 1));
                // Most of its columns are cold, and many are rare.
                let known = known.tiled(100, 1);
                trial.solves(&known, &in_batches(&known.case, Batch::Rows(200), 3));
            }
        }
    }
}

#[test]
fn a_sorted_log_takes_no_more_passes_on_many_threads() {
    for (loss, c, l1, most) in
        [(Loss::Logistic, 1.0, 0.0, 14.0), (Loss::Squared, 30.0, 0.0, 33.0), (Loss::Logistic, 0.0, 2.0, 70.0)]
    {
        let rows = 60_000;
        let case =
            log_of_ids(rows, loss).penalised(if c > 0.0 { 1.0 / (c * rows as f64) } else { 0.0 }, l1 / rows as f64);
        let [few, again, many] =
            [2, 2, 64].map(|threads| converged(&case, &in_batches(&case, Batch::Optimal, threads)));
        let sizing = many.sizing.unwrap();
        assert!(sizing.batch >= 500 && sizing.smoothness_before > 30.0 * sizing.smoothness, "{sizing:?}");
        assert_eq!((few.objective, few.passes), (again.objective, again.passes));
        assert!((few.objective / many.objective - 1.0).abs() < 1e-6);
        assert!(few.passes < most && many.passes < 1.5 * few.passes, "{loss}: {} and {}", few.passes, many.passes);
    }
}

#[test]
fn auto_takes_large_batches_on_such_a_log_and_along_its_path() {
    let case = log_of_ids(100_000, Loss::Logistic).penalised(1e-5, 0.0);
    let settings = case.settings(Method::Auto);
    let alone = converged(&case, &settings);
    assert!(alone.sizing.is_some(), "{}", alone.method);
    let steps =
        case.with_examples(|examples| svrg::path(examples, &settings, &Grid::ridge(5).between(1e-3, 1e-5))).unwrap();
    let last = &steps[4].report;
    assert!(steps.iter().all(|step| step.report.status == Status::Converged) && last.sizing.is_some());
    assert!(
        (last.objective / alone.objective - 1.0).abs() < 1e-6 && last.passes < alone.passes + 2.0,
        "{} {}",
        last.passes,
        alone.passes
    );
}

#[test]
fn a_batch_far_past_the_free_one_is_slower_but_safe() {
    let case = log_of_ids(20_000, Loss::Squared).penalised(5e-5, 0.0);
    let free = converged(&case, &in_batches(&case, Batch::Shared, 2));
    let large = converged(&case, &in_batches(&case, Batch::Rows(8 * free.batch), 2));
    assert!(large.batch == 8 * free.batch && large.passes > 2.0 * free.passes, "{} {}", large.passes, free.passes);
}

/// All rows share a thousand columns, whose squares are too small to be ranked beside each row's own.
#[test]
fn the_safeguard_shrinks_a_batch_that_the_estimate_has_got_wrong() {
    let (rows, shared) = (2400, 1000);
    let mut case =
        Case::random(1, shared + 20 * rows, 1e-4, Loss::Squared, 0).penalised(1.0 / rows as f64, 0.0).variant(0);
    let row =
        |at: usize| (0..shared).map(|col| (col, 0.02)).chain((0..20).map(move |own| (shared + 20 * at + own, 1.0)));
    (case.rows, case.targets) = (0..rows).map(|at| (row(at).collect(), 1.0 + (at as f64).sin())).unzip();
    let settings = in_batches(&case, Batch::Optimal, 8);
    let mut brief = settings.clone();
    brief.max_epochs = Some(0);
    let (first, last) = (case.solve(&brief).report, converged(&case, &settings));
    assert!(3 * last.batch <= 2 * first.batch && last.passes < 60.0, "{} {} {}", first.batch, last.batch, last.passes);
}

#[test]
fn preconditioning_reaches_the_optimum_in_batches_that_the_plain_methods_cannot_take() {
    let mut trial = Trial::default();
    for method in [Method::FreeSvrg, Method::LSvrgD] {
        for (at, loss) in [Loss::Logistic, Loss::Squared, Loss::Multinomial].into_iter().enumerate() {
            let known = Known::new(Case::random(200, 30, 0.5, loss, at as u64).penalised(0.02, 0.0).variant(at + 1));
            let mut settings = known.case.settings(method);
            settings.tuning.precondition = true;
            trial.solves(&known, &settings);
        }
        let case = log_of_ids(20_000, Loss::Logistic).penalised(1e-3, 0.0).variant(0);
        let mut settings = case.settings(method);
        settings.tuning.precondition = true;
        let flattened = converged(&case, &settings);
        (settings.tuning.precondition, settings.tuning.batch) = (false, Some(Batch::Rows(flattened.batch)));
        let plain = converged(&case, &settings);
        assert!(
            flattened.batch > 300 && 2.0 * flattened.passes < plain.passes,
            "{} {}",
            flattened.passes,
            plain.passes
        );
    }
}
