//! Opening a file or a pipe, and undoing its compression and its encoding.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::stream::{Patient, Stream};
use super::text::Text;
use crate::error::{Error, Result};
use crate::io::options::ReadOptions;

pub(crate) type Reader = Box<dyn Read + Send>;

/// What a mapped file starts with: not text, and spoilt by any transfer that changes line ends.
pub(crate) const MAPPED_MARK: [u8; 8] = *b"\x89SVRG\r\n\0";
/// Enough to tell a file's kind: a tar archive's mark ends at byte 262.
const PEEKED_BYTES: u64 = 512;
/// Compression inside compression is undone this many times, as in a download compressed again.
const MOST_LAYERS: usize = 3;

/// An input, opened.
#[cfg_attr(not(feature = "arrow"), allow(dead_code))]
pub(crate) enum Source {
    Mapped(Arc<str>, File),
    /// Here and for text, the path is there if opening it again gives the same.
    Columnar(Arc<str>, Container, File, Option<PathBuf>),
    Text(Text, Option<PathBuf>),
}

/// The formats of tables that are stored by columns.
#[derive(Clone, Copy)]
pub(crate) enum Container {
    Parquet,
    ArrowFile,
    ArrowStream,
}

/// What messages call an input.
pub(crate) fn name_of(path: &Path) -> Arc<str> {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string().into() }
}

pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Source> {
    let name = name_of(path);
    let failed = || Error::io(&*name);
    let file = (path != Path::new("-")).then(|| File::open(path)).transpose().map_err(failed())?;
    let regular = file.as_ref().is_some_and(|file| file.metadata().is_ok_and(|found| found.is_file()));
    let raw = file.as_ref().map_or_else(|| Stream::standard(io::stdin()), |file| file.try_clone().map(Stream::new));
    let (start, mut reader, compressed) =
        raw.and_then(|raw| decompress(Box::new(raw.live(options.is_live)))).map_err(failed())?;
    // A path such as /dev/stdin may lead to a regular file and yet share its position with others.
    let again = (regular && !path.starts_with("/dev/fd") && path != Path::new("/dev/stdin")).then(|| path.to_owned());
    let seekable =
        |reader: &mut Reader| file.filter(|_| regular && !compressed).map_or_else(|| save(&name, reader), Ok);
    let containers: [(&[u8], _); 3] = [
        (b"PAR1\x15", Container::Parquet),
        (b"ARROW1\0\0", Container::ArrowFile),
        (&[0xff; 4], Container::ArrowStream),
    ];
    if start.starts_with(&MAPPED_MARK) {
        return seekable(&mut reader).map(|file| Source::Mapped(name, file));
    }
    if let Some((_, container)) = containers.into_iter().find(|(mark, _)| start.starts_with(mark)) {
        return seekable(&mut reader)
            .map(|file| Source::Columnar(name, container, file, again.filter(|_| !compressed)));
    }
    if let Some(kind) = foreign_kind(&start) {
        return Err(Error::Input(format!("{name}: this is {kind}")));
    }
    let declared = options.encoding.as_deref().map(encoding_named).transpose()?;
    let reader = DecodeReaderBytesBuilder::new().encoding(declared).bom_override(true).build(reader);
    Ok(Source::Text(Text::new(name, Box::new(reader), options)?, again))
}

/// Copies what can be read only once to a temporary file that has no name.
pub(crate) fn save(name: &str, reader: &mut dyn Read) -> Result<File> {
    let scratch = || Error::io(std::env::temp_dir());
    let mut file = tempfile::tempfile().map_err(scratch())?;
    io::copy(&mut Patient(reader), &mut file).map_err(|error| match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::FileTooLarge => scratch()(error),
        _ => Error::io(name)(error),
    })?;
    file.rewind().map_err(scratch())?;
    Ok(file)
}

/// The first bytes of the content, a reader of all of it, and whether it was compressed.
fn decompress(mut reader: Reader) -> io::Result<(Vec<u8>, Reader, bool)> {
    for layer in 0..=MOST_LAYERS {
        let mut start = Vec::new();
        while let Err(error) = reader.by_ref().take(PEEKED_BYTES - start.len() as u64).read_to_end(&mut start) {
            if error.kind() != io::ErrorKind::WouldBlock {
                return Err(error);
            } else if start.len() > 3 && start.ends_with(b"\n") {
                break;
            }
        }
        let whole = Patient(Cursor::new(start.clone()).chain(reader));
        let (kind, inner): (_, Reader) = match start[..] {
            [0x1f, 0x8b, ..] => ("gzip", Box::new(super::gzip::Members::new(whole))),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
                ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(whole)))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                ("xz", Box::new(liblzma::read::XzDecoder::new_multi_decoder(whole)))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(whole)?;
                // The largest window of `zstd --long`.
                decoder.window_log_max(if cfg!(target_pointer_width = "64") { 31 } else { 30 })?;
                ("zstd", Box::new(decoder))
            }
            _ => return Ok((start, Box::new(whole.0), layer > 0)),
        };
        reader = Box::new(Unpacked { kind, inner });
    }
    Err(io::Error::other(format!("it is compressed more than {MOST_LAYERS} times over")))
}

/// Says in a decoder's errors what was being decoded.
struct Unpacked {
    kind: &'static str,
    inner: Reader,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::other(format!("the {} data is damaged or cut short ({error})", self.kind)),
        })
    }
}

/// What a file that cannot be read is, and what to do with it.
fn foreign_kind(start: &[u8]) -> Option<&'static str> {
    let kinds: [(&[u8], _); 8] = [
        (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
        (b"FEA1\0", "a Feather file of version 1; write it again with a current pyarrow"),
        (b"\x93NUMPY", "a NumPy array; load it in Python and use the Python package"),
        (b"\x89HDF", "an HDF5 file; export it as CSV"),
        (b"%%MatrixMarket", "a Matrix Market file; write it as LIBSVM text"),
        (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
        (b"\0\0\xfe\xff", "UTF-32 text; save it as UTF-8"),
    ];
    let tar = start.get(257..262) == Some(b"ustar") && start.contains(&0);
    let known = kinds.into_iter().find_map(|(mark, kind)| start.starts_with(mark).then_some(kind));
    known.or(tar.then_some("a tar archive; unpack it, or pipe a member in with `tar -xOf`"))
}

fn encoding_named(name: &str) -> Result<&'static Encoding> {
    let plain = name.to_ascii_lowercase().replace('_', "-");
    let label = match plain.as_str() {
        "utf-8-sig" => "utf-8",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "mac-roman" | "macroman" => "macintosh",
        other => other,
    };
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(label).or_else(|| find(&label.replace('-', ""))).ok_or_else(|| {
        Error::Setting(format!("there is no encoding '{name}'; try utf-8, utf-16, windows-1252, shift_jis or gbk"))
    })
}
