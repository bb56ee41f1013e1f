//! The estimators of L, Lmax and μ, and the choices that rest on them.

use super::Case;
use super::naive::dot;
use crate::objective::Passes;
use crate::solvers::papers::inner::{Costs, Curvature, Split};
use crate::{Loss, Method, Settings, Tuning};

#[test]
fn the_constants_are_those_of_the_whole_matrix() {
    for (index, loss) in
        [Loss::Squared, Loss::Logistic, Loss::Multinomial, Loss::SquaredHinge].repeat(3).into_iter().enumerate()
    {
        let case = Case { intercept: index < 8, is_dense: index % 3 == 0, ..Case::random(50, 12, 0.5, loss) };
        let case = if index < 4 { case.weighted() } else { case };
        let (f, settings) = (case.naive(), case.settings(Method::Auto, Tuning::default()));
        let found = case.with_examples(|examples| crate::fit::plan(examples, &settings)).unwrap().constants;
        let of_rows = f.rows.iter().zip(&f.shares).map(|(row, share)| 50.0 * share * f.bound() * dot(row, row));
        let (of_rows, spectrum) = (of_rows.collect::<Vec<_>>(), f.spectrum());
        let least = if loss == Loss::Squared { spectrum[0] } else { 0.0 };
        let expected = [
            spectrum[spectrum.len() - 1],
            of_rows.iter().copied().fold(0.0, f64::max),
            of_rows.iter().sum::<f64>() / 50.0,
            least,
        ];
        for (found, expected) in [found.l, found.l_max, found.l_mean, found.mu].into_iter().zip(expected) {
            assert!((found / (expected + case.l2) - 1.0).abs() < 1e-6, "case {index}: {found}, not {expected} + l2");
        }
    }
}

#[test]
fn a_sample_gives_l_well_enough_even_if_one_row_dominates() {
    for heavy in [1.0, 3000.0] {
        let weights = Some((0..9000).map(|row| if row == 4321 { heavy } else { 1.0 }).collect());
        let case = Case { weights, intercept: false, ..Case::random(9000, 8, 0.5, Loss::Logistic).penalised(0.0, 0.1) };
        let rough = case.with_context(&case.settings(Method::Svrg, Tuning::default()), |cx| {
            Curvature::new(cx, &Passes::new(cx)).unwrap().constants(cx, 1).l
        });
        let ratio = rough / case.naive().spectrum()[7];
        assert!((0.95..1.25).contains(&ratio) && ratio != 1.0, "{ratio}");
    }
}

#[test]
fn threads_go_where_a_step_has_work_for_them() {
    let layout = |case: Case, batch: usize| {
        let mut costs = case.with_context(&case.settings(Method::Svrg, Tuning::default()), Costs::new);
        costs.threads = 4;
        costs.best_layout(batch).0
    };
    let (narrow, wide) = (Case::random(50, 20, 1.0, Loss::Logistic), Case::random(10, 50_000, 0.005, Loss::Logistic));
    assert_eq!(layout(narrow.clone(), 1).workers, 1);
    assert!(matches!(layout(narrow, 2000), layout if (layout.workers, layout.split) == (4, Split::Rows)));
    assert!(
        matches!(layout(wide, 8), layout if (layout.workers, layout.split, layout.is_lazy) == (4, Split::Columns, true))
    );
}

#[test]
fn the_plan_is_what_the_fit_does() {
    let case = Case::random(500, 10, 0.5, Loss::Logistic).penalised(0.1, 0.0);
    for method in [Method::FreeSvrg, Method::LSvrgD, Method::Katyusha] {
        let settings = Settings { threads: Some(2), ..case.settings(method, Tuning::default()) };
        let plan = case.with_examples(|examples| crate::fit::plan(examples, &settings)).unwrap();
        let (planned, report) = (plan.settings.last().unwrap(), case.solve(&settings).report);
        assert_eq!(
            (planned.batch, Some(planned.loop_length), planned.step),
            (report.batch, report.loop_length, report.step)
        );
        assert!(planned.batch > 1 && plan.predicted_seconds(planned.batch, 1) < plan.predicted_seconds(1, 1));
    }
}
