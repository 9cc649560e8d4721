//! The column names that suggest a key or a time.

/// Names for a key column, best first.
pub(crate) const KEY_NAMES: &str = "key symbol ticker uniqueid seriesid sensorid deviceid entityid stationid meterid machineid itemid assetid series sensor device entity station host hostname field";
/// Names for a time column, best first.
pub(crate) const TIME_NAMES: &str =
    "time timestamp datetime eventtime date ts ds epoch datum zeit fecha";
/// Names that mark a time column only if it counts upwards.
pub(crate) const COUNTER_NAMES: &str =
    "t step index year quarter month week day hour minute period";

/// A name in lower case, without punctuation or a unit in brackets. A path is judged by its last part.
pub(crate) fn bare(name: &str) -> String {
    let name = name.split_once(['(', '[']).map_or(name, |(name, _)| name);
    let last = name.trim_end_matches('.').rsplit('.').next().unwrap_or(name);
    last.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).collect()
}

pub(crate) fn is_time_name(name: &str) -> bool {
    let name = bare(name);
    TIME_NAMES.split(' ').chain(COUNTER_NAMES.split(' ')).any(|known| known == name)
}

/// The words of the last part of a name, in lower case: `meta.deviceId` has `device` and `id`.
fn words(name: &str) -> Vec<String> {
    let name = name.split_once(['(', '[']).map_or(name, |(name, _)| name).trim_end_matches('.');
    let (mut spaced, mut was_lower) = (String::new(), false);
    for letter in name.rsplit('.').next().unwrap_or(name).chars() {
        spaced.extend((was_lower && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
        was_lower = letter.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn is_among(word: Option<&String>, list: &str) -> bool {
    word.is_some_and(|word| list.split(' ').any(|listed| listed == word))
}

/// Whether a name, such as `created_at`, speaks for a column that also behaves like a time.
pub(crate) fn hints_time(name: &str) -> bool {
    let (words, bare) = (words(name), bare(name));
    let hints = "at t ts dt date unix utc when created updated received taken";
    ["time", "stamp", "epoch"].iter().any(|part| bare.contains(part))
        || words.iter().any(|word| is_among(Some(word), hints))
}

/// Whether a name, such as `trade_id`, says that its numbers stand for things and measure nothing.
pub(crate) fn hints_identifier(name: &str) -> bool {
    let words = words(name);
    name == "#"
        || is_among(words.last(), "id uid nbr seq sequence lsn")
        // In capitals it is nitric oxide.
        || words.len() > 1 && is_among(words.last(), "no") && !name.ends_with("NO")
}

/// Whether a name, such as `product_id` or `room`, speaks for a column that also behaves like a key.
pub(crate) fn hints_key(name: &str) -> bool {
    let words = words(name);
    let things = "key name uuid eui mac serial sku isin product instrument pair market coin asset \
        sym s store shop item site room location building topic tag metric channel node instance \
        probe machine meter";
    let calendar = "day weekday dow week month hour season holiday shift";
    (hints_identifier(name) || is_among(words.last(), things) || is_among(words.last(), KEY_NAMES))
        && !words.iter().any(|word| is_among(Some(word), calendar))
}
