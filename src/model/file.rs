//! The model file: JSON, with one key a line. docs/model.md describes it.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::liblinear::{ClassOrder, ModelFile};
use super::{Model, Outputs, WeightTable, Weights, binary};
use crate::error::{Error, Result};
use crate::io::{Coding, Features, Indices, write_atomically};
use crate::objective::Loss;
use crate::runtime::ensure_memory;

/// The latest format. A model is written in the earliest that can hold it.
const FORMAT: u64 = 3;
/// Sparse weights alone call for format 2 only beyond this many, which take 1 GiB as a dense table.
const MOST_DENSE_WEIGHTS: u128 = 1 << 27;
/// The memory that an item of a list takes while lists grow and are translated, and what each end of a name adds.
const BYTES_PER_ITEM: u128 = 24;
const BYTES_PER_QUOTE: u128 = 50;
const READING: &str = "reading the model";
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// A binary model's indices, which are none if it has a coding, and its weights.
pub(super) type Numbers = (Vec<u64>, WeightTable);

/// How a model was fitted. Predictions do not depend on it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[allow(missing_docs)]
pub struct Provenance {
    pub l2: f64,
    pub l1: f64,
    pub standardize: bool,
    /// C and the share of L1, if the penalty was given so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub c: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub no_intercept: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub absorb: Vec<String>,
    /// The size below which weights were made 0, after the objective and the gap were taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prune: Option<f64>,
    /// The flags of other settings that shaped the fit.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shaped_by: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<usize>,
    pub status: String,
    pub objective: Option<f64>,
    pub gap: Option<f64>,
}

#[derive(Deserialize)]
struct Version {
    format: u64,
}

#[derive(Deserialize)]
struct Stored {
    format: u64,
    loss: String,
    delta: Option<f64>,
    epsilon: Option<f64>,
    power: Option<f64>,
    quantile: Option<f64>,
    #[serde(default)]
    classes: Vec<Class>,
    labels: Option<Vec<Class>>,
    targets: Option<Vec<Class>>,
    #[serde(default)]
    text_classes: bool,
    #[serde(default)]
    from_array: bool,
    training: Option<Provenance>,
    coding: Option<Coding>,
    features: Option<Vec<Feature>>,
    weights: Option<Vec<List>>,
    intercepts: Vec<f64>,
}

/// One output's weights: a list of all, or an object of those that are not 0.
enum List {
    All(Vec<f64>),
    Some(Nonzeros),
}

#[derive(Serialize, Deserialize)]
struct Nonzeros {
    columns: Vec<u32>,
    values: Vec<f64>,
}

// By hand, as an untagged enum would hold each list twice, and lose the place of an error.
impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = List;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a list of weights, or an object of columns and values")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> std::result::Result<List, A::Error> {
                Deserialize::deserialize(SeqAccessDeserializer::new(items)).map(List::All)
            }

            fn visit_map<A: MapAccess<'de>>(self, keys: A) -> std::result::Result<List, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(keys)).map(List::Some)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a class must be text or a number")]
enum Class {
    Text(String),
    Number(serde_json::Number),
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a feature must be a name or an index of 0 or more")]
enum Feature {
    Index(u64),
    Name(Box<str>),
}

impl Model {
    /// Reads a model file: one of ours, or one of LIBLINEAR's.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_as(path.as_ref(), ClassOrder::Sorted)
    }

    /// With the classes of a LIBLINEAR model in this order. The file is opened only once, as it may be a pipe, and large
    /// data that is given in a model's place is refused by its start.
    #[doc(hidden)]
    pub fn load_as(path: &Path, order: ClassOrder) -> Result<Self> {
        let named = |error| match error {
            Error::Limit(cause) => Error::Limit(format!("{}: {cause}", path.display())),
            error => Error::Input(format!("{}: {error}", path.display())),
        };
        let (file, mut bytes) = (File::open(path).map_err(Error::io(path))?, Vec::new());
        (&file).take(4096).read_to_end(&mut bytes).map_err(Error::io(path))?;
        if bytes.starts_with(&binary::MARK) && file.metadata().is_ok_and(|metadata| metadata.is_file()) {
            return binary::open(&path.display().to_string(), &file).map_err(named);
        } else if !ModelFile::recognizes(&bytes) && !bytes.starts_with(&binary::MARK) {
            json_of(&bytes).map_err(named)?;
        }
        ensure_memory(file.metadata().map_or(0, |metadata| metadata.len().into()), READING).map_err(named)?;
        (&file).read_to_end(&mut bytes).map_err(Error::io(path))?;
        Self::parse(&bytes, order).map_err(named)
    }

