//! "Speed maintained SVRG", algorithms 2 (SMSVRG) and 3 (SMSVRG+).
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! SVRG with the last iterate as the snapshot. Every m₀ steps, the loop ends if
//! ‖xₜ − xₜ₋ₘ₀‖ > ‖xₜ₋ₘ₀ − xₜ₋₂ₘ₀‖. The window m₀ is a tenth of a pass. After a loop of e passes,
//! SMSVRG+ makes it ⌊e⌋ + 1 times that. The paper has no default step, and this takes Free-SVRG's.
//!
//! Departure: a loop ends after 100 windows at most, as one without noise never speeds up.

use super::PLAIN;
use super::setup::Recipe;
use super::solver::Rule;
use crate::solvers::method::Method;
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

/// At first this is ten passes, beyond which the paper finds that the length of a loop no longer matters.
const MOST_WINDOWS: usize = 100;

pub(super) static RECIPE: Recipe = Recipe {
    own_loop: Some(|_, _, pass| pass / 10.0),
    is_loop_fixed: false,
    ..Recipe::new(|setup, portion, _| {
        let (x, pass) = (Iterate::new(portion, PLAIN), (setup.method == Method::SmSvrgPlus).then(|| setup.pass()));
        Box::new(SpeedMaintained { x, step: setup.step, first_window: setup.steps, window: setup.steps, pass })
    })
};

struct SpeedMaintained {
    x: Iterate,
    step: f64,
    first_window: usize,
    window: usize,
    /// The steps in a pass, if the window adapts.
    pass: Option<f64>,
}

impl Rule for SpeedMaintained {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        self.x.restart(Some(snapshot.point), Some(snapshot.gradient));
        next.copy_from_slice(snapshot.point);
        let (mut windows, mut last_speed) = (0, f64::INFINITY);
        while windows < MOST_WINDOWS && !worker.is_stopped() {
            self.x.svrg_steps(worker, snapshot, self.step, self.window, false);
            let [speed] = worker.summed_over_columns([self.x.write_over(next)]);
            windows += 1;
            if speed > std::mem::replace(&mut last_speed, speed) {
                break;
            }
        }
        if let Some(pass) = self.pass {
            let passes = (windows as f64 * self.window as f64 / pass) as usize;
            self.window = self.first_window.saturating_mul(passes.saturating_add(1));
        }
    }
}
