//! Any bytes as the footer of a Parquet file.
#![no_main]

use foreflow_connectors::check_parquet_footer;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Err(refusal) = check_parquet_footer(data) {
        assert!(refusal.contains("; "), "a refusal names its way out");
    }
});
