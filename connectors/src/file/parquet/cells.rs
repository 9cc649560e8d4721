//! Spells the values of one Parquet column as text.

use std::io::Write;

use foreflow_operators::Time;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::page::PageReader;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::ColumnDescPtr;

use crate::Delimiter;
use crate::number::scaled;
use crate::syntax::MAX_RECORD;
use crate::timestamp::write_time;

const DAY: i64 = 86_400_000_000_000;

/// What a column's numbers or bytes stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    /// With this many digits after the point.
    Decimal(i32),
    /// A count of so many nanoseconds since 1970. One that is not in UTC is written with no zone, so
    /// that `--timezone` applies to it.
    Instant {
        unit: i64,
        is_utc: bool,
    },
    Date,
    /// A count of so many nanoseconds since midnight.
    Clock(i64),
    Uuid,
    Half,
}

/// A value as the file has it.
enum Value {
    Switch(bool),
    /// With the same bits as an unsigned number.
    Whole(i64, u64),
    Single(f32),
    Double(f64),
    Bytes(ByteArray),
}

pub(super) struct Cells {
    /// None for a list, whose items are not read.
    reader: Option<ColumnReader>,
    meaning: Meaning,
    /// The level of a row that has a value.
    present: i16,
    /// Those of the rows that have been read and not written, from the last.
    levels: Vec<i16>,
    values: Vec<Value>,
}

impl Cells {
    pub(super) fn new(column: ColumnDescPtr, pages: Box<dyn PageReader>) -> Cells {
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        let meaning = match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(it)), _) => {
                Meaning::Instant { unit: nanos(&it.unit), is_utc: it.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(it)), _) => Meaning::Clock(nanos(&it.unit)),
            (Some(LogicalType::Uuid), _) => Meaning::Uuid,
            (Some(LogicalType::Float16), _) => Meaning::Half,
            (Some(LogicalType::Decimal(it)), _) => Meaning::Decimal(it.scale),
            (Some(LogicalType::Integer(it)), _) if !it.is_signed => Meaning::Unsigned,
            (Some(LogicalType::Date), _) | (_, ConvertedType::DATE) => Meaning::Date,
            (_, ConvertedType::DECIMAL) => Meaning::Decimal(column.type_scale()),
            (_, ConvertedType::TIMESTAMP_MILLIS) => {
                Meaning::Instant { unit: 1_000_000, is_utc: true }
            }
            (_, ConvertedType::TIMESTAMP_MICROS) => Meaning::Instant { unit: 1000, is_utc: true },
            (_, ConvertedType::TIME_MILLIS) => Meaning::Clock(1_000_000),
            (_, ConvertedType::TIME_MICROS) => Meaning::Clock(1000),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Meaning::Unsigned,
            // Spark and Impala write instants so.
            _ if column.physical_type() == parquet::basic::Type::INT96 => {
                Meaning::Instant { unit: 1, is_utc: true }
            }
            _ => Meaning::Plain,
        };
        let present = column.max_def_level();
        let reader = (column.max_rep_level() == 0).then(|| get_column_reader(column, pages));
        Cells { reader, meaning, present, levels: Vec::new(), values: Vec::new() }
    }

    /// Reads the next `count` rows.
    pub(super) fn read(&mut self, count: usize) -> Result<()> {
        let into = (&mut self.levels, &mut self.values);
        match &mut self.reader {
            None => Ok(()),
            Some(ColumnReader::BoolColumnReader(it)) => read(it, count, into, Value::Switch),
            Some(ColumnReader::Int32ColumnReader(it)) => {
                read(it, count, into, |n| Value::Whole(n.into(), n.cast_unsigned().into()))
            }
            Some(ColumnReader::Int64ColumnReader(it)) => {
                read(it, count, into, |n| Value::Whole(n, n.cast_unsigned()))
            }
            Some(ColumnReader::Int96ColumnReader(it)) => read(it, count, into, |time| {
                let is_in_range = time.to_seconds().unsigned_abs() < 9_200_000_000;
                Value::Whole(if is_in_range { time.to_nanos() } else { i64::MAX }, 0)
            }),
            Some(ColumnReader::FloatColumnReader(it)) => read(it, count, into, Value::Single),
            Some(ColumnReader::DoubleColumnReader(it)) => read(it, count, into, Value::Double),
            Some(ColumnReader::ByteArrayColumnReader(it)) => read(it, count, into, Value::Bytes),
            Some(ColumnReader::FixedLenByteArrayColumnReader(it)) => {
                read(it, count, into, |bytes| Value::Bytes(bytes.into()))
            }
        }
    }

    /// Appends the cell of the next row that has been read.
    pub(super) fn write_next(&mut self, row: &mut Vec<u8>) {
        if self.reader.is_none() {
            return row.extend_from_slice(b"[]");
        }
        let is_present = self.levels.pop().is_none_or(|level| level == self.present);
        match (self.values.pop_if(|_| is_present), self.meaning) {
            (None, _) => {}
            (Some(Value::Switch(switch)), _) => drop(write!(row, "{switch}")),
            (Some(Value::Single(number)), _) => {
                row.extend_from_slice(zmij::Buffer::new().format(number).as_bytes())
            }
            (Some(Value::Double(number)), _) => {
                row.extend_from_slice(zmij::Buffer::new().format(number).as_bytes())
            }
            (Some(Value::Whole(_, number)), Meaning::Unsigned) => drop(write!(row, "{number}")),
            (Some(Value::Whole(number, _)), meaning) => write_whole(number, meaning, row),
            (Some(Value::Bytes(bytes)), meaning) => write_bytes(bytes.data(), meaning, row),
        }
    }
}

