//! Seeded synthetic data from a planted linear model.
//!
//! Each piece of rows has its own random stream, so the data is the same on any number of threads.
//! Values are rounded to six digits, so text, mapped file and memory hold the same numbers.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::blocks::block::Block;
use super::blocks::census::Census;
use super::blocks::collect::Collector;
use super::convert::Output;
use super::dataset::rows::Dataset;
use super::file::atomic::{check_writable, write_seeking};
use super::libsvm::write_libsvm;
use super::limits::{MAX_CLASSES, MAX_FEATURES};
use super::mapped::Converter;
use super::pipeline::{each_piece, thread_count};
use super::spelling::precision::round_to_digits;
use crate::error::{Error, Result};
use crate::names::choose;
use crate::runtime::ensure_memory;

const PIECE_ENTRIES: f64 = 65_536.0;
const DIGITS: i32 = 6;
/// A row is drawn this many times at most in search of one outside the margin.
const MOST_DRAWS: usize = 10_000;

/// What the labels are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    /// -1 and 1, or with more classes 1, 2, 3 and so on.
    Classification,
    /// Real numbers.
    Regression,
    /// Lists of 1, 2, 3 and so on. Each informative feature speaks for one label, which a row has if their sum is positive.
    Multilabel,
}

impl FromStr for Task {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let choices = [
            ("classification", Self::Classification),
            ("regression", Self::Regression),
            ("multilabel", Self::Multilabel),
        ];
        Ok(choose("task", name, &choices, |choice| choice.0)?.1)
    }
}

/// A recipe for data. The planted scores have a standard deviation near 1.
#[derive(Clone, Debug)]
pub struct Synthetic {
    /// The number of rows.
    pub rows: usize,
    /// The number of features.
    pub cols: usize,
    /// The share of each row that is not 0; a row has one entry at least.
    pub density: f64,
    /// What the labels are.
    pub task: Task,
    /// The number of classes.
    pub classes: usize,
    /// The ratio of the first column's variance to the last one's; those between fall geometrically.
    pub condition: f64,
    /// The correlation of neighbouring entries in a row, which no scaling of columns undoes.
    pub correlation: f64,
    /// The share of labels moved to another class, or the standard deviation of the error in a target.
    pub noise: f64,
    /// The least planted score by which a row's class leads, before the noise.
    pub margin: f64,
    /// Column j is drawn with a probability near j to the power of minus this, as words are at 1.
    pub skew: f64,
    /// The share of features that the labels depend on.
    pub informative: f64,
    /// Makes every entry 1.
    pub binary: bool,
    /// Scales every row to length 1.
    pub unit_rows: bool,
    /// The seed.
    pub seed: u64,
    /// The threads that draw; 0 stands for all cores.
    pub threads: usize,
}

impl Default for Synthetic {
    fn default() -> Self {
        Self {
            rows: 10_000,
            cols: 100,
            density: 1.0,
            task: Task::Classification,
            classes: 2,
            condition: 1.0,
            correlation: 0.0,
            noise: 0.1,
            margin: 0.0,
            skew: 0.0,
            informative: 1.0,
            binary: false,
            unit_rows: false,
            seed: 0,
            threads: 0,
        }
    }
}

impl Synthetic {
    /// Draws the data into memory.
    pub fn dataset(&self) -> Result<Dataset> {
        let model = Planted::new(self)?;
        let bytes = self.rows as f64 * (4.0 * model.row_entries + 8.0);
        ensure_memory(bytes as u128, "the generated data")?;
        let mut collector = Collector::new(Census::new(false));
        each_piece(
            model.pieces(),
            self.threads,
            |piece, block| model.fill(piece, block),
            |block| collector.add(block),
        )?;
        collector.finish(None, thread_count(self.threads))
    }

