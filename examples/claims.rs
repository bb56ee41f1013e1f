//! Claim counts with exposure: a Poisson fit to a `sprs` matrix, with standard errors.

use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Poisson};
use svrg::{Examples, Loss, Settings, StandardErrors, Targets};

/// Each factor, and what it multiplies the yearly rate of claims by.
const FACTORS: [(&str, f64); 3] = [("young driver", 2.0), ("city", 1.3), ("garage", 0.8)];
const POLICIES: usize = 50_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let (mut table, mut counts, mut log_years) = (sprs::TriMat::new((POLICIES, FACTORS.len())), vec![], vec![]);
    for policy in 0..POLICIES {
        let (years, mut rate): (f64, f64) = (random.random_range(0.1..1.0), 0.1);
        for (col, (_, factor)) in FACTORS.into_iter().enumerate().filter(|_| random.random_bool(0.3)) {
            table.add_triplet(policy, col, 1.0);
            rate *= factor;
        }
        counts.push(Poisson::new(rate * years)?.sample(&mut random));
        log_years.push(years.ln());
    }

    let table: sprs::CsMat<f64> = table.to_csr();
    let examples = Examples::new(svrg::from_sprs(table.view())?, Targets::Real(&counts)).with_offsets(&log_years);
    let settings = Settings::builder().loss(Loss::Poisson).l2(1e-8).standard_errors(StandardErrors::Model).build()?;
    let fit = svrg::solve(&examples, &settings)?;

    let errors = fit.standard_errors.ok_or("the fit was cut short")?;
    for (col, (name, truth)) in FACTORS.into_iter().enumerate() {
        let (weight, margin) = (fit.coefficients.weights[0][col], 1.96 * errors.weights[0][col]);
        let [estimate, low, high] = [weight, weight - margin, weight + margin].map(f64::exp);
        println!("{name:12} {estimate:.2}, from {low:.2} to {high:.2}; generated with {truth}");
    }
    Ok(())
}
