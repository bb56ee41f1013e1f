//! The rounds of a hinge, whose loss is max(0, gᵢ)ᵖ for a row's *slack* gᵢ = 1 − yᵢ(xᵢ·w + c).
//!
//! A set is solved by [dual ascent](ascent). Once a [scan] finds next to no row outside it that has slack, the label gets
//! its [proof].

mod ascent;
mod proof;
mod scan;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::ascent::Ascent;
use self::proof::Prover;
pub(super) use self::scan::Packed;
use self::scan::{LANES, Scan};
use super::finds::Finds;
use super::rounds::{Rounds, Standing};
use super::{Label, Point, Shared};

pub(super) const BYTES_A_COLUMN: usize = 4 * LANES + 24;
/// The random rows of a first set. A scan adds at most the second figure, and the third for each row that stays.
const FIRST_ROWS: usize = 300;
const NEW_ROWS: (usize, usize) = (1000, 2);

/// A row of a label's set.
#[derive(Clone, Copy)]
struct Member {
    row: u32,
    is_positive: bool,
    /// α, which makes w = Σ αᵢyᵢxᵢ.
    dual: f64,
}

pub(super) struct Fit {
    label: Label,
    members: Vec<Member>,
    point: Point,
    /// P on the set alone, and how far that seems to be from its optimum. Infinite before the first ascent.
    objective: f64,
    error: f64,
    /// The relative gap that the last scan suggested.
    estimate: f64,
    random: Pcg64Mcg,
}

pub(super) struct Hinge<'s> {
    shared: &'s Shared<'s>,
    ascent: Ascent<'s>,
    scan: Scan<'s>,
    prover: Prover<'s>,
}

fn loss(shared: &Shared, slack: f64) -> f64 {
    if shared.is_squared { slack.max(0.0).powi(2) } else { slack.max(0.0) }
}

impl<'s> Hinge<'s> {
    pub fn new(shared: &'s Shared<'s>, packed: &'s Packed) -> Self {
        Self { shared, ascent: Ascent::new(shared), scan: Scan::new(shared, packed), prover: Prover::new(shared) }
    }

    fn judge(&mut self, fit: &mut Fit, finds: Finds, is_last: bool) -> Standing {
        let (shared, rows, is_given) = (self.shared, fit.members.len(), fit.label.start.take().is_some());
        let of_row = |&(row, margin): &(u32, f32)| {
            shared.cost_of(&fit.label, row, false) * loss(shared, 1.0 + f64::from(margin))
        };
        let outside: f64 = finds.rows.iter().map(of_row).sum();
        let estimate = ((fit.error + outside) / (fit.objective + outside)).min(1.0);
        fit.members.extend(finds.rows.iter().map(|&(row, _)| Member { row, is_positive: false, dual: 0.0 }));
        if is_given {
            self.prover.guess_duals(fit);
        }
        let is_due = finds.is_whole && (is_last || is_given || estimate <= shared.target);
        let proof = is_due.then(|| self.prover.prove(fit));
        fit.estimate = proof.map_or(estimate, |proof| proof.gap);
        Standing { estimate, rows, proof }
    }
}

impl Rounds for Hinge<'_> {
    type Fit = Fit;
    const LANES: usize = LANES;

    fn begin(&self, mut label: Label) -> Fit {
        let shared = self.shared;
        let mut random = Pcg64Mcg::seed_from_u64(shared.seed ^ (label.problem as u64).rotate_left(32));
        let count = if label.start.is_some() { 0 } else { FIRST_ROWS + label.positives.len() };
        let mut others = Vec::from_iter((0..count).map(|_| random.random_range(0..shared.x.rows() as u32)));
        others.sort_unstable();
        others.dedup();
        others.retain(|&row| shared.cost_of(&label, row, false) > 0.0 && label.positives.binary_search(&row).is_err());
        let member = |is_positive| move |&row| Member { row, is_positive, dual: 0.0 };
        let members = label.positives.iter().map(member(true)).chain(others.iter().map(member(false))).collect();
        let at_rest = Point { weights: Vec::new(), intercept: -f64::from(shared.has_intercept) };
        let point = label.start.as_mut().map_or(at_rest, std::mem::take);
        Fit { label, members, point, objective: f64::INFINITY, error: f64::INFINITY, estimate: 1.0, random }
    }

    fn solve(&mut self, fit: &mut Fit, is_over: &dyn Fn(u64) -> bool) -> u64 {
        if fit.label.start.is_some() { 0 } else { self.ascent.run(fit, is_over) }
    }

    fn scan(&mut self, fits: &mut [(&mut Fit, bool)]) -> Vec<Standing> {
        let room = |fit: &Fit, is_last: bool| match fit.label.start.is_some() || is_last {
            true => self.shared.x.rows(),
            false => NEW_ROWS.0 + NEW_ROWS.1 * fit.members.len(),
        };
        let lanes = Vec::from_iter(fits.iter().map(|(fit, is_last)| (&**fit, room(fit, *is_last))));
        let found = self.scan.run(&lanes);
        fits.iter_mut().zip(found).map(|((fit, is_last), finds)| self.judge(fit, finds, *is_last)).collect()
    }

    fn point(fit: Fit) -> Point {
        fit.point
    }
}
