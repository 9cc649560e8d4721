//! Writes alerts.

use std::io::Write;

use foreflow_operators::Alert;

use super::format::Format;
use super::text::{csv_text, json_text, number, printable, rounded};
use crate::timestamp::write_time;

/// What goes before alerts.
pub fn alert_header(format: Format) -> &'static [u8] {
    match format {
        Format::Csv => b"key,target,time,state,rule,crossing,value\n",
        Format::Table => b"key          target       time                 state    rule                 crossing                   value\n",
        _ => b"",
    }
}

/// Appends an `alert` about one of the `columns`, and its line end.
pub fn write_alert(format: Format, alert: &Alert, columns: &[String], bytes: &mut Vec<u8>) {
    let Alert { key, time, rule, crossing, value, .. } = alert;
    let (target, state) = (&columns[alert.target], alert.state.name());
    match format {
        Format::Table => {
            let [key, target, rule] = [key, target, rule].map(|text| printable(text));
            let crossing = crossing.map_or("-".to_owned(), |time| time.to_string());
            let (time, value) = (time.to_string(), rounded(Some(*value)));
            write!(
                bytes,
                "{key:12} {target:12} {time:20} {state:8} {rule:20} {crossing:20} {value:>11}"
            )
            .ok();
        }
        Format::Csv => {
            for text in [key, target] {
                csv_text(text, bytes);
                bytes.push(b',');
            }
            write_time(*time, b"", bytes);
            write!(bytes, ",{state},").ok();
            csv_text(rule, bytes);
            bytes.push(b',');
            crossing.iter().for_each(|time| write_time(*time, b"", bytes));
            bytes.push(b',');
            number(*value, bytes);
        }
        _ => {
            bytes.extend_from_slice(b"{\"key\":");
            json_text(key, bytes);
            bytes.extend_from_slice(b",\"target\":");
            json_text(target, bytes);
            bytes.extend_from_slice(b",\"time\":");
            write_time(*time, b"\"", bytes);
            write!(bytes, ",\"state\":\"{state}\",\"rule\":").ok();
            json_text(rule, bytes);
            bytes.extend_from_slice(b",\"crossing\":");
            match crossing {
                Some(time) => write_time(*time, b"\"", bytes),
                None => bytes.extend_from_slice(b"null"),
            }
            bytes.extend_from_slice(b",\"value\":");
            number(*value, bytes);
            bytes.push(b'}');
        }
    }
    bytes.push(b'\n');
}
