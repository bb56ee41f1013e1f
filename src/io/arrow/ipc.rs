//! Arrow's file and stream formats, the first also known as Feather. Uncompressed columns are read in place.

use std::fs::File;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use arrow_ipc::Block;
use arrow_ipc::reader::{FileDecoder, StreamDecoder, read_footer_length};
use arrow_schema::SchemaRef;
use bytes::Bytes;

use super::columns::{batch_of, fields_of};
use super::guard::{Cause, Guard};
use crate::error::Result;
use crate::io::file::map::map;
use crate::io::table::heading::Kind;
use crate::io::table::typed::{Batches, Columnar};

/// The length of the footer, and the format's mark.
const TRAILER_BYTES: usize = 10;

/// Gives each batch in turn, and then `None`.
type Decoder<'a> = Box<dyn FnMut() -> std::result::Result<Option<RecordBatch>, Cause> + Send + 'a>;

pub(super) struct Ipc {
    guard: Guard,
    bytes: Buffer,
    has_footer: bool,
    schema: SchemaRef,
}

impl Ipc {
    pub fn open(name: &Arc<str>, file: &File, has_footer: bool) -> Result<Self> {
        let map = map(name, file)?;
        let (guard, bytes) = (Guard { name: name.clone(), format: "Arrow" }, Buffer::from(Bytes::from_owner(map)));
        let schema = guard.run(|| {
            if has_footer {
                let schema = footer(&bytes)?.schema().ok_or("it has no schema")?;
                if !schema.endianness().equals_to_target_endianness() {
                    return Err("its byte order is not this machine's".into());
                }
                return Ok(arrow_ipc::convert::try_fb_to_schema(schema)?.into());
            }
            let mut decoder = StreamDecoder::new();
            decoder.decode(&mut bytes.clone())?;
            Ok(decoder.schema().ok_or("it has no schema")?)
        })?;
        Ok(Self { guard, bytes, has_footer, schema })
    }

    /// The bytes of a message, if the file has them all.
    fn message(&self, block: &Block) -> std::result::Result<Buffer, Cause> {
        let [start, head, body] =
            [block.offset(), block.metaDataLength().into(), block.bodyLength()].map(|size| size as u64 as u128);
        if start + head + body > self.bytes.len() as u128 {
            return Err("its footer places a batch beyond its end".into());
        }
        Ok(self.bytes.slice_with_length(start as usize, (head + body) as usize))
    }

    fn file_decoder(&self, places: Vec<usize>) -> std::result::Result<Decoder<'_>, Cause> {
        let footer = footer(&self.bytes)?;
        let mut decoder = FileDecoder::new(self.schema.clone(), footer.version()).with_projection(places);
        for block in footer.dictionaries().iter().flatten() {
            decoder.read_dictionary(block, &self.message(block)?)?;
        }
        let mut blocks = Vec::from_iter(footer.recordBatches().iter().flatten().copied()).into_iter();
        Ok(Box::new(move || {
            let Some(block) = blocks.next() else { return Ok(None) };
            Ok(Some(decoder.read_record_batch(&block, &self.message(&block)?)?.ok_or("a batch is empty")?))
        }))
    }

    fn stream_decoder(&self, places: Vec<usize>) -> Decoder<'_> {
        let (mut decoder, mut rest) = (StreamDecoder::new(), self.bytes.clone());
        Box::new(move || {
            Ok(match decoder.decode(&mut rest)? {
                Some(batch) => Some(batch.project(&places)?),
                None => decoder.finish().map(|()| None)?,
            })
        })
    }
}

fn footer(bytes: &[u8]) -> std::result::Result<arrow_ipc::Footer<'_>, Cause> {
    let (before, trailer) = bytes.split_last_chunk::<TRAILER_BYTES>().ok_or("it has no footer")?;
    let start = before.len().checked_sub(read_footer_length(*trailer)?).ok_or("its footer is longer than itself")?;
    Ok(arrow_ipc::root_as_footer(&before[start..]).map_err(|error| error.to_string())?)
}

impl Columnar for Ipc {
    fn fields(&self) -> Vec<(String, Kind)> {
        fields_of(&self.schema)
    }

    fn batches(&self, places: &[usize]) -> Result<Batches<'_>> {
        let mut decode = match self.has_footer {
            true => self.guard.run(|| self.file_decoder(places.to_vec()))?,
            false => self.stream_decoder(places.to_vec()),
        };
        let mut next = move || Ok(decode()?.map(|batch| batch_of(&batch)));
        Ok(Box::new(std::iter::from_fn(move || self.guard.run(&mut next).transpose())))
    }
}