    /// Draws the data into a file, in memory that does not grow with the rows.
    pub fn write(&self, path: impl AsRef<Path>, output: Output) -> Result<()> {
        let (model, path) = (Planted::new(self)?, path.as_ref());
        let fill = |piece, block: &mut Block| model.fill(piece, block);
        if output == Output::Libsvm {
            return write_libsvm(path, &Default::default(), model.pieces(), self.threads, 0, fill);
        }
        check_writable(path)?;
        let mut converter = Converter::new(path, false)?;
        each_piece(model.pieces(), self.threads, fill, |block| converter.add(block))?;
        let converted = converter.finish(None)?;
        write_seeking(path, &Default::default(), |file| converted.write(file, None))
    }

    fn check(&self) -> Result<()> {
        let classifies = self.task != Task::Regression;
        let ranges = [
            ("rows", self.rows as f64, 1.0, 1e15),
            ("cols", self.cols as f64, 1.0, MAX_FEATURES as f64),
            ("density", self.density, 1e-12, 1.0),
            ("classes", self.classes as f64, 2.0, MAX_CLASSES as f64),
            ("condition", self.condition, 1.0, 1e30),
            ("correlation", self.correlation, 0.0, 0.999_999),
            ("noise", self.noise, 0.0, if classifies { 1.0 } else { 1e6 }),
            ("margin", self.margin, 0.0, 2.0),
            ("skew", self.skew, 0.0, 4.0),
            ("informative", self.informative, 1e-12, 1.0),
        ];
        if let Some((name, value, least, most)) =
            ranges.into_iter().find(|&(_, value, least, most)| !(least..=most).contains(&value))
        {
            let show = |bound: f64| {
                if bound == 0.0 || (1e-3..1e10).contains(&bound) { bound.to_string() } else { format!("{bound:e}") }
            };
            return Err(Error::Setting(format!("{name} must be from {} to {}, not {value}", show(least), show(most))));
        }
        let conflicts = [
            (!classifies && (self.classes != 2 || self.margin > 0.0), "regression has no classes and no margin"),
            (self.task == Task::Multilabel && self.margin > 0.0, "lists of labels have no margin"),
            (self.binary && self.density == 1.0, "binary rows need a density below 1, or all would be the same"),
            (
                self.binary && (self.condition > 1.0 || self.correlation > 0.0),
                "binary rows have no condition or correlation; try skew",
            ),
            (self.skew > 0.0 && self.density == 1.0, "skew needs a density below 1"),
        ];
        conflicts.into_iter().find(|conflict| conflict.0).map_or(Ok(()), |(_, why)| Err(Error::Setting(why.to_owned())))
    }
}

/// A recipe with its constants worked out. The weights are hashed, so they take no memory.
struct Planted<'a> {
    recipe: &'a Synthetic,
    row_entries: f64,
    rows_per_piece: usize,
    /// The logarithm of the ratio of each column's scale to that of the one before.
    log_step: f64,
    /// What brings the scores to a standard deviation near 1.
    gain: f64,
    outputs: usize,
}

/// A row as it is drawn.
#[derive(Default)]
struct Draw {
    columns: Vec<u32>,
    values: Vec<f64>,
    scores: Vec<f64>,
}

impl<'a> Planted<'a> {
    fn new(recipe: &'a Synthetic) -> Result<Self> {
        recipe.check()?;
        let cols = recipe.cols as f64;
        let row_entries = (recipe.density * cols).max(1.0);
        ensure_memory(40 * row_entries as u128 * thread_count(recipe.threads) as u128, "drawing rows this long")?;
        let log_step = -0.5 * recipe.condition.ln() / (cols - 1.0).max(1.0);
        let mean_variance =
            if log_step == 0.0 { 1.0 } else { (2.0 * log_step * cols).exp_m1() / (2.0 * log_step).exp_m1() / cols };
        let informative = (recipe.informative * cols).ceil() / cols;
        Ok(Self {
            recipe,
            row_entries,
            rows_per_piece: (PIECE_ENTRIES / (row_entries + 4.0)).ceil() as usize,
            log_step,
            gain: (if recipe.unit_rows { mean_variance } else { 1.0 / row_entries } / informative).sqrt(),
            outputs: if recipe.classes == 2 { 1 } else { recipe.classes },
        })
    }

