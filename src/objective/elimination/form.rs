//! What is left of H = Σ hᵢx̃ᵢx̃ᵢᵀ once the levels of one ID column are eliminated: S = A − Bᵀ·D⁻¹·B.
//!
//! D is the levels' diagonal block, A that of the slots, and B what joins them. Wherever a common slot takes part, S is
//! written out. Among the rare slots it is a diagonal plus *lines* c·uuᵀ: one for each row, and one for each level,
//! that joins two of them or more.

use crate::design::{Chunk, Grouped};
use crate::objective::Context;
use crate::runtime::{even_parts, zeros};

/// Sums among the common slots are carried over after about this many rows, so that their rounding does not pile up.
const CARRIED_ROWS: usize = 2048;
/// A thread's own sums pay once it has this many entries for each of them.
const ENTRIES_PER_SUM: usize = 1;
/// After its products with the common slots, a rare slot's record holds these parts of the diagonal.
const LOOSE: usize = 0;
const IN_LINES: usize = 1;
const SQUARE: usize = 2;
/// And its entry in the row of B of the level in hand.
const OF_LEVEL: usize = 3;
const PARTS: usize = 4;
/// The common slots are padded to a multiple of this, so that loops over them have no remainder.
const LANES: usize = 4;

/// Each row's h, or one for all.
#[derive(Clone, Copy)]
pub(super) struct RowWeights<'w>(pub &'w [f64]);

impl RowWeights<'_> {
    #[inline(always)]
    pub fn of(self, chunk: &Chunk, position: usize) -> f64 {
        if let [all] = self.0 { *all } else { self.0[chunk.rows[position] as usize] }
    }
}

/// Their slots count from the first rare one.
#[derive(Default)]
pub(super) struct Lines {
    factors: Vec<f64>,
    lengths: Vec<u32>,
    pub entries: Vec<(u32, f64)>,
}

impl Lines {
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (f64, &[(u32, f64)])> {
        let mut rest = &self.entries[..];
        self.factors.iter().zip(&self.lengths).map(move |(&factor, &length)| {
            let (line, later) = rest.split_at(length as usize);
            rest = later;
            (factor, line)
        })
    }
}

pub(super) struct Formed {
    /// D⁻¹, for each chunk. It is 0 for a level that is held or has no rows, and last for the rows that have no level.
    pub inverses: Vec<Vec<f64>>,
    /// S among the common slots, whole.
    pub common: Vec<f64>,
    /// For each common slot, its entries with the rare ones.
    pub cross: Vec<Vec<f64>>,
    /// For each rare slot, the part of its diagonal that no line holds, and all of it.
    pub loose: Vec<f64>,
    pub diagonal: Vec<f64>,
    /// One set a thread.
    pub lines: Vec<Lines>,
    /// The diagonal of A, for every slot.
    pub squares: Vec<f64>,
}

/// One thread's.
struct Sums {
    /// How many slots are common, and that number padded.
    common: usize,
    width: usize,
    /// The lower triangle by rows, each followed by its entry of the diagonal of A: of the latest rows, and of those before.
    latest: Vec<f64>,
    carried: Vec<f64>,
    records: Vec<f64>,
    lines: Lines,
    /// The common part of the row of B of the level in hand, and the rare slots that it has: the first `met` of these.
    of_common: Vec<f64>,
    of_rare: Vec<u32>,
    met: usize,
}

#[inline(always)]
fn subtract(factor: f64, term: &[f64], out: &mut [f64]) {
    for (out, term) in out.as_chunks_mut::<LANES>().0.iter_mut().zip(term.as_chunks::<LANES>().0) {
        *out = std::array::from_fn(|lane| out[lane] - factor * term[lane]);
    }
}

impl Sums {
    /// Returns what the row adds to D.
    #[inline(always)]
    fn add_row(&mut self, chunk: &Chunk, position: usize, h: f64) -> f64 {
        let (q, [common, rare], own) = (self.width, chunk.entries(position), chunk.own(position));
        for at in common.clone() {
            let (slot, value) = chunk.entry(at);
            let (scaled, sums) = (h * value, &mut self.latest[slot * (q + LANES)..][..q + 1]);
            (common.start..at + 1).map(|at| chunk.entry(at)).for_each(|(other, value)| sums[other] += scaled * value);
            sums[q] += scaled * value;
            self.of_common[slot] += own * scaled;
        }
        let is_line = rare.len() > 1;
        for (slot, value) in rare.clone().map(|at| chunk.entry(at)) {
            let (slot, scaled) = (slot - self.common, h * value);
            let record = &mut self.records[slot * (q + PARTS)..][..q + PARTS];
            common.clone().map(|at| chunk.entry(at)).for_each(|(other, value)| record[other] += scaled * value);
            record[q + if is_line { IN_LINES } else { LOOSE }] += scaled * value;
            record[q + SQUARE] += scaled * value;
            is_line.then(|| self.lines.entries.push((slot as u32, value)));
            if self.met == self.of_rare.len() {
                self.of_rare.resize(2 * self.met + 1, 0);
            }
            self.of_rare[self.met] = slot as u32;
            self.met += usize::from(record[q + OF_LEVEL] == 0.0);
            record[q + OF_LEVEL] += own * scaled;
        }
        if is_line {
            self.lines.factors.push(h);
            self.lines.lengths.push(rare.len() as u32);
        }
        h * own * own
    }

