//! JSON that holds its records nested, as a file or as a message.
#![no_main]

use foreflow_connectors::Choices;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let records =
        [Some("*"), Some("data.*.rows|."), Some(".")].get(data.len() % 11).copied().flatten();
    let choices = Choices { records: records.map(str::to_owned), ..Choices::default() };
    if data.starts_with(b"{") || data.starts_with(b"[") {
        foreflow_fuzz::message(data, &choices);
        foreflow_fuzz::file(data.to_vec(), &choices);
    }
});