    fn pieces(&self) -> Range<usize> {
        0..self.recipe.rows.div_ceil(self.rows_per_piece)
    }

    fn fill(&self, piece: usize, block: &mut Block) -> Result<()> {
        let mut random = Pcg64Mcg::seed_from_u64(mix(mix(self.recipe.seed) ^ piece as u64));
        let mut draw = Draw::default();
        block.reset(&"the generated data".into());
        (block.largest_key, block.has_lists) = (Some(self.recipe.cols as u64), self.recipe.task == Task::Multilabel);
        for row in piece * self.rows_per_piece..self.recipe.rows.min((piece + 1) * self.rows_per_piece) {
            let label = (0..MOST_DRAWS).find_map(|_| self.draw_row(&mut random, &mut draw)).ok_or_else(|| {
                Error::Setting(format!("hardly any row has a margin of {}; choose a smaller one", self.recipe.margin))
            })?;
            for (&column, &value) in draw.columns.iter().zip(&draw.values) {
                block.push(u64::from(column) + 1, value, value.abs() > 1e-30);
            }
            let spelling = if block.has_lists { self.draw_labels(&mut random, &draw) } else { label.to_string() };
            block.end_row(row as u64 + 1, &spelling, label);
        }
        Ok(())
    }

    /// Draws a row and returns its label, unless it fell within the margin. A list is drawn apart.
    fn draw_row(&self, random: &mut Pcg64Mcg, draw: &mut Draw) -> Option<f64> {
        self.draw_columns(random, &mut draw.columns);
        self.draw_values(random, draw);
        if self.recipe.task == Task::Multilabel {
            return Some(f64::NAN);
        }
        draw.scores.clear();
        draw.scores.resize(self.outputs, 0.0);
        for (&column, &value) in
            draw.columns.iter().zip(&draw.values).filter(|(column, _)| self.is_informative(**column))
        {
            // A small column has a large weight, so that a fit cannot ignore it.
            let term = value / self.scale(column) * self.gain;
            draw.scores.iter_mut().zip(0..).for_each(|(score, output)| *score += term * self.weight(column, output));
        }
        if self.recipe.task == Task::Regression {
            let error: f64 = random.sample(StandardNormal);
            return Some(round_to_digits(draw.scores[0] + self.recipe.noise * error, DIGITS));
        }
        if self.outputs == 1 {
            draw.scores.insert(0, 0.0);
        }
        let classes = self.recipe.classes;
        let best =
            (1..classes).fold(0, |best, class| if draw.scores[class] > draw.scores[best] { class } else { best });
        let leads = |class: usize| class == best || draw.scores[best] - draw.scores[class] >= self.recipe.margin;
        // Both draws are always made, so that the noise changes the labels alone.
        let (chance, step): (f64, usize) = (random.random(), random.random_range(1..classes as u32) as usize);
        let class = if chance < self.recipe.noise { (best + step) % classes } else { best } as f64;
        (0..classes).all(leads).then_some(if classes == 2 { 2.0 * class - 1.0 } else { class + 1.0 })
    }

    /// The list of a drawn row. The noise turns a label into a random one.
    fn draw_labels(&self, random: &mut Pcg64Mcg, draw: &Draw) -> String {
        let (count, mut scores) = (self.recipe.classes as u64, BTreeMap::<u64, f64>::new());
        for (&column, value) in
            draw.columns.iter().zip(&draw.values).filter(|(column, _)| self.is_informative(**column))
        {
            let label = mix(mix(self.recipe.seed) ^ u64::from(column)) % count;
            *scores.entry(label).or_default() += value / self.scale(column) * self.weight(column, 0).abs();
        }
        let noisy = |(label, _)| {
            let (chance, other): (f64, u64) = (random.random(), random.random_range(0..count));
            1 + if chance < self.recipe.noise { other } else { label }
        };
        let labels = BTreeSet::from_iter(scores.into_iter().filter(|&(_, score)| score > 0.0).map(noisy));
        Vec::from_iter(labels.iter().map(u64::to_string)).join(",")
    }