    /// Whether a file starts as a model does.
    #[doc(hidden)]
    pub fn is_model_file(path: &Path) -> bool {
        let mut start = Vec::new();
        let is_read =
            path.is_file() && File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start)).is_ok();
        is_read && (start.starts_with(&binary::MARK) || ModelFile::recognizes(&start) || json_of(&start).is_ok())
    }

    /// Reads the contents of a model file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::parse(bytes, ClassOrder::Sorted)
    }

    fn parse(bytes: &[u8], order: ClassOrder) -> Result<Self> {
        if bytes.starts_with(&binary::MARK) {
            return binary::read(bytes, None);
        }
        let (count, is_foreign) =
            (|mark: u8| memchr::memchr_iter(mark, bytes).count() as u128, ModelFile::recognizes(bytes));
        ensure_memory(
            BYTES_PER_ITEM * count(if is_foreign { b' ' } else { b',' }) + BYTES_PER_QUOTE * count(b'"'),
            READING,
        )?;
        if is_foreign {
            return ModelFile::parse(&String::from_utf8_lossy(bytes)).map_err(Error::Input)?.to_model(order);
        }
        Self::of_json(json_of(bytes)?, None)
    }

    /// The numbers are those of a binary model, whose JSON lacks them.
    pub(super) fn of_json(json: &[u8], numbers: Option<Numbers>) -> Result<Self> {
        match serde_json::from_slice::<Stored>(json) {
            Ok(stored) => check_format(stored.format).and_then(|()| stored.into_model(numbers)),
            Err(error) => {
                // A later format may lay its keys out differently, and that is the cause to name.
                serde_json::from_slice(json).map_or(Ok(()), |version: Version| check_format(version.format))?;
                let state = if error.is_eof() { "is cut short" } else { "is not valid" };
                Err(Error::Input(format!("the model {state}: {error}")))
            }
        }
    }

    /// Writes a model file, which reads back to the same bits: a binary one if the name ends in `.svrg`, and else JSON. A file that is already there is
    /// replaced only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path.as_ref(), |out| self.write_for(path.as_ref(), out))
    }

    /// Writes the contents that a file of this name would have.
    #[doc(hidden)]
    pub fn write_for(&self, path: &Path, out: &mut dyn Write) -> io::Result<()> {
        if binary::is_binary(path) { binary::write(self, out) } else { self.write(out) }
    }

    /// Writes the contents of a JSON model file.
    #[doc(hidden)]
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        // Millions of tiny writes should not each go through a trait object.
        let mut out = BufWriter::with_capacity(1 << 16, out);
        self.write_json(&mut out)?;
        out.flush()
    }

    fn format(&self) -> u64 {
        let weights = self.intercepts().len() as u128 * self.features().len() as u128;
        let is_new = self.loss().has_log_link()
            || matches!(self.loss(), Loss::Quantile(_))
            || matches!(self.outputs(), Outputs::Targets(_) | Outputs::Labels(_))
            || matches!(self.features(), Features::Table(coding) if coding.has_offsets() || !coding.targets().is_empty())
            || self.weight_table().is_sparse() && weights > MOST_DENSE_WEIGHTS;
        if matches!(self.features(), Features::Table(coding) if coding.is_extended()) {
            3
        } else {
            1 + u64::from(is_new)
        }
    }

    /// All but the indices and the weights, and without the closing brace.
    pub(super) fn write_description(&self, format: u64, out: &mut impl Write) -> io::Result<()> {
        write!(out, "{{\n  \"format\": {format}")?;
        write_key(out, "loss", self.loss().name())?;
        if let Some((name, value)) = self.loss().parameter() {
            write_key(out, name, value)?;
        }
        match self.outputs() {
            Outputs::Number => {}
            Outputs::Classes(names) => write_key(out, "classes", names)?,
            Outputs::Targets(names) => write_key(out, "targets", names)?,
            Outputs::Labels(names) => write_key(out, "labels", names)?,
        }
        for (key, _) in [("text_classes", self.has_text_classes), ("from_array", self.counts_array_from_one)]
            .iter()
            .filter(|flag| flag.1)
        {
            write_key(out, key, &true)?;
        }
        if let Some(provenance) = &self.provenance {
            write_key(out, "training", provenance)?;
        }
        write_key(out, "intercepts", self.intercepts())?;
        match self.features() {
            Features::Table(coding) => write_key(out, "coding", coding),
            Features::Indices(_) => Ok(()),
        }
    }

    fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let format = self.format();
        self.write_description(format, out)?;
        match self.features() {
            Features::Indices(indices) => write_key(out, "features", &Keys(indices))?,
            Features::Table(coding) if format < 3 => write_key(out, "features", &coding.names())?,
            Features::Table(_) => {}
        }
        out.write_all(b",\n  \"weights\": [")?;
        for output in 0..self.intercepts().len() {
            out.write_all(if output == 0 { b"" } else { b"," })?;
            let list = match (self.weight_table().list(output), format) {
                (list, 1) => Weights::Dense(list.into_dense()),
                (Weights::Dense(all), _) if self.intercepts().len() > 1 || format > 2 => Weights::compact(all),
                (list, _) => list,
            };
            match list {
                Weights::Dense(all) => serde_json::to_writer(&mut *out, &all)?,
                Weights::Sparse { indices, values, .. } => {
                    serde_json::to_writer(&mut *out, &Nonzeros { columns: indices, values })?
                }
            }
        }
        out.write_all(b"]\n}\n")
    }
}

