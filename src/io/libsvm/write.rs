//! Writing LIBSVM text, compressed if its name says so.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use crate::error::{Error, Result};
use crate::io::blocks::block::Block;
use crate::io::file::access::Sources;
use crate::io::file::atomic::write_from;
use crate::io::message::quote;
use crate::io::pipeline::each_piece;

/// Writes the blocks that `fill` makes, adding `shift` to their keys.
pub(crate) fn write_libsvm(
    path: &Path,
    sources: &Sources,
    pieces: Range<usize>,
    threads: usize,
    shift: u64,
    fill: impl Fn(usize, &mut Block) -> Result<()> + Sync,
) -> Result<()> {
    let format = |piece, (block, text): &mut (Block, Vec<u8>)| {
        fill(piece, block)?;
        text.clear();
        format_block(block, shift, piece == 0 && shift == 0 && block.has_key_zero, text)
    };
    let write = |out: &mut (dyn Write + Send)| {
        each_piece(pieces, threads, format, |(_, text)| out.write_all(text).map_err(Error::io(path)))
            .map_err(io::Error::other)
    };
    write_from(path, sources, |out| {
        macro_rules! through {
            ($encoder:expr) => {{
                let mut encoder = $encoder;
                write(&mut encoder).and_then(|()| encoder.finish().map(drop))
            }};
        }
        match path.extension().map(|ending| ending.to_string_lossy().to_ascii_lowercase()).as_deref() {
            Some("gz") => through!(flate2::write::GzEncoder::new(out, flate2::Compression::default())),
            Some("bz2") => through!(bzip2::write::BzEncoder::new(out, bzip2::Compression::default())),
            Some("xz") => through!(liblzma::write::XzEncoder::new(out, 3)),
            Some("zst") => {
                through!(zstd::Encoder::new(out, 0).and_then(|mut zstd| zstd.include_checksum(true).map(|()| zstd))?)
            }
            _ => write(out),
        }
    })
}

/// With `shows_base`, the first row names index 0 even if its value is 0, so that readers count from there.
fn format_block(block: &Block, shift: u64, mut shows_base: bool, text: &mut Vec<u8>) -> Result<()> {
    let unwritable =
        |what: String| Err(Error::Input(format!("LIBSVM text cannot hold {what}; write a mapped file instead")));
    let extras =
        [(&block.weights, "row weights"), (&block.offsets, "offsets"), (&block.targets, "several label columns")];
    if let Some((_, what)) = extras.into_iter().find(|(numbers, _)| !numbers.is_empty()) {
        return unwritable(what.to_owned());
    }
    for row in &block.rows {
        let label = block.label(row);
        if label.contains(|letter: char| {
            letter.is_whitespace() || ":#".contains(letter) || letter == ',' && !block.has_lists
        }) {
            return unwritable(format!("the label {}", quote(label)));
        }
        // An empty list is written as nothing, unless the line would then be blank.
        let is_marked = label.is_empty() && (!block.has_lists || row.entries.is_empty());
        text.extend(if is_marked { "?" } else { label }.as_bytes());
        if std::mem::take(&mut shows_base) && block.keys[row.entries.clone()].first() != Some(&0) {
            text.extend(b" 0:0");
        }
        for (key, value) in block.keys[row.entries.clone()].iter().zip(&block.values[row.entries.clone()]) {
            let key = key + shift;
            // Both forms give the fewest digits that read back exactly. Writing to a vector cannot fail.
            let _ = match value.abs() {
                1.0 if *value > 0.0 => write!(text, " {key}:1"),
                1e-5..1e16 => write!(text, " {key}:{value}"),
                _ => write!(text, " {key}:{value:e}"),
            };
        }
        text.push(b'\n');
    }
    Ok(())
}
