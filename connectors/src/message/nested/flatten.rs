//! Lists the fields within a JSON value, by their dotted paths.

use crate::message::MAX_DEPTH;
use crate::message::json::{self, MAX_PATH};
use crate::syntax::MAX_COLUMNS;

/// A path, and the JSON of a value that is no object.
pub(super) type Leaf<'a> = (String, &'a str);

pub(super) fn is_scalar(value: &str) -> bool {
    !value.starts_with(['{', '['])
}

/// What a list starts with, after its bracket.
pub(super) fn inside(list: &str) -> &str {
    list.strip_prefix('[').unwrap_or_default().trim_ascii_start()
}

/// Adds the leaves of `value`, whose path is `path`. A list of one object counts as that object, and
/// a list of names and values, as OpenTelemetry and AWS write them, as an object of those.
pub(super) fn flatten<'a>(
    path: String,
    value: &'a str,
    depth: usize,
    leaves: &mut Vec<Leaf<'a>>,
) -> Result<(), String> {
    if depth > MAX_DEPTH {
        return Err(format!("it nests over {MAX_DEPTH} deep"));
    } else if path.len() > MAX_PATH {
        return Err(format!("a name is over {MAX_PATH} bytes long"));
    } else if leaves.len() >= MAX_COLUMNS {
        return Err(format!("a record has over {MAX_COLUMNS} fields"));
    }
    let below =
        |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
    if value.starts_with('{') {
        let mut entries = json::entries(value)?.into_iter();
        return entries
            .try_for_each(|(name, value)| flatten(below(&name), value, depth + 1, leaves));
    }
    if inside(value).starts_with('{') {
        let items = json::items(value)?;
        if let Some(pairs) = items.iter().map(|item| pair(item)).collect::<Option<Vec<_>>>() {
            let mut pairs = pairs.into_iter();
            return pairs
                .try_for_each(|(name, value)| flatten(below(&name), value, depth + 1, leaves));
        } else if let [only] = items[..] {
            return flatten(path, only, depth + 1, leaves);
        }
    }
    leaves.push((path, value));
    Ok(())
}

/// The two halves of `{"key": "host", "value": {"stringValue": "a"}}`, or of AWS's `Name` and `Value`.
fn pair(item: &str) -> Option<(String, &str)> {
    let entries = json::entries(item).ok().filter(|entries| entries.len() == 2)?;
    let field = |names: &[&str]| Some(entries.iter().find(|(name, _)| names.contains(&&**name))?.1);
    let (name, value) = (field(&["key", "Key", "Name"])?, field(&["value", "Value"])?);
    let value = match json::entries(value).as_deref() {
        Ok([(kind, inner)]) if kind.ends_with("Value") => inner,
        _ => value,
    };
    Some((json::unquoted(name).into_owned(), value))
}
