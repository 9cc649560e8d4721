//! Flattens an Avro datum into fields with dotted paths.

use std::collections::HashMap;

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::schema::{Name, ResolvedSchema};
use apache_avro::types::Value;
use chrono::DateTime;
use serde_json::json;

use super::Reference;
use super::lenient::{relax, restore};
use super::list::list;
use crate::message::Field;
use crate::number::scaled;
use crate::syntax::MAX_RECORD;

/// The schema that some messages were written with.
pub(super) struct Writer {
    /// A record with a field for each schema that it refers to, and then one for itself.
    all: Schema,
    schema: Schema,
    names: HashMap<Name, Schema>,
}

impl Writer {
    /// Each of the `references` comes after those that it needs itself.
    pub(super) fn new(text: &str, references: &[Reference]) -> Result<Writer, String> {
        // A wrong length must not ask for much more memory than a message could fill.
        apache_avro::util::max_allocation_bytes(16 * MAX_RECORD);
        let mut fields = Vec::new();
        for text in references.iter().map(|reference| &*reference.text).chain([text]) {
            let mut schema = serde_json::from_str(text).map_err(|error| error.to_string())?;
            relax(&mut schema);
            fields.push(json!({"name": format!("f{}", fields.len()), "type": schema}));
        }
        let all =
            Schema::parse(json!({"type": "record", "name": "__references", "fields": fields}));
        let all = all.map_err(|error| error.to_string())?;
        let resolved = ResolvedSchema::try_from(&all).map_err(|error| error.to_string())?;
        let names =
            resolved.get_names().iter().map(|(name, it)| (name.clone(), (*it).clone())).collect();
        let Schema::Record(record) = &all else { return Err("it is no Avro schema".to_owned()) };
        let schema = record.fields[references.len()].schema.clone();
        Ok(Writer { all, schema, names })
    }

    /// Calls `visit` with each field. A datum that is no record is the field `value`.
    pub(super) fn fields(
        &self,
        mut datum: &[u8],
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), String> {
        let value = ResolvedSchema::try_from(&self.all)
            .and_then(|names| {
                GenericDatumReader::builder(&self.schema).resolved_writer_schemata(names).build()
            })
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
            (Schema::Array(array), Value::Array(items)) => {
                let walk = |item, visit: &mut dyn FnMut(&str, Field<'_>)| {
                    self.walk("", &array.items, item, visit)
                };
                visit(name, Field::List(&list(items.iter(), walk)));
            }
            (Schema::Decimal(decimal), Value::Decimal(unscaled)) => {
                match Vec::<u8>::try_from(unscaled)
                    .ok()
                    .and_then(|bytes| scaled(&bytes, decimal.scale as i32))
                {
                    Some(number) => visit(name, Field::Number(&number)),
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
