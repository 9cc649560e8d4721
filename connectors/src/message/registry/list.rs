//! Writes a list of Avro or Protobuf as JSON, so that `--records` can go through it.

use crate::message::{Field, push_json};

/// The most bytes of one list. Default values and names can make it far longer than its message.
const MAX_LIST: usize = 16 << 20;

/// An array of the `items`, whose fields `walk` gives. One that has only `value` is that scalar. A
/// list that grows too long is left unfinished, and so cannot be read.
pub(super) fn list<T>(
    items: impl Iterator<Item = T>,
    walk: impl Fn(T, &mut dyn FnMut(&str, Field<'_>)),
) -> String {
    let mut array = "[".to_owned();
    for (count, item) in items.enumerate() {
        let (mut object, mut fields) = ("{".to_owned(), 0);
        walk(item, &mut |name, field| {
            if object.len() < MAX_LIST {
                push_json(&mut object, name, field);
            }
            fields += 1;
        });
        if array.len() + object.len() > MAX_LIST {
            return array;
        }
        array.push_str(if count > 0 { "," } else { "" });
        match object.strip_prefix("{\"value\":").filter(|_| fields == 1) {
            Some(scalar) => array.push_str(scalar),
            None => array.extend([&object, "}"]),
        }
    }
    array + "]"
}
