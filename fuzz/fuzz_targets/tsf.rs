//! Any bytes after the first line of a `.tsf` file.
#![no_main]

use foreflow_connectors::Choices;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    foreflow_fuzz::file([b"@attribute name string\n", data].concat(), &Choices::default());
});
