//! Takes the records out of a JSON document that holds many.
//!
//! ```text
//! {"site": "a", "rows": [{"t": 1, "v": 5}, {"t": 2, "v": 6}]}     with the path `rows`, gives
//! {"t": 1, "v": 5, "parent.site": "a"} and {"t": 2, "v": 6, "parent.site": "a"}
//! ```
//!
//! Every list along the path is gone through. Whatever lacks the path is given as it is, so that the
//! decoder rejects it and nothing is dropped.

mod connect;
mod find;
mod flatten;
mod senml;
mod walk;

use serde::{Deserialize, Serialize};

pub(crate) use self::find::{Finding, LOOKED_AT, find, is_row};
pub(crate) use self::senml::opens_pack;
use self::walk::Walk;
use super::json;
use crate::Recipe;

/// What the fields that a record has from the objects around it start with.
pub(crate) const PARENT: &str = "parent.";

/// Where the records of each document are. Checkpoints store it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Nesting {
    /// Names with dots between. `*` is any name, and `a|b` either. Empty for the document itself.
    pub(crate) path: String,
    pub(crate) recipe: Option<Recipe>,
}

/// What is known of a document that came as a Kafka message.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    /// In milliseconds.
    pub(crate) timestamp: Option<i64>,
}

/// Is given each flat record. An error ends the walk.
type Emit<'a> = dyn FnMut(&str) -> Result<(), String> + 'a;

impl Nesting {
    /// The records at a `path` as users write it, which may be as for jq: `.data[].rows[]`.
    fn at(path: &str) -> Nesting {
        let path = path.replace("[*]", "").replace("[]", "");
        Nesting { path: path.trim_start_matches(['$', '.']).to_owned(), recipe: None }
    }

    /// Whether it is what `--records` makes of `path`.
    pub fn is_at(&self, path: &str) -> bool {
        Nesting::at(path).path == self.path
    }

    /// Gives `emit` each record of a `document`, as one flat object, and says whether it had the
    /// path. The lists of a message are put oldest first, as a topic cannot be reversed later.
    ///
    /// # Errors
    /// Why the document is unusable. Some of its records may have been given by then.
    pub(crate) fn unnest(
        &self,
        document: &str,
        arrival: Option<Arrival>,
        emit: &mut Emit<'_>,
    ) -> Result<bool, String> {
        let document = json::quote_non_finite(document.trim_ascii());
        match self.recipe {
            Some(Recipe::SenMl) => senml::resolve(&document, arrival, emit).map(|()| true),
            Some(Recipe::Connect) => emit(&connect::convert(&document)?).map(|()| true),
            recipe => Walk::new(recipe, arrival.is_some(), emit).run(&document, &self.path),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::{Value, json};

    use super::*;

    fn records(document: &str, path: &str) -> Result<Value, String> {
        let mut all = Vec::new();
        Nesting::at(path).unnest(document, None, &mut |record| {
            all.push(serde_json::from_str::<Value>(record).unwrap());
            Ok(())
        })?;
        Ok(all.into())
    }

    #[test]
    fn rows_lists_side_by_side_and_fields_named_by_their_time_are_records() {
        for (document, path, expected) in [
            (r#"{"columns":["t","v"],"data":[[1,5]]}"#, "data", json!([{"t": 1, "v": 5}])),
            (r#"{"data":[[1,5]]}"#, ".data[]", json!([{"1": 1, "2": 5}])),
            (r#"{"data":[1,5]}"#, "data", json!([{"value": 1}, {"value": 5}])),
            (
                r#"{"id":7,"time":[1,2],"v":[5,NaN]}"#,
                ".",
                json!([{"time": 1, "v": 5, "parent.id": 7}, {"time": 2, "v": "NaN", "parent.id": 7}]),
            ),
            (r#"{"d":{"2024-01-01":{"v":5}}}"#, "d.*", json!([{"v": 5, "_time": "2024-01-01"}])),
            (r#"{"d":[{"r":[]},{"x":1}]}"#, "d.r", json!([{"x": 1}])),
        ] {
            assert_eq!(records(document, path), Ok(expected), "{document}");
        }
    }

    #[test]
    fn what_would_grow_without_bound_is_refused() {
        let around = json!({"note": "x".repeat(70_000), "rows": [{"v": 1}]}).to_string();
        assert!(records(&around, "rows").unwrap_err().contains("64 KiB"));
        let deep = "[".repeat(100_000) + &"]".repeat(100_000);
        assert!(records(&deep, "rows").unwrap_err().contains("16 deep"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), ..ProptestConfig::default() })]

        #[test]
        fn it_agrees_with_two_plain_loops(
            groups in prop::collection::vec(("[a\"\\\\é\n]{0,4}", prop::collection::vec(any::<i32>(), 0..4)), 0..4),
        ) {
            let rows = |values: &[i32]| Value::from_iter(values.iter().map(|v| json!({"m": {"v": v}})));
            let all = Value::from_iter(groups.iter().map(|(name, values)| json!({"rows": rows(values), "name": name})));
            let expected = groups.iter().flat_map(|(name, values)| {
                values.iter().map(move |v| json!({"m.v": v, "parent.name": name, "parent.top": 1}))
            });
            let document = format!("{:#}", json!({"groups": all, "top": 1}));
            prop_assert_eq!(records(&document, "groups.rows"), Ok(expected.collect()));
        }
    }
}
