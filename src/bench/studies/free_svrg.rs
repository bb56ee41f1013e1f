//! The experiments of Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019). As in their figures, a curve
//! follows the inner iterate, and not the snapshot.

use super::judging::{IN_PASSES, MATCHES, Yardstick, race};
use super::{Design, Source, StudyOptions, chosen, each_case};
use crate::bench::case::Case;
use crate::bench::figures::{Height, PAPER_PASSES, SECONDS};
use crate::bench::lab::Lab;
use crate::bench::protocol::Limits;
use crate::bench::report::{Claim, Finding};
use crate::bench::trial::Trial;
use crate::error::Result;
use crate::solvers::{Batch, LoopLength, Method, SnapshotRule};

const STRENGTHS: [f64; 2] = [0.1, 0.001];
const LIMITS: Limits = Limits { tol: 1e-6, seeds: 5, max_passes: 200.0, ..Limits::USUAL };
/// "Little depends on m" is taken to mean that the dearest loop length costs at most this many times the cheapest.
const LITTLE: f64 = 2.0;
/// The paper exempts a "very well conditioned" problem from that, one with Lmax/μ near 4. This is the same order.
const VERY_WELL_CONDITIONED: f64 = 20.0;

pub(super) const THEORY_SETTINGS: Design = Design {
    introduction: "After Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019). SVRG runs as Johnson and Zhang's theory \
        sets it: b = 1, α = 1/(10 Lmax), m = 20 Lmax/μ, and the mean iterate as the snapshot. Free-SVRG and L-SVRG-D \
        run at their theory's step, with b = 1 and m = n, then with b*, then with m*.",
    limits: LIMITS,
    lists: &[],
    generated: None,
    run: |lab, source, options| at_each_strength(lab, source, options, theory_settings),
};

pub(super) const BATCH_SIZE: Design = Design {
    introduction: "After Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019). Free-SVRG runs with loops of n steps and \
        its theory's step, at the batch size b* of its theory and at others.",
    lists: &["batch"],
    run: |lab, source, options| {
        at_each_strength(lab, source, options, |lab, case| batch_size(lab, case, &options.batches))
    },
    ..THEORY_SETTINGS
};

pub(super) const LOOP_LENGTH: Design = Design {
    introduction: "After Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019). Free-SVRG runs with b = 1 and its \
        theory's step, at four loop lengths, of which 3 Lmax/μ is the theory's m*.",
    run: |lab, source, options| at_each_strength(lab, source, options, loop_length),
    ..THEORY_SETTINGS
};

fn at_each_strength(
    lab: &mut Lab,
    source: &Source,
    options: &StudyOptions,
    part: impl FnMut(&mut Lab, &Case) -> Result<()>,
) -> Result<()> {
    each_case(lab, source, (&source.losses, &chosen(&options.strengths, &STRENGTHS)), part)
}

fn trial(method: Method) -> Trial {
    Trial::new(method).following_iterate()
}

fn best_loop(trial: Trial) -> Trial {
    trial.batch(1).tuned(|tuning| tuning.loop_length = Some(LoopLength::Optimal))
}

fn best_batch(trial: Trial, rows: usize) -> Trial {
    trial.steps(rows).tuned(|tuning| tuning.batch = Some(Batch::Optimal))
}

fn theory_settings(lab: &mut Lab, case: &Case) -> Result<()> {
    let rows = case.facts.rows;
    let svrg = best_loop(trial(Method::Svrg)).step(0.1 / case.constants()?.l_max);
    let mut trials = vec![svrg.tuned(|tuning| tuning.snapshot = Some(SnapshotRule::Mean))];
    for method in [Method::FreeSvrg, Method::LSvrgD] {
        trials.push(trial(method).batch(1).steps(rows).noting("b = 1, m = n"));
        trials.push(best_batch(trial(method), rows).noting("b*, m = n"));
        trials.push(best_loop(trial(method)).noting("b = 1, m*"));
    }
    let measured = lab.measure_all(case, &trials)?;
    let mut section = race(lab, case, "", &measured, &[PAPER_PASSES, SECONDS], Height::Error);
    for new in measured.iter().skip(1) {
        let claim = Claim::often(format!("{} needs no more passes than SVRG as its theory sets it", new.method));
        section.findings.extend(IN_PASSES.judge(claim, Some(new), measured.get(..1), 1.0));
    }
    lab.publish(section);
    Ok(())
}

fn batch_size(lab: &mut Lab, case: &Case, given: &[usize]) -> Result<()> {
    let rows = case.facts.rows;
    let usual = [("1".into(), 1), ("100".into(), 100), ("√n".into(), rows.isqrt()), ("n".into(), rows)];
    let given: Vec<_> = given.iter().map(|&batch| (batch.to_string(), batch)).collect();
    let others = chosen(&given, &usual).into_iter();
    let others =
        others.map(|(name, batch)| trial(Method::FreeSvrg).batch(batch).steps(rows).named(format!("b = {name}")));
    let trials: Vec<_> = [best_batch(trial(Method::FreeSvrg), rows).named("b*")].into_iter().chain(others).collect();
    let measured = lab.measure_all(case, &trials)?;
    let mut section = race(lab, case, "", &measured, &[PAPER_PASSES, SECONDS], Height::Error);
    for (yardstick, claim) in [
        (IN_PASSES, Claim::always("b* is at or near the fewest passes")),
        (Yardstick::ToEpsilon(SECONDS), Claim::ours("b* is at or near the fewest seconds")),
    ] {
        section.findings.extend(yardstick.judge(claim, measured.first(), measured.get(1..), MATCHES));
    }
    lab.publish(section);
    Ok(())
}

fn loop_length(lab: &mut Lab, case: &Case) -> Result<()> {
    let (rows, constants) = (case.facts.rows as f64, case.constants()?);
    let condition = constants.l_max / constants.mu;
    let lengths = [("n", rows), ("2n", 2.0 * rows), ("Lmax/μ", condition), ("3 Lmax/μ", 3.0 * condition)];
    let trials = lengths.map(|(name, steps)| {
        trial(Method::FreeSvrg).batch(1).steps(steps.ceil() as usize).named(format!("m = {name}"))
    });
    let measured = lab.measure_all(case, &trials)?;
    let mut section = race(lab, case, "", &measured, &[PAPER_PASSES, SECONDS], Height::Error);
    let dearest = measured.iter().max_by(|a, b| IN_PASSES.price(a).total_cmp(&IN_PASSES.price(b)));
    let claim = Claim::always("little depends on m: the worst needs at most twice the passes of the best");
    section.findings.extend(IN_PASSES.judge(claim, dearest, Some(&measured), LITTLE).map(|found| match condition {
        ..VERY_WELL_CONDITIONED => {
            let evidence = format!("{}; the paper exempts an Lmax/μ as small as {condition:.0}", found.evidence);
            Finding { held: None, evidence, ..found }
        }
        _ => found,
    }));
    lab.publish(section);
    Ok(())
}
