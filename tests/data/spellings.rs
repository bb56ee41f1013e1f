//! One value under many spellings: truths, codes, gaps and dates.

use svrg::{Dataset, DateOrder, Missing, ReadOptions, Result};

use crate::support::*;

fn coded(missing: Missing) -> ReadOptions {
    options(|options| (options.categorical, options.missing) = (vec!["k".into()], missing))
}

/// A table of the column `k`, with a label.
fn column(cells: &[&str]) -> String {
    cells.iter().fold("k,y\n".to_owned(), |text, cell| format!("{text}\"{cell}\",0\n"))
}

/// The features of each row.
fn features(data: &Dataset) -> Vec<String> {
    rows(data).iter().map(|row| row[1..].trim().to_owned()).collect()
}

fn matched(text: &str, trained: &Dataset, options: &ReadOptions) -> Result<Dataset> {
    Dataset::read_matching(&[Folder::new().file("input", text)], options, trained.features())
}

#[test]
fn truth_values_are_one_number_in_any_case() {
    let data = read(column(&["True", "FALSE", "true", "TRUE", "1"])).unwrap();
    assert_eq!(features(&data), ["k:1", "", "k:1", "k:1", "k:1"]);
    assert_noted(data.notes(), "1 for true and 0 for false");
    assert_refused(read(column(&["TRUE", "NA"])), &["line 3", "missing"]);
    let filled = read_with(column(&["TRUE", "NA", "FALSE"]), &options(|options| options.missing = Missing::Mean));
    assert_eq!(features(&filled.unwrap())[1], "k:0.5");
    let late_word = [&["True"; 200][..], &["TRUE", "unknown"]].concat();
    assert_eq!(read(column(&late_word)).unwrap().features().names(), ["k=TRUE", "k=unknown"]);
}

#[test]
fn truth_values_are_two_classes_with_true_the_later() {
    let data = read("x,y\n1,TRUE\n2,false\n3,true\n4,False\n").unwrap();
    let (classes, ids) = data.labels().unwrap().classes().unwrap();
    assert_eq!((classes, ids), (&["False".to_owned(), "True".to_owned()][..], &[1, 0, 1, 0][..]));
    for others in [["FALSE", "TRUE"], ["0", "1"]] {
        assert_eq!(data.labels().unwrap().ids_among(&others.map(String::from)), [1, 0, 1, 0].map(Some));
    }
    let mapped = Dataset::open(Folder::new().mapped("rows.csr", "TRUE 1:1\nfalse 1:2\n", &ReadOptions::default()));
    assert_eq!(rows(&mapped.unwrap()), ["True 1:1", "False 1:2"]);
}

#[test]
fn equal_numbers_are_one_code_but_distinct_names_stay_apart() {
    let data =
        read_with(column(&["1.0", "1", "+1", "2.50", "2.5", "1e+05", "100000", "01"]), &coded(Missing::Error)).unwrap();
    assert_eq!(features(&data), ["k=1:1", "k=1:1", "k=1:1", "k=2.5:1", "k=2.5:1", "k=1e+05:1", "k=1e+05:1", "k=01:1"]);
    assert_noted(data.notes(), "'+1' is the same value as '1'");
    for distinct in [
        &["1.1", "1.10", "1.2.3"][..],
        &["10", "1E1", "A1"],
        &["9007199254740992", "9007199254740993.0"],
        &["$5", "5", "5%"],
    ] {
        assert_eq!(
            read_with(column(distinct), &coded(Missing::Error)).unwrap().features().names().len(),
            distinct.len()
        );
    }
    assert_eq!(read(column(&["a", "b", "c", "1", "1.0"])).unwrap().features().names(), ["k=1", "k=a", "k=b", "k=c"]);
}

#[test]
fn a_code_finds_the_models_value_however_either_is_spelt() {
    let spellings = [["1", "2"], ["1.0", "2.0"], ["01", "02"], ["1,0", "2,0"], ["1e0", "2e0"]];
    for (own, other) in spellings.iter().flat_map(|own| spellings.iter().map(move |other| (own, other))) {
        let (folder, plain) = (Folder::new(), ReadOptions::default());
        let trained = read_with(column(own), &coded(Missing::Error)).unwrap();
        assert_eq!(features(&matched(&column(other), &trained, &plain).unwrap()), features(&trained));
        let mapped = folder.mapped("other.csr", column(other), &coded(Missing::Error));
        assert_eq!(
            features(&Dataset::read_matching(&[mapped], &plain, trained.features()).unwrap()),
            features(&trained)
        );
    }
    let doubtful = read_with(column(&["01", "001"]), &coded(Missing::Error)).unwrap();
    assert_noted(matched(&column(&["1"]), &doubtful, &ReadOptions::default()).unwrap().notes(), "unseen");
}

#[test]
fn a_mark_among_codes_is_a_gap_in_training_and_in_prediction() {
    let text = column(&["1", "NA", "2", "nan"]);
    assert_refused(read_with(&text, &coded(Missing::Error)), &["line 3", "missing ('NA')"]);
    let trained = read_with(&text, &coded(Missing::Drop)).unwrap();
    assert_eq!(features(&trained), ["k=1:1", "k=2:1"]);
    assert_refused(matched(&text, &trained, &ReadOptions::default()), &["line 3", "missing ('NA')"]);
    assert_noted(matched(&text, &trained, &coded(Missing::Zero)).unwrap().notes(), "filled 2 missing cells");
}

