//! What each `-s` stands for.

use crate::objective::Loss;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Solver {
    pub number: i32,
    /// The `solver_type` of a model file.
    pub name: &'static str,
    /// The width of a regression's tube is filled in from `-p`.
    pub loss: Loss,
    pub default_e: f64,
}

pub const CRAMMER_SINGER: i32 = 4;
pub const ONE_CLASS: i32 = 21;

const fn solver(number: i32, name: &'static str, loss: Loss, default_e: f64) -> Solver {
    Solver { number, name, loss, default_e }
}

const SOLVERS: [Solver; 12] = [
    solver(0, "L2R_LR", Loss::Logistic, 0.01),
    solver(1, "L2R_L2LOSS_SVC_DUAL", Loss::SquaredHinge, 0.1),
    solver(2, "L2R_L2LOSS_SVC", Loss::SquaredHinge, 0.01),
    solver(3, "L2R_L1LOSS_SVC_DUAL", Loss::Hinge, 0.1),
    solver(CRAMMER_SINGER, "MCSVM_CS", Loss::Hinge, 0.1),
    solver(5, "L1R_L2LOSS_SVC", Loss::SquaredHinge, 0.01),
    solver(6, "L1R_LR", Loss::Logistic, 0.01),
    solver(7, "L2R_LR_DUAL", Loss::Logistic, 0.1),
    solver(11, "L2R_L2LOSS_SVR", Loss::SquaredEpsilonInsensitive(0.0), 0.0001),
    solver(12, "L2R_L2LOSS_SVR_DUAL", Loss::SquaredEpsilonInsensitive(0.0), 0.1),
    solver(13, "L2R_L1LOSS_SVR_DUAL", Loss::EpsilonInsensitive(0.0), 0.1),
    solver(ONE_CLASS, "ONECLASS_SVM", Loss::Hinge, 0.01),
];

impl Solver {
    pub fn numbered(number: i32) -> Option<Self> {
        SOLVERS.into_iter().find(|solver| solver.number == number)
    }

    pub fn named(name: &str) -> Option<Self> {
        SOLVERS.into_iter().find(|solver| solver.name == name)
    }

    pub fn is_regression(self) -> bool {
        !self.loss.is_classification()
    }

    pub fn is_l1(self) -> bool {
        self.name.starts_with("L1R")
    }

    pub fn is_dual(self) -> bool {
        self.name.ends_with("DUAL")
    }

    /// The loss, for a tube of half width `p`.
    pub fn loss(self, p: f64) -> Loss {
        match self.loss {
            Loss::SquaredEpsilonInsensitive(_) if p == 0.0 => Loss::Squared,
            Loss::SquaredEpsilonInsensitive(_) => Loss::SquaredEpsilonInsensitive(p),
            Loss::EpsilonInsensitive(_) => Loss::EpsilonInsensitive(p),
            loss => loss,
        }
    }

    /// The (λ₂, λ₁) beside the summed loss of LIBLINEAR's objective divided by C. Our squared loss has a ½ that its own lacks.
    pub fn strengths(self, c: f64, p: f64) -> (f64, f64) {
        let strength = if self.loss(p) == Loss::Squared { 0.5 / c } else { 1.0 / c };
        if self.is_l1() { (0.0, strength) } else { (strength, 0.0) }
    }

    /// A relative gap that is no less accurate than LIBLINEAR's stopping at `e`.
    ///
    /// Its `e` bounds a gradient, so the objective's error goes as e² where the objective is smooth,
    /// and as e where it has kinks. The factors leave room for its last step, which often overshoots.
    pub fn tolerance(self, e: f64) -> f64 {
        let tolerance = match self.loss {
            Loss::Hinge | Loss::EpsilonInsensitive(_) => 1e-4 * e,
            _ if self.is_l1() => 1e-2 * e * e,
            Loss::Logistic if self.is_dual() => 1e-7 * e * e,
            _ if self.is_dual() => 1e-5 * e * e,
            _ => 1e-3 * e * e,
        };
        tolerance.clamp(1e-13, 1e-3)
    }
}
