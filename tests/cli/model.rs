use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::{Dataset, Features, Indices, Loss, Matrix, Model, ReadOptions, Values};

use crate::support::*;

const SMALL: &str =
    r#"{"format":1,"loss":"hinge","classes":["a","b"],"features":[1,3],"weights":[[1,2]],"intercepts":[0]}"#;

#[test]
fn any_weights_come_back_to_the_bit() {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let any = std::iter::repeat_with(|| f64::from_bits(random.random())).filter(|number| number.is_finite());
    let weights: Vec<f64> = [0.0, -0.0, 5e-324, f64::MAX].into_iter().chain(any).take(20_000).collect();
    let features =
        Features::Indices(Indices::new((0..20_000).map(|step| step * (u64::MAX / 20_000)).collect()).unwrap());
    let model = Model::new(Loss::EpsilonInsensitive(0.3), vec![], features, vec![weights], vec![0.1]).unwrap();
    let folder = Folder::new();
    model.save(folder.path("m")).unwrap();
    let loaded = Model::load(folder.path("m")).unwrap();
    assert!(loaded == model);
    assert!(loaded.weights()[0].iter().zip(&model.weights()[0]).all(|(a, b)| a.to_bits() == b.to_bits()));
}

#[test]
fn files_of_format_1_keep_their_meaning() {
    let folder = Folder::new();
    let model = Model::load(in_project("tests/fixtures/model-format-1-indices.json")).unwrap();
    folder.write("d", "1 0:2 9:1\n1 4:1\n");
    let predictions = model.predict(&Dataset::open(folder.path("d")).unwrap()).unwrap();
    assert_eq!((predictions.scores(0), predictions.label(0)), (&[0.75][..], Some("+1")));
    assert_eq!((predictions.scores(1), predictions.label(1)), (&[-1.5][..], Some("-1")));

    let model = Model::load(in_project("tests/fixtures/model-format-1-table.json")).unwrap();
    folder.write("d.csv", "city,size\nRome,2\nOslo,\n");
    let data = Dataset::read_matching(&[folder.path("d.csv")], &ReadOptions::default(), model.features()).unwrap();
    assert_eq!(model.predict(&data).unwrap().scores(1), [12.25]);
    assert_eq!((model.loss(), model.predict(&data).unwrap().scores(0)), (Loss::Huber(2.0), &[22.5][..]));

    let model = Model::load(in_project("tests/fixtures/model-format-1-dates.json")).unwrap();
    folder.write("d.csv", "opens,day\n08:30,03/01/1970\n");
    let data = Dataset::read_matching(&[folder.path("d.csv")], &ReadOptions::default(), model.features()).unwrap();
    assert_eq!(model.predict(&data).unwrap().scores(0), [852.5]);
}

#[test]
fn a_file_that_lies_is_refused_with_the_cause() {
    assert!(Model::from_bytes(format!("\u{feff} {SMALL}").as_bytes()).is_ok());
    let lies = [
        (r#""format":1"#, r#""format":3"#, "format 3"),
        (r#""format":1,"loss":"hinge""#, r#""loss":{},"format":7"#, "format 7"),
        (r#""format":1,"#, "", "format"),
        ("hinge", "probit", "probit"),
        ("hinge", "squared", "no classes"),
        (r#","b""#, "", "two classes"),
        (r#""b""#, r#""a""#, "twice"),
        (r#""b""#, r#""b","c""#, "3 outputs"),
        ("[1,3]", "[1]", "1 features"),
        ("[1,3]", "[3,1]", "ascend"),
        ("[1,3]", "[1,-3]", "0 or more"),
        ("[1,3]", r#"[1,"x"]"#, "mix"),
        ("[1,3]", "2147483648", "not valid"),
        ("[1,2]", "[1,null]", "not valid"),
        ("[1,2]", "[1,1e999]", "out of range"),
        ("[0]", "[]", "0 intercepts"),
    ];
    for (truth, lie, cause) in lies {
        let error = Model::from_bytes(SMALL.replace(truth, lie).as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{lie}: {error}");
    }
    for length in 1..SMALL.len() {
        assert!(Model::from_bytes(&SMALL.as_bytes()[..length]).unwrap_err().to_string().contains("cut short"));
    }
}

#[test]
fn a_matrix_of_another_width_is_refused_with_both_widths() {
    let model = Model::from_bytes(SMALL.as_bytes()).unwrap();
    let error = model.predict_matrix(&Matrix::dense(1, 3, Values::F64(&[0.0; 3])).unwrap()).unwrap_err();
    assert_eq!(error.to_string(), "the data has 3 columns, but the model has 2");
}

#[test]
fn threads_score_every_row_as_a_plain_loop_does() {
    let (rows, cols) = (3001, 400);
    let values: Vec<f64> = (0..rows * cols).map(|at| (at % 17) as f64 - 8.0).collect();
    let weights: Vec<Vec<f64>> =
        (1..4).map(|class| (0..cols).map(|col| (col % (4 + class)) as f64).collect()).collect();
    let x = Matrix::dense(rows, cols, Values::F64(&values)).unwrap();
    let plain: Vec<f64> = values.chunks(cols).flat_map(|row| weights.iter().map(|list| dot(row, list) + 0.5)).collect();
    for threads in [1, 2, 5] {
        assert!(svrg::internal::score_rows(&x, &weights, &[0.5; 3], threads).unwrap() == plain);
    }
}
