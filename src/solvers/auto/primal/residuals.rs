//! The exact Hessian of a working set, held as what the step so far has done to one shard's rows.

use svrg_kernels::{Isa, Matrix, Rows};

use super::columns::{Place, Shard};
use super::smoothing::Smoothing;
use crate::objective::Problem;

/// One weight of the working set.
#[derive(Clone, Copy)]
pub(super) struct Unknown {
    /// Its position in a point.
    pub at: usize,
    pub class: usize,
    pub place: Place,
    pub curvature: f64,
    /// The part of the curvature that is damping.
    pub damping: f64,
}

enum State<'s> {
    /// One output. The columns are scaled by the root of each row's weighted curvature, one matrix
    /// a scan, and `moves` holds the changes of the margins, scaled likewise.
    Scaled { columns: Vec<Matrix<'s>>, moves: Vec<f32> },
    /// For each class and row, p and the margin's change u; for each row, its share and Σ p·u.
    Classes { shard: &'s Shard, cells: Vec<[f64; 2]>, means: Vec<[f64; 2]> },
}

#[repr(align(128))]
pub(super) struct Residuals<'s> {
    isa: Isa,
    state: State<'s>,
    /// Where a thread leaves its part of a sum.
    pub result: f64,
}

fn only(place: Place) -> Rows<'static> {
    Rows::range(place.at..place.at + 1)
}

fn entries<'s>(shard: &'s Shard, unknown: &Unknown) -> impl Iterator<Item = (usize, f64)> + use<'s> {
    let (rows, values) = shard.column(unknown.place);
    rows.iter().zip(values).map(|(&row, &value)| (row as usize, f64::from(value)))
}

impl<'s> Residuals<'s> {
    /// `derivatives` are those of all rows.
    pub fn new(
        problem: &Problem,
        isa: Isa,
        shard: &'s mut Shard,
        smoothing: &Smoothing,
        derivatives: &[f64],
        unknowns: &[Unknown],
    ) -> Self {
        let (rows, k) = (shard.rows.clone(), problem.outputs);
        let derivatives = &derivatives[problem.slots(&rows)];
        let state = if k == 1 {
            let mut curvatures = vec![0.0; rows.len()];
            smoothing.curvatures(isa, derivatives, &mut curvatures);
            // Tiny factors would only make subnormal products.
            let root = |(row, curvature): (usize, f64)| {
                if curvature > 1e-14 { (problem.share(row) * curvature).sqrt() as f32 } else { 0.0 }
            };
            let roots: Vec<_> = rows.zip(curvatures).map(root).collect();
            State::Scaled {
                columns: shard.scaled(&roots, unknowns.iter().map(|unknown| unknown.place)),
                moves: vec![0.0; roots.len()],
            }
        } else {
            let of_class = |class: usize| {
                let own = move |row: usize| f64::from(u8::from(problem.targets[row] as usize == class));
                rows.clone().enumerate().map(move |(at, row)| [derivatives[at * k + class] + own(row), 0.0])
            };
            let means = rows.clone().map(|row| [problem.share(row), 0.0]).collect();
            State::Classes { shard, cells: (0..k).flat_map(of_class).collect(), means }
        };
        Self { isa, state, result: 0.0 }
    }

    pub fn curvature(&self, unknown: &Unknown) -> f64 {
        match &self.state {
            State::Scaled { columns, .. } => {
                let mut norm = [0.0];
                self.isa.square_norms(&columns[unknown.place.scan], only(unknown.place), None, &mut norm);
                norm[0]
            }
            State::Classes { shard, cells, means } => {
                let cells = &cells[unknown.class * means.len()..];
                entries(shard, unknown)
                    .map(|(row, value)| means[row][0] * cells[row][0] * (1.0 - cells[row][0]) * value * value)
                    .sum()
            }
        }
    }

    /// How much the step so far has changed the unknown's gradient.
    pub fn slope(&self, unknown: &Unknown) -> f64 {
        match &self.state {
            State::Scaled { columns, moves } => {
                let mut slope = [0.0];
                self.isa.single_dots(&columns[unknown.place.scan], only(unknown.place), moves, 1, &mut slope);
                slope[0]
            }
            State::Classes { shard, cells, means } => {
                let cells = &cells[unknown.class * means.len()..];
                let of_row = |[p, u]: [f64; 2], [share, mean]: [f64; 2]| share * p * (u - mean);
                entries(shard, unknown).map(|(row, value)| value * of_row(cells[row], means[row])).sum()
            }
        }
    }

    pub fn shift(&mut self, unknown: &Unknown, change: f64) {
        match &mut self.state {
            State::Scaled { columns, moves } => {
                self.isa.single_axpys(&columns[unknown.place.scan], only(unknown.place), &[change], 1, moves)
            }
            State::Classes { shard, cells, means } => {
                let cells = &mut cells[unknown.class * means.len()..];
                for (row, value) in entries(shard, unknown) {
                    cells[row][1] += change * value;
                    means[row][1] += change * value * cells[row][0];
                }
            }
        }
    }

    /// The lower triangle of the unknowns' Hessian, in double precision. The step so far is forgotten.
    pub fn gram(&mut self, unknowns: &[Unknown]) -> Vec<f64> {
        let (order, isa) = (unknowns.len(), self.isa);
        let mut gram = svrg_kernels::zeros(order * order);
        let mut spread = match &mut self.state {
            State::Scaled { moves, .. } => vec![0.0; moves.len()],
            State::Classes { cells, means, .. } => {
                cells.iter_mut().chain(means).for_each(|cell| cell[1] = 0.0);
                Vec::new()
            }
        };
        for (b, (unknown, out)) in unknowns.iter().zip(gram.chunks_exact_mut(order)).enumerate() {
            let later = out[b..].iter_mut().zip(&unknowns[b..]);
            if let State::Scaled { columns, .. } = &self.state {
                isa.axpy(&columns[unknown.place.scan], unknown.place.at, 1.0, &mut spread);
                later.for_each(|(out, other)| *out = isa.dot(&columns[other.place.scan], other.place.at, &spread));
                isa.axpy(&columns[unknown.place.scan], unknown.place.at, -1.0, &mut spread);
            } else {
                self.shift(unknown, 1.0);
                later.for_each(|(out, other)| *out = self.slope(other));
                self.shift(unknown, -1.0);
            }
        }
        gram
    }
}
