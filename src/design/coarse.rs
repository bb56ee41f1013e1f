//! A dense matrix rounded to one byte an entry, whose products come with a proven bound on their error.
//!
//! It tells which columns could matter at an eighth of the memory traffic. Column j is stored as
//! whole multiples of a unit uⱼ, so each entry is off by uⱼ/2 at most, and a product with θ by uⱼ‖θ‖₁/2.

use svrg_kernels::{Matrix, Real, Rows};

use crate::runtime::{Workers, blocks, zeros};

/// The columns of a panel. Its sums then stay in the first-level cache.
const PANEL: usize = 1024;
const LARGEST_BYTE: f32 = 127.0;
/// Rows that are summed in single precision before the sum is widened, which bounds its rounding.
const RUN: usize = 512;
/// The error of an entry in units: half for the rounding to a byte, and the rest for single precision.
const ERROR: f64 = 0.5 + 127.0 * (RUN as f64 + 8.0) * f32::EPSILON as f64;

pub(crate) struct Coarse {
    panels: Vec<Panel>,
}

struct Panel {
    units: Vec<f64>,
    /// By rows.
    bytes: Vec<i8>,
}

impl Coarse {
    pub(super) fn new(workers: Workers, x: &Matrix) -> Self {
        let isa = workers.isa;
        let panel = |cols: std::ops::Range<usize>| {
            let (width, x) = (cols.len(), x.slice_cols(cols));
            let mut values = zeros::<f32>(x.rows() * width);
            f32::pack(isa, &x, Rows::range(0..x.rows()), None, &mut values);
            // The bits of a size order as the size does, with NaN on top.
            let (mut largest, mut bytes) = (vec![0u32; width], zeros::<i8>(values.len()));
            for row in values.chunks_exact(width) {
                isa.run(|| largest.iter_mut().zip(row).for_each(|(top, value)| *top = value.abs().to_bits().max(*top)));
            }
            let units: Vec<_> = largest.iter().map(|&bits| f32::from_bits(bits) / LARGEST_BYTE + 1e-30).collect();
            let inverses: Vec<_> = units.iter().map(|unit| unit.recip()).collect();
            for (row, bytes) in values.chunks_exact(width).zip(bytes.chunks_exact_mut(width)) {
                // Adding 1.5·2²³ leaves the nearest whole number in the lowest bits.
                let round = |value: f32| (value + 12_582_912.0).to_bits() as i8;
                isa.run(|| {
                    bytes
                        .iter_mut()
                        .zip(row.iter().zip(&inverses))
                        .for_each(|(byte, (x, inverse))| *byte = round(x * inverse))
                });
            }
            Panel { units: units.into_iter().map(f64::from).collect(), bytes }
        };
        Self { panels: workers.team.map(blocks(0..x.cols(), PANEL), panel) }
    }

    /// Adds an estimate of Xᵀ·factors to `image`, and writes a bound on each column's error. A column
    /// that single precision cannot hold gets a bound that is not finite.
    pub fn add_image(&self, workers: Workers, factors: &[f64], image: &mut [f64], errors: &mut [f64]) {
        let (isa, largest) = (workers.isa, workers.isa.largest_size(factors).max(f64::MIN_POSITIVE));
        // Factors that would be subnormal are left out, which the bound's slack covers.
        let narrow = |factor: &f64| if factor.abs() > 1e-20 * largest { (factor / largest) as f32 } else { 0.0 };
        let scaled: Vec<_> = factors.iter().map(narrow).collect();
        let error = ERROR * factors.iter().map(|factor| factor.abs()).sum::<f64>();
        let shares = self.panels.iter().zip(image.chunks_mut(PANEL).zip(errors.chunks_mut(PANEL)));
        workers.team.map(shares, |(Panel { units, bytes }, (image, errors))| {
            for (bytes, factors) in bytes.chunks(RUN * units.len()).zip(scaled.chunks(RUN)) {
                let sums = &mut [0.0; PANEL][..units.len()];
                isa.add_byte_lines(bytes, units.len(), factors, sums);
                let terms = image.iter_mut().zip(sums.iter().zip(units));
                isa.run(|| terms.for_each(|(out, (&sum, unit))| *out += largest * unit * f64::from(sum)));
            }
            errors.iter_mut().zip(units).for_each(|(out, unit)| *out = error * unit);
        });
    }
}
