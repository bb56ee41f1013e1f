use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::internal::{WeightTable, Weights, score_rows};
use svrg::{Dataset, Features, Indices, Ints, Loss, Matrix, Model, ReadOptions, Values};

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
        (r#""format":1"#, r#""format":4"#, "format 4"),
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
fn files_of_format_2_come_back_alike_and_their_lies_are_refused() {
    let (folder, fixture) = (Folder::new(), |name| in_project(&format!("tests/fixtures/model-format-2-{name}.json")));
    for name in ["labels", "targets", "exposure"] {
        let model = Model::load(fixture(name)).unwrap();
        model.save(folder.path("m")).unwrap();
        assert!(Model::load(folder.path("m")).unwrap() == model && folder.read_json("m")["format"] == 2, "{name}");
    }
    let lies = [
        ("labels", "[2],", "[4],", "below 4"),
        ("labels", r#"[2],"values":[1.0]"#, r#"[2,2],"values":[1,1]"#, "ascend"),
        ("labels", "[2],", "[1,2],", "2 columns for 1 values"),
        ("labels", "[2],", "[-2],", "not valid"),
        ("labels", "logistic", "multinomial", "one class"),
        ("labels", r#""labels""#, r#""classes":[1,2],"labels""#, "only one of"),
        ("labels", r#""labels""#, r#""targets""#, "no targets"),
        ("targets", r#""output":1"#, r#""output":2"#, "outputs 0, 1, 2"),
        ("targets", "0.75", "1", "between 0 and 1"),
        ("exposure", r#""offset""#, r#""exposure""#, "more than one exposure"),
    ];
    for (name, truth, lie, cause) in lies {
        let text = std::fs::read_to_string(fixture(name)).unwrap().replace(truth, lie);
        let error = Model::from_bytes(text.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{lie}: {error}");
    }
}

#[test]
fn a_matrix_of_another_width_is_refused_with_both_widths() {
    let model = Model::from_bytes(SMALL.as_bytes()).unwrap();
    let error = model.predict_matrix(&Matrix::dense(1, 3, Values::F64(&[0.0; 3])).unwrap()).unwrap_err();
    assert_eq!(error.to_string(), "the data has 3 columns, but the model has 2");
}

#[test]
fn every_layout_of_rows_and_weights_scores_as_a_plain_loop_does() {
    let (rows, cols) = (3001, 400);
    let entry = |row: usize, col: usize| ((row * cols + col) % 17) as f64 - 8.0;
    let by_rows = Vec::from_iter((0..rows * cols).map(|at| entry(at / cols, at % cols)));
    let by_columns = Vec::from_iter((0..rows * cols).map(|at| entry(at % rows, at / rows)));
    let full = |lines: usize, length: usize| {
        let starts = Vec::from_iter((0..=lines).map(|line| (line * length) as u32));
        (starts, Vec::from_iter(0..length as u32).repeat(lines))
    };
    let (csr, csc) = (full(rows, cols), full(cols, rows));
    let layouts = [
        Matrix::dense(rows, cols, Values::F64(&by_rows)).unwrap(),
        Matrix::dense(cols, rows, Values::F64(&by_columns)).unwrap().transposed(),
        Matrix::sparse(cols, Ints::U32(&csr.0), Ints::U32(&csr.1), Values::F64(&by_rows), 1).unwrap(),
        Matrix::sparse(rows, Ints::U32(&csc.0), Ints::U32(&csc.1), Values::F64(&by_columns), 1).unwrap().transposed(),
    ];
    for outputs in [1, 3] {
        let list = |output| Vec::from_iter((0..cols).map(|col| if col % (5 + output) == 0 { col as f64 } else { 0.0 }));
        let (weights, intercepts) = (Vec::from_iter((0..outputs).map(list)), vec![0.5; outputs]);
        let table = WeightTable::new(weights.iter().cloned().map(Weights::compact).collect(), cols).unwrap();
        let plain =
            Vec::from_iter(by_rows.chunks(cols).flat_map(|row| weights.iter().map(|list| dot(row, list) + 0.5)));
        assert!(table.is_sparse() == (outputs > 1) && table.dense() == weights);
        for (x, threads) in layouts.iter().flat_map(|x| [(x, 1), (x, 5)]) {
            assert!(score_rows(x, &weights, &intercepts, threads).unwrap() == plain);
            assert!(table.scores(x, &intercepts, threads).unwrap() == plain);
        }
    }
}

#[test]
fn binary_models_come_back_alike_and_any_damage_is_refused() {
    let (folder, fixture) = (Folder::new(), |name: &str| in_project("tests/fixtures").join(name));
    for (binary, json) in [("labels", "2-labels"), ("crosses", "3-crosses")] {
        let (path, twin) =
            (fixture(&format!("model-binary-1-{binary}.svrg")), fixture(&format!("model-format-{json}.json")));
        let (bytes, model) = (std::fs::read(&path).unwrap(), Model::load(twin).unwrap());
        model.save(folder.path("m.svrg")).unwrap();
        let opened = [Model::load(path), Model::from_bytes(&bytes), Model::load(folder.path("m.svrg"))];
        assert!(opened.into_iter().all(|opened| opened.unwrap() == model), "{binary}");
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 0x82;
            let cause = Model::from_bytes(&flipped).unwrap_err().to_string();
            assert!(at < 8 || cause.contains(if at < 16 { "later svrg" } else { "damaged" }), "{at}: {cause}");
            assert!(Model::from_bytes(&bytes[..at]).is_err());
            // Behind a checksum that has been mended, whatever is accepted must be sound.
            let (body, checksum) = flipped.split_last_chunk_mut::<4>().unwrap();
            *checksum = crc32fast::hash(body).to_le_bytes();
            if let Ok(lying) = Model::from_bytes(&flipped) {
                assert!(lying.weights().concat().iter().all(|weight| weight.is_finite()));
            }
        }
    }
}
