//! The options: one typed definition, filled in from flags and from a pipeline file.
//!
//! ```text
//! flags ─────────┬─ Given (text) ─ parsers ─ Options (typed) ─ config, which checks them together
//! pipeline file ─┘
//! ```

mod alert_rules;
mod definition;
mod file;
mod given;
mod parsers;
mod spec;

use std::collections::BTreeMap;

use foreflow_connectors::{Endpoint, Error};

pub use self::definition::Options;
use self::given::Given;
pub(crate) use self::parsers::{AGGREGATES, invalid};
pub use self::spec::{Arity, Command, OptionSpec};

impl Options {
    /// Parses the `flags` of `command`, and the pipeline file that `--config` names, if any. The
    /// flags are each option's values by its name, with the value `true` for a switch.
    ///
    /// # Errors
    /// If a value is wrong, or the file cannot be read, has an unknown key, or uses a variable
    /// that is not set.
    pub fn read(command: Command, flags: BTreeMap<String, Vec<String>>) -> Result<Options, Error> {
        let (specs, mut given) = (Options::specs(), Given::new(command, flags));
        let mut options = Options::parse(&given)?;
        if let Some(path) = &options.config {
            let alert_rules = file::read(path, &specs, &mut given)?;
            options = Options { alert_rules, ..Options::parse(&given)? };
        }
        specs.iter().try_for_each(|spec| given.check_needs(spec))?;
        Ok(options)
    }

    /// Whether the output is stdout.
    pub fn writes_to_stdout(&self) -> bool {
        self.output == Endpoint::Standard
    }
}
