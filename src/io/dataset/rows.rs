//! A matrix with its labels, weights and features, in memory or mapped from a file.

use svrg_kernels::{Ints, Matrix, Packing, Stack, Values, Visit};

use super::array::Array;
use super::coding::Role;
use super::features::Features;
use super::labels::{LabelKind, Labels};
use crate::error::{Error, Result};
use crate::examples::{Examples, Targets};
use crate::io::message::{Notes, list, place};
use crate::io::spelling::precision::Form;

pub(crate) enum Stored {
    Ones,
    F32(Array<f32>),
    F64(Array<f64>),
}

/// The arrays of a matrix.
pub(crate) struct Entries {
    pub rows: usize,
    pub nonzeros: usize,
    pub form: Form,
    pub values: Stored,
    /// Row offsets and column numbers, unless the matrix is dense.
    pub sparse: Option<(Array<u64>, Array<u32>)>,
    /// The columns' packed numbers and their order, from a packed file.
    pub packing: Option<(Array<u32>, Array<u32>)>,
}

/// What a matrix borrows from.
pub(crate) enum Arrays {
    Own(Entries),
    /// The rows of several data sets, one after another. The stack borrows from those.
    Stacked {
        _stack: Stack<'static>,
        parts: Vec<Dataset>,
    },
}

/// Where rows came from, as far as a message may need to say.
#[derive(Default)]
pub(crate) struct Origin {
    /// The mapped file, and how many of its rows come before these.
    pub file: Option<String>,
    pub skipped: usize,
    /// The first row with a label below 0, and the first with a label of 0, each with its place. Between them
    /// they are the first that any loss refuses.
    pub lowest: [Option<(usize, String)>; 2],
}

/// Rows read from files, checked once.
///
/// ```
/// let data = svrg::Dataset::open("datasets/breast-cancer.svm")?;
/// assert_eq!((data.matrix().rows(), data.matrix().cols()), (569, 30));
/// assert_eq!(data.require_labels()?.classes()?.0, ["-1", "1"]);
/// # Ok::<(), svrg::Error>(())
/// ```
pub struct Dataset {
    /// Borrows from `arrays`, which never changes, and is lent out only for as long as `self` is.
    pub(crate) matrix: Matrix<'static>,
    pub(crate) arrays: Arrays,
    pub(crate) nonzeros: usize,
    pub(crate) form: Form,
    pub(crate) features: Features,
    pub(crate) labels: Option<Labels>,
    pub(crate) weights: Option<Array<f64>>,
    pub(crate) offsets: Option<Array<f64>>,
    /// For the columns whose groups were asked for, the name as it was given, and a number for each row's value.
    pub(crate) groups: Vec<(String, Vec<u32>)>,
    /// The cells that are to be written beside each prediction, row by row.
    #[doc(hidden)]
    pub kept: Vec<String>,
    pub(crate) origin: Origin,
    pub(crate) notes: Notes,
    /// For a mapped file, the checksum of its sections' checksums.
    pub(crate) file_checksum: Option<u32>,
}

impl Dataset {
    /// Rows with no labels yet. Checks the structure, on up to `threads` threads. `visit` is shown plain sparse entries.
    pub(crate) fn new(entries: Entries, features: Features, threads: usize, visit: Visit) -> Result<Self> {
        let values = match &entries.values {
            Stored::Ones => Values::Ones,
            Stored::F32(values) => Values::F32(values),
            Stored::F64(values) => Values::F64(values),
        };
        let matrix = match (&entries.sparse, &entries.packing) {
            (Some((offsets, columns)), Some((indices, order))) => {
                Matrix::with_packing(Ints::U64(offsets), columns, values, Packing { indices, order }, threads)?
            }
            (Some((offsets, columns)), None) => {
                Matrix::sparse_and(features.len(), (Ints::U64(offsets), Ints::U32(columns), values), threads, visit)?
            }
            (None, _) => Matrix::dense(entries.rows, features.len(), values)?,
        };
        // SAFETY: the view points into heap blocks or a map that `entries` owns. Moving `entries`
        // leaves them in place, nothing changes or frees them before the data set is dropped, and
        // `matrix()` shortens the lifetime to that of a borrow of the data set.
        let matrix = unsafe { std::mem::transmute::<Matrix<'_>, Matrix<'static>>(matrix) };
        Ok(Self::unlabelled((matrix, entries.nonzeros, entries.form), Arrays::Own(entries), features))
    }