fn read<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    count: usize,
    (levels, values): (&mut Vec<i16>, &mut Vec<Value>),
    convert: impl Fn(T::T) -> Value,
) -> Result<()> {
    let mut typed = Vec::new();
    levels.clear();
    if reader.read_records(count, Some(levels), None, &mut typed)?.0 != count {
        return Err(ParquetError::General(
            "a column has fewer values than there are rows".to_owned(),
        ));
    }
    levels.reverse();
    *values = typed.into_iter().rev().map(convert).collect();
    Ok(())
}

/// A time that is out of range becomes the last that there is, which the decoder rejects.
fn write_whole(number: i64, meaning: Meaning, row: &mut Vec<u8>) {
    let start = row.len();
    let mut write = |unit: i64| write_time(Time::Instant(number.saturating_mul(unit)), b"", row);
    match meaning {
        Meaning::Instant { unit, is_utc } => {
            write(unit);
            row.pop_if(|_| !is_utc);
        }
        Meaning::Date => {
            write(DAY);
            row.truncate(start + "2024-03-01".len());
        }
        Meaning::Clock(unit) => {
            write(unit);
            row.pop();
            row.drain(start..start + "1970-01-01T".len());
        }
        Meaning::Decimal(scale @ 1..) => drop(write!(row, "{number}e-{scale}")),
        _ => row.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
    }
}

fn write_bytes(bytes: &[u8], meaning: Meaning, row: &mut Vec<u8>) {
    let bytes = &bytes[..bytes.len().min(MAX_RECORD + 1)];
    let hexadecimal = || String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
    let text = match (meaning, bytes) {
        (Meaning::Decimal(scale), _) => {
            // A decimal of 256 bits is read if its value fits in 128.
            let sign = if bytes.first() >= Some(&0x80) { 0xff } else { 0 };
            let spare =
                bytes.windows(2).take_while(|two| two[0] == sign && (two[1] ^ sign) < 0x80).count();
            scaled(&bytes[spare..], scale).unwrap_or("a decimal of over 38 digits".to_owned())
        }
        (Meaning::Half, &[low, high]) => half::f16::from_le_bytes([low, high]).to_f64().to_string(),
        (Meaning::Uuid, _) if bytes.len() == 16 => {
            let mut text = hexadecimal();
            [20, 16, 12, 8].into_iter().for_each(|place| text.insert(place, '-'));
            text
        }
        _ => match str::from_utf8(bytes) {
            Ok(text) if !text.contains('\0') => return Delimiter::UNIT.write(text, row),
            _ => format!("0x{}", hexadecimal()),
        },
    };
    row.extend_from_slice(text.as_bytes());
}
