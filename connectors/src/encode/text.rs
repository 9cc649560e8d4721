//! Writes numbers, and users' text so that it stays text.

use std::io::Write;

#[inline]
pub(super) fn number(value: f64, bytes: &mut Vec<u8>) {
    bytes.extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes());
}

/// Appends a `value`, or what stands for `none`.
#[inline]
pub(super) fn number_or(value: Option<f64>, none: &[u8], bytes: &mut Vec<u8>) {
    match value {
        Some(value) => number(value, bytes),
        None => bytes.extend_from_slice(none),
    }
}

/// A `share` from 0 to 1 with three decimals.
#[inline]
pub(super) fn thousandths(share: f64) -> [u8; 5] {
    let count = (1000.0 * share + 0.5) as u16;
    let digit = |unit: u16| b'0' + (count / unit % 10) as u8;
    [digit(1000), b'.', digit(100), digit(10), digit(1)]
}

/// A `value` for people to read, to five significant digits or so.
pub fn rounded(value: Option<f64>) -> String {
    match value {
        None => "-".to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if !(1e-4..1e10).contains(&value.abs()) => format!("{value:.3e}"),
        Some(value) => format!("{value:.*}", (4.0 - value.abs().log10().floor()).max(0.0) as usize),
    }
}

/// A `share` in percent, such as 99.5. Moving the point keeps every digit, and adds none.
pub fn percent(share: f64) -> String {
    let percent: f64 = format!("{share}e2").parse().unwrap_or(100.0 * share);
    percent.to_string()
}

/// `text` with a placeholder instead of each control character, which a terminal would obey.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

pub(super) fn json_text(text: &str, bytes: &mut Vec<u8>) {
    // Neither a string nor a vector can make this fail.
    serde_json::to_writer(bytes, text).ok();
}

/// Text that a spreadsheet would run as a formula gets an apostrophe in front.
pub(super) fn csv_text(text: &str, bytes: &mut Vec<u8>) {
    let is_formula =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    let guard = if is_formula { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r', ';', '\t']) {
        write!(bytes, "\"{guard}{}\"", text.replace('"', "\"\"")).ok();
    } else {
        bytes.extend_from_slice(guard.as_bytes());
        bytes.extend_from_slice(text.as_bytes());
    }
}
