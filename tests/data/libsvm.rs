//! LIBSVM text, well formed and not.

use svrg::internal::{MAX_CLASSES, Summary, read_weights};
use svrg::{Dataset, LabelKind, ReadOptions};

use crate::support::*;

#[test]
fn indices_stay_as_written_from_zero_to_the_largest() {
    assert_eq!(rows(&read("1 0:1 2:1\n-1 1:1").unwrap()), ["1 0:1 2:1", "-1 1:1"]);
    let data = read("1 4294967297:1\n-1 1:-1 18446744073709551615:2 70000000:3").unwrap();
    assert_eq!(rows(&data), ["1 4294967297:1", "-1 1:-1 70000000:3 18446744073709551615:2"]);
    assert_eq!(data.matrix().cols(), 4);
    assert_refused(read("1 1:1\n1 18446744073709551616:1"), &["input, line 2", "18446744073709551615"]);
}

#[test]
fn consecutive_large_indices_need_no_list() {
    let data = read("1 4294967295:1 4294967296:2 4294967297:3").unwrap();
    assert_eq!(rows(&data), ["1 4294967295:1 4294967296:2 4294967297:3"]);
}

#[test]
fn comments_and_query_ids_are_skipped_and_lines_stay_true() {
    let text = "# head\n\n1 qid:90000000000000001 1:1 # a:b\n2#x\n";
    assert_eq!(rows(&read(text).unwrap()), ["1 1:1", "2"]);
    assert_refused(read(format!("{text}1 1:x")), &["line 5", "'1:x'"]);
}

#[test]
fn indices_are_sorted_and_a_repeat_is_refused() {
    assert_eq!(rows(&read("1 3:1 1:2").unwrap()), ["1 1:2 3:1"]);
    for line in ["1 1:2 1:3", "1 1:0 1:3", "1 1:2 5:1 1:0"] {
        assert_refused(read(format!("1 1:1\n{line}")), &["line 2", "index 1 is repeated"]);
    }
}

#[test]
fn a_bad_token_is_named_with_its_line() {
    let tokens =
        ["1:nan", "1:inf", "1:-Infinity", "1:1e999", "1:", "1:1x", "1:1,5", "1:2:3", "-1:2", "1.5:2", ":2", "a:2", "7"];
    for token in tokens {
        assert_refused(read(format!("1 1:1\n-1 {token} 9:1\n")), &["input, line 2", &format!("'{token}'")]);
    }
    for token in &tokens[..12] {
        assert_refused(read(format!("1 {token}")), &["input, line 1", &format!("'{token}'")]);
    }
    for label in ["nan", "inf", "1e999"] {
        assert_refused(read(format!("1 1:1\n{label} 1:1")), &["line 2", label, "not finite"]);
    }
}

#[test]
fn odd_labels_are_refused_with_the_cause() {
    assert_refused(read("1, 0 2:2.5\n2 5:1"), &["line 1", "empty place"]);
    assert_refused(read("python 2:2.5\n2.0 5:1"), &["line 1", "'python'", "--text-labels"]);
    assert_refused(read("1 2:2.5\n 5:1"), &["line 2", "no label"]);
    let text = options(|options| options.text_labels = true);
    assert_eq!(rows(&read_with("python 2:2.5\n2.0 5:1", &text).unwrap()), ["python 2:2.5", "2.0 5:1"]);
    assert_refused(read("1:1\n2:1").unwrap().classification(), &["no labels"]);
}

#[test]
fn labels_are_kept_as_written_sorted_and_never_merged() {
    let cases = [
        ("1 0", "0 1", LabelKind::Whole),
        ("10 2 -3", "-3 2 10", LabelKind::Whole),
        ("+1 -1 1.0 1 -0 0", "-1 -0 +1", LabelKind::Whole),
        ("9007199254740993 9007199254740992", "9007199254740992 9007199254740993", LabelKind::Whole),
        ("1.7 1.2", "1.2 1.7", LabelKind::Fractions),
        ("yes no C# C", "C C# no yes", LabelKind::Text),
    ];
    for (written, sorted, kind) in cases {
        let data = read(written.replace(' ', " 1:1\n") + " 1:1").unwrap();
        let labels = data.labels().unwrap();
        assert_eq!((labels.classes().unwrap().0.join(" "), labels.kind()), (sorted.to_owned(), kind));
    }
}

#[test]
fn too_many_labels_are_still_numbers_but_no_classes() {
    let lines = |prefix: &str| (0..=MAX_CLASSES).map(|label| format!("{prefix}{label} 1:1\n")).collect::<String>();
    let data = read(lines("")).unwrap();
    assert_eq!(data.labels().unwrap().reals().unwrap()[MAX_CLASSES], MAX_CLASSES as f64);
    assert_refused(data.classification(), &["100000", "--loss squared"]);
    assert_refused(read(lines("c")), &["line 100001", "100000"]);
}

