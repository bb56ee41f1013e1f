//! LIBSVM text: `label index:value ...`, with comments and `qid:` as SVMlight has them.

use std::sync::Arc;

use memchr::{memchr, memchr_iter};

use crate::error::Result;
use crate::io::blocks::block::Block;
use crate::io::file::text::{BYTE_ORDER_MARK, Chunk, decode_leniently};
use crate::io::limits::make_room;
use crate::io::message::{at_line, quote};
use crate::io::options::ReadOptions;
use crate::io::spelling::number::{fault, finite, is_non_finite, leading_digits, leading_number};

/// A chunk this long holds one huge line, whose entries may not fit in memory.
const HUGE_CHUNK_BYTES: usize = 4 << 20;

/// What is wrong with a line.
type Fault = String;

/// Parses a chunk of the file `name` into `block`.
pub(crate) fn parse(name: &Arc<str>, chunk: &Chunk, options: &ReadOptions, block: &mut Block) -> Result<()> {
    block.reset(name);
    if chunk.text.len() > HUGE_CHUNK_BYTES {
        let entries = memchr_iter(b':', &chunk.text).count();
        make_room(&mut block.keys, entries, "a line of text")?;
        make_room(&mut block.values, entries, "a line of text")?;
    }
    for (number, line) in chunk.lines() {
        parse_line(number, line, options.text_labels, block).map_err(|cause| at_line(name, number, cause))?;
    }
    Ok(())
}

/// A line without its byte-order mark, its comment and the blanks around it.
pub(crate) fn content(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii();
    // A label such as `C#` keeps its mark.
    let label = first_token(line);
    let from = if label.first().is_some_and(u8::is_ascii_alphabetic) { label.len() } else { 0 };
    memchr(b'#', &line[from..]).map_or(line, |comment| line[..from + comment].trim_ascii_end())
}

fn first_token(text: &[u8]) -> &[u8] {
    &text[..text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len())]
}

fn parse_line(number: u64, line: &[u8], text_labels: bool, block: &mut Block) -> std::result::Result<(), Fault> {
    let line = content(line);
    if line.is_empty() {
        return Ok(());
    }
    let label = Some(first_token(line)).filter(|token| !token.contains(&b':')).unwrap_or_default();
    let value = if text_labels || label.is_empty() { f64::NAN } else { label_value(label)? };
    block.has_lists |= value.is_nan() && !text_labels && label.contains(&b',');
    parse_entries(&line[label.len()..], block)?;
    // A question mark is how an unknown label is often written.
    block.end_row(number, &decode_leniently(if label == b"?" && !text_labels { b"" } else { label }), value);
    Ok(())
}

/// The label's number, or NaN for text and for a list.
fn label_value(label: &[u8]) -> std::result::Result<f64, Fault> {
    match finite(label) {
        Some(number) => Ok(number.value),
        None if is_non_finite(label) => Err(format!("the label {} is not finite", quote(label))),
        None if label.contains(&b',') => {
            label.split(|&byte| byte == b',').try_fold(f64::NAN, |none, item| match item {
                [] => {
                    Err(format!("the list of labels {} has an empty place; write no blank after a comma", quote(label)))
                }
                _ => label_value(item).map(|_| none),
            })
        }
        None => Ok(f64::NAN),
    }
}

fn parse_entries(line: &[u8], block: &mut Block) -> std::result::Result<(), Fault> {
    let (mut rest, mut last, mut ascending) = (line.trim_ascii_start(), None, true);
    let mut has_key_zero = false;
    while !rest.is_empty() {
        let Some(entry) = next_entry(&mut rest)? else { continue };
        ascending &= last < Some(entry.key);
        last = Some(entry.key);
        has_key_zero |= entry.key == 0;
        block.push(entry.key, entry.value, entry.short);
    }
    if !ascending {
        last = sort_entries(line, block)?;
    }
    block.largest_key = block.largest_key.max(last);
    block.has_key_zero |= has_key_zero;
    Ok(())
}

/// Rewrites the open row in order, and returns its largest index. The line is read again because
/// an index is repeated even if one of its values is 0, which the block has not kept.
#[cold]
fn sort_entries(line: &[u8], block: &mut Block) -> std::result::Result<Option<u64>, Fault> {
    let (mut rest, mut entries) = (line.trim_ascii_start(), Vec::new());
    while !rest.is_empty() {
        make_room(&mut entries, 1, "sorting the line").map_err(|error| error.to_string())?;
        entries.extend(next_entry(&mut rest)?.map(|entry| (entry.key, entry.value)));
    }
    entries.sort_unstable_by_key(|entry| entry.0);
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("index {} is repeated", pair[0].0));
    }
    let largest = entries.last().map(|entry| entry.0);
    block.rewrite_row(entries);
    Ok(largest)
}

struct Entry {
    key: u64,
    value: f64,
    short: bool,
}

/// Consumes a token and the blanks after it. A query id yields no entry.
#[inline(always)]
fn next_entry(rest: &mut &[u8]) -> std::result::Result<Option<Entry>, Fault> {
    let (key, digits) = leading_digits(rest, 0);
    if (1..=19).contains(&digits)
        && let [b':', after @ ..] = &rest[digits..]
        && let Some(number) = leading_number(after)
        && after.get(number.len).is_none_or(u8::is_ascii_whitespace)
    {
        *rest = after[number.len..].trim_ascii_start();
        return Ok(Some(Entry { key, value: number.value, short: number.short }));
    }
    let token = first_token(rest);
    *rest = rest[token.len()..].trim_ascii_start();
    unusual_entry(token)
}

#[cold]
fn unusual_entry(token: &[u8]) -> std::result::Result<Option<Entry>, Fault> {
    let Some(colon) = memchr(b':', token) else {
        return Err(format!("{} is not of the form index:value", quote(token)));
    };
    let (index, value) = (&token[..colon], &token[colon + 1..]);
    if index == b"qid" && !value.is_empty() && value.iter().all(u8::is_ascii_digit) {
        return Ok(None);
    }
    let key = String::from_utf8_lossy(index)
        .parse()
        .map_err(|_| format!("the index in {} is not a whole number from 0 to {}", quote(token), u64::MAX))?;
    let number = finite(value).ok_or_else(|| format!("the value in {} {}", quote(token), fault(value)))?;
    Ok(Some(Entry { key, value: number.value, short: false }))
}
