//! A line that is accepted has a series, a measurement and a field, and its numbers are numbers.
#![no_main]

use foreflow_connectors::{Field, influx};

libfuzzer_sys::fuzz_target!(|line: &str| {
    let mut count = 0;
    let accepted = influx::fields(line, &mut |name, field| {
        assert!(!name.is_empty());
        assert!(!matches!(field, Field::Number(text) if text.parse::<f64>().is_err()));
        count += 1;
    });
    assert!(accepted.is_none() || count >= 3);
});
