//! One reading of all rows, which sums the far ones of eight labels, and finds the likeliest among them.

use svrg_kernels::{Ints, prefetch};

use super::{Far, Fit, Shared};
use crate::runtime::{blocks, zeros};
use crate::solvers::support::finds::Finds;

pub(super) const LANES: usize = 8;
/// Rows whose margins are made odds together: at most so many, with about so many entries. Their columns stay in the cache
/// until they are read again.
const BLOCK: usize = 64;
const BLOCK_ENTRIES: usize = 1024;
/// Up to this probability, so many terms of the series of −log(1 − p) give every digit.
const SMALL: f32 = 0.01;
const TERMS: usize = 8;

/// A number for each label.
type Line = [f64; LANES];

#[inline(always)]
fn line(of_lane: impl Fn(usize) -> f64) -> Line {
    std::array::from_fn(of_lane)
}

#[inline(always)]
fn plus(sum: Line, factor: f64, term: Line) -> Line {
    line(|lane| sum[lane] + factor * term[lane])
}

/// The weights and the images of a table's columns, on whole lines of the cache. That takes the room of one more.
fn records(table: &mut [f64]) -> &mut [[Line; 2]] {
    let (skipped, len) = (table.as_ptr().align_offset(size_of::<[Line; 2]>()), table.len() - 2 * LANES);
    table[skipped..][..len].as_chunks_mut().0.as_chunks_mut().0
}

#[inline(always)]
fn fetch<I: Copy + Into<u64>>(records: &[[Line; 2]], cols: &[I], (part, each): (usize, usize)) {
    for record in
        cols.iter().skip(part * each).take(each).map(|&col| records.as_ptr().wrapping_add(col.into() as usize))
    {
        prefetch(record);
        prefetch(record.cast::<Line>().wrapping_add(1));
    }
}

/// Of one label's far rows.
pub(super) struct Sums {
    pub far: Far,
    /// Σ Cᵢ times a row's loss, and times its odds.
    pub loss: f64,
    pub odds: f64,
    /// The greatest probability.
    pub likeliest: f64,
    pub finds: Finds,
}

pub(super) struct Scan<'s> {
    shared: &'s Shared<'s>,
    /// A record for each column, and for the intercept.
    table: Vec<f64>,
    /// For each row, a bit for each label that has it in its set.
    members: Vec<u8>,
}

impl<'s> Scan<'s> {
    pub fn new(shared: &'s Shared<'s>) -> Self {
        Self { shared, table: zeros(2 * LANES * (shared.x.cols() + 2)), members: zeros(shared.x.rows()) }
    }

    pub fn run(&mut self, fits: &[&Fit]) -> Vec<Sums> {
        let (shared, mut bars) = (self.shared, [f32::INFINITY; LANES]);
        let points: [_; LANES] = std::array::from_fn(|lane| &fits[lane.min(fits.len() - 1)].point[..]);
        for (col, record) in records(&mut self.table).iter_mut().enumerate() {
            *record = [line(|lane| points[lane][col]), Line::default()];
        }
        for (lane, fit) in fits.iter().enumerate() {
            fit.rows.iter().for_each(|&row| self.members[row as usize] |= 1 << lane);
            bars[lane] = 0.0;
        }
        let mut found = Vec::from_iter(fits.iter().map(|fit| Finds::new(fit.room())));
        let [masses, losses, odds, likeliest] = shared.isa.run(
            #[inline(always)]
            || self.read(&mut bars, &mut found),
        );
        fits.iter().flat_map(|fit| &fit.rows).for_each(|&row| self.members[row as usize] = 0);

        let costs = Vec::from_iter(fits.iter().map(|fit| shared.cost * fit.label.factors[0]));
        let mut images = Vec::from_iter(fits.iter().map(|_| Vec::with_capacity(shared.x.cols())));
        for block in records(&mut self.table)[..shared.x.cols()].chunks(BLOCK) {
            for (lane, image) in images.iter_mut().enumerate() {
                image.extend(block.iter().map(|[_, image]| costs[lane] * image[lane]));
            }
        }
        let sums = |(lane, (image, finds))| {
            let [mass, loss, odds] = [masses, losses, odds].map(|sums: Line| costs[lane] * sums[lane]);
            Sums { far: Far { image, mass }, loss, odds, likeliest: likeliest[lane], finds }
        };
        images.into_iter().zip(found).enumerate().map(sums).collect()
    }

