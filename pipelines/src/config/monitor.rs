//! The options of monitoring.

use std::net::IpAddr;
use std::time::Duration;

use crate::Options;

#[derive(Clone, Debug)]
pub(crate) struct MonitorConfig {
    /// `HOST:PORT`.
    pub(crate) listen: Option<String>,
    allowed_hosts: Vec<String>,
    /// None to judge each key by its own step.
    pub(crate) silent_after: Option<Duration>,
}

impl MonitorConfig {
    pub(crate) fn new(options: &Options) -> MonitorConfig {
        let hosts = options.allow_host.iter().chain(&options.listen);
        MonitorConfig {
            listen: options.listen.clone(),
            allowed_hosts: hosts.map(|host| name_of(host)).collect(),
            silent_after: options.silent_after,
        }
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
