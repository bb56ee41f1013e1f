//! Acceleration for sweeps that prove slow (Shalev-Shwartz and Zhang 2014; Lin, Mairal and Harchaoui 2015).
//!
//! The steps are taken on F(w) + (K − 1)·λ₂·‖w − a‖²/2, whose ridge is K times as strong, so that they converge K times
//! as fast. The weights are then w = (1 − 1/K)·a − v/(K·λ₂). After each epoch the anchor moves by Nesterov's rule, to
//! a = w + β·(w − w_before) with 1 − β of the order of 1/√K, and the anchors need about √K epochs for each factor e.
//!
//! The papers take K from the worst case. Here it comes from the pace that is seen, as wide data is far from that case.

use std::ops::Range;

use crate::objective::Context;
use crate::runtime::split;
use crate::solvers::anchor::{beta, has_overshot};

/// The factors by which K may rise at a time.
const GROWTHS: [f64; 4] = [1.5, 2.0, 3.0, 4.0];
/// Columns hold most weights better than the ridge alone, so the anchors should take this share of their worst pace.
const HOPE: f64 = 0.7;
/// A pace within these multiples of the anchors' worst is taken to be theirs. K is then halved, if it is at least the
/// second figure and the error has the third to go.
const HELD_BACK: Range<f64> = 0.6..1.3;
const LEAST_HALVED: f64 = 4.0;
const FAR_OFF: f64 = 5.0;
/// After a change, so many epochs and so many times √K more show only its jolt. The pace is taken over as many again.
const JOLT: (usize, f64) = (1, 0.5);
const LEAST_WATCHED: usize = 2;
/// It has failed if the steps have not shrunk for this many epochs times √K.
const PATIENCE: f64 = 4.0;

/// The epochs in which the anchors gain a factor e of the error, if the sweeps are exact and only the ridge holds the weights.
fn anchors_pace(multiple: f64) -> f64 {
    0.5 * multiple * (1.0 - beta(multiple.sqrt()))
}

pub(super) struct Momentum {
    /// K. At 1 there is no momentum, and the two vectors are empty.
    pub multiple: f64,
    /// The K at which a row's own move no longer outweighs its loss's curvature.
    most: f64,
    /// Once K has fallen and risen again, it falls no more below that.
    least: f64,
    has_fallen: bool,
    anchor: Vec<f64>,
    before: Vec<f64>,
    /// The size of each full sweep's steps under this K.
    sizes: Vec<f64>,
}

impl Momentum {
    /// For rows of this stiffness. At 0 it never starts.
    pub fn new(stiffness: f64) -> Self {
        let most = 1.0 + stiffness;
        Self {
            multiple: 1.0,
            most,
            least: 1.0,
            has_fallen: false,
            anchor: Vec::new(),
            before: Vec::new(),
            sizes: Vec::new(),
        }
    }

    /// Its state as numbers.
    pub fn pack(&self) -> Vec<f64> {
        let numbers = [self.multiple, self.least, f64::from(self.has_fallen), self.anchor.len() as f64];
        [&numbers[..], &self.anchor, &self.before, &self.sizes].concat()
    }

    /// Takes such a state over.
    pub fn unpack(&mut self, packed: &[f64]) -> Option<()> {
        let (&[multiple, least, has_fallen, len], rest) = packed.split_first_chunk()?;
        let (anchor, rest) = rest.split_at_checked(len as usize)?;
        let (before, sizes) = rest.split_at_checked(len as usize)?;
        (self.multiple, self.least, self.has_fallen) = (multiple, least, has_fallen == 1.0);
        [self.anchor, self.before, self.sizes] = [anchor, before, sizes].map(<[f64]>::to_vec);
        Some(())
    }

    pub fn is_on(&self) -> bool {
        self.multiple > 1.0
    }

    pub fn note(&mut self, size_of_steps: f64) {
        self.sizes.push(size_of_steps);
    }

    pub fn is_possible(&self) -> bool {
        self.most >= GROWTHS[0]
    }

    pub fn forget_pace(&mut self) {
        self.sizes.clear();
    }

    pub fn has_failed(&self) -> bool {
        let least = (0..self.sizes.len()).min_by(|&a, &b| self.sizes[a].total_cmp(&self.sizes[b])).unwrap_or(0);
        self.is_on() && (self.sizes.len() - least) as f64 > PATIENCE * self.multiple.sqrt()
    }

