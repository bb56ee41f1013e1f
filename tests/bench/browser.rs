//! A report, as headless Chromium lays it out.

use std::io::Write;
use std::process::Command;

use crate::support::Folder;

const BROWSERS: [&str; 3] = ["chromium", "chromium-browser", "google-chrome"];

#[test]
fn no_text_is_clipped_or_covers_anything() {
    let is_installed = |name: &&str| Command::new(name).arg("--version").output().is_ok_and(|it| it.status.success());
    let Some(browser) = BROWSERS.into_iter().find(is_installed) else {
        assert!(std::env::var_os("CI").is_none(), "CI is set, and none of {BROWSERS:?} is installed");
        // The harness hides what `eprintln!` prints in a test that passes.
        return writeln!(std::io::stderr(), "SKIPPED the browser test: none of {BROWSERS:?} is installed").unwrap();
    };
    let (folder, name) = (Folder::new(), if cfg!(unix) { "<b>&amp;.svm" } else { "&amp;.svm" });
    std::fs::rename(folder.path("two.svm"), folder.path(name)).unwrap();
    folder.results(&format!("sweep {name} --l2 0.01 --threads 1,2 --max-passes 60"));
    let page = format!("{}<script>{}</script>", folder.read("out/report.html"), include_str!("inspect.js"));
    std::fs::write(folder.path("page.html"), page).unwrap();
    // Containers, where tests often run as root, cannot give Chromium its sandbox. The page is our own.
    let output = Command::new(browser)
        .args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run"])
        .args(["--window-size=800,900", "--dump-dom"])
        .arg(format!("--user-data-dir={}", folder.path("profile").display()))
        .arg(folder.path("page.html"))
        .output()
        .unwrap();
    let dom = String::from_utf8_lossy(&output.stdout);
    let verdict = dom.split_once("<title>").and_then(|(_, rest)| Some(rest.split_once("</title>")?.0));
    assert_eq!(verdict, Some("7 figures; faults: none"), "{}", String::from_utf8_lossy(&output.stderr));
}
