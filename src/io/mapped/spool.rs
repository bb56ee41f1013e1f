//! Rows parked on disk until their stored form is known, and shuffled there in bounded memory.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::io::blocks::block::Block;
use crate::io::blocks::label_coder::runs;
use crate::io::spelling::precision::Form;

/// A pile of rows up to this size is shuffled in memory.
const IN_MEMORY_BYTES: u64 = 48 << 20;
/// The most piles that one is dealt into, each an open file.
const MOST_PILES: u64 = 64;
const BUFFER_BYTES: usize = 1 << 18;
/// The counts of the entries, the label ids and the label's numbers (4 each), the weight and the offset (8 each), the
/// key width and the form.
const PREFIX_BYTES: usize = 30;

/// A row in a spool: a prefix, the label ids, the label's numbers, the keys, then the values.
#[derive(Clone, Copy)]
pub(super) struct Record<'a>(&'a [u8]);

impl<'a> Record<'a> {
    fn count(self, at: usize) -> usize {
        u32::from_le_bytes(std::array::from_fn(|byte| self.0[4 * at + byte])) as usize
    }

    pub fn entries(self) -> usize {
        self.count(0)
    }

    pub fn weight(self) -> &'a [u8] {
        &self.0[12..20]
    }

    pub fn offset(self) -> &'a [u8] {
        &self.0[20..28]
    }

    fn key_bytes(self) -> usize {
        self.0[28].into()
    }

    fn form(self) -> Form {
        Form::ALL[usize::from(self.0[29])]
    }

    fn numbers_start(self) -> usize {
        PREFIX_BYTES + 4 * self.count(1)
    }

    fn keys_start(self) -> usize {
        self.numbers_start() + 8 * self.count(2)
    }

    fn values_start(self) -> usize {
        self.keys_start() + self.entries() * self.key_bytes()
    }

    /// The whole record's length, for which the prefix is enough.
    fn len(self) -> usize {
        self.values_start() + self.entries() * self.form().bytes()
    }

    pub fn label_ids(self) -> impl Iterator<Item = u32> {
        self.0[PREFIX_BYTES..self.numbers_start()].as_chunks().0.iter().map(|id| u32::from_le_bytes(*id))
    }

    pub fn numbers(self) -> &'a [u8] {
        &self.0[self.numbers_start()..self.keys_start()]
    }

    pub fn for_each_key(self, mut each: impl FnMut(u64)) {
        let keys = &self.0[self.keys_start()..self.values_start()];
        match self.key_bytes() {
            4 => keys.as_chunks().0.iter().for_each(|key| each(u32::from_le_bytes(*key).into())),
            _ => keys.as_chunks().0.iter().for_each(|key| each(u64::from_le_bytes(*key))),
        }
    }

    /// The values in a form at least as wide as their own, for which `buffer` may be used.
    pub fn values_as(self, form: Form, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        let values = &self.0[self.values_start()..self.len()];
        if form.bytes() == self.form().bytes() {
            return values;
        }
        buffer.clear();
        if self.form() == Form::Ones {
            put_values(buffer, form, std::iter::repeat_n(1.0, self.entries()));
        } else {
            let singles = values.as_chunks().0.iter().map(|single| f32::from_le_bytes(*single));
            put_values(buffer, form, singles.map(|single| self.form().restore(single.into())));
        }
        buffer
    }
}

fn put_values(bytes: &mut Vec<u8>, form: Form, values: impl Iterator<Item = f64>) {
    match form {
        Form::Ones => {}
        Form::ExactF32 | Form::DecimalF32 => bytes.extend(values.flat_map(|value| (value as f32).to_le_bytes())),
        Form::F64 => bytes.extend(values.flat_map(f64::to_le_bytes)),
    }
}

/// Records in a temporary file that has no name, so that even a kill leaves nothing behind.
pub(super) struct Spool {
    folder: PathBuf,
    file: BufWriter<File>,
    rows: u64,
    bytes: u64,
    record: Vec<u8>,
}

type Each<'a> = &'a mut dyn FnMut(Record) -> io::Result<()>;

