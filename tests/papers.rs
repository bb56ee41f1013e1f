//! The papers' methods honour what their papers do not cover, or refuse it with the reason.

use svrg::{Batch, Bound, Examples, Loss, Matrix, Method, Report, Settings, SettingsBuilder, Status, Targets, Values};

const ROWS: usize = 40;
const COLS: usize = 6;

/// Those that draw or pass over rows at a step size, which no engine of `auto` takes.
fn papers() -> impl Iterator<Item = Method> {
    let takes_a_step = |&method: &Method| Settings::builder().method(method).step(1.0).build().is_ok();
    Method::ALL.iter().copied().filter(|&method| method != Method::Auto).filter(takes_a_step)
}

fn wave(count: usize, pace: f64) -> Vec<f64> {
    (0..count).map(|at| (pace * (at * at) as f64).sin()).collect()
}

/// Lends rows with offsets and positive targets, dense and then sparse.
fn with_examples(mut work: impl FnMut(Examples)) {
    let values: Vec<_> = wave(ROWS * COLS, 0.7).into_iter().map(|x| if x.abs() < 0.7 { 0.0 } else { x }).collect();
    let (targets, offsets) = (Vec::from_iter(wave(ROWS, 1.3).into_iter().map(|y| 1.5 + y)), wave(ROWS, 2.9));
    let dense = Matrix::dense(ROWS, COLS, Values::F64(&values)).unwrap();
    let sparse = svrg::to_sprs(dense);
    for x in [dense, svrg::from_sprs(sparse.view()).unwrap()] {
        work(Examples::new(x, Targets::Real(&targets)).with_offsets(&offsets));
    }
}

fn fit(examples: &Examples, builder: SettingsBuilder) -> svrg::Result<Report> {
    Ok(svrg::solve(examples, &builder.l2(0.1).threads(1).max_passes(3000.0).build()?)?.report)
}

/// Without variance reduction a method only nears the optimum. So does AdaSVRG at a fixed η, as the first step of
/// each loop has that length.
fn assert_reaches(found: &Report, wanted: &Report) {
    let is_noisy =
        ["sgd", "adagrad"].contains(&found.method) || (found.method.starts_with("ada") && found.step.is_some());
    assert!(is_noisy || found.status == Status::Converged, "{}, {}: {:?}", found.method, found.loss, found.notes);
    let error = (found.objective / wanted.objective - 1.0).abs();
    assert!(error <= if is_noisy { 1e-2 } else { 2e-6 }, "{}, {}: {error:e}", found.method, found.loss);
}

#[test]
fn an_offset_under_the_squared_loss_is_a_shift_of_the_target() {
    assert_eq!(papers().count(), 20);
    with_examples(|examples| {
        let (Targets::Real(targets), Some(offsets)) = (examples.targets, examples.offsets) else { unreachable!() };
        let shifted: Vec<_> = targets.iter().zip(offsets).map(|(y, offset)| y - offset).collect();
        for builder in [Settings::builder(), Settings::builder().l1(0.02)] {
            let wanted = fit(&Examples::new(examples.x, Targets::Real(&shifted)), builder.clone()).unwrap();
            papers()
                .for_each(|method| assert_reaches(&fit(&examples, builder.clone().method(method)).unwrap(), &wanted));
        }
    });
}

#[test]
fn a_loss_with_no_global_l_is_refused_unless_it_has_a_step() {
    with_examples(|examples| {
        for loss in [Loss::Poisson, Loss::Gamma, Loss::Tweedie(1.5)] {
            let wanted = fit(&examples, Settings::builder().loss(loss)).unwrap();
            for method in papers() {
                let builder = Settings::builder().loss(loss).method(method);
                let refusal = fit(&examples, builder.clone()).unwrap_err().to_string();
                assert!(refusal.contains("a log link has none: give a step"), "{refusal}");
                assert_reaches(&fit(&examples, builder.step(0.03)).unwrap(), &wanted);
            }
        }
    });
}

#[test]
fn factors_bounds_and_groups_are_refused() {
    let (plain, several) = (Settings::builder().l1(0.01), wave(2 * ROWS, 0.4));
    with_examples(|examples| {
        let two_targets = Examples::new(examples.x, Targets::Several { values: &several, count: 2 });
        for (examples, shaped) in [
            (examples, plain.clone().penalty_factors(vec![0.0, 1.0, 1.0, 1.0, 1.0, 1.0])),
            (examples, plain.clone().penalty_factors(vec![2.0; COLS])),
            (examples, plain.clone().lower(Bound::All(0.0))),
            (examples, plain.clone().upper(Bound::Each(vec![0.1; COLS]))),
            (examples, plain.clone().groups(vec![0, 0, 1, 1, 2, 2])),
            (two_targets, plain.clone().group_outputs(true)),
        ] {
            assert_eq!(fit(&examples, shaped.clone()).unwrap().status, Status::Converged);
            // With a batch size, `auto` is Free-SVRG.
            let refused = papers().map(|method| shaped.clone().method(method));
            for builder in refused.chain([shaped.clone().batch(Batch::Rows(2))]) {
                let refusal = fit(&examples, builder).unwrap_err().to_string();
                assert!(
                    refusal.contains("takes no penalty factors, bounds or groups: use the method auto"),
                    "{refusal}"
                );
            }
        }
    });
}
