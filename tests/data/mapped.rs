//! The mapped file: its first version, its damage and its lies.

use std::path::Path;

use svrg::internal::{Output, convert};
use svrg::{Dataset, ReadOptions};

use crate::support::*;

const SPARSE: &str = "+1 3:0.1 4294967297:-2\n-1\n+1 7:5\n";
const TABLE: &str = "age,city,w,y\n30.5,Paris,2,no\n0.123456789012,Rome,0.5,yes\n";

fn weighted() -> ReadOptions {
    options(|options| options.weight_column = Some("w".into()))
}

#[test]
fn files_of_version_1_open_and_are_still_what_is_written() {
    let fixture = |name| Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let sparse = Dataset::open(fixture("sparse-v1.csr")).unwrap();
    assert!(sparse.is_mapped() && !sparse.matrix().is_dense());
    assert_eq!(rows(&sparse), ["+1 3:0.1 4294967297:-2", "-1", "+1 7:5"]);
    let table = Dataset::open(fixture("table-v1.csr")).unwrap();
    assert!(table.is_mapped() && table.matrix().is_dense());
    assert_eq!(rows(&table), ["no*2 age:30.5 city=Paris:1", "yes*0.5 age:0.123456789012 city=Rome:1"]);
    assert_eq!(table.features(), read_with(TABLE, &weighted()).unwrap().features());
    assert_eq!(bytes_of(SPARSE, &ReadOptions::default()), std::fs::read(fixture("sparse-v1.csr")).unwrap());
}

#[test]
fn any_changed_byte_and_any_cut_is_an_error() {
    for whole in [bytes_of(SPARSE, &ReadOptions::default()), bytes_of(TABLE, &weighted())] {
        for at in 8..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 1 << (at % 8);
            assert_refused(read(changed), &["input", "mapped file"]);
            assert_refused(read(&whole[..at]), &["input", "cut short"]);
        }
        assert_refused(read([&whole[..], b"\n"].concat()), &["too long"]);
    }
}

#[test]
fn a_lying_header_is_refused_even_with_the_right_checksum() {
    let whole = bytes_of("1 1:2\n-1 5:3\n", &ReadOptions::default());
    assert_refused(read(with_words(whole.clone(), &[(1, 5)])), &["version 5", "later svrg"]);
    for (word, claim) in [(2, 1 << 40), (2, u64::MAX), (3, 1 << 31), (3, (1 << 31) - 1), (4, 3), (4, 1 << 62)] {
        assert_refused(read(with_words(whole.clone(), &[(word, claim)])), &["damaged", &claim.to_string()]);
    }
    for word in [(3, 4), (5, 3), (5, 257), (6, u64::MAX), (7, 257), (8, u64::MAX)] {
        assert_refused(read(with_words(whole.clone(), &[word])), &["damaged"]);
    }
}

#[test]
fn lying_sections_are_refused_even_with_the_right_checksums() {
    let (sparse, table) = (bytes_of(SPARSE, &ReadOptions::default()), bytes_of(TABLE, &weighted()));
    let lies: [(_, _, _, &[u8], _); 9] = [
        (&sparse, 0, 8, &9u64.to_le_bytes(), "offset"),
        (&sparse, 0, 0, &1u64.to_le_bytes(), "offsets"),
        (&sparse, 1, 4, &3u32.to_le_bytes(), "column index"),
        (&sparse, 1, 0, &[2, 0, 0, 0, 0, 0, 0, 0], "do not ascend"),
        (&sparse, 2, 0, &f32::NAN.to_le_bytes(), "not finite"),
        (&sparse, 3, 0, &f64::NAN.to_le_bytes(), "labels"),
        (&sparse, 4, 0, &2u32.to_le_bytes(), "labels"),
        (&sparse, 6, 0, &7u64.to_le_bytes(), "ascend"),
        (&table, 5, 0, &(-1f64).to_le_bytes(), "weight"),
    ];
    for (whole, section, at, bytes, cause) in lies {
        assert_refused(read(with_bytes(whole.to_vec(), section, at, bytes)), &["damaged", cause]);
    }
}

#[test]
fn the_structure_is_checked_even_without_the_checksums() {
    let (mut file, hasty) = (bytes_of(SPARSE, &ReadOptions::default()), options(|options| options.no_verify = true));
    let (columns, values) = (320, 384);
    file[values] ^= 1;
    assert_eq!(read_with(&file, &hasty).unwrap().nonzeros(), 3);
    file[columns + 3] = 0x80;
    assert_refused(read_with(&file, &hasty), &["damaged", "column index"]);
}

#[test]
fn mapped_files_join_each_other_and_text() {
    let (folder, plain) = (Folder::new(), ReadOptions::default());
    let packed = zstd::encode_all(&bytes_of("2 1:1\n", &plain)[..], 1).unwrap();
    let paths = [folder.mapped("a", SPARSE, &plain), folder.file("b", "1 7:0.123456789012"), folder.file("c", packed)];
    let joined = rows(&Dataset::read(&paths, &plain).unwrap());
    assert_eq!(joined, ["+1 3:0.1 4294967297:-2", "-1", "+1 7:5", "+1 7:0.123456789012", "2 1:1"]);
    let unlike = [paths[0].clone(), folder.mapped("d", TABLE, &plain)];
    assert_refused(Dataset::read(&unlike, &plain), &["another kind"]);
}

