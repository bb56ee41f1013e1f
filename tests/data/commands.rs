//! `convert`, `info` and `generate`, with pipes, full disks and little memory.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::support::*;

const SVRG: &str = env!("CARGO_BIN_EXE_svrg");

/// Runs a script in `folder`, where `svrg` is the command and `$WINE` the sample table.
fn shell(folder: &Folder, script: &str) -> Output {
    let script = format!("svrg() {{ \"$SVRG\" \"$@\"; }}; {script}");
    let mut command = Command::new("sh");
    command.args(["-c", &script]).env("SVRG", SVRG).env("WINE", sample("wine.csv")).current_dir(folder.path(""));
    command.output().unwrap()
}

#[track_caller]
fn stdout(folder: &Folder, script: &str) -> String {
    let output = shell(folder, script);
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_fails(folder: &Folder, script: &str, status: i32, part: &str) {
    let output = shell(folder, script);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(status) && message.contains(part), "{script}: {}, {message}", output.status);
}

#[test]
fn info_describes_a_table_and_its_mapped_file_alike() {
    let folder = Folder::new();
    let info = |script| serde_json::from_str::<Value>(&stdout(&folder, script)).unwrap();
    let mut text = info("svrg info \"$WINE\" --label cultivar --json");
    assert_eq!([&text["rows"], &text["features"], &text["nonzeros"]], [178, 13, 178 * 13]);
    assert_eq!([&text["class_counts"], &text["value_range"]], [&json!([59, 71, 48]), &json!([0.13, 1680.0])]);
    (text["mapped"], text["verified"]) = (true.into(), true.into());
    assert_eq!(info("svrg convert \"$WINE\" --label 1 -o wine.csr && svrg info wine.csr --verify --json"), text);
    let shown = stdout(&folder, "svrg info wine.csr --verify");
    assert!(shown.contains("3 classes: A (59), B (71), C (48)") && shown.contains("checksums  correct"), "{shown}");
    assert_fails(
        &folder,
        "printf x | dd of=wine.csr bs=1 seek=999 conv=notrunc; svrg info wine.csr --verify",
        1,
        "checksum",
    );
}

#[test]
fn every_format_passes_through_pipes() {
    let folder = Folder::new();
    folder.file("towns", "age;pets;cars;y\n1,5;0;1;no\n2;1;0;yes\n");
    let script = "gzip -c towns | svrg convert - -o - | svrg convert /dev/stdin --to libsvm -o /dev/stdout";
    assert_eq!(stdout(&folder, script), "no 1:1.5 3:1\nyes 1:2 2:1\n");
    let appended = "echo first > log; svrg convert towns --to libsvm -o /dev/stdout >> log; head -n 2 log";
    assert_eq!(stdout(&folder, appended), "first\nno 1:1.5 3:1\n");
    let closed = shell(&folder, "svrg generate --rows 1000000000 -o - | head -n 1");
    assert_eq!((closed.stdout.iter().filter(|&&byte| byte == b'\n').count(), closed.stderr), (1, vec![]));
}

#[test]
fn wrong_usage_ends_with_status_2() {
    let folder = Folder::new();
    assert_fails(&folder, "svrg generate -o a.svm --density -1", 2, "density must be");
    assert_fails(&folder, "svrg generate -o a.csv", 2, "LIBSVM text");
    assert_fails(&folder, "svrg info \"$WINE\" --missing maybe", 2, "zero, mean, drop");
    assert!(folder.names().is_empty());
    assert_fails(&folder, "echo 1 1:1 > a.svm; svrg convert a.svm -o ./a.svm", 2, "is an input");
}

#[test]
fn bad_input_and_a_full_disk_leave_the_old_file() {
    let folder = Folder::new();
    for name in ["out.csr", "out.svm"] {
        let path = folder.file(name, "old");
        assert_fails(
            &folder,
            &format!("printf '1 1:1\\n1 1:nan' | svrg convert - -o {name}"),
            1,
            "standard input, line 2",
        );
        // A limit on the size of files fails a write part way, as a full disk does. The smallest
        // strikes the scratch file, and the next the output, which is a little larger.
        for (blocks, rows) in [(8, 1000), (1, 3)] {
            assert_fails(
                &folder,
                &format!("ulimit -f {blocks}; svrg generate --rows {rows} --cols 17 -o {name}"),
                1,
                name,
            );
        }
        assert_eq!((fs::read(&path).unwrap(), folder.names()), (b"old".to_vec(), vec![name.to_owned()]));
        fs::remove_file(path).unwrap();
    }
}

#[cfg(target_os = "linux")]
#[test]
fn under_a_memory_cap_reading_refuses_and_converting_works() {
    let folder = Folder::new();
    let line: String = (1..=99).map(|index| format!(" {index}:1")).collect();
    let rows = format!("yes '1 0:1e99{line}' | head -n 40000");
    assert_fails(&folder, &format!("ulimit -d 32000; {rows} | svrg info - --threads 2"), 1, "svrg convert");
    let converted =
        format!("ulimit -d 32000; {rows} | svrg convert - -o a.csr --threads 2 && svrg info a.csr --threads 2");
    assert!(stdout(&folder, &converted).contains("4000000"));
}

#[test]
fn an_endless_line_is_refused_at_the_limit() {
    assert_fails(
        &Folder::new(),
        "(echo 1 1:1; tr '\\0' 1 < /dev/zero) | svrg info -",
        1,
        "line 2: the line is longer than the limit of 128 MiB",
    );
}

#[test]
fn a_packed_file_trains_predicts_and_tunes_as_the_text_does() {
    let folder = Folder::new();
    stdout(
        &folder,
        "svrg generate -o a.svm --rows 300 --cols 500 --density 0.05 && svrg convert a.svm --pack -o a.csr",
    );
    let run = |data: &str| {
        let fit = format!("svrg tune {data} -q --tol 1e-10 -o m.json && svrg predict m.json {data} -q -o -");
        stdout(&folder, &fit)
    };
    let labels = run("a.svm");
    assert!(labels.lines().count() == 300 && run("a.csr") == labels);
    assert_fails(&folder, "svrg convert a.csr --pack -o b.svm", 2, "--pack is for mapped files");
}
