//! How many records make a full batch. A large one is faster, and holds more memory.

use foreflow_operators::{Emit, Horizon};

/// The least and the most forecast steps in a full batch of a file. The least stays in the cache,
/// and the most takes about 55 MB.
const FILE_STEPS: [usize; 2] = [8192, 98_304];
/// The steps in a full batch of a topic. The batches in flight must keep a worker busy for the length
/// of a commit, and any more would only wait in memory.
const TOPIC_STEPS: usize = 81_920;
/// A message costs about as much as this many of its steps.
const STEPS_A_MESSAGE: usize = 3;
/// A key's models are fetched from memory once a batch, so each key should have this many records.
const RECORDS_A_KEY: usize = 32;
/// The same for a file of which few records are written, so that a batch takes little memory.
const UNWRITTEN_A_KEY: usize = 256;
/// The records in a batch of a fleet so large that even the largest would seldom hold a key twice.
const VAST_FLEET_RECORDS: usize = 16_384;
/// The steps that a horizon is taken to have, if it is a time.
const STEPS_IN_A_SPAN: usize = 500;

#[derive(Clone, Copy)]
pub(super) struct BatchSize {
    targets: usize,
    /// The steps that are written for one value.
    written: usize,
    records_a_key: usize,
}

impl BatchSize {
    pub(super) fn new(targets: usize, horizon: Horizon, emit: &Emit, is_live: bool) -> BatchSize {
        let horizon = if let Horizon::Steps(steps) = horizon { steps } else { STEPS_IN_A_SPAN };
        let (written, records_a_key) = match emit {
            Emit::All => (horizon, RECORDS_A_KEY),
            Emit::Every(_) => (horizon.div_ceil(4), RECORDS_A_KEY),
            _ => (1, if is_live { RECORDS_A_KEY } else { UNWRITTEN_A_KEY }),
        };
        BatchSize { targets, written, records_a_key }
    }

    pub(super) fn of_topic(self) -> usize {
        (TOPIC_STEPS / (self.targets * (self.written + STEPS_A_MESSAGE))).max(1)
    }

    /// For a file or a pipe, of which so many `keys` have been seen.
    pub(super) fn of_file(self, keys: usize) -> usize {
        let [least, most] = FILE_STEPS.map(|steps| (steps / (self.targets * self.written)).max(1));
        if 3 * keys > 2 * most {
            return most.min(VAST_FLEET_RECORDS);
        }
        (keys * self.records_a_key).clamp(least, most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_files_batch_grows_with_the_fleet_for_as_long_as_keys_repeat_in_it() {
        let size = BatchSize::new(1, Horizon::Steps(1), &Emit::All, false);
        assert_eq!(
            [0, 1000, 10_000, 60_000, 100_000, 1_000_000].map(|keys| size.of_file(keys)),
            [8192, 32_000, 98_304, 98_304, 16_384, 16_384]
        );
    }

    #[test]
    fn a_batch_of_long_forecasts_has_few_records_and_never_none() {
        let sizes = |targets, steps| {
            let size = BatchSize::new(targets, Horizon::Steps(steps), &Emit::All, false);
            [size.of_file(1000), size.of_file(1_000_000), size.of_topic()]
        };
        assert_eq!(sizes(2, 24), [2048, 2048, 1517]);
        assert_eq!(sizes(100, 10_000), [1; 3]);
    }
}
