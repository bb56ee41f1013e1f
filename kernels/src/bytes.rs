//! Products of vectors with a dense matrix of single bytes, which is an eighth of the memory traffic.

use crate::isa::{Isa, Kernel};
use crate::lanes::Lanes;
use crate::vectors::multiply_add;

impl Isa {
    /// `out += Σ_j factors[j]·line_j`, where line j starts at `bytes[j·stride]`.
    pub fn add_byte_lines(self, bytes: &[i8], stride: usize, factors: &[f32], out: &mut [f32]) {
        self.dispatch(AddLines { bytes, stride, factors, out })
    }
}

struct AddLines<'a> {
    bytes: &'a [i8],
    stride: usize,
    factors: &'a [f32],
    out: &'a mut [f32],
}

impl Kernel for AddLines<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (len, (fours, rest)) = (self.out.len(), self.factors.as_chunks::<4>());
        let line = |at: usize| &self.bytes[at * self.stride..][..len];
        for (first, &[a, b, c, d]) in (0..).step_by(4).zip(fours) {
            let lines = line(first).iter().zip(line(first + 1)).zip(line(first + 2).iter().zip(line(first + 3)));
            for (out, ((&p, &q), (&r, &s))) in self.out.iter_mut().zip(lines) {
                let sum = multiply_add::<V>(b, q.into(), multiply_add::<V>(a, p.into(), *out));
                *out = multiply_add::<V>(d, s.into(), multiply_add::<V>(c, r.into(), sum));
            }
        }
        for (at, &factor) in (4 * fours.len()..).zip(rest) {
            self.out.iter_mut().zip(line(at)).for_each(|(out, &byte)| *out += factor * f32::from(byte));
        }
    }
}
