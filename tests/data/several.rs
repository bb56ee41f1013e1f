//! Lists of labels, several label columns and offsets: in text, in mapped files of version 2, and in shards.

use std::path::Path;

use svrg::internal::{Outline, Output, Synthetic, Task, convert};
use svrg::{Dataset, LabelKind, ReadOptions};

use crate::support::*;

const LISTS: &str = "10 1:1\n 2:1\n10,9,9 1:0.5 3:2\n2,+10\n";
const LISTED: [&str; 4] = ["10 1:1", " 2:1", "9,10 1:0.5 3:2", "2,10"];
const TABLE: &str = "a,x,t,w,b\n1,5,1,2,-2.5\n3,6,-0.5,1,TRUE\n";
const TABULATED: [&str; 2] = ["-2.5,1+1*2 x:5", "1,3+-0.5*1 x:6"];

fn for_table() -> ReadOptions {
    let mut options = labelled("b,a");
    (options.offset, options.weight_column) = (Some("t".into()), Some("w".into()));
    options
}

#[test]
fn one_comma_makes_every_label_a_list_wherever_the_chunks_split() {
    for chunk_bytes in [0, 1, 9] {
        let data = read_with(LISTS, &options(|options| options.chunk_bytes = chunk_bytes)).unwrap();
        assert_eq!((data.labels().unwrap().kind(), rows(&data)), (LabelKind::Lists, LISTED.map(String::from).into()));
        assert_noted(data.notes(), "any of 3 labels");
    }
    assert_eq!(rows(&read("dog,cat 1:1\n7,cat 2:0.5\n").unwrap()), ["cat,dog 1:1", "7,cat 2:0.5"]);
    assert_eq!(rows(&read(format!("4 3 11\n{LISTS}")).unwrap()), LISTED);
    assert_eq!(rows(&read("2 3 2\n1 1:1\n2 3:1\n").unwrap()), ["1 1:1", "2 3:1"]);
    assert_refused(read("2 3\n1 1:1\n2 3:1\n"), &["line 1", "index:value"]);
    let as_text = read_with("2,1 1:1\n1 1:1\n", &options(|options| options.text_labels = true)).unwrap();
    assert_eq!(as_text.labels().unwrap().classes().unwrap().0, ["1", "2,1"]);
    assert_refused(read("1 1:1\n1,,2 1:1\n"), &["line 2", "empty place"]);
    assert_refused(read("1 1:1\n1,nan 1:1\n"), &["line 2", "not finite"]);
    assert_refused(read(LISTS).unwrap().regression(), &["lists of labels"]);
}

#[test]
fn label_columns_are_numbers_in_the_order_given() {
    assert_eq!(rows(&read_with(TABLE, &for_table()).unwrap()), TABULATED);
    assert_eq!(rows(&read_with("\"a,b\",a,b\n7,1,2\n", &labelled("a,b")).unwrap()), ["7 a:1 b:2"]);
    assert_refused(read_with(TABLE, &labelled("a,a")), &["'a'", "both"]);
    assert_refused(read_with(TABLE, &labelled("a,c")), &["'c' is no column"]);
    assert_refused(read_with(TABLE.replace("TRUE", "many"), &for_table()), &["line 3", "'b'", "must hold numbers"]);
    let (gap, mut dropping) = (TABLE.replace("-2.5", "NA"), for_table());
    assert_refused(read_with(&gap, &dropping), &["line 2", "--missing drop"]);
    dropping.missing = svrg::Missing::Drop;
    assert_eq!(rows(&read_with(&gap, &dropping).unwrap()), TABULATED[1..]);
}

#[test]
fn a_dropped_row_has_the_same_effect_wherever_the_chunks_split() {
    let read_in = |chunk_bytes| {
        let dropping = options(|options| (options.missing, options.chunk_bytes) = (svrg::Missing::Drop, chunk_bytes));
        read_with("x,y\n0.1,1\n0.123456789012,NA\n0.3,0\n", &dropping).unwrap().matrix().row(0).collect::<Vec<_>>()
    };
    assert_eq!(read_in(0), read_in(1));
}

