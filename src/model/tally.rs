//! How well scores agree with the truth, gathered a row at a time.

use super::Metric;
use super::ranking::{Scored, Wanted};
use super::scores::{decide, has_probabilities, log_probabilities, log_sigmoid};
use crate::examples::Targets;
use crate::objective::Loss;

/// No row costs more than a probability of 1e-15 does, so that one row cannot decide a comparison.
const LARGEST_LOG_LOSS: f64 = 15.0 * std::f64::consts::LN_10;

/// What a row should have been given.
#[derive(Clone, Copy, Debug)]
pub enum Truth<'a> {
    /// One of the model's classes.
    Class(usize),
    /// A class that the model does not know.
    UnknownClass,
    /// A share of successes, which are of the later of two classes.
    Rate(f64),
    /// A number for each output, or NaN where it is not known.
    Reals(&'a [f64]),
    /// The row's labels. Those beyond the model's outputs are ones that it does not know.
    Labels(&'a [u32]),
}

impl<'a> Truth<'a> {
    /// That of one row.
    pub fn of(targets: Targets<'a>, row: usize) -> Self {
        match targets {
            Targets::Real(values) => Self::Reals(&values[row..=row]),
            Targets::Rates(rates) => Self::Rate(rates[row]),
            Targets::Several { values, count } => Self::Reals(&values[row * count..][..count]),
            Targets::Classes { ids, .. } => Self::Class(ids[row] as usize),
            Targets::Labels { offsets, ids, .. } => {
                Self::Labels(&ids[offsets[row] as usize..offsets[row + 1] as usize])
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Ranked {
    score: f64,
    /// Negative for a row of another class.
    signed_weight: f64,
}

/// The sums of one target.
#[derive(Clone, Copy, Default)]
struct Residuals {
    weight: f64,
    squared: f64,
    absolute: f64,
    /// The deviance or the pinball loss.
    own: f64,
    mean: f64,
    scatter: f64,
}

/// The sums of all classes or labels.
#[derive(Default)]
struct Decisions {
    weight: f64,
    correct: f64,
    log_loss: f64,
    /// For each class or label, and last for those that the model does not know: the weight of the rows that
    /// rightly got it, and that of the rows that got it plus that of the rows that have it. F1 is twice their ratio.
    matches: Vec<[f64; 2]>,
    /// The weight of the rows that have their best label, their second best, and so on.
    hits: Vec<f64>,
    /// The weighted sum of the nDCG at 1, at 2, and so on.
    gains: Vec<f64>,
    /// One list an output.
    ranked: Vec<Vec<Ranked>>,
    are_labels: bool,
}

/// Running sums for some metrics. Only the AUC takes memory by the row.
pub struct Tally {
    loss: Loss,
    metrics: Vec<Metric>,
    targets: Vec<Residuals>,
    decisions: Decisions,
    /// The largest k of any precision or nDCG.
    depth: usize,
    logs: Vec<f64>,
    best: Vec<Scored>,
    has: Vec<bool>,
    rows: usize,
    /// The weight, the predictions and the labels of the rows that have one of each.
    sums: [f64; 3],
    has_chances: bool,
    /// Among the model's outputs, the place of each label of the data set in hand, or of each row's class.
    pub(super) places: std::sync::Arc<[Option<u32>]>,
}

impl Tally {
    /// Gathers those of `metrics` that suit the loss.
    pub fn new(loss: Loss, metrics: &[Metric]) -> Self {
        let metrics = Vec::from_iter(metrics.iter().copied().filter(|metric| metric.suits(loss)));
        let depth = metrics
            .iter()
            .map(|metric| if let Metric::PrecisionAt(count) | Metric::NdcgAt(count) = metric { *count } else { 0 })
            .max();
        let (targets, logs, best, has, places) = Default::default();
        Self {
            has_chances: metrics.contains(&Metric::LogLoss),
            rows: 0,
            sums: [0.0; 3],
            loss,
            metrics,
            targets,
            decisions: Decisions::default(),
            depth: depth.unwrap_or(0),
            logs,
            best,
            has,
            places,
        }
    }

    /// Gives up the AUC, and the memory that it holds.
    pub fn drop_auc(&mut self) {
        self.metrics.retain(|&metric| metric != Metric::Auc);
        self.decisions.ranked = Vec::new();
    }

    /// Counts one row.
    pub fn add(&mut self, scores: &[f64], truth: Truth, weight: f64) {
        let pair = match (truth, scores) {
            (Truth::Reals(&[y]), &[score]) if !y.is_nan() => {
                Some([if self.loss.has_log_link() { score.exp() } else { score }, y])
            }
            (Truth::Class(class), &[score]) if self.has_chances => Some([log_sigmoid(score).exp(), class as f64]),
            _ => None,
        };
        if let Some([predicted, y]) = pair.filter(|_| weight > 0.0) {
            self.sums.iter_mut().zip([1.0, predicted, y]).for_each(|(sum, term)| *sum += weight * term);
        }
        match truth {
            _ if weight == 0.0 => {}
            Truth::Rate(rate) => {
                self.add(scores, Truth::Class(1), weight * rate);
                self.add(scores, Truth::Class(0), weight * (1.0 - rate));
                self.rows -= usize::from(0.0 < rate && rate < 1.0);
                return;
            }
            Truth::Class(class) => self.add_class(scores, Some(class), weight),
            Truth::UnknownClass => self.add_class(scores, None, weight),
            Truth::Labels(labels) => self.add_labels(scores, labels, weight),
            Truth::Reals(targets) => {
                self.targets.resize(scores.len(), Residuals::default());
                for ((sums, &score), &target) in self.targets.iter_mut().zip(scores).zip(targets) {
                    if !target.is_nan() {
                        sums.add(self.loss, score, target, weight);
                    }
                }
            }
        }
        self.rows += usize::from(weight > 0.0 && !matches!(truth, Truth::Reals(all) if all.iter().all(|y| y.is_nan())));
    }

    /// The rows that have counted so far.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Their mean prediction and their mean label, for one number or, beside the log loss, for two classes.
    pub fn means(&self) -> Option<[f64; 2]> {
        let [weight, predicted, y] = self.sums;
        (weight > 0.0).then(|| [predicted / weight, y / weight])
    }

    /// How many of a row's best outputs it needs beside the positive ones, or `None` if it needs every score.
    pub fn depth(&self) -> Option<usize> {
        (!self.metrics.iter().any(|metric| matches!(metric, Metric::LogLoss | Metric::Auc))).then_some(self.depth)
    }

    /// Counts a row of a model with `count` classes or labels by just those, best first.
    pub(super) fn add_ranked(&mut self, best: &[Scored], count: usize, truth: Truth, weight: f64) {
        match truth {
            _ if weight == 0.0 => return,
            Truth::Labels(labels) => self.rank_labels(best, count, labels, weight),
            Truth::Class(class) => {
                self.decisions.add_class((best, best[0].0), (count, self.depth), Some(class), weight)
            }
            _ => self.decisions.add_class((best, best[0].0), (count, self.depth), None, weight),
        }
        self.rows += 1;
    }

    fn add_class(&mut self, scores: &[f64], class: Option<usize>, weight: f64) {
        let (sums, classes, both) = (&mut self.decisions, scores.len().max(2), [0.0, scores[0]]);
        if self.depth > 0 {
            let scores = if scores.len() == 1 { &both } else { scores };
            Wanted::best(self.depth).choose(scores.iter().copied().enumerate(), &mut self.best);
        }
        sums.add_class((&self.best, decide(scores)), (classes, self.depth), class, weight);
        let (log_loss, auc) = (self.metrics.contains(&Metric::LogLoss), self.metrics.contains(&Metric::Auc));
        // A softmax's scores rank rows only once each row's own level is taken out.
        let rank_by_probability = auc && scores.len() > 1 && has_probabilities(self.loss);
        if log_loss || rank_by_probability {
            self.logs.resize(classes, 0.0);
            log_probabilities(self.loss, scores, &mut self.logs);
            sums.log_loss += weight * class.map_or(f64::INFINITY, |class| -self.logs[class]).min(LARGEST_LOG_LOSS);
        }
        if auc {
            let keys = if rank_by_probability { &self.logs } else { scores };
            sums.rank(keys, |output| class == Some(usize::from(scores.len() == 1) + output), weight);
        }
    }

    fn rank_labels(&mut self, best: &[Scored], count: usize, labels: &[u32], weight: f64) {
        let (sums, has) = (&mut self.decisions, &mut self.has);
        sums.begin_row(count, self.depth, weight);
        sums.are_labels = true;
        has.resize(count, false);
        let (mut own, mut wrong) = (0, 0);
        for label in labels.iter().map(|&label| label as usize) {
            if has.get_mut(label).is_none_or(|has| !std::mem::replace(has, true)) {
                sums.matches[label.min(count)][1] += weight;
                (own, wrong) = (own + 1, wrong + usize::from(label < count));
            }
        }
        for &(label, _) in best.iter().take_while(|own| own.1 > 0.0) {
            let [right, both] = &mut sums.matches[label];
            (*right, *both) = (*right + weight * f64::from(has[label]), *both + weight);
            wrong = if has[label] { wrong - 1 } else { wrong + 1 };
        }
        sums.correct += weight * (count - wrong) as f64 / count as f64;
        sums.add_hits(best.iter().map(|own| has[own.0]), own, weight);
        labels.iter().for_each(|&label| has.get_mut(label as usize).into_iter().for_each(|has| *has = false));
    }

    fn add_labels(&mut self, scores: &[f64], labels: &[u32], weight: f64) {
        let mut best = std::mem::take(&mut self.best);
        Wanted { count: self.depth, above: 0.0 }.choose(scores.iter().copied().enumerate(), &mut best);
        self.rank_labels(&best, scores.len(), labels, weight);
        self.best = best;
        if self.depth().is_some() {
            return;
        }
        let (sums, mut has) = (&mut self.decisions, vec![false; scores.len()]);
        labels.iter().for_each(|&label| has.get_mut(label as usize).into_iter().for_each(|has| *has = true));
        if self.metrics.contains(&Metric::LogLoss) {
            let cost = |(&score, &has): (&f64, &bool)| -log_sigmoid(if has { score } else { -score });
            let total: f64 = scores.iter().zip(&has).map(|pair| cost(pair).min(LARGEST_LOG_LOSS)).sum();
            sums.log_loss += weight * total / scores.len() as f64;
        }
        if self.metrics.contains(&Metric::Auc) {
            sums.rank(scores, |output| has[output], weight);
        }
    }

    /// Makes this the tally of every process's rows, without the AUC. `sum` adds over the processes, whose model
    /// has so many classes, labels or targets.
    pub fn pool(&mut self, count: usize, sum: impl Fn(&mut [f64])) {
        self.drop_auc();
        if self.loss.is_classification() {
            let own = &mut self.decisions;
            own.begin_row(count, self.depth, 0.0);
            let mut totals = [own.weight, own.correct, own.log_loss];
            [&mut totals[..], own.matches.as_flattened_mut(), &mut own.hits, &mut own.gains].into_iter().for_each(sum);
            [own.weight, own.correct, own.log_loss] = totals;
            return;
        }
        self.targets.resize(count, Residuals::default());
        for own in &mut self.targets {
            let mut totals = [own.weight, own.squared, own.absolute, own.own, own.weight * own.mean];
            sum(&mut totals);
            let [weight, squared, absolute, loss, moment] = totals;
            let mut scatter = [own.scatter + own.weight * (own.mean - moment / weight).powi(2)];
            sum(&mut scatter);
            *own = Residuals { weight, squared, absolute, own: loss, mean: moment / weight, scatter: scatter[0] };
        }
    }

    /// Each metric that the rows so far define: the AUC needs two classes, and R² two targets.
    pub fn results(mut self) -> Vec<(Metric, f64)> {
        let auc = mean(self.decisions.ranked.iter_mut().map(|ranked| area(ranked)).filter(|area| !area.is_nan()));
        let Decisions { weight, correct, log_loss, ref matches, ref hits, ref gains, are_labels, .. } = self.decisions;
        let known = matches.split_last().map_or(&[][..], |(_, known)| known);
        let total = |at: usize| matches.iter().map(|sums| sums[at]).sum::<f64>();
        let targets = || self.targets.iter().filter(|sums| sums.weight > 0.0);
        let value = |metric| match metric {
            Metric::Accuracy => correct / weight,
            Metric::LogLoss => log_loss / weight,
            Metric::Auc => auc,
            Metric::PrecisionAt(count) => mean(hits.iter().take(count).map(|hits| hits / weight)),
            Metric::NdcgAt(count) => gains.iter().take(count).next_back().map_or(f64::NAN, |gain| gain / weight),
            Metric::MicroF1 => 2.0 * total(0) / total(1),
            // As in scikit-learn, a label that no row has or gets counts as 0, and such a class not at all.
            Metric::MacroF1 => mean(
                (known.iter().filter(|[_, both]| are_labels || *both > 0.0))
                    .map(|[right, both]| 2.0 * right / both.max(f64::MIN_POSITIVE)),
            ),
            Metric::SquaredError => mean(targets().map(|sums| sums.squared / sums.weight)),
            Metric::AbsoluteError => mean(targets().map(|sums| sums.absolute / sums.weight)),
            Metric::Deviance | Metric::Pinball => mean(targets().map(|sums| sums.own / sums.weight)),
            Metric::R2 => {
                mean(targets().filter(|sums| sums.scatter > 0.0).map(|sums| 1.0 - sums.squared / sums.scatter))
            }
        };
        self.metrics.iter().map(|&metric| (metric, value(metric))).filter(|(_, value)| value.is_finite()).collect()
    }
}

impl Decisions {
    fn begin_row(&mut self, count: usize, depth: usize, weight: f64) {
        self.matches.resize(count + 1, [0.0; 2]);
        self.hits.resize(depth.min(count), 0.0);
        self.gains.resize(self.hits.len(), 0.0);
        self.weight += weight;
    }

    /// `best` may be empty if the depth is 0.
    fn add_class(
        &mut self,
        (best, chosen): (&[Scored], usize),
        (count, depth): (usize, usize),
        class: Option<usize>,
        weight: f64,
    ) {
        self.begin_row(count, depth, weight);
        self.matches[chosen][1] += weight;
        self.matches[class.unwrap_or(count)][1] += weight;
        if class == Some(chosen) {
            self.correct += weight;
            self.matches[chosen][0] += weight;
        }
        self.add_hits(best.iter().map(|own| Some(own.0) == class), 1, weight);
    }

    /// From whether each of a row's best is among its `own` so many.
    fn add_hits(&mut self, are_hits: impl Iterator<Item = bool>, own: usize, weight: f64) {
        let (mut gained, mut most) = (0.0, f64::MIN_POSITIVE);
        for (rank, ((hits, gains), is_hit)) in self.hits.iter_mut().zip(&mut self.gains).zip(are_hits).enumerate() {
            let gain = if is_hit || rank < own { (rank as f64 + 2.0).log2().recip() } else { 0.0 };
            (gained, most) = (gained + gain * f64::from(is_hit), most + gain * f64::from(rank < own));
            (*hits, *gains) = (*hits + weight * f64::from(is_hit), *gains + weight * gained / most);
        }
    }

    fn rank(&mut self, scores: &[f64], is_positive: impl Fn(usize) -> bool, weight: f64) {
        self.ranked.resize_with(scores.len(), Vec::new);
        for (output, (ranked, &score)) in self.ranked.iter_mut().zip(scores).enumerate() {
            ranked.push(Ranked { score, signed_weight: if is_positive(output) { weight } else { -weight } });
        }
    }
}

impl Residuals {
    fn add(&mut self, loss: Loss, score: f64, y: f64, weight: f64) {
        let predicted = if loss.has_log_link() { score.exp() } else { score };
        let residual = y - predicted;
        self.weight += weight;
        self.squared += weight * residual * residual;
        self.absolute += weight * residual.abs();
        // A target outside the loss's domain makes the deviance NaN or infinite.
        self.own += weight
            * match loss {
                Loss::Quantile(level) => (level * residual).max((level - 1.0) * residual),
                Loss::Poisson => 2.0 * (if y == 0.0 { 0.0 } else { y * (y.ln() - score) } - residual),
                Loss::Gamma => 2.0 * (score - y.ln() + residual / predicted),
                Loss::Tweedie(p) => {
                    let (a, b) = (1.0 - p, 2.0 - p);
                    2.0 * (y.powf(b) / (a * b) - y * (a * score).exp() / a + (b * score).exp() / b)
                }
                _ => 0.0,
            };
        let surprise = y - self.mean;
        self.mean += surprise * (weight / self.weight);
        self.scatter += weight * surprise * (y - self.mean);
    }
}

/// NaN if there are no values.
fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (total, count) = values.fold((0.0, 0.0), |(total, count), value| (total + value, count + 1.0));
    total / count
}

/// The chance that a positive row outscores a negative one, a tie counting half.
fn area(ranked: &mut [Ranked]) -> f64 {
    ranked.sort_unstable_by(|a, b| a.score.total_cmp(&b.score));
    let (mut positives, mut negatives, mut wins) = (0.0, 0.0, 0.0);
    for tied in ranked.chunk_by(|a, b| a.score == b.score) {
        let positive: f64 = tied.iter().map(|row| row.signed_weight.max(0.0)).sum();
        let negative: f64 = tied.iter().map(|row| (-row.signed_weight).max(0.0)).sum();
        wins += positive * (negatives + negative / 2.0);
        positives += positive;
        negatives += negative;
    }
    wins / (positives * negatives)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn results(loss: Loss, rows: &[(f64, Truth, f64)]) -> Vec<(Metric, f64)> {
        let mut tally = Tally::new(loss, &Metric::ALL[..6]);
        rows.iter().for_each(|&(score, truth, weight)| tally.add(&[score], truth, weight));
        tally.results()
    }

    #[test]
    fn the_auc_counts_weighted_pairs_and_half_of_each_tie() {
        let (no, yes) = (Truth::Class(0), Truth::Class(1));
        let rows = [(-1.0, no, 1.0), (0.5, no, 2.0), (0.5, yes, 1.0), (2.0, yes, 3.0), (9.0, no, 0.0)];
        assert_eq!(results(Loss::Hinge, &rows), [(Metric::Accuracy, 5.0 / 7.0), (Metric::Auc, 11.0 / 12.0)]);
    }

    #[test]
    fn one_class_has_no_auc_and_a_hopeless_row_has_a_bounded_log_loss() {
        let found = results(Loss::Logistic, &[(0.0, Truth::Class(1), 1.0), (-1e9, Truth::Class(1), 1.0)]);
        assert_eq!(found, [(Metric::Accuracy, 0.0), (Metric::LogLoss, (2f64.ln() + LARGEST_LOG_LOSS) / 2.0)]);
    }

    #[test]
    fn errors_survive_a_large_offset() {
        let rows = [(1e9 + 1.0, Truth::Reals(&[1e9]), 1.0), (1e9 + 2.0, Truth::Reals(&[1e9 + 4.0]), 1.0)];
        let wanted = [(Metric::SquaredError, 2.5), (Metric::AbsoluteError, 1.5), (Metric::R2, 0.375)];
        assert_eq!(results(Loss::Squared, &rows), wanted);
    }
}