#[test]
fn values_take_the_narrowest_form_that_keeps_their_digits() {
    let cases = [
        ("1 1.0 0", "ones"),
        ("0.1 123456 -3e-05", "f32"),
        ("0.12345679 16777216", "f32"),
        ("0.10000000149011612 2", "f32"),
        ("0.10000000149011612 0.1", "f64"),
        ("16777217", "f64"),
        ("0.123456789", "f64"),
        ("1e-208", "f64"),
        ("1e100", "f64"),
    ];
    for (values, form) in cases {
        let text: String = values.split(' ').map(|value| format!("1 1:{value}\n")).collect();
        assert_eq!(Summary::of(&read(text).unwrap()).value_type, form, "{values}");
    }
    let forced = read_with("1 1:0.1", &options(|options| options.force_f64 = true)).unwrap();
    assert_eq!(forced.matrix().row(0).next(), Some((0, 0.1)));
}

#[test]
fn a_late_long_value_brings_the_earlier_ones_back_exactly() {
    let data = read_with("1 1:1\n1 1:0.1\n1 1:0.123456789012\n", &options(|options| options.chunk_bytes = 1)).unwrap();
    assert_eq!(rows(&data), ["1 1:1", "1 1:0.1", "1 1:0.123456789012"]);
}

#[test]
fn full_rows_are_stored_dense() {
    let data = read("1 1:2 2:3 3:4\n2 1:5 3:6\n3 2:7 3:0").unwrap();
    assert!(data.matrix().is_dense());
    assert_eq!((rows(&data).join(";"), data.nonzeros()), ("1 1:2 2:3 3:4;2 1:5 3:6;3 2:7".to_owned(), 6));
    assert!(!read("1 1:2\n2 5:3").unwrap().matrix().is_dense());
}

#[test]
fn what_is_not_data_is_told_apart() {
    let cases: [(&[u8], &str); 6] = [
        (b"", "no rows"),
        (b"# only this\n\n", "no rows"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"{\n \"format\": 1\n}", "JSON"),
        (b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0", "neither text nor"),
        (b"\x1f\x8b\x08\0\0\0", "gzip data is damaged or cut short"),
    ];
    for (content, cause) in cases {
        assert_refused(read(content), &["input", cause]);
    }
    assert_refused(Dataset::open("no-such.svm"), &["no-such.svm"]);
    assert_refused(read_with("1 1:1", &labelled("y")), &["--label is for tables"]);
}

#[test]
fn files_are_joined_in_order_and_errors_name_their_own_file() {
    let folder = Folder::new();
    let paths = [folder.file("a", "1 1:1"), folder.file("empty", ""), folder.file("b", "2 3:0.5\n")];
    assert_eq!(rows(&Dataset::read(&paths, &ReadOptions::default()).unwrap()), ["1 1:1", "2 3:0.5"]);
    let bad = [paths[0].clone(), folder.file("bad", "1 1:1\n1 1:")];
    assert_refused(Dataset::read(&bad, &ReadOptions::default()), &["bad, line 2"]);
    let mixed = [paths[0].clone(), folder.file("table", "x,y\n1,2")];
    assert_refused(Dataset::read(&mixed, &ReadOptions::default()), &["table", "another kind"]);
}

#[test]
fn weights_are_finite_and_not_negative() {
    let folder = Folder::new();
    assert_eq!(read_weights(folder.file("w", "\u{feff}1\r\n\r\n0 # none\r\n2.5")).unwrap(), [1.0, 0.0, 2.5]);
    for token in ["nan", "inf", "1e999", "-1", "1:", "1 2"] {
        assert_refused(read_weights(folder.file("w", format!("1\n{token}"))), &["line 2", token]);
    }
    assert_refused(read("1 1:1").unwrap().set_weights(vec![1.0; 2]), &["2 weights for 1 rows"]);
}

#[test]
fn an_explicit_zero_shows_the_base_and_the_width_in_every_form() {
    let (folder, plain) = (Folder::new(), svrg::ReadOptions::default());
    for (text, indices) in [("1 0:0 2:5\n", ["0", "1", "2"]), ("1 7000:5 0:0 9000:0\n", ["0", "7000", "9000"])] {
        let mapped = folder.mapped("rows.csr", text, &plain);
        svrg::internal::convert(&[&mapped], &plain, &folder.path("again"), svrg::internal::Output::Libsvm, None)
            .unwrap();
        assert_eq!(read(text).unwrap().features().names(), indices);
        assert_eq!(svrg::Dataset::open(mapped).unwrap().features().names(), indices);
        assert_eq!(svrg::Dataset::open(folder.path("again")).unwrap().features().names()[0], "0");
    }
}
