//! Any bytes as a file: tables with a series in each column or row, stated zones, and detection.
#![no_main]

use foreflow_connectors::{Choices, SeriesIn};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let series_in = (data.len() % 16 == 15).then_some(SeriesIn::Rows);
    foreflow_fuzz::file(data.to_vec(), &Choices { series_in, ..Choices::default() });
});
