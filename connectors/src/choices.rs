//! What the user has said about an input. Whatever is left open is detected.

use chrono_tz::Tz;
use encoding_rs::Encoding;

use crate::{DateOrder, Decimal, Delimiter, KeyFormat, Missing, Registry};

/// Which way a table's series run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SeriesIn {
    /// Each row is a series, and each column a time.
    Rows,
    /// Each row has one time.
    Columns,
}

/// The options that bear on reading. For the key, the time or the records, `none` means that there is none.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    /// `--key`: a column, or several with commas between.
    pub key: Option<String>,
    /// `--key-format`.
    pub key_format: Option<KeyFormat>,
    /// `--time`: a column, or several with commas between.
    pub time: Option<String>,
    /// `--records`.
    pub records: Option<String>,
    /// `--name-column`.
    pub name_column: Option<String>,
    /// `--value-column`: a column, or several with commas between.
    pub value_column: Option<String>,
    /// `--series-in`.
    pub series_in: Option<SeriesIn>,
    /// `--targets`.
    pub targets: Vec<String>,
    /// `--inputs`.
    pub inputs: Vec<String>,
    /// `--known`.
    pub known: Vec<String>,
    /// `--missing`.
    pub missing: Missing,
    /// `--timezone`.
    pub zone: Option<Tz>,
    /// `--date-order`.
    pub order: Option<DateOrder>,
    /// `--decimal`.
    pub decimal: Option<Decimal>,
    /// `--delimiter`.
    pub delimiter: Option<Delimiter>,
    /// `--encoding`.
    pub encoding: Option<&'static Encoding>,
    /// `--sheet`.
    pub sheet: Option<String>,
    /// `--schema-registry`.
    pub registry: Option<Registry>,
    /// Whether `--lateness` or `--every` expects times that repeat or go back.
    pub disorderly: bool,
}

impl Choices {
    /// The encoding with a label such as `windows-1251` or `shift_jis`.
    pub fn encoding(label: &str) -> Option<&'static Encoding> {
        Encoding::for_label_no_replacement(label.as_bytes())
    }

    /// What reading the fields of a message takes.
    #[inline]
    pub(crate) fn for_messages(&self) -> (&Missing, Option<&Registry>) {
        (&self.missing, self.registry.as_ref())
    }

    /// The options that change what a record means, in words.
    pub fn meaning(&self) -> String {
        format!("{:?}", (&self.missing, self.zone, self.order, self.decimal))
    }
}
