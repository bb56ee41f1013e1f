//! Runs `command.txt`, which uses every flag of the release and holds what the release answered.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::in_project;

/// Adds `path:kind` for each value in `value`, and the bare path. A list's items share the path `list[]`.
fn describe(value: &Value, path: &str, found: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "bool",
        Value::Number(_) => "number",
        Value::String(_) => "text",
        Value::Array(items) => {
            items.iter().for_each(|item| describe(item, &format!("{path}[]"), found));
            "list"
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(key, field)| describe(field, &format!("{path}.{key}"), found));
            "object"
        }
    };
    found.extend([path.to_owned(), format!("{path}:{kind}")]);
}

fn check(output: &str, expected: &str, place: &str) {
    if let Some(columns) = expected.strip_prefix("columns ") {
        return assert!(output.starts_with(columns), "{place}: the columns are no longer {columns}");
    }
    let value: Value = serde_json::from_str(output).unwrap_or_else(|error| panic!("{place}: {error}"));
    let mut found = BTreeSet::new();
    describe(&value, "", &mut found);
    for word in expected.split_whitespace() {
        if let Some((key, released)) = word.split_once('=') {
            let ratio = value[key].as_f64().unwrap_or(f64::NAN) / released.parse::<f64>().unwrap();
            assert!((ratio - 1.0).abs() < 1e-5, "{place}: {key} is {}, and was {released}", value[key]);
        } else {
            assert!(found.contains(word), "{place}: there is no {word}");
        }
    }
}

fn run(line: &str, folder: &Path) -> String {
    let (line, status) = line.split_once(" -> ").unwrap_or((line, "0"));
    let mut command = Command::new(env!("CARGO_BIN_EXE_svrg"));
    let ran = command.args(line.split_whitespace()).current_dir(folder).output().unwrap();
    assert_eq!(ran.status.code(), status.parse().ok(), "svrg {line}: {}", String::from_utf8_lossy(&ran.stderr));
    String::from_utf8(ran.stdout).unwrap()
}

#[test]
fn every_flag_is_taken_and_every_key_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let table = "exported today\nid;size;zone;count;kind\n".to_owned()
        + &(0..24).map(|row| format!("{row};{},5;{};2;{}\n", row % 7, row % 3, row % 2)).collect::<String>()
        + "24;NA;1;1;0\n";
    fs::write(folder.path().join("table.csv"), table).unwrap();
    fs::write(folder.path().join("weights.txt"), "1\n3\n".repeat(30)).unwrap();
    for name in ["classes.svm", "numbers.svm"] {
        fs::copy(in_project("tests/compat").join(name), folder.path().join(name)).unwrap();
    }

    let (mut names, mut place, mut output) = (Vec::<(&str, &str)>::new(), "", String::new());
    for line in include_str!("command.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        match line.split_at(2) {
            ("= ", definition) => names.push(definition.split_once(' ').unwrap()),
            ("$ ", words) => {
                let words = names.iter().fold(words.to_owned(), |words, (name, text)| words.replace(name, text));
                (place, output) = (line, run(&words, folder.path()));
            }
            ("< ", file) => (place, output) = (line, fs::read_to_string(folder.path().join(file)).expect(file)),
            ("  ", expected) => check(&output, expected, place),
            _ => panic!("command.txt has a line of no known kind: {line}"),
        }
    }
}
