//! Arrow arrays as the columns of a table. Their buffers are read where they lie.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{ArrowPrimitiveType, Decimal128Type, Float16Type, Int64Type};
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchReader, StringArray};
use arrow_buffer::{ArrowNativeType, NullBuffer, ScalarBuffer, i256};
use arrow_schema::{DataType, Field, Schema, TimeUnit};

use super::guard::Guard;
use super::pandas;
use crate::error::Result;
use crate::io::spelling::moment::Unit;
use crate::io::spelling::precision::POWERS_OF_TEN;
use crate::io::spelling::value::Value;
use crate::io::table::heading::Kind;
use crate::io::table::source::FRAME;
use crate::io::table::typed::{Batch, Column, Frame};

type Half = <Float16Type as ArrowPrimitiveType>::Native;

pub(super) fn fields_of(schema: &Schema) -> Vec<(String, Kind)> {
    let index = pandas::index_columns(schema);
    let kind = |field: &Field| match pandas::periods(field) {
        _ if field.name().starts_with("__index_level_") || index.contains(field.name()) => Kind::RowNames,
        Some(Ok(_)) => Kind::Strings,
        Some(Err(kind)) => Kind::Unusable(kind),
        None => kind_of(field.data_type()),
    };
    schema.fields().iter().map(|field| (field.name().clone(), kind(field))).collect()
}

fn kind_of(stored: &DataType) -> Kind {
    use DataType::*;
    match stored {
        Null => Kind::Unknown,
        Boolean => Kind::Numbers,
        _ if stored.is_numeric() => Kind::Numbers,
        Utf8 | LargeUtf8 | Utf8View => Kind::Strings,
        Date32 | Date64 | Timestamp(..) => Kind::Moments(Unit::Days),
        Time32(_) | Time64(_) | Duration(_) => Kind::Moments(Unit::Hours),
        Dictionary(_, values) if !matches!(kind_of(values), Kind::Unusable(_)) => Kind::Categories,
        _ => Kind::Unusable(stored.to_string().chars().take(60).collect()),
    }
}

pub(super) fn batch_of(batch: &RecordBatch) -> Batch<'static> {
    Batch { rows: batch.num_rows(), columns: (0..batch.num_columns()).map(|at| column_in(batch, at)).collect() }
}

fn column_in(batch: &RecordBatch, at: usize) -> Arc<dyn Column> {
    match (pandas::periods(batch.schema_ref().field(at)), batch.column(at).as_primitive_opt::<Int64Type>()) {
        (Some(Ok(spell)), Some(ordinals)) => spelt(ordinals.iter().map(|ordinal| ordinal.map(spell))),
        _ => column_of(batch.column(at)),
    }
}

fn spelt(texts: impl Iterator<Item = Option<String>>) -> Arc<dyn Column> {
    column_of(&(Arc::new(StringArray::from_iter(texts)) as ArrayRef))
}

/// Holds on to all the batches of a stream.
pub fn frame_of(stream: impl RecordBatchReader) -> Result<Frame<'static>> {
    let fields = fields_of(&stream.schema());
    Guard { name: FRAME.into(), format: "Arrow" }.run(|| {
        let batches = stream.collect::<std::result::Result<Vec<RecordBatch>, _>>()?;
        let mut starts = vec![0];
        batches.iter().for_each(|batch| starts.push(starts[starts.len() - 1] + batch.num_rows()));
        let (rows, starts): (_, Arc<[usize]>) = (starts[batches.len()], starts.into());
        let column = |(at, (name, kind))| {
            let chunks = batches.iter().map(|batch| column_in(batch, at)).collect();
            (name, kind, Arc::new(Chunked { starts: starts.clone(), chunks }) as Arc<dyn Column>)
        };
        Ok(Frame { rows, columns: fields.into_iter().enumerate().map(column).collect() })
    })
}