#[test]
fn dates_become_days_in_the_order_that_the_column_shows() {
    for (cells, days) in [
        (["02/01/1970", "13/01/1970"], "k:1"),
        (["02/01/1970", "01/13/1970"], "k:31"),
        (["1970-01-02 12:00", "2.1.1970"], "k:1.5"),
    ] {
        let data = read(column(&[&[cells[0]; 300][..], &[cells[1]]].concat())).unwrap();
        assert_eq!(features(&data)[0], days);
        assert_noted(data.notes(), "'k' became a number: the days since 1970-01-01");
    }
    let doubtful = column(&["02/01/1970", "03/01/1970"]);
    assert_refused(read(&doubtful), &["line 2", "pass --date-order"]);
    let month_first = options(|options| options.date_order = Some(DateOrder::MonthFirst));
    assert_eq!(features(&read_with(&doubtful, &month_first).unwrap()), ["k:31", "k:59"]);
    assert_refused(read_with(column(&["02/01/1970", "13/01/1970"]), &month_first), &["line 3", "with the month first"]);
    assert_eq!(read(column(&["1970-01-02", "soon"])).unwrap().features().names(), ["k=1970-01-02", "k=soon"]);
    assert_eq!(
        read_with(column(&["1970-01-02"]), &coded(Missing::Error)).unwrap().features().names(),
        ["k=1970-01-02"]
    );
}

#[test]
fn dates_to_predict_are_never_read_in_a_guessed_order() {
    let plain = ReadOptions::default();
    let [iso, day_first] = ["1970-01-13", "13/01/1970"].map(|date| read(column(&[date])).unwrap());
    let days = |cells: &[&str], trained| matched(&column(cells), trained, &plain).map(|data| features(&data));
    assert_eq!(days(&["02/01/1970"], &day_first).unwrap(), ["k:1"]);
    assert_refused(days(&["02/01/1970", "01/13/1970"], &day_first), &["line 3", "with the day first"]);
    assert_eq!(days(&["02/01/1970", "01/13/1970"], &iso).unwrap(), ["k:31", "k:12"]);
    assert_refused(days(&["02/01/1970"], &iso), &["line 2", "--date-order"]);
    assert_refused(days(&["45000"], &iso), &["line 2", "'45000' is not a date"]);
}

#[test]
fn a_gap_among_dates_gets_their_mean() {
    let data =
        read_with(column(&["1970-01-02", "NA", "1970-01-05"]), &options(|options| options.missing = Missing::Mean));
    assert_eq!(features(&data.unwrap()), ["k:1", "k:2.5", "k:4"]);
}

#[test]
fn cells_with_colons_do_not_make_a_table_libsvm() {
    let tables = [
        "x\tk\ty\n1\t08:30\t0\n2\t12:15\t1\n",
        "y\tk\n1\t12:30\n0\t13:15\n",
        "Clocks\ny k\n1 12:30\n0 13:15\n",
        "1\t12:30\n0\t08:15\n",
        "1 12:30 5\n0 13:15 7\n",
        "y\tk\n1\thttp://a\n0\t3:1\n",
        "1\ta:b\t5\n0\t3:1\t7\n",
    ];
    for text in tables {
        assert!(matches!(read(text).unwrap().features(), svrg::Features::Table(_)), "{text}");
    }
    assert_eq!(rows(&read(tables[0]).unwrap()), ["0 x:1 k:8.5", "1 x:2 k:12.25"]);
    for text in ["1 12:30\n0 13:15\n", "1\t1:10\t2:20\n0\t1:30\t2:45\n"] {
        assert!(matches!(read(text).unwrap().features(), svrg::Features::Indices(_)), "{text}");
    }
}

#[test]
fn a_table_that_starts_dense_and_turns_sparse_keeps_its_cells() {
    let text = format!("a,b,c,y\n{}{}0,0,0.1234567891,1\n", "2,0,3,0\n".repeat(50), "0,0,0,1\n".repeat(500));
    let [whole, pieces] =
        [0, 16].map(|bytes| read_with(&text, &options(|options| options.chunk_bytes = bytes)).unwrap());
    assert!(!pieces.matrix().is_dense() && rows(&pieces) == rows(&whole));
    assert_eq!([&rows(&pieces)[49], &rows(&pieces)[550]], ["0 a:2 c:3", "1 c:0.1234567891"]);
}

#[test]
fn an_accent_is_the_same_joined_or_apart_and_near_twins_are_pointed_out() {
    let data = read("k,y\ncafé,é\ncafe\u{301},e\u{301}\nCafé.,a\n").unwrap();
    assert_eq!(rows(&data), ["é k=café:1", "é k=café:1", "a k=Café.:1"]);
    assert_noted(data.notes(), "'Café.' and 'café' count as different");
    assert_eq!(data.labels().unwrap().ids_among(&["e\u{301}".into()]), [Some(0), Some(0), None]);
}

#[test]
fn a_row_of_totals_is_refused() {
    for text in ["x,y\n1.5,a\n2,b\n3.5,Total\n", "k,x,y\na,1.5,0\nb,2,1\nSUM:,3.5,1\n"] {
        assert_refused(read(text), &["line 4: this is a row of totals"]);
        assert_eq!(read(text.replace("3.5", "3")).unwrap().matrix().rows(), 3);
    }
}
