//! The penalties of `tune` and `path`.

use clap::Args;
use svrg::{Examples, Grid, Penalty, Settings, penalty_grid};

use crate::exit::Failure;

#[derive(Args, Debug)]
#[command(next_help_heading = "Penalties")]
pub struct GridOptions {
    /// The L1 penalty's share of each strength: 0 for ridge, 1 for the lasso [default: 0 for tune, 1 for path]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    l1_ratio: Option<f64>,
    /// How many strengths to fit, in equal ratios [default: 20 for tune, 100 for path]
    #[arg(long, value_name = "N")]
    penalties: Option<usize>,
    /// The first strength [default: one that leaves the model all but empty]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    largest: Option<f64>,
    /// The last strength [default: one that hardly matters]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    smallest: Option<f64>,
    /// Fit just these strengths
    #[arg(long, value_name = "X,...", value_delimiter = ',', conflicts_with_all = ["penalties", "largest", "smallest"])]
    strengths: Vec<f64>,
}

impl GridOptions {
    /// The grid, checked. The settings get a penalty with its share of L1.
    pub fn apply(&self, default: Grid, settings: &mut Settings) -> Result<Grid, Failure> {
        let (count, l1_ratio) = (self.penalties.unwrap_or(default.count), self.l1_ratio.unwrap_or(default.l1_ratio));
        let mut grid = Grid::elastic_net(count, l1_ratio);
        (grid.largest, grid.smallest) = (self.largest, self.smallest);
        grid.validate()?;
        self.strengths.iter().try_for_each(|&strength| grid.between(strength, strength).validate())?;
        settings.penalty = grid.penalty(1.0);
        Ok(grid)
    }

    /// Strongest first.
    pub fn penalties(&self, grid: &Grid, examples: &Examples, settings: &Settings) -> svrg::Result<Vec<Penalty>> {
        if self.strengths.is_empty() {
            return penalty_grid(examples, settings, grid);
        }
        let mut strengths = self.strengths.clone();
        strengths.sort_by(|a, b| b.total_cmp(a));
        strengths.dedup();
        Ok(strengths.into_iter().map(|strength| grid.penalty(strength)).collect())
    }
}