    fn draw_columns(&self, random: &mut Pcg64Mcg, columns: &mut Vec<u32>) {
        let cols = self.recipe.cols as u32;
        let count = ((self.row_entries + random.random::<f64>()) as usize).min(cols as usize);
        columns.clear();
        if count == cols as usize {
            return columns.extend(0..cols);
        }
        if self.recipe.skew > 0.0 {
            // A steep law seldom reaches its tail, so after some rounds the rest is drawn evenly.
            for _ in 0..32 {
                top_up(columns, count, || self.skewed_column(random.random()));
            }
        }
        if 4 * count < cols as usize {
            while columns.len() < count {
                top_up(columns, count, || random.random_range(0..cols));
            }
            return;
        }
        // Selection sampling among the columns not yet chosen.
        let chosen = columns.len();
        let mut left = cols - chosen as u32;
        for column in 0..cols {
            if columns[..chosen].binary_search(&column).is_err() {
                if (random.random_range(0..left) as usize) < count - columns.len() {
                    columns.push(column);
                }
                left -= 1;
            }
        }
        columns.sort_unstable();
    }

    /// Inverts the distribution function of the density x^(-skew) on [1, cols + 1).
    fn skewed_column(&self, uniform: f64) -> u32 {
        let (power, log_end) = (1.0 - self.recipe.skew, (self.recipe.cols as f64).ln_1p());
        let log_x =
            if power == 0.0 { uniform * log_end } else { (uniform * (power * log_end).exp_m1()).ln_1p() / power };
        (log_x.exp_m1() as u32).min(self.recipe.cols as u32 - 1)
    }

    fn draw_values(&self, random: &mut Pcg64Mcg, draw: &mut Draw) {
        let Synthetic { binary, unit_rows, correlation, .. } = *self.recipe;
        draw.values.clear();
        if binary {
            draw.values.resize(draw.columns.len(), 1.0);
        } else {
            let (fresh, mut level) =
                ((1.0 - correlation * correlation).sqrt(), random.sample::<f64, _>(StandardNormal));
            draw.values.extend(draw.columns.iter().map(|&column| {
                level = correlation * level + fresh * random.sample::<f64, _>(StandardNormal);
                level * self.scale(column)
            }));
        }
        if unit_rows || !binary {
            let length =
                if unit_rows { draw.values.iter().map(|value| value * value).sum::<f64>().sqrt() } else { 1.0 };
            draw.values
                .iter_mut()
                .for_each(|value| *value = round_to_digits(*value / length.max(f64::MIN_POSITIVE), DIGITS));
        }
    }

    fn scale(&self, column: u32) -> f64 {
        if self.log_step == 0.0 { 1.0 } else { (self.log_step * f64::from(column)).exp() }
    }

    /// The informative columns are evenly spaced, and the first is one of them.
    fn is_informative(&self, column: u32) -> bool {
        let (share, column) = (self.recipe.informative, f64::from(column));
        share == 1.0 || (share * (column + 1.0)).ceil() > (share * column).ceil()
    }

    /// Of either sign, with a size from 0.48 to 1.44, which makes the variance 1.
    fn weight(&self, column: u32, output: u64) -> f64 {
        let bits = mix(mix(!self.recipe.seed) ^ (output << 32 | u64::from(column)));
        let signed = bits as i64 as f64 / i64::MAX as f64;
        0.96 * (signed + 0.5f64.copysign(signed))
    }
}

/// Draws until there are `count` columns, then drops the repeats.
fn top_up(columns: &mut Vec<u32>, count: usize, draw: impl FnMut() -> u32) {
    if columns.len() < count {
        columns.resize_with(count, draw);
        columns.sort_unstable();
        columns.dedup();
    }
}

/// The output function of SplitMix64.
fn mix(bits: u64) -> u64 {
    let bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
