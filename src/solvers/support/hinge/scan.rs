//! One reading of all rows in single precision, which finds for each of sixteen labels the rows near its margin.
//!
//! It proves only that the rows which it leaves out have no slack. For that it lowers the bar by all that rounding can
//! have taken from a margin.

use svrg_kernels::{BUNDLE, Bundle, Rows, Values};

use super::{Finds, Fit, Shared};
use crate::objective::Context;
use crate::runtime::{even_parts, fits_in_memory, zeros};
use crate::solvers::support::LONGEST;

pub(super) const LANES: usize = BUNDLE;
/// Rows of one length are read so many abreast, so that their loads overlap and no branch is missed.
const ABREAST: usize = 4;
const NO_ROW: u32 = u32::MAX;

/// Some gangs of rows, each with its length. A row that is shorter ends in a column that no label weighs.
#[derive(Default)]
struct Gangs {
    rows: Vec<([u32; ABREAST], u32)>,
    cols: Vec<[u32; ABREAST]>,
    /// Empty if all are 1.
    values: Vec<[f32; ABREAST]>,
}

/// The rows of any weight, by rising length. Dense rows are read where they lie, and have no parts.
pub(in crate::solvers::support) struct Packed(Vec<Gangs>);

impl Packed {
    /// `None` if the memory is short.
    pub fn new(cx: &Context, weights: Option<&[f64]>) -> Option<Self> {
        let (team, x) = (cx.team, &cx.problem.x);
        if x.is_dense() {
            return Some(Self(Vec::new()));
        } else if !fits_in_memory(8 * x.nonzeros() as u128 + 16 * x.rows() as u128) {
            return None;
        }
        let lengths = team.collect(x.rows(), |row| x.row_len(row) as u32);
        let mut rows = team.filter(x.rows(), |row| weights.is_none_or(|all| all[row] > 0.0));
        rows.sort_by_key(|&row| lengths[row as usize]);
        let (gangs, has_values) = (Vec::from_iter(rows.chunks(ABREAST)), !matches!(x.value_type(), Values::Ones));
        let parts = team.map(even_parts(gangs.len(), 8 * team.threads()), |part| {
            let len_of = |gang: &[u32]| lengths[gang[gang.len() - 1] as usize];
            let entries: usize = gangs[part.clone()].iter().map(|gang| len_of(gang) as usize).sum();
            let (cols, values) = (vec![[x.cols() as u32; ABREAST]; entries], zeros(entries * usize::from(has_values)));
            let (mut own, mut first) = (Gangs { rows: Vec::new(), cols, values }, 0);
            for gang in &gangs[part] {
                own.rows.push((std::array::from_fn(|at| gang.get(at).copied().unwrap_or(NO_ROW)), len_of(gang)));
                for (place, &row) in gang.iter().enumerate() {
                    let mut at = first;
                    x.each_entry(row as usize, |col, value| {
                        own.cols[at][place] = col as u32;
                        own.values.get_mut(at).into_iter().for_each(|values| values[place] = value as f32);
                        at += 1;
                    });
                }
                first += len_of(gang) as usize;
            }
            own
        });
        Some(Self(parts))
    }
}

pub(super) struct Scan<'s> {
    shared: &'s Shared<'s>,
    packed: &'s Packed,
    /// Each column's weights for all labels.
    lines: Vec<Bundle>,
    /// For each row, a bit for each label that has it in its set.
    members: Vec<u16>,
}

impl<'s> Scan<'s> {
    pub fn new(shared: &'s Shared<'s>, packed: &'s Packed) -> Self {
        Self { shared, packed, lines: zeros(shared.x.cols() + 1), members: zeros(shared.x.rows()) }
    }

    /// Each lane has a fit and the most rows to find for it. The scores of its finds are their margins.
    pub fn run(&mut self, lanes: &[(&Fit, usize)]) -> Vec<Finds> {
        let (Shared { x, isa, weights, longest, largest, .. }, mut bars) = (self.shared, [f32::INFINITY; LANES]);
        let mut found = Vec::from_iter(lanes.iter().map(|&(_, room)| Finds::new(room)));
        for (lane, (fit, _)) in lanes.iter().enumerate() {
            fit.point.weights.iter().for_each(|&(col, weight)| self.lines[col as usize].0[lane] = weight as f32);
            fit.members.iter().for_each(|member| self.members[member.row as usize] |= 1 << lane);
            let norm = fit.point.weights.iter().map(|(_, weight)| weight * weight).sum::<f64>().sqrt();
            let sizes = largest * norm + fit.point.intercept.abs() + 1.0;
            let rounding = (longest + 4) as f64 * 0.5 * f64::from(f32::EPSILON) * sizes;
            bars[lane] = (-1.0 - fit.point.intercept - rounding) as f32;
            found[lane].is_whole = sizes < LONGEST;
        }
        for row in (0..x.rows()).take_while(|_| x.is_dense()).filter(|&row| weights.is_none_or(|all| all[row] > 0.0)) {
            self.note(row as u32, isa.bundle_dot(x, Rows::range(row..row + 1), &self.lines).0, &mut bars, &mut found);
        }
        for gangs in &self.packed.0 {
            self.shared.isa.run(
                #[inline(always)]
                || match gangs.values.is_empty() {
                    true => self.read::<false>(gangs, &mut bars, &mut found),
                    false => self.read::<true>(gangs, &mut bars, &mut found),
                },
            );
        }
        for (lane, &(fit, room)) in lanes.iter().enumerate() {
            fit.point.weights.iter().for_each(|&(col, _)| self.lines[col as usize].0[lane] = 0.0);
            fit.members.iter().for_each(|member| self.members[member.row as usize] = 0);
            found[lane].finish(room);
            found[lane].rows.iter_mut().for_each(|(_, product)| *product += fit.point.intercept as f32);
        }
        found
    }

    #[inline(always)]
    fn read<const HAS_VALUES: bool>(&self, gangs: &Gangs, bars: &mut [f32; LANES], found: &mut [Finds]) {
        let (mut first, lines) = (0, &self.lines[..]);
        for &(rows, len) in &gangs.rows {
            let (mut products, span) = ([[0f32; LANES]; ABREAST], first..first + len as usize);
            let values = if HAS_VALUES { &gangs.values[span.clone()] } else { &[] };
            for (at, cols) in gangs.cols[span.clone()].iter().enumerate() {
                for place in 0..ABREAST {
                    let (line, value) =
                        (&lines[cols[place] as usize].0, if HAS_VALUES { values[at][place] } else { 1.0 });
                    for lane in 0..LANES {
                        products[place][lane] += value * line[lane];
                    }
                }
            }
            first = span.end;
            for place in 0..ABREAST {
                self.note(rows[place], products[place], bars, found);
            }
        }
    }

    #[inline(always)]
    fn note(&self, row: u32, products: [f32; LANES], bars: &mut [f32; LANES], found: &mut [Finds]) {
        let mut above = 0u16;
        for lane in 0..LANES {
            above |= u16::from(products[lane] > bars[lane]) << lane;
        }
        if above == 0 || row == NO_ROW {
            return;
        }
        above &= !self.members[row as usize];
        while above != 0 {
            let lane = above.trailing_zeros() as usize;
            found[lane].add(row, products[lane], &mut bars[lane]);
            above &= above - 1;
        }
    }
}
