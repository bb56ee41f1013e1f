//! The two precisions in which the sweeps can keep their weights.

use svrg_kernels::{Isa, Matrix, Rows};

use super::dense;

pub(super) trait Weight: Copy + Default + Send + Sync + Into<f64> + 'static {
    /// Whether the weights stay so near to −v/λ₂ that the certificate can take them for it.
    const IS_EXACT: bool;

    fn narrow(value: f64) -> Self;
    /// `upcoming` lists the rows, and goes on with those of later batches.
    fn dots(isa: Isa, x: &Matrix, upcoming: &[u32], weights: &[Self], k: usize, out: &mut [f64]);
    fn axpys(isa: Isa, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [Self]);
}

impl Weight for f64 {
    const IS_EXACT: bool = true;

    fn narrow(value: f64) -> f64 {
        value
    }

    fn dots(isa: Isa, x: &Matrix, upcoming: &[u32], weights: &[f64], k: usize, out: &mut [f64]) {
        isa.dots(x, Rows::list(upcoming).part(0..out.len() / k), weights, k, out);
    }

    fn axpys(isa: Isa, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
        isa.axpys(x, rows, factors, k, out);
    }
}

impl Weight for f32 {
    const IS_EXACT: bool = false;

    fn narrow(value: f64) -> f32 {
        value as f32
    }

    fn dots(isa: Isa, x: &Matrix, upcoming: &[u32], weights: &[f32], k: usize, out: &mut [f64]) {
        match x.is_dense() {
            true => dense::dots(isa, x, upcoming, weights, k, out),
            false => isa.single_dots(x, Rows::list(upcoming).part(0..out.len() / k), weights, k, out),
        }
    }

    fn axpys(isa: Isa, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f32]) {
        if x.is_dense() {
            dense::axpys(isa, x, rows, factors, k, out)
        } else {
            isa.single_axpys(x, rows, factors, k, out)
        }
    }
}
