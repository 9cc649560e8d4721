//! Finds keys that are spelled in several ways.

use std::collections::{BTreeMap, BTreeSet};

use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::columns::Columns;
use crate::cell::quoted;

/// Warns of two cells in the `key`'s columns that look alike, and says whether accents are to be
/// composed with their letters. They are not if the input always keeps them apart, so that its keys
/// come out as they went in.
pub(super) fn check(columns: &Columns<'_>, key: &[usize]) -> bool {
    let (mut keeps_apart, mut mixes) = (false, false);
    for column in key {
        let cells = BTreeSet::from_iter(columns.get(*column).filled().map(str::trim));
        let (mut by_look, mut alike) = (BTreeMap::new(), None);
        for cell in cells {
            keeps_apart |= !is_nfc(cell);
            let look = String::from_iter(cell.trim_end_matches('.').nfkc()).to_lowercase();
            match by_look.insert(look, cell) {
                Some(other) if other.nfc().eq(cell.nfc()) => mixes = true,
                other => alike = alike.or(other.map(|other| (quoted(other), quoted(cell)))),
            }
        }
        if let Some((one, other)) = alike {
            let (input, column) = (columns.name, columns.quoted(&[*column]));
            tracing::warn!(
                "{input}: {one} and {other} in {column} are two keys; if they are one, spell them alike"
            );
        }
    }
    mixes || !keeps_apart
}
