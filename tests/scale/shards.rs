//! Ranges and shards hold the rows of the whole, under the same names.

use std::path::PathBuf;

use svrg::internal::{Outline, Output, convert};
use svrg::{Dataset, ReadOptions, Result};
use tempfile::TempDir;

/// Each row's class, number, weight and named entries.
fn spelled(data: &Dataset) -> Vec<String> {
    let (names, labels) = (data.features().names(), data.labels().unwrap());
    let (classes, ids) = labels.classes().unwrap();
    let row = |row: usize| {
        let entries = data.matrix().row(row).filter(|entry| entry.1 != 0.0).map(|(col, value)| (&names[col], value));
        let (real, weight) = (labels.reals().ok().map(|all| all[row]), data.weights().map(|all| all[row]));
        format!("{} {} {real:?} {weight:?} {:?}", ids[row], classes[ids[row] as usize], entries.collect::<Vec<_>>())
    };
    (0..data.matrix().rows()).map(row).collect()
}

fn write(folder: &TempDir, texts: &[&str]) -> Vec<PathBuf> {
    let paths: Vec<_> = (0..texts.len()).map(|at| folder.path().join(at.to_string())).collect();
    paths.iter().zip(texts).for_each(|(path, text)| std::fs::write(path, text).unwrap());
    paths
}

fn conformed(paths: &[PathBuf], options: &ReadOptions) -> Result<Vec<Dataset>> {
    let shards = paths.iter().map(|path| Dataset::read(&[path], options)).collect::<Result<Vec<_>>>()?;
    let outline = shards.iter().map(Outline::of).reduce(|all, next| all?.join(next?)).unwrap()?;
    shards.into_iter().map(|shard| shard.conform(&outline, 1)).collect()
}

fn labelled_by_y() -> ReadOptions {
    let mut options = ReadOptions::default();
    options.label = Some("y".into());
    options
}

#[test]
fn ranges_cover_the_rows_once_and_balance_the_nonzeros() {
    let row = |at: usize| {
        let entries: String =
            (1..=if at < 20 { 900 } else { 90 }).map(|key| format!(" {}:{}", key + at, at + 1)).collect();
        format!("{}{entries}\n", at % 3)
    };
    let (folder, sparse) = (TempDir::new().unwrap(), (0..220).map(row).collect::<String>());
    let mut paths = write(&folder, &[&sparse, "1 1:1 2:2 3:3\n2 1:4 2:5\n3 1:7 2:8 3:9\n"]);
    for at in 0..2 {
        paths.push(paths[at].with_extension("csr"));
        convert(&paths[at..=at], &ReadOptions::default(), &paths[2 + at], Output::Mapped, None).unwrap();
    }
    for path in &paths {
        let open = || {
            let mut data = Dataset::open(path).unwrap();
            data.set_weights((0..data.matrix().rows()).map(|row| row as f64).collect()).unwrap();
            data
        };
        let (whole, parts) = (open(), [0, 1, 2, 3].map(|part| open().into_part(part, 4)));
        assert_eq!(parts.iter().flat_map(spelled).collect::<Vec<_>>(), spelled(&whole));
        assert_eq!(parts.iter().map(Dataset::nonzeros).sum::<usize>(), whole.nonzeros());
        assert!(parts.iter().all(|part| part.nonzeros().abs_diff(whole.nonzeros() / 4) <= 1000));
    }
}

#[test]
fn shards_get_the_features_and_classes_of_all() {
    let cases: [&[&str]; 5] = [
        &["+1 1:1 2:2\n+1 1:3 2:4\n", "-1 5:1\n-1 2:2\n", "1.0 0:7\n10 3:1\n2 1:1\n"],
        &["0.5 7:1 4000000000000:2\n", "1 9:1 7000:2\n"],
        &["spam 1:1\n", "ham 2:1\neggs 1:2\n"],
        &["a,y,b\n1,no,u\n2,no,v\n", "a,y,b\n5,yes,v\n8,yes,u\n"],
        &["a,y\nu,0\nv,0\n", "a,y\nu,1\nw,1\n"],
    ];
    for texts in cases {
        let folder = TempDir::new().unwrap();
        let options = if texts[0].contains(',') { labelled_by_y() } else { ReadOptions::default() };
        let paths = write(&folder, texts);
        let (shards, whole) = (conformed(&paths, &options).unwrap(), Dataset::read(&paths, &options).unwrap());
        assert_eq!(shards.iter().flat_map(spelled).collect::<Vec<_>>(), spelled(&whole));
        assert!(shards.iter().all(|shard| shard.features() == shards[0].features()));
        assert!(shards.iter().all(|shard| shard.labels().unwrap().kind() == whole.labels().unwrap().kind()));
    }
}

#[test]
fn shards_that_cannot_agree_are_refused() {
    let cases = [
        (["1 1:1\n", "spam 1:1\n"], ReadOptions::default(), "text in some shards"),
        (["a,y\n1,0\n", "b,y\n1,1\n"], labelled_by_y(), "different columns"),
        (["a,y\nu,0\nv,0\n", "a,y\n1.5,1\n2,1\n"], labelled_by_y(), "the column 'a' differently"),
    ];
    for (texts, options, cause) in cases {
        let error = conformed(&write(&TempDir::new().unwrap(), &texts), &options).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
