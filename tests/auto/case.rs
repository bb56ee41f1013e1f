//! Problems as plain lists.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::{Bound, Examples, Ints, Loss, Matrix, Method, Penalty, Settings, Solution, Targets, Values};

pub type Row = Vec<(usize, f64)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Storage {
    Dense,
    Sparse,
    /// Sparse, with 64-bit indices that descend and values in single precision.
    Foreign,
    DenseColumns,
    SparseColumns,
}

/// How the penalty differs from column to column. Each list is empty, or has an entry a column.
#[derive(Clone, Default)]
pub struct Shape {
    pub factors: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    pub groups: Vec<usize>,
    pub joins_outputs: bool,
}

#[derive(Clone)]
pub struct Case {
    pub rows: Vec<Row>,
    pub cols: usize,
    /// Real numbers, or class numbers.
    pub targets: Vec<f64>,
    pub classes: usize,
    pub weights: Option<Vec<f64>>,
    pub offsets: Option<Vec<f64>>,
    pub shape: Shape,
    pub loss: Loss,
    pub l2: f64,
    pub l1: f64,
    pub intercept: bool,
    pub storage: Storage,
}

impl Case {
    /// Rows of uneven length, and targets that depend on them, with noise. Every value is exact in
    /// single precision. The multinomial loss gets three classes.
    pub fn random(rows: usize, cols: usize, density: f64, loss: Loss, seed: u64) -> Self {
        Self::with_classes(rows, cols, density, loss, if loss == Loss::Multinomial { 3 } else { 2 }, seed)
    }

