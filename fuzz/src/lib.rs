//! The fuzz targets: whatever a reader accepts must be sound. `tests/data/seeds.rs` runs them on their seeds.

use std::path::Path;
use std::sync::LazyLock;

use svrg::internal::liblinear::{ClassOrder, ModelFile};
use svrg::internal::{Summary, Tally, Truth, read_batches};
use svrg::{Dataset, DateOrder, Features, Metric, Missing, Model, ReadOptions, TextFormat};
use tempfile::NamedTempFile;

/// Any bytes as a Parquet or an Arrow file.
pub fn columnar(bytes: &[u8]) {
    let mut options = serial();
    options.missing = [Missing::Error, Missing::Mean, Missing::Drop][bytes.len() % 3];
    options.header = Some(true);
    read_and_check(file_of(bytes), &options);
}

/// Any bytes as a LIBLINEAR model.
pub fn liblinear(bytes: &[u8]) {
    let Ok(file) = ModelFile::read(bytes, "model".as_ref()) else { return };
    for order in [ClassOrder::Sorted, ClassOrder::Tiebreak] {
        file.to_model(order).iter().for_each(check_model);
    }
}

/// Any bytes as LIBSVM text, and as row weights. Their length chooses the size of the chunks.
pub fn libsvm(text: &[u8]) {
    let mut options = serial();
    options.format = Some(TextFormat::Libsvm);
    check_text(text, options, text.len() as u8 % 32);
    let weights = svrg::internal::read_weights(file_of(text)).unwrap_or_default();
    assert!(weights.iter().all(|weight| weight.is_finite() && *weight >= 0.0));
}

/// Any bytes as a mapped file, with the checksums mended so that the lies behind them are reached.
pub fn mapped(bytes: &[u8]) {
    let mut file = bytes.to_vec();
    // The word that holds the header's checksum, by the version.
    let last = match file.get(8) {
        Some(2) => 37,
        Some(3 | 4) => 43,
        _ => 31,
    };
    if file.len() > 8 * last + 7 {
        // The description is the rest of the file, so that it can grow and shrink.
        let description = file.len().saturating_sub(word(bytes, last - 3)) as u64;
        file[8 * (last - 2)..][..8].copy_from_slice(&description.to_le_bytes());
        for entry in (7..last).step_by(3) {
            let (start, length) = (word(&file, entry), word(&file, entry + 1));
            set_checksum(&mut file, entry + 2, start, length);
        }
        set_checksum(&mut file, last, 0, 8 * last);
    }
    read_and_check(file_of(&file), &serial());
}

fn word(file: &[u8], at: usize) -> usize {
    u64::from_le_bytes(file[8 * at..][..8].try_into().unwrap()) as usize
}

fn set_checksum(file: &mut [u8], at: usize, start: usize, length: usize) {
    let checksum = file.get(start..start.saturating_add(length)).map_or(0, crc32fast::hash);
    file[8 * at..][..8].copy_from_slice(&u64::from(checksum).to_le_bytes());
}

/// Any bytes as a model file.
pub fn model(bytes: &[u8]) {
    Model::from_bytes(bytes).iter().for_each(check_model);
}

/// Any bytes as a binary model, with the checksum mended so that what lies behind it is reached.
pub fn binary(bytes: &[u8]) {
    let Some((body, _)) = bytes.split_last_chunk::<4>() else { return };
    let Ok(model) = Model::from_bytes(&[body, &crc32fast::hash(body).to_le_bytes()].concat()) else { return };
    let mut again = Vec::new();
    model.write_for("m.svrg".as_ref(), &mut again).unwrap();
    assert!(Model::from_bytes(&again).unwrap() == model);
    check_model(&model);
}

/// Any bytes as a table. The last two bytes choose the options.
pub fn table(bytes: &[u8]) {
    let Some((text, &choice)) = bytes.split_last_chunk() else { return };
    let choice = u16::from_le_bytes(choice);
    let chosen = |bit: u8| choice >> bit & 1 == 1;
    let mut options = serial();
    options.missing = [Missing::Error, Missing::Mean, Missing::Zero, Missing::Drop][usize::from(choice % 4)];
    options.label = chosen(2).then(|| if chosen(11) { "last,3" } else { "last" }.to_owned());
    options.format = chosen(3).then_some(TextFormat::Table);
    options.weight_column = chosen(4).then(|| "1".to_owned());
    options.header = chosen(5).then_some(chosen(6));
    options.skip_lines = chosen(7).into();
    options.categorical = Vec::from_iter(chosen(8).then(|| "2".to_owned()));
    options.date_order = chosen(9).then_some(DateOrder::MonthFirst);
    options.text_labels = chosen(10);
    options.offset = chosen(12).then(|| "2".to_owned());
    options.exposure = chosen(13).then(|| "1".to_owned());
    options.drop_first = chosen(14);
    check_text(text, options, text.len() as u8 % 32);
}

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

/// This process's one file, now with these bytes. No data set that maps it may still live.
fn file_of(bytes: &[u8]) -> &'static Path {
    std::fs::write(FILE.path(), bytes).unwrap();
    FILE.path()
}

/// The default options, on one thread.
fn serial() -> ReadOptions {
    let mut options = ReadOptions::default();
    options.threads = 1;
    options
}

/// Reads a file, checks what comes out, and returns its entries. Its rows are also read as a model would.
fn read_and_check(path: &Path, options: &ReadOptions) -> Option<Vec<Vec<(usize, f64)>>> {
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
fn check_model(model: &Model) {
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
fn check_text(text: &[u8], mut options: ReadOptions, chunk_bytes: u8) {
    let path = file_of(text);
    let whole = read_and_check(path, &options);
    options.chunk_bytes = usize::from(chunk_bytes) + 1;
    let chunked = read_and_check(path, &options);
    // A mean is summed chunk by chunk, so its last bits may differ.
    if options.missing != Missing::Mean {
        assert_eq!(whole, chunked);
    }
}
