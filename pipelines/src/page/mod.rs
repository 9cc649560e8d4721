//! Self-contained HTML pages, with no script and no link to anything outside them.

mod chart;
mod html;

use std::path::Path;

use foreflow_connectors::Error;

pub(crate) use self::chart::{Chart, significant};
pub(crate) use self::html::{document, escape};

/// Writes the `html` of a page, which is known as `what`.
pub(crate) fn save(what: &str, path: &Path, html: &str) -> Result<(), Error> {
    std::fs::write(path, html).map_err(|error| {
        let path = path.display();
        Error::Failed(format!(
            "cannot write {what} {path}: {error}; make room, or name another file"
        ))
    })
}
