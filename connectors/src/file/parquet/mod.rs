//! Reads a Parquet file as a table of text, a few rows of each column at a time. `writer` writes one.

mod cells;
mod pages;
mod writer;

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use parquet::basic::Compression;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::ChunkReader;

use self::cells::Cells;
use self::pages::Pages;
pub(super) use self::writer::Writer;
use super::open::{Declared, Form, Meter};
use super::parquet_limits::{PARQUET_THREAD, check_parquet_footer};
use super::pipe::{Outlet, Text, produce};
use crate::endpoint::Unit;
use crate::{Delimiter, Table};

/// The longest footer, in bytes.
const MAX_FOOTER: u64 = 64 << 20;
/// The cells that are held at once.
const CELLS_AT_ONCE: usize = 1 << 14;

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    let cause = cause.to_string();
    let cause = cause.trim_start_matches("Parquet error: ");
    let advice = if cause.contains("; ") { "" } else { "; check that it is whole Parquet" };
    io::Error::other(format!("{}{advice}", cause[..cause.floor_char_boundary(300)].escape_debug()))
}

/// The rows of `file`. The `meter` counts the bytes of its pages.
pub(super) fn rows(file: File, meter: Meter) -> io::Result<(Text, Form)> {
    let (declare, declared) = sync_channel(1);
    let mut rows = produce(PARQUET_THREAD, move |outlet| {
        let metadata = metadata(&file)?;
        declare.send(table(&metadata)).ok();
        write_rows(&Arc::new(file), &metadata, &meter, outlet)
    })?;
    let Ok(table) = declared.recv() else {
        return Err(io::copy(&mut rows, &mut io::sink())
            .err()
            .unwrap_or_else(|| damaged("it has no schema")));
    };
    Ok((rows, Form { unit: Unit::Row, table: Some(table), nesting: None }))
}

fn metadata(file: &File) -> io::Result<ParquetMetaData> {
    let cut = || damaged("it has no footer, as happens when its writer is stopped");
    let end = file.metadata()?.len().checked_sub(8).ok_or_else(cut)?;
    let [a, b, c, d, b'P', b'A', b'R', b'1'] = file.get_bytes(end, 8).map_err(damaged)?[..] else {
        return Err(cut());
    };
    let length = u64::from(u32::from_le_bytes([a, b, c, d]));
    if length > MAX_FOOTER {
        return Err(damaged("its footer is over 64 MiB long; write larger row groups"));
    }
    let footer = file.get_bytes(end.checked_sub(length).ok_or_else(cut)?, length as usize);
    let footer = footer.map_err(damaged)?;
    check_parquet_footer(&footer).map_err(io::Error::other)?;
    ParquetMetaDataReader::decode_metadata(&footer).map_err(damaged)
}

/// A column for each leaf of the schema, by its dotted path. A list, or pandas' index, is a label.
fn table(metadata: &ParquetMetaData) -> Declared {
    let columns = metadata.file_metadata().schema_descr().columns();
    let names = Vec::from_iter(columns.iter().map(|column| column.path().string()));
    let is_label =
        |at: &usize| columns[*at].max_rep_level() > 0 || names[*at].starts_with("__index_level_");
    let labels = (0..names.len()).filter(is_label).collect();
    Declared { table: Table::of(Delimiter::UNIT, names), labels, key: Vec::new(), shape: None }
}

fn write_rows(
    file: &Arc<File>,
    metadata: &ParquetMetaData,
    meter: &Meter,
    outlet: &mut Outlet,
) -> io::Result<()> {
    let mut row = Vec::new();
    for group in metadata.row_groups() {
        let (mut left, held) =
            (usize::try_from(group.num_rows()).map_err(damaged)?, Arc::default());
        let mut columns = Vec::new();
        for chunk in group.columns() {
            if let Compression::BROTLI(_) | Compression::LZO = chunk.compression() {
                return Err(damaged(
                    "it is compressed with Brotli or LZO; write it with Snappy, zstd, gzip or LZ4",
                ));
            }
            let pages = Pages::new(file, (chunk, left), (meter, &held)).map_err(damaged)?;
            columns.push(Cells::new(chunk.column_descr_ptr(), Box::new(pages)));
        }
        while left > 0 && !columns.is_empty() {
            let count = left.min((CELLS_AT_ONCE / columns.len()).clamp(1, 1024));
            columns.iter_mut().try_for_each(|column| column.read(count)).map_err(damaged)?;
            for _ in 0..count {
                for column in &mut columns {
                    column.write_next(&mut row);
                    row.push(Delimiter::UNIT.byte());
                    if row.len() >= 1 << 16 {
                        outlet.write_all(&row[..row.len() - 1])?;
                        row.drain(..row.len() - 1);
                    }
                }
                row.pop();
                row.push(b'\n');
            }
            outlet.write_all(&row)?;
            row.clear();
            left -= count;
        }
    }
    Ok(())
}
