//! The solver's reductions over MPI, and the end of a job.
//!
//! Every exchange opens with an all-gather of one short record a rank, which says what the rank
//! is about to do. So a rank that has failed or finished meets the others at their next exchange,
//! whatever that is, and nobody is left waiting. A rank that dies is the launcher's business: it
//! ends the others.
//!
//! MPI does not promise that an all-reduce gives every rank the same bits. Here a few numbers
//! travel in the record, and each rank folds them in the order of the ranks. Of many numbers each
//! is reduced by one rank only, and then copied.

use std::cell::{Cell, RefCell};
use std::time::Instant;

use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};
use serde::Serialize;
use serde::de::DeserializeOwned;
use svrg::internal::Cluster;

use crate::exit::{Exit, Failure, Outcome};
use crate::summary::Traffic;

/// The numbers that fit in a record, after its step and its length.
const CARRIED: usize = 14;
/// The most items in one MPI call, which bounds the buffers and keeps counts within 32 bits.
const PIECE: usize = 1 << 20;
/// The failures of more ranks than this are only counted.
const FAILURES_SHOWN: usize = 8;

type Record = [f64; 2 + CARRIED];

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Sum,
    Max,
    Tell,
    Leave,
}

/// All ranks of the job.
pub struct World {
    ranks: SimpleCommunicator,
    /// Dropping it finalises MPI.
    universe: RefCell<Option<Universe>>,
    /// What the MPI library granted, which may be less than was asked for.
    pub threading: mpi::Threading,
    traffic: Cell<Traffic>,
    buffers: RefCell<[Vec<f64>; 2]>,
}

impl World {
    /// Only the calling thread may use what this returns.
    pub fn join() -> Result<Self, Failure> {
        let (universe, threading) = mpi::initialize_with_threading(mpi::Threading::Funneled)
            .ok_or_else(|| Failure::Failed("MPI could not be started".into()))?;
        let (ranks, universe) = (universe.world(), RefCell::new(Some(universe)));
        Ok(Self { ranks, universe, threading, traffic: Cell::default(), buffers: RefCell::default() })
    }

    /// The reductions since this was last called.
    pub fn take_traffic(&self) -> Traffic {
        self.traffic.take()
    }

    /// Shows `hear` each rank's value in turn, so that only one is held at a time.
    pub fn tell<T: Serialize + DeserializeOwned>(
        &self,
        own: &T,
        mut hear: impl FnMut(usize, T) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let garbled = |error| Failure::Failed(format!("a message between ranks is garbled: {error}"));
        self.show(&serde_json::to_vec(own).map_err(garbled)?, |rank, bytes| {
            hear(rank, serde_json::from_slice(&bytes).map_err(garbled)?)
        })
    }

    /// The same for bytes.
    pub fn show(&self, own: &[u8], mut see: impl FnMut(usize, Vec<u8>) -> Result<(), Failure>) -> Result<(), Failure> {
        for (rank, record) in self.open(Step::Tell, 1, &[own.len() as f64]).iter().enumerate() {
            // A rank that `see` has failed is not waited for.
            self.open(Step::Tell, 0, &[]);
            see(rank, self.broadcast(rank, own, record[2] as usize))?;
        }
        Ok(())
    }

    /// The first rank whose digest is not that of rank 0.
    pub fn first_to_differ(&self, digest: u32) -> Option<usize> {
        let records = self.open(Step::Tell, 1, &[f64::from(digest)]);
        records.iter().position(|record| record[2] != records[0][2])
    }

    /// Ends the job for all ranks. Rank 0 reports the failures, and its status is the job's.
    pub fn leave(&self, outcome: Outcome) -> Exit {
        let records = self.gather(Step::Leave, 0, &[]);
        self.part(outcome, &records)
    }

    fn gather(&self, step: Step, length: usize, carried: &[f64]) -> Vec<Record> {
        let mut own: Record = [0.0; _];
        (own[0], own[1]) = (f64::from(step as u8), length as f64);
        own[2..][..carried.len()].copy_from_slice(carried);
        let mut records = vec![own; self.size()];
        self.ranks.all_gather_into(&own[..], records.as_flattened_mut());
        records
    }

    /// Starts an exchange. If some rank is not making the same one, the process ends here.
    fn open(&self, step: Step, length: usize, carried: &[f64]) -> Vec<Record> {
        let records = self.gather(step, length, carried);
        if !in_step(&records) {
            std::process::exit(self.part(Ok(Exit::Done), &records) as i32);
        }
        records
    }

