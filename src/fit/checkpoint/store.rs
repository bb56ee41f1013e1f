//! The files of a checkpoint's state. Each is written whole, and holds records and then their CRC-32.

use std::io::Write;
use std::path::Path;

use bytemuck::{Pod, cast_slice, pod_collect_to_vec};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::io::write_atomically;
use crate::model::Weights;
use crate::solvers::Memento;

/// Some outputs of one fit: all of a joint problem, or one that is separate.
#[derive(Clone)]
pub(in crate::fit) struct Record {
    /// What tells its fit from the job's others.
    pub scope: u64,
    /// `None` if it is only a point to go on from.
    pub end: Option<End>,
    pub outputs: Vec<(usize, Weights, f64)>,
    pub memento: Option<Memento>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::fit) struct End {
    pub has_converged: bool,
    pub objective: f64,
    pub gap: f64,
    pub method: String,
    pub note: Option<String>,
}

/// All but the arrays. An output has its place, its intercept, its columns, and whether it is sparse.
#[derive(Serialize, Deserialize)]
struct Head {
    scope: u64,
    end: Option<End>,
    outputs: Vec<(usize, f64, usize, bool)>,
    engine: Option<usize>,
}

fn put<T: Pod>(out: &mut Vec<u8>, values: &[T]) {
    out.extend((size_of_val(values) as u64).to_le_bytes());
    out.extend_from_slice(cast_slice(values));
}

fn take<T: Pod>(bytes: &mut &[u8]) -> Option<Vec<T>> {
    let (len, rest) = bytes.split_first_chunk()?;
    let (own, rest) = rest.split_at_checked(u64::from_le_bytes(*len).try_into().ok()?)?;
    *bytes = rest;
    Some(pod_collect_to_vec(own))
}

impl Record {
    pub fn append_to(&self, out: &mut Vec<u8>) {
        let head = |(output, weights, intercept): &(usize, Weights, f64)| {
            (*output, *intercept, weights.columns(), matches!(weights, Weights::Sparse { .. }))
        };
        let (outputs, engine) = (self.outputs.iter().map(head).collect(), self.memento.as_ref().map(|own| own.engine));
        put(
            out,
            &serde_json::to_vec(&Head { scope: self.scope, end: self.end.clone(), outputs, engine })
                .unwrap_or_default(),
        );
        for (_, weights, _) in &self.outputs {
            match weights {
                Weights::Dense(all) => put(out, all),
                Weights::Sparse { indices, values, .. } => {
                    put(out, values);
                    put(out, indices);
                }
            }
        }
        self.memento.iter().for_each(|own| [&own.duals, &own.gears].into_iter().for_each(|values| put(out, values)));
    }

    fn take_from(bytes: &mut &[u8]) -> Option<Self> {
        let Head { scope, end, outputs, engine } = serde_json::from_slice(&take(bytes)?).ok()?;
        let output = |(output, intercept, len, is_sparse)| {
            let values = take(bytes)?;
            let weights =
                if is_sparse { Weights::Sparse { len, indices: take(bytes)?, values } } else { Weights::Dense(values) };
            Some((output, weights, intercept))
        };
        let outputs = outputs.into_iter().map(output).collect::<Option<_>>()?;
        let memento = match engine {
            Some(engine) => Some(Memento { engine, duals: take(bytes)?, gears: take(bytes)? }),
            None => None,
        };
        Some(Self { scope, end, outputs, memento })
    }
}

pub(super) fn write(path: &Path, records: &[u8]) -> Result<()> {
    let checksum = crc32fast::hash(records).to_le_bytes();
    write_atomically(path, |out| [records, &checksum].into_iter().try_for_each(|part| Write::write_all(out, part)))
}

/// `None` if the file is damaged.
pub(super) fn records_of(bytes: &[u8]) -> Option<Vec<Record>> {
    let (mut rest, _) =
        bytes.split_last_chunk().filter(|(body, stated)| crc32fast::hash(body).to_le_bytes() == **stated)?;
    std::iter::from_fn(|| (!rest.is_empty()).then(|| Record::take_from(&mut rest))).collect()
}
