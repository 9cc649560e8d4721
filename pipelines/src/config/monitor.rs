//! The options of monitoring.

use std::net::IpAddr;
use std::time::Duration;
use std::{env, fmt, fs};

use constant_time_eq::constant_time_eq;
use foreflow_connectors::Error;

use super::errors::usage;
use crate::Options;

const TOKEN_VARIABLE: &str = "FOREFLOW_API_TOKEN";

#[derive(Clone, Debug)]
pub(crate) struct MonitorConfig {
    /// `HOST:PORT`.
    pub(crate) listen: Option<String>,
    allowed_hosts: Vec<String>,
    /// None to judge each key by its own step.
    pub(crate) silent_after: Option<Duration>,
    pub(crate) token: Option<Token>,
    pub(crate) max_series: usize,
}

/// The bearer token. Nothing prints it.
#[derive(Clone)]
pub(crate) struct Token(Vec<u8>);

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token")
    }
}

impl Token {
    /// The token of `--api-token-file`, or else of the environment. An empty variable gives none.
    fn read(options: &Options) -> Result<Option<Token>, Error> {
        let (place, bytes) = match (&options.api_token_file, env::var_os(TOKEN_VARIABLE)) {
            // The path is not shown, as a user may have given the token itself in its place.
            (Some(path), _) => match fs::read(path) {
                Ok(bytes) => ("the file of --api-token-file", bytes),
                Err(error) => {
                    return usage(format!(
                        "cannot read the file of --api-token-file: {error}; check the path"
                    ));
                }
            },
            (None, Some(text)) if !text.is_empty() => (TOKEN_VARIABLE, text.into_encoded_bytes()),
            (None, _) => return Ok(None),
        };
        let token = bytes.trim_ascii();
        if token.is_empty() || !token.iter().all(u8::is_ascii_graphic) {
            return usage(format!(
                "{place} holds no usable token; give one word of ASCII, such as `openssl rand -hex 32` prints"
            ));
        }
        Ok(Some(Token(token.to_vec())))
    }

    /// Whether an `Authorization` header holds this token. The time taken does not tell how much
    /// of a wrong token was right.
    pub(crate) fn is_in(&self, header: &[u8]) -> bool {
        header.split_at_checked("bearer ".len()).is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case(b"bearer ") && constant_time_eq(given.trim_ascii(), &self.0)
        })
    }
}

impl MonitorConfig {
    pub(crate) fn new(options: &Options) -> Result<MonitorConfig, Error> {
        let hosts = options.allow_host.iter().chain(&options.listen);
        Ok(MonitorConfig {
            listen: options.listen.clone(),
            allowed_hosts: hosts.map(|host| name_of(host)).collect(),
            silent_after: options.silent_after,
            token: if options.listen.is_some() { Token::read(options)? } else { None },
            max_series: options.max_series,
        })
    }

    /// Whether a request with this `Host` header may see keys. Any web site can point its own
    /// name at this address, and then read the page through a visitor's browser. It cannot do
    /// that with an address, or with a name that is not in the public DNS.
    pub(crate) fn allows(&self, host: &str) -> bool {
        let name = name_of(host);
        name.parse::<IpAddr>().is_ok()
            || !name.contains('.')
            || name.ends_with(".localhost")
            || self.allowed_hosts.contains(&name)
    }
}

/// A host with no port and no brackets, in lower case.
fn name_of(host: &str) -> String {
    let host = host.trim();
    let end = if host.starts_with('[') { ']' } else { ':' };
    host.trim_start_matches('[').split(end).next().unwrap_or_default().to_ascii_lowercase()
}
