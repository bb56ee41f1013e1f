//! `svrg train --mpi`: the ranks of an MPI job share one fit.

mod cores;
mod network;
mod outputs;
mod rows;

use std::panic::{AssertUnwindSafe, catch_unwind};

use svrg::internal::{Cluster, Isa, Watch, Weights};
use svrg::{Coefficients, Model, Settings, Tuning};

use self::network::World;
use crate::exit::{Exit, Failure, Outcome};
use crate::summary::{Shared, training_metrics};
use crate::train::Args;

pub fn run(mut args: Args) -> Outcome {
    let world = World::join()?;
    args.output.quiet |= world.rank() > 0;
    let outcome = catch_unwind(AssertUnwindSafe(|| Watch::default().over(|| train(&args, &world))));
    let rank = world.rank();
    let exit = world.leave(outcome.unwrap_or_else(|_| Err(Failure::Failed("svrg panicked, which is a bug".into()))));
    if rank > 0 {
        crate::signals::forget_request();
    }
    Ok(exit)
}

fn train(args: &Args, world: &World) -> Outcome {
    let mut settings = args.settings()?;
    refuse_named_methods(&settings)?;
    if let Some(ranks) = crate::launch::ranks().filter(|_| world.size() == 1) {
        let remedy = "launch it with the mpirun of the MPI that svrg was built with, or give srun its --mpi";
        return Err(Failure::Usage(format!("{ranks} ranks were launched, but each has started alone; {remedy}")));
    }
    args.output.begin(&settings, true);
    let model_path = args.output.model_path(&args.data);
    let piped = world.rank() == 0 && args.check_files(&model_path)?;
    settings.threads = Some(cores::agree_on_threads(world, &settings)?);
    let start = args.start()?;
    let loaded =
        rows::load(world, (&args.data, &args.reading(&settings, start.as_ref())?), &mut settings, args.output.quiet)?;
    let divides_rows = settings.share_of_outputs.1 == 1;
    let cluster = divides_rows.then_some(world as &dyn Cluster);
    let start = args.start_on(start, &loaded.dataset, &mut settings, [Some(world), cluster])?;
    let mut watching = args.watching(&loaded, &settings, world.rank() == 0)?;
    check_agreement(world, &settings, start.as_ref().map(|start| &start.0))?;

    world.take_traffic();
    let mut trained = args.fit(&loaded.dataset, &settings, start.as_ref(), &mut watching, cluster)?;
    let traffic = world.take_traffic();
    let metrics = if divides_rows {
        let mut nonzeros = [loaded.dataset.nonzeros() as f64];
        world.sum(&mut nonzeros);
        trained.report.nonzeros = nonzeros[0] as usize;
        trained.report.notes.extend(drift(world, &trained.model));
        training_metrics(&trained, &loaded.dataset, &settings, Some(world))?
    } else {
        outputs::join(world, &mut trained, &loaded.dataset)?;
        if world.rank() == 0 { training_metrics(&trained, &loaded.dataset, &settings, None)? } else { Vec::new() }
    };
    if world.rank() > 0 {
        return Ok(Exit::Done);
    }
    let shared = Shared { ranks: world.size(), traffic, metrics };
    args.conclude((&trained, watching), &loaded, &settings, Some(&shared), (&model_path, piped))
}

/// The library refuses them too, but only once the data has been read.
fn refuse_named_methods(settings: &Settings) -> Result<(), Failure> {
    let refused = match settings.method {
        method if !method.is_engine() => format!("--method {method} runs"),
        _ if settings.tuning != Tuning::default() => "--batch, --loop, --step and --sampling work".into(),
        _ => return Ok(()),
    };
    Err(Failure::Usage(format!("{refused} in one process only; with --mpi, leave the choice to the method auto")))
}

/// Every rank takes each decision for itself, so all must start alike and round alike.
fn check_agreement(world: &World, settings: &Settings, start: Option<&Coefficients<Weights>>) -> Result<(), Failure> {
    let isa = Isa::from_environment().map_err(|error| Failure::Usage(error.to_string()))?.name();
    let start = start.map_or(0, |start| digest_of(start.weights.iter().flat_map(Weights::nonzeros), &start.intercepts));
    let mut settings = settings.clone();
    settings.share_of_outputs.0 = 0;
    let settings = format!("{} {settings:?}", env!("CARGO_PKG_VERSION"));
    let instructions = "another instruction set than rank 0: give all ranks the same SVRG_ISA";
    let checks = [
        (crc32fast::hash(settings.as_bytes()), "other options than rank 0, or another version of svrg"),
        (start, "another --warm-start model than rank 0"),
        (crc32fast::hash(isa.as_bytes()), instructions),
    ];
    checks.into_iter().try_for_each(|(digest, what)| match world.first_to_differ(digest) {
        Some(rank) => Err(Failure::Usage(format!("rank {rank} has {what}"))),
        None => Ok(()),
    })
}

/// Processors of different kinds may round a factorisation differently.
fn drift(world: &World, model: &Model) -> Option<String> {
    let weights = (0..model.intercepts().len()).flat_map(|output| model.nonzero_weights(output));
    let rank = world.first_to_differ(digest_of(weights, model.intercepts()))?;
    Some(format!(
        "rank {rank} ended with other bits than rank 0, so the gap is not proven for this model: use processors of one kind"
    ))
}

fn digest_of(weights: impl Iterator<Item = (usize, f64)>, intercepts: &[f64]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    weights.for_each(|(col, weight)| hasher.update(bytemuck::cast_slice(&[col as f64, weight])));
    hasher.update(bytemuck::cast_slice(intercepts));
    hasher.finalize()
}
