//! What 64 threads would do for each engine of `auto`, counted on any machine: the passes, and the longest chain
//! of work. Prints a table. Arguments choose the problems whose names hold them.

use svrg::internal::{Synthetic, Task, longest_chain};
use svrg::{Loss, Method, Settings, SettingsBuilder, train};

const MANY: usize = 64;

fn problems() -> Vec<(&'static str, Synthetic, SettingsBuilder)> {
    let dense = |rows, cols| Synthetic { rows, cols, correlation: 0.5, ..Synthetic::default() };
    let text = |rows, cols: usize| Synthetic {
        density: 200.0 / cols as f64,
        skew: 1.0,
        unit_rows: true,
        ..Synthetic { rows, cols, ..Synthetic::default() }
    };
    let ids = |rows, cols: usize| Synthetic {
        density: 36.0 / cols as f64,
        binary: true,
        unit_rows: false,
        ..text(rows, cols)
    };
    let (plain, targets) = (Settings::builder, |data| Synthetic { task: Task::Regression, ..data });
    vec![
        ("ridge, dense", targets(dense(1_000_000, 400)), plain().loss(Loss::Squared)),
        ("logistic, dense", dense(5_000_000, 60), plain()),
        ("logistic, dense and wider", dense(600_000, 600), plain().method(Method::PreconditionedSvrg)),
        (
            "50 classes, dense",
            Synthetic { classes: 50, ..dense(80_000, 256) },
            plain().loss(Loss::Multinomial).method(Method::NewtonCg),
        ),
        ("logistic, plain text", text(400_000, 100_000), plain()),
        ("logistic, a log of IDs", ids(2_000_000, 1_000_000), plain().c(0.03)),
        ("L1 logistic, a log of IDs", ids(400_000, 400_000), plain().l1(5e-6)),
        ("logistic, text, by products", text(400_000, 100_000), plain().method(Method::NewtonCg)),
        ("L1 logistic, text", text(400_000, 100_000), plain().l1(2e-5)),
        ("hinge, dense", dense(2_000_000, 60), plain().loss(Loss::Hinge)),
        ("256 labels, text", Synthetic { task: Task::Multilabel, classes: 256, ..text(10_000, 20_000) }, plain()),
    ]
}

fn main() -> svrg::Result<()> {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!(
        "| problem | rows x columns | engine | passes on 2 threads | on {MANY} | work on 2 over the longest chain on {MANY} |"
    );
    println!("| --- | --- | --- | ---: | ---: | ---: |");
    for (name, recipe, settings) in problems() {
        if !words.is_empty() && !words.iter().any(|word| name.contains(word)) {
            continue;
        }
        let data = recipe.dataset()?;
        let fit = |threads| train(&data, &settings.clone().threads(threads).build()?).map(|trained| trained.report);
        // Work that only more threads cause is no gain, so the work is that of two.
        let ((few, work, _), (many, _, chain)) = (longest_chain(|| fit(2)), longest_chain(|| fit(MANY)));
        let (few, many, ratio) = (few?, many?, work.as_secs_f64() / chain.as_secs_f64());
        assert!([few.status, many.status] == [svrg::Status::Converged; 2], "{name} did not converge");
        let engine =
            if few.method == many.method { few.method.to_string() } else { format!("{}, {}", few.method, many.method) };
        let (rows, cols) = (recipe.rows, recipe.cols);
        println!("| {name} | {rows} x {cols} | {engine} | {:.1} | {:.1} | {ratio:.1} |", few.passes, many.passes);
    }
    Ok(())
}