    /// Takes the level's own part of Bᵀ·D⁻¹·B away.
    #[inline(always)]
    fn eliminate(&mut self, inverse: f64) {
        let (q, is_line) = (self.width, self.met > 1 && inverse > 0.0);
        for (&entry, sums) in self.of_common.iter().zip(self.latest.chunks_exact_mut(q + LANES)) {
            if entry != 0.0 {
                subtract(inverse * entry, &self.of_common, sums);
            }
        }
        for &rare in &self.of_rare[..self.met] {
            let record = &mut self.records[rare as usize * (q + PARTS)..][..q + PARTS];
            let entry = std::mem::take(&mut record[q + OF_LEVEL]);
            subtract(inverse * entry, &self.of_common, record);
            record[q + if is_line { IN_LINES } else { LOOSE }] -= inverse * entry * entry;
            is_line.then(|| self.lines.entries.push((rare, entry)));
        }
        if is_line {
            self.lines.factors.push(-inverse);
            self.lines.lengths.push(self.met as u32);
        }
        (self.met, _) = (0, self.of_common.fill(0.0));
    }

    fn carry(&mut self) {
        self.carried.iter_mut().zip(&mut self.latest).for_each(|(sum, term)| *sum += std::mem::take(term));
    }

    /// Returns the chunk's inverses.
    #[inline(always)]
    fn add(&mut self, chunk: &Chunk, weights: RowWeights, extra: &(dyn Fn(usize) -> f64 + Sync)) -> Vec<f64> {
        let (mut inverses, mut uncarried) = (zeros(chunk.levels.len() + 1), 0);
        for ((level, rows), inverse) in (chunk.levels.start..).zip(chunk.groups()).zip(&mut inverses) {
            let has_level = level < chunk.levels.end;
            let mut diagonal = if has_level { extra(level) } else { f64::INFINITY };
            for position in rows.clone() {
                let h = weights.of(chunk, position);
                if h != 0.0 {
                    diagonal += self.add_row(chunk, position, h);
                }
                if (position - rows.start) % CARRIED_ROWS == CARRIED_ROWS - 1 {
                    self.carry();
                }
            }
            *inverse = if diagonal > 1e-290 { diagonal.recip() } else { 0.0 };
            self.eliminate(*inverse);
            uncarried += rows.len();
            if uncarried >= CARRIED_ROWS || !has_level {
                (uncarried, _) = (0, self.carry());
            }
        }
        inverses
    }
}

impl Formed {
    /// `extra` is what is added to a column's diagonal. Only that of the levels counts here.
    pub fn new(cx: &Context, grouped: &Grouped, weights: RowWeights, extra: &(dyn Fn(usize) -> f64 + Sync)) -> Self {
        let (isa, q, rare) = (cx.isa, grouped.common, grouped.columns.len() - grouped.common);
        let entries: usize = grouped.chunks.iter().map(|chunk| chunk.slots.len() + chunk.rows.len()).sum();
        let width = q.next_multiple_of(LANES);
        let parts = cx.team.parts_for(entries, ENTRIES_PER_SUM * rare * (width + PARTS) + 1).min(grouped.chunks.len());
        let found = cx.team.map(even_parts(grouped.chunks.len(), parts), |chunks| {
            let (triangle, chunks) = (q * (width + LANES), &grouped.chunks[chunks]);
            let [latest, carried, records, of_common] = [triangle, triangle, rare * (width + PARTS), width].map(zeros);
            // Pages that stay untouched cost nothing, and a list that grows is copied.
            let mut lines =
                Lines { entries: zeros(2 * chunks.iter().map(Chunk::rare_entries).sum::<usize>()), ..Lines::default() };
            lines.entries.clear();
            let mut sums =
                Sums { common: q, width, latest, carried, records, lines, of_common, of_rare: Vec::new(), met: 0 };
            let inverses = chunks.iter().map(|chunk| {
                isa.run(
                    #[inline(always)]
                    || sums.add(chunk, weights, extra),
                )
            });
            let inverses = Vec::from_iter(inverses);
            ((inverses, sums.lines), (sums.carried, sums.records))
        });
        let ((inverses, lines), (triangles, records)): ((Vec<_>, _), (_, _)) = found.into_iter().collect();
        let [triangle, records] = [triangles, records].map(|sums| cx.workers().add_up(sums));
        let field = |at: usize| cx.team.collect(rare, |slot| records[slot * (width + PARTS) + at]);
        let (loose, mut diagonal) = (field(width + LOOSE), field(width + IN_LINES));
        cx.add_scaled(1.0, &loose, &mut diagonal);
        let entry = |a: usize, b: usize| triangle[a * (width + LANES) + b];
        let squares = (0..q).map(|slot| entry(slot, width)).chain(field(width + SQUARE)).collect();
        let common = (0..q).flat_map(|a| (0..q).map(move |b| entry(a.max(b), a.min(b)))).collect();
        let (inverses, cross) = (inverses.into_iter().flatten().collect(), (0..q).map(field).collect());
        Self { inverses, common, cross, loose, diagonal, lines, squares }
    }
}
