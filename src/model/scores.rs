//! From rows to scores, and from a row's scores to its class and its probabilities.

use std::ops::{ControlFlow, Range};

use svrg_kernels::{Isa, Matrix, Rows};

use super::by_column::interleaved;
use crate::error::{Error, Result};
use crate::objective::Loss;
use crate::runtime::{ensure_memory, fits_in_memory, heed, is_interrupted, spread_jobs};

/// Starting a thread costs about as much as a tenth of this many multiplications.
pub(super) const WORK_PER_THREAD: usize = 1 << 19;
/// A thread asks whether to stop after about this many.
const WORK_PER_PIECE: usize = 1 << 26;
const BLOCK_ROWS: usize = 1024;

/// The tier of kernels that `SVRG_ISA` names, or else the fastest.
pub(crate) fn chosen_isa() -> Result<Isa> {
    Isa::from_environment().map_err(|error| Error::Setting(error.to_string()))
}

/// The scores of every row, row by row. They do not depend on the number of threads.
pub fn score_rows(x: &Matrix, weights: &[Vec<f64>], intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
    check_shape(x, weights.iter().map(Vec::len), intercepts)?;
    let (isa, k) = (chosen_isa()?, weights.len());
    if let [only] = weights {
        return score_interleaved(x, only, intercepts, threads);
    } else if !x.is_transposed() && !repays_interleaving(x.nonzeros(), x.cols(), k) {
        return by_blocks(x, intercepts, (1, threads), &|rows, scores| {
            scores.iter_mut().zip(weights).for_each(|(score, weights)| *score = isa.dot(x, rows.start, weights))
        });
    }
    ensure_memory(8 * (x.cols() * k) as u128, "a copy of the weights")?;
    score_interleaved(x, &interleaved(weights, 0..x.cols()), intercepts, threads)
}

/// Whether rows with so many entries are scored sooner if the weights are first laid out by column. Otherwise each entry
/// misses the cache once for each output.
pub(super) fn repays_interleaving(entries: usize, cols: usize, outputs: usize) -> bool {
    entries > cols / 4 && fits_in_memory(16 * cols as u128 * outputs as u128)
}

/// The same, with every output's weight for one column after another.
pub(super) fn score_interleaved(x: &Matrix, weights: &[f64], intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
    let (isa, k) = (chosen_isa()?, intercepts.len());
    if x.cols() == 0 || x.rows() == 0 {
        return Ok(intercepts.repeat(x.rows()));
    }
    if k == 1 && !x.is_dense() && !x.is_transposed() {
        // In a range, a row's neighbours decide in what order it is summed. In a list nothing does.
        let all = Vec::from_iter(0..BLOCK_ROWS.min(x.rows()) as u32);
        return by_blocks(x, intercepts, (BLOCK_ROWS, threads), &|rows, scores| {
            isa.dots(&x.slice_rows(rows), Rows::list(&all[..scores.len()]), weights, 1, scores)
        });
    }
    // Compressed columns cannot be cut into rows.
    let height = if x.is_transposed() && !x.is_dense() { x.rows() } else { BLOCK_ROWS };
    by_blocks(x, intercepts, (height, threads), &|rows, scores| isa.dots(x, Rows::range(rows), weights, k, scores))
}

/// `lengths` are those of the lists of weights.
pub(super) fn check_shape(
    x: &Matrix,
    mut lengths: impl ExactSizeIterator<Item = usize>,
    intercepts: &[f64],
) -> Result<()> {
    if intercepts.is_empty() || lengths.len() != intercepts.len() {
        return Err(Error::Input("a model needs one list of weights and one intercept for each output".into()));
    }
    if let Some(length) = lengths.find(|&length| length != x.cols()) {
        return Err(Error::Input(format!("the data has {} columns, but the model has {length}", x.cols())));
    }
    ensure_memory(8 * x.rows() as u128 * intercepts.len() as u128, "a score for each row and output")
}

/// The intercepts plus the products that `multiply` writes over the zeros of each block of `height` rows.
pub(super) fn by_blocks(
    x: &Matrix,
    intercepts: &[f64],
    (height, threads): (usize, usize),
    multiply: &(dyn Fn(Range<usize>, &mut [f64]) + Sync),
) -> Result<Vec<f64>> {
    let (k, height, work) =
        (intercepts.len(), height.max(1), (x.nonzeros() + x.rows()).saturating_mul(intercepts.len()));
    let (mut scores, threads) = (vec![0.0; x.rows() * k], threads.min(work / WORK_PER_THREAD).max(1));
    let pieces = (work / WORK_PER_PIECE + 1).next_multiple_of(threads);
    let piece = x.rows().div_ceil(pieces).max(1).next_multiple_of(height);
    let score = |(first, scores): (usize, &mut [f64]), _: &dyn Fn(())| {
        if is_interrupted() {
            return;
        }
        for (first, scores) in (first..).step_by(height).zip(scores.chunks_mut(height * k)) {
            multiply(first..first + scores.len() / k, scores);
            for row in scores.chunks_exact_mut(k) {
                row.iter_mut().zip(intercepts).for_each(|(score, intercept)| *score += intercept);
            }
        }
    };
    spread_jobs(
        threads,
        (0..).step_by(piece).zip(scores.chunks_mut(piece * k)).collect(),
        &score,
        &mut ControlFlow::Continue,
    );
    heed().map(|()| scores)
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
pub(super) fn log_probabilities(loss: Loss, scores: &[f64], logs: &mut [f64]) {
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

/// The same, or if the outputs `are_labels`, that of each label by itself.
pub fn log_chances(loss: Loss, are_labels: bool, scores: &[f64], logs: &mut [f64]) {
    match are_labels {
        true => logs.iter_mut().zip(scores).for_each(|(log, &score)| *log = log_sigmoid(score)),
        false => log_probabilities(loss, scores, logs),
    }
}

/// Writes each class's probability.
pub fn probabilities(loss: Loss, scores: &[f64], probabilities: &mut [f64]) {
    log_probabilities(loss, scores, probabilities);
    probabilities.iter_mut().for_each(|log| *log = log.exp());
}

pub(super) fn log_sigmoid(score: f64) -> f64 {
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
