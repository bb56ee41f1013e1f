//! The penalty g(w), as a sum of [`Term`]s over blocks of weights. A solver works on blocks and
//! terms, and never asks whether they come from factors, bounds or groups.

mod elastic_net;
mod shape;
mod term;
#[cfg(test)]
mod tests;

use std::ops::Range;

use svrg_kernels::Isa;

pub(crate) use elastic_net::ElasticNet;
pub(crate) use shape::Shape;
pub(crate) use term::{Sensitivity, Stretch, Term};

/// The penalty on the weights of a point, which holds `outputs` numbers for each of `cols` columns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Regulariser<'a> {
    strengths: ElasticNet,
    /// `None` if every weight has the same penalty, and is a block of its own.
    shape: Option<&'a Shape>,
    cols: usize,
    outputs: usize,
}

/// Scales that bring a dual point's image within the thresholds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Excess {
    /// The image must be divided by this for g* to be finite. It is 1 or more.
    pub fatal: f64,
    /// The largest ratio of a block's image to its threshold: the dual norm.
    pub largest: f64,
}

impl<'a> Regulariser<'a> {
    pub fn new(strengths: ElasticNet, shape: Option<&'a Shape>, (cols, outputs): (usize, usize)) -> Self {
        // Factors on nothing are no shape, and a fit is quicker without one.
        let matters = |shape: &&Shape| strengths.l2 + strengths.l1 > 0.0 || shape.joins_outputs || shape.has_bounds();
        Self { strengths, shape: shape.filter(matters), cols, outputs }
    }

    /// The same penalty on a point of another size.
    pub fn resized(self, cols: usize, outputs: usize) -> Self {
        Self { cols, outputs, ..self }
    }

    /// Lends out the penalty of these columns alone.
    pub fn on_columns<T>(&self, cols: &[u32], work: impl FnOnce(Regulariser) -> T) -> T {
        let shape = self.shape.map(|shape| shape.of_columns(cols));
        work(Regulariser { shape: shape.as_ref(), cols: cols.len(), ..*self })
    }

    /// The curvature that it gives a usual weight: λ₂.
    pub fn usual_ridge(&self) -> f64 {
        self.strengths.l2
    }

    /// The pull below which a usual weight rests at 0: λ₁.
    pub fn usual_threshold(&self) -> f64 {
        self.strengths.l1
    }

    /// The penalty of a usual weight. It is that of all, for a method that has refused any other.
    pub fn usual(&self) -> ElasticNet {
        self.strengths
    }

    /// The same with each threshold `factor` times as high.
    pub fn with_thresholds_times(self, factor: f64) -> Self {
        Self { strengths: ElasticNet { l1: factor * self.strengths.l1, ..self.strengths }, ..self }
    }

    /// Whether every block has a threshold, which is the same on both sides.
    pub fn holds_all_at_zero(&self) -> bool {
        self.strengths.l1 > 0.0 && self.shape.is_none_or(|shape| !shape.has_bounds() && !shape.factors.contains(&0.0))
    }

    /// Whether its blocks span the outputs.
    pub fn joins_outputs(&self) -> bool {
        self.shape.is_some_and(|shape| shape.joins_outputs)
    }

    /// The strengths, if they are all that there is to know.
    pub fn uniform(&self) -> Option<ElasticNet> {
        self.shape.is_none().then_some(self.strengths)
    }

    /// λ₂, if the penalty is (λ₂/2)‖w‖² and nothing else, with λ₂ > 0.
    pub fn plain_ridge(&self) -> Option<f64> {
        self.uniform().filter(|net| net.l1 == 0.0 && net.l2 > 0.0).map(|net| net.l2)
    }

    /// Whether it is all ridge: no kink and no bound.
    pub fn is_smooth(&self) -> bool {
        self.strengths.l1 == 0.0 && !self.shape.is_some_and(Shape::has_bounds)
    }

    pub fn is_none(&self) -> bool {
        self.strengths.l2 == 0.0 && self.is_smooth()
    }

    /// The penalty `factor` times as strong.
    pub fn times(self, factor: f64) -> Self {
        Self { strengths: ElasticNet { l2: factor * self.strengths.l2, l1: factor * self.strengths.l1 }, ..self }
    }

    /// The curvature of the smooth part along a column's weights. The intercepts come after the last column.
    #[inline]
    pub fn ridge(&self, col: usize) -> f64 {
        if col < self.cols { self.strengths.l2 * self.shape.map_or(1.0, |shape| shape.factor(col)) } else { 0.0 }
    }

    /// `out += factor · ridge ∘ vector`, for the places `range` of a point.
    pub fn add_ridge(&self, isa: Isa, factor: f64, vector: &[f64], range: Range<usize>, out: &mut [f64]) {
        let weights = range.start..range.end.min(self.cols * self.outputs).max(range.start);
        match self.uniform() {
            Some(net) => isa.add_scaled(factor * net.l2, &vector[weights.clone()], &mut out[..weights.len()]),
            None => weights.zip(out).for_each(|(at, out)| *out += factor * self.ridge(at / self.outputs) * vector[at]),
        }
    }

