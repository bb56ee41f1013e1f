//! Each kernel on each tier that this CPU runs, on one thread, with data that fits in its cache.
//!
//! A benchmark is named kernel/tier/elements, and its answer is held against a plain loop first.

use std::cell::RefCell;
use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{Ints, Isa, Matrix, Post, Precision, Rows, Runs, Slots, Values};

const ROWS: usize = 256;
const ROW_LENGTH: usize = 128;
const SPARSE_COLUMNS: usize = 16_384;
const CLASSES: usize = 10;
const VECTOR_LENGTH: usize = 1024;

fn uniform(len: usize, seed: u64) -> Vec<f64> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    (0..len).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// Times `kernel`, which must turn `start` into `expected`.
fn on_each_tier(
    criterion: &mut Criterion,
    (name, elements): (&str, usize),
    (start, expected): (&[f64], &[f64]),
    kernel: impl Fn(Isa, &mut [f64]),
) {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(elements as u64));
    for isa in Isa::available() {
        let mut out = start.to_vec();
        kernel(isa, &mut out);
        let is_right =
            out.iter().zip(expected).all(|(found, wanted)| (found - wanted).abs() < 1e-10 || wanted.is_nan());
        assert!(is_right, "{name} is wrong on {}", isa.name());
        let id = BenchmarkId::new(isa.name(), elements);
        group.bench_function(id, |bencher| bencher.iter(|| kernel(isa, black_box(&mut out))));
    }
}

fn dots_and_axpys(criterion: &mut Criterion, storage: &str, x: Matrix, k: usize) {
    let (weights, factors) = (uniform(x.cols() * k, 1), uniform(ROWS * k, 2));
    let (mut dots, mut sums) = (vec![0.0; factors.len()], vec![0.0; weights.len()]);
    for (row, class) in (0..ROWS).flat_map(|row| (0..k).map(move |class| (row, class))) {
        for (column, value) in x.row(row) {
            dots[row * k + class] += value * weights[column * k + class];
            sums[column * k + class] += value * factors[row * k + class];
        }
    }
    let (rows, products) = (Rows::range(0..ROWS), x.nonzeros() * k);
    on_each_tier(criterion, (&format!("dots, {storage}"), products), (&factors, &dots), |isa, out| {
        isa.dots(&x, rows, &weights, k, out);
    });
    on_each_tier(criterion, (&format!("axpys, {storage}"), products), (&vec![0.0; sums.len()], &sums), |isa, out| {
        isa.axpys(&x, rows, &factors, k, out);
    });
}

/// The kernels of large batches, with one column in eight rare.
fn packed(criterion: &mut Criterion, storage: &str, x: Matrix) {
    const RUN: usize = Runs::<f64>::LONGEST;
    let common: Vec<u32> = (0..x.cols() as u32).filter(|col| col % 8 > 0).collect();
    let (slots, rows) = (Slots::new(x.cols(), &common, &[]), Vec::from_iter(0..ROWS as u32));
    let runs = Runs::<f64>::pack(&x, (&rows, RUN), &slots, [x.nonzeros(); 2], &mut [[0.0; 2]; ROWS]);
    let (weights, factors) = (uniform(x.cols(), 1), uniform(ROWS, 2));
    let mut by_slot: Vec<f64> = common.iter().map(|&col| weights[col as usize]).collect();
    by_slot.resize(slots.width(), 0.0);
    let dots: Vec<f64> = (0..ROWS).map(|row| x.row(row).map(|(col, value)| value * weights[col]).sum()).collect();
    on_each_tier(criterion, (&format!("dots, packed {storage}"), x.nonzeros()), (&factors, &dots), |isa, out| {
        out.chunks_mut(RUN).enumerate().for_each(|(run, out)| isa.run_dots(&runs, run, (&by_slot, &weights), 0.0, out));
    });
    let mut sums: Vec<f64> =
        common.iter().map(|&col| (0..ROWS).map(|row| factors[row] * x.get(row, col as usize)).sum()).collect();
    sums.resize(slots.width(), f64::NAN);
    let (post, owners) = (RefCell::new(Post::new(1)), vec![0; x.cols().div_ceil(Post::<f64>::BLOCK)]);
    on_each_tier(
        criterion,
        (&format!("axpys, packed {storage}"), x.nonzeros()),
        (&vec![0.0; sums.len()], &sums),
        |isa, out| {
            let mut post = post.borrow_mut();
            post.clear();
            factors
                .as_chunks()
                .0
                .iter()
                .enumerate()
                .for_each(|(run, own)| isa.run_axpys(&runs, run, own, out, (&mut post, &owners)));
        },
    );
}

