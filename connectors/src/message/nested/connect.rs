//! Spells out the decimals and dates of Kafka Connect's JSON, which only its schema can tell from
//! text and numbers.

use std::collections::HashMap;

use base64::Engine;
use chrono::NaiveDate;
use serde_json::Value;

use super::flatten::{flatten, is_scalar};
use crate::message::json::{self, push_field, unquoted};
use crate::number::scaled;
use crate::syntax::MAX_RECORD;

const DECIMAL: &str = "org.apache.kafka.connect.data.Decimal";
const DATES: [&str; 2] = ["org.apache.kafka.connect.data.Date", "io.debezium.time.Date"];

#[derive(Clone, Copy)]
enum Logical {
    /// Base64 of a whole number, with this many digits after the point.
    Decimal(i32),
    /// Days since 1970.
    Date,
}

pub(super) fn has_logical_types(message: &str) -> bool {
    DATES.iter().chain(&[DECIMAL]).any(|name| message.contains(name))
}

/// The payload of a `message` as a flat object, with the names that it has in the whole.
pub(super) fn convert(message: &str) -> Result<String, String> {
    if message.len() > MAX_RECORD {
        return Err("it is over 1 MiB long".to_owned());
    }
    let (mut types, mut leaves) = (HashMap::new(), Vec::new());
    for (name, value) in json::entries(message)? {
        if name == "schema" {
            let schema = serde_json::from_str(value).map_err(|_| "its schema nests too deep")?;
            collect("payload", &schema, &mut types);
        } else {
            flatten(name.into_owned(), value, 0, &mut leaves)?;
        }
    }
    let mut record = "{".to_owned();
    for (name, value) in leaves.into_iter().filter(|(_, value)| is_scalar(value)) {
        let spelled = types.get(&name).and_then(|logical| spell(*logical, value));
        push_field(&mut record, &name, spelled.as_deref().unwrap_or(value));
    }
    push_field(&mut record, "schema.type", "\"struct\"");
    Ok(record + "}")
}

fn collect(path: &str, schema: &Value, types: &mut HashMap<String, Logical>) {
    let scale = schema["parameters"]["scale"].as_str().and_then(|scale| scale.parse().ok());
    let logical = match schema["name"].as_str() {
        Some(DECIMAL) => scale.map(Logical::Decimal),
        name => name.filter(|name| DATES.contains(name)).map(|_| Logical::Date),
    };
    types.extend(logical.map(|logical| (path.to_owned(), logical)));
    for field in
        schema["fields"].as_array().into_iter().flatten().filter(|_| path.len() < json::MAX_PATH)
    {
        collect(&format!("{path}.{}", field["field"].as_str().unwrap_or_default()), field, types);
    }
}

/// The JSON for a `value`, unless that is already a plain number or null.
fn spell(logical: Logical, value: &str) -> Option<String> {
    match logical {
        Logical::Decimal(scale) => {
            let text = value.starts_with('"').then(|| unquoted(value))?;
            scaled(&base64::prelude::BASE64_STANDARD.decode(&*text).ok()?, scale)
        }
        Logical::Date => Some(format!("\"{}\"", NaiveDate::from_epoch_days(value.parse().ok()?)?)),
    }
}
