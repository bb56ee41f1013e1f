//! With a free intercept, a constant added to a column changes nothing but the intercept. The gap counts the
//! digits that this then loses.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg::{Loss, Solution, Status};

use crate::case::{Case, Storage};
use crate::oracle::{objective, point_of};

const COLS: usize = 6;

#[test]
fn neither_the_weights_nor_the_passes_change_and_the_gap_only_by_the_rounded_intercept() {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let storages = [Storage::Dense, Storage::Sparse, Storage::DenseColumns, Storage::SparseColumns];
    for (at, &loss) in Loss::ALL.iter().cycle().take(60).enumerate() {
        let (l2, l1) = *[(1e-3, 0.0), (0.0, 0.01), (1e-3, 0.01)].choose(&mut random).unwrap();
        let mut plain = Case::random([150, 2000][at / 12 % 2], COLS, 1.0, loss, at as u64).penalised(l2, l1);
        plain = plain.variant(1 + 2 * (at % 2)).stored(*storages.choose(&mut random).unwrap());
        // Whole numbers, which stay exact when they are shifted.
        plain.rows.iter_mut().flatten().for_each(|(_, value)| *value = (*value * 20.0).round());
        let shifts =
            [0; COLS].map(|_| 10f64.powi(random.random_range(3..=15)) * [1.0, -1.0, 0.0][random.random_range(0..3)]);
        let mut shifted = plain.clone();
        shifted.rows.iter_mut().flatten().for_each(|(col, value)| *value += shifts[*col]);

        let [Solution { coefficients: a, report: before, .. }, Solution { coefficients: b, report: after, .. }] =
            [plain.auto(), shifted.auto()];
        let told = format!(
            "{plain}, {shifts:?}: {} and {} passes, gaps {:?} and {:?}",
            before.passes, after.passes, before.gap, after.gap
        );
        assert!(
            before.status == Status::Converged && before.passes == after.passes && a.weights == b.weights,
            "{told}"
        );
        // The shifted model on the plain rows. Its terms' rounding is carried along, so that the intercept is exact.
        let mut unshifted = b.clone();
        for (intercept, weights) in unshifted.intercepts.iter_mut().zip(&b.weights) {
            let mut lost = 0.0;
            for (w, shift) in weights.iter().zip(shifts) {
                let (term, next) = (w * shift, *intercept + w * shift);
                let taken = next - *intercept;
                lost += w.mul_add(shift, -term) + (*intercept - (next - taken)) + (term - taken);
                *intercept = next;
            }
            *intercept += lost;
        }
        let [best, found] = [&a, &unshifted].map(|model| objective(&plain, &point_of(model)));
        let (loss_of_digits, gap) = (1.0 - best / found, after.gap.unwrap());
        assert!(loss_of_digits <= gap + 1e-14, "{told}: the intercept costs {loss_of_digits}");
        match after.status {
            Status::Converged => assert!(gap <= 1e-6, "{told}"),
            _ => assert!(
                loss_of_digits + before.gap.unwrap() > 0.99e-6 && after.notes[0].contains("so far from 0"),
                "{told}"
            ),
        }
        for (weights, (before, after)) in a.weights.iter().zip(a.intercepts.iter().zip(&b.intercepts)) {
            let terms = || weights.iter().zip(shifts).map(|(w, shift)| w * shift);
            let size = 1.0 + terms().map(f64::abs).sum::<f64>();
            assert!(
                loss == Loss::Multinomial || (after + terms().sum::<f64>() - before).abs() <= 1e-13 * size,
                "{told}"
            );
        }
    }
}
