//! The parameters of a request. One that is unknown, repeated or badly encoded is refused.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foreflow_connectors::suggest;
use foreflow_operators::Horizon;
use percent_encoding::percent_decode_str;

use super::failure::{Cause, Failure};

pub(super) struct Parameters(BTreeMap<String, String>);

impl Parameters {
    /// Reads the `query` of a path that takes the `known` parameters.
    pub(super) fn parse(query: &str, known: &[&str]) -> Result<Parameters, Failure> {
        let mut all = BTreeMap::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let refuse = |message: String| Cause::BadParameter.because(message);
            let name = decode(name).unwrap_or(name.to_owned());
            if known.is_empty() {
                return Err(refuse(format!("this path takes no parameters; leave out `{name}`")));
            }
            if !known.contains(&name.as_str()) {
                return Err(refuse(format!(
                    "unknown parameter `{name}`; {}",
                    suggest(&name, known)
                )));
            }
            let value = decode(value).ok_or_else(|| {
                refuse(format!(
                    "`{name}` is not percent-encoded UTF-8; encode it, with %25 for a %"
                ))
            })?;
            if all.insert(name.clone(), value).is_some() {
                return Err(refuse(format!("`{name}` is given twice; give it once")));
            }
        }
        Ok(Parameters(all))
    }

    pub(super) fn text(&self, name: &str) -> Option<String> {
        self.0.get(name).cloned()
    }

    pub(super) fn key(&self) -> Result<String, Failure> {
        let advice = "`key` is missing; give key=NAME, or key= if the input has no keys";
        self.text("key").ok_or_else(|| Cause::BadParameter.because(advice))
    }

    pub(super) fn limit(&self, default: usize, most: usize) -> Result<usize, Failure> {
        let Some(text) = self.0.get("limit") else { return Ok(default) };
        let limit = text.parse().ok().filter(|limit| (1..=most).contains(limit));
        limit.ok_or_else(|| invalid("limit", text, &format!("a number from 1 to {most}")))
    }

    /// None for the run's own.
    pub(super) fn horizon(&self) -> Result<Option<Horizon>, Failure> {
        let refuse = |error| Cause::BadParameter.because(format!("`horizon`: {error}"));
        self.0.get("horizon").map(|text| text.parse().map_err(refuse)).transpose()
    }
}

pub(super) fn invalid(name: &str, text: &str, wanted: &str) -> Failure {
    Cause::BadParameter.because(format!("`{name}` cannot be `{text}`; give {wanted}"))
}

fn decode(text: &str) -> Option<String> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    let decoded = percent_decode_str(&text.replace('+', " ")).decode_utf8().map(Cow::into_owned);
    decoded.ok().filter(|_| text.split('%').skip(1).all(is_escape))
}
