//! Steps worked by hand from the papers' algorithms, on problems of one weight and no penalty.

use super::{Case, assert_close, paper_solver};
use crate::solvers::Solver;
use crate::{Batch, LoopLength, Loss, Method, Scaling, Settings, SnapshotRule, Solution, Tuning};

fn one_weight(rows: &[(f64, f64)], loss: Loss) -> Case {
    let (x, y) = rows.iter().map(|&(x, y)| (vec![x], y)).unzip();
    Case { intercept: false, ..Case::given(x, y, loss).penalised(0.0, 0.0) }
}

/// f(w) = (w − 4)²/2.
fn parabola() -> Case {
    one_weight(&[(1.0, 4.0)], Loss::Squared)
}

/// The gradient is −1 all the way to w = 999.
fn slope() -> Case {
    one_weight(&[(1.0, 1000.0)], Loss::Huber(1.0))
}

fn stepping(step: f64, steps: usize) -> Tuning {
    Tuning { step: Some(step), loop_length: Some(LoopLength::Steps(steps)), ..Tuning::default() }
}

fn after(case: &Case, method: Method, tuning: Tuning, epochs: usize) -> Solution {
    case.solve(&Settings { tol: 0.0, max_epochs: Some(epochs), ..case.settings(method, tuning) })
}

#[track_caller]
fn assert_answer(case: &Case, method: Method, tuning: Tuning, epochs: usize, expected: f64) {
    let weights = &after(case, method, tuning, epochs).coefficients.weights[0];
    assert_close(weights, &[expected], 1e-12, &|| method.to_string());
}

#[track_caller]
fn assert_snapshots(case: &Case, method: Method, tuning: Tuning, expected: &[f64]) {
    let settings = case.settings(method, tuning);
    let found: Vec<f64> = case.with_context(&settings, |cx| {
        let mut solver = paper_solver(cx, &settings, &[0.0; 2]);
        expected.iter().map(|_| solver.advance(cx).map(|_| solver.point()[0]).unwrap()).collect()
    });
    assert_close(&found, expected, 1e-12, &|| method.to_string());
}

/// With α = 1/2 the iterates are 0, 2, 3. As μ = 1, the snapshot is (0/2 + 2)/(1/2 + 1).
#[test]
fn free_svrg_averages_for_its_snapshot_and_returns_its_iterate() {
    assert_snapshots(&parabola(), Method::FreeSvrg, stepping(0.5, 2), &[4.0 / 3.0]);
    assert_answer(&parabola(), Method::FreeSvrg, stepping(0.5, 2), 1, 3.0);
}

/// With p = 1 the iterates are 0, 2, 3, 3.5, and the snapshot is always one behind.
#[test]
fn the_loopless_methods_return_their_iterate() {
    for method in [Method::LSvrgD, Method::LSvrg] {
        assert_snapshots(&parabola(), method, stepping(0.5, 1), &[0.0, 2.0, 3.0]);
        assert_answer(&parabola(), method, stepping(0.5, 1), 3, 3.5);
    }
}

/// With λ₂ = 1 the optimum is 2, and steps of 1/4 halve the distance to it. Each epoch is one step.
#[test]
fn a_fit_that_converges_returns_its_iterate_too() {
    let case = Case { rows: vec![vec![1.0]; 50_000], targets: vec![4.0; 50_000], ..parabola() }.penalised(1.0, 0.0);
    let tuning = Tuning { batch: Some(Batch::Rows(1)), ..stepping(0.25, 1) };
    let fit = case.solve(&Settings { tol: 1e-3, ..case.settings(Method::LSvrgD, tuning) });
    assert_close(
        &fit.coefficients.weights[0],
        &[2.0 - 2.0 * 0.5f64.powi(fit.report.epochs as i32)],
        1e-9,
        &String::new,
    );
}

/// x₁ = 0 has the gradient −4, so η = 3 leads to x₂ = 3. The mean of two iterates leaves x₃ out.
#[test]
fn ada_svrg_averages_from_its_first_iterate() {
    let tuning = Tuning { snapshot: Some(SnapshotRule::Mean), ..stepping(3.0, 2) };
    assert_snapshots(&parabola(), Method::AdaSvrg, tuning, &[1.5]);
}

