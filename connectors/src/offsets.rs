//! Positions in an input.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The next offset to read, by topic and partition. A source that is not Kafka chooses its own
/// names and numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offsets(BTreeMap<String, BTreeMap<i32, i64>>);

impl Offsets {
    /// The offset of one partition.
    pub fn get(&self, topic: &str, partition: i32) -> Option<i64> {
        self.0.get(topic)?.get(&partition).copied()
    }

    /// Sets the offset of one partition.
    pub fn set(&mut self, topic: &str, partition: i32, offset: i64) {
        self.0.entry(topic.to_owned()).or_default().insert(partition, offset);
    }

    /// Forgets every partition of `topic`.
    pub fn remove(&mut self, topic: &str) {
        self.0.remove(topic);
    }

    /// Takes every offset that `later` has.
    pub fn update(&mut self, later: &Offsets) {
        later.iter().for_each(|(topic, partition, offset)| self.set(topic, partition, offset));
    }

    /// Each topic, partition and offset, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, i32, i64)> {
        self.0.iter().flat_map(|(topic, offsets)| {
            offsets.iter().map(move |(partition, offset)| (topic.as_str(), *partition, *offset))
        })
    }

    /// Whether it has no offset.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
