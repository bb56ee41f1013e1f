//! Telling LIBSVM text from a table by its first lines.

use super::file::text::{BYTE_ORDER_MARK, Text};
use super::libsvm::content;
use super::options::{ReadOptions, TextFormat};
use super::spelling::number::finite;
use crate::error::{Error, Result};

const SAMPLE_LINES: usize = 1000;
/// Of each line.
const SAMPLE_TOKENS: usize = 64;

/// The format of a sound first line, or that most lines look like, so that a bad line gets that
/// format's error. Lines of one word fit both; if there are no others, `expects_table` decides.
pub(super) fn format_of(text: &Text, options: &ReadOptions, expects_table: bool) -> Result<TextFormat> {
    if let Some(format) = options.format {
        return Ok(format);
    }
    refuse_other_text(text)?;
    let told = expects_table || options.table_flag().is_some() || options.delimiter.is_some();
    let named = [".csv", ".tsv"].iter().any(|ending| text.name.to_ascii_lowercase().contains(ending));
    let lines = text.head.lines().map(|(_, line)| content(line)).filter(|line| !line.is_empty());
    let lines = Vec::from_iter(lines.take(SAMPLE_LINES));
    if has_colons_in_cells(&lines, told || named) {
        return Ok(TextFormat::Table);
    }
    if lines.first().is_some_and(|first| is_sound_libsvm(first)) {
        return Ok(TextFormat::Libsvm);
    }
    let (mut libsvm, mut table) = (0, 0);
    for line in lines {
        match if !told && !named && has_list(line) { Some(TextFormat::Libsvm) } else { looks_like(line) } {
            Some(TextFormat::Libsvm) => libsvm += 1,
            Some(TextFormat::Table) => table += 1,
            None => {}
        }
    }
    Ok(if table > libsvm || libsvm == 0 && (told || named) { TextFormat::Table } else { TextFormat::Libsvm })
}

/// The line after the counts of rows, features and labels with which files of many labels often start.
pub(super) fn after_counts(text: &Text) -> Option<u64> {
    let mut lines = text.head.lines().filter(|(_, line)| !content(line).is_empty());
    let (number, first) = lines.next()?;
    let are_counts = tokens(content(first)).count() == 3 && tokens(content(first)).flatten().all(u8::is_ascii_digit);
    let is_row = |line: &[u8]| has_list(line) || tokens(line).any(|token| token.contains(&b':'));
    (are_counts && lines.any(|(_, line)| is_row(content(line)))).then_some(number + 1)
}

fn tokens(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|token| !token.is_empty()).take(SAMPLE_TOKENS)
}

/// Whether the lines are a table's, though times of day or other cells in them look like `index:value`.
fn has_colons_in_cells(lines: &[&[u8]], is_expected: bool) -> bool {
    let has_colon = |token: &&[u8]| token.contains(&b':');
    // In LIBSVM text only the label has no colon.
    let has_bare_cell = |line: &[u8]| tokens(line).skip(1).any(|token| !has_colon(&token));
    let with_colons = || lines.iter().flat_map(|line| tokens(line)).filter(has_colon);
    let Some(last) = lines.last().filter(|_| with_colons().next().is_some()) else { return false };
    let is_mostly = |holds: &dyn Fn(&[u8]) -> bool| 2 * lines.iter().filter(|line| holds(line)).count() > lines.len();
    let tabs = |line: &[u8]| line.iter().filter(|&&byte| byte == b'\t').count();
    let has_even_tabs = tabs(last) > 0 && is_mostly(&|line| tabs(line) == tabs(last));
    let width = |line: &[u8]| if has_even_tabs { tabs(line) } else { tokens(line).count() };
    let is_header = |line: &&[u8]| has_bare_cell(line) && !line.contains(&b':') && width(line) == width(last);
    let has_cells = lines.iter().take_while(|line| !line.contains(&b':')).any(is_header) || is_mostly(&has_bare_cell);
    let are_clocks = with_colons().all(is_clock);
    let has_padded_hour = || with_colons().any(|token| matches!(token, [b'0', b'0'..=b'9', ..]));
    has_cells && (has_even_tabs || are_clocks) || are_clocks && (is_expected && has_even_tabs || has_padded_hour())
}

