//! The quick way through a table with no quotes, one column for the key and one for the time.
//!
//! It takes only rows that are sound in every way, and leaves the others to the general decoder.

use std::ops::ControlFlow;

use super::Decoded;
use super::parts::MAX_KEY;
use super::rules::{Role, Rules};
use crate::cell::Cell;
use crate::syntax::{MAX_RECORD, count_lines};
use crate::timestamp::Moment;
use crate::{Chunk, Decimal, Delimiter, Syntax};

/// A chunk of such a table.
pub(super) struct Plain<'a> {
    rules: &'a Rules,
    text: &'a str,
    is_ascii: bool,
    line: u64,
    delimiter: u8,
    /// The cells of the key and the time; of each value, with its place and mark; and those that
    /// have been empty so far.
    key: Option<usize>,
    time: Option<usize>,
    cells: Vec<(usize, usize, Decimal)>,
    empty: Vec<usize>,
    /// The previous row's time, which in a fleet is mostly that of the next.
    latest: Option<(&'a str, Moment)>,
    values: Vec<f64>,
}

impl<'a> Plain<'a> {
    pub(super) fn of(rules: &'a Rules, chunk: &'a Chunk) -> Option<Plain<'a>> {
        let (Syntax::Table(table), schema) = (&rules.syntax, &rules.schema) else { return None };
        let Delimiter::Byte(delimiter) = table.delimiter else { return None };
        let (mut keys, mut times, mut cells, mut empty) = (vec![], vec![], vec![], vec![]);
        for (cell, role) in rules.by_position.iter().enumerate() {
            match *role {
                Role::Key(_) => keys.push(cell),
                Role::Time(_) => times.push(cell),
                Role::Value(place, decimal) => cells.push((cell, place, decimal)),
                Role::New => empty.push(cell),
                Role::Ignored => {}
                _ => return None,
            }
        }
        let is_single =
            |found: &[usize], named: &[String]| found.len() == named.len() && found.len() < 2;
        let fits = is_single(&keys, &schema.key) && is_single(&times, &schema.time);
        // The first row of a file is checked against the last of the one before.
        let mut given = rules.part.iter().flat_map(|part| &part.columns);
        let needs_path = given.any(|(name, _)| match rules.role(name) {
            Role::Suspect(_) => chunk.before.part != chunk.part,
            role => !matches!(role, Role::Ignored | Role::New),
        });
        if !fits
            || needs_path
            || rules.schema.named_values.is_some()
            || schema.message_time
            || chunk.reversed
            || memchr::memchr(b'"', &chunk.text).is_some()
        {
            return None;
        }
        Some(Plain {
            rules,
            text: str::from_utf8(&chunk.text).ok()?,
            is_ascii: chunk.text.is_ascii(),
            line: chunk.line,
            delimiter,
            key: keys.pop(),
            time: times.pop(),
            cells,
            empty,
            latest: None,
            values: vec![f64::NAN; rules.columns.len()],
        })
    }

    /// Adds the rows to `decoded`. Those that it cannot take go to `other`, each with the number
    /// of lines before it.
    pub(super) fn read<B>(
        mut self,
        decoded: &mut Decoded,
        mut other: impl FnMut((u64, &[u8]), &mut Decoded) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let (bytes, width) = (self.text.as_bytes(), self.rules.by_position.len());
        decoded.observations.reserve(count_lines(bytes) as usize + 1, self.values.len());
        // Where each cell of the row starts, and where one after the last would.
        let (mut starts, mut cells, mut offset) = (vec![0; width + 2], 0, 0);
        let (blocks, rest) = bytes.as_chunks::<64>();
        let mut last = [0; 64];
        last[..rest.len()].copy_from_slice(rest);
        last[rest.len()] = if bytes.ends_with(b"\n") { 0 } else { b'\n' };
        for (number, block) in blocks.iter().chain([&last]).enumerate() {
            let mut marks = marks(block, self.delimiter);
            while marks != 0 {
                let at = marks.trailing_zeros() as usize;
                marks &= marks - 1;
                let end = 64 * number + at;
                cells += 1;
                starts[cells.min(width + 1)] = end + 1;
                if block[at % 64] != b'\n' {
                    continue;
                }
                let line = &bytes[starts[0]..end];
                decoded.observations.seek(self.line + offset);
                if cells != width || line.len() > MAX_RECORD || self.row(&starts, decoded).is_none()
                {
                    other((offset, line.strip_suffix(b"\r").unwrap_or(line)), decoded)?;
                }
                (starts[0], cells, offset) = (end + 1, 0, offset + 1);
            }
        }
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn row(&mut self, starts: &[usize], decoded: &mut Decoded) -> Option<()> {
        let (table, mut has_value) = (self.text, false);
        for &(index, place, decimal) in &self.cells {
            let text = cell(table, starts, index);
            (self.values[place], has_value) = match self.rules.choices.missing.read(text, decimal) {
                Cell::Number(number) => (number, true),
                Cell::Missing if !self.rules.choices.missing.withdraws(text) => {
                    (f64::NAN, has_value)
                }
                _ => return None,
            };
        }
        let key = if let Some(index) = self.key { cell(table, starts, index) } else { "" };
        if !has_value
            || key.len() > MAX_KEY
            || !self.is_ascii && !is_tidy(self.rules, key)
            || self.empty.iter().any(|index| !cell(table, starts, *index).is_empty())
        {
            return None;
        }
        if let Some(index) = self.time
            && let text = cell(table, starts, index)
            && self.latest.is_none_or(|(latest, _)| latest != text)
        {
            self.latest = Some((text, self.rules.calendar.read(text).ok()?));
        }
        let (time, fold) = self.latest.map(|(_, moment)| moment).unzip();
        decoded.observations.push(key, time, &self.values);
        if let Some(fold @ 1..) = fold {
            decoded.observations.set_fold(fold);
        }
        Some(())
    }
}

