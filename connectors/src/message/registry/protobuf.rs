//! Flattens a Protobuf message into fields with dotted paths.

use base64::Engine;
use chrono::{DateTime, NaiveDate};
use prost_reflect::prost::Message;
use prost_reflect::prost::encoding::decode_varint;
use prost_reflect::prost_types::{
    DescriptorProto, EnumDescriptorProto, EnumOptions, FieldDescriptorProto, FileDescriptorProto,
};
use prost_reflect::{
    DescriptorPool, DynamicMessage, FileDescriptor, Kind, MapKey, MessageDescriptor,
    ReflectMessage, Value,
};

use super::Reference;
use super::list::list;
use crate::message::Field;
use crate::message::json::MAX_PATH;
use crate::number::scaled;

/// The deepest nesting, in a schema and in a message.
const MAX_DEPTH: usize = 32;
/// The most fields of a message, with those that have their default.
const MAX_FIELDS: usize = 2_000_000;

/// The layouts of the types that a registry knows with no reference, besides Protobuf's own.
const BUILT_IN: [(&str, &str); 3] = [
    (
        "confluent/type/decimal.proto",
        "syntax = 'proto3'; package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
    ),
    (
        "google/type/date.proto",
        "syntax = 'proto3'; package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
    ),
    (
        "google/type/timeofday.proto",
        "syntax = 'proto3'; package google.type; message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }",
    ),
];

/// The file that some messages were written with.
pub(super) struct Writer(FileDescriptor);

impl Writer {
    /// Each of the `references` comes after those that it needs itself.
    pub(super) fn new(text: &str, references: &[Reference]) -> Result<Writer, String> {
        const OWN: &str = "the registry's schema";
        let mut pool = DescriptorPool::global();
        let references = references.iter().map(|reference| (&*reference.name, &*reference.text));
        for (name, text) in references.chain([(OWN, text)]) {
            let file = parse(name, text)?;
            let built_in =
                BUILT_IN.iter().filter(|(name, _)| file.dependency.iter().any(|it| it == name));
            let built_in =
                built_in.map(|(name, text)| parse(name, text)).collect::<Result<Vec<_>, _>>()?;
            for mut file in built_in.into_iter().chain([file]) {
                // An import that only defined options is no longer needed.
                file.dependency.retain(|name| pool.get_file_by_name(name).is_some());
                (file.public_dependency, file.weak_dependency) =
                    ((0..file.dependency.len() as i32).collect(), Vec::new());
                if pool.get_file_by_name(file.name()).is_none() {
                    pool.add_file_descriptor_proto(file).map_err(|error| error.to_string())?;
                }
            }
        }
        pool.get_file_by_name(OWN).map(Writer).ok_or_else(|| "it is empty".to_owned())
    }

    /// Calls `visit` with each field of a `datum`, which starts with the place of its type in the file.
    pub(super) fn fields(
        &self,
        mut datum: &[u8],
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), String> {
        let misfit = || {
            "this Protobuf message does not fit its schema; check --schema-registry, and what wrote it".to_owned()
        };
        let descriptor = self.message_type(&mut datum).ok_or_else(misfit)?;
        let message = DynamicMessage::decode(descriptor, datum).map_err(|_| misfit())?;
        let walk = Walk { left: MAX_FIELDS.into() };
        walk.message("", &message, 0, visit);
        if walk.left.get() == 0 {
            return Err(format!(
                "this Protobuf message nests over {MAX_DEPTH} deep, or has over 2 million fields; send less in each"
            ));
        }
        Ok(())
    }

    /// Reads a count and so many indexes, as zigzag varints. A count of 0 is the first message.
    fn message_type(&self, datum: &mut &[u8]) -> Option<MessageDescriptor> {
        let mut next =
            || usize::try_from(decode_varint(datum).ok().filter(|it| it & 1 == 0)? >> 1).ok();
        let count = next().filter(|count| *count <= MAX_DEPTH)?;
        let outermost = self.0.messages().nth(if count == 0 { 0 } else { next()? })?;
        (1..count).try_fold(outermost, |outer, _| outer.child_messages().nth(next()?))
    }
}

