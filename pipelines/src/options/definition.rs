//! Every option, defined once: its help, its type, its parser with its default, and its commands.
//!
//! A field's name, with `-` for `_`, is its flag and its key in a pipeline file. `docs/options.md`
//! is generated from this file, by `tests/program/options.rs`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use foreflow_connectors::{Choices, DateOrder, Decimal, Delimiter, Encoding, Endpoint, Error};
use foreflow_connectors::{Format, KeyFormat, Registry, SeriesIn, Tz};
use foreflow_models::ModelSpec;
use foreflow_operators::{Aggregate, AlertRule, Emit, Horizon, Period, SHARDS};

use super::given::Given;
use super::parsers::*;
use super::spec::Arity::{List, Repeated};
use super::spec::Command::{self, Backtest, Forecast, Generate, Inspect, Replay, Run};
use super::spec::OptionSpec;

const READERS: &[Command] = &[Run, Forecast, Backtest, Replay];
const WRITERS: &[Command] = &[Run, Forecast, Replay, Generate];
const LEARNERS: &[Command] = &[Run, Forecast, Backtest];
const NEEDS_EVERY: &str = "says how to resample; give --every too";

macro_rules! options {
    ($($heading:literal { $($(#[doc = $help:literal])+ $field:ident: $type:ty = $parser:expr, for $commands:expr;)* })*) => {
        /// The options of one command. Those of other commands have their defaults.
        ///
        /// It has no `Debug`, as it may hold secrets.
        pub struct Options {
            $($(pub(crate) $field: $type,)*)*
            /// The values of `--level` after the first.
            pub(crate) more_levels: Vec<f64>,
            /// Those of the pipeline file.
            pub(crate) alert_rules: Vec<AlertRule>,
            /// The names of the options that are given, each with whether a flag gives it.
            pub(crate) given: BTreeMap<String, bool>,
        }

        impl Options {
            /// The description of every option.
            pub fn specs() -> Vec<OptionSpec> {
                vec![$($(describe::<$type>($parser, stringify!($field), $heading, concat!($($help),+), $commands).spec,)*)*]
            }

            pub(super) fn parse(given: &Given) -> Result<Options, Error> {
                Ok(Options {
                    $($($field: given.parse(&describe($parser, stringify!($field), "", "", $commands))?,)*)*
                    more_levels: given.parse(&describe(levels(), "level", "", "", LEARNERS))?.split_off(1),
                    alert_rules: Vec::new(),
                    given: given.names(),
                })
            }
        }
    };
}

/// Adds to a parser's description what the rest of its definition says.
fn describe<T>(
    Parser { spec, parse }: Parser<T>,
    field: &str,
    heading: &'static str,
    help: &'static str,
    commands: &'static [Command],
) -> Parser<T> {
    let name = if spec.name.is_empty() { field.replace('_', "-") } else { spec.name };
    Parser { spec: OptionSpec { name, heading, help: help.trim(), commands, ..spec }, parse }
}

options! {
    "Input and output" {
        /// Files of CSV, JSON, Parquet, xlsx, tsf or line protocol (.gz, .zst and .zip too), folders of them,
        /// - for stdin, or kafka://HOST:PORT/TOPIC[,TOPIC]; for forecast, also a folder of checkpoints
        input: Vec<Endpoint> = checked("INPUT", Endpoint::parse).many(Repeated).positional(), for READERS;
        /// Of a folder or a zip archive, read the files that match, such as *.csv
        files: Option<String> = text("PATTERN").otherwise("all but hidden ones and documents"), for READERS;
        /// A file (.gz and .zst too), - for stdout, or kafka://HOST:PORT/TOPIC
        output: Endpoint = checked("OUTPUT", Endpoint::parse).or("-").short('o'), for WRITERS;
        /// A TOML pipeline that holds any of these options; flags override it
        config: Option<String> = text("FILE"), for LEARNERS;
        /// The format of the output; avro is for run to Kafka
        format: Option<Format> = choice("FORMAT", &[
            ("jsonl", Format::JsonLines), ("csv", Format::Csv), ("table", Format::Table),
            ("avro", Format::Avro(0)), ("parquet", Format::Parquet),
        ]).otherwise("by extension; otherwise jsonl, or a table on a terminal"), for WRITERS;
        /// Which records to write; every=1h is the first of each hour of event time
        emit: Emit = value("WHICH", "all, last, anomalies, alerts, or every=TIME such as every=1h", emit)
            .suggesting(&["all", "last", "anomalies", "alerts", "every=1h"]).or("all"), for &[Run];
        /// Round the output to this many significant digits
        digits: Option<u8> = number(1..=17).otherwise("all"), for &[Run, Forecast];
        /// Give only the keys that match, where * is any text and ? one character
        only: Option<String> = text("PATTERN").otherwise("every key"), for &[Forecast];
        /// Also draw the history, the forecast and its intervals, in a self-contained HTML page
        plot: Option<PathBuf> = text("FILE.html"), for &[Forecast];
        /// Where bad records go, with the reason
        rejects: Option<Endpoint> =
            checked("OUTPUT", Endpoint::parse).otherwise("count them and show the first few"), for READERS;
        /// Stop at the first bad record
        strict: bool = switch(), for READERS;
        /// Records a second
        rate: Option<f64> = number(0.001..=1e9).otherwise("as fast as possible"), for &[Replay, Generate];
        /// Print JSON in place of text
        json: bool = switch(), for &[Backtest, Inspect];
        /// Also write a self-contained HTML page
        report: Option<PathBuf> = text("FILE.html"), for &[Backtest];
    }
    "Columns" {
        /// The column, or columns, that tell series apart: a name, a JSON path, a position from 1, tags.* for all that start so, or none
        key: Option<String> = text("COL").otherwise("detected"), for READERS;
        /// The column of times, several such as Date,Time, or none to count rows
        time: Option<String> = text("COL").otherwise("detected"), for READERS;
        /// The path to the records in each JSON document or message, such as data.rows, or none
        records: Option<String> = text("PATH").otherwise("detected"), for READERS;
        /// The column that names each record's value; --targets and --inputs then pick among those names
        name_column: Option<String> = text("COL"), for READERS;
        /// The column that holds a named value, or several such as fields.*, each a series of its own
        value_column: Option<String> = text("COL"), for READERS;
        /// Whether each row of a table is a series, or each column
        series_in: Option<SeriesIn> =
            choice("WHICH", &[("rows", SeriesIn::Rows), ("columns", SeriesIn::Columns)]).otherwise("detected"), for READERS;
        /// The columns to forecast
        targets: Vec<String> = text("A,B").many(List).otherwise("every numeric column, each on its own"), for READERS;
        /// Columns that every target's model also reads
        inputs: Vec<String> = text("A,B,C").many(List), for READERS;
        /// Inputs whose future is known; a row that has them but no target gives their values ahead
        known: Vec<String> = text("A,B").many(List), for LEARNERS;
    }
    "Parsing" {
        /// One more marker for a missing value
        missing: Vec<String> = text("VALUE").many(Repeated), for READERS;
        /// The zone of times that name none, and of the calendar, such as Europe/Paris
        timezone: Option<Tz> =
            value("ZONE", "an IANA name such as Europe/Paris, or Etc/GMT-2 for a fixed +02:00", |text| text.parse().ok())
                .otherwise("UTC"), for READERS;
        /// The order of the parts of dates such as 01/02/24
        date_order: Option<DateOrder> =
            choice("ORDER", &[("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)])
                .otherwise("detected"), for READERS;
        /// The decimal separator
        decimal: Option<Decimal> =
            choice("SEPARATOR", &[("point", Decimal::Point), ("comma", Decimal::Comma)]).otherwise("detected"), for READERS;
        /// What separates cells: a character, tab or space
        delimiter: Option<Delimiter> =
            value("CHAR", "a punctuation mark, tab or space", delimiter).otherwise("detected"), for READERS;
        /// The text encoding, such as windows-1251 or shift_jis
        encoding: Option<&'static Encoding> =
            value("NAME", "a name such as utf-8, windows-1251 or shift_jis", Choices::encoding)
                .otherwise("UTF-8, UTF-16 or Windows-1252"), for READERS;
        /// The sheet of a workbook
        sheet: Option<String> = text("NAME").otherwise("the first"), for READERS;
    }
    "Late and uneven data" {
        /// Put each key's records in order, if they are no later than this
        lateness: Option<Duration> = value("TIME", "a time such as 30s or 5m", event_time), for LEARNERS;
        /// Let a repeated or late time correct a key's last N observations, and the value `withdrawn` remove one
        corrections: Option<usize> = number(1..=100_000), for &[Run, Forecast, Replay];
        /// Resample each key to steps of this length; days, weeks and months follow --timezone
        every: Option<(Duration, Option<Period>)> = value("TIME", "a time such as 10s, 15m, 1d, 1w or 1month", step), for LEARNERS;
        /// How --every combines the readings of a step; COL=KIND sets one column's
        aggregate: Vec<(Option<String>, Aggregate)> =
            value("KIND", "mean, last, sum or increase, alone or after COL=", aggregate).many(List)
                .suggesting(&AGGREGATES.map(|(name, _)| name)).otherwise("mean").needs("every", NEEDS_EVERY), for LEARNERS;
        /// Fill in up to this many steps with no reading, for --every
        fill: u32 = number(0..=1000).or("5").needs("every", NEEDS_EVERY), for LEARNERS;
        /// Release a live key's buffered records once it has been idle this long
        flush_after: Option<Duration> = duration().otherwise("--lateness plus --every"), for &[Run];
        /// At the end, release the records that --lateness and --every still buffer
        flush: bool = switch().otherwise("on without --state"), for &[Run];
    }
    "Forecasts" {
        /// The model
        model: String = text("NAME").or("auto").suggesting(ModelSpec::NAMES), for &[Run, Forecast];
        /// The models to compare; NAME:PARAMETER=VALUE sets a parameter of one
        models: Vec<String> =
            text("NAME,NAME").many(List).named("model").suggesting(ModelSpec::NAMES).otherwise("auto"), for &[Backtest];
        /// A model parameter, such as measure=zeng_li or sets=3
        set: BTreeMap<String, String> = pairs("NAME=VALUE"), for LEARNERS;
        /// Steps ahead, or for run and forecast a time such as 7d
        horizon: Horizon =
            value("N", "a number from 1 to 10000, or a time such as 6h or 7d", |text| text.parse().ok()).or("1"), for LEARNERS;
        /// The share of values that an interval should cover, or several such as 0.5,0.9
        level: f64 = levels().first(), for LEARNERS;
        /// A lower bound on forecasts and intervals, such as 0 for counts
        min: Option<f64> = float("X"), for LEARNERS;
        /// An upper bound on forecasts and intervals
        max: Option<f64> = float("X"), for LEARNERS;
        /// How readily a value is flagged as an anomaly, from 0 to 1
        sensitivity: f64 = float("S").or("0.5"), for &[Run, Backtest];
        /// A country's public holidays, such as ES, or a file of dated events, or several of them
        holidays: Vec<String> = text("CODE|FILE").many(List), for LEARNERS;
        /// Leave each key's first N values out of the scores
        skip: usize = number(0..=usize::MAX >> 1).or("0"), for &[Backtest];
    }
    "Alerts" {
        /// Alert when a forecast is above this; COL=X is for one target
        alert_above: Vec<(Option<String>, f64)> = limits(), for &[Run];
        /// Alert when a forecast is below this; COL=X is for one target
        alert_below: Vec<(Option<String>, f64)> = limits(), for &[Run];
        /// What those limits are compared with: the forecast, or the nearer end of its interval
        alert_on: bool = choice("WHAT", &ALERT_ON).or("forecast"), for &[Run];
        /// Alert when a key has had no value for this long
        alert_silent: Option<Duration> = value("TIME", "a time such as 30s or 5m", span), for &[Run];
        /// Where alerts go
        alerts: Option<Endpoint> = checked("OUTPUT", Endpoint::parse).otherwise("the log"), for &[Run];
    }
    "Synthetic fleet" {
        /// The number of keys
        keys: Option<u64> = number(1..=10_000_000), for &[Generate];
        /// The number of observations of each key
        steps: Option<u64> = number(1..=100_000_000).otherwise("no end, with --live"), for &[Generate];
        /// Write readings in real time: each key's once a second, or as --rate allows
        live: bool = switch(), for &[Generate];
        /// With --live, begin this many steps in the past, unless the topic has been written to
        history: u64 = number(0..=1_000_000).or("0").needs("live", "is for a live fleet; give --live"), for &[Generate];
        /// The same seed gives the same fleet
        seed: u64 = number(0..=u64::MAX).or("0"), for &[Generate];
    }
    "State" {
        /// The folder of checkpoints, which a run resumes from
        state: Option<PathBuf> = text("DIR"), for &[Run, Forecast];
        /// The folder of checkpoints
        inspect_state: Option<PathBuf> = text("DIR").named("state").positional(), for &[Inspect];
        /// Describe this key's embedding, rules and blend
        inspect_key: Option<String> = text("KEY").named("key"), for &[Inspect];
        /// The time between checkpoints
        checkpoint_every: Duration =
            duration().or("10s").needs("state", "needs a folder to write to; give --state DIR"), for &[Run];
        /// If --model or --set has changed, train the new models on the history that the stored ones have kept
        rebuild_models: bool = switch().needs("state", "needs stored models; give --state DIR"), for &[Run, Forecast];
        /// The most keys; new keys past it are rejected
        max_keys: usize = number(1..=1_000_000_000).or("1000000"), for &[Run, Forecast];
        /// Drop a key that has sent nothing for this long
        key_ttl: Option<Duration> = duration().otherwise("never"), for &[Run];
    }
    "Kafka" {
        /// A librdkafka property
        kafka: BTreeMap<String, String> = pairs("PROP=VALUE").short('X'), for &[Run, Forecast, Backtest, Replay, Generate];
        /// How message keys are written; auto judges each key by itself
        key_format: Option<KeyFormat> = choice("FORMAT", &[
            ("string", KeyFormat::String), ("int", KeyFormat::Int), ("long", KeyFormat::Long),
            ("uuid", KeyFormat::Uuid), ("auto", KeyFormat::Auto),
        ]).otherwise("detected from the first keys"), for READERS;
        /// A Confluent Schema Registry, for Avro, Protobuf and JSON Schema
        schema_registry: Option<Registry> = checked("URL", Registry::new), for READERS;
        /// Where to start when there is no state: earliest, latest or a time
        from: String = text("START").or("earliest"), for READERS;
        /// Stop at the offsets that are stable when this run starts
        until_end: bool = switch(), for &[Run];
        /// The delivery guarantee, for Kafka to Kafka with --state
        exactly_once: Option<bool> = choice("KIND", &[("exactly-once", true), ("at-least-once", false)])
            .named("guarantee").otherwise("exactly-once"), for &[Run];
        /// Names the group, the transactional ids and the progress topic
        name: Option<String> = text("NAME").otherwise("from the topics"), for &[Run];
        /// The time between commits of the output
        commit_every: Duration = duration().or("100ms"), for &[Run];
        /// If the progress topic is damaged or names a checkpoint that is gone, drop that progress
        start_afresh: bool = switch(), for &[Run];
        /// If the broker no longer has a saved offset, go on from its oldest
        skip_lost: bool = switch(), for &[Run];
    }
    "Monitoring" {
        /// Serve /metrics, /healthz, /readyz, the query API and the live page on HOST:PORT; a port alone is for this machine only
        listen: Option<String> =
            value("ADDR", "a port for this machine alone, or HOST:PORT such as 0.0.0.0:8080", listen_address), for &[Run];
        /// A domain name under which the live page and the query API may be reached
        allow_host: Vec<String> = text("NAME").many(List), for &[Run];
        /// A file with the bearer token that a client needs to see keys and values
        api_token_file: Option<PathBuf> = text("FILE").otherwise("the token in FOREFLOW_API_TOKEN, if any"), for &[Run];
        /// The most series of keys that /metrics/forecasts gives to Prometheus
        max_series: usize = number(0..=100_000).or("10000"), for &[Run];
        /// Fail /healthz once output has waited this long
        stalled_after: Duration = duration().or("1m"), for &[Run];
        /// Count a key as silent after this long with no value
        silent_after: Option<Duration> = duration().otherwise("five of its steps, and at least 1m"), for &[Run];
    }
    "Workers" {
        /// Workers in this process
        workers: Option<usize> = number(1..=SHARDS).otherwise("all cores"), for LEARNERS;
        /// Run as a Timely cluster on these addresses, which must be on a private network
        hosts: Vec<String> = value("A:P,B:P", "HOST:PORT for each process", host_and_port).many(List), for &[Run];
        /// This process's place in --hosts, from 0
        process: Option<usize> = value("I", "a place in --hosts, from 0", |text| text.parse().ok()), for &[Run];
    }
}