fn rows(criterion: &mut Criterion) {
    let doubles = uniform(ROWS * ROW_LENGTH, 3);
    let singles: Vec<f32> = doubles.iter().map(|&value| value as f32).collect();
    let offsets: Vec<u64> = (0..=ROWS).map(|row| (row * ROW_LENGTH) as u64).collect();
    // One index from each stretch of the columns, so that a row's indices ascend.
    let (mut random, stretch) = (Pcg64Mcg::seed_from_u64(4), SPARSE_COLUMNS / ROW_LENGTH);
    let index = |at: usize| (at % ROW_LENGTH * stretch + random.random_range(0..stretch)) as u32;
    let indices: Vec<u32> = (0..doubles.len()).map(index).collect();
    let dense = |values| Matrix::dense(ROWS, ROW_LENGTH, values).unwrap();
    let sparse = |values| Matrix::sparse(SPARSE_COLUMNS, Ints::U64(&offsets), Ints::U32(&indices), values, 1).unwrap();
    dots_and_axpys(criterion, "dense f64", dense(Values::F64(&doubles)), 1);
    dots_and_axpys(criterion, "dense f32", dense(Values::F32(&singles)), 1);
    dots_and_axpys(criterion, "sparse f64", sparse(Values::F64(&doubles)), 1);
    dots_and_axpys(criterion, "sparse f32", sparse(Values::F32(&singles)), 1);
    dots_and_axpys(criterion, "sparse ones", sparse(Values::Ones), 1);
    packed(criterion, "f64", sparse(Values::F64(&doubles)));
    packed(criterion, "ones", sparse(Values::Ones));
    dots_and_axpys(criterion, "dense f32, 10 classes", dense(Values::F32(&singles)), CLASSES);
    dots_and_axpys(criterion, "sparse f32, 10 classes", sparse(Values::F32(&singles)), CLASSES);
}

fn gram(criterion: &mut Criterion) {
    let (values, order) = (uniform(ROWS * ROW_LENGTH, 5), ROW_LENGTH + 1);
    let x = Matrix::dense(ROWS, ROW_LENGTH, Values::F64(&values)).unwrap();
    // The diagonal is checked; NaN stands for an entry that is not.
    let mut expected = vec![f64::NAN; order * order];
    for column in 0..ROW_LENGTH {
        expected[column * (order + 1)] =
            values.iter().skip(column).step_by(ROW_LENGTH).map(|value| value * value).sum();
    }
    let name = ("Gram matrix, dense f64", ROWS * order * (order + 1) / 2);
    on_each_tier(criterion, name, (&vec![0.0; expected.len()], &expected), |isa, out| {
        isa.add_gram(&x, Rows::range(0..ROWS), &[1.0; ROWS], Precision::Double, out);
    });
}

fn vectors(criterion: &mut Criterion) {
    let (a, b) = (uniform(VECTOR_LENGTH, 6), uniform(VECTOR_LENGTH, 7));
    let each = |rule: fn(f64, f64) -> f64| a.iter().zip(&b).map(|(&a, &b)| rule(a, b)).collect::<Vec<_>>();
    let (signs, sizes) = (each(|_, b| b.signum()), each(|a, _| a.abs()));
    let mut time = |name, expected: &[f64], kernel: &dyn Fn(Isa, &mut [f64])| {
        on_each_tier(criterion, (name, VECTOR_LENGTH), (&b, expected), kernel);
    };
    time("inner product", &[each(|a, b| a * b).iter().sum()], &|isa, out| out[0] = isa.inner(&a, &b));
    time("scaled sum", &each(|a, b| b + 0.5 * a), &|isa, out| isa.add_scaled(0.5, &a, out));
    time("exp", &each(|a, _| a.exp()), &|isa, out| {
        out.copy_from_slice(&a);
        isa.exp(out);
    });
    time("log", &each(|a, _| a.abs().ln()), &|isa, out| {
        out.copy_from_slice(&sizes);
        isa.log(out);
    });
    time("logistic loss and derivative", &each(|z, b| -b.signum() / (1.0 + (b.signum() * z).exp())), &|isa, out| {
        black_box(isa.logistic(&a, &signs, None, out));
    });
}

criterion_group!(kernels, rows, gram, vectors);
criterion_main!(kernels);
