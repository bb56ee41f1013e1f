//! A table gives the same numbers from the command and from Rust. `test_front_ends.py` has Python.

use svrg::*;

use crate::support::*;

fn claims(folder: &Folder, label: &str, drop: &str, drop_first: bool) -> Dataset {
    let mut options = ReadOptions::default();
    (options.label, options.drop, options.drop_first) = (Some(label.into()), vec![drop.into()], drop_first);
    Dataset::read(&[folder.path("claims.csv")], &options).unwrap()
}

fn saved(folder: &Folder, model: &Model) -> Vec<f64> {
    model.save(folder.path("ours")).unwrap();
    coefficients(&folder.read_json("ours"))
}

#[test]
fn every_loss_gives_the_same_model() {
    let folder = Folder::with(&[("claims.csv", "claims.csv")]);
    for loss in Loss::ALL.iter().map(|&loss| Some(loss)).chain([None]) {
        let label = if loss.is_some_and(Loss::is_classification) { "area" } else { "years" };
        let flag = loss.map_or(String::new(), |loss| format!("--loss {}", loss.name()));
        folder.ok(&format!("train claims.csv --label {label} --drop cost {flag} -o m"));
        let mut settings = Settings::default();
        settings.loss = loss;
        let model = train(&claims(&folder, label, "cost", false), &settings).unwrap().model;
        assert_eq!(saved(&folder, &model), coefficients(&folder.read_json("m")), "{flag}");
    }
}

#[test]
fn a_search_gives_the_same_scores() {
    let folder = Folder::with(&[("claims.csv", "claims.csv")]);
    let data = claims(&folder, "claims", "cost", false);
    for (loss, l1_ratio, metric) in [(Loss::Poisson, 0.0, Metric::Deviance), (Loss::Squared, 1.0, Metric::SquaredError)]
    {
        let flags = format!("--loss {} --l1-ratio {l1_ratio}", loss.name());
        let report = folder.json(&format!("tune claims.csv --label claims --drop cost {flags} -o m"));
        let (settings, grid) = (Settings::builder().loss(loss).build().unwrap(), Grid::elastic_net(20, l1_ratio));
        let found = cross_validate(&data.regression().unwrap(), &settings, &grid, 5, metric).unwrap();
        assert_eq!(found.validation.means, column(&report["search"]["path"], "mean"), "{flags}");
        assert_eq!(found.solution.report.objective, number(&report["objective"]), "{flags}");
    }
}

#[test]
fn standard_errors_are_the_same() {
    let folder = Folder::with(&[("claims.csv", "claims.csv")]);
    let data = claims(&folder, "claims", "cost", true);
    for (kind, flag) in [(StandardErrors::Model, "--standard-errors"), (StandardErrors::Robust, "--robust")] {
        let report = folder.json(&format!("train claims.csv --label claims --drop cost --loss poisson {flag} -o m"));
        let settings = Settings::builder().loss(Loss::Poisson).standard_errors(kind).build().unwrap();
        let found = solve(&data.regression().unwrap(), &settings).unwrap();
        assert_eq!((found.report.l2, found.report.objective), (0.0, number(&report["objective"])));
        let errors = found.standard_errors.unwrap();
        assert_eq!(errors.weights[0], numbers(&report["standard_errors"]["weights"][0]), "{flag}");
    }
}
