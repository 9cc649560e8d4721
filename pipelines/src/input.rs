//! Reads a whole input in a plain loop, for the commands that need no dataflow.

use std::time::Duration;

use foreflow_connectors::{
    Catalog, Decoded, Decoder, Detected, Error, KafkaSettings, KafkaSource, KeyFormat, Poll,
    Reader, Schema, Syntax, detect,
};
use foreflow_operators::Layout;

use crate::Control;
use crate::config::InputConfig;

enum Source {
    File(Box<Reader>, Box<Decoder>),
    Kafka(Box<KafkaSource>),
}

/// An input, up to its present end.
pub(crate) struct Input {
    pub(crate) layout: Layout,
    source: Source,
}

/// The layout of what was detected.
pub(crate) fn layout_of(detected: &Detected) -> Result<Layout, Error> {
    Layout::with_inputs(&detected.targets, &detected.inputs)
        .and_then(|layout| layout.with_known(&detected.known))
        .map_err(|error| Error::Usage(error.to_string()))
}

/// Logs the detected key, time and targets.
pub(crate) fn announce(Detected { schema, shape, .. }: &Detected, layout: &Layout) {
    let list = |names: &mut dyn Iterator<Item = &str>| {
        let names: Vec<String> = names.map(|name| name.escape_debug().to_string()).collect();
        if names.len() > 20 {
            format!("{} and {} more", names[..20].join(", "), names.len() - 20)
        } else {
            names.join(", ")
        }
    };
    let or = |columns: &[String], otherwise: &str| {
        if columns.is_empty() { otherwise.to_owned() } else { columns.join(",") }
    };
    let message_key = match schema.key_format {
        _ if !schema.message_key => "none",
        KeyFormat::Int => "the message key, an int",
        KeyFormat::Long => "the message key, a long",
        KeyFormat::Uuid => "the message key, a UUID",
        _ => "the message key",
    };
    let mut key = schema.key.clone();
    if let Some(named) = schema.named_values.as_ref().filter(|_| !schema.picks) {
        let has_several = named.values.len() > 1 || named.values.iter().any(|it| it.ends_with('*'));
        key.extend(named.name.clone());
        key.extend(has_several.then(|| format!("the names of {}", named.values.join(","))));
    }
    let key = or(&key, message_key);
    let zone = schema.zone.as_ref().map(|zone| format!(" in {zone}"));
    let zone =
        zone.or(schema.zone_column.as_ref().map(|column| format!(" in the zone of {column}")));
    let order = schema.order.map_or(String::new(), |order| format!(" ({order:?})").to_lowercase());
    let time = or(
        &schema.time,
        if schema.message_time { "the message timestamp" } else { "none, so rows are counted" },
    ) + &order
        + &zone.unwrap_or_default();
    let mut line = format!(
        "key: {}; time: {}; targets: {}",
        key.escape_debug(),
        time.escape_debug(),
        list(&mut layout.targets())
    );
    let known = Vec::from_iter(layout.known().map(str::to_owned));
    for (heading, names) in
        [("inputs", layout.inputs()), ("known", &known), ("left out", &schema.ignored)]
    {
        if !names.is_empty() {
            line += &format!("; {heading}: {}", list(&mut names.iter().map(String::as_str)));
        }
    }
    let shape = shape.as_ref().map_or(String::new(), |shape| format!("read as {shape}; "));
    tracing::info!("{shape}{line}");
}

/// Detects the columns of a file, and sets `reader` to give its records oldest first. `None` if
/// `stop` came true first.
pub(crate) fn detect_file(
    config: &InputConfig,
    reader: &mut Reader,
    earlier: Option<&Schema>,
    stop: &dyn Fn() -> bool,
) -> Result<Option<(Syntax, Detected)>, Error> {
    let (name, choices) = (config.endpoint.to_string(), &config.choices);
    let Some(sample) = reader.sample(choices, stop)? else { return Ok(None) };
    let syntax = sample.syntax.clone();
    let detected =
        detect(&name, sample, choices, earlier, &mut || reader.sample_further(&syntax, choices))?;
    if detected.newest_first {
        reader.reverse()?;
    }
    Ok(Some((syntax, detected)))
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
        let settle = |syntax: Syntax, detected: Detected| -> Result<(Layout, Decoder), Error> {
            let layout = layout_of(&detected)?;
            announce(&detected, &layout);
            let decoder =
                Decoder::new(&name, syntax, detected.schema, layout.columns(), &config.choices);
            Ok((layout, decoder))
        };
        let Some(topics) = config.endpoint.topics() else {
            let mut reader = Reader::open(&config.endpoint, &config.choices)?;
            control.watch(reader.progress());
            let Some((syntax, detected)) = detect_file(config, &mut reader, None, &stop)? else {
                return Ok(None);
            };
            let (layout, decoder) = settle(syntax, detected)?;
            return Ok(Some(Input {
                layout,
                source: Source::File(Box::new(reader), Box::new(decoder)),
            }));
        };
        let catalog = Catalog::new(kafka, topics)?;
        let spans = catalog.spans()?;
        let positions = catalog.resolve(config.from, &spans)?;
        let Some(sample) = catalog.sample(&positions, false, &config.choices, &stop)? else {
            return if stop() { Ok(None) } else { Err(no_records(config)) };
        };
        let (layout, decoder) =
            settle(Syntax::Messages, detect(&name, sample, &config.choices, None, &mut || None)?)?;
        let mut source = KafkaSource::new(kafka, topics, decoder)?;
        for (partition, position) in positions {
            source.add(partition, position, Some(spans[&partition].high))?;
        }
        Ok(Some(Input { layout, source: Source::Kafka(Box::new(source)) }))
    }

    /// Up to `most` more records. `None` at the end, or once asked to stop.
    pub(crate) fn next(
        &mut self,
        most: usize,
        strict: bool,
        control: &Control,
    ) -> Result<Option<Vec<Decoded>>, Error> {
        while !control.is_stopping() {
            let batch: Vec<Decoded> = match &mut self.source {
                Source::File(reader, decoder) => match reader.poll(most)? {
                    Poll::Ready(chunk) => vec![decoder.chunk(&chunk, strict)?],
                    Poll::Pending => Vec::new(),
                    Poll::End => break,
                },
                Source::Kafka(source) if source.is_finished() => break,
                Source::Kafka(source) => {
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