#[test]
fn a_base_value_has_no_feature_and_is_not_taken_for_its_twin() {
    let data = read_with(
        "code,y\n1,0\n01,1\nx,0\n",
        &options(|options| (options.drop_first, options.categorical) = (true, vec!["code".into()])),
    );
    assert_eq!(rows(&data.unwrap()), ["0 code=1:1", "1", "0 code=x:1"]);
}

#[test]
fn files_of_version_2_open_join_and_are_still_what_is_written() {
    let (folder, plain) = (Folder::new(), ReadOptions::default());
    let cases = [("lists-v2.csr", LISTS, &plain, &LISTED[..]), ("targets-v2.csr", TABLE, &for_table(), &TABULATED)];
    for (name, text, options, wanted) in cases {
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
        assert_eq!(rows(&Dataset::open(&stored).unwrap()), wanted);
        assert_eq!(rows(&Dataset::read(&[&stored, &stored], &plain).unwrap()), wanted.repeat(2));
        assert_eq!(rows(&Dataset::open(&stored).unwrap().into_part(1, 2)).last().unwrap(), wanted.last().unwrap());
        let whole = bytes_of(text, options);
        assert_eq!(whole, std::fs::read(&stored).unwrap());
        for at in (8..whole.len()).step_by(3) {
            let changed = [&whole[..at], &[whole[at] ^ 4], &whole[at + 1..]].concat();
            assert_refused(read(changed), &["mapped file"]);
        }
    }
    let to_text = |mapped| convert(&[mapped], &plain, &folder.path("out"), Output::Libsvm, None);
    to_text(folder.mapped("a", LISTS, &plain)).unwrap();
    assert_eq!(rows(&Dataset::open(folder.path("out")).unwrap()), LISTED);
    assert_refused(to_text(folder.mapped("b", TABLE, &labelled("a,b"))), &["cannot hold several label columns"]);
}

#[test]
fn lying_lists_and_offsets_are_refused_even_with_the_right_checksums() {
    let (lists, table) = (bytes_of(LISTS, &ReadOptions::default()), bytes_of(TABLE, &for_table()));
    let lies: [(_, _, _, &[u8], _); 5] = [
        (&lists, 7, 8, &9u64.to_le_bytes(), "labels"),
        (&lists, 7, 32, &4u64.to_le_bytes(), "labels"),
        (&lists, 4, 0, &3u32.to_le_bytes(), "labels"),
        (&table, 3, 24, &f64::NAN.to_le_bytes(), "labels"),
        (&table, 8, 0, &f64::INFINITY.to_le_bytes(), "offsets"),
    ];
    for (whole, section, at, bytes, cause) in lies {
        assert_refused(read(with_bytes(whole.to_vec(), section, at, bytes)), &["damaged", cause]);
    }
}

#[test]
fn a_shard_of_single_labels_joins_one_of_lists() {
    let shards = ["3 1:1\n20 2:1\n", "3,5 1:1\n 3:1\n"].map(|text| read(text).unwrap());
    let outline = Outline::of(&shards[0]).unwrap().join(Outline::of(&shards[1]).unwrap()).unwrap();
    let shards = shards.map(|shard| shard.conform(&outline, 1).unwrap());
    assert!(shards.iter().all(|shard| shard.labels().unwrap().names() == ["3", "5", "20"]));
    assert_eq!(shards.each_ref().map(rows), [["3 1:1", "20 2:1"], ["3,5 1:1", " 3:1"]]);
}

#[test]
fn each_generated_feature_speaks_for_one_label() {
    let recipe = Synthetic { rows: 300, cols: 40, density: 0.025, binary: true, noise: 0.0, ..Synthetic::default() };
    let mut found = rows(&Synthetic { task: Task::Multilabel, classes: 7, ..recipe }.dataset().unwrap());
    found.sort();
    found.dedup();
    assert!(found.len() == 40 && found[0].starts_with("1 ") && found[39].starts_with("7 "), "{found:?}");
}
