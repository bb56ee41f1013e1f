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

#[test]
fn stored_crosses_rare_values_and_hashes_code_rows_as_they_did() {
    let fixture = |name: &str| in_project("tests/fixtures").join(name);
    let scores = |model: &Model, data: &Dataset| {
        let found = model.predict(data).unwrap();
        [0, 4].map(|row| found.scores(row)[0])
    };
    // The weights are 1, 2, 4 and so on, so a score spells its features. The hashes are those of the reference XXH3.
    for (name, right) in [("crosses", [665.25, 932.25]), ("hashed", [16403.75, 8258.75])] {
        let model = Model::load(fixture(&format!("model-format-3-{name}.json"))).unwrap();
        let raw = Dataset::read_matching(&[fixture("log.csv")], &Default::default(), model.features()).unwrap();
        let mapped = Dataset::open(fixture(&format!("{name}-v4.csr"))).unwrap();
        assert_eq!([scores(&model, &raw), scores(&model, &mapped)], [right; 2], "{name}");
    }
}