#[test]
fn mapped_files_give_the_rows_of_their_joined_text_and_only_what_differs_is_copied() {
    let (folder, plain) = (Folder::new(), ReadOptions::default());
    let [ones, whole, decimal, exact] =
        ["1 1:1 9:1\n-1\n", "2 2:3 12:0.5\n", "1 3:0.1 9:7\n", "1 8:0.100000001490116119384765625\n"];
    let [dense, narrow, from_zero, far] = ["1 1:2 2:3\n0 1:4 2:5\n", "3 1:6\n", "1 0:2 9:3\n", "1 4294967297:-2\n"];
    let cases: [(&[&str], bool); 11] = [
        (&[ones, ones, "1,2 30:1\n"], true),
        (&[whole, decimal, whole], true),
        (&[dense, dense, dense], true),
        (&[dense, "0.5 1:7 2:8\n"], true),
        (&[ones, decimal], true),
        (&[decimal, exact, ones], true),
        (&[whole, "1 7:0.123456789012\n", decimal], true),
        (&[dense, narrow, whole], true),
        (&["1 1:1 9:1\n", "1 0:1 9:1\n"], false),
        (&[decimal, from_zero, far], true),
        (&["spam 1:1\n", "ham 2:1\neggs 3:1\n"], true),
    ];
    for (texts, is_mapped) in cases {
        let paths =
            Vec::from_iter(texts.iter().enumerate().map(|(at, text)| folder.mapped(&at.to_string(), text, &plain)));
        let (stacked, joined) = (Dataset::read(&paths, &plain).unwrap(), read(texts.concat()).unwrap());
        assert_eq!((rows(&stacked), stacked.nonzeros()), (rows(&joined), joined.nonzeros()), "{texts:?}");
        assert_eq!(stacked.labels().unwrap().names(), joined.labels().unwrap().names(), "{texts:?}");
        assert_eq!(stacked.is_mapped(), is_mapped, "{texts:?}");
    }
    let paths = [folder.mapped("a", decimal, &plain), folder.mapped("b", "spam 1:1\n", &plain)];
    assert_refused(Dataset::read(&paths, &plain), &["'spam' is not a number", "line 1"]);
    let double = Dataset::read(&[&paths[0]; 2], &options(|options| options.force_f64 = true)).unwrap();
    assert_eq!(Vec::from_iter(double.matrix().row(1)), [(2, 0.1), (8, 7.0)]);
}

#[test]
fn a_shuffle_is_seeded_and_keeps_each_row_whole() {
    let (folder, source) = (Folder::new(), sample("wine.csv"));
    let mut options = labelled("cultivar");
    options.weight_column = Some("ash".into());
    let shuffled = |seed| {
        convert(&[&source], &options, &folder.path("out"), Output::Mapped, seed).unwrap();
        rows(&Dataset::open(folder.path("out")).unwrap())
    };
    let (mut plain, mut first) = (shuffled(None), shuffled(Some(1)));
    assert!(first == shuffled(Some(1)) && first != shuffled(Some(2)) && first != plain);
    plain.sort();
    first.sort();
    assert_eq!(first, plain);
}

#[test]
fn a_conversion_that_would_lose_something_is_refused() {
    let folder = Folder::new();
    let to = |text: &str, options: &ReadOptions, output| {
        convert(&[folder.file("in", text)], options, &folder.path("out"), output, None)
    };
    assert_refused(to("x,w,y\n1,2,3\n", &weighted(), Output::Libsvm), &["row weights"]);
    assert_refused(to(TABLE, &labelled("y"), Output::Libsvm), &["'city'", "mapped file"]);
    assert_refused(to("x,y\n1,New York\n", &labelled("y"), Output::Libsvm), &["'New York'"]);
    assert_refused(to("a,b\n1,2\n", &ReadOptions::default(), Output::Mapped), &["--label", "--no-label"]);
    assert_eq!(folder.names(), ["in"]);
}

#[test]
fn sprs_views_borrow_the_map() {
    let folder = Folder::new();
    let data = Dataset::open(folder.mapped("a", "1 1:2\n1 5:3\n1 2:4", &ReadOptions::default())).unwrap();
    let view = svrg::as_sprs::<f32, u32, u64>(data.matrix()).unwrap();
    assert_eq!((view.shape(), view.get(1, 4)), ((3, 5), Some(&3.0)));
    assert!(
        matches!(data.matrix().arrays(), Some((_, _, svrg::Values::F32(values))) if std::ptr::eq(values, view.data()))
    );
    assert!(svrg::as_sprs::<f64, u32, u64>(data.matrix()).is_none());
    let copy = svrg::to_sprs(svrg::from_sprs(view).unwrap());
    assert_eq!(copy, sprs::CsMat::new((3, 5), vec![0, 1, 2, 3], vec![0, 4, 1], vec![2.0, 3.0, 4.0]));
    assert_refused(svrg::from_sprs(view.slice_outer(1..3)), &["proper_indptr"]);
    assert_eq!(svrg::from_sprs(copy.transpose_view()).unwrap().rows(), 5);
}
