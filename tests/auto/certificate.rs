//! The gap is never below the true error, wherever a fit ends.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::{Loss, Status};

use crate::case::{Case, Storage};
use crate::penalties::shapes;
use crate::trial::{Known, Trial};

fn random_problem(random: &mut Pcg64Mcg) -> Known {
    let (rows, cols) = (random.random_range(8..30), random.random_range(1..12));
    let case =
        Case::random(rows, cols, random.random_range(0.3..1.0), *Loss::ALL.choose(random).unwrap(), random.random());
    let [l2, l1] = [0; 2].map(|_| 10f64.powf(random.random_range(-4.0..0.0)));
    let (l2, l1) = *[(l2, 0.0), (l2, 0.0), (0.0, l1), (l2, l1)].choose(random).unwrap();
    let spread = *[0.0, 0.0, 1.0, 3.0].choose(random).unwrap();
    let scales: Vec<_> = (0..cols).map(|_| 10f64.powf(spread * random.random_range(-1.0..1.0))).collect();
    let mut case = case.penalised(l2, l1).scaled(|col| scales[col]).variant(random.random_range(0..4));
    // No class may be left without weight.
    case.weights.iter_mut().flatten().for_each(|weight| *weight += 0.01);
    match random.random_range(0..12) {
        8.. if rows > 3 * cols => Known::new(case.shaped(shapes(cols).choose(random).unwrap().clone())),
        0 => Known::new(case).tiled(520 / cols + 1, 16),
        1 => Known::new(case.stored(Storage::Dense)).tiled(1, 8),
        2 => Known::new(case.stored(Storage::Dense)).repeated(60),
        _ => Known::new(case),
    }
}

#[test]
fn at_loose_tolerances_and_cut_budgets() {
    let (mut trial, mut random) = (Trial::default(), Pcg64Mcg::seed_from_u64(0));
    let (mut cut, mut converged) = (0, 0);
    for _ in 0..240 {
        let known = random_problem(&mut random);
        for method in known.case.methods() {
            let mut settings = known.case.settings(method);
            settings.tol = *[0.0, 0.3, 1e-2, 1e-4, 1e-6].choose(&mut random).unwrap();
            settings.max_epochs = *[Some(0), Some(1), Some(2), Some(5), None, None].choose(&mut random).unwrap();
            settings.max_passes = *[1.5, 7.0, 60.0, 60.0].choose(&mut random).unwrap();
            (settings.seed, settings.full_trace) = (random.random(), random.random_bool(0.3));
            settings.threads = Some(random.random_range(1..=3));
            let solution = known.case.solve(&settings);
            trial.honest(&known, &settings, &solution);
            // A gap of 1 is true of any point, so only the others show anything.
            let is_telling = solution.report.gap.is_some_and(|gap| (1e-8..1.0).contains(&gap));
            cut += usize::from(is_telling && solution.report.status == Status::Budget);
            converged += usize::from(is_telling && solution.report.status == Status::Converged);
        }
    }
    assert!(cut > 50 && converged > 40, "{cut} were cut, and {converged} converged");
}
