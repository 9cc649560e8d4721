//! The members of the blend, in the order in which its arrays hold them.

use crate::ModelError;
use crate::parameters::Parameters;

pub(super) const MEMBERS: usize = 4;
pub(super) const NAMES: [&str; MEMBERS] = ["fancfis", "epl-krls", "last-value", "seasonal"];
pub(super) const FANCFIS: usize = 0;
pub(super) const EPL_KRLS: usize = 1;
pub(super) const LAST_VALUE: usize = 2;
pub(super) const SEASONAL: usize = 3;

/// Reads `members`: which of them take part. `seasonal-naive` is another name for `seasonal`.
pub(super) fn read_members(parameters: &mut Parameters) -> Result<[bool; MEMBERS], ModelError> {
    let Some(text) = parameters.text("members") else {
        return Ok([true; MEMBERS]);
    };
    let words = text.split([',', ' ', '+']).filter(|word| !word.is_empty());
    let words = Vec::from_iter(
        words.map(|word| if word == "seasonal-naive" { NAMES[SEASONAL] } else { word }),
    );
    if words.is_empty() || !words.iter().all(|word| NAMES.contains(word)) {
        return Err(parameters.invalid("members", &format!("one or more of {}", NAMES.join(", "))));
    }
    Ok(NAMES.map(|name| words.contains(&name)))
}
