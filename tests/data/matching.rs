//! Reading rows for a model.

use std::path::Path;

use svrg::internal::read_batches;
use svrg::{Dataset, Features, Missing, ReadOptions, Result};

use crate::support::*;

/// The rows of all batches, and the notes.
fn batches_of(path: &Path, features: &Features, options: &ReadOptions) -> Result<(Vec<String>, Vec<String>)> {
    let mut all = Vec::new();
    let svrg::internal::Notes { all: notes, .. } = read_batches(&[path], options, features, |batch| {
        assert_eq!(batch.features(), features);
        all.extend(rows(batch));
        Ok(())
    })?;
    Ok((all, notes))
}

fn batches(text: &str, trained: &Dataset) -> Result<(Vec<String>, Vec<String>)> {
    batches_of(&Folder::new().file("input", text), trained.features(), &ReadOptions::default())
}

fn towns() -> Dataset {
    read_with("age,city,y\n30,Paris,no\n40,Rome,yes\n", &labelled("y")).unwrap()
}

#[test]
fn an_index_means_the_same_feature_in_every_file() {
    let trained = read("1 0:1 2:1\n-1 1:1 5:1").unwrap();
    assert_eq!(batches("1 2:1", &trained).unwrap(), (vec!["1 2:1".to_owned()], vec![]));
    let (found, notes) = batches("1 4:2 7:1\n-1 7:3 99999999999:1", &trained).unwrap();
    assert_eq!(found, ["1 4:2", "-1"]);
    assert_noted(&notes, "2 unseen features (3 values)");
    let hashed = read("1 9000:1 4294967297:1").unwrap();
    assert_eq!(batches("1 1:5 8999:1 9000:2 4294967297:3", &hashed).unwrap().0, ["1 9000:2 4294967297:3"]);
}

#[test]
fn rows_to_predict_need_no_labels() {
    let trained = read("1 1:1 2:1").unwrap();
    assert_eq!(batches("2:3\n1 1:4\n? 1:5\ncat 2:6", &trained).unwrap().0, ["? 2:3", "1 1:4", "? 1:5", "cat 2:6"]);
    assert_eq!(
        batches("age,city,y\n1,Rome,\n2,Rome,no\n", &towns()).unwrap().0,
        ["? age:1 city=Rome:1", "no age:2 city=Rome:1"]
    );
}

#[test]
fn labels_find_their_class_as_numbers() {
    let classes = ["-1".to_owned(), "+1".to_owned()];
    assert_eq!(read("1.0 1:1\n-1 1:1\n0 1:1").unwrap().labels().unwrap().ids_among(&classes), [Some(1), Some(0), None]);
}

#[test]
fn columns_are_matched_by_name_with_the_remembered_coding() {
    let (found, notes) = batches("Export\nid;CITY;age\n1;Rome;2,5\n2;Oslo;7\n", &towns()).unwrap();
    assert_eq!(found, ["? age:2.5 city=Rome:1", "? age:7"]);
    assert_noted(&notes, "'Oslo'");
    assert_noted(&notes, "'id'");
    assert_refused(batches("city,y\nRome,no\n", &towns()), &["the model needs 'age'"]);
    assert_refused(batches("age,city\nold,Rome\n", &towns()), &["line 2", "'old'"]);
    assert_refused(batches("1 1:1\n", &towns()), &["named columns"]);
}

#[test]
fn without_a_header_columns_go_by_position() {
    assert_eq!(batches("5,Rome,no\n", &towns()).unwrap().0, ["no age:5 city=Rome:1"]);
    assert_eq!(batches("5,Rome\n", &towns()).unwrap().0, ["? age:5 city=Rome:1"]);
    assert_refused(batches("5,Rome,1,7\n", &towns()), &["4 columns"]);
    let bare = read_with("a,7,5\nb,3,9\n", &labelled("1")).unwrap();
    assert_eq!(batches("4,8\n", &bare).unwrap().0, ["? column2:4 column3:8"]);
}

#[test]
fn gaps_are_filled_as_in_training_and_never_dropped() {
    let trained = |missing| read_with("a,b,y\n1,1,0\n5,1,1\n", &options(|options| options.missing = missing)).unwrap();
    assert_eq!(batches("a,b\n,2\n", &trained(Missing::Mean)).unwrap().0, ["? a:3 b:2"]);
    assert_refused(batches("a,b\n,2\n", &trained(Missing::Drop)), &["line 2", "--missing mean"]);
    let (folder, mean) = (Folder::new(), options(|options| options.missing = Missing::Mean));
    let late = batches_of(&folder.file("input", "a,b\n,2\n"), trained(Missing::Error).features(), &mean);
    assert_eq!(late.unwrap().0, ["? a:3 b:2"]);
}

#[test]
fn a_mapped_file_is_matched_like_its_text() {
    let (folder, plain) = (Folder::new(), ReadOptions::default());
    let path = folder.mapped("table.csr", "city,age,y\nOslo,1,no\nRome,2,yes\n", &plain);
    assert_eq!(batches_of(&path, towns().features(), &plain).unwrap().0, ["no age:1", "yes age:2 city=Rome:1"]);
    let path = folder.mapped("short.csr", "city,y\nOslo,no\n", &labelled("y"));
    assert_refused(batches_of(&path, towns().features(), &plain), &["'age'"]);
    let path = folder.mapped("indices.csr", "1 2:3 5000:1\n", &plain);
    assert_eq!(
        rows(&Dataset::read_matching(&[path], &plain, read("1 0:1 3:1").unwrap().features()).unwrap()),
        ["1 2:3"]
    );
}

#[test]
fn batches_are_bounded_and_an_error_stops_them() {
    let (folder, trained) = (Folder::new(), read("1 1:1").unwrap());
    let mut sizes = Vec::new();
    let stopped = read_batches(
        &[folder.file("input", "1 1:1\n".repeat(1_000_000))],
        &ReadOptions::default(),
        trained.features(),
        |batch| {
            sizes.push(batch.matrix().rows());
            if sizes.len() == 5 { Err(svrg::Error::Input("enough".into())) } else { Ok(()) }
        },
    );
    assert_refused(stopped, &["enough"]);
    assert!(sizes.len() == 5 && sizes.iter().all(|&rows| rows < 100_000), "{sizes:?}");
}