fn column_of(array: &ArrayRef) -> Arc<dyn Column> {
    use DataType::*;
    let per_second = |tick: &TimeUnit| match tick {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    };
    let ticks =
        |unit: Unit, per_second: i64| fixed(array, move |ticks| Value::Moment(unit, unit.of_ticks(ticks, per_second)));
    match *array.data_type() {
        Int8 => fixed(array, |number: i8| Value::Signed(number.into())),
        Int16 => fixed(array, |number: i16| Value::Signed(number.into())),
        Int32 => fixed(array, |number: i32| Value::Signed(number.into())),
        Int64 => fixed(array, Value::Signed),
        UInt8 => fixed(array, |number: u8| Value::Signed(number.into())),
        UInt16 => fixed(array, |number: u16| Value::Signed(number.into())),
        UInt32 => fixed(array, |number: u32| Value::Signed(number.into())),
        UInt64 => fixed(array, Value::Unsigned),
        Float16 => fixed(array, |number: Half| Value::Single(number.to_f32())),
        Float32 => fixed(array, Value::Single),
        Float64 => fixed(array, Value::Double),
        Decimal32(_, scale) => fixed(array, move |digits: i32| decimal(i256::from(digits), scale)),
        Decimal64(_, scale) => fixed(array, move |digits: i64| decimal(i256::from(digits), scale)),
        // As text, long IDs keep all their digits.
        Decimal128(_, 0)
            if array.as_primitive::<Decimal128Type>().iter().flatten().any(|id| i64::try_from(id).is_err()) =>
        {
            spelt(array.as_primitive::<Decimal128Type>().iter().map(|id| id.map(|id| id.to_string())))
        }
        Decimal128(_, scale) => fixed(array, move |digits| decimal(i256::from_i128(digits), scale)),
        Decimal256(_, scale) => fixed(array, move |digits| decimal(digits, scale)),
        Date32 => fixed(array, |days: i32| Value::Moment(Unit::Days, days.into())),
        Date64 => ticks(Unit::Days, 1_000),
        Timestamp(ref tick, _) => ticks(Unit::Days, per_second(tick)),
        Time64(ref tick) | Duration(ref tick) => ticks(Unit::Hours, per_second(tick)),
        Time32(ref tick) => {
            let per_second = per_second(tick);
            fixed(array, move |ticks: i32| Value::Moment(Unit::Hours, Unit::Hours.of_ticks(ticks.into(), per_second)))
        }
        Boolean => cells(array, array.as_boolean().values().clone(), |truths, row| Value::Truth(truths.value(row))),
        Utf8 => cells(array, array.as_string::<i32>().clone(), |texts, row| Value::text(texts.value(row))),
        LargeUtf8 => cells(array, array.as_string::<i64>().clone(), |texts, row| Value::text(texts.value(row))),
        Utf8View => cells(array, array.as_string_view().clone(), |texts, row| Value::text(texts.value(row))),
        Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let keys = column_of(&dictionary.keys().slice(0, array.len()));
            Arc::new(Keyed { keys, values: column_of(dictionary.values()), count: dictionary.values().len() })
        }
        // Other types are refused by their kind before any cell is read.
        _ => cells(array, (), |(), _| Value::Null),
    }
}

/// The number nearest to `digits` / 10^`scale`.
fn decimal(digits: i256, scale: i8) -> Value<'static> {
    let small = digits.to_i128().and_then(|digits| i64::try_from(digits).ok());
    match (small, usize::try_from(scale).ok().and_then(|scale| POWERS_OF_TEN.get(scale))) {
        (Some(digits), _) if scale == 0 => Value::Signed(digits),
        // Both are exact, so their quotient is rounded once.
        (Some(digits), Some(power)) if digits.unsigned_abs() < 1 << 53 => Value::Double(digits as f64 / power),
        _ => Value::Double(format!("{digits}e{}", -i32::from(scale)).parse().unwrap_or(f64::NAN)),
    }
}

/// An array, and how to get a cell that is not null out of it.
struct Cells<S, F> {
    stored: S,
    nulls: Option<NullBuffer>,
    get: F,
}

fn cells<S, F>(array: &ArrayRef, stored: S, get: F) -> Arc<dyn Column>
where
    S: Send + Sync + 'static,
    F: Fn(&S, usize) -> Value<'_> + Send + Sync + 'static,
{
    Arc::new(Cells { stored, nulls: array.nulls().filter(|nulls| nulls.null_count() > 0).cloned(), get })
}

/// An array of fixed width, whose items are stored as `T`.
fn fixed<T: ArrowNativeType>(
    array: &ArrayRef,
    value: impl Fn(T) -> Value<'static> + Send + Sync + 'static,
) -> Arc<dyn Column> {
    let data = array.to_data();
    let items = ScalarBuffer::<T>::new(data.buffers()[0].clone(), data.offset(), data.len());
    cells(array, items, move |items, row| value(items[row]))
}

impl<S: Send + Sync, F: Fn(&S, usize) -> Value<'_> + Send + Sync> Column for Cells<S, F> {
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        let get = |row| (self.get)(&self.stored, row);
        match &self.nulls {
            None => out.extend(rows.map(get)),
            Some(nulls) => out.extend(rows.map(|row| if nulls.is_null(row) { Value::Null } else { get(row) })),
        }
    }
}

/// A dictionary array, whose keys have been checked by its decoder or its producer.
struct Keyed {
    keys: Arc<dyn Column>,
    values: Arc<dyn Column>,
    count: usize,
}

impl Column for Keyed {
    fn categories(&self) -> Vec<String> {
        let mut values = Vec::new();
        self.values.read(0..self.count, &mut values);
        values.into_iter().map(|value| value.spelling(&mut String::new()).to_owned()).collect()
    }
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        let mut keys = Vec::with_capacity(rows.len());
        self.keys.read(rows, &mut keys);
        for key in keys {
            match key {
                Value::Signed(key) => self.values.read(key as usize..key as usize + 1, out),
                Value::Unsigned(key) => self.values.read(key as usize..key as usize + 1, out),
                _ => out.push(Value::Null),
            }
        }
    }
}

struct Chunked {
    /// The first row of each chunk, and then the number of rows.
    starts: Arc<[usize]>,
    chunks: Vec<Arc<dyn Column>>,
}

impl Column for Chunked {
    fn categories(&self) -> Vec<String> {
        self.chunks.first().map_or(Vec::new(), |chunk| chunk.categories())
    }

    fn read<'a>(&'a self, mut rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        while !rows.is_empty() {
            let chunk = self.starts.partition_point(|&start| start <= rows.start) - 1;
            let (start, end) = (self.starts[chunk], self.starts[chunk + 1].min(rows.end));
            self.chunks[chunk].read(rows.start - start..end - start, out);
            rows.start = end;
        }
    }
}
