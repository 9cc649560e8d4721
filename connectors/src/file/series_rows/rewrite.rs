//! Writes a row for each value of a table that has a series in each row.

use std::io::{self, BufRead, BufReader, Write};

use super::SeriesRows;
use crate::Delimiter;
use crate::file::pipe::{Text, produce};
use crate::syntax::{MAX_RECORD, as_str, record_end};

/// The most bytes of a row's labels, which each of its values repeats.
const MAX_LABELS: usize = 4096;

impl SeriesRows {
    /// A row for each value in the rows of `text`. A line that is no such row becomes one cell, which
    /// the decoder rejects.
    pub(in crate::file) fn rewrite(self, text: Text, is_whole: bool) -> io::Result<Text> {
        let numbers_rows =
            self.form.table.as_ref().is_some_and(|it| it.labels.len() > self.labels.len());
        produce("rows", move |outlet| {
            let (mut text, delimiter) = (BufReader::with_capacity(1 << 16, text), self.delimiter);
            let (mut line, mut start, mut row) = (Vec::new(), Vec::new(), Vec::new());
            for number in 1_u64.. {
                if !read_record(&mut text, delimiter, &mut line)? {
                    break;
                }
                let record =
                    as_str(line.trim_ascii_end(), true).filter(|_| line.len() <= MAX_RECORD);
                let cells = record.and_then(|record| delimiter.cells(&record)).unwrap_or_default();
                if line.starts_with(b"#") && cells.len() < 3 || self.header.as_ref() == Some(&cells)
                {
                    continue;
                }
                start.clear();
                for at in &self.labels {
                    delimiter.write(cells.get(*at).map_or("", String::as_str), &mut start);
                    start.push(delimiter.byte());
                }
                if numbers_rows {
                    write!(start, "{number}{}", char::from(delimiter.byte()))?;
                }
                let has_values = self.times.iter().any(|(at, _)| *at < cells.len());
                if !has_values
                    || start.len() > MAX_LABELS
                    || cells.iter().skip(self.width).any(|cell| !cell.is_empty())
                {
                    row.clear();
                    delimiter.write(
                        String::from_utf8_lossy(&line[..line.len().min(MAX_LABELS)]).trim(),
                        &mut row,
                    );
                    outlet.write_all(&[&row[..], b"\n"].concat())?;
                    continue;
                }
                for (time, value) in
                    self.times.iter().filter_map(|(at, time)| Some((time, cells.get(*at)?)))
                {
                    if !value.is_empty() {
                        row.clone_from(&start);
                        delimiter.write(time, &mut row);
                        row.push(delimiter.byte());
                        delimiter.write(value, &mut row);
                        row.push(b'\n');
                        outlet.write_all(&row)?;
                    }
                }
                if !is_whole && text.buffer().is_empty() {
                    outlet.flush()?;
                }
            }
            Ok(())
        })
    }
}

/// Reads the next record that is not blank into `line`, and says whether there was one.
fn read_record(
    text: &mut impl BufRead,
    delimiter: Delimiter,
    line: &mut Vec<u8>,
) -> io::Result<bool> {
    line.clear();
    while text.read_until(b'\n', line)? > 0 {
        if line.trim_ascii().is_empty() {
            line.clear();
        } else if line.len() > MAX_RECORD
            || record_end(line, Some(delimiter.byte()), true).is_some()
        {
            break;
        }
    }
    Ok(!line.is_empty())
}