    /// Returns the weighted sums of the probabilities, the losses and the odds, and the greatest probabilities.
    #[inline(always)]
    fn read(&mut self, bars: &mut [f32; LANES], found: &mut [Finds]) -> [Line; 4] {
        let (Shared { x, isa, weights: shares, .. }, records) = (self.shared, records(&mut self.table));
        let [mut masses, mut losses, mut all_odds, mut likeliest] = [Line::default(); 4];
        let (mut block, height) = ([Line::default(); BLOCK], (BLOCK_ENTRIES * x.rows() / x.nonzeros()).clamp(1, BLOCK));
        for rows in blocks(0..x.rows(), height) {
            for (row, out) in rows.clone().zip(&mut block) {
                let mut margins = records[x.cols()][0];
                x.each_entry(row, |col, value| margins = plus(margins, value, records[col][0]));
                *out = margins;
            }
            isa.exp(block[..rows.len()].as_flattened_mut());
            let ahead = x.span(rows.end - 1).end..x.span(x.rows().min(rows.end + height) - 1).end;
            let (each, next) = (ahead.len().div_ceil(rows.len()), x.stretches(ahead).next().and_then(|own| own.0));
            for (row, odds) in rows.clone().zip(&mut block) {
                // The next block's columns are on their way while this one's numbers are worked out.
                match next {
                    Some(Ints::U32(cols)) => fetch(records, cols, (row - rows.start, each)),
                    Some(Ints::U64(cols)) => fetch(records, cols, (row - rows.start, each)),
                    _ => {}
                }
                let (share, members) = (shares.map_or(1.0, |all| all[row]), self.members[row]);
                if members != 0 {
                    *odds = line(|lane| if members >> lane & 1 == 1 { 0.0 } else { odds[lane] });
                }
                let chances = line(|lane| odds[lane] / (1.0 + odds[lane]));
                let series = |p: f64| (1..=TERMS).rev().fold(0.0, |sum, term| (sum + 1.0 / term as f64) * p);
                let (mut loss, pulls) = (line(|lane| series(chances[lane])), line(|lane| share * chances[lane]));
                let is_notable = |lane: usize| (pulls[lane] as f32 > bars[lane]) | (chances[lane] as f32 > SMALL);
                if (0..LANES).fold(false, |any, lane| any | is_notable(lane)) {
                    loss = note(row, [*odds, pulls, loss], bars, found);
                }
                masses = plus(masses, 1.0, pulls);
                likeliest = line(|lane| if chances[lane] > likeliest[lane] { chances[lane] } else { likeliest[lane] });
                (losses, all_odds) = (plus(losses, share, loss), plus(all_odds, share, *odds));
                *odds = pulls;
            }
            for (row, &pulls) in rows.zip(&block) {
                x.each_entry(row, |col, value| records[col][1] = plus(records[col][1], value, pulls));
            }
        }
        [masses, losses, all_odds, likeliest]
    }
}

/// Offers a row to the labels whose bars it passes, and returns its losses in full.
#[cold]
fn note(row: usize, [odds, pulls, mut losses]: [Line; 3], bars: &mut [f32; LANES], found: &mut [Finds]) -> Line {
    for (lane, finds) in found.iter_mut().enumerate() {
        if pulls[lane] as f32 > bars[lane] {
            finds.add(row as u32, pulls[lane] as f32, &mut bars[lane]);
        }
        if odds[lane] > f64::from(SMALL) {
            losses[lane] = odds[lane].ln_1p();
        }
    }
    losses
}
