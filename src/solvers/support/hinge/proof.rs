//! A label's duality gap, in double precision, once a scan has shown that no row outside its set has slack.
//!
//! It takes nothing from the ascent but the point and α. Any α within its bounds, with Σ αᵢyᵢ = 0 if there is an
//! intercept, gives the lower bound D = Σ αᵢ − Σ αᵢ²/(4Cᵢ) − ‖Σ αᵢyᵢxᵢ‖²/2, whose second sum the plain hinge has not.

use svrg_kernels::Rows;

use super::{Fit, Member, Shared, loss};
use crate::runtime::zeros;
use crate::solvers::support::rounds::Proof;

pub(super) struct Prover<'s> {
    shared: &'s Shared<'s>,
    /// A number for each column, which is 0 between uses.
    dense: Vec<f64>,
}

fn sign(member: &Member) -> f64 {
    if member.is_positive { 1.0 } else { -1.0 }
}

impl<'s> Prover<'s> {
    pub fn new(shared: &'s Shared<'s>) -> Self {
        Self { shared, dense: zeros(shared.x.cols()) }
    }

    fn costs(&self, fit: &Fit) -> Vec<f64> {
        fit.members.iter().map(|member| self.shared.cost_of(&fit.label, member.row, member.is_positive)).collect()
    }

    fn slacks(&mut self, Fit { point, members, .. }: &Fit) -> Vec<f64> {
        point.weights.iter().for_each(|&(col, weight)| self.dense[col as usize] = weight);
        let (rows, mut slacks) = (Vec::from_iter(members.iter().map(|member| member.row)), vec![0.0; members.len()]);
        self.shared.isa.dots(&self.shared.x, Rows::list(&rows), &self.dense, 1, &mut slacks);
        slacks.iter_mut().zip(members).for_each(|(out, member)| *out = 1.0 - sign(member) * (*out + point.intercept));
        point.weights.iter().for_each(|&(col, _)| self.dense[col as usize] = 0.0);
        slacks
    }

    /// D is the first of these, less half the second.
    fn dual_sums(&mut self, members: &[Member], costs: &[f64]) -> (f64, f64) {
        let (x, mut sum, mut square) = (&self.shared.x, 0.0, 0.0);
        let held = || members.iter().zip(costs).filter(|(member, _)| member.dual > 0.0);
        let (rows, factors): (Vec<_>, Vec<_>) =
            held().map(|(member, _)| (member.row, sign(member) * member.dual)).unzip();
        self.shared.isa.axpys(x, Rows::list(&rows), &factors, 1, &mut self.dense);
        for (member, cost) in held() {
            sum += member.dual;
            square += if self.shared.is_squared { 0.5 * member.dual * member.dual / cost } else { 0.0 };
        }
        // One dense row has every column.
        for &row in rows.iter().take(if x.is_dense() { 1 } else { rows.len() }) {
            x.each_entry(row as usize, |col, _| square += std::mem::take(&mut self.dense[col]).powi(2));
        }
        (sum, square)
    }

    /// Gives a start the best multiple of the α that its slacks call for.
    pub fn guess_duals(&mut self, fit: &mut Fit) {
        let (costs, slacks, is_squared) = (self.costs(fit), self.slacks(fit), self.shared.is_squared);
        for ((member, cost), slack) in fit.members.iter_mut().zip(&costs).zip(slacks) {
            member.dual = cost * if is_squared { 2.0 * slack.max(0.0) } else { f64::from(slack > 0.0) };
        }
        let (sum, square) = self.dual_sums(&fit.members, &costs);
        let multiple = if square.is_normal() { (sum / square).min(1.0) } else { 0.0 };
        fit.members.iter_mut().for_each(|member| member.dual = (member.dual * multiple).max(0.0));
    }

    /// Shrinks the heavier side's α until the sides weigh alike. Under the hinge that costs little only for those that
    /// are short of their bound, so they do it alone if they can.
    fn balance(&self, members: &mut [Member], costs: &[f64]) {
        let excess: f64 = members.iter().map(|member| sign(member) * member.dual).sum();
        for is_choosy in [!self.shared.is_squared, false] {
            let yields = |member: &Member, cost: f64| sign(member) * excess > 0.0 && (!is_choosy || member.dual < cost);
            let mass: f64 =
                members.iter().zip(costs).filter(|(own, cost)| yields(own, **cost)).map(|own| own.0.dual).sum();
            if mass >= excess.abs() || !is_choosy {
                let yielding = members.iter_mut().zip(costs).filter(|(own, cost)| yields(own, **cost));
                return yielding.for_each(|(member, _)| member.dual *= (1.0 - excess.abs() / mass).max(0.0));
            }
        }
    }

    pub fn prove(&mut self, fit: &Fit) -> Proof {
        let (shared, costs, slacks, mut members) =
            (self.shared, self.costs(fit), self.slacks(fit), fit.members.clone());
        let length = fit.point.weights.iter().map(|(_, weight)| weight * weight).sum::<f64>();
        let objective =
            0.5 * length + costs.iter().zip(&slacks).map(|(cost, &slack)| cost * loss(shared, slack)).sum::<f64>();
        if shared.has_intercept {
            self.balance(&mut members, &costs);
        }
        let (sum, square) = self.dual_sums(&members, &costs);

        // Rounding moves a slack, and through the image and the balance it moves D, by at most these.
        let (sizes, blur) = shared.sizes_and_blur(length.max(square).sqrt(), fit.point.intercept);
        let worse = |(cost, &slack): (&f64, &f64)| cost * (loss(shared, slack + blur) - loss(shared, slack));
        let of_sums = f64::EPSILON * (4.0 + (members.len() as f64).sqrt()) * (sizes * sum + objective);
        let error = objective - (sum - 0.5 * square) + of_sums + costs.iter().zip(&slacks).map(worse).sum::<f64>();
        Proof::new(objective, error)
    }
}