/// A loop's first step has the length η, so loops of one step give the snapshots 1, 2 and 3.
#[test]
fn ada_svrg_can_return_the_mean_of_its_snapshots() {
    assert_answer(&parabola(), Method::AdaSvrg, stepping(1.0, 1), 3, 3.0);
    assert_answer(&parabola(), Method::AdaSvrg, Tuning { average: true, ..stepping(1.0, 1) }, 3, 2.0);
}

/// On the slope, step t has the length 1/√t, and is in m − t of the m iterates of a loop's mean.
#[test]
fn a_stage_ends_at_the_mean_of_its_snapshots() {
    let short = (3.0 + 2.0 / 2f64.sqrt() + 1.0 / 3f64.sqrt()) / 4.0;
    let long = (1..8).map(|t| f64::from(8 - t) / f64::from(t).sqrt()).sum::<f64>() / 8.0;
    let expected = [short, 2.0 * short, (1.0 + 2.0 + 3.0) / 3.0 * short, 2.0 * short + long];
    let tuning = Tuning { step: Some(1.0), snapshot: Some(SnapshotRule::Mean), ..Tuning::default() };
    assert_snapshots(&slope(), Method::AdaSvrgMultistage, tuning, &expected);
}

/// D = 10 and η = D/√2 give ρ² = 800, and f(0) − f* = 4.5. The scalar ν is 4ρ². For one weight the diagonal's is
/// the same but for δ.
#[test]
fn a_growing_loop_has_the_length_of_theorem_3() {
    for scaling in [Scaling::Scalar, Scaling::Diagonal] {
        let (loop_length, scaling) = (Some(LoopLength::Growing), Some(scaling));
        let tuning = Tuning { loop_length, radius: Some(5.0), scaling, ..Tuning::default() };
        let report = after(&one_weight(&[(1.0, 3.0)], Loss::Squared), Method::AdaSvrg, tuning, 1).report;
        assert_eq!(report.gradients - 2, (3200.0f64 / 4.5).ceil() as u64, "the steps between two snapshots");
    }
}

/// Eight steps of warm-up have the length 4/𝓛 = 4, and leave η = 4√8. The search then lets η double in each pass.
#[test]
fn adagrad_lengthens_its_step_where_the_loss_is_straight() {
    let eta = 4.0 * 8f64.sqrt();
    assert_answer(&slope(), Method::Adagrad, Tuning::default(), 10, 32.0 + 2.0 * eta / 3.0 + 4.0 * eta / 10f64.sqrt());
}

/// With ν = μ and αμ = 1/2, the four lengths would come in the ratios 1 : 2 : 4 : 8.
#[test]
fn s2gd_draws_every_length_equally_often() {
    let (trace, mut seen) = (after(&parabola(), Method::S2gd, stepping(0.5, 4), 800).report.trace, [0i32; 4]);
    trace.windows(2).for_each(|pair| seen[(pair[1].gradients - pair[0].gradients) as usize - 2] += 1);
    assert!(seen.iter().all(|count| (count - 200).abs() < 50), "{seen:?}");
}

/// The rows 1 and 2 have Lᵢ = 1 and 4. With p = (1/4, 3/4), max Lᵢ/(n·pᵢ) = 8/3, so Free-SVRG's α = 1/16. At 0 their
/// gradients are −4 and −8, which over n·pᵢ are −8 and −16/3.
#[test]
fn given_probabilities_set_the_draws_their_weights_and_the_step() {
    let case = one_weight(&[(1.0, 4.0), (2.0, 4.0)], Loss::Squared);
    let tuning = Tuning { probabilities: Some(vec![1.0, 3.0]), batch: Some(Batch::Rows(1)), ..Tuning::default() };
    assert!((after(&case, Method::FreeSvrg, tuning.clone(), 1).report.step.unwrap() - 1.0 / 16.0).abs() < 1e-15);
    let settings = case.settings(Method::Sgd, Tuning { step: Some(0.3), ..tuning });
    let first_step =
        |seed| case.solve(&Settings { seed, tol: 0.0, max_passes: 0.5, ..settings.clone() }).coefficients.weights[0][0];
    let steps: Vec<f64> = (0..400).map(first_step).collect();
    let [rare, common] = [2.4, 1.6].map(|length| steps.iter().filter(|&step| (step - length).abs() < 1e-12).count());
    assert!(rare + common == 400 && rare.abs_diff(100) < 35, "{rare} and {common}");
}
