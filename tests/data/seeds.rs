//! The fuzz targets, on their seeds and on those cut short.

#[path = "../../fuzz/src/lib.rs"]
mod targets;

/// It is one test, as the targets share one file.
#[test]
fn every_seed_passes_its_target() {
    let seeds = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds");
    let targets = [
        ("binary", targets::binary as fn(&[u8])),
        ("columnar", targets::columnar),
        ("liblinear", targets::liblinear),
        ("libsvm", targets::libsvm),
        ("mapped", targets::mapped),
        ("model", targets::model),
        ("table", targets::table),
    ];
    assert_eq!(seeds.read_dir().unwrap().count(), targets.len());
    for (name, target) in targets {
        for path in seeds.join(name).read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            println!("{}", path.display());
            let seed = std::fs::read(path).unwrap();
            (1..=8).for_each(|eighths| target(&seed[..seed.len() * eighths / 8]));
        }
    }
}
