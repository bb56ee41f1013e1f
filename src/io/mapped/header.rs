//! The header of a mapped file, and where its sections lie.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::io::dataset::coding::Coding;
use crate::io::dataset::labels::LabelKind;
use crate::io::file::source::MAPPED_MARK;
use crate::io::spelling::precision::Form;

/// The latest version. A file is written in the earliest that can hold it.
pub(super) const VERSION: u64 = 4;
pub(super) const SECTIONS: usize = Section::ALL.len();
/// Sections start on cache lines.
const ALIGNMENT: u64 = 64;
const DENSE: u64 = 1 << 8;
/// The word of the header at which the table of sections starts.
const TABLE: usize = 7;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Section {
    Offsets,
    Columns,
    Values,
    Reals,
    Classes,
    Weights,
    Indices,
    LabelStarts,
    MarginOffsets,
    PackedColumns,
    ColumnOrder,
    Description,
}

impl Section {
    pub const ALL: [Section; 12] = [
        Self::Offsets,
        Self::Columns,
        Self::Values,
        Self::Reals,
        Self::Classes,
        Self::Weights,
        Self::Indices,
        Self::LabelStarts,
        Self::MarginOffsets,
        Self::PackedColumns,
        Self::ColumnOrder,
        Self::Description,
    ];

    /// Those that a version's header lists. To the others it gives no room.
    fn listed(version: u64) -> impl Iterator<Item = Section> {
        Self::ALL.into_iter().filter(move |section| section.first_version() <= version)
    }

    pub fn first_version(self) -> u64 {
        match self {
            Self::LabelStarts | Self::MarginOffsets => 2,
            Self::PackedColumns | Self::ColumnOrder => 3,
            _ => 1,
        }
    }

    pub fn name(self) -> &'static str {
        [
            "row offsets",
            "columns",
            "values",
            "labels",
            "classes",
            "weights",
            "feature indices",
            "label starts",
            "margin offsets",
            "packed columns",
            "column order",
            "description",
        ][self as usize]
    }
}

/// The last section, as JSON.
#[derive(Serialize, Deserialize)]
pub(super) struct Description {
    pub labels: Option<LabelKind>,
    pub classes: Vec<String>,
    pub coding: Option<Coding>,
}

pub(super) struct Header {
    pub version: u64,
    pub rows: u64,
    pub cols: u64,
    pub nonzeros: u64,
    pub form: Form,
    pub dense: bool,
    /// The index of column 0, if the indices are consecutive.
    pub first_index: u64,
    pub lengths: [u64; SECTIONS],
    pub checksums: [u32; SECTIONS],
}

impl Header {
    /// The bytes of each section in the file. Absurd lengths saturate, and then fit no file.
    pub fn spans(&self) -> [Range<u64>; SECTIONS] {
        let mut end = header_bytes(self.version) as u64;
        self.lengths.map(|length| {
            let start = end.checked_next_multiple_of(ALIGNMENT).unwrap_or(u64::MAX);
            end = start.saturating_add(length);
            start..end
        })
    }

    /// The length of a section that is present, as the shape implies it for one label a row.
    pub fn implied_length(&self, section: Section) -> u128 {
        let (rows, cols, nonzeros) = (u128::from(self.rows), u128::from(self.cols), u128::from(self.nonzeros));
        match section {
            Section::Offsets | Section::Columns | Section::PackedColumns | Section::ColumnOrder if self.dense => 0,
            Section::Offsets => 8 * (rows + 1),
            Section::Columns | Section::PackedColumns => 4 * nonzeros,
            Section::ColumnOrder => 4 * cols,
            Section::Values => {
                (if self.dense { rows * cols } else { nonzeros }).saturating_mul(self.form.bytes() as u128)
            }
            Section::Reals | Section::Weights | Section::MarginOffsets => 8 * rows,
            Section::LabelStarts => 8 * (rows + 1),
            Section::Classes => 4 * rows,
            Section::Indices => 8 * cols,
            Section::Description => self.lengths[section as usize].into(),
        }
    }

    /// The checksum of the sections' checksums.
    pub fn digest(&self) -> u32 {
        let listed = Section::listed(self.version).flat_map(|section| self.checksums[section as usize].to_le_bytes());
        crc32fast::hash(&Vec::from_iter(listed))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let storage = self.form as u64 | if self.dense { DENSE } else { 0 };
        let mut words = vec![
            u64::from_le_bytes(MAPPED_MARK),
            self.version,
            self.rows,
            self.cols,
            self.nonzeros,
            storage,
            self.first_index,
        ];
        let spans = self.spans();
        for at in Section::listed(self.version).map(|section| section as usize) {
            words.extend([spans[at].start, spans[at].end - spans[at].start, self.checksums[at].into()]);
        }
        let mut bytes: Vec<u8> = words.into_iter().flat_map(u64::to_le_bytes).collect();
        bytes.extend(u64::from(crc32fast::hash(&bytes)).to_le_bytes());
        bytes
    }

    /// Reads the header of a whole file, and checks that the sections fill exactly that file.
    pub fn parse(file: &[u8]) -> Result<Self, String> {
        let words: Vec<u64> =
            file.as_chunks().0.iter().take(header_bytes(VERSION) / 8).map(|word| u64::from_le_bytes(*word)).collect();
        let version = words.get(1).copied().unwrap_or(1);
        if !(1..=VERSION).contains(&version) {
            return Err(format!(
                "the mapped file has format version {version}, and this svrg reads 1 to {VERSION}; \
                                use a later svrg, or convert the data again"
            ));
        }
        if file.len() < header_bytes(version) {
            return Err(damaged(format!("it is cut short at {} bytes, within its header", file.len())));
        }
        let mut header = Self {
            version,
            rows: words[2],
            cols: words[3],
            nonzeros: words[4],
            form: Form::ALL[words[5] as usize % 4],
            dense: words[5] & DENSE != 0,
            first_index: words[6],
            lengths: [0; SECTIONS],
            checksums: [0; SECTIONS],
        };
        for (section, entry) in Section::listed(version).zip(words[TABLE..].chunks(3)) {
            (header.lengths[section as usize], header.checksums[section as usize]) = (entry[1], entry[2] as u32);
        }
        // This checks the checksum, the unused bits and the sections' positions at once.
        if header.to_bytes() != file[..header_bytes(version)] {
            return Err(damaged("its header fails its checksum, or contradicts itself"));
        }
        let (claimed, found) = (header.spans()[SECTIONS - 1].end, file.len() as u64);
        if claimed != found {
            let fault = if found < claimed { "it is cut short" } else { "it is too long" };
            return Err(damaged(format!("{fault}, with {found} bytes where its header gives {claimed}")));
        }
        Ok(header)
    }
}

/// Three words a section, and last the checksum.
pub(super) fn header_bytes(version: u64) -> usize {
    8 * (TABLE + 3 * Section::listed(version).count() + 1)
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> String {
    format!("the mapped file is damaged: {cause}")
}
