//! Every method takes the steps of its naive twin, however a step is laid out: a wrong update can
//! still reach the right optimum.

use super::twin::Twin;
use super::{Case, assert_close, paper_solver, papers};
use crate::objective::{Context, Need};
use crate::runtime::Team;
use crate::solvers::Knob;
use crate::solvers::Solver;
use crate::solvers::papers::inner::{Layout, Split};
use crate::{Batch, Decay, LoopLength, Loss, Method, Sampling, Scaling, SnapshotRule, Tuning};

const EPOCHS: usize = 4;
const PENALTIES: [(f64, f64); 4] = [(0.05, 0.0), (0.05, 0.01), (0.0, 0.01), (0.0, 0.0)];

fn layouts(workers: &[usize]) -> Vec<Layout> {
    let kinds = [(Split::Columns, true), (Split::Columns, false), (Split::Rows, false)];
    workers.iter().flat_map(|&workers| kinds.map(|(split, is_lazy)| Layout { workers, split, is_lazy })).collect()
}

fn with_batch(method: Method, rows: usize) -> Tuning {
    Tuning { batch: method.takes(Knob::Batch).then_some(Batch::Rows(rows)), ..Tuning::default() }
}

/// Compares the first epochs in each of the layouts that the method can have.
fn compare(case: &Case, method: Method, tuning: &Tuning, layouts: &[Layout]) {
    let (f, mut settings) = (case.naive(), case.settings(method, tuning.clone()));
    let is_free = |at: usize| at < f.weights || case.intercept;
    let start: Vec<f64> = (0..f.len).map(|at| 0.02 * ((at * 7 % 5) as f64 - 2.0) * f64::from(is_free(at))).collect();
    let (expected, answer) = case.with_context(&settings, |cx| Twin::new(&f, cx, &settings).run(&start, EPOCHS));
    for &layout in layouts {
        (settings.tuning.layout, settings.threads) = (Some(layout), Some(layout.workers));
        case.with_context(&settings, |cx| {
            let cx = &Context { team: &Team::beyond_the_cores(layout.workers), ..*cx };
            let costs = crate::solvers::papers::setup::TimeModel::new(method, tuning, cx).costs;
            if (layout.is_lazy && (case.is_dense || costs.eager_work.is_some()))
                || (layout.workers > 1 && !costs.may_split)
            {
                return;
            }
            let mut solver = paper_solver(cx, &settings, &start);
            for (epoch, expected) in expected.iter().enumerate() {
                solver.advance(cx).unwrap();
                let what = || {
                    format!(
                        "{method}, {}, ({}, {}), {tuning:?}, {layout:?}, epoch {epoch}",
                        case.loss, case.l2, case.l1
                    )
                };
                // A full matrix has eigenvalues near δ, which magnify rounding.
                assert_close(solver.point(), expected, if tuning.scaling.is_some() { 1e-6 } else { 1e-9 }, &what);
                let zeros = |point: &[f64]| point.iter().map(|&value| value == 0.0).collect::<Vec<_>>();
                assert!(case.l1 == 0.0 || zeros(solver.point()) == zeros(expected), "the zeros differ: {}", what());
            }
            if let Some(answer) = &answer {
                solver.assess(cx, Need::Certain);
                assert_close(solver.point(), answer, 1e-9, &|| format!("the answer of {method}, {layout:?}"));
            }
        });
    }
}

#[test]
fn every_method_on_1_2_3_and_8_threads() {
    for (l2, l1) in [PENALTIES[0], PENALTIES[1]] {
        let case = Case::random(30, 70, 0.15, Loss::Logistic).penalised(l2, l1);
        papers().for_each(|method| compare(&case, method, &with_batch(method, 5), &layouts(&[1, 2, 3, 8])));
    }
}

#[test]
fn every_method_with_every_loss_and_penalty() {
    let losses = Loss::ALL.iter().copied().filter(|loss| loss.function().smoothness().is_some());
    for (index, (loss, (l2, l1))) in losses.flat_map(|loss| PENALTIES.map(|penalty| (loss, penalty))).enumerate() {
        let case = Case { intercept: index % 3 != 1, ..Case::random(24, 9, 0.4, loss).penalised(l2, l1) };
        let case = if index % 5 < 2 { case.weighted() } else { case };
        papers()
            .for_each(|method| compare(&case, method, &with_batch(method, [1, 4, 2][index % 3]), &layouts(&[1])[..2]));
    }
    for loss in [Loss::Hinge, Loss::EpsilonInsensitive(0.1)] {
        let case = Case::random(24, 9, 0.4, loss);
        compare(&case, Method::Sgd, &with_batch(Method::Sgd, 2), &layouts(&[1]));
        compare(&case, Method::Adagrad, &Tuning { step: Some(0.3), ..with_batch(Method::Adagrad, 2) }, &layouts(&[1]));
    }
}

#[test]
fn several_classes_and_dense_rows_on_several_threads() {
    for (is_dense, l1) in [(false, 0.0), (false, 0.01), (true, 0.0)] {
        let case = Case { is_dense, ..Case::random(20, 26, 0.3, Loss::Multinomial).weighted().penalised(0.002, l1) };
        papers().for_each(|method| compare(&case, method, &with_batch(method, 4), &layouts(&[2])));
    }
}

