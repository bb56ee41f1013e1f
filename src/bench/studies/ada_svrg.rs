//! The experiments of Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022) on step sizes.

use std::rc::Rc;

use super::judging::{MATCHES, against_best, race, tuned};
use super::{Design, Source, StudyOptions, chosen, each_case};
use crate::bench::case::Case;
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::PAPER_PASSES;
use crate::bench::lab::Lab;
use crate::bench::measurement::Measurement;
use crate::bench::protocol::Limits;
use crate::bench::report::{Finding, Table, number};
use crate::bench::trial::Trial;
use crate::error::Result;
use crate::objective::Loss;
use crate::solvers::{LoopLength, Method, Scaling};

pub(super) const STEPS: [f64; 6] = [1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0];
const RIVALS: [Method; 4] = [Method::Svrg, Method::LSvrg, Method::Sarah, Method::SvrgBb];
const LOOPS: usize = 50;
/// A step works if the gradient's norm ends below this share of where it began.
const WORKS: f64 = 1e-2;

pub(super) const TUNING_FREE: Design = Design {
    introduction: "After Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022). AdaSVRG runs untuned, \
        with loops of n/b steps and with adaptive ones. Each rival has loops of n/b steps, and the step that did best \
        on the first seed.",
    limits: Limits { tol: 1e-6, seeds: 5, max_passes: 100.0, ..Limits::USUAL },
    lists: &["batch", "step"],
    generated: None,
    run: |lab, source, options| at_each_batch(lab, source, options, &[1, 8, 64, 128], tuning_free),
};

pub(super) const STEP_ROBUSTNESS: Design = Design {
    introduction: "After Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022). Each method runs 50 \
        loops of n/b steps at each step size; for SVRG-BB that is only its first step. A step is said to work if the \
        gradient's norm ends below a hundredth of where it began. A cross marks a run that ended above its start.",
    limits: Limits { tol: 1e-6, seeds: 5, ..Limits::USUAL },
    run: |lab, source, options| at_each_batch(lab, source, options, &[64], step_robustness),
    ..TUNING_FREE
};

/// One batch size on one problem.
struct Part<'a> {
    case: &'a Case<'a>,
    batch: usize,
    steps: &'a [f64],
}

fn at_each_batch(
    lab: &mut Lab,
    source: &Source,
    options: &StudyOptions,
    usual_batches: &[usize],
    run: fn(&mut Lab, &Part) -> Result<()>,
) -> Result<()> {
    let usual_losses: &[Loss] = match source.losses[0] {
        Loss::Logistic => &[Loss::Logistic, Loss::Huber(1.0), Loss::Squared],
        Loss::Squared => &[Loss::Huber(1.0), Loss::Squared],
        _ => &source.losses,
    };
    let losses = chosen(&options.losses, usual_losses);
    let (strengths, steps) =
        (chosen(&options.strengths, &[1.0 / source.rows() as f64]), chosen(&options.steps, &STEPS));
    each_case(lab, source, (&losses, &strengths), |lab, case| {
        for batch in chosen(&options.batches, usual_batches) {
            if !lab.is_interrupted() {
                run(lab, &Part { case, batch, steps: &steps })?;
            }
        }
        Ok(())
    })
}

/// A method with loops of n/b steps.
pub(super) fn looping(method: Method, case: &Case, batch: usize) -> Trial {
    Trial::new(method).batch(batch).steps(case.facts.rows.div_ceil(batch))
}

pub(super) fn at_steps(trial: &Trial, steps: &[f64]) -> Vec<Trial> {
    steps.iter().map(|&step| trial.clone().step(step).noting(format!("α = {}", number(step)))).collect()
}

fn tuning_free(lab: &mut Lab, &Part { case, batch, steps }: &Part) -> Result<()> {
    let fixed = looping(Method::AdaSvrg, case, batch);
    let adaptive =
        fixed.clone().tuned(|tuning| tuning.loop_length = Some(LoopLength::Adaptive)).noting("adaptive loop");
    let mut measured = lab.measure_all(case, &[fixed, adaptive])?;
    for method in RIVALS {
        measured.extend(tuned(lab, case, at_steps(&looping(method, case, batch), steps))?);
    }
    let mut section = race(lab, case, &format!(", b = {batch}"), &measured, &[PAPER_PASSES]);
    let claim = "untuned ada-svrg matches the best-tuned rival";
    section.findings.extend(against_best(claim, measured.first(), measured.get(2..), (PAPER_PASSES, MATCHES)));
    lab.publish(section);
    Ok(())
}

/// A method's name, and what it did at each step.
struct Profile {
    name: String,
    trials: Vec<Rc<Measurement>>,
}

