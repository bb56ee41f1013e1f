//! The samples as other programs would save them. Each must read as the clean file does.

use std::io::Write;

use svrg::ReadOptions;

use crate::support::*;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// In two streams, as parallel compressors and `cat` make them.
fn compressed(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let halves: [&[u8]; 2] = text.as_bytes().split_at(text.len() / 2).into();
    macro_rules! packed {
        ($encoder:expr) => {
            halves
                .iter()
                .flat_map(|half| {
                    let mut encoder = $encoder;
                    encoder.write_all(half).unwrap();
                    encoder.finish().unwrap()
                })
                .collect()
        };
    }
    vec![
        ("gzip", packed!(flate2::write::GzEncoder::new(Vec::new(), Default::default()))),
        ("bzip2", packed!(bzip2::write::BzEncoder::new(Vec::new(), Default::default()))),
        ("xz", packed!(liblzma::write::XzEncoder::new(Vec::new(), 1))),
        ("zstd", packed!(zstd::Encoder::new(Vec::new(), 1).unwrap())),
    ]
}

fn forms_of_any_text(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let (marked, windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let mut forms = vec![
        ("byte-order mark", marked.clone().into()),
        ("UTF-16LE", utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("CRLF and Ctrl-Z", format!("{windows}\x1a").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("CRCRLF", text.replace('\n', "\r\r\n").into()),
        ("blank lines", format!("\n{}", text.replace('\n', "\n \n")).into()),
        ("no last newline", text.trim_end().into()),
        ("padded lines", text.replace('\n', " \n ").into()),
    ];
    forms.extend(compressed(text));
    forms
}

fn assert_all_read_alike(clean: &str, forms: Vec<(&str, Vec<u8>)>, options: &ReadOptions) {
    let right = rows(&read_with(clean, options).unwrap());
    for (name, form) in forms {
        let data = read_with(form, options).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(rows(&data), right, "{name}");
    }
}

#[test]
fn libsvm_text() {
    let text = std::fs::read_to_string(sample("wine-alcohol.svm")).unwrap();
    assert_eq!(rows(&read(&text).unwrap()), text.lines().map(|line| line.replace(":.", ":0.")).collect::<Vec<_>>());
    let mut forms = forms_of_any_text(&text);
    forms.extend([("tabs", text.replace(' ', "\t").into()), ("runs of spaces", text.replace(' ', "   ").into())]);
    assert_all_read_alike(&text, forms, &ReadOptions::default());
}

#[test]
fn a_table() {
    let text = std::fs::read_to_string(sample("wine.csv")).unwrap();
    let quoted: String = text.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\", \""))).collect();
    let european = text.replace(',', ";").replace('.', ",");
    let padding = ",".repeat(13);
    let tables = [
        ("tabs", text.replace(',', "\t")),
        ("bars", text.replace(',', "|")),
        ("blanks", text.replace(',', "  ")),
        ("semicolons", text.replace(',', ";")),
        ("decimal commas", european.clone()),
        ("tabs and decimal commas", european.replace(';', "\t")),
        ("quotes", quoted.clone()),
        ("quoted decimal commas", quoted.replace('.', ",")),
        ("a title", format!("Wines of Italy, 1991\nSource: UCI\n\n{european}")),
        ("a padded title", format!("Wines{padding}\nYear,1991{}\n{padding}\n{text}", &padding[1..])),
        ("empty rows", text.replace('\n', &format!("\n{padding}\n"))),
        ("trailing delimiters", text.replace('\n', ",,\n")),
    ];
    let mut forms = forms_of_any_text(&text);
    forms.extend(tables.map(|(name, table)| (name, table.into())));
    for label in ["cultivar", "1"] {
        assert_all_read_alike(&text, forms.clone(), &labelled(label));
    }
}

#[test]
fn compressed_data_cut_short_is_an_error() {
    let text = std::fs::read_to_string(sample("breast-cancer.svm")).unwrap();
    for (name, form) in compressed(&text) {
        assert_refused(read(&form[..form.len() - 5]), &["input", name, "cut short"]);
    }
}

#[test]
fn utf16_with_no_mark_is_read_once_it_is_named() {
    let (text, mut named) = ("1 1:0.5\n-1 2:1\n", ReadOptions::default());
    assert_refused(read(utf16(text, u16::to_le_bytes)), &["line 1", "--encoding utf-16le"]);
    named.encoding = Some("utf-16le".into());
    assert_eq!(rows(&read_with(utf16(text, u16::to_le_bytes), &named).unwrap()), rows(&read(text).unwrap()));
}

#[test]
fn zstd_with_a_long_window_is_read() {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(28).unwrap();
    encoder.write_all(b"1 1:0.5\n").unwrap();
    assert_eq!(rows(&read(encoder.finish().unwrap()).unwrap()), ["1 1:0.5"]);
}

#[test]
fn the_first_row_may_have_a_cell_of_very_many_lines() {
    let table = format!("0,\"{}\",1.5\n1,brief,2.5\n0,brief,3.5\n", "more\n".repeat(30_000));
    let mut options = labelled("1");
    (options.header, options.drop) = (Some(false), vec!["2".into()]);
    let x = read_with(table, &options).unwrap();
    assert_eq!(Vec::from_iter((0..3).flat_map(|row| x.matrix().row(row))), [(0, 1.5), (0, 2.5), (0, 3.5)]);
}

#[test]
fn too_many_columns_are_refused_under_any_delimiter() {
    for delimiter in [",", "\t"] {
        let line = vec!["1"; 1_000_001].join(delimiter) + "\n";
        assert_refused(read_with(line.repeat(3), &labelled("1")).map(drop), &["1000000"]);
    }
}
