//! Tables that are stored by columns, each of one type: Parquet and Arrow files, and data frames.

use std::ops::Range;
use std::sync::Arc;

use super::heading::{Heading, Kind};
use super::row::{Row, Work};
use crate::error::{Error, Result};
use crate::io::limits::MAX_TABLE_COLUMNS;
use crate::io::pipeline::in_order;
use crate::io::spelling::value::Value;
use crate::runtime::blocks;

/// The block that a piece's cells become fits a core's cache.
const PIECE_CELLS: usize = 1 << 15;
/// A piece is turned from columns into rows a tile at a time, whose cells stay in the cache beside it.
const TILE_CELLS: usize = 1 << 12;
/// With fewer rows than this, a tile would spend its time finding the columns.
const LEAST_TILE_ROWS: usize = 16;
/// A sparse column costs a piece about as much as one in this many of its cells would.
const SPARSE_DISCOUNT: usize = 256;

/// The cells of one column.
pub trait Column: Send + Sync {
    /// Appends one value for each of some rows.
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>);

    /// For a column of [`Kind::Categories`]: those that it declares, in their order.
    fn categories(&self) -> Vec<String> {
        Vec::new()
    }

    /// For a column of [`Kind::Sparse`]: calls `each` with the row and the value of its nonzeros in some rows.
    fn nonzeros(&self, _rows: Range<usize>, _each: &mut dyn FnMut(usize, f64)) {}
}

/// Consecutive rows of some columns.
pub(crate) struct Batch<'a> {
    pub rows: usize,
    pub columns: Vec<Arc<dyn Column + 'a>>,
}

pub(crate) type Batches<'a> = Box<dyn Iterator<Item = Result<Batch<'a>>> + Send + 'a>;

/// A table that can be read any number of times.
pub(crate) trait Columnar {
    /// The name, which may be empty, and the kind of each column.
    fn fields(&self) -> Vec<(String, Kind)>;

    /// All the rows, of the columns at some places, which ascend.
    fn batches(&self, places: &[usize]) -> Result<Batches<'_>>;
}

/// A table in memory.
pub struct Frame<'a> {
    /// The length of every column.
    pub rows: usize,
    /// Each with its name. If all names are empty, the columns go by position.
    pub columns: Vec<(String, Kind, Arc<dyn Column + 'a>)>,
}

impl Columnar for Frame<'_> {
    fn fields(&self) -> Vec<(String, Kind)> {
        self.columns.iter().map(|(name, kind, _)| (name.clone(), kind.clone())).collect()
    }

    fn batches(&self, places: &[usize]) -> Result<Batches<'_>> {
        let columns = places.iter().map(|&place| self.columns[place].2.clone() as Arc<dyn Column>).collect();
        Ok(Box::new(std::iter::once(Ok(Batch { rows: self.rows, columns }))))
    }
}

/// `None` if the table has no columns.
pub(super) fn heading(file: Arc<str>, table: &dyn Columnar, is_exact: bool) -> Result<Option<Heading>> {
    let (names, kinds): (Vec<_>, Vec<_>) = table.fields().into_iter().unzip();
    if names.len() > MAX_TABLE_COLUMNS {
        return Err(Error::Limit(format!("{file}: the table has more than {MAX_TABLE_COLUMNS} columns, the limit")));
    }
    let mut heading = Heading::new(file, &Vec::from_iter(names.iter().map(String::as_str)), kinds);
    (heading.has_header, heading.counts_rows, heading.is_exact) = (heading.unnamed.contains(&false), true, is_exact);
    Ok(Some(heading).filter(|_| !names.is_empty()))
}

/// Some rows of a batch.
#[derive(Default)]
struct Piece<'a> {
    batch: Option<Arc<Batch<'a>>>,
    rows: Range<usize>,
    /// The rows of the batches before.
    before: u64,
}

/// A row of a tile whose cells lie column after column.
struct Across<'a, 'v> {
    number: u64,
    /// From this row's cell of the first column on.
    cells: &'a [Value<'v>],
    height: usize,
    /// For each of the table's columns, which of the tile's it is.
    slots: &'a [usize],
    nonzeros: &'a [(usize, f64)],
}

impl Row for Across<'_, '_> {
    fn number(&self) -> u64 {
        self.number
    }

    #[inline(always)]
    fn value(&self, place: usize) -> Value<'_> {
        self.cells[self.slots[place] * self.height]
    }

    fn nonzeros(&self) -> &[(usize, f64)] {
        self.nonzeros
    }
}

/// Gives pieces of the rows to `work`, in parallel, and their outputs to `take`, in order.
pub(super) fn walk<W: Work>(
    table: &dyn Columnar,
    heading: &Heading,
    threads: usize,
    work: &W,
    take: impl FnMut(&mut W::Output) -> Result<()> + Send,
) -> Result<()> {
    let (dense, sparse) = (work.places(), work.sparse_places());
    let mut wanted = [&dense[..], &sparse].concat();
    wanted.sort_unstable();
    wanted.dedup();
    heading.check_usable(&wanted)?;
    let in_batch = |place: &usize| wanted.partition_point(|other| other < place);
    let mut slots = vec![0; heading.names.len()];
    dense.iter().enumerate().for_each(|(slot, &place)| slots[place] = slot);
    let (dense, sparse) = (Vec::from_iter(dense.iter().map(in_batch)), Vec::from_iter(sparse.iter().map(in_batch)));
    // An odd height keeps a row's cells out of one set of the cache.
    let tile_rows = (TILE_CELLS / dense.len().max(1)).max(LEAST_TILE_ROWS) | 1;
    let height = (PIECE_CELLS / (1 + dense.len() + sparse.len() / SPARSE_DISCOUNT)).max(tile_rows);

    let (mut batches, mut last) = (table.batches(&wanted)?, Piece::default());
    let fetch = |piece: &mut _| {
        while last.batch.as_ref().is_none_or(|batch| last.rows.end == batch.rows) {
            last = Piece { batch: None, rows: 0..0, before: last.before + last.rows.end as u64 };
            let Some(batch) = batches.next().transpose()? else { return Ok(false) };
            last.batch = Some(Arc::new(batch));
        }
        let rows = last.batch.as_ref().map_or(0, |batch| batch.rows);
        last.rows = last.rows.end..rows.min(last.rows.end + height);
        *piece = Piece { batch: last.batch.clone(), rows: last.rows.clone(), before: last.before };
        Ok(true)
    };
    let convert = |Piece { batch, rows, before }: &mut Piece, output: &mut W::Output| {
        let Some(batch) = batch.take() else { return Ok(()) };
        let mut by_row = vec![Vec::new(); if sparse.is_empty() { 0 } else { rows.len() }];
        for (at, &column) in sparse.iter().enumerate() {
            batch.columns[column].nonzeros(rows.clone(), &mut |row, value| by_row[row - rows.start].push((at, value)));
        }
        work.begin(output);
        let mut cells = Vec::with_capacity(dense.len() * tile_rows);
        for tile in blocks(rows.clone(), tile_rows) {
            cells.clear();
            dense.iter().for_each(|&column| batch.columns[column].read(tile.clone(), &mut cells));
            for row in tile.clone() {
                let cells = cells.get(row - tile.start..).unwrap_or_default();
                let nonzeros = by_row.get(row - rows.start).map_or(&[][..], Vec::as_slice);
                work.add(
                    &Across { number: *before + row as u64 + 1, cells, height: tile.len(), slots: &slots, nonzeros },
                    output,
                )?;
            }
        }
        work.end(output);
        Ok(())
    };
    in_order(threads, fetch, convert, take)
}
