//! Records the commit and the compiler, which a benchmark's results name.

use std::path::Path;
use std::process::Command;

fn output(program: &str, arguments: &[&str]) -> String {
    let ran = Command::new(program).args(arguments).output().ok().filter(|ran| ran.status.success());
    ran.map_or(String::new(), |ran| String::from_utf8_lossy(&ran.stdout).trim().to_owned())
}

fn main() {
    // A package that is unpacked within another project must not take that one's commit.
    let is_checkout = Path::new(".git").exists() && std::env::var_os("CARGO_FEATURE_CLI").is_some();
    let watched = if is_checkout { output("git", &["rev-parse", "--git-path", "logs/HEAD"]) } else { String::new() };
    let commit = if is_checkout { output("git", &["rev-parse", "--short=12", "HEAD"]) } else { String::new() };
    println!("cargo::rerun-if-changed={}", if Path::new(&watched).exists() { &watched } else { "build.rs" });
    println!("cargo::rustc-env=SVRG_COMMIT={commit}");
    println!("cargo::rustc-env=SVRG_COMPILER={}", output(&std::env::var("RUSTC").unwrap_or_default(), &["--version"]));
}
