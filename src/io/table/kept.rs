//! The cells of a text table as its survey has split and coded them, so that the file is read only once.
//!
//! It is read again where the codes would take more room than they save: if its columns are mostly numbers, or
//! memory is short, or in a conversion of more than a few of them.

use std::sync::Arc;

use super::dictionary::Texts;
use super::row::{Row, Work};
use crate::error::Result;
use crate::io::pipeline::in_order;
use crate::io::spelling::value::Value;

/// With this bit, a cell's code is a place in its piece's own texts, and not in its column's spellings.
pub(super) const LOOSE: u32 = 1 << 31;

#[derive(Default)]
pub(super) struct Piece {
    pub lines: Vec<u64>,
    /// Column after column.
    pub codes: Vec<u32>,
    pub loose: Texts,
}

impl Piece {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.lines[..]) + size_of_val(&self.codes[..]) + self.loose.bytes()
    }
}

#[derive(Default)]
pub(super) struct Kept {
    /// For each of the table's columns, which of the pieces' it is.
    pub slots: Vec<usize>,
    /// By slot.
    pub spellings: Vec<Arc<Texts>>,
    pub pieces: Vec<Arc<Piece>>,
    /// What the reading had to say.
    pub note: Option<String>,
}

struct Replayed<'k> {
    kept: &'k Kept,
    piece: &'k Piece,
    row: usize,
}

impl Row for Replayed<'_> {
    fn number(&self) -> u64 {
        self.piece.lines[self.row]
    }

    #[inline(always)]
    fn code(&self, place: usize) -> u32 {
        self.piece.codes[self.kept.slots[place] * self.piece.lines.len() + self.row]
    }

    #[inline(always)]
    fn value(&self, place: usize) -> Value<'_> {
        Value::Text(match self.code(place) {
            code @ ..LOOSE => self.kept.spellings[self.kept.slots[place]].get(code as usize),
            code => self.piece.loose.get((code - LOOSE) as usize),
        })
    }
}

impl Kept {
    /// As a walk over the file would. The last gives the pieces up as it goes.
    pub fn walk<W: Work>(
        &mut self,
        (threads, is_last): (usize, bool),
        work: &W,
        take: impl FnMut(&mut W::Output) -> Result<()> + Send,
    ) -> Result<()> {
        let mut pieces = if is_last { std::mem::take(&mut self.pieces) } else { self.pieces.clone() }.into_iter();
        let replay = |piece: &mut Option<Arc<Piece>>, output: &mut W::Output| {
            let Some(piece) = piece.take() else { return Ok(()) };
            work.begin(output);
            (0..piece.lines.len())
                .try_for_each(|row| work.add(&Replayed { kept: self, piece: &piece, row }, output))?;
            work.end(output);
            Ok(())
        };
        in_order(threads, |piece| Ok((*piece = pieces.next(), piece.is_some()).1), replay, take)
    }
}