impl Spool {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let file = BufWriter::with_capacity(BUFFER_BYTES, tempfile::tempfile_in(folder)?);
        Ok(Self { folder: folder.to_owned(), file, rows: 0, bytes: 0, record: Vec::new() })
    }

    /// Adds a block's rows, whose values `form` keeps.
    pub fn add(&mut self, block: &Block, label_ids: &[u32], form: Form) -> io::Result<()> {
        let mut record = std::mem::take(&mut self.record);
        for (at, (row, ids)) in block.rows.iter().zip(runs(label_ids)).enumerate() {
            let keys = &block.keys[row.entries.clone()];
            let wide = keys.last().is_some_and(|&largest| largest > u32::MAX.into());
            record.clear();
            let numbers = block.numbers(at);
            [keys.len(), ids.len(), numbers.len()]
                .iter()
                .for_each(|&count| record.extend((count as u32).to_le_bytes()));
            [&block.weights, &block.offsets]
                .iter()
                .for_each(|all| record.extend(all.get(at).unwrap_or(&0.0).to_le_bytes()));
            record.extend([if wide { 8 } else { 4 }, form as u8]);
            ids.iter().for_each(|id| record.extend(id.to_le_bytes()));
            numbers.iter().for_each(|number| record.extend(number.to_le_bytes()));
            match wide {
                true => record.extend(keys.iter().flat_map(|key| key.to_le_bytes())),
                false => record.extend(keys.iter().flat_map(|&key| (key as u32).to_le_bytes())),
            }
            put_values(&mut record, form, block.values[row.entries.clone()].iter().copied());
            self.push(Record(&record))?;
        }
        self.record = record;
        Ok(())
    }

    fn push(&mut self, record: Record) -> io::Result<()> {
        self.rows += 1;
        self.bytes += record.0.len() as u64;
        self.file.write_all(record.0)
    }

    fn rewound(self) -> io::Result<File> {
        let mut file = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.rewind()?;
        Ok(file)
    }

    /// Gives back every record, in order or shuffled by a seed.
    pub fn drain(self, shuffle: Option<u64>, each: Each) -> io::Result<()> {
        if let Some(seed) = shuffle {
            return self.shuffled(IN_MEMORY_BYTES, &mut Pcg64::seed_from_u64(seed), each);
        }
        let (rows, mut record) = (self.rows, Vec::new());
        let mut file = BufReader::with_capacity(BUFFER_BYTES, self.rewound()?);
        for _ in 0..rows {
            record.resize(PREFIX_BYTES, 0);
            file.read_exact(&mut record)?;
            record.resize(Record(&record).len(), 0);
            file.read_exact(&mut record[PREFIX_BYTES..])?;
            each(Record(&record))?;
        }
        Ok(())
    }

    /// Dealing the rows into piles at random and shuffling each pile makes every order equally
    /// likely (the method of Rao and Sandelius).
    fn shuffled(self, in_memory: u64, random: &mut Pcg64, each: Each) -> io::Result<()> {
        if self.bytes > in_memory && self.rows > 1 {
            let count = (2 * self.bytes).div_ceil(in_memory).min(MOST_PILES);
            let mut piles = (0..count).map(|_| Self::new(&self.folder)).collect::<io::Result<Vec<_>>>()?;
            self.drain(None, &mut |record| piles[random.random_range(0..count) as usize].push(record))?;
            return piles.into_iter().try_for_each(|pile| pile.shuffled(in_memory, random, each));
        }
        let (mut bytes, mut records) =
            (Vec::with_capacity(self.bytes as usize), Vec::with_capacity(self.rows as usize));
        self.rewound()?.read_to_end(&mut bytes)?;
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let record;
            (record, rest) = rest.split_at(Record(rest).len());
            records.push(Record(record));
        }
        records.shuffle(random);
        records.into_iter().try_for_each(each)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_dealt_into_piles_come_back_once_each_and_well_mixed() {
        let mut block = Block::default();
        (0..2000).for_each(|row| block.end_row(row, "", 0.0));
        let mut spool = Spool::new(&std::env::temp_dir()).unwrap();
        spool.add(&block, &Vec::from_iter(0..2000), Form::Ones).unwrap();
        let mut order = Vec::new();
        let mut note = |record: Record| {
            order.extend(record.label_ids());
            Ok(())
        };
        // Piles of about 30 rows, most of which must be dealt again.
        spool.shuffled(600, &mut Pcg64::seed_from_u64(0), &mut note).unwrap();
        let stayed = order[..1000].iter().filter(|&&row| row < 1000).count();
        let ascents = order.windows(2).filter(|pair| pair[0] < pair[1]).count();
        assert!((450..550).contains(&stayed) && (950..1050).contains(&ascents), "{stayed} {ascents}");
        order.sort_unstable();
        assert_eq!(order, Vec::from_iter(0..2000));
    }
}
