//! The sections of a mapped file, which fill side by side.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use crc32fast::Hasher;

use super::header::{Header, SECTIONS, Section};

const BUFFER_BYTES: usize = 1 << 18;

pub(super) struct Sections<'a> {
    file: &'a File,
    all: [Filling; SECTIONS],
}

struct Filling {
    present: bool,
    position: u64,
    buffer: Vec<u8>,
    hasher: Hasher,
}

impl<'a> Sections<'a> {
    /// The file must be empty, and the header have its lengths.
    pub fn new(file: &'a File, header: &Header) -> Self {
        let all = header.spans().map(|span| Filling {
            present: !span.is_empty(),
            position: span.start,
            buffer: Vec::new(),
            hasher: Hasher::new(),
        });
        Self { file, all }
    }

    /// Takes no notice if the file has no such section.
    pub fn put(&mut self, section: Section, bytes: &[u8]) -> io::Result<()> {
        let section = &mut self.all[section as usize];
        if section.present {
            section.buffer.extend_from_slice(bytes);
        }
        if section.buffer.len() >= BUFFER_BYTES { section.flush(self.file) } else { Ok(()) }
    }

    /// Writes what is left, and the header with the checksums.
    pub fn finish(mut self, mut header: Header) -> io::Result<()> {
        for (section, checksum) in self.all.iter_mut().zip(&mut header.checksums) {
            section.flush(self.file)?;
            *checksum = section.hasher.clone().finalize();
        }
        write_at(self.file, 0, &header.to_bytes())
    }
}

impl Filling {
    fn flush(&mut self, file: &File) -> io::Result<()> {
        write_at(file, self.position, &self.buffer)?;
        self.hasher.update(&self.buffer);
        self.position += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}

fn write_at(mut file: &File, position: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(position))?;
    file.write_all(bytes)
}