/// The cell at an `index` of the row of a `table` whose cells have these `starts`, trimmed.
#[inline(always)]
fn cell<'a>(table: &'a str, starts: &[usize], index: usize) -> &'a str {
    let text = &table[starts[index]..starts[index + 1] - 1];
    match text.as_bytes() {
        [first, .., last] if first.min(last) > &b' ' => text,
        _ => text.trim_ascii(),
    }
}

#[inline(never)]
fn is_tidy(rules: &Rules, key: &str) -> bool {
    rules.schema.tidy_key(key) == key
}

/// A bit for each byte of `block` that is the `delimiter` or a line end.
#[inline(always)]
fn marks(block: &[u8; 64], delimiter: u8) -> u64 {
    let flags: [u8; 64] =
        std::array::from_fn(|at| u8::from((block[at] == delimiter) | (block[at] == b'\n')));
    // The product gathers the lowest bits of eight bytes in its top byte.
    let gather =
        |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |marks, flags| marks << 8 | gather(flags))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use crate::syntax::Table;
    use crate::{Choices, Chunk, Decoder, Delimiter, Missing, Schema, Syntax};

    /// The rows and rejects of a text whose first line is a comment.
    fn decode(text: String) -> Result<Vec<String>, String> {
        let names = Vec::from(["time", "key", "a", "b", "new"].map(String::from));
        let columns = [names[3].clone(), names[2].clone()];
        let schema = Schema {
            key: vec![names[1].clone()],
            time: vec![names[0].clone()],
            all_numeric: true,
            ..Schema::default()
        };
        let table = Table {
            delimiter: Delimiter::Byte(b','),
            header: vec![names.clone()],
            names,
            needed: 4,
            legacy: false,
        };
        let choices = Choices {
            missing: Missing::new(&["7".to_owned()]).with_withdrawals(),
            ..Choices::default()
        };
        let mut decoder = Decoder::new("in", Syntax::Table(table), schema, &columns, &choices);
        let decoded = decoder
            .chunk(&Chunk::of(text.into_bytes()), false)
            .map_err(|error| error.to_string())?;
        let rows = decoded.observations.iter().map(|row| format!("{row:?}"));
        Ok(rows.chain(decoded.rejects.iter().map(|reject| format!("{reject:?}"))).collect())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), ..ProptestConfig::default() })]

        #[test]
        fn it_agrees_with_the_general_decoder(
            text in "((([0-3]|2024-01-0[12]| 5|x|),(k|é| j |#|)(,(-?[0-9]\\.?[0-9]?| 2 |NA|x|1e999|withdrawn|)){2},(|||3|,)|[a1,#\t ]{0,6})\r?\n){0,12}(9,k,1,2,)?",
        ) {
            // One quote sends the whole chunk the general way.
            prop_assert_eq!(decode(format!("#\n{text}")), decode(format!("#\"\"\n{text}")));
        }
    }
}
