//! Signals, full disks and closed pipes.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use svrg::Model;

use crate::support::*;

const ENDLESS: &str = "--method svrg --tol 0 --max-passes 1e15 --max-seconds 300";
const HANG: Duration = Duration::from_secs(200);

fn start(folder: &Folder, line: &str) -> Child {
    folder.command(SVRG, line).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn wait_until(child: &mut Child, condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(child.try_wait().unwrap().is_none() && began.elapsed() < HANG, "the command ended or hung");
        std::thread::sleep(Duration::from_micros(200));
    }
}

fn shell(folder: &Folder, script: &str) -> Ran {
    folder.command("sh", "-c").arg(script).arg(SVRG).output().unwrap().into()
}

/// Two rows with so many features that writing their model takes a while.
fn wide_rows() -> String {
    let row = |label: i32| {
        format!("{label}{}\n", (1..50_000).map(|at| format!(" {at}:{}", at % 7 + label)).collect::<String>())
    };
    row(1) + &row(2)
}

/// Whether the child has begun to write an output: a file that has no name yet, or a temporary one.
fn is_writing(folder: &Folder, child: u32) -> bool {
    let is_draft = |path: &PathBuf| {
        let name = path.read_link().unwrap_or_else(|_| path.clone()).to_string_lossy().into_owned();
        (name.ends_with(".tmp") || name.ends_with("(deleted)")) && path.metadata().is_ok_and(|file| file.len() > 0)
    };
    let open = std::fs::read_dir(format!("/proc/{child}/fd")).into_iter().flatten().flatten();
    open.map(|entry| entry.path()).chain(folder.listing()).any(|path| is_draft(&path))
}

/// A fit that would never end, once it is under way.
fn endless_fit(folder: &Folder, launcher: &str) -> Child {
    let line = format!("train breast-cancer.svm -o m --json {ENDLESS} --checkpoint c --checkpoint-every 0");
    let mut command = folder.command("sh", "-c");
    command.arg(format!("{launcher} exec \"$0\" {line}")).arg(SVRG).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    wait_until(&mut child, || folder.path("c").exists());
    child
}

#[test]
fn a_request_to_finish_saves_the_best_model_so_far() {
    // `timeout` sends SIGTERM twice, and `nohup` has SIGHUP ignored.
    for (launcher, signals, status) in
        [("", "INT", 130), ("", "TERM TERM", 143), ("", "XCPU", 152), ("trap '' HUP;", "HUP TERM", 143)]
    {
        let folder = Folder::new();
        let child = endless_fit(&folder, launcher);
        shell(&folder, &format!("for signal in {signals}; do kill -$signal {}; done", child.id()));
        let ran = Ran::from(child.wait_with_output().unwrap());
        let report: serde_json::Value = serde_json::from_str(&ran.out).unwrap();
        assert!(ran.status == Some(status) && report["status"] == "interrupted", "{ran:?}");
        assert!(number(&report["objective"]) < std::f64::consts::LN_2);
        assert_eq!(folder.read_json("m")["training"]["objective"], report["objective"]);
    }
}

#[test]
fn no_signal_leaves_a_temporary_file_or_touches_the_old_one() {
    let folder = Folder::new();
    folder.write("out.svm", "old");
    let before = folder.listing();
    for signal in ["TERM", "USR1"].into_iter().chain(cfg!(target_os = "linux").then_some("KILL")) {
        let mut child = start(&folder, "generate --rows 3000000 -o out.svm");
        let id = child.id();
        wait_until(&mut child, || is_writing(&folder, id));
        shell(&folder, &format!("kill -{signal} {id}"));
        assert_eq!(child.wait().unwrap().code(), None, "{signal}");
        assert_eq!((folder.read("out.svm"), folder.listing()), ("old".into(), before.clone()), "{signal}");
    }
}

