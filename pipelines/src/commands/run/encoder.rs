//! Encodes a batch's forecasts and alerts for the sink.

use foreflow_connectors::{Encoder, Endpoint, Format, write_alert};
use foreflow_operators::{Emit, Forecasts, SHARDS, shard_of};

use super::sink::Output;
use crate::config::RunConfig;
use crate::outputs::Encoded;
use crate::setup::{CsvColumns, Setup};

pub(super) struct BatchEncoder {
    encoder: Encoder,
    output: (Endpoint, Format),
    columns: Vec<String>,
    digits: Option<u8>,
    /// Whether alerts go to the output.
    emits_alerts: bool,
    /// If they go to `--alerts` or to the log, whether they do so by shard.
    alerts_by_shard: Option<bool>,
    /// A little more than the mean size of the latest records.
    record_size: usize,
}

impl BatchEncoder {
    pub(super) fn new(config: &RunConfig, Setup { layout, csv, .. }: &Setup) -> BatchEncoder {
        let (output, emits_alerts) = (&config.output, config.emit == Emit::Alerts);
        let has_place = output.alerts.is_some() || !emits_alerts;
        BatchEncoder {
            encoder: config.encoder(layout.columns()).with_scores(*csv != CsvColumns::Unscored),
            output: (output.endpoint.clone(), output.format),
            columns: layout.columns().to_vec(),
            digits: config.digits,
            emits_alerts,
            alerts_by_shard: has_place.then(|| config.goes_by_shard(&output.alerts)),
            record_size: 0,
        }
    }

    /// The pieces of output, and the number of records in them. The records are one piece for a file,
    /// or one for each shard for a topic. A shard's records are adjacent.
    pub(super) fn encode(&mut self, mut forecasts: Forecasts) -> (Vec<Output>, usize) {
        self.digits.into_iter().for_each(|digits| forecasts.round(digits));
        let (mut shards, mut count) = (Vec::<(Option<usize>, Encoded)>::new(), 0);
        let by_shard = self.output.0.topics().is_some();
        let mut counts = [0; SHARDS];
        if by_shard {
            forecasts.iter().for_each(|record| counts[record.shard] += 1);
        }
        self.encoder.each_emitted(&forecasts, |record, unwritten| {
            let shard = by_shard.then_some(record.shard);
            if shards.last().is_none_or(|last| last.0 != shard) {
                // A shard's room goes to its first piece, should it have several.
                let records = shard.map_or(forecasts.len(), |at| std::mem::take(&mut counts[at]));
                shards.push((shard, Encoded::new(&self.output.0, records * self.record_size)));
            }
            if let Some((_, encoded)) = shards.last_mut() {
                encoded.push(record.key, |bytes| unwritten.write(bytes));
                count += 1;
            }
        });
        let bytes: usize = shards.iter().map(|(_, encoded)| encoded.size()).sum();
        let mut pieces =
            Vec::from_iter(shards.into_iter().map(|(shard, it)| Output::Forecasts(shard, it)));
        self.record_size = bytes / forecasts.len().max(1) * 9 / 8;
        for alert in forecasts.alerts() {
            let shard = |is_wanted: bool| is_wanted.then(|| shard_of(&alert.key));
            if self.emits_alerts {
                let ((endpoint, format), columns) = (&self.output, &self.columns);
                let mut encoded = Encoded::new(endpoint, 0);
                encoded.push(&alert.key, |bytes| write_alert(*format, alert, columns, bytes));
                pieces.push(Output::Forecasts(shard(by_shard), encoded));
            }
            pieces.extend(self.alerts_by_shard.map(|it| Output::Alert(shard(it), alert.clone())));
        }
        (pieces, count)
    }
}