    /// Every rank gets here after the same all-gather, whose result is `records`.
    fn part(&self, outcome: Outcome, records: &[Record]) -> Exit {
        let (exit, message) = match outcome {
            Ok(exit) => (exit, String::new()),
            Err(Failure::ClosedPipe) => (Exit::Done, String::new()),
            Err(Failure::Interrupted) => (Exit::Interrupted, String::new()),
            Err(Failure::Usage(message)) => (Exit::Usage, message),
            Err(Failure::Failed(message)) => (Exit::Failed, message),
        };
        let endings = self.gather(Step::Leave, message.len(), &[f64::from(u8::from(exit == Exit::Usage))]);
        let failed: Vec<usize> = (0..self.size()).filter(|&rank| endings[rank][1] > 0.0).collect();
        let message_of = |&rank: &usize| {
            let bytes = self.broadcast(rank, message.as_bytes(), endings[rank][1] as usize);
            (rank, String::from_utf8_lossy(&bytes).into_owned())
        };
        let mut lines = describe(&failed.iter().map(message_of).collect::<Vec<_>>(), self.size());
        let exit = match failed.first() {
            Some(&first) if endings[first][2] > 0.0 => Exit::Usage,
            Some(_) => Exit::Failed,
            None if in_step(records) => exit,
            None => {
                lines.push("the ranks fell out of step: they must run one build on processors of one kind".into());
                Exit::Failed
            }
        };
        let is_first = self.rank() == 0;
        lines.iter().filter(|_| is_first).for_each(|line| note!("error: {line}"));
        self.universe.take();
        // A launcher kills the job at the first status that is not 0, so only rank 0 gives one.
        if is_first { exit } else { Exit::Done }
    }

    fn broadcast(&self, rank: usize, own: &[u8], length: usize) -> Vec<u8> {
        let mut bytes = if rank == self.rank() { own.to_vec() } else { vec![0; length] };
        bytes.chunks_mut(PIECE).for_each(|piece| self.ranks.process_at_rank(rank as i32).broadcast_into(piece));
        bytes
    }

    fn reduce(&self, step: Step, values: &mut [f64]) {
        let began = Instant::now();
        if values.len() <= CARRIED {
            let fold = if step == Step::Sum { |a, b| a + b } else { f64::max };
            let records = self.open(step, values.len(), values);
            for (at, value) in values.iter_mut().enumerate() {
                *value = records[1..].iter().map(|record| record[2 + at]).fold(records[0][2 + at], fold);
            }
        } else {
            self.open(step, values.len(), &[]);
            values.chunks_mut(PIECE).for_each(|piece| self.reduce_many(step, piece));
        }
        let Traffic { rounds, bytes, seconds } = self.traffic.get();
        let (bytes, seconds) = (bytes + size_of_val(values) as u64, seconds + began.elapsed().as_secs_f64());
        self.traffic.set(Traffic { rounds: rounds + 1, bytes, seconds });
    }

    fn reduce_many(&self, step: Step, values: &mut [f64]) {
        let operation = if step == Step::Sum { SystemOperation::sum() } else { SystemOperation::max() };
        let [padded, own] = &mut *self.buffers.borrow_mut();
        own.resize(values.len().div_ceil(self.size()), 0.0);
        padded.clear();
        padded.extend_from_slice(values);
        padded.resize(own.len() * self.size(), 0.0);
        self.ranks.reduce_scatter_block_into(&padded[..], &mut own[..], operation);
        self.ranks.all_gather_into(&own[..], &mut padded[..]);
        values.copy_from_slice(&padded[..values.len()]);
    }
}

impl Cluster for World {
    fn rank(&self) -> usize {
        self.ranks.rank() as usize
    }

    fn size(&self) -> usize {
        self.ranks.size() as usize
    }

    fn sum(&self, values: &mut [f64]) {
        self.reduce(Step::Sum, values);
    }

    fn max(&self, values: &mut [f64]) {
        self.reduce(Step::Max, values);
    }
}

fn in_step(records: &[Record]) -> bool {
    records.iter().all(|record| record[..2] == records[0][..2])
}

/// A line for each distinct message, with the first rank that gave it unless all did.
fn describe(failures: &[(usize, String)], ranks: usize) -> Vec<String> {
    let count = |message: &String| failures.iter().filter(|(_, other)| other == message).count();
    let is_new = |&(at, (_, message)): &(usize, &(usize, String))| failures[..at].iter().all(|seen| seen.1 != *message);
    let line = |(_, (rank, message)): (usize, &(usize, String))| match count(message) {
        count if count == ranks => message.clone(),
        1 => format!("rank {rank}: {message}"),
        count => format!("rank {rank} and {} more: {message}", count - 1),
    };
    let mut lines: Vec<String> = failures.iter().enumerate().filter(is_new).map(line).collect();
    if lines.len() > FAILURES_SHOWN {
        let more = lines.drain(FAILURES_SHOWN..).count();
        lines.push(format!("and {more} more"));
    }
    lines
}
