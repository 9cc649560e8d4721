//! Files and pipes.
//!
//! ```text
//! bytes ─ gzip ─ encoding ─┬─────────────┬─ lines ─ Reader ─┬───────────┬─ chunks
//!    │                     └─ JSON items ┤                  └─ reversed ┘
//!    └─ workbook ────────────────────────┘
//! ```

mod events;
mod items;
mod open;
mod reader;
mod reversal;
mod sink;
mod workbook;

pub use events::{DatedEvent, read_events};
pub use items::Items;
pub use reader::{Chunk, Poll, Reader};
pub use sink::FileSink;
