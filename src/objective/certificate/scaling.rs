//! Balancing θ for the intercepts by scaling it down, which works however far it is from the optimum.

use crate::objective::{Context, Passes};
use crate::runtime::{split, zeros};

/// θ with its rows scaled down, by kind, until Σ sθ = 0. A row's kind is its class for the
/// multinomial loss, and otherwise the sign of its θ. Read as flows of mass from each kind to the
/// others, the θ balance when the scales are the stationary distribution of those flows.
pub(crate) fn balanced_by_scaling(cx: &Context, passes: &Passes, values: &[f64]) -> Vec<f64> {
    let (problem, k) = (&cx.problem, cx.problem.outputs);
    if k > 1 && !problem.loss.couples_outputs() {
        let (alone, mut scaled) = (Context { problem: problem.alone(&[]), ..*cx }, values.to_vec());
        for output in 0..k {
            let own = balanced_by_scaling(&alone, passes, &Vec::from_iter(values[output..].iter().step_by(k).copied()));
            scaled[output..].iter_mut().step_by(k).zip(own).for_each(|(scaled, own)| *scaled = own);
        }
        return scaled;
    }
    let kinds = k.max(2);
    let kind = |row: usize| if k == 1 { usize::from(values[row] > 0.0) } else { problem.targets[row] as usize };
    let of_parts = cx.team.map(passes.row_parts(cx), |part| {
        let mut flows = vec![0.0; kinds * kinds];
        for row in part {
            let (from, share) = (kind(row), problem.share(row));
            match &values[row * k..][..k] {
                [theta] => flows[from * 2 + 1 - from] += share * theta.abs(),
                thetas => flows[from * k..].iter_mut().zip(thetas).for_each(|(flow, theta)| *flow += share * theta),
            }
        }
        flows
    });
    let mut flows = vec![0.0; kinds * kinds];
    of_parts.iter().for_each(|part| cx.isa.add_scaled(1.0, part, &mut flows));
    cx.share_sums(&mut flows);
    let scales = stationary(flows, kinds);
    let (mut scaled, parts) = (zeros(values.len()), passes.row_parts(cx));
    cx.team.each(&mut split(&mut scaled, &parts, k), |part, scaled| {
        for (row, scaled) in parts[part].clone().zip(scaled.chunks_exact_mut(k)) {
            scaled.iter_mut().zip(&values[row * k..]).for_each(|(scaled, theta)| *scaled = scales[kind(row)] * theta);
        }
    });
    scaled
}

/// The stationary distribution of the off-diagonal rates, with 1 as its largest entry, by the
/// subtraction-free elimination of Grassmann, Taksar and Heyman (1985). A kind that has no way out
/// to those before it keeps all the mass, and they get 0.
fn stationary(mut rates: Vec<f64>, kinds: usize) -> Vec<f64> {
    let (mut outflows, mut first) = (vec![0.0; kinds], 0);
    for last in (1..kinds).rev() {
        let (earlier, leaving) = rates.split_at_mut(last * kinds);
        outflows[last] = leaving[..last].iter().sum();
        if outflows[last] < 1e-200 {
            first = last;
            break;
        }
        for row in earlier.chunks_exact_mut(kinds) {
            let through = row[last] / outflows[last];
            row[..last].iter_mut().zip(&*leaving).for_each(|(rate, onward)| *rate += through * onward);
        }
    }
    let mut scales = vec![0.0; kinds];
    scales[first] = 1.0;
    for kind in first + 1..kinds {
        scales[kind] =
            (first..kind).map(|from| scales[from] * rates[from * kinds + kind]).sum::<f64>() / outflows[kind];
        let largest = scales[kind].max(1.0);
        scales.iter_mut().for_each(|scale| *scale /= largest);
    }
    scales
}

#[cfg(test)]
mod tests {
    use super::stationary;

    #[test]
    fn the_scales_balance_the_flows() {
        let rates = [0.0, 1.0, 2.0, 0.5, 0.0, 0.25, 3.0, 1e-9, 0.0];
        let scales = stationary(rates.to_vec(), 3);
        assert_eq!(scales.iter().copied().fold(0.0, f64::max), 1.0);
        for kind in 0..3 {
            let inflow: f64 = (0..3).map(|from| scales[from] * rates[from * 3 + kind]).sum();
            let outflow: f64 = rates[kind * 3..][..3].iter().map(|rate| scales[kind] * rate).sum();
            assert!((inflow - outflow).abs() < 1e-15);
        }
        assert_eq!(stationary(vec![0.0, 2.0, 0.0, 0.0], 2), [0.0, 1.0]);
        assert_eq!(stationary(vec![0.0, 0.0, 2.0, 0.0], 2), [1.0, 0.0]);
    }
}