/// A file from its text, or from the Base64 of its descriptor, which some clients register.
fn parse(name: &str, text: &str) -> Result<FileDescriptorProto, String> {
    let bytes = base64::prelude::BASE64_STANDARD.decode(text.trim()).ok();
    let mut file = match bytes.and_then(|bytes| FileDescriptorProto::decode(&bytes[..]).ok()) {
        Some(file) => file,
        // The parser recurses at each brace.
        None if depth(text) > MAX_DEPTH => return Err(format!("it nests over {MAX_DEPTH} deep")),
        None => protox_parse::parse(name, text).map_err(|error| error.to_string())?,
    };
    (file.name, file.options, file.source_code_info) = (Some(name.to_owned()), None, None);
    (file.service, file.extension) = Default::default();
    file.message_type.iter_mut().for_each(drop_options);
    file.enum_type.iter_mut().for_each(drop_enum_options);
    Ok(file)
}

/// The deepest nesting of braces. One that closes in a comment or a string does not count.
fn depth(text: &str) -> usize {
    let (mut open, mut deepest, mut rest) = (0_usize, 0, text);
    while let Some(at) = rest.find(['{', '}', '/', '"', '\'']) {
        let after = |end: &str, from: usize| {
            rest[from..].find(end).map_or(rest.len(), |it| from + it + end.len())
        };
        let next = match rest.as_bytes()[at..] {
            [b'/', b'/', ..] => after("\n", at),
            [b'/', b'*', ..] => after("*/", at + 2),
            [quote @ (b'"' | b'\''), ..] => {
                let mut is_escaped = false;
                let closes = |byte: u8| {
                    !std::mem::replace(&mut is_escaped, false) && {
                        is_escaped = byte == b'\\';
                        byte == quote
                    }
                };
                rest.bytes().skip(at + 1).position(closes).map_or(rest.len(), |it| at + it + 2)
            }
            _ => {
                open = (open + usize::from(rest[at..].starts_with('{')))
                    .saturating_sub(usize::from(rest[at..].starts_with('}')));
                at + 1
            }
        };
        (deepest, rest) = (deepest.max(open), &rest[next..]);
    }
    deepest
}

/// Options have no bearing on how a message is read, and may come from files that no reference names.
fn drop_options(message: &mut DescriptorProto) {
    let keep_default = |field: &mut FieldDescriptorProto| {
        field.options.iter_mut().for_each(|it| {
            it.uninterpreted_option
                .retain(|option| option.name.iter().all(|part| part.name_part == "default"))
        });
    };
    message.options.iter_mut().for_each(|options| {
        options
            .uninterpreted_option
            .retain(|option| option.name.iter().all(|part| part.name_part == "map_entry"))
    });
    message.extension.clear();
    message.field.iter_mut().for_each(keep_default);
    message.oneof_decl.iter_mut().for_each(|oneof| oneof.options = None);
    message.nested_type.iter_mut().for_each(drop_options);
    message.enum_type.iter_mut().for_each(drop_enum_options);
}

fn drop_enum_options(enumeration: &mut EnumDescriptorProto) {
    enumeration.options = Some(EnumOptions { allow_alias: Some(true), ..EnumOptions::default() });
    enumeration.value.iter_mut().for_each(|value| value.options = None);
}

struct Walk {
    /// The fields that may still be visited. None are once the message has proved too large.
    left: std::cell::Cell<usize>,
}

