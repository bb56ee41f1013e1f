//! Speed-maintained SVRG against loops of fixed, doubling and random length.

use svrg_kernels::{Matrix, Values};

use super::judging::{IN_PASSES, MATCHES, race};
use super::{Design, Source, StudyOptions, chosen, pose};
use crate::bench::case::Case;
use crate::bench::figures::{Height, PAPER_PASSES};
use crate::bench::lab::Lab;
use crate::bench::protocol::Limits;
use crate::bench::report::Claim;
use crate::bench::trial::Trial;
use crate::bench::wording::number;
use crate::error::Result;
use crate::fit::Examples;
use crate::objective::Loss;
use crate::runtime::ensure_memory;
use crate::solvers::Method;

/// Steps from large to very small, in units of 1/Lmax. The paper has four too, and its text does not give them.
const STEPS: [f64; 4] = [1.0, 0.1, 0.01, 0.001];
/// A step below this many units of 1/Lmax counts as small.
const SMALL: f64 = 0.03;
/// What "a little behind" is taken to allow.
const A_LITTLE_BEHIND: f64 = 2.0;
const FIXED_PASSES: [usize; 4] = [1, 2, 4, 10];

pub(super) const DESIGN: Design = Design {
    introduction: "After the paper on speed-maintained SVRG. Each column is divided by its largest magnitude, so that \
        features lie in [−1, 1]. With b = 1, the two methods that end a loop by the iterate's speed run against SVRG at \
        four loop lengths, SVRG++ from m = n, and S2GD up to m = 4n. Unless they are given, steps are 1, 0.1, 0.01 and \
        0.001 times 1/Lmax.",
    limits: Limits { tol: 1e-8, seeds: 5, max_passes: 100.0, ..Limits::USUAL },
    lists: &["step"],
    generated: None,
    run,
};

fn run(lab: &mut Lab, source: &Source, options: &StudyOptions) -> Result<()> {
    for &loss in &source.losses {
        let examples = source.examples(loss)?;
        let values = scaled(&examples.x)?;
        let x = if values.is_empty() { examples.x } else { examples.x.with_values(Values::F64(&values))? };
        // The paper's λ is 1e-4, with no ½ on the penalty nor on the squared loss.
        for l2 in chosen(&options.strengths, &[if loss == Loss::Squared { 1e-4 } else { 2e-4 }]) {
            let Some(case) = pose(lab, source.name, Examples { x, ..examples }, loss, l2)? else { return Ok(()) };
            let l_max = case.constants()?.l_max;
            for step in chosen(&options.steps, &STEPS.map(|step| step / l_max)) {
                if !crate::runtime::is_interrupted() {
                    compare(lab, &case, step, l_max)?;
                }
            }
        }
    }
    Ok(())
}

/// The stored values, each divided by the largest magnitude in its column; none if all are 1.
fn scaled(x: &Matrix) -> Result<Vec<f64>> {
    if matches!(x.value_type(), Values::Ones) {
        return Ok(Vec::new());
    }
    ensure_memory(8 * (x.nonzeros() as u128 + x.cols() as u128), "a scaled copy of the data")?;
    let entries = || (0..x.rows()).flat_map(|row| x.row(row));
    let mut largest = vec![f64::MIN_POSITIVE; x.cols()];
    entries().for_each(|(column, value)| largest[column] = largest[column].max(value.abs()));
    let mut values = Vec::with_capacity(x.nonzeros());
    values.extend(entries().map(|(column, value)| value / largest[column]));
    Ok(values)
}

fn compare(lab: &mut Lab, case: &Case, step: f64, l_max: f64) -> Result<()> {
    let (rows, trial) = (case.facts.rows, |method| Trial::new(method).batch(1).step(step));
    let fixed = FIXED_PASSES.map(|passes| trial(Method::Svrg).steps(passes * rows).noting(format!("m = {passes}n")));
    let varying = [trial(Method::SvrgPlusPlus).steps(rows), trial(Method::S2gd).steps(4 * rows)];
    let measured =
        lab.measure_all(case, &[&[trial(Method::SmSvrgPlus), trial(Method::SmSvrg)][..], &fixed, &varying].concat())?;
    let mut section =
        race(lab, case, &format!(", α = {}/Lmax", number(step * l_max)), &measured, &[PAPER_PASSES], Height::Error);
    let (fixed, varying) = (2..2 + fixed.len(), 2 + fixed.len()..2 + fixed.len() + varying.len());
    let claims = match step * l_max {
        ..SMALL => vec![
            ("at small steps, sm-svrg-plus is at most a little behind the best fixed m", fixed, A_LITTLE_BEHIND),
            ("at small steps, sm-svrg-plus beats m = n and m = 2n", 2..4, 1.0),
            ("at small steps, sm-svrg-plus beats sm-svrg", 1..2, 1.0),
            ("at small steps, sm-svrg-plus beats svrg-plus-plus and s2gd", varying, 1.0),
        ],
        _ => vec![
            ("at large and medium steps, sm-svrg-plus matches the best fixed m", fixed, MATCHES),
            ("at large and medium steps, sm-svrg-plus beats svrg-plus-plus and s2gd", varying, 1.0),
        ],
    };
    for (words, rivals, limit) in claims {
        section.findings.extend(IN_PASSES.judge(Claim::always(words), measured.first(), measured.get(rivals), limit));
    }
    lab.publish(section);
    Ok(())
}

#[test]
fn columns_are_scaled_to_one() {
    let x = Matrix::dense(2, 3, Values::F64(&[2.0, 0.0, -8.0, -1.0, 0.0, 2.0])).unwrap();
    assert_eq!(scaled(&x).unwrap(), [1.0, 0.0, -1.0, -0.5, 0.0, 0.25]);
}
