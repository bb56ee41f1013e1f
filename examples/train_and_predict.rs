//! From a table in a file to a model file, and back to predictions.

use svrg::{Dataset, Model, ReadOptions, Settings};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut options = ReadOptions::default();
    options.label = Some("cultivar".into());
    let wine = Dataset::read(&[concat!(env!("CARGO_MANIFEST_DIR"), "/datasets/wine.csv")], &options)?;

    let trained = svrg::train(&wine, &Settings::builder().c(10.0).standardize(true).build()?)?;
    println!("{}, with the objective {:.5}", trained.report.status, trained.report.objective);

    let folder = tempfile::tempdir()?;
    trained.model.save(folder.path().join("wine.json"))?;
    let model = Model::load(folder.path().join("wine.json"))?;
    let predictions = model.predict(&wine)?;
    for row in [0, 100, 177] {
        let (label, chances) = predictions.label(row).zip(predictions.probabilities(row)).ok_or("no classifier")?;
        println!("row {row} is {label}, by the probabilities {chances:.3?}");
    }
    Ok(())
}
