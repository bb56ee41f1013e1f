//! The weighted mean and spread of each column, from the stored entries alone.

use crate::examples::Examples;
use crate::runtime::Cluster;

/// One entry a column, in each list.
pub(crate) struct ColumnStatistics {
    pub means: Vec<f64>,
    /// The standard deviation: exactly 0 for a constant column.
    pub deviations: Vec<f64>,
    /// The share of the total weight that lies on rows with a stored entry.
    pub coverage: Vec<f64>,
    /// Whether every row has a stored entry, those of weight 0 too.
    pub full: Vec<bool>,
}

/// The number of rows, their total weight, and sums for each column.
struct Sums {
    rows: f64,
    weighted_rows: f64,
    total_weight: f64,
    stored: Vec<f64>,
    weighted_stored: Vec<f64>,
    highest: Vec<f64>,
    minus_lowest: Vec<f64>,
}

impl ColumnStatistics {
    pub fn of(examples: &Examples, cluster: Option<&dyn Cluster>) -> Self {
        let (x, cols) = (examples.x, examples.x.cols());
        let sum = |values: &mut [f64]| cluster.map_or((), |cluster| cluster.sum(values));
        let sums = Sums::of(examples, cluster);
        let ranges: Vec<f64> = (0..cols).map(|col| sums.half_range(col)).collect();
        let shares = || {
            let share = |row| (row, examples.weights.map_or(1.0, |weights| weights[row]) / sums.total_weight);
            (0..x.rows()).map(share).filter(|&(_, share)| share > 0.0)
        };

        let (mut means, mut coverage) = (vec![0.0; cols], vec![0.0; cols]);
        for (row, share) in shares() {
            x.each_entry(row, |col, value| {
                means[col] += share * value;
                coverage[col] += share;
            });
        }
        sum(&mut means);
        sum(&mut coverage);
        // A sum of equal shares is rounded, and a constant column must be its own mean.
        (0..cols)
            .filter(|&col| ranges[col] == 0.0 && !sums.has_gaps(col))
            .for_each(|col| means[col] = sums.highest[col]);

        // Deviations are squared in units of the range, where they neither overflow nor vanish.
        let mut deviations = vec![0.0; cols];
        for (row, share) in shares() {
            x.each_entry(row, |col, value| deviations[col] += share * ((value - means[col]) / ranges[col]).powi(2));
        }
        sum(&mut deviations);
        for (col, deviation) in deviations.iter_mut().enumerate() {
            let absent = if sums.has_gaps(col) { (1.0 - coverage[col]).max(0.0) } else { 0.0 };
            let variance = *deviation + absent * (means[col] / ranges[col]).powi(2);
            *deviation = if ranges[col] > 0.0 { ranges[col] * variance.sqrt() } else { 0.0 };
        }
        let full = sums.stored.iter().map(|&stored| stored == sums.rows).collect();
        Self { means, deviations, coverage, full }
    }
}

impl Sums {
    fn of(examples: &Examples, cluster: Option<&dyn Cluster>) -> Self {
        let (x, cols) = (examples.x, examples.x.cols());
        let (mut stored, mut weighted_stored) = (vec![0.0; cols], vec![0.0; cols]);
        let (mut highest, mut minus_lowest) = (vec![f64::MIN; cols], vec![f64::MIN; cols]);
        let mut totals = [x.rows() as f64, 0.0, 0.0];
        for row in 0..x.rows() {
            let weight = examples.weights.map_or(1.0, |weights| weights[row]);
            totals[1] += f64::from(weight > 0.0);
            totals[2] += weight;
            x.each_entry(row, |col, value| {
                stored[col] += 1.0;
                if weight > 0.0 {
                    weighted_stored[col] += 1.0;
                    highest[col] = highest[col].max(value);
                    minus_lowest[col] = minus_lowest[col].max(-value);
                }
            });
        }
        if let Some(cluster) = cluster {
            [&mut totals[..], &mut stored, &mut weighted_stored].into_iter().for_each(|sums| cluster.sum(sums));
            cluster.max(&mut highest);
            cluster.max(&mut minus_lowest);
        }
        let [rows, weighted_rows, total_weight] = totals;
        Self { rows, weighted_rows, total_weight, stored, weighted_stored, highest, minus_lowest }
    }

    /// Whether a row that counts has no entry in the column, and so a 0.
    fn has_gaps(&self, col: usize) -> bool {
        self.weighted_stored[col] < self.weighted_rows
    }

    fn half_range(&self, col: usize) -> f64 {
        let floor = if self.has_gaps(col) { 0.0 } else { f64::MIN };
        self.highest[col].max(floor) / 2.0 + self.minus_lowest[col].max(floor) / 2.0
    }
}
