//! The experiments of Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022) on step sizes.

use std::rc::Rc;

use super::judging::{MATCHES, Yardstick, race};
use super::{Design, Source, StudyOptions, chosen, each_case};
use crate::bench::case::Case;
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::{Height, PAPER_PASSES};
use crate::bench::lab::Lab;
use crate::bench::measurement::Measurement;
use crate::bench::protocol::Limits;
use crate::bench::report::{Claim, Finding, Table};
use crate::bench::run::Run;
use crate::bench::trial::Trial;
use crate::bench::wording::number;
use crate::error::Result;
use crate::objective::Loss;
use crate::solvers::{LoopLength, Method, Scaling};

pub(super) const STEPS: [f64; 6] = [1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0];
const RIVALS: [Method; 4] = [Method::Svrg, Method::LSvrg, Method::Sarah, Method::SvrgBb];
const LOOPS: usize = 50;
/// A step works if the gradient's norm ends below this share of where it began.
const WORKS: f64 = 1e-2;
/// Digits of the gradient's norm beyond these are rounding, and count for no method.
const MOST_DIGITS: f64 = 12.0;
/// "Depends heavily on the step" is taken to mean that the best and the worst end this many digits apart.
const HEAVILY: f64 = 2.0;

pub(super) const TUNING_FREE: Design = Design {
    introduction: "After Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022). AdaSVRG runs untuned, \
        with loops of n/b steps and with adaptive ones. Each rival has loops of n/b steps, and the step that did best \
        on the first seed. The paper plots the gradient's norm, so methods are ranked by the passes that each of its \
        digits takes.",
    limits: Limits { tol: 1e-10, seeds: 5, max_passes: 100.0, ..Limits::USUAL },
    lists: &["batch", "step"],
    generated: None,
    run: |lab, source, options| at_each_batch(lab, source, options, &[1, 8, 64, 128], tuning_free),
};

pub(super) const STEP_ROBUSTNESS: Design = Design {
    introduction: "After Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022). Each method runs 50 \
        loops of n/b steps at each step size; for SVRG-BB that is only its first step. The paper runs AdaSVRG \
        untuned only, so its lines over the steps, and the count of steps at which the gradient's norm falls a \
        hundredfold, go beyond it. A cross marks a run that ended above its start.",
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
            if !crate::runtime::is_interrupted() {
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
        measured.extend(Yardstick::PassesPerDigit.tuned(lab, case, at_steps(&looping(method, case, batch), steps))?);
    }
    let mut section = race(lab, case, &format!(", b = {batch}"), &measured, &[PAPER_PASSES], Height::GradientNorm);
    for (claim, subject, rivals) in [
        (Claim::often("untuned ada-svrg matches the best-tuned rival"), 0, measured.get(2..)),
        (Claim::often("untuned ada-svrg with adaptive loops matches the best-tuned rival"), 1, measured.get(2..)),
        (Claim::always("adaptive loops match fixed ones"), 1, measured.get(..1)),
    ] {
        section.findings.extend(Yardstick::PassesPerDigit.judge(claim, measured.get(subject), rivals, MATCHES));
    }
    lab.publish(section);
    Ok(())
}

/// A method's name, and what it did at each step.
struct Profile {
    name: String,
    trials: Vec<Rc<Measurement>>,
}

fn fall(trial: &Measurement) -> f64 {
    trial.median(Run::gradient_fall)
}

/// The digits by which the gradient's norm fell.
fn digits(trial: &Measurement) -> f64 {
    (-fall(trial).log10()).clamp(0.0, MOST_DIGITS)
}

impl Profile {
    fn working_steps(&self) -> usize {
        self.trials.iter().filter(|trial| fall(trial) <= WORKS).count()
    }

    fn most_digits(&self) -> f64 {
        self.trials.iter().map(|trial| digits(trial)).fold(0.0, f64::max)
    }

    fn fewest_digits(&self) -> f64 {
        self.trials.iter().map(|trial| digits(trial)).fold(MOST_DIGITS, f64::min)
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

fn robustness_findings(profiles: &[Profile], untuned: &[Rc<Measurement>]) -> Option<[Finding; 5]> {
    let ([scalar, _, adagrad, rivals @ ..], [untuned, diagonal]) = (profiles, untuned) else { return None };
    let fixed_steps = || rivals.iter().filter(|rival| rival.name != Method::SvrgBb.name());
    let spread = fixed_steps().map(|rival| rival.most_digits() - rival.fewest_digits()).fold(MOST_DIGITS, f64::min);
    let best_rival = rivals.iter().max_by(|a, b| a.most_digits().total_cmp(&b.most_digits()))?;
    let lead = scalar.working_steps() as f64 - fixed_steps().map(Profile::working_steps).max()? as f64;
    let counts: Vec<_> =
        [scalar].into_iter().chain(rivals).map(|it| format!("{} {}", it.name, it.working_steps())).collect();
    // Whether another method gains at most `limit` times the digits of untuned AdaSVRG.
    let beside_untuned = |claim: Claim, name: &str, gained: f64, limit: f64| {
        let evidence = format!("digits gained: {:.1} for {}; {gained:.1} for {name}", digits(untuned), untuned.label);
        claim.judged(gained / digits(untuned), gained <= limit * digits(untuned), evidence)
    };
    Some([
        Claim::always("svrg, l-svrg and sarah depend heavily on the step").judged(
            spread,
            spread >= HEAVILY,
            format!("the best and the worst step end at least {spread:.1} digits apart"),
        ),
        beside_untuned(
            Claim::often("after 50 loops, untuned ada-svrg matches the best-tuned rival"),
            &best_rival.name,
            best_rival.most_digits(),
            MATCHES,
        ),
        beside_untuned(
            Claim::always("the diagonal variant gains nothing of note on the scalar one"),
            &diagonal.label,
            digits(diagonal),
            MATCHES,
        ),
        beside_untuned(
            Claim::always("adagrad at its best step is behind untuned ada-svrg"),
            &adagrad.name,
            adagrad.most_digits(),
            1.0,
        ),
        Claim::ours("ada-svrg works at more steps than any of svrg, l-svrg and sarah").judged(
            lead,
            lead > 0.0,
            format!("steps that work: {}", counts.join(", ")),
        ),
    ])
}
