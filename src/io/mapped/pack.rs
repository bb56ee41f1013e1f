//! A mapped file again, with a second numbering of its columns that suits the caches.
//!
//! A fit reads a weight for each entry. In the data's own numbering a common word's weight shares its cache line with
//! rare ones, so the weights that matter take many times the room that they need. In the packed one common
//! columns lie together, and the rarest follow the row in which they first occur. They are dealt to 16 stripes, so
//! that threads which divide the columns all get some of each kind.

use std::cmp::Reverse;
use std::fs::File;
use std::io;
use std::path::Path;

use bytemuck::cast_slice;

use super::header::{Header, Section};
use super::open::Mapped;
use super::sections::Sections;
use crate::error::Error;
use crate::io::pipeline::each_piece;

/// The columns are dealt to this many stripes, each with its commonest first. Threads that cut the columns into
/// ranges then all get common and rare ones.
const STRIPES: usize = 16;
/// The commonest columns are dealt one by one, which balances the stripes. The rest go in runs, which keeps neighbours.
const DEALT_SINGLY: usize = 1 << 14;
const RUN: usize = 64;
/// A column of at most this many entries is never in cache. Such columns follow the row in which they first occur,
/// so that one line serves several.
const RARE: u32 = 8;
const PIECE_ENTRIES: usize = 1 << 16;

/// The plain number of each packed column, given every entry's plain column.
fn column_order(cols: usize, columns: &[u32]) -> Vec<u32> {
    let (mut counts, mut by_rank) = (vec![0u32; cols], Vec::with_capacity(cols));
    for &col in columns {
        let count = &mut counts[col as usize];
        if *count == 0 {
            by_rank.push(col);
        }
        *count = count.saturating_add(1);
    }
    by_rank.extend((0..cols as u32).filter(|&col| counts[col as usize] == 0));
    by_rank.sort_by_key(|&col| Reverse(counts[col as usize].max(RARE)));
    let stripe_of = |rank: usize| (if rank < DEALT_SINGLY { rank } else { rank / RUN }) % STRIPES;
    let ranks = (0..STRIPES).flat_map(|stripe| (0..cols).filter(move |&rank| stripe_of(rank) == stripe));
    ranks.map(|rank| by_rank[rank]).collect()
}

/// Some rows with their entries in the packed order.
#[derive(Default)]
struct Piece {
    plain: Vec<u32>,
    packed: Vec<u32>,
    values: Vec<u8>,
}

/// Writes the sparse rows of `plain`, which has just been written, into an empty file.
pub fn write_packed(plain: &Mapped, (name, file): (&Path, &File), threads: usize) -> io::Result<()> {
    let (offsets, columns) = (plain.array::<u64>(Section::Offsets), plain.array::<u32>(Section::Columns));
    let (values, width) = (plain.array::<u8>(Section::Values), plain.header.form.bytes());
    let order = column_order(plain.header.cols as usize, &columns);
    let mut places = vec![0u32; order.len()];
    (0..).zip(&order).for_each(|(place, &col)| places[col as usize] = place);

    let mut header = Header { version: Section::ColumnOrder.first_version().max(plain.header.version), ..plain.header };
    for section in [Section::PackedColumns, Section::ColumnOrder] {
        header.lengths[section as usize] = header.implied_length(section) as u64;
    }
    let mut sections = Sections::new(file, &header);
    sections.put(Section::ColumnOrder, cast_slice(&order))?;
    for section in Section::ALL.into_iter().filter(|section| !matches!(section, Section::Columns | Section::Values)) {
        plain.array::<u8>(section).chunks(PIECE_ENTRIES).try_for_each(|bytes| sections.put(section, bytes))?;
    }
    let first_row =
        |piece: usize| offsets[..offsets.len() - 1].partition_point(|&start| start < (piece * PIECE_ENTRIES) as u64);
    let reorder = |piece: usize, out: &mut Piece| {
        let mut entries = Vec::new();
        *out = Piece::default();
        for ends in offsets[first_row(piece)..=first_row(piece + 1)].windows(2) {
            let start = ends[0] as usize;
            // The packed column, and below it the entry's place in its row.
            let keys = (0..)
                .zip(&columns[start..ends[1] as usize])
                .map(|(at, &col)| u64::from(places[col as usize]) << 32 | at);
            entries.extend(keys);
            entries.sort_unstable();
            for (place, at) in entries.drain(..).map(|key| ((key >> 32) as u32, start + key as u32 as usize)) {
                out.packed.push(place);
                out.plain.push(columns[at]);
                out.values.extend_from_slice(&values[at * width..][..width]);
            }
        }
        Ok(())
    };
    let written = each_piece(0..columns.len().div_ceil(PIECE_ENTRIES), threads, reorder, |piece| {
        let parts = [
            (Section::Columns, cast_slice(&piece.plain)),
            (Section::PackedColumns, cast_slice(&piece.packed)),
            (Section::Values, &piece.values[..]),
        ];
        parts.into_iter().try_for_each(|(section, bytes)| sections.put(section, bytes)).map_err(Error::io(name))
    });
    written.map_err(io::Error::other)?;
    sections.finish(header)
}
