//! Resolves a pack of SenML (RFC 8428), in which base fields hold for all the records after them.

use super::{Arrival, Emit};
use crate::message::json::{self, push_field, unquoted};

const BASES: [&str; 6] = ["bn", "bt", "bu", "bv", "bs", "bver"];
/// A smaller time, in seconds, is counted from when the pack was sent.
const ABSOLUTE: f64 = (1 << 28) as f64;
/// The longest base name, in bytes.
const MAX_NAME: usize = 1024;

/// Whether the first `item` of an array has a base field. A pack with none is ordinary JSON.
pub(crate) fn opens_pack(item: &str) -> bool {
    let entries = json::entries(item).unwrap_or_default();
    let is_known = |name: &str| {
        BASES.contains(&name) || ["n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"].contains(&name)
    };
    let known = entries.iter().filter(|(name, _)| is_known(name)).count();
    entries.iter().any(|(name, _)| BASES.contains(&&**name)) && 2 * known > entries.len()
}

/// Gives `emit` each record as its whole name `n`, its time `t` and its value `v`. A sum or a switch
/// stands in for the value, and a record with only base fields gives nothing.
pub(super) fn resolve(
    pack: &str,
    arrival: Option<Arrival>,
    emit: &mut Emit<'_>,
) -> Result<(), String> {
    let (mut base_name, mut base_time, mut base_value, mut base_sum) =
        (String::new(), 0.0, 0.0, 0.0);
    let sent = arrival.and_then(|arrival| arrival.timestamp).map(|millis| millis as f64 / 1000.0);
    for item in if pack.starts_with('[') { json::items(pack)? } else { vec![pack] } {
        let entries = json::entries(item)?;
        let field = |wanted: &str| Some(entries.iter().find(|(name, _)| name == wanted)?.1);
        let number = |name: &str| {
            let parse = |text| {
                unquoted(text).parse::<f64>().map_err(|_| format!("its `{name}` is no number"))
            };
            field(name).map(parse).transpose()
        };
        base_name = field("bn").map_or(base_name, |name| unquoted(name).into_owned());
        if base_name.len() > MAX_NAME {
            return Err(format!("a base name is over {MAX_NAME} bytes long"));
        }
        base_time = number("bt")?.unwrap_or(base_time);
        (base_value, base_sum) =
            (number("bv")?.unwrap_or(base_value), number("bs")?.unwrap_or(base_sum));
        if entries.iter().all(|(name, _)| BASES.contains(&&**name)) {
            continue;
        }
        let (mut record, text) =
            ("{".to_owned(), |text: String| serde_json::Value::from(text).to_string());
        push_field(
            &mut record,
            "n",
            &text(base_name.clone() + &unquoted(field("n").unwrap_or(""))),
        );
        let time = base_time + number("t")?.unwrap_or(0.0);
        match sent.filter(|_| time < ABSOLUTE).map_or(time, |sent| sent + time) {
            0.0 if field("t").is_none() => {}
            // A double of this size has no digits below the microsecond.
            time => push_field(&mut record, "t", &text(format!("{time:.6}"))),
        }
        let switch = field("vb").map(|switch| f64::from(switch == "true"));
        let sum = number("s")?.map(|sum| base_sum + sum);
        match (number("v")?.map(|value| base_value + value).or(sum).or(switch), field("vs")) {
            (Some(value), _) if value.is_finite() => {
                push_field(&mut record, "v", &value.to_string())
            }
            (Some(value), _) => push_field(&mut record, "v", &text(value.to_string())),
            (None, Some(words)) => {
                push_field(&mut record, "vs", &text(unquoted(words).into_owned()))
            }
            (None, None) => {}
        }
        emit(&(record + "}"))?;
    }
    Ok(())
}