impl Walk {
    /// A field that is not set is null if it can tell, and otherwise has its default: proto3 does not
    /// write a zero.
    fn message(
        &self,
        path: &str,
        message: &DynamicMessage,
        depth: usize,
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) {
        let name = if path.is_empty() { "value" } else { path };
        let descriptor = message.descriptor();
        if depth > MAX_DEPTH || path.len() > MAX_PATH {
            return self.left.set(0);
        } else if let Some((text, is_number)) = well_known(message) {
            return visit(name, if is_number { Field::Number(&text) } else { Field::Text(&text) });
        }
        let is_wrapper =
            descriptor.package_name() == "google.protobuf" && descriptor.name().ends_with("Value");
        for field in descriptor.fields().take_while(|_| self.left.get() > 0) {
            let path = if is_wrapper { name.to_owned() } else { below(path, field.name()) };
            match field.supports_presence() && !message.has_field(&field) {
                true if is_wrapper => {}
                true => visit(&path, Field::Null),
                false => {
                    self.value(&path, (&field.kind(), &message.get_field(&field)), depth, visit)
                }
            }
            self.left.set(self.left.get().saturating_sub(1));
        }
    }

    fn value(
        &self,
        path: &str,
        (kind, value): (&Kind, &Value),
        depth: usize,
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) {
        let name = if path.is_empty() { "value" } else { path };
        match value {
            Value::Message(message) => self.message(path, message, depth + 1, visit),
            Value::List(items) => {
                let walk = |item, visit: &mut dyn FnMut(&str, Field<'_>)| {
                    self.value("", (kind, item), depth, visit)
                };
                visit(name, Field::List(&list(items.iter(), walk)));
            }
            Value::Map(entries) => {
                let Some(kind) =
                    kind.as_message().map(|entry| entry.map_entry_value_field().kind())
                else {
                    return;
                };
                for (key, value) in std::collections::BTreeMap::from_iter(entries) {
                    self.value(&below(path, &key_text(key)), (&kind, value), depth, visit);
                }
            }
            Value::F64(number) => visit(name, Field::Number(zmij::Buffer::new().format(*number))),
            Value::F32(number) => visit(name, Field::Number(zmij::Buffer::new().format(*number))),
            Value::I32(number) => visit(name, Field::Number(itoa::Buffer::new().format(*number))),
            Value::I64(number) => visit(name, Field::Number(itoa::Buffer::new().format(*number))),
            Value::U32(number) => visit(name, Field::Number(itoa::Buffer::new().format(*number))),
            Value::U64(number) => visit(name, Field::Number(itoa::Buffer::new().format(*number))),
            Value::String(text) => visit(name, Field::Text(text)),
            Value::Bool(switch) => visit(name, Field::Label(&switch.to_string())),
            Value::EnumNumber(number) => {
                match kind.as_enum().and_then(|it| it.get_value(*number)) {
                    Some(symbol) => visit(name, Field::Text(symbol.name())),
                    None => visit(name, Field::Label(&number.to_string())),
                }
            }
            Value::Bytes(_) => visit(name, Field::Label("Protobuf bytes")),
        }
    }
}

fn below(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") }
}

fn key_text(key: &MapKey) -> String {
    match key {
        MapKey::String(text) => text.clone(),
        MapKey::Bool(switch) => switch.to_string(),
        MapKey::I32(number) => number.to_string(),
        MapKey::I64(number) => number.to_string(),
        MapKey::U32(number) => number.to_string(),
        MapKey::U64(number) => number.to_string(),
    }
}

/// The text of a timestamp, a date or a decimal, and whether it is a number.
fn well_known(message: &DynamicMessage) -> Option<(String, bool)> {
    let small = |number: u32| message.get_field_by_number(number)?.as_i32();
    match message.descriptor().full_name() {
        "google.protobuf.Timestamp" => {
            let time = DateTime::from_timestamp(
                message.get_field_by_number(1)?.as_i64()?,
                small(2)? as u32,
            );
            Some((time.map_or("9999-12-31".to_owned(), |time| format!("{time:?}")), false))
        }
        "google.type.Date" => Some((
            NaiveDate::from_ymd_opt(small(1)?, small(2)? as u32, small(3)? as u32)?.to_string(),
            false,
        )),
        "confluent.type.Decimal" => {
            let bytes = message.get_field_by_number(1)?.as_bytes()?.clone();
            Some((scaled(if bytes.is_empty() { &[0] } else { &bytes }, small(3)?)?, true))
        }
        _ => None,
    }
}
