//! What the hardware allows a problem, measured beside its trials: reading as many bytes as its rows have, gathering from
//! as many weights, and arithmetic.

use std::hint::black_box;
use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::Serialize;
use svrg_kernels::Isa;

use super::case::Facts;
use crate::runtime::{Team, fits_in_memory, zeros};

/// A small buffer is read until this many bytes have been.
const LEAST_READ: usize = 16 << 20;
/// Larger data is past every cache, as this is.
const MOST_BYTES: usize = 512 << 20;
const GATHERS: usize = 1 << 18;
const ARITHMETIC_STEPS: usize = 1 << 16;
const ROUNDS: usize = 5;
pub(super) const NAMES: [&str; 3] = ["bandwidth", "gathers", "arithmetic"];

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Ceilings {
    pub problem: usize,
    pub threads: usize,
    pub bytes_per_second: f64,
    /// Of one column's weights each. Dense rows need none.
    pub gathers_per_second: Option<f64>,
    pub multiply_adds_per_second: f64,
}

/// The most times a second that all threads together run `work`.
fn rate(team: &Team, work: &(dyn Fn(usize) + Sync)) -> f64 {
    let seconds = |_| {
        let began = Instant::now();
        team.run(team.threads(), work);
        began.elapsed().as_secs_f64()
    };
    team.threads() as f64 / (0..ROUNDS).map(seconds).fold(f64::INFINITY, f64::min)
}

/// The most bytes a second at which `threads` threads read a buffer of this size, each as one
/// stream or as two, with the fastest kernels that the CPU runs.
pub fn read_bandwidth(bytes: usize, threads: usize, pin: bool) -> f64 {
    let (team, isa) = (Team::new(threads, pin), Isa::fastest());
    let (mut buffer, times) = (zeros(bytes / 8), LEAST_READ.div_ceil(bytes.max(1)));
    team.update(&mut buffer, &|_, share| share.fill(1.0));
    let seconds = |round: usize| {
        let began = Instant::now();
        black_box(team.sum(buffer.len(), &|range| {
            let share = &buffer[range];
            let (first, second) = share.split_at(share.len() / 2);
            let read = |_| {
                if round.is_multiple_of(2) {
                    isa.sum(black_box(share))
                } else {
                    isa.inner(black_box(first), &second[..first.len()])
                }
            };
            (0..times).map(read).sum()
        }));
        began.elapsed().as_secs_f64()
    };
    (bytes * times) as f64 / (0..2 * ROUNDS).map(seconds).fold(f64::INFINITY, f64::min)
}

pub(super) fn arithmetic(team: &Team) -> f64 {
    // Enough sums to fill every pipeline, and few enough for the registers of AVX2.
    const SUMS: usize = 48;
    let (isa, factor) = (Isa::fastest(), black_box(0.999_f64));
    let is_fused = isa.name() != "portable";
    let work = |_| {
        let mut sums = black_box([1.0; SUMS]);
        isa.run(
            #[inline(always)]
            || {
                for _ in 0..ARITHMETIC_STEPS {
                    for sum in &mut sums {
                        *sum = if is_fused { factor.mul_add(*sum, factor) } else { factor * *sum + factor };
                    }
                }
            },
        );
        black_box(sums);
    };
    (SUMS * ARITHMETIC_STEPS) as f64 * rate(team, &work)
}

fn gathers(team: &Team, facts: &Facts) -> f64 {
    let (mut random, weights) =
        (Pcg64Mcg::seed_from_u64(0), vec![1.0; (facts.columns * facts.outputs).clamp(1, MOST_BYTES / 8)]);
    let places = Vec::from_iter((0..GATHERS).map(|_| random.random_range(0..weights.len() as u32)));
    let add = |sums: [f64; 8], places: &[u32]| std::array::from_fn(|at| sums[at] + weights[places[at] as usize]);
    GATHERS as f64 * rate(team, &|_| _ = black_box(places.chunks_exact(8).fold([0.0; 8], add)))
}

impl Ceilings {
    /// `None` if there is no memory for the probes.
    pub fn measure(facts: &Facts, threads: usize, pin: bool) -> Option<Self> {
        let bytes = facts.bytes.clamp(1 << 12, MOST_BYTES);
        fits_in_memory(bytes as u128 + 8 * (facts.columns * facts.outputs) as u128).then(|| {
            let (bytes_per_second, team) = (read_bandwidth(bytes, threads, pin), Team::new(threads, pin));
            let gathers_per_second = (!facts.is_dense).then(|| gathers(&team, facts));
            Self {
                problem: facts.id,
                threads,
                bytes_per_second,
                gathers_per_second,
                multiply_adds_per_second: arithmetic(&team),
            }
        })
    }

    /// The nonzeros a second that each allows. A gradient reads an entry once, and uses it twice for each output.
    pub fn nonzeros_per_second(&self, facts: &Facts) -> [f64; 3] {
        [
            self.bytes_per_second * facts.nonzeros as f64 / facts.bytes.max(1) as f64,
            self.gathers_per_second.map_or(f64::INFINITY, |rate| rate / 2.0),
            self.multiply_adds_per_second / (2 * facts.outputs) as f64,
        ]
    }
}
