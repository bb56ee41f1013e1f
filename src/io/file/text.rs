//! Text in chunks of whole lines, each of which knows its line number.

use std::borrow::Cow;
use std::fs::File;
use std::io::{Cursor, Read};
use std::sync::Arc;

use memchr::{memchr, memchr_iter, memmem, memrchr};

use super::source::{Reader, save};
use crate::error::{Error, Result};
use crate::io::limits::{MAX_LINE_BYTES, make_room};
use crate::io::message::at_line;
use crate::io::options::ReadOptions;

/// A chunk and its parsed rows fit a core's cache.
const CHUNK_BYTES: usize = 1 << 19;
/// The head holds at least this much, and some lines however long they are.
const HEAD_BYTES: usize = 1 << 16;
/// What old DOS programs end a text file with.
const END_OF_FILE: u8 = 0x1a;
pub(crate) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Whole lines, each ending in a line feed.
#[derive(Default)]
pub(crate) struct Chunk {
    pub text: Vec<u8>,
    pub first_line: u64,
}

impl Chunk {
    /// Each line with its number, and without its line feed.
    pub fn lines(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let mut start = 0;
        let lines =
            memchr_iter(b'\n', &self.text).map(move |end| &self.text[std::mem::replace(&mut start, end + 1)..end]);
        (self.first_line..).zip(lines)
    }

    /// Drops the lines before `line`.
    fn skip_to(&mut self, line: u64) {
        while self.first_line < line && !self.text.is_empty() {
            let passed = memchr_iter(b'\n', &self.text).take((line - self.first_line) as usize).enumerate().last();
            let (lines, end) = passed.unwrap_or((0, self.text.len() - 1));
            self.text.drain(..=end);
            self.first_line += lines as u64 + 1;
        }
    }
}

/// A stream of text that is read once.
pub(crate) struct Text {
    pub name: Arc<str>,
    /// The first lines, from which the format is told. They are read again as chunks.
    pub head: Chunk,
    /// Lines before this one are passed over.
    pub start_line: u64,
    reader: Reader,
    /// The start of the line that the last chunk ended before.
    rest: Vec<u8>,
    line: u64,
    ended: bool,
    chunk_bytes: usize,
    /// The encoding that was named, whose decoder marks the bytes that it cannot read.
    encoding: Option<String>,
}

impl Text {
    pub fn new(name: Arc<str>, mut reader: Reader, options: &ReadOptions) -> Result<Self> {
        let start_line = options.skip_lines.saturating_add(1);
        let (mut raw, mut ended) = (Vec::new(), false);
        while !ended && !is_head(&raw, start_line) {
            let more = HEAD_BYTES.max(raw.len());
            let flow = fill(&mut reader, &mut raw, more, &name)?;
            ended = flow == Flow::Ended;
            if let Some(at) = memchr(0, &raw[..raw.len().min(HEAD_BYTES)]) {
                let line = memchr_iter(b'\n', &raw[..at]).count() as u64 + 1;
                let cause = "there is a NUL byte, so this is neither text nor a mapped file; \
                             for UTF-16 with no byte-order mark, pass --encoding utf-16le or utf-16be";
                return Err(at_line(&name, line, cause));
            }
            let has_row = || {
                raw.ends_with(b"\n")
                    && memchr_iter(b'\n', raw.trim_ascii()).count() as u64 + 1 >= start_line
                    && !raw.trim_ascii().is_empty()
            };
            if flow == Flow::Paused && has_row()
                || raw.len() >= MAX_LINE_BYTES
                || raw.len() > MAX_LINE_BYTES / 8 && memchr(b'\n', &raw).is_some()
            {
                break;
            }
        }
        let mut head = Chunk { text: raw.clone(), first_line: 1 };
        tidy(&mut head.text, 0, ended);
        match memrchr(b'\n', &head.text) {
            Some(last) => head.text.truncate(last + 1),
            None => head.text.push(b'\n'),
        }
        head.skip_to(start_line);
        // A terminal would wait for a second end of input, so an ended reader is not asked again.
        let reader: Reader = if ended { Box::new(Cursor::new(raw)) } else { Box::new(Cursor::new(raw).chain(reader)) };
        let chunk_bytes = if options.chunk_bytes == 0 { CHUNK_BYTES } else { options.chunk_bytes };
        let encoding = options.encoding.clone();
        Ok(Self { name, head, start_line, reader, rest: Vec::new(), line: 1, ended: false, chunk_bytes, encoding })
    }

    /// Saves the whole text, before any chunk has been read, so that it can be read twice.
    pub fn save(mut self) -> Result<File> {
        save(&self.name, &mut self.reader)
    }

