//! Turns a sheet of an xlsx workbook into a table of text, with a line for each of its rows.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use calamine::{DataRef, Reader as _, Xlsx};

use super::archive::unreadable;
use crate::syntax::MAX_COLUMNS;
use crate::{Delimiter, suggest};

/// The most bytes of a workbook: unpacked, and as text.
const MAX_SIZE: u64 = 1 << 30;

fn too_large() -> io::Error {
    io::Error::other("the workbook holds over 1 GiB; save the sheet as CSV")
}

/// The text of `sheet`, or of the first sheet, in a temporary file.
pub(super) fn text(mut packed: File, sheet: Option<&str>) -> io::Result<File> {
    check_size(&packed)?;
    packed.rewind()?;
    let mut workbook = Xlsx::new(BufReader::new(packed)).map_err(unreadable)?;
    let names = workbook.sheet_names();
    let is_wanted =
        |name: &&String| sheet.is_none_or(|sheet| sheet.to_lowercase() == name.to_lowercase());
    let Some(name) = names.iter().find(is_wanted) else {
        let wanted = sheet.unwrap_or_default();
        let advice = suggest(wanted, &names);
        return Err(io::Error::other(format!("it has no sheet `{wanted}`; {advice}")));
    };
    if let (None, count @ 2..) = (sheet, names.len()) {
        tracing::info!("reading the sheet {name:?}, the first of {count}; --sheet names another");
    }

    // The size that a sheet states for itself is often wrong.
    let (mut cells, mut last) = (workbook.worksheet_cells_reader(name).map_err(unreadable)?, 0);
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        last =
            last.max(if *cell.get_value() == DataRef::Empty { 0 } else { cell.get_position().1 });
    }
    drop(cells);
    if last as usize >= MAX_COLUMNS {
        return Err(io::Error::other(format!(
            "there are over {MAX_COLUMNS} columns; use a row for each key"
        )));
    }
    let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    let mut out = BufWriter::new(tempfile::tempfile()?);
    let (mut row, mut column, mut written) = (0, 0, 0);
    let delimiters =
        |count: u32| char::from(Delimiter::UNIT.byte()).to_string().repeat(count as usize);
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        let Some(text) = spell(cell.get_value()) else { continue };
        let (at_row, at_column) = cell.get_position();
        if (at_row, at_column) < (row, column) || at_row > 1 << 24 {
            return Err(unreadable("its cells are out of order"));
        }
        let mut lead = String::new();
        if at_row > row {
            (lead, column) = (delimiters(last - column) + &"\n".repeat((at_row - row) as usize), 0);
        }
        lead += &delimiters(at_column - column);
        (row, column, written) = (at_row, at_column, written + lead.len() + text.len());
        if written as u64 > MAX_SIZE {
            return Err(too_large());
        }
        write!(out, "{lead}{text}")?;
    }
    writeln!(out, "{}", delimiters(last - column))?;
    let mut file = out.into_inner()?;
    file.rewind().map(|()| file)
}

/// Refuses a workbook that says it is too large at once, and one that lies about it when it shows.
fn check_size(packed: &File) -> io::Result<()> {
    let mut archive = zip::ZipArchive::new(BufReader::new(packed)).map_err(unreadable)?;
    let mut left =
        if archive.decompressed_size().unwrap_or(0) < MAX_SIZE.into() { MAX_SIZE } else { 0 };
    for index in 0..archive.len() {
        let file = archive.by_index(index).map_err(unreadable)?;
        left -= io::copy(&mut file.take(left), &mut io::sink()).map_err(unreadable)?;
    }
    if left == 0 { Err(too_large()) } else { Ok(()) }
}

fn spell(value: &DataRef<'_>) -> Option<String> {
    let quoted =
        |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(char::is_control, " "));
    Some(match value {
        DataRef::Empty => return None,
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(switch) => switch.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::DateTime(time) if !(0.0..3e6).contains(&time.as_f64()) => {
            time.as_f64().to_string()
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let date = format!("{year}-{month:02}-{day:02}");
            let clock = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
            match time.as_f64() {
                ..1.0 => clock,
                days if days.fract() == 0.0 => date,
                _ => format!("{date} {clock}"),
            }
        }
    })
}