    fn blocks_per_group(&self) -> usize {
        if self.joins_outputs() { 1 } else { self.outputs }
    }

    pub fn block_count(&self) -> usize {
        self.shape.map(|shape| shape.groups.len()).filter(|&groups| groups > 0).unwrap_or(self.cols)
            * self.blocks_per_group()
    }

    /// A block's term, and in `members` its places in a point.
    #[inline]
    pub fn block(&self, block: usize, members: &mut Vec<usize>) -> Term {
        members.clear();
        let Some(shape) = self.shape else {
            members.push(block);
            return Term::new(self.strengths.l2, self.strengths.l1, f64::NEG_INFINITY, f64::INFINITY);
        };
        let (group, output) = (block / self.blocks_per_group(), block % self.blocks_per_group());
        let (alone, outputs) = ([group as u32], if shape.joins_outputs { 0..self.outputs } else { output..output + 1 });
        let cols = shape.groups.get(group).map_or(&alone[..], Vec::as_slice);
        members.extend(
            cols.iter().flat_map(|&col| outputs.clone().map(move |output| col as usize * self.outputs + output)),
        );
        shape.term(self.strengths, cols[0] as usize, cols.len())
    }

    /// The term of a column, were it in no group.
    pub fn term_of(&self, col: usize) -> Term {
        self.shape.map_or_else(|| self.block(0, &mut Vec::new()), |shape| shape.term(self.strengths, col, 1))
    }

    /// The most of any block.
    pub fn sensitivity(&self) -> Sensitivity {
        let cols = if self.shape.is_some() { self.cols } else { 1 };
        let each = (0..cols).map(|col| self.term_of(col).sensitivity());
        each.fold(Sensitivity::default(), |all, own| Sensitivity {
            ridge: all.ridge.max(own.ridge),
            threshold: all.threshold.max(own.threshold),
            width: all.width + own.width * self.outputs as f64,
        })
    }

    /// Of the images for which this point is optimal, the nearest to `image`.
    pub fn optimal_image(&self, point: &[f64], image: &[f64]) -> Vec<f64> {
        let mut optimal = crate::runtime::zeros(point.len());
        self.each_block(0..self.block_count(), (point, image), |_, term, members, w, v| {
            members.iter().zip(term.optimal_image(w, v)).for_each(|(&at, v)| optimal[at] = v)
        });
        optimal
    }

    /// Calls `visit` with each block's number, term and members, and with their values in two points.
    #[inline]
    pub fn each_block(
        &self,
        blocks: Range<usize>,
        (a, b): (&[f64], &[f64]),
        mut visit: impl FnMut(usize, Term, &[usize], &[f64], &[f64]),
    ) {
        let (mut members, mut of_a, mut of_b) = (Vec::new(), Vec::new(), Vec::new());
        if self.shape.is_none() {
            let term = self.block(0, &mut members);
            return blocks.for_each(|at| visit(at, term, &[at], &[a[at]], &[b[at]]));
        }
        for block in blocks {
            let term = self.block(block, &mut members);
            for (values, all) in [(&mut of_a, a), (&mut of_b, b)] {
                values.clear();
                values.extend(members.iter().map(|&at| all[at]));
            }
            visit(block, term, &members, &of_a, &of_b);
        }
    }

    #[inline]
    fn sum(&self, blocks: Range<usize>, points: (&[f64], &[f64]), of: impl Fn(Term, &[f64], &[f64]) -> f64) -> f64 {
        let mut total = 0.0;
        self.each_block(blocks, points, |_, term, _, a, b| total += of(term, a, b));
        total
    }

    pub fn value(&self, isa: Isa, blocks: Range<usize>, point: &[f64]) -> f64 {
        match self.uniform() {
            Some(net) => net.value(isa, &point[blocks]),
            None => self.sum(blocks, (point, point), |term, w, _| term.value(w)),
        }
    }

    /// The sum of [`Term::change`].
    pub fn change(&self, isa: Isa, blocks: Range<usize>, point: &[f64], step: &[f64]) -> f64 {
        match self.uniform().filter(|net| net.l1 == 0.0) {
            Some(net) => net.l2 * isa.inner(&point[blocks.clone()], &step[blocks]),
            None => self.sum(blocks, (point, step), |term, w, step| term.change(w, step)),
        }
    }

    /// The slope from the right at `point + length·step`, along the step.
    pub fn slope(&self, isa: Isa, blocks: Range<usize>, (point, step): (&[f64], &[f64]), length: f64) -> f64 {
        if let Some(net) = self.uniform().filter(|net| net.l1 == 0.0) {
            let (point, step) = (&point[blocks.clone()], &step[blocks]);
            return net.l2 * (isa.inner(point, step) + length * isa.inner(step, step));
        }
        let (mut total, mut moved) = (0.0, Vec::new());
        self.each_block(blocks, (point, step), |_, term, _, w, step| {
            moved.clear();
            moved.extend(w.iter().zip(step).map(|(w, step)| w + length * step));
            total += term.slope(&moved, step);
        });
        total
    }

