//! Makes a schema that a registry has accepted into one that a strict Avro parser accepts.
//!
//! Confluent's registry checks neither names nor defaults. Neither has any bearing on how a datum
//! is written, so defaults are dropped, and the characters that a name may not hold are escaped.

use std::borrow::Cow;

use serde_json::Value;

/// Goes before the six hexadecimal digits of an escaped character.
const ESCAPE: &str = "__0x";

/// Rewrites a schema, or a field of one.
pub(super) fn relax(schema: &mut Value) {
    match schema {
        Value::String(name) => *name = escape_path(name),
        Value::Array(union) => union.iter_mut().for_each(relax),
        Value::Object(object) => {
            object.retain(|key, _| !["default", "aliases", "order", "doc"].contains(&key.as_str()));
            for (key, value) in object {
                match (key.as_str(), value) {
                    ("type" | "items" | "values" | "name" | "namespace", value) => relax(value),
                    ("fields", Value::Array(fields)) => fields.iter_mut().for_each(relax_field),
                    ("symbols", Value::Array(symbols)) => symbols.iter_mut().for_each(relax_word),
                    _ => {}
                }
            }
        }
        _ => {}
    }
}

fn relax_field(field: &mut Value) {
    // A dot means nothing in the name of a field.
    let mut name = field.get_mut("name").map(Value::take).unwrap_or_default();
    relax_word(&mut name);
    relax(field);
    field.get_mut("name").into_iter().for_each(|place| *place = name.take());
}

fn relax_word(word: &mut Value) {
    if let Value::String(word) = word {
        *word = escape(word);
    }
}

fn escape_path(name: &str) -> String {
    Vec::from_iter(name.split('.').map(escape)).join(".")
}

fn escape(word: &str) -> String {
    let escaped = word.char_indices().map(|(at, character)| {
        let is_legal = character.is_ascii_alphabetic()
            || character.is_ascii_digit() && at > 0
            || character == '_' && !word[at..].starts_with(ESCAPE);
        if is_legal { character.to_string() } else { format!("{ESCAPE}{:06x}", character as u32) }
    });
    escaped.collect()
}

/// The name of a field or a symbol, as the registry has it.
pub(super) fn restore(word: &str) -> Cow<'_, str> {
    let Some((first, rest)) = word.split_once(ESCAPE) else { return word.into() };
    let unescaped = rest.split(ESCAPE).flat_map(|piece| {
        let (digits, plain) = piece.split_at_checked(6).unwrap_or(("", piece));
        u32::from_str_radix(digits, 16)
            .ok()
            .and_then(char::from_u32)
            .into_iter()
            .chain(plain.chars())
    });
    first.chars().chain(unescaped).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

        #[test]
        fn any_name_becomes_legal_and_comes_back(word in "(_|__0x|[a0x°.\\- ]){1,8}") {
            let escaped = escape(&word);
            prop_assert!(escaped.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
            prop_assert!(!escaped.as_bytes()[0].is_ascii_digit());
            prop_assert_eq!(restore(&escaped), word);
        }
    }
}
