//! The lanes of an inner loop, and how they start together.

use std::thread::{self, ThreadId};

use crossbeam::utils::CachePadded;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Panels;

use super::exchange::Exchange;
use super::lane::Lane;
use super::sampler::Sampler;
use super::{COIN_STREAM, Layout, SAMPLE_STREAM, Scheme, Share, Split};
use crate::objective::Context;

/// What a lane keeps from one epoch to the next.
pub(super) struct Seat {
    pub share: Share,
    pub sampler: Sampler,
    pub coin: Pcg64Mcg,
}

/// Lanes that each hold a `T`: a method's state for their share. It is best filled in by a job, as
/// memory that a thread allocates for itself shares no cache line with another's.
pub(crate) struct Crew<'a, T> {
    scheme: Scheme,
    panels: Panels<'a>,
    exchange: Exchange,
    members: Vec<CachePadded<(Seat, T)>>,
}

impl<'a, T: Default + Send> Crew<'a, T> {
    pub fn new(cx: &Context<'a>, scheme: Scheme, layout: Layout) -> Self {
        let (problem, k) = (&cx.problem, cx.problem.outputs);
        // Lanes wait for one another, so each needs a thread of the pool to itself.
        let most = if layout.lanes > 1 { layout.lanes.min(cx.team.lanes()) } else { 1 };
        let panels = cx.team.panels(problem.x, if layout.split == Split::Columns { most } else { 1 });
        let lanes = if layout.split == Split::Columns { panels.count() } else { most };
        let member = |lane: usize| {
            let panel = lane % panels.count();
            let columns = panels.columns(panel);
            let intercepts = if problem.intercept && panel + 1 == panels.count() { k } else { 0 };
            let share = Share {
                span: columns.start * k..columns.end * k + intercepts,
                weights: columns.len() * k,
                outputs: k,
                penalty: problem.penalty,
                layout: Layout { lanes, ..layout },
            };
            let keeps = if layout.split == Split::Rows { (lane, lanes) } else { (0, 1) };
            let sampler = Sampler::new(cx.random(SAMPLE_STREAM), keeps);
            CachePadded::new((Seat { share, sampler, coin: cx.random(COIN_STREAM) }, T::default()))
        };
        let members = (0..lanes).map(member).collect();
        Self { scheme, panels, exchange: Exchange::new(lanes), members }
    }

    /// The first lane's state. Whatever is not a vector is the same on every lane.
    pub fn first(&self) -> &T {
        &self.members[0].1
    }

    /// Runs `job` on every lane at once, with the lane's span of `point` to write, and counts the work.
    pub fn run(&mut self, cx: &Context, point: &mut [f64], job: &(dyn Fn(&mut Lane, &mut T, &mut [f64]) + Sync)) {
        let watch = Watch { should_stop: &|| cx.should_stop(), owner: thread::current().id() };
        let (problem, isa, rows_left) = (&cx.problem, cx.isa, cx.meter.gradients_left());
        let (scheme, panels, exchange) = (&self.scheme, &self.panels, &self.exchange);
        let mut rest = point;
        let mut parts = Vec::new();
        for (lane, member) in self.members.iter_mut().enumerate() {
            // Lanes that split the rows all reach the same point, and the first of them writes it.
            let len = if lane < panels.count() { member.0.share.span.len() } else { 0 };
            parts.push((&mut **member, rest.split_off_mut(..len).unwrap_or_default(), [0; 2]));
        }
        let work = |index: usize, ((seat, state), out, counts): &mut (&mut (Seat, T), &mut [f64], [usize; 2])| {
            let mut unused = vec![0.0; seat.share.span.len() - out.len()];
            let (x, link) = (panels.panel(index % panels.count()), exchange.link(index));
            let mut lane = Lane::new(problem, isa, x, scheme, seat, link, (index == 0).then_some(&watch), rows_left);
            job(&mut lane, state, if unused.is_empty() { out } else { &mut unused });
            *counts = lane.counts;
        };
        cx.team.each(&mut parts, work);
        let [rows, paper_rows] = parts[0].2;
        cx.meter.count(rows, paper_rows);
    }
}

/// Lets the first lane, which runs on the calling thread, ask whether to stop.
pub(super) struct Watch<'a> {
    should_stop: &'a dyn Fn() -> bool,
    owner: ThreadId,
}

// SAFETY: the function is called only on the thread that made it, as `should_stop` checks.
unsafe impl Sync for Watch<'_> {}

impl Watch<'_> {
    pub fn should_stop(&self) -> bool {
        thread::current().id() == self.owner && (self.should_stop)()
    }
}
