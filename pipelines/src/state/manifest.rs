//! The description of one checkpoint.

use std::collections::BTreeMap;

use foreflow_connectors::{Offsets, Start};
use foreflow_operators::SHARDS;
use foreflow_operators::envelope::VERSION;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

/// The file that holds one shard. It may belong to an earlier checkpoint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ShardFile {
    pub(crate) generation: u64,
    pub(crate) batch: u64,
    pub(crate) keys: u64,
    pub(crate) bytes: u64,
    pub(crate) checksum: u32,
}

/// Names a checkpoint. A later one is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CheckpointId {
    pub(crate) generation: u64,
    pub(crate) batch: u64,
}

/// A checkpoint: the state after every batch before `batch`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Manifest {
    /// The format version in its file's header.
    #[serde(skip)]
    pub(crate) version: u32,
    /// The release that wrote it.
    pub(crate) release: String,
    /// Ties it to the records of a progress topic.
    pub(crate) lineage: u64,
    pub(crate) generation: u64,
    pub(crate) batch: u64,
    /// The clock of the latest batch, in milliseconds.
    pub(crate) clock: u64,
    pub(crate) offsets: Offsets,
    /// Whether the input had been read to its end.
    pub(crate) finished: bool,
    /// The length of each of the sink's outputs.
    pub(crate) outputs: BTreeMap<String, u64>,
    /// What the source and the sink have stored.
    pub(crate) properties: BTreeMap<String, Value>,
    /// The label of each operator that has been saved.
    pub(crate) operators: Vec<String>,
    /// The shards that hold any key. Those of the operator at place N are numbered from N × 256.
    pub(crate) shards: BTreeMap<usize, ShardFile>,
}

impl Manifest {
    /// The state before the first run.
    pub(crate) fn empty() -> Manifest {
        Manifest { version: VERSION, clock: super::now(), ..Manifest::default() }
    }

    /// Reads the `payload` of a manifest file of format `version`.
    pub(super) fn parse(version: u32, payload: &[u8]) -> serde_json::Result<Manifest> {
        let mut fields = serde_json::from_slice(payload)?;
        if version < 4 {
            migrate_to_4(&mut fields);
        }
        Ok(Manifest { version, ..serde_json::from_value(Value::Object(fields))? })
    }

    pub(crate) fn id(&self) -> CheckpointId {
        CheckpointId { generation: self.generation, batch: self.batch }
    }

    pub(crate) fn keys(&self) -> u64 {
        self.shards.values().map(|file| file.keys).sum()
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.shards.values().map(|file| file.bytes).sum()
    }

    /// The shards of the operator at this `place`.
    pub(crate) fn shards_of(&self, place: usize) -> impl Iterator<Item = (&usize, &ShardFile)> {
        self.shards.range(place * SHARDS..(place + 1) * SHARDS)
    }

    /// Forgets the shards of the operators with this `label`.
    pub(crate) fn drop_state(&mut self, label: &str) {
        self.shards.retain(|id, _| self.operators.get(id / SHARDS).is_none_or(|it| it != label));
    }

    /// What a source or a sink is told of it.
    pub(crate) fn start(&self) -> Start {
        let mut start = Start::default();
        (start.run, start.keys, start.finished) =
            ((self.lineage, self.generation), self.keys(), self.finished);
        (start.offsets, start.outputs) = (self.offsets.clone(), self.outputs.clone());
        start.properties.clone_from(&self.properties);
        start
    }
}

/// Before format 4 only `foreflow run` had these checkpoints. It had one operator, its options were
/// fields of the manifest, and its line in a file was not among the offsets.
fn migrate_to_4(fields: &mut Map<String, Value>) {
    let names =
        ["model", "layout", "resampling", "corrections", "horizon", "level", "schema", "file"];
    let setup = Value::from_iter(names.into_iter().filter_map(|name| fields.remove_entry(name)));
    if let (Some(path), Some(Value::Object(offsets))) =
        (setup["file"]["path"].as_str(), fields.get_mut("offsets"))
    {
        offsets.insert(path.to_owned(), json!({"0": setup["file"]["line"]}));
    }
    let properties = json!({"setup": setup, "topics": fields.remove("topics")});
    let added = [
        ("properties", properties),
        ("operators", json!(["forecast"])),
        ("finished", json!(false)),
    ];
    fields.extend(added.map(|(name, value)| (name.to_owned(), value)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_of_an_unfinished_file_becomes_an_offset() {
        let old = r#"{"release": "0.1.0", "lineage": 1, "generation": 2, "batch": 3, "clock": 4,
            "horizon": 5, "topics": [], "offsets": {"in": {"1": 6}}, "outputs": {"/out": 7},
            "file": {"path": "/in.csv", "stamp": [8, 9], "line": 10}, "shards": {}}"#;
        let start = Manifest::parse(2, old.as_bytes()).unwrap().start();
        assert_eq!(Vec::from_iter(start.offsets.iter()), [("/in.csv", 0, 10), ("in", 1, 6)]);
        assert_eq!(start.properties["setup"]["file"]["stamp"], json!([8, 9]));
        assert_eq!((start.outputs["/out"], start.finished), (7, false));
    }
}
