//! Flattens an Avro datum into fields with dotted paths.

use std::collections::HashMap;

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::schema::{Name, ResolvedSchema};
use apache_avro::types::Value;
use chrono::DateTime;

use super::lenient::{relax, restore};
use crate::message::Field;
use crate::syntax::MAX_RECORD;

/// The schema that some messages were written with.
pub(super) struct Writer {
    schema: Schema,
    names: HashMap<Name, Schema>,
}

impl Writer {
    pub(super) fn new(text: &str) -> Result<Writer, String> {
        // A wrong length must not ask for much more memory than a message could fill.
        apache_avro::util::max_allocation_bytes(16 * MAX_RECORD);
        let mut json = serde_json::from_str(text).map_err(|error| error.to_string())?;
        relax(&mut json);
        let schema = Schema::parse(json).map_err(|error| error.to_string())?;
        let resolved = ResolvedSchema::try_from(&schema).map_err(|error| error.to_string())?;
        let names = resolved
            .get_names()
            .iter()
            .map(|(name, schema)| (name.clone(), (*schema).clone()))
            .collect();
        Ok(Writer { schema, names })
    }

    /// Calls `visit` with each field. A datum that is no record is the field `value`.
    pub(super) fn fields(
        &self,
        mut datum: &[u8],
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), String> {
        let value = GenericDatumReader::builder(&self.schema)
            .build()
            .and_then(|reader| reader.read_value(&mut datum));
        let Some(value) = value.ok().filter(|_| datum.is_empty()) else {
            return Err("this Avro message does not fit its schema; check --schema-registry, and what wrote it".to_owned());
        };
        self.walk("", &self.schema, &value, visit);
        Ok(())
    }

    fn walk(
        &self,
        path: &str,
        schema: &Schema,
        value: &Value,
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) {
        let below =
            |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
        let name = if path.is_empty() { "value" } else { path };
        // A local timestamp is written with no zone, so that --timezone applies to it.
        let time = |count: i64, nanos: i64, zone: &str| {
            count.checked_mul(nanos).map_or("9999-12-31".to_owned(), |nanos| {
                format!("{:?}{zone}", DateTime::from_timestamp_nanos(nanos).naive_utc())
            })
        };
        match (schema, value) {
            (Schema::Ref { name }, _) => self
                .names
                .get(name)
                .into_iter()
                .for_each(|schema| self.walk(path, schema, value, visit)),
            (Schema::Union(union), Value::Union(index, value)) => {
                union
                    .variants()
                    .get(*index as usize)
                    .into_iter()
                    .for_each(|schema| self.walk(path, schema, value, visit));
            }
            (Schema::Record(record), Value::Record(values)) => {
                record.fields.iter().zip(values).for_each(|(field, (name, value))| {
                    self.walk(&below(&restore(name)), &field.schema, value, visit)
                });
            }
            (Schema::Map(map), Value::Map(values)) => {
                let sorted = std::collections::BTreeMap::from_iter(values);
                sorted
                    .into_iter()
                    .for_each(|(name, value)| self.walk(&below(name), &map.types, value, visit));
            }
            (Schema::Decimal(decimal), Value::Decimal(unscaled)) => {
                match Vec::<u8>::try_from(unscaled).ok().and_then(|bytes| whole(&bytes)) {
                    Some(unscaled) => {
                        visit(name, Field::Number(&format!("{unscaled}e-{}", decimal.scale)))
                    }
                    None => visit(name, Field::Label("a decimal of over 16 bytes")),
                }
            }
            (_, Value::Null) => visit(name, Field::Null),
            (_, Value::Int(number)) => visit(name, Field::Number(&number.to_string())),
            (_, Value::Long(number)) => visit(name, Field::Number(&number.to_string())),
            (_, Value::Float(number)) => {
                visit(name, Field::Number(zmij::Buffer::new().format(*number)))
            }
            (_, Value::Double(number)) => {
                visit(name, Field::Number(zmij::Buffer::new().format(*number)))
            }
            (_, Value::BigDecimal(number)) => {
                visit(name, Field::Number(&number.to_scientific_notation()))
            }
            (_, Value::String(text)) => visit(name, Field::Text(text)),
            (_, Value::Enum(_, symbol)) => visit(name, Field::Text(&restore(symbol))),
            (_, Value::Uuid(id)) => visit(name, Field::Label(&id.to_string())),
            (_, Value::Date(days)) => {
                visit(name, Field::Text(&time((*days).into(), 86_400_000_000_000, "")))
            }
            (_, Value::TimestampMillis(count)) => {
                visit(name, Field::Text(&time(*count, 1_000_000, "Z")))
            }
            (_, Value::TimestampMicros(count)) => {
                visit(name, Field::Text(&time(*count, 1000, "Z")))
            }
            (_, Value::TimestampNanos(count)) => visit(name, Field::Text(&time(*count, 1, "Z"))),
            (_, Value::LocalTimestampMillis(count)) => {
                visit(name, Field::Text(&time(*count, 1_000_000, "")))
            }
            (_, Value::LocalTimestampMicros(count)) => {
                visit(name, Field::Text(&time(*count, 1000, "")))
            }
            (_, Value::LocalTimestampNanos(count)) => {
                visit(name, Field::Text(&time(*count, 1, "")))
            }
            (_, Value::Boolean(switch)) => visit(name, Field::Label(&switch.to_string())),
            _ => visit(name, Field::Label("an Avro value that is no number")),
        }
    }
}

/// A big-endian number in two's complement.
fn whole(bytes: &[u8]) -> Option<i128> {
    let sign = -i128::from(*bytes.first()? >> 7);
    (bytes.len() <= 16)
        .then(|| bytes.iter().fold(sign, |number, byte| number << 8 | i128::from(*byte)))
}