    /// Reads the next chunk, if there is one. `cut` gives the length of the whole records in some text.
    pub fn next(&mut self, chunk: &mut Chunk, cut: impl Fn(&[u8]) -> Option<usize>) -> Result<bool> {
        chunk.text.clear();
        chunk.text.append(&mut self.rest);
        chunk.first_line = self.line;
        let end = loop {
            if !self.ended {
                let known = chunk.text.len();
                if known > MAX_LINE_BYTES {
                    return Err(self.too_long(chunk));
                }
                let more = self.chunk_bytes.max(known).min(MAX_LINE_BYTES + 1 - known);
                self.ended = fill(&mut self.reader, &mut chunk.text, more, &self.name)? == Flow::Ended;
                tidy(&mut chunk.text, known, self.ended);
            }
            if chunk.first_line < self.start_line {
                let unfinished = chunk.text.split_off(whole_lines(&chunk.text).unwrap_or(0));
                chunk.skip_to(self.start_line);
                chunk.text.extend(unfinished);
            }
            if self.ended {
                break chunk.text.len();
            }
            if let Some(end) = cut(&chunk.text) {
                break end;
            }
        };
        self.rest.extend(chunk.text.drain(end..));
        if let Some(encoding) = &self.encoding
            && let Some(at) = memmem::find(&chunk.text, "\u{fffd}".as_bytes())
        {
            let line = chunk.first_line + memchr_iter(b'\n', &chunk.text[..at]).count() as u64;
            return Err(at_line(
                &self.name,
                line,
                format!("this is not valid {}; see --encoding", encoding.to_uppercase()),
            ));
        }
        self.line = chunk.first_line + memchr_iter(b'\n', &chunk.text).count() as u64;
        Ok(end > 0)
    }

    fn too_long(&self, chunk: &Chunk) -> Error {
        let what = if chunk.text.contains(&b'\n') {
            "a quote opens and does not close within"
        } else {
            "the line is longer than"
        };
        let cause = format!("{what} the limit of {} MiB", MAX_LINE_BYTES >> 20);
        Error::Limit(at_line(&self.name, chunk.first_line, cause).to_string())
    }
}

/// The length of the whole lines in some text.
pub(crate) fn whole_lines(text: &[u8]) -> Option<usize> {
    memrchr(b'\n', text).map(|last| last + 1)
}

/// Line breaks between quotes may be within one cell, and do not count.
fn is_head(raw: &[u8], start_line: u64) -> bool {
    let unquoted = || raw.split(|&byte| byte == b'"').step_by(2);
    let count = |end: u8| unquoted().map(|text| memchr_iter(end, text).count() as u64).sum::<u64>();
    let lines = count(b'\n').max(count(b'\r'));
    lines >= start_line.saturating_add(if raw.len() < 16 * HEAD_BYTES { 100 } else { 8 })
}

#[derive(PartialEq)]
enum Flow {
    GoesOn,
    /// A live pipe has nothing more for now.
    Paused,
    Ended,
}

/// Appends up to `more` bytes.
fn fill(reader: &mut Reader, text: &mut Vec<u8>, more: usize, name: &str) -> Result<Flow> {
    make_room(text, more + 1, "a line of text")?;
    match reader.take(more as u64).read_to_end(text) {
        Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => Ok(Flow::Paused),
        read => Ok(if read.map_err(Error::io(name))? < more { Flow::Ended } else { Flow::GoesOn }),
    }
}

/// Turns carriage returns that no line feed follows into line feeds, in the text from `from` on.
/// Those at the very end wait for what comes next. At the end of the input, finishes the last line.
fn tidy(text: &mut Vec<u8>, from: usize, ended: bool) {
    if ended {
        text.pop_if(|last| *last == END_OF_FILE);
        if text.last().is_some_and(|&last| last != b'\n') {
            text.push(b'\n');
        }
    }
    let from = from.min(text.len());
    let mut at = from - text[..from].iter().rev().take_while(|&&byte| byte == b'\r').count();
    while let Some(found) = memchr(b'\r', &text[at..]) {
        let start = at + found;
        at = start + text[start..].iter().take_while(|&&byte| byte == b'\r').count();
        if text.get(at).is_some_and(|&next| next != b'\n') {
            text[start..at].fill(b'\n');
        }
    }
}

/// Text of no declared encoding: UTF-8 wherever it can be, and Windows-1252 elsewhere.
pub(crate) fn decode_leniently(text: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(text) {
        return text.into();
    }
    let legacy = |bytes| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0;
    Cow::Owned(text.utf8_chunks().flat_map(|piece| [piece.valid().into(), legacy(piece.invalid())]).collect())
}