    /// The rows of parts that are stored alike, with no labels yet.
    pub(super) fn of_parts(parts: Vec<Self>, form: Form, features: Features) -> Self {
        let stack = Stack::new(&Vec::from_iter(parts.iter().map(|part| part.matrix)), features.len());
        // SAFETY: as above, for the heap blocks of the stack and for the parts' own arrays.
        let matrix = unsafe { std::mem::transmute::<Matrix<'_>, Matrix<'static>>(stack.view()) };
        let nonzeros = parts.iter().map(Self::nonzeros).sum();
        Self::unlabelled((matrix, nonzeros, form), Arrays::Stacked { _stack: stack, parts }, features)
    }

    fn unlabelled(
        (matrix, nonzeros, form): (Matrix<'static>, usize, Form),
        arrays: Arrays,
        features: Features,
    ) -> Self {
        Self {
            matrix,
            arrays,
            nonzeros,
            form,
            features,
            labels: None,
            weights: None,
            offsets: None,
            groups: Vec::new(),
            kept: Vec::new(),
            origin: Origin::default(),
            notes: Notes::default(),
            file_checksum: None,
        }
    }

    /// The rows. This costs nothing.
    pub fn matrix(&self) -> Matrix<'_> {
        self.matrix
    }

    /// The number of entries that are not 0, however the matrix is stored.
    pub fn nonzeros(&self) -> usize {
        self.nonzeros
    }

    /// Whether the rows are read in place from mapped files.
    pub fn is_mapped(&self) -> bool {
        match &self.arrays {
            Arrays::Own(Entries { sparse, values, .. }) => {
                matches!(sparse, Some((_, Array::Mapped(..))))
                    || matches!(values, Stored::F32(Array::Mapped(..)) | Stored::F64(Array::Mapped(..)))
            }
            Arrays::Stacked { parts, .. } => parts.iter().all(Self::is_mapped),
        }
    }

    pub(crate) fn form(&self) -> Form {
        self.form
    }

    /// Whether its values in single precision stand for short decimals.
    pub(crate) fn has_decimals(&self) -> bool {
        self.form == Form::DecimalF32
    }

    /// What each column of the matrix stands for.
    pub fn features(&self) -> &Features {
        &self.features
    }

    /// The labels, if the rows have any.
    pub fn labels(&self) -> Option<&Labels> {
        self.labels.as_ref()
    }

    /// The labels, or an error that says how to name them.
    pub fn require_labels(&self) -> Result<&Labels> {
        self.labels().ok_or_else(|| no_labels(&self.features))
    }

    /// The weight of each row, if the rows have any.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// Gives each row a weight, in place of any that it had.
    pub fn set_weights(&mut self, weights: Vec<f64>) -> Result<()> {
        if weights.len() != self.matrix.rows() {
            return Err(Error::Input(format!("there are {} weights for {} rows", weights.len(), self.matrix.rows())));
        }
        if let Some(row) = weights.iter().position(|&weight| !is_weight(weight)) {
            let weight = weights[row];
            return Err(Error::Input(format!("row {} has the weight {weight}; weights are 0 or more", row + 1)));
        }
        self.weights = Some(weights.into());
        Ok(())
    }

    /// The number that is added to each row's margin, if the rows have any.
    pub fn offsets(&self) -> Option<&[f64]> {
        self.offsets.as_deref()
    }

