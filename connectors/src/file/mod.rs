//! Files and pipes.
//!
//! ```text
//! bytes ─ gzip, zstd, zip ─┬─ encoding ─┬─ JSON documents ─┬─ lines ─ series in rows ─ reversal ─ chunks
//!                          │            ├─ .tsf ───────────┤
//!                          │            └─ other text ─────┤
//!                          └─ Parquet, workbook ───────────┘
//! ```
//!
//! Every format is turned into lines of a table or of JSON, on threads of its own, so that one decoder
//! serves them all. A [`Reader`] goes through one such input, or several in turn.

mod archive;
mod chunk;
mod documents;
mod events;
mod eviction;
mod items;
mod lines;
mod members;
mod open;
mod packer;
#[cfg(feature = "parquet")]
mod parquet;
mod parquet_limits;
mod pipe;
mod reader;
mod reversal;
mod series_rows;
mod sink;
mod tsf;
mod workbook;

pub(crate) use chunk::Part;
pub use chunk::{Chunk, Poll};
pub use events::{DatedEvent, read_events};
pub(crate) use members::{FILE, FOLDER};
pub use members::{Members, is_state_folder};
pub(crate) use open::Declared;
pub use parquet_limits::{PARQUET_THREAD, check_parquet_footer};
pub use reader::Reader;
pub use sink::FileSink;
