//! Files and pipes.
//!
//! ```text
//! bytes ─ gzip ─ encoding ─┬─────────────┬─ lines ─ Reader ─┬───────────┬─ chunks
//!    │                     └─ JSON items ┤                  └─ reversed ┘
//!    └─ workbook ────────────────────────┘
//! ```

mod items;
mod open;
mod reader;
mod reversal;
mod sink;
mod workbook;

pub use items::Items;
pub use reader::{Chunk, Poll, Reader};
pub use sink::FileSink;