    pub fn excess(&self, isa: Isa, blocks: Range<usize>, image: &[f64]) -> Excess {
        let mut found = Excess { fatal: 1.0, largest: 0.0 };
        let mut note = |(ratio, is_fatal): (f64, bool)| {
            found = found.max(Excess { fatal: if is_fatal { ratio } else { 1.0 }, largest: ratio });
        };
        match self.uniform() {
            Some(net) if net.l1 == 0.0 => {}
            Some(net) => note((isa.largest_size(&image[blocks]) / net.l1, net.l2 == 0.0)),
            None => self.each_block(blocks, (image, image), |_, term, _, v, _| note(term.excess(v))),
        }
        found
    }

    /// g(w) + g*(−v) + v·w for v = scale·image. The scale must undo any fatal excess, and the image be
    /// 0 wherever it needs balance.
    pub fn gap(&self, isa: Isa, blocks: Range<usize>, (point, image): (&[f64], &[f64]), scale: f64) -> f64 {
        if let Some(net) = self.uniform() {
            return net.gap(isa, &point[blocks.clone()], &image[blocks], scale);
        }
        let (mut total, mut scaled) = (0.0, Vec::new());
        self.each_block(blocks, (point, image), |_, term, _, w, v| {
            scaled.clear();
            scaled.extend(v.iter().map(|v| scale * v));
            total += term.gap(w, &scaled);
        });
        total
    }

    /// The places of the weights whose image must be 0, as an intercept's must, in rising order.
    pub fn unpenalised(&self, point: &[f64], image: &[f64]) -> Vec<usize> {
        let (mut places, blocks) =
            (Vec::new(), if self.shape.is_some() || self.is_none() { self.block_count() } else { 0 });
        self.each_block(0..blocks, (point, image), |_, term, members, w, v| {
            places.extend((0..members.len()).filter(|&at| term.needs_balance(w[at], v[at])).map(|at| members[at]));
        });
        places.sort_unstable();
        places
    }

    /// Those of them along which this image has the sign that makes g* infinite.
    pub fn running_off(&self, image: &[f64]) -> Vec<usize> {
        // No weight is inside its bounds at NaN, which leaves only the sign to decide.
        if self.shape.is_some() { self.unpenalised(&vec![f64::NAN; image.len()], image) } else { Vec::new() }
    }

    /// The places of all blocks whose image is not within the threshold.
    pub fn beyond_threshold(&self, image: &[f64]) -> Vec<usize> {
        let (mut places, is_within) = (Vec::new(), |size: f64, threshold: f64| size <= threshold);
        match self.uniform() {
            Some(net) => places.extend((0..self.block_count()).filter(|&at| !is_within(image[at].abs(), net.l1))),
            None => self.each_block(0..self.block_count(), (image, image), |_, term, members, v, _| {
                places.extend(members.iter().filter(|_| !is_within(term.excess(v).0, 1.0)));
            }),
        }
        places
    }

    /// The blocks that are free to move where they are, with an infinite urge, and those at rest whose
    /// [`Term::urge`] is above `least`, which is below 1.
    pub fn urges(&self, blocks: Range<usize>, (point, gradient): (&[f64], &[f64]), least: f64) -> Vec<(usize, f64)> {
        let mut found = Vec::new();
        if let Some(net) = self.uniform() {
            let urge = |at: usize| (at, if point[at] == 0.0 { gradient[at].abs() / net.l1 } else { f64::INFINITY });
            return blocks.filter(|&at| (point[at] != 0.0) | (gradient[at].abs() > least * net.l1)).map(urge).collect();
        }
        self.each_block(blocks, (point, gradient), |block, term, _, w, gradient| {
            let is_placed = w.iter().any(|&w| w != 0.0) || term.stretch(0.0).is_some();
            found.extend(
                Some((block, if is_placed { f64::INFINITY } else { term.urge(w, gradient).min(f64::MAX) }))
                    .filter(|&(_, urge)| urge > least),
            );
        });
        found
    }

    /// Moves a point within the bounds.
    pub fn project(&self, point: &mut [f64]) {
        if let Some(shape) = self.shape.filter(|shape| shape.has_bounds()) {
            let weights = point[..self.cols * self.outputs].iter_mut().enumerate();
            weights.for_each(|(at, w)| *w = shape.term(self.strengths, at / self.outputs, 1).clamp(*w));
        }
    }
}

impl Excess {
    /// The larger of each, where NaN is the largest of all.
    pub fn max(self, other: Self) -> Self {
        let larger = |a: f64, b: f64| if a.is_nan() || a > b { a } else { b };
        Self { fatal: larger(self.fatal, other.fatal), largest: larger(self.largest, other.largest) }
    }
}
