//! From rows to scores, and from a row's scores to its class and its probabilities.

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};

use svrg_kernels::{Isa, Matrix, Rows};

use crate::error::{Error, Result};
use crate::objective::Loss;
use crate::runtime::{ensure_memory, heed, is_interrupted, spread_jobs};

/// Starting a thread costs about as much as a tenth of this many multiplications.
const WORK_PER_THREAD: usize = 1 << 19;
/// A thread asks whether to stop after about this many.
const WORK_PER_PIECE: usize = 1 << 26;
/// Fewer dense rows do not repay laying the weights out for a matrix product.
const LEAST_PRODUCT_ROWS: usize = 64;
const BLOCK_ROWS: usize = 1024;

/// The tier of kernels that `SVRG_ISA` names, or else the fastest.
pub(crate) fn chosen_isa() -> Result<Isa> {
    Isa::from_environment().map_err(|error| Error::Setting(error.to_string()))
}

/// The scores of every row, row by row. They do not depend on the number of threads.
pub fn score_rows(x: &Matrix, weights: &[Vec<f64>], intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
    check_shape(x, weights.iter().map(Vec::len), intercepts)?;
    let (isa, k) = (chosen_isa()?, weights.len());
    if x.cols() == 0 || x.rows() == 0 {
        return Ok(intercepts.repeat(x.rows()));
    }
    let is_product = x.is_dense() && k > 1 && x.rows() >= LEAST_PRODUCT_ROWS;
    if k > 1 && !is_product && !x.is_transposed() {
        return by_blocks(x, intercepts, (1, threads), &|rows, scores| {
            scores.iter_mut().zip(weights).for_each(|(score, weights)| *score = isa.dot(x, rows.start, weights))
        });
    }
    let by_column: Cow<[f64]> = match weights {
        [only] => only.into(),
        _ => {
            ensure_memory(8 * (x.cols() * k) as u128, "a copy of the weights")?;
            (0..x.cols()).flat_map(|col| weights.iter().map(move |list| list[col])).collect()
        }
    };
    // Compressed columns cannot be cut into rows.
    let height = if x.is_transposed() && !x.is_dense() { x.rows() } else { BLOCK_ROWS };
    by_blocks(x, intercepts, (height, threads), &|rows, scores| isa.dots(x, Rows::range(rows), &by_column, k, scores))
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

/// The places of the `count` highest scores, highest first, and the earliest first among equals.
pub(super) fn highest(scores: &[f64], count: usize, best: &mut Vec<usize>) {
    let before = |&a: &usize, &b: &usize| (scores[b] + 0.0).total_cmp(&(scores[a] + 0.0)).then(a.cmp(&b));
    best.clear();
    if count == 0 {
        return;
    }
    // Candidates gather to twice the count, and the better half then sets the bar for the next.
    let mut bar = None;
    for (place, &score) in scores.iter().enumerate() {
        if bar.is_none_or(|bar| score > bar) {
            best.push(place);
            if best.len() / 2 == count {
                bar = Some(scores[*best.select_nth_unstable_by(count - 1, before).1]);
                best.truncate(count);
            }
        }
    }
    best.sort_unstable_by(before);
    best.truncate(count);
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
        let mut best = Vec::new();
        highest(&[1.0, 3.0, 0.0, 3.0, 2.0, 2.0], 3, &mut best);
        assert_eq!(best, [1, 3, 4]);
    }
}
