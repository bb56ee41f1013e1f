//! Which rows each rank holds: a range of one file, all of it, or whole files out of several.

use std::path::PathBuf;
use std::time::Instant;

use svrg::internal::{Cluster, Outline, choose_loss};
use svrg::{Dataset, ReadOptions, Settings};

use super::network::World;
use crate::exit::Failure;
use crate::progress::Problems;
use crate::training_data::{Loaded, TrainingData};
use crate::wording::counted;

/// With so many separate outputs for each, the ranks divide those, and each holds all the rows.
const OUTPUTS_A_RANK: usize = 8;

pub fn load(
    world: &World,
    (data, options): (&TrainingData, &ReadOptions),
    settings: &mut Settings,
    quiet: bool,
) -> Result<Loaded, Failure> {
    let began = Instant::now();
    if data.files().iter().any(|path| crate::files::is_standard_input(path)) {
        return Err(Failure::Usage("--mpi cannot read standard input, which reaches one rank only".into()));
    }
    let dataset = match &data.paths[..] {
        paths if paths.len() == 1 || world.size() == 1 => {
            let whole = one_file(world, data, options, quiet)?;
            settings.loss = Some(choose_loss(&whole, settings)?);
            if !data.groups_outputs() && Problems::of(&whole, settings).count >= OUTPUTS_A_RANK * world.size() {
                settings.share_of_outputs = (world.rank(), world.size());
                whole
            } else {
                whole.into_part(world.rank(), world.size())
            }
        }
        _ => own_shards(world, data, options)?,
    };
    data.settle(dataset, began, settings, quiet)
}

fn one_file(world: &World, data: &TrainingData, options: &ReadOptions, quiet: bool) -> Result<Dataset, Failure> {
    let (whole, name) = (data.read(&data.paths, options)?, data.paths[0].display());
    if let Some(rank) = world.first_to_differ(whole.digest()) {
        return Err(Failure::Failed(format!(
            "the data is not the same on rank {rank} as on rank 0; to give each rank a shard, list a file for each"
        )));
    }
    if !whole.is_mapped() && world.size() > 1 && !quiet {
        note!("note: every rank reads and holds all of {name}; a file from `svrg convert` would be shared");
    }
    Ok(whole)
}

fn own_shards(world: &World, data: &TrainingData, options: &ReadOptions) -> Result<Dataset, Failure> {
    let (files, ranks) = (data.paths.len(), world.size());
    if files < ranks {
        let ranks = counted(ranks, "rank");
        return Err(Failure::Usage(format!("--mpi takes one file, or at least one a rank, not {files} for {ranks}")));
    }
    if data.weights.is_some() {
        return Err(Failure::Usage("with --mpi, --weights needs the data in one file, and not in shards".into()));
    }
    let paths_of = |rank: usize| -> &[PathBuf] { &data.paths[files * rank / ranks..files * (rank + 1) / ranks] };
    let shard = data.read(paths_of(world.rank()), options)?;
    let own = Outline::of(&shard)?;
    let mut all = None::<Outline>;
    world.tell(&own, |rank, next| {
        let joined = match all.take() {
            Some(all) => all.join(next),
            None => Ok(next),
        };
        all = Some(joined.map_err(|error| Failure::Failed(format!("{}: {error}", paths_of(rank)[0].display())))?);
        Ok(())
    })?;
    Ok(shard.conform(&all.unwrap_or(own), options.threads)?)
}
