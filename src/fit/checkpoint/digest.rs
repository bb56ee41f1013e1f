//! Digests by which a checkpoint knows its job. They do not depend on how processes or threads divide the rows.

use std::hash::Hasher;

use twox_hash::XxHash3_64;

use crate::examples::{Examples, Targets};
use crate::fit::Settings;
use crate::runtime::{Cluster, Team};

pub(super) fn of_text(text: &str) -> u64 {
    XxHash3_64::oneshot(text.as_bytes())
}

/// The rows of the processes before this one, and of all.
pub(super) fn place_among(cluster: Option<&dyn Cluster>, rows: usize) -> (usize, usize) {
    let Some(cluster) = cluster else { return (0, rows) };
    let mut counts = vec![0.0; cluster.size()];
    counts[cluster.rank()] = rows as f64;
    cluster.sum(&mut counts);
    (counts[..cluster.rank()].iter().sum::<f64>() as usize, counts.iter().sum::<f64>() as usize)
}

/// Takes words one at a time.
#[derive(Clone, Copy)]
pub(super) struct Mixer(u64);

impl Hasher for Mixer {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        self.write_u64(XxHash3_64::oneshot(bytes));
    }

    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.0 ^ word ^ 0x9e37_79b9_7f4a_7c15) * 0xd6e8_feb8_6659_fd93;
        self.0 = (product >> 64) as u64 ^ product as u64;
    }
}

/// The sum of a digest of each row, which starts from its number among all rows.
pub(super) fn of_rows(
    team: &Team,
    cluster: Option<&dyn Cluster>,
    rows: usize,
    add: impl Fn(usize, &mut Mixer) + Sync,
) -> u64 {
    let first = place_among(cluster, rows).0;
    let of_row = |row: usize| {
        let mut mixer = Mixer(0);
        mixer.write_u64((first + row) as u64);
        add(row, &mut mixer);
        mixer.finish()
    };
    let own = team
        .map(team.shares(rows), |rows| rows.map(of_row).fold(0, u64::wrapping_add))
        .into_iter()
        .fold(0, u64::wrapping_add);
    // Halves are summed exactly in double precision.
    let mut halves = [f64::from(own as u32), f64::from((own >> 32) as u32)];
    cluster.into_iter().for_each(|cluster| cluster.sum(&mut halves));
    (halves[0] as u64).wrapping_add((halves[1] as u64) << 32)
}

pub(crate) fn of_data(examples: &Examples, team: &Team, cluster: Option<&dyn Cluster>) -> u64 {
    let stored = if examples.x.is_transposed() { examples.x.stored() } else { examples.x };
    let entries = of_rows(team, cluster, stored.rows(), |line, mixer| {
        stored.each_entry(line, |at, value| {
            if value != 0.0 {
                mixer.write_u64(value.to_bits() ^ at as u64)
            }
        })
    });
    let targets = of_rows(team, cluster, examples.x.rows(), |row, mixer| {
        [examples.weights, examples.offsets].into_iter().flatten().for_each(|all| mixer.write_u64(all[row].to_bits()));
        match examples.targets {
            Targets::Real(all) | Targets::Rates(all) => mixer.write_u64(all[row].to_bits()),
            Targets::Classes { ids, .. } => mixer.write_u64(ids[row].into()),
            Targets::Several { values, count } => {
                values[row * count..][..count].iter().for_each(|y| mixer.write_u64(y.to_bits()))
            }
            Targets::Labels { offsets, ids, .. } => {
                ids[offsets[row] as usize..offsets[row + 1] as usize].iter().for_each(|&id| mixer.write_u64(id.into()))
            }
        }
    });
    of_text(&format!("{entries} {targets} {} {}", examples.x.cols(), examples.targets.outputs()))
}

/// Of all but the budgets and how the work is spread.
pub(super) fn of_settings(settings: &Settings) -> u64 {
    let Settings {
        max_passes, max_epochs, max_seconds, threads, pin, full_trace, share_of_outputs, checkpoint, ..
    } = Settings::default();
    let lasting = Settings {
        max_passes,
        max_epochs,
        max_seconds,
        threads,
        pin,
        full_trace,
        share_of_outputs,
        checkpoint,
        ..settings.clone()
    };
    of_text(&format!("{} {lasting:?}", env!("CARGO_PKG_VERSION")))
}
