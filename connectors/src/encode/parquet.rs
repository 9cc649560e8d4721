//! Writes the rows of a forecast as Parquet, compressed with Snappy.

use std::sync::Arc;

use foreflow_operators::Time;
use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int32Type, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::Type;

use super::rows::Row;

const ROW_GROUP: usize = 1 << 17;

/// The narrowest type that holds every time exactly.
#[derive(Clone, Copy, PartialEq)]
enum Times {
    /// Spark and older readers take no finer unit.
    Micros,
    Nanos,
    Numbers,
    /// Some keys have dates, and others numbers.
    Text,
}

impl Times {
    fn of(times: impl Iterator<Item = Time>) -> Times {
        let kinds = times.map(|time| match time {
            Time::Instant(nanos) if nanos % 1000 == 0 => Times::Micros,
            Time::Instant(_) => Times::Nanos,
            _ => Times::Numbers,
        });
        let widest = kinds.reduce(|a, b| match (a, b) {
            _ if a == b => a,
            (Times::Micros | Times::Nanos, Times::Micros | Times::Nanos) => Times::Nanos,
            _ => Times::Text,
        });
        widest.unwrap_or(Times::Micros)
    }

    fn field(self) -> &'static str {
        match self {
            Times::Micros => "int64 time (TIMESTAMP(MICROS,true))",
            Times::Nanos => "int64 time (TIMESTAMP(NANOS,true))",
            Times::Numbers => "double time",
            Times::Text => "binary time (STRING)",
        }
    }
}

fn schema(times: Times, numbers: &[String]) -> Result<Type> {
    let names =
        "required binary key (STRING); required binary target (STRING); required int32 step";
    let numbers = String::from_iter(numbers.iter().map(|name| format!("optional double {name};")));
    parse_message_type(&format!(
        "message forecast {{ {names}; optional {}; {numbers} }}",
        times.field()
    ))
}

/// A file of the `rows`, whose `numbers` have these names.
pub(super) fn write<'a, I: Iterator<Item = Row<'a>>>(
    numbers: &[String],
    rows: impl Fn() -> I,
) -> Result<Vec<u8>> {
    let times = Times::of(rows().filter_map(|row| row.time));
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let schema = Arc::new(schema(times, numbers)?);
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties))?;
    let mut rest = rows().peekable();
    while rest.peek().is_some() {
        let rows = Vec::from_iter(rest.by_ref().take(ROW_GROUP));
        let mut group = file.next_row_group()?;
        column::<ByteArrayType>(&mut group, &rows, |row| Some(row.key.into()))?;
        column::<ByteArrayType>(&mut group, &rows, |row| Some(row.target.into()))?;
        column::<Int32Type>(&mut group, &rows, |row| Some(row.step as i32))?;
        match times {
            Times::Micros | Times::Nanos => column::<Int64Type>(&mut group, &rows, |row| {
                let Time::Instant(nanos) = row.time? else { return None };
                Some(if times == Times::Micros { nanos / 1000 } else { nanos })
            }),
            Times::Numbers => {
                column::<DoubleType>(&mut group, &rows, |row| Some(row.time?.magnitude()))
            }
            Times::Text => column::<ByteArrayType>(&mut group, &rows, |row| {
                Some(ByteArray::from(row.time?.to_string().into_bytes()))
            }),
        }?;
        for place in 0..numbers.len() {
            column::<DoubleType>(&mut group, &rows, |row| row.numbers().nth(place)?)?;
        }
        group.close()?;
    }
    file.into_inner()
}

/// Writes the next column of a `group`, which holds one `cell` of each row.
fn column<T: DataType>(
    group: &mut SerializedRowGroupWriter<'_, Vec<u8>>,
    rows: &[Row<'_>],
    cell: impl Fn(&Row<'_>) -> Option<T::T>,
) -> Result<()> {
    let cells = Vec::from_iter(rows.iter().map(cell));
    let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(cell.is_some())));
    let values = Vec::from_iter(cells.into_iter().flatten());
    let missing = || ParquetError::General("the schema has too few columns".to_owned());
    let mut writer = group.next_column()?.ok_or_else(missing)?;
    writer.typed::<T>().write_batch(&values, Some(&levels), None)?;
    writer.close()
}