#[test]
fn a_model_whose_path_is_taken_during_the_fit_is_saved_beside_it() {
    let folder = Folder::new();
    let child = endless_fit(&folder, "");
    std::fs::create_dir(folder.path("m")).unwrap();
    folder.write("m.saved", "an earlier one");
    shell(&folder, &format!("kill -TERM {}", child.id()));
    let ran = Ran::from(child.wait_with_output().unwrap());
    assert!(ran.status == Some(1) && ran.err.contains("m: is a folder; the model is saved as m.saved-2"), "{ran:?}");
    assert_eq!(Model::load(folder.path("m.saved-2")).unwrap().features().len(), 30);
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_that_no_rename_can_replace_is_refused_before_the_fit() {
    let folder = Folder::new();
    folder.write("m", "old");
    let other_user =
        "chmod 1777 . && chmod 666 m && cp \"$0\" svrg && setpriv --reuid 65534 --regid 65534 --clear-groups";
    let mounted = "unshare -rm sh -c 'mount --bind m m && exec \"$@\"' -";
    for (setting, program, cause) in
        [(other_user, "./svrg", "sticky folder"), (mounted, "\"$0\"", "is mounted on its own")]
    {
        if shell(&folder, &format!("{setting} {program} --version")).status != Some(0) {
            assert!(std::env::var_os("CI").is_none(), "CI must allow: {setting}");
            writeln!(std::io::stderr(), "SKIPPED for want of privileges: {cause}").unwrap();
            continue;
        }
        let ran = shell(&folder, &format!("{setting} {program} train breast-cancer.svm -o m {ENDLESS}"));
        assert!(ran.status == Some(1) && ran.err.contains(cause), "{ran:?}");
        assert_eq!(folder.read("m"), "old");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_behind_a_descriptor_is_replaced_and_not_appended_to() {
    let folder = Folder::new();
    folder.ok("train breast-cancer.svm -o m");
    for path in ["/proc/self/fd/3", "/dev/fd/3", "/proc/$$/fd/3", "/proc/self/cwd/held"] {
        folder.write("held", &"a longer, older text".repeat(1000));
        let ran = shell(&folder, &format!("exec 3>>held; \"$0\" train breast-cancer.svm -o {path}"));
        assert!(ran.status == Some(0) && folder.read("held") == folder.read("m"), "{path}: {ran:?}");
    }
    assert_eq!(shell(&folder, "\"$0\" train breast-cancer.svm -o /proc/self/fd/1").out, folder.read("m"));
}

#[test]
fn work_goes_on_where_the_system_refuses_threads() {
    let folder = Folder::new();
    folder.write("wide", &wide_rows().repeat(8));
    for line in ["liblinear train -q wide out", "predict out wide --output score -o out2", "convert wide -o out2"] {
        folder.ok(line);
        let read = || ["out", "out2"].map(|name| std::fs::read(folder.path(name)).ok());
        let right = read();
        // No thread can have so large a stack.
        let ran =
            Ran::from(folder.command(SVRG, line).env("RUST_MIN_STACK", (1u64 << 50).to_string()).output().unwrap());
        assert!(ran.status == Some(0) && read() == right, "{line}: {ran:?}");
    }
}

#[test]
fn ctrl_c_ends_a_search_and_leaves_the_old_model() {
    let folder = Folder::new();
    folder.write("m", "old");
    folder.write("d.csv", "kind,label\na,0\nb,1\na,0\nb,1\nb,0\na,1\n");
    let mut child = start(&folder, &format!("tune d.csv -o m --folds 2 {ENDLESS} --fold-tol 0"));
    // The note on the text column is the last thing before the search.
    let mut notes = BufReader::new(child.stderr.take().unwrap());
    notes.read_line(&mut String::new()).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    shell(&folder, &format!("kill -INT {}", child.id()));
    let status = child.wait().unwrap();
    assert!(status.code() == Some(130) || std::os::unix::process::ExitStatusExt::signal(&status) == Some(2));
    assert_eq!(folder.read("m"), "old");
}

#[test]
fn a_fit_killed_while_it_writes_goes_on_from_a_whole_checkpoint() {
    let folder = Folder::new();
    folder.write("d", &wide_rows());
    let optimum = number(&folder.json("train d -o m -C 0.001")["objective"]);
    let old = folder.read("m");
    let mut child = start(&folder, &format!("train d -o m -C 0.001 {ENDLESS} --checkpoint c --checkpoint-every 0"));
    wait_until(&mut child, || folder.path("c").exists());
    let id = child.id();
    wait_until(&mut child, || is_writing(&folder, id));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(folder.read("m") == old);
    assert!(Model::load(folder.path("c")).unwrap().weights()[0].iter().any(|&weight| weight != 0.0));
    let resumed = folder.json("train d -o c -C 0.001 --warm-start c --trace t");
    assert_close(&[number(&resumed["objective"]) / optimum], &[1.0], 2e-6);
    let first: f64 = folder.read("t").lines().nth(1).unwrap().split(',').nth(6).unwrap().parse().unwrap();
    assert!(first < std::f64::consts::LN_2 - 1e-6, "the fit began at {first}, as a cold one does");
}

#[test]
fn a_full_disk_leaves_the_old_file_and_nothing_else() {
    let folder = Folder::new();
    folder.write("wide", &wide_rows());
    folder.write("long", &"1 1:0.3\n".repeat(5000));
    folder.ok("train wide -o m");
    folder.write("out", "old");
    let before = folder.listing();
    for line in ["train wide -o out", "predict m long --output score -o out", "liblinear train wide out"] {
        let ran = shell(&folder, &format!("ulimit -f 8; \"$0\" {line}"));
        assert!(ran.status == Some(1) && ran.err.contains("out: File too large"), "{line}: {ran:?}");
        assert_eq!((folder.read("out"), folder.listing()), ("old".into(), before.clone()));
    }
    let ran = shell(&folder, "ulimit -f 8; \"$0\" train wide -o /dev/null --checkpoint out --checkpoint-every 0");
    assert!(ran.status == Some(0) && ran.err.matches("no checkpoint").count() == 1, "{ran:?}");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    folder.ok("train breast-cancer.svm -o m");
    folder.write("long", &"1 1:0.3\n".repeat(100_000));
    let ran = shell(&folder, "{ \"$0\" predict m long --output score; echo $? >status; } | head -1");
    assert_eq!((ran.out.lines().count(), ran.err.as_str(), folder.read("status").as_str()), (1, "", "0\n"));

    // Nor does it cost the model, or hide how the fit ended.
    let mut child = start(&folder, "train - --max-epochs 1");
    drop((child.stdout.take(), child.stderr.take()));
    child.stdin.take().unwrap().write_all(folder.read("breast-cancer.svm").as_bytes()).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(3));
    Model::load(folder.path("stdin.model.json")).unwrap();
}

#[test]
fn a_model_passes_through_a_pipe() {
    let folder = Folder::new();
    let ran = shell(&folder, "\"$0\" train breast-cancer.svm -o - | \"$0\" predict /dev/stdin breast-cancer.svm");
    assert!(ran.out.lines().count() == 569 && ran.err.contains("converged"), "{}", ran.err);
}

#[test]
fn an_input_is_known_under_another_name() {
    let folder = Folder::new();
    std::os::unix::fs::symlink("breast-cancer.svm", folder.path("link")).unwrap();
    folder.fails("train breast-cancer.svm -o link", 2, "is an input");
    if cfg!(target_os = "linux") {
        assert!(shell(&folder, "\"$0\" train - -o link <breast-cancer.svm").err.contains("is an input"));
    }
}

#[test]
fn a_model_that_nobody_reads_does_not_outlast_repeated_requests() {
    let folder = Folder::new();
    folder.write("wide.svm", &wide_rows());
    let mut child = start(&folder, "train wide.svm -q -o -");
    std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    let began = Instant::now();
    while child.try_wait().unwrap().is_none() {
        assert!(began.elapsed() < HANG, "the command hung");
        shell(&folder, &format!("kill -TERM {}; sleep 0.1", child.id()));
    }
    assert_eq!(Ran::from(child.wait_with_output().unwrap()).status, Some(143));
}

#[test]
fn a_file_that_is_replaced_keeps_its_group() {
    use std::os::unix::fs::MetadataExt;
    let folder = Folder::new();
    folder.write("m", "old");
    if std::os::unix::fs::chown(folder.path("m"), None, Some(65534)).is_err() {
        assert!(std::env::var_os("CI").is_none(), "CI must allow a change of group");
        return writeln!(std::io::stderr(), "SKIPPED for want of privileges: a change of group").unwrap();
    }
    folder.ok("train breast-cancer.svm -o m");
    assert!(folder.read("m") != "old" && folder.path("m").metadata().unwrap().gid() == 65534);
}
