//! What the targets that read a whole input share.

use std::time::Duration;

use foreflow_connectors::{Choices, Decoded, Decoder, Envelope, Poll, Reader, Sample, detect};
use foreflow_models::ModelSpec;
use foreflow_operators::{Aggregate, Fleet, FleetConfig, Layout, Origin, Period};

/// Reads `bytes` as a file. They must give an error, or records that a fleet accounts for in full.
pub fn file(bytes: Vec<u8>, choices: &Choices) {
    let variety = bytes.len();
    let mut reader = Reader::of_bytes("input", bytes, choices);
    let Ok(Some(sample)) = reader.sample(choices, &|| false) else { return };
    let Some((layout, mut decoder)) = decoder(sample, choices) else { return };
    let mut all = Vec::new();
    loop {
        match reader.poll(1000) {
            Ok(Poll::Ready(chunk)) => all.extend(decoder.chunk(&chunk, false)),
            Ok(Poll::Pending) => std::thread::park_timeout(Duration::from_millis(10)),
            Ok(Poll::End) | Err(_) => return learn(layout, all, variety),
        }
    }
}

/// The same for `bytes` as one Kafka message.
pub fn message(bytes: &[u8], choices: &Choices) {
    let (mut sample, envelope) =
        (Sample::of_messages(), Envelope { timestamp: Some(1 << 40), ..Envelope::default() });
    if sample.add_message(bytes, envelope, String::new, choices).is_err() || sample.rows() == 0 {
        return;
    }
    let Some((layout, mut decoder)) = decoder(sample, choices) else { return };
    let mut decoded = Decoded::default();
    decoder
        .message(Some(bytes), envelope, Origin::default(), &mut decoded)
        .expect("no message stops a run");
    learn(layout, vec![decoded], bytes.len());
}

fn decoder(sample: Sample, choices: &Choices) -> Option<(Layout, Decoder)> {
    let syntax = sample.syntax.clone();
    let detected = detect("input", sample, choices, None, &mut || None).ok()?;
    let layout = Layout::new(&detected.targets).expect("targets are distinct, and there are some");
    let decoder = Decoder::new("input", syntax, detected.schema, layout.columns(), choices);
    Some((layout, decoder))
}

/// The low bits of `variety` choose the lateness and the resampling.
fn learn(layout: Layout, all: Vec<Decoded>, variety: usize) {
    let mut config = FleetConfig::new(layout, &ModelSpec::new("last-value"))
        .expect("it fits any layout")
        .with_lateness(Duration::from_secs(variety as u64 & 2));
    if variety & 1 == 1 {
        let resampled = match variety & 4 {
            0 => config.with_resampling(Duration::from_secs(2), &[Aggregate::Increase], 2),
            _ => config.with_calendar_resampling(Period::Months(1), &[Aggregate::Sum], 2),
        };
        config = resampled.expect("these are within the limits");
    }
    let all = Vec::from_iter(all.into_iter().map(|decoded| decoded.observations));
    let (mut fleet, read) = (Fleet::new(config), all.iter().map(|it| it.len() as u64).sum::<u64>());
    let rejects = [fleet.learn(&all).1, fleet.flush().1].concat();
    assert_eq!(fleet.counts().accepted + fleet.counts().missing + rejects.len() as u64, read);
}