#[test]
fn every_sampling() {
    let case = Case::random(23, 20, 0.3, Loss::Logistic).weighted();
    for method in [Method::FreeSvrg, Method::Saga, Method::Sarah, Method::AdaSvrg, Method::Katyusha, Method::Adagrad] {
        for (&sampling, rows) in Sampling::ALL.iter().flat_map(|sampling| [1, 5, 23].map(|rows| (sampling, rows))) {
            let tuning = Tuning { sampling: Some(sampling), ..with_batch(method, rows) };
            compare(&case, method, &tuning, &layouts(if rows == 5 { &[2] } else { &[1] }));
        }
    }
}

#[test]
fn every_variant() {
    let base = with_batch(Method::Svrg, 3);
    let mut variants = vec![
        (Method::AdaSvrg, Tuning { loop_length: Some(LoopLength::Adaptive), ..base.clone() }),
        (Method::AdaSvrg, Tuning { average: true, ..base.clone() }),
        (Method::AdaSvrgMultistage, Tuning { snapshot: Some(SnapshotRule::Mean), ..base.clone() }),
        (Method::FreeSvrg, Tuning { probabilities: Some((1..=24).map(f64::from).collect()), ..base.clone() }),
        (Method::AdaHybrid, Tuning { switch_epoch: Some(2), ..base.clone() }),
        (Method::AdaHybrid, Tuning { switch_epoch: Some(0), ..base.clone() }),
        (Method::LSvrgD, Tuning { loop_length: Some(LoopLength::Steps(1)), ..base.clone() }),
        (Method::SmSvrgPlus, Tuning { loop_length: Some(LoopLength::Steps(6)), step: Some(0.05), ..base.clone() }),
    ];
    variants.extend(
        [Method::SvrgBb, Method::AdaSvrg, Method::Adagrad].map(|m| (m, Tuning { step: Some(0.1), ..base.clone() })),
    );
    variants.extend(Decay::ALL.iter().map(|&decay| (Method::Sgd, Tuning { decay: Some(decay), ..base.clone() })));
    for method in [Method::Svrg, Method::AdaSvrg] {
        variants
            .extend(SnapshotRule::ALL.iter().map(|&rule| (method, Tuning { snapshot: Some(rule), ..base.clone() })));
    }
    for (method, radius) in [Method::AdaSvrg, Method::Adagrad].into_iter().flat_map(|m| [(m, None), (m, Some(0.2))]) {
        variants.extend(
            Scaling::ALL.iter().map(|&scaling| (method, Tuning { scaling: Some(scaling), radius, ..base.clone() })),
        );
    }
    for l1 in [0.0, 0.01] {
        let case = Case::random(24, 17, 0.4, Loss::Logistic).penalised(0.05, l1);
        let meaningful = variants.iter().filter(|(_, tuning)| l1 == 0.0 || tuning.scaling != Some(Scaling::Full));
        meaningful.for_each(|(method, tuning)| compare(&case, *method, tuning, &layouts(&[1, 2])));
    }
}

/// The loops are long enough to outrun the scale and the history, and a weight must cross zero.
#[test]
fn lazy_updates_of_a_rare_feature() {
    let mut case = Case::random(100, 3, 0.8, Loss::Squared);
    case.rows.iter_mut().enumerate().for_each(|(at, row)| row[0] = if at == 17 { 3.0 } else { 0.0 });
    case.targets[17] = 9.0;
    let penalties = [0.01, 10.0, 1e6]
        .into_iter()
        .flat_map(|lambda| [(lambda, 0.0), (0.0, lambda), (lambda, lambda), (lambda, 0.01)]);
    for (l2, l1) in penalties {
        let case = case.clone().penalised(l2, l1);
        for method in
            [Method::FreeSvrg, Method::LSvrgD, Method::SvrgPlusPlus, Method::Saga, Method::Katyusha, Method::Sgd]
        {
            let steps = if method == Method::FreeSvrg { 4500 } else { 300 };
            let loop_length = method.takes(Knob::Loop).then_some(LoopLength::Steps(steps));
            compare(&case, method, &Tuning { loop_length, ..with_batch(method, 1) }, &layouts(&[1])[..1]);
        }
    }
}

#[test]
fn a_step_that_overshoots_the_penalty_is_still_the_naive_step() {
    for (step, l1) in [(0.1, 0.0), (0.15, 0.0), (0.1, 0.01), (0.15, 0.01)] {
        let case = Case::random(24, 9, 0.4, Loss::Logistic).penalised(10.0, l1);
        for method in [Method::SvrgPlusPlus, Method::Saga] {
            compare(&case, method, &Tuning { step: Some(step), ..with_batch(method, 2) }, &layouts(&[1]));
        }
    }
}

#[test]
fn a_repeated_run_gives_the_same_bits_and_another_seed_does_not() {
    let case = Case::random(40, 30, 0.3, Loss::Logistic);
    for (method, layout) in
        papers().filter(|method| method.takes(Knob::Batch)).zip(layouts(&[1, 2, 3]).into_iter().cycle())
    {
        let run = |seed: u64| {
            let mut settings = case.settings(method, Tuning { layout: Some(layout), ..with_batch(method, 6) });
            (settings.seed, settings.threads, settings.max_passes) = (seed, Some(layout.workers), 6.5);
            case.solve(&settings).coefficients
        };
        assert!(run(1) == run(1) && run(1) != run(2), "{method}");
    }
}
