//! The sizes that Parquet pages declare, checked before the decoder allocates by them.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use crate::runtime::ensure_memory;

/// In Thrift's compact protocol: the next field, which is a 32-bit integer.
const NEXT_INTEGER: u8 = 0x15;
/// A page may unpack to this much whatever its packed size.
const SMALL_PAGE_BYTES: u64 = 1 << 20;

/// The pages of a chunk that lies within its file.
pub(super) fn checked_pages(file: Arc<File>, chunk: &ColumnChunkMetaData) -> Result<Box<dyn PageReader>> {
    // The most that each format can shrink its input by, rounded up.
    let greatest_ratio = match chunk.compression() {
        Compression::UNCOMPRESSED => 1,
        Compression::SNAPPY => 32,
        Compression::LZ4 | Compression::LZ4_RAW => 256,
        Compression::GZIP(_) => 1040,
        Compression::ZSTD(_) => 1 << 16,
        _ => 1 << 24,
    };
    let name = chunk.column_path().to_string();
    let headers =
        Headers { file, name: name.clone(), greatest_ratio, chunk_bytes: chunk.uncompressed_size().max(0) as u64 };
    let pages = SerializedPageReader::new(headers.into(), chunk, chunk.num_values() as usize, None)?;
    let has_levels = chunk.column_descr().max_def_level() > 0;
    Ok(Box::new(Pages { pages, name, has_levels, values_left: chunk.num_values() as u64 }))
}

fn lie(name: &str, claim: impl std::fmt::Display) -> ParquetError {
    ParquetError::General(format!("a page of the column {name} {claim}"))
}

fn fits_memory(bytes: u64) -> Result<()> {
    ensure_memory(bytes.into(), "a page").map_err(|error| ParquetError::General(error.to_string()))
}

/// Consumes an unsigned integer of seven bits a byte.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let (digits, rest) = bytes.split_at(bytes.iter().take(10).position(|&byte| byte < 0x80)? + 1);
    *bytes = rest;
    Some(digits.iter().rev().fold(0, |number, &digit| number << 7 | u64::from(digit & 0x7f)))
}

/// A chunk's file. The decoder asks it for a reader at each page's header, and nowhere else.
struct Headers {
    file: Arc<File>,
    name: String,
    greatest_ratio: u64,
    /// What the footer says that all the pages unpack to.
    chunk_bytes: u64,
}

impl Length for Headers {
    fn len(&self) -> u64 {
        self.file.len()
    }
}

impl ChunkReader for Headers {
    type T = BufReader<File>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut reader = self.file.get_read(start)?;
        let mut header = reader.fill_buf()?;
        // A header starts with the page's type and its two sizes, zigzag coded, so odd if negative.
        let mut field =
            || header.split_off_first().filter(|&&tag| tag == NEXT_INTEGER).and_then(|_| varint(&mut header));
        let [Some(_), Some(unpacked), Some(packed)] =
            [(); 3].map(|()| field().filter(|size| size % 2 == 0).map(|size| size / 2))
        else {
            return Err(lie(&self.name, "has no sound header"));
        };
        if unpacked > packed.saturating_mul(self.greatest_ratio).min(self.chunk_bytes).max(SMALL_PAGE_BYTES) {
            return Err(lie(&self.name, format!("claims to unpack from {packed} to {unpacked} bytes")));
        }
        fits_memory(unpacked).map(|()| reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        fits_memory(length as u64).and_then(|()| self.file.get_bytes(start, length))
    }
}

struct Pages {
    pages: SerializedPageReader<Headers>,
    name: String,
    /// Whether the values may be null.
    has_levels: bool,
    values_left: u64,
}

impl Pages {
    fn check(&mut self, page: &Page) -> Result<()> {
        let (count, bytes) = (u64::from(page.num_values()), &page.buffer()[..]);
        let levels = match *page {
            // Each entry takes a byte at least, and the decoder's takes up to 32.
            Page::DictionaryPage { .. } if count <= bytes.len() as u64 => return fits_memory(32 * count),
            Page::DictionaryPage { .. } => {
                return Err(lie(&self.name, format!("claims {count} values in {} bytes", bytes.len())));
            }
            Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
                def_levels_byte_len as usize + rep_levels_byte_len as usize
            }
            Page::DataPage { .. } if !self.has_levels => 0,
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
                4 + bytes.first_chunk().map_or(0, |length| u32::from_le_bytes(*length) as usize)
            }
            Page::DataPage { .. } => count.div_ceil(8) as usize,
        };
        let too_many = || lie(&self.name, format!("claims {count} values, which is more than its rows"));
        self.values_left = self.values_left.checked_sub(count).ok_or_else(too_many)?;
        let lists = match page.encoding() {
            Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
            Encoding::DELTA_BYTE_ARRAY => 2,
            _ => return Ok(()),
        };
        let mut rest = bytes.get(levels..).unwrap_or_default();
        match rest.is_empty() || (0..lists).all(|_| pass_lengths(&mut rest, count).is_some()) {
            true => fits_memory(8 * count),
            false => Err(lie(&self.name, format!("does not hold the lengths of its {count} values"))),
        }
    }
}

/// Consumes a delta-coded list of lengths, which the decoder unpacks whole, if it has at most `most` items.
fn pass_lengths(bytes: &mut &[u8], most: u64) -> Option<()> {
    let [block, miniblocks, count, _first] = [varint(bytes)?, varint(bytes)?, varint(bytes)?, varint(bytes)?];
    let per_miniblock = block.checked_div(miniblocks).filter(|&items| items > 0 && count <= most)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        let _least_delta = varint(bytes)?;
        for &width in bytes.split_off(..usize::try_from(miniblocks).ok()?)? {
            if left > 0 {
                // Some writers leave the last miniblock unpadded.
                *bytes = bytes.get((per_miniblock.checked_mul(width.into())? / 8) as usize..).unwrap_or_default();
                left = left.saturating_sub(per_miniblock);
            }
        }
    }
    Some(())
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.pages.get_next_page()? {
            Some(page) => self.check(&page).map(|()| Some(page)),
            // The next row group's values would otherwise move up into this one's rows.
            None if self.values_left > 0 => {
                Err(lie(&self.name, format!("is lacking, with {} values", self.values_left)))
            }
            None => Ok(None),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }
}
