//! Telling whether two processes, or two readings of one path, have the same data.

use bytemuck::cast_slice;
use crc32fast::Hasher;

use super::features::Features;
use super::rows::{Arrays, Dataset, Stored};

#[doc(hidden)]
impl Dataset {
    /// A checksum of the entries, the features, the labels, the weights and the offsets, as they are stored. The
    /// entries of a mapped file are not read for it.
    pub fn digest(&self) -> u32 {
        let mut hasher = Hasher::new();
        let mut add = |bytes: &[u8]| {
            hasher.update(&(bytes.len() as u64).to_le_bytes());
            hasher.update(bytes);
        };
        add(&self.entries_checksum().to_le_bytes());
        add(cast_slice(&[self.matrix.rows() as u64, self.matrix.cols() as u64]));
        match &self.features {
            Features::Indices(indices) => add(cast_slice(indices.listed().unwrap_or(&[indices.first()]))),
            Features::Table(coding) => coding.names().iter().for_each(|name| add(name.as_bytes())),
        }
        if let Some(labels) = &self.labels {
            add(cast_slice(&labels.reals));
            add(cast_slice(&labels.ids));
            labels.starts.first().into_iter().for_each(|_| add(cast_slice(&labels.starts)));
            labels.names.iter().for_each(|name| add(name.as_bytes()));
        }
        add(cast_slice(self.weights().unwrap_or_default()));
        self.offsets().into_iter().for_each(|offsets| add(cast_slice(offsets)));
        hasher.finalize()
    }

    fn entries_checksum(&self) -> u32 {
        let mut hasher = Hasher::new();
        let entries = match (self.file_checksum, &self.arrays) {
            (Some(checksum), _) => return checksum,
            (None, Arrays::Own(entries)) => entries,
            (None, Arrays::Stacked { parts, .. }) => {
                return crc32fast::hash(cast_slice(&Vec::from_iter(parts.iter().map(Self::entries_checksum))));
            }
        };
        if let Some((offsets, columns)) = &entries.sparse {
            hasher.update(cast_slice(offsets));
            hasher.update(cast_slice(columns));
        }
        match &entries.values {
            Stored::Ones => {}
            Stored::F32(values) => hasher.update(cast_slice(values)),
            Stored::F64(values) => hasher.update(cast_slice(values)),
        }
        hasher.finalize()
    }
}