/// The gradient's norm at the end, as a share of that at the start.
fn fall(trial: &Measurement) -> f64 {
    trial.median(|run| match (run.gradient_norm, run.trace[0].gradient_norm) {
        (Some(end), Some(start)) if run.status != "diverged" && !end.is_nan() => end / start.max(f64::MIN_POSITIVE),
        _ => f64::INFINITY,
    })
}

impl Profile {
    fn working_steps(&self) -> usize {
        self.trials.iter().filter(|trial| fall(trial) <= WORKS).count()
    }

    fn best(&self) -> f64 {
        self.trials.iter().map(|trial| fall(trial)).fold(f64::INFINITY, f64::min)
    }

    fn series(&self, steps: &[f64]) -> Series {
        let points = || steps.iter().zip(&self.trials).map(|(&step, trial)| (step, fall(trial)));
        let rises = points().filter(|&(_, fall)| fall > 1.0).map(|(step, _)| (step, 1.0));
        Series::new(&self.name, points().filter(|&(_, fall)| fall <= 1.0)).missed(rises)
    }
}

fn step_robustness(lab: &mut Lab, &Part { case, batch, steps }: &Part) -> Result<()> {
    let counted = |trial: Trial| Trial { epochs: Some(LOOPS), ..trial };
    let scalar = counted(looping(Method::AdaSvrg, case, batch));
    let diagonal = scalar.clone().tuned(|tuning| tuning.scaling = Some(Scaling::Diagonal)).noting("diagonal");
    let untuned = lab.measure_all(case, &[scalar.clone().noting("untuned"), diagonal.clone().noting("untuned")])?;
    let rivals = RIVALS.map(|method| counted(looping(method, case, batch)));
    let mut profiles = Vec::new();
    for trial in [scalar, diagonal, counted(Trial::new(Method::Adagrad).batch(batch))].into_iter().chain(rivals) {
        profiles.push(Profile { trials: lab.measure_all(case, &at_steps(&trial, steps))?, name: trial.label });
    }
    let mut section = lab.section(case);
    section.title += &format!(", b = {batch}");
    let level = |(look, trial): (usize, &Rc<Measurement>)| {
        Series::new(&trial.label, steps.iter().map(|&step| (step, fall(trial)))).dashed().look(look)
    };
    let chart = Chart::new(&section.title, Axis::log("step size α"), Axis::log("‖∇F‖ after 50 loops / ‖∇F(0)‖"));
    let chart = chart.with(profiles.iter().map(|profile| profile.series(steps)));
    section.figure("by step", chart.with(untuned.iter().enumerate().map(level)));
    section.tables.push(robustness_table(&profiles, steps));
    section.findings = robustness_findings(&profiles, &untuned).into_iter().flatten().collect();
    lab.publish(section);
    Ok(())
}

fn robustness_table(profiles: &[Profile], steps: &[f64]) -> Table {
    let header = ["method".into()].into_iter().chain(steps.iter().map(|&step| number(step)));
    let mut table = Table::new("‖∇F‖ after 50 loops / ‖∇F(0)‖, by step", header);
    for profile in profiles {
        let cell = |index: usize| match profile.trials.get(index).map(|trial| fall(trial)) {
            None => "–".into(),
            Some(f64::INFINITY) => "diverged".into(),
            Some(fall) => format!("{fall:.1e}"),
        };
        table.row([profile.name.clone()].into_iter().chain((0..steps.len()).map(cell)));
    }
    table
}

fn robustness_findings(profiles: &[Profile], untuned: &[Rc<Measurement>]) -> Option<[Finding; 3]> {
    let ([scalar, _, adagrad, rivals @ ..], [untuned, diagonal]) = (profiles, untuned) else { return None };
    let fixed_steps = rivals.iter().filter(|rival| rival.name != Method::SvrgBb.name());
    let lead = scalar.working_steps() as f64 - fixed_steps.map(Profile::working_steps).max()? as f64;
    let counts: Vec<_> =
        [scalar].into_iter().chain(rivals).map(|it| format!("{} {}", it.name, it.working_steps())).collect();
    let wider = Finding {
        claim: "ada-svrg works at more steps than any of svrg, l-svrg and sarah".into(),
        held: Some(lead > 0.0),
        value: lead,
        evidence: format!("steps that work: {}", counts.join(", ")),
    };
    let no_lower = |claim: &str, fall_of_other: f64, least: f64| {
        let value = fall_of_other / fall(untuned);
        let evidence = format!("its gradient's norm ends at {} times that of untuned ada-svrg", number(value));
        Finding { claim: claim.into(), held: (!value.is_nan()).then_some(value >= least), value, evidence }
    };
    Some([
        wider,
        no_lower("the untuned diagonal variant gains less than a digit on the scalar one", fall(diagonal), 0.1),
        no_lower("adagrad at its best step is behind untuned ada-svrg", adagrad.best(), 1.0),
    ])
}
