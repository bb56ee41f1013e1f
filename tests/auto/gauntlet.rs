//! Ordinary data under every loss, penalty and strength: each fit converges at the defaults, in a bounded
//! number of passes.

use rand::{Rng, SeedableRng};
use rand_distr::{LogNormal, StandardNormal, Zipf};
use rand_pcg::Pcg64Mcg;
use svrg::{Loss, Status};

use crate::case::{Case, Row, Storage};

fn normal(random: &mut Pcg64Mcg) -> f64 {
    random.sample(StandardNormal)
}

fn dense(rows: usize, mut row: impl FnMut() -> Vec<f64>) -> Vec<Row> {
    (0..rows).map(|_| row().into_iter().enumerate().collect()).collect()
}

/// A noisy linear signal in the standardised columns.
fn signals(rows: &[Row], cols: usize, random: &mut Pcg64Mcg) -> Vec<f64> {
    let (n, mut means, mut squares) = (rows.len() as f64, vec![0.0; cols], vec![0.0; cols]);
    rows.iter().flatten().for_each(|&(col, value)| means[col] += value / n);
    let mut counts = vec![0.0; cols];
    for &(col, value) in rows.iter().flatten() {
        (squares[col], counts[col]) = (squares[col] + (value - means[col]).powi(2), counts[col] + 1.0);
    }
    let deviation = |col: usize| ((squares[col] + (n - counts[col]) * means[col].powi(2)) / n).sqrt();
    let weights = Vec::from_iter(
        (0..cols).map(|col| normal(random) * f64::from(deviation(col) > 1e-9) / deviation(col).max(1e-9)),
    );
    let scores =
        Vec::from_iter(rows.iter().map(|row| row.iter().map(|&(col, value)| weights[col] * value).sum::<f64>()));
    let mean = scores.iter().sum::<f64>() / n;
    let spread = (scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / n).sqrt();
    scores.iter().map(|score| (score - mean) / spread + 0.3 * normal(random)).collect()
}

/// No fit may take more than `most` passes, nor all of them more than `mean` each.
fn run(rows: Vec<Row>, storage: Storage, (mean, most): (f64, f64)) {
    let (mut random, n) = (Pcg64Mcg::seed_from_u64(1), rows.len() as f64);
    let cols = rows.iter().flatten().map(|&(col, _)| col + 1).max().unwrap();
    let [first, second] = [0; 2].map(|_| signals(&rows, cols, &mut random));
    let (mut faults, mut passes) = (Vec::new(), Vec::new());
    for &loss in Loss::ALL {
        let target = |(&a, &b): (&f64, &f64)| match loss {
            Loss::Multinomial => f64::from(a.max(b) > 0.0) + f64::from(b > a.max(0.0)),
            _ if loss.is_classification() => f64::from(a > 0.5),
            Loss::Gamma => a.clamp(-4.0, 4.0).exp(),
            _ if loss.has_log_link() => a.min(4.0).exp().floor(),
            _ => 10.0 + 3.0 * a,
        };
        let targets = first.iter().zip(&second).map(target).collect();
        let case = Case { rows: rows.clone(), cols, targets, storage, ..Case::given(&[], &[], loss) };
        for (ratio, c) in [0.0, 0.5, 1.0].into_iter().flat_map(|ratio| [0.01, 1.0, 100.0].map(|c| (ratio, c))) {
            let case = case.clone().penalised((1.0 - ratio) / (c * n), ratio / (c * n));
            let report = case.auto().report;
            if report.status != Status::Converged || report.passes > most {
                faults.push(format!(
                    "{case}: {} {} in {:.0} passes, gap {:?}",
                    report.method, report.status, report.passes, report.gap
                ));
            }
            passes.push(report.passes);
        }
    }
    let found = passes.iter().sum::<f64>() / passes.len() as f64;
    assert!(
        faults.is_empty() && found <= mean,
        "{found:.0} passes a fit, and at most {:.0}: {faults:#?}",
        passes.iter().copied().fold(0.0, f64::max)
    );
}

#[test]
fn a_business_table() {
    let mut random = Pcg64Mcg::seed_from_u64(2);
    let row = || {
        vec![
            random.sample(LogNormal::new(9.0, 1.7).unwrap()),
            f64::from(random.random_range(18..90)),
            f64::from(random.random_range(20_250_101..20_250_131)),
            random.random_range(1.7e9..1.71e9),
            random.random_range(0.0..0.02),
            f64::from(random.random_bool(0.04)),
        ]
    };
    run(dense(700, row), Storage::DenseColumns, (75.0, 350.0));
}

#[test]
fn powers_and_products() {
    let mut random = Pcg64Mcg::seed_from_u64(3);
    let row = || {
        let x = [1.0, random.random_range(0.0..30.0), random.random_range(0.0..30.0), random.random_range(0.0..5.0)];
        let triples = (0..4).flat_map(|a| (a..4).flat_map(move |b| (b..4).map(move |c| x[a] * x[b] * x[c])));
        triples.skip(1).collect()
    };
    run(dense(400, row), Storage::Dense, (90.0, 300.0));
}

#[test]
fn columns_that_repeat_one_another() {
    let mut random = Pcg64Mcg::seed_from_u64(4);
    let row = || {
        let mut x = Vec::from_iter((0..8).map(|_| normal(&mut random)));
        x.extend([x[0], -x[1], x[2] + 1e-5 * normal(&mut random), x[3] + x[4], 1.0]);
        x
    };
    run(dense(500, row), Storage::Dense, (60.0, 260.0));
}

#[test]
fn word_counts() {
    let (mut random, words) = (Pcg64Mcg::seed_from_u64(5), Zipf::new(900.0, 1.0).unwrap());
    let text = |_| {
        let length = random.sample(LogNormal::new(3.0, 1.0).unwrap()) as usize + 1;
        let mut ids = Vec::from_iter((0..length).map(|_| random.sample(words) as usize - 1));
        ids.sort_unstable();
        ids.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f64)).collect()
    };
    run((0..200).map(text).collect(), Storage::Sparse, (230.0, 1100.0));
}

#[test]
fn one_hot_identifiers() {
    let (mut random, ids) = (Pcg64Mcg::seed_from_u64(6), Zipf::new(60.0, 1.3).unwrap());
    let row = |_| (0..4).map(|field| (60 * field + random.sample(ids) as usize - 1, 1.0)).collect();
    run((0..500).map(row).collect(), Storage::Sparse, (170.0, 1000.0));
}

#[test]
fn more_columns_than_rows() {
    let mut random = Pcg64Mcg::seed_from_u64(7);
    let row = || {
        let common = normal(&mut random);
        (0..400).map(|_| common + normal(&mut random).exp()).collect()
    };
    run(dense(30, row), Storage::Dense, (50.0, 300.0));
}
