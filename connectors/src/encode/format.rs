//! The output formats, and their headers.

use std::path::Path;

use super::cells::{self, Kind};
use super::text::csv_text;
use crate::{Endpoint, Error};

/// How records are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// One JSON object a line.
    JsonLines,
    /// CSV with a header.
    Csv,
    /// Aligned columns with rounded numbers, for a terminal.
    Table,
    /// Avro for Kafka, under this id of its schema.
    Avro(u32),
    /// Parquet, in a file or a pipe.
    Parquet,
}

impl Format {
    /// The format that was asked for, or else the one that suits `output`.
    ///
    /// # Errors
    /// If a format of files is asked of Kafka.
    pub fn choose(
        asked: Option<Format>,
        output: &Endpoint,
        terminal: bool,
    ) -> Result<Format, Error> {
        let is_csv = |path: &Path| {
            path.to_string_lossy()
                .to_lowercase()
                .trim_end_matches(".gz")
                .trim_end_matches(".zst")
                .ends_with(".csv")
        };
        let is_parquet =
            |path: &Path| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("parquet"));
        Ok(match (asked, output) {
            (Some(Format::Csv | Format::Table | Format::Parquet), Endpoint::Kafka(_)) => {
                return Err(Error::Usage(
                    "messages to Kafka are JSON or Avro; leave out --format".to_owned(),
                ));
            }
            (Some(format), _) => format,
            (None, Endpoint::Standard) if terminal => Format::Table,
            (None, Endpoint::File(path)) if is_parquet(path) => Format::Parquet,
            (None, Endpoint::File(path)) if is_csv(path) => Format::Csv,
            (None, _) => Format::JsonLines,
        })
    }

    /// What goes before observations with these columns.
    pub fn observation_header(self, columns: &[String]) -> Vec<u8> {
        if self == Format::JsonLines {
            return Vec::new();
        } else if self == Format::Parquet {
            let values = columns.iter().map(|name| (&**name, Kind::Number));
            return cells::header(
                [("time", Kind::Time), ("key", Kind::Text)].into_iter().chain(values),
            );
        }
        let mut bytes = b"time,key".to_vec();
        for column in columns {
            bytes.push(b',');
            csv_text(column, &mut bytes);
        }
        bytes.push(b'\n');
        bytes
    }

    /// What goes before rejects.
    pub fn reject_header(self) -> &'static [u8] {
        if self == Format::JsonLines { b"" } else { b"reason,message,place,record\n" }
    }

    /// What goes before forecasts.
    pub fn header(self) -> &'static [u8] {
        match self {
            Format::JsonLines | Format::Avro(_) | Format::Parquet => b"",
            Format::Csv => b"key,target,time,value,expected,anomaly,warming,step,forecast_time,forecast,lower,upper\n",
            Format::Table => b"key          target       time                       value    expected step    forecast       lower       upper\n",
        }
    }
}
