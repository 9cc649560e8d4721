//! The result of detection that a checkpoint stores.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::{DateOrder, Decimal, KeyFormat, Nesting, Recipe};

/// Where an input's records hold their key and time, and how they are written. Checkpoints store it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Schema {
    /// The key's columns, whose cells are joined with `/`. `tags.*` is every column that starts so.
    pub key: Vec<String>,
    /// The time's columns, from the largest unit to the smallest.
    pub time: Vec<String>,
    /// Whether a message's key stands in for a key column.
    pub message_key: bool,
    /// How message keys are written. State that does not say has learned them as text.
    #[serde(default = "text_keys")]
    pub key_format: KeyFormat,
    /// Whether a message's timestamp stands in for a time column.
    pub message_time: bool,
    /// The order of a date's parts, if the dates have shown it.
    pub order: Option<DateOrder>,
    /// Whether dates are packed into numbers such as 20240301.
    pub packed: bool,
    /// The decimal separator of the columns that are not in `decimals`.
    pub decimal: Decimal,
    /// The columns that have another separator.
    pub decimals: BTreeMap<String, Decimal>,
    /// Text columns that held one value in the sample, and may yet prove to be the key.
    pub suspects: Vec<String>,
    /// Columns that were seen, and left out on purpose.
    pub ignored: Vec<String>,
    /// Whether a new column with numbers in it is worth a warning.
    pub all_numeric: bool,
    /// The program whose shape the records have.
    pub recipe: Option<Recipe>,
    /// Where the records of a Kafka message are. A file's reader has taken them out already.
    pub nesting: Option<Nesting>,
    /// Set if records name their values.
    pub named_values: Option<NamedValues>,
    /// Whether the targets and inputs pick some kinds of record, and the others are passed over.
    pub picks: bool,
    /// The zone that the input states for all its times: an IANA name, or an offset.
    pub zone: Option<String>,
    /// The column that states the zone of each time.
    pub zone_column: Option<String>,
    /// The targets and inputs that hold true and false.
    pub booleans: Vec<String>,
    /// Whether spaces around a key are dropped. State that does not say has learned keys with them.
    pub trims_keys: bool,
    /// Whether a key is put in Unicode's composed form, NFC.
    pub composes_keys: bool,
    /// The suspects that are named like a key, each with its first value.
    pub watched: BTreeMap<String, String>,
}

/// How records name their values. Each name is added to the key, and the one target is
/// [`NamedValues::TARGET`]. If the schema [picks](Schema::picks), names are targets and inputs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NamedValues {
    /// The column that holds a value's name.
    pub name: Option<String>,
    /// The columns that hold values. If there are several, each adds its own name.
    pub values: Vec<String>,
}

impl NamedValues {
    /// The target. A column of this name adds nothing to a key.
    pub const TARGET: &str = "value";

    /// If `column` holds a value, what it adds to the name.
    pub(crate) fn suffix<'a>(&self, column: &'a str) -> Option<&'a str> {
        self.values.iter().find_map(|pattern| match pattern.strip_suffix('*') {
            Some(start) => column.strip_prefix(start),
            None if pattern != column => None,
            None => {
                Some(if self.values.len() == 1 || column == Self::TARGET { "" } else { column })
            }
        })
    }
}

impl Schema {
    /// The part of a key that a `cell` gives.
    #[inline]
    pub(crate) fn tidy_key<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        match cell.is_ascii() {
            _ if !self.trims_keys => cell.into(),
            true => cell.trim_ascii().into(),
            false if self.composes_keys && !is_nfc(cell) => cell.trim().nfc().collect(),
            false => cell.trim().into(),
        }
    }
}

fn text_keys() -> KeyFormat {
    KeyFormat::String
}
