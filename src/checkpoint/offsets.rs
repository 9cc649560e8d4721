//! How far some sources have been read.

use std::collections::BTreeMap;

use foreflow_operators::envelope::{self, StateError};
use foreflow_operators::parts::Part;
use foreflow_operators::{Place, ShardSnapshot};

/// The next offset of each named source. Offsets only grow, so every worker can restore them all,
/// and the greatest is that of the worker that read the source last.
pub(crate) struct Offsets {
    label: String,
    by_source: BTreeMap<String, u64>,
    is_unsaved: bool,
}

impl Offsets {
    pub(crate) fn new(label: String) -> Offsets {
        Offsets { label, by_source: BTreeMap::new(), is_unsaved: false }
    }

    pub(crate) fn get(&self, source: &str) -> Option<u64> {
        self.by_source.get(source).copied()
    }

    pub(crate) fn advance(&mut self, source: String, offset: u64) {
        let known = self.by_source.entry(source).or_default();
        *known = offset.max(*known);
    }
}

/// They are saved as one shard.
impl Part for Offsets {
    fn label(&self) -> String {
        self.label.clone()
    }

    fn restore(
        &mut self,
        (format, _): (u32, usize),
        mut bytes: &[u8],
        _: Place,
    ) -> Result<(), StateError> {
        let saved: BTreeMap<String, u64> = envelope::decode(format, &mut bytes)?;
        saved.into_iter().for_each(|(source, offset)| self.advance(source, offset));
        Ok(())
    }

    fn begin_snapshot(&mut self) -> Result<(), String> {
        self.is_unsaved = true;
        Ok(())
    }

    fn next_snapshot(&mut self) -> Result<Option<ShardSnapshot>, StateError> {
        let mut snapshot = ShardSnapshot::default();
        envelope::encode(&self.by_source, &mut snapshot.payload)?;
        Ok(std::mem::take(&mut self.is_unsaved).then_some(snapshot))
    }
}
