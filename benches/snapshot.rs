//! The speed of a snapshot, against the memory bandwidth measured beside it. Prints a table: of dense rows, or of
//! the sparse data in the files that are named, from a plain and from a packed copy.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::internal::bench::read_bandwidth;
use svrg::internal::{Output, convert};
use svrg::{Dataset, Examples, Matrix, Method, ReadOptions, Settings, Targets, Values, solve};

const BYTES: usize = 512 << 20;
const EPOCHS: usize = 9;

/// An epoch of gradient descent is one snapshot, and an update of d numbers. Gives the median one.
fn snapshot_seconds(x: Matrix, threads: usize) -> svrg::Result<f64> {
    let ids: Vec<u32> = (0..x.rows() as u32).map(|row| row % 2).collect();
    let mut settings = Settings::default();
    (settings.method, settings.tuning.step, settings.threads) = (Method::Gd, Some(1e-3), Some(threads));
    (settings.tol, settings.max_epochs) = (0.0, Some(EPOCHS));
    let trace = solve(&Examples::new(x, Targets::Classes { ids: &ids, count: 2 }), &settings)?.report.trace;
    let epochs = trace.windows(2).filter(|ends| ends[1].gradients - ends[0].gradients == x.rows() as u64);
    let mut seconds: Vec<f64> = epochs.map(|ends| ends[1].seconds - ends[0].seconds).collect();
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[seconds.len() / 2])
}

/// Prints a row for each thread count, which starts with `case`.
fn measure(case: &str, x: Matrix) -> svrg::Result<()> {
    let mut thread_counts = vec![1, Settings::default().thread_count()];
    thread_counts.dedup();
    for threads in thread_counts {
        let (seconds, bandwidth) = (snapshot_seconds(x, threads)?, read_bandwidth(BYTES, threads, false));
        let (speed, most) = (x.bytes() as f64 / seconds / 1e9, bandwidth / 1e9);
        println!("| {case} | {threads} | {speed:.1} | {most:.1} | {:.0}% |", 100.0 * speed / most);
    }
    Ok(())
}

/// On huge pages where the system grants them, as NumPy's arrays and the bandwidth's buffer are.
fn random<T: Copy + Default>(of: impl Fn(f32) -> T) -> Vec<T> {
    let (mut random, mut values) = (Pcg64Mcg::seed_from_u64(0), svrg_kernels::zeros(BYTES / size_of::<T>()));
    values.fill_with(|| of(random.random()));
    values
}

fn dense() -> svrg::Result<()> {
    let (singles, doubles) = (random(|value| value), random(f64::from));
    for (name, values, count) in
        [("f64", Values::F64(&doubles), doubles.len()), ("f32", Values::F32(&singles), singles.len())]
    {
        for cols in [32, 128, 1024, 8192] {
            measure(&format!("{name} | {cols}"), Matrix::dense(count / cols, cols, values)?)?;
        }
    }
    Ok(())
}

fn sparse(files: &[String]) -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let [plain, packed] = ["plain.csr", "packed.csr"].map(|name| folder.path().join(name));
    for file in files.iter().map(std::path::Path::new) {
        convert(&[file], &ReadOptions::default(), &plain, Output::Mapped, None)?;
        convert(&[&plain], &ReadOptions::default(), &packed, Output::Packed, None)?;
        for (name, path) in [("plain", &plain), ("packed", &packed)] {
            let (data, stem) = (Dataset::open(path)?, file.file_stem().unwrap_or_default().display());
            measure(&format!("{stem}, {name} | {}", data.matrix().cols()), data.matrix())?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("| rows | columns | threads | snapshot, GB/s | memory reads, GB/s | share |");
    println!("| --- | ---: | ---: | ---: | ---: | ---: |");
    let files: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if files.is_empty() { Ok(dense()?) } else { sparse(&files) }
}
