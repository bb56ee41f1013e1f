//! Tables: roles, text, gaps and ambiguities.

use svrg::{Dataset, Missing, ReadOptions};

use crate::support::*;

fn with(set: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = labelled("y");
    set(&mut options);
    options
}

fn table(text: &str) -> Vec<String> {
    rows(&read_with(text, &labelled("y")).unwrap())
}

#[test]
fn text_is_coded_one_hot_and_a_note_says_so() {
    let data = read_with("age,city,y\n30,Paris,no\n40,\"Rome, \"\"IT\"\"\",yes\n0,NA,no", &labelled("y")).unwrap();
    assert_eq!(data.features().names(), ["age", "city=NA", "city=Paris", "city=Rome, \"IT\""]);
    assert_eq!(rows(&data), ["no age:30 city=Paris:1", "yes age:40 city=Rome, \"IT\":1", "no city=NA:1"]);
    assert_noted(data.notes(), "'city' is one-hot coded as 3 features");
}

#[test]
fn columns_are_chosen_by_name_or_number() {
    let text = "id,zip,x,w,Price\n7,75,1.5,2,10\n8,13,2.5,0,20\n";
    for (label, weight, drop, zip) in [("price", "w", "id", "zip"), ("5", "4", "1", "2"), ("last", "W", "1", "zip")] {
        let mut options = labelled(label);
        (options.weight_column, options.drop, options.categorical) =
            (Some(weight.into()), vec![drop.into()], vec![zip.into()]);
        assert_eq!(rows(&read_with(text, &options).unwrap()), ["10*2 zip=75:1 x:1.5", "20*0 zip=13:1 x:2.5"]);
    }
    assert_refused(read_with(text, &labelled("cost")), &["--label 'cost'", "'Price'"]);
    assert_refused(read_with(text, &labelled("0")), &["from 1 to 5"]);
    assert_refused(read(text).unwrap().regression(), &["--label", "'zip'"]);
    assert_refused(read_with("x,y\n1,2", &with(|o| o.drop = vec!["y".into()])), &["both --label and --drop"]);
    assert_noted(read("x,Target\n1,2").unwrap().notes(), "the label is column 'Target'");
}

#[test]
fn a_gap_is_an_error_until_a_flag_fills_it() {
    let text = "a,b,y\n1,u,0\n,v,1\nNA,u,1\n5,,0\n";
    assert_refused(read_with(text, &labelled("y")), &["input, line 3, column 1 ('a')", "--missing"]);
    let filled = |missing| rows(&read_with(text, &with(|options| options.missing = missing)).unwrap());
    assert_eq!(filled(Missing::Zero), ["0 a:1 b=u:1", "1 b=v:1", "1 b=u:1", "0 a:5"]);
    assert_eq!(filled(Missing::Mean), ["0 a:1 b=u:1", "1 a:3 b=v:1", "1 a:3 b=u:1", "0 a:5"]);
    assert_eq!(filled(Missing::Drop), ["0 a:1 b=u:1"]);
    let unlabelled = read_with("a,y\n1,0\n2,\n", &with(|options| options.missing = Missing::Mean));
    assert_refused(unlabelled, &["line 3", "label is missing", "--missing drop"]);
}

#[test]
fn a_bad_cell_is_named_with_its_row_and_column() {
    let weighted = with(|options| options.weight_column = Some("w".into()));
    for token in ["nan", "inf", "1e999", "1:"] {
        for row in [format!("{token},1,1"), format!("1,{token},1"), format!("1,1,{token}")] {
            assert_refused(read_with(format!("x,w,y\n1,1,0\n{row}\n"), &weighted), &["line 3", &format!("'{token}'")]);
        }
    }
    assert_refused(read_with("x,w,y\n1,-1,0\n", &weighted), &["line 2", "negative"]);
    assert_refused(read_with("x,y\n1,0\n2,0\n3O,1\n", &labelled("y")), &["line 4", "'3O'", "--categorical 'x'"]);
    assert_refused(read_with("a,b,y\n1,2,0\n1,2\n1,2,0", &labelled("y")), &["line 3", "2 cells", "3 columns"]);
    assert_refused(read_with("a,b,y\n1,2,0\n1,2,0,9\n1,2,0", &labelled("y")), &["line 3", "4 cells"]);
}

#[test]
fn stray_quotes_swallow_no_rows() {
    assert_refused(read_with("a,y\nu,0\n\"v,1\nw,0\n", &labelled("y")), &["line 3", "quote"]);
    assert_refused(read_with("a,y\nu,0\n\"v,1\n\"w,0\n", &labelled("y")), &["line 3", "quote"]);
    assert_eq!(table("a,y\n5\" disk,0\n\"two\nlines\",1\n"), ["0 a=5\" disk:1", "1 a=two\nlines:1"]);
    assert_refused(read_with("a,y\n\"two\nlines\",1\nu,\n", &labelled("y")), &["line 4"]);
}