struct Keys<'a>(&'a Indices);

impl Serialize for Keys<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter())
    }
}

fn write_key(out: &mut impl Write, key: &str, value: &(impl Serialize + ?Sized)) -> io::Result<()> {
    write!(out, ",\n  \"{key}\": ")?;
    Ok(serde_json::to_writer(out, value)?)
}

fn json_of(bytes: &[u8]) -> Result<&[u8]> {
    let json = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
    match json.trim_ascii_start().first() {
        Some(b'{') => Ok(json),
        Some(_) => Err(Error::Input("this is not a model file, which starts with '{'".into())),
        None => Err(Error::Input("the model file is empty".into())),
    }
}

fn check_format(format: u64) -> Result<()> {
    match format {
        0 => Err(Error::Input("there is no model format 0".into())),
        1..=FORMAT => Ok(()),
        _ => Err(Error::Input(format!(
            "the model has format {format}, and this version reads up to format {FORMAT}; it needs a later svrg"
        ))),
    }
}

impl Stored {
    fn into_model(self, numbers: Option<Numbers>) -> Result<Model> {
        let mut loss: Loss = self.loss.parse().map_err(|error: Error| Error::Input(error.to_string()))?;
        let given =
            [("delta", self.delta), ("epsilon", self.epsilon), ("power", self.power), ("quantile", self.quantile)];
        if let Some((name, value)) = loss.parameter() {
            *value = given.iter().find(|given| given.0 == name).and_then(|given| given.1).unwrap_or(*value);
        }
        let spell = |class| match class {
            Class::Text(text) => text,
            Class::Number(number) => number.to_string(),
        };
        let names = |classes: Vec<Class>| classes.into_iter().map(spell).collect();
        // Format 1 has no such keys, and takes no notice of keys that it does not have.
        let [labels, targets] = [self.labels, self.targets].map(|names| names.filter(|_| self.format > 1));
        let outputs = match (self.classes.is_empty(), labels, targets) {
            (true, None, None) => Outputs::Number,
            (false, None, None) => Outputs::Classes(names(self.classes)),
            (true, Some(labels), None) => Outputs::Labels(names(labels)),
            (true, None, Some(targets)) => Outputs::Targets(names(targets)),
            _ => return Err(Error::Input("a model has only one of classes, labels and targets".into())),
        };
        let missing = |key: &str| Error::Input(format!("the model is not valid: missing field `{key}`"));
        let (indices, table) = numbers.unzip();
        let features = match (self.features, self.coding, indices) {
            (_, None, Some(indices)) => Features::Indices(Indices::new(indices)?),
            (Some(listed), coding, None) => features_of(listed, coding)?,
            (_, Some(coding), _) if self.format > 2 => Features::Table(coding),
            _ => return Err(missing("features")),
        };
        let len = features.len();
        ensure_memory(8 * len as u128, READING)?;
        let list = |list| match list {
            List::All(all) => Weights::Dense(all),
            List::Some(Nonzeros { columns, values }) => Weights::Sparse { len, indices: columns, values },
        };
        let table = match table {
            Some(table) if table.cols() == len => table,
            Some(_) => return Err(Error::Input("the model's weights are not those of its features".into())),
            None => {
                WeightTable::new(self.weights.ok_or_else(|| missing("weights"))?.into_iter().map(list).collect(), len)?
            }
        };
        let mut model = Model::with_table(loss, outputs, (table, features), self.intercepts)?;
        model.provenance = self.training;
        (model.has_text_classes, model.counts_array_from_one) = (self.text_classes, self.from_array);
        Ok(model)
    }
}

fn features_of(listed: Vec<Feature>, coding: Option<Coding>) -> Result<Features> {
    let (mut indices, mut names) = (Vec::new(), Vec::new());
    for feature in listed {
        match feature {
            Feature::Index(index) => indices.push(index),
            Feature::Name(name) => names.push(String::from(name)),
        }
    }
    match coding {
        None if names.is_empty() => Ok(Features::Indices(Indices::new(indices)?)),
        None if indices.is_empty() => Ok(Features::Table(Coding::numeric(names)?)),
        None => Err(Error::Input("the model's features mix indices and names".into())),
        Some(coding) if indices.is_empty() && coding.len() == names.len() && coding.names() == names => {
            Ok(Features::Table(coding))
        }
        Some(_) => Err(Error::Input("the model's features are not those of its coding".into())),
    }
}
