//! The solver on a cluster of threads, each with its own rows of data that is sorted by label.

use svrg::internal::Cluster;
use svrg::{ClassWeight, Coefficients, Control, Loss, Method, Result, Settings, Solution, Status, solve, solve_with};

use crate::cluster::on_ranks;
use crate::problems::{Problem, Shape, assert_none, settings};

const NARROW: Shape = Shape { rows: 600, cols: 20, density: 1.0 };
const WIDE: Shape = Shape { rows: 100, cols: 500, density: 0.03 };
/// (λ₂, λ₁).
const PENALTIES: [(f64, f64); 3] = [(1e-2, 0.0), (0.0, 4e-3), (1e-2, 2e-3)];

/// Where the ranks' rows end, in percent: equal shards, unequal ones, and empty ones first and inside.
const DEALS: [&[usize]; 3] = [&[50, 100], &[1, 80, 100], &[0, 30, 30, 100]];

/// Rank 1 holds its rows as sparse ones, as a shard may whose neighbours are dense.
fn share(
    problem: &Problem,
    settings: &Settings,
    deal: &[usize],
    start: Option<&Coefficients>,
) -> Vec<Option<Result<Solution>>> {
    on_ranks(deal.len(), |member| {
        let (rank, end) = (member.rank(), |percent: usize| problem.rows() * percent / 100);
        let rows = rank.checked_sub(1).map_or(0, |before| end(deal[before]))..end(deal[rank]);
        let mut control = Control::default();
        control.cluster = Some(member);
        control.warm_start = start;
        solve_with(&problem.part(rows, rank == 1 && deal.len() == 3), settings, control)
    })
}

/// The solution, if all ranks have the same bits.
fn agreed(outcomes: Vec<Option<Result<Solution>>>) -> std::result::Result<Solution, String> {
    let outcomes = outcomes.into_iter().collect::<Option<Result<Vec<_>>>>().ok_or("a rank panicked")?;
    let solutions = outcomes.map_err(|error| error.to_string())?;
    let essence = |found: &Solution| (found.coefficients.clone(), found.report.status, found.report.gap);
    let agree = solutions.iter().all(|solution| essence(solution) == essence(&solutions[0]));
    solutions.into_iter().next().filter(|_| agree).ok_or("the ranks' bits differ".into())
}

fn fault(problem: &Problem, settings: &Settings, deal: &[usize], start: Option<&Coefficients>) -> Option<String> {
    let alone = solve(&problem.whole(), settings).unwrap();
    let fault = agreed(share(problem, settings, deal, start))
        .map_or_else(Some, |found| problem.fault(settings, &found, &alone))?;
    let Settings { method, loss, penalty, intercept, .. } = settings;
    Some(format!("{method}, {loss:?}, {penalty:?}, intercept {intercept}, deal {deal:?}: {fault}"))
}

/// Every loss, with and without an intercept. The deals take turns.
fn check_grid(shape: Shape, method: Method, penalties: &[(f64, f64)]) {
    let mut faults = Vec::new();
    for (turn, &loss) in Loss::ALL.iter().enumerate() {
        let problem = Problem::new(shape, loss);
        let cases = penalties.iter().flat_map(|&penalty| [(penalty, true), (penalty, false)]);
        for (((l2, l1), intercept), deal) in cases.zip(DEALS.iter().cycle().skip(turn)) {
            let mut settings = settings(loss, l2, l1);
            (settings.method, settings.intercept) = (method, intercept);
            faults.extend(fault(&problem, &settings, deal, None));
        }
    }
    assert_none(&faults);
}

#[test]
fn auto_on_narrow_rows() {
    check_grid(NARROW, Method::Auto, &[&PENALTIES[..], &[(0.0, 0.0)]].concat());
}

#[test]
fn auto_on_wide_rows() {
    check_grid(WIDE, Method::Auto, &PENALTIES);
}

#[test]
fn sdca_by_name() {
    [NARROW, WIDE].into_iter().for_each(|shape| check_grid(shape, Method::Sdca, &PENALTIES[..1]));
    let mut settings = settings(Loss::Logistic, 0.0, 1e-3);
    settings.method = Method::Sdca;
    assert_eq!(fault(&Problem::new(WIDE, Loss::Logistic), &settings, DEALS[1], None), None);
}

#[test]
fn preconditioned_svrg_by_name() {
    [NARROW, WIDE].into_iter().for_each(|shape| check_grid(shape, Method::PreconditionedSvrg, &PENALTIES[..1]));
}

#[test]
fn working_set_by_name() {
    [NARROW, WIDE].into_iter().for_each(|shape| check_grid(shape, Method::WorkingSet, &PENALTIES[2..]));
}

/// Large enough for sampled sketches, inner loops, single precision and several threads a rank.
#[test]
fn larger_problems_on_several_threads_a_rank() {
    let mut faults = Vec::new();
    for shape in [Shape { rows: 12_000, cols: 100, density: 1.0 }, Shape { rows: 12_000, cols: 10_000, density: 0.005 }]
    {
        for (loss, deal) in [Loss::Logistic, Loss::Multinomial, Loss::SquaredHinge].into_iter().zip(DEALS.iter().rev())
        {
            let problem = Problem::new(shape, loss);
            for (method, l1) in
                [(Method::Auto, 0.0), (Method::PreconditionedSvrg, 0.0), (Method::Sdca, 0.0), (Method::Auto, 3e-4)]
            {
                let mut settings = settings(loss, 3e-4, l1);
                (settings.method, settings.threads) = (method, Some(3));
                faults.extend(fault(&problem, &settings, deal, None).map(|fault| format!("{shape:?}, {fault}")));
            }
        }
    }
    assert_none(&faults);
}

