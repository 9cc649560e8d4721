//! The options of the output, and of where rejects and alerts go.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use foreflow_connectors::{Endpoint, Error, Format};
use foreflow_operators::Emit;

use super::errors::usage;
use crate::Options;

/// What a command writes to its output.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contents {
    /// The records of `run`.
    Records,
    /// The rows of `forecast`.
    Rows,
    Observations,
}

/// Where records, rejects and alerts go.
#[derive(Clone, Debug)]
pub(crate) struct OutputConfig {
    pub(crate) endpoint: Endpoint,
    pub(crate) format: Format,
    pub(crate) rejects: Option<(Endpoint, Format)>,
    pub(crate) alerts: Option<(Endpoint, Format)>,
    pub(crate) strict: bool,
}

impl OutputConfig {
    pub(crate) fn new(
        options: &Options,
        input: Option<&Endpoint>,
        contents: Contents,
    ) -> Result<OutputConfig, Error> {
        let (endpoint, is_terminal) = (options.output.clone(), std::io::stdout().is_terminal());
        let beside = |place: &Option<Endpoint>, is_terminal| {
            let format = |place| match Format::choose(None, place, is_terminal)? {
                Format::Parquet => usage(
                    "rejects and alerts are not written as Parquet; name a .csv or .jsonl file",
                ),
                format => Ok(format),
            };
            place.as_ref().map(|place| Ok::<_, Error>((place.clone(), format(place)?))).transpose()
        };
        let config = OutputConfig {
            format: format(options, contents, is_terminal)?,
            rejects: beside(&options.rejects, false)?,
            alerts: beside(&options.alerts, is_terminal)?,
            strict: options.strict,
            endpoint,
        };
        let places = Vec::from_iter(config.places());
        for (index, &(name, place)) in places.iter().enumerate() {
            if place.topics().is_some_and(|topics| topics.names.len() > 1) {
                return usage(format!("{place} names several topics; write to one"));
            }
            if input.is_some_and(|input| *place != Endpoint::Standard && overlap(input, place)) {
                return usage(format!("{place} is both read and written; write somewhere else"));
            }
            for &(other, earlier) in &places[..index] {
                if overlap(place, earlier) {
                    return usage(format!(
                        "the {name} would be mixed with the {other}; give --{name} a place of its own"
                    ));
                }
                if place.topics().zip(earlier.topics()).is_some_and(|(a, b)| a.brokers != b.brokers)
                {
                    return usage(format!(
                        "the {other} and the {name} are committed together; give both the same brokers"
                    ));
                }
            }
        }
        Ok(config)
    }

    /// Each place that is written to, with the name of its option.
    pub(crate) fn places(&self) -> impl Iterator<Item = (&'static str, &Endpoint)> {
        let others = [("rejects", &self.rejects), ("alerts", &self.alerts)].into_iter();
        let others = others.filter_map(|(name, place)| Some((name, &place.as_ref()?.0)));
        [("output", &self.endpoint)].into_iter().chain(others)
    }

    /// Checks the path of a `page`, which is known as `what`, before work that may take long.
    pub(crate) fn check_page(
        &self,
        what: &str,
        page: &Path,
        input: Option<&Endpoint>,
    ) -> Result<(), Error> {
        let mut others = self.places().map(|(_, place)| place).chain(input);
        if others.any(|other| overlap(other, &Endpoint::File(page.to_owned()))) {
            return usage(format!("{what} would overwrite {}; name another file", page.display()));
        }
        check_path(what, page)
    }

    /// Checks the path of the output, for a command that opens it only at the end.
    pub(crate) fn check_output(&self) -> Result<(), Error> {
        if let Endpoint::File(path) = &self.endpoint {
            check_path("the output", path)
        } else {
            Ok(())
        }
    }
}

fn check_path(what: &str, path: &Path) -> Result<(), Error> {
    if path.is_dir() || !full_path(path).parent().is_some_and(Path::is_dir) {
        let path = path.display();
        return usage(format!("cannot write {what} {path}; name a file in a folder that exists"));
    }
    Ok(())
}

/// The format of the output.
fn format(options: &Options, contents: Contents, is_terminal: bool) -> Result<Format, Error> {
    let endpoint = &options.output;
    let format =
        Format::choose(options.format, endpoint, contents != Contents::Observations && is_terminal);
    let allows_avro = contents == Contents::Records
        && options.emit != Emit::Alerts
        && endpoint.topics().is_some()
        && options.schema_registry.is_some();
    match format? {
        Format::Avro(_) if !allows_avro => usage(
            "--format avro is for forecasts to Kafka; give run such an output, and --schema-registry URL",
        ),
        Format::Parquet if contents == Contents::Records && options.state.is_some() => usage(
            "a Parquet file cannot be continued after a crash; write .csv or .jsonl, or leave out --state",
        ),
        Format::Parquet
            if options.emit == Emit::Alerts
                || contents == Contents::Observations && options.corrections.is_some() =>
        {
            usage("alerts and withdrawals are not written as Parquet; write a .csv or .jsonl file")
        }
        Format::Parquet if *endpoint == Endpoint::Standard && is_terminal => {
            usage("Parquet is not text; give -o FILE.parquet")
        }
        Format::Table if contents == Contents::Observations => {
            usage("--format table is for forecasts; give csv or jsonl")
        }
        format => Ok(format),
    }
}

/// Whether two endpoints are, or include, the same place.
fn overlap(a: &Endpoint, b: &Endpoint) -> bool {
    match (a, b) {
        (Endpoint::File(a), Endpoint::File(b)) => {
            a != Path::new("/dev/null") && full_path(a) == full_path(b)
        }
        (Endpoint::Files(members), Endpoint::File(file))
        | (Endpoint::File(file), Endpoint::Files(members)) => members.would_read(&full_path(file)),
        (Endpoint::Kafka(a), Endpoint::Kafka(b)) => {
            a.brokers == b.brokers && a.names.iter().any(|name| b.names.contains(name))
        }
        _ => a == b,
    }
}

/// The absolute path, with links followed as far as it exists.
pub(crate) fn full_path(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let in_folder = || Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?));
    absolute.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| absolute.clone())
}
