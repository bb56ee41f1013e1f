//! Ranks that have divided separate outputs fit them with no exchange, and join them at the end.

use svrg::internal::{Cluster, model_of};
use svrg::{Coefficients, Dataset, Model, Status, Trained};

use super::network::World;
use crate::exit::Failure;

const STATUSES: [Status; 5] =
    [Status::Converged, Status::Budget, Status::Stalled, Status::Interrupted, Status::Diverged];

/// Gives rank 0 every output, and every rank the report on them all. The trace stays its own.
pub fn join(world: &World, Trained { model, report, .. }: &mut Trained, dataset: &Dataset) -> Result<(), Failure> {
    let (status, own) = (STATUSES.iter().position(|&status| status == report.status), report.status);
    let mut worst = [status.unwrap_or(0) as f64, report.epochs as f64, report.seconds, report.gap.unwrap_or(1.0)];
    let mut sums = [report.objective, report.passes, report.gradients as f64];
    world.max(&mut worst);
    world.max(&mut report.gaps);
    world.sum(&mut sums);
    (report.status, report.epochs, report.seconds) = (STATUSES[worst[0] as usize], worst[1] as usize, worst[2]);
    (report.gap, report.objective, report.passes, report.gradients) =
        (Some(worst[3]), sums[0], sums[1], sums[2] as u64);
    let mut notes = if own == report.status { std::mem::take(&mut report.notes) } else { Vec::new() };
    world.tell(&notes.clone(), |rank, theirs| {
        notes = if rank == 0 || notes.is_empty() { theirs } else { std::mem::take(&mut notes) };
        Ok(())
    })?;
    report.notes = notes;

    let (is_first, mut bytes) = (world.rank() == 0, Vec::new());
    (!is_first).then(|| model.write_for("part.svrg".as_ref(), &mut bytes)).transpose()?;
    let weights = if is_first { model.weight_table().lists() } else { Vec::new() };
    let mut all = Coefficients { weights, intercepts: model.intercepts().to_vec() };
    world.show(&bytes, |rank, bytes| {
        let Some(part) = (is_first && rank > 0).then(|| Model::from_bytes(&bytes)).transpose()? else { return Ok(()) };
        for (output, list) in part.weight_table().lists().into_iter().enumerate().skip(rank).step_by(world.size()) {
            (all.weights[output], all.intercepts[output]) = (list, part.intercepts()[output]);
        }
        Ok(())
    })?;
    if is_first {
        let mut provenance = model.provenance.take().unwrap_or_default();
        (provenance.status, provenance.gap) = (report.status.name().into(), report.gap);
        provenance.objective = Some(report.objective).filter(|objective| objective.is_finite());
        *model = model_of(dataset, model.loss(), all)?;
        model.provenance = Some(provenance);
    }
    Ok(())
}
