//! Reads a whole input in a plain loop, for the commands that need no dataflow.

use std::time::Duration;

use foreflow_connectors::{
    Catalog, Decoded, Decoder, Detected, Error, KafkaSettings, KafkaSource, Poll, Reader, Schema,
    detect,
};
use foreflow_operators::Layout;

use crate::Control;
use crate::config::InputConfig;

enum Feed {
    File(Box<Reader>, Box<Decoder>),
    Kafka(Box<KafkaSource>),
}

/// An input, up to its present end.
pub(crate) struct Input {
    pub(crate) layout: Layout,
    feed: Feed,
}

/// The layout of what was detected.
pub(crate) fn layout_of(detected: &Detected) -> Result<Layout, Error> {
    Layout::with_inputs(&detected.targets, &detected.inputs)
        .map_err(|error| Error::Usage(error.to_string()))
}

/// Logs what detection settled on.
pub(crate) fn announce(schema: &Schema, layout: &Layout) {
    let list = |names: &mut dyn Iterator<Item = &str>| {
        let names: Vec<String> = names.map(|name| name.escape_debug().to_string()).collect();
        if names.len() > 20 {
            format!("{} and {} more", names[..20].join(", "), names.len() - 20)
        } else {
            names.join(", ")
        }
    };
    let key = schema.key.as_deref().unwrap_or(if schema.message_key {
        "the message key"
    } else {
        "none"
    });
    let time = schema.time.as_deref().unwrap_or(if schema.message_time {
        "the message timestamp"
    } else {
        "none, so rows are counted"
    });
    let mut line = format!(
        "key: {}; time: {}; targets: {}",
        key.escape_debug(),
        time.escape_debug(),
        list(&mut layout.targets())
    );
    for (heading, names) in [("inputs", layout.inputs()), ("left out", &schema.ignored)] {
        if !names.is_empty() {
            line += &format!("; {heading}: {}", list(&mut names.iter().map(String::as_str)));
        }
    }
    tracing::info!("{line}");
}

pub(crate) fn no_records(config: &InputConfig) -> Error {
    Error::Failed(format!(
        "{} has no usable record; check its contents, and the rejects above if any",
        config.endpoint
    ))
}

impl Input {
    /// Opens the input and detects its columns. `None` if asked to stop first.
    pub(crate) fn open(
        config: &InputConfig,
        kafka: &KafkaSettings,
        control: &Control,
    ) -> Result<Option<Input>, Error> {
        let (name, stop) = (config.endpoint.to_string(), || control.is_stopping());
        let settle = |sample: foreflow_connectors::Sample| -> Result<(Layout, Decoder), Error> {
            let detected = detect(&name, &sample, &config.choices, &config.missing, None)?;
            let layout = layout_of(&detected)?;
            announce(&detected.schema, &layout);
            let decoder = Decoder::new(
                &name,
                sample.syntax,
                detected.schema,
                layout.columns(),
                config.missing.clone(),
            );
            Ok((layout, decoder))
        };
        let Some(topics) = config.endpoint.topics() else {
            let mut reader = Reader::open(&config.endpoint)?;
            control.watch(reader.progress());
            let Some(sample) = reader.sample(&config.missing, &stop)? else { return Ok(None) };
            let (layout, decoder) = settle(sample)?;
            return Ok(Some(Input {
                layout,
                feed: Feed::File(Box::new(reader), Box::new(decoder)),
            }));
        };
        let catalog = Catalog::new(kafka, topics)?;
        let spans = catalog.spans()?;
        let positions = catalog.resolve(config.from, &spans)?;
        let Some(sample) = catalog.sample(&positions, false, &stop)? else {
            return if stop() { Ok(None) } else { Err(no_records(config)) };
        };
        let (layout, decoder) = settle(sample)?;
        let mut source = KafkaSource::new(kafka, topics, decoder)?;
        for (partition, position) in positions {
            source.add(partition, position, Some(spans[&partition].high))?;
        }
        Ok(Some(Input { layout, feed: Feed::Kafka(Box::new(source)) }))
    }

    /// Up to `most` more records. `None` at the end, or once asked to stop.
    pub(crate) fn next(
        &mut self,
        most: usize,
        strict: bool,
        control: &Control,
    ) -> Result<Option<Vec<Decoded>>, Error> {
        while !control.is_stopping() {
            let batch: Vec<Decoded> = match &mut self.feed {
                Feed::File(reader, decoder) => match reader.poll(most)? {
                    Poll::Ready(chunk) => vec![decoder.chunk(&chunk, strict)?],
                    Poll::Pending => Vec::new(),
                    Poll::End => break,
                },
                Feed::Kafka(source) if source.is_finished() => break,
                Feed::Kafka(source) => {
                    source.fill(most)?;
                    source.cut().into_iter().map(|(.., decoded)| decoded).collect()
                }
            };
            if !batch.is_empty() {
                control.add_records(batch.iter().map(Decoded::count).sum());
                return Ok(Some(batch));
            }
            std::thread::park_timeout(Duration::from_millis(100));
        }
        Ok(None)
    }
}
