//! The model file: JSON, with one key a line. docs/model.md describes it.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize, Serializer};

use super::Model;
use crate::error::{Error, Result};
use crate::io::{Coding, Features, Indices, write_atomically};
use crate::objective::Loss;
use crate::runtime::ensure_memory;

/// The format that this version writes, and the latest that it reads.
const FORMAT: u64 = 1;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// How a model was fitted. It is there for people; predictions do not depend on it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Provenance {
    pub l2: f64,
    pub l1: f64,
    pub standardize: bool,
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
    #[serde(default)]
    classes: Vec<Class>,
    training: Option<Provenance>,
    coding: Option<Coding>,
    features: Vec<Feature>,
    weights: Vec<Vec<f64>>,
    intercepts: Vec<f64>,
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
    /// Reads a model file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = File::open(path).map_err(Error::io(path))?;
        let size = file.metadata().map_or(0, |metadata| metadata.len());
        Self::read(file, size, path)
    }

    /// Reads a model of about `size` bytes from an open file. Large data that is given in a
    /// model's place is refused by its start.
    #[doc(hidden)]
    pub fn read(mut source: impl Read, size: u64, path: &Path) -> Result<Self> {
        let named = |error| Error::Input(format!("{}: {error}", path.display()));
        let mut bytes = Vec::new();
        source.by_ref().take(4096).read_to_end(&mut bytes).map_err(Error::io(path))?;
        json_of(&bytes).map_err(named)?;
        ensure_memory(2 * u128::from(size), "reading the model")?;
        bytes.reserve_exact(size as usize);
        source.read_to_end(&mut bytes).map_err(Error::io(path))?;
        Self::from_bytes(&bytes).map_err(named)
    }

    /// Reads the contents of a model file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let json = json_of(bytes)?;
        match serde_json::from_slice::<Stored>(json) {
            Ok(stored) => check_format(stored.format).and_then(|()| stored.into_model()),
            Err(error) => {
                // A later format may lay its keys out differently, and that is the cause to name.
                serde_json::from_slice(json).map_or(Ok(()), |version: Version| check_format(version.format))?;
                let state = if error.is_eof() { "is cut short" } else { "is not valid" };
                Err(Error::Input(format!("the model {state}: {error}")))
            }
        }
    }

    /// Writes a model file, which reads back to the same bits. A file that is already there is
    /// replaced only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path.as_ref(), |out| {
            // Millions of tiny writes should not each go through a trait object.
            let mut out = BufWriter::with_capacity(1 << 16, out);
            self.write_json(&mut out)?;
            out.flush()
        })
    }

    fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "{{\n  \"format\": {FORMAT}")?;
        write_key(out, "loss", self.loss().name())?;
        match self.loss() {
            Loss::Huber(delta) => write_key(out, "delta", &delta)?,
            Loss::EpsilonInsensitive(p) | Loss::SquaredEpsilonInsensitive(p) => write_key(out, "epsilon", &p)?,
            _ => {}
        }
        if self.loss().is_classification() {
            write_key(out, "classes", self.classes())?;
        }
        if let Some(provenance) = &self.provenance {
            write_key(out, "training", provenance)?;
        }
        write_key(out, "intercepts", self.intercepts())?;
        match self.features() {
            Features::Indices(indices) => write_key(out, "features", &Keys(indices))?,
            Features::Table(coding) => {
                write_key(out, "coding", coding)?;
                write_key(out, "features", &coding.names())?;
            }
        }
        write_key(out, "weights", self.weights())?;
        out.write_all(b"\n}\n")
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
    fn into_model(self) -> Result<Model> {
        let loss = match self.loss.parse().map_err(|error: Error| Error::Input(error.to_string()))? {
            Loss::Huber(delta) => Loss::Huber(self.delta.unwrap_or(delta)),
            Loss::EpsilonInsensitive(p) => Loss::EpsilonInsensitive(self.epsilon.unwrap_or(p)),
            Loss::SquaredEpsilonInsensitive(p) => Loss::SquaredEpsilonInsensitive(self.epsilon.unwrap_or(p)),
            loss => loss,
        };
        let spell = |class| match class {
            Class::Text(text) => text,
            Class::Number(number) => number.to_string(),
        };
        let classes = self.classes.into_iter().map(spell).collect();
        let features = features_of(self.features, self.coding)?;
        let mut model = Model::new(loss, classes, features, self.weights, self.intercepts)?;
        model.provenance = self.training;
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
        Some(coding) if indices.is_empty() && coding.names() == names => Ok(Features::Table(coding)),
        Some(_) => Err(Error::Input("the model's features are not those of its coding".into())),
    }
}
