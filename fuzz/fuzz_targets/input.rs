//! Any bytes give an error, or records that a fleet accounts for in full.
#![no_main]

use std::io::Read;
use std::time::Duration;

use foreflow_connectors::{Choices, Chunk, Decoder, Items, Sample, detect};
use foreflow_models::ModelSpec;
use foreflow_operators::{Aggregate, Fleet, FleetConfig, Layout, Resampling};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut text, itemised) = (data.to_vec(), data.starts_with(b"["));
    if itemised {
        text.clear();
        Items::new(data).read_to_end(&mut text).ok();
    }
    let choices = Choices::default();
    let Ok((sample, start)) = Sample::of_text(&text, itemised, &choices) else { return };
    let syntax = sample.syntax.clone();
    let Ok(detected) = detect("input", sample, &choices, None, &mut || None) else { return };
    let layout = Layout::new(&detected.targets).expect("targets are distinct, and there are some");
    let mut decoder = Decoder::new("input", syntax, detected.schema, layout.columns(), &choices);
    let Ok(decoded) = decoder.chunk(&Chunk::of(text.split_off(start)), false) else { return };

    let aggregates = vec![Aggregate::Increase; layout.columns().len()];
    let resampling = (data.len() & 1 == 1).then_some(Resampling {
        every: Duration::from_secs(2),
        fill: 2,
        aggregates,
    });
    let config =
        FleetConfig::new(layout, &ModelSpec::new("last-value")).expect("it fits any layout");
    let mut fleet =
        Fleet::new(config.with_timing(Duration::from_secs(data.len() as u64 & 2), resampling));
    let read = decoded.observations.len() as u64;
    let (_, rejects) = fleet.learn_and_release(&[decoded.observations], u64::MAX);
    assert_eq!(fleet.counts().accepted + fleet.counts().missing + rejects.len() as u64, read);
});
