//! The theory's batch size, step and loop length for a problem, and Free-SVRG run with them.

use svrg::theory::{Constants, Expected, free_svrg};
use svrg::{Batch, Dataset, Method, Settings};

fn main() -> svrg::Result<()> {
    let data = Dataset::open(concat!(env!("CARGO_MANIFEST_DIR"), "/datasets/breast-cancer.svm"))?;
    let examples = data.classification()?;
    let settings = Settings::builder().l2(2.0).intercept(false).standardize(true).method(Method::FreeSvrg).build()?;

    let constants = Constants::of(&examples, &settings)?;
    println!("L = {:.2}, Lmax = {:.1}, μ = {}", constants.l, constants.l_max, constants.mu);
    // Up to this size, a batch costs no more gradients than single rows do, and can be spread over the cores.
    let shared = free_svrg::batch_shared(&constants);
    for batch in [1, shared, constants.rows] {
        let expected = Expected::nice(&constants, batch);
        let (step, best_loop) = (free_svrg::step(expected), free_svrg::best_loop(expected, constants.mu));
        let fit = svrg::solve(&examples, &settings.to_builder().batch(Batch::Rows(batch)).step(step).build()?)?;
        println!("b = {batch:3}: step {step:.4}, m* = {best_loop:3.0}, {:.0} passes", fit.report.passes);
    }
    Ok(())
}
