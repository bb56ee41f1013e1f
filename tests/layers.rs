//! Imports point one way, so no two folders depend on each other.

use std::fs;
use std::path::Path;

/// From the top down: a module may use only itself and those after it.
const LAYERS: &[&str] = &[
    "bench",
    "interface",
    "fit",
    "model",
    "solvers",
    "solvers::support",
    "solvers::auto",
    "solvers::papers",
    "solvers::reduction",
    "solvers::row_space",
    "solvers::interior",
    "solvers::gram",
    "solvers::working_set",
    "solvers::effects",
    "solvers::newton",
    "solvers::sdca",
    "solvers::batches",
    "solvers::offer",
    "solvers::survey",
    "solvers::glance",
    "solvers::resting",
    "solvers::quadratic",
    "solvers::driver",
    "solvers::trail",
    "solvers::anchor",
    "solvers::damping",
    "solvers::search",
    "solvers::costs",
    "solvers::solver",
    "solvers::method",
    "theory",
    "objective",
    "design",
    "io",
    "io::arrow",
    "io::table",
    "io::table::bases",
    "io::table::totals",
    "io::table::remarks",
    "io::table::one_row",
    "io::table::like",
    "io::table::crosses",
    "io::table::survey",
    "io::table::tally",
    "io::table::encode",
    "io::table::oddities",
    "io::table::answers",
    "io::table::roles",
    "io::table::source",
    "io::table::kept",
    "io::table::dictionary",
    "io::table::csv",
    "io::table::typed",
    "io::table::heading",
    "io::table::row",
    "io::libsvm",
    "io::mapped",
    "io::blocks",
    "io::file",
    "io::options",
    "io::dataset",
    "io::spelling",
    "io::pipeline",
    "io::limits",
    "io::message",
    "runtime",
    "examples",
    "choice",
    "names",
    "error",
];

/// The place of the longest layer that a path begins with.
fn depth(path: &[&str]) -> Option<usize> {
    (1..=path.len()).rev().find_map(|len| LAYERS.iter().position(|layer| *layer == path[..len].join("::")))
}

/// Each path that `code`, in `module`, names from `crate` or from `super`.
fn paths_in<'a>(code: &'a str, module: &[&'a str]) -> Vec<Vec<&'a str>> {
    let words = code.split(|letter: char| !(letter.is_alphanumeric() || letter == '_' || letter == ':'));
    let resolve = |word: &'a str| {
        let parts: Vec<_> = word.split("::").collect();
        let ups = parts.iter().take_while(|&&part| part == "super").count();
        match parts.as_slice() {
            ["crate", rest @ ..] if !rest.is_empty() => Some(rest.to_vec()),
            _ if ups > 0 && parts.len() > ups => Some([&module[..module.len() - ups], &parts[ups..]].concat()),
            _ => None,
        }
    };
    words.filter_map(resolve).collect()
}

fn faults_of(source: &str, module: &[&str]) -> Vec<String> {
    let name = module.join("::");
    let Some(own) = depth(module) else { return vec![format!("{name} is in no layer")] };
    let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code = product.lines().filter(|line| !line.trim_start().starts_with("//"));
    let upward = code.flat_map(|line| paths_in(line, module)).filter(|path| depth(path).is_none_or(|used| used < own));
    upward.map(|path| format!("{name} uses {}", path.join("::"))).collect()
}

fn faults_under(folder: &Path, module: &[&str]) -> Vec<String> {
    let mut faults = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let inner = [module, if stem == "mod" { &[] } else { std::slice::from_ref(&stem) }].concat();
        // The command is a crate of its own, above all of these.
        if ["tests", "cli", "lib"].contains(&stem) {
            continue;
        } else if path.is_dir() {
            faults.extend(faults_under(&path, &inner));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            faults.extend(faults_of(&fs::read_to_string(&path).unwrap(), &inner));
        }
    }
    faults
}

#[test]
fn imports_point_down() {
    let faults = faults_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn an_import_that_points_up_is_found_however_it_is_spelt() {
    for code in ["use crate::fit::Settings;", "use super::super::fit;", "let _ = crate::Settings::default();"] {
        assert_eq!(faults_of(code, &["objective", "loss"]).len(), 1, "{code}");
    }
    assert!(faults_of("use crate::runtime::Team;\nuse super::Problem;", &["objective", "loss"]).is_empty());
}

/// All the code of a file, or of a folder's files.
fn code_of(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| code_of(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_none_or(|extension| extension != "rs") => String::new(),
        Err(_) => fs::read_to_string(path).unwrap().split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned(),
    }
}

/// Those that lead to a circle, among modules that name each other after `root`.
fn in_circles(mut modules: Vec<(String, String)>, root: &str) -> Vec<String> {
    let uses = |code: &str, name: &str| {
        let mut lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
        lines.any(|line| ["::", ";"].iter().any(|end| line.contains(&format!("{root}{name}{end}"))))
    };
    let is_leaf = |(own, code): &(String, String), all: &[(String, String)]| {
        all.iter().all(|(name, _)| name == own || !uses(code, name))
    };
    while let Some(leaf) = modules.iter().position(|module| is_leaf(module, &modules)) {
        modules.swap_remove(leaf);
    }
    modules.into_iter().map(|(name, _)| name).collect()
}

#[test]
fn the_command_the_benchmarks_and_the_kernels_have_no_circles() {
    let pair = [("a", "use crate::b::B;"), ("b", "use crate::a;")].map(|(name, code)| (name.into(), code.into()));
    assert_eq!(in_circles(pair.into(), "crate::"), ["a", "b"]);
    for (folder, root) in [("src/cli", "crate::"), ("src/bench", "crate::"), ("kernels/src", "crate::")] {
        let paths = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
        let module = |path: &Path| {
            let code = code_of(path).replace("crate::bench::", root);
            let code = if path.is_dir() { code.replace("super::super::", root) } else { code.replace("super::", root) };
            (path.file_stem().unwrap().to_str().unwrap().to_owned(), code)
        };
        let modules = paths.map(|entry| module(&entry.unwrap().path())).collect();
        assert_eq!(in_circles(modules, root), [""; 0], "{folder}");
    }
}
