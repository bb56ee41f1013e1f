//! The Rust of the docs, word for word. `python/tests/test_docs.py` runs their other code.

use ndarray::Array2;

use crate::in_project;

#[test]
#[rustfmt::skip]
fn a_fit_a_search_and_the_theory() -> svrg::Result<()> {
    let x = Array2::from_shape_fn((60, 3), |(row, col)| ((row * (col + 2)) as f64).sin());
    let y = Vec::from_iter(x.rows().into_iter().map(|row| 1.0 + row[0] - row[2] / 2.0));

    use svrg::{Examples, Loss, Metric, Settings, Status, Targets};

    let examples = Examples::new(svrg::from_ndarray(x.view())?, Targets::Real(&y));
    let settings = Settings::builder().loss(Loss::Huber(1.0)).l2(1e-3).build()?;
    let fit = svrg::solve(&examples, &settings)?;

    assert_eq!(fit.report.status, Status::Converged);
    println!("{:?}, within {:?} of the optimum", fit.coefficients.weights[0], fit.report.gap);
    println!("R² = {}", fit.evaluate(&examples, Metric::R2)?);

    {
        use svrg::{Grid, Metric};

        for step in svrg::path(&examples, &settings, &Grid::lasso(100))? {
            println!("{} {:?}", step.report.l1, step.coefficients.weights[0]);
        }
        let found = svrg::cross_validate(&examples, &settings, &Grid::elastic_net(20, 0.5), 5, Metric::SquaredError)?;
        println!("{:?} scored {}", found.penalties[found.validation.best], found.validation.means[found.validation.best]);
        let best = found.solution;
        assert!((best.coefficients.weights[0][0] - 1.0).abs() < 0.01);
    }

    use svrg::theory::{Constants, Expected, free_svrg};

    let constants = Constants::of(&examples, &settings)?; // or Constants::new(n, l, l_max, mu)?
    let batch = free_svrg::batch_optimal(&constants); // b*
    let expected = Expected::nice(&constants, batch); // 𝓛 and ρ
    let (step, steps) = (free_svrg::step(expected), free_svrg::best_loop(expected, constants.mu)); // α and m*
    assert!((1..=60).contains(&batch) && step > 0.0 && steps > 0 as _);
    Ok(())
}

#[test]
#[rustfmt::skip]
fn a_model_is_saved_and_predicts() -> svrg::Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.json");

    use svrg::{Dataset, Model, Settings};

    let data = Dataset::open("datasets/breast-cancer.svm")?;
    svrg::train(&data, &Settings::default())?.model.save(&path)?;

    let model = Model::load(&path)?;
    let predictions = model.predict(&data)?;
    println!("{:?} {:?}", predictions.label(0), predictions.probabilities(0));
    assert_eq!(predictions.rows(), 569);
    Ok(())
}

#[test]
fn all_the_rust_of_the_docs_is_compiled() {
    let words = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
    let read = |path| std::fs::read_to_string(path).unwrap();
    let sources = ["tests/compat/manual.rs", "src/solvers/papers/free_svrg.rs"];
    let compiled = words(&sources.map(in_project).map(read).concat());
    let pages = ["docs", "docs/guides"].iter().flat_map(|folder| in_project(folder).read_dir().unwrap());
    let pages = pages.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).chain([in_project("README.md")]);
    let pages = pages.map(read).collect::<String>();
    let blocks = Vec::from_iter(pages.split("```rust").skip(1).map(|rest| rest.split("```").next().unwrap()));
    assert!(blocks.len() >= 5);
    for block in blocks {
        assert!(compiled.contains(&words(block)), "this is in none of {sources:?}:{block}");
    }
}
