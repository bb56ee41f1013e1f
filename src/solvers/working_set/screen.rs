//! The image of a dual point on wide dense data, without reading most of it.
//!
//! The certificate needs only to know of a weight that is 0 that its image stays under the threshold. The
//! last exact image, plus the change since on the design's coarse copy, shows that for nearly all columns.
//! The few that it leaves in doubt are worked out exactly.

use super::columns::{Columns, Members};
use crate::objective::{Context, Passes};
use crate::runtime::{even_parts, split, zeros};
use crate::solvers::quadratic::Slot;

/// A smaller matrix is read from the cache about as fast as its copy would be.
const LEAST_ENTRIES: usize = 1 << 19;
/// The copy takes about this many passes to make, so it waits until as many have been made.
const PASSES_BEFORE: usize = 5;
/// An entry that is picked out of a row costs as much as this many that are read in order.
const GATHER_COST: usize = 6;

pub(super) struct Screen {
    /// The weighted dual variables of the last exact pass, and their image.
    anchor: Option<(Vec<f64>, Vec<f64>)>,
    exact_passes: usize,
    /// The columns that have been in doubt since.
    doubts: usize,
    /// No smaller than the true image on any weight that is not a member, and equal to it on those.
    pub bound: Vec<f64>,
}

impl Screen {
    /// `None` unless it pays. The thresholds must be the same on both sides, and hold every weight.
    pub fn new(cx: &Context) -> Option<Self> {
        let problem = &cx.problem;
        let pays = problem.x.is_dense()
            && problem.outputs == 1
            && cx.processes() == 1
            && problem.totals.nonzeros >= LEAST_ENTRIES;
        (problem.penalty.holds_all_at_zero() && pays && problem.x.cols() > problem.x.rows() / 2).then(|| Self {
            anchor: None,
            exact_passes: 0,
            doubts: 0,
            bound: zeros(problem.point_len()),
        })
    }

    /// Writes a close estimate of the image of `duals`, and keeps its bound.
    pub fn image(
        &mut self,
        cx: &Context,
        passes: &mut Passes,
        (columns, members): (&Columns, &Members),
        duals: &[f64],
        image: &mut [f64],
    ) {
        let (problem, isa, cols) = (&cx.problem, cx.isa, cx.problem.x.cols());
        let weighted: Vec<_> = duals.iter().enumerate().map(|(row, theta)| problem.share(row) * theta).collect();
        if let Some((earlier, exact)) = self.anchor.as_ref().filter(|_| self.exact_passes >= PASSES_BEFORE) {
            let (along, mut change) =
                (isa.inner(&weighted, earlier) / isa.inner(earlier, earlier).max(f64::MIN_POSITIVE), weighted.clone());
            isa.add_scaled(-along, earlier, &mut change);
            image.iter_mut().zip(exact).for_each(|(out, exact)| *out = along * exact);
            problem.design.coarse(cx.workers()).add_image(
                cx.workers(),
                &change,
                &mut image[..cols],
                &mut self.bound[..cols],
            );
            isa.run(|| {
                self.bound
                    .iter_mut()
                    .zip(&*image)
                    .for_each(|(bound, estimate)| *bound = (*bound + estimate.abs()).copysign(*estimate))
            });
            members.slots.iter().for_each(|slot| self.bound[slot.at] = 0.0);
            let doubtful = problem.penalty.beyond_threshold(&self.bound);
            self.doubts += doubtful.len();
            if GATHER_COST * self.doubts < cols {
                let of_members = Slot::dots(cx, &columns.copy, &members.slots, &weighted);
                for (at, exact) in doubtful
                    .iter()
                    .copied()
                    .zip(exact_image(cx, &doubtful, &weighted))
                    .chain(members.slots.iter().map(|slot| slot.at).zip(of_members))
                {
                    (image[at], self.bound[at]) = (exact, exact);
                }
                // It reads an eighth of the bytes.
                return cx.meter.count(problem.x.rows() / 8, problem.x.rows() / 8);
            }
        }
        passes.image(cx, duals, image);
        self.bound.copy_from_slice(image);
        (self.anchor, self.exact_passes, self.doubts) = (Some((weighted, image.to_vec())), self.exact_passes + 1, 0);
    }
}

fn exact_image(cx: &Context, cols: &[usize], weighted: &[f64]) -> Vec<f64> {
    let (x, mut image) = (&cx.problem.x, vec![0.0; cols.len()]);
    let parts = even_parts(cols.len(), cx.team.parts_for(cols.len() * weighted.len(), 1 << 12));
    cx.team.each(&mut split(&mut image, &parts, 1), |part, image| {
        let together = if x.is_transposed() { 1 } else { image.len().max(1) };
        for (image, cols) in image.chunks_mut(together).zip(cols[parts[part].clone()].chunks(together)) {
            for (row, factor) in weighted.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
                image.iter_mut().zip(cols).for_each(|(sum, &col)| *sum += factor * x.get(row, col));
            }
        }
    });
    image
}
