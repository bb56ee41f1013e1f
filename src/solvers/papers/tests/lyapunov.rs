//! The Lyapunov functions of Free-SVRG and L-SVRG-D fall at their theorems' rates, in the mean over seeds.

use rand::Rng;

use super::naive::{minus, norm};
use super::twin::Twin;
use super::{Case, paper_solver};
use crate::objective::{Context, Need};
use crate::solvers::Solver;
use crate::solvers::papers::inner::COIN_STREAM;
use crate::solvers::papers::setup::Setup;
use crate::theory::{free_svrg, l_svrg_d};
use crate::{Batch, LoopLength, Loss, Method, Sampling, Settings, Tuning};

const SEEDS: u64 = 60;

/// Runs whole loops and then some steps, and gives the snapshot w and the iterate x.
fn state_after(cx: &Context, settings: &Settings, loops: usize, rows: usize) -> [Vec<f64>; 2] {
    cx.meter.allow(f64::INFINITY);
    let mut solver = paper_solver(cx, settings, &vec![0.0; cx.problem.point_len()]);
    (0..loops).for_each(|_| drop(solver.advance(cx)));
    solver.assess(&Context { target: 0.0, ..*cx }, Need::Worthwhile);
    let snapshot = solver.point().to_vec();
    // A loop that the budget cuts short answers with its iterate.
    cx.meter.allow(rows as f64);
    solver.advance(cx).unwrap();
    [snapshot, solver.point().to_vec()]
}

/// `measure` gives the theorem's factor after some time, and that time's state and weight on f(w) − f*.
fn assert_falls(
    method: Method,
    samplings: &[Sampling],
    measure: impl Fn(&Context, &Settings, &Setup, i32) -> (f64, [Vec<f64>; 2], f64),
) {
    for (loss, batch, steps) in [(Loss::Squared, 1, 30), (Loss::Logistic, 4, 12), (Loss::Squared, 10, 200)] {
        let case = Case { intercept: false, ..Case::random(30, 4, 0.8, loss) };
        let (f, batch, loop_length) = (case.naive(), Some(Batch::Rows(batch)), Some(LoopLength::Steps(steps)));
        let optimum = f.optimum();
        for &sampling in samplings {
            let settings =
                case.settings(method, Tuning { batch, loop_length, sampling: Some(sampling), ..Tuning::default() });
            let means = case.with_context(&settings, |cx| {
                let setup = Twin::new(&f, cx, &settings).setup;
                [0, 1, 2, 5].map(|time| {
                    let runs = (0..SEEDS).map(|seed| measure(&Context { seed, ..*cx }, &settings, &setup, time));
                    let scaled = runs.map(|(factor, [w, x], weight)| {
                        (norm(&minus(&x, &optimum)).powi(2) + weight * (f.objective(&w) - f.objective(&optimum)))
                            / factor
                    });
                    scaled.sum::<f64>() / SEEDS as f64
                })
            });
            assert!(means.is_sorted_by(|earlier, later| later <= earlier), "{loss}, {sampling}: {means:?}");
        }
    }
}

#[test]
fn free_svrg_meets_its_theorem() {
    assert_falls(Method::FreeSvrg, &Sampling::ALL[..4], |cx, settings, setup, loops| {
        let (step, mu) = (setup.step, setup.constants.mu);
        let total: f64 = (0..setup.steps as i32).map(|age| (1.0 - step * mu).powi(age)).sum();
        let factor = free_svrg::rate(step, mu, setup.steps as f64).powi(loops);
        (factor, state_after(cx, settings, loops as usize, 0), 8.0 * step * step * setup.expected.residual * total)
    });
}

#[test]
fn l_svrg_d_meets_its_theorem() {
    assert_falls(Method::LSvrgD, &[Sampling::Nice], |cx, settings, setup, time| {
        let (p, steps, mut coin) = (1.0 / setup.steps as f64, time * setup.steps as i32, cx.random(COIN_STREAM));
        let (loops, since) = (0..steps).fold((0, 0), |(loops, since), _| match coin.random::<f64>() < p {
            true => (loops + 1, 0),
            false => (loops, since + 1),
        });
        let square_step = setup.step.powi(2) * (1.0 - p).powi(since as i32);
        let weight = 8.0 * square_step * setup.expected.smoothness / (p * (3.0 - 2.0 * p));
        let factor = l_svrg_d::rate(setup.step, setup.constants.mu, p).powi(steps);
        (factor, state_after(cx, settings, loops, since * setup.batch), weight)
    });
}
