//! How files are to be read.

use std::str::FromStr;

use super::dataset::coding::Coding;
use super::spelling::missing::Missing;
use super::spelling::moment::DateOrder;
use crate::error::{Error, Result};
use crate::names::choose;

/// What to do where the content of a file does not settle it. The default suits most files.
///
/// A column is given by its name in the header, its number from 1, or `last`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The threads that parse; 0 stands for all cores.
    pub threads: usize,
    /// Stores values in double precision even where single precision keeps every digit.
    pub force_f64: bool,
    /// The kind of text. By default the content tells.
    pub format: Option<TextFormat>,
    /// The text's encoding, such as `windows-1251`. By default UTF-8, UTF-16 or Windows-1252.
    pub encoding: Option<String>,
    /// Lines to pass over at the top of each file.
    pub skip_lines: u64,
    /// Reads every label as text, even those that look like numbers.
    pub text_labels: bool,
    /// Opens a mapped file without computing its checksums. Its structure is checked all the same.
    pub no_verify: bool,
    /// A table's label column. By default the one called `label`, `target`, `class` or `y`. Several, as
    /// in `a,b`, are each the target of an output.
    pub label: Option<String>,
    /// Says that the rows have no labels, whatever the columns are called.
    pub no_label: bool,
    /// A table's column of row weights.
    pub weight_column: Option<String>,
    /// A table's column that is added to each row's margin. Rows for a model have the model's by default.
    pub offset: Option<String>,
    /// A table's column whose logarithm is added, likewise.
    pub exposure: Option<String>,
    /// Reads rows for a model without the offset and the exposure that it was fitted with.
    pub no_offset: bool,
    /// Gives one value of each text column no feature, so that the others are measured against it: the first declared
    /// category, or else the least number, or else the first word.
    pub drop_first: bool,
    /// Text columns, each with the value that it gives no feature.
    pub base: Vec<(String, String)>,
    /// Under `drop_first`, the first text column keeps all its values, to stand in for an intercept.
    #[doc(hidden)]
    pub keep_first_column: bool,
    /// Columns of a table to leave out.
    pub drop: Vec<String>,
    /// Columns of a table to code one-hot even though they hold numbers.
    pub categorical: Vec<String>,
    /// Interactions such as `a:b`: a feature for each combination of text values that occurs, times any numbers among the
    /// columns.
    pub cross: Vec<String>,
    /// Values and combinations that are seen fewer times share one feature for their column, which unseen ones get too.
    pub min_count: Option<u64>,
    /// Hashes text values and crosses into 2 to the power of this many features, and keeps no list of them.
    pub hash_bits: Option<u32>,
    /// A table's column of trials, among which the label counts the successes.
    pub trials: Option<String>,
    /// Columns that are one-hot whatever they hold, with every value. [`Settings::reading`](crate::Settings::reading) sets
    /// this and the next.
    pub absorb: Vec<String>,
    /// Columns whose groups of rows are kept, and which are no features unless another option names them.
    pub cluster: Vec<String>,
    /// Columns whose groups of rows are kept, whatever else becomes of them.
    pub groups: Vec<String>,
    /// An earlier model's coding, which a table follows where no other option says otherwise.
    pub like: Option<(Coding, Likeness)>,
    /// Columns of rows to predict whose cells are kept as they are.
    #[doc(hidden)]
    pub keep: Vec<String>,
    /// Whether the rows so far are passed on whenever a pipe pauses.
    #[doc(hidden)]
    pub is_live: bool,
    /// Whether text is read again where that spares memory.
    #[doc(hidden)]
    pub is_frugal: bool,
    /// What becomes of a table's empty cells.
    pub missing: Missing,
    /// The character between a table's cells, where a space stands for any run of blanks.
    pub delimiter: Option<char>,
    /// A table's decimal mark, `.` or `,`.
    pub decimal: Option<char>,
    /// How a table writes dates such as `01/02/2024`. By default other dates of the column tell.
    pub date_order: Option<DateOrder>,
    /// Years of two digits stand for the hundred from this one on. By default 30 to 68 are refused.
    pub first_year: Option<u16>,
    /// Refuses rows for a model if they use the index 0.
    #[doc(hidden)]
    pub counts_from_one: bool,
    /// Whether a table's first row names its columns.
    pub header: Option<bool>,
    /// The size of the pieces that text is parsed in, for tests of the seams; 0 stands for the usual.
    #[doc(hidden)]
    pub chunk_bytes: usize,
}

/// How closely a table follows an earlier coding. Its values are always its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Likeness {
    /// Whether it has the same label and the same columns, and leaves others out. If not, only the text columns, the
    /// crosses, the least count and the hashing carry over, as a warm start needs.
    pub columns: bool,
    /// Whether a value that the earlier coding lists keeps its feature however rare it is now, as an anchor needs.
    pub values: bool,
}

/// The kinds of text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TextFormat {
    /// `label index:value ...`
    Libsvm,
    /// CSV, TSV and the like.
    Table,
}

impl FromStr for TextFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let choices = [("libsvm", Self::Libsvm), ("table", Self::Table), ("csv", Self::Table), ("tsv", Self::Table)];
        Ok(choose("format", name, &choices, |choice| choice.0)?.1)
    }
}

impl ReadOptions {
    /// Whether rows for a model take their offsets from the columns that it remembers.
    pub(super) fn keeps_offsets(&self) -> bool {
        !self.no_offset && self.offset.is_none() && self.exposure.is_none()
    }

    /// The columns whose groups no features will tell, each with its flag.
    pub(super) fn grouped(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let all = self
            .cluster
            .iter()
            .map(|name| ("--cluster", name))
            .chain(self.groups.iter().map(|name| ("--fold-by", name)));
        all.filter(|(_, name)| !self.absorb.contains(name))
    }

    /// The first option given that has a meaning for tables only, as the command spells it.
    pub(super) fn table_flag(&self) -> Option<&'static str> {
        let given = [
            ("--label", self.label.is_some()),
            ("--weight-column", self.weight_column.is_some()),
            ("--offset", self.offset.is_some()),
            ("--exposure", self.exposure.is_some()),
            ("--drop", !self.drop.is_empty()),
            ("--base", !self.base.is_empty()),
            ("--categorical", !self.categorical.is_empty()),
            ("--cross", !self.cross.is_empty()),
            ("--min-count", self.min_count.is_some()),
            ("--hash-bits", self.hash_bits.is_some()),
            ("--trials", self.trials.is_some()),
        ];
        given.into_iter().find_map(|(flag, given)| given.then_some(flag))
    }
}
