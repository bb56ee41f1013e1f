//! Momentum for weak penalties, and the ridge that dual ascent needs under L1 (Lin, Mairal and Harchaoui 2015).
//!
//! The steps are taken on F(w) + (λ − λ₂)·‖w − a‖²/2. After each sweep the anchor a moves on by Nesterov's rule.

use crate::objective::Context;
use crate::runtime::split;

/// Nesterov's β has 1 in place of this. One sweep leaves its problem partly solved, and that lag would make the weights ring.
const RESTRAINT: f64 = 2.2;

/// What each sweep adds to the root of the multiple that β is chosen for.
const GROWTH: f64 = 0.5;

/// The momentum for a ridge that is the square of `root` times the penalty's own.
pub(crate) fn beta(root: f64) -> f64 {
    (root - 1.0) / (root + RESTRAINT)
}

/// Whether the weights have moved back from their anchor, which then gets no momentum (O'Donoghue and Candès 2015).
pub(crate) fn has_overshot(cx: &Context, anchor: &[f64], before: &[f64], weights: &[f64]) -> bool {
    let overshoot = |at: usize| (anchor[at] - weights[at]) * (weights[at] - before[at]);
    cx.team.sum(anchor.len(), &|at| at.map(overshoot).sum()) > 0.0
}

#[derive(Default)]
pub(crate) struct Anchor {
    /// It is empty if the steps' ridge is the penalty's own.
    pub place: Vec<f64>,
    before: Vec<f64>,
    /// What that root has gained since it last overshot.
    streak: f64,
}

impl Anchor {
    pub fn at(cx: &Context, weights: &[f64]) -> Self {
        Self { place: cx.team.cloned(weights), before: cx.team.cloned(weights), streak: 0.0 }
    }

    /// Its state as numbers, with its `pull`, λ − λ₂.
    pub fn pack(&self, pull: f64) -> Vec<f64> {
        [&[pull, self.streak], &self.place[..], &self.before].concat()
    }

    /// The anchor that holds some weights with this pull as the packed one held them with its own.
    pub fn unpack(packed: &[f64], weights: &[f64], pull: f64) -> Option<Self> {
        let (&[earlier, streak], rest) = packed.split_first_chunk()?;
        if pull == 0.0 || earlier == 0.0 {
            return (pull == earlier).then(Self::default);
        }
        let (place, before) =
            rest.split_at_checked(weights.len()).filter(|(_, before)| before.len() == weights.len())?;
        let place = place.iter().zip(weights).map(|(a, w)| w + (a - w) * earlier / pull).collect();
        Some(Self { place, before: before.to_vec(), streak })
    }

    /// `multiple` is λ/λ₂. β grows towards what that allows, and starts again from 0 after an
    /// overshoot. So data that holds its weights better than λ₂ does is not held back.
    /// Where the sweeps have been slowed, it goes only a share `pace` of the way.
    pub fn follow(&mut self, cx: &Context, weights: &[f64], multiple: f64, pace: f64) {
        let shares = cx.team.shares(self.place.len());
        self.streak = if has_overshot(cx, &self.place, &self.before, weights) { 0.0 } else { self.streak + GROWTH };
        let beta = beta(multiple.sqrt().min(1.0 + self.streak));
        let own = split(&mut self.place, &shares, 1).into_iter().zip(split(&mut self.before, &shares, 1));
        cx.team.map(own.zip(&shares), |((place, before), share)| {
            for ((a, before), &w) in place.iter_mut().zip(before).zip(&weights[share.clone()]) {
                *a += pace * (w + beta * (w - std::mem::replace(before, w)) - *a);
            }
        });
    }
}