    pub fn with_classes(rows: usize, cols: usize, density: f64, loss: Loss, classes: usize, seed: u64) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let (mut x, mut signals) = (Vec::new(), Vec::new());
        for _ in 0..rows {
            let size = random.random_range(0.5f32..1.5);
            let entry =
                |col| random.random_bool(density).then(|| (col, f64::from(size * random.random_range(-0.8..1.0))));
            let row: Row = (0..cols).filter_map(entry).collect();
            let signal: f64 = row.iter().filter(|(col, _)| col % 3 == 0).map(|(_, value)| value).sum();
            signals.push(signal + random.random_range(-1.5..2.5));
            x.push(row);
        }
        // Classes are quantiles of the signal, of which the first is the largest.
        let rank = |signal: &f64| signals.iter().filter(|&other| other < signal).count() as f64 / rows as f64;
        let class = |signal| (rank(signal).powf(1.3) * classes as f64).floor();
        let target = |signal| match loss {
            _ if loss.is_classification() => class(signal),
            Loss::Gamma => (3.0 * rank(signal) - 1.0).exp(),
            _ if loss.has_log_link() => (3.0 * rank(signal) - 1.0).exp().floor(),
            _ => *signal,
        };
        let targets = signals.iter().map(target).collect();
        Self { rows: x, cols, classes, ..Self::given(&[], &[], loss).with_targets(targets) }
    }

    pub fn given(rows: &[&[f64]], targets: &[f64], loss: Loss) -> Self {
        let sparse = |row: &&[f64]| row.iter().copied().enumerate().filter(|&(_, value)| value != 0.0).collect();
        Self {
            rows: rows.iter().map(sparse).collect(),
            cols: rows.first().map_or(0, |row| row.len()),
            targets: targets.to_vec(),
            classes: if loss == Loss::Multinomial { 3 } else { 2 },
            weights: None,
            offsets: None,
            shape: Shape::default(),
            loss,
            l2: 0.02,
            l1: 0.0,
            intercept: true,
            storage: Storage::Sparse,
        }
    }

    pub fn column(values: &[f64], targets: &[f64], loss: Loss) -> Self {
        Self::given(&values.chunks(1).collect::<Vec<_>>(), targets, loss)
    }

    pub fn shaped(self, shape: Shape) -> Self {
        Self { shape, ..self }
    }

    pub fn with_targets(self, targets: Vec<f64>) -> Self {
        Self { targets, ..self }
    }

    pub fn penalised(self, l2: f64, l1: f64) -> Self {
        Self { l2, l1, ..self }
    }

    pub fn stored(self, storage: Storage) -> Self {
        Self { storage, ..self }
    }

    /// The lowest bit asks for an intercept, and the next for row weights from 0 to 3.
    pub fn variant(self, bits: usize) -> Self {
        let weights =
            (bits & 2 > 0).then(|| (0..self.rows.len()).map(|row| ((row + 1) * 5 % 7) as f64 / 2.0).collect());
        Self { intercept: bits & 1 > 0, weights, ..self }
    }

    pub fn scaled(mut self, scale: impl Fn(usize) -> f64) -> Self {
        self.rows.iter_mut().flatten().for_each(|(col, value)| *value *= scale(*col));
        self
    }

    /// Each row `times` times, which leaves the objective as it is.
    pub fn repeated(&self, times: usize) -> Self {
        Self {
            rows: vec![self.rows.clone(); times].concat(),
            targets: self.targets.repeat(times),
            weights: self.weights.as_ref().map(|weights| weights.repeat(times)),
            offsets: self.offsets.as_ref().map(|offsets| offsets.repeat(times)),
            shape: self.shape.clone(),
            ..*self
        }
    }

    /// A large problem with the same least objective: `blocks` copies of the rows, each on columns
    /// of its own, of which there are `copies` for each here. By symmetry and convexity, it is
    /// optimal to share each weight equally among its copies in every block.
    pub fn tiled(&self, blocks: usize, copies: usize) -> Self {
        let mut tiled = self.repeated(blocks);
        assert!(self.is_uniform(), "only a penalty that is the same on every column can be tiled");
        for (at, row) in tiled.rows.iter_mut().enumerate() {
            let entry = |copy: usize, &(col, value): &(usize, f64)| {
                let col = (copy * self.cols + col) * blocks + at / self.rows.len();
                (col, if col.count_ones().is_multiple_of(2) { value } else { -value })
            };
            *row = (0..copies).flat_map(|copy| row.iter().map(move |pair| entry(copy, pair))).collect();
        }
        let (l2, l1) = (self.l2 * copies as f64 / blocks as f64, self.l1 / blocks as f64);
        Self { cols: self.cols * copies * blocks, l2, l1, ..tiled }
    }

    fn is_uniform(&self) -> bool {
        let Shape { factors, bounds, groups, joins_outputs } = &self.shape;
        factors.is_empty() && bounds.is_empty() && groups.is_empty() && !joins_outputs
    }

    pub fn outputs(&self) -> usize {
        if self.loss.is_classification() && self.classes > 2 { self.classes } else { 1 }
    }

    /// Each row's sᵢ/S.
    pub fn shares(&self) -> Vec<f64> {
        let weights = self.weights.clone().unwrap_or(vec![1.0; self.rows.len()]);
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / total).collect()
    }

    /// `auto`, and those of its engines that take the penalty.
    pub fn methods(&self) -> Vec<Method> {
        let engines = [
            (self.l2 > 0.0 && self.is_uniform()).then_some(Method::Sdca),
            (self.l1 > 0.0).then_some(Method::WorkingSet),
        ];
        [Method::Auto, Method::PreconditionedSvrg].into_iter().chain(engines.into_iter().flatten()).collect()
    }

    pub fn settings(&self, method: Method) -> Settings {
        let mut settings = Settings::default();
        (settings.loss, settings.penalty) = (Some(self.loss), Penalty::Lambda { l2: self.l2, l1: self.l1 });
        (settings.intercept, settings.method, settings.threads) = (self.intercept, method, Some(2));
        let Shape { factors, bounds, groups, joins_outputs } = self.shape.clone();
        settings.penalty_factors = Some(factors).filter(|factors| !factors.is_empty());
        (settings.groups, settings.group_outputs) = (Some(groups).filter(|groups| !groups.is_empty()), joins_outputs);
        if !bounds.is_empty() {
            let (lower, upper) = bounds.into_iter().unzip();
            (settings.lower, settings.upper) = (Some(Bound::Each(lower)), Some(Bound::Each(upper)));
        }
        settings
    }

    pub fn with_examples<T>(&self, work: impl FnOnce(&Examples) -> T) -> T {
        let ids: Vec<_> = self.targets.iter().map(|&class| class as u32).collect();
        let classes = Targets::Classes { ids: &ids, count: self.classes };
        let targets = if self.loss.is_classification() { classes } else { Targets::Real(&self.targets) };
        self.with_matrix(|x| {
            let mut examples = Examples::new(x, targets);
            (examples.weights, examples.offsets) = (self.weights.as_deref(), self.offsets.as_deref());
            work(&examples)
        })
    }

    pub fn with_matrix<T>(&self, work: impl FnOnce(Matrix) -> T) -> T {
        let storage = match self.storage {
            Storage::DenseColumns => Storage::Dense,
            Storage::SparseColumns => Storage::Sparse,
            _ => return self.with_rows(work),
        };
        let mut rows = vec![Row::new(); self.cols];
        for (at, row) in self.rows.iter().enumerate() {
            row.iter().for_each(|&(col, value)| rows[col].push((at, value)));
        }
        Self { rows, cols: self.rows.len(), storage, ..Self::given(&[], &[], self.loss) }
            .with_rows(|x| work(x.transposed()))
    }

    fn with_rows<T>(&self, work: impl FnOnce(Matrix) -> T) -> T {
        let mut offsets = vec![0];
        self.rows.iter().for_each(|row| offsets.push(offsets[offsets.len() - 1] + row.len() as u64));
        let sparse = |indices, values| Matrix::sparse(self.cols, Ints::U64(&offsets), indices, values, 1).unwrap();
        match self.storage {
            Storage::Dense | Storage::DenseColumns => {
                let mut values = vec![0.0; self.rows.len() * self.cols];
                for (at, row) in self.rows.iter().enumerate() {
                    row.iter().for_each(|&(col, value)| values[at * self.cols + col] = value);
                }
                work(Matrix::dense(self.rows.len(), self.cols, Values::F64(&values)).unwrap())
            }
            Storage::Sparse | Storage::SparseColumns => {
                let (indices, values): (Vec<_>, Vec<_>) =
                    self.rows.iter().flatten().map(|&(col, x)| (col as u32, x)).unzip();
                work(sparse(Ints::U32(&indices), Values::F64(&values)))
            }
            Storage::Foreign => {
                let entries = self.rows.iter().flat_map(|row| row.iter().rev());
                let (indices, values): (Vec<_>, Vec<_>) = entries.map(|&(col, x)| (col as u64, x as f32)).unzip();
                work(sparse(Ints::U64(&indices), Values::F32(&values)))
            }
        }
    }

    pub fn try_solve(&self, settings: &Settings) -> svrg::Result<Solution> {
        self.with_examples(|examples| svrg::solve(examples, settings))
    }

    pub fn solve(&self, settings: &Settings) -> Solution {
        self.try_solve(settings).unwrap_or_else(|error| panic!("{self}, {}: {error}", settings.method))
    }

    pub fn auto(&self) -> Solution {
        self.solve(&self.settings(Method::Auto))
    }
}

impl std::fmt::Display for Case {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { cols, loss, l2, l1, storage, .. } = self;
        let intercept = if self.intercept { ", intercept" } else { "" };
        let weights = if self.weights.is_some() { ", weights" } else { "" };
        let Shape { factors, bounds, groups, joins_outputs } = &self.shape;
        let extras = [
            (self.offsets.is_some(), ", offsets"),
            (!factors.is_empty(), ", factors"),
            (!bounds.is_empty(), ", bounds"),
            (!groups.is_empty(), ", groups"),
            (*joins_outputs, ", joined"),
        ];
        let extras: String = extras.into_iter().filter_map(|(has, name)| has.then_some(name)).collect();
        let (rows, outputs) = (self.rows.len(), self.outputs());
        write!(
            formatter,
            "{storage:?} {rows} x {cols} x {outputs}, {loss}, l2 {l2:.1e}, l1 {l1:.1e}{intercept}{weights}{extras}"
        )
    }
}
