//! From rows to scores, and from a row's scores to its class and its probabilities.

use svrg_kernels::{Isa, Matrix};

use crate::error::{Error, Result};
use crate::objective::Loss;
use crate::runtime::{Team, ensure_memory};

/// Starting a thread costs about as much as a tenth of this many multiplications.
const WORK_PER_THREAD: usize = 1 << 19;

/// The tier of kernels that `SVRG_ISA` names, or else the fastest.
pub(crate) fn chosen_isa() -> Result<Isa> {
    Isa::from_environment().map_err(|error| Error::Setting(error.to_string()))
}

/// Writes x·w + c of one row, for each output.
pub(crate) fn score_row(isa: Isa, x: &Matrix, row: usize, weights: &[Vec<f64>], intercepts: &[f64], out: &mut [f64]) {
    for ((score, weights), intercept) in out.iter_mut().zip(weights).zip(intercepts) {
        *score = isa.dot(x, row, weights) + intercept;
    }
}

/// The scores of every row, row by row. They do not depend on the number of threads.
pub fn score_rows(x: &Matrix, weights: &[Vec<f64>], intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
    if weights.is_empty() || weights.len() != intercepts.len() {
        return Err(Error::Input("a model needs one list of weights and one intercept for each output".into()));
    }
    if let Some(list) = weights.iter().find(|list| list.len() != x.cols()) {
        return Err(Error::Input(format!("the data has {} columns, but the model has {}", x.cols(), list.len())));
    }
    ensure_memory(8 * x.rows() as u128 * weights.len() as u128, "a score for each row and output")?;
    let isa = chosen_isa()?;
    let outputs = weights.len();
    let mut scores = vec![0.0; x.rows() * outputs];
    let parts = threads.min(x.nonzeros().saturating_mul(outputs) / WORK_PER_THREAD).max(1);
    let share = x.rows().div_ceil(parts).max(1);
    Team::new(parts, false).each(&mut Vec::from_iter(scores.chunks_mut(share * outputs)), |part, scores| {
        for (offset, scores) in scores.chunks_mut(outputs).enumerate() {
            score_row(isa, x, part * share + offset, weights, intercepts, scores);
        }
    });
    Ok(scores)
}

/// The class of the highest score, or of the earliest among equals. A lone score chooses class 1
/// if it is positive, and otherwise class 0.
pub fn decide(scores: &[f64]) -> usize {
    match scores {
        [score] => usize::from(*score > 0.0),
        _ => (1..scores.len()).fold(0, |best, class| if scores[class] > scores[best] { class } else { best }),
    }
}

/// Whether a loss's scores are log-odds.
pub fn has_probabilities(loss: Loss) -> bool {
    matches!(loss, Loss::Logistic | Loss::Multinomial)
}

/// Writes the logarithm of each class's probability: a softmax for the multinomial loss, and
/// σ(sₖ)/Σσ(sⱼ) for classes fitted against the rest. Logarithms keep the ratios of scores whose
/// exponentials would all underflow.
pub fn log_probabilities(loss: Loss, scores: &[f64], logs: &mut [f64]) {
    if let [score] = *scores {
        logs.copy_from_slice(&[log_sigmoid(-score), log_sigmoid(score)]);
        return;
    }
    for (log, &score) in logs.iter_mut().zip(scores) {
        *log = if loss == Loss::Multinomial { score } else { log_sigmoid(score) }.clamp(f64::MIN, f64::MAX);
    }
    let largest = logs[decide(logs)];
    let log_total = logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln();
    logs.iter_mut().for_each(|log| *log = (*log - largest) - log_total);
}

/// Writes each class's probability.
pub fn probabilities(loss: Loss, scores: &[f64], probabilities: &mut [f64]) {
    log_probabilities(loss, scores, probabilities);
    probabilities.iter_mut().for_each(|log| *log = log.exp());
}

fn log_sigmoid(score: f64) -> f64 {
    score.min(0.0) - (-score.abs()).exp().ln_1p()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of<const N: usize>(loss: Loss, scores: &[f64]) -> [f64; N] {
        let mut found = [0.0; N];
        probabilities(loss, scores, &mut found);
        found
    }

    #[test]
    fn extreme_scores_keep_their_order() {
        for loss in [Loss::Logistic, Loss::Multinomial] {
            let [first, second, third] = of(loss, &[-800.0, -900.0, -1000.0]);
            assert_eq!(first, 1.0);
            assert!((second.ln() + 100.0).abs() < 1e-9 && (third.ln() + 200.0).abs() < 1e-9);
            assert_eq!(of(loss, &[f64::INFINITY, f64::NEG_INFINITY, -1e308]), [1.0, 0.0, 0.0]);
            assert_eq!(of(loss, &[1e308]), [0.0, 1.0]);
        }
    }

    #[test]
    fn probabilities_follow_their_definitions() {
        let close = |found: &[f64], wanted: &[f64]| found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-15);
        let scores = [0.0, 3f64.ln(), -3f64.ln()];
        assert!(close(&of::<3>(Loss::Multinomial, &scores), &[3.0 / 13.0, 9.0 / 13.0, 1.0 / 13.0]));
        assert!(close(&of::<3>(Loss::Logistic, &scores), &[0.5 / 1.5, 0.75 / 1.5, 0.25 / 1.5]));
        assert!(close(&of::<2>(Loss::Logistic, &scores[1..2]), &[0.25, 0.75]));
    }

    #[test]
    fn ties_go_to_the_earlier_class() {
        assert_eq!([decide(&[0.0]), decide(&[1e-300]), decide(&[1.0, 2.0, 2.0])], [0, 1, 1]);
    }
}
