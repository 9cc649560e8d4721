//! Writes typed cells as Parquet, compressed with Snappy, a row group at a time.

use std::sync::Arc;

use foreflow_operators::Time;
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int32Type, Int64Type,
};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use crate::encode::cells::{Cell, Kind};

/// A row group ends once its cells take this many bytes.
const ROW_GROUP: usize = 16 << 20;

/// The narrowest type that holds every time of the first row group exactly.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Times {
    /// Spark and older readers take no finer unit.
    Micros,
    Nanos,
    Numbers,
    /// Some keys have dates, and others numbers.
    Text,
}

impl Times {
    fn of<'a>(cells: impl Iterator<Item = &'a Cell<'a>>) -> Option<Times> {
        let kinds = cells.filter_map(|cell| match cell {
            Cell::Instant(nanos) => {
                Some(if nanos % 1000 == 0 { Times::Micros } else { Times::Nanos })
            }
            Cell::Number(_) => Some(Times::Numbers),
            _ => None,
        });
        kinds.reduce(Times::widest)
    }

    fn widest(self, other: Times) -> Times {
        match (self, other) {
            _ if self == other => self,
            (Times::Micros | Times::Nanos, Times::Micros | Times::Nanos) => Times::Nanos,
            _ => Times::Text,
        }
    }
}

#[derive(Debug)]
pub(in crate::file) struct Writer {
    columns: Vec<(String, Kind)>,
    /// The cells of the rows that are in no row group yet.
    rows: Vec<u8>,
    file: Option<(SerializedFileWriter<Vec<u8>>, Times)>,
}

impl Writer {
    /// A writer of the table with this `header`.
    pub(in crate::file) fn new(header: &[u8]) -> Writer {
        Writer {
            columns: serde_json::from_slice(header).unwrap_or_default(),
            rows: Vec::new(),
            file: None,
        }
    }

    /// Takes whole `rows`, and returns the bytes of the file that are ready. The `last` call ends it.
    pub(in crate::file) fn write(&mut self, rows: &[u8], last: bool) -> Result<Vec<u8>> {
        self.rows.extend_from_slice(rows);
        if self.rows.len() < ROW_GROUP && !last {
            return Ok(Vec::new());
        }
        let (mut rest, mut cells) = (&self.rows[..], vec![Vec::new(); self.columns.len()]);
        while !rest.is_empty() && !cells.is_empty() {
            for column in &mut cells {
                column.push(Cell::read(&mut rest).ok_or_else(|| general("a row is cut short"))?);
            }
        }
        let timed = cells.iter().zip(&self.columns).filter(|(_, column)| column.1 == Kind::Time);
        let needed = Times::of(timed.flat_map(|(cells, _)| cells));
        let (file, times) = match &mut self.file {
            Some(begun) => begun,
            none => {
                let times = needed.unwrap_or(Times::Micros);
                none.insert((begin(&self.columns, times)?, times))
            }
        };
        if needed.is_some_and(|needed| times.widest(needed) != *times) {
            return Err(general("later times are finer than the first, or of another kind"));
        }
        if !self.rows.is_empty() {
            let mut group = file.next_row_group()?;
            for (cells, (_, kind)) in cells.iter().zip(&self.columns) {
                let column = group
                    .next_column()?
                    .ok_or_else(|| general("the schema has too few columns"))?;
                write_column(column, cells, (*kind, *times))?;
            }
            group.close()?;
        }
        if last {
            file.finish()?;
        }
        file.flush()?;
        self.rows.clear();
        Ok(std::mem::take(file.inner_mut()))
    }
}

fn general(cause: &str) -> ParquetError {
    ParquetError::General(cause.to_owned())
}

fn begin(columns: &[(String, Kind)], times: Times) -> Result<SerializedFileWriter<Vec<u8>>> {
    let field = |(name, kind): &(String, Kind)| {
        let (physical, logical) = match (kind, times) {
            (Kind::Text, _) | (Kind::Time, Times::Text) => {
                (Physical::BYTE_ARRAY, Some(LogicalType::String))
            }
            (Kind::Number, _) | (Kind::Time, Times::Numbers) => (Physical::DOUBLE, None),
            (Kind::Time, Times::Micros) => {
                (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::MICROS)))
            }
            (Kind::Time, Times::Nanos) => {
                (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::NANOS)))
            }
            (Kind::Step, _) => (Physical::INT32, None),
            (Kind::Count, _) => (Physical::INT64, None),
            (Kind::Switch, _) => (Physical::BOOLEAN, None),
        };
        let field = Type::primitive_type_builder(name, physical).with_logical_type(logical);
        field.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
    };
    let fields = columns.iter().map(field).collect::<Result<_>>()?;
    let schema = Type::group_type_builder("foreflow").with_fields(fields).build()?;
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties))
}

fn write_column(
    column: SerializedColumnWriter<'_>,
    cells: &[Cell<'_>],
    kind: (Kind, Times),
) -> Result<()> {
    let whole = |cell: Cell<'_>| match cell {
        Cell::Instant(nanos) if kind.1 == Times::Micros => Some(nanos / 1000),
        Cell::Instant(number) | Cell::Whole(number) => Some(number),
        _ => None,
    };
    match kind {
        (Kind::Text, _) | (Kind::Time, Times::Text) => {
            write_as::<ByteArrayType>(column, cells, |cell| match cell {
                Cell::Text(text) => Some(text.into()),
                Cell::Instant(nanos) => {
                    Some(ByteArray::from(Time::Instant(nanos).to_string().into_bytes()))
                }
                Cell::Number(number) => Some(ByteArray::from(number.to_string().into_bytes())),
                _ => None,
            })
        }
        (Kind::Number, _) | (Kind::Time, Times::Numbers) => {
            write_as::<DoubleType>(column, cells, |cell| {
                if let Cell::Number(number) = cell { Some(number) } else { None }
            })
        }
        (Kind::Time | Kind::Count, _) => write_as::<Int64Type>(column, cells, whole),
        (Kind::Step, _) => {
            write_as::<Int32Type>(column, cells, |cell| whole(cell).map(|it| it as i32))
        }
        (Kind::Switch, _) => {
            write_as::<BoolType>(column, cells, |cell| whole(cell).map(|it| it != 0))
        }
    }
}

fn write_as<T: DataType>(
    mut column: SerializedColumnWriter<'_>,
    cells: &[Cell<'_>],
    value: impl Fn(Cell<'_>) -> Option<T::T>,
) -> Result<()> {
    let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(*cell != Cell::Null)));
    let values = Vec::from_iter(cells.iter().filter_map(|cell| value(*cell)));
    column.typed::<T>().write_batch(&values, Some(&levels), None)?;
    column.close()
}