fn is_clock(token: &[u8]) -> bool {
    matches!(
        token,
        [b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', rest @ ..] | [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', rest @ ..]
            if matches!(rest, [] | [b':', ..])
    )
}

fn looks_like(line: &[u8]) -> Option<TextFormat> {
    let mut tokens = tokens(line);
    let first = tokens.next()?;
    let (pairs, others) = tokens.fold((0, 0), |(p, o), token| if is_pair(token) { (p + 1, o) } else { (p, o + 1) });
    match (pairs, others) {
        (0, 0) if has_delimiter(first) => Some(TextFormat::Table),
        (0, 0) => is_pair(first).then_some(TextFormat::Libsvm),
        _ if may_be_label(first) && pairs >= others => Some(TextFormat::Libsvm),
        _ => Some(TextFormat::Table),
    }
}

fn has_delimiter(token: &[u8]) -> bool {
    token.iter().any(|byte| b",;|\"".contains(byte))
}

/// Whether a token is meant as `index:value`, if perhaps a malformed one, and not as a time of day.
fn is_pair(token: &[u8]) -> bool {
    let Some(colon) = token.iter().position(|&byte| byte == b':') else { return false };
    let (index, value) = (&token[..colon], &token[colon + 1..]);
    let has_seconds = matches!(value, [b'0'..=b'5', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', ..]);
    // One comma may be a decimal mark.
    !has_seconds && !has_delimiter(index) && !value.splitn(2, |&byte| byte == b',').any(has_delimiter)
}

/// A label, or a list of them such as `1,3`, but no date.
fn may_be_label(token: &[u8]) -> bool {
    let made_of = |marks: &[u8]| token.iter().all(|byte| byte.is_ascii_digit() || marks.contains(byte));
    let is_date = made_of(b"-/.") && token[1..].iter().filter(|byte| !byte.is_ascii_digit()).count() == 2;
    !is_date && (!has_delimiter(token) || made_of(b",+-.") && !token.ends_with(b","))
}

/// Whether a line is a number followed by one or more well-formed entries.
fn is_sound_libsvm(line: &[u8]) -> bool {
    let mut tokens = tokens(line).peekable();
    tokens.next().and_then(finite).is_some() && tokens.peek().is_some() && tokens.all(is_entry)
}

/// Whether a line is a list of labels, which may be words, followed by entries that are not all times of day.
fn has_list(line: &[u8]) -> bool {
    let is_list = |token: &[u8]| token.contains(&b',') && !token.iter().any(|byte| b";|\":".contains(byte));
    tokens(line).next().is_some_and(is_list)
        && tokens(line).skip(1).all(is_entry)
        && !tokens(line).skip(1).all(is_clock)
}

fn is_entry(token: &[u8]) -> bool {
    token.splitn(2, |&byte| byte == b':').filter(|part| finite(part).is_some()).count() == 2
}

/// Text that would otherwise be taken for a strange table.
fn refuse_other_text(text: &Text) -> Result<()> {
    let lines = text.head.lines().map(|(_, line)| line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii());
    let first = lines.into_iter().find(|line| !line.is_empty() && line[0] != b'%').unwrap_or_default();
    let start = first[..first.len().min(16)].to_ascii_lowercase();
    let kind = match &start[..] {
        [b'{' | b'['] | [b'{', b'"', ..] | [b'[', b'{' | b'[', ..] => "JSON, not data; is it a model?",
        _ if start.starts_with(b"@relation") => "an ARFF file; export it as CSV",
        _ if start.starts_with(b"<!doctype") || start.starts_with(b"<html") || start.starts_with(b"<?xml") => {
            "HTML or XML, not data; did a download fail?"
        }
        _ if start.starts_with(b"version https://") => "a Git LFS pointer; fetch the data with `git lfs pull`",
        _ => return Ok(()),
    };
    Err(Error::Input(format!("{}: this is {kind}", text.name)))
}
