//! The multinomial loss over a block of rows with k margins each. A target is a class number, and
//! a dual variable is θ = p − e_y for a distribution p.

use svrg_kernels::Isa;

use super::{Bend, LossFunction};

pub(super) struct Multinomial;

impl LossFunction for Multinomial {
    fn bend(&self) -> Bend {
        Bend::Smooth(0.5)
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        evaluate(isa, margins, targets, weights, out)
    }

    fn curvatures(&self, _: Isa, _: &[f64], targets: &[f64], derivatives: &[f64], out: &mut [f64]) {
        let k = (derivatives.len() / targets.len().max(1)).max(1);
        out.copy_from_slice(derivatives);
        out.chunks_exact_mut(k).zip(targets).for_each(|(p, &class)| p[class as usize] += 1.0);
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        gaps(isa, margins, targets, duals, out);
    }

    fn dual_steps(&self, isa: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        dual_steps(isa, margins, targets, couplings, duals);
    }

    /// The changes sum to 0, and are all scaled alike so that they still do.
    fn confine(&self, class: f64, duals: &[f64], changes: &mut [f64]) {
        let room = |c: usize| (duals[c] + f64::from(u8::from(c == class as usize))) / -changes[c];
        let share = (0..duals.len()).filter(|&c| changes[c] < 0.0).map(room).fold(1.0, f64::min);
        changes.iter_mut().for_each(|change| *change *= share);
    }

    fn link(&self, share: f64) -> f64 {
        share.max(1e-300).ln()
    }

    fn couples_outputs(&self) -> bool {
        true
    }

    fn escape(&self, class: f64, output: usize) -> f64 {
        if output == class as usize { 0.0 } else { -1.0 }
    }
}

fn largest(values: &[f64]) -> f64 {
    // Four maxima side by side vectorise, where one would wait for itself.
    let larger = |a: f64, b: f64| if b > a { b } else { a };
    let (fours, rest) = values.as_chunks::<4>();
    let tops =
        fours.iter().fold([f64::NEG_INFINITY; 4], |tops, four| std::array::from_fn(|at| larger(tops[at], four[at])));
    tops.into_iter().chain(rest.iter().copied()).fold(f64::NEG_INFINITY, larger)
}

/// Writes exp(z − max z) for each row.
fn shifted_exps(isa: Isa, margins: &[f64], k: usize, out: &mut [f64]) {
    for (margins, out) in margins.chunks_exact(k).zip(out.chunks_exact_mut(k)) {
        let top = largest(margins);
        out.iter_mut().zip(margins).for_each(|(out, margin)| *out = margin - top);
    }
    isa.exp(out);
}

fn evaluate(isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
    let k = margins.len() / targets.len().max(1);
    if k == 0 {
        return 0.0;
    }
    shifted_exps(isa, margins, k, out);
    let mut total = 0.0;
    for (row, (margins, out)) in margins.chunks_exact(k).zip(out.chunks_exact_mut(k)).enumerate() {
        // The other classes are summed apart, so that a tiny loss keeps its digits.
        let class = targets[row] as usize;
        let own = std::mem::take(&mut out[class]);
        let others = isa.sum(out);
        let inverse = (own + others).recip();
        out.iter_mut().for_each(|out| *out *= inverse);
        out[class] = -others * inverse;
        let loss = if own == 1.0 { others.ln_1p() } else { largest(margins) - margins[class] + (own + others).ln() };
        total += weights.map_or(1.0, |weights| weights[row]) * loss;
    }
    total
}

/// The divergence Σ p·log(p/π) − p + π of each row's p from the model's π, term by term.
fn gaps(isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
    let k = margins.len() / targets.len().max(1);
    let (mut model, mut logs) = (vec![0.0; k], vec![0.0; k]);
    for (row, out) in out.iter_mut().enumerate() {
        let (margins, duals, class) = (&margins[row * k..][..k], &duals[row * k..][..k], targets[row] as usize);
        shifted_exps(isa, margins, k, &mut model);
        // The row's own class is worked out from what the others have, so that a tiny gap keeps its digits.
        let own = std::mem::take(&mut model[class]);
        let (top, others) = (largest(margins), isa.sum(&model));
        let (total, log_total) = (own + others, if own == 1.0 { others.ln_1p() } else { (own + others).ln() });
        logs.copy_from_slice(duals);
        logs[class] = 1.0;
        isa.log(&mut logs);
        logs[class] = if duals[class] > -1.0 { duals[class].ln_1p() } else { 0.0 };
        let term = |c: usize| {
            let (p, rest) = if c == class { (1.0 + duals[c], -others) } else { (duals[c], model[c]) };
            (p * (logs[c] - (margins[c] - top - log_total)) - duals[c] + rest / total).max(0.0)
        };
        *out = (0..k).map(term).sum();
    }
}

/// Each row's p = softmax(z + q·(p_old − p)), by Newton's method on the logits u. The Jacobian is
/// diagonal plus rank one, so a step costs k.
fn dual_steps(isa: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
    const MAX_STEPS: usize = 30;
    /// The step that is taken along the tangent moves no probability by more than this share.
    const SMALL_STEP: f64 = 0.2;
    /// Where q·p is large, a longer rise of a logit would overshoot.
    const LONGEST_RISE: f64 = 2.0;
    let k = margins.len() / targets.len().max(1);
    let mut scratch = vec![0.0; 4 * k];
    let (first, second) = scratch.split_at_mut(2 * k);
    let ((logits, p), (steps, damping)) = (first.split_at_mut(k), second.split_at_mut(k));
    for (row, old) in duals.chunks_exact_mut(k).enumerate() {
        let (margins, q, class) = (&margins[row * k..][..k], couplings[row], targets[row] as usize);
        old[class] += 1.0;
        logits.copy_from_slice(margins);
        for _ in 0..MAX_STEPS {
            shifted_exps(isa, logits, k, p);
            let inverse = isa.sum(p).recip();
            isa.run(
                #[inline(always)]
                || {
                    for c in 0..k {
                        p[c] *= inverse;
                        damping[c] = (1.0 + q * p[c]).recip();
                        steps[c] = (margins[c] + q * (old[c] - p[c]) - logits[c]) * damping[c];
                    }
                },
            );
            isa.add_scaled(-isa.inner(p, steps) / isa.inner(p, damping), damping, steps);
            if isa.run(|| steps.iter().fold(true, |small, step| small & (step.abs() <= SMALL_STEP))) {
                isa.run(|| p.iter_mut().zip(steps.iter()).for_each(|(p, step)| *p += *p * step));
                break;
            }
            for c in 0..k {
                let rises_too_far = steps[c] > LONGEST_RISE && q * p[c] * steps[c].exp() > LONGEST_RISE;
                let room = || LONGEST_RISE.max(-(q * p[c]).ln()).min(steps[c]);
                logits[c] += if rises_too_far { room() } else { steps[c] };
            }
        }
        old.copy_from_slice(p);
        old[class] = 0.0;
        old[class] = -isa.sum(old).min(1.0);
    }
}