#[test]
fn weights_standardizing_several_classes_and_warm_starts() {
    let mut faults = Vec::new();
    for (shape, (l2, l1)) in [NARROW, WIDE].into_iter().flat_map(|shape| [(shape, PENALTIES[0]), (shape, PENALTIES[2])])
    {
        let mut problem = Problem::with_classes(shape, 3);
        // The first rank of the second deal has only rows of weight 0.
        problem.weights = Some((0..shape.rows).map(|row| if row < 10 { 0.0 } else { (row % 4) as f64 }).collect());
        let plain = settings(Loss::SquaredHinge, l2, l1);
        let start = solve(&problem.whole(), &settings(Loss::SquaredHinge, 3.0 * l2, 3.0 * l1)).unwrap().coefficients;
        faults.extend(fault(&problem, &plain, DEALS[1], None));
        faults.extend(fault(&problem, &plain, DEALS[2], Some(&start)));
        let mut scaled = settings(Loss::Logistic, 30.0 * l2, 10.0 * l1);
        (scaled.standardize, scaled.class_weight) = (true, ClassWeight::Balanced);
        faults.extend(DEALS.iter().filter_map(|deal| fault(&problem, &scaled, deal, None)));
    }
    assert_none(&faults);
}

#[test]
fn all_ranks_stop_together_when_a_budget_ends() {
    for (shape, (l2, l1)) in [NARROW, WIDE].into_iter().flat_map(|shape| PENALTIES.map(|penalty| (shape, penalty))) {
        let (problem, mut settings) = (Problem::new(shape, Loss::Logistic), settings(Loss::Logistic, l2, l1));
        (settings.tol, settings.max_passes, settings.full_trace) = (0.0, 4.0, true);
        for deal in DEALS {
            let report = agreed(share(&problem, &settings, deal, None)).unwrap().report;
            assert_eq!(report.status, Status::Budget);
            assert!(report.passes >= 4.0, "{shape:?}, {deal:?}: only {} passes were spent", report.passes);
        }
    }
}

#[test]
fn one_ranks_interrupt_stops_all() {
    let (problem, settings) = (Problem::new(NARROW, Loss::Logistic), settings(Loss::Logistic, 1e-3, 0.0));
    let outcomes = on_ranks(3, |member| {
        let (mut control, interrupt) = (Control::default(), || member.rank() == 2);
        control.cluster = Some(member);
        control.interrupt = Some(&interrupt);
        solve_with(&problem.part(200 * member.rank()..200 * (member.rank() + 1), false), &settings, control)
    });
    assert_eq!(agreed(outcomes).unwrap().report.status, Status::Interrupted);
}

#[test]
fn one_ranks_bad_value_is_an_error_on_all() {
    for (shape, (l2, l1)) in [NARROW, WIDE].into_iter().flat_map(|shape| PENALTIES.map(|penalty| (shape, penalty))) {
        let mut problem = Problem::new(shape, Loss::Logistic);
        problem.spoil(shape.rows - 1);
        let outcomes = share(&problem, &settings(Loss::Logistic, l2, l1), DEALS[0], None);
        let errors: Vec<_> = outcomes.into_iter().map(|outcome| outcome.unwrap().unwrap_err().to_string()).collect();
        assert!(errors[0].contains("rank 1") && errors[1].contains("NaN"), "{errors:?}");
    }
}

#[test]
fn what_cannot_be_shared_is_refused_by_name() {
    let (problem, mut settings) = (Problem::new(NARROW, Loss::Logistic), settings(Loss::Logistic, 1e-3, 1e-3));
    settings.method = Method::Saga;
    let error = agreed(share(&problem, &settings, DEALS[0], None)).unwrap_err();
    assert!(error.contains("saga runs in one process only"), "{error}");
}

#[test]
fn wide_rows_take_at_most_twice_the_passes_of_one_process() {
    let problem = Problem::new(Shape { rows: 8000, cols: 40_000, density: 0.003 }, Loss::Logistic);
    for intercept in [false, true] {
        let mut settings = settings(Loss::Logistic, 1.0 / 8000.0, 0.0);
        (settings.method, settings.intercept) = (Method::Sdca, intercept);
        let alone = solve(&problem.whole(), &settings).unwrap();
        for deal in [&[50, 100][..], &[25, 50, 75, 100], &[12, 25, 37, 50, 62, 75, 87, 100]] {
            let found = agreed(share(&problem, &settings, deal, None)).unwrap();
            assert_eq!(problem.fault(&settings, &found, &alone), None);
            assert!(
                found.report.passes <= 2.0 * alone.report.passes,
                "{} on {deal:?}, {} alone",
                found.report.passes,
                alone.report.passes
            );
        }
    }
}