    /// Changes K if the pace calls for that, with an anchor that leaves the weights where they are. Returns the factor.
    /// The error has yet to fall by e to the power `to_go`.
    pub fn adapt(&mut self, cx: &Context, weights: &[f64], to_go: f64) -> f64 {
        let (old, jolt) = (self.multiple, JOLT.0 + (JOLT.1 * self.multiple.sqrt()) as usize);
        let watched = jolt.max(LEAST_WATCHED);
        let Some(&[first, .., last]) = self.sizes.get(jolt..).and_then(|sizes| sizes.rchunks_exact(watched + 1).next())
        else {
            return 1.0;
        };
        // The error goes as the square of the steps.
        let epochs_per_e = watched as f64 / (2.0 * (first / last).ln()).max(1e-3);
        // A change jolts, and the anchor's share of the gap grows as K². Near the end that costs more than is saved.
        let epochs_under = |new: f64| {
            let pace = (epochs_per_e * old / new).max(HOPE * anchors_pace(new));
            (to_go + 2.0 * (new / old).ln()) * pace + 2.0 * jolt as f64
        };
        let choices = GROWTHS.iter().map(|growth| growth * old).filter(|&new| new <= self.most);
        let best = choices.min_by(|&a, &b| epochs_under(a).total_cmp(&epochs_under(b)));
        let is_held_back =
            HELD_BACK.contains(&(epochs_per_e / anchors_pace(old))) && to_go > FAR_OFF && old >= LEAST_HALVED;
        let new = match best {
            _ if is_held_back && old / 2.0 >= self.least => old / 2.0,
            Some(new) if !is_held_back && epochs_under(new) < to_go * epochs_per_e => new,
            _ => return 1.0,
        };
        if new > old && self.has_fallen {
            self.least = new;
        }
        self.has_fallen |= new < old;
        if !self.is_on() {
            (self.anchor, self.before) = (cx.team.cloned(weights), cx.team.cloned(weights));
        }
        cx.team.update(&mut self.anchor, &|at, anchor| {
            anchor.iter_mut().zip(&weights[at]).for_each(|(a, w)| *a = w + (*a - w) * (old - 1.0) / (new - 1.0));
        });
        self.multiple = new;
        self.sizes.clear();
        new / old
    }

    /// Moves the anchor on, and the weights with it.
    pub fn extrapolate(&mut self, cx: &Context, weights: &mut [f64]) {
        let (pull, shares) = (1.0 - self.multiple.recip(), cx.team.shares(weights.len()));
        let beta = if has_overshot(cx, &self.anchor, &self.before, weights) { 0.0 } else { beta(self.multiple.sqrt()) };
        let own = split(&mut self.anchor, &shares, 1).into_iter().zip(split(&mut self.before, &shares, 1));
        cx.team.map(own.zip(split(weights, &shares, 1)), |((anchor, before), weights)| {
            for ((a, before), w) in anchor.iter_mut().zip(before).zip(weights) {
                let next = *w + beta * (*w - std::mem::replace(before, *w));
                *w += pull * (next - std::mem::replace(a, next));
            }
        });
    }

    /// Turns −λ₂·w into the image v that the weights imply.
    pub fn to_image(&self, cx: &Context, l2: f64, values: &mut [f64]) {
        let k = self.multiple;
        cx.team.update(&mut values[..self.anchor.len()], &|at, values| {
            values.iter_mut().zip(&self.anchor[at]).for_each(|(value, a)| *value += (k - 1.0) * (*value + l2 * a));
        });
    }

    /// The weights that an image implies.
    pub fn to_weights(&self, cx: &Context, l2: f64, image: &[f64], weights: &mut [f64]) {
        let k = self.multiple;
        cx.team.update(weights, &|at, weights| {
            let terms = self.anchor[at.clone()].iter().zip(&image[at]);
            weights.iter_mut().zip(terms).for_each(|(w, (a, v))| *w = ((k - 1.0) * a - v / l2) / k);
        });
    }

    /// What the anchor's pull adds to the gap: λ₂·‖w + v/λ₂‖²/2.
    pub fn gap(&self, cx: &Context, l2: f64, weights: &[f64]) -> f64 {
        let square = cx.team.sum(self.anchor.len(), &|at| at.map(|at| (weights[at] - self.anchor[at]).powi(2)).sum());
        0.5 * l2 * (self.multiple - 1.0).powi(2) * square
    }
}
