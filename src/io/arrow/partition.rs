//! The columns that a partitioned table keeps in the names of its folders, as in `region=north`.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::error::Result;
use crate::io::spelling::value::Value;
use crate::io::table::heading::Kind;
use crate::io::table::typed::{Batches, Column, Columnar};

/// What Hive, Spark and Arrow write for a null.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// A part, with a column for each such folder of `path` that it does not have itself.
pub(super) fn with_folders(part: Box<dyn Columnar>, path: &Path) -> Box<dyn Columnar> {
    let mut fields = part.fields();
    let (own, mut values) = (fields.len(), Vec::new());
    for folder in path.parent().into_iter().flatten() {
        if let Some((name, value)) = folder.to_str().and_then(|folder| folder.split_once('='))
            && let name = unescaped(name)
            && fields.iter().all(|field| field.0 != name)
        {
            fields.push((name, Kind::Categories));
            values.push(Arc::new(Constant((value != NULL).then(|| unescaped(value)))));
        }
    }
    Box::new(Partitioned { part, fields, own, values })
}

fn unescaped(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned()
}

struct Partitioned {
    part: Box<dyn Columnar>,
    fields: Vec<(String, Kind)>,
    /// How many of the fields the part has.
    own: usize,
    values: Vec<Arc<Constant>>,
}

impl Columnar for Partitioned {
    fn fields(&self) -> Vec<(String, Kind)> {
        self.fields.clone()
    }

    fn batches(&self, places: &[usize]) -> Result<Batches<'_>> {
        let (own, added) = places.split_at(places.partition_point(|&place| place < self.own));
        let added = Vec::from_iter(added.iter().map(|place| self.values[place - self.own].clone()));
        Ok(Box::new(self.part.batches(own)?.map(move |batch| {
            let mut batch = batch?;
            added.iter().for_each(|column| batch.columns.push(column.clone()));
            Ok(batch)
        })))
    }
}

struct Constant(Option<String>);

impl Column for Constant {
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        out.resize(out.len() + rows.len(), self.0.as_deref().map_or(Value::Null, Value::text));
    }
}
