//! What the fuzz targets share: whatever a reader accepts must be sound.

use std::path::Path;
use std::sync::LazyLock;

use svrg::internal::{Summary, Tally, Truth, read_batches};
use svrg::{Dataset, Features, Metric, Missing, Model, ReadOptions};
use tempfile::NamedTempFile;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

/// This process's one file, now with these bytes. No data set that maps it may still live.
pub fn file_of(bytes: &[u8]) -> &'static Path {
    std::fs::write(FILE.path(), bytes).unwrap();
    FILE.path()
}

/// The default options, on one thread.
pub fn serial() -> ReadOptions {
    let mut options = ReadOptions::default();
    options.threads = 1;
    options
}

/// Reads a file, checks what comes out, and returns its entries. Its rows are also read as a model would.
pub fn read_and_check(path: &Path, options: &ReadOptions) -> Option<Vec<Vec<(usize, f64)>>> {
    let data = Dataset::read(&[path], options).ok()?;
    let x = data.matrix();
    let rows = entries(&data);
    assert!(rows.iter().flatten().all(|&(column, value)| column < x.cols() && value.is_finite()));
    assert_eq!((Summary::of(&data).features, data.features().names().len()), (x.cols(), x.cols()));
    assert!(data.labels().is_none_or(|labels| labels.len() == x.rows()));
    assert!(data.weights().is_none_or(|weights| weights.len() == x.rows()));
    assert!(data.offsets().is_none_or(|all| all.len() == x.rows() && all.iter().all(|offset| offset.is_finite())));
    for examples in [data.classification(), data.regression()].into_iter().flatten() {
        (0..x.rows()).for_each(|row| _ = Truth::of(examples.targets, row));
    }
    assert!(!data.notes().iter().any(|note| note.contains("unseen text value")), "{:?}", data.notes());
    let _ = read_batches(&[path], options, data.features(), |_| Ok(()));
    // A table to predict has its header found by other means, and never has rows dropped.
    let is_comparable = options.header.is_some() && options.missing != Missing::Drop;
    if let Ok(again) = Dataset::read_matching(&[path], options, data.features())
        && is_comparable
        && again.matrix().rows() == x.rows()
    {
        assert_eq!(entries(&again), rows);
    }
    Some(rows)
}

fn entries(data: &Dataset) -> Vec<Vec<(usize, f64)>> {
    (0..data.matrix().rows()).map(|row| data.matrix().row(row).collect()).collect()
}

/// A model that loads must be able to predict, and come back from its own file.
pub fn check_model(model: &Model) {
    let mut written = Vec::new();
    model.write(&mut written).unwrap();
    assert!(Model::from_bytes(&written).unwrap().weight_table() == model.weight_table());
    let rows = match model.features() {
        Features::Indices(_) => "1 1:0.5 3:2\n-1 2:1\n 1:1\n",
        _ => {
            "age,city,day,y,x,a,b,years,shift,cost\n30,Paris,2024-01-31,no,1,0,1,2,0,5\n7,1.0,01/02/2024,TRUE,2,1,,1,1,0\n"
        }
    };
    let _ = read_batches(&[file_of(rows.as_bytes())], &serial(), model.features(), |batch| {
        let predictions = model.predict(batch)?;
        for row in 0..predictions.rows() {
            drop((predictions.labels(row), predictions.probabilities(row), predictions.top(row, 2)));
        }
        predictions.tally(batch, &mut Tally::new(model.loss(), Metric::ALL)).map(drop)
    });
}

/// Text must read the same whole and in chunks of any size.
pub fn check_text(text: &[u8], mut options: ReadOptions, chunk_bytes: u8) {
    let path = file_of(text);
    let whole = read_and_check(path, &options);
    options.chunk_bytes = usize::from(chunk_bytes) + 1;
    let chunked = read_and_check(path, &options);
    // A mean is summed chunk by chunk, so its last bits may differ.
    if options.missing != Missing::Mean {
        assert_eq!(whole, chunked);
    }
}