    /// Gives each row an offset, in place of any that it had.
    pub fn set_offsets(&mut self, offsets: Vec<f64>) -> Result<()> {
        if offsets.len() != self.matrix.rows() {
            return Err(Error::Input(format!("there are {} offsets for {} rows", offsets.len(), self.matrix.rows())));
        }
        if let Some(row) = offsets.iter().position(|offset| !offset.is_finite()) {
            return Err(Error::Input(format!("row {} has the offset {}, which is not finite", row + 1, offsets[row])));
        }
        self.offsets = Some(offsets.into());
        Ok(())
    }

    /// Where a row with a label of 0 or less is, for a message.
    pub(crate) fn place_of(&self, row: usize) -> String {
        let Origin { file, skipped, lowest } = &self.origin;
        if let Arrays::Stacked { parts, .. } = &self.arrays {
            let mut rest = skipped + row;
            for part in parts {
                let Some(later) = rest.checked_sub(part.matrix.rows()) else { return part.place_of(rest) };
                rest = later;
            }
        }
        match (lowest.iter().flatten().find(|known| known.0 == skipped + row), file) {
            (Some((_, place)), _) => place.clone(),
            (None, Some(file)) => place(file, true, (skipped + row + 1) as u64),
            (None, None) => format!("row {}", skipped + row + 1),
        }
    }

    /// What the reader decided that the user should know, a sentence each.
    pub fn notes(&self) -> &[String] {
        &self.notes.all
    }

    /// The notes that tell of data which was changed, ignored or taken for something else.
    #[doc(hidden)]
    pub fn cautions(&self) -> &[String] {
        &self.notes.cautions
    }

    /// Whether the labels counted successes among trials. They are then held as rates, and the trials as weights.
    pub fn has_trials(&self) -> bool {
        matches!(&self.features, Features::Table(coding) if coding.has_trials())
    }

    /// The rows with their labels as classes, or as lists if a row may have several, ready to fit.
    pub fn classification(&self) -> Result<Examples<'_>> {
        let labels = self.require_labels()?;
        let count = labels.names.len();
        Ok(self.examples(match labels.kind {
            _ if self.has_trials() => Targets::Rates(labels.reals()?),
            LabelKind::Lists | LabelKind::Columns => {
                labels.lists().map(|(offsets, ids)| Targets::Labels { offsets, ids, count })?
            }
            _ => Targets::Classes { ids: labels.classes()?.1, count },
        }))
    }

    /// The rows with their labels as numbers, ready to fit.
    pub fn regression(&self) -> Result<Examples<'_>> {
        let labels = self.require_labels()?;
        Ok(self.examples(match labels.kind {
            LabelKind::Columns => Targets::Several { values: &labels.reals, count: labels.names.len() },
            _ => Targets::Real(labels.reals()?),
        }))
    }

    /// The rows with any targets, ready to fit.
    pub fn examples<'a>(&'a self, targets: Targets<'a>) -> Examples<'a> {
        let (has_decimals, source) = (self.has_decimals(), Some(self as _));
        Examples {
            weights: self.weights(),
            offsets: self.offsets(),
            has_decimals,
            source,
            ..Examples::new(self.matrix(), targets)
        }
    }
}

impl std::fmt::Debug for Dataset {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Dataset({} x {}, {} nonzeros)", self.matrix.rows(), self.matrix.cols(), self.nonzeros())
    }
}

pub(crate) fn is_weight(weight: f64) -> bool {
    weight.is_finite() && weight >= 0.0
}

pub(crate) fn no_labels(features: &Features) -> Error {
    Error::Input(match features {
        Features::Indices(_) => "the rows have no labels; in LIBSVM text each line starts with one".to_owned(),
        Features::Table(coding) => {
            let columns = coding.schema().columns.iter().filter(|column| column.role != Role::Dropped);
            let names = list(columns.map(|column| &column.name));
            format!("the table has no label column; choose one with --label NAME or --label NUMBER from {names}")
        }
    })
}
