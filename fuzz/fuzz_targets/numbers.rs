//! Swapping the marks in a text must not change its number, and a plain number is what Rust reads.
#![no_main]

use foreflow_connectors::spelled;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let swap = |letter| match letter {
        '.' => ',',
        ',' => '.',
        other => other,
    };
    let number = spelled(text, '.');
    assert_eq!(number, spelled(&String::from_iter(text.chars().map(swap)), ','));
    if let Some(plain) = text.parse::<f64>().ok().filter(|plain| plain.is_finite()) {
        assert_eq!(number, Some(plain));
    }
});
