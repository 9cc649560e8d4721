//! Turns JSON arrays, and objects written over several lines, into one item a line.
//!
//! It only matches brackets and quotes, so it holds no item in memory. The decoder judges them.

use std::io::{self, Read};

/// The items of the JSON that it reads, a line each.
#[derive(Debug)]
pub(super) struct Items<R> {
    json: R,
    /// Whether an outermost array gives its items, or is one itself.
    splits: bool,
    /// The brackets that are open within the item.
    depth: usize,
    in_array: bool,
    in_string: bool,
    escaped: bool,
    /// Whether the line has anything on it.
    begun: bool,
}

impl<R: Read> Items<R> {
    pub(super) fn new(json: R, splits: bool) -> Items<R> {
        Items {
            json,
            splits,
            depth: 0,
            in_array: false,
            in_string: false,
            escaped: false,
            begun: false,
        }
    }

    /// What to write for the next byte.
    fn turn(&mut self, byte: u8) -> Option<u8> {
        let ends_item = match byte {
            _ if self.in_string => {
                self.in_string = byte != b'\n' && (self.escaped || byte != b'"');
                self.escaped = byte == b'\\' && !self.escaped;
                false
            }
            b'[' if self.depth == 0 && !self.in_array && self.splits => {
                self.in_array = true;
                true
            }
            b']' | b',' if self.depth == 0 => {
                self.in_array &= byte == b',';
                true
            }
            _ if byte.is_ascii_whitespace() && self.depth == 0 => !self.in_array || !self.begun,
            _ => {
                self.in_string = byte == b'"';
                self.depth = (self.depth + usize::from(b"{[".contains(&byte)))
                    .saturating_sub(usize::from(b"}]".contains(&byte)));
                false
            }
        };
        if ends_item {
            return std::mem::take(&mut self.begun).then_some(b'\n');
        }
        self.begun = true;
        // A tab is as blank as a line end between values, and as wrong within a string.
        Some(if b"\r\n".contains(&byte) { b'\t' } else { byte })
    }
}

impl<R: Read> Read for Items<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.json.read(buffer)?, 0);
            if count == 0 && (self.in_array || self.depth > 0) {
                return Err(io::Error::other("the JSON is cut off, or its brackets do not match"));
            }
            for index in 0..count {
                if let Some(byte) = self.turn(buffer[index]) {
                    buffer[kept] = byte;
                    kept += 1;
                }
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_in_strings_and_items_do_not_cut_them() {
        let json = "[\n {\"a\": \"],\\\"{\",\n\"b\": [1, 2]} ,{\"c\":\"\\\\\"}\n]\n{\n\"d\": 1}\n";
        let lines = io::read_to_string(Items::new(json.as_bytes(), true)).unwrap();
        assert_eq!(
            Vec::from_iter(lines.lines().map(str::trim)),
            ["{\"a\": \"],\\\"{\",\t\"b\": [1, 2]}", r#"{"c":"\\"}"#, "{\t\"d\": 1}"]
        );
        assert!(io::read_to_string(Items::new(&b"[{\"a\": 1}, {"[..], true)).is_err());
    }
}
