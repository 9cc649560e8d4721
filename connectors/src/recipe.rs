//! The shapes in which well-known programs write their readings, each as the options that read it.

use serde::{Deserialize, Serialize};

/// A program's shape of JSON, Avro or Protobuf. Checkpoints store it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "`Recipe::name` spells each out")]
pub enum Recipe {
    Telegraf,
    Debezium,
    Connect,
    SenMl,
    ThingsNetwork,
    Prometheus,
    CloudWatchStatistics,
    CloudWatchData,
    CloudWatchStream,
    OpenTelemetry,
    BinanceTrades,
    BinanceCandles,
    Coinbase,
}

/// The columns of a recipe, as the options of those names would give them. Empty ones are detected.
#[derive(Clone, Copy, Default)]
pub(crate) struct RecipeColumns {
    pub(crate) key: &'static str,
    pub(crate) time: &'static str,
    pub(crate) name_column: &'static str,
    pub(crate) value_column: &'static str,
    /// The columns that detection may use. Empty allows all.
    pub(crate) among: &'static str,
}

/// The recipes whose records are nested, each with the fields that show it and the path to them.
const NESTED: [(Recipe, &[&str], &str); 6] = [
    (Recipe::Prometheus, &["data.resultType", "data.result"], "data.result.values|value"),
    (Recipe::CloudWatchStatistics, &["Label", "Datapoints"], "Datapoints"),
    (Recipe::CloudWatchData, &["MetricDataResults"], "MetricDataResults"),
    (
        Recipe::OpenTelemetry,
        &["resourceMetrics"],
        "resourceMetrics.scopeMetrics.metrics.*.dataPoints",
    ),
    (Recipe::BinanceCandles, &["e", "k.t", "k.s", "k.x"], "k"),
    (Recipe::BinanceCandles, &["data.e", "data.k.t", "data.k.x"], "data.k"),
];

/// The other recipes, each with the columns that show it. `*` is any end of a name.
const FLAT: [(Recipe, &[&str]); 7] = [
    (Recipe::Telegraf, &["name", "timestamp", "fields.*"]),
    (Recipe::Debezium, &["op", "source.*", "after.*"]),
    (Recipe::ThingsNetwork, &["end_device_ids.device_id", "received_at", "uplink_message.*"]),
    (Recipe::CloudWatchStream, &["metric_stream_name", "metric_name", "timestamp", "value.*"]),
    (Recipe::BinanceTrades, &["e", "E", "s", "p", "q", "T", "m"]),
    (Recipe::Coinbase, &["type", "sequence", "product_id", "price", "time"]),
    (Recipe::Connect, &["schema.type", "payload*"]),
];

/// The objects that the fields of a flat recipe may be wrapped in.
const WRAPPERS: [&str; 4] = ["", "payload.", "data.", "result."];

impl Recipe {
    /// What people call it.
    pub fn name(self) -> &'static str {
        match self {
            Recipe::Telegraf => "Telegraf's JSON",
            Recipe::Debezium => "Debezium's change events",
            Recipe::Connect => "Kafka Connect's JSON",
            Recipe::SenMl => "SenML",
            Recipe::ThingsNetwork => "The Things Network's uplinks",
            Recipe::Prometheus => "a Prometheus query's result",
            Recipe::CloudWatchStatistics => "CloudWatch's statistics",
            Recipe::CloudWatchData => "CloudWatch's metric data",
            Recipe::CloudWatchStream => "a CloudWatch metric stream",
            Recipe::OpenTelemetry => "OpenTelemetry's metrics",
            Recipe::BinanceTrades => "Binance's trades",
            Recipe::BinanceCandles => "Binance's finished candles",
            Recipe::Coinbase => "Coinbase's feed",
        }
    }

    /// The recipe of a document that `has` some fields, and the path to its records.
    pub(crate) fn of_document(has: impl Fn(&str) -> bool) -> Option<(Recipe, &'static str)> {
        let found = NESTED.iter().find(|(_, fields, _)| fields.iter().all(|field| has(field)));
        found.map(|(recipe, _, path)| (*recipe, *path))
    }

    /// The recipe of records with these column `names`, and what its columns start with.
    pub(crate) fn of_columns(names: &[&str]) -> Option<(Recipe, &'static str)> {
        let has = |wrapper: &str, pattern: &str| {
            let mut inner = names.iter().filter_map(|name| name.strip_prefix(wrapper));
            inner.any(|name| matches(pattern, name))
        };
        FLAT.iter().find_map(|(recipe, columns)| {
            let fits = |wrapper: &&str| columns.iter().all(|column| has(wrapper, column));
            Some((*recipe, WRAPPERS.into_iter().find(fits)?))
        })
    }

    pub(crate) fn columns(self) -> RecipeColumns {
        let (key, time, name_column, value_column, among) = match self {
            Recipe::Telegraf => ("name,tags.*", "timestamp", "", "fields.*", ""),
            Recipe::Debezium => ("", "", "", "", "after.*"),
            Recipe::Connect => ("", "", "", "", "payload*"),
            Recipe::SenMl => ("n", "", "", "", "t,v"),
            Recipe::ThingsNetwork => {
                let among = "uplink_message.decoded_payload.*";
                ("end_device_ids.device_id", "received_at", "", "", among)
            }
            Recipe::Prometheus => {
                ("parent.metric.*", "time", "parent.metric.__name__", "value", "")
            }
            Recipe::CloudWatchStatistics => ("parent.Label", "Timestamp", "", "", ""),
            Recipe::CloudWatchData => ("parent.Id,parent.Label", "Timestamps", "", "", "Values"),
            Recipe::CloudWatchStream => (
                "account_id,region,namespace,dimensions.*,metric_name",
                "timestamp",
                "",
                "",
                "value.*",
            ),
            Recipe::OpenTelemetry => {
                let key = "parent.resource.attributes.*,attributes.*";
                (key, "timeUnixNano", "parent.name", "value,count,sum", "")
            }
            Recipe::BinanceTrades => ("s", "T", "", "", "p,q"),
            Recipe::BinanceCandles => ("s", "t", "", "", "o,h,l,c,v"),
            Recipe::Coinbase => ("product_id", "time", "", "", ""),
        };
        RecipeColumns { key, time, name_column, value_column, among }
    }

    /// The column for a field of its nested records.
    pub(crate) fn rename(self, field: &str) -> &str {
        match (self, field) {
            (Recipe::Prometheus, "1") => "time",
            (Recipe::Prometheus, "2") | (Recipe::OpenTelemetry, "asDouble" | "asInt") => "value",
            _ => field,
        }
    }
}

/// Whether a column's `name` is `pattern`, or starts with what is before a `*` at its end.
pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}
