//! Files that the release wrote are never rewritten, and still open.

use svrg::{Dataset, Loss, Model};

use crate::in_project;

#[test]
fn the_stored_files_are_those_of_the_release() {
    let checksums = [
        ("model-format-1-indices.json", 0xd6f3b320),
        ("model-format-1-table.json", 0x4919d044),
        ("sparse-v1.csr", 0xb3970f39),
        ("table-v1.csr", 0xb9cdef6f),
    ];
    for (name, checksum) in checksums {
        let bytes = std::fs::read(in_project("tests/fixtures").join(name)).unwrap();
        assert_eq!(crc32fast::hash(&bytes), checksum, "{name}");
    }
}

#[test]
fn a_stored_model_scores_a_stored_file() {
    let model = Model::load(in_project("tests/fixtures/model-format-1-indices.json")).unwrap();
    let found = model.predict(&Dataset::open(in_project("tests/fixtures/sparse-v1.csr")).unwrap()).unwrap();
    // Only the first row has a feature that the model knows: −2, at a weight of 3.
    assert_eq!((model.loss(), [0, 1, 2].map(|row| found.scores(row)[0])), (Loss::Logistic, [-6.25, -0.25, -0.25]));
}
