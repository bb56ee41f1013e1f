//! AdaGrad, AdaSVRG and their hybrid, as a model goes from fitting every row to fitting most.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::ada_svrg::{STEPS, at_steps, looping};
use super::judging::{IN_PASSES, MATCHES, race};
use super::{Design, Source, StudyOptions, chosen, pose};
use crate::bench::case::Case;
use crate::bench::figures::{Height, PAPER_PASSES};
use crate::bench::lab::Lab;
use crate::bench::protocol::Limits;
use crate::bench::report::Claim;
use crate::bench::trial::Trial;
use crate::error::{Error, Result};
use crate::fit::{Examples, Targets};
use crate::io::Synthetic;
use crate::solvers::Method;

const FLIPPED_PERCENT: [usize; 3] = [0, 10, 20];
const LAST_SWITCH: usize = 50;

pub(super) const DESIGN: Design = Design {
    introduction: "After Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022). With no penalty, and 0, 10 \
        and 20% of the labels flipped, the hybrid of AdaGrad and AdaSVRG runs against each alone, against tuned SVRG, and \
        against the best of all switching epochs. Without data of the user's, 10,000 separable rows of 200 columns are \
        generated.",
    limits: Limits { tol: 1e-8, seeds: 5, max_passes: 50.0, ..Limits::USUAL },
    lists: &["batch", "step"],
    generated: Some(|seed| {
        Synthetic { rows: 10_000, cols: 200, noise: 0.0, margin: 0.5, seed, ..Default::default() }.dataset()
    }),
    run,
};

fn run(lab: &mut Lab, source: &Source, options: &StudyOptions) -> Result<()> {
    for &loss in &source.losses {
        let examples = source.examples(loss)?;
        let Targets::Classes { ids, count } = examples.targets else {
            let cause = "the study interpolation flips labels, so it needs classes and a loss for classes";
            return Err(Error::Setting(format!("{}: {cause}, not the {loss} loss", source.name)));
        };
        for percent in FLIPPED_PERCENT {
            let ids = &flipped(ids, count, percent, lab.settings().seed);
            let examples = Examples { targets: Targets::Classes { ids, count }, ..examples };
            for l2 in chosen(&options.strengths, &[0.0]) {
                let name = format!("{}, {percent}% flipped", source.name);
                let Some(case) = pose(lab, &name, examples, loss, l2)? else { return Ok(()) };
                for batch in chosen(&options.batches, &[64]) {
                    compare(lab, &case, batch, &chosen(&options.steps, &STEPS))?;
                }
            }
        }
    }
    Ok(())
}

/// Moves exactly this share of the rows to the next class.
fn flipped(ids: &[u32], count: usize, percent: usize, seed: u64) -> Vec<u32> {
    let mut ids = ids.to_vec();
    for row in rand::seq::index::sample(&mut Pcg64Mcg::seed_from_u64(seed), ids.len(), ids.len() * percent / 100) {
        ids[row] = (ids[row] + 1) % count as u32;
    }
    ids
}

fn compare(lab: &mut Lab, case: &Case, batch: usize, steps: &[f64]) -> Result<()> {
    let hybrid = Trial::new(Method::AdaHybrid).batch(batch);
    let parents = [Trial::new(Method::Adagrad).batch(batch), looping(Method::AdaSvrg, case, batch)];
    let mut measured = lab.measure_all(case, &[&[hybrid.clone()][..], &parents].concat())?;
    let switching = (1..=LAST_SWITCH.min(lab.limits().max_passes as usize).max(1)).map(|epoch| {
        hybrid.clone().tuned(|tuning| tuning.switch_epoch = Some(epoch)).named(format!("switch after epoch {epoch}"))
    });
    measured.extend(IN_PASSES.tuned(lab, case, at_steps(&looping(Method::Svrg, case, batch), steps))?);
    measured.extend(IN_PASSES.tuned(lab, case, switching)?);
    let mut section = race(lab, case, &format!(", b = {batch}"), &measured, &[PAPER_PASSES], Height::Error);
    let [hybrid, adagrad, ada_svrg, svrg, best_switch] = [0, 1, 2, 3, 4];
    let mut claims =
        vec![("ada-hybrid matches the better of adagrad and ada-svrg", hybrid, adagrad..=ada_svrg, MATCHES)];
    if case.facts.is_interpolated() {
        claims.push(("where every row is fitted, adagrad beats ada-svrg", adagrad, ada_svrg..=ada_svrg, 1.0));
        claims.push(("where every row is fitted, adagrad beats tuned svrg", adagrad, svrg..=svrg, 1.0));
        section.findings.extend(measured.get(hybrid).map(|trial| {
            // Only a step of AdaSVRG counts double in the papers' way.
            let switched = trial.runs.iter().filter(|run| run.paper_gradients > run.gradients).count();
            let evidence = format!("it switched on {switched} of {} seeds", trial.runs.len());
            let claim = Claim::always("where every row is fitted, ada-hybrid does not switch");
            claim.judged(switched as f64, 2 * switched < trial.runs.len(), evidence)
        }));
    } else {
        claims.push(("with flipped labels, ada-svrg beats adagrad", ada_svrg, adagrad..=adagrad, 1.0));
        claims.push(("with flipped labels, tuned svrg beats adagrad", svrg, adagrad..=adagrad, 1.0));
        claims.push((
            "with flipped labels, ada-hybrid matches the best switch",
            hybrid,
            best_switch..=best_switch,
            MATCHES,
        ));
    }
    for (words, subject, rivals, limit) in claims {
        section.findings.extend(IN_PASSES.judge(
            Claim::always(words),
            measured.get(subject),
            measured.get(rivals),
            limit,
        ));
    }
    lab.publish(section);
    Ok(())
}

#[test]
fn exactly_the_share_is_flipped() {
    assert_eq!(flipped(&[1; 250], 2, 20, 7).iter().filter(|&&id| id == 0).count(), 50);
}