#[test]
fn a_doubtful_decimal_mark_names_the_flag_that_settles_it() {
    for (text, point, comma) in
        [("x;y\n1.234;0\n", "0 x:1.234", "0 x:1234"), ("x,y\n\"1,234\",0\n", "0 x:1234", "0 x:1.234")]
    {
        assert_refused(read_with(text, &labelled("y")), &["line 2", "ambiguous", "--decimal"]);
        for (mark, right) in [('.', point), (',', comma)] {
            assert_eq!(rows(&read_with(text, &with(|options| options.decimal = Some(mark))).unwrap()), [right]);
        }
    }
    assert_eq!(table("x;y\n1.234;0,5\n"), ["0.5 x:1234"]);
    assert_refused(read_with("a;b;y\n1,5;1.5;0\n2,5;3;0\n", &labelled("y")), &["'1.5'", "--decimal"]);
}

#[test]
fn a_doubtful_header_names_the_flag_that_settles_it() {
    for text in ["0,1,2\n5,7,1\n6,8,0\n", "1.5,oops,7\n5,7,1\n6,8,0\n"] {
        assert_refused(read(text), &["line 1", "--header or --no-header"]);
        assert_eq!(read_with(text, &options(|options| options.header = Some(true))).unwrap().matrix().rows(), 2);
    }
    assert_eq!(
        rows(&read_with("1,2,a\n4,5,b\n", &labelled("3")).unwrap()),
        ["a column1:1 column2:2", "b column1:4 column2:5"]
    );
    assert_eq!(table("2019,2020,y\n5,7,a\n"), ["a 2019:5 2020:7"]);
    assert_refused(read_with("5,,\n1,2,3\n4,5,6\n", &labelled("3")), &["line 1", "missing"]);
}

#[test]
fn what_pandas_r_and_numpy_add_is_no_feature() {
    let texts = [
        ",x,y\n0,5,1\n1,6,0\n",
        "Unnamed: 0,x,y\n0,5,1\n1,6,0\n",
        "\"\",\"x\",\"y\"\n\"1\",5,1\n\"2\",6,0\n",
        "\"x\" \"y\"\n\"1\" 5 1\n\"2\" 6 0\n",
        "# x,y\n5,1\n6,0\n",
        "# x y\n5 1\n6 0\n",
        "sep=;\nx;y\n5;1\n6;0\n",
        ",x,,y,,\n,5,,1,,\n,6,,0,,\n",
        "x,y\n5,1\n# a remark\n\u{feff}x,y\n6,0\n",
    ];
    for text in texts {
        assert_eq!(table(text), ["1 x:5", "0 x:6"], "{text}");
    }
}

#[test]
fn times_of_day_do_not_make_a_table_libsvm() {
    for text in ["2024-01-02 12:30,5\n2024-01-03 12:31,6\n", "12:30\t5\n12:31\t6\n", "Mon 12:30;5\nTue 12:31;6\n"] {
        assert_eq!(read_with(text, &labelled("2")).unwrap().labels().unwrap().reals().unwrap(), [5.0, 6.0], "{text}");
    }
}

#[test]
fn a_column_that_starts_empty_takes_its_kind_from_later_rows() {
    let text = format!("a,b,y\n{}7,red,1\n", ",,0\n".repeat(300));
    let data = read_with(text, &with(|options| options.missing = Missing::Zero)).unwrap();
    assert_eq!(rows(&data)[300], "1 a:7 b=red:1");
}

#[test]
fn a_no_break_space_is_a_space() {
    assert_eq!(table("c,y\nSão Paulo,0\nSão\u{a0}Paulo,1\n"), ["0 c=São Paulo:1", "1 c=São Paulo:1"]);
}

#[test]
fn repeated_names_are_told_apart() {
    assert_eq!(table("x,x,y\n1,2,0\n"), ["0 x:1 x.2:2"]);
}

#[test]
fn several_tables_share_one_coding() {
    let folder = Folder::new();
    let paths = [folder.file("a", "x,c,y\n1.5,u,0\n"), folder.file("b", "y;c;x\n1;t;2,5\n")];
    assert_eq!(rows(&Dataset::read(&paths, &labelled("y")).unwrap()), ["0 x:1.5 c=u:1", "1 x:2.5 c=t:1"]);
    let lacking = [paths[0].clone(), folder.file("c", "x,y\n1,0\n")];
    assert_refused(Dataset::read(&lacking, &labelled("y")), &["the first file has 'c'"]);
}

#[test]
fn a_code_page_is_noted_or_given() {
    let data = read_with(b"caf\xe9,y\n1,0\n", &labelled("y")).unwrap();
    assert_eq!(rows(&data), ["0 café:1"]);
    assert_noted(data.notes(), "--encoding");
    let given = |name: &str| with(|options| options.encoding = Some(name.into()));
    assert_eq!(rows(&read_with(b"\xe4\xe0,y\n1,0\n", &given("cp1251")).unwrap()), ["0 да:1"]);
    assert_refused(read_with(b"x,y\n\xe9,0\n", &given("utf-8")), &["line 2", "not valid UTF-8"]);
    assert_refused(read_with("x,y\n1,0\n", &given("klingon")), &["'klingon'"]);
}

#[test]
fn a_column_may_have_millions_of_values_but_a_table_not_so_many_columns() {
    let ids: String = (0..1_000_001).map(|id| format!("u{id},0\n")).collect();
    let named = options(|options| options.categorical = vec!["user".into()]);
    assert_eq!(read_with(format!("user,y\n{ids}"), &named).unwrap().features().len(), 1_000_001);
    assert_refused(
        read_with("1,".repeat(1_000_001), &options(|options| options.delimiter = Some(','))),
        &["line 1", "1000000"],
    );
}
